"""One image's path from file to file."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from itertools import filterfalse
from pathlib import Path

from upscale.batch import frames
from upscale.batch.budget import Budget
from upscale.batch.tasks import Outcome, Settings, Task
from upscale.core.errors import Stopped, UpscaleError
from upscale.files.atomic import check_writable
from upscale.files.conform import at_dpi
from upscale.files.failures import explain
from upscale.files.stamp import Stamp, digest, is_edited, read_stamp
from upscale.files.write import write_image


def process(
    task: Task,
    budget: Budget,
    dry_run: bool = False,
    progress: Callable[[float], object] = lambda share: None,
) -> Outcome:
    """Do what is left to do for one file. Whatever goes wrong with it stays in its outcome.

    `progress` is called, on any thread, with each further share of the file that is computed.
    """
    outcome = Outcome(task.source, "done", task.destination, task.sizes[0])
    try:
        with budget.memory(task.weight):
            started = time.perf_counter()
            stamp = Stamp(digest(task.source), task.settings_digest)
            if not is_to_do(task.outputs, stamp, task.settings):
                if task.settings.keep_times and not dry_run:
                    for path in filterfalse(is_edited, task.outputs):
                        task.origin.pass_times(path)
                return replace(outcome, status="skipped")
            if dry_run:
                return replace(outcome, status="planned")
            done = _file_to_file(task, stamp, budget, progress)
            return replace(done, seconds=time.perf_counter() - started)
    except Stopped:
        return replace(outcome, status="failed", error="interrupted")
    except Exception as error:
        return replace(outcome, status="failed", error=explain(error, task.source))


def _file_to_file(
    task: Task, stamp: Stamp, budget: Budget, progress: Callable[[float], object]
) -> Outcome:
    # This imports Numba, which a run with nothing left to do has no need of.
    from upscale.batch.computing import enlarged

    settings = task.settings
    with budget.core():
        picture = frames.prepared(task.header, task.format, settings.strip)

    with ExitStack() as cores:
        jobs = cores.enter_context(budget.cores(task.weight))
        result = enlarged(picture, task, jobs, budget.stop, progress)
        picture = result.picture
        if not picture.sources:  # All is computed, and one core does the encoding.
            cores.close()
            cores.enter_context(budget.core())
        if task.uncertainty and result.uncertainty:
            write_image(task.uncertainty, result.uncertainty, stamp=stamp, origin=task.origin)
        warnings = write_image(
            task.destination,
            at_dpi(picture, settings.dpi, task.format) if settings.dpi else picture,
            format=task.format,
            quality=settings.quality,
            stamp=stamp,
            origin=task.origin,
            encoded=cores.close,
        )
    if task.destination.suffix.lower() not in task.format.suffixes:
        warnings += (f"the file is {task.format.name} despite its name, and so is the result",)
    return Outcome(
        task.source,
        "done",
        task.destination,
        task.sizes[0],
        assumed=str(result.acquisition),
        warnings=(*result.unused_keys, *warnings),
        acquisition=result.acquisition.record(),
        stages=result.stages,
        config_warnings=result.unused_keys,
    )


def is_to_do(outputs: list[Path], stamp: Stamp, settings: Settings) -> bool:
    """Whether any output is missing or out of date. Raises unless all can then be written."""
    current = [_is_current(path, stamp, settings) for path in outputs]
    if all(current):
        return False
    for path in outputs:
        check_writable(path)
    return True


def _is_current(path: Path, stamp: Stamp, settings: Settings) -> bool:
    """Raises if the file is in the way: unasked, only what can be made again is replaced."""
    if settings.overwrite or not path.is_file():
        return False
    found, flag = read_stamp(path), "--overwrite"
    if found == stamp:
        return True
    if found is None:
        cause = "exists already"
    elif is_edited(path):
        cause = "is out of date, but has been edited since it was made"
    elif found.source == stamp.source or settings.update:
        return False
    else:
        cause = "was made from another file, or from another version of this one"
        flag = "--update or --overwrite"
    raise UpscaleError(f"{path} {cause}; move it away, or pass {flag}")
