"""Plans a batch: one task for each input file. Only headers are read, and nothing is written."""

import os
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

from upscale.batch import naming
from upscale.batch.naming import PathLike, identity
from upscale.batch.tasks import OneFile, Outcome, Settings, Task
from upscale.core.errors import ConfigError, UpscaleError
from upscale.core.geometry import Geometry
from upscale.files.formats import (
    ANY_BY_SUFFIX,
    MP4,
    PNG,
    TIFF,
    VIDEO_FORMATS,
    Format,
    format_named,
    format_of,
)
from upscale.files.read import read_header
from upscale.files.stamp import digest, read_stamp
from upscale.files.unsupported import why_unsupported
from upscale.files.video.containers import is_named_video, is_video
from upscale.files.walk import is_non_image, walk


@dataclass
class BatchPlan:
    tasks: list[Task] = field(default_factory=list)
    without_task: list[Outcome] = field(default_factory=list)
    """The outcomes that planning already settled: files that are ignored or refused."""
    warnings: list[str] = field(default_factory=list)
    """Warnings about the whole request."""

    def ignore(self, path: Path, warning: str | None = None) -> None:
        self.without_task.append(Outcome(path, "ignored", warnings=(warning,) if warning else ()))

    def refuse(self, path: Path, error: BaseException) -> None:
        self.without_task.append(Outcome.of_failure(path, error))


class _Input(NamedTuple):
    path: Path
    destination: Path
    """The path of the result, before its extension is chosen."""
    relative: Path
    """The file's path relative to a folder that mirrors the inputs."""
    depth: int = 0
    """How many folders deep the file lies, counting the one that the user named."""
    is_video: bool = False


def plan(
    inputs: Sequence[Path],
    output: PathLike | None,
    settings: Settings,
    uncertainty: PathLike | None = None,
    only: Container[Path] | None = None,
) -> BatchPlan:
    """Make a task for each input file. Raises `ConfigError` if the whole request is invalid.

    `only` names the files to take now, of folders that may still grow. They get the same names as
    if all were taken.
    """
    if not any(map(os.path.exists, inputs)):
        raise ConfigError(f"{inputs[0]}: no such file or folder")
    # Videos need no --videos if all inputs are videos. In a mixed list they may have come from a
    # shell's `*`, and are ignored like sidecars.
    is_of_videos = all(map(_is_video if len(inputs) == 1 else is_named_video, inputs))
    if is_of_videos and uncertainty is not None:
        raise ConfigError("a video has no map of uncertainty; `upscale stack` makes a picture's")
    result_file, map_file = (
        Path(path) if path is not None and naming.names_file(path, inputs, is_of_videos) else None
        for path in (output, uncertainty)
    )
    if result_file:
        named = format_named(result_file.suffix, or_video=True)
        if settings.format and format_named(settings.format, or_video=True) != named:
            raise ConfigError(f"{result_file}: the name says {named.name}, the format another")
        settings = replace(settings, format=result_file.suffix)
    settings = replace(settings, videos=settings.videos or is_of_videos)

    batch = BatchPlan()
    if output and not result_file and naming.looks_like_file(output):
        batch.warnings.append(f"{output} will be a folder, with one result for each input")
    found = list(_gather(inputs, output, uncertainty, settings, batch))
    kinds = {each.is_video for each in found} if only is None else {False, settings.videos}
    _check_kinds(kinds, settings)
    taken = {each.path for each in found} if only is None else only
    found = _without_results(found, taken, settings, batch)
    tasks = _tasks(found, taken, settings, batch)
    if result_file:
        tasks = [replace(task, destination=result_file) for task in tasks]
    if uncertainty is not None:
        places = {each.path: Path(uncertainty) / each.relative for each in found}
        stills = [task for task in tasks if not task.format.is_video]
        maps = naming.unique_names([_map_names(places[task.source.path], task) for task in stills])
        stills = [replace(t, uncertainty=map_file or m) for t, m in zip(stills, maps, strict=True)]
        tasks = [*stills, *(task for task in tasks if task.format.is_video)]
    folders = [path.resolve() for path in inputs if os.path.isdir(path)]
    clashes = _add_safe_tasks(tasks, found, folders, batch)
    if only is not None:
        batch.without_task = [each for each in batch.without_task if each.source in only]
    elif clashes and not batch.tasks:
        raise ConfigError(clashes[0])
    return batch


