"""Rotation from file to file."""

import math
from pathlib import Path
from typing import Literal

from upscale.batch import naming
from upscale.batch.naming import PathLike
from upscale.batch.tasks import Outcome
from upscale.config import Config
from upscale.errors import ConfigError, UpscaleError
from upscale.files.atomic import check_writable, remove_leftovers
from upscale.files.colour import joined_inks, split_inks
from upscale.files.conform import conform
from upscale.files.formats import Format, format_named
from upscale.files.limits import check_result
from upscale.files.picture import Pixels
from upscale.files.read import decode, read_header
from upscale.files.write import write_image
from upscale.grid import Size


def rotate_file(
    source: Path,
    output: PathLike | None,
    degrees: float,
    config: Config,
    *,
    canvas: Literal["same", "expand", "crop"],
    shift: tuple[float, float],
    quality: int | None,
    strip: bool,
    overwrite: bool,
    jobs: int | None,
    max_megapixels: float,
) -> Outcome:
    """The result carries no stamp: a straightened photo is an original to later batches."""
    header = read_header(source, max_megapixels)
    destination = _destination(source, output, naming.default_format(header.format))
    format = format_named(destination.suffix)
    if naming.identity(destination) == naming.identity(source):
        raise ConfigError(
            f"{source} is the input, which is never overwritten; choose another output"
        )
    if destination.exists() and not overwrite:
        raise UpscaleError(f"{destination} exists already; move it away, or pass --overwrite")
    check_writable(destination)
    for size in header.sizes:
        bound = _bounds(size, degrees) if canvas == "expand" else size
        check_result([bound], max_megapixels)
        format.check_size(bound)

    from upscale.pipeline import rotate

    def turned(pixels: Pixels) -> Pixels:
        return rotate(pixels, degrees, config, canvas=canvas, shift=shift, jobs=jobs)

    picture = decode(header)
    picture = conform(picture.stripped() if strip else picture, format)
    picture = picture.with_frames(
        [
            joined_inks(*map(turned, split_inks(frame))) if picture.cmyk else turned(frame)
            for frame in picture.frames
        ]
    )
    remove_leftovers([destination])
    warnings = write_image(destination, picture, quality=quality)
    return Outcome(source, "done", destination, picture.size, warnings=warnings)


def _destination(source: Path, output: PathLike | None, format: Format) -> Path:
    if output is None:
        return naming.suffixed(naming.beside(source, "rotated"), *format.suffixes)
    if naming.names_file(output, [source]):
        return Path(output)
    return naming.suffixed(Path(output) / source.name, *format.suffixes)


def _bounds(size: Size, degrees: float) -> Size:
    cos, sin = (abs(part(math.radians(degrees))) for part in (math.cos, math.sin))
    return round(size[0] * cos + size[1] * sin), round(size[0] * sin + size[1] * cos)
