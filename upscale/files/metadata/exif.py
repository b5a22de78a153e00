"""Reads EXIF and edits it in place, so that the offsets inside maker notes stay valid."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from upscale.core.geometry import Density, Geometry, Rectangle
from upscale.files.metadata.ifd import (
    EXIF,
    GPS,
    INTEROPERABILITY,
    LONG,
    SHORT,
    UNDEFINED,
    ByteOrder,
    Directory,
    IfdFormat,
    TagEntry,
    even,
    without_offsets,
)

PREFIX = b"Exif\0\0"
WIDTH, HEIGHT, DESCRIPTION, MAKE, ORIENTATION = 256, 257, 270, 271, 274
RESOLUTION, RESOLUTION_UNIT = (282, 283), 296
NO_UNIT, INCH, CENTIMETRE = 1, 2, 3
DESCRIPTIVE = {
    *(269, 270, 271, 272, 274, 282, 283, 285, 296, 297, 305, 306, 315, 316, 318, 319),
    *(18246, 18249, 33432, EXIF, GPS, *range(40091, 40096), 50341),
}
"""The tags of a TIFF page that describe its picture, and so belong in an EXIF block."""

SUBJECT_AREA = "the subject's area"

_FIRST_POINTER = 4
_THUMBNAIL_OFFSET, _THUMBNAIL_LENGTH = 513, 514
_INTEROPERABILITY_INDEX, _RELATED_SIZE = 1, (4097, 4098)
_MAKER_NOTE, _PIXEL_SIZE, _FOCAL_PLANE_RESOLUTION = 37500, (40962, 40963), (41486, 41487)
_HEADROOM = 33, 48
_SUBJECT_AREA, _SUBJECT_LOCATION = 37396, 41492


def parse(block: bytes, parent: int = 0) -> tuple[IfdFormat, Directory]:
    """An EXIF block's byte layout and first directory, which is empty if it cannot be read."""
    is_big_tiff = b"+" in block[2:4]
    if len(block) < 16 or block[:2] not in (b"II", b"MM") or is_big_tiff:
        return IfdFormat(), {}
    layout = IfdFormat("<" if block[:2] == b"II" else ">")
    return layout, layout.read(block, layout.offset_at(block, _FIRST_POINTER), parent)


def _top_tags(block: bytes) -> tuple[IfdFormat, Directory]:
    """Parse an EXIF block's first directory, skipping its slow subdirectories."""
    return parse(block, parent=-1)


def orientation(block: bytes) -> int | None:
    """The EXIF orientation, 1 to 8, or None without such a tag. An invalid value counts as 1."""
    layout, tags = _top_tags(block)
    value = layout.number(tags.get(ORIENTATION))
    if value is None:
        return None
    return int(value) if value in range(1, 9) else 1


def names_camera(block: bytes) -> bool:
    make = _top_tags(block)[1].get(MAKE)
    return bool(make and make.value.strip(b"\0 "))


def says_adobe_rgb(block: bytes) -> bool:
    """Whether the EXIF declares Adobe RGB. Cameras set to that colour space embed no profile."""
    tags = parse(block)[1]
    index = _children(_children(tags, EXIF), INTEROPERABILITY).get(_INTEROPERABILITY_INDEX)
    return bool(index and index.value.startswith(b"R03"))


def resolution(block: bytes) -> Density | None:
    """The resolution across and down, in whichever unit the EXIF block has, if any."""
    return _density(*_top_tags(block), RESOLUTION)


def dpi(block: bytes) -> Density | None:
    layout, tags = _top_tags(block)
    density, unit = _density(layout, tags, RESOLUTION), layout.number(tags.get(RESOLUTION_UNIT))
    if density is None or unit == NO_UNIT:
        return None
    return (density[0] * 2.54, density[1] * 2.54) if unit == CENTIMETRE else density


def aspect(block: bytes) -> Density | None:
    """The relative density across and down, if pixels are not square and no unit is stated."""
    density = None if dpi(block) else resolution(block)
    return density if density and density[0] != density[1] else None


