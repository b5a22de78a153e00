"""The PNG and APNG codec. It has its own writer, as no library writes 16-bit colour in strips."""

import io
import itertools
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL.PngImagePlugin import PngImageFile

from upscale.core.arrays import Pixels
from upscale.core.grid import Size
from upscale.files.codecs import png_chunks, png_strips
from upscale.files.codecs.png_chunks import Chunk, packed
from upscale.files.failures import Truncated
from upscale.files.limits import MAX_FRAMES
from upscale.files.orientation import upright, upright_size
from upscale.files.picture import Picture, bounding_slices, changed_pixels, channels_of, size_of
from upscale.files.pillow import animation_of
from upscale.files.sources import in_memory

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_GREY, _RGB, _PALETTE, _GREY_ALPHA, _RGBA = 0, 2, 3, 4, 6
_CHANNELS = {_GREY: 1, _RGB: 3, _PALETTE: 1, _GREY_ALPHA: 2, _RGBA: 4}
_PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"IDAT", b"acTL", b"fcTL", b"fdAT")


def sizes(path: Path) -> list[Size]:
    chunks = list(_chunks(path, pixels=False))
    size, _, colour_type = _header(chunks)
    orientation = png_chunks.read(chunks, grey=colour_type == _GREY).metadata.orientation
    return [upright_size(size, orientation)] * min(_frame_count(chunks), MAX_FRAMES + 1)


def read(path: Path) -> Picture:
    chunks = list(_chunks(path, pixels=True))
    size, depth, colour_type = _header(chunks)
    picture = png_chunks.read(chunks, grey=colour_type in (_GREY, _GREY_ALPHA))
    needed = size[0] * size[1] * _CHANNELS[colour_type] * depth // 8 + size[1]
    stream = [body for kind, body in chunks if kind == b"IDAT"]
    # Deflate cannot expand more than 1032 times.
    if sum(map(len, stream)) * 1032 < needed:
        raise Truncated

    count = _frame_count(chunks)
    wanted = (*_PIXEL_CHUNKS, b"tRNS") if colour_type == _PALETTE else _PIXEL_CHUNKS
    bare = [packed(kind, body) for kind, body in chunks if kind in wanted]
    data = b"".join([_SIGNATURE, *bare, packed(b"IEND", b"")])
    if depth == 16 and colour_type != _GREY and count == 1:
        picture = replace(picture, frames=(_decode_16_bit_colour(data, colour_type),))
    else:
        with PngImageFile(io.BytesIO(data)) as image:
            first = int(image.n_frames > count)
            frames, durations = animation_of(image, range(first, first + count))
            plays = image.info.get("loop", 0)
        picture = replace(picture, frames=frames, durations=durations, plays=plays)
        if depth == 16 and colour_type != _GREY:
            picture = picture.with_warnings("an animation in 16-bit colour is read with 8 bits")
    # Pillow leaves the rest black when a well-formed stream is too short.
    if not picture.pixels[-1].any() and _inflated_length(stream, needed) < needed:
        raise Truncated
    key = dict(chunks).get(b"tRNS", b"")
    if colour_type in (_GREY, _RGB) and len(key) == 2 * _CHANNELS[colour_type]:
        picture = replace(picture, frames=tuple(_apply_key(f, key, depth) for f in picture.frames))
    return upright(picture, picture.metadata.orientation)


def write(file: BinaryIO, picture: Picture, quality: None) -> None:
    colour_type = (_GREY, _GREY_ALPHA, _RGB, _RGBA)[channels_of(picture.pixels) - 1]
    header = struct.pack(">IIBB3x", *picture.size, 8 * picture.pixels.itemsize, colour_type)
    file.write(_SIGNATURE + packed(b"IHDR", header))
    file.writelines(packed(*chunk) for chunk in png_chunks.to_chunks(picture))
    if picture.durations:
        file.write(packed(b"acTL", struct.pack(">II", len(picture.frames), picture.plays)))
    sequence = (number.to_bytes(4) for number in itertools.count())

    def write_first(data: bytes) -> None:
        file.write(packed(b"IDAT", data))

    def write_later(data: bytes) -> None:
        file.write(packed(b"fdAT", next(sequence) + data))

    for index, frame in enumerate(picture.frames):
        corner, source = (0, 0), picture.source(index)
        if index:  # A later frame replaces just the rectangle that has changed.
            rows, columns = bounding_slices(changed_pixels(picture.frames[index - 1], frame))
            frame, corner = frame[rows, columns], (columns.start, rows.start)
            source = in_memory(frame)
        if picture.durations:
            delay = _delay(picture.durations[index])
            control = struct.pack(">4IHH2x", *size_of(frame), *corner, *delay)
            file.write(packed(b"fcTL", next(sequence) + control))
        png_strips.deflate(size_of(frame), source, write_later if index else write_first)
    file.write(packed(b"IEND", b""))


def _chunks(path: Path, pixels: bool) -> Iterator[Chunk]:
    """The file's chunks. A corrupt one raises if the pixels need it, and is else skipped."""
    end = path.stat().st_size
    with path.open("rb") as file:
        file.seek(len(_SIGNATURE))
        while len(head := file.read(8)) == 8 and head[4:] != b"IEND":
            length, kind = struct.unpack(">I4s", head)
            if kind in (b"IDAT", b"fdAT") and not pixels:
                file.seek(length + 4, io.SEEK_CUR)
                continue
            body = file.read(min(length, end))
            if zlib.crc32(body, zlib.crc32(kind)).to_bytes(4) == file.read(4):
                yield kind, body
            elif kind in _PIXEL_CHUNKS:
                raise ValueError(f"its {kind.decode()} chunk is incomplete or altered")


def _header(chunks: list[Chunk]) -> tuple[Size, int, int]:
    headers = [body for kind, body in chunks if kind == b"IHDR"]
    if len(headers) != 1:
        raise ValueError("it does not state one size")
    width, height, depth, colour_type = struct.unpack_from(">IIBB", headers[0])
    return (width, height), depth, colour_type


def _frame_count(chunks: list[Chunk]) -> int:
    return max(1, int.from_bytes(dict(chunks).get(b"acTL", b"")[:4]))


def _inflated_length(stream: list[bytes], enough: int) -> int:
    inflater, length = zlib.decompressobj(), 0
    for piece in stream:
        while length < enough and (part := inflater.decompress(piece, 1 << 22)):
            length, piece = length + len(part), inflater.unconsumed_tail
    return length


def _decode_16_bit_colour(data: bytes, colour_type: int) -> Pixels:
    """Decode a PNG of 16-bit colour with OpenCV, since Pillow would drop the low bytes."""
    import cv2

    pixels = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise ValueError("its pixels cannot be decoded")
    return pixels[..., {_RGB: [2, 1, 0], _RGBA: [2, 1, 0, 3], _GREY_ALPHA: [0, 3]}[colour_type]]


def _apply_key(pixels: Pixels, key: bytes, depth: int) -> Pixels:
    """Add an alpha channel that is transparent wherever the pixels equal the colour key (tRNS)."""
    white = np.iinfo(pixels.dtype).max
    colour = np.frombuffer(key, ">u2").astype(np.int64) * white // (2**depth - 1)
    opaque = (np.atleast_3d(pixels) != colour).any(axis=2)
    return np.dstack([pixels, opaque * pixels.dtype.type(white)])


def _delay(milliseconds: float) -> tuple[int, int]:
    seconds = min(milliseconds / 1000, 65535)
    fraction = Fraction(seconds).limit_denominator(int(65535 / max(seconds, 1)))
    return min(fraction.numerator, 65535), fraction.denominator
