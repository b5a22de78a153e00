"""The data after a JPEG's main image. A gain map is kept; further pictures and videos are not.

Ultra HDR, ISO 21496-1 and Apple all store the gain map as a second JPEG, which the index of the
Multi-Picture Format (CIPA DC-007) points to.
"""

import io
import math
import struct
from contextlib import suppress
from dataclasses import replace
from typing import BinaryIO

from upscale.files import formats, stamp
from upscale.files.codecs import jpeg_stream
from upscale.files.codecs.jpeg_segments import ICC, ISO_GAIN_MAP, MULTI_PICTURE, XMP
from upscale.files.codecs.jpeg_stream import END, JFIF, START, Segment, bodies, is_any, pack_segment
from upscale.files.failures import Truncated
from upscale.files.gain_map import GainMap
from upscale.files.metadata import exif, xmp
from upscale.files.metadata.ifd import LONG, UNDEFINED, IfdFormat, TagEntry
from upscale.files.picture import Picture, size_of
from upscale.files.pillow import to_pixels
from upscale.files.sources import in_memory

_VERSION, _COUNT, _ENTRIES = 0xB000, 0xB001, 0xB002
_PREVIEW, _PRIMARY = 1, 3
"""Image types in the Multi-Picture Format's index."""
_MAX_PICTURES = 8
"""How many start markers are tried for a gain map. Phones store a few; a video may hold many."""


def read(picture: Picture, header: list[Segment], trailer: bytes) -> Picture:
    """Add the trailer's gain map to the picture, and a warning for anything else in the trailer."""
    found = _find_gain_map(trailer)
    if gain_map := found and _decode(*found, max_pixels=4 * math.prod(picture.size)):
        metadata = replace(picture.metadata, xmp=xmp.without_gain_map(picture.metadata.xmp))
        picture = replace(picture, gain_map=gain_map, metadata=metadata)
    elif found or bodies(header, ISO_GAIN_MAP):
        picture = picture.with_losses(xmp.GAIN_MAP)
    is_unlisted = not (found or bodies(header, MULTI_PICTURE))  # As in a bare MJPEG stream.
    is_followed = is_unlisted and trailer.lstrip(b"\0").startswith(START + b"\xff")
    if is_followed or (trailer and _further_pictures(header) > bool(found)):
        picture = picture.with_losses("the pictures that follow the main one")
    return picture.with_losses(xmp.VIDEO) if b"ftyp" in trailer else picture


class Trailer:
    """An encoded gain map. `announce` it in the main image's header, then `append` it after it."""

    def __init__(self, gain_map: GainMap, quality: int) -> None:
        coded = io.BytesIO()
        coded.write(START + pack_segment(JFIF[0], JFIF[1] + struct.pack(">BBxHHxx", 1, 2, 1, 1)))
        coded.writelines(pack_segment(*each) for each in gain_map.segments)
        pixels = gain_map.pixels
        jpeg_stream.write_pixels(coded, size_of(pixels), in_memory(pixels), quality)
        # The file ends here, so reserve the stamp's bytes within the length that is announced.
        coded.write(stamp.placeholder(formats.JPEG) + END)
        self._data, self._segments, self._index_position = coded.getvalue(), gain_map.segments, 0

    @property
    def length_for_xmp(self) -> int | None:
        """The length that the main image's XMP must state for an Ultra HDR gain map, or None."""
        is_ultra_hdr = any(b"hdr-gain-map" in packet for packet in bodies(self._segments, XMP))
        return len(self._data) if is_ultra_hdr else None

    def announce(self, file: BinaryIO) -> None:
        for description in bodies(self._segments, ISO_GAIN_MAP)[:1]:
            versions = description[:4]
            file.write(pack_segment(ISO_GAIN_MAP[0], ISO_GAIN_MAP[1] + versions))
        self._index_position = file.tell()
        file.write(self._index(start=0, offset=0))

    def append(self, file: BinaryIO) -> None:
        start = file.tell()
        file.write(self._data)
        file.seek(self._index_position)
        # Offsets count from after the segment's marker, length and identifier.
        file.write(self._index(start, offset=start - (self._index_position + 8)))

    def _index(self, start: int, offset: int) -> bytes:
        layout = IfdFormat(">")
        entries = struct.pack(">3I4x3I4x", _PRIMARY << 16, start, 0, 0, len(self._data), offset)
        tags = {
            _VERSION: TagEntry(UNDEFINED, 4, b"0100"),
            _COUNT: layout.entry(LONG, 2),
            _ENTRIES: TagEntry(UNDEFINED, len(entries), entries),
        }
        return pack_segment(
            MULTI_PICTURE[0], MULTI_PICTURE[1] + layout.header(8) + layout.dump(tags, 8)
        )


def _find_gain_map(trailer: bytes) -> tuple[list[Segment], bytes] | None:
    """A gain map's header and scans, found by that header since editors leave the index wrong."""
    for _ in range(_MAX_PICTURES):
        trailer = trailer.partition(START + b"\xff")[2]
        with suppress(Truncated):
            header, scans = jpeg_stream.split(b"\xff" + trailer)
            if _is_gain_map(header):
                return header, scans
    return None


def _decode(header: list[Segment], scans: bytes, max_pixels: int) -> GainMap | None:
    # Decoders raise errors of every type, and damage here must not fail the picture.
    with suppress(Exception):
        if math.prod(jpeg_stream.stated_size(header)) <= max_pixels:
            with jpeg_stream.open_image(header, scans) as image:
                pixels = to_pixels(image, "L" if image.mode == "L" else "RGB")
            return GainMap(pixels, tuple(s for s in header if is_any(s, XMP, ISO_GAIN_MAP, ICC)))
    return None


def _is_gain_map(header: list[Segment]) -> bool:
    packet = b"".join(bodies(header, XMP)).lower()
    # The ISO segment of a main picture holds four bytes of versions and no more.
    is_iso = any(len(body) > 4 for body in bodies(header, ISO_GAIN_MAP))
    return is_iso or b":gainmapmax" in packet or b"hdrgainmap" in packet


def _further_pictures(header: list[Segment]) -> int:
    """How many images the Multi-Picture index lists after the first, not counting previews."""
    layout, tags = exif.parse(b"".join(bodies(header, MULTI_PICTURE)[:1]))
    entries = tags[_ENTRIES].value if _ENTRIES in tags else b""
    kinds = struct.iter_unpack(layout.order + "I12x", entries[16 : len(entries) // 16 * 16])
    return sum(kind >> 16 & 0xFF != _PREVIEW for (kind,) in kinds)
