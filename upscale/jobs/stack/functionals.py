"""The functionals of all frames, on one grid that is twice as fine as theirs.

Every frame has the same sensor, moved. So the estimate is blurred by that sensor once, and a
frame's pixels are then point samples of the blurred image, which is a quadratic spline. The samples
are summed into normal equations on the spline's nodes. Solving those costs the same for any number
of frames.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from upscale.core.arrays import Plane, Planes, Singles
from upscale.core.footprint import footprint
from upscale.core.grid import Axis, doubling
from upscale.core.jit import compiled, inlined
from upscale.core.sensor import Sensor
from upscale.core.simd.floats import LANES, load, splat, store
from upscale.linear.banded import Banded, Separable
from upscale.linear.resample import smooth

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


class Samples(NamedTuple):
    places: Planes
    """2xHxW: rows and columns in the tile."""
    values: Planes
    weights: Plane
    """One over each sample's variance."""


class SplineBlur:
    """The sensor's blur as an operator from a fine image to a spline's nodes, and its transpose."""

    def __init__(self, sensor: Sensor, shape: tuple[int, ...]) -> None:
        """`shape` is that of the coarse pixels. A node lies on each, and half-way between them."""
        down, across = (_matrices(sensor, k, axis) for k, axis in enumerate(doubling(shape)))
        self.forward, self.transposed = map(Separable, down, across)
        self.sensor = sensor

    def sampled(self, splines: Planes, places: Planes) -> Planes:
        """The values of a stack of splines at `places`, as `FrameMotion.places` gives them."""
        values = np.empty((len(splines), *places.shape[1:]), np.float32)
        _sample(splines, places.reshape(2, -1), values.reshape(len(splines), -1))
        return values


@lru_cache(maxsize=64)
def _matrices(sensor: Sensor, number: int, axis: Axis) -> tuple[list[Banded], list[Banded]]:
    nodes = np.arange(2 * (axis.coarse - 1) + 2 * _PAD + 1) - _PAD
    is_used = (nodes >= -2) & (nodes <= nodes[-1] - _PAD + 2)  # By samples, or by their slopes.
    terms = []
    for first, weights in footprint(sensor, number, axis.coarse_centres()[:1], axis.factor):
        taps = np.convolve(weights[0], _PREFILTER / _PREFILTER.sum())
        starts = first[0] + nodes - len(_PREFILTER) // 2
        terms.append(Banded((starts, np.outer(is_used, taps)), axis.fine))
    return terms, [term.transposed() for term in terms]


class NormalEquations:
    """Weighted least squares for the splines of `count` planes, which share their samples."""

    def __init__(self, blur: SplineBlur, count: int, frames: Iterable[Samples]) -> None:
        """Sum the samples of `frames`, one at a time. Planes that a frame lacks count as 0."""
        self.blur, down, across = blur, blur.forward.down[0], blur.forward.across[0]
        height, width = len(down), len(across) + LANES
        # The normal matrix's entries: by row, by rows down, then by column and columns across.
        sums = np.zeros((height, 3, 3 * width), np.float32)
        self._sides = np.zeros((count, height, width), np.float32)
        for places, values, weights in frames:
            flat = places.reshape(2, -1), values.reshape(len(values), -1)[:count], weights.ravel()
            _add(*flat, _LANES, sums, self._sides)
        self._matrix = sums.reshape(height, 3, width, 3).swapaxes(2, 3).reshape(height, 9, width)
        """The same entries: by row, by rows down times 3 plus columns across, and by column."""
        ones = np.ones((down.length, across.length), np.float32)
        self.density = np.maximum(smooth(self.times(ones), (1, 3, 5, 6, 5, 3, 1)), 0)
        """The sum of the samples' weights for each fine pixel."""

    def right_side(self, number: int) -> Plane:
        """The right-hand side of the equations for plane `number`, on the fine grid."""
        return self.blur.transposed(self._sides[number, :, :-LANES].copy())

    def times(self, fine: Plane) -> Plane:
        """The normal matrix times a plane on the fine grid."""
        spline = self.blur.forward(fine)
        product = np.zeros(spline.shape, np.float32)
        _times(self._matrix, spline, product)
        return self.blur.transposed(product)


@inlined
def _nearest(place: np.float32, nodes: int) -> tuple[int, np.float32]:
    """The first of the three nodes around a place, and how far that is off the middle one."""
    at = place * np.float32(2) + np.float32(_PAD)
    at = min(max(at, np.float32(_PAD - 0.49)), np.float32(nodes - _PAD - 0.51))
    middle = np.int32(at + np.float32(0.5))
    return int(middle) - 1, at - np.float32(middle)


@inlined
def _weights(off: np.float32) -> tuple[np.float32, np.float32, np.float32]:
    half = np.float32(0.5)
    before, after = half * (half - off) * (half - off), half * (half + off) * (half + off)
    return before, np.float32(1) - before - after, after


@compiled
def _sample(splines: Planes, places: Plane, values: Plane) -> None:
    height, width = splines.shape[1:]
    for number in range(len(splines)):
        spline = splines[number].reshape(height * width)
        for k in range(places.shape[1]):
            top, off_down = _nearest(places[0, k], height)
            left, off_across = _nearest(places[1, k], width)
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
    places: Plane, values: Plane, weights: Plane, lanes: Singles, sums: Singles, sides: Planes
) -> None:
    height, width = sides.shape[1], sides.shape[2] - LANES
    for k in range(len(weights)):
        weight = weights[k]
        if weight == 0:
            continue
        top, off_down = _nearest(places[0, k], height)
        left, off_across = _nearest(places[1, k], width)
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
