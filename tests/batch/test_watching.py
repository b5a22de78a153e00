"""`--watch`, through the command. Its clock is simulated, except where real signals are sent."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests import videos
from tests.batch.test_folders import contents
from tests.files.samples import encoded, load, save, scene, upscale_command
from tests.system import CtrlC
from upscale.batch import folders, resize_folder, watching

JPEG = encoded(scene(200, 150), "JPEG")


@pytest.fixture(autouse=True)
def camera(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("camera").mkdir()
    return Path("camera")


@pytest.fixture
def watch(monkeypatch):
    """Watch `camera` while a generator acts on it. That yields seconds to wait, and ends in Ctrl-C.

    Gives the JSON `records`, their `statuses` by file name, and the `messages`.
    """

    def run(script, *flags):
        clock = SimpleNamespace(now=0, wake=0, monotonic=lambda: clock.now)

        def sleep(seconds):
            clock.now += seconds
            if clock.now >= clock.wake:
                if (pause := next(script, None)) is None:
                    raise KeyboardInterrupt
                clock.wake = clock.now + pause

        clock.sleep = sleep
        monkeypatch.setattr(watching, "time", clock)
        monkeypatch.setattr(os, "_exit", sys.exit)
        monkeypatch.setattr(signal, "signal", lambda *_: None)
        result = upscale_command("camera", "--watch", "--json", *flags)
        assert result.exit_code == 0, result.stderr
        records = [json.loads(line) for line in result.stdout.splitlines()]
        statuses = [(Path(each["source"]).name, each["status"]) for each in records]
        return SimpleNamespace(records=records, statuses=statuses, messages=result.stderr)

    return run


def is_as_a_batch_makes_it(mirror="camera_x2", **options):
    resize_folder("camera", "batch", config="fast", **options)
    return contents(Path(mirror)) == contents(Path("batch"))


def test_old_files_new_files_and_new_subfolders_are_each_done_once(watch, camera):
    save(camera / "made.jpg")
    resize_folder(camera, config="fast")
    save(camera / "old.jpg")

    def script():
        yield 3
        save(camera / "2024" / "06" / "new.png")
        (camera / "notes.txt").write_text("no image")
        yield 100

    assert sorted(watch(script()).statuses) == [
        ("made.jpg", "skipped"),
        ("new.png", "done"),
        ("notes.txt", "ignored"),
        ("old.jpg", "done"),
    ]
    assert is_as_a_batch_makes_it()


@pytest.mark.parametrize("pause", [0.5, 4])
@pytest.mark.parametrize("is_preallocated", [False, True])
def test_a_slow_copy_gives_one_whole_result(watch, camera, pause, is_preallocated):
    def script():
        with (camera / "a.jpg").open("wb", buffering=0) as file:
            file.truncate(len(JPEG) * is_preallocated)
            for start in range(0, len(JPEG), 500):
                assert not contents(Path("camera_x2"))
                file.write(JPEG[start : start + 500])
                os.utime(file.name, (start, start))  # The clock of a share, or of a camera.
                yield pause
        yield 10

    assert watch(script()).statuses == [("a.jpg", "done")]
    assert is_as_a_batch_makes_it()


@pytest.mark.parametrize("name", ["a.jpg.part", "x81.TMP", ".a.jpg.Xq3", "a.jpg.uploading"])
def test_a_file_waits_for_its_final_name(watch, camera, name):
    def script():
        (camera / name).write_bytes(JPEG)
        yield 20
        (camera / name).rename(camera / "a.jpg")
        yield 2

    assert ("a.jpg", "done") in watch(script()).statuses
    assert list(contents(Path("camera_x2"))) == ["a.jpg"]


def test_a_replaced_file_is_made_again_unless_its_result_was_edited(watch, camera):
    def script():
        for name in "a.bmp", "b.bmp":
            save(camera / name)
        yield 2
        save(Path("camera_x2/b.bmp"), scene(5, 5))
        for name in "a.bmp", "b.bmp":
            save(camera / name, scene(seed=1))
        yield 2

    assert watch(script()).statuses[2:] == [("a.bmp", "done"), ("b.bmp", "failed")]
    resize_folder(camera, "batch", config="fast")
    assert contents(Path("camera_x2"))["a.bmp"] == contents(Path("batch"))["a.bmp"]
    assert load("camera_x2/b.bmp").shape[:2] == (5, 5)


def test_a_bad_file_is_read_and_reported_once_until_it_is_mended(watch, camera, monkeypatch):
    read, read_header = [], folders.read_header
    monkeypatch.setattr(folders, "read_header", lambda *x: read.append(x[0]) or read_header(*x))

    def script():
        (camera / "bad.jpg").write_bytes(JPEG[:1500])
        yield 100
        save(camera / "good.jpg")
        yield 100
        (camera / "bad.jpg").write_bytes(JPEG)
        yield 2

    result = watch(script())
    assert result.statuses == [("bad.jpg", "failed"), ("good.jpg", "done"), ("bad.jpg", "done")]
    assert [path.name for path in read] == ["bad.jpg", "good.jpg", "bad.jpg"]
    assert result.messages.count("error:") == 1


def test_a_full_disk_is_reported_once_and_then_waited_out(watch, camera, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def script():
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", full)
            save(camera / "a.jpg")
            yield 100
        yield 31

    result = watch(script())
    assert result.statuses == [("a.jpg", "failed"), ("a.jpg", "done")]
    assert "disk is full" in result.records[0]["error"]


def test_a_share_may_go_away_and_come_back(watch, camera):
    def script():
        save(camera / "a.jpg")
        yield 2
        camera.rename("away")
        yield 100
        save(Path("away/b.jpg")).parent.rename(camera)
        yield 2

    statuses = watch(script()).statuses
    assert statuses[:2] == [("a.jpg", "done"), ("camera", "failed")]
    assert sorted(statuses[2:]) == [("a.jpg", "skipped"), ("b.jpg", "done")]


@pytest.mark.parametrize(
    ("flags", "made"),
    [
        ("-o camera/large", {"large/a.jpg"}),
        ("-o camera/large --overwrite --uncertainty camera/maps", {"large/a.jpg", "maps/a.png"}),
        ("-o camera --format png", {"a.png"}),
    ],
)
def test_results_inside_the_folder_are_no_inputs(watch, camera, flags, made):
    def script():
        save(camera / "a.jpg")
        yield 20

    statuses = watch(script(), *flags.split()).statuses
    assert [each for each in statuses if each[1] != "ignored"] == [("a.jpg", "done")]
    assert contents(camera).keys() == {"a.jpg", *made}


def test_a_newcomer_that_takes_a_results_name_costs_no_result(watch, camera):
    def script():
        save(camera / "a.jpg")
        yield 2
        save(camera / "a.png", scene(seed=1))
        yield 2

    watch(script(), "--format", "png")
    assert is_as_a_batch_makes_it(format="png")


def test_half_a_video_is_not_taken_in_a_pause(watch, camera):
    data = videos.write(Path("whole.mkv"), videos.panning(20)).read_bytes()

    def script():
        save(camera / "a.jpg")
        (camera / "b.mkv").write_bytes(data[:-500])
        yield 4
        shutil.copy("whole.mkv", camera / "b.mkv")
        yield 6

    result = watch(script(), "--videos", "--fields", "progressive")
    assert result.statuses == [("a.jpg", "done"), ("b.mkv", "done")]
    assert result.records[1]["frame_count"] == 20


def test_a_warning_about_the_config_comes_once(watch, camera):
    def script():
        for name in "ab":
            save(camera / f"{name}.jpg")
            yield 2

    result = watch(script(), "--set", "stack.rounds=1")
    assert result.messages.count(result.records[1]["warnings"][0]) == 1


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("a.jpg", "takes only folders"),
        ("missing", "no such folder"),
        ("-", "pipe"),
        ("camera -o -", "pipe"),
        ("camera --dry-run", "--dry-run"),
        ("camera -o camera", "holds the inputs"),
        ("camera -o large.png", "need a folder"),
        ("camera --fields top", "--videos"),
    ],
)
def test_wrong_usage_is_refused_before_any_wait(line, cause, monkeypatch):
    monkeypatch.setattr(watching, "time", None)
    save(Path("a.jpg"))
    result = upscale_command(*line.split(), "--watch")
    assert result.exit_code == 2 and cause in result.stderr


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_ends_it_cleanly(camera, tmp_path, name):
    if name == "SIGTERM" and sys.platform == "win32":
        pytest.skip("Windows sends no SIGTERM")
    ctrl_c = CtrlC(tmp_path)
    line = [sys.executable, *map(str, ctrl_c.arguments), "camera", "--watch", "-c", "fast"]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stderr.readline().startswith("Watching")
            for number in range(100):
                (camera / f"{number}.jpg").write_bytes(JPEG)
            next(line for line in process.stderr if "->" in line)
            ctrl_c.press(process) if name == "SIGINT" else process.terminate()
            messages = process.stderr.read()
            assert process.wait() == 0
        finally:
            process.kill()
    assert "Stopped watching" in messages and "error" not in messages.lower()
    assert set(contents(Path("camera_x2")).values()) == {
        resize_folder(camera, "batch", config="fast")[0].destination.read_bytes()
    }
