"""The first half of each round of the estimate: a region's sharp edges, given its PSF.

The edges are those of a picture with few gradients, under the L0 prior of Xu, Zheng and Jia (2013).
Gradients are first divided by the local contrast. So dim parts count as much as bright ones, and
one weight of the prior suits all photos.
"""

import cv2
import numpy as np

from upscale.blind.pyramid import Level
from upscale.core.arrays import Plane, Planes, Singles
from upscale.core.grid import Window
from upscale.core.jit import compiled
from upscale.core.levels.light import ToneCurve
from upscale.linear import fourier
from upscale.linear.fourier import fft, ifft

# The constants were chosen by PSNR, on shaken images split off from the training set.
_LEAST_CONTRAST = 1.5
"""The gradient, in levels, below which an area is taken as noise and not amplified."""
_PENALTIES = np.geomspace(0.025, 2.5, 6).astype(np.float32)
"""The weights of half-quadratic splitting, in the order in which they are used."""
_AROUND_CLIPPED = np.ones((5, 5), np.uint8)


def normalised_gradients(planes: Planes, curve: ToneCurve, reach: float) -> Planes:
    """From a part of a `Level`: the light's gradients across and down, and their validity.

    They are divided by their size within about `reach` pixels, and are 0 near clipped pixels.
    """

    def around(plane: Plane) -> Plane:
        small = cv2.resize(plane, None, None, 0.25, 0.25, cv2.INTER_AREA)
        return np.asarray(cv2.resize(cv2.GaussianBlur(small, (0, 0), reach / 4), plane.shape[::-1]))

    light, fields = curve.to_light(planes[0]), np.zeros((3, *planes.shape[1:]), np.float32)
    fields[0, :, :-1], fields[1, :-1] = np.diff(light, axis=1), np.diff(light, axis=0)
    clipped = cv2.dilate((planes[1] > 0.02).astype(np.float32), _AROUND_CLIPPED)
    fields[2] = 1 - cv2.blur(clipped, (3, 3))
    fields[:2] *= fields[2]
    floor = np.float32(_LEAST_CONTRAST) * curve.slope(curve.from_light(around(light)))
    fields[:2] /= np.sqrt(around(fields[0] ** 2 + fields[1] ** 2) + floor**2)
    return fields


class Region:
    """A window of a photo with a margin, over which the PSF is taken to be constant."""

    def __init__(
        self, level: Level, window: Window, margin: int, curve: ToneCurve, reach: float
    ) -> None:
        self.centre = [(side.start + side.stop) / 2 for side in window]
        outer = [slice(max(side.start - margin, 0), side.stop + margin) for side in window]
        fields = normalised_gradients(level.planes[:, *outer], curve, reach)
        padding = [(0, fourier.fast_length(side + margin) - side) for side in fields.shape[1:]]
        fields = np.pad(fields, [(0, 0), *padding])
        self.gradients, self._validity = fields[:2], fields[2]
        self._core = np.zeros_like(self._validity)
        self._core[
            *(
                slice(w.start - o.start, w.stop - o.start)
                for w, o in zip(window, outer, strict=True)
            )
        ] = 1
        self.power = float(np.sum(self.gradients**2 * self._core) / self._core.sum())
        """The mean squared size of the gradients."""

        self._laplacian = fourier.laplacian(self._core.shape) + np.float32(1e-7)
        across, down = self.gradients
        divergence = np.roll(across, 1, 1) - across + np.roll(down, 1, 0) - down
        self._picture = fft(divergence) / self._laplacian
        """The spectrum of the picture that has about these gradients."""
        self._picture[0, 0] = 0

    def correlations(
        self, psf: Singles, sparsity: float, radii: tuple[int, int]
    ) -> tuple[Singles, Singles]:
        """The Hessian and the negative gradient of the PSF's misfit, for the edges that it gives.

        They are the edges' autocorrelation up to twice the `radii`, and their correlation with the
        residual up to the `radii`. `sparsity` is the price of a gradient, in squared residuals.
        """
        transfer = fourier.transfer(psf, self._core.shape)
        own, cross = np.zeros((2, *transfer.shape), np.float32)
        for edges, observed in zip(self._edges(transfer, sparsity), self.gradients, strict=True):
            residual = (observed - ifft(fourier.times(fft(edges), transfer))) * self._validity
            core = fft(edges * self._core)
            own += fourier.times_conjugate(core, core)
            cross += fourier.times_conjugate(fft(residual), core)
        return _lags(ifft(own), np.multiply(2, radii)), _lags(ifft(cross), np.array(radii))

    def _edges(self, transfer: Singles, sparsity: float) -> Planes:
        power, matched = fourier.power(transfer), fourier.times_conjugate(self._picture, transfer)
        fields = np.empty((3, *transfer.shape), np.float32)
        spectrum = matched / (power + _PENALTIES[0] * self._laplacian)
        for penalty in _PENALTIES:
            _steep_gradients(ifft(spectrum), np.float32(sparsity / penalty), fields)
            if penalty < _PENALTIES[-1]:
                spectrum = (matched + penalty * fft(fields[2])) / (
                    power + penalty * self._laplacian
                )
        return fields[:2]


def _lags(correlation: Plane, radii: np.ndarray) -> Singles:
    sides = zip(radii.tolist(), correlation.shape, strict=True)
    return correlation[np.ix_(*(np.arange(-radius, radius + 1) % side for radius, side in sides))]


@compiled
def _steep_gradients(plane: Plane, least: np.float32, fields: Planes) -> None:
    """The gradients across and down whose squared size exceeds `least`, and their divergence."""
    height, width = plane.shape
    for y in range(height):
        row, below, across, down = plane[y], plane[(y + 1) % height], fields[0, y], fields[1, y]
        for x in range(width - 1):
            first, second = row[x + 1] - row[x], below[x] - row[x]
            kept = np.float32(first * first + second * second > least)
            across[x], down[x] = kept * first, kept * second
        across[width - 1] = down[width - 1] = 0
    for y in range(height):
        across, down, above, sums = fields[0, y], fields[1, y], fields[1, y - 1], fields[2, y]
        sums[0] = above[0] - down[0] - across[0]
        for x in range(width - 1):
            sums[x + 1] = across[x] - across[x + 1] + above[x + 1] - down[x + 1]
