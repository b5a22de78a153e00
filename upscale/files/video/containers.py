"""Which files are videos, and whether one ends where its container says."""

import os
import re
from pathlib import Path
from typing import BinaryIO

from upscale.files.formats import JPEG, first_bytes, format_of

CUT_OFF = "the recording was cut off; these are the frames that it has"

_SUFFIXES = {
    *(".mp4", ".m4v", ".mov", ".qt", ".3gp", ".3g2", ".mkv", ".webm", ".avi", ".dv", ".m2ts"),
    *(".m2t", ".mpg", ".mpeg", ".vob", ".wmv", ".asf", ".flv", ".mxf", ".ogv", ".y4m", ".dav"),
    *(".h264", ".264", ".h265", ".265", ".hevc", ".m1v", ".m2v", ".vro", ".divx", ".f4v", ".ogm"),
}
_SHARED_SUFFIXES = {".ts", ".mts", ".mod", ".tod", ".ogg"}
"""Video extensions that source code or sound use too, so that the content must confirm them."""
_MJPEG_SUFFIXES = {".mjpeg", ".mjpg"}

_BOXES = rb"....(ftyp|moov|mdat|wide|free|skip)"
_MATROSKA, _AVI = b"\x1aE\xdf\xa3", rb"RIFF....AVI "
_TRANSPORT = {188: rb"(G.{187}){3}", 192: rb"(....G.{187}){3}"}
_DV, _DV_FRAMES = rb"\x1f\x07\0[\x3f\xbf]", (120_000, 144_000)
_OTHERS = (
    rb"\0{2,}\x01[\xba\xb3\xb0]",  # MPEG's program stream, and bare MPEG-1, 2 or 4
    rb"\0{2,3}\x01[\x06\x09\x27\x40\x46\x47\x67]",  # Bare H.264 or HEVC
    rb".{1,191}?(G.{187}){4}G",  # A transport stream that begins within a packet
    rb"FLV\x01|0&\xb2u|YUV4MPEG2|OggS.*\x80theora|DHAV|DAHUA|\x06\x0e\+4\x02\x05\x01\x01",
)
_SIGNATURE = re.compile(
    b"|".join([_BOXES, _MATROSKA, _AVI, _DV, *_TRANSPORT.values(), *_OTHERS]), re.S
)
_NEXT_JPEG = re.compile(rb"\xff\xd9\0*\xff\xd8\xff")
_LONGEST_JPEG = 1 << 24

_SEGMENT, _CLUSTER = 0x18538067, 0x1F43B675


def is_video(path: Path) -> bool:
    """Whether a file is a video by content, or claims to be one by name and is no image."""
    if not os.path.isfile(path):
        return False
    suffix = path.suffix.lower()
    if format := format_of(path):
        is_named = format == JPEG and suffix in _MJPEG_SUFFIXES
        return is_named and bool(_NEXT_JPEG.search(first_bytes(path, _LONGEST_JPEG)))
    return suffix in _SUFFIXES | _MJPEG_SUFFIXES or bool(_SIGNATURE.match(first_bytes(path)))


def is_named_video(path: Path) -> bool:
    """Whether a file found in a folder is a video, which needs a video's extension.

    Content is not enough: sound, raw photos and cameras' proxies share containers with video.
    """
    if path.name.startswith("."):
        return False
    suffix = path.suffix.lower()
    try:
        return suffix in _SUFFIXES | _SHARED_SUFFIXES | _MJPEG_SUFFIXES and is_video(path)
    except OSError:
        return suffix not in _SHARED_SUFFIXES


def is_cut_off(path: Path) -> bool:
    """Whether a file ends within one of its container's elements. FFmpeg does not tell."""
    start, length = first_bytes(path), path.stat().st_size
    with path.open("rb") as file:
        if re.match(_BOXES, start, re.S):
            return _ends_within_a_box(file, length)
        if start.startswith(_MATROSKA):
            return _ends_within_an_element(file, length)
        if re.match(_AVI, start, re.S):
            return _ends_within_a_chunk(file, length)
        if re.match(_DV, start):
            return all(length % size for size in _DV_FRAMES)
        if start.startswith(b"\xff\xd8"):
            file.seek(max(length - 64, 0))
            return not file.read().rstrip(b"\0").endswith(b"\xff\xd9")
    return any(length % size for size, mark in _TRANSPORT.items() if re.match(mark, start, re.S))


def _ends_within_a_box(file: BinaryIO, length: int) -> bool:
    """Whether an MP4 or MOV ends inside a media box. Data that some cameras append is ignored."""
    position = 0
    while position < length:
        file.seek(position)
        head = file.read(16)
        size = int.from_bytes(head[:4])
        size = int.from_bytes(head[8:]) if size == 1 else size
        if size < 8 or position + size > length:
            return bool(size) and head[4:8] in (b"mdat", b"moof", b"moov")
        position += size
    return False


def _ends_within_a_chunk(file: BinaryIO, length: int) -> bool:
    """Whether an AVI ends inside a RIFF chunk, or lacks the size that a recorder fills in last."""
    position = 0
    while (head := file.read(8)).startswith(b"RIFF"):
        size = int.from_bytes(head[4:], "little")
        if not size or position + 8 + size > length:
            return True
        position = file.seek(position + 8 + size + size % 2)
    return False


def _ends_within_an_element(file: BinaryIO, length: int) -> bool:
    """Whether a Matroska file ends inside an element.

    In a live recording the segment and the clusters have no size, so their children are checked.
    """
    while first := file.read(1):
        name = int.from_bytes(first + file.read(8 - first[0].bit_length()))
        if not first[0]:  # Space that was allocated but never written.
            return True
        width = 9 - (first := file.read(1) or b"\0")[0].bit_length()
        size = int.from_bytes(first + file.read(width - 1)) % 128**width
        if size == 128**width - 1 and name in (_SEGMENT, _CLUSTER):
            continue
        if width > 8 or file.tell() + size > length:
            return True
        if name == _SEGMENT:
            return False
        file.seek(size, os.SEEK_CUR)
    return False
