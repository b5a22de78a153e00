"""Which samples of a TIFF page are missing."""

from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
from tifffile import TiffPage

from upscale.core.arrays import Pixels
from upscale.core.geometry import Mask
from upscale.files.codecs.tiff_tags import NO_DATA
from upscale.files.picture import Picture, has_alpha


def declared_nodata(page: TiffPage, dtype: np.dtype[Any]) -> Pixels | None:
    """A page's GDAL no-data value, if `dtype` can hold it. Later pages inherit the first page's."""
    text = page.tags.valueof(NO_DATA, page.parent.pages.first.tags.valueof(NO_DATA))
    try:
        number = Decimal(text.strip().replace(",", "."))
        if dtype.kind == "f":
            top = float(np.finfo(dtype).max)
            return np.array(
                np.clip(float(number), -top, top) if number.is_finite() else number, dtype
            )
        fits = np.iinfo(dtype).min <= number <= np.iinfo(dtype).max and number % 1 == 0
        return np.array(int(number), dtype) if fits else None
    except (AttributeError, TypeError, ValueError, ArithmeticError):
        return None


def is_nodata(samples: Pixels, nodata: Pixels) -> Mask:
    if nodata.dtype.kind == "f" and abs(float(nodata)) > 1e38:
        # No-data is often the largest float, which programs print with as few as six digits.
        return np.isclose(samples / 2, nodata / 2, rtol=1e-5)
    return np.isnan(samples) if np.isnan(nodata) else samples == nodata


def mask_holes(picture: Picture, holes: Mask) -> Picture:
    """The picture with its missing samples masked. Alpha is never masked.

    `holes` is planes x rows x columns x channels, with one channel or one for each colour.
    """
    frames = []
    for frame, missing in zip(picture.frames, holes, strict=False):
        mask = np.zeros(np.atleast_3d(frame).shape, bool)
        colours = mask[..., :-1] if has_alpha(frame) and not picture.cmyk else mask
        is_per_colour = missing.shape == colours.shape
        colours[:] = missing if is_per_colour else missing.all(axis=2, keepdims=True)
        frames.append(np.ma.MaskedArray(frame, mask.reshape(frame.shape)))
    return replace(picture, frames=tuple(frames))
