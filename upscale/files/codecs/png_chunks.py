"""The chunks of a PNG file that hold its colour space, resolution and metadata."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress

from upscale.files import profiles
from upscale.files.metadata import Metadata, photoshop, xmp
from upscale.files.picture import Picture

Chunk = tuple[bytes, bytes]
"""A chunk's type and its body."""

_COLOUR = (b"cICP", b"mDCV", b"cLLI", b"sRGB", b"gAMA", b"cHRM")
_NOT_KEPT = {
    b"gdAT": xmp.GAIN_MAP,
    b"sCAL": "the pixels' physical size",
    b"oFFs": "the picture's position on a page",
}
_XMP = "XML:com.adobe.xmp"
_RAW = "Raw profile type "
"""The keyword prefix of metadata that ImageMagick or ExifTool has written as hexadecimal text."""
_MAX_INFLATED = 32 << 20
_INCH = 0.0254


def packed(kind: bytes, body: bytes) -> bytes:
    checksum = zlib.crc32(body, zlib.crc32(kind))
    return b"".join([len(body).to_bytes(4), kind, body, checksum.to_bytes(4)])


def read(chunks: list[Chunk], grey: bool) -> Picture:
    """The profile and metadata in a PNG's chunks, as a `Picture` without frames."""
    single = dict(chunks)
    comments, blocks = [], {}
    for keyword, text in _texts(chunks):
        if keyword == _XMP:
            blocks["xmp"] = text.encode(errors="surrogateescape")
        elif keyword.startswith(_RAW):
            with suppress(ValueError, IndexError):
                blocks[keyword[len(_RAW) :].lower()] = bytes.fromhex(text.split("\n", 3)[3])
        else:
            comments.append((keyword, text))
    block = single.get(b"eXIf") or blocks.get("exif") or blocks.get("app1", b"")
    resources, iptc = blocks.get("8bim", b""), blocks.get("iptc", b"")
    metadata = Metadata.of_blocks(
        block,
        blocks.get("xmp", b""),
        photoshop=iptc if iptc.startswith(b"8BIM") else photoshop.with_iptc(resources, iptc),
        comments=tuple(comments),
    )
    across, down, unit = struct.unpack_from(">IIB", single.get(b"pHYs", b"").ljust(9, b"\0"))
    if unit == 1:
        metadata = metadata.with_stated_density(_dpi(across), _dpi(down), per_inch=True)
    elif not unit:
        metadata = metadata.with_stated_density(across, down, per_inch=False)
    embedded = _inflate(single.get(b"iCCP", b"").partition(b"\0")[2][1:], _MAX_INFLATED)
    return Picture(
        frames=(),
        profile=embedded or _implied_profile(single, grey),
        colour_chunks=tuple((kind, single[kind]) for kind in _COLOUR if kind in single),
        metadata=metadata,
    ).with_losses(*(thing for kind, thing in _NOT_KEPT.items() if kind in single))


def to_chunks(picture: Picture) -> Iterator[Chunk]:
    metadata = picture.metadata
    yield from picture.colour_chunks
    if picture.profile and not (picture.colour_chunks and profiles.is_generated(picture.profile)):
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(picture.profile)
    if metadata.dpi:
        across, down = (min(round(value / _INCH), 2**31 - 1) for value in metadata.dpi)
        yield b"pHYs", struct.pack(">IIB", across, down, 1)
    elif metadata.aspect:
        yield b"pHYs", struct.pack(">IIB", *metadata.integer_aspect, 0)
    if metadata.exif:
        yield b"eXIf", metadata.exif
    if metadata.xmp:
        yield b"iTXt", _XMP.encode() + bytes(5) + metadata.xmp
    if block := metadata.photoshop:
        lines = block.hex("\n", -36)
        text = f"\nIPTC profile\n{len(block):8}\n{lines}\n"
        yield b"zTXt", f"{_RAW}iptc\0\0".encode() + zlib.compress(text.encode())
    for keyword, text in metadata.comments:
        name, text = keyword.encode("latin-1"), text.rstrip("\0")
        try:
            yield b"tEXt", name + b"\0" + text.encode("latin-1", "surrogateescape")
        except UnicodeEncodeError:
            yield b"iTXt", name + bytes(5) + text.encode(errors="surrogateescape")


def _texts(chunks: list[Chunk]) -> Iterator[tuple[str, str]]:
    allowance = _MAX_INFLATED
    for kind, body in chunks:
        if kind not in (b"tEXt", b"zTXt", b"iTXt") or allowance <= 0:
            continue
        keyword, _, text = body.partition(b"\0")
        deflated = kind == b"zTXt" or (kind == b"iTXt" and text[:1] == b"\1")
        if kind != b"tEXt":
            text = text[1:] if kind == b"zTXt" else text[2:].split(b"\0", 2)[-1]
        if deflated:
            text = _inflate(text, allowance)
            allowance -= len(text) or 1 << 24
        encoding = "utf-8" if kind == b"iTXt" else "latin-1"
        if keyword and text:
            yield keyword.decode("latin-1"), text.decode(encoding, "surrogateescape")


def _inflate(data: bytes, limit: int) -> bytes:
    """Decompress a zlib stream. The result is empty if it is damaged or longer than `limit`."""
    inflater = zlib.decompressobj()
    try:
        result = inflater.decompress(data, limit)
    except zlib.error:
        return b""
    return result if inflater.eof else b""


def _implied_profile(chunks: dict[bytes, bytes], grey: bool) -> bytes:
    if len(codes := chunks.get(b"cICP", b"")) == 4:
        return profiles.from_code_points(codes[0], codes[1], grey)
    gamma = int.from_bytes(chunks.get(b"gAMA", b"")[:4]) / 1e5
    primaries: profiles.Primaries = profiles.SRGB_PRIMARIES
    if len(chunks.get(b"cHRM", b"")) == 32:
        primaries = tuple(value / 1e5 for value in struct.unpack(">8I", chunks[b"cHRM"]))
    usual = all(abs(a - b) < 2e-3 for a, b in zip(primaries, profiles.SRGB_PRIMARIES, strict=True))
    if b"sRGB" in chunks or (usual and (not gamma or abs(gamma - 1 / 2.2) < 0.01)):
        return b""
    return profiles.build(primaries, (1 / gamma,) if gamma else profiles.SRGB_CURVE, grey)


def _dpi(per_metre: int) -> float:
    # Whole pixels per metre cannot say 300 dpi exactly.
    dpi = per_metre * _INCH
    return round(dpi) if abs(dpi - round(dpi)) < _INCH else dpi
