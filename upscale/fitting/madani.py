"""Madani's kernels, fitted to a filter (section III-A) or to images (theorem 1)."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, interpolate, linalg

from upscale.core.arrays import Floats, Pixels
from upscale.core.errors import ConfigError, UpscaleError
from upscale.core.sensor import Sensor, centred
from upscale.fitting.toeplitz import KernelDesign, separable_terms, solve, squared_error
from upscale.linear.error_kernel import Complexes, error_kernel, quadrature, sensor_response
from upscale.linear.kernel import Kernel

Filter = Callable[[Floats], Floats]
"""An impulse response, as a function of the distance in pixels."""

# How many phases are solved for. Polynomials through them give every other phase.
_FILTER_PHASES, _IMAGE_PHASES = 9, 5
_PREFILTER_TAPS = 4096
_ROUNDING_VARIANCE = 1 / 12
_SPARED_ERROR = 0.0025  # 0.01 dB


def fit_to_filter(target: Filter, design: KernelDesign) -> Kernel:
    """The separable kernel whose cardinal function is nearest to `target`, such as `np.sinc`."""
    values = solve(_prefiltered_noise(design), _filter_correlation(target, design), design.flat)
    return design.kernel([(values, values)])


def snr_against_sinc(kernel: Kernel | str) -> float:
    """The energy of sinc over that of the cardinal function's difference from it, in dB."""
    omega, shares = quadrature(0, np.pi, 400)
    return float(-10 * np.log10(error_kernel(kernel, omega) @ shares / np.pi))


def fit_to_table(table: ArrayLike, cells: float, design: KernelDesign) -> Kernel:
    """Fit a kernel to an impulse response that is tabulated about its centre, `cells` to a pixel.

    One row is a 1D filter for both axes. More rows are a 2D one, which need not be separable.
    The table is scaled to unit area.
    """
    table = np.squeeze(np.asarray(table, dtype=np.float64))
    if table.ndim not in (1, 2) or min(table.shape) < 3 or not np.isfinite(table).all():
        raise ConfigError("the filter must be a row or a table of finite numbers, 3 or more a side")
    if not table.sum() > 0.01 * np.abs(table).sum():
        raise ConfigError("the filter's values must have a clearly positive sum")
    table = table * cells**table.ndim / table.sum()
    if table.ndim == 1:
        return fit_to_filter(_tabulated(table, cells), design)
    downs, sizes, acrosses = linalg.svd(table, full_matrices=False)
    correlation = np.zeros(design.points(_FILTER_PHASES).shape * 2)
    for index in np.flatnonzero(sizes > 1e-6 * sizes[0]):
        down = _filter_correlation(_tabulated(downs[:, index], cells), design)
        across = _filter_correlation(_tabulated(acrosses[index], cells), design)
        correlation += sizes[index] * np.multiply.outer(down, across)
    autocorrelation = _prefiltered_noise(design)
    values = solve(np.outer(autocorrelation, autocorrelation), correlation, design.flat)
    return design.kernel(separable_terms(values, design.terms, design.flat))


def _tabulated(row: Floats, cells: float) -> Filter:
    distances = (np.arange(len(row)) - (len(row) - 1) / 2) / cells
    spline = interpolate.CubicSpline(distances, row, extrapolate=False)
    return lambda distance: np.nan_to_num(spline(distance))


def _prefiltered_noise(design: KernelDesign) -> Floats:
    """The autocorrelation of the prefilter's response to an impulse, or to unit white noise."""
    response = design.prefilter(2 * np.pi * fft.rfftfreq(_PREFILTER_TAPS))
    return np.asarray(fft.irfft(np.abs(response) ** 2)[design.lags])


def _filter_correlation(target: Filter, design: KernelDesign) -> Floats:
    """The correlation of the target with the prefilter: the right side of the paper's (17)."""
    taps = fft.fftshift(fft.irfft(design.prefilter(2 * np.pi * fft.rfftfreq(_PREFILTER_TAPS))))
    used = np.flatnonzero(np.abs(taps) > 1e-13)
    distances = design.points(_FILTER_PHASES)[..., None] + (used - _PREFILTER_TAPS // 2)
    return target(distances) @ taps[used]


def fit_to_images(
    planes: Iterable[Pixels],
    sensor: Sensor,
    design: KernelDesign,
    factors: Sequence[int] = (2, 3, 4),
) -> Kernel:
    """The kernel that best rebuilds grey images (0 to 255) from what `sensor` records of them.

    One kernel is fitted to the reductions by all `factors`. It undoes the sensor's blur, so it
    need not pass through its integer samples.
    """
    sensor = centred(sensor)
    autocorrelation = np.zeros(design.lags.shape * 2)
    correlation = np.zeros(design.points(_IMAGE_PHASES).shape * 2)
    white = np.outer(_prefiltered_noise(design), _prefiltered_noise(design))
    variance = (sensor.noise or 0) ** 2 + _ROUNDING_VARIANCE
    energy = 0.0
    for plane in planes:
        # The cosine transform sees mirrored borders, and gives the same for a flipped image.
        power = fft.dctn(np.asarray(plane, dtype=np.float64), norm="ortho") ** 2 / plane.size
        for factor in factors:
            # PSNR is averaged in decibels, so a smooth image counts as much as a busy one.
            low_band = power[: -(-power.shape[0] // factor), : -(-power.shape[1] // factor)]
            weight = 1 / (power.sum() - low_band.sum() + variance + 1)
            with_itself, with_image = _image_correlations(power, factor, sensor, design)
            autocorrelation += weight * (with_itself + variance * white)
            correlation += weight * with_image
            energy += weight * power.sum()
    if not autocorrelation.any():
        raise UpscaleError("there is no image to fit the kernel to")
    values = solve(autocorrelation, correlation, design.flat)
    terms = separable_terms(values, design.terms, design.flat)
    sums = np.cumsum([np.multiply.outer(*term) for term in terms], axis=0)
    errors = np.array([energy + squared_error(each, autocorrelation, correlation) for each in sums])
    # Each term costs a pass over the image, so the fewest that do nearly as well are kept.
    count = 1 + np.argmax(errors <= errors.min() + _SPARED_ERROR * abs(errors.min()))
    return design.kernel(terms[:count], sensor)


def _image_correlations(
    power: Floats, factor: int, sensor: Sensor, design: KernelDesign
) -> tuple[Floats, Floats]:
    """The correlations (18) and (19) from a power spectrum, averaged over the grid's placements."""
    points = design.points(_IMAGE_PHASES)
    omegas = [np.pi * factor * np.arange(side) / side for side in power.shape]
    down, across = (
        sensor_response(sensor, axis, omega, factor) * design.prefilter(omega)
        for axis, omega in enumerate(omegas)
    )

    def transform(rows: Complexes, columns: Complexes, at: NDArray[np.number]) -> Floats:
        """The inverse transform, at `at` x `at`, of the power times separable gains."""
        left, right = (
            (gain[:, None] * np.exp(1j * np.outer(omega, at))).real
            for gain, omega in zip((rows, columns), omegas, strict=True)
        )
        return np.asarray(left.T @ power @ right)

    terms = list(zip(down, across, strict=True))
    correlation = sum(transform(d.conj(), a.conj(), points.ravel()) for d, a in terms)
    autocorrelation = sum(
        transform(d * other_d.conj(), a * other_a.conj(), design.lags)
        for d, a in terms
        for other_d, other_a in terms
    )
    return np.asarray(autocorrelation), np.reshape(correlation, points.shape * 2)
