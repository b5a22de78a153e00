"""From what the user named to one task a file. Only headers are read, and nothing is written."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from upscale.batch import naming
from upscale.batch.naming import PathLike, identity
from upscale.batch.tasks import OneFile, Outcome, Settings, Task
from upscale.core.errors import ConfigError, UpscaleError
from upscale.core.geometry import Geometry
from upscale.files.failures import explain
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
from upscale.files.unread import why_unread
from upscale.files.video.containers import is_named_video, is_video
from upscale.files.walk import is_litter, walk


@dataclass
class BatchPlan:
    tasks: list[Task] = field(default_factory=list)
    without_task: list[Outcome] = field(default_factory=list)
    """The files that need no task: those that are no inputs, and those that are refused."""

    def ignore(self, path: Path, warning: str | None = None) -> None:
        self.without_task.append(Outcome(path, "ignored", warnings=(warning,) if warning else ()))

    def refuse(self, path: Path, error: BaseException) -> None:
        self.without_task.append(Outcome(path, "failed", error=explain(error, path)))

    @contextmanager
    def failing_alone(self, path: Path) -> Iterator[None]:
        """Whatever goes wrong in the block refuses this file, and the batch goes on."""
        try:
            yield
        except Exception as error:
            self.refuse(path, error)


@dataclass(frozen=True)
class _Input:
    path: Path
    result: Path
    """Where its result goes, before the extension is settled."""
    mirrored: Path
    """Its place under a folder of results."""
    depth: int = 0
    """How many folders deep it lies, counting the one that the user named."""
    is_video: bool = False


def plan(
    inputs: Sequence[Path],
    output: PathLike | None,
    settings: Settings,
    uncertainty: PathLike | None = None,
) -> BatchPlan:
    """Raises `ConfigError` if the request as a whole makes no sense."""
    if not any(map(os.path.exists, inputs)):
        raise ConfigError(f"{inputs[0]}: no such file or folder")
    # Among other files, a shell's `*` names videos too, which are then no more inputs than
    # sidecars.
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

    result = BatchPlan()
    found = list(_gather(inputs, output, uncertainty, settings, result))
    _check_kinds(found, settings)
    found = _without_results(found, settings, result)
    tasks = _tasks(found, settings, result)
    if result_file:
        tasks = [replace(task, destination=result_file) for task in tasks]
    if uncertainty is not None:
        places = {each.path: Path(uncertainty) / each.mirrored for each in found}
        stills = [task for task in tasks if not task.format.is_video]
        maps = naming.distinct([_map_wish(places[task.source.path], task) for task in stills])
        stills = [replace(t, uncertainty=map_file or m) for t, m in zip(stills, maps, strict=True)]
        tasks = [*stills, *(task for task in tasks if task.format.is_video)]
    _admit(tasks, found, [path.resolve() for path in inputs if os.path.isdir(path)], result)
    return result


def _gather(
    inputs: Sequence[Path],
    output: PathLike | None,
    uncertainty: PathLike | None,
    settings: Settings,
    result: BatchPlan,
) -> Iterator[_Input]:
    homes = {path: naming.beside(path, settings.sizing.label) for path in inputs}
    written = [*(homes.values() if output is None else [output]), *filter(None, [uncertainty])]
    closed = {identity(Path(path)) for path in written if os.path.isdir(path)}
    for path, home in homes.items():
        if not os.path.isdir(path):
            # A shell's `*` names the sidecars and videos too.
            is_wanted = settings.videos and (len(homes) == 1 or is_named_video(path))
            if len(homes) > 1 and is_litter(path) and not is_wanted:
                result.ignore(path, why_unread(path))
            else:
                name = Path(path.name)
                place = home if output is None else Path(output) / name
                yield _Input(path, place, name, is_video=is_wanted and _is_video(path))
            continue
        if len(homes) > 1 and output is None and identity(path) in closed:
            continue
        found = walk(path, leave_out=lambda folder: identity(folder) in closed)
        videos = dict.fromkeys(filter(is_named_video, found.others if settings.videos else ()))
        for other in found.others:
            if other not in videos:
                result.ignore(other, why_unread(other))
        for error in found.errors:
            result.refuse(Path(error.filename or path), error)
        top = Path(path.resolve().name if len(homes) > 1 else "")
        for file in *found.images, *videos:
            inner = file.relative_to(path)
            place = home / inner if output is None else Path(output) / top / inner
            yield _Input(file, place, top / inner, len(inner.parts), file in videos)


def _is_video(path: Path) -> bool:
    """A file that cannot be opened goes by its name, and fails later with the cause."""
    try:
        return is_video(path)
    except OSError:
        return is_named_video(path)


def _check_kinds(found: list[_Input], settings: Settings) -> None:
    """Refuse an option that is for videos where there are only images, and the other way round."""
    kinds = {each.is_video for each in found}
    asked = format_named(settings.format, or_video=True) if settings.format else None
    if kinds == {False} and (settings.frames or (asked and asked.is_video)):
        option = "--frames" if settings.frames else f"the format {settings.format}"
        raise ConfigError(f"{option} is for videos; those in a folder are taken with --videos")
    if kinds == {True} and asked and not asked.is_video:
        raise ConfigError(f"{asked.name} holds no video; `upscale stack` makes a picture of one")


def _without_results(found: list[_Input], settings: Settings, result: BatchPlan) -> list[_Input]:
    """Leave out each file that was made from another of the inputs, and each one named twice."""
    found = list({(identity(each.path), each.result.absolute()): each for each in found}.values())
    stamps = [read_stamp(each.path) for each in found]
    if len(found) == 1 or not any(stamps):
        return found
    digests = set()
    for each in found:
        with suppress(OSError):
            digests.add(os.path.isfile(each.path) and digest(each.path))
    # Once an input has been edited, only its place tells which result is its own. That is too
    # little to go by if --overwrite alone would then replace the file.
    by_place = settings.update or not settings.overwrite
    places = {_place(each.result) for each in found if _place(each.result) != _place(each.path)}
    kept = []
    for each, stamp in zip(found, stamps, strict=True):
        if stamp and (stamp.source in digests or (by_place and _place(each.path) in places)):
            result.ignore(each.path)
        else:
            kept.append(each)
    return kept


def _place(path: Path) -> Path:
    """Without the extension, which a result may not share with its input."""
    return path.absolute().parent / path.stem


def _tasks(found: list[_Input], settings: Settings, result: BatchPlan) -> list[Task]:
    """`--format` applies to the inputs of its kind: images or videos."""
    asked = format_named(settings.format, or_video=True) if settings.format else None
    formats: list[Format | None] = []
    wishes = []
    for each in found:
        own = MP4 if each.is_video else None
        with suppress(OSError):
            own = _format_of(each) if os.path.isfile(each.path) else own
        is_asked = asked and asked.is_video == each.is_video
        formats.append(asked if is_asked else own and naming.default_format(own))
        # A damaged file holds on to its name, so that no other result moves once it is mended.
        name = naming.result_name(each.result, own, settings.format if is_asked else None)
        wishes.append((each.result, name))

    tasks = []
    for each, format, name in zip(found, formats, naming.distinct(wishes), strict=True):
        with result.failing_alone(each.path):
            tasks.append(replace(_task(each, name, format, settings), mirrored_folders=each.depth))
    return tasks


def _format_of(each: _Input) -> Format | None:
    """A video goes by its name first, since MP4 and MOV pass for one another, as MKV and WebM
    do."""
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
    geometries = tuple(Geometry.resizing(x, settings.sizing.applied(x)) for x in header.sizes)
    format = (format or header.format).named(name)
    return Task("resize", OneFile(header), name, format, geometries, settings)


def _map_wish(place: Path, task: Task) -> tuple[Path, Path]:
    return place, naming.suffixed(place, *(TIFF if task.format == TIFF else PNG).suffixes)


def _admit(tasks: list[Task], found: list[_Input], folders: list[Path], result: BatchPlan) -> None:
    """Keep the tasks that would write over no input and no other result."""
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
            result.refuse(task.source.path, UpscaleError(clashes[-1]))
        else:
            result.tasks.append(task)
    if clashes and not result.tasks:
        raise ConfigError(clashes[0])
