"""The job of rotating a picture, or moving it by a part of a pixel.

With classes, each output pixel is a functional of the recovered image: what the same sensor would
have measured at that place of the rotated grid (Muresan and Parks, section V).
"""

import numpy as np
from numpy.typing import NDArray

from upscale.acquisition import as_declared
from upscale.config import Config
from upscale.core.arrays import Pixels, Plane, Planes
from upscale.core.footprint import footprint
from upscale.core.geometry import Geometry
from upscale.core.grid import Window, doubling
from upscale.core.levels import Levels, range_of
from upscale.core.sensor import Sensor, centred
from upscale.jobs.job import Input, Job, SquareTile, Workers
from upscale.linear.banded import Banded, Separable
from upscale.linear.catalogue import load_kernel
from upscale.linear.resample import SPLINE, prefilter, reach
from upscale.linear.warp import warp
from upscale.plan.planning import make_plan
from upscale.plan.tiles import WHOLE
from upscale.plan.unused import unused_keys

Matrix = NDArray[np.float64]
"""A 2x3 affine map from an output (row, column, 1) to fractional input (row, column) indices."""

_PAD = 8
"""How many half pixels past the border are measured too, for the spline to rest on."""


class Rotation(Job):
    """The job of rotating or shifting a picture. What it does not cover is black or transparent."""

    def __init__(self, inputs: Input, geometry: Geometry, config: Config, workers: Workers) -> None:
        super().__init__(inputs, geometry, config)
        values = range_of(self.image, inputs.provenance().white)
        self._levels = Levels(self.image, values, config.linear_light, config.clip, keep_alpha=True)
        self._matrix = geometry.source_indices
        # Noise is not removed: straightening a photo should change nothing else.
        self.acquisition = as_declared(config.sensor.model_copy(update={"noise": 0}), values)
        self._plan = make_plan(config, self.acquisition, (2, 2), self._levels)
        self.unused_keys = unused_keys(config, self._plan.uses)
        is_lossless = bool(np.all(self._matrix % 1 == 0))
        self._recovers = self._plan.is_adaptive and not is_lossless
        initial = config.initial
        self._kernel = load_kernel(
            *("nearest",) if is_lossless else (initial.kernel, initial.shift)
        )
        if self._recovers:
            self._margin = self._plan.margin + 2
            self.stages = (*map(str, self._plan.stages), "measure on the turned grid")
        else:
            self._margin = reach(self._kernel, None, (1, 1)) + 4
            self.stages = (f"turn by {self._kernel.name}",)

    def run(
        self, tile: SquareTile, result: Pixels, place: Window, half_width: Plane | None
    ) -> None:
        (rows, columns), linear = tile.target, self._matrix[:, :2]
        shape = rows.stop - rows.start, columns.stop - columns.start
        local = np.column_stack([linear, self._matrix @ (rows.start, columns.start, 1)])
        places = np.tensordot(linear, np.indices(shape), 1) + local[:, 2, None, None]
        covered = _coverage(places, self.image.shape, smooth=self.geometry.is_slanted)
        if not covered.any():
            result[place] = 0
            return
        # The source begins at even pixels, as an enlargement's tiles do.
        start = np.maximum(np.floor(places.min(axis=(1, 2))).astype(int) - self._margin, 0) // 2 * 2
        stop = np.ceil(places.max(axis=(1, 2))).astype(int) + self._margin + 1
        local[:, 2] -= start
        planes = self._levels.planes(self.image[start[0] : stop[0], start[1] : stop[1]])
        rotated = [plane * covered for plane in self._rotate(planes, local, shape)]
        self._levels.write(rotated, WHOLE, result, place)

    def _rotate(self, planes: Planes, matrix: Matrix, shape: tuple[int, int]) -> list[Plane]:
        if not self._recovers:
            return [warp(prefilter(x, self._kernel), self._kernel, matrix, shape) for x in planes]
        measure = _at_every_half_pixel(centred(self.acquisition.sensor), planes[0].shape)
        doubled = 2 * matrix + [[0, 0, _PAD], [0, 0, _PAD]]
        return [
            warp(prefilter(measure(plane), SPLINE), SPLINE, doubled, shape)
            for plane in self._plan(planes, doubling(planes[0].shape))
        ]


def _coverage(places: NDArray[np.float64], shape: tuple[int, ...], smooth: bool) -> Plane:
    """How much of each output pixel the image covers. Only a slanted border is antialiased."""
    sides = np.reshape(shape[:2], (2, 1, 1))
    inside = np.minimum(places + 0.5, sides - 0.5 - places)
    shares = np.clip(inside + 0.5, 0, 1) if smooth else inside >= 0
    return np.asarray(shares[0] * shares[1], np.float32)


def _at_every_half_pixel(sensor: Sensor, shape: tuple[int, ...]) -> Separable:
    """What the sensor measures of a doubled plane, on each input pixel and half-way between."""
    down, across = (
        [
            Banded(taps, 2 * side)
            for taps in footprint(
                sensor, number, np.arange(0.5 - _PAD, 2 * side + _PAD, dtype=float), 2
            )
        ]
        for number, side in enumerate(shape)
    )
    return Separable(down, across)
