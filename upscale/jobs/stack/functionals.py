"""The functionals of all frames, on one grid that is finer than theirs.

Every frame has the same sensor, moved. So the estimate is blurred by that sensor once, and a
frame's pixels are then point samples of the blurred image, which is a quadratic spline. The samples
are summed into normal equations on the spline's nodes. Solving those costs the same for any number
of frames.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from upscale.core.arrays import Plane, Planes, Singles
from upscale.core.footprint import footprint
from upscale.core.grid import Axis, Grid
from upscale.core.jit import compiled, inlined
from upscale.core.sensor import Sensor
from upscale.core.simd.floats import LANES, load, splat, store
from upscale.linear.banded import Banded, Separable

_PAD = 6
"""How many nodes lie beyond the reference's border. With fewer, a row may not fill a vector."""

_PREFILTER = np.sqrt(2) * (np.sqrt(8) - 3) ** np.abs(np.arange(-3, 4))
"""The filter that makes a quadratic B-spline interpolate, to within a part in a thousand."""

# A node shares samples with the 5x5 nodes around it. A sample's weights are separable, so the sums
# for the 3x3 below and right of each node are all that there are. For a sample that lies `off` from
# its middle node, the weights of its three nodes along an axis are these polynomials in `off`.
_NODES = np.array([[1 / 8, -1 / 2, 1 / 2], [3 / 4, 0, -1], [1 / 8, 1 / 2, 1 / 2], [0, 0, 0]])
_LANES = np.array(
    [
        _NODES[[0, 1, 2, 3, 3, 3, 3, 3]].T,  # The three weights.
        _NODES[[0, 0, 0, 1, 1, 3, 2, 3]].T,  # The two factors of each node's three sums.
        _NODES[[0, 1, 2, 1, 2, 3, 2, 3]].T,
    ],
    np.float32,
    order="C",
)


@dataclass(frozen=True)
class SplineBlur:
    """The sensor's blur as an operator from a fine image to a spline's nodes, and its transpose."""

    forward: Separable
    transposed: Separable
    factor: int

    @property
    def nodes(self) -> tuple[int, int]:
        return len(self.forward.down[0]), len(self.forward.across[0])

    def sampled(self, splines: Planes, places: Planes) -> Planes:
        """The values of a stack of splines at `places`, as `FrameMotion.places` gives them."""
        values = np.empty((len(splines), *places.shape[1:]), np.float32)
        _sample(splines, places.reshape(2, -1), self.factor, values.reshape(len(splines), -1))
        return values


def blur(sensor: Sensor, grid: Grid) -> SplineBlur:
    """The `SplineBlur` for a grid with one whole factor. Each coarse pixel has a node."""
    down, across = (_matrices(sensor, number, axis) for number, axis in enumerate(grid))
    forward, transposed = map(Separable, down, across)
    return SplineBlur(forward, transposed, round(grid[0].factor))


@lru_cache(maxsize=64)
def _matrices(sensor: Sensor, number: int, axis: Axis) -> tuple[list[Banded], list[Banded]]:
    nodes = np.arange(round(axis.factor) * (axis.coarse - 1) + 2 * _PAD + 1) - _PAD
    is_used = (nodes >= -2) & (nodes <= nodes[-1] - _PAD + 2)  # By samples, or by their slopes.
    terms = []
    for first, weights in footprint(sensor, number, axis.coarse_centres()[:1], axis.factor):
        taps = np.convolve(weights[0], _PREFILTER / _PREFILTER.sum())
        starts = first[0] + nodes - len(_PREFILTER) // 2
        terms.append(Banded((starts, np.outer(is_used, taps)), axis.fine))
    return terms, [term.transposed() for term in terms]


