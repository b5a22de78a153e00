"""Writes a `Picture` to an image file."""

import os
from collections.abc import Callable
from pathlib import Path

from upscale.core.arrays import Pixels
from upscale.files.atomic import Origin, atomic_write
from upscale.files.conform import bilevel, conform
from upscale.files.formats import Format, format_named
from upscale.files.picture import Picture, size_of
from upscale.files.stamp import Stamp, add_stamp


def write_image(
    path: str | os.PathLike[str],
    picture: Picture | Pixels,
    *,
    format: Format | None = None,
    quality: int | None = None,
    stamp: Stamp | None = None,
    origin: Origin | None = None,
    encoded: Callable[[], object] = lambda: None,
) -> tuple[str, ...]:
    """Write a picture or bare pixels atomically, and return the warnings of what was lost.

    Unless given, the format is the one that the name's extension says. `encoded` is called
    once all that is left is to wait for the disk.
    """
    format = (format or format_named(Path(path).suffix)).named(Path(path))
    picture = conform(picture if isinstance(picture, Picture) else Picture((picture,)), format)
    assert format.streams or not picture.sources
    if format.colour_mode == "bilevel":
        picture = bilevel(picture)
    for frame in picture.frames:
        format.check_size(size_of(frame))
    if quality is None:
        quality = 100 if picture.lossless and format.name in ("WebP", "JPEG XL") else format.quality
    with atomic_write(path, origin) as file:
        format.codec.write(file, picture, quality)
        if stamp:
            add_stamp(file, format, stamp)
        encoded()
    return picture.warnings
