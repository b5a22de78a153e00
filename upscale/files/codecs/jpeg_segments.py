"""The segments of a JPEG file that hold its profile, resolution and metadata."""

import hashlib
import struct
from collections.abc import Iterator

from upscale.files import profiles
from upscale.files.metadata import Metadata, exif, xmp
from upscale.files.metadata.exif import Density
from upscale.files.picture import Picture

Segment = tuple[int, bytes]
"""A marker and its body."""

APP0, _APP1, _APP2, _APP11, _APP13, _APP14, _COMMENT = 0xE0, 0xE1, 0xE2, 0xEB, 0xED, 0xEE, 0xFE
_MAX_BODY = 65533

_JFIF = APP0, b"JFIF\0"
_EXIF = _APP1, b"Exif\0"
_XMP = _APP1, b"http://ns.adobe.com/xap/1.0/\0"
_ICC = _APP2, b"ICC_PROFILE\0"
_PHOTOSHOP = _APP13, b"Photoshop 3.0\0"
_ADOBE = _APP14, b"Adobe"
# Previews, indexes of further pictures and signatures, none of which is true of the result.
_STALE = (
    (APP0, b"JFXX"),
    (_APP2, b"MPF\0"),
    (_APP2, b"FPXR"),
    (_APP2, b"urn:iso:std:iso:ts:21496"),
    (_APP2, b"\xff\xd8\xff"),
    (_APP11, b"JP"),
)
_XMP_EXTENSION = b"http://ns.adobe.com/xmp/extension/\0"
_XMP_POINTER = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/">'
    b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b'<rdf:Description rdf:about="" xmlns:xmpNote="http://ns.adobe.com/xmp/note/" '
    b'xmpNote:HasExtendedXMP="%b"/></rdf:RDF></x:xmpmeta>'
)


def packed(marker: int, body: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body


def affects_pixels(marker: int, body: bytes) -> bool:
    """The coding tables, and the two segments that tell a decoder the colour space."""
    return marker < APP0 or (len(body) >= 12 and _is_any(marker, body, _JFIF, _ADOBE))


def read(header: list[Segment]) -> Picture:
    """All of a picture but its frames."""

    def bodies(kind: Segment) -> list[bytes]:
        return [body[len(kind[1]) :] for marker, body in header if _is_any(marker, body, kind)]

    first, *others = [body[1:] for body in bodies(_EXIF)] or [b""]
    block = first + b"".join(part for part in others if not exif.parse(part)[1])
    known = (_JFIF, _EXIF, _XMP, _ICC, _PHOTOSHOP, _ADOBE, *_STALE)
    metadata = Metadata(
        exif=block,
        xmp=next(iter(bodies(_XMP)), b""),
        photoshop=b"".join(bodies(_PHOTOSHOP)),
        comments=tuple(
            ("Comment", body.decode(errors="surrogateescape")) for body in bodies((_COMMENT, b""))
        ),
        segments=tuple(
            (marker, body)
            for marker, body in header
            if APP0 <= marker <= APP0 + 15 and not _is_any(marker, body, *known)
        ),
    )
    embedded = b"".join(part[2:] for part in sorted(bodies(_ICC), key=lambda part: part[:1]))
    picture = Picture(
        frames=(),
        profile=embedded or _implied_profile(block),
        dpi=_dpi(next(iter(bodies(_JFIF)), b"")) or exif.dpi(block),
        metadata=metadata,
    )
    if xmp.promises_extras(metadata.xmp):
        return picture.warned("the HDR gain map or video stored after the picture is not kept")
    return picture


def describing(picture: Picture) -> Iterator[Segment]:
    metadata = picture.metadata
    if not picture.cmyk:  # JFIF would declare it YCbCr.
        across, down = (min(max(round(value), 1), 65535) for value in picture.dpi or (1, 1))
        yield APP0, _JFIF[1] + struct.pack(">BBBHHxx", 1, 2, bool(picture.dpi), across, down)
    for part in _parts(metadata.exif, len(exif.PREFIX)):
        yield _APP1, exif.PREFIX + part
    yield from _xmp_segments(metadata.xmp)
    implied = picture.profile == _implied_profile(metadata.exif)
    parts = [] if implied else _parts(picture.profile, len(_ICC[1]) + 2)
    for number, part in enumerate(parts if len(parts) < 256 else [], 1):
        yield _APP2, _ICC[1] + bytes([number, len(parts)]) + part
    yield from metadata.segments
    for part in _parts(metadata.photoshop, len(_PHOTOSHOP[1])):
        yield _APP13, _PHOTOSHOP[1] + part
    for keyword, text in metadata.comments:
        line = text if keyword == "Comment" else f"{keyword}: {text}"
        for part in _parts(line.encode(errors="surrogateescape"), 0):
            yield _COMMENT, part


def _xmp_segments(packet: bytes) -> Iterator[Segment]:
    """One segment, or the extension of the XMP specification (part 3) for a longer packet."""
    if len(packet) <= _MAX_BODY - len(_XMP[1]):
        if packet:
            yield _APP1, _XMP[1] + packet
        return
    name = hashlib.md5(packet, usedforsecurity=False).hexdigest().upper().encode()
    yield _APP1, _XMP[1] + _XMP_POINTER % name
    head, offset = _XMP_EXTENSION + name + len(packet).to_bytes(4), 0
    for part in _parts(packet, len(head) + 4):
        yield _APP1, head + offset.to_bytes(4) + part
        offset += len(part)


def _implied_profile(block: bytes) -> bytes:
    if not exif.says_adobe_rgb(block):
        return b""
    return profiles.build(profiles.ADOBE_PRIMARIES, profiles.ADOBE_CURVE, grey=False)


def _is_any(marker: int, body: bytes, *kinds: Segment) -> bool:
    return any(marker == kind and body.startswith(prefix) for kind, prefix in kinds)


def _parts(block: bytes, overhead: int) -> list[bytes]:
    step = _MAX_BODY - overhead
    return [block[start : start + step] for start in range(0, len(block), step)]


def _dpi(jfif: bytes) -> Density | None:
    unit, across, down = struct.unpack_from(">2xBHH", jfif.ljust(7, b"\0"))
    per_inch = {1: 1.0, 2: 2.54}.get(unit)
    return (across * per_inch, down * per_inch) if per_inch and across and down else None
