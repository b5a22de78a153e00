"""The job of resizing one picture."""

import copy
from collections.abc import Sequence

import numpy as np

from upscale.acquisition import Acquisition, acquire
from upscale.config import Config
from upscale.core.arrays import Pixels, Plane, Planes, Singles
from upscale.core.geometry import Geometry
from upscale.core.grid import Axis, Grid, Size, factors, resampled
from upscale.core.levels import Levels, checked
from upscale.core.provenance import Provenance
from upscale.core.sensor import BOX, Sensor, is_coarse
from upscale.jobs.guess import Guess
from upscale.jobs.job import Input, Job, Workers
from upscale.jobs.reading import reader
from upscale.jobs.uncertainty import Uncertainty
from upscale.linear.resample import measurement
from upscale.neural.upscaler import MARGIN
from upscale.plan.planning import is_adaptive, make_plan, restoring_bank
from upscale.plan.tiles import WHOLE, Tile, Window, cut_tiles
from upscale.plan.unused import unused_keys

_NETWORK_TILE, _LARGE_TILE, _LARGE = 320, 256, 2_000_000
"""The longest side of a tile with a network, in input pixels; and that of a picture with over
`_LARGE` pixels. Wider tiles spend less time on margins, and a network takes 3 kB for each pixel."""


class Enlargement(Job):
    """The job of resizing one picture to the geometry's size, which may also be smaller."""

    _shape: tuple[int, int] | None = None
    """The shape of the picture that `_planes` reads, if that is not the image."""

    def __init__(self, inputs: Input, geometry: Geometry, config: Config, workers: Workers) -> None:
        super().__init__(inputs, geometry, config)
        grid = grid_for(self.image.shape[:2], geometry.target[::-1], config.sensor)
        self.grid = resampled(grid, self._shape) if self._shape else grid
        scale = factors((self.grid[0].factor, self.grid[1].factor))
        provenance = inputs.provenance(self.reference)
        acquisition = inputs.acquisition or acquisition_for([self.image], config, scale, provenance)
        self._levels = Levels(self.image, acquisition.values, config.linear_light, config.clip)
        self.acquisition = acquisition
        self.plan = make_plan(
            config, acquisition, scale, self._levels, None if self._shape else self.image
        )
        self._read = reader(self.image, self._levels, self.plan.mottle)
        self._uncertainty = Uncertainty(self.plan, acquisition, self._levels, bool(config.learned))
        self.uses = self.plan.uses
        """The config's keys that have an effect."""
        self.guess = None
        if config.network.model and min(scale) >= 1:
            self.uses += "network.model", "network.freedom"
            if config.network.freedom:
                self.guess = Guess(config, acquisition, self._levels, workers.count)
        # In a mixed folder, a photo that has the size already stays as it is.
        is_plain = config.sensor == Sensor() and config.sharpness == config.denoise == 1
        has_look = self.guess or (config.crispness and config.learned)
        self.is_copy = scale == (1, 1) and is_plain and not has_look
        stages = filter(None, (*self.plan.steps, self.guess))
        self.stages = ("copy",) if self.is_copy else tuple(map(str, stages))
        self.unused_keys = unused_keys(config, self.uses)

    def for_frame(self, frame: Plane) -> "Enlargement":
        """A copy of this job, with the same plan, for another grey frame of this size and type."""
        job = copy.copy(self)
        job.source, job.image = frame, frame[..., None]
        job._read = reader(job.image, self._levels, self.plan.mottle)
        return job

    def tiles(self, window: Window | None = None) -> Sequence[Tile]:
        if self.guess:
            side = _LARGE_TILE if self.image[..., 0].size > _LARGE else _NETWORK_TILE
            margin = max(self.plan.margin, MARGIN)
            return cut_tiles(self.grid, min(self.config.tile, side), margin, window, 4 * side)
        return cut_tiles(self.grid, self.config.tile, self.plan.margin, window)

    def run(self, tile: Tile, result: Pixels, place: Window, half_width: Plane | None) -> None:
        if self.is_copy and half_width is None:
            result[place] = self.image[tile.target]
            return
        if self.guess:
            self._levels.write(*self._guessed(self.guess, tile, place, half_width), result, place)
            return
        plan, coarse = self.plan, self._planes(tile.source)
        fine = plan(coarse, tile.working if plan.is_adaptive else tile.unpadded, tile.corner)
        if half_width is not None:
            half_width[place] = self._uncertainty(tile, coarse, fine)
        fine, core = tile.finish(fine) if plan.is_adaptive else (fine, WHOLE)
        self._levels.write(fine, core, result, place)

    def _guessed(
        self, guess: Guess, tile: Tile, place: Window, half_width: Plane | None
    ) -> tuple[Planes, Window]:
        """A tile's planes with the network's detail, and the target's window in them."""
        grid, coarse, native = tile.working, self._planes(tile.source), self.acquisition.native_grid
        seen = coarse
        if native and native[0].is_blocks:  # A network would take the blocks for the scene.
            seen = measurement(BOX, grid)(self.plan(coarse.copy(), grid, tile.corner))
        proposed, fine = guess.propose(seen, grid), self.plan(coarse, grid, tile.corner)
        width = self._uncertainty.in_levels(coarse, fine, grid)
        moved = guess.add(proposed, fine, width, grid)
        if half_width is not None:
            half_width[place] = self._uncertainty.finished(tile, fine, width, moved)
        return tile.finish(fine)

    def _planes(self, window: Window) -> Planes:
        return self._read(window)


def plan_resize(inputs: Input, geometry: Geometry, config: Config, workers: Workers) -> Enlargement:
    """The job for one picture, which may be deblurred first. An animation's frames are not."""
    sensor = config.sensor
    may_search = config.deblur and not (sensor.weights or sensor.is_smeared)
    if config.learned and not inputs.acquisition and (may_search or is_coarse(sensor)):
        from upscale.jobs.deblur import plan_deblurring  # It imports OpenCV.

        return plan_deblurring(inputs, geometry, config, workers)
    return Enlargement(inputs, geometry, config, workers)


def acquisition_for(
    frames: Sequence[Pixels],
    config: Config,
    scale: tuple[float, float],
    provenance: Provenance,
    with_native_grid: bool = True,
) -> Acquisition:
    """Estimate as much of the acquisition of HxWxC frames as the config's stages can use."""
    bank = restoring_bank(config) if is_adaptive(config, scale) else None
    return acquire(
        config.sensor,
        frames,
        provenance,
        linear_light=config.linear_light,
        with_lens=bank is not None,
        with_native_grid=with_native_grid and bank is not None,
        by_camera=bool(bank and bank.own),
    )


def measure(pixels: Pixels, size: Size, sensor: Sensor) -> Singles:
    """What `sensor` records of an image on a coarser grid of `size`, unrounded and noiseless."""
    image = checked(pixels)
    record = measurement(sensor, grid_for(size[::-1], image.shape[:2], sensor))
    planes = [record(np.array(plane, np.float32, order="C")) for plane in np.moveaxis(image, 2, 0)]
    return np.dstack(planes) if pixels.ndim == 3 else planes[0]


def grid_for(coarse: tuple[int, ...], fine: tuple[int, ...], sensor: Sensor) -> Grid:
    """The grid between two shapes, with the sensor's offset."""
    down, across = (
        Axis(before, after, after / before, -offset)
        for before, after, offset in zip(coarse, fine, sensor.offset[::-1], strict=True)
    )
    return down, across
