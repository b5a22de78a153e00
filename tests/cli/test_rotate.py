from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

from tests.files.samples import IPTC, camera_jpeg, gap, info, load, save, scene
from upscale.cli import main


@pytest.fixture(autouse=True)
def photo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return save(Path("a.png"))


def rotate(line):
    arguments = ["rotate", "-c", "fast", *line.split()]
    return CliRunner().invoke(main, arguments, catch_exceptions=False).exit_code


@pytest.mark.parametrize("degrees", [10, -7.5])
def test_it_turns_as_pillow_does(degrees):
    assert rotate(f"a.png {degrees}") == 0
    expected = np.asarray(Image.fromarray(scene()).rotate(degrees, Image.Resampling.BICUBIC))
    assert gap(load("a_rotated.png")[8:-8, 8:-8], expected[8:-8, 8:-8]) < 1


def test_canvas_and_shift():
    rotate("a.png 90 --expand -o turned.png")
    assert gap(load("turned.png"), np.rot90(scene())) < 0.5
    rotate("a.png 10 --crop -o cropped.png")
    assert load("cropped.png").shape[0] < 32 and load("cropped.png").min() > 10
    rotate("a.png 0 --shift 2,-1 -o moved.png")
    assert gap(load("moved.png")[:-1, 2:], scene()[1:, :-2]) < 0.5


def test_metadata_is_kept():
    camera_jpeg(Path("b.jpg"))
    rotate("b.jpg 90 --expand")
    found = info("b_rotated.jpg")
    assert (found["photoshop"][1028], found["dpi"]) == (IPTC, (300, 300))
    assert b'PixelXDimension="32"' in found["xmp"] and b"2009:08:07" in found["exif"]


def test_nothing_is_replaced_unasked():
    before = Path("a.png").read_bytes()
    lines = "a.png 1", "a.png 2", "a.png 2 --overwrite", "a.png 2 -o a.png --overwrite"
    assert [rotate(line) for line in lines] == [0, 1, 0, 2]
    assert Path("a.png").read_bytes() == before


@pytest.mark.parametrize("line", ["a.png nan", "a.png 1 --crop --expand", "a.png 1 --shift 1"])
def test_wrong_usage(line):
    assert rotate(line) == 2


def test_a_key_without_effect_gets_a_warning_as_in_the_main_command():
    result = CliRunner().invoke(main, "rotate a.png 3 --set stack.rounds=2")
    assert result.exit_code == 0 and "stack.rounds has no effect" in result.stderr
