"""Cleaning and doubling with the cascades of a bank of version 1."""

import math

import numpy as np

from upscale.core.arrays import Bounds, Plane
from upscale.core.grid import doubling
from upscale.core.sensor import BICUBIC
from upscale.learned.version1 import old_lookup
from upscale.learned.version1.old_bank import OldCascade
from upscale.linear.catalogue import load_kernel
from upscale.linear.resample import resampler

# Quarter turns and whether to flip. Any first 2 or 4 put the cells' two axes to equal use.
_ORIENTATIONS = [(0, 1), (1, -1), (2, 1), (3, -1), (1, 1), (0, -1), (3, 1), (2, -1)]


def initial_estimate(observed: Plane) -> Plane:
    """The linear doubling that these banks were fitted to correct."""
    return resampler(load_kernel("condat3"), BICUBIC, doubling(observed.shape))(observed)


def correct(
    cascade: OldCascade, estimate: Plane, observed: Plane, bounds: Bounds, unit: float = 1
) -> Plane:
    """Return `estimate` after the cascade. Contrast is measured in multiples of `unit` levels."""
    padded = old_lookup.bordered(estimate)
    fixed = old_lookup.new_fixed(observed, padded)
    for step in cascade:
        if any(map(math.isfinite, bounds)):
            np.clip(padded, *bounds, out=padded)
        old_lookup.set_estimate(fixed, padded)
        old_lookup.add_corrections(fixed, old_lookup.classify(fixed, step.tree, unit), step, padded)
    return padded[old_lookup.INSIDE].copy()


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
