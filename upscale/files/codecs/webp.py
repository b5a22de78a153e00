"""The WebP codec, still and animated. Quality 100 is lossless."""

import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from PIL.WebPImagePlugin import WebPImageFile

from upscale.core.grid import Size
from upscale.files.metadata import Metadata
from upscale.files.orientation import upright, upright_size
from upscale.files.picture import Picture, drop_opaque_alpha, has_alpha
from upscale.files.pillow import animation_of, metadata_of, save_frames


def sizes(path: Path) -> list[Size]:
    """Each frame's size, parsed here since Pillow allocates the canvas on opening a file."""
    chunks = list(_chunks(path.read_bytes()))
    kind, body = chunks[0]
    if kind == b"VP8X":
        width, height = (int.from_bytes(body[at : at + 3], "little") + 1 for at in (4, 7))
    elif kind == b"VP8L":
        width, height = ((int.from_bytes(body[1:5], "little") >> at) % 2**14 + 1 for at in (0, 14))
    else:
        width, height = (side % 2**14 for side in struct.unpack_from("<HH", body, 6))
    single = dict(chunks)
    metadata = Metadata.of_blocks(single.get(b"EXIF", b""), single.get(b"XMP ", b""))
    count = sum(kind == b"ANMF" for kind, _ in chunks)
    return [upright_size((width, height), metadata.orientation)] * max(count, 1)


def read(path: Path) -> Picture:
    file = io.BytesIO(path.read_bytes())
    kinds = [(kind, body[16:20]) for kind, body in _chunks(file.getvalue())]
    codings = {inner if kind == b"ANMF" else kind for kind, inner in kinds}
    if b"ANIM" in codings:
        _declare_alpha(file)
    with WebPImageFile(file) as image:
        metadata = metadata_of(image)
        frames, durations = animation_of(image, range(image.n_frames))
        picture = Picture(
            drop_opaque_alpha(frames) if durations else frames,
            profile=image.info.get("icc_profile", b""),
            metadata=metadata,
            durations=durations,
            plays=image.info["loop"],
            lossless=not codings & {b"VP8 ", b"ALPH"},
        )
    return upright(picture, metadata.orientation)


def write(file: BinaryIO, picture: Picture, quality: int) -> None:
    save_frames(
        file,
        picture,
        "WEBP",
        duration=list(picture.durations),
        loop=min(picture.plays, 65535),
        lossless=quality == 100,
        # For lossless coding this is the effort, and more of it gains little on photos.
        quality=25 if quality == 100 else quality,
        method=2,
        exif=picture.metadata.exif,
    )
    if len(picture.frames) > 1 and has_alpha(picture.pixels):
        _declare_alpha(file)


def _declare_alpha(file: BinaryIO) -> None:
    """Set the alpha flag in a WebP file's header.

    libwebp omits it for opaque frames on a transparent canvas, which Pillow then shows black.
    """
    file.seek(0)
    head = file.read(21)
    if head[12:16] == b"VP8X":
        file.seek(20)
        file.write(bytes([head[20] | 0x10]))
    file.seek(0)


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    position, end = 12, min(len(data), 8 + int.from_bytes(data[4:8], "little"))
    while position + 8 <= end:
        kind, length = struct.unpack_from("<4sI", data, position)
        yield kind, data[position + 8 : position + 8 + length]
        position += 8 + length + length % 2
