"""One JPEG image as markers and scans. Pillow codes the pixels and never sees the metadata."""

import io
import re
import struct
import tempfile
from collections.abc import Iterable, Iterator
from typing import BinaryIO

import numpy as np
from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from upscale.core.arrays import Pixels
from upscale.core.errors import UpscaleError
from upscale.core.grid import Size
from upscale.files.failures import Truncated
from upscale.files.picture import size_of, strips
from upscale.files.sources import StripSource

Segment = tuple[int, bytes]
"""A JPEG segment: its marker and its body."""

APP0, APP14 = 0xE0, 0xEE
JFIF, ADOBE = (APP0, b"JFIF\0"), (APP14, b"Adobe")
START, END, _SCAN = b"\xff\xd8", b"\xff\xd9", 0xDA
_FRAME_MARKERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_SEQUENTIAL, _PROGRESSIVE = (0xC0, 0xC1), 0xC2
_NOT_DECODED = {
    0xCB: "lossless arithmetic JPEG",
    0xDE: "hierarchical JPEG",
    0xF7: "JPEG-LS",
}
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")


def pack_segment(marker: int, body: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body


def is_any(segment: Segment, *kinds: Segment) -> bool:
    """Whether a segment is of one of these kinds. A kind is a marker and the start of a body."""
    return any(segment[0] == marker and segment[1].startswith(start) for marker, start in kinds)


def bodies(header: Iterable[Segment], kind: Segment) -> list[bytes]:
    """What follows the identifier in each segment of a kind."""
    return [each[1][len(kind[1]) :] for each in header if is_any(each, kind)]


def split(data: bytes) -> tuple[list[Segment], bytes]:
    """The segments before the first scan, and the rest of the data."""
    header: list[Segment] = []
    for position, marker, body in _segments(data):
        if marker == _SCAN:
            return header, data[position:]
        header.append((marker, body))
    raise Truncated


def after_end(scans: bytes) -> bytes:
    """The bytes that follow the image's end marker."""
    ends = (position for position, marker, _ in _segments(scans) if marker == END[1])
    return scans[next(ends, len(scans)) + len(END) :]


def stated_size(header: list[Segment]) -> Size:
    """The size in a JPEG's frame header. Raises for the kinds of JPEG that the decoder lacks."""
    coding = next((_NOT_DECODED[marker] for marker, _ in header if marker in _NOT_DECODED), None)
    if coding is None:
        _, precision, size, _ = _frame_header(header)
        if precision == 8:
            return size
        coding = f"{precision}-bit JPEG"
    raise UpscaleError(f"{coding} is not supported; convert it to TIFF or PNG")


def open_image(header: list[Segment], scans: bytes) -> JpegImageFile:
    """Open a JPEG in Pillow, passing on only its coding tables and colour space markers."""
    tables = b"".join(
        pack_segment(marker, body)
        for marker, body in header
        if marker < APP0 or (len(body) >= 12 and is_any((marker, body), JFIF, ADOBE))
    )
    data = START + tables + _check_scans(header, scans)
    image = JpegImageFile(io.BytesIO(data))
    image.decodermaxblock = len(data)  # The arithmetic decoder cannot pause between blocks.
    return image


def write_pixels(file: BinaryIO, size: Size, source: StripSource, quality: int) -> None:
    """Write a JPEG's tables and scan. Strips are encoded apart with those tables, and joined."""

    def encode_strip(pixels: Pixels, rows: slice) -> bytes:
        header, scan = split(_encode(pixels, quality))
        if rows.start:
            return b"\xff\xd7" + scan[2 + int.from_bytes(scan[2:4]) : -len(END)]
        tables = b""
        for marker, body in header:
            if marker in _FRAME_MARKERS:
                body = body[:1] + struct.pack(">HH", *size[::-1]) + body[5:]
            if marker != APP0:
                tables += pack_segment(marker, body)
        return tables + scan[: -len(END)]

    # Strips join at restart markers, which come every 8 rows and count modulo 8.
    source(list(strips(size, multiple=64)), encode_strip, file.write)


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
        if match[0] == END:
            yield match.start(), END[1], b""
            return
        position = match.end() + max(2, int.from_bytes(data[match.end() : match.end() + 2]))
        yield match.start(), match[0][1], data[match.end() + 2 : position]


def _frame_header(header: list[Segment]) -> tuple[int, int, Size, bytes]:
    """Parse the frame header into its marker, bits per sample, size and component identifiers."""
    frames = [(marker, body) for marker, body in header if marker in _FRAME_MARKERS]
    if len(frames) != 1:
        raise ValueError("it does not state one size")
    kind, body = frames[0]
    precision, height, width = struct.unpack_from(">BHH", body)
    return kind, precision, (width, height), body[6::3]


def _check_scans(header: list[Segment], scans: bytes) -> bytes:
    """The scans, prepared so that missing data raises an error. libjpeg would paint it grey."""
    kind, _, (width, height), components = _frame_header(header)
    if kind not in (*_SEQUENTIAL, _PROGRESSIVE):
        return scans
    if len(scans) * 8 < width * height / 64:
        raise Truncated
    segments = list(_segments(scans))
    if kind in _SEQUENTIAL and segments[0][2][0] == len(components):
        # Without an end marker, missing data is an error. The filler feeds the look-ahead.
        ends = (position for position, marker, _ in segments[1:])
        return scans[: next(ends, None)] + b"\xff\x00" * 8
    scanned: set[int] = set()
    finished: set[int] = set()
    for _, marker, body in segments:
        if marker == _SCAN:
            first, last, refinement = body[-3:]
            scanned.update(body[1:-3:2])
            if components[0] in body[1:-3:2] and refinement & 15 == 0:
                finished.update(range(first, last + 1))
    if scanned != set(components) or (kind == _PROGRESSIVE and len(finished) < 64):
        raise Truncated
    return scans
