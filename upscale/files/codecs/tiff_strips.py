"""Writes the pixels of a TIFF page as Deflate strips, and returns the tags that describe them."""

from collections.abc import Callable
from typing import Any, BinaryIO

import imagecodecs
import numpy as np

from upscale.core.arrays import Pixels
from upscale.core.geometry import Mask
from upscale.core.grid import Size
from upscale.files.codecs.tiff_tags import ICC, NO_DATA
from upscale.files.metadata import exif
from upscale.files.metadata.hyperstacks import ImageJ
from upscale.files.metadata.ifd import (
    DOUBLE,
    LONG,
    LONG8,
    SHORT,
    UNDEFINED,
    Directory,
    IfdFormat,
    TagEntry,
    even,
    text_entry,
)
from upscale.files.picture import Picture, channels_of, has_alpha, size_of, strips
from upscale.files.profiles import describes
from upscale.files.sources import StripSource, in_memory

MAXIMUM, TYPED_MAXIMUM = 281, 341
_SUBFILE_TYPE, _BITS, _COMPRESSION, _PHOTOMETRIC, _STRIP_OFFSETS = 254, 258, 259, 262, 273
_SAMPLES, _ROWS_PER_STRIP, _STRIP_LENGTHS, _PLANAR = 277, 278, 279, 284
_PREDICTOR, _EXTRA_SAMPLES, _SAMPLE_FORMAT = 317, 338, 339
_DEFLATE, _UNASSOCIATED_ALPHA, _MASK = 8, 2, 4


def write_page(file: BinaryIO, layout: IfdFormat, picture: Picture, number: int) -> Directory:
    frame = picture.frames[number]
    dtype, channels = np.dtype(picture.sample_type or frame.dtype), channels_of(frame)
    # ImageJ before 1.53v ignores the predictor of a stack.
    has_predictor = dtype.kind != "f" and not isinstance(picture.hyperstack, ImageJ)

    def encode(pixels: Pixels) -> bytes:
        strip = _to_stored(pixels, dtype, picture.nodata)
        if has_predictor:
            strip[:, 1:] -= strip[:, :-1].copy()
        return strip.astype(dtype.newbyteorder(layout.order), copy=False).tobytes()

    photometric = 5 if picture.cmyk else 2 if channels >= 3 else 0 if picture.white_is_zero else 1
    tags = _write_strips(file, layout, size_of(frame), picture.source(number), encode) | {
        _BITS: layout.entry(SHORT, *[8 * dtype.itemsize] * channels),
        _PHOTOMETRIC: layout.entry(SHORT, photometric),
        _SAMPLES: layout.entry(SHORT, channels),
        _PREDICTOR: layout.entry(SHORT, 2 if has_predictor else 1),
    }
    if dtype.kind != "u":
        tags[_SAMPLE_FORMAT] = layout.entry(SHORT, *[3 if dtype.kind == "f" else 2] * channels)
    if has_alpha(frame) and not picture.cmyk:
        tags[_EXTRA_SAMPLES] = layout.entry(SHORT, _UNASSOCIATED_ALPHA)
    if describes(picture.profile, channels, picture.cmyk):
        tags[ICC] = TagEntry(UNDEFINED, len(picture.profile), picture.profile)
    if picture.nodata is not None:
        tags[NO_DATA] = text_entry(repr(picture.nodata).removesuffix(".0").encode())
    if picture.white is not None and frame.dtype.kind == "u":
        tags[MAXIMUM] = layout.entry(SHORT, *[round(picture.white)] * channels)
    elif picture.white is not None:
        tags[TYPED_MAXIMUM] = layout.entry(DOUBLE, *[picture.white] * channels)
    return tags


def write_mask(file: BinaryIO, layout: IfdFormat, missing: Mask) -> Directory:
    """Write a transparency mask, with a bit set for each valid pixel, and return its tags."""

    def encode(strip: Mask) -> bytes:
        return np.packbits(~np.atleast_3d(strip).any(axis=2), axis=1).tobytes()

    return _write_strips(file, layout, size_of(missing), in_memory(missing), encode) | {
        _SUBFILE_TYPE: layout.entry(LONG, _MASK),
        _BITS: layout.entry(SHORT, 1),
        _PHOTOMETRIC: layout.entry(SHORT, _MASK),
    }


def _write_strips(
    file: BinaryIO,
    layout: IfdFormat,
    size: Size,
    source: StripSource,
    encode: Callable[[Pixels], bytes],
) -> Directory:
    runs = list(strips(size, area=1 << 18))
    offsets, lengths = [], []

    def deflate(pixels: Pixels, _: slice) -> bytes:
        # On enlarged photos, libdeflate takes about half the time of zlib, for files as small.
        return bytes(imagecodecs.deflate_encode(encode(pixels), level=1))

    def write(data: bytes) -> None:
        offsets.append(file.tell())
        lengths.append(len(data))
        file.write(even(data))

    source(runs, deflate, write)
    word = LONG8 if layout.big else LONG
    return {
        exif.WIDTH: layout.entry(LONG, size[0]),
        exif.HEIGHT: layout.entry(LONG, size[1]),
        _COMPRESSION: layout.entry(SHORT, _DEFLATE),
        _STRIP_OFFSETS: layout.entry(word, *offsets),
        _ROWS_PER_STRIP: layout.entry(LONG, runs[0].stop),
        _STRIP_LENGTHS: layout.entry(word, *lengths),
        _PLANAR: layout.entry(SHORT, 1),
    }


def _to_stored(strip: Pixels, dtype: np.dtype[Any], nodata: float | None) -> Pixels:
    """Copy a strip into the file's type, with the no-data value in holes and nowhere else."""
    values = np.ma.filled(strip, 0)
    if dtype.kind != "f" and values.dtype.kind == "f":
        values = np.clip(np.rint(values), np.iinfo(dtype).min, np.iinfo(dtype).max)
    values = values.astype(dtype)
    if nodata is not None:
        # Alpha is left alone: its opaque 255 is often the no-data value too.
        samples = np.atleast_3d(values)[..., : 3 if channels_of(values) >= 3 else 1]
        samples[samples == dtype.type(nodata)] = _adjacent_value(dtype.type(nodata))
        values[np.ma.getmaskarray(strip)] = nodata
    return values


def _adjacent_value(value: np.number[Any]) -> np.number[Any]:
    """The next number of the same type towards zero, or the next above zero for zero itself."""
    if isinstance(value, np.floating):
        return np.nextafter(value, type(value)(value == 0))
    return value - 1 if value > 0 else value + 1
