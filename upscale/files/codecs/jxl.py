"""The JPEG XL codec, through imagecodecs, which neither reads nor writes an ICC profile.

Quality 100 is lossless. Only 8 bits are written, as imagecodecs labels 16 bits as linear light.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np

from upscale.core.arrays import Pixels
from upscale.core.grid import Size
from upscale.core.levels import WHITE
from upscale.core.levels.light import linear_to_srgb
from upscale.files import profiles
from upscale.files.codecs import jpeg
from upscale.files.codecs.jxl_header import ALPHA, ImageHeader, read_header, with_12_bits
from upscale.files.conversions import stretch_bits, white_of, with_depth, with_straight_alpha
from upscale.files.metadata import Metadata
from upscale.files.orientation import upright, upright_size
from upscale.files.picture import Picture, channels_of, has_alpha

_MAX_METADATA_BYTES = 1 << 24
"""The limit on the size of a metadata box after Brotli decompression."""


def sizes(path: Path) -> list[Size]:
    header = _header(path.read_bytes())
    return [upright_size(header.size, header.orientation)]


def read(path: Path) -> Picture:
    data = path.read_bytes()
    header, boxes = _header(data), dict(map(_decompress, _boxes(data)))
    if b"jbrd" in boxes:  # It was a JPEG, which comes back whole, with its tables and its profile.
        with suppress(imagecodecs.JpegxlError):
            picture = jpeg.decode(bytes(imagecodecs.jpegxl_decode_jpeg(data, numthreads=1)))
            if picture.size == upright_size(header.size, header.orientation):
                return picture
    if header.extra_channels not in ((), (ALPHA,)):
        raise NotImplementedError("it has channels that are neither colour nor alpha")
    pixels = _pixels(data, header)
    block = boxes.get(b"Exif", b"")
    picture = Picture(
        (with_straight_alpha(pixels) if header.is_premultiplied else pixels,),
        header.profile or b"",
        metadata=Metadata.of_blocks(
            block[4 + int.from_bytes(block[:4]) :], boxes.get(b"xml ", b"")
        ),
        lossless=not header.is_lossy,
    )
    if header.profile is None:
        picture = picture.with_losses("the colour profile, which is not read from JPEG XL")
    if header.is_animated:
        picture = picture.with_losses("the frames after the first, which are not read from JPEG XL")
    if header.is_hdr:
        picture = picture.with_warnings(profiles.HDR_WARNING)
    return upright(picture, header.orientation)


def write(file: BinaryIO, picture: Picture, quality: int) -> None:
    coded = imagecodecs.jpegxl_encode(
        np.ascontiguousarray(picture.pixels),
        quality,
        lossless=quality == 100,
        effort=3,
        photometric="gray" if channels_of(picture.pixels) < 3 else "rgb",
        planar=False,
        usecontainer=True,
        numthreads=1,
    )
    boxes, metadata = list(_boxes(bytes(coded))), picture.metadata
    blocks = (b"Exif", metadata.exif and bytes(4) + metadata.exif), (b"xml ", metadata.xmp)
    start = next(k for k, (kind, _) in enumerate(boxes) if kind in (b"jxlc", b"jxlp"))
    boxes[start:start] = [(kind, body) for kind, body in blocks if body]
    for kind, body in boxes:
        file.writelines([(8 + len(body)).to_bytes(4), kind, body])


def _pixels(data: bytes, header: ImageHeader) -> Pixels:
    # A lossy file with a profile is decoded to linear sRGB, in which 8 bits lack the dark levels.
    is_linear = header.is_lossy and header.profile is None
    data = with_12_bits(_codestream(data), header) if is_linear else data
    pixels = imagecodecs.jpegxl_decode(data, index=0, keeporientation=True)
    bits = _header(data).bits
    pixels = stretch_bits(pixels, bits) if pixels.dtype.kind == "u" else pixels.astype("f4")
    if is_linear:
        colours, white = pixels[..., :-1] if has_alpha(pixels) else pixels, white_of(pixels.dtype)
        encoded = linear_to_srgb(colours / np.float32(white / WHITE)) * (white / WHITE)
        colours[:] = encoded if white == 1 else encoded.round()
    return with_depth(pixels, np.uint8) if is_linear and header.bits <= 8 else pixels


def _header(data: bytes) -> ImageHeader:
    return read_header(_codestream(data))


def _codestream(data: bytes) -> bytes:
    parts = (each for each in _boxes(data) if each[0] in (b"jxlc", b"jxlp"))
    return b"".join(body[4 * (kind == b"jxlp") :] for kind, body in parts)


def _boxes(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The type and body of each box in the file. A bare codestream counts as one box."""
    if data[:2] == b"\xff\x0a":
        yield b"jxlc", data
        return
    position = 0
    while position + 8 <= len(data):
        length, start = int.from_bytes(data[position : position + 4]), position + 8
        if length == 1:
            length, start = int.from_bytes(data[start : start + 8]), start + 8
        end = max(position + length, start) if length else len(data)
        yield data[position + 4 : position + 8], data[start:end]
        position = end


def _decompress(box: tuple[bytes, bytes]) -> tuple[bytes, bytes]:
    kind, body = box
    if kind == b"brob":
        with suppress(imagecodecs.BrotliError):
            return body[:4], bytes(imagecodecs.brotli_decode(body[4:], out=_MAX_METADATA_BYTES))
    return box
