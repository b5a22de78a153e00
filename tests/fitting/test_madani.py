import numpy as np
import pytest
from scipy import ndimage

from upscale.core.errors import ConfigError
from upscale.core.grid import Axis
from upscale.core.sensor import Sensor
from upscale.fitting.madani import fit_to_filter, fit_to_images, fit_to_table, snr_against_sinc
from upscale.fitting.toeplitz import KernelDesign
from upscale.linear.catalogue import load_kernel
from upscale.linear.resample import measurement, resampler

PAPER = KernelDesign(4, (0.235, 0.484, 0.235), flat=False)


def enlarged(image, kernel, factor):
    down, across = (Axis(side, side * factor, factor) for side in image.shape)
    return resampler(kernel, None, (down, across))(image.astype(np.float32))


def cardinal(kernel, reach):
    """The distances, and the kernel's response to an impulse at them, 5 to a pixel."""
    impulse = np.pad([[1.0]], reach)
    return np.arange(-5 * reach - 2, 5 * reach + 3) / 5, enlarged(impulse, kernel, 5)


def scene(seed, side=240):
    """Noise with the falling spectrum of a photograph."""
    white = np.random.default_rng(seed).normal(size=(side, side))
    layers = sum(ndimage.gaussian_filter(white, sigma) * sigma for sigma in (0.7, 1.5, 3, 6))
    return (128 + 40 * layers).astype(np.float32)


def test_the_sinc_fit_has_the_papers_snr():
    kernel = fit_to_filter(np.sinc, PAPER)
    assert snr_against_sinc(kernel) == pytest.approx(20.39, abs=0.02)
    assert snr_against_sinc("bspline3") == pytest.approx(13.15, abs=0.01)
    assert kernel.order == 0
    assert np.ptp(enlarged(np.ones((8, 8)), kernel, 4)) > 0.05


def test_the_shipped_sinc_kernel_is_near_sinc_in_space():
    distances, response = cardinal(load_kernel("madani-sinc"), 100)
    error = response[len(distances) // 2] - np.sinc(distances)
    beyond = 1 / (np.pi**2 * 100.5)
    assert -10 * np.log10(np.sum(error**2) / 5 + beyond) > 20.3


def test_a_target_that_the_design_can_reach_is_found():
    """The cardinal cubic spline, with the B-spline's samples, must give the B-spline."""
    impulse = np.pad([1.0], 80)

    def spline(x):
        return ndimage.map_coordinates(impulse, [x + 80], order=3, mode="mirror")

    kernel = fit_to_filter(spline, KernelDesign(4, (1, 4, 1), flat=False))
    expected = load_kernel("bspline3").terms[0][0].at_phases([0, 0.3, 0.9])
    np.testing.assert_allclose(kernel.terms[0][0].at_phases([0, 0.3, 0.9]), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("support", "samples"),
    [(2, (1,)), (3, (3, 1)), (3, (1, 6, 1)), (5, (-1, 1, 7, 2)), (6, (1, 5, 2))],
)
def test_any_support_and_lopsided_samples_solve_the_least_squares_problem(support, samples):
    design = KernelDesign(support, samples, flat=False)
    distances, response = cardinal(fit_to_filter(np.sinc, design), 40)
    row = response[len(distances) // 2]
    np.testing.assert_allclose(row[2::5], np.pad([1.0], 40), atol=5e-3)
    # At a phase of 0.2, by a dense solve over the translates of the samples' inverse.
    middle = np.pad(samples, (40 - (len(samples) - 1) // 2, 40 - len(samples) // 2))
    inverse = np.fft.fftshift(np.fft.ifft(1 / np.fft.fft(np.fft.ifftshift(middle))).real)
    taps = [k for k in range(-9, 9) if design.start < k + 0.2 < design.start + support]
    translates = np.column_stack([np.roll(inverse, k) for k in taps])
    expected = translates @ np.linalg.lstsq(translates, np.sinc(distances[3::5]))[0]
    np.testing.assert_allclose(row[3::5], expected, atol=0.01)


def test_a_table_that_is_not_separable_is_followed():
    def slanted(rows, columns):
        return np.exp(-(rows**2 + columns**2 - rows * columns)) * 0.75**0.5 / np.pi

    axis = np.arange(-40, 41) / 8
    table = 7 * slanted(axis[:, None], axis)
    misses = {}
    for terms in 1, 8:
        distances, response = cardinal(
            fit_to_table(table, 8, KernelDesign(8, (1, 6, 1), terms, False)), 9
        )
        misses[terms] = np.abs(response - slanted(distances[:, None], distances)).max()
    assert misses[8] < 0.001 < 0.01 < misses[1]


@pytest.mark.parametrize(
    "sensor",
    [
        Sensor(shape="box"),
        Sensor(shape="gaussian", noise=6),
        Sensor(weights=np.eye(3).tolist(), cells=2),
    ],
    ids=["box", "noisy", "diagonal"],
)
def test_a_fit_to_images_does_as_well_as_regression_on_the_pixels(sensor):
    truth, grid = scene(1), (Axis(120, 240, 2),) * 2
    recorded = measurement(sensor, grid)(truth)
    recorded += np.random.default_rng(2).normal(0, sensor.noise or 0.29, recorded.shape)
    kernel = fit_to_images([scene(0), scene(3)], sensor, KernelDesign(support=8), [2])
    error = (enlarged(recorded, kernel, 2) - truth)[8:-8:2, 8:-8:2]
    windows = np.lib.stride_tricks.sliding_window_view(recorded, (9, 9)).reshape(-1, 81)
    _, (residual,), *_ = np.linalg.lstsq(windows.astype(float), truth[8:-8:2, 8:-8:2].ravel())
    assert np.sum(error**2) < 1.06 * residual


@pytest.mark.parametrize("terms", [1, 2, 5])
def test_dropping_terms_brings_no_ripple_and_no_steps(terms):
    sensor = Sensor(weights=np.eye(3).tolist())
    kernel = fit_to_images([scene(0, 64)], sensor, KernelDesign(terms=terms))
    assert min(terms, 2) <= len(kernel.terms) <= terms
    np.testing.assert_allclose(enlarged(np.ones((6, 6)), kernel, 7), 1, atol=1e-5)
    for generator in sum(kernel.terms, ()):
        begins, ends = generator.at_phases([0, 1]).T
        np.testing.assert_allclose(np.append(begins, 0), np.append(0, ends), atol=1e-6)


def test_a_separable_sensor_costs_one_term():
    assert len(fit_to_images([scene(0)], Sensor(shape="bicubic"), KernelDesign()).terms) == 1


def test_flat_images_give_a_usable_kernel():
    kernel = fit_to_images([np.full((40, 40), 200.0)], Sensor(), KernelDesign())
    np.testing.assert_allclose(enlarged(np.ones((4, 4)), kernel, 3), 1, atol=1e-5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"samples": (1, 2, 1)}, "unit circle at 0.50"),
        ({"samples": (1, 1, 1)}, "unit circle at 0.33"),
        ({"samples": (1, -1)}, "unit circle at 0.00"),
        ({"samples": (1, 4, 6, 4, 1)}, "unit circle"),
        ({"samples": (0, 0)}, "not all zero"),
        ({"samples": (1, np.nan)}, "finite"),
        ({"samples": ()}, "1 to 6 samples"),
        ({"support": 2}, "1 to 2 samples"),
        ({"support": 999}, "2 to 16"),
        ({"terms": 0}, "1 to 16"),
    ],
)
def test_an_impossible_design_is_refused_with_the_reason(settings, message):
    with pytest.raises(ConfigError, match=message):
        KernelDesign(**settings)
