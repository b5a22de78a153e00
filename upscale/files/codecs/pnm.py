"""The PBM, PGM and PPM codec. It parses them itself, as Pillow reads 16-bit colour with 8 bits."""

import re
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL.PpmImagePlugin import PpmImageFile

from upscale.core.grid import Size
from upscale.files.conversions import white_of, with_depth
from upscale.files.picture import Picture, strips
from upscale.files.pillow import to_pixels

_NUMBER = rb"(?:\s|#[^\r\n]*+)++(\d{1,10})"
_BITMAPS, _AS_TEXT, _IN_COLOUR = b"14", b"23", b"36"


def sizes(path: Path) -> list[Size]:
    with path.open("rb") as file:
        width, height = _header(file.read(1 << 16), 2).groups()
    return [(int(width), int(height))]


def read(path: Path) -> Picture:
    data = path.read_bytes()
    if data[1] in _BITMAPS:
        with path.open("rb") as file, PpmImageFile(file) as image:
            return Picture((to_pixels(image),))
    header = _header(data, 3)
    width, height, white = map(int, header.groups())
    if not 0 < white < 65536:
        raise ValueError(f"its white is {white}")
    shape = (height, width, 3) if data[1] in _IN_COLOUR else (height, width)
    dtype, count = np.dtype(np.uint8 if white < 256 else np.uint16), int(np.prod(shape))
    if data[1] in _AS_TEXT:
        values = np.array(re.sub(rb"#.*", b"", data[header.end() :]).split()[:count], dtype)
    else:
        values = np.frombuffer(data, dtype.newbyteorder(">"), count, header.end()).astype(dtype)
    if white != white_of(dtype):
        return Picture((with_depth(values.reshape(shape).astype(np.float32), dtype, (0, white)),))
    return Picture((values.reshape(shape),))


def write(file: BinaryIO, picture: Picture, quality: None) -> None:
    pixels = picture.pixels
    if pixels.dtype == bool:
        file.write(b"P4\n%d %d\n" % picture.size + np.packbits(~pixels, axis=1).tobytes())
        return
    kind = 5 if pixels.ndim == 2 else 6
    file.write(b"P%d\n%d %d\n%d\n" % (kind, *picture.size, white_of(pixels.dtype)))
    for rows in strips(picture.size):
        file.write(pixels[rows].astype(pixels.dtype.newbyteorder(">")).tobytes())


def _header(data: bytes, numbers: int) -> re.Match[bytes]:
    if match := re.match(rb"P\d" + _NUMBER * numbers + rb"\s", data):
        return match
    raise ValueError("its header cannot be read")
