"""The pixels of a TIFF page, exact at every depth and in every layout.

tifffile decodes them, with imagecodecs. Pillow's libtiff takes the few kinds that it does better.
"""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL.TiffImagePlugin import TiffImageFile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TIFF, TiffPage

from upscale.core.arrays import Pixels
from upscale.core.errors import UpscaleError
from upscale.core.geometry import Mask
from upscale.files.codecs.tiff_holes import declared_nodata, is_nodata, mask_holes
from upscale.files.codecs.tiff_strips import MAXIMUM, TYPED_MAXIMUM
from upscale.files.conversions import in_srgb, white_of, with_straight_alpha
from upscale.files.failures import Truncated
from upscale.files.metadata.exif import ORIENTATION
from upscale.files.orientation import upright_pixels
from upscale.files.picture import Picture
from upscale.files.pillow import to_pixels

_COLOURS: dict[int, int] = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.MASK: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.CIELAB: 3,
    PHOTOMETRIC.YCBCR: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
_BY_PILLOW = (2, 3, 4, 32771, COMPRESSION.OJPEG, COMPRESSION.THUNDERSCAN)
"""The compressions left to Pillow. Fax codings go by number, as tifffile has renamed them."""
_MAX_RATIO: dict[int, float] = {
    COMPRESSION.NONE: 4,  # Chroma may be subsampled.
    COMPRESSION.ADOBE_DEFLATE: 4096,
    COMPRESSION.DEFLATE: 4096,
    COMPRESSION.LZW: 8192,
}
_REVERSE = {2: 2, 3: 3, 4: 4, 5: 5, 6: 8, 7: 7, 8: 6}
"""The inverse of each EXIF orientation."""
_ADVICE = "save it as grey or RGB, with LZW or Deflate"


def read_page(path: Path, page: TiffPage, mask: TiffPage | None, planes: int) -> Picture:
    """Decode a page, not yet upright, into a picture with its profile and `planes` frames."""
    _check(page, planes)
    profile = page.iccprofile if isinstance(page.iccprofile, bytes) else b""
    picture = Picture((), profile, cmyk=page.photometric == PHOTOMETRIC.SEPARATED)
    if _is_for_pillow(page):
        picture = replace(picture, frames=(_decode_with_pillow(path, page),))
        samples = np.atleast_3d(picture.pixels)[np.newaxis]
    else:
        samples = _samples(page, planes)
        picture = _interpret(samples, page, picture)

    holes: Mask | None = None
    if (nodata := declared_nodata(page, samples.dtype)) is not None:
        holes = is_nodata(samples[..., : _COLOURS[page.photometric]], nodata)
        if page.photometric != PHOTOMETRIC.PALETTE:
            picture = replace(picture, nodata=_frame_value(nodata, page).item())
    if mask:
        _check(mask, 1)
        hidden = (_samples(mask, 1) == 0).all(axis=3, keepdims=True)
        holes = hidden if holes is None else holes | hidden
    return picture if holes is None else mask_holes(picture, holes)


def _check(page: TiffPage, planes: int) -> None:
    if page.imagedepth > 1 or page.samplesperpixel > 8:
        raise UpscaleError("volumes and multispectral images are not supported; export pages")
    if page.compression not in _BY_PILLOW and page.compression not in TIFF.DECOMPRESSORS:
        name = getattr(page.compression, "name", page.compression)
        raise UpscaleError(f"TIFF's compression {name} is not supported; {_ADVICE}")
    if page.photometric not in _COLOURS:
        raise _unsupported_colours(page)
    if not _is_complete(page, planes):
        raise Truncated
    if page.tilelength * page.tilewidth > max(4 * page.imagelength * page.imagewidth, 1 << 24):
        raise ValueError("its tiles are far larger than the picture")


def _unsupported_colours(page: TiffPage) -> UpscaleError:
    name = getattr(page.photometric, "name", f"colour space {page.photometric}")
    return UpscaleError(f"TIFF's {page.bitspersample}-bit {name} is not supported; {_ADVICE}")


def _is_complete(page: TiffPage, planes: int) -> bool:
    """Whether the file can hold all that its tags promise. Decoders fill in what is missing."""
    pieces = list(zip(page.dataoffsets, page.databytecounts, strict=True))
    end = max(map(sum, pieces)) + (planes - 1) * page.nbytes
    if end > page.parent.filehandle.size or len(pieces) < math.prod(page.chunked):
        return False
    # GDAL's sparse files leave out the pieces that hold no data.
    stored = 1 - pieces.count((0, 0)) / len(pieces)
    raw_bytes = stored * page.size * np.min(page.bitspersample) / 8
    return sum(page.databytecounts) >= raw_bytes / _MAX_RATIO.get(page.compression, math.inf)


def _is_for_pillow(page: TiffPage) -> bool:
    """Whether Pillow decodes the page: fax, 8-bit JPEG, and colours that need converting.

    Pillow has only 8 bits of colour.
    """
    if page.compression == COMPRESSION.JPEG:
        return page.bitspersample == 8 and page.samplesperpixel != 2
    needs_converting = page.photometric in (PHOTOMETRIC.YCBCR, PHOTOMETRIC.CIELAB)
    return needs_converting or page.compression in _BY_PILLOW


