"""Runs any task from file to file: checks the stamp, decodes, computes, encodes and warns."""

import shutil
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import filterfalse
from pathlib import Path
from typing import TYPE_CHECKING

from upscale.batch.budget import Budget
from upscale.batch.tasks import OneFile, Outcome, Settings, Task
from upscale.core.errors import UpscaleError
from upscale.files.atomic import check_writable, parts_folder
from upscale.files.conform import at_dpi, conform
from upscale.files.formats import Format
from upscale.files.picture import Picture
from upscale.files.stamp import Stamp, is_edited, read_stamp
from upscale.files.write import write_image

if TYPE_CHECKING:
    from upscale.batch.frame_sources import FrameSource
    from upscale.batch.transcoding import PartMaker
    from upscale.jobs import Job

Progress = Callable[..., object]
"""A callback, run on any thread, that takes each newly finished fraction of a task.

For a fraction that an earlier run has finished, it also gets `is_work=False`.
"""


def no_progress(*_: object, **__: object) -> None:
    pass


def process(
    task: Task,
    budget: Budget,
    dry_run: bool = False,
    progress: Progress = no_progress,
    make_parts: "PartMaker | None" = None,
) -> Outcome:
    """Run one task of a batch. An exception is not raised, but returned as a failed outcome."""
    try:
        return perform(task, budget, dry_run, progress, make_parts)
    except Exception as error:
        failure = Outcome.of_failure(task.source.path, error)
        return replace(failure, destination=task.destination, size=task.size)


def perform(
    task: Task,
    budget: Budget,
    dry_run: bool,
    progress: Progress,
    make_parts: "PartMaker | None" = None,
) -> Outcome:
    """Make a task's result, unless it is up to date. Errors are raised.

    `make_parts` has the parts of a video made elsewhere.
    """
    outcome = Outcome(task.source.path, "planned", task.destination, task.size)
    with budget.memory(task.weight):
        started, stamp = time.perf_counter(), task.stamp()
        if not needs_work(task.outputs, stamp, task.settings):
            if task.settings.keep_times and not dry_run and task.job != "stack":
                for path in filterfalse(is_edited, task.outputs):
                    task.origin(task.source.path).copy_times(path)
            outcome = replace(outcome, status="skipped")
        elif not dry_run:
            make = partial(_make_video, make_parts) if task.format.is_video else _make_picture
            done = make(task, stamp, budget, progress)
            outcome = replace(done, seconds=time.perf_counter() - started)
        if task.format.is_video and not dry_run:
            shutil.rmtree(parts_folder(task.destination), ignore_errors=True)
        return outcome


def read_for_format(source: "OneFile | FrameSource", format: Format, strip: bool) -> list[Picture]:
    """Decode a source, and drop the frames and channels that the result's format cannot hold."""
    return [conform(each.stripped() if strip else each, format) for each in source.read()]


def _make_picture(task: Task, stamp: Stamp | None, budget: Budget, progress: Progress) -> Outcome:
    # These import all the numerics, which a run with nothing left to do has no need of.
    from upscale.batch.computing import compute_picture
    from upscale.jobs import Workers

    settings = task.settings
    with budget.core():
        pictures = read_for_format(task.pictures, task.format, settings.strip)

    with ExitStack() as cores:
        workers = Workers(cores.enter_context(budget.cores(task.weight)), budget.stop, progress)
        picture, job, uncertainty = compute_picture(pictures, task, workers)
        outcome = _done_outcome(task, job, len(pictures))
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


def _make_video(
    make_parts: "PartMaker | None",
    task: Task,
    stamp: Stamp | None,
    budget: Budget,
    progress: Progress,
) -> Outcome:
    from upscale.batch.transcoding import transcode
    from upscale.jobs import Workers

    assert stamp
    with budget.cores(task.weight) as count:
        return transcode(task, stamp, Workers(count, budget.stop, progress), make_parts)


def _done_outcome(task: Task, job: "Job", count: int) -> Outcome:
    """The outcome of a finished task, whose job has processed `count` pictures."""
    base = Outcome(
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
    return task.pictures.outcome(base, job, count)


def needs_work(outputs: list[Path], stamp: Stamp | None, settings: Settings) -> bool:
    """Whether any output is missing or out of date. Raises unless all can then be written."""
    current = [_is_current(path, stamp, settings) for path in outputs]
    if all(current):
        return False
    for path in outputs:
        check_writable(path)
    return True


def _is_current(path: Path, stamp: Stamp | None, settings: Settings) -> bool:
    """Whether a result is up to date. Raises if replacing the file could lose the user's work."""
    if settings.overwrite or not path.is_file():
        return False
    found, flag = read_stamp(path), "--overwrite"
    if found is None or stamp is None:
        cause = "exists already"
    elif found == stamp:
        return True
    elif is_edited(path):
        cause = "is out of date, but has been edited since it was made"
    elif found.source == stamp.source or settings.update:
        return False
    else:
        cause = "was made from another file, or from another version of this one"
        flag = "--update or --overwrite"
    raise UpscaleError(f"{path} {cause}; move it away, or pass {flag}")
