"""Runs any job's tiles: into an array here, or into an encoder by `streaming.py`."""

from dataclasses import dataclass

import numpy as np

from upscale.core.arrays import Pixels, Plane, has_mask
from upscale.core.grid import Window
from upscale.core.levels import new_image
from upscale.core.workers import for_each
from upscale.jobs.job import Job, JobTile, Workers


@dataclass(frozen=True)
class Result:
    job: Job
    pixels: Pixels
    """The result, of the source's kind: HxW or HxWxC, and masked if the source is."""
    uncertainty: Plane | None
    """Half the width of each pixel's 90% interval for luma, in the pixels' units, if asked for."""


def render(
    job: Job, workers: Workers, window: Window | None = None, uncertainty: bool = False
) -> Result:
    """Compute the whole result, or only a `window` of it. A window gets no mask."""
    width, height = job.geometry.target
    rows, columns = window or (slice(0, height), slice(0, width))
    size = columns.stop - columns.start, rows.stop - rows.start
    pixels = new_image(size, job.image.shape[2], job.image.dtype)
    half_width = new_image(size, 1, np.dtype(np.float32))[..., 0] if uncertainty else None
    tiles = job.tiles(window)

    def run(tile: JobTile) -> None:
        job.run(tile, pixels, relative_to(tile.target, (rows, columns)), half_width)
        workers.progress(job.share_left / len(tiles))

    # A window cuts tiles into unequal parts. The largest go first, so that workers end together.
    for_each(run, sorted(tiles, key=_area)[::-1] if window else tiles, workers.count, workers.stop)
    result = Result(job, pixels if job.source.ndim == 3 else pixels[..., 0], half_width)
    return _masked(result) if has_mask(job.source) and not window else result


def relative_to(inner: Window, outer: Window) -> Window:
    """`inner`, counted from the corner of `outer`."""
    rows, columns = (
        slice(side.start - other.start, side.stop - other.start)
        for side, other in zip(inner, outer, strict=True)
    )
    return rows, columns


def _area(tile: JobTile) -> int:
    rows, columns = tile.target
    return int((rows.stop - rows.start) * (columns.stop - columns.start))


def _masked(result: Result) -> Result:
    """Mask each pixel of the result whose centre lies in a hole of the source, or beyond it.

    The job saw the holes inpainted, so what lay under the mask had no effect.
    """
    source = np.ma.asarray(result.job.source)
    holes = result.job.geometry.mask(np.ma.getmaskarray(source))
    pixels, half_width = np.ma.MaskedArray(result.pixels, holes, fill_value=source.fill_value), None
    if result.uncertainty is not None:
        half_width = np.ma.MaskedArray(result.uncertainty, np.atleast_3d(holes).any(axis=2))
    return Result(result.job, pixels, half_width)
