"""AQua with classes from other images, searched adaptively (Muresan and Parks, section III).

Each cell of the estimate is looked up in a tree of classes, and its class's optimal recovery
corrects the pixels around it. Corrections overlap and add up. The next pass does the same with
classes of its own, on the better estimate: the paper's iteration.
"""

import math

import numpy as np

from upscale.aqua import lookup
from upscale.aqua.bank import SENSOR, Cascade
from upscale.grid import Axis, Grid
from upscale.linear.banded import Plane
from upscale.linear.catalogue import load_kernel
from upscale.linear.resample import Bounds, resampler

# Quarter turns and whether to flip. Any first 2 or 4 put the cells' two axes to equal use.
_ORIENTATIONS = [(0, 1), (1, -1), (2, 1), (3, -1), (1, 1), (0, -1), (3, 1), (2, -1)]


def doubling(shape: tuple[int, ...]) -> Grid:
    """The grid from a plane of `shape` to one of twice its size."""
    return Axis(shape[0], 2 * shape[0], 2), Axis(shape[1], 2 * shape[1], 2)


def first_guess(known: Plane) -> Plane:
    """The linear doubling that every bank is fitted to correct."""
    return resampler(load_kernel("condat3"), SENSOR, doubling(known.shape))(known)


def correct(
    cascade: Cascade, estimate: Plane, known: Plane, bounds: Bounds, unit: float = 1
) -> Plane:
    """Run the passes. Contrast is graded in multiples of `unit` levels."""
    canvas = lookup.new_canvas(estimate)
    sheet = lookup.new_sheet(known, canvas)
    for step in cascade:
        if any(map(math.isfinite, bounds)):
            np.clip(canvas, *bounds, out=canvas)
        lookup.set_estimate(sheet, canvas)
        lookup.add_corrections(sheet, lookup.classify(sheet, step.tree, unit), step, canvas)
    return canvas[lookup.INSIDE].copy()


def double(cascade: Cascade, known: Plane, bounds: Bounds, orientations: int = 1) -> Plane:
    """`known` at twice its size, averaged over some of its flips and quarter turns."""
    estimate = first_guess(known)
    total = correct(cascade, estimate, known, bounds)
    for turns, flip in _ORIENTATIONS[1:orientations]:
        guess, pixels = (np.rot90(plane[::flip], turns).copy() for plane in (estimate, known))
        total += np.rot90(correct(cascade, guess, pixels, bounds), -turns)[::flip]
    return total / np.float32(orientations) if orientations > 1 else total


def denoise(cascade: Cascade, noisy: Plane, noise: float, bounds: Bounds) -> Plane:
    """What the sensor would have recorded without noise, whose standard deviation is given."""
    height, width = noisy.shape
    even = np.pad(noisy, ((0, height % 2), (0, width % 2)), "edge")
    return np.ascontiguousarray(correct(cascade, even, even, bounds, noise)[:height, :width])
