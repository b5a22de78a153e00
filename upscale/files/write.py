"""From a `Picture` to a file."""

import os
from pathlib import Path

from PIL import Image

from upscale.files.atomic import atomic_write
from upscale.files.formats import format_named
from upscale.files.picture import Picture, Pixels


def write_image(path: str | os.PathLike[str], picture: Picture | Pixels) -> None:
    """Write a picture, or bare pixels, in the format that the name's extension says."""
    pixels = picture.pixels if isinstance(picture, Picture) else picture
    with atomic_write(path) as file:
        Image.fromarray(pixels).save(file, format_named(Path(path).suffix).name)
