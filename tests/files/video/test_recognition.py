"""A video is recognised by its content, whatever its name."""

from pathlib import Path

import av
import numpy as np
import pytest

from tests import videos
from tests.videos import run
from upscale.files.video.containers import is_video


@pytest.mark.slow
@pytest.mark.parametrize(
    ("format", "codec", "options"),
    [
        *(
            (format, "libx264", {})
            for format in ("mp4", "mov", "matroska", "avi", "mpegts", "h264")
        ),
        ("mpegts", "libx264", {"muxing": {"mpegts_m2ts_mode": "1"}}),
        *((format, "mpeg2video", {}) for format in ("mpeg", "vob", "mpeg2video", "mxf")),
        ("m4v", "mpeg4", {}),
        ("hevc", "libx265", {"x265_params": "log-level=0:pools=none"}),
        ("flv", "flv", {}),
        ("asf", "wmv2", {}),
        ("yuv4mpegpipe", "rawvideo", {}),
        ("dv", "dvvideo", {}),
    ],
)
def test_each_container_is_read_under_any_name(format, codec, options):
    frames = [np.zeros((576, 720, 3), np.uint8)] * 2 if format == "dv" else videos.panning(6)
    videos.write("a.dat", frames, codec, format=format, **options)
    run("a.dat -c fast -s 1 -o b.mp4")
    with av.open("b.mp4") as container:
        assert container.duration / 1e6 == pytest.approx(len(frames) / videos.RATE, abs=0.01)


@pytest.mark.parametrize("start", [b"OggS" + bytes(24) + b"\x80theora", b"DHAV", b"DAHUA"])
def test_containers_that_pyav_cannot_write_are_recognised(start):
    Path("a.dat").write_bytes(start + bytes(100))
    assert is_video(Path("a.dat"))


def test_a_capture_that_begins_within_a_packet_is_read():
    data = videos.write("a.ts", videos.panning(20), "mpeg2video", g=5).read_bytes()
    Path("a.ts").write_bytes(data[77:])
    assert run("a.ts -c fast --json").records[0]["frame_count"] == 20


def test_a_folder_gives_a_camcorders_files_but_no_sound_or_source_code():
    videos.write("in/MOV001.MOD", videos.still(2), "mpeg2video", format="vob")
    Path("in/go.mod").write_text("module example\n")
    with av.open("in/song.ogg", "w") as container:
        stream = container.add_stream("libopus", layout="mono")
        samples = av.AudioFrame.from_ndarray(videos.tone(0.1)[None], "flt", "mono")
        samples.rate = videos.SOUND_RATE
        container.mux([*stream.encode(samples), *stream.encode()])
    assert "1 done, 2 passed over" in run("in -c fast --videos").stderr
    assert Path("in_x2/MOV001.mp4").exists()
