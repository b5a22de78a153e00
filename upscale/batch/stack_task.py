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
    paths = frame_source.paths
    default = naming.default_output(sources[0], f"stack_{settings.sizing.label}")
    format = format_named(settings.format) if settings.format else frame_source.format
    format = format if settings.format else naming.default_format(format)
    suffixes = ["." + settings.format.lower().lstrip(".")] if settings.format else format.suffixes
    if sources[0].is_dir():
        default = default.with_name(default.name + suffixes[0])
    destination = naming.single_output(naming.suffixed(default, *suffixes), output, paths)
    if settings.format and format_named(destination.suffix) != format:
        raise ConfigError(f"{destination}: the name says one format, and --format another")
    format = format_named(destination.suffix).named(destination)

    map_name = naming.suffixed(destination, *(TIFF if format == TIFF else PNG).suffixes)
    map_path = None if uncertainty is None else naming.single_output(map_name, uncertainty, paths)
    if map_path and identity(map_path) == identity(destination):
        raise ConfigError(f"{map_path}: a map needs another place than the result")
    size = settings.sizing.result_size(frame_source.display_size)
    geometries = (Geometry.resizing(frame_source.size, size),)
    task = Task("stack", frame_source, destination, format, geometries, settings)
    extras = frame_source.numbers, frame_source.reference
    return replace(task, stamp_extras=extras, uncertainty=map_path)
