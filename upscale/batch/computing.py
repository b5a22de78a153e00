"""Makes a task's picture: decodes it, runs the job on each frame, and encodes the result."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from upscale.batch.budget import Budget
from upscale.batch.process import Progress
from upscale.batch.tasks import Outcome, Task
from upscale.core.arrays import Pixels, has_mask
from upscale.core.errors import Stopped
from upscale.core.geometry import Geometry
from upscale.files.conform import at_dpi, conform
from upscale.files.conversions import with_depth
from upscale.files.formats import TIFF, format_named
from upscale.files.picture import Picture
from upscale.files.sources import blank
from upscale.files.stamp import Stamp
from upscale.files.write import write_image
from upscale.jobs import Input, Job, Result, Workers, plan_job, render
from upscale.jobs.animation import hold_still_areas, shared_acquisition
from upscale.jobs.streaming import Stream

MAP_GAIN = 8
"""A viewable uncertainty map shows an 8-bit level of uncertainty as this many levels of grey."""

_LEAST_STREAMED = 1 << 21
"""The least area that is streamed, in pixels. Less is two strips at most, and saves no memory."""


def make_picture(task: Task, stamp: Stamp | None, budget: Budget, progress: Progress) -> Outcome:
    """Write a task's result, and its uncertainty map if it has one."""
    settings = task.settings
    with budget.core():
        pictures = [
            conform(each.stripped() if settings.strip else each, task.format)
            for each in task.pictures.read()
        ]

    with ExitStack() as cores:
        workers = Workers(cores.enter_context(budget.cores(task.weight)), budget.stop, progress)
        picture, job, uncertainty = _compute(pictures, task, workers)
        outcome = task.pictures.outcome(_outcome(task, job), job, len(pictures))
        origin = task.origin(outcome.source)
        if not picture.sources:  # All is computed, and one core does the encoding.
            cores.close()
            cores.enter_context(budget.core())
        if task.uncertainty and uncertainty:
            write_image(task.uncertainty, uncertainty, stamp=stamp, origin=origin)
        lost = write_image(
            task.destination,
            at_dpi(picture, settings.dpi, task.format) if settings.dpi else picture,
            format=task.format,
            quality=settings.quality,
            stamp=stamp,
            origin=origin,
            encoded=cores.close,
        )
    if task.destination.suffix.lower() not in task.format.suffixes:
        lost += (f"the file is {task.format.name} despite its name, and so is the result",)
    return replace(outcome, warnings=(*outcome.warnings, *lost))


def _outcome(task: Task, job: Job) -> Outcome:
    return Outcome(
        task.source.path,
        "done",
        task.destination,
        task.size,
        assumed=str(job.acquisition),
        warnings=(*job.unused_keys, *job.notes),
        acquisition=job.acquisition.record(),
        stages=job.stages,
        config_warnings=job.unused_keys,
    )


def _compute(
    pictures: Sequence[Picture], task: Task, workers: Workers
) -> tuple[Picture, Job, Picture | None]:
    """Compute a task's result, and return it with its first frame's job and uncertainty map.

    A large result is streamed, and uses `workers` until it is written.
    """
    first, previous, uncertainty = pictures[0], None, None
    geometries, streams = task.geometries[: len(first.frames)], _can_stream(first, task)
    frames: list[Pixels] = []
    sources: list[Stream] = []
    for number, (job, its_workers) in enumerate(_jobs(pictures, task, geometries, workers)):
        if not number:
            first_job = job
        if streams:
            sources.append(Stream(job, its_workers))
            frames.append(blank(job.geometry.target, like=job.source))
            continue
        result = render(job, its_workers, uncertainty=bool(task.uncertainty and not number))
        if task.uncertainty and not number:
            uncertainty = _uncertainty_map(result, task.uncertainty)
        if previous and first.durations:
            hold_still_areas(result, previous)
        frames.append(result.pixels)
        previous = result
    picture = pictures[first_job.reference].transformed(frames, geometries)
    return replace(picture, sources=tuple(sources)), first_job, uncertainty


def _can_stream(picture: Picture, task: Task) -> bool:
    area = sum(math.prod(geometry.target) for geometry in task.geometries[: len(picture.frames)])
    has_holes = any(map(has_mask, picture.frames))
    needs_whole_frames = picture.durations or picture.cmyk or has_holes or task.uncertainty
    return task.format.streams and area >= _LEAST_STREAMED and not needs_whole_frames


def _jobs(
    pictures: Sequence[Picture], task: Task, geometries: Sequence[Geometry], workers: Workers
) -> Iterator[tuple[Job, Workers]]:
    """Plan a job for each frame of the result, with workers that report its share of progress."""
    area, first = sum(math.prod(geometry.target) for geometry in geometries), pictures[0]
    provenances, names = [each.provenance for each in pictures], task.pictures.names()
    shared = shared_acquisition(first, task.size, task.settings.config)
    for number, geometry in enumerate(geometries):
        if workers.stop and workers.stop.is_set():
            raise Stopped
        frames = tuple(each.frames[number] for each in pictures)
        inputs = Input(
            frames, provenances, task.pictures.reference_index, first.cmyk, shared, names
        )
        its_workers = workers.for_share(math.prod(geometry.target) / area)
        yield plan_job(task.job, inputs, geometry, task.settings.config, its_workers), its_workers


def _uncertainty_map(result: Result, path: Path) -> Picture:
    """The exact half-widths for a TIFF, and otherwise a grey picture of them."""
    assert result.uncertainty is not None
    if format_named(path.suffix) == TIFF:
        nodata = np.nan if has_mask(result.uncertainty) else None
        return Picture((result.uncertainty,), nodata=nodata)
    values = result.job.acquisition.values
    white = values.white - values.black
    widths = np.ma.filled(result.uncertainty, white)
    return Picture((with_depth(widths, np.uint8, (0, white / MAP_GAIN)),))
