"""JPEG. Pillow codes the pixels and never sees the metadata, so that neither harms the other."""

import io
import re
import struct
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from upscale.errors import UpscaleError
from upscale.files.codecs import jpeg_segments
from upscale.files.codecs.jpeg_segments import Segment, packed
from upscale.files.failures import CutShort
from upscale.files.metadata import exif
from upscale.files.orientation import upright, upright_size
from upscale.files.picture import Picture, Pixels, size_of, strips
from upscale.files.pillow import compression_of, to_pixels
from upscale.grid import Size

_START, _END, _SCAN = b"\xff\xd8", b"\xff\xd9", 0xDA
_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_SEQUENTIAL, _PROGRESSIVE = (0xC0, 0xC1), 0xC2
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")
_USUAL_HEADER = 1 << 17


def sizes(path: Path) -> list[Size]:
    try:
        with path.open("rb") as file:
            header, _ = _split(file.read(_USUAL_HEADER))
    except CutShort:
        header, _ = _split(path.read_bytes())
    _, precision, size, _ = _frame(header)
    if precision != 8:
        raise UpscaleError(f"{precision}-bit JPEG is not supported; convert it to TIFF or PNG")
    return [upright_size(size, jpeg_segments.read(header).metadata.orientation)]


def read(path: Path) -> Picture:
    header, scans = _split(path.read_bytes())
    tables = b"".join(packed(*each) for each in header if jpeg_segments.affects_pixels(*each))
    with JpegImageFile(io.BytesIO(_START + tables + _checked(header, scans))) as image:
        picture = replace(
            jpeg_segments.read(header), frames=(to_pixels(image),), cmyk=image.mode == "CMYK"
        )
        if compression := compression_of(image):
            from_camera = exif.names_camera(picture.metadata.exif)
            picture = replace(picture, compression=replace(compression, from_camera=from_camera))
    return upright(picture, picture.metadata.orientation)


def write(file: BinaryIO, picture: Picture, quality: int) -> None:
    """Codes strips as separate images and joins them at restart markers, to bound the memory."""
    width, height = picture.size
    file.write(_START)
    file.writelines(packed(*each) for each in jpeg_segments.describing(picture))
    # Restart markers count modulo 8, and there is one for each 8 rows.
    for rows in strips(picture.size, multiple=64):
        header, scan = _split(_encode(picture.pixels[rows], quality))
        if rows.start:
            file.write(b"\xff\xd7" + scan[2 + int.from_bytes(scan[2:4]) : -len(_END)])
            continue
        for marker, body in header:
            if marker in _FRAMES:
                body = body[:1] + struct.pack(">HH", height, width) + body[5:]
            if marker != jpeg_segments.APP0:
                file.write(packed(marker, body))
        file.write(scan[: -len(_END)])
    file.write(_END)


def _encode(pixels: Pixels, quality: int) -> bytes:
    mode = "L" if pixels.ndim == 2 else "RGB" if pixels.shape[2] == 3 else "CMYK"
    image = Image.frombytes(mode, size_of(pixels), np.ascontiguousarray(pixels).data)
    # Pillow lets other threads run only while it writes to a real file.
    with tempfile.TemporaryFile(buffering=0) as scratch:
        image.save(scratch, "JPEG", quality=quality, subsampling=0, restart_marker_rows=1)
        scratch.seek(0)
        return scratch.read()


def _segments(data: bytes) -> Iterator[tuple[int, int, bytes]]:
    """The position, marker and body of each segment up to the first picture's end."""
    position = 0
    while match := _MARKER.search(data, position):
        if match[0] == _END:
            yield match.start(), _END[1], b""
            return
        position = match.end() + max(2, int.from_bytes(data[match.end() : match.end() + 2]))
        yield match.start(), match[0][1], data[match.end() + 2 : position]


def _split(data: bytes) -> tuple[list[Segment], bytes]:
    """The segments before the first scan, and the rest of the file."""
    header: list[Segment] = []
    for position, marker, body in _segments(data):
        if marker == _SCAN:
            return header, data[position:]
        header.append((marker, body))
    raise CutShort


def _frame(header: list[Segment]) -> tuple[int, int, Size, bytes]:
    """The kind of coding, the bits a sample, the size, and the names of the components."""
    frames = [(marker, body) for marker, body in header if marker in _FRAMES]
    if len(frames) != 1:
        raise ValueError("it does not state one size")
    kind, body = frames[0]
    precision, height, width = struct.unpack_from(">BHH", body)
    return kind, precision, (width, height), body[6::3]


def _checked(header: list[Segment], scans: bytes) -> bytes:
    """The scans, such that missing data is an error: libjpeg would paint it grey."""
    kind, _, (width, height), components = _frame(header)
    if kind not in (*_SEQUENTIAL, _PROGRESSIVE):
        return scans
    if len(scans) * 8 < width * height / 64:
        raise CutShort
    segments = list(_segments(scans))
    if kind in _SEQUENTIAL and segments[0][2][0] == len(components):
        # With no end marker the decoder asks for what it lacks. The filler is its look-ahead.
        ends = (position for position, marker, _ in segments[1:])
        return scans[: next(ends, None)] + b"\xff\x00" * 8
    seen: set[int] = set()
    finished: set[int] = set()
    for _, marker, body in segments:
        if marker == _SCAN:
            first, last, refinement = body[-3:]
            seen.update(body[1:-3:2])
            if components[0] in body[1:-3:2] and refinement & 15 == 0:
                finished.update(range(first, last + 1))
    if seen != set(components) or (kind == _PROGRESSIVE and len(finished) < 64):
        raise CutShort
    return scans
