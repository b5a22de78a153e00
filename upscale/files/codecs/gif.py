"""The GIF codec, still and animated."""

import io
import struct
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL import GifImagePlugin, Image

from upscale.core.grid import Size
from upscale.files.codecs.gif_frames import subframes
from upscale.files.failures import Truncated
from upscale.files.limits import MAX_FRAMES
from upscale.files.metadata import Metadata
from upscale.files.picture import Picture, drop_opaque_alpha
from upscale.files.pillow import animation_of

_KEEP, _ERASE = 1, 2


def sizes(path: Path) -> list[Size]:
    """Each frame's size, parsed here since Pillow allocates a frame as soon as it meets one."""
    data = path.read_bytes()
    width, height, flags = struct.unpack_from("<HHB", data, 6)
    position, count = 13 + _palette_length(flags), 0
    while data[position : position + 1] not in (b";", b"") and count <= MAX_FRAMES:
        if data[position] == ord(","):
            left, top, across, down, flags = struct.unpack_from("<4HB", data, position + 1)
            width, height = max(width, left + across), max(height, top + down)
            position, count = position + 11 + _palette_length(flags), count + 1
        elif data[position] == ord("!"):
            position += 2
        else:
            position += 1
            continue
        while position < len(data) and data[position]:
            position += data[position] + 1
        if position >= len(data):
            raise Truncated
        position += 1
    return [(width, height)] * count


def read(path: Path) -> Picture:
    with GifImagePlugin.GifImageFile(io.BytesIO(path.read_bytes())) as image:
        repeats, comment = image.info.get("loop"), image.info.get("comment")
        frames, durations = animation_of(image, range(image.n_frames), "RGBA")
    # A frame may reach beyond the canvas, which then grows.
    height, width = frames[-1].shape[:2]
    frames = tuple(
        np.pad(frame, ((0, height - len(frame)), (0, width - frame.shape[1]), (0, 0)))
        for frame in frames
    )
    comments = (("Comment", comment.decode(errors="surrogateescape")),) if comment else ()
    return Picture(
        drop_opaque_alpha(frames),
        metadata=Metadata(comments=comments),
        durations=durations,
        plays=1 if repeats is None else repeats and repeats + 1,
    )


def write(file: BinaryIO, picture: Picture, quality: None) -> None:
    coded = subframes(picture.frames)
    first = next(coded)
    screen = struct.pack("<HHBBx", *picture.size, 0xF7, first.transparent or 0)
    file.write(b"GIF89a" + screen + first.palette.ljust(768, b"\0"))
    if picture.durations and picture.plays != 1:
        repeats = min(max(picture.plays - 1, 0), 65535)
        file.write(b"!\xff\x0bNETSCAPE2.0\3\1" + struct.pack("<Hx", repeats))
    for _, comment in picture.metadata.comments:
        text = comment.encode(errors="surrogateescape")
        parts = (text[start : start + 255] for start in range(0, len(text), 255))
        file.write(b"!\xfe" + b"".join(bytes([len(part)]) + part for part in parts) + b"\0")
    for subframe, duration in zip(chain([first], coded), picture.durations or (0,), strict=True):
        image = Image.fromarray(subframe.indices)
        image.putpalette(subframe.palette)
        file.writelines(
            GifImagePlugin.getdata(
                image,
                (subframe.left, subframe.top),
                duration=min(round(duration, -1), 655350),
                disposal=_ERASE if subframe.is_erased else _KEEP,
                include_color_table=subframe.palette != first.palette,
                transparency=subframe.transparent,
            )
        )
    file.write(b";")


def _palette_length(flags: int) -> int:
    return 3 << ((flags & 7) + 1) if flags & 0x80 else 0
