"""Rotation and sub-pixel translation.

With classes, each output pixel is a functional of the recovered image: what the same sensor would
have measured at that place of the rotated grid (Muresan and Parks, section V).
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from upscale.acquisition import as_declared
from upscale.config import Config
from upscale.core.arrays import Pixels, Plane
from upscale.core.footprint import footprint
from upscale.core.geometry import Canvas, Geometry
from upscale.core.grid import doubling
from upscale.core.levels import Levels, Range, checked, new_image, range_of
from upscale.core.sensor import Sensor, centred
from upscale.core.workers import for_each, worker_count
from upscale.linear.banded import Banded, Separable
from upscale.linear.catalogue import load_kernel
from upscale.linear.resample import SPLINE, prefilter, reach
from upscale.linear.warp import warp
from upscale.plan.planning import make_plan
from upscale.plan.tiles import WHOLE

Matrix = NDArray[np.float64]
"""2x3: from an output (row, column, 1) to fractional input (row, column) indices."""

_BEYOND = 8
"""Half pixels past the border at which the sensor is applied too, for the spline to rest on."""


def rotate(
    pixels: Pixels,
    degrees: float,
    config: Config,
    *,
    canvas: Canvas = "same",
    shift: tuple[float, float] = (0, 0),
    jobs: int | None = None,
    white: float | None = None,
) -> Pixels:
    """Turn counter-clockwise about the centre, then move right and down by `shift`.

    What the image does not cover is black, or transparent. `white` is a file's declared maximum.
    """
    image, workers = checked(pixels), worker_count(jobs)
    geometry = Geometry.rotation((image.shape[1], image.shape[0]), degrees, canvas, shift)
    size, matrix = geometry.target, geometry.source_indices
    result, linear = new_image(size, image.shape[2], image.dtype), matrix[:, :2]

    values = range_of(image, white)
    levels = Levels(image, values, config.linear_light, config.clip, keep_alpha=True)
    lossless = bool(np.all(matrix % 1 == 0))
    resample, margin = _resampling(config, values, levels, lossless)

    def rotate_tile(corner: tuple[int, int]) -> None:
        rows, columns = (slice(start, start + config.tile) for start in corner)
        shape = result[rows, columns].shape[:2]
        local = np.column_stack([linear, matrix @ (*corner, 1)])
        places = np.tensordot(linear, np.indices(shape), 1) + local[:, 2, None, None]
        covered = _coverage(places, image.shape, smooth=geometry.is_slanted)
        if not covered.any():
            result[rows, columns] = 0
            return
        # At even pixels, as in an enlargement.
        start = np.maximum(np.floor(places.min(axis=(1, 2))).astype(int) - margin, 0) // 2 * 2
        stop = np.ceil(places.max(axis=(1, 2))).astype(int) + margin + 1
        local[:, 2] -= start
        planes = levels.planes(image[start[0] : stop[0], start[1] : stop[1]])
        turned = [plane * covered for plane in resample(planes, local, shape)]
        levels.write(turned, WHOLE, result, (rows, columns))

    corners = [
        (y, x) for y in range(0, size[1], config.tile) for x in range(0, size[0], config.tile)
    ]
    for_each(rotate_tile, corners, workers, None)
    return result if pixels.ndim == 3 else result[..., 0]


def _coverage(places: NDArray[np.float64], shape: tuple[int, ...], smooth: bool) -> Plane:
    """How much of each output pixel the image covers. Only a slanted border is antialiased."""
    sides = np.reshape(shape[:2], (2, 1, 1))
    inside = np.minimum(places + 0.5, sides - 0.5 - places)
    shares = np.clip(inside + 0.5, 0, 1) if smooth else inside >= 0
    return np.asarray(shares[0] * shares[1], np.float32)


Resampling = Callable[[Plane, Matrix, tuple[int, int]], list[Plane]]


def _resampling(
    config: Config, values: Range, levels: Levels, lossless: bool
) -> tuple[Resampling, int]:
    """How a tile's planes are resampled, and the margin that they need."""
    # Noise is not removed: straightening a photo should change nothing else.
    exact = config.sensor.model_copy(update={"noise": 0})
    sensor = centred(exact)
    plan = make_plan(config, as_declared(exact, values), (2, 2), levels)
    kernel = load_kernel(config.initial.kernel, config.initial.shift)
    if lossless:
        kernel = load_kernel("nearest")

    def by_kernel(planes: Plane, matrix: Matrix, shape: tuple[int, int]) -> list[Plane]:
        return [warp(prefilter(plane, kernel), kernel, matrix, shape) for plane in planes]

    def by_recovery(planes: Plane, matrix: Matrix, shape: tuple[int, int]) -> list[Plane]:
        grid = doubling(planes[0].shape)
        measure = _at_every_half_pixel(sensor, planes[0].shape)
        doubled = 2 * matrix + [[0, 0, _BEYOND], [0, 0, _BEYOND]]
        return [
            warp(prefilter(measure(plane), SPLINE), SPLINE, doubled, shape)
            for plane in plan(planes, grid)
        ]

    if plan.is_adaptive and not lossless:
        return by_recovery, plan.margin + 2
    return by_kernel, reach(kernel, None, (1, 1)) + 4


def _at_every_half_pixel(sensor: Sensor, shape: tuple[int, ...]) -> Separable:
    """What the sensor measures of a doubled plane, on each input pixel and half-way between."""
    down, across = (
        [
            Banded(taps, 2 * side)
            for taps in footprint(
                sensor, number, np.arange(0.5 - _BEYOND, 2 * side + _BEYOND, dtype=float), 2
            )
        ]
        for number, side in enumerate(shape)
    )
    return Separable(down, across)
