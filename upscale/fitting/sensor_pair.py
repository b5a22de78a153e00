"""Fitting a sensor's PSF to two aligned pictures of a scene: its own, and a sharp, larger one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from upscale.core.arrays import Floats, Plane, Singles
from upscale.core.errors import UpscaleError
from upscale.core.grid import Axis
from upscale.core.sensor import Shape
from upscale.fitting import sensor_family
from upscale.linear.resample import measurement

_LEAST_SIDE = 16
_LEAST_FACTOR = 1.2
_WINDOW = 192
_MARGIN = 3
"""The border of coarse pixels that is left out: they saw scene that the sharp picture lacks."""
MOST_MISFIT = 0.5
"""The largest misfit of a matching pair, as a share of the coarse picture's standard deviation."""

TOO_FLAT = "the pictures have too little detail to tell one sensor from another"
MISMATCH = (
    "the two pictures do not match; they must show the same area, "
    "aligned to within one pixel of the smaller, or a few for --shape table"
)


def checked_pair(coarse: NDArray[Any], fine: NDArray[Any], or_equal: bool) -> tuple[Plane, Plane]:
    """The luma of both pictures, checked for a fit. `or_equal` allows them to have one size."""
    recorded, scene = sensor_family.luma_levels(coarse), sensor_family.luma_levels(fine)
    if min(recorded.shape) < _LEAST_SIDE:
        raise UpscaleError(f"the smaller picture must be at least {_LEAST_SIDE} pixels a side")
    is_larger = np.divide(scene.shape, recorded.shape).min() >= _LEAST_FACTOR
    if not is_larger and not (or_equal and scene.shape == recorded.shape):
        raise UpscaleError(
            f"the sharp picture must be at least {_LEAST_FACTOR} times as wide and high as the "
            f"other, but they are {fine.shape[1]}x{fine.shape[0]} and "
            f"{coarse.shape[1]}x{coarse.shape[0]}; only --shape table takes two of one size"
        )
    if recorded.std() < 2:
        raise UpscaleError(TOO_FLAT)
    return recorded, scene


def fit_to_pair(
    coarse: NDArray[Any], fine: NDArray[Any], shape: Shape = "auto"
) -> sensor_family.SensorFit:
    """The sensor that turns `fine` into `coarse`, which must show the same area.

    They may differ in exposure, and be out of register by less than one coarse pixel.
    """
    recorded, scene = checked_pair(coarse, fine, or_equal=False)
    factors, window = np.divide(scene.shape, recorded.shape), _busiest_window(recorded)
    wanted = recorded[window].ravel()

    def residuals(parameters: Floats, shape: Shape) -> Singles:
        """The residuals for the parameters: (x, y) variance, (x, y) offset, and then any mask."""
        x, y, right, below, *mask = parameters.tolist()
        down, across = (
            Axis(part.stop - part.start, scene.shape[k], factors[k], -part.start - offset)
            for k, part, offset in [(0, window[0], below), (1, window[1], right)]
        )
        sensor = sensor_family.sensor_with(shape, (x, y), mask)
        terms = np.c_[measurement(sensor, (down, across))(scene).ravel(), np.ones_like(wanted)]
        # Left in float32, these make SciPy take differences over steps that suit that precision.
        return wanted - terms @ np.linalg.lstsq(terms, wanted)[0]

    def fit(shape: Shape, sharpens: bool) -> sensor_family.SensorFit:
        variance = 0.2, sensor_family.MIN_VARIANCE, sensor_family.MAX_VARIANCE
        unknowns = [variance] * 2 + [(0.01, -1, 1)] * 2 + sensor_family.MASK * sharpens
        solution = sensor_family.least_squares(lambda each: residuals(each, shape), unknowns)
        x, y, right, below, *mask = solution.x
        sensor = sensor_family.sensor_with(shape, (x, y), mask)
        noise = sensor_family.robust_deviation(solution.fun)
        return sensor_family.SensorFit(
            sensor_family.finished(sensor, noise, (right, below)),
            float(np.sqrt(np.mean(solution.fun**2))),
            f"an aligned pair at x{factors[1]:.3g}",
        )

    best = sensor_family.best_fit(fit, shape)
    at_limit = max(map(abs, best.sensor.offset)) == 1 or max(best.sensor.blur) == 3
    if at_limit or best.misfit > MOST_MISFIT * wanted.std():
        raise UpscaleError(MISMATCH)
    return best


def _busiest_window(levels: NDArray[np.float32]) -> tuple[slice, slice]:
    """The rows and columns with the most detail: a flat sky says nothing about blur."""
    inner = levels[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
    height, width = (min(side, _WINDOW) for side in inner.shape)
    detail = ndimage.uniform_filter(np.abs(ndimage.laplace(inner)), (height, width))
    by_corner = detail[height // 2 :, width // 2 :]
    by_corner = by_corner[: inner.shape[0] - height + 1, : inner.shape[1] - width + 1]
    top, left = (int(i) + _MARGIN for i in np.unravel_index(by_corner.argmax(), by_corner.shape))
    return slice(top, top + height), slice(left, left + width)