def apple_headroom_block(block: bytes) -> bytes:
    """An EXIF block with only the two tags of Apple's maker note that switch a gain map on."""
    note = _children(parse(block)[1], EXIF).get(_MAKER_NOTE)
    if not note or not note.value.startswith(b"Apple iOS\0"):
        return b""
    layout, head = IfdFormat(">"), note.value[:14]  # Its offsets count from its own start.
    tags = without_offsets(
        {t: e for t, e in layout.read(note.value, len(head)).items() if t in _HEADROOM}
    )
    value = head + layout.dump(tags, len(head))
    details = {_MAKER_NOTE: TagEntry(UNDEFINED, len(value), value)}
    return from_directory(">", {EXIF: TagEntry(LONG, 1, b"", children=details)}) if tags else b""


def resolution_tags(layout: IfdFormat, density: Density, unit: int) -> Directory:
    tags = dict(zip(RESOLUTION, map(layout.rational, density), strict=True))
    return tags | {RESOLUTION_UNIT: layout.entry(SHORT, unit)}


def upright(block: bytes) -> bytes:
    patch = _Patcher(block)
    patch.put(patch.tags, {ORIENTATION: patch.layout.entry(SHORT, 1)})
    return bytes(patch.data)


def with_dpi(block: bytes, dpi: Density, add: bool) -> bytes:
    """Replace an EXIF block's resolution. With `add`, one is added if the block has none."""
    patch = _Patcher(block)
    stated = resolution_tags(patch.layout, dpi, INCH)
    if add and stated.keys() - patch.tags.keys():
        return _rebuild(block, patch.layout, patch.tags | stated)
    patch.put(patch.tags, stated)
    return bytes(patch.data)


def transformed(block: bytes, geometry: Geometry, lost: list[str]) -> bytes:
    """Update EXIF for the resized or rotated image. Its thumbnail is dropped without a warning.

    Anything else that must be removed is named in `lost`.
    """
    patch = _Patcher(block)
    layout, tags = patch.layout, patch.tags
    if not tags:
        return block
    _drop_thumbnail(patch.data, layout, tags)
    details = _children(tags, EXIF)
    related = _children(details, INTEROPERABILITY)
    for directory, pair in (
        (tags, (WIDTH, HEIGHT)),
        (details, _PIXEL_SIZE),
        (related, _RELATED_SIZE),
    ):
        patch.put_pair(directory, pair, [layout.entry(LONG, side) for side in geometry.target])

    density = _density(layout, tags, RESOLUTION)
    is_placeholder = density == (1, 1) and layout.number(tags.get(RESOLUTION_UNIT)) == NO_UNIT
    if density and not is_placeholder and (new := geometry.print_density(density)) != density:
        patch.put_pair(tags, RESOLUTION, [layout.rational(value) for value in new])

    geometry = from_stated_size(geometry, *(layout.number(details.get(t)) for t in _PIXEL_SIZE))
    if geometry.is_identity:
        return bytes(patch.data)
    if density := _density(layout, details, _FOCAL_PLANE_RESOLUTION):
        entries = [layout.rational(value) for value in geometry.density(density)]
        patch.put_pair(details, _FOCAL_PLANE_RESOLUTION, entries)
    stale = set()
    for tag in details.keys() & {_SUBJECT_AREA, _SUBJECT_LOCATION}:
        area = subject_area(layout.numbers(details[tag]), geometry)
        if area and max(area) < 2**16:
            patch.put(details, {tag: layout.entry(SHORT, *area)})
        else:
            stale.add(tag)
    if not stale:
        return bytes(patch.data)
    lost.append(SUBJECT_AREA)
    _, tags = parse(block := bytes(patch.data))
    for tag in stale:
        _children(tags, EXIF).pop(tag, None)
    return _rebuild(block, layout, tags)


