import numpy as np
import pytest
from scipy import optimize

from upscale.core.errors import UpscaleError
from upscale.linear.catalogue import kernel_names, load_kernel
from upscale.linear.error_kernel import error_kernel
from upscale.linear.resample import prefilter
from upscale.linear.warp import warp

OMEGA = np.linspace(0, 3 * np.pi, 40)


@pytest.mark.parametrize("shift", [0, 0.1, 0.3])
def test_shifted_linear_follows_blus_equation_16(shift):
    divisor = 1 - shift + shift * np.exp(-1j * OMEGA)
    through = np.sinc(OMEGA / (2 * np.pi)) ** 2 * (np.exp(-1j * shift * OMEGA) / divisor).real
    expected = 1 + (2 + np.cos(OMEGA)) / (3 * np.abs(divisor) ** 2) - 2 * through
    result = error_kernel(load_kernel("shifted-linear", shift), OMEGA)
    np.testing.assert_allclose(result, expected, atol=1e-12)


def test_the_default_shift_is_the_minimum_and_gains_near_8_db():
    def error(shift):
        return error_kernel(load_kernel("shifted-linear", shift), 1e-3)

    best = optimize.minimize_scalar(lambda shift: np.log(error(shift)), bounds=(0, 0.49))
    assert error(None) == pytest.approx(error(best.x), rel=1e-6, abs=0)
    assert 10 * np.log10(error(0) / error(None)) == pytest.approx(10 * np.log10(6), abs=0.01)


@pytest.mark.parametrize("name", [n for n in kernel_names() if load_kernel(n).sensor is None])
def test_it_predicts_the_error_on_a_wave(name):
    kernel, omega, step = load_kernel(name), 1.9, 0.0301
    wave = np.cos(omega * np.arange(1000, dtype=np.float32))[None]
    result = warp(prefilter(wave, kernel), kernel, [[0, 0, 0], [0, step, 200]], (1, 20000))
    error = result - np.cos(omega * (200 + step * np.arange(20000)))
    assert 2 * np.mean(error**2) == pytest.approx(error_kernel(name, omega), rel=0.02)


def test_a_fitted_kernel_is_judged_behind_its_sensor():
    assert error_kernel("madani", 2.0) < 0.005


def test_the_result_has_the_shape_of_the_frequencies():
    for shape in (), (0,), (2, 3):
        assert error_kernel("madani", np.ones(shape)).shape == shape
    with pytest.raises(UpscaleError, match="finite"):
        error_kernel("keys", [np.nan])
