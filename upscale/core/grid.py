"""Sizes, factors and grids. Pixel centres are at half-integers; input and output share an area."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from numpy.typing import NDArray

from upscale.core.errors import UpscaleError

Size = tuple[int, int]
"""Width and height in pixels."""

Extent = tuple[float, float]
"""A size that need not be whole, such as that of an image whose pixels are not square."""

Box = tuple[int, int, int, int]
"""Left, top, right and bottom, in pixels."""

Window = tuple[slice, slice]
"""The rows and the columns of a part of an array."""

Scale = float | tuple[float, float]
"""An enlargement: one factor, or one for the width and one for the height."""

MAX_FACTOR = 1000


def factors(scale: Scale) -> tuple[float, float]:
    """The checked factors for width and height."""
    pair = tuple(scale) if isinstance(scale, tuple | list | np.ndarray) else (scale, scale)
    if len(pair) != 2 or any(isinstance(f, bool) or not isinstance(f, Real) for f in pair):
        raise UpscaleError(f"the factor must be a number or an (x, y) pair, not {scale!r}")
    for factor in pair:
        if not 0 < factor <= MAX_FACTOR:
            raise UpscaleError(f"the factor must be above 0 and at most {MAX_FACTOR}, not {factor}")
    return float(pair[0]), float(pair[1])


def parse_scale(text: str) -> Scale:
    """Parse a factor such as `2`, `2.5`, `250%`, or `2x3` with the width's factor first."""
    parts = re.split("[x\N{MULTIPLICATION SIGN}]", text.strip().lower().strip("x"))
    # As in ImageMagick, one per cent sign serves both axes.
    unit = 100 if "%" in text else 1
    try:
        numbers = [float(part.removesuffix("%")) / unit for part in parts]
    except ValueError:
        numbers = []
    if len(numbers) not in (1, 2):
        raise UpscaleError(f"{text!r} is not a factor such as 2, 2.5, 250% or 2x3")
    across, down = factors((numbers[0], numbers[-1]))
    return across if across == down else (across, down)


def scaled_size(size: Extent, scale: Scale) -> Size:
    """The size of the result: each side times its factor, rounded half up, and at least 1."""
    width, height = (
        max(1, math.floor(side * factor + 0.5))
        for side, factor in zip(size, factors(scale), strict=True)
    )
    return width, height


def checked_size(size: Size) -> Size:
    """`size` as two plain integers, if it is a width and a height."""
    sides = tuple(size) if isinstance(size, tuple | list | np.ndarray) else ()
    if len(sides) != 2 or any(not isinstance(side, Integral) or side < 1 for side in sides):
        raise UpscaleError(f"the size must be (width, height) in whole pixels, not {size!r}")
    return int(sides[0]), int(sides[1])


def mirror(index: NDArray[np.intp], length: int) -> NDArray[np.intp]:
    """Fold indices into `range(length)` by mirroring at the outer edges of the end pixels."""
    index = index % (2 * length)
    return np.minimum(index, 2 * length - 1 - index)


@dataclass(frozen=True)
class Axis:
    """How a run of fine (output) pixels lies over a run of coarse (input) pixels."""

    coarse: int
    fine: int
    factor: float
    """Fine pixels per coarse pixel."""
    origin: float = 0.0
    """Where the first fine pixel begins, in coarse pixels from where the first coarse one does."""

    def fine_centres(self) -> NDArray[np.float64]:
        """The centre of each fine pixel, as a fractional index of coarse pixels."""
        return (np.arange(self.fine) + 0.5) / self.factor + (self.origin - 0.5)

    def coarse_centres(self) -> NDArray[np.float64]:
        """The centre of each coarse pixel, as a fractional index of fine pixels."""
        return (np.arange(self.coarse) + (0.5 - self.origin)) * self.factor - 0.5


Grid = tuple[Axis, Axis]
"""How output pixels lie over input pixels: the axis down the rows, then the one across."""


def doubling(shape: Sequence[int]) -> Grid:
    """The grid from a plane of `shape` to one of twice its size."""
    return Axis(shape[0], 2 * shape[0], 2), Axis(shape[1], 2 * shape[1], 2)


def halving(shape: Sequence[int]) -> Grid:
    """The grid from a plane of half the size, rounded up, to one of `shape`."""
    return Axis((shape[0] + 1) // 2, shape[0], 2), Axis((shape[1] + 1) // 2, shape[1], 2)


def resampled(grid: Grid, shape: Sequence[int]) -> Grid:
    """`grid`, with its coarse side replaced by a plane of `shape` that covers the same area."""
    down, across = (
        Axis(side, axis.fine, axis.factor / (side / axis.coarse), axis.origin * side / axis.coarse)
        for axis, side in zip(grid, shape, strict=True)
    )
    return down, across
