"""Cutting an enlargement into tiles. The cuts depend on the sizes alone, never on the workers."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

from upscale.grid import Axis, Grid

_MAX_OUTPUT_SIDE = 1024
"""Tiles shrink at large factors, which bounds the working set."""


@dataclass(frozen=True)
class Span:
    """One axis of a tile."""

    source: slice
    """The input pixels that are read, margins included."""
    target: slice
    """The output pixels that are written."""
    wide: Axis
    """All the output pixels that lie over `source`."""
    core: slice
    """Where `target` lies among those."""

    @property
    def narrow(self) -> Axis:
        """The pixels of `target` alone, over `source`."""
        origin = round(self.wide.origin + self.core.start / self.wide.factor, 11)
        return replace(self.wide, fine=self.core.stop - self.core.start, origin=origin)


@dataclass(frozen=True)
class Tile:
    """A piece of the work. It is treated as a small image, whose margins are then dropped."""

    down: Span
    across: Span

    @property
    def wide(self) -> Grid:
        return self.down.wide, self.across.wide

    @property
    def narrow(self) -> Grid:
        return self.down.narrow, self.across.narrow


@lru_cache(maxsize=32)
def cut(grid: Grid, side: int, margin: int) -> list[Tile]:
    """Tiles of at most about `side` input pixels that cover `grid`."""
    down, across = (_spans(axis, side, margin + margin % 2) for axis in grid)
    return [Tile(rows, columns) for rows in down for columns in across]


def _spans(axis: Axis, side: int, margin: int) -> list[Span]:
    side = min(max(side, margin), math.ceil(_MAX_OUTPUT_SIDE / axis.factor))
    count = math.ceil(axis.coarse / side)
    # Cuts are at even pixels, because denoising classifies cells of 2x2.
    cuts = sorted({2 * (axis.coarse * k // count // 2) for k in range(count)} | {axis.coarse})
    spans = []
    for start, stop in pairwise(cuts):
        low, high = max(start - margin, 0), min(stop + margin, axis.coarse)
        first, begin, end, last = (
            math.floor(edge * axis.factor + 0.5) for edge in (low, start, stop, high)
        )
        # Rounded, so that tiles of one geometry share their plans.
        origin = round(axis.origin + first / axis.factor - low, 11)
        wide = Axis(high - low, last - first, axis.factor, origin)
        if end > begin:
            core = slice(begin - first, end - first)
            spans.append(Span(slice(low, high), slice(begin, end), wide, core))
    return spans
