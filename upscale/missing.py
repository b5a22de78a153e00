"""The pipeline's `enlarge` and `rotate`, for masked arrays as well as plain ones.

A missing sample measures nothing. The valid ones are continued smoothly into the holes, the whole
image is resampled, and the holes are masked again. So what lay under the mask has no say.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from upscale import pipeline
from upscale.config import Config
from upscale.geometry import Canvas, Geometry, Mask, Point
from upscale.grid import Size
from upscale.levels import checked

_SWEEPS = 4
"""Smoothings at each scale: enough to remove the steps that doubling a coarser one leaves."""


def enlarge(pixels: NDArray[Any], size: Size, config: Config, **options: Any) -> pipeline.Result:
    """As `pipeline.enlarge`."""
    return masked_like(pixels, pipeline.enlarge(continued(pixels), size, config, **options))


def masked_like(pixels: NDArray[Any], result: pipeline.Result) -> pipeline.Result:
    """A pixel of the result is masked if its centre lies in a hole of `pixels`."""
    if not np.ma.isMaskedArray(pixels):
        return result
    geometry = Geometry.resizing(_size(pixels), _size(result.pixels))
    enlarged = _masked(result.pixels, pixels, geometry)
    if result.uncertainty is not None:
        holes = np.atleast_3d(np.ma.getmaskarray(enlarged)).any(axis=2)
        result = replace(result, uncertainty=np.ma.MaskedArray(result.uncertainty, holes))
    return replace(result, pixels=enlarged)


def rotate(
    pixels: NDArray[Any],
    degrees: float,
    config: Config,
    *,
    canvas: Canvas,
    shift: Point,
    **options: Any,
) -> NDArray[Any]:
    """As `pipeline.rotate`. For a masked image, the empty corners are masked too."""
    turned = pipeline.rotate(
        continued(pixels), degrees, config, canvas=canvas, shift=shift, **options
    )
    if not np.ma.isMaskedArray(pixels):
        return turned
    return _masked(turned, pixels, Geometry.rotation(_size(pixels), degrees, canvas, shift))


def continued(pixels: NDArray[Any]) -> NDArray[Any]:
    """An HxW or HxWxC image as a plain array, with each channel continued into its holes."""
    if not np.ma.is_masked(pixels):
        return np.ma.getdata(pixels)
    image = checked(np.ma.filled(pixels, 0))
    valid = ~np.atleast_3d(np.ma.getmaskarray(pixels))
    for channel in range(image.shape[2]):
        plane = image[..., channel].astype(np.result_type(image.dtype, np.float32))
        plane = _inpainted(plane, valid[..., channel])
        image[..., channel] = plane if image.dtype.kind == "f" else np.rint(plane)
    return image.reshape(pixels.shape)


def _inpainted(plane: NDArray[np.floating], valid: Mask) -> NDArray[np.floating]:
    """A membrane over the holes of an HxW plane, which hold 0, solved from coarse to fine.

    Each new value is a mean of valid ones, so none leaves their range.
    """
    if valid.all() or not valid.any():
        return plane
    height, width = plane.shape
    total, weight = _halved(plane), _halved(valid.astype(plane.dtype))
    coarse = _inpainted(np.divide(total, weight, out=total, where=weight > 0), weight > 0)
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


def _masked(result: NDArray[Any], source: Any, geometry: Geometry) -> NDArray[Any]:
    holes = geometry.mask(np.ma.getmaskarray(source))
    return np.ma.MaskedArray(result, holes, fill_value=source.fill_value)


def _size(pixels: NDArray[Any]) -> Size:
    return pixels.shape[1], pixels.shape[0]
