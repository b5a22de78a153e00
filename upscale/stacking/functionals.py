"""The functionals of all frames, on one grid that is finer than theirs.

Every frame has the same sensor, moved. So the estimate is blurred by that sensor once, and a
frame's pixels are then point samples of the blurred image, which is a quadratic spline. The samples
are summed into normal equations on the spline's nodes. Solving those costs the same for any number
of frames.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from upscale.arrays import Plane, Planes
from upscale.footprint import footprint
from upscale.grid import Axis, Grid
from upscale.jit import compiled, inlined
from upscale.linear.banded import Banded, Separable
from upscale.sensor import Sensor

_PAD = 4
"""Nodes beyond the first and the last pixel of the reference."""

_PREFILTER = np.sqrt(2) * (np.sqrt(8) - 3) ** np.abs(np.arange(-3, 4))
"""Makes a quadratic B-spline interpolate, to within a part in a thousand."""

_COUPLINGS = 13
"""A node shares samples with the 5x5 around it. It keeps its sums with itself and the 12 after."""


@dataclass(frozen=True)
class Blur:
    """From an image on the fine side of a grid to the spline of what the sensor sees, and back."""

    forward: Separable
    transposed: Separable
    factor: int

    @property
    def nodes(self) -> tuple[int, int]:
        return len(self.forward.down[0]), len(self.forward.across[0])

    def sampled(self, splines: Planes, places: Planes) -> Planes:
        """The values of a stack of splines at `places`, as `Motion.places` gives them."""
        values = np.empty((len(splines), *places.shape[1:]), np.float32)
        _sample(splines, places.reshape(2, -1), self.factor, values.reshape(len(splines), -1))
        return values


def blur(sensor: Sensor, grid: Grid) -> Blur:
    """For a grid with one whole factor. A node lies at the centre of each coarse pixel."""
    down, across = (_matrices(sensor, number, axis) for number, axis in enumerate(grid))
    forward, transposed = map(Separable, down, across)
    return Blur(forward, transposed, round(grid[0].factor))


@lru_cache(maxsize=64)
def _matrices(sensor: Sensor, number: int, axis: Axis) -> tuple[list[Banded], list[Banded]]:
    nodes = np.arange(round(axis.factor) * (axis.coarse - 1) + 2 * _PAD + 1) - _PAD
    terms = []
    for first, weights in footprint(sensor, number, axis.coarse_centres()[:1], axis.factor):
        taps = np.convolve(weights[0], _PREFILTER / _PREFILTER.sum())
        starts = first[0] + nodes - len(_PREFILTER) // 2
        terms.append(Banded((starts, np.tile(taps, (len(nodes), 1))), axis.fine))
    return terms, [term.transposed() for term in terms]


class NormalEquations:
    """Weighted least squares for the splines of `count` planes, which share their samples."""

    def __init__(self, blur: Blur, count: int) -> None:
        self._blur = blur
        self.shape = blur.forward.down[0].length, blur.forward.across[0].length
        """That of the fine grid."""
        self._matrix = np.zeros((_COUPLINGS, *blur.nodes), np.float32)
        self._sides = np.zeros((count, *blur.nodes), np.float32)

    def add(self, places: Planes, values: Planes, weights: Plane) -> None:
        """A sample's weight is one over its variance. Planes after those in `values` count as 0."""
        flat = places.reshape(2, -1), values.reshape(len(values), -1), weights.ravel()
        _add(*flat, self._blur.factor, self._matrix, self._sides)

    def right_side(self, number: int) -> Plane:
        """For one plane, on the fine grid."""
        return self._blur.transposed(self._sides[number])

    def times(self, fine: Plane) -> Plane:
        """The normal matrix times a plane on the fine grid."""
        product = np.zeros(self._blur.nodes, np.float32)
        spline = self._blur.forward(fine)
        _times(
            self._matrix.reshape(_COUPLINGS, -1), spline.ravel(), spline.shape[1], product.ravel()
        )
        return self._blur.transposed(product)


@inlined
def _weights(place: np.float32, factor: int, nodes: int) -> tuple[np.int32, tuple[np.float32, ...]]:
    """The first of the three nodes around a place, and their weights. The ends are held."""
    half = np.float32(0.5)
    at = min(
        max(place * np.float32(factor) + np.float32(_PAD), np.float32(3)), np.float32(nodes - 4)
    )
    nearest = np.int32(at + half)
    off = at - np.float32(nearest)
    before, after = half * (half - off) * (half - off), half * (half + off) * (half + off)
    return nearest - 1, (before, np.float32(1) - before - after, after)


@compiled
def _sample(splines: Planes, places: Plane, factor: int, values: Plane) -> None:
    height, width = splines.shape[1:]
    for number in range(len(splines)):
        spline = splines[number].reshape(height * width)
        for k in range(places.shape[1]):
            top, down = _weights(places[0, k], factor, height)
            left, across = _weights(places[1, k], factor, width)
            total = np.float32(0)
            for y in range(3):
                for x in range(3):
                    total += down[y] * across[x] * spline[np.uintp((top + y) * width + left + x)]
            values[number, k] = total


@compiled
def _add(
    places: Plane, values: Plane, weights: Plane, factor: int, matrix: Planes, sides: Planes
) -> None:
    height, width = matrix.shape[1:]
    sums, area = matrix.reshape(matrix.size), height * width
    flat_sides = sides.reshape(sides.size)
    for k in range(len(weights)):
        if weights[k] == 0:
            continue
        top, down = _weights(places[0, k], factor, height)
        left, across = _weights(places[1, k], factor, width)
        for y in range(3):
            for x in range(3):
                node, share = (top + y) * width + left + x, weights[k] * down[y] * across[x]
                for other in range(3 * y + x, 9):
                    row, column = other // 3, other % 3
                    coupling = 5 * (row - y) + column - x
                    sums[np.uintp(coupling * area + node)] += share * down[row] * across[column]
                for number in range(len(values)):
                    flat_sides[np.uintp(number * area + node)] += share * values[number, k]


@compiled
def _times(matrix: Plane, spline: Plane, width: int, product: Plane) -> None:
    """On flattened planes. No sample reaches the two outermost nodes, so rows do not wrap."""
    for start in range(2 * width + 2, len(spline) - 2 * width - 2, 1024):
        stop = min(start + 1024, len(spline) - 2 * width - 2)
        out, own, centre = product[start:stop], matrix[0, start:stop], spline[start:stop]
        for k in range(len(out)):
            out[k] = own[k] * centre[k]
        for coupling in range(1, _COUPLINGS):
            rows = (coupling + 2) // 5
            step = rows * width + coupling - 5 * rows
            ahead, behind = matrix[coupling, start:], matrix[coupling, start - step :]
            after, before = spline[start + step :], spline[start - step :]
            for k in range(len(out)):
                out[k] += ahead[k] * after[k] + behind[k] * before[k]