def output_places(
    inputs: Sequence[Path], output: PathLike | None, maps: PathLike | None, settings: Settings
) -> list[Path]:
    """The files and folders that results and uncertainty maps go to. They need not exist yet."""
    defaults = (naming.default_output(path, settings.sizing.label) for path in inputs)
    return [*(defaults if output is None else [Path(output)]), *([Path(maps)] if maps else [])]


def _gather(
    inputs: Sequence[Path],
    output: PathLike | None,
    uncertainty: PathLike | None,
    settings: Settings,
    batch: BatchPlan,
) -> Iterator[_Input]:
    defaults = {path: naming.default_output(path, settings.sizing.label) for path in inputs}
    places = output_places(inputs, output, uncertainty, settings)
    written = {identity(place) for place in places if os.path.isdir(place)}
    for path, default in defaults.items():
        if not os.path.isdir(path):
            # A shell's `*` names the sidecars and videos too.
            is_wanted = settings.videos and (len(defaults) == 1 or is_named_video(path))
            if len(defaults) > 1 and is_non_image(path) and not is_wanted:
                batch.ignore(path, why_unsupported(path))
            else:
                name = Path(path.name)
                place = default if output is None else Path(output) / name
                yield _Input(path, place, name, is_video=is_wanted and _is_video(path))
            continue
        if len(defaults) > 1 and output is None and identity(path) in written:
            continue
        found = walk(path, leave_out=lambda folder: identity(folder) in written)
        videos = dict.fromkeys(filter(is_named_video, found.others if settings.videos else ()))
        for other in found.others:
            if other not in videos:
                batch.ignore(other, why_unsupported(other))
        for error in found.errors:
            batch.refuse(Path(error.filename or path), error)
        top = Path(path.resolve().name if len(defaults) > 1 else "")
        for file in *found.images, *videos:
            inner = file.relative_to(path)
            place = default / inner if output is None else Path(output) / top / inner
            yield _Input(file, place, top / inner, len(inner.parts), file in videos)


def _is_video(path: Path) -> bool:
    """Whether a file is a video, by content. If it cannot be opened, its extension decides."""
    try:
        return is_video(path)
    except OSError:
        return is_named_video(path)


def _check_kinds(kinds: set[bool], settings: Settings) -> None:
    """Refuse an option that is for videos where there are only images, and the other way round.

    `kinds` holds the inputs' values of `is_video`.
    """
    asked = format_named(settings.format, or_video=True) if settings.format else None
    flag = "--frames" if settings.frames else "--fields" * (settings.fields != "auto")
    if kinds == {False} and (flag or (asked and asked.is_video)):
        option = flag or f"the format {settings.format}"
        raise ConfigError(f"{option} is for videos; those in a folder are taken with --videos")
    if kinds == {True} and asked and not asked.is_video:
        raise ConfigError(f"{asked.name} holds no video; `upscale stack` makes a picture of one")


def _without_results(
    found: list[_Input], taken: Container[Path], settings: Settings, batch: BatchPlan
) -> list[_Input]:
    """Leave out each file that was made from another of the inputs, and each one named twice."""
    found = list(
        {(identity(each.path), each.destination.absolute()): each for each in found}.values()
    )
    stamps = [read_stamp(each.path) if each.path in taken else None for each in found]
    if len(found) == 1 or not any(stamps):
        return found

    @cache
    def digests() -> set[str]:
        readable = set()
        for each in found:
            with suppress(OSError):
                readable |= {digest(each.path)} if os.path.isfile(each.path) else set()
        return readable

    # After an input is edited, only the name links its old result to it. That is too weak a test
    # with --overwrite alone, which would then replace a file that may be an original.
    by_place = settings.update or not settings.overwrite
    places = {
        _stem(each.destination) for each in found if _stem(each.destination) != _stem(each.path)
    }
    remaining = []
    for each, stamp in zip(found, stamps, strict=True):
        if stamp and ((by_place and _stem(each.path) in places) or stamp.source in digests()):
            batch.ignore(each.path)
        else:
            remaining.append(each)
    return remaining


