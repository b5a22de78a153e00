"""Videos through the command and the library: names, parts, reruns, folders and refusals."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import upscale
from tests import videos
from tests.videos import run
from upscale.files.stamp import is_edited


def names(folder="."):
    return sorted(path.name for path in Path(folder).iterdir())


@pytest.mark.parametrize(
    ("name", "codec", "result", "coded"),
    [
        ("a.mp4", "libx264", "a_x2.mp4", "h264"),
        ("a.MOV", "mpeg4", "a_x2.MOV", "h264"),
        ("a.mkv", "ffv1", "a_x2.mkv", "h264"),
        ("a.webm", "libvpx-vp9", "a_x2.webm", "vp9"),
        ("a.avi", "libx264", "a_x2.mp4", "h264"),
        ("a.3gp", "mpeg4", "a_x2.mp4", "h264"),
        ("a.ts", "mpeg2video", "a_x2.mp4", "h264"),
        ("a.264", "libx264", "a_x2.mp4", "h264"),
        ("a.mjpeg", "mjpeg", "a_x2.mp4", "h264"),
    ],
)
def test_a_video_is_enlarged_once(name, codec, result, coded):
    videos.write(name, videos.numbered(12), codec, "yuvj420p" if codec == "mjpeg" else "yuv420p")
    (record,) = run(name, "-c fast --json").records
    assert (record["destination"], record["size"], record["frame_count"]) == (result, [128, 64], 12)
    assert not record["warnings"] and names() == [name, result]
    assert list(map(videos.number_of, videos.pictures(result))) == list(range(12))
    assert np.allclose(videos.times(result), np.arange(12) / 25, atol=1e-3)
    with videos.av.open(result) as container:
        assert container.streams.video[0].codec_context.name == coded

    assert run(name, "-c fast --json").records[0]["status"] == "skipped"
    assert not is_edited(Path(result))
    assert run(name, "-c fast --json --frames 1:").records[0]["status"] == "done"


def test_matroskas_stamp_lies_within_its_segment():
    run(videos.write("a.mkv", videos.still(2)), "-c fast")
    segment = Path("a_x2.mkv").read_bytes().partition(b"\x18\x53\x80\x67\x01")[2]
    assert int.from_bytes(segment[:7]) == len(segment) - 7 and b"upscale-record" in segment


def test_an_mp4_has_its_index_first_and_a_profile_that_phones_play():
    run(videos.write("a.avi", videos.panning(4), "mjpeg", "yuvj422p"), "-c fast")
    data = Path("a_x2.mp4").read_bytes()
    assert data.index(b"moov") < data.index(b"mdat")
    with videos.av.open("a_x2.mp4") as container:
        assert container.streams.video[0].profile == "High"


@pytest.mark.parametrize("format", ["mp4", "webm"])
def test_quality_buys_fidelity_and_100_is_lossless(format):
    source, errors = videos.write("a.mkv", videos.panning(5)), []
    for quality in 20, 60, 95, 100:
        run(f"a.mkv -s 1 --quality {quality} -o {quality}.{format}")
        errors.append(np.abs(videos.lumas(f"{quality}.{format}") - videos.lumas(source)).mean())
    assert errors[0] > errors[1] > errors[2] > errors[3] == 0


def test_odd_sides_are_rounded_and_that_is_said():
    videos.write("a.mkv", [videos.view(size=(45, 31))] * 2, "ffv1")
    assert "135x93 is rounded to 134x92" in run("a.mkv -s 3").stderr
    assert videos.lumas("a_x3.mkv").shape == (2, 92, 134)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", {"x264_params": "keyint=16:bframes=3"}),
        ("a.mkv", {"x264_params": "keyint=16:bframes=3:b-adapt=0:open-gop=1:scenecut=0"}),
        ("a.ts", {"codec": "mpeg2video", "g": 12, "bf": 2}),
        ("a.avi", {"codec": "mpeg4", "g": 12}),
        ("a.h264", {"x264_params": "keyint=16"}),
    ],
)
def test_a_part_has_exactly_its_frames(name, options):
    videos.write(name, videos.numbered(120), **options)
    for part, numbers in ("95:99", range(95, 99)), ("64:66", (64, 65)), ("-2:", (118, 119)):
        run(name, f"-c fast -o part.mp4 --overwrite --frames={part}")
        assert list(map(videos.number_of, videos.pictures("part.mp4"))) == list(numbers)
        assert videos.decoded("part.mp4")[0].time == 0


@pytest.fixture
def mixed():
    videos.write("in/trip/a.mp4", videos.still(2))
    videos.write("in/b.mjpeg", videos.still(2), "mjpeg", "yuvj420p")
    Image.fromarray(videos.view()).save("in/b.jpg")
    Path("in/code.ts").write_text("let video = 1;")


def test_a_folders_videos_are_taken_only_when_asked_for(mixed):
    assert "--videos" in run("in -c fast").stderr
    assert names("in_x2") == ["b.jpg"]
    assert "1 done, 1 passed over" in run("in/b.jpg in/trip/a.mp4 -c fast -o named").stderr
    assert "2 done, 1 up to date, 1 passed over" in run("in -c fast --videos").stderr
    assert names("in_x2") == ["b.jpg", "b.mp4", "trip"] and names("in_x2/trip") == ["a.mp4"]
    assert "2 done" in run("in/b.mjpeg in/trip/a.mp4 -c fast -o named").stderr


def test_a_format_applies_to_its_own_kind(mixed):
    run("in -c fast --videos --format mkv -o one")
    run("in -c fast --videos --format png -o two --uncertainty maps")
    assert names("one") == ["b.jpg", "b.mkv", "trip"] and names("two") == ["b.mp4", "b.png", "trip"]
    assert names("maps") == ["b.png"]


def test_the_library_enlarges_videos_and_folders_with_them(mixed):
    outcome = upscale.resize_file("in/trip/a.mp4", "a.webm", scale=1.5, frames=slice(1, None))
    assert outcome.size == (144, 96) and len(videos.times("a.webm")) == 1
    outcomes = upscale.resize_folder("in", config="fast", videos=True)
    assert [each.status for each in outcomes] == ["done", "done", "ignored", "done"]
    with pytest.raises(upscale.UpscaleError, match="slice"):
        upscale.resize_file("in/trip/a.mp4", frames="1:2")


def test_a_video_goes_through_pipes():
    data = videos.write("a.webm", videos.still(3), "libvpx-vp9").read_bytes()
    Path("b.webm").write_bytes(run("- -c fast", input=data).stdout_bytes)
    assert b"webm" in Path("b.webm").read_bytes()[:64] and len(videos.times("b.webm")) == 3


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("in/trip/a.mp4 -o a.avi", 2, "mp4, mov, mkv, webm"),
        ("in/trip/a.mp4 --format png", 2, "`upscale stack`"),
        ("in/trip/a.mp4 --uncertainty u.png", 2, "no map"),
        ("in/trip/a.mp4 --frames 5:", 1, "there are 0:2"),
        ("in/trip/a.mp4 -o in/trip/a.mp4 --overwrite", 2, "is an input"),
        ("in/trip/a.mp4 -s 200", 1, "too large for MP4"),
        ("in/b.jpg -o b.mp4", 2, "end the name"),
        ("in/b.jpg --format mp4", 2, "for videos"),
        ("in --frames 0:1", 2, "--videos"),
    ],
)
def test_refusals(mixed, line, status, message):
    assert message in run(line, status=status).stderr
    assert names() == ["in"] and names("in/trip") == ["a.mp4"]


def test_a_failure_midway_leaves_the_earlier_result(monkeypatch):
    run(videos.write("a.mp4", videos.panning(6)), "-c fast")
    before = Path("a_x2.mp4").read_bytes()
    monkeypatch.setattr("upscale.jobs.video.clip.motion_between", lambda *_: 1 / 0)
    run("a.mp4", status=1)
    assert names() == ["a.mp4", "a_x2.mp4"] and Path("a_x2.mp4").read_bytes() == before


def test_photos_load_no_ffmpeg():
    for name in "a.png", "b.png":
        Image.fromarray(videos.view()).save(name)
    script = (
        "import sys, upscale, upscale.batch.frame_sources, upscale.cli.progress;"
        "upscale.resize_file('a.png'); sys.exit('av' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
