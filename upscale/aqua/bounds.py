"""How far the truth may lie from the result (Muresan and Parks, equation 13).

A pixel of any patch that is in the class, and measures as the input, lies within
F(y) sqrt(epsilon - |u|^2) of the optimal recovery u. The paper prints |u| without its square.
"""

import math

import numpy as np

from upscale.aqua.local import Classes
from upscale.aqua.patchwise import recover
from upscale.grid import Grid
from upscale.linear.banded import Plane
from upscale.sensor import Sensor

ROUNDING = 0.4
"""The least half-width, in levels: the truth of an 8-bit photo is itself rounded."""

_CLASSES = Classes(window=0.9, ridge=1e-3)


def half_width(estimate: Plane, known: Plane, sensor: Sensor, grid: Grid, learned: bool) -> Plane:
    """The bound for each pixel, in local classes that are made from `estimate`.

    The paper leaves epsilon, the size of a class, open. Ours is such that nine true pixels in ten
    of the training photos lie within the bound. It grows with the factor, because the estimate
    then lacks more of the detail that the truth has, and so it does without `learned` classes.
    """
    factor = max(math.sqrt(grid[0].factor * grid[1].factor), 1.25)
    epsilon = 4 + (23 if learned else 29) * math.log(factor)
    found = recover(_CLASSES, sensor, grid, known, estimate)
    room = np.maximum(epsilon - found.norm, epsilon / 4)
    return np.sqrt(np.maximum(found.freedom, 0) * room + ROUNDING**2)
