"""Fields of AVIF's and HEIC's boxes (ISO/IEC 14496-12) that their decoders do not report."""

import math
import re
import struct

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
