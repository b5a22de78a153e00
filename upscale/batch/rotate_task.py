"""The task of rotating one file."""

from collections.abc import Callable
from pathlib import Path

from upscale.batch import naming
from upscale.batch.naming import PathLike
from upscale.batch.tasks import OneFile, Settings, Task
from upscale.core.geometry import Geometry
from upscale.core.grid import Size
from upscale.files.formats import format_named
from upscale.files.read import read_header


def rotate_task(
    source: Path, output: PathLike | None, rotation: Callable[[Size], Geometry], settings: Settings
) -> Task:
    """Plan a rotation. Its result has no stamp, so later batches take it for an original."""
    header = read_header(source, settings.max_megapixels)
    name = naming.default_output(source, "rotated") if output is None else source
    default = naming.suffixed(name, *naming.default_format(header.format).suffixes)
    destination = naming.single_output(default, output, [source])
    format = format_named(destination.suffix).named(destination)
    geometries = tuple(map(rotation, header.sizes))
    return Task(
        "rotate", OneFile(header), destination, format, geometries, settings, is_stamped=False
    )
