import re

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from scipy import ndimage

import upscale
from upscale.cli import main
from upscale.linear.catalogue import load_kernel


def fit(*arguments):
    return CliRunner().invoke(main, ["fit", "kernel", *arguments])


def scene(seed):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(96, 80)), 1.3)
    return np.clip(128 + 150 * noise, 0, 255).astype(np.uint8)


@pytest.fixture(autouse=True)
def photos(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "photos").mkdir()
    for seed in range(6):
        Image.fromarray(scene(seed)).save(f"photos/{seed}.png")
    return tmp_path / "photos"


def test_a_fitted_file_beats_cubic_spline_at_another_factor_and_starts_aqua(photos):
    (photos / "broken.png").write_bytes(b"not an image")
    result = fit("photos", "--sensor", "box", "-o", "new/k.npz")
    assert result.exit_code == 0
    assert "broken.png" in result.stderr
    assert float(re.search(r"cubic spline: (\S+) dB.*2 of 6 images", result.stdout)[1]) > 1
    truth = scene(9)[:95]
    small = np.asarray(Image.fromarray(truth).resize((32, 38), Image.Resampling.BOX))

    def error(**config):
        return np.std(upscale.resize(small, 2.5, config=config, sensor="box") - truth.astype(float))

    spline = error(initial={"kernel": "bspline3", "deblur": False})
    assert error(initial={"kernel": "new/k.npz"}) < spline
    assert error(initial={"kernel": "new/k.npz"}, local={"passes": 1}) < 1.2 * spline


def test_one_image_is_split():
    assert "half the image" in fit("photos/0.png").stdout


def test_the_papers_sinc_fit():
    result = fit("--filter", "sinc", "--support", "4", "--samples", ".235,.484,.235", "--no-flat")
    assert "20.38 dB" in result.stdout
    assert load_kernel("kernel.npz").radius == 2


def test_a_filter_from_a_text_file():
    np.savetxt("hat.csv", [1 - np.abs(np.linspace(-1, 1, 129))], delimiter=",")
    assert fit("--filter", "hat.csv", "--cells", "64", "--samples", "1").exit_code == 0
    weights = load_kernel("kernel.npz").terms[0][0].taps([0.25])[1]
    np.testing.assert_allclose(weights, [[0, 0, 0.75, 0.25, 0, 0]], atol=1e-3)


def test_the_optimisers_file_records_its_sensor():
    assert "kernel.npz --sensor Gaussian" in fit("--degree", "2", "--sensor", "Gaussian").stderr
    assert load_kernel("kernel.npz").sensor.shape == "gaussian"


def test_an_existing_file_is_kept_unless_told(tmp_path):
    (tmp_path / "kernel.npz").write_text("mine")
    assert fit("--filter", "sinc").exit_code == 2
    assert (tmp_path / "kernel.npz").read_text() == "mine"
    assert fit("--filter", "sinc", "--overwrite").exit_code == 0


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("", 2, "exactly one"),
        ("photos --degree 2", 2, "exactly one"),
        ("--degree 2 --support 4", 2, "--support does not go with --degree"),
        ("photos --samples 1,2,1", 2, "unit circle"),
        ("photos --samples 1,x", 2, "list of numbers"),
        ("photos --sensor boxx", 2, "box"),
        ("photos -o kernel.txt", 2, ".npz"),
        ("--filter photos/0.png", 2, "--cells"),
        ("--filter photos/0.png --cells 4", 2, "rows of numbers"),
        ("--filter empty/blank.txt --cells 4", 2, "finite numbers"),
        ("--filter sync", 2, "no such file"),
        ("empty", 1, "no readable image"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(tmp_path, arguments, code, message):
    (tmp_path / "empty").mkdir()
    (tmp_path / "empty" / "blank.txt").touch()
    result = fit(*arguments.split())
    assert (result.exit_code, result.stderr.count("\n")) == (code, 1)
    assert message in result.stderr
    assert not list(tmp_path.glob("kernel.*"))
