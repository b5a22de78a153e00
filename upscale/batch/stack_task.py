"""A stack from files to a file."""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from upscale.batch import naming
from upscale.batch.footage import Footage, find_footage, footage_digest
from upscale.batch.naming import PathLike, identity
from upscale.batch.process import is_to_do
from upscale.batch.tasks import Outcome, Settings
from upscale.config import Config, fingerprint
from upscale.core.errors import ConfigError
from upscale.core.geometry import Geometry
from upscale.core.grid import Size
from upscale.core.revision import METHOD_REVISION
from upscale.files.atomic import Origin, remove_leftovers
from upscale.files.conform import at_dpi, conform
from upscale.files.conversions import joined_inks, split_inks
from upscale.files.formats import PNG, TIFF, Format, format_named
from upscale.files.limits import check_result
from upscale.files.picture import Picture
from upscale.files.stamp import Stamp, digest
from upscale.files.write import write_image

if TYPE_CHECKING:
    from upscale.jobs.stack import Stacked


@dataclass(frozen=True)
class StackOutcome(Outcome):
    """Its `source` is the reference's file. Frames are numbered from 0, across all files."""

    reference: int | None = None
    frames: tuple[int, ...] = ()
    """Those that were used."""


@dataclass(frozen=True)
class StackTask:
    """A stack whose headers and outputs have passed every check."""

    footage: Footage
    destination: Path
    format: Format
    size: Size
    settings: Settings
    uncertainty: Path | None

    @property
    def outputs(self) -> list[Path]:
        return [self.destination, *filter(None, [self.uncertainty])]


def stack_files(
    sources: Sequence[Path],
    output: PathLike | None,
    settings: Settings,
    *,
    reference: int | Path | None = None,
    frames: slice | None = None,
    jobs: int | None = None,
    progress: Callable[[float], object] | None = None,
    stop: threading.Event | None = None,
) -> StackOutcome:
    """`plan_stack` and `run_stack` in one."""
    footage = find_footage(sources, frames, reference, settings.max_megapixels)
    task = plan_stack(footage, sources, output, settings)
    return run_stack(task, jobs=jobs, progress=progress or (lambda _: None), stop=stop)


def plan_stack(
    footage: Footage,
    sources: Sequence[Path],
    output: PathLike | None,
    settings: Settings,
    uncertainty: PathLike | None = None,
) -> StackTask:
    """Settle the result's name, format and size. Nothing is decoded or written."""
    home = naming.beside(sources[0], f"stack_{settings.sizing.label}")
    format = format_named(settings.format) if settings.format else footage.format
    format = format if settings.format else naming.default_format(format)
    suffixes = ["." + settings.format.lower().lstrip(".")] if settings.format else format.suffixes
    if sources[0].is_dir():
        home = home.with_name(home.name + suffixes[0])
    destination = _placed(naming.suffixed(home, *suffixes), output, footage)
    if settings.format and format_named(destination.suffix) != format:
        raise ConfigError(f"{destination}: the name says one format, and --format another")
    format = format_named(destination.suffix).named(destination)

    size = settings.sizing.applied(footage.size)
    check_result([size], settings.max_megapixels)
    format.check_size(size)
    map_name = naming.suffixed(destination, *(TIFF if format == TIFF else PNG).suffixes)
    spread = None if uncertainty is None else _placed(map_name, uncertainty, footage)
    if spread and identity(spread) == identity(destination):
        raise ConfigError(f"{spread}: a map needs another place than the result")
    return StackTask(footage, destination, format, size, settings, spread)


def _placed(usual: Path, asked: PathLike | None, footage: Footage) -> Path:
    """The file that the user named, or the `usual` name in the folder that they named."""
    path = usual
    if asked is not None:
        is_file = naming.names_file(asked, footage.paths[:1])
        path = Path(asked) if is_file else Path(asked, usual.name)
    if identity(path) in map(identity, footage.paths):
        raise ConfigError(f"{path} is an input, which is never overwritten; choose another output")
    return path


def run_stack(
    task: StackTask,
    *,
    jobs: int | None = None,
    dry_run: bool = False,
    progress: Callable[[float], object] = lambda _: None,
    stop: threading.Event | None = None,
) -> StackOutcome:
    """Write the result, unless it is up to date. Any thread may call `progress`."""
    footage, settings, started = task.footage, task.settings, time.perf_counter()
    choices = METHOD_REVISION, fingerprint(settings.config), settings.quality, settings.strip
    shape = settings.dpi, task.format.name, task.size, footage.numbers, footage.reference
    stamp = Stamp(footage_digest(footage.paths), digest(repr((choices, shape))))
    outcome = StackOutcome(footage.paths[0], "done", task.destination, task.size)
    if not is_to_do(task.outputs, stamp, settings):
        return replace(outcome, status="skipped")
    if dry_run:
        return replace(outcome, status="planned")

    from upscale.batch.computing import uncertainty_map

    pictures = [
        conform(picture.stripped() if settings.strip else picture, task.format)
        for picture in footage.read()
    ]
    stacked = stack_pictures(
        footage,
        pictures,
        task.size,
        settings.config,
        jobs=jobs,
        uncertainty=task.uncertainty is not None,
        stop=stop,
        progress=progress,
    )
    result, numbers = stacked.result, footage.numbers[: len(pictures)]
    reference = numbers[stacked.reference]
    geometry = Geometry.resizing(footage.size, task.size)
    picture = pictures[stacked.reference].transformed([result.pixels], [geometry])
    del pictures

    origin = Origin(footage.path(reference), keep_times=settings.keep_times)
    remove_leftovers(task.outputs)
    if task.uncertainty:
        spread = uncertainty_map(result, task.uncertainty)
        write_image(task.uncertainty, spread, stamp=stamp, origin=origin)
    lost = write_image(
        task.destination,
        at_dpi(picture, settings.dpi, task.format) if settings.dpi else picture,
        format=task.format,
        quality=settings.quality,
        stamp=stamp,
        origin=origin,
    )
    return replace(
        outcome,
        source=footage.path(reference),
        seconds=time.perf_counter() - started,
        assumed=str(result.acquisition),
        warnings=(*footage.notes_on(stacked), *result.warnings, *lost),
        acquisition=result.acquisition.record(),
        stages=result.stages,
        reference=reference,
        frames=tuple(number for k, number in enumerate(numbers) if k not in stacked.left_out),
    )


def stack_pictures(
    footage: Footage,
    pictures: Sequence[Picture],
    size: Size,
    config: Config,
    **options: Any,
) -> "Stacked":
    """`stacking.stack`, with its `options`, for the pictures that were read from `footage`."""
    from upscale.jobs.stack import check_alike, stack

    images = [picture.pixels for picture in pictures]
    check_alike(images, [footage.name(number) for number in footage.numbers])
    reference = footage.reference_place
    options["provenances"] = [picture.provenance for picture in pictures]
    if not pictures[0].cmyk:
        return stack(images, size, config, reference=reference, **options)
    colours, blacks = zip(*map(split_inks, images), strict=True)
    stacked = stack(colours, size, config, reference=reference, **options)
    options.update(uncertainty=False, progress=lambda _: None)
    black = stack(blacks, size, config, reference=stacked.reference, **options).result.pixels
    pixels = joined_inks(stacked.result.pixels, black)
    return replace(stacked, result=replace(stacked.result, pixels=pixels))
