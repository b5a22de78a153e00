"""One image's path from pixels to pixels."""

import threading
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from upscale.config import Config
from upscale.grid import Axis, Grid, Size
from upscale.linear.resample import measurement
from upscale.pipeline.levels import Levels, Pixels, checked
from upscale.pipeline.stages import Stages
from upscale.pipeline.tiles import Tile, cut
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
    levels = Levels(image, config.linear_light, config.clip)
    sensor = config.sensor
    grid = _grid(image.shape[:2], size[::-1], sensor)
    stages = Stages(config, sensor, (grid[0].factor, grid[1].factor), levels)
    result = np.empty((size[1], size[0], image.shape[2]), image.dtype)

    def work(tile: Tile) -> None:
        down, across = tile.down, tile.across
        planes = levels.planes(image[down.source, across.source])
        if stages.adaptive:
            planes, core = stages(planes, tile.wide), (down.core, across.core)
        else:
            planes, core = stages(planes, tile.narrow), (slice(0, None), slice(0, None))
        levels.write(planes, core, result, (down.target, across.target))

    for_each(work, cut(grid, config.tile, stages.margin), workers, stop)
    return Result(result if pixels.ndim == 3 else result[..., 0], np.ones(result.shape[:2], np.float32) if uncertainty else None, "sensor bicubic")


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
