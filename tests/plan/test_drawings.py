"""Text, drawings and dithered images."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import upscale
from tests.inputs import jpeg, lanczos, lettering
from tests.reference import portrait, psnr, recorded


def deepest_speck(small, result):
    """How far below white the paper falls, more than one input pixel from ink."""
    factor = len(result) // len(small)
    paper = ~ndimage.binary_dilation(small.min(axis=2) < 255, np.ones((3, 3)))
    return 255 - result[paper.repeat(factor, axis=0).repeat(factor, axis=1)].min()


@pytest.mark.parametrize("flags", ["-s 2", "-s 3", "-s 4", "-s 4 -c best"])
@pytest.mark.parametrize("ink", ["black", "red"])
def test_white_paper_stays_white(command, ink, flags):
    small = recorded(lettering(ink), 4, "box")
    assert deepest_speck(small, command(small, flags).pixels) <= 16


def test_paper_stays_white_when_the_input_must_be_reproduced(command):
    small = recorded(lettering(), 4, "box")
    result = command(small, "-s 4 --sensor box").pixels
    assert deepest_speck(small, result) <= 16
    assert psnr(recorded(result, 4, "box"), small) > 45


@pytest.mark.parametrize("sensor", ["auto", "box"])
def test_paper_stays_white_around_real_text(command, data, sensor):
    path = data / "faults" / "text-on-white.png"
    assert (
        deepest_speck(np.asarray(Image.open(path)), command(path, "-s 4 --sensor", sensor).pixels)
        <= 16
    )


@pytest.mark.parametrize("factor", [2, 3, 4])
def test_letters_come_out_truer_than_by_lanczos(factor):
    truth = lettering()
    small = recorded(truth, factor, "box")
    assert psnr(upscale.resize(small, factor), truth) > psnr(lanczos(small, truth), truth) + 2


@pytest.mark.parametrize("paper", ["white", "silver"])
def test_red_lettering_behind_subsampled_chroma_is_red_and_has_no_fringe(command, tmp_path, paper):
    truth, path = lettering("red", paper), tmp_path / "a.jpg"
    opened = jpeg(recorded(truth, 2, "box"), 90, file=path, subsampling="4:2:0")
    ink = (truth == (255, 0, 0)).all(axis=2)
    beside = ndimage.binary_dilation(ink, iterations=4) & (truth == truth[0, 0]).all(axis=2)
    results = command(path).pixels, lanczos(opened, truth)
    ours, plain = (np.abs(each[ink] - truth[ink].astype(float)).mean() for each in results)
    assert ours < 0.7 * plain
    # On white, the decoder has clipped the colours that bled, and less can be taken back.
    ours, plain = (np.ptp(each[beside], axis=1).mean() for each in results)
    assert ours < (1 if paper == "white" else 0.7) * plain


@pytest.mark.parametrize("factor", [2, 4])
def test_a_dithered_image_keeps_its_tones_and_gets_no_haze(command, tmp_path, factor):
    dithered = Image.fromarray(portrait()[:100, :100]).convert("1")
    dithered.save(tmp_path / "a.png")
    result = command(tmp_path / "a.png", f"-s {factor}").pixels
    assert np.mean((result > 40) & (result < 215)) < 0.2
    assert result.mean() == pytest.approx(255 * np.mean(dithered), abs=4)
    ones = result.reshape(100, factor, 100, factor).mean(axis=(1, 3)) > 127
    np.testing.assert_array_equal(ones, dithered)


def test_an_outline_between_two_colours_is_drawn_anew():
    y, x = np.indices((160, 160))
    inside = np.hypot(x - 79.5, y - 79.5) < 60
    first, second = np.array([[200, 30, 30], [20, 60, 220]], np.uint8)
    truth = np.where(inside[..., None], first, second)
    small = np.where(recorded(255.0 * inside, 4, "box")[..., None] > 127, first, second)
    result = upscale.resize(small, 4)
    assert psnr(result, truth) > psnr(small.repeat(4, axis=0).repeat(4, axis=1), truth) + 1
    assert (result >= np.minimum(first, second)).all() and (
        result <= np.maximum(first, second)
    ).all()
