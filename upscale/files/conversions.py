"""Changes of depth, transparency and colour space, for formats that cannot hold the original."""

import io
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike
from PIL import Image

from upscale.core.arrays import Pixels
from upscale.files.picture import Picture, channels_of, has_alpha, joined_strips, size_of
from upscale.files.profiles import describes


def white_of(dtype: DTypeLike) -> float:
    dtype = np.dtype(dtype)
    return 256.0**dtype.itemsize - 1 if dtype.kind == "u" else 1.0


def with_depth(pixels: Pixels, dtype: DTypeLike, span: tuple[float, float] | None = None) -> Pixels:
    """Convert to an unsigned type, scaling `span` (by default black to white) to its full range."""
    if pixels.dtype == dtype:
        return pixels
    black, white = span or (0.0, white_of(pixels.dtype))
    gain = white_of(dtype) / (white - black)
    return _by_strips(pixels, lambda strip: _cast((strip - black) * gain, dtype))


def on_white(pixels: Pixels) -> Pixels:
    if not has_alpha(pixels):
        return pixels
    white = white_of(pixels.dtype)

    def composite(strip: Pixels) -> Pixels:
        colour = white - (white - strip[..., :-1]) * (strip[..., -1:] / white)
        return _cast(colour[..., 0] if colour.shape[2] == 1 else colour, pixels.dtype)

    return _by_strips(pixels, composite)


def with_straight_alpha(pixels: Pixels) -> Pixels:
    """Undo the multiplication of colour by alpha."""

    def unpremultiply(strip: Pixels) -> Pixels:
        values = strip.astype(np.float64)
        alpha = values[..., -1:] / white_of(pixels.dtype)
        values[..., :-1] /= np.where(alpha > 0, alpha, 1)
        return _cast(values, pixels.dtype)

    return _by_strips(pixels, unpremultiply)


def in_grey(pixels: Pixels) -> Pixels:
    """The luma of RGB, by ITU-R BT.601."""
    return _by_strips(pixels, lambda strip: _cast(strip @ (0.299, 0.587, 0.114), pixels.dtype))


def holes_as_alpha(pixels: Pixels, cmyk: bool) -> Pixels:
    """Unmask an image, making it transparent where all colours are missing. CMYK gets no ink there.

    One missing channel is not enough: where 0 means no data, pure red would become a hole.
    """
    if cmyk or not np.ma.is_masked(pixels):
        return np.ma.filled(pixels, 0)
    values = np.ma.filled(pixels, 0) if pixels.dtype.kind == "f" else np.ma.getdata(pixels)
    layers = np.atleast_3d(values)
    colours = 3 if channels_of(pixels) >= 3 else 1
    holes = np.atleast_3d(np.ma.getmaskarray(pixels))[..., :colours].all(axis=2)
    alpha = layers[..., -1] if has_alpha(pixels) else pixels.dtype.type(white_of(pixels.dtype))
    return np.dstack([layers[..., :colours], np.where(holes, 0, alpha).astype(pixels.dtype)])


def stretch_bits(pixels: Pixels, bits: int) -> Pixels:
    """Scale samples that use only the low `bits` of their type to its full range."""
    type_max = np.iinfo(pixels.dtype).max
    if 2**bits > type_max:
        return pixels
    table = _cast(np.arange(type_max + 1) * type_max / (2**bits - 1), pixels.dtype)
    return table[pixels]


def in_srgb(picture: Picture) -> Picture:
    """Convert a picture to sRGB and drop its profile. This works in 8 bits, and warns of a loss."""
    from PIL import ImageCms

    grey = channels_of(picture.pixels) < 3
    mode = "CMYK" if picture.cmyk else "L" if grey else "RGB"
    transform = None
    if describes(picture.profile, len(mode), picture.cmyk):
        try:
            profile = ImageCms.getOpenProfile(io.BytesIO(picture.profile))
            transform = ImageCms.buildTransform(
                profile, ImageCms.createProfile("sRGB"), mode, "RGB"
            )
            if not picture.cmyk and ImageCms.getProfileDescription(profile).startswith("sRGB"):
                # Profiles of linear light have such names too.
                dark = np.asarray(transform.apply(Image.new(mode, (1, 1), "#404040")), int)
                if np.abs(dark - 0x40).max() <= 2:
                    return replace(picture, profile=b"")
        except ImageCms.PyCMSError:
            picture = picture.with_warnings("the colour profile is damaged and was not applied")
    if transform is None and not picture.cmyk:
        return replace(picture, profile=b"")
    if picture.pixels.dtype != np.uint8:
        picture = picture.with_warnings("converting the colours to sRGB left 8 bits")

    def convert(strip: Pixels) -> Pixels:
        strip = np.atleast_3d(with_depth(strip, np.uint8))
        colour, alpha = strip[..., : len(mode)], strip[..., len(mode) :]
        image = Image.frombytes(mode, size_of(strip), colour.tobytes())
        rgb = np.asarray(transform.apply(image) if transform else image.convert("RGB"))
        result = np.dstack([rgb[..., 1] if grey else rgb, alpha])
        return result[..., 0] if result.shape[2] == 1 else result

    frames = tuple(
        _by_strips(holes_as_alpha(frame, picture.cmyk), convert)
        if (channels_of(frame) < 3) == grey
        else frame
        for frame in picture.frames
    )
    plain = replace(picture, frames=frames, profile=b"", cmyk=False)
    return replace(plain, sample_type=None, white=None, nodata=None)


def _cast(values: Pixels, dtype: DTypeLike) -> Pixels:
    if np.dtype(dtype).kind == "u":
        values = np.clip(np.rint(np.nan_to_num(values)), 0, white_of(dtype))
    return values.astype(dtype)


def _by_strips(pixels: Pixels, change: Callable[[Pixels], Pixels]) -> Pixels:
    return joined_strips(size_of(pixels), lambda rows: change(pixels[rows]))
