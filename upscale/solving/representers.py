"""Optimal recovery from one frame, with any footprint (Muresan and Parks, equations 15 to 19).

The recovered picture is a guess plus a weighted sum of the functionals' representers. All of those
are shifts of one, so their Gram matrix is a convolution, and is applied by FFT. The picture reaches
as far beyond the frame as the footprint does. Nothing is assumed of it there, so borders do not
ring.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import count

import numpy as np
from numpy.typing import NDArray

from upscale.core.arrays import Plane, Singles
from upscale.core.footprint import half_pixel_psf
from upscale.core.grid import Window
from upscale.core.sensor import Sensor
from upscale.solving.solver import conjugate_gradients

Spectra = NDArray[np.complex64]

_FLAT_BELOW = 0.35
"""The frequency, in radians a fine pixel, below which a photo's 1 / omega**2 spectrum is flat."""


@dataclass(frozen=True)
class Representers:
    """The functionals and representers of a frame's pixels, as spectra on a periodic canvas."""

    frame: Window
    """Where the frame lies on the canvas, in its own pixels."""
    shape: tuple[int, int]
    """The canvas's height and width, in the frame's pixels. It has 2x2 fine pixels for each."""
    functional: Spectra
    """The PSF's conjugate spectra: one for each of the four fine pixels under a coarse one."""
    representer: Spectra
    gram: Singles

    @property
    def inside(self) -> Window:
        """The fine pixels under the frame."""
        rows, columns = (slice(2 * side.start, 2 * side.stop) for side in self.frame)
        return rows, columns

    def extrapolate(self, observed: Plane) -> Plane:
        """The frame, mirrored to fill the canvas."""
        sides = zip(self.frame, self.shape, strict=True)
        return np.pad(
            observed, [(side.start, length - side.stop) for side, length in sides], "symmetric"
        )

    def measure(self, fine: Plane) -> Plane:
        return self._to_frame(np.sum(self.functional * _polyphase_spectra(fine), axis=0))

    def combine(self, weights: Plane) -> Plane:
        """The sum of the representers, each with the weight of its pixel."""
        phases = np.fft.irfft2(self.representer * self._spectrum(weights), self.shape)
        fine = np.empty((2 * self.shape[0], 2 * self.shape[1]), np.float32)
        for number, phase in enumerate(phases):
            fine[number // 2 :: 2, number % 2 :: 2] = phase
        return fine

    def convolve(self, plane: Plane, gains: Singles) -> Plane:
        return self._to_frame(self._spectrum(plane) * gains)

    def _spectrum(self, plane: Plane) -> Spectra:
        canvas = np.zeros(self.shape, np.float32)
        canvas[self.frame] = plane
        return np.asarray(np.fft.rfft2(canvas))

    def _to_frame(self, spectrum: Spectra) -> Plane:
        return np.ascontiguousarray(np.fft.irfft2(spectrum, self.shape)[self.frame], np.float32)


@dataclass(frozen=True)
class FrameDataTerm:
    """The data term of one plane of one frame, for `half_quadratic_splitting`."""

    representers: Representers
    observed: Plane
    noise: float

    def proximal_step(self, guess: Plane, variance: float, steps: int) -> Plane:
        basis, ridge = self.representers, self.noise**2 / variance
        inverse = np.reciprocal(basis.gram + np.float32(ridge))
        weights, misfit = np.zeros_like(self.observed), self.observed - basis.measure(guess)
        conjugate_gradients(
            lambda plane: basis.convolve(plane, basis.gram),
            ridge,
            lambda plane: basis.convolve(plane, inverse),
            weights,
            misfit,
            steps,
        )
        return guess + basis.combine(weights)


@lru_cache(maxsize=8)
def representers(sensor: Sensor, shape: tuple[int, ...], is_smooth: bool) -> Representers:
    """The representers for a frame of `shape`, if the errors of a guess are white noise.

    With `is_smooth` they have a photo's spectrum, and a variance is that between neighbours.
    """
    table = half_pixel_psf(sensor)
    reaches = [side // 4 + 1 for side in table.shape]
    height, width = (
        _fast_fft_length(side + 2 * reach) for side, reach in zip(shape, reaches, strict=True)
    )
    functional = np.zeros((2 * height, 2 * width), np.float32)
    functional[: len(table), : table.shape[1]] = table
    functional = representer = np.roll(functional, [1 - side // 2 for side in table.shape], (0, 1))
    if is_smooth:
        down, across = np.fft.fftfreq(2 * height)[:, None], np.fft.rfftfreq(2 * width)
        roughness = 4 - 2 * np.cos(2 * np.pi * down) - 2 * np.cos(2 * np.pi * across)
        spectrum = np.fft.rfft2(functional) / (roughness + _FLAT_BELOW**2)
        representer = np.fft.irfft2(spectrum, functional.shape).astype(np.float32)
    measuring, summing = _polyphase_spectra(functional).conj(), _polyphase_spectra(representer)
    rows, columns = (slice(r, r + side) for side, r in zip(shape, reaches, strict=True))
    gram = np.maximum(np.sum(measuring * summing, axis=0).real, 0)
    return Representers((rows, columns), (height, width), measuring, summing, gram)


def _polyphase_spectra(fine: Plane) -> Spectra:
    return np.asarray(np.fft.rfft2([fine[y::2, x::2] for y in (0, 1) for x in (0, 1)]))


def _fast_fft_length(least: int) -> int:
    """The first length from `least` on that has no prime factor above 5."""
    return next(length for length in count(least) if 30**14 % length == 0)
