"""From a file to a `Picture`."""

import os

import numpy as np
from PIL import Image, ImageOps

from upscale.files.picture import Picture


def read_image(path: str | os.PathLike[str]) -> Picture:
    """Decode a file to upright pixels."""
    with Image.open(path) as file:
        image = ImageOps.exif_transpose(file)
        plain = image if image.mode in ("L", "LA", "RGB", "RGBA") else image.convert("RGB")
        return Picture((np.array(plain),), profile=file.info.get("icc_profile") or b"")
