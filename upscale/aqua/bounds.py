"""How far the truth may lie from the result (Muresan and Parks, equation 13).

A pixel of any patch that is in the class and measures as the input lies within
F(y) sqrt(epsilon - |u|^2) of the optimal recovery u. The paper prints |u| without its square.
"""

import numpy as np

from upscale.aqua.local import Classes
from upscale.aqua.patchwise import recover
from upscale.grid import Grid
from upscale.linear.banded import Plane
from upscale.sensor import Sensor

_CLASSES = Classes(window=0.9, ridge=1e-3)


def half_width(estimate: Plane, known: Plane, sensor: Sensor, grid: Grid, noise: float) -> Plane:
    recovered = recover(_CLASSES, sensor, grid, known, estimate)
    return np.sqrt(
        np.maximum(recovered.freedom * np.maximum(12 - recovered.norm, 1), 0) + 0.25 + noise**2
    )
