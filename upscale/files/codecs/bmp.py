"""The BMP codec. It handles bit fields, as Pillow reads only the usual ones and writes no alpha."""

import io
import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL import Image
from PIL.BmpImagePlugin import BmpImageFile

from upscale.core.arrays import Pixels
from upscale.core.grid import Size
from upscale.files.metadata import Metadata
from upscale.files.picture import Picture, has_alpha
from upscale.files.pillow import to_pixels

_FILE_HEADER, _CORE_HEADER, _V4_HEADER, _V5_HEADER = 14, 12, 108, 124
_BIT_FIELDS, _ALPHA_BIT_FIELDS = 3, 6
_INCH = 0.0254


def sizes(path: Path) -> list[Size]:
    with path.open("rb") as file:
        header = file.read(26)
    width, height = struct.unpack_from("<HH" if header[14] == _CORE_HEADER else "<ii", header, 18)
    return [(width, abs(height))]


def read(path: Path) -> Picture:
    data = path.read_bytes()
    dpi, profile, coding = None, b"", 0
    if data[14] >= 40:
        coding, across, down = struct.unpack_from("<I4xii", data, 30)
        dpi = (across * _INCH, down * _INCH) if min(across, down) > 0 else None
    if data[14] == _V5_HEADER and data[70:74] == b"DEBM":
        offset, length = struct.unpack_from("<II", data, 126)
        profile = data[_FILE_HEADER + offset :][:length]
    if coding in (_BIT_FIELDS, _ALPHA_BIT_FIELDS) and data[28] in (16, 32):
        return Picture((_from_bit_fields(data),), profile, metadata=Metadata(dpi=dpi))
    with BmpImageFile(io.BytesIO(data)) as image:
        return Picture((to_pixels(image),), profile, metadata=Metadata(dpi=dpi))


def write(file: BinaryIO, picture: Picture, quality: None) -> None:
    image, dpi = Image.fromarray(picture.pixels), picture.metadata.dpi or (0, 0)
    across, down = (min(value, 1e7) for value in dpi)
    if not has_alpha(picture.pixels):
        image.save(file, "BMP", dpi=(across, down))
        return
    data = image.convert("RGBA").tobytes("raw", "BGRA", 0, -1)
    start = _FILE_HEADER + _V4_HEADER
    file.write(struct.pack("<2sI4xI", b"BM", start + len(data), start))
    file.write(struct.pack("<IiiHHII", _V4_HEADER, *picture.size, 1, 32, _BIT_FIELDS, len(data)))
    file.write(struct.pack("<ii8x", round(across / _INCH), round(down / _INCH)))
    file.write(struct.pack("<4I4s48x", 0xFF0000, 0xFF00, 0xFF, 0xFF000000, b"BGRs"))
    file.write(data)


def _from_bit_fields(data: bytes) -> Pixels:
    start, header, width, height, bits, coding = struct.unpack_from("<IIii2xHI", data, 10)
    masks = struct.unpack_from(
        "<4I" if header >= 56 or coding == _ALPHA_BIT_FIELDS else "<3I", data, 54
    )
    stride = (width * bits + 31) // 32 * 32 // bits
    words = np.frombuffer(data, f"<u{bits // 8}", stride * abs(height), start)
    words = words.reshape(-1, stride)[:: -1 if height > 0 else 1, :width]
    channels = [
        np.rint((words & mask) * np.float32(255 / mask)).astype(np.uint8) for mask in masks if mask
    ]
    # Many programs declare alpha and leave it at zero.
    return np.dstack(channels if channels[-1].any() else channels[:3])
