"""`upscale fit sensor` on a blurred and a sharp picture of one size."""

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from scipy import ndimage
from skimage import data as samples

import upscale
from tests.inputs import in_bytes, noisy, score
from upscale.cli import main

SHAKE = np.zeros((9, 9))
SHAKE[1:8, 2], SHAKE[7, 2:8] = 1, 2
SHAKE = ndimage.gaussian_filter(SHAKE / SHAKE.sum(), 0.5)
SCENE = samples.camera()[60:260, 150:350]


def shoot(scene, psf=SHAKE, noise=1):
    return in_bytes(noisy(ndimage.convolve(scene.astype(float), psf, axes=(0, 1)), noise))


@pytest.fixture
def fit(tmp_path, monkeypatch):
    """Save a pair as blurred.png and sharp.png, and run the command, which writes fitted.yaml."""
    monkeypatch.chdir(tmp_path)

    def run(blurred, sharp, words="blurred.png sharp.png --shape table"):
        Image.fromarray(blurred).save("blurred.png")
        Image.fromarray(sharp).save("sharp.png")
        return CliRunner().invoke(main, f"fit sensor {words} -o fitted.yaml")

    return run


def fitted_psf(side=41):
    table = np.array(upscale.load_config(sensor="fitted.yaml").sensor.weights)[::-1, ::-1]
    return np.pad(table, [((side - length) // 2,) * 2 for length in table.shape])


@pytest.mark.parametrize(
    "words",
    [
        "blurred.png sharp.png --shape table",
        "sharp.png blurred.png --shape table",
        "sharp.png blurred.png",
    ],
)
def test_the_table_serves_another_picture_as_the_true_psf_does(fit, tmp_path, words):
    assert fit(shoot(0.8 * SCENE + 20), SCENE, words).exit_code == 0
    assert "Fitted to blurred.png" in (tmp_path / "fitted.yaml").read_text()
    other = samples.astronaut()[40:168, 150:278]
    fitted, true = (
        score(upscale.resize(shoot(other), 1, sensor=each), other)
        for each in ("fitted.yaml", upscale.Sensor.from_psf(SHAKE, noise=1))
    )
    assert fitted > max(true - 0.3, score(shoot(other), other) + 6)


def test_a_shift_of_the_pair_stays_in_the_table(fit):
    moved = shoot(samples.camera())[64:264, 143:343]
    assert fit(moved, SCENE).exit_code == 0
    assert np.abs(fitted_psf() - np.roll(np.pad(SHAKE, 16), (-4, 7), (0, 1))).sum() < 0.1


def test_noise_does_not_make_the_blurred_picture_pass_for_the_sharp_one(fit):
    psf = np.outer([1, 2, 1], [1, 2, 1]) / 16
    deep = SCENE.astype(np.uint16) * 16
    assert fit(shoot(SCENE // 2 + 60, psf, 4), deep, "sharp.png blurred.png").exit_code == 0
    assert np.abs(fitted_psf() - np.pad(psf, 19)).sum() < 0.15


@pytest.mark.parametrize(
    ("sharp", "flags", "cause"),
    [
        *(
            (SCENE, f"--shape {shape}", "only --shape table takes two of one size")
            for shape in ("box", "point", "gaussian", "bicubic", "lanczos")
        ),
        (SCENE[:-3], "--shape table", "200x200 and 200x197"),
        (samples.grass()[:200, :200], "", "do not match"),
    ],
)
def test_a_pair_that_allows_no_such_fit_is_refused(fit, tmp_path, sharp, flags, cause):
    result = fit(shoot(SCENE), sharp, f"blurred.png sharp.png {flags}")
    assert result.exit_code == 1 and cause in result.stderr
    assert not (tmp_path / "fitted.yaml").exists()
