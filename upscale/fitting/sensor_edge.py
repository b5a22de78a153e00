"""Fitting a sensor's PSF to a photo of a slanted edge, after ISO 12233's method (Burns, 2000).

Because the edge is slanted, the pixels along it sample the camera's edge spread function at every
phase. The response of a candidate sensor is fitted to those pixels directly, with no binning and no
differentiation, on several stretches of edge that are found by their structure tensor.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from upscale.core.arrays import Floats
from upscale.core.errors import UpscaleError
from upscale.core.footprint import footprint
from upscale.core.sensor import Sensor, Shape
from upscale.fitting import sensor_family

_CELL = 8
_RADIUS = 24
_HALF_BAND = 12
_STEPS = 32
"""The samples per pixel with which the step response is computed."""
_TRIES_PER_AXIS = 12
_STRETCHES_PER_AXIS = 5
_LEAST_SLANT = math.radians(1.5)
_LEAST_CONTRAST = 15
_MOST_MISFIT = 0.08
"""The largest misfit of an edge, as a share of its contrast. More is a line, corner or texture."""


@dataclass(frozen=True)
class _Stretch:
    """The pixels near a piece of edge, placed relative to a point on it."""

    x: Floats
    y: Floats
    levels: Floats
    angle: float
    """The angle of the edge's normal from the x axis, in radians."""


@dataclass(frozen=True)
class _Response:
    """An edge spread function (step response) that was fitted to one stretch of edge."""

    variance: float
    mask: tuple[float, ...]
    misfit: float
    noise: float
    is_usable: bool
    """Whether the stretch proved to be a clean, slanted edge, with enough of both its sides."""


def fit_to_edge(pixels: NDArray[Any], shape: Shape = "auto") -> sensor_family.SensorFit:
    """The sensor that took a photo of a sharp edge, tilted a few degrees from an axis.

    An upright edge gives the blur along x, and a level one along y. With only one kind, both
    axes get its blur.
    """
    levels = sensor_family.luma_levels(pixels)
    if min(levels.shape) < _RADIUS:
        raise UpscaleError(f"the photo must be at least {_RADIUS} pixels a side to fit an edge")
    found = (islice(filter(_is_usable, each), _STRETCHES_PER_AXIS) for each in _candidates(levels))
    by_axis = [group for group in map(list, found) if group]
    if not by_axis:
        raise UpscaleError(
            "found no clean slanted edge; photograph a straight border between an even dark and "
            "an even light area, in focus and tilted by about 5 degrees"
        )

    def fit(shape: Shape, sharpens: bool) -> sensor_family.SensorFit:
        # Blur and sharpening offset each other, so the camera's one mask is settled first.
        masks = [_fitted(each, shape, None).mask for group in by_axis * sharpens for each in group]
        mask = np.median(masks, axis=0).tolist() if sharpens else ()
        groups = [[_fitted(stretch, shape, mask) for stretch in group] for group in by_axis]
        variances = [float(np.median([each.variance for each in group])) for group in groups]
        responses = [each for group in groups for each in group]
        noise = float(np.median([each.noise for each in responses]))
        sensor = sensor_family.sensor_with(shape, (variances[0], variances[-1]), mask)
        axes = "both axes" if len(groups) == 2 else "one axis"
        return sensor_family.SensorFit(
            sensor_family.finished(sensor, noise),
            float(np.mean([each.misfit for each in responses])),
            f"{len(responses)} stretch{'es' * (len(responses) > 1)} of slanted edge on {axes}",
        )

    return sensor_family.best_fit(fit, shape)


def _is_usable(stretch: _Stretch) -> bool:
    return any(_fitted(stretch, "box", mask).is_usable for mask in ((), None))


