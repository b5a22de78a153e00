"""The parametric family of PSFs that is fitted to an edge or to a pair, and the choice in it.

Pixels alone cannot tell a footprint's width from the lens's blur, so the two are fitted as one
number per axis: the variance that is added to a footprint of full width. A positive variance is
blur, and a negative one narrows the footprint.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from upscale.core.arrays import Floats
from upscale.core.levels import Levels, checked
from upscale.core.sensor import Sensor, Shape
from upscale.linear.colour import luma_of

MIN_VARIANCE, MAX_VARIANCE = -0.08, 9.0

Unknown = tuple[float, float, float]
"""A parameter that is fitted: where it starts, and its least and greatest values."""

MASK: list[Unknown] = [(0.3, 0, 5), (1.3, 0.6, 3)]
"""The amount and the radius of a camera's unsharp mask."""

_ROUNDING_VARIANCE = 1 / 12
# Footprints with negative lobes imitate a box when blurred, so they must earn their place. So must
# sharpening, which imitates those.
_PENALTIES: dict[Shape, float] = {"box": 1, "bicubic": 1.05, "lanczos": 1.05}
_SHARPENING_PENALTY = 1.06
_LEAST_SHARPENING = 0.1


@dataclass(frozen=True)
class SensorFit:
    """A fitted sensor, and how well it explains the pixels."""

    sensor: Sensor
    misfit: float
    """The root mean square of what the sensor does not explain, in 8-bit levels."""
    source: str
    """What it was fitted to, in a few words."""


def least_squares(
    residuals: Callable[[Floats], Any], unknowns: Sequence[Unknown], scales: Any = 1.0
) -> optimize.OptimizeResult:
    """Fit the `unknowns` within their bounds. `scales` are their typical steps."""
    start, *bounds = np.transpose(unknowns)
    return optimize.least_squares(
        residuals, start, bounds=bounds, x_scale=scales, ftol=1e-5, max_nfev=40
    )


def sensor_with(shape: Shape, variance: tuple[float, float], mask: Sequence[float] = ()) -> Sensor:
    """The sensor with this footprint, added (x, y) variance and, if any, unsharp mask."""
    fill = [math.sqrt(1 + 12 * min(each, 0)) if shape != "point" else 1 for each in variance]
    blur = [math.sqrt(max(each, 0)) for each in variance]
    sharpening: dict[str, Any] = dict(zip(("sharpening", "sharpening_radius"), mask, strict=False))
    return Sensor(shape=shape, fill=(fill[0], fill[1]), blur=(blur[0], blur[1]), **sharpening)


def finished(sensor: Sensor, noise: float, offset: tuple[float, float] = (0, 0)) -> Sensor:
    """`sensor` with its noise and offset, and no more digits than a fit supports."""
    pairs = {"fill": sensor.fill, "blur": sensor.blur, "offset": offset}
    values: dict[str, Any] = {key: [round(v, 2) + 0.0 for v in pair] for key, pair in pairs.items()}
    values["sharpening"] = round(sensor.sharpening or 0, 2)
    values["sharpening_radius"] = round(sensor.sharpening_radius, 2)
    return Sensor(shape=sensor.shape, noise=noise_in(noise), **values)


def noise_in(misfit: float) -> float | None:
    """A sensor's `noise` for an RMS `misfit`, less 8-bit rounding. Never 0, which means exact."""
    return round(min(math.sqrt(max(misfit**2 - _ROUNDING_VARIANCE, 0)), 100), 1) or None


def white_noise_in(plane: NDArray[np.float32]) -> float:
    """Estimate the sigma of white noise roughly, from the median of the second differences."""
    return 1.48 / 6 * float(np.median(np.abs(np.diff(np.diff(plane, 2, 0), 2, 1)))) + 0.1


def best_fit(fit: Callable[[Shape, bool], SensorFit], shape: Shape) -> SensorFit:
    """The fit that explains the pixels best, with this footprint unless it is `auto`.

    `fit` takes a footprint, and whether the camera sharpens.
    """
    penalties = _PENALTIES if Sensor(shape=shape).is_auto else {shape: 1.0}
    fits = [(fit(each, False), penalty) for each, penalty in penalties.items()]
    sharpened = fit(next(iter(penalties)), True)
    if (sharpened.sensor.sharpening or 0) >= _LEAST_SHARPENING:
        fits.append((sharpened, _SHARPENING_PENALTY))
    return min(fits, key=lambda pair: pair[0].misfit * pair[1])[0]


def luma_levels(pixels: NDArray[Any]) -> NDArray[np.float32]:
    """Luma in the 8-bit levels that the pipeline, and so a sensor's noise, counts in."""
    image = checked(pixels)
    levels = Levels(image)
    return luma_of(levels.planes(image)[: levels.colours])


def robust_deviation(values: NDArray[np.float64]) -> float:
    """The standard deviation of `values` once dust and other outliers are left out."""
    inliers = np.abs(values) <= 4 * np.sqrt(np.mean(values**2))
    return float(np.sqrt(np.mean(values[inliers] ** 2)))
