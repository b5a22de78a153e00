"""The forward operator of one frame: convolution with a PSF, which may vary across the frame.

The scene lies on a periodic canvas that reaches as far beyond the frame as the PSF does. Nothing is
assumed of it there, so borders do not ring.
"""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from upscale.core.arrays import Floats, Plane, Planes, Singles
from upscale.core.footprint import half_pixel_psf
from upscale.core.grid import Window
from upscale.core.psf import Psf
from upscale.core.sensor import Sensor
from upscale.linear import fourier
from upscale.linear.error_kernel import Complexes
from upscale.linear.fourier import Spectrum, fft, ifft

_MOST_ALIASING = 0.04
"""The share of the recorded detail that a PSF on whole pixels may leave unexplained. Chosen by PSNR
on images split off from the training set, behind random shakes, discs and ghosts."""
_NODES = 9
"""At how many places along each side of a window a varying PSF is sampled."""
_LEAST_COMPONENT, _MOST_COMPONENTS = 0.06, 12
"""The least size of a principal component, as a share of the mean PSF's, and their most."""


class Blur(NamedTuple):
    """A PSF as a weighted sum of a few fixed ones, whose weights vary smoothly (Lauer, 2002)."""

    psfs: Singles
    """The fixed PSFs, as NxHxW pictures of a point."""
    weights: Planes | None = None
    """For each PSF but the first, its weight at each pixel of the frame. The first has weight 1."""
    density: int = 1
    """How many of the scene's and the PSFs' pixels span one of the frame's: 1 or 2."""


@lru_cache(maxsize=8)
def blur_of(sensor: Sensor, may_be_coarse: bool) -> Blur:
    """A sensor's PSF on half pixels or, if it `may_be_coarse` and aliases little, on whole ones.

    On whole pixels it is the filter that best predicts the frame from the means of a photo over
    those pixels. Undoing it leaves an ordinary picture, which the classes double better.
    """
    fine = half_pixel_psf(sensor)[::-1, ::-1]
    side = 4 * (max(fine.shape) // 4 + 8)
    recorded, boxed = (_centred_spectrum(psf, side) for psf in (fine, np.full((2, 2), 0.25)))
    cosines = np.cos(2 * np.pi * np.fft.fftfreq(side))
    photo = 1 / (4.0001 - 2 * cosines[:, None] - 2 * cosines)

    def folded(first: Complexes, second: Complexes) -> Complexes:
        return (photo * first * second.conj()).reshape(2, side // 2, 2, side // 2).sum(axis=(0, 2))

    gains = folded(recorded, boxed) / folded(boxed, boxed)
    whole, differences = folded(recorded, recorded).real, 1 / photo[::2, ::2]
    unexplained = whole - np.abs(gains) ** 2 * folded(boxed, boxed).real
    aliasing = np.sum(unexplained * differences) / np.sum(whole * differences)
    if aliasing > _MOST_ALIASING or not may_be_coarse:
        return Blur(fine[None].astype(np.float32), density=2)
    lags = (np.arange(-(length // 4) - 3, length // 4 + 4) for length in fine.shape)
    psf = np.fft.ifft2(gains).real[np.ix_(*lags)]
    return Blur((psf / psf.sum())[None].astype(np.float32))


def _centred_spectrum(psf: Floats, side: int) -> Complexes:
    plane = np.zeros((side, side))
    plane[np.ix_(*(np.arange(length) - length // 2 for length in psf.shape))] = psf
    return np.fft.fft2(plane)


class Convolution:
    """A blur as a linear operator from the scene's canvas to the frame's, and its adjoint."""

    def __init__(self, blur: Blur, frame_shape: tuple[int, ...]) -> None:
        self.density = step = blur.density
        sides = zip(frame_shape, blur.psfs.shape[1:], strict=True)
        spare = [fourier.fast_length(side + width // step + 2) - side for side, width in sides]
        self._padding = [(each // 2, each - each // 2) for each in spare]
        self.in_frame = np.pad(np.ones(frame_shape, np.float32), self._padding)
        """On the frame's canvas: 1 for the frame's pixels, and 0 around them."""
        self.shape = step * len(self.in_frame), step * self.in_frame.shape[1]
        """The shape of the scene's canvas."""
        self._transfers = [fourier.transfer(psf, self.shape) for psf in blur.psfs]
        self._weights = [] if blur.weights is None else list(map(self.padded, blur.weights))

    def padded(self, plane: Plane, density: int = 1) -> Plane:
        """A plane that covers the frame at this `density`, mirrored to fill the canvas."""
        return np.pad(plane, np.multiply(self._padding, density), "symmetric")

    def cropped(self, scene: Planes) -> Planes:
        """The part of the scene's planes that lies under the frame."""
        rows, columns = (slice(self.density * a, -self.density * b) for a, b in self._padding)
        return np.ascontiguousarray(scene[:, rows, columns])

    def __call__(self, scene: Plane) -> Plane:
        spectrum = fft(scene)
        first, *others = (ifft(fourier.times(spectrum, each)) for each in self._transfers)
        for weights, blurred in zip(self._weights, others, strict=True):
            first += np.multiply(blurred, weights, out=blurred)
        return np.ascontiguousarray(first[:: self.density, :: self.density])

    def adjoint(self, plane: Plane) -> Plane:
        if self.density > 1:
            plane, samples = np.zeros(self.shape, np.float32), plane
            plane[:: self.density, :: self.density] = samples
        total = fourier.times_conjugate(fft(plane), self._transfers[0])
        for weights, transfer in zip(self._weights, self._transfers[1:], strict=True):
            total += fourier.times_conjugate(fft(weights * plane), transfer)
        return ifft(total)

    def gram(self, covariance: Spectrum | float = 1) -> Spectrum:
        """The gains of the adjoint, a scene's `covariance` and the operator in a row.

        They are exact for a PSF that does not vary, and otherwise a mean over the frame.
        """
        shares = [1, *(float(np.mean(np.square(weights))) for weights in self._weights)]
        terms = zip(shares, self._transfers, strict=True)
        total = sum(share * fourier.times_conjugate(each, each) for share, each in terms)
        correlation = ifft(np.asarray(total * covariance))[:: self.density, :: self.density]
        return np.maximum(fourier.as_gains(fft(np.ascontiguousarray(correlation))), 0)


def blur_within(psf: Psf, window: Window) -> Blur:
    """An estimated PSF over a window of its picture, as its principal components there."""
    if len(psf.weights) == 1:
        return Blur(psf.weights)
    # Chebyshev's nodes, through which a polynomial interpolates well.
    nodes = np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)
    rows, columns = (side.start + (nodes + 1) / 2 * (side.stop - side.start) for side in window)
    psfs = psf.at(np.array(list(product(rows, columns))))
    mean = psfs.mean(axis=0)
    amounts, sizes, components = np.linalg.svd((psfs - mean).reshape(len(psfs), -1), False)
    count = min(np.sum(sizes > _LEAST_COMPONENT * _NODES * np.linalg.norm(mean)), _MOST_COMPONENTS)
    down, across = (
        (
            np.vander(np.linspace(-1, 1, side.stop - side.start), _NODES)
            @ np.linalg.inv(np.vander(nodes))
        ).astype(np.float32)
        for side in window
    )
    grids = (amounts * sizes).T[:count].reshape(count, _NODES, _NODES)
    weights = np.einsum("yj,njk,xk->nyx", down, grids, across, optimize=True)
    return Blur(
        np.concatenate([mean[None], components[:count].reshape(count, *mean.shape)]), weights
    )