def from_stated_size(geometry: Geometry, width: float | None, height: float | None) -> Geometry:
    """Adapt a geometry to a camera's tags, which count in pixels of the size that EXIF states.

    That differs from the image's size if another program resized it and left the tags alone.
    """
    if not (width and height and 1 <= width < 2**32 and 1 <= height < 2**32):
        return geometry
    # Another aspect ratio means a crop or rotation that we cannot know. 2% allows for rounding.
    is_resized = math.isclose(width / height, geometry.source[0] / geometry.source[1], rel_tol=0.02)
    return geometry.starting_from((int(width), int(height))) if is_resized else geometry


def subject_area(numbers: Sequence[float], geometry: Geometry) -> list[int] | None:
    """Map EXIF's subject area through a geometry. None if it is invalid or outside the result.

    The numbers are a centre, alone or with a diameter or with a width and height.
    """
    if not 2 <= len(numbers) <= 4 or not all(0 <= number < 2**32 for number in numbers):
        return None
    x, y, *extent = numbers
    area = geometry.rectangle(Rectangle.around(x, y, *(extent if len(extent) == 2 else (0, 0))))
    if area is None:
        return None
    extent = [area.width, area.height] if len(extent) == 2 else [*map(geometry.length, extent)]
    return [round(number) for number in (*area.centre, *extent)]


def without_orientation(block: bytes) -> bytes:
    layout, tags = parse(block)
    tags.pop(ORIENTATION, None)
    return _rebuild(block, layout, tags)


def from_directory(order: ByteOrder, tags: Directory) -> bytes:
    """Build an EXIF block from TIFF tags. A maker note keeps its offset if that fits in a JPEG."""
    note = _children(tags, EXIF).get(_MAKER_NOTE)
    start, tags = b"", without_offsets(tags)
    if note and note.offset and 8 <= note.offset < 50_000:
        start = bytes(note.offset) + note.value
        _children(tags, EXIF)[_MAKER_NOTE] = note
    return _rebuild(start, IfdFormat(order), tags)


class _Patcher:
    """An editable copy of an EXIF block, for replacing the values of existing entries."""

    def __init__(self, block: bytes) -> None:
        self.layout, self.tags = parse(block)
        self.data = bytearray(block)

    def put(self, directory: Directory, entries: Directory) -> None:
        for tag, new in entries.items():
            if (old := directory.get(tag)) and old.position is not None:
                if len(new.value) > 4:
                    new = replace(new, offset=self._store(new.value, old))
                self.data[old.position : old.position + 12] = self.layout.pack(tag, new)

    def put_pair(self, directory: Directory, pair: Sequence[int], entries: list[TagEntry]) -> None:
        self.put(directory, dict(zip(pair, entries, strict=True)))

    def _store(self, value: bytes, old: TagEntry) -> int:
        """Store a value and return its offset: the old one's if it fits there and shares it with no
        other entry, and else the block's end."""
        shared = sum(entry.offset == old.offset for entry in _entries(self.tags)) > 1
        offset = old.offset
        if offset is None or len(old.value) < len(value) or shared:
            self.data.extend(bytes(len(self.data) % 2))
            offset = len(self.data)
        self.data[offset : offset + len(value)] = value
        return offset


def _rebuild(block: bytes, layout: IfdFormat, tags: Directory) -> bytes:
    """Append new directories to an EXIF block, leaving every old value in its place."""
    block = even(block.ljust(8, b"\0"))
    return layout.header(len(block)) + block[8:] + layout.dump(tags, len(block)) if tags else b""


def _density(layout: IfdFormat, tags: Directory, pair: tuple[int, int]) -> Density | None:
    across = layout.number(tags.get(pair[0]))
    down = layout.number(tags.get(pair[1])) or across
    return (across, down) if across and down and 0 < across < 1e9 and 0 < down < 1e9 else None


def _children(directory: Directory, tag: int) -> Directory:
    return (directory[tag].children if tag in directory else None) or {}


def _entries(directory: Directory) -> Iterator[TagEntry]:
    for entry in directory.values():
        yield entry
        yield from _entries(entry.children or {})


def _drop_thumbnail(data: bytearray, layout: IfdFormat, tags: Directory) -> None:
    link = layout.link_position(data, layout.offset_at(data, _FIRST_POINTER))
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
