"""Keeping an animation from flickering: one estimate for all its frames, and still areas held."""

import math

import numpy as np

from upscale.acquisition import Acquisition
from upscale.config import Config
from upscale.core.grid import Size
from upscale.core.levels import checked
from upscale.core.levels.holes import inpainted
from upscale.files.picture import Picture, changed_pixels
from upscale.jobs.driver import Result
from upscale.jobs.resize import acquisition_for

_SAMPLED_FRAMES = 8

_REACH = 3
"""How far a change spreads in an animation, in pixels of the smaller of input and result.

That is as far as it does under Lanczos. What our filters would add beyond is faint.
"""


def shared_acquisition(picture: Picture, size: Size, config: Config) -> Acquisition | None:
    """Estimate an animation from a few of its frames. None for a still picture, or for CMYK."""
    if not picture.durations or picture.cmyk:
        return None
    some = picture.frames[:: math.ceil(len(picture.frames) / _SAMPLED_FRAMES)]
    scale = size[1] / picture.size[1], size[0] / picture.size[0]
    return acquisition_for([checked(inpainted(x)) for x in some], config, scale, picture.provenance)


def hold_still_areas(result: Result, previous: Result) -> None:
    """Give `result` the previous frame's pixels wherever the input has not changed nearby."""
    near, geometry = changed_pixels(previous.job.source, result.job.source), result.job.geometry
    reach = math.ceil(_REACH * max(geometry.inverse.length(1) - 1e-9, 1))
    for _ in range(2):  # Down the columns, and then along the rows.
        counts = np.pad(near, ((reach + 1, reach), (0, 0))).cumsum(axis=0, dtype=np.int32)
        near = (counts[2 * reach + 1 :] > counts[: len(near)]).T
    still = ~geometry.mask(near)
    result.pixels[still] = previous.pixels[still]
