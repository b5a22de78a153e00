"""Local motion, by dense inverse search (Kroeger and others), on top of a frame's homography."""

import math

import cv2
import numpy as np
from numpy.typing import NDArray

from upscale.arrays import Floats, Plane
from upscale.stacking.pictures import Bytes, exposed_like, scaling, seen_through, shrunk

_SEARCHED, _KEPT = 1_000_000, 250_000
"""The most pixels on which flow is sought, and kept. Tiles refine it at the full size."""
_LEAST_SIDE = 16

# Chosen on video clips, and on simulated bursts, which have no local motion to find.
_LEAST_SHARE = 0.005
"""Flow is kept if it halves the misfit in so much of the frame."""
_SUSPECT = 0.15
"""Flow is sought only if the misfit there is what a shift by so many pixels would leave."""


def local_motion(reference: Bytes, frame: Bytes, homography: Floats) -> NDArray[np.float16] | None:
    """`Motion.flow` for two planes of luma, or None where the homography explains the frame."""
    shape = _shape_within(frame.shape, _SEARCHED)
    if min(shape) < _LEAST_SIDE:
        return None
    outward = scaling(shape, frame.shape)
    small = np.linalg.inv(outward) @ homography @ outward
    seen, inside = seen_through(shrunk(reference, shape, 0.6), small)
    own = exposed_like(seen, shrunk(frame, shape, 0.6), inside)
    np.copyto(seen, own, where=~inside)

    before = _misfit(own, seen)
    down, across = (cv2.Sobel(own, cv2.CV_32F, *order, scale=1 / 8) for order in ((0, 1), (1, 0)))
    steepness = cv2.blur(np.square(down) + np.square(across), (9, 9))
    floor = np.float32(1 + 2 * np.quantile(before[::4, ::4], 0.1))
    if np.mean(before > floor + np.float32(_SUSPECT**2) * steepness) < _LEAST_SHARE:
        return None

    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    search.setFinestScale(0)
    search.setVariationalRefinementIterations(2)
    flow = search.calc(own, seen, None)  # type: ignore[call-overload]
    places = flow.copy()
    places[..., 0] += np.arange(shape[1], dtype=np.float32)
    places[..., 1] += np.arange(shape[0], dtype=np.float32)[:, None]
    flowed = cv2.remap(seen, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    if np.mean(2 * _misfit(own, np.asarray(flowed)) + floor < before) < _LEAST_SHARE:
        return None
    kept = cv2.resize(flow, _shape_within(shape, _KEPT)[::-1], interpolation=cv2.INTER_AREA)
    return (np.moveaxis(kept, 2, 0) * np.diag(outward)[:2, None, None]).astype(np.float16, "C")


def _shape_within(shape: tuple[int, ...], area: int) -> tuple[int, ...]:
    step = max(math.sqrt(math.prod(shape) / area), 1)
    return tuple(round(side / step) for side in shape)


def _misfit(first: Bytes, second: Bytes) -> Plane:
    """The mean square of their difference around each pixel, without what aliasing leaves."""
    difference = cv2.GaussianBlur(cv2.subtract(first, second, dtype=cv2.CV_32F), (5, 5), 0.8)
    return np.asarray(cv2.blur(np.square(difference), (9, 9)))
