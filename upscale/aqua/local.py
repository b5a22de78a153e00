"""AQua with local classes (Muresan and Parks, section III-A), at any factor.

The class of an input pixel is spanned by the current estimate's patches at small shifts from it
(equation 5), and its known functionals are the 3x3 input pixels around it. The recovered patch is
a weighted sum of those training patches, so the result is the estimate under a small filter that
changes from pixel to pixel. Patches overlap, and are averaged by blending their filters.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, reduce
from operator import iadd

import numpy as np
from numpy.typing import NDArray

from upscale.aqua.recovery import bound_patches, sum_patches, weigh_patches
from upscale.core.arrays import Indices, Plane, Singles
from upscale.core.footprint import Taps, footprint
from upscale.core.grid import Axis, Grid, mirror
from upscale.core.sensor import Sensor
from upscale.core.simd.floats import LANES
from upscale.linear.banded import Banded
from upscale.linear.catalogue import load_kernel

NOISE_FLOOR = 0.02
"""The least noise variance, in squared 8-bit levels. It keeps flat areas' classes regular."""

_STRIP = 24
"""Rows of classes that are worked on together, so that their weights stay in the cache."""


@dataclass(frozen=True)
class Classes:
    """The settings with which local classes are estimated."""

    window: float
    """The standard deviation of the Gaussian that weighs training patches, in input pixels."""
    ridge: float
    """The share of the Gram matrix's mean diagonal that is added to its diagonal."""

    def shifts(self, factor: float) -> tuple[Indices, NDArray[np.float64]]:
        """The training patches' shifts along one axis, in fine pixels, and their shares.

        They are about half an input pixel apart, so their number does not grow with the factor.
        """
        count = max(round(1.7 * self.window * min(factor, 2)), 2)
        outward = np.floor(np.arange(1, count + 1) * max(factor / 2, 1) + 0.49).astype(np.intp)
        shifts = np.concatenate([-outward[::-1], [0], outward])
        shares = np.exp(-0.5 * (shifts / (self.window * factor)) ** 2)
        return shifts, shares / shares.sum()


class AxisLayout:
    """The geometry of a local pass along one axis: its shifts, functionals and blending weights."""

    def __init__(self, classes: Classes, sensor: Sensor, number: int, axis: Axis) -> None:
        self.axis = axis
        self.shifts, self.shares = classes.shifts(axis.factor)
        # A recovered patch covers the 3x3 input pixels that it was measured by.
        first, self.blend = load_kernel("bspline2").terms[0][0].taps(axis.fine_centres())
        self.first = first - first[0]
        self.count = _padded(int(self.first[-1]) + 3)
        self.pixels = first[0] - 1 + np.arange(self.count + LANES)
        centres = axis.coarse_centres()[0] + self.pixels * axis.factor
        self._terms = footprint(sensor, number, centres, axis.factor)

    def shifted_functionals(self, pixels: Indices, shifts: Indices, length: int) -> list[Banded]:
        """The functionals of `pixels`, moved by `shifts` on a signal of `length` samples.

        The two are broadcast together, to give the rows of one matrix for each separable term.
        """
        pixel, shift = (each.ravel() for each in np.broadcast_arrays(pixels, shifts))
        return [Banded((first[pixel] + shift, taps[pixel]), length) for first, taps in self._terms]


def _padded(length: int) -> int:
    return length + -length % LANES


def _padded_taps(taps: Taps) -> Taps:
    rows = np.minimum(np.arange(_padded(len(taps[0]))), len(taps[0]) - 1)
    return taps[0][rows], taps[1][rows]


