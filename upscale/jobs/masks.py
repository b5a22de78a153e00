"""The pipeline's `enlarge` and `rotate`, for masked arrays as well as plain ones.

A missing sample measures nothing. The valid ones are continued smoothly into the holes, the whole
image is resampled, and the holes are masked again. So what lay under the mask has no say.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from upscale import jobs as pipeline
from upscale.config import Config
from upscale.core.geometry import Canvas, Geometry, Point
from upscale.core.grid import Size
from upscale.core.levels.holes import continued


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


def _masked(result: NDArray[Any], source: Any, geometry: Geometry) -> NDArray[Any]:
    holes = geometry.mask(np.ma.getmaskarray(source))
    return np.ma.MaskedArray(result, holes, fill_value=source.fill_value)


def _size(pixels: NDArray[Any]) -> Size:
    return pixels.shape[1], pixels.shape[0]
