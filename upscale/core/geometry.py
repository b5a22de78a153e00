"""The affine map that says where each point of an input lies in a result.

Coordinates are (x, y) in pixels from the top left corner, so pixel centres are at half-integers.
Pixels, masks, and all metadata that holds a position or a length are moved by the same value.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from upscale.core.errors import UpscaleError
from upscale.core.grid import Size

Point = tuple[float, float]
Density = tuple[float, float]
"""Pixels per unit of length, across and down."""
Canvas = Literal["same", "expand", "crop"]
Mask = NDArray[np.bool_]


class Rectangle(NamedTuple):
    left: float
    top: float
    width: float
    height: float

    @staticmethod
    def around(x: float, y: float, width: float, height: float) -> "Rectangle":
        return Rectangle(x - width / 2, y - height / 2, width, height)

    @property
    def centre(self) -> Point:
        return self.left + self.width / 2, self.top + self.height / 2


@dataclass(frozen=True, eq=False)
class Geometry:
    """An affine map from an image of one size to an image of another.

    >>> Geometry.upright((120, 80), 6).then(Geometry.resizing((80, 120), (160, 240))).point(24, 20)
    (120.0, 48.0)
    """

    source: Size
    target: Size
    matrix: NDArray[np.float64]
    """The 3x3 matrix from (x, y, 1) in the source to (x, y, 1) in the target."""

    @staticmethod
    def resizing(source: Size, target: Size) -> "Geometry":
        return Geometry(source, target, np.diag([target[0] / source[0], target[1] / source[1], 1]))

    @staticmethod
    def upright(source: Size, orientation: int) -> "Geometry":
        """The map that undoes an EXIF orientation: 1 is upright, and 5 to 8 swap the axes."""
        signs = [-1 if orientation in flips else 1 for flips in ((2, 3, 6, 7), (3, 4, 7, 8))]
        if orientation < 5:
            return Geometry._about_centres(source, source, np.diag(signs))
        return Geometry._about_centres(source, source[::-1], np.diag(signs)[:, ::-1])

    @staticmethod
    def rotation(
        source: Size, degrees: float, canvas: Canvas = "same", shift: Point = (0, 0)
    ) -> "Geometry":
        """A counter-clockwise rotation about the centre, and then a `shift` right and down."""
        numbers = (degrees, *shift) if isinstance(shift, tuple | list) else ()
        if len(numbers) != 3 or not all(isinstance(n, Real) and abs(n) < 1e9 for n in numbers):
            raise UpscaleError(
                "the angle and the (x, y) shift must be finite numbers, "
                f"not {degrees!r} and {shift!r}"
            )
        turn = math.radians(degrees % 360)
        cos, sin = round(math.cos(turn), 15), round(math.sin(turn), 15)
        target = _canvas_size(*source, abs(cos), abs(sin), canvas)
        return Geometry._about_centres(source, target, np.array([[cos, sin], [-sin, cos]]), shift)

    @staticmethod
    def _about_centres(
        source: Size, target: Size, linear: NDArray[np.float64], shift: Point = (0, 0)
    ) -> "Geometry":
        offset = np.divide(target, 2) + shift - linear @ np.divide(source, 2)
        return Geometry(source, target, np.vstack([np.column_stack([linear, offset]), (0, 0, 1)]))

    def then(self, following: "Geometry") -> "Geometry":
        return Geometry(self.source, following.target, following.matrix @ self.matrix)

    def starting_from(self, size: Size) -> "Geometry":
        """This map, for source coordinates that are scaled to an image of `size`."""
        return Geometry.resizing(size, self.source).then(self)

    @cached_property
    def inverse(self) -> "Geometry":
        return Geometry(self.target, self.source, np.linalg.inv(self.matrix).astype(float))

    @cached_property
    def normalised(self) -> "Geometry":
        """This map, for coordinates that run from 0 to 1 across each image."""
        return self.starting_from((1, 1)).then(Geometry.resizing(self.target, (1, 1)))

    @cached_property
    def is_resizing(self) -> bool:
        """Whether nothing is turned, flipped, moved or cut off."""
        return np.allclose(self.normalised.matrix, np.eye(3), rtol=0, atol=1e-9)

    @cached_property
    def may_cut(self) -> bool:
        """Whether part of the source may be cut off: false if its corners become the target's."""
        corners = [self.normalised.point(x, y) for x in (0, 1) for y in (0, 1)]
        return not np.allclose(np.abs(np.subtract(corners, 0.5)), 0.5, rtol=0, atol=1e-9)

    @property
    def is_identity(self) -> bool:
        return self.source == self.target and self.is_resizing

    @property
    def is_slanted(self) -> bool:
        """Whether the map rotates by an angle that is not a multiple of 90 degrees."""
        return bool(self.matrix[0, 0] and self.matrix[0, 1])

    @property
    def source_indices(self) -> NDArray[np.float64]:
        """The 2x3 matrix from a target pixel's (row, column, 1) to fractional source indices."""
        linear, offset = self.inverse.matrix[1::-1, 1::-1], self.inverse.matrix[1::-1, 2]
        return np.column_stack([linear, offset + linear.sum(axis=1) / 2 - 0.5])

    def point(self, x: float, y: float) -> Point:
        new_x, new_y, _ = (self.matrix @ (x, y, 1)).tolist()
        return new_x, new_y

    def length(self, length: float) -> float:
        """Scale a length that has no direction, such as a radius, by the map's largest stretch."""
        return length * float(np.linalg.norm(self.matrix[:2, :2], 2))

    def rectangle(self, rectangle: Rectangle) -> Rectangle | None:
        """The bounding box of a mapped rectangle, cut to the target; None if nothing is left."""
        centre = self.point(*rectangle.centre)
        reach = np.abs(self.matrix[:2, :2]) @ np.abs(rectangle[2:]) / 2
        low, high = centre - reach, centre + reach
        if self.may_cut:
            low, high = np.maximum(low, 0), np.minimum(high, self.target)
        return Rectangle(*low.tolist(), *(high - low).tolist()) if all(low <= high) else None

    def density(self, density: Density) -> Density:
        """The target's pixel density at which everything keeps its physical size."""
        pixel = np.hypot(*(self.inverse.matrix[:2, :2] / np.reshape(density, (2, 1))))
        across, down = (float(f"{1 / side:.12g}") for side in pixel)
        return across, down

    def print_density(self, density: Density) -> Density:
        """The target's density for printing. Unlike `density`, rounding keeps pixels square."""
        (width, height), (across, down) = self.source, np.diag(self.matrix)[:2].tolist()
        if not self.is_resizing or abs(across - down) > 0.5 / width + 0.5 / height:
            return self.density(density)
        factor = across if width >= height else down
        return density[0] * factor, density[1] * factor

    def mask(self, mask: Mask) -> Mask:
        """Map an HxW or HxWxC mask to the target: each pixel takes the value under its centre.

        It is true wherever the source does not cover the pixel.
        """
        down, across = self.source_indices
        columns = np.arange(self.target[0])
        # A slanted border cuts through pixels; a straight one goes by their centres.
        overhang = 1e-6 if self.is_slanted else 0.5
        moved = np.empty((*self.target[::-1], *mask.shape[2:]), bool)
        for row, line in enumerate(moved):
            y, x = (axis[0] * row + axis[1] * columns + axis[2] for axis in (down, across))
            inner_y, inner_x = y.clip(0, self.source[1] - 1), x.clip(0, self.source[0] - 1)
            line[:] = mask[(inner_y + 0.5).astype(np.intp), (inner_x + 0.5).astype(np.intp)]
            line[np.maximum(abs(y - inner_y), abs(x - inner_x)) > overhang] = True
        return moved


def _canvas_size(width: int, height: int, cos: float, sin: float, canvas: Canvas) -> Size:
    if canvas not in ("same", "expand", "crop"):
        raise UpscaleError(f"the canvas must be same, expand or crop, not {canvas!r}")
    around = width * cos + height * sin, width * sin + height * cos
    if canvas == "expand" or (canvas == "crop" and not cos):
        return math.ceil(around[0] - 1e-6), math.ceil(around[1] - 1e-6)
    scale = min(width / around[0], height / around[1]) if canvas == "crop" else 1
    return max(int(width * scale + 1e-6), 1), max(int(height * scale + 1e-6), 1)
