"""One image's path from file to file."""

import threading
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from upscale.batch.budget import Budget
from upscale.batch.tasks import Outcome, Task
from upscale.errors import Stopped, UpscaleError
from upscale.files.atomic import check_writable
from upscale.files.colour import joined_inks, split_inks, white_of, with_depth
from upscale.files.conform import conform
from upscale.files.failures import explain
from upscale.files.formats import BY_SUFFIX, TIFF, format_named
from upscale.files.picture import Picture, Pixels
from upscale.files.read import decode
from upscale.files.stamp import Stamp, digest, read_stamp
from upscale.files.write import write_image

if TYPE_CHECKING:
    from upscale.pipeline import Result

MAP_GAIN = 8
"""A viewable uncertainty map shows an 8-bit level of uncertainty as this many levels of grey."""


def process(task: Task, budget: Budget, dry_run: bool = False) -> Outcome:
    """Do what is left to do for one file. Whatever goes wrong with it stays in its outcome."""
    outcome = Outcome(task.source, "done", task.destination, task.sizes[0])
    try:
        with budget.memory(task.weight):
            started = time.perf_counter()
            stamp = Stamp(digest(task.source), task.settings_digest)
            current = [_is_current(path, stamp, task.settings.overwrite) for path in task.outputs]
            if all(current):
                return replace(outcome, status="skipped")
            for path in task.outputs:
                check_writable(path)
            if dry_run:
                return replace(outcome, status="planned")
            assumed, warnings = _file_to_file(task, stamp, budget)
    except Stopped:
        return replace(outcome, status="failed", error="interrupted")
    except Exception as error:
        return replace(outcome, status="failed", error=explain(error, task.source))
    seconds = time.perf_counter() - started
    return replace(outcome, seconds=seconds, assumed=assumed, warnings=warnings)


def _file_to_file(task: Task, stamp: Stamp, budget: Budget) -> tuple[str, tuple[str, ...]]:
    with budget.core():
        picture = decode(task.header)
        if task.settings.strip:
            picture = picture.stripped()
        # Before the work, so that none is spent on frames or channels that the format would drop.
        picture = conform(picture, task.format)

    with budget.cores(task.weight) as jobs:
        results = [
            _enlarged(picture, n, task, jobs, budget.stop) for n in range(len(picture.frames))
        ]
        picture = picture.resized([result.pixels for result in results])

    with budget.core():
        if task.uncertainty:
            write_image(task.uncertainty, _map(results[0], task.uncertainty), stamp=stamp)
        warnings = write_image(
            task.destination,
            picture,
            format=task.format,
            quality=task.settings.quality,
            stamp=stamp,
        )
    if BY_SUFFIX[task.destination.suffix.lower()] != task.format:
        warnings += (f"the file is {task.format.name} despite its name, and so is the result",)
    return results[0].assumed, warnings


def _is_current(path: Path, stamp: Stamp, overwrite: bool) -> bool:
    """Raises if the file is in the way: unasked, only what can be made again is replaced."""
    if overwrite or not path.is_file():
        return False
    found = read_stamp(path)
    if found is None:
        cause = "exists already"
    elif found.source != stamp.source:
        cause = "was made from another file, or from another version of this one"
    elif found == stamp or not found.edited:
        return found == stamp
    else:
        cause = "was made with other settings and edited since"
    raise UpscaleError(f"{path} {cause}; move it away, or pass --overwrite")


def _enlarged(picture: Picture, n: int, task: Task, jobs: int, stop: threading.Event) -> "Result":
    from upscale.pipeline import enlarge

    def run(pixels: Pixels, uncertainty: bool) -> "Result":
        return enlarge(
            pixels,
            task.sizes[n],
            task.settings.config,
            jobs=jobs,
            compression=picture.compression,
            uncertainty=uncertainty,
            stop=stop,
        )

    mapped = task.uncertainty is not None and n == 0
    if not picture.cmyk:
        return run(picture.frames[n], mapped)
    colours, black = split_inks(picture.frames[n])
    result = run(colours, mapped)
    return replace(result, pixels=joined_inks(result.pixels, run(black, False).pixels))


def _map(result: "Result", path: Path) -> Pixels:
    """The exact half-widths for a TIFF, and otherwise a grey picture of them."""
    assert result.uncertainty is not None
    if format_named(path.suffix) == TIFF:
        return result.uncertainty
    white = white_of(result.pixels.dtype)
    if result.pixels.dtype.kind == "f":
        white = max(white, float(np.ptp(result.pixels)))
    return with_depth(result.uncertainty, np.uint8, (0, white / MAP_GAIN))
