"""Videos that were cut off or damaged, and files that only pose as one."""

import socket
from dataclasses import replace
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

from tests import videos
from tests.videos import run
from upscale.files.video.fields import PROGRESSIVE
from upscale.files.video.frames import read_frames
from upscale.files.video.header import read_video_header


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", {"muxing": {"movflags": "faststart"}, "sound": "aac"}),
        ("a.mp4", {"muxing": {"movflags": "frag_keyframe+empty_moov"}, "g": 5}),
        ("a.mkv", {"sound": "flac"}),
        ("a.webm", {"codec": "libvpx-vp9", "muxing": {"live": "1"}}),
        ("a.ts", {"sound": "aac"}),
        ("a.avi", {"codec": "mjpeg", "layout": "yuvj420p"}),
        ("a.mjpeg", {"codec": "mjpeg", "layout": "yuvj420p"}),
    ],
)
def test_a_recording_that_was_cut_off_gives_what_it_has(name, options):
    data = videos.write(name, videos.still(30, noise=8), **options).read_bytes()
    assert not run(name, "-c fast --json -o whole.mp4").records[0]["warnings"]
    Path(name).write_bytes(data[: len(data) * 3 // 4 | 1])
    (record,) = run(name, "-c fast --json -o cut.mp4").records
    assert len(record["warnings"]) == 1 and "cut off" in record["warnings"][0]
    assert 15 <= len(videos.times("cut.mp4")) == record["frame_count"] < 30
    assert "cut off" in run("stack", name, "-c fast --frames :2").stderr


def test_damage_in_the_middle_costs_only_its_frames():
    data = bytearray(videos.write("a.mov", videos.numbered(9), "png", "rgb24").read_bytes())
    fifth = [k for k in range(len(data)) if data[k : k + 4] == b"\x89PNG"][4]
    data[fifth : fifth + 40] = bytes(40)
    Path("a.mov").write_bytes(data)
    assert "1 frame is damaged" in run("a.mov -c fast").stderr
    assert list(map(videos.number_of, videos.pictures("a_x2.mov"))) == [0, 1, 2, 3, 5, 6, 7, 8]
    assert np.allclose(25 * videos.times("a_x2.mov"), [0, 1, 2, 3, 5, 6, 7, 8])


def test_no_frame_is_skipped_where_the_packets_miscount_them():
    video = read_video_header(videos.write("a.mp4", videos.numbered(70), g=35, sc_threshold=0))
    with av.open("a.mp4") as file:  # Else the second part could not seek.
        assert sum(packet.is_keyframe for packet in file.demux(video=0)) > 1
    video = replace(video, times=video.times[::2])
    parts = (read_frames(video, part, PROGRESSIVE) for part in (range(20), range(20, 35)))
    assert [videos.number_of(frame.luma) for part in parts for frame in part] == list(range(70))


def test_a_video_without_frames_fails_alone_and_says_why():
    data = videos.write("in/good.mp4", videos.still(2)).read_bytes()
    early = videos.write(
        "early.mp4", videos.still(2), muxing={"movflags": "faststart"}
    ).read_bytes()
    Path("in/empty.avi").touch()
    Path("in/header.mp4").write_bytes(early[: early.index(b"mdat") + 4])
    Path("in/no-index.mp4").write_bytes(data[: data.index(b"moov") - 50])
    Path("in/noise.mkv").write_bytes(np.random.default_rng(0).bytes(5000))
    records = run("in --videos -c fast --json", status=1).records
    errors = {Path(each["source"]).stem: each["error"] for each in records}
    assert errors.pop("good") is None
    causes = {"empty": "is empty", "header": "no frames", "no-index": "cut off", "noise": "damaged"}
    assert all(cause in errors[name] for name, cause in causes.items())
    assert [path.name for path in Path("in_x2").iterdir()] == ["good.mp4"]


@pytest.mark.parametrize("job", ["", "stack"])
@pytest.mark.parametrize(
    "text",
    [
        "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{}\n#EXT-X-ENDLIST\n",
        "ffconcat version 1.0\nfile {}\n",
    ],
)
def test_a_playlist_opens_nothing_else(job, text):
    videos.write("other.ts", videos.still(2))
    with socket.create_server(("127.0.0.1", 0)) as server:
        for target in "other.ts", f"http://127.0.0.1:{server.getsockname()[1]}/other.ts":
            Path("list.mp4").write_text(text.format(target))
            assert "playlists are not followed" in run(job, "list.mp4", status=1).stderr
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_a_name_is_never_taken_for_a_protocol_or_a_pattern():
    source = videos.write("a.mp4", videos.still(2)).rename("concat:%d é.mp4")
    run(source, "-c fast")
    assert len(videos.times(Path("concat:%d é_x2.mp4").absolute())) == 2


@pytest.mark.parametrize("job", ["", "stack"])
@pytest.mark.parametrize("name", ["a.mp4", "a.ts", "a.mjpeg"])
def test_a_frame_beyond_the_limit_is_refused(job, name):
    codec = ("mjpeg", "yuvj420p") if name == "a.mjpeg" else ()
    videos.write(name, [np.tile(videos.view(), (16, 12, 1))] * 2, *codec)
    assert "limit of 1" in run(job, name, "--max-megapixels 1", status=1).stderr


def test_a_large_frame_later_on_is_not_decoded():
    small = videos.write("1.h264", videos.still(3)).read_bytes()
    large = videos.write("2.h264", [np.zeros((1000, 1200, 3), np.uint8)]).read_bytes()
    Path("a.h264").write_bytes(20 * small + large)
    (record,) = run("a.h264 -c fast --max-megapixels 1 --json").records
    assert record["frame_count"] == 60 and "left out" in record["warnings"][0]


def test_a_jpeg_names_the_pictures_after_it():
    videos.write("a.mjpeg", videos.still(3), "mjpeg", "yuvj420p").rename("a.jpg")
    assert "not kept: the pictures that follow" in run("a.jpg -c fast").stderr
    Image.fromarray(videos.view()).save("one.mjpg", "JPEG")
    assert "warning" not in run("one.mjpg -c fast").stderr and Path("one_x2.jpg").exists()


def test_a_broadcast_goes_on_after_a_long_stretch_of_nothing():
    data = videos.write("a.ts", videos.numbered(60), "mpeg2video", g=5, sound="mp2").read_bytes()
    middle = len(data) // 376 * 188
    Path("a.ts").write_bytes(data[:middle] + bytes(188 * 1000) + data[middle:])
    run("a.ts -c fast")
    assert list(map(videos.number_of, videos.pictures("a_x2.mp4"))) == list(range(60))
