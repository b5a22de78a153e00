"""Rotation from file to file."""

from pathlib import Path

from upscale.batch import frames, naming
from upscale.batch.naming import PathLike
from upscale.batch.tasks import Outcome
from upscale.config import Config
from upscale.core.arrays import Pixels
from upscale.core.errors import ConfigError, UpscaleError
from upscale.core.geometry import Canvas, Geometry, Point
from upscale.files.atomic import Origin, check_writable, remove_leftovers
from upscale.files.conform import at_dpi
from upscale.files.formats import Format, format_named
from upscale.files.limits import check_result
from upscale.files.read import read_header
from upscale.files.write import write_image


def rotate_file(
    source: Path,
    output: PathLike | None,
    degrees: float,
    config: Config,
    *,
    canvas: Canvas,
    shift: Point,
    quality: int | None,
    dpi: float | None,
    strip: bool,
    keep_times: bool,
    overwrite: bool,
    jobs: int | None,
    max_megapixels: float,
) -> Outcome:
    """The result carries no stamp: a straightened photo is an original to later batches."""
    header = read_header(source, max_megapixels)
    destination = _destination(source, output, naming.default_format(header.format))
    format = format_named(destination.suffix).named(destination)
    if naming.identity(destination) == naming.identity(source):
        raise ConfigError(
            f"{source} is the input, which is never overwritten; choose another output"
        )
    if destination.exists() and not overwrite:
        raise UpscaleError(f"{destination} exists already; move it away, or pass --overwrite")
    check_writable(destination)
    geometries = [Geometry.rotation(size, degrees, canvas, shift) for size in header.sizes]
    for geometry in geometries:
        check_result([geometry.target], max_megapixels)
        format.check_size(geometry.target)

    from upscale.jobs.masks import rotate

    original = frames.prepared(header, format, strip)

    def turned(pixels: Pixels, _: Geometry) -> Pixels:
        return rotate(
            pixels, degrees, config, canvas=canvas, shift=shift, jobs=jobs, white=original.white
        )

    picture = frames.resampled(original, geometries, turned)
    if dpi:
        picture = at_dpi(picture, dpi, format)
    remove_leftovers([destination])
    origin = Origin(source, keep_times=keep_times)
    warnings = write_image(destination, picture, quality=quality, origin=origin)
    return Outcome(source, "done", destination, picture.size, warnings=warnings)


def _destination(source: Path, output: PathLike | None, format: Format) -> Path:
    if output is None:
        return naming.suffixed(naming.beside(source, "rotated"), *format.suffixes)
    if naming.names_file(output, [source]):
        return Path(output)
    return naming.suffixed(Path(output) / source.name, *format.suffixes)
