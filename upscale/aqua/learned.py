"""AQua with classes from other images, searched adaptively (Muresan and Parks, section III).

Each cell of the estimate is looked up in a tree of classes, and its class's recovery corrects the
pixels around it. Corrections overlap and add up. The next pass does the same with classes of its
own, on the better estimate: the paper's iteration.
"""

from collections.abc import Sequence

import numpy as np

from upscale.aqua import lookup
from upscale.aqua.bank import Cascade, Pass
from upscale.arrays import Bounds, Plane
from upscale.grid import Grid, doubling, resampled
from upscale.linear.catalogue import load_kernel
from upscale.linear.equalise import ROUGH
from upscale.linear.resample import resampler
from upscale.sensor import Sensor

_CHROMA_SCALE = np.float32(0.56)


def first_guess(known: Plane, sensor: Sensor, grid: Grid | None = None) -> Plane:
    """The linear estimate that a cascade is fitted to correct, by default at twice the size."""
    return resampler(load_kernel("condat3"), sensor, grid or doubling(known.shape), ROUGH)(known)


def correct(
    passes: Sequence[Pass],
    estimate: Plane,
    known: Plane,
    bounds: Bounds,
    unit: float = 1,
    grain: float = 0,
) -> Plane:
    """Run the passes on `estimate`, in place. Contrast is measured in multiples of `unit` levels.

    `known` has the estimate's size, or half of it. Of each change up to two units, the share
    `grain` is taken back.
    """
    low, high = np.clip(
        np.subtract(bounds, lookup.MIDDLE) * lookup.STEPS, -lookup.LIMIT, lookup.LIMIT
    )
    limits = round(low), round(high)
    current = lookup.fixed(estimate, *limits)
    recorded, target = current.copy() if known is estimate else lookup.fixed(known), current.copy()
    for step in passes:
        lookup.run_pass(step, current, recorded, unit, target)
        lookup.finish_pass(target, *limits, current)
    lookup.add_change(current, np.float32(grain), np.float32(2 * unit), estimate)
    return estimate


def double(
    cascade: Cascade,
    known: Plane,
    bounds: Bounds,
) -> Plane:
    """The sharp plane, of twice the size, that the cascade's sensor recorded as `known`."""
    return correct(cascade.passes, first_guess(known, cascade.sensor), known, bounds)


def refine(cascade: Cascade, estimate: Plane, grid: Grid, bounds: Bounds) -> Plane:
    """Take an `estimate` that covers the coarse side of `grid` to its fine side, and sharpen it."""
    guess = first_guess(estimate, cascade.sensor, resampled(grid, estimate.shape))
    return correct(cascade.passes, guess, guess, bounds)


def as_levels(chroma: Plane) -> Plane:
    """Chroma on the scale of luma, as JPEG stores it."""
    return chroma * _CHROMA_SCALE + np.float32(lookup.MIDDLE)


def correct_chroma(cascade: Cascade, chroma: Plane, decoded: Plane, noise: float) -> None:
    """Run the passes on a plane of chroma, in place. `decoded` is what the file gave for it."""
    corrected = correct(cascade.passes, as_levels(chroma), as_levels(decoded), (0, 255), noise)
    np.multiply(corrected - np.float32(lookup.MIDDLE), 1 / _CHROMA_SCALE, out=chroma)
