"""The task of making one picture from the frames of a stack."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from upscale.batch import naming
from upscale.batch.footage import Footage
from upscale.batch.naming import PathLike, identity
from upscale.batch.tasks import Settings, Task
from upscale.core.errors import ConfigError
from upscale.core.geometry import Geometry
from upscale.files.formats import PNG, TIFF, format_named


def stack_task(
    footage: Footage,
    sources: Sequence[Path],
    output: PathLike | None,
    settings: Settings,
    uncertainty: PathLike | None = None,
) -> Task:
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

    map_name = naming.suffixed(destination, *(TIFF if format == TIFF else PNG).suffixes)
    spread = None if uncertainty is None else _placed(map_name, uncertainty, footage)
    if spread and identity(spread) == identity(destination):
        raise ConfigError(f"{spread}: a map needs another place than the result")
    geometries = (Geometry.resizing(footage.size, settings.sizing.applied(footage.shown)),)
    task = Task("stack", footage, destination, format, geometries, settings)
    return replace(task, choices=(footage.numbers, footage.reference), uncertainty=spread)


def _placed(usual: Path, asked: PathLike | None, footage: Footage) -> Path:
    """The file that the user named, or the `usual` name in the folder that they named."""
    path = usual
    if asked is not None:
        is_file = naming.names_file(asked, footage.paths[:1])
        path = Path(asked) if is_file else Path(asked, usual.name)
    if identity(path) in map(identity, footage.paths):
        raise ConfigError(f"{path} is an input, which is never overwritten; choose another output")
    return path
