"""Files from cameras and from other programs, for enlarging and for `stack`."""

from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

from tests import videos
from tests.reference import luma, psnr
from tests.videos import run


@pytest.fixture
def faults(data):
    return data / "faults/videos"


def first_frames(source, flags="-c fast"):
    """The first frame as enlarged by the main command and by `stack`, and all their messages."""
    messages = run(source, flags, "-o b.mp4").stderr
    messages += run("stack", source, flags, "--frames :1 -o b.png").stderr
    return videos.pictures("b.mp4")[0], np.asarray(Image.open("b.png").convert("RGB")), messages


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("trimmed.mp4", 27),
        ("vfr.webm", 87),
        ("longaudio.mkv", 100),
        ("frag2.mp4", 50),
        ("raw_gray.avi", 8),
        ("raw_yuyv422.avi", 8),
        ("clip.mjpeg", 8),
        ("av1.mp4", 8),
    ],
)
def test_every_frame_is_there(faults, name, count):
    source = faults / name
    assert "warning" not in run(source, "-c fast -s 1 -o b.mp4 --quality 100").stderr
    assert len(videos.times("b.mp4")) == count
    assert np.allclose(videos.times("b.mp4"), videos.times(source), atol=1e-3)
    (record,) = run("stack", source, "-c fast -s 1 --frames=-1: -o b.png --json").records
    assert record["frames"] == [count - 1] and "video" not in " ".join(record["warnings"])
    for result in videos.pictures("b.mp4")[-1], np.asarray(Image.open("b.png")):
        assert psnr(luma(result), luma(videos.pictures(source)[-1])) > 28


def test_sound_that_outlasts_the_pictures_stays(faults):
    run(faults / "longaudio.mkv", "-c fast -s 1 -o b.mkv")
    assert len(videos.sound("b.mkv")) / videos.SOUND_RATE == pytest.approx(12, abs=0.05)


def test_aspect(faults):
    _, still, _ = first_frames(faults / "aspect.mp4")
    with av.open("b.mp4") as container:
        stream = container.streams.video[0]
        assert (round(stream.width * stream.sample_aspect_ratio), stream.height) == (569, 320)
    assert still.shape == (320, 569, 3)


def test_interlaced(faults):
    def combing(picture):
        return np.abs(np.diff(picture.astype(int), 2, axis=0)).mean()

    *results, _ = first_frames(faults / "interlaced.mp4", "-c fast -s 1")
    assert max(map(combing, results)) < 0.5 * combing(videos.pictures(faults / "interlaced.mp4")[0])
    assert np.allclose(videos.times("b.mp4"), np.arange(16) / 25)


def test_mirrored(faults):
    *results, _ = first_frames(faults / "mirrored.mp4", "-c fast -s 1")
    for result in results:
        assert psnr(luma(result), luma(videos.pictures(faults / "mirrored.mp4")[0][:, ::-1])) > 25


def test_hlg(faults):
    *_, messages = first_frames(faults / "hlg.mp4")
    frame = videos.decoded("b.mp4")[0]
    assert (frame.format.name, frame.color_trc) == ("yuv420p10le", 18)
    assert frame.colorspace == frame.color_primaries == 9
    assert messages.count("HDR") == 1


def test_bt709(faults):
    *results, _ = first_frames(faults / "col_bt709_tv.mp4")
    assert np.abs(np.array(results, int) - (200, 50, 50)).max() <= 3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["100_0306.AVI", "car-detection.mp4", "sample.3gp"])
def test_cameras_files_play_in_a_browser_with_their_sound(data, browser, name):
    source = data / "videos" / name
    assert "warning" not in run(source, "--frames :30 -o b.mp4").stderr
    Path("page.html").write_text("<video src=b.mp4 muted></video>")
    page = browser.new_page()
    page.goto(Path("page.html").absolute().as_uri())
    played = page.evaluate("""async () => {
        const video = document.querySelector("video");
        video.playbackRate = 4;
        await video.play();
        await new Promise((done, failed) => { video.onended = done; video.onerror = failed; });
        return [video.videoWidth, video.duration, video.webkitAudioDecodedByteCount > 0];
    }""")
    page.close()
    assert played == [
        2 * videos.decoded(source)[0].width,
        pytest.approx(videos.times(source)[30], abs=0.15),
        True,
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "count", "seconds"),
    [
        ("MOV001.MOD", 25, 1),
        ("t.ogg", 50, 2),
        ("overlap.ts", 25, 1),
        ("joined_short.ts", 100, 4),
        ("forward.ts", 100, 4),
        ("wrap.ts", 100, 4),
        ("two_edits.mov", 75, 3),
        ("psf25.mpg", 10, 0.4),
        ("telecine.mpg", 16, 0.67),
        ("unflagged.mp4", 16, 0.32),
        ("huff.mkv", 16, 0.32),
        ("mj.mov", 16, 0.32),
        ("wrongorder.mpg", 16, 0.32),
    ],
)
def test_old_recordings_have_their_frames_and_their_length(data, name, count, seconds):
    (record,) = run(data / "faults/recordings" / name, "-c fast -s 1 -o b.mp4 --json").records
    with av.open("b.mp4") as container:
        assert record["frame_count"] == count
        assert container.duration / 1e6 == pytest.approx(seconds, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["calendar", "walk"])
def test_no_progressive_clip_is_taken_for_interlaced(data, name):
    """FFmpeg's `idet` finds every frame of `calendar` interlaced."""
    frames = [np.asarray(Image.open(path)) for path in sorted((data / "clips" / name).iterdir())]
    videos.write("a.mkv", frames, "ffv1")
    assert run("a.mkv -c pixels -s 1 --json").records[0]["frame_count"] == len(frames)
