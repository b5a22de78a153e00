"""Fitting a sensor's PSF to two aligned pictures of a scene: its own, and a sharp, larger one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, optimize, sparse

from upscale.core.arrays import Floats, Plane
from upscale.core.errors import UpscaleError
from upscale.core.footprint import footprint
from upscale.core.grid import Axis, mirror
from upscale.core.sensor import Sensor, Shape
from upscale.fitting import sensor_family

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
    axes = [Axis(n, m, m / n) for n, m in zip(recorded.shape, scene.shape, strict=True)]
    window = _busiest_window(recorded)
    wanted = recorded[window].astype(float).ravel()

    def residuals(parameters: Floats, shape: Shape) -> Floats:
        """The residuals for the parameters: (x, y) variance, (x, y) offset, and then any mask."""
        sensor = sensor_family.sensor_with(
            shape, (parameters[0], parameters[1]), parameters[4:].tolist()
        )
        (rows, downs), (columns, acrosses) = (
            _functionals(sensor, index, axes[index], window[index], parameters[3 - index])
            for index in (0, 1)
        )
        pairs = zip(downs, acrosses, strict=True)
        measured = sum((across @ (down @ scene[rows, columns]).T).T for down, across in pairs)
        terms = np.c_[np.ravel(measured), np.ones_like(wanted)]
        return wanted - terms @ np.linalg.lstsq(terms, wanted)[0]

    def fit(shape: Shape, sharpens: bool) -> sensor_family.SensorFit:
        start, least, most = (
            [*plain, *mask * sharpens]
            for plain, mask in [
                ((0.2, 0.2, 0.01, 0.01), sensor_family.FIRST_MASK),
                ((sensor_family.MIN_VARIANCE,) * 2 + (-1, -1), sensor_family.LEAST_MASK),
                ((sensor_family.MAX_VARIANCE,) * 2 + (1, 1), sensor_family.MOST_MASK),
            ]
        )
        solution = optimize.least_squares(
            residuals, start, bounds=(least, most), args=(shape,), ftol=1e-5, max_nfev=40
        )
        x, y, right, below, *mask = solution.x
        noise = sensor_family.robust_deviation(solution.fun)
        return sensor_family.SensorFit(
            sensor_family.finished(
                sensor_family.sensor_with(shape, (x, y), mask), noise, (right, below)
            ),
            float(np.sqrt(np.mean(solution.fun**2))),
            f"an aligned pair at x{axes[1].factor:.3g}",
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


def _functionals(
    sensor: Sensor, index: int, axis: Axis, window: slice, offset: float
) -> tuple[slice, list[sparse.csr_array]]:
    """The fine pixels that the window's coarse ones see along an axis, and each term's weights."""
    centres = axis.coarse_centres()[window] + offset * axis.factor
    terms = footprint(sensor, index, centres, axis.factor)
    first, taps = terms[0][0], terms[0][1].shape[1]
    indices = mirror(first[:, None] + np.arange(taps), axis.fine).ravel()
    cells = np.repeat(np.arange(len(centres)), taps), indices - indices.min()
    matrices = [sparse.csr_array((weights.ravel(), cells)) for _, weights in terms]
    return slice(indices.min(), indices.max() + 1), matrices
