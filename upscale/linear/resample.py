"""Linear maps between a coarse and a fine grid: enlarging, measuring, and projecting."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from upscale.footprint import Taps, footprint
from upscale.grid import Axis, Grid
from upscale.linear.banded import Plane, Separable, convolution
from upscale.linear.catalogue import load_kernel
from upscale.linear.equalise import design
from upscale.linear.kernel import Kernel
from upscale.sensor import Sensor

_ANTIALIAS = Sensor(shape="lanczos")


class Resampler:
    """Coarse to fine: prefilter, then sum shifted kernels (Condat, equations 2 and 3).

    With a `sensor` the prefilter undoes it. An axis whose factor is below 1 is antialiased.
    """

    def __init__(self, kernel: Kernel, sensor: Sensor | None, grid: Grid) -> None:
        responses = design(kernel, sensor, (grid[0].factor, grid[1].factor))
        filters, kernels, lengths = [], [], []
        for number, axis in enumerate(grid):
            terms = [term[number].taps(axis.fine_centres()) for term in kernel.terms]
            own = responses[number]
            if axis.factor < 1:
                reducing = footprint(_ANTIALIAS, number, axis.fine_centres(), 1 / axis.factor)[0]
                terms = [(reducing[0], reducing[1] * w.sum(axis=1).mean()) for _, w in terms]
                own = tuple(response.sum(keepdims=True) for response in own)
            # Coefficients past the border are computed: for a lopsided sensor they are
            # not the mirror image of those inside.
            low = min(first.min() for first, _ in terms)
            high = max(first.max() + weights.shape[1] for first, weights in terms)
            filters.append([convolution(response, np.arange(low, high)) for response in own])
            kernels.append([(first - low, weights) for first, weights in terms])
            lengths.append(int(high - low))
        self._prefilter = Separable(filters[0], filters[1], (grid[0].coarse, grid[1].coarse))
        self._kernel = Separable(kernels[0], kernels[1], (lengths[0], lengths[1]))

    def __call__(self, coarse: Plane) -> Plane:
        return self._kernel(self._prefilter(coarse))


resampler = lru_cache(maxsize=512)(Resampler)


def regrid(plane: Plane, grid: Grid) -> Plane:
    """Bring a plane that covers the coarse side of `grid` exactly, at any size, to its fine side."""
    down, across = (
        Axis(side, axis.fine, axis.factor / (side / axis.coarse), axis.origin * side / axis.coarse)
        for axis, side in zip(grid, plane.shape, strict=True)
    )
    if all(axis == Axis(axis.coarse, axis.coarse, 1) for axis in (down, across)):
        return plane
    return resampler(load_kernel("bspline3"), None, (down, across))(plane)


def reach(kernel: Kernel, sensor: Sensor | None, factors: tuple[float, float]) -> int:
    """How many coarse pixels to either side have a say in a resampled pixel."""
    filtering = max(len(terms[0]) // 2 for terms in design(kernel, sensor, factors))
    reducing = math.ceil(3 / min(factors)) if min(factors) < 1 else 0
    return max(filtering + math.ceil(kernel.radius), reducing) + 1


def prefilter(plane: Plane, kernel: Kernel) -> Plane:
    """The coefficients with which `kernel` approximates the samples in `plane`.

    A kernel that was fitted to undo a sensor is brought back to leaving the samples as sharp as
    they are.
    """
    responses = design(kernel, kernel.sensor and Sensor(shape="point"), (2, 2))
    down, across = (
        [convolution(response, np.arange(length)) for response in terms]
        for terms, length in zip(responses, plane.shape, strict=True)
    )
    return Separable(down, across, (plane.shape[0], plane.shape[1]))(plane)


@lru_cache(maxsize=512)
def smoothing(
    shape: tuple[int, int], weights: tuple[float, ...], across: tuple[float, ...] | None = None
) -> Separable:
    """A weighted mean around each pixel, with other weights `across` if they are given."""
    rows, columns = (
        [convolution(np.divide(taps, sum(taps)), np.arange(length))]
        for taps, length in zip((weights, across or weights), shape, strict=True)
    )
    return Separable(rows, columns, shape)


@lru_cache(maxsize=512)
def measurement(sensor: Sensor, grid: Grid) -> Separable:
    """Fine to coarse: what the sensor records."""
    down, across = (
        footprint(sensor, number, axis.coarse_centres(), axis.factor)
        for number, axis in enumerate(grid)
    )
    return Separable(down, across, (grid[0].fine, grid[1].fine))


def project(fine: Plane, coarse: Plane, sensor: Sensor, grid: Grid) -> Plane:
    """Add to `fine` the smooth image that makes it measure as `coarse`, within the noise.

    One step is exact at whole factors. At others it leaves a small part of the misfit.
    """
    misfit = coarse - measurement(sensor, grid)(fine)
    correction = resampler(load_kernel("bspline3"), sensor, grid)(misfit)
    correction += fine
    return correction
