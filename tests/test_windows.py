"""What tends to go wrong on Windows. Most of these tests run on every system."""

import json
import os
import string
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from tests import videos
from tests.batch.test_folders import contents
from tests.files.samples import enlarged, gap, halved, load, save, scene, upscale_command
from upscale.batch import computing, run
from upscale.batch.folders import plan
from upscale.batch.tasks import Settings
from upscale.cli import main
from upscale.core.errors import UpscaleError
from upscale.core.shell import command_line
from upscale.files.atomic import remove_leftovers, temporary_name

WORDS = ["--size", "600x600<", "50x70!", "250%", r"key=C:\Mes photos\é & ü (1).npz", "it's;a,b^"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_folder_with_accents_and_a_video_is_mirrored_and_resumed():
    top = Path("Été à Zürich")
    names = ["café.jpg", "Łódź/照片.png", "Łódź/ñ.tif", "Łódź/ß.webp"]
    for name in names:
        save(top / name)
    videos.write(top / "Łódź/vidéo.mp4", videos.numbered(6), sound="aac")
    # A process of its own, whose pipes have the system's code page.
    command = [sys.executable, "-m", "upscale", top, "-c", "fast", "--videos", "--json"]
    for status in "done", "skipped":
        lines = subprocess.run(command, capture_output=True, check=True).stdout.splitlines()
        assert [json.loads(line)["status"] for line in lines] == [status] * 5
    result = Path("Été à Zürich_x2")
    assert set(contents(result)) == {*names, "Łódź/vidéo.mp4"}
    assert all(gap(halved(load(result / name)), load(top / name)) < 2 for name in names)
    frames = videos.pictures(result / "Łódź/vidéo.mp4")
    assert frames[0].shape == (64, 128, 3) and list(map(videos.number_of, frames)) == [*range(6)]
    assert np.array_equal(*(videos.sound(each / "Łódź/vidéo.mp4") for each in (top, result)))


def test_the_systems_shell_gives_back_the_words_of_a_printed_command():
    Path("show.py").write_text("import json, sys; print(json.dumps(sys.argv[1:]))")
    line = command_line(sys.executable, "show.py", *WORDS)
    assert json.loads(subprocess.check_output(line, shell=True)) == WORDS


def test_a_fit_prints_its_command_with_the_quotes_of_windows(monkeypatch):
    arguments = ["fit", "kernel", "--filter", "sinc", "--overwrite", "-o", "my kernel.npz"]
    CliRunner().invoke(main, arguments)  # Its libraries are imported for the real system.
    monkeypatch.setattr(sys, "platform", "win32")
    messages = CliRunner().invoke(main, arguments).stderr
    assert 'upscale PHOTO -c madani --set "initial.kernel=my kernel.npz"' in messages


def test_compare_expands_wildcards():
    save(Path("a.png"))
    assert CliRunner().invoke(main, ["compare", "*.png", "-c", "fast"]).exit_code == 0
    assert Path("a_compare.html").is_file()


def test_a_table_of_scores_survives_a_code_page_that_lacks_its_letters():
    save(Path("a.png"), scene(64, 64))
    Path("照片.yaml").write_text("extends: fast")
    result = CliRunner(charset="cp1252").invoke(main, ["evaluate", "a.png", "-c", "照片.yaml"])
    assert result.exit_code == 0 and "照片.yaml".encode() in result.stdout_bytes


def test_a_name_that_is_too_long_is_refused_before_any_work(monkeypatch):
    monkeypatch.delattr(computing, "render")
    with pytest.raises(UpscaleError, match="the name is too long"):
        enlarged(save(Path("a.png")), Path("new", "x" * 300 + ".png"))


@pytest.mark.usefixtures("open_files_stay")
def test_a_leftover_that_is_open_keeps_no_other_from_being_deleted():
    results = [Path(f"{number}.png").absolute() for number in range(9)]
    held, *others = map(temporary_name, results)
    for part in others:
        part.touch()
    with held.open("wb"):
        remove_leftovers(results)
    assert list(Path.cwd().iterdir()) == [held]


def test_a_stopped_batch_lets_its_threads_close_their_files(monkeypatch):
    started, events = threading.Event(), []

    def process(task, budget, **options):
        if task.source.path.name == "a.png":
            return started.wait(60)
        started.set()
        budget.stop.wait(60)
        time.sleep(0.2)
        events.append("closed")

    monkeypatch.setattr(run, "process", process)
    monkeypatch.setattr(run, "_GRACE_SECONDS", 60)
    inputs = [save(Path(name)) for name in ("a.png", "b.png")]
    with closing(run.run(plan(inputs, None, Settings.of({"config": "fast"})), jobs=2)) as outcomes:
        next(outcomes)
    assert events == ["closed"]


@pytest.mark.skipif(os.name != "nt", reason="needs drive letters")
def test_a_missing_drive_is_named():
    drive = next(f"{c}:\\" for c in string.ascii_uppercase[7:] if not Path(f"{c}:\\").exists())
    result = upscale_command(save(Path("a.png")), "-o", drive + "out")
    assert result.exit_code == 1 and f"{drive}: no such file" in result.stderr


@pytest.mark.skipif(os.name != "nt", reason="only Windows refuses to replace an open file")
def test_a_result_that_a_viewer_has_open_is_kept_and_the_error_says_so():
    result = enlarged(source := save(Path("a.png"))).destination
    before = contents(Path())
    with result.open("rb"), pytest.raises(UpscaleError, match="has the file open"):
        enlarged(source, sensor="box")
    assert contents(Path()) == before