def _candidates(levels: NDArray[np.float32]) -> list[Iterator[_Stretch]]:
    """Likely stretches of upright edges, and of level ones, the most promising first."""
    dx, dy = (ndimage.gaussian_filter(levels, 1.5, order) for order in ((0, 1), (1, 0)))
    rows, columns = (side // _CELL for side in levels.shape)
    xx, yy, xy = (
        (a * b)[: rows * _CELL, : columns * _CELL].reshape(rows, _CELL, columns, _CELL).sum((1, 3))
        for a, b in ((dx, dx), (dy, dy), (dx, dy))
    )
    strength = np.sqrt(xx + yy)
    xx, yy, xy = (ndimage.uniform_filter(each, 2 * _RADIUS // _CELL + 1) for each in (xx, yy, xy))
    coherence = np.hypot(xx - yy, 2 * xy) / (xx + yy + 1)
    angles = np.arctan2(2 * xy, xx - yy) / 2
    # The photo's border bends the gradients, and a frame's level edges would crowd out the rest.
    score = strength * coherence**8 * (np.abs(np.sin(2 * angles)) > _LEAST_SLANT)

    def ranked(score: NDArray[np.float32]) -> Iterator[_Stretch]:
        near = _RADIUS // _CELL
        for _ in range(_TRIES_PER_AXIS):
            row, column = divmod(int(score.argmax()), columns)
            if score[row, column] < 1:
                return
            score[_around(row, near), _around(column, near)] = 0
            cell = np.s_[row * _CELL : (row + 1) * _CELL, column * _CELL : (column + 1) * _CELL]
            y, x = divmod(int(np.hypot(dx[cell], dy[cell]).argmax()), _CELL)
            yield _stretch(levels, row * _CELL + y, column * _CELL + x, angles[row, column])

    return [ranked(score * (xx > yy)), ranked(score * (xx <= yy))]


def _around(index: int, radius: int) -> slice:
    return slice(max(index - radius, 0), index + radius + 1)


def _stretch(levels: NDArray[np.float32], row: int, column: int, angle: float) -> _Stretch:
    rows, columns = _around(row, _RADIUS), _around(column, _RADIUS)
    window = levels[rows, columns].astype(float)
    y, x = np.indices(window.shape, float)
    y, x = y + rows.start - row, x + columns.start - column
    near = np.abs(x * math.cos(angle) + y * math.sin(angle)) <= _HALF_BAND
    return _Stretch(x[near], y[near], window[near], float(angle))


def _step_response(sensor: Sensor, angle: float, distance: Floats) -> Floats:
    """What the sensor records at a distance from a unit step whose normal has this angle."""
    downs, acrosses = (
        footprint(sensor, axis, np.zeros(1), max(_STEPS * abs(share), 0.1))
        for axis, share in enumerate((math.sin(angle), math.cos(angle)))
    )
    terms = zip(downs, acrosses, strict=True)
    line_spread = np.sum([np.convolve(down[0], across[0]) for (_, down), (_, across) in terms], 0)
    ends = downs[0][0] + acrosses[0][0] + np.arange(len(line_spread) + 1) - 0.5
    return np.interp(distance * _STEPS, ends, np.r_[0, np.cumsum(line_spread)])


def _fitted(stretch: _Stretch, shape: Shape, mask: Sequence[float] | None) -> _Response:
    """Fit a step response to a stretch, with the unsharp `mask`: empty for none, None to fit it."""

    def explain(parameters: Floats) -> tuple[Floats, Floats, float]:
        angle, position, bend, variance, *free_mask = parameters
        along = (stretch.y * math.cos(angle) - stretch.x * math.sin(angle)) / _RADIUS
        # The bend absorbs a lens's distortion, and the linear terms absorb uneven light.
        distance = stretch.x * math.cos(angle) + stretch.y * math.sin(angle)
        distance -= position + bend * along**2
        sensor = sensor_family.sensor_with(shape, (variance, variance), mask or free_mask)
        step = _step_response(sensor, angle, distance)
        terms = np.c_[step, np.ones_like(step), along, along * step]
        amounts = np.linalg.lstsq(terms, stretch.levels)[0]
        return stretch.levels - terms @ amounts, distance, abs(amounts[0])

    blur = 0.3, sensor_family.MIN_VARIANCE, sensor_family.MAX_VARIANCE
    unknowns = [(stretch.angle, -4, 4), (0, -4, 4), (0, -1, 1), blur]
    unknowns += sensor_family.MASK * (mask is None)
    scales = [1 / _RADIUS] + [1] * (len(unknowns) - 1)
    solution = sensor_family.least_squares(lambda each: explain(each)[0], unknowns, scales)
    residuals, distance, contrast = explain(solution.x)
    angle, _, _, variance, *free_mask = solution.x
    on_edge = np.abs(distance) <= 3 + math.sqrt(max(variance, 0))
    misfit = float(np.sqrt(np.mean(residuals[on_edge] ** 2)))
    sides = [residuals[~on_edge & (sign * distance > 0)] for sign in (-1, 1)]
    has_both_sides = min(map(len, sides)) >= _RADIUS
    noise = sensor_family.robust_deviation(np.concatenate(sides)) if has_both_sides else 0
    is_usable = (
        has_both_sides
        and abs(math.remainder(angle, math.pi / 2)) > _LEAST_SLANT
        and contrast > max(_LEAST_CONTRAST, misfit / _MOST_MISFIT)
        and variance < 0.99 * sensor_family.MAX_VARIANCE
    )
    return _Response(variance, tuple(free_mask), misfit, noise, is_usable)
