"""TIFF's directories of tags (TIFF 6.0, section 2), which are also the structure of EXIF.

Pillow and tifffile move values when they write, and that breaks the offsets inside maker notes.
"""

import struct
from dataclasses import dataclass, replace
from fractions import Fraction
from mmap import mmap
from typing import Literal

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, DOUBLE, LONG8 = 1, 2, 3, 4, 5, 7, 12, 16
EXIF, GPS, INTEROPERABILITY = 34665, 34853, 40965

# fmt: off
_CODES = {1: "B", 2: "B", 3: "H", 4: "I", 5: "II", 6: "b", 7: "B", 8: "h", 9: "i", 10: "ii",
          11: "f", 12: "d", 13: "I", 16: "Q", 17: "q", 18: "Q", 129: "B"}
# fmt: on
_CHILDREN = {0: (EXIF, GPS), EXIF: (INTEROPERABILITY,)}
# Entries may all point at the same bytes, so a small file could otherwise fill the memory.
_MAX_VALUE_BYTES = 64 << 20

ByteOrder = Literal["<", ">"]
Buffer = bytes | bytearray | mmap


@dataclass(frozen=True)
class TagEntry:
    kind: int
    count: int
    value: bytes
    position: int | None = None
    """The entry's byte position in the data that it was read from."""
    offset: int | None = None
    """The value's byte position, if it is outside the entry. Writing leaves it in that place."""
    children: "Directory | None" = None


Directory = dict[int, TagEntry]


@dataclass(frozen=True)
class IfdFormat:
    """Reads and writes tag directories in one byte order, as classic TIFF or as BigTIFF."""

    order: ByteOrder = "<"
    big: bool = False

    @property
    def _count(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "H"))

    @property
    def _entry(self) -> struct.Struct:
        return struct.Struct(self.order + ("HHQ8s" if self.big else "HHI4s"))

    def pointer(self, offset: int) -> bytes:
        return struct.pack(self.order + ("Q" if self.big else "I"), offset)

    def header(self, first: int) -> bytes:
        version = (43, 8, 0) if self.big else (42,)
        mark = b"II" if self.order == "<" else b"MM"
        return mark + struct.pack(f"{self.order}{len(version)}H", *version) + self.pointer(first)

    def offset_at(self, data: Buffer, position: int) -> int:
        field = data[position : position + len(self.pointer(0))]
        return int.from_bytes(field, "little" if self.order == "<" else "big")

    def link_position(self, data: Buffer, offset: int) -> int:
        """The position of the pointer from the directory at `offset` to the next directory."""
        (count,) = self._count.unpack_from(data, offset)
        return offset + self._count.size + count * self._entry.size

    def entry(self, kind: int, *numbers: float) -> TagEntry:
        code = _CODES[kind]
        value = struct.pack(f"{self.order}{len(numbers)}{code[0]}", *numbers)
        return TagEntry(kind, len(numbers) // len(code), value)

    def rational(self, value: float) -> TagEntry:
        limit = 2**32 - 1
        value = min(value, limit)
        fraction = Fraction(value).limit_denominator(min(int(limit / max(value, 1)), 10**6))
        return self.entry(RATIONAL, fraction.numerator, fraction.denominator)

    def numbers(self, entry: TagEntry | None) -> tuple[float, ...]:
        """All of an entry's values. A rational gives two."""
        if entry is None:
            return ()
        code = _CODES[entry.kind]
        return struct.unpack_from(f"{self.order}{entry.count * len(code)}{code[0]}", entry.value)

    def number(self, entry: TagEntry | None) -> float | None:
        """An entry's first value, of whichever type it was given."""
        if entry is None or not entry.count:
            return None
        first, *divisor = struct.unpack_from(self.order + _CODES[entry.kind], entry.value)
        if entry.kind == ASCII:
            return first - ord("0")
        if divisor:
            return first / divisor[0] if divisor[0] else None
        return first

    def read(self, data: Buffer, offset: int, parent: int = 0) -> Directory:
        """The directory at `offset`, with its EXIF and GPS ones. Damaged entries are left out."""
        start, size = offset + self._count.size, self._entry.size
        if offset < 8 or start > len(data):
            return {}
        end = min(self.link_position(data, offset), len(data) - size + 1, start + 4096 * size)
        directory: Directory = {}
        allowance = _MAX_VALUE_BYTES
        for position in range(start, end, size):
            tag, kind, count, field = self._entry.unpack_from(data, position)
            if kind not in _CODES or tag in directory:
                continue
            length = count * struct.calcsize("=" + _CODES[kind])
            target = self.offset_at(field, 0)
            if tag in _CHILDREN.get(parent, ()):
                children = self.read(data, target, tag)
                directory[tag] = TagEntry(LONG, 1, field, position, children=children)
            elif length <= len(field):
                directory[tag] = TagEntry(kind, count, field[:length], position)
            elif length <= min(allowance, len(data) - target):
                allowance -= length
                value = bytes(data[target : target + length])
                directory[tag] = TagEntry(kind, count, value, position, target)
        return directory

    def pack(self, tag: int, entry: TagEntry) -> bytes:
        field = entry.value if entry.offset is None else self.pointer(entry.offset)
        return self._entry.pack(tag, entry.kind, entry.count, field)

    def dump(self, directory: Directory, offset: int, following: int = 0) -> bytes:
        """Serialise a directory and then its values, to be written at the even `offset`."""
        table = self._count.pack(len(directory))
        link = self.pointer(following)
        start = offset + len(table) + len(directory) * self._entry.size + len(link)
        values = bytearray()
        for tag, entry in sorted(directory.items()):
            here = start + len(values)
            if entry.children is not None:
                values += self.dump(entry.children, here)
                entry = self.entry(LONG8 if self.big else LONG, here)
            elif len(entry.value) <= len(link):
                entry = TagEntry(entry.kind, entry.count, entry.value)
            elif entry.offset is None:
                values += even(entry.value)
                entry = TagEntry(entry.kind, entry.count, b"", offset=here)
            table += self.pack(tag, entry)
        return table + link + values


def text_entry(text: bytes) -> TagEntry:
    return TagEntry(ASCII, len(text) + 1, text + b"\0")


def without_offsets(tags: Directory) -> Directory:
    """A copy of a directory without its values' offsets, so that they can be written anywhere."""
    return {
        tag: replace(
            entry, offset=None, children=entry.children and without_offsets(entry.children)
        )
        for tag, entry in tags.items()
    }


def even(data: bytes) -> bytes:
    return data + bytes(len(data) % 2)
