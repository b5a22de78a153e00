"""Choosing between learned and local classes, by the evidence in the image.

A local class is made of the estimate's own shifts, so it knows more than other images can only
where the image repeats itself: stripes, weave, railings. Such places are found in the input, and
only there are local classes estimated. Each then counts as far as it gives the estimate's detail
back from the input alone.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from upscale.aqua.learned import doubling
from upscale.grid import Grid
from upscale.linear.banded import Plane
from upscale.linear.catalogue import load_kernel
from upscale.linear.resample import measurement, resampler, smooth
from upscale.sensor import Sensor

LocalPass = Callable[[Plane, Plane, Grid], Plane]
"""From an estimate, the known pixels and their grid to the recovery with local classes."""

_BLOCK, _MARGIN = 24, 5
_CELLS = Sensor(shape="box")
_NEAR = (1.0, 3.0, 4.0, 3.0, 1.0)
_WIDE = (2.0, 4.0, 7.0, 9.0, 10.0, 9.0, 7.0, 4.0, 2.0)

_EVEN_ODDS = np.float32(0.005)
"""The disagreement, as a share of the detail's energy, at which both kinds count the same."""


def combine(learned: Plane, known: Plane, local_pass: LocalPass, passes: int) -> Plane:
    """`learned`, a doubling of `known`, with local classes where they do better."""
    detail = np.abs(known - smooth(known, (1, 2, 1)))
    regularity = _regularity(known, detail)
    result = learned.copy()
    for rows, columns in _runs(regularity > 0):
        around = tuple(slice(max(s.start - _MARGIN, 0), s.stop + _MARGIN) for s in (rows, columns))
        pixels, estimate = known[around].copy(), learned[_doubled(around)].copy()
        grid = doubling(pixels.shape)
        trust = _EVEN_ODDS * (smooth(np.square(detail[around]), _NEAR) + np.float32(0.2))
        for _ in range(passes):
            change = local_pass(estimate, pixels, grid) - estimate
            disagreement = smooth(measurement(_CELLS, grid)(change * change), _NEAR)
            share = np.divide(regularity[around] * trust, trust + disagreement)
            estimate += change * resampler(load_kernel("nearest"), None, grid)(share)
        core = tuple(
            slice(own.start - wide.start, own.stop - wide.start)
            for own, wide in zip((rows, columns), around, strict=True)
        )
        result[_doubled((rows, columns))] = estimate[_doubled(core)]
    return result


def _regularity(known: Plane, detail: Plane) -> Plane:
    """From 0 to 1: the image around a pixel has one direction, and detail of an even strength.

    Evenness tells a grating from a lone edge. It is 0.81 for a sine wave, and 0.64 for noise.
    """
    wide = partial(smooth, weights=_WIDE)
    padded = np.pad(known, ((0, 1), (0, 1)), "edge")
    falling, rising = padded[1:, 1:] - padded[:-1, :-1], padded[1:, :-1] - padded[:-1, 1:]
    a, b, mixed = wide(falling * falling), wide(rising * rising), wide(falling * rising)
    coherence = np.sqrt((a - b) ** 2 + 4 * mixed**2) / (a + b + 8)
    evenness = wide(detail) ** 2 / (wide(detail * detail) + 0.5)
    regular = np.clip(np.minimum((coherence - 0.75) * 25, (evenness - 0.68) * 20), 0, 1)
    # Specks of it occur by chance in any texture.
    return np.clip((smooth(regular, (1.0,) * 11) - 0.6) * 5, 0, 1)


def _runs(wanted: NDArray[np.bool_]) -> list[tuple[slice, slice]]:
    """Rows of neighbouring blocks that cover the wanted pixels."""
    for axis in 0, 1:
        wanted = np.logical_or.reduceat(wanted, np.arange(0, wanted.shape[axis], _BLOCK), axis)
    edges = np.argwhere(np.diff(wanted, axis=1, prepend=False, append=False)) * _BLOCK
    return [
        (slice(top, top + _BLOCK), slice(left, right))
        for (top, left), (_, right) in edges.reshape(-1, 2, 2).tolist()
    ]


def _doubled(window: tuple[slice, ...]) -> tuple[slice, ...]:
    return tuple(slice(2 * side.start, 2 * side.stop) for side in window)
