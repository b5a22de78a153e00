"""The record inside each result of what it was made from.

Being part of the file, it appears at the same instant as the result, follows it when it is moved,
and needs no journal that the machines of a cluster would have to share. Viewers pass over it.
"""

import hashlib
import os
import re
import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from upscale.files import formats
from upscale.files.formats import Format

_TEXT = b"upscale-record/1 input=%b settings=%b bytes=%016d;"
_PATTERN = re.compile(_TEXT.replace(b"%016d", rb"(\d{16})") % ((b"([0-9a-f]{16})",) * 2))
_REACH = 256


@dataclass(frozen=True)
class Stamp:
    source: str
    """The digest of the input's bytes."""
    settings: str
    """The digest of everything else that decides the result."""
    edited: bool = field(default=False, compare=False)
    """The file's length has changed since it was written."""


def digest(content: Path | str) -> str:
    if isinstance(content, str):
        return hashlib.sha256(content.encode()).hexdigest()[:16]
    with content.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def read_stamp(path: Path) -> Stamp | None:
    """The file's stamp, or None if it has none or cannot be read."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            start = file.read(_REACH)
            length = file.seek(0, os.SEEK_END)
            file.seek(max(0, length - _REACH))
            match = _PATTERN.search(start + file.read())
    except OSError:
        return None
    return match and Stamp(match[1].decode(), match[2].decode(), edited=int(match[3]) != length)


def add_stamp(file: BinaryIO, format: Format, stamp: Stamp) -> None:
    """Insert the stamp into a finished file."""
    place, wrap = _CARRIERS.get(format, (0, bytes))
    digests = stamp.source.encode(), stamp.settings.encode()
    end = file.seek(0, os.SEEK_END)
    length = end + len(wrap(_TEXT % (*digests, 0)))
    position = file.seek(place if place > 0 else end + place)
    rest = file.read()
    file.seek(position)
    file.writelines([wrap(_TEXT % (*digests, length)), rest])
    if format == formats.WEBP:
        file.seek(4)
        file.write(struct.pack("<I", length - 8))


def _png_chunk(text: bytes) -> bytes:
    # The letter cases say: optional, private, and not to be copied by an editor.
    return len(text).to_bytes(4) + b"upSC" + text + zlib.crc32(b"upSC" + text).to_bytes(4)


def _free_box(text: bytes) -> bytes:
    return (8 + len(text)).to_bytes(4) + b"free" + text


# Where each format has room, counted from its start if positive and else from its end, and in
# what wrapping. TIFF and BMP ignore bytes that nothing points to.
_CARRIERS: dict[Format, tuple[int, Callable[[bytes], bytes]]] = {
    formats.JPEG: (-2, lambda text: b"\xff\xfe" + (2 + len(text)).to_bytes(2) + text),
    formats.PNG: (-12, _png_chunk),
    formats.WEBP: (0, lambda text: struct.pack("<4sI128s", b"UPSC", 128, text)),
    formats.AVIF: (0, _free_box),
    formats.HEIC: (0, _free_box),
    formats.GIF: (-1, lambda text: b"!\xff\x0bUPSCALE 1.0%c%b\0" % (len(text), text)),
    formats.PNM: (3, lambda text: b"# %b\n" % text),
}
