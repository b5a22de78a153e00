"""`upscale fit classes` on pairs of small and large pictures, and their alignment."""

from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from scipy import ndimage
from skimage import data

import upscale
from tests.inputs import in_bytes, photographed, score
from tests.reference import luma, portrait, psnr, reduce
from upscale.cli import main
from upscale.core.errors import UpscaleError
from upscale.fitting.alignment import align

SCENE = data.camera().astype(np.float32)
SMALL = photographed(SCENE, 0.3, 0, factor=4).astype(np.float32)


@pytest.mark.parametrize(
    ("large", "least_share"),
    [
        (SCENE, 0.95),
        (0.7 * ndimage.shift(SCENE, (5.3, -3.6), mode="reflect"), 0.9),
        (ndimage.rotate(SCENE, 1.5, reshape=False, mode="reflect"), 0.85),
        (ndimage.rotate(SCENE, -4, reshape=False)[70:400, 130:450], 0.3),
    ],
    ids=["same", "shifted and darker", "turned", "zoomed in and turned"],
)
def test_the_large_picture_is_laid_over_the_small(large, least_share):
    window, truth = align(SMALL, np.ascontiguousarray(large))
    doubled = tuple(slice(2 * side.start, 2 * side.stop) for side in window)
    assert SMALL[window].size > least_share * SMALL.size
    assert score(truth, reduce(SCENE, (256, 256), "bicubic")[doubled]) > 38


@pytest.mark.parametrize(
    ("large", "cause"),
    [
        (data.gravel(), "do not match"),
        (np.full((512, 512), 9), "do not match"),
        (np.zeros((1, 1)), "do not match"),
        (reduce(SCENE, (192, 192), "box"), "only 1.5 times"),
    ],
)
def test_a_wrong_pair_is_refused(large, cause):
    with pytest.raises(UpscaleError, match=cause):
        align(SMALL, large.astype(np.float32))


def by_an_odd_camera(scene):
    """Record a scene with a PSF that smears along rows, which no isotropic estimate allows for."""
    return photographed(ndimage.gaussian_filter1d(scene.astype(float), 1.8, axis=1), 0.2, 0.3)


@pytest.fixture
def fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in "small", "large":
        Path(folder).mkdir()
    return lambda: CliRunner().invoke(main, "fit classes small large -o own.npz")


def save_pair(name, scene):
    Image.fromarray(by_an_odd_camera(scene)).save(f"small/{name}.jpg", quality=95)
    Image.fromarray(in_bytes(np.roll(scene, 3, axis=0) * 0.9)).save(f"large/{name}.png")


@pytest.mark.slow
def test_a_cameras_own_bank_beats_the_shipped_one(fit):
    for name in "camera", "coffee", "coins", "chelsea", "brick", "gravel":
        save_pair(name, luma(getattr(data, name)())[:300, :384])
    Image.fromarray(data.grass()).save("small/alone.png")
    result = fit()
    assert result.exit_code == 0 and "alone.png" in result.output
    truth = luma(portrait())
    fitted, shipped = (
        upscale.resize(by_an_odd_camera(truth), config=config, sensor="auto-camera")
        for config in ({"extends": "photo", "learned": {"bank": "own.npz"}}, "photo")
    )
    assert psnr(fitted, truth) > psnr(shipped, truth) + 0.3


def test_too_few_pairs_are_refused(fit):
    result = fit()
    assert result.exit_code == 1 and "the same names" in result.output
    save_pair("one", SCENE[100:260, 200:360])
    result = fit()
    assert result.exit_code == 1 and "at least 3 pairs" in result.output
    assert not Path("own.npz").exists()
