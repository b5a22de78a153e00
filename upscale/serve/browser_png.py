"""Pixels in the form that a browser shows."""

import base64
import zlib

import imagecodecs
import numpy as np

from upscale.core.arrays import Bytes
from upscale.core.footprint import footprint, half_pixel_psf
from upscale.core.sensor import Sensor
from upscale.files.codecs.png_chunks import packed

_PNG_HEADER = 33
"""The bytes of the signature and of the first chunk, after which a profile may come."""

_PIXEL, _SIDE = 35, 141
"""In a footprint's picture: the side of an input pixel, and of the whole."""
_POSITIVE, _NEGATIVE = (255, 255, 255), (60, 200, 500)


def png(pixels: Bytes, profile: bytes = b"") -> bytes:
    """An uncompressed PNG: it does not leave the machine, and Pillow takes ten times as long."""
    unfiltered = imagecodecs.PNG.FILTER.NONE
    data = bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels), level=0, filter=unfiltered))
    if not profile:
        return data
    chunk = packed(b"iCCP", b"ICC profile\0\0" + zlib.compress(profile, 1))
    return data[:_PNG_HEADER] + chunk + data[_PNG_HEADER:]


def data_url(image: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(image).decode()


def footprint_picture(sensor: Sensor) -> Bytes:
    """HxWx3: what one pixel measured, white where positive and blue where negative, on a grid."""
    weights = np.zeros((_SIDE, _SIDE))
    pixel = _PIXEL
    if sensor.weights or sensor.is_smeared:  # A wide one is shown whole. The number is odd.
        table = half_pixel_psf(sensor.model_copy(update={"sharpening": None, "blur": (0, 0)}))
        pixel = min(max(2 * _SIDE // max(table.shape) - 1, 2) // 2 * 2 + 1, _PIXEL)
    terms = (footprint(sensor, axis, np.array([_SIDE // 2]), pixel) for axis in (0, 1))
    for pair in zip(*terms, strict=True):
        down, across = (
            np.interp(np.arange(_SIDE), first + np.arange(taps.size), taps[0], left=0, right=0)
            for first, taps in pair
        )
        weights += np.outer(down, across)
    weights = weights[..., None] / weights.max()
    picture = np.where(weights > 0, _POSITIVE, _NEGATIVE) * np.abs(weights) ** 0.7
    lines = (np.arange(_SIDE) - _SIDE // 2) % pixel == pixel // 2
    on_grid = lines[:, None] | lines
    picture[on_grid] = 0.7 * picture[on_grid] + 40
    return picture.clip(0, 255).astype(np.uint8)
