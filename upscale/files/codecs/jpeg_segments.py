"""The segments of a JPEG file that hold its profile, resolution and metadata."""

import hashlib
import struct
from collections.abc import Iterator

from upscale.files import profiles
from upscale.files.codecs.jpeg_stream import ADOBE, APP0, JFIF, Segment, bodies, is_any
from upscale.files.metadata import Metadata, exif, xmp, xmp_packets
from upscale.files.picture import Picture

APP1, APP2, APP11, APP13, COMMENT = 0xE1, 0xE2, 0xEB, 0xED, 0xFE
_JFIF_UNITS = {0: 1, 1: 1.0, 2: 2.54}
"""The factor on a density in each of JFIF's units: none, the inch and the centimetre."""
_MAX_BODY = 65533
_XMP_RESERVE = 1000
"""The bytes that XMP leaves free in its segment, to name its extension and announce a gain map."""

XMP = APP1, b"http://ns.adobe.com/xap/1.0/\0"
ICC = APP2, b"ICC_PROFILE\0"
MULTI_PICTURE = APP2, b"MPF\0"
ISO_GAIN_MAP = APP2, b"urn:iso:std:iso:ts:21496:-1\0"
_EXIF = APP1, b"Exif\0"
_XMP_EXTENSION = APP1, b"http://ns.adobe.com/xmp/extension/\0"
_PHOTOSHOP = APP13, b"Photoshop 3.0\0"
# Dropped segments: previews, indexes of further images and signatures fit only the original.
_STALE = (
    (APP0, b"JFXX"),
    MULTI_PICTURE,
    ISO_GAIN_MAP,
    (APP2, b"FPXR"),
    (APP2, b"\xff\xd8\xff"),
    (APP11, b"JP"),
)


def read(header: list[Segment]) -> Picture:
    """The profile and metadata in a JPEG's header, as a `Picture` without frames."""
    first, *others = [body[1:] for body in bodies(header, _EXIF)] or [b""]
    block = first + b"".join(part for part in others if not exif.parse(part)[1])
    handled = (JFIF, _EXIF, XMP, _XMP_EXTENSION, ICC, _PHOTOSHOP, ADOBE, *_STALE)
    comments = (body.decode(errors="surrogateescape") for body in bodies(header, (COMMENT, b"")))
    metadata = Metadata.of_blocks(
        block,
        _xmp(header),
        photoshop=b"".join(bodies(header, _PHOTOSHOP)),
        comments=tuple(("Comment", text) for text in comments),
        segments=tuple(s for s in header if APP0 <= s[0] <= APP0 + 15 and not is_any(s, *handled)),
    )
    jfif = next(iter(bodies(header, JFIF)), b"").ljust(7, b"\0")
    unit, across, down = struct.unpack_from(">2xBHH", jfif)
    if scale := _JFIF_UNITS.get(unit):
        metadata = metadata.with_stated_density(across * scale, down * scale, per_inch=unit > 0)
    embedded = b"".join(part[2:] for part in sorted(bodies(header, ICC), key=lambda part: part[:1]))
    return Picture((), profile=embedded or _implied_profile(metadata.exif), metadata=metadata)


def to_segments(picture: Picture, gain_map_length: int | None) -> Iterator[Segment]:
    """The JPEG segments that hold a picture's profile, resolution and metadata.

    With a `gain_map_length`, the XMP announces an Ultra HDR gain map of that many bytes.
    """
    metadata = picture.metadata
    if not picture.cmyk:  # JFIF would declare it YCbCr.
        across, down = (
            min(max(round(value), 1), 65535) for value in metadata.dpi or metadata.integer_aspect
        )
        yield APP0, JFIF[1] + struct.pack(">BBBHHxx", 1, 2, bool(metadata.dpi), across, down)
    for part in _parts(metadata.exif, len(exif.PREFIX)):
        yield APP1, exif.PREFIX + part
    yield from _xmp_segments(metadata.xmp, gain_map_length)
    implied = picture.profile == _implied_profile(metadata.exif)
    parts = [] if implied else _parts(picture.profile, len(ICC[1]) + 2)
    for number, part in enumerate(parts if len(parts) < 256 else [], 1):
        yield APP2, ICC[1] + bytes([number, len(parts)]) + part
    yield from metadata.segments
    for part in _parts(metadata.photoshop, len(_PHOTOSHOP[1])):
        yield APP13, _PHOTOSHOP[1] + part
    for keyword, text in metadata.comments:
        line = text if keyword == "Comment" else f"{keyword}: {text}"
        for part in _parts(line.encode(errors="surrogateescape"), 0):
            yield COMMENT, part


def _xmp(header: list[Segment]) -> bytes:
    """A JPEG's XMP packet, merged with its extended XMP (XMP specification, part 3).

    Each part of the extension starts with a name, a length and an offset.
    """
    packet = next(iter(bodies(header, XMP)), b"")
    if b"HasExtendedXMP" not in packet:
        return packet
    parts = [part for part in bodies(header, _XMP_EXTENSION) if part[:32] in packet]
    return xmp_packets.merge(
        packet, b"".join(part[40:] for part in sorted(parts, key=lambda p: p[36:40]))
    )


def _xmp_segments(packet: bytes, gain_map_length: int | None) -> Iterator[Segment]:
    capacity, extension = _MAX_BODY - len(XMP[1]) - _XMP_RESERVE, b""
    if len(packet) > capacity:
        packet, extension = xmp_packets.split(packet, capacity)
    name = hashlib.md5(extension, usedforsecurity=False).hexdigest().upper().encode()
    if extension:
        packet = xmp_packets.with_extension_named(packet, name)
    if gain_map_length:
        packet = xmp.with_gain_map(packet, gain_map_length)
    if packet:
        yield APP1, XMP[1] + packet
    head, offset = _XMP_EXTENSION[1] + name + len(extension).to_bytes(4), 0
    for part in _parts(extension, len(head) + 4):
        yield APP1, head + offset.to_bytes(4) + part
        offset += len(part)


def _implied_profile(block: bytes) -> bytes:
    if not exif.says_adobe_rgb(block):
        return b""
    return profiles.build(profiles.ADOBE_PRIMARIES, profiles.ADOBE_CURVE, grey=False)


def _parts(block: bytes, overhead: int) -> list[bytes]:
    step = _MAX_BODY - overhead
    return [block[start : start + step] for start in range(0, len(block), step)]
