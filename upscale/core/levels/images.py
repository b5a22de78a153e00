"""Checking an image in memory, and allocating a new one."""

import os
from contextlib import suppress
from typing import Any

import numpy as np

from upscale.core.arrays import Pixels
from upscale.core.errors import UpscaleError
from upscale.core.grid import Size


def checked(pixels: Pixels) -> Pixels:
    """The image as HxWxC. Raises `UpscaleError` if its type, shape or values cannot be used."""
    if pixels.dtype.newbyteorder("=") not in (np.uint8, np.uint16, np.float32, np.float64):
        raise UpscaleError(f"pixels must be uint8, uint16, float32 or float64, not {pixels.dtype}")
    if pixels.ndim not in (2, 3) or (pixels.ndim == 3 and not 1 <= pixels.shape[2] <= 4):
        raise UpscaleError(
            f"an image must be HxW, or HxWxC with 1 to 4 channels, not of shape {pixels.shape}"
        )
    if not pixels.size:
        raise UpscaleError(f"the image is empty: its shape is {pixels.shape}")
    if pixels.dtype.kind == "f" and not np.isfinite([pixels.min(), pixels.max()]).all():
        raise UpscaleError("the image has NaN or infinite pixels; replace them first")
    return np.atleast_3d(pixels)


def new_image(size: Size, channels: int, dtype: np.dtype[Any]) -> Pixels:
    """Allocate a result, or raise a clear error if this machine has too little memory."""
    needed = size[0] * size[1] * channels * dtype.itemsize
    with suppress(MemoryError):
        if not hasattr(os, "sysconf") or needed < os.sysconf("SC_PAGE_SIZE") * os.sysconf(
            "SC_PHYS_PAGES"
        ):
            return np.empty((size[1], size[0], channels), dtype)
    raise UpscaleError(
        f"a result of {size[0]}x{size[1]} needs {needed / 1e9:.0f} GB of memory; "
        "choose a smaller factor"
    )