class LocalPass:
    """One AQua iteration: build local classes from an estimate, and recover the image from them."""

    def __init__(self, classes: Classes, sensor: Sensor, grid: Grid) -> None:
        self._ridge, self._noise = classes.ridge, NOISE_FLOOR + (sensor.noise or 0) ** 2
        self._down, self._across = down, across = [
            AxisLayout(classes, sensor, number, axis) for number, axis in enumerate(grid)
        ]
        self._window = np.sqrt(np.outer(down.shares, across.shares)).astype(np.float32).ravel()
        self._shifts = np.array(
            [(y, x) for y in down.shifts - down.shifts[0] for x in across.shifts - across.shifts[0]]
        )
        self._observed_at = np.ix_(
            *(mirror(layout.pixels, layout.axis.coarse) for layout in (down, across))
        )
        self._measure_across = across.shifted_functionals(
            np.arange(len(across.pixels)), across.shifts[:, None], grid[1].fine
        )
        self._blend_across = Banded(_padded_taps((across.first, across.blend)), across.count)
        self._blend_down = down.blend.astype(np.float32)
        self._strips = []
        for top in range(0, int(down.first[-1]) + 1, _STRIP):
            rows = slice(*np.searchsorted(down.first, [top, top + _STRIP]))
            pixels = slice(top, int(down.first[rows][-1]) + 5)
            measure = down.shifted_functionals(np.r_[pixels][:, None], down.shifts, grid[0].fine)
            self._strips.append((rows, pixels, measure))

    def __call__(self, estimate: Plane, coarse: Plane) -> Plane:
        height, width = estimate.shape
        above, left, patches = self._down.shifts[-1], self._across.shifts[-1], len(self._window)
        padded = np.pad(estimate, ((above, above), (left, left + LANES)), "symmetric")
        result = np.empty((height, _padded(width)), np.float32)
        for rows, pixels, measured, observed in self._measured(estimate, coarse):
            weights = np.empty((len(measured) - 2, patches + 1, self._across.count), np.float32)
            weigh_patches(measured, observed, self._window, self._ridge, self._noise, weights)
            blended = self._blend_across.across(weights.reshape(-1, self._across.count))
            sum_patches(
                blended.reshape(len(weights), patches + 1, -1),
                self._down.first[rows] - pixels.start,
                self._blend_down[rows],
                padded[rows.start :],
                self._shifts,
                result[rows],
            )
        return np.ascontiguousarray(result[:, :width])

    def bound(self, estimate: Plane, coarse: Plane) -> Singles:
        """F(y)^2 and |u|^2 of equation 13, each averaged over the patches. The factor must be 2.

        F(y) is the most that a pixel can be in a unit patch that measures as 0, and |u| is the
        recovered patch's norm in its class.
        """
        (height, width), reach = estimate.shape, int(self._down.shifts[-1])
        sums = np.zeros((2, height + 8, 2, self._across.count + LANES), np.float32)
        # The first class lies one input pixel outside, and its patch begins one further out.
        margins = (4 + reach,) * 2, (4 + reach, 2 * sums.shape[3] - width - 4 + reach)
        padded = np.pad(estimate, margins, "symmetric")
        split = np.stack([padded[:, ::2], padded[:, 1::2]], axis=1)
        for _, pixels, measured, observed in self._measured(estimate, coarse):
            top, classes = 2 * pixels.start, (self._window, self._ridge, self._noise)
            part = np.zeros_like(sums[:, top : top + 2 * len(measured)])
            bound_patches(measured, observed, *classes, split[top:], part)
            # A strip has all the classes of its own rows, which begin at its fifth.
            sums[:, top + 4 : top + part.shape[1]] = part[:, 4:]
        return sums.swapaxes(2, 3).reshape(2, height + 8, -1)[:, 4:-4, 4 : 4 + width]

    def _measured(
        self, estimate: Plane, coarse: Plane
    ) -> Iterator[tuple[slice, slice, Singles, Plane]]:
        """Each strip's fine and coarse rows, its measured training patches, and its input."""
        observed = coarse[self._observed_at]
        half_measured = [term.across(estimate) for term in self._measure_across]
        for rows, pixels, measure_down in self._strips:
            measured = reduce(iadd, map(Banded.down, measure_down, half_measured))
            shape = -1, len(self._window), observed.shape[1]
            yield rows, pixels, measured.reshape(shape), observed[pixels]


local_pass = lru_cache(maxsize=96)(LocalPass)
