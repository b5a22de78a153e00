"""The pixels of a TIFF page, exact at every depth and in every layout.

tifffile knows the layouts but lacks LZW and the floating-point predictor; Pillow has libtiff's
codecs but holds no deep colour. So libtiff expands the bytes, and they are arranged here.
"""

import io
import itertools
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL.TiffImagePlugin import TiffImageFile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PREDICTOR, TiffPage

from upscale.errors import UpscaleError
from upscale.files.colour import in_srgb, with_depth, with_straight_alpha
from upscale.files.failures import CutShort
from upscale.files.metadata.exif import ORIENTATION
from upscale.files.metadata.ifd import LONG, Layout, even
from upscale.files.orientation import upright_pixels
from upscale.files.picture import Picture, Pixels
from upscale.files.pillow import to_pixels, without_size_limit

_COLOURS: dict[int, int] = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
_NATIVE = (COMPRESSION.NONE, COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE)
_GREATEST_RATIO: dict[int, float] = {
    COMPRESSION.NONE: 4,  # Chroma may be subsampled.
    COMPRESSION.ADOBE_DEFLATE: 4096,
    COMPRESSION.DEFLATE: 4096,
    COMPRESSION.LZW: 8192,
}
_OF_BYTES = (*_NATIVE, COMPRESSION.LZW, COMPRESSION.PACKBITS, COMPRESSION.LZMA, COMPRESSION.ZSTD)


def read_page(path: Path, page: TiffPage, orientation: int) -> Picture:
    """One page, upright, with its profile."""
    if not _is_whole(page):
        raise CutShort
    if page.imagedepth > 1 or page.samplesperpixel > 8:
        raise UpscaleError("volumes and multispectral images are not supported; export pages")
    profile = page.iccprofile if isinstance(page.iccprofile, bytes) else b""
    picture = Picture((), profile, cmyk=page.photometric == PHOTOMETRIC.SEPARATED)
    whole_bytes = page.dtype is not None and page.bitspersample == 8 * page.dtype.itemsize
    if page.photometric not in _COLOURS or page.compression not in _OF_BYTES or not whole_bytes:
        return replace(picture, frames=(_through_pillow(path, page, orientation),))
    if page.compression in _NATIVE and page.predictor <= PREDICTOR.HORIZONTAL:
        planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
    else:
        planes = _assembled(page)
    samples = np.moveaxis(planes, 0, 2).reshape(page.imagelength, page.imagewidth, -1)
    return _interpreted(upright_pixels(samples, orientation), page, picture)


def _is_whole(page: TiffPage) -> bool:
    """Whether the file can hold all that its tags promise. Decoders fill in what is missing."""
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
    if max(ends) > page.parent.filehandle.size or len(page.dataoffsets) < math.prod(page.chunked):
        return False
    least = page.size * np.min(page.bitspersample) / 8
    return sum(page.databytecounts) >= least / _GREATEST_RATIO.get(page.compression, math.inf)


def _interpreted(samples: Pixels, page: TiffPage, picture: Picture) -> Picture:
    if samples.dtype.kind not in "uif":
        raise UpscaleError(f"samples of type {samples.dtype} are not supported")
    if samples.dtype.name not in ("uint8", "uint16", "float32", "float64"):
        picture = replace(picture, sample_type=samples.dtype.name)
        samples = samples.astype(np.float32 if samples.itemsize <= 2 else np.float64)
    colours = _COLOURS[page.photometric]
    extra = page.extrasamples[0] if page.extrasamples else EXTRASAMPLE.UNASSALPHA
    channels = colours + (samples.shape[2] > colours and extra != EXTRASAMPLE.UNSPECIFIED)
    if samples.shape[2] > channels:
        picture = picture.warned("channels that are neither colour nor alpha are not kept")
    pixels = np.ascontiguousarray(samples[..., :channels])
    if channels > colours and extra == EXTRASAMPLE.ASSOCALPHA:
        pixels = with_straight_alpha(pixels)
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        if pixels.dtype.kind == "u":
            pixels[..., 0] = ~pixels[..., 0]
        else:
            picture = replace(picture, white_is_zero=True)
    picture = replace(picture, frames=(pixels[..., 0] if channels == 1 else pixels,))
    return in_srgb(picture).warned("CMYK with alpha is read as RGBA") if channels == 5 else picture


def _through_pillow(path: Path, page: TiffPage, orientation: int) -> Pixels:
    """Palettes, packed bits, fax and JPEG coding, Lab."""
    with without_size_limit(), path.open("rb") as file, TiffImageFile(file) as image:
        image.seek(page.index)
        # Pillow turns the page itself if it understands the tag, and would also obey XMP.
        image.info.pop("xmp", None)
        turned = image.tag_v2.get(ORIENTATION) == orientation
        pixels = upright_pixels(to_pixels(image), 1 if turned else orientation)
    if page.bitspersample == 12:
        return with_depth(pixels.astype(np.float32), np.uint16, (0, 4095))
    return pixels


def _assembled(page: TiffPage) -> Pixels:
    """The page's strips or tiles put together, as planes x rows x columns x samples."""
    assert page.dtype is not None
    count, _, height, width, samples = page.shaped
    planes = np.empty((count, height, width, samples), page.dtype)
    rows = page.tilelength if page.is_tiled else min(page.rowsperstrip, height)
    columns = page.tilewidth if page.is_tiled else width
    if rows * columns > max(4 * height * width, 1 << 24):
        raise ValueError("its tiles are far larger than the picture")
    corners = itertools.product(range(count), range(0, height, rows), range(0, width, columns))
    file = page.parent.filehandle
    pieces = zip(corners, page.dataoffsets, page.databytecounts, strict=True)
    for (plane, top, left), offset, length in pieces:
        place = planes[plane, top : top + rows, left : left + columns]
        file.seek(offset)
        shape = len(place), columns * samples * planes.itemsize
        lines = _expanded(file.read(length), page.compression, shape)
        place[:] = _unpredicted(lines, page, samples)[:, : place.shape[1]]
    return planes


def _expanded(data: bytes, compression: int, shape: tuple[int, int]) -> Pixels:
    """Have libtiff decompress `data`, by presenting it as a file of 8-bit grey."""
    layout, body = Layout(), even(data)
    values = {256: shape[1], 257: shape[0], 258: 8, 259: compression, 262: 1}
    values |= {273: 8, 278: shape[0], 279: len(data)}
    tags = {tag: layout.entry(LONG, value) for tag, value in values.items()}
    file = layout.header(8 + len(body)) + body + layout.dump(tags, 8 + len(body))
    with without_size_limit(), TiffImageFile(io.BytesIO(file)) as image:
        return to_pixels(image)


def _unpredicted(lines: Pixels, page: TiffPage, samples: int) -> Pixels:
    assert page.dtype is not None
    dtype, rows = page.dtype, len(lines)
    if page.predictor == PREDICTOR.FLOATINGPOINT:
        # Each row holds the differences of its most significant bytes, then of the next, and so on.
        summed = lines.reshape(rows, -1, samples).cumsum(axis=1, dtype=np.uint8)
        together = summed.reshape(rows, dtype.itemsize, -1).swapaxes(1, 2).copy()
        return together.view(dtype.newbyteorder(">")).reshape(rows, -1, samples)
    words = np.dtype(f"u{dtype.itemsize}")
    values = lines.view(words.newbyteorder(page.parent.byteorder)).reshape(rows, -1, samples)
    if page.predictor == PREDICTOR.HORIZONTAL:
        values = values.cumsum(axis=1, dtype=words)
    return values.astype(words).view(dtype)
