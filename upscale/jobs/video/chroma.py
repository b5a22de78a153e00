"""Enlarging a frame's chroma on its own grid, which is mostly coarser than luma's."""

from dataclasses import dataclass

import numpy as np

from upscale.core.arrays import Plane, Planes
from upscale.core.grid import Axis, Grid
from upscale.core.levels import WHITE
from upscale.core.planar import FrameLayout, Siting
from upscale.core.sensor import BOX, POINT
from upscale.learned.correction import CHROMA_SCALE
from upscale.learned.octaves import Octave, change
from upscale.linear import colour
from upscale.linear.kernel import Kernel
from upscale.linear.resample import measurement, resampler

NEUTRAL = np.float32(128)


@dataclass(frozen=True)
class Chroma:
    """Enlarges the chroma planes of video frames from one layout to another."""

    source: FrameLayout
    target: FrameLayout
    offset: tuple[float, float]
    """The sensor's offset to the right and down, in luma's pixels."""
    kernel: Kernel | None
    """The kernel for linear resampling. Without one, chroma gets its share of luma's new detail."""
    cleaning: tuple[Octave | None, ...] = ()
    """The classes for each octave of chroma, from its own size down."""

    def __call__(self, chroma: Planes, luma: Plane, enlarged_luma: Plane) -> Planes:
        grid = _grid_between(self.source, self.target, self.offset)
        if self.kernel:
            return resampler(self.kernel, None, grid)(chroma)
        planes = np.empty((3, *chroma.shape[1:]), np.float32)
        planes[0], planes[1:] = _as_chroma(luma, self.source), (chroma - NEUTRAL) / CHROMA_SCALE
        if self.cleaning:
            planes[1:] += change(planes, self.cleaning, (0, WHITE))
        result = colour.follow(planes, _as_chroma(enlarged_luma, self.target), POINT, grid)[1:]
        result = result * np.float32(CHROMA_SCALE)
        result += NEUTRAL
        return result


def _as_chroma(luma: Plane, layout: FrameLayout) -> Plane:
    """Luma as the samples of chroma would have recorded it."""
    down, across = (
        Axis(siting.count(length), length, siting.step, -_edge(siting) / siting.step)
        for siting, length in zip(layout.sitings, luma.shape, strict=True)
    )
    return measurement(BOX, (down, across))(luma)


def _grid_between(source: FrameLayout, target: FrameLayout, offset: tuple[float, float]) -> Grid:
    def axis(old: Siting, new: Siting, before: int, after: int, shift: float) -> Axis:
        factor = after / before
        origin = (_edge(new) / factor - _edge(old) - shift) / old.step
        return Axis(old.count(before), new.count(after), factor * old.step / new.step, origin)

    lengths = source.size[::-1], target.size[::-1], offset[::-1]
    down, across = map(axis, source.sitings, target.sitings, *lengths)
    return down, across


def _edge(siting: Siting) -> float:
    """Where the first sample of chroma begins, in luma's pixels."""
    return siting.first - siting.step / 2
