"""Making colour follow luma.

The adaptive stages run on luma alone. Near an edge every other channel is, locally, a multiple of
luma plus a constant, so it gets that multiple of the detail that luma gained. Edges then fall at
the same place in all channels, and leave no fringe.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from upscale.grid import Grid
from upscale.linear.banded import Plane, Separable, convolution
from upscale.linear.catalogue import load_kernel
from upscale.linear.resample import resampler, smoothing

LUMA = np.array([0.299, 0.587, 0.114], np.float32)

_KEEP = 1
_WIDE = (1.0, 2.0, 3.0, 2.0, 1.0)

_DAMPING = np.float32(30)
"""Where luma's local variance is below this, in squared levels, it says little about colour."""


def luma_of(colours: Sequence[Plane]) -> Plane:
    """The luma of three planes, or the one grey plane."""
    if len(colours) == 1:
        return colours[0]
    return LUMA[0] * colours[0] + LUMA[1] * colours[1] + LUMA[2] * colours[2]


def to_rgb(luma: Plane, red: Plane, blue: Plane) -> list[Plane]:
    """The colours, from luma and the differences of red and blue from it."""
    green = luma - (LUMA[0] / LUMA[1]) * red - (LUMA[2] / LUMA[1]) * blue
    return [red + luma, green, blue + luma]


class Guide:
    """Local straight-line fits of other channels to luma."""

    def __init__(self, luma: Plane, taps: tuple[float, ...] = (1, 2, 1)) -> None:
        self.mean = smoothing(luma.shape, taps)
        self._luma, self._level = luma, self.mean(luma)
        self._variance = self.mean(luma * luma) - self._level**2 + _DAMPING

    def slope(self, channel: Plane) -> Plane:
        """How much the channel changes with luma, around each pixel."""
        return (self.mean(channel * self._luma) - self.mean(channel) * self._level) / self._variance

    def fit(self, channel: Plane) -> Plane:
        """The channel as far as luma explains it, averaged over the overlapping fits."""
        slope = self.slope(channel)
        return self.mean(slope) * self._luma + self.mean(self.mean(channel) - slope * self._level)

    def detail_of(self, channel: Plane, detail: Plane, grid: Grid) -> Plane:
        """The channel's share of luma's `detail`, which is on the fine side of `grid`."""
        share = resampler(load_kernel("bilinear"), None, grid)(self.slope(channel))
        share *= detail
        return share


def restore_chroma(chroma: Plane, luma: Plane, noise: float, subsampling: tuple[int, int]) -> Plane:
    """Give chroma the edges that subsampling took, and take away what looks like its noise."""
    if subsampling != (1, 1):
        # Averaging pairs and then interpolating them, as decoders do, blurs about this much.
        taps = tuple((1.0, 4.0, 6.0, 4.0, 1.0) if step > 1 else (1.0,) for step in subsampling)
        blurred = smoothing(luma.shape, *taps[::-1])(luma)
        chroma = chroma + Guide(blurred, _WIDE).slope(chroma) * (luma - blurred)
    if noise:
        guide = Guide(luma, _WIDE)
        rest = chroma - guide.fit(chroma)
        variance = np.float32(noise**2)
        chroma = chroma - rest * (variance / (variance + _KEEP * guide.mean(rest * rest)))
    return chroma
