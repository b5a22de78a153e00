"""One image's path from file to file."""

import threading
import time
from dataclasses import replace
from itertools import filterfalse
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from upscale.arrays import Pixels
from upscale.batch import frames
from upscale.batch.budget import Budget
from upscale.batch.tasks import Outcome, Settings, Task
from upscale.errors import Stopped, UpscaleError
from upscale.files.atomic import check_writable
from upscale.files.colour import white_of, with_depth
from upscale.files.conform import at_dpi
from upscale.files.failures import explain
from upscale.files.formats import TIFF, format_named
from upscale.files.picture import Picture, size_of
from upscale.files.stamp import Stamp, digest, is_edited, read_stamp
from upscale.files.write import write_image
from upscale.geometry import Geometry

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
            current = [_is_current(path, stamp, task.settings) for path in task.outputs]
            if all(current):
                if task.settings.keep_times and not dry_run:
                    for path in filterfalse(is_edited, task.outputs):
                        task.origin.pass_times(path)
                return replace(outcome, status="skipped")
            for path in task.outputs:
                check_writable(path)
            if dry_run:
                return replace(outcome, status="planned")
            result, warnings = _file_to_file(task, stamp, budget)
    except Stopped:
        return replace(outcome, status="failed", error="interrupted")
    except Exception as error:
        return replace(outcome, status="failed", error=explain(error, task.source))
    seconds = time.perf_counter() - started
    return replace(
        outcome,
        seconds=seconds,
        assumed=str(result.acquisition),
        warnings=(*result.warnings, *warnings),
        acquisition=result.acquisition.record(),
        stages=result.stages,
    )


def _file_to_file(task: Task, stamp: Stamp, budget: Budget) -> tuple["Result", tuple[str, ...]]:
    settings = task.settings
    with budget.core():
        picture = frames.prepared(task.header, task.format, settings.strip)

    with budget.cores(task.weight) as jobs:
        picture, first = _enlarged(picture, task, jobs, budget.stop)

    with budget.core():
        if task.uncertainty:
            spread = _map(first, task.uncertainty)
            write_image(task.uncertainty, spread, stamp=stamp, origin=task.origin)
        warnings = write_image(
            task.destination,
            at_dpi(picture, settings.dpi, task.format) if settings.dpi else picture,
            format=task.format,
            quality=settings.quality,
            stamp=stamp,
            origin=task.origin,
        )
    if task.destination.suffix.lower() not in task.format.suffixes:
        warnings += (f"the file is {task.format.name} despite its name, and so is the result",)
    return first, warnings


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


def _enlarged(
    picture: Picture, task: Task, jobs: int, stop: threading.Event
) -> tuple[Picture, "Result"]:
    """The picture, and the result for its first frame."""
    from upscale.missing import enlarge

    first: list[Result] = []

    def resample(pixels: Pixels, geometry: Geometry) -> Pixels:
        result = enlarge(
            pixels,
            geometry.target,
            task.settings.config,
            jobs=jobs,
            provenance=picture.provenance,
            uncertainty=task.uncertainty is not None and not first,
            stop=stop,
        )
        first[:] = first or [result]
        return result.pixels

    geometries = list(map(Geometry.resizing, map(size_of, picture.frames), task.sizes))
    return frames.resampled(picture, geometries, resample), first[0]


def _map(result: "Result", path: Path) -> Picture:
    """The exact half-widths for a TIFF, and otherwise a grey picture of them."""
    assert result.uncertainty is not None
    if format_named(path.suffix) == TIFF:
        nodata = np.nan if np.ma.isMaskedArray(result.uncertainty) else None
        return Picture((result.uncertainty,), nodata=nodata)
    white = white_of(result.pixels.dtype)
    if result.pixels.dtype.kind == "f":
        white = max(white, float(np.ma.filled(np.ma.ptp(result.pixels), 0)))
    spread = np.ma.filled(result.uncertainty, white)
    return Picture((with_depth(spread, np.uint8, (0, white / MAP_GAIN)),))
