"""Photoshop's resource blocks: the home of IPTC, and of one more resolution and thumbnail."""

import struct
from collections.abc import Iterator

from upscale.files.metadata.exif import DensityChange
from upscale.files.metadata.ifd import even

_RESOLUTION, _IPTC = 1005, 1028
_THUMBNAILS = (1033, 1036)


def revised(blocks: bytes, change: DensityChange) -> bytes:
    """The blocks with their resolution changed and no thumbnail."""
    kept = []
    for number, head, body in _resources(blocks):
        if number == _RESOLUTION and len(body) == 16:
            across, units_across, down, units_down = struct.unpack(">I4sI4s", body)
            across, down = (min(round(value), 2**32 - 1) for value in change((across, down)))
            body = struct.pack(">I4sI4s", across, units_across, down, units_down)
        if number not in _THUMBNAILS:
            kept.append(head + even(body))
    return b"".join(kept)


def split_iptc(blocks: bytes) -> tuple[bytes, bytes]:
    """The IPTC records, and the other blocks."""
    resources = list(_resources(blocks))
    iptc = b"".join(body for number, _, body in resources if number == _IPTC)
    return iptc, b"".join(head + even(body) for number, head, body in resources if number != _IPTC)


def with_iptc(blocks: bytes, iptc: bytes) -> bytes:
    if not iptc:
        return blocks
    return struct.pack(">4sHHI", b"8BIM", _IPTC, 0, len(iptc)) + even(iptc) + split_iptc(blocks)[1]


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
