"""Inpainting: filling an image's missing samples smoothly from those around them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from upscale.core.arrays import has_mask
from upscale.core.geometry import Mask
from upscale.core.levels.images import checked

_SWEEPS = 4
"""The smoothing sweeps at each scale: enough to remove the steps left by doubling the coarser."""


def inpainted(pixels: NDArray[Any]) -> NDArray[Any]:
    """A masked HxW or HxWxC image as a plain array, with each channel's holes inpainted."""
    if not (has_mask(pixels) and np.ma.is_masked(pixels)):
        return np.asarray(pixels)
    image = checked(np.ma.filled(pixels, 0))
    valid = ~np.atleast_3d(np.ma.getmaskarray(pixels))
    for channel in range(image.shape[2]):
        plane = image[..., channel].astype(np.result_type(image.dtype, np.float32))
        plane = _membrane(plane, valid[..., channel])
        image[..., channel] = plane if image.dtype.kind == "f" else np.rint(plane)
    return image.reshape(pixels.shape)


def _membrane(plane: NDArray[np.floating], valid: Mask) -> NDArray[np.floating]:
    """Fill an HxW plane's holes, which hold 0, by membrane interpolation from coarse to fine.

    Each new value is a mean of valid ones, so none leaves their range.
    """
    if valid.all() or not valid.any():
        return plane
    height, width = plane.shape
    total, weight = _halved(plane), _halved(valid.astype(plane.dtype))
    coarse = _membrane(np.divide(total, weight, out=total, where=weight > 0), weight > 0)
    plane = np.where(valid, plane, coarse.repeat(2, axis=0).repeat(2, axis=1)[:height, :width])
    for _ in range(_SWEEPS):
        smooth = np.pad(plane, 1, "edge")
        smooth = smooth[:-2] / 4 + smooth[1:-1] / 2 + smooth[2:] / 4
        smooth = smooth[:, :-2] / 4 + smooth[:, 1:-1] / 2 + smooth[:, 2:] / 4
        np.copyto(plane, smooth, where=~valid)
    return plane


def _halved(plane: NDArray[np.floating]) -> NDArray[np.floating]:
    quarters = np.pad(plane / 4, [(0, side % 2) for side in plane.shape])
    return quarters[::2, ::2] + quarters[::2, 1::2] + quarters[1::2, ::2] + quarters[1::2, 1::2]
