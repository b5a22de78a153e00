"""Reading a tile's planes from a picture, without the mottle that its plan removes."""

import math
import threading
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from upscale.acquisition.samples import inside_borders
from upscale.core.arrays import Pixels, Planes
from upscale.core.grid import Axis, Window
from upscale.core.levels import WHITE, Levels
from upscale.core.sensor import BOX
from upscale.jobs.driver import relative_to
from upscale.learned.octaves import enlarged
from upscale.linear import colour
from upscale.linear.resample import measurement
from upscale.plan.mottle import RemoveMottle

_BLOCK, _MARGIN = 512, 56
"""A block's side, and how far its cleaning reaches, in pixels of the halved picture."""


def reader(
    image: Pixels, levels: Levels, mottle: RemoveMottle | None
) -> Callable[[Window], Planes]:
    """The function from a window of an HxWxC image to its planes."""
    if mottle:
        return _WithoutMottle(image, levels, mottle)
    return lambda window: levels.planes(image[window])


class _Halving(NamedTuple):
    """One axis of the halved picture, which leaves out any flat border."""

    inside: slice
    factor: float

    @property
    def length(self) -> int:
        return math.ceil((self.inside.stop - self.inside.start) / self.factor)

    def clipped(self, pixels: slice) -> slice:
        return slice(max(pixels.start, self.inside.start), min(pixels.stop, self.inside.stop))

    def around(self, start: float, stop: float, margin: int) -> slice:
        return slice(max(int(start) - margin, 0), min(math.ceil(stop) + margin, self.length))

    def halved(self, pixels: slice) -> slice:
        """The halved pixels from which these are interpolated."""
        start, stop = ((x - self.inside.start) / self.factor for x in (pixels.start, pixels.stop))
        return self.around(start, stop, 2)

    def whole(self, half: slice) -> slice:
        start, stop = (self.inside.start + x * self.factor for x in (half.start, half.stop))
        return self.clipped(slice(int(start), math.ceil(stop)))

    def axis(self, half: slice, pixels: slice) -> Axis:
        origin = round((pixels.start - self.inside.start) / self.factor - half.start, 11)
        return Axis(half.stop - half.start, pixels.stop - pixels.start, self.factor, origin)


class _WithoutMottle:
    """Cleans each block of the halved picture once, when a window first needs it."""

    def __init__(self, image: Pixels, levels: Levels, mottle: RemoveMottle) -> None:
        self._image, self._levels, self._mottle = image, levels, mottle
        self._axes = [*map(_Halving, inside_borders(image), (2 * x for x in mottle.pitches))]
        self._change = np.empty((levels.colours, *(x.length for x in self._axes)), np.float32)
        self._locks: dict[tuple[int, ...], threading.Lock] = {}
        self._cleaned: set[tuple[int, ...]] = set()

    def __call__(self, window: Window) -> Planes:
        planes = self._levels.planes(self._image[window])
        rows, columns = part = [*map(_Halving.clipped, self._axes, window)]
        if any(each.start >= each.stop for each in part):
            return planes
        half = [*map(_Halving.halved, self._axes, part)]
        for corner in product(*(range(x.start // _BLOCK * _BLOCK, x.stop, _BLOCK) for x in half)):
            with self._locks.setdefault(corner, threading.Lock()):
                if corner not in self._cleaned:
                    self._clean(corner)
                    self._cleaned.add(corner)
        down, across = map(_Halving.axis, self._axes, half, part)
        change = enlarged(self._change[:, *half].copy(), (down, across))
        inner = planes[:, *relative_to((rows, columns), window)]
        inner[: len(change)] += change * (inner[-1] / WHITE) if self._levels.has_alpha else change
        return planes

    def _clean(self, corner: tuple[int, ...]) -> None:
        (down, across), (top, left) = self._axes, corner
        block, wide = (
            (down.around(top, top + _BLOCK, margin), across.around(left, left + _BLOCK, margin))
            for margin in (0, _MARGIN)
        )
        rows, columns = down.whole(wide[0]), across.whole(wide[1])
        halve = measurement(BOX, (down.axis(wide[0], rows), across.axis(wide[1], columns)))
        half = colour.luma_and_chroma(halve(self._levels.planes(self._image[rows, columns])))
        change = colour.from_luma_chroma(self._mottle.change(half, self._levels.bounds))
        self._change[:, *block] = change[:, *relative_to(block, wide)]
