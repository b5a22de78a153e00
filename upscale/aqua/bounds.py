"""How far the truth may lie from the result (Muresan and Parks, equation 13).

A pixel of any patch that is in the class, and measures as the input, lies within
F(y) sqrt(epsilon - |u|^2) of the optimal recovery u. The paper prints |u| without its square.
"""

import math

import numpy as np

from upscale.aqua.local import Classes, local_pass
from upscale.core.arrays import Plane
from upscale.core.grid import Axis, Grid, doubling
from upscale.core.sensor import Sensor
from upscale.linear.catalogue import load_kernel
from upscale.linear.resample import regrid, resampler, smooth

_CLASSES = Classes(window=0.9, ridge=1e-3)


def half_width(
    estimate: Plane, observed: Plane, sensor: Sensor, grid: Grid, learned: bool
) -> Plane:
    """The half-width of each pixel's 90% interval, from local classes of `estimate`.

    The paper leaves epsilon, the size of a class, open. It grows with the factor, because the
    estimate then lacks more of the truth's detail, and so it does without `learned` classes. No
    class accounts for grain that is too fine to reach the input, so that is added. Both are set so
    that nine pixels in ten are inside the bound, in calm and in busy areas alike, for the training
    photos with up to two levels of grain.

    Whatever the factor, the classes are taken from the estimate at twice the input's size, and the
    bound is interpolated. So it costs the same for each input pixel.
    """
    growth = math.log(max(math.sqrt(grid[0].factor * grid[1].factor), 1.25))
    epsilon, grain = 5 + (19 if learned else 25) * growth, 1.2 + 0.6 * growth
    down, across = (
        Axis(axis.fine, 2 * axis.coarse, 2 / axis.factor, -axis.origin * axis.factor)
        for axis in grid
    )
    local = local_pass(_CLASSES, sensor, doubling(observed.shape))
    freedom, norm = local.bound(regrid(estimate, (down, across)), observed)
    slack = np.maximum(epsilon - norm, epsilon / 4)
    width = np.sqrt(np.maximum(freedom, 0) * slack + grain**2)
    return np.maximum(regrid(width, grid), np.float32(grain))


def camera_half_width(observed: Plane, grid: Grid) -> Plane:
    """The extra half-width of the interval when a camera's PSF is only estimated.

    An error in the PSF is an error in the detail which the input shows. Denoising and the tone
    curve add some in calm areas too. Both amounts were set on real pairs.
    """
    detail = observed - smooth(observed, (1, 4, 6, 4, 1))
    variance = 1.9**2 * smooth(detail * detail, (1, 2, 3, 2, 1)) + np.float32(4.2**2)
    return resampler(load_kernel("bilinear"), None, grid)(np.sqrt(variance))