def _decode_with_pillow(path: Path, page: TiffPage) -> Pixels:
    with path.open("rb") as file:
        try:
            image = TiffImageFile(file)
            image.seek(page.index)
        except SyntaxError:
            raise _unsupported_colours(page) from None
        # Pillow turns the page by its tag, or else by XMP, and that is undone here.
        image.info.pop("xmp", None)
        orientation = image.tag_v2.get(ORIENTATION, 1)
        reverse = next((back for tag, back in _REVERSE.items() if tag == orientation), 1)
        return upright_pixels(to_pixels(image), reverse)


def _samples(page: TiffPage, planes: int) -> Pixels:
    """A page's raw sample values, as planes x rows x columns x samples."""
    if page.dtype is None or page.dtype.kind not in "buif":
        raise UpscaleError(f"samples of type {page.dtype or 'unknown'} are not supported")
    source = page if planes == 1 else page.parent.series[0]
    separate, _, height, width, _ = page.shaped
    stored = source.asarray(maxworkers=1).reshape(planes, separate, height, width, -1)
    samples = np.moveaxis(stored, 1, 3).reshape(planes, height, width, -1)
    return samples.astype(np.uint8) if samples.dtype == bool else samples


def _interpret(samples: Pixels, page: TiffPage, picture: Picture) -> Picture:
    colours = _COLOURS[page.photometric]
    if colours > samples.shape[3]:
        raise ValueError("it has fewer samples than its colours need")
    extra = page.extrasamples[0] if page.extrasamples else EXTRASAMPLE.UNASSALPHA
    channels = colours + (samples.shape[3] > colours and extra != EXTRASAMPLE.UNSPECIFIED)
    if samples.shape[3] > channels:
        picture = picture.with_warnings("channels that are neither colour nor alpha are not kept")
    if page.photometric == PHOTOMETRIC.PALETTE:
        pixels = _expand_palette(samples[..., :channels], page)
    else:
        pixels = _scale_to_type(samples[..., :channels], page)
        picture = replace(picture, white=_white(page, samples[..., :colours]))
    if pixels.dtype.name not in ("uint8", "uint16", "float32", "float64"):
        picture = replace(picture, sample_type=pixels.dtype.name)
        pixels = pixels.astype(np.float32 if pixels.itemsize <= 2 else np.float64)
    frames = [np.ascontiguousarray(frame) for frame in pixels]
    if channels > colours and extra == EXTRASAMPLE.ASSOCALPHA:
        frames = [with_straight_alpha(frame) for frame in frames]
    if page.photometric == PHOTOMETRIC.MINISWHITE and pixels.dtype.kind == "u":
        frames = [np.dstack([~frame[..., 0], frame[..., 1:]]) for frame in frames]
    elif page.photometric == PHOTOMETRIC.MINISWHITE:
        picture = replace(picture, white_is_zero=True)
    picture = replace(picture, frames=tuple(f[..., 0] if f.shape[2] == 1 else f for f in frames))
    return (
        in_srgb(picture).with_warnings("CMYK with alpha is read as RGBA")
        if channels == 5
        else picture
    )


def _scale_to_type(samples: Pixels, page: TiffPage) -> Pixels:
    """Scale unsigned samples of 4, 12 or another unusual number of bits to fill their type."""
    # tifffile has stretched the unequal fields of RGB 565 already.
    bits = page.bitspersample
    if samples.dtype.kind != "u" or not isinstance(bits, int) or bits == 8 * samples.itemsize:
        return samples
    dtype = np.uint8 if bits < 8 else np.uint16
    return np.rint(samples * (white_of(dtype) / (2**bits - 1))).astype(dtype)


def _expand_palette(samples: Pixels, page: TiffPage) -> Pixels:
    """Look up palette indices. The colours have 8 bits, unless there are more than 256 entries."""
    if page.colormap is None:
        raise ValueError("it lacks its palette")
    table = page.colormap.T
    if len(table) <= 256:
        # Some programs write entries of 8 bits where the standard has 16.
        table = (table >> 8 if table.max() > 255 else table).astype(np.uint8)
    return np.concatenate([table[samples[..., 0]], _scale_to_type(samples[..., 1:], page)], axis=3)


def _frame_value(value: Pixels, page: TiffPage) -> Pixels:
    """Convert one stored sample value as the page's pixels are: scaled, and perhaps inverted."""
    if _is_for_pillow(page):
        return value
    value = _scale_to_type(value, page)
    is_inverted = page.photometric == PHOTOMETRIC.MINISWHITE and value.dtype.kind == "u"
    return ~value if is_inverted and value.itemsize <= 2 else value


def _white(page: TiffPage, samples: Pixels) -> float | None:
    """A page's declared maximum sample, or None if it is the type's own or samples exceed it."""
    declared = page.tags.valueof(TYPED_MAXIMUM, page.tags.valueof(MAXIMUM))
    if declared is None or page.photometric == PHOTOMETRIC.MINISWHITE:
        return None
    dtype = samples.dtype
    type_max = float(np.finfo(dtype).max) if dtype.kind == "f" else np.iinfo(dtype).max
    if dtype.kind == "u":
        type_max = 2 ** int(np.max(page.bitspersample)) - 1
    with suppress(TypeError, ValueError):
        white = float(np.max(declared))
        valid = np.isfinite(samples)
        if (nodata := declared_nodata(page, dtype)) is not None:
            valid &= ~is_nodata(samples, nodata)
        if 0 < white < type_max and samples.max(initial=0, where=valid) <= white:
            return float(_frame_value(np.array(white).astype(dtype), page))
    return None
