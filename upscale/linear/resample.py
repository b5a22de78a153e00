"""Linear maps between a coarse and a fine grid: enlarging, measuring, and projecting."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from upscale.core.arrays import Bounds, Plane, Planes
from upscale.core.footprint import footprint
from upscale.core.grid import Axis, Grid, resampled
from upscale.core.sensor import Sensor
from upscale.linear.banded import Banded, Separable, convolution
from upscale.linear.catalogue import load_kernel
from upscale.linear.equalise import EQUALISED, Responses, design
from upscale.linear.kernel import Kernel

SPLINE = load_kernel("bspline3")
"""The smooth interpolator that the adaptive stages rest on."""

_ANTIALIAS = Sensor(shape="lanczos")

_MOMENTUM = np.float32(0.75)

# Plans are kept by axis: the tiles of a row share one, and so do files of one width.
_cached = lru_cache(maxsize=256)


@dataclass(frozen=True)
class Resampler:
    """An operator that enlarges: prefilter, then sum shifted kernels (Condat, (2) and (3))."""

    filtering: Separable
    summing: Separable

    def __call__(self, coarse: Planes) -> Planes:
        """Resample a plane, or a stack of them."""
        return self.summing(self.filtering(coarse))


@_cached
def resampler(
    kernel: Kernel, sensor: Sensor | None, grid: Grid, tolerance: float = EQUALISED
) -> Resampler:
    """Plan a resampling that undoes `sensor`, if given. An axis that is reduced is antialiased."""
    factors = grid[0].factor, grid[1].factor
    responses = design(kernel, sensor, factors, tolerance)
    down, across = (
        _resampling(kernel, tuple(map(tuple, responses[number])), number, axis)
        for number, axis in enumerate(grid)
    )
    return Resampler(*map(Separable, down, across))


@_cached
def _resampling(
    kernel: Kernel, prefilters: tuple[tuple[float, ...], ...], number: int, axis: Axis
) -> tuple[list[Banded], list[Banded]]:
    """The terms of the prefilter and of the kernel, along axis `number`."""
    responses = tuple(map(np.array, prefilters))
    terms = [term[number].taps(axis.fine_centres()) for term in kernel.terms]
    if axis.factor < 1:  # Each term keeps only its gain for constants.
        ((start, taps),) = footprint(_ANTIALIAS, number, axis.fine_centres(), 1 / axis.factor)
        terms = [(start, taps * weights.sum(axis=1).mean()) for _, weights in terms]
        responses = tuple(response.sum(keepdims=True) for response in responses)
    # Coefficients past the border are computed: for a lopsided sensor they are not the mirror
    # image of those inside.
    used = range(
        min(first.min() for first, _ in terms),
        max(first.max() + weights.shape[1] for first, weights in terms),
    )
    return (
        [convolution(response, axis.coarse, used) for response in responses],
        [Banded((first - used.start, weights), len(used)) for first, weights in terms],
    )


def regrid(planes: Planes, grid: Grid) -> Planes:
    """Bring planes of any size that cover the coarse side of `grid` to its fine side."""
    grid = resampled(grid, planes.shape[-2:])
    if all(axis == Axis(axis.coarse, axis.coarse, 1) for axis in grid):
        return planes
    return resampler(SPLINE, None, grid)(planes)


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
    return filtered(plane, design(kernel, kernel.sensor and Sensor(shape="point"), (2, 2)))


def filtered(planes: Planes, responses: Responses) -> Planes:
    """A plane, or a stack of them, convolved with a sum of separable terms."""
    down, across = (
        [_convolution(tuple(taps), length) for taps in terms]
        for terms, length in zip(responses, planes.shape[-2:], strict=True)
    )
    return Separable(down, across)(planes)


def smooth(
    planes: Planes, weights: tuple[float, ...], across: tuple[float, ...] | None = None
) -> Planes:
    """A weighted mean around each pixel, with other weights `across` if they are given."""
    height, width = planes.shape[-2:]
    return Separable([_mean(weights, height)], [_mean(across or weights, width)])(planes)


def gaussian(sigma: float) -> tuple[float, ...]:
    """The unnormalised weights of a Gaussian, as `smooth` takes them."""
    reach = round(2.4 * sigma)
    return tuple(np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2).tolist())


@_cached
def _mean(weights: tuple[float, ...], length: int) -> Banded:
    return convolution(np.divide(weights, sum(weights)), length)


@_cached
def _convolution(taps: tuple[float, ...], length: int) -> Banded:
    return convolution(np.array(taps), length)


def measurement(sensor: Sensor, grid: Grid) -> Separable:
    """The forward operator: it blurs a fine plane by the sensor's PSF, and samples it on `grid`."""
    return Separable(_functionals(sensor, 0, grid[0]), _functionals(sensor, 1, grid[1]))


@_cached
def _functionals(sensor: Sensor, number: int, axis: Axis) -> list[Banded]:
    terms = footprint(sensor, number, axis.coarse_centres(), axis.factor)
    return [Banded(taps, axis.fine) for taps in terms]


def project(fine: Plane, coarse: Plane, sensor: Sensor, grid: Grid) -> Plane:
    """Add to `fine` the smooth image that makes it measure as `coarse`, within the noise.

    This is a step of back-projection (Irani and Peleg, 1991). One step is exact at whole factors.
    At others it leaves a small part of the misfit.
    """
    misfit = coarse - measurement(sensor, grid)(fine)
    if sensor.noise:  # A misfit has all of the noise and little of the signal: trust it less.
        sensor = sensor.model_copy(update={"noise": 1.6 * sensor.noise})
    correction = resampler(SPLINE, sensor, grid)(misfit)
    correction += fine
    return correction


def project_clipped(
    fine: Plane, coarse: Plane, sensor: Sensor, grid: Grid, bounds: Bounds, rounds: int
) -> Plane:
    """Back-project as `project` does, then make up for what clipping to `bounds` will take away."""
    record, fine = measurement(sensor, grid), project(fine, coarse, sensor, grid)
    if bounds[0] <= fine.min() and fine.max() <= bounds[1]:
        return fine
    # Not `coarse` itself: behind a soft lens, pushing towards its rounding would amplify that.
    wanted, push = record(fine), np.zeros_like(coarse)
    for _ in range(rounds):
        misfit = wanted - record(np.clip(fine, *bounds))
        # Few of a saturated pixel's parts are free to move, so plain steps would creep.
        push = _MOMENTUM * push + misfit
        fine += resampler(SPLINE, sensor, grid)(push)
    return fine
