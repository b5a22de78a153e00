"""Every named kernel, against its declared order and against independent implementations."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage, signal

import upscale
from upscale.core.errors import ConfigError
from upscale.linear.catalogue import kernel_names, load_kernel

NOISE = np.random.default_rng(0).random((23, 31)).astype(np.float32)
PHASES = np.array([0, 0.5, 0.2, 1 / 3, 0.77, 0.21132486540518713])
POSITIONS = np.concatenate([PHASES, PHASES + 1e-13, PHASES - 1e-13])


def resized(image, scale, kernel, **initial):
    config = {"initial": {"kernel": kernel, "deblur": False, **initial}, "clip": False}
    return upscale.resize(image, scale, config=config)


def centres(length, factor):
    return (np.arange(int(length * factor + 0.5)) + 0.5) * length / int(length * factor + 0.5) - 0.5


def monomial_error(kernel, degree):
    """How far the scheme misses x ** degree, along each axis of its first term."""
    taps = np.fft.fftshift(np.fft.irfft(kernel.prefilter.response(np.linspace(0, np.pi, 513))))
    lags = np.flatnonzero(np.abs(taps) > 1e-15) - 512
    misses = []
    for generator in kernel.terms[0]:
        first, weights = generator.taps(POSITIONS)
        samples = first[:, None] + np.arange(weights.shape[1])
        coefficients = (samples[..., None] - lags).astype(float) ** degree @ taps[lags + 512]
        misses.append((weights * coefficients).sum(axis=1) - POSITIONS**degree)
    return np.abs(misses).max()


@pytest.mark.parametrize("name", kernel_names())
def test_polynomials_are_reproduced_below_the_declared_order_and_no_further(name):
    kernel = load_kernel(name)
    assert kernel.order >= 1
    assert max(monomial_error(kernel, degree) for degree in range(kernel.order)) < 1e-7
    assert monomial_error(kernel, kernel.order) > 1e-5


@pytest.mark.parametrize("name", kernel_names())
def test_a_rounding_error_does_not_move_a_position_off_a_knot(name):
    generator = load_kernel(name).terms[0][0]
    first, weights = generator.taps(generator.start + 7 + np.array([0, -1e-13, 1e-13]))
    assert len(set(first)) == 1
    np.testing.assert_array_equal(weights[1:], weights[[0, 0]])


@pytest.mark.parametrize("factor", [1.5, 3])
@pytest.mark.parametrize("name", sorted(set(kernel_names()) - {"nearest", "shifted-linear"}))
def test_even_kernels_commute_with_a_flip_at_factors_that_land_on_knots(name, factor):
    image = NOISE[:20, :24]
    flipped = resized(image[::-1, ::-1], factor, name)[::-1, ::-1]
    np.testing.assert_allclose(flipped, resized(image, factor, name), atol=3e-4)


@pytest.mark.parametrize("factor", [1, 1.1, 1.5, 2, 5**0.5, 3, 8])
@pytest.mark.parametrize("sensor", ["bicubic", "box"])
def test_the_madani_preset_keeps_a_flat_field_flat(factor, sensor):
    config = {"extends": "madani", "clip": False}
    result = upscale.resize(np.full((19, 22), 0.7), factor, config=config, sensor=sensor)
    np.testing.assert_allclose(result, 0.7, atol=1e-5, rtol=0)


@pytest.mark.parametrize("factor", [2, 2.37])
@pytest.mark.parametrize("degree", range(1, 6))
def test_cardinal_splines_agree_with_scipy_up_to_the_borders(degree, factor):
    grid = np.meshgrid(*(centres(side, factor) for side in NOISE.shape), indexing="ij")
    expected = ndimage.map_coordinates(NOISE, grid, order=degree, mode="reflect")
    result = resized(NOISE, factor, "bilinear" if degree == 1 else f"bspline{degree}")
    np.testing.assert_allclose(result, expected, atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("name", "method"), [("nearest", "NEAREST"), ("keys", "BICUBIC"), ("lanczos", "LANCZOS")]
)
def test_baselines_agree_with_pillow_away_from_the_borders(name, method):
    expected = np.asarray(Image.fromarray(NOISE).resize((93, 69), Image.Resampling[method]))
    inner = np.s_[9:-9, 9:-9]
    np.testing.assert_allclose(resized(NOISE, 3, name)[inner], expected[inner], atol=2e-6)


def test_nearest_makes_no_new_values_on_a_tie():
    labels = (NOISE[:20, :20] * 5).astype(np.uint8) * 50
    assert np.isin(resized(labels, 1.5, "nearest"), labels).all()


@pytest.mark.parametrize("name", ["omoms3", "shifted-linear", "madani-sinc"])
def test_interpolators_pass_through_the_samples_up_to_the_borders(name):
    np.testing.assert_allclose(resized(NOISE, 3, name)[1::3, 1::3], NOISE, atol=2e-4)


def test_omoms_has_its_published_samples():
    np.testing.assert_allclose(load_kernel("omoms3").prefilter.denominator, [13 / 21, 4 / 21])


@pytest.mark.parametrize(
    ("name", "numerator", "denominator"),
    [
        ("condat0", [1], [13 / 12, -1 / 24]),
        ("condat1", [1], [5 / 6, 1 / 12]),
        ("condat2", [1], [233 / 320, 67 / 480, -7 / 1920]),
        ("condat3", [1], [79 / 120, 31 / 180, -1 / 720]),
        ("condat1-fir", [7 / 6, -1 / 12], [1]),
    ],
)
def test_the_design_rule_gives_condats_table(name, numerator, denominator):
    prefilter = load_kernel(name).prefilter
    np.testing.assert_allclose(prefilter.numerator, numerator, atol=1e-12)
    np.testing.assert_allclose(prefilter.denominator, denominator, atol=1e-12)


@pytest.mark.parametrize("shift", [None, 0, 0.1, 0.4])
def test_shifted_linear_is_the_papers_causal_recursion(shift):
    tau = (1 - 3**-0.5) / 2 if shift is None else shift
    row = np.pad(NOISE[0], 60, "symmetric")
    coefficients = signal.lfilter([1], [1 - tau, tau], row)
    expected = np.interp(centres(31, 4), np.arange(len(row)) - 60 + tau, coefficients)
    result = resized(np.tile(NOISE[0], (3, 1)), 4, "shifted-linear", shift=shift)
    np.testing.assert_allclose(result[5], expected, atol=1e-4)


def test_names_take_any_case_and_give_one_object():
    assert load_kernel(" Condat3") is load_kernel("condat3")


@pytest.mark.parametrize(
    ("name", "shift", "message"),
    [
        ("lancsoz", None, "did you mean lanczos.*bspline3"),
        ("", None, "unknown kernel"),
        ("missing.npz", None, "no such"),
        ("keys", 0.2, "only shifted-linear"),
        ("shifted-linear", 0.5, "below 0.5"),
        ("shifted-linear", float("nan"), "below 0.5"),
    ],
)
def test_a_wrong_choice_names_its_cause(name, shift, message):
    with pytest.raises(ConfigError, match=message):
        load_kernel(name, shift)
