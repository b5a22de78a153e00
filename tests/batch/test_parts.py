"""A video is made in parts, which an interruption does not lose and whose joins do not show."""

import errno
import os
from pathlib import Path

import numpy as np
import pytest

from tests import videos
from tests.files.video.test_fields import NTSC, moments, telecined, woven, write
from tests.jobs.video.test_command import names
from tests.videos import lumas, run
from upscale.batch import transcoding
from upscale.batch.folders import plan
from upscale.batch.run import run as run_batch
from upscale.batch.tasks import Settings


@pytest.fixture(autouse=True)
def part_frames(tmp_path, monkeypatch):
    """Parts of 10 frames, and a function that sets another length."""

    def set_length(count):
        monkeypatch.setattr("upscale.batch.video_task._PART_FRAMES", (count, count))

    monkeypatch.chdir(tmp_path)
    set_length(10)
    return set_length


@pytest.fixture
def disk(monkeypatch):
    """A disk that is full after `room` parts, and lists the first frame of each that is `made`."""

    class Disk(list):
        room = 99

    made, make = Disk(), transcoding.Transcoding._make

    def making(self, part, *arguments):
        with monkeypatch.context() as patch:
            if len(made) >= made.room:
                patch.setattr(os, "fsync", full)
            make(self, part, *arguments)
        made.append(part.start)

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(transcoding.Transcoding, "_make", making)
    return made


def interrupt(disk, line):
    """Run a command until two parts are made."""
    disk.clear()
    disk.room = 2
    assert "the disk is full" in run(line, status=1).stderr
    disk.clear()
    disk.room = 99


@pytest.mark.parametrize("format", ["mp4", pytest.param("mov", marks=pytest.mark.slow)])
def test_a_rerun_makes_only_the_missing_parts_and_the_same_bytes(disk, format):
    videos.write("a.mp4", videos.still(40, noise=4), sound="aac")
    unbroken = run(f"a.mp4 --json -o whole.{format}").records[0]
    interrupt(disk, f"a.mp4 -o b.{format}")
    resumed = run(f"a.mp4 --json -o b.{format}").records[0]
    assert disk == [20, 30]
    assert Path(f"b.{format}").read_bytes() == Path(f"whole.{format}").read_bytes()
    assert all(resumed[key] == unbroken[key] for key in ("assumed", "stages", "frame_count"))
    assert names() == ["a.mp4", f"b.{format}", f"whole.{format}"]


@pytest.mark.slow
@pytest.mark.parametrize("change", ["input", "--quality 50", "--fields top", "version", "damage"])
def test_parts_of_another_input_or_settings_and_damaged_ones_are_not_used(
    disk, monkeypatch, change
):
    videos.write("a.mp4", videos.numbered(30))
    interrupt(disk, "a.mp4 -c fast")
    if change == "input":
        videos.write("a.mp4", videos.numbered(30)[::-1])
    if change == "version":
        monkeypatch.setattr(transcoding, "PART_VERSION", 2)
    for part in Path().glob(".*/*") if change == "damage" else ():
        part.write_bytes(part.read_bytes().replace(b"x264", b"x265"))
    run("a.mp4 -c fast", change * change.startswith("-"))
    assert disk == [0, 10, 20] and names() == ["a.mp4", "a_x2.mp4"]


@pytest.mark.slow
def test_parts_that_outlived_their_result_are_cleared_away(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("shutil.rmtree", lambda *_, **__: None)
        run(videos.write("a.mp4", videos.numbered(12)), "-c fast")
    assert len(names()) == 3
    assert "up to date" in run("a.mp4 -c fast").stderr and len(names()) == 2


@pytest.mark.slow
def test_resumed_parts_count_as_done_but_not_as_work(disk):
    videos.write("a.mp4", videos.numbered(40))
    interrupt(disk, "a.mp4 -c fast")
    shares, work = {True: 0, False: 0}, plan([Path("a.mp4")], None, Settings.of({"config": "fast"}))

    def count(task, share, is_work=True):
        shares[is_work] += share

    list(run_batch(work, progress=count))
    assert shares == pytest.approx({True: 0.5, False: 0.5})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "result"),
    [
        ("a.mp4", {"x264_params": "keyint=16:b-adapt=0:open-gop=1:scenecut=0"}, "b.mp4"),
        ("a.mkv", {"x264_params": "keyint=16:intra-refresh=1:scenecut=0"}, "b.webm"),
        ("a.ts", {"codec": "mpeg2video", "g": 12, "bf": 2}, "b.mkv"),
        ("a.mpg", {"codec": "mpeg2video", "g": 12, "bf": 2}, "b.mov"),
        ("a.avi", {"codec": "mpeg4", "g": 12, "bf": 2}, "b.mp4"),
        ("a.h264", {"x264_params": "keyint=16"}, "b.mp4"),
    ],
)
def test_no_frame_is_lost_or_doubled_at_a_join(name, options, result, part_frames):
    part_frames(37)
    run(videos.write(name, videos.numbered(150), **options), "-c fast -s 1 -o", result)
    assert list(map(videos.number_of, videos.pictures(result))) == list(range(150))
    assert np.allclose(videos.times(result), np.arange(150) / 25, atol=1e-3)


@pytest.mark.slow
def test_a_variable_rate_stays_across_joins():
    timestamps = np.cumsum(np.random.default_rng(0).choice([10, 33, 200], 35)).tolist()
    run(videos.write("a.mkv", videos.panning(35), timestamps=timestamps), "-c fast -o b.mp4")
    assert np.allclose(1000 * videos.times("b.mp4") + timestamps[0], timestamps)


@pytest.mark.slow
@pytest.mark.parametrize("frames", [woven(moments(66)), telecined(moments(28))])
def test_fields_come_out_the_same_in_parts(frames, part_frames):
    write("a.mpg", frames, "tff", rate=NTSC)
    for length in 9, 99:
        part_frames(length)
        run(f"a.mpg -c fast -s 1 --quality 100 -o {length}.mp4")
    assert np.array_equal(lumas("9.mp4"), lumas("99.mp4"))
    assert np.array_equal(videos.times("9.mp4"), videos.times("99.mp4"))


@pytest.mark.slow
def test_the_temporal_filter_runs_on_across_a_join(part_frames):
    videos.write("a.mkv", videos.still(30, noise=5), qp=18)
    for length in 10, 99:
        part_frames(length)
        run(f"a.mkv --quality 100 -o {length}.mkv")
    parted, whole = (np.diff(lumas(f"{k}.mkv"), axis=0).std(axis=(1, 2)) for k in (10, 99))
    assert np.abs(parted / whole - 1).max() < 0.1


@pytest.mark.slow
def test_a_part_of_which_nothing_decodes_is_left_out():
    data = bytearray(videos.write("a.mov", videos.numbered(140), "png", "rgb24").read_bytes())
    for start in [k for k in range(len(data)) if data[k : k + 4] == b"\x89PNG"][5:135]:
        data[start : start + 40] = bytes(40)
    Path("a.mov").write_bytes(data)
    assert "130 frames are damaged" in run("a.mov -c fast").stderr
    assert np.allclose(25 * videos.times("a_x2.mov"), [*range(5), *range(135, 140)])
