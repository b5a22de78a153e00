"""Prefilters that undo a sensor's blur (its PSF), by Wiener deconvolution.

Condat's rule (his equation 12) asks for the prefilter that, after the sampling, acts as the dual
of the kernel. For point samples that is the kernel's own prefilter. A sensor that averages puts
its response in between, so the prefilter gains a second factor that undoes it: the equaliser.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from upscale.core.arrays import Floats
from upscale.core.footprint import footprint, response
from upscale.core.sensor import Sensor
from upscale.linear.catalogue import load_kernel
from upscale.linear.kernel import Kernel

Spectrum = NDArray[np.complex128]
Responses = tuple[tuple[Floats, ...], tuple[Floats, ...]]
"""The terms of a 2D filter: their odd-length impulse responses down, and then those across."""

# The mean squared difference of neighbouring pixels in a photograph, in 8-bit levels. With a
# spectrum that falls as 1 / omega**2, it says how far a given noise lets us sharpen.
_ROUGHNESS = 250.0
_ROUNDING_VARIANCE = 1 / 12

# How much of an impulse response may be cut off. The equaliser is an estimate in the first place,
# and a rough one will do where classes correct the result.
_EXACT, EQUALISED, ROUGH = 1e-5, 2e-3, 0.02


@lru_cache(maxsize=256)
def design(
    kernel: Kernel,
    sensor: Sensor | None,
    factors: tuple[float, float],
    tolerance: float = EQUALISED,
) -> Responses:
    """The prefilter with which `kernel` enlarges by `factors` (down, across) and undoes `sensor`.

    A recursive filter comes back as its impulse response, cut where it has died away. That gives
    the same numbers, vectorises, and tells tiles how wide their margins must be.
    """
    if sensor is None or sensor == kernel.sensor:
        taps = _cut(np.fft.ifft(kernel.prefilter.response(_frequencies(2048))).real, _EXACT)
        return (taps,), (taps,)
    omega = _frequencies(128)
    prefilter = kernel.prefilter.response(omega)
    recorded: list[Spectrum] = []
    bases: list[Floats | Spectrum] = []
    for axis, factor in enumerate(factors):
        recorded.append(_sensor_spectra(sensor, axis, factor, omega))
        bases.append(prefilter)
        if kernel.sensor:  # What a fitted kernel undoes by itself is not to be undone twice.
            undone = _sensor_spectra(kernel.sensor, axis, factor, omega).sum(axis=0)
            bases[-1] = prefilter / _wiener(undone, _noise_to_signal(kernel.sensor, omega))
    if len(recorded[0]) > 1:
        spectra = np.einsum("tpi,tpj->pij", *recorded)
        noise = _noise_to_signal(sensor, omega[:, None], omega)
        return _separate(np.outer(*bases) * _wiener(spectra, noise), tolerance)
    # Each axis's filter meets the noise as the other one has amplified it.
    noise, gains = _noise_to_signal(sensor, omega), np.ones(2)
    for _ in range(8):
        filters = [_wiener(recorded[k][0], noise * gains[1 - k]) for k in (0, 1)]
        gains = np.sqrt(gains * np.mean(np.abs(filters) ** 2, axis=1).clip(1))
    down, across = (
        _cut(np.fft.ifft(base * equaliser).real, tolerance)
        for base, equaliser in zip(bases, filters, strict=True)
    )
    return (down,), (across,)


@lru_cache(maxsize=4096)
def conversion(sensor: Sensor, wanted: Sensor) -> Responses:
    """The filter that converts pixels recorded by `sensor` to those of the `wanted` sensor.

    It is like the correction filter of Abu Hussein, Tirer and Giryes (2020). Frequencies that are
    lost in the sensor's noise are left as they are.
    """
    omega = _frequencies(24)
    gain, noise = response(sensor, omega), _noise_to_signal(sensor, omega[:, None], omega)
    spectrum = (response(wanted, omega) * gain.conj() + noise) / (np.abs(gain) ** 2 + noise)
    return _separate(_faded(spectrum, tolerance=0.05), tolerance=0.01, tails=1e-6)


def _noise_to_signal(sensor: Sensor, *omegas: Floats) -> Floats:
    """The noise-to-signal power ratio at each frequency. Exact point samples have no noise."""
    roughness = np.sum(np.broadcast_arrays(*(2 - 2 * np.cos(omega) for omega in omegas)), axis=0)
    rounding = 0 if sensor == Sensor(shape="point") else _ROUNDING_VARIANCE
    # Noise shows most in calm areas, whose spectrum falls faster than that of a whole photo.
    return (rounding + roughness / 3 * (sensor.noise or 0) ** 2) * roughness / _ROUGHNESS


def _frequencies(count: int) -> Floats:
    return 2 * np.pi * np.fft.fftfreq(count)


def _sensor_spectra(sensor: Sensor, axis: int, factor: float, omega: Floats) -> Spectrum:
    """What the sensor records of each frequency, as (terms, phases, frequencies).

    The sensor acts on the output's pixels, so its response depends on the factor, and at a
    fractional one on where each input pixel falls among them.
    """
    if sensor.shape == "point" and not any(sensor.blur) and not sensor.sharpening:
        return np.ones((1, 1, len(omega)), complex)
    factor = max(factor, 1)
    # Scattered pixels, to meet every phase even at a factor that is nearly whole.
    pixels = np.arange(24) * 7919
    centres = (pixels + 0.5) * factor - 0.5
    spline = load_kernel("bspline3")
    spectra = []
    for first, weights in footprint(sensor, axis, centres, factor):
        positions = (first[:, None] + np.arange(weights.shape[1]) - centres[:, None]) / factor
        start, taps = spline.terms[0][0].taps(positions.ravel())
        lags = (start[:, None] + np.arange(taps.shape[1])) % len(omega)
        cells = np.repeat(np.arange(len(pixels)), weights.shape[1])[:, None] * len(omega) + lags
        on_samples = np.bincount(
            cells.ravel(), (taps * weights.reshape(-1, 1)).ravel(), len(pixels) * len(omega)
        )
        spectra.append(np.fft.fft(on_samples.reshape(len(pixels), -1)).conj())
    return np.array(spectra) * spline.prefilter.response(omega)


def _wiener(spectra: Spectrum, noise_to_signal: Floats) -> Spectrum:
    """The Wiener filter that best undoes the `spectra` of all sampling phases at once."""
    return spectra.mean(axis=0).conj() / ((np.abs(spectra) ** 2).mean(axis=0) + noise_to_signal)


def _radius(magnitudes: Floats, tolerance: float) -> int:
    """How far a response, in the FFT's order, reaches before the rest sums to under `tolerance`."""
    half = len(magnitudes) // 2
    by_distance = magnitudes[1:half] + magnitudes[:half:-1]
    return int(np.count_nonzero(np.cumsum(by_distance[::-1]) > tolerance))


