"""Fields of AVIF's and HEIC's boxes (ISO/IEC 14496-12) that their decoders do not report."""

import io
import math
import re
import struct

from upscale.core.grid import Size, Window
from upscale.files.metadata import xmp

_ATTACHMENTS = {
    xmp.GAIN_MAP: rb"\0\0tmap|aux:hdrgainmap",
    xmp.DEPTH_MAP: rb"hevc:2015:auxid:2|auxiliary:depth",
}
_FOR_EVER = 2**64 - 1
_DURATIONS = (b"mvhd", 24), (b"tkhd", 28)
"""The offset of the duration after the box's name, in movie and track headers of version 1."""


def header_boxes(data: bytes) -> bytes:
    """The bytes of an AVIF or HEIC file before its coded data, the `mdat` box."""
    return data.partition(b"mdat")[0]


def attachments(boxes: bytes) -> list[str]:
    """The names of the auxiliary images that the file holds, such as a depth map. None is read."""
    return [thing for thing, pattern in _ATTACHMENTS.items() if re.search(pattern, boxes)]


def clean_aperture(boxes: bytes, size: Size) -> Window:
    """The part of the primary image that is to be shown: its `clap` crop, if that is valid."""
    window = [slice(0, size[0]), slice(0, size[1])]
    if crop := _primary_properties(boxes).get(b"clap"):
        terms = struct.unpack_from(">iIiIiIiI", crop)
        values = [a / (b or 1) for a, b in zip(terms[::2], terms[1::2], strict=True)]
        for axis, (length, offset) in enumerate(zip(values[:2], values[2:], strict=True)):
            start = math.floor((size[axis] - length) / 2 + offset)  # Offsets are from the centre.
            if 0 <= start < start + int(length) <= size[axis]:
                window[axis] = slice(start, start + int(length))
    return window[1], window[0]


def _primary_properties(boxes: bytes) -> dict[bytes, bytes]:
    """The bodies of the property boxes that `ipma` gives to the primary image, by their types."""
    primary, position, table = (boxes.find(name) + 4 for name in (b"pitm", b"ipco", b"ipma"))
    if min(primary, position, table) < 4:
        return {}
    properties = [(b"", b"")]  # They are numbered from 1.
    while position < table - 8 and (length := int.from_bytes(boxes[position : position + 4])):
        properties.append((boxes[position + 4 : position + 8], boxes[position + 8 :][:length]))
        position += length
    item = int.from_bytes(boxes[primary + 4 :][: 4 if boxes[primary] else 2])
    id_bytes, index_bytes = 4 if boxes[table] else 2, 1 + boxes[table + 3] % 2
    entries = io.BytesIO(boxes[table + 8 :])
    while entry := entries.read(id_bytes + 1):
        indices = [int.from_bytes(entries.read(index_bytes)) for _ in range(entry[-1])]
        if int.from_bytes(entry[:-1]) == item:  # An index's top bit marks it as essential.
            return dict(properties[k % 2 ** (8 * index_bytes - 1)] for k in indices)
    return {}


def has_orientation(boxes: bytes) -> bool:
    return bool(re.search(rb"\0\0\0\x09(irot[\1-\3]|imir)", boxes))


def plays(boxes: bytes) -> int:
    """How often an animation plays, 0 being for ever: its track's duration over its one edit's."""
    edits, track = (
        re.search(name + rb"([\0\1])\0\0(.)", boxes, re.S) for name in (b"elst", b"tkhd")
    )
    if not edits or not track:
        return 0
    if not ord(edits[2]) & 1:
        return 1
    (once,) = struct.unpack_from(">4xQ" if ord(edits[1]) else ">4xI", boxes, edits.end())
    (total,) = struct.unpack_from(">24xQ" if ord(track[1]) else ">16xI", boxes, track.end())
    count = math.ceil(total / once) if once and total not in (2**32 - 1, _FOR_EVER) else 0
    return count if count < 2**31 else 0


def with_play_count(boxes: bytes, count: int) -> bytes:
    """The boxes of an endless animation from libavif, changed to play `count` times."""
    data = bytearray(boxes)
    for edits in re.finditer(rb"elst\x01\0\0\x01", boxes):
        data[edits.end() - 1] = count > 1
        (once,) = struct.unpack_from(">4xQ", boxes, edits.end())
        for name, offset in _DURATIONS:
            struct.pack_into(
                ">Q", data, boxes.rindex(name, 0, edits.start()) + 4 + offset, count * once
            )
    return bytes(data)
