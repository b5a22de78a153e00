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
    """Plan a stack: its result's name, format and size. Nothing is decoded or written."""
    default = naming.default_output(sources[0], f"stack_{settings.sizing.label}")
    format = format_named(settings.format) if settings.format else frame_source.format
    format = format if settings.format else naming.default_format(format)
    suffixes = ["." + settings.format.lower().lstrip(".")] if settings.format else format.suffixes
    if sources[0].is_dir():
        default = default.with_name(default.name + suffixes[0])
    destination = _output_path(naming.suffixed(default, *suffixes), output, frame_source)
    if settings.format and format_named(destination.suffix) != format:
        raise ConfigError(f"{destination}: the name says one format, and --format another")
    format = format_named(destination.suffix).named(destination)

    map_name = naming.suffixed(destination, *(TIFF if format == TIFF else PNG).suffixes)
    map_path = None if uncertainty is None else _output_path(map_name, uncertainty, frame_source)
    if map_path and identity(map_path) == identity(destination):
        raise ConfigError(f"{map_path}: a map needs another place than the result")
    geometries = (
        Geometry.resizing(
            frame_source.size, settings.sizing.result_size(frame_source.display_size)
        ),
    )
    task = Task("stack", frame_source, destination, format, geometries, settings)
    return replace(
        task, stamp_extras=(frame_source.numbers, frame_source.reference), uncertainty=map_path
    )


def _output_path(default: Path, asked: PathLike | None, frame_source: FrameSource) -> Path:
    """The file that the user named, or the `default` name in the folder that they named."""
    path = default
    if asked is not None:
        is_file = naming.names_file(asked, frame_source.paths[:1])
        path = Path(asked) if is_file else Path(asked, default.name)
    if identity(path) in map(identity, frame_source.paths):
        raise ConfigError(f"{path} is an input, which is never overwritten; choose another output")
    return path
