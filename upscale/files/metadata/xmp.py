"""XMP, patched as text, so that everything else in the packet stays byte for byte."""

import re

from upscale.files.metadata.exif import DensityChange
from upscale.grid import Size


def orientation(packet: bytes) -> int | None:
    value = _number(packet, b"tiff:Orientation")
    return int(value) if value is not None and value in range(1, 9) else None


def promises_extras(packet: bytes) -> bool:
    """Whether the packet describes a gain map or a video that is stored after the picture."""
    return any(word in packet for word in (b"hdrgm:Version", b":MotionPhoto=", b":MicroVideo="))


def revised(packet: bytes, size: Size, change: DensityChange) -> bytes:
    """The packet for upright pixels of `size`, with its resolution changed and no thumbnails."""
    values = {b"tiff:Orientation": b"1"}
    for name in b"tiff:ImageWidth", b"exif:PixelXDimension":
        values[name] = b"%d" % size[0]
    for name in b"tiff:ImageLength", b"exif:PixelYDimension":
        values[name] = b"%d" % size[1]
    names = b"tiff:XResolution", b"tiff:YResolution"
    across, down = (_number(packet, name) for name in names)
    if across and down and change((across, down)) != (across, down):
        for name, value in zip(names, change((across, down)), strict=True):
            values[name] = b"%d/1000" % round(value * 1000)
    for name, text in values.items():
        packet = re.sub(_property(name), rb"\g<1>" + text, packet)
    for name in b"xmp:Thumbnails", b"xap:Thumbnails":
        before, _, rest = packet.partition(b"<%b>" % name)
        _, closed, after = rest.partition(b"</%b>" % name)
        if closed:
            packet = before + after
    return packet


def _property(name: bytes) -> bytes:
    """Matches a number given as an attribute or as an element."""
    return rb"""(\s%b ?= ?["']|<%b>\s{0,80})(\d{1,12})(?:/(\d{1,12}))?(?=["'<\s])""" % (name, name)


def _number(packet: bytes, name: bytes) -> float | None:
    match = re.search(_property(name), packet)
    return int(match[2]) / (int(match[3] or 1) or 1) if match else None