class NormalEquations:
    """Weighted least squares for the splines of `count` planes, which share their samples."""

    def __init__(self, blur: SplineBlur, count: int) -> None:
        self._blur = blur
        self.shape = blur.forward.down[0].length, blur.forward.across[0].length
        """The height and width of the fine grid."""
        height, width = blur.nodes
        self._sums = np.zeros((height, 3, 3 * (width + LANES)), np.float32)
        """The normal matrix's entries: by row, by rows down, then by column and columns across."""
        self._sides = np.zeros((count, height, width + LANES), np.float32)

    def add(self, places: Planes, values: Planes, weights: Plane) -> None:
        """Add samples, weighted by one over their variance. Planes not in `values` count as 0."""
        flat = places.reshape(2, -1), values.reshape(len(values), -1), weights.ravel()
        _add(*flat, self._blur.factor, _LANES, self._sums, self._sides)

    def right_side(self, number: int) -> Plane:
        """The right-hand side of the equations for plane `number`, on the fine grid."""
        return self._blur.transposed(self._sides[number, :, :-LANES].copy())

    def times(self, fine: Plane) -> Plane:
        """The normal matrix times a plane on the fine grid, once all samples have been added."""
        spline = self._blur.forward(fine)
        product = np.zeros(spline.shape, np.float32)
        _times(self._matrix, spline, product)
        return self._blur.transposed(product)

    @cached_property
    def _matrix(self) -> Singles:
        matrix = np.empty((len(self._sums), 9, self._sums.shape[2] // 3), np.float32)
        _by_coupling(self._sums, matrix)
        return matrix


@inlined
def _nearest(place: np.float32, factor: int, nodes: int) -> tuple[int, np.float32]:
    """The first of the three nodes around a place, and how far that is off the middle one."""
    at = place * np.float32(factor) + np.float32(_PAD)
    at = min(max(at, np.float32(_PAD - 0.49)), np.float32(nodes - _PAD - 0.51))
    middle = np.int32(at + np.float32(0.5))
    return int(middle) - 1, at - np.float32(middle)


@inlined
def _weights(off: np.float32) -> tuple[np.float32, np.float32, np.float32]:
    half = np.float32(0.5)
    before, after = half * (half - off) * (half - off), half * (half + off) * (half + off)
    return before, np.float32(1) - before - after, after


@compiled
def _sample(splines: Planes, places: Plane, factor: int, values: Plane) -> None:
    height, width = splines.shape[1:]
    for number in range(len(splines)):
        spline = splines[number].reshape(height * width)
        for k in range(places.shape[1]):
            top, off_down = _nearest(places[0, k], factor, height)
            left, off_across = _nearest(places[1, k], factor, width)
            (a, b, c), (d, e, f) = _weights(off_down), _weights(off_across)
            first = np.uintp(top * width + left)
            second, third = first + np.uintp(width), first + np.uintp(2 * width)
            one, two = np.uintp(1), np.uintp(2)
            values[number, k] = (
                a * (d * spline[first] + e * spline[first + one] + f * spline[first + two])
                + b * (d * spline[second] + e * spline[second + one] + f * spline[second + two])
                + c * (d * spline[third] + e * spline[third + one] + f * spline[third + two])
            )


@inlined
def _polynomial(lanes: Singles, number: int, off: Any) -> Any:
    slope = load(lanes, (number, 1, 0)) + off * load(lanes, (number, 2, 0))
    return load(lanes, (number, 0, 0)) + off * slope


@inlined
def _increase(sums: Singles, index: tuple[int, int, int], scale: np.float32, vector: Any) -> None:
    store(sums, index, load(sums, index) + splat(scale) * vector)


@compiled
def _add(
    places: Plane,
    values: Plane,
    weights: Plane,
    factor: int,
    lanes: Singles,
    sums: Singles,
    sides: Planes,
) -> None:
    height, width = sides.shape[1], sides.shape[2] - LANES
    for k in range(len(weights)):
        weight = weights[k]
        if weight == 0:
            continue
        top, off_down = _nearest(places[0, k], factor, height)
        left, off_across = _nearest(places[1, k], factor, width)
        (a, b, c), off = _weights(off_down), splat(off_across)
        pairs = splat(weight) * _polynomial(lanes, 1, off) * _polynomial(lanes, 2, off)
        _increase(sums, (top, 0, 3 * left), a * a, pairs)
        _increase(sums, (top, 1, 3 * left), a * b, pairs)
        _increase(sums, (top, 2, 3 * left), a * c, pairs)
        _increase(sums, (top + 1, 0, 3 * left), b * b, pairs)
        _increase(sums, (top + 1, 1, 3 * left), b * c, pairs)
        _increase(sums, (top + 2, 0, 3 * left), c * c, pairs)
        across = splat(weight) * _polynomial(lanes, 0, off)
        for number in range(len(values)):
            value = values[number, k]
            _increase(sides, (number, top, left), a * value, across)
            _increase(sides, (number, top + 1, left), b * value, across)
            _increase(sides, (number, top + 2, left), c * value, across)


@compiled
def _by_coupling(sums: Singles, matrix: Singles) -> None:
    """Reorder the sums: by row, by rows down times 3 plus columns across, and by column."""
    for row in range(len(sums)):
        for down in range(3):
            line, planes = sums[row, down], matrix[row, 3 * down :]
            for x in range(matrix.shape[2]):
                planes[0, x], planes[1, x] = line[3 * x], line[3 * x + 1]
                planes[2, x] = line[3 * x + 2]


@inlined
def _row_times(matrix: Singles, row: int, down: int, spline: Plane, other: int, x: int) -> Any:
    """The share of one row of the spline in `LANES` products."""
    first = 3 * down
    total = load(matrix, (row, first, x)) * load(spline, (other, x))
    total += load(matrix, (row, first + 1, x)) * load(spline, (other, x + 1))
    total += load(matrix, (row, first + 1, x - 1)) * load(spline, (other, x - 1))
    total += load(matrix, (row, first + 2, x)) * load(spline, (other, x + 2))
    return total + load(matrix, (row, first + 2, x - 2)) * load(spline, (other, x - 2))


@compiled
def _times(matrix: Singles, spline: Plane, product: Plane) -> None:
    """Multiply a spline by the normal matrix. No sample reaches the two outermost nodes."""
    height, width = spline.shape
    for y in range(2, height - 2):
        for start in range(2, width - 2, LANES):
            x = min(start, width - 2 - LANES)
            above = _row_times(matrix, y - 2, 2, spline, y - 2, x)
            above += _row_times(matrix, y - 1, 1, spline, y - 1, x)
            below = _row_times(matrix, y, 1, spline, y + 1, x)
            below += _row_times(matrix, y, 2, spline, y + 2, x)
            store(product, (y, x), above + below + _row_times(matrix, y, 0, spline, y, x))