def _cut(taps: Floats, tolerance: float) -> Floats:
    radius = _radius(np.abs(taps), tolerance)
    cropped = taps[np.arange(-radius, radius + 1)]
    return cropped * (taps.sum() / cropped.sum())


def _faded(spectrum: Spectrum, tolerance: float) -> Spectrum:
    """A 2D filter's spectrum with its tails faded out, so that similar filters stay similar."""
    taps = np.fft.ifft2(spectrum).real
    lags = np.abs(np.fft.fftfreq(len(taps), 1 / len(taps))).astype(int)
    beyond = (np.bincount(lags, np.abs(taps).sum(axis))[::-1].cumsum()[::-1] for axis in (1, 0))
    cropped = taps * np.outer(*((sums[lags] / tolerance - 0.5).clip(0, 1) for sums in beyond))
    return np.fft.fft2(cropped * (taps.sum() / cropped.sum()))


def _separate(spectrum: Spectrum, tolerance: float, tails: float | None = None) -> Responses:
    """A 2D filter as a few separable terms, with its gain for constants kept exactly."""
    taps = np.fft.ifft2(spectrum).real
    radii = (_radius(np.abs(taps).sum(axis=other), tails or 5 * tolerance) for other in (1, 0))
    cropped = taps[np.ix_(*(np.arange(-radius, radius + 1) for radius in radii))]
    down, sizes, across = np.linalg.svd(cropped, full_matrices=False)
    large = sizes > tolerance * sizes[0]
    down, across = down.T[large] * sizes[large, None], across[large]
    down *= taps.sum() / (down.sum(axis=1) @ across.sum(axis=1))
    return tuple(down), tuple(across)
