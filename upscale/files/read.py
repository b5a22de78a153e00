"""From a file to a `Picture`."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from upscale.errors import UpscaleError
from upscale.files.colour import in_srgb
from upscale.files.failures import naming
from upscale.files.formats import FORMATS, Format, format_of
from upscale.files.limits import MAX_MEGAPIXELS, check_input
from upscale.files.picture import Picture, size_of
from upscale.grid import Size


@dataclass(frozen=True)
class Header:
    """What can be known of a file without decoding it."""

    path: Path
    format: Format
    sizes: tuple[Size, ...]
    """The upright size of each frame."""


def read_image(path: str | os.PathLike[str]) -> Picture:
    """A file's upright picture, as grey or RGB with or without alpha. Errors name the file."""
    with naming(path):
        picture = decode(read_header(Path(path)))
    return in_srgb(picture) if picture.cmyk else picture


def read_header(path: Path, max_megapixels: float = MAX_MEGAPIXELS) -> Header:
    """Recognise a file by its content, and refuse it if it is beyond the limits."""
    if path.exists() and not path.is_file():
        raise UpscaleError("not a regular file")
    format = format_of(path)
    if format is None:
        if not path.stat().st_size:
            raise UpscaleError("the file is empty")
        raise UpscaleError(f"not an image in any of {', '.join(each.name for each in FORMATS)}")
    with _decoding(format):
        sizes = tuple(format.codec.sizes(path))
    check_input(sizes, max_megapixels)
    return Header(path, format, sizes)


def decode(header: Header) -> Picture:
    """The upright picture as the file has it, which may be CMYK."""
    with _decoding(header.format):
        picture: Picture = header.format.codec.read(header.path)
        if tuple(map(size_of, picture.frames)) != header.sizes:
            raise ValueError("its frames are not as its header said")
    return picture


@contextmanager
def _decoding(format: Format) -> Iterator[None]:
    """Decoders raise errors of every type on damaged input; users get one."""
    try:
        yield
    except (UpscaleError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            raise
        cause = " ".join(str(error).split()) or type(error).__name__
        raise UpscaleError(
            f"the {format.name} file is truncated or damaged ({cause}); copy or export it again"
        ) from error
