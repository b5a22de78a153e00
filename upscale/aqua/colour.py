"""Making colour follow luma.

The adaptive stages run on luma alone. Near an edge every other channel is, locally, a multiple of
luma plus a constant, so it gets that multiple of the detail that luma gained. Edges then fall at
the same place in all channels, and leave no fringe.
"""

from collections.abc import Sequence

import numpy as np

from upscale.grid import Grid
from upscale.linear.banded import Plane
from upscale.linear.catalogue import load_kernel
from upscale.linear.resample import SPLINE, resampler, smooth
from upscale.sensor import Sensor

Planes = Sequence[Plane] | Plane
"""Several planes, in a list or stacked."""

LUMA = np.array([0.299, 0.587, 0.114], np.float32)

_WINDOW = (1.0, 2.0, 3.0, 2.0, 1.0)

_DAMPING = np.float32(60)
"""Where luma's local variance is below this, in squared levels, it says little about colour."""

_NOISE_ODDS = 8
"""Chroma that luma does not explain is half removed at this many times the noise's variance."""


def luma_of(colours: Planes) -> Plane:
    """The luma of three planes, or the one grey plane."""
    if len(colours) == 1:
        return colours[0]
    return LUMA[0] * colours[0] + LUMA[1] * colours[1] + LUMA[2] * colours[2]


def chromas_of(colours: Planes, luma: Plane) -> list[Plane]:
    """The differences of red and blue from luma. Grey has none."""
    return [colours[0] - luma, colours[2] - luma] if len(colours) == 3 else []


def colours_of(luma: Plane, chromas: Sequence[Plane]) -> list[Plane]:
    """The way back from `luma_of` and `chromas_of`."""
    if not chromas:
        return [luma]
    red, blue = chromas
    green = luma - (LUMA[0] / LUMA[1]) * red - (LUMA[2] / LUMA[1]) * blue
    return [red + luma, green, blue + luma]


def follow(channels: Planes, luma: Plane, sharp: Plane, sensor: Sensor, grid: Grid) -> list[Plane]:
    """Enlarge the channels linearly, and add their shares of what `sharp` has beyond that."""
    if not len(channels):
        return []
    linear, spread = resampler(SPLINE, sensor, grid), resampler(load_kernel("bilinear"), None, grid)
    guide, detail = _Guide(luma), sharp - linear(luma)
    return [linear(channel) + spread(guide.slope(channel)) * detail for channel in channels]


def _mean(plane: Plane) -> Plane:
    return smooth(plane, _WINDOW)


class _Guide:
    """Local straight-line fits of other channels to luma."""

    def __init__(self, luma: Plane) -> None:
        self._luma, self._level = luma, _mean(luma)
        self._variance = _mean(luma * luma) - self._level * self._level + _DAMPING

    def slope(self, channel: Plane) -> Plane:
        """How much the channel changes with luma, around each pixel."""
        return np.divide(_mean(channel * self._luma) - _mean(channel) * self._level, self._variance)

    def fit(self, channel: Plane) -> Plane:
        """The channel as far as luma explains it, averaged over the overlapping fits."""
        slope = self.slope(channel)
        return _mean(slope) * self._luma + _mean(_mean(channel) - slope * self._level)


def restore_chroma(chroma: Plane, luma: Plane, noise: float, subsampling: tuple[int, int]) -> Plane:
    """Give chroma the edges that subsampling took, and take away what looks like its noise."""
    if subsampling != (1, 1):
        # Averaging pairs and then interpolating them, as decoders do, blurs about this much.
        taps = tuple((1.0, 4.0, 6.0, 4.0, 1.0) if step > 1 else (1.0,) for step in subsampling)
        blurred = smooth(luma, *taps[::-1])
        chroma = chroma + _Guide(blurred).slope(chroma) * (luma - blurred)
    if noise:
        guide = _Guide(luma)
        rest = chroma - guide.fit(chroma)
        excess = _mean(rest * rest) / np.float32(_NOISE_ODDS * noise**2)
        chroma = chroma - rest / (1 + excess * excess)
    return chroma
