"""A picture's way through a resampling, frame by frame."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from upscale.core.arrays import Pixels
from upscale.core.geometry import Geometry, Mask
from upscale.files.conform import conform
from upscale.files.conversions import joined_inks, split_inks
from upscale.files.formats import Format
from upscale.files.picture import Picture, differing
from upscale.files.read import Header, decode

_REACH = 3
"""How far a change spreads in an animation, in pixels of the smaller of input and result.

That is as far as it does under Lanczos. What our filters would add beyond is faint.
"""


def prepared(header: Header, format: Format, strip: bool) -> Picture:
    """A file's picture, without the frames and channels on which work would be wasted."""
    picture = decode(header)
    return conform(picture.stripped() if strip else picture, format)


def resampled(
    picture: Picture,
    geometries: Sequence[Geometry],
    resample: Callable[[Pixels, Geometry], Pixels],
) -> Picture:
    """Each frame through `resample` with its geometry, and the metadata through the same."""
    results: list[Pixels] = []
    for number, (frame, geometry) in enumerate(zip(picture.frames, geometries, strict=False)):
        if picture.cmyk:
            result = joined_inks(*(resample(part, geometry) for part in split_inks(frame)))
        else:
            result = resample(frame, geometry)
        if picture.durations and number:
            # Filters reach far, so what stands still would flicker.
            still = ~geometry.mask(_near_change(picture.frames[number - 1], frame, geometry))
            result[still] = results[-1][still]
        results.append(result)
    return picture.transformed(results, geometries)


def _near_change(before: Pixels, after: Pixels, geometry: Geometry) -> Mask:
    near = differing(before, after)
    reach = math.ceil(_REACH * max(geometry.inverse.length(1) - 1e-9, 1))
    for _ in range(2):  # Down the columns, and then along the rows.
        counts = np.pad(near, ((reach + 1, reach), (0, 0))).cumsum(axis=0, dtype=np.int32)
        near = (counts[2 * reach + 1 :] > counts[: len(near)]).T
    return near
