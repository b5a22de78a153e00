"""The task of making one picture from the frames of a stack."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from upscale.batch import naming
from upscale.batch.frame_sources import FrameSource
from upscale.batch.naming import PathLike, identity
from upscale.batch.tasks import Settings, Task
from upscale.core.errors import ConfigError
from upscale.core.geometry import Geometry
from upscale.files.formats import PNG, TIFF, format_named


def stack_task(
    frame_source: FrameSource,
    sources: Sequence[Path],
    output: PathLike | None,
    settings: Settings,
    uncertainty: PathLike | None = None,
) -> Task:
    """Settle the result's name, format and size. Nothing is decoded or written."""
    home = naming.beside(sources[0], f"stack_{settings.sizing.label}")
    format = format_named(settings.format) if settings.format else frame_source.format
    format = format if settings.format else naming.default_format(format)
    suffixes = ["." + settings.format.lower().lstrip(".")] if settings.format else format.suffixes
    if sources[0].is_dir():
        home = home.with_name(home.name + suffixes[0])
    destination = _placed(naming.suffixed(home, *suffixes), output, frame_source)
    if settings.format and format_named(destination.suffix) != format:
        raise ConfigError(f"{destination}: the name says one format, and --format another")
    format = format_named(destination.suffix).named(destination)

    map_name = naming.suffixed(destination, *(TIFF if format == TIFF else PNG).suffixes)
    spread = None if uncertainty is None else _placed(map_name, uncertainty, frame_source)
    if spread and identity(spread) == identity(destination):
        raise ConfigError(f"{spread}: a map needs another place than the result")
    geometries = (
        Geometry.resizing(frame_source.size, settings.sizing.applied(frame_source.shown)),
    )
    task = Task("stack", frame_source, destination, format, geometries, settings)
    return replace(task, choices=(frame_source.numbers, frame_source.reference), uncertainty=spread)


def _placed(usual: Path, asked: PathLike | None, frame_source: FrameSource) -> Path:
    """The file that the user named, or the `usual` name in the folder that they named."""
    path = usual
    if asked is not None:
        is_file = naming.names_file(asked, frame_source.paths[:1])
        path = Path(asked) if is_file else Path(asked, usual.name)
    if identity(path) in map(identity, frame_source.paths):
        raise ConfigError(f"{path} is an input, which is never overwritten; choose another output")
    return path
