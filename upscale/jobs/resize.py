"""One image's path from pixels to pixels."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from upscale.acquisition import Acquisition, acquire
from upscale.config import Config
from upscale.core.arrays import Pixels, Plane, Singles
from upscale.core.grid import Axis, Grid, Size, factors
from upscale.core.levels import Levels, checked, new_image
from upscale.core.provenance import NO_PROVENANCE, Provenance
from upscale.core.sensor import Sensor
from upscale.core.workers import for_each, worker_count
from upscale.jobs.uncertainty import Uncertainty
from upscale.linear.resample import measurement
from upscale.plan.planning import Plan, camera_bank, make_plan
from upscale.plan.tiles import WHOLE, Tile, Window, cut
from upscale.plan.unused import unused_keys


@dataclass(frozen=True)
class Result:
    """An enlarged image."""

    pixels: Pixels
    uncertainty: Plane | None
    """If asked for: half the width of each pixel's 90% interval for luma, in the pixels' units."""
    acquisition: Acquisition
    stages: tuple[str, ...]
    """What was done, in order."""
    warnings: tuple[str, ...]
    """Of the config's keys that had no effect."""


class Enlargement:
    """An enlargement to `size` that has been planned, and whose tiles can be run in any order."""

    plan: Plan

    def __init__(
        self,
        pixels: Pixels,
        size: Size,
        config: Config,
        provenance: Provenance = NO_PROVENANCE,
        acquisition: Acquisition | None = None,
    ) -> None:
        """Given an `acquisition`, such as that of a whole animation, none is estimated."""
        self.image, self.size, self.config = checked(pixels), size, config
        self.grid = grid_for(self.image.shape[:2], size[::-1], config.sensor)
        scale = factors((self.grid[0].factor, self.grid[1].factor))
        self.acquisition = acquisition or acquisition_for([self.image], config, scale, provenance)
        self._levels = Levels(self.image, self.acquisition.values, config.linear_light, config.clip)
        self.plan = make_plan(config, self.acquisition, scale, self._levels, self.image)
        # In a mixed folder, a photo that has the size already stays as it is.
        is_plain = config.sensor == Sensor() and config.sharpness == config.denoise == 1
        is_plain &= not (config.crispness and config.learned)
        self._is_copy = scale == (1, 1) and is_plain

    @property
    def stages(self) -> tuple[str, ...]:
        return ("copy",) if self._is_copy else tuple(map(str, self.plan.stages))

    @property
    def warnings(self) -> tuple[str, ...]:
        return unused_keys(self.config, self.plan)

    def tiles(self) -> Sequence[Tile]:
        """Those of the whole result, row by row."""
        return cut(self.grid, self.config.tile, self.plan.margin)

    def run(self, tile: Tile, result: Pixels, place: Window, spread: Plane | None = None) -> None:
        """Put a tile's pixels at a `place` of an HxWxC array, and its uncertainty in `spread`."""
        if self._is_copy and spread is None:
            result[place] = self.image[tile.target]
            return
        plan, coarse = self.plan, self._levels.planes(self.image[tile.source])
        fine = plan(coarse, tile.working if plan.is_adaptive else tile.narrow, tile.corner)
        if spread is not None:
            bounds = Uncertainty(plan, self.acquisition, self._levels, bool(self.config.learned))
            spread[place] = bounds(tile, coarse, fine)
        fine, core = tile.finish(fine) if plan.is_adaptive else (fine, WHOLE)
        self._levels.write(fine, core, result, place)


def acquisition_for(
    frames: Sequence[Pixels],
    config: Config,
    scale: tuple[float, float],
    provenance: Provenance,
    with_earlier: bool = True,
) -> Acquisition:
    """As much of the acquisition of HxWxC frames as the config's stages can use."""
    bank = camera_bank(config, scale)
    return acquire(
        config.sensor,
        frames,
        provenance,
        linear_light=config.linear_light,
        with_lens=bank is not None,
        with_earlier=with_earlier and bank is not None,
        by_camera=bool(bank and bank.own),
    )


def enlarge(
    pixels: Pixels,
    size: Size,
    config: Config,
    *,
    jobs: int | None = None,
    provenance: Provenance = NO_PROVENANCE,
    acquisition: Acquisition | None = None,
    uncertainty: bool = False,
    stop: threading.Event | None = None,
    progress: Callable[[float], object] | None = None,
) -> Result:
    """Resize to `size`, in tiles. Raises `Stopped` soon after `stop` is set.

    `progress` is called, on any thread, with each further share of the work that is done.
    """
    workers, job = worker_count(jobs), Enlargement(pixels, size, config, provenance, acquisition)
    result = new_image(size, job.image.shape[2], job.image.dtype)
    spread = new_image(size, 1, np.dtype(np.float32))[..., 0] if uncertainty else None
    tiles = job.tiles()

    def run(tile: Tile) -> None:
        job.run(tile, result, tile.target, spread)
        if progress:
            progress(1 / len(tiles))

    for_each(run, tiles, workers, stop)
    enlarged = result if pixels.ndim == 3 else result[..., 0]
    return Result(enlarged, spread, job.acquisition, job.stages, job.warnings)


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
