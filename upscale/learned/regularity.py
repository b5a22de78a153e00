"""AQua's local classes (Muresan and Parks) on top of learned ones, where the image is periodic.

A local class is made of the estimate's own shifts, so it knows more than other images can only
where the image repeats itself: stripes, weave, railings. Such places are found in the input, and
only there are local classes estimated. Each then counts as far as it gives the estimate's detail
back from the input alone.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from upscale.core.arrays import Plane, Planes
from upscale.core.grid import Grid, doubling
from upscale.core.jit import compiled
from upscale.core.sensor import Sensor
from upscale.linear.catalogue import load_kernel
from upscale.linear.resample import measurement, resampler, smooth

Recover = Callable[[Plane, Plane, Grid], Plane]
"""A pass of local classes: it takes the estimate, the observed pixels and their grid."""

_BLOCK, _MARGIN = 24, 5
_CELLS = Sensor(shape="box")
_WINDOW = (1.0, 3.0, 4.0, 3.0, 1.0)

# These were chosen on a chirp and on photos of buildings split off from the training set.
_COHERENT, _EVEN = 0.85, 0.68
"""The coherence of gradients, and the evenness of detail, at which regularity begins. Evenness
tells a grating from a lone edge: it is 0.81 for a sine wave, and 0.64 for noise."""

_BREAK_EVEN = np.float32(0.005)
"""The disagreement, as a share of the detail's energy, at which local and learned count alike."""


def improve(learned: Plane, observed: Plane, local_pass: Recover, passes: int) -> None:
    """Improve `learned`, a doubling of `observed`, in place, where local classes do better."""
    detail = observed - smooth(observed, (1, 2, 1))
    by_square = _regularity(observed, detail)
    improved = []
    for rows, columns in _block_runs(by_square > 0):
        around = tuple(slice(max(s.start - _MARGIN, 0), s.stop + _MARGIN) for s in (rows, columns))
        pixels, estimate = observed[around].copy(), learned[_doubled(around)].copy()
        grid = doubling(pixels.shape)
        squares = (
            np.arange(s.start, s.start + n) // 2 for s, n in zip(around, pixels.shape, strict=True)
        )
        regularity = by_square[np.ix_(*squares)]
        trust = _BREAK_EVEN * (smooth(np.square(detail[around]), _WINDOW) + np.float32(0.2))
        for _ in range(passes):
            change = local_pass(estimate, pixels, grid) - estimate
            disagreement = smooth(measurement(_CELLS, grid)(change * change), _WINDOW)
            share = np.divide(regularity * trust, trust + disagreement)
            estimate += change * resampler(load_kernel("nearest"), None, grid)(share)
        core = tuple(
            slice(inner.start - wide.start, inner.stop - wide.start)
            for inner, wide in zip((rows, columns), around, strict=True)
        )
        improved.append((_doubled((rows, columns)), estimate[_doubled(core)]))
    for window, estimate in improved:
        learned[window] = estimate


def _regularity(observed: Plane, detail: Plane) -> Plane:
    """How regular each 2x2 square is, from 0 to 1: whether it has one direction and even detail."""
    height, width = observed.shape
    moments = np.empty((5, (height + 1) // 2, (width + 1) // 2), np.float32)
    padding = (0, 1 + height % 2), (0, 1 + width % 2)
    _fill_moments(np.pad(observed, padding, "edge"), np.pad(detail, padding, "edge"), moments)
    a, b, mixed, size, power = smooth(moments, (1, 4, 6, 4, 1))
    coherence = np.sqrt((a - b) ** 2 + 4 * mixed**2) / (a + b + 8)
    evenness = size**2 / (power + 0.5)
    regular = np.clip(np.minimum((coherence - _COHERENT) * 25, (evenness - _EVEN) * 20), 0, 1)
    # Specks of it occur by chance in any texture.
    return np.clip((smooth(regular, (1, 2, 2, 2, 2, 2, 1)) - 0.6) * 5, 0, 1)


@compiled
def _fill_moments(observed: Plane, detail: Plane, moments: Planes) -> None:
    """Fill in each 2x2 square's means of the structure tensor, of |detail| and of its square."""
    quarter = np.float32(0.25)
    for y in range(moments.shape[1]):
        for x in range(moments.shape[2]):
            a = b = mixed = size = power = np.float32(0)
            for k in range(4):
                row, column = np.uintp(2 * y + k // 2), np.uintp(2 * x + k % 2)
                below, right = row + np.uintp(1), column + np.uintp(1)
                falling = observed[below, right] - observed[row, column]
                rising, value = observed[below, column] - observed[row, right], detail[row, column]
                a, b, mixed = a + falling * falling, b + rising * rising, mixed + falling * rising
                size, power = size + abs(value), power + value * value
            for k, total in enumerate((a, b, mixed, size, power)):
                moments[k, y, x] = total * quarter


def _block_runs(wanted: NDArray[np.bool_]) -> list[tuple[slice, slice]]:
    """Rows of neighbouring blocks that cover the wanted squares of 2x2 pixels."""
    for axis in 0, 1:
        wanted = np.logical_or.reduceat(wanted, np.arange(0, wanted.shape[axis], _BLOCK // 2), axis)
    edges = np.argwhere(np.diff(wanted, axis=1, prepend=False, append=False)) * _BLOCK
    return [
        (slice(top, top + _BLOCK), slice(left, right))
        for (top, left), (_, right) in edges.reshape(-1, 2, 2).tolist()
    ]


def _doubled(window: tuple[slice, ...]) -> tuple[slice, ...]:
    return tuple(slice(2 * side.start, 2 * side.stop) for side in window)
