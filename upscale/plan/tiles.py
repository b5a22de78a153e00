"""Cutting an enlargement into tiles. The cuts depend on the sizes alone, never on the workers."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise

from upscale.core.arrays import Planes
from upscale.core.grid import Axis, Grid, Window
from upscale.linear.resample import regrid

WHOLE = (slice(0, None), slice(0, None))

MAX_ADAPTIVE_FACTOR = 8
"""No class has anything to add beyond this factor. The rest of the way is linear."""

_MAX_OUTPUT_SIDE = 1024
"""The longest side of a square tile, in output pixels. It bounds the working set."""

_MAX_ROW_AREA = 20_000_000
"""The most output pixels in a row of tiles, which is what a streamed result holds in memory.

Rows are made lower to keep to it, and their tiles wider. At 12 megapixels, it leaves x4 as it is,
and the margins at x8 grow by 4% of the work.
"""
_LEAST_ROW_HEIGHT = 256
"""The least height of a row of tiles, in output pixels. At x8, margins are then 3/7 of its work."""

_MARGINS_OF_A_PART = 2
"""A part that is cut from a tile reads this many of the plan's margins. With one, the default
preset gives pixels that differ a little from the whole tile's."""


@dataclass(frozen=True)
class TileSpan:
    """One axis of a tile."""

    source: slice
    """The input pixels that are read, margins included."""
    target: slice
    """The output pixels that are written."""
    padded: Axis
    """All the output pixels that lie over `source`."""
    core: slice
    """Where `target` lies within `padded`."""

    @cached_property
    def unpadded(self) -> Axis:
        """The axis from `source` to the pixels of `target` alone."""
        origin = round(self.padded.origin + self.core.start / self.padded.factor, 11)
        return replace(self.padded, fine=self.core.stop - self.core.start, origin=origin)

    @property
    def capped(self) -> Axis:
        """The axis from `source` at a whole factor, no larger than the adaptive stages go."""
        factor = min(math.ceil(self.padded.factor), MAX_ADAPTIVE_FACTOR)
        return Axis(self.padded.coarse, self.padded.coarse * factor, factor)

    def within(self, wanted: slice, margin: int) -> "TileSpan | None":
        """The part that writes `wanted` pixels, and reads at most `margin` pixels beyond them."""
        begin, end = max(self.target.start, wanted.start), min(self.target.stop, wanted.stop)
        if begin >= end:
            return None
        factor = self.padded.factor
        # It skips input pixels in sixteens, so that cells and a network's padding fall as they do
        # for the whole tile. Like every tile, it starts at an even pixel of the output.
        spare = math.floor(begin / factor) - margin - self.source.start
        low = self.source.start + max(spare, 0) // 16 * 16
        high = min(math.ceil(end / factor) + margin, self.source.stop)
        first, last = math.floor(low * factor + 0.5) // 2 * 2, math.floor(high * factor + 0.5)
        skipped = first - (self.target.start - self.core.start)
        origin = round(self.padded.origin + skipped / factor - (low - self.source.start), 11)
        padded = Axis(high - low, last - first, factor, origin)
        return TileSpan(
            slice(low, high), slice(begin, end), padded, slice(begin - first, end - first)
        )


@dataclass(frozen=True)
class Tile:
    """A piece of the work. It is treated as a small image, whose margins are then dropped."""

    down: TileSpan
    across: TileSpan

    @property
    def source(self) -> Window:
        return self.down.source, self.across.source

    @property
    def corner(self) -> tuple[int, int]:
        """The first row and column of `source`."""
        return self.down.source.start, self.across.source.start

    @property
    def target(self) -> Window:
        return self.down.target, self.across.target

    @property
    def unpadded(self) -> Grid:
        """The grid from the source to the target alone: all that a single linear stage needs."""
        return self.down.unpadded, self.across.unpadded

    @property
    def working(self) -> Grid:
        """The grid from the source to all that lies over it, for the adaptive stages."""
        spans = self.down, self.across
        down, across = (span.capped if self._is_capped else span.padded for span in spans)
        return down, across

    def within(self, wanted: Window, margin: int) -> "Tile | None":
        """The part of the tile that lies in a window of the result, if any does."""
        down, across = self.down.within(wanted[0], margin), self.across.within(wanted[1], margin)
        return Tile(down, across) if down and across else None

    def finish(self, planes: Planes) -> tuple[Planes, Window]:
        """Take planes from the working grid to the result's. Also return the target's window."""
        if self._is_capped:
            return regrid(planes, self.unpadded), WHOLE
        return planes, (self.down.core, self.across.core)

    @property
    def _is_capped(self) -> bool:
        return max(self.down.padded.factor, self.across.padded.factor) > MAX_ADAPTIVE_FACTOR


def cut_tiles(
    grid: Grid,
    side: int,
    margin: int,
    window: Window | None = None,
    longest: int = _MAX_OUTPUT_SIDE,
) -> list[Tile]:
    """Tiles of at most about `side` input pixels that cover `grid`, or a `window` of its result."""
    tiles = _covering(grid, side, margin, longest)
    if window is None:
        return tiles
    return [part for tile in tiles if (part := tile.within(window, _MARGINS_OF_A_PART * margin))]


@lru_cache(maxsize=32)
def _covering(grid: Grid, side: int, margin: int, longest: int) -> list[Tile]:
    height = min(max(_MAX_ROW_AREA // grid[1].fine, _LEAST_ROW_HEIGHT), longest)
    down, across = (
        _spans(axis, side, margin + -margin % 4, length)
        for axis, length in zip(grid, (height, longest**2 // height), strict=True)
    )
    return [Tile(rows, columns) for rows in down for columns in across]


def _spans(axis: Axis, side: int, margin: int, longest: int) -> list[TileSpan]:
    """Cut one axis. `side` and `margin` are in input pixels, and `longest` in output pixels."""
    side = min(max(side, margin), math.ceil(longest / axis.factor))
    count = math.ceil(axis.coarse / side)
    # Cuts are at every fourth pixel, so that every tile has the same cells as the whole picture.
    cuts = sorted({4 * (axis.coarse * k // count // 4) for k in range(count)} | {axis.coarse})
    spans = []
    for start, stop in pairwise(cuts):
        low, high = max(start - margin, 0), min(stop + margin, axis.coarse)
        first, begin, end, last = (
            math.floor(edge * axis.factor + 0.5) for edge in (low, start, stop, high)
        )
        # Likewise in the output, whose cells refining classifies.
        first -= first % 2
        # Rounded, so that tiles of one geometry share their plans.
        origin = round(axis.origin + first / axis.factor - low, 11)
        padded = Axis(high - low, last - first, axis.factor, origin)
        if end > begin:
            core = slice(begin - first, end - first)
            spans.append(TileSpan(slice(low, high), slice(begin, end), padded, core))
    return spans
