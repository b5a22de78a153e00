"""Keeping transparent areas transparent, and opaque ones opaque."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from upscale.grid import Grid, mirror
from upscale.linear.banded import Plane


def without_ringing(fine: list[Plane], coarse_alpha: Plane, grid: Grid) -> list[Plane]:
    """Hold alpha, the last plane, within what the 3x3 input pixels around it span.

    A ripple that is lost in a photo shows as a ghost outline in alpha. The premultiplied colours
    are scaled along, so they stay what they were.
    """
    if min(axis.factor for axis in grid) < 1:
        return fine
    padded = np.pad(coarse_alpha, 1, "symmetric")
    nearest = np.ix_(
        *(mirror(np.floor(axis.fine_centres() + 0.5).astype(np.intp), axis.coarse) for axis in grid)
    )
    low, high = (
        extreme(sliding_window_view(padded, coarse_alpha.shape), axis=(0, 1))[nearest]
        for extreme in (np.min, np.max)
    )
    alpha = np.clip(fine[-1], low, high)
    ratio = np.divide(alpha, fine[-1], out=np.ones_like(alpha), where=fine[-1] > 1e-4)
    return [plane * ratio for plane in fine[:-1]] + [alpha]
