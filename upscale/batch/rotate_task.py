"""The task of rotating one file."""

from collections.abc import Callable
from pathlib import Path

from upscale.batch import naming
from upscale.batch.naming import PathLike
from upscale.batch.tasks import OneFile, Settings, Task
from upscale.core.errors import ConfigError
from upscale.core.geometry import Geometry
from upscale.core.grid import Size
from upscale.files.formats import Format, format_named
from upscale.files.read import read_header


def rotate_task(
    source: Path, output: PathLike | None, rotation: Callable[[Size], Geometry], settings: Settings
) -> Task:
    """Plan a rotation. Its result has no stamp, so later batches take it for an original."""
    header = read_header(source, settings.max_megapixels)
    destination = _destination(source, output, naming.default_format(header.format))
    format = format_named(destination.suffix).named(destination)
    if naming.identity(destination) == naming.identity(source):
        raise ConfigError(
            f"{source} is the input, which is never overwritten; choose another output"
        )
    geometries = tuple(map(rotation, header.sizes))
    return Task(
        "rotate", OneFile(header), destination, format, geometries, settings, is_stamped=False
    )


def _destination(source: Path, output: PathLike | None, format: Format) -> Path:
    if output is None:
        return naming.suffixed(naming.default_output(source, "rotated"), *format.suffixes)
    if naming.names_file(output, [source]):
        return Path(output)
    return naming.suffixed(Path(output) / source.name, *format.suffixes)
