import json
import re
import sys
import threading

import numpy as np
import pytest
from PIL import Image

import upscale
from tests import videos
from tests.files.samples import save, scene, upscale_command
from upscale.batch.folders import plan
from upscale.batch.run import run
from upscale.batch.tasks import Settings
from upscale.cli.progress import Progress, progress_bar


@pytest.fixture
def terminal(capsys, monkeypatch):
    """A function that makes stderr pass for a terminal."""
    monkeypatch.setenv("TERM", "xterm")
    return lambda: monkeypatch.setattr(sys.stderr, "isatty", lambda: True)


def half_done():
    with progress_bar("[bold]frames") as advance:
        thread = threading.Thread(target=advance, args=[0.25])
        thread.start()
        advance(0.25)
        thread.join()


def test_a_bar_shows_on_a_terminal_alone(terminal, capsys):
    half_done()
    assert capsys.readouterr() == ("", "")
    terminal()
    half_done()
    assert re.search(r"50%.*\[bold\]frames", capsys.readouterr().err)


def planned(source, scale):
    return plan([source], None, Settings.of({"scale": scale, "config": "fast"}))


def test_one_image_moves_the_bar_before_it_is_done(terminal, capsys, tmp_path):
    terminal()
    work = planned(save(tmp_path / "a.png"), 2)
    progress = Progress(work, verbose=False, as_json=False)
    with progress.bar():
        progress.advance(work.tasks[0], 0.4)
    assert re.search(r"40%.*0/1, .* left", capsys.readouterr().err)


def test_a_video_counts_its_frames_and_the_time_left(terminal, capsys, tmp_path):
    terminal()
    work = planned(videos.write(tmp_path / "a.mp4", videos.still(10)), 2)
    progress, shares = Progress(work, verbose=False, as_json=False), []
    list(run(work, progress=lambda task, share: shares.append(share)))
    assert shares == [0.1] * 10
    with progress.bar():
        progress.advance(work.tasks[0], 0.4)
    assert re.search(r"40%.* 4/10 frames, .* left", capsys.readouterr().err)


@pytest.mark.parametrize("kind", ["small", "streamed", "cmyk", "animation"])
def test_the_shares_of_a_file_add_up(tmp_path, kind):
    image, source = Image.fromarray(scene(400, 40)), tmp_path / "a.tif"
    if kind == "animation":
        later = Image.fromarray(np.flip(image, 0))
        image.save(source := tmp_path / "a.png", save_all=True, append_images=[later], duration=50)
    else:
        image.convert("CMYK" if kind == "cmyk" else "RGB").save(source)
    shares, work = [], planned(source, 12 if kind == "streamed" else 2)
    (outcome,) = run(work, progress=lambda task, share: shares.append(share))
    assert outcome.status == "done" and len(shares) > 1 and sum(shares) == pytest.approx(1)


def test_a_warning_about_the_config_is_said_once_and_recorded_for_each(tmp_path, caplog):
    for name in "abc":
        save(tmp_path / f"in/{name}.png", np.dstack([scene(), np.full((32, 48), 200, np.uint8)]))
    flags = "--set", "denoise=2", "--set", "initial.deblur=false", "--format", "jpg", "--json"
    result = upscale_command(tmp_path / "in", *flags)
    assert result.stderr.count("denoise has no effect") == 1
    assert result.stderr.count("laid on white") == 3
    records = [json.loads(line) for line in result.stdout.splitlines()]
    assert [len(record["warnings"]) for record in records] == [2, 2, 2]

    config = upscale.load_config("fast", overrides=["denoise=2", "initial.deblur=false"])
    upscale.resize_folder(tmp_path / "in", tmp_path / "out", config=config)
    assert caplog.text.count("denoise has no effect") == 1
