"""The stamp: a record inside each result of the input and settings that it was made from.

Being part of the file, it appears at the same instant as the result, follows it when it is moved,
and needs no journal that the machines of a cluster would have to share. Viewers pass over it.
"""

import hashlib
import os
import re
import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from upscale.files import formats
from upscale.files.formats import Format

_TEXT = b"upscale-record/2 input=%b settings=%b content=%b;"
_PATTERN = re.compile(
    rb"upscale-record/[12] input=([0-9a-f]{16}) settings=([0-9a-f]{16}) "
    rb"(?:bytes=(\d{16})|content=([0-9a-f]{16}));"
)
"""The pattern of a stamp's text. Version 1 has the file's length where version 2 has its digest."""
_BLANK = _TEXT % ((b"-" * 16,) * 3)
_SEARCH_BYTES = 256
_SEGMENT = b"\x18\x53\x80\x67\x01"
"""The ID of Matroska's Segment, its outer element, and the first byte of a seven-byte length."""


@dataclass(frozen=True)
class Stamp:
    source: str
    """The digest of the input's bytes."""
    settings: str
    """The digest of everything else that decides the result, the method's revision included."""


def digest(content: Path | str) -> str:
    if isinstance(content, str):
        return hashlib.sha256(content.encode()).hexdigest()[:16]
    with content.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def read_stamp(path: Path) -> Stamp | None:
    """The file's stamp, or None if it has none or cannot be read."""
    if not os.path.isfile(path):
        return None
    try:
        with path.open("rb") as file:
            match, _ = _find_stamp(file)
    except OSError:
        return None
    return match and Stamp(match[1].decode(), match[2].decode())


def is_edited(path: Path) -> bool:
    """Whether a stamped file has changed since it was written."""
    with path.open("rb") as file:
        match, position = _find_stamp(file)
        if match and match[3]:
            return int(match[3]) != file.seek(0, os.SEEK_END)
        return not match or match[4] != _content_digest(file, position)


def placeholder(format: Format) -> bytes:
    """A blank stamp, written ahead by an encoder whose offsets must allow for the real one."""
    return _embedding(format)[1](_BLANK)


def add_stamp(file: BinaryIO, format: Format, stamp: Stamp) -> None:
    """Insert the stamp into a finished file."""
    (place, wrap), blank = _embedding(format), placeholder(format)
    position = place if place > 0 else file.seek(0, os.SEEK_END) + place
    file.seek(max(position - len(blank), 0))
    if file.read(len(blank)) == blank:
        position -= len(blank)
    else:
        file.seek(position)
        rest = file.read()
        file.seek(position)
        file.writelines([blank, rest])
    _restate_length(file, format)
    content = _content_digest(file, position + blank.index(_BLANK))
    file.seek(position)
    file.write(wrap(_TEXT % (stamp.source.encode(), stamp.settings.encode(), content)))


def _restate_length(file: BinaryIO, format: Format) -> None:
    """Update the total length in the header of a WebP or Matroska file, after adding the stamp."""
    length = file.seek(0, os.SEEK_END)
    file.seek(0)
    if format == formats.WEBP:
        file.write(struct.pack("<4sI", b"RIFF", length - 8))
    elif format in (formats.MKV, formats.WEBM):
        place = file.seek(file.read(_SEARCH_BYTES).index(_SEGMENT) + len(_SEGMENT))
        file.write((length - place - 7).to_bytes(7))


def _find_stamp(file: BinaryIO) -> tuple[re.Match[bytes] | None, int]:
    """The stamp's text near either end of the file, and its position."""
    for start in 0, max(file.seek(0, os.SEEK_END) - _SEARCH_BYTES, 0):
        file.seek(start)
        if match := _PATTERN.search(file.read(_SEARCH_BYTES)):
            return match, start + match.start()
    return None, 0


def _content_digest(file: BinaryIO, position: int) -> bytes:
    """Hash a file's length and bytes, less the stamp at `position` and 4 bytes for a PNG's CRC."""
    hasher = hashlib.sha256(b"%d" % file.seek(0, os.SEEK_END))
    file.seek(0)
    while block := file.read(min(position - file.tell(), 1 << 20)):
        hasher.update(block)
    file.seek(position + len(_BLANK) + 4)
    while block := file.read(1 << 20):
        hasher.update(block)
    return hasher.hexdigest()[:16].encode()


def _embedding(format: Format) -> tuple[int, Callable[[bytes], bytes]]:
    return _EMBEDDINGS.get(format.module, (0, bytes))


def _png_chunk(text: bytes) -> bytes:
    # The cases of the letters in `upSC` mean: optional, private, and not to be copied by editors.
    return len(text).to_bytes(4) + b"upSC" + text + zlib.crc32(b"upSC" + text).to_bytes(4)


def _free_box(text: bytes) -> bytes:
    return (8 + len(text)).to_bytes(4) + b"free" + text


def _void_element(text: bytes) -> bytes:
    return b"\xec" + (0x4000 + len(text)).to_bytes(2) + text


# Where each format's stamp goes, counted from the start if positive and else from the end, and in
# what wrapping. TIFF and BMP ignore bytes that nothing points to.
_EMBEDDINGS: dict[str, tuple[int, Callable[[bytes], bytes]]] = {
    "jpeg": (-2, lambda text: b"\xff\xfe" + (2 + len(text)).to_bytes(2) + text),
    "png": (-12, _png_chunk),
    "webp": (0, lambda text: struct.pack("<4sI128s", b"UPSC", 128, text)),
    "avif": (0, _free_box),
    "heic": (0, _free_box),
    "jxl": (0, _free_box),
    "mp4": (0, _free_box),
    "mov": (0, _free_box),
    "matroska": (0, _void_element),
    "webm": (0, _void_element),
    "gif": (-1, lambda text: b"!\xff\x0bUPSCALE 1.0%c%b\0" % (len(text), text)),
    "pnm": (3, lambda text: b"# %b\n" % text),
}
