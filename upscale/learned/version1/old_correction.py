"""Cleaning and doubling with the cascades of a bank of version 1.

A pass finds each cell's class, and adds that class's correction. It reads the estimate and the
input's pixels as two planes of 16-bit fixed-point integers. Centres and weights sum to exactly
zero, so no patch's mean need be subtracted. The estimate itself keeps its own precision.
"""

import numpy as np
from numpy.typing import NDArray

from upscale.core.arrays import Bounds, Plane
from upscale.core.grid import doubling
from upscale.core.jit import compiled, inlined
from upscale.core.sensor import BICUBIC
from upscale.learned.version1.old_bank import BRANCHES, OUTPUTS, REACH, OldCascade, OldPass
from upscale.linear.catalogue import load_kernel
from upscale.linear.resample import resampler

Integers = NDArray[np.signedinteger]

_STEPS = 32
"""Fixed-point steps to one 8-bit level."""
_BORDER = 2 + REACH
"""Cells reach 2 pixels past the plane, so that its outer pixels get their full overlap."""
_FLAT = -1
"""The label of a cell with too little contrast to need a correction."""

# Quarter turns and whether to flip. Any first 2 or 4 put the cells' two axes to equal use.
_ORIENTATIONS = [(0, 1), (1, -1), (2, 1), (3, -1), (1, 1), (0, -1), (3, 1), (2, -1)]


def initial_estimate(observed: Plane) -> Plane:
    """The linear doubling that these banks were fitted to correct."""
    return resampler(load_kernel("condat3"), BICUBIC, doubling(observed.shape))(observed)


def correct(
    cascade: OldCascade, estimate: Plane, observed: Plane, bounds: Bounds, unit: float = 1
) -> Plane:
    """Return `estimate`, whose sides are even, after the cascade.

    Contrast is measured in multiples of `unit` levels.
    """
    padded, inside = np.pad(estimate, _BORDER), (slice(_BORDER, -_BORDER),) * 2
    planes = np.zeros((2, *padded.shape), np.int16)
    if observed.shape == estimate.shape:
        planes[1] = _fixed_point(observed, _BORDER)
    else:  # A cell holds its coarse pixel and the next, to be read as a pair.
        coarse = _fixed_point(observed, _BORDER // 2 + 1)[1:-1, 1:]
        planes[1, ::2, ::2], planes[1, ::2, 1::2] = coarse[:, :-1], coarse[:, 1:]
    for step in cascade:
        planes[0] = _fixed_point(np.clip(padded, *bounds, out=padded)[inside], _BORDER)
        grades = np.minimum(step.grades * unit, 2**30).astype(np.int32)
        _add_corrections(planes, step, grades, padded)
    return padded[inside].copy()


def double(cascade: OldCascade, orientations: int, bounds: Bounds, observed: Plane) -> Plane:
    """`observed` at twice its size, averaged over some of its flips and quarter turns."""
    estimate = initial_estimate(observed)
    total = correct(cascade, estimate, observed, bounds)
    for turns, flip in _ORIENTATIONS[1:orientations]:
        guess, pixels = (np.rot90(plane[::flip], turns).copy() for plane in (estimate, observed))
        total += np.rot90(correct(cascade, guess, pixels, bounds), -turns)[::flip]
    return total / np.float32(orientations) if orientations > 1 else total


def denoise(cascade: OldCascade, noisy: Plane, noise: float, bounds: Bounds) -> Plane:
    """Denoise a plane with a cascade. `noise` is the standard deviation, in levels."""
    height, width = noisy.shape
    even = np.pad(noisy, ((0, height % 2), (0, width % 2)), "edge")
    return np.ascontiguousarray(correct(cascade, even, even, bounds, noise)[:height, :width])


def _fixed_point(plane: Plane, border: int) -> Integers:
    steps = np.rint(np.clip(plane * _STEPS, 2 - 2**15, 2**15 - 2))
    return np.pad(steps.astype(np.int16), border, "symmetric")


@inlined
def _products(
    planes: Integers, y: int, x: int, pairs: Integers, by: Integers, sums: Integers
) -> None:
    """Write to `sums` the dot products of a cell's `pairs` of pixels with each column of `by`."""
    sums[:] = 0
    for k in range(len(pairs)):
        row, column = planes[pairs[k, 0], REACH + 2 * y + pairs[k, 1]], REACH + 2 * x + pairs[k, 2]
        left, right = row[column], row[column + 1]
        for n in range(len(sums)):
            sums[n] += left * by[k, n, 0] + right * by[k, n, 1]


@inlined
def _largest(sums: Integers) -> int:
    """The largest magnitude, with its branch in place of its last four bits."""
    best = 0
    for branch in range(BRANCHES):
        best = max(best, abs(sums[branch]) & -BRANCHES | branch)
    return best


@inlined
def _class_of(
    planes: Integers, y: int, x: int, step: OldPass, grades: Integers, sums: Integers
) -> int:
    """Search the tree for a cell's class. `sums` is overwritten."""
    _products(planes, y, x, step.probes, step.centres[0], sums)
    best = _largest(sums)
    band = (grades <= best).sum()
    node = step.children[band - 1, best % BRANCHES] if band else _FLAT
    for _ in range(1, step.depth if band else 0):
        _products(planes, y, x, step.probes, step.centres[node], sums)
        node = step.children[node, _largest(sums) % BRANCHES]
    return node


@compiled
def _add_corrections(planes: Integers, step: OldPass, grades: Integers, padded: Plane) -> None:
    """Add each cell's correction to the padded estimate. `grades` replace the pass's own.

    A row's cells go in steps of four, as they always have. Another order would round otherwise.
    """
    branches, sums = np.empty(BRANCHES, np.int32), np.empty(len(OUTPUTS), np.int32)
    for y, start in np.ndindex(len(padded) // 2 - REACH, 4):
        for x in range(start, padded.shape[1] // 2 - REACH, 4):
            label = _class_of(planes, y, x, step, grades, branches)
            if label == _FLAT:
                continue
            _products(planes, y, x, step.functionals, step.weights[label], sums)
            for n, value in enumerate(sums.astype(np.float32) * step.scales[label]):
                row, column = REACH + 2 * y + OUTPUTS[n, 0], REACH + 2 * x + OUTPUTS[n, 1]
                padded[row, column] += value
