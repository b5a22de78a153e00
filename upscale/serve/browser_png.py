"""PNGs for the page: previews, and a picture of the sensor's PSF."""

import base64
import zlib

import imagecodecs
import numpy as np

from upscale.core.arrays import Bytes
from upscale.core.footprint import footprint, half_pixel_psf
from upscale.core.psf import BlurSearch
from upscale.core.sensor import Sensor
from upscale.files.codecs.png_chunks import packed

_PNG_HEADER = 33
"""The length of a PNG's signature and IHDR chunk, after which an ICC profile may come."""

_PIXEL, _SIDE = 35, 141
"""The side of one input pixel in the picture of a PSF, and the side of that picture."""
_POSITIVE, _NEGATIVE = (255, 255, 255), (60, 200, 500)


def png(pixels: Bytes, profile: bytes = b"") -> bytes:
    """Encode an uncompressed PNG. It stays on this machine, and Pillow is ten times slower."""
    unfiltered = imagecodecs.PNG.FILTER.NONE
    data = bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels), level=0, filter=unfiltered))
    if not profile:
        return data
    chunk = packed(b"iCCP", b"ICC profile\0\0" + zlib.compress(profile, 1))
    return data[:_PNG_HEADER] + chunk + data[_PNG_HEADER:]


def data_url(image: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(image).decode()


def psf_picture(found: BlurSearch) -> Bytes:
    """Draw an estimated PSF as the streak or the disc that a point of light became."""
    return footprint_picture(found.sensor.model_copy(update={"cells": (1, 1)}))[::-1, ::-1]


def footprint_picture(sensor: Sensor) -> Bytes:
    """Draw the sensor's PSF on the input's grid, in RGB: white if positive, blue if negative."""
    weights = np.zeros((_SIDE, _SIDE))
    pixel = _PIXEL
    if sensor.weights or sensor.is_smeared:  # Zoom out to fit a wide PSF; `pixel` stays odd.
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
