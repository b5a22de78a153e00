"""Runs any task from file to file: checks its stamp, and has the result made if need be."""

import shutil
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import filterfalse
from pathlib import Path
from typing import Any

from upscale.batch.budget import Budget
from upscale.batch.tasks import Outcome, Settings, Task
from upscale.core.errors import UpscaleError
from upscale.files.atomic import check_writable, parts_folder
from upscale.files.stamp import Stamp, is_edited, read_stamp

Progress = Callable[..., object]
"""A callback, run on any thread, that takes each newly finished fraction of a task.

For a fraction that an earlier run has finished, it also gets `is_work=False`.
"""


def no_progress(*_: object, **__: object) -> None:
    pass


def _make_here(task: Task, stamp: Stamp | None, budget: Budget, progress: Progress) -> Outcome:
    # These import all the numerics, which a run with nothing left to do has no need of.
    if task.format.is_video:
        from upscale.batch.transcoding import transcode

        return transcode(task, stamp, budget, progress)
    from upscale.batch.computing import make_picture

    return make_picture(task, stamp, budget, progress)


def process(task: Task, budget: Budget, **options: Any) -> Outcome:
    """`perform` one task of a batch. An exception is returned as a failed outcome."""
    try:
        return perform(task, budget, **options)
    except Exception as error:
        failure = Outcome.of_failure(task.source.path, error)
        return replace(failure, destination=task.destination, size=task.size)


def perform(
    task: Task,
    budget: Budget,
    dry_run: bool = False,
    progress: Progress = no_progress,
    make: Callable[[Task, Stamp | None, Budget, Progress], Outcome] = _make_here,
) -> Outcome:
    """Have `make` write a task's result, unless that is up to date. Errors are raised."""
    outcome = Outcome(task.source.path, "planned", task.destination, task.size)
    with budget.memory(task.weight):
        started, stamp = time.perf_counter(), task.stamp()
        if not _needs_work(task.outputs, stamp, task.settings):
            if task.settings.keep_times and not dry_run and task.job != "stack":
                for path in filterfalse(is_edited, task.outputs):
                    task.origin(task.source.path).copy_times(path)
            outcome = replace(outcome, status="skipped")
        elif not dry_run:
            done = make(task, stamp, budget, progress)
            outcome = replace(done, seconds=time.perf_counter() - started)
        if task.format.is_video and not dry_run:
            shutil.rmtree(parts_folder(task.destination), ignore_errors=True)
        return outcome


def _needs_work(outputs: list[Path], stamp: Stamp | None, settings: Settings) -> bool:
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
