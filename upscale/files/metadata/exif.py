"""EXIF, patched where it lies, so that the offsets inside maker notes stay true."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

from upscale.files.metadata.ifd import (
    EXIF,
    INTEROPERABILITY,
    LONG,
    RATIONAL,
    SHORT,
    ByteOrder,
    Directory,
    Entry,
    Layout,
    even,
)
from upscale.grid import Size

PREFIX = b"Exif\0\0"
WIDTH, HEIGHT, MAKE, ORIENTATION = 256, 257, 271, 274
X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 282, 283, 296
_THUMBNAIL_OFFSET, _THUMBNAIL_LENGTH = 513, 514
_INTEROPERABILITY_INDEX = 1
_MAKER_NOTE, _PIXEL_WIDTH, _PIXEL_HEIGHT = 37500, 40962, 40963

Density = tuple[float, float]
"""Pixels per unit of length, across and down."""
DensityChange = Callable[[Density], Density]


def parse(block: bytes) -> tuple[Layout, Directory]:
    """The block's first directory, which is empty if it cannot be read."""
    layout = Layout.of(block)
    if layout is None or layout.big:
        return Layout(), {}
    return layout, layout.read(block, layout.first(block))


def orientation(block: bytes) -> int | None:
    """1 to 8, or None if the block has no such tag. A value without meaning counts as 1."""
    layout, tags = parse(block)
    value = layout.number(tags.get(ORIENTATION))
    if value is None:
        return None
    return int(value) if value in range(1, 9) else 1


def names_camera(block: bytes) -> bool:
    make = parse(block)[1].get(MAKE)
    return bool(make and make.value.strip(b"\0 "))


def says_adobe_rgb(block: bytes) -> bool:
    """Cameras set to Adobe RGB embed no profile, and only say so here."""
    tags = parse(block)[1]
    index = _children(_children(tags, EXIF), INTEROPERABILITY).get(_INTEROPERABILITY_INDEX)
    return bool(index and index.value.startswith(b"R03"))


def dpi(block: bytes) -> Density | None:
    layout, tags = parse(block)
    density, unit = _density(layout, tags), layout.number(tags.get(RESOLUTION_UNIT))
    if density is None or unit == 1:
        return None
    return (density[0] * 2.54, density[1] * 2.54) if unit == 3 else density


def revised(block: bytes, size: Size, change: DensityChange) -> bytes:
    """The block for upright pixels of `size`, with its resolution changed and no thumbnail."""
    layout, tags = parse(block)
    if not tags:
        return block
    data = bytearray(block)
    _drop_thumbnail(data, layout, tags)

    def put(directory: Directory, tag: int, new: Entry) -> None:
        if (old := directory.get(tag)) is None or old.position is None:
            return
        if new.kind == RATIONAL:
            shared = sum(entry.offset == old.offset for entry in _entries(tags)) > 1
            if old.offset is None or len(old.value) < 8 or shared:
                data.extend(bytes(len(data) % 2))
                offset = len(data)
            else:
                offset = old.offset
            data[offset : offset + 8] = new.value
            new = replace(new, offset=offset)
        data[old.position : old.position + 12] = layout.pack(tag, new)

    put(tags, ORIENTATION, layout.entry(SHORT, 1))
    details = _children(tags, EXIF)
    for directory, pair in (tags, (WIDTH, HEIGHT)), (details, (_PIXEL_WIDTH, _PIXEL_HEIGHT)):
        for tag, side in zip(pair, size, strict=True):
            put(directory, tag, layout.entry(LONG, side))
    if (density := _density(layout, tags)) and change(density) != density:
        for tag, value in zip((X_RESOLUTION, Y_RESOLUTION), change(density), strict=True):
            put(tags, tag, rational(layout, value))
    return bytes(data)


def without_orientation(block: bytes) -> bytes:
    """What can be read of the block but that one entry, with every value in its place."""
    layout, tags = parse(block)
    tags.pop(ORIENTATION, None)
    if not tags:
        return b""
    block = even(block)
    return layout.header(len(block)) + block[8:] + layout.dump(tags, len(block))


def from_directory(order: ByteOrder, tags: Directory) -> bytes:
    """A block made of a TIFF file's tags. A maker note keeps its offset if a JPEG could too."""
    layout, start = Layout(order), bytearray(8)

    def moved(directory: Directory) -> Directory:
        result = {}
        for tag, entry in directory.items():
            if tag == _MAKER_NOTE and entry.offset and len(start) <= entry.offset < 50_000:
                start.extend(bytes(entry.offset - len(start)) + entry.value)
            elif entry.children is not None:
                entry = replace(entry, children=moved(entry.children))
            else:
                entry = replace(entry, offset=None)
            result[tag] = entry
        return result

    tags = moved(tags)
    body = even(bytes(start))
    return layout.header(len(body)) + body[8:] + layout.dump(tags, len(body)) if tags else b""


def rational(layout: Layout, value: float) -> Entry:
    fraction = Fraction(min(value, 4e6)).limit_denominator(1000)
    return layout.entry(RATIONAL, fraction.numerator, fraction.denominator)


def _density(layout: Layout, tags: Directory) -> Density | None:
    across = layout.number(tags.get(X_RESOLUTION))
    down = layout.number(tags.get(Y_RESOLUTION)) or across
    return (across, down) if across and down and 0 < across < 1e9 and 0 < down < 1e9 else None


def _children(directory: Directory, tag: int) -> Directory:
    return (directory[tag].children if tag in directory else None) or {}


def _entries(directory: Directory) -> Iterator[Entry]:
    for entry in directory.values():
        yield entry
        yield from _entries(entry.children or {})


def _drop_thumbnail(data: bytearray, layout: Layout, tags: Directory) -> None:
    link = layout.link_position(data, layout.first(data))
    if link + 4 > len(data):
        return
    following = layout.read(data, layout.offset_at(data, link))
    if following:
        data[link : link + 4] = bytes(4)
    start, length = (
        layout.number(following.get(tag)) for tag in (_THUMBNAIL_OFFSET, _THUMBNAIL_LENGTH)
    )
    if not isinstance(start, int) or not isinstance(length, int) or min(start, length) <= 0:
        return
    end = min(start + length, len(data))
    # Editors leave offsets that point into other values, which must not be wiped.
    spans = [(entry.position, 12) for entry in _entries(tags)]
    spans += [(entry.offset, len(entry.value)) for entry in _entries(tags)]
    in_use = any(at is not None and at < end and start < at + size for at, size in spans)
    if data[start : start + 2] == b"\xff\xd8" and not in_use:
        data[start:end] = bytes(end - start) if end < len(data) else b""
