"""Photoshop's resource blocks, which hold IPTC, paths and another copy of the resolution."""

import struct
from collections.abc import Iterator

from upscale.core.geometry import Density, Geometry
from upscale.files.metadata.ifd import even

_RESOLUTION, _IPTC, _GUIDES, _SLICES = 1005, 1028, 1032, 1050
_THUMBNAILS = (1033, 1036)
_PATHS = (1025, *range(2000, 2998))
_KNOTS = (1, 2, 4, 5)
_IN_PIXELS = {
    _GUIDES: "Photoshop's guides",
    _SLICES: "Photoshop's slices",
    1074: "Photoshop's measurement scale",
    1080: "Photoshop's counts",
    **dict.fromkeys((1058, 1059, 1060), "Photoshop's copy of the EXIF or XMP"),
}


def transformed(blocks: bytes, geometry: Geometry, lost: list[str]) -> bytes:
    """Update resource blocks for the resized or rotated image, and drop their thumbnails."""
    kept = []
    for number, head, body in _resources(blocks):
        if number in _IN_PIXELS and not geometry.is_identity:
            if not _is_default(number, body):
                lost.append(_IN_PIXELS[number])
            continue
        if number == _RESOLUTION and len(body) == 16:
            across, down = (value / 2**16 for value in struct.unpack(">I4xI4x", body))
            if across and down:
                body = _with_resolution(body, geometry.print_density((across, down)))
        elif number in _PATHS and not geometry.is_resizing:
            records = (body[start : start + 26] for start in range(0, len(body), 26))
            body = b"".join(_path_record(record, geometry) for record in records)
        if number not in _THUMBNAILS:
            kept.append(head + even(body))
    return b"".join(kept)


def with_dpi(blocks: bytes, dpi: Density) -> bytes:
    return b"".join(
        head + even(_with_resolution(body, dpi) if (n, len(body)) == (_RESOLUTION, 16) else body)
        for n, head, body in _resources(blocks)
    )


def split_iptc(blocks: bytes) -> tuple[bytes, bytes]:
    """Split resource blocks into the IPTC records and all other blocks."""
    resources = list(_resources(blocks))
    iptc = b"".join(body for number, _, body in resources if number == _IPTC)
    return iptc, b"".join(head + even(body) for number, head, body in resources if number != _IPTC)


def with_iptc(blocks: bytes, iptc: bytes) -> bytes:
    if not iptc:
        return blocks
    return struct.pack(">4sHHI", b"8BIM", _IPTC, 0, len(iptc)) + even(iptc) + split_iptc(blocks)[1]


def _with_resolution(body: bytes, dpi: Density) -> bytes:
    across, down = (min(round(value * 2**16), 2**32 - 1).to_bytes(4) for value in dpi)
    return across + body[4:8] + down + body[12:]


def _is_default(number: int, body: bytes) -> bool:
    """Whether a block is one that Photoshop always writes: no guides, or a single slice."""
    if number == _SLICES and body[:4] == b"\0\0\0\6":
        after_name = 24 + 2 * int.from_bytes(body[20:24])
        return int.from_bytes(body[after_name : after_name + 4]) <= 1
    return number == _GUIDES and not any(body[12:16])


def _path_record(record: bytes, geometry: Geometry) -> bytes:
    """Map a path's knot through a geometry: three (y, x) points, 0 to 1, with 24 fraction bits."""
    if len(record) < 26 or int.from_bytes(record[:2]) not in _KNOTS:
        return record
    points = struct.iter_unpack(">ii", record[2:])
    moved = (geometry.normalised.point(x / 2**24, y / 2**24)[::-1] for y, x in points)
    numbers = (round(min(max(value, -127), 127) * 2**24) for point in moved for value in point)
    return record[:2] + struct.pack(">6i", *numbers)


def _resources(blocks: bytes) -> Iterator[tuple[int, bytes, bytes]]:
    """Each block's number, head and body. What cannot be read comes last, as a head alone."""
    start = 0
    while start + 12 <= len(blocks) and blocks[start : start + 4].isalnum():
        padded_name = (blocks[start + 6] + 2) & ~1
        body = start + 6 + padded_name + 4
        end = body + int.from_bytes(blocks[body - 4 : body])
        if end > len(blocks):
            break
        yield int.from_bytes(blocks[start + 4 : start + 6]), blocks[start:body], blocks[body:end]
        start = end + (end - body) % 2
    if blocks[start:]:
        yield 0, blocks[start:], b""
