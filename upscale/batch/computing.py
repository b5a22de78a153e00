"""Enlarging a picture: while it is written where that can be done, and otherwise beforehand."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from upscale.acquisition import Acquisition
from upscale.batch import frames
from upscale.batch.tasks import Task
from upscale.core.arrays import Pixels
from upscale.core.errors import Stopped
from upscale.core.geometry import Geometry
from upscale.core.levels import checked
from upscale.files.conversions import with_depth
from upscale.files.formats import TIFF, format_named
from upscale.files.picture import Picture, size_of
from upscale.files.sources import blank
from upscale.jobs import Enlargement, Result, masks
from upscale.jobs.resize import acquisition_for
from upscale.jobs.streaming import Stream

MAP_GAIN = 8
"""A viewable uncertainty map shows an 8-bit level of uncertainty as this many levels of grey."""

_JUDGED_FRAMES = 8

_LEAST_STREAMED = 1 << 21
"""Pixels. A smaller result is two of an encoder's strips at most, so there is nothing to save."""


@dataclass(frozen=True)
class Enlarged:
    """A task's picture, ready to be written. The rest is about its first frame."""

    picture: Picture
    acquisition: Acquisition
    stages: tuple[str, ...]
    unused_keys: tuple[str, ...]
    uncertainty: Picture | None = None


def enlarged(
    picture: Picture,
    task: Task,
    jobs: int,
    stop: threading.Event,
    progress: Callable[[float], object],
) -> Enlarged:
    """`jobs` threads are busy until the picture has been written. Any may call `progress`."""
    geometries = list(map(Geometry.resizing, map(size_of, picture.frames), task.sizes))
    area = sum(math.prod(geometry.target) for geometry in geometries)

    def advance(geometry: Geometry, share: float) -> None:
        # CMYK is enlarged as two images.
        progress(share * math.prod(geometry.target) / area / (2 if picture.cmyk else 1))

    way = _streamed if area >= _LEAST_STREAMED and _can_stream(picture, task) else _whole
    return way(picture, task, geometries, jobs, stop, advance)


def _can_stream(picture: Picture, task: Task) -> bool:
    has_holes = any(map(np.ma.isMaskedArray, picture.frames))
    needs_whole_frames = picture.durations or picture.cmyk or has_holes or task.uncertainty
    return task.format.streams and not needs_whole_frames


def _streamed(
    picture: Picture,
    task: Task,
    geometries: list[Geometry],
    jobs: int,
    stop: threading.Event,
    advance: Callable[[Geometry, float], None],
) -> Enlarged:
    streams, blanks = [], []
    for frame, geometry in zip(picture.frames, geometries, strict=True):
        job = Enlargement(frame, geometry.target, task.settings.config, picture.provenance)
        streams.append(Stream(job, jobs, stop, partial(advance, geometry)))
        blanks.append(blank(geometry.target, like=frame))
        if stop.is_set():
            raise Stopped
    picture = replace(picture.transformed(blanks, geometries), sources=tuple(streams))
    first = streams[0].job
    return Enlarged(picture, first.acquisition, first.stages, first.warnings)


def _whole(
    picture: Picture,
    task: Task,
    geometries: list[Geometry],
    jobs: int,
    stop: threading.Event,
    advance: Callable[[Geometry, float], None],
) -> Enlarged:
    results: list[Result] = []
    shared = _of_an_animation(picture, task, geometries[0])

    def resample(pixels: Pixels, geometry: Geometry) -> Pixels:
        result = masks.enlarge(
            pixels,
            geometry.target,
            task.settings.config,
            jobs=jobs,
            provenance=picture.provenance,
            acquisition=shared,
            uncertainty=task.uncertainty is not None and not results,
            stop=stop,
            progress=partial(advance, geometry),
        )
        results[:] = results or [result]
        return result.pixels

    resampled, first = frames.resampled(picture, geometries, resample), results[0]
    spread = uncertainty_map(first, task.uncertainty) if task.uncertainty else None
    return Enlarged(resampled, first.acquisition, first.stages, first.warnings, spread)


def _of_an_animation(picture: Picture, task: Task, geometry: Geometry) -> Acquisition | None:
    """One estimate for all its frames, or the result would flicker."""
    if not picture.durations or picture.cmyk:
        return None
    some = picture.frames[:: math.ceil(len(picture.frames) / _JUDGED_FRAMES)]
    scale = geometry.target[1] / len(some[0]), geometry.target[0] / some[0].shape[1]
    judged = [checked(masks.continued(frame)) for frame in some]
    return acquisition_for(judged, task.settings.config, scale, picture.provenance)


def uncertainty_map(result: Result, path: Path) -> Picture:
    """The exact half-widths for a TIFF, and otherwise a grey picture of them."""
    assert result.uncertainty is not None
    if format_named(path.suffix) == TIFF:
        nodata = np.nan if np.ma.isMaskedArray(result.uncertainty) else None
        return Picture((result.uncertainty,), nodata=nodata)
    white = result.acquisition.values.white - result.acquisition.values.black
    spread = np.ma.filled(result.uncertainty, white)
    return Picture((with_depth(spread, np.uint8, (0, white / MAP_GAIN)),))
