"""AQua with classes from other images, searched adaptively (Muresan and Parks, section III).

Each cell of the estimate is looked up in a tree of classes, and its class's recovery corrects the
pixels around it. Corrections overlap and add up. The next pass does the same with classes of its
own, on the better estimate: the paper's iteration.

The nearest published method is RAISR (Romano, Isidoro and Milanfar, 2017), which also improves a
cheap enlargement with learned filters that each patch selects.
"""

from collections.abc import Sequence

import numpy as np

from upscale.core.arrays import Bounds, Plane, Planes
from upscale.core.grid import Grid, doubling, resampled
from upscale.core.sensor import Sensor
from upscale.learned import lookup
from upscale.learned.bank import Cascade, Pass
from upscale.linear.catalogue import load_kernel
from upscale.linear.equalise import ROUGH
from upscale.linear.resample import resampler

CHROMA_SCALE = 0.56
"""The factor that takes red and blue less luma to about the scale of JPEG's Cb and Cr."""


def initial_estimate(observed: Plane, sensor: Sensor, grid: Grid | None = None) -> Plane:
    """The linear estimate that a cascade is fitted to correct, by default at twice the size."""
    return resampler(load_kernel("condat3"), sensor, grid or doubling(observed.shape), ROUGH)(
        observed
    )


def correct(
    passes: Sequence[Pass],
    estimate: Plane,
    observed: Plane,
    bounds: Bounds,
    unit: float = 1,
    grain: float = 0,
) -> Plane:
    """Run the passes on `estimate`, in place. Contrast is measured in multiples of `unit` levels.

    `observed` has the estimate's size, or half of it. Of each change up to two units, the share
    `grain` is taken back.
    """
    low, high = np.clip(
        np.subtract(bounds, lookup.MIDDLE) * lookup.STEPS, -lookup.LIMIT, lookup.LIMIT
    )
    limits = round(low), round(high)
    current = lookup.fixed(estimate, *limits)
    recorded = current.copy() if observed is estimate else lookup.fixed(observed)
    target = current.copy()
    for step in passes:
        lookup.run_pass(step, current, recorded, unit, target)
        lookup.finish_pass(target, *limits, current)
    lookup.add_change(current, np.float32(grain), np.float32(2 * unit), estimate)
    return estimate


def double(
    cascade: Cascade,
    observed: Plane,
    bounds: Bounds,
) -> Plane:
    """The sharp plane, of twice the size, that the cascade's sensor recorded as `observed`."""
    return correct(cascade.passes, initial_estimate(observed, cascade.sensor), observed, bounds)


def refine(cascade: Cascade, estimate: Plane, grid: Grid, bounds: Bounds) -> Plane:
    """Take an `estimate` that covers the coarse side of `grid` to its fine side, and sharpen it."""
    guess = initial_estimate(estimate, cascade.sensor, resampled(grid, estimate.shape))
    return correct(cascade.passes, guess, guess, bounds)


def as_levels(chroma: Planes) -> Planes:
    """Chroma scaled and centred on 128, as JPEG stores it, so that passes can treat it as luma."""
    return chroma * CHROMA_SCALE + np.float32(lookup.MIDDLE)


def chroma_change(cascade: Cascade, chroma: Planes, guides: Planes, unit: float) -> Planes:
    """What a cascade adds to each plane of chroma. It reads `guides` as the observed pixels."""
    before = as_levels(chroma)
    after = before.copy()
    for plane, observed in zip(after, as_levels(guides), strict=True):
        correct(cascade.passes, plane, observed, (0, 255), unit)
    after -= before
    return np.multiply(after, np.float32(1 / CHROMA_SCALE), out=after)
