"""GIF. Each frame is written whole, with its own palette."""

import io
import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL import GifImagePlugin, Image

from upscale.files.failures import CutShort
from upscale.files.limits import MAX_FRAMES
from upscale.files.metadata import Metadata
from upscale.files.picture import Picture, Pixels, has_alpha, without_idle_alpha
from upscale.files.pillow import animation_of, without_size_limit
from upscale.grid import Size

_TRANSPARENT = 255
_KEEP, _CLEAR = 1, 2


def sizes(path: Path) -> list[Size]:
    """From the blocks, since Pillow allocates for a frame as soon as it meets one."""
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
            raise CutShort
        position += 1
    return [(width, height)] * count


def read(path: Path) -> Picture:
    with without_size_limit(), GifImagePlugin.GifImageFile(io.BytesIO(path.read_bytes())) as image:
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
        without_idle_alpha(frames),
        metadata=Metadata(comments=comments),
        durations=durations,
        plays=1 if repeats is None else repeats and repeats + 1,
    )


def write(file: BinaryIO, picture: Picture, quality: None) -> None:
    # Some readers need a global palette, although every frame brings its own.
    file.write(b"GIF89a" + struct.pack("<HHBBx", *picture.size, 0xF7, _TRANSPARENT) + bytes(768))
    if picture.durations and picture.plays != 1:
        repeats = min(max(picture.plays - 1, 0), 65535)
        file.write(b"!\xff\x0bNETSCAPE2.0\3\1" + struct.pack("<Hx", repeats))
    for _, comment in picture.metadata.comments:
        text = comment.encode(errors="surrogateescape")
        parts = (text[start : start + 255] for start in range(0, len(text), 255))
        file.write(b"!\xfe" + b"".join(bytes([len(part)]) + part for part in parts) + b"\0")
    for frame, duration in zip(picture.frames, picture.durations or (0,), strict=True):
        file.writelines(
            GifImagePlugin.getdata(
                _indexed(frame),
                duration=min(round(duration, -1), 655350),
                disposal=_CLEAR if has_alpha(frame) else _KEEP,
                include_color_table=True,
                transparency=_TRANSPARENT if has_alpha(frame) else None,
            )
        )
    file.write(b";")


def _palette_length(flags: int) -> int:
    return 3 << ((flags & 7) + 1) if flags & 0x80 else 0


def _indexed(frame: Pixels) -> Image.Image:
    colours = np.array(Image.fromarray(frame).convert("RGB"))
    hidden = frame[..., -1] < 128 if has_alpha(frame) else np.zeros(frame.shape[:2], bool)
    # What is not seen must not use up the palette.
    colours[hidden] = colours[np.unravel_index(hidden.argmin(), hidden.shape)]
    reduced = Image.fromarray(colours).quantize(256 - has_alpha(frame))
    image = Image.fromarray(np.where(hidden, np.uint8(_TRANSPARENT), np.asarray(reduced)))
    image.putpalette(bytes(reduced.getpalette() or ()).ljust(768, b"\0"))
    return image