def _stem(path: Path) -> Path:
    """The absolute path without its extension, which a result may not share with its input."""
    return path.absolute().parent / path.stem


def _tasks(
    found: list[_Input], taken: Container[Path], settings: Settings, batch: BatchPlan
) -> list[Task]:
    """Make the `taken` inputs' tasks, with unique names. `--format` applies to its own kind."""
    asked = format_named(settings.format, or_video=True) if settings.format else None
    formats: list[Format | None] = []
    proposed = []
    for each in found:
        original = MP4 if each.is_video else None
        with suppress(OSError):
            original = _format_of(each) if os.path.isfile(each.path) else original
        is_asked = asked and asked.is_video == each.is_video
        formats.append(asked if is_asked else original and naming.default_format(original))
        # A damaged file reserves its result's name, so that mending it renames no other result.
        name = naming.result_name(each.destination, original, settings.format if is_asked else None)
        proposed.append((each.destination, name))

    tasks = []
    for each, format, name in zip(found, formats, naming.unique_names(proposed), strict=True):
        try:
            if each.path in taken:
                task = _task(each, name, format, settings)
                tasks.append(replace(task, mirrored_folders=each.depth))
        except Exception as error:  # Whatever is wrong with one file, the batch goes on.
            batch.refuse(each.path, error)
    return tasks


def _format_of(each: _Input) -> Format | None:
    """An input's format. For a video the extension decides first, since MP4 and MOV look alike
    by content, as do MKV and WebM."""
    if not each.is_video:
        return format_of(each.path)
    named = ANY_BY_SUFFIX.get(each.path.suffix.lower())
    return named if named and named.is_video else format_of(each.path, VIDEO_FORMATS)


def _task(each: _Input, name: Path, format: Format | None, settings: Settings) -> Task:
    if each.is_video:  # These import FFmpeg, which a run without videos has no need of.
        from upscale.batch.video_task import video_task
        from upscale.files.video.header import read_video_header

        video = read_video_header(each.path, settings.max_megapixels)
        return video_task(video, name, format or MP4, settings)
    header = read_header(each.path, settings.max_megapixels)
    geometries = tuple(Geometry.resizing(x, settings.sizing.result_size(x)) for x in header.sizes)
    format = (format or header.format).named(name)
    return Task("resize", OneFile(header), name, format, geometries, settings)


def _map_names(place: Path, task: Task) -> tuple[Path, Path]:
    return place, naming.suffixed(place, *(TIFF if task.format == TIFF else PNG).suffixes)


def _add_safe_tasks(
    tasks: list[Task], found: list[_Input], folders: list[Path], batch: BatchPlan
) -> list[str]:
    """Add the tasks to the batch, but refuse any that would overwrite an input or a result.

    Returns the causes of the refusals.
    """
    inputs = {identity(each.path) for each in found}
    results = {identity(task.destination) for task in tasks}

    def is_input(path: Path) -> bool:
        # A folder of results inside an input folder is not walked, but may hold originals.
        unwalked = os.path.isfile(path) and any(map(path.resolve().is_relative_to, folders))
        return identity(path) in inputs or (unwalked and not read_stamp(path))

    clashes = []
    for task in tasks:
        if task.uncertainty and identity(task.uncertainty) in results:
            raise ConfigError(f"{task.uncertainty}: a map needs another place than the results")
        if clash := next(filter(is_input, task.outputs), None):
            clashes.append(
                f"{clash} is an input, which is never overwritten; choose another output"
            )
            batch.refuse(task.source.path, UpscaleError(clashes[-1]))
        else:
            batch.tasks.append(task)
    return clashes
