"""One image's path from pixels to pixels."""

import threading
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from upscale.config import Config
from upscale.grid import Axis, Grid, Size, factors
from upscale.linear.resample import measurement
from upscale.pipeline.alpha import without_ringing
from upscale.pipeline.assumptions import assume
from upscale.pipeline.levels import Levels, Pixels, checked, new_image
from upscale.pipeline.stages import choose_stages
from upscale.pipeline.tiles import WHOLE, Tile, cut
from upscale.pipeline.uncertainty import Uncertainty
from upscale.pipeline.workers import for_each, worker_count
from upscale.sensor import Compression, Sensor


@dataclass(frozen=True)
class Result:
    """An enlarged image."""

    pixels: Pixels
    uncertainty: NDArray[np.float32] | None
    """If asked for: half the width of each pixel's 90% interval for luma, in the pixels' units."""
    assumed: str
    """The sensor and the noise that were assumed, in a line."""


def enlarge(
    pixels: Pixels,
    size: Size,
    config: Config,
    *,
    jobs: int | None = None,
    compression: Compression | None = None,
    uncertainty: bool = False,
    stop: threading.Event | None = None,
) -> Result:
    """Resize to `size`, in tiles. Raises `Stopped` soon after `stop` is set."""
    image, workers = checked(pixels), worker_count(jobs)
    grid = _grid(image.shape[:2], size[::-1], config.sensor)
    scale = factors((grid[0].factor, grid[1].factor))
    result = new_image(size, image.shape[2], image.dtype)
    spread = new_image(size, 1, np.dtype(np.float32))[..., 0] if uncertainty else None

    levels = Levels(image, config.linear_light, config.clip)
    assumed = assume(config.sensor, image, levels, compression)
    stages = choose_stages(config, assumed, scale, levels)
    bounds = Uncertainty(stages, assumed, levels, learned=bool(config.learned))

    def enlarge_tile(tile: Tile) -> None:
        coarse = levels.planes(image[tile.source])
        grid = tile.working if stages.is_adaptive else tile.narrow
        fine = stages(coarse, grid)
        if spread is not None:
            spread[tile.target] = bounds(tile, coarse, fine)
        if levels.has_alpha:
            fine = without_ringing(fine, coarse[-1], grid)
        fine, core = tile.finish(fine) if stages.is_adaptive else (fine, WHOLE)
        levels.write(fine, core, result, tile.target)

    if scale == (1, 1) and config.sensor == Sensor() and not uncertainty:
        result[:] = image  # In a mixed folder, a photo that has the size already stays as it is.
    else:
        for_each(enlarge_tile, cut(grid, config.tile, stages.margin), workers, stop)
    return Result(result if pixels.ndim == 3 else result[..., 0], spread, str(assumed))


def measure(pixels: Pixels, size: Size, sensor: Sensor) -> NDArray[np.float32]:
    """What `sensor` records of an image on a coarser grid of `size`, unrounded and noiseless."""
    image = checked(pixels)
    record = measurement(sensor, _grid(size[::-1], image.shape[:2], sensor))
    planes = [record(np.array(plane, np.float32, order="C")) for plane in np.moveaxis(image, 2, 0)]
    return np.dstack(planes) if pixels.ndim == 3 else planes[0]


def _grid(coarse: tuple[int, ...], fine: tuple[int, ...], sensor: Sensor) -> Grid:
    down, across = (
        Axis(before, after, after / before, -offset)
        for before, after, offset in zip(coarse, fine, sensor.offset[::-1], strict=True)
    )
    return down, across
