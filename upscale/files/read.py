"""Reads an image file into a `Picture`."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from upscale.core.arrays import has_mask
from upscale.core.errors import UpscaleError
from upscale.core.grid import Size
from upscale.files.conversions import in_srgb
from upscale.files.failures import naming
from upscale.files.formats import FORMATS, Format, format_of
from upscale.files.limits import MAX_MEGAPIXELS, check_input
from upscale.files.metadata import exif
from upscale.files.picture import Picture, size_of
from upscale.files.pillow import decoding_settings
from upscale.files.unsupported import why_unsupported
from upscale.files.video.containers import is_video

_UNSUPPORTED = re.compile("unsupported|not supported|not implemented", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    """An image file's format and frame sizes, read without decoding it."""

    path: Path
    format: Format
    sizes: tuple[Size, ...]
    """The upright size of each frame."""


def read_image(path: str | os.PathLike[str]) -> Picture:
    """Read an image as upright grey or RGB, with any holes inpainted. Errors name the file."""
    with naming(path):
        return as_plain(decode(read_header(Path(path))))


def as_plain(picture: Picture) -> Picture:
    """Convert CMYK to RGB and inpaint missing samples, leaving grey or RGB with any alpha."""
    if any(map(has_mask, picture.frames)):
        from upscale.core.levels.holes import inpainted

        picture = replace(picture, frames=tuple(map(inpainted, picture.frames)), nodata=None)
    return in_srgb(picture) if picture.cmyk else picture


def read_header(path: Path, max_megapixels: float = MAX_MEGAPIXELS) -> Header:
    """Recognise a file by its content, and refuse it if it is beyond the limits."""
    if path.exists() and not path.is_file():
        raise UpscaleError("not a regular file")
    format = format_of(path)
    if format is None:
        if not path.stat().st_size:
            raise UpscaleError("the file is empty")
        if is_video(path):
            raise UpscaleError(
                "not an image but a video; the command `upscale FILE` enlarges it, "
                "and `upscale stack FILE` makes one picture of its frames"
            )
        names = ", ".join(each.name for each in FORMATS)
        raise UpscaleError(why_unsupported(path) or f"not an image in any of {names}")
    with _decoding(format):
        sizes = tuple(format.codec.sizes(path))
    check_input(sizes, max_megapixels)
    return Header(path, format, sizes)


def decode(header: Header) -> Picture:
    """Decode a file into an upright picture, which may be CMYK and may have masked frames."""
    with _decoding(header.format):
        picture: Picture = header.format.codec.read(header.path)
        if tuple(map(size_of, picture.frames)) != header.sizes:
            raise ValueError("its frames are not as its header said")
        return replace(picture, from_camera=exif.names_camera(picture.metadata.exif))


@contextmanager
def _decoding(format: Format) -> Iterator[None]:
    """Set Pillow up for decoding, and turn a decoder's many error types into an `UpscaleError`."""
    try:
        with decoding_settings():
            yield
    except (UpscaleError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            raise
        cause = " ".join(str(error).split()) or type(error).__name__
        if isinstance(error, NotImplementedError) or _UNSUPPORTED.search(cause):
            raise UpscaleError(
                f"this kind of {format.name} is not read ({cause}); convert it with another program"
            ) from error
        raise UpscaleError(
            f"the {format.name} file is truncated or damaged ({cause}); copy or export it again"
        ) from error
