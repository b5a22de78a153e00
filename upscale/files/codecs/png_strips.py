"""A PNG frame's zlib stream, made of strips that are filtered and deflated apart, as pigz does."""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from upscale.core.arrays import Pixels
from upscale.core.grid import Size
from upscale.files.picture import strips
from upscale.files.sources import StripSource

_ZLIB_HEADER, _LAST_BLOCK = b"\x78\x01", b"\x03\x00"
_SUB, _AVERAGE = 1, 3
"""PNG's filter types: prediction from the left pixel, and from its mean with the one above."""
_ADLER_BASE = 65521


class _Strip(NamedTuple):
    deflated: bytes
    length: int
    checksum: int
    """The Adler-32 of the strip's `length` bytes before they were deflated."""


def deflate(size: Size, source: StripSource, write: Callable[[bytes], object]) -> None:
    """Filter and compress a frame, and pass its zlib stream to `write` piece by piece."""
    start, checksum = _ZLIB_HEADER, zlib.adler32(b"")

    def append(strip: _Strip) -> None:
        nonlocal start, checksum
        write(start + strip.deflated)
        start, checksum = b"", _adler32_combine(checksum, strip)

    source(list(strips(size)), _encode_strip, append)
    write(_LAST_BLOCK + checksum.to_bytes(4))


def _encode_strip(pixels: Pixels, _: slice) -> _Strip:
    filtered = _filter_rows(pixels).data
    # In a photo's prediction residuals, searching for more than runs gains little.
    deflater = zlib.compressobj(1, wbits=-zlib.MAX_WBITS, memLevel=9, strategy=zlib.Z_RLE)
    deflated = deflater.compress(filtered) + deflater.flush(zlib.Z_SYNC_FLUSH)
    return _Strip(deflated, filtered.nbytes, zlib.adler32(filtered))


def _filter_rows(pixels: Pixels) -> NDArray[np.uint8]:
    """Filter a strip's rows, each led by its filter type. The first uses no row above it."""
    step = pixels[0, 0].nbytes
    lines = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(">")).view(np.uint8)
    # Zeros stand left of the first pixel.
    lines = np.pad(lines.reshape(len(pixels), -1), ((0, 0), (step, 0)))
    current, left, above = lines[:, step:], lines[1:, :-step], lines[:-1, step:]
    filtered = np.full((len(current), 1 + current.shape[1]), _AVERAGE, np.uint8)
    filtered[0, 0], filtered[0, 1:] = _SUB, current[0] - lines[0, :-step]
    np.subtract(current[1:], (left & above) + ((left ^ above) >> 1), out=filtered[1:, 1:])
    return filtered


def _adler32_combine(checksum: int, strip: _Strip) -> int:
    """Extend an Adler-32 checksum by a strip's, as zlib's `adler32_combine`, which Python lacks."""
    (high, low), (new_high, new_low) = divmod(checksum, 1 << 16), divmod(strip.checksum, 1 << 16)
    high, low = high + new_high + strip.length * (low - 1), low + new_low - 1
    return (high % _ADLER_BASE) << 16 | low % _ADLER_BASE
