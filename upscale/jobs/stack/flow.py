"""Local motion, as optical flow on top of a frame's homography.

Dense inverse search (Kroeger and others, 2016) follows what moves a little. It loses a small object
that moves far, such as a passing car. Phase correlation of what is still unexplained finds one.
"""

import cv2
import numpy as np
from numpy import fft
from numpy.typing import NDArray

from upscale.core.arrays import Bytes, Floats, Plane, Singles
from upscale.jobs.stack.thumbnails import (
    high_pass,
    match_exposure,
    scaling,
    shape_within,
    shrink,
    warp_masked,
)

_SEARCH_AREA, _FLOW_AREA = 1_000_000, 250_000
"""The most pixels on which flow is sought, and stored. Tiles refine it at the full size."""
_FINE_SEARCH_AREA = 100_000
"""Above so many pixels the search stops at half the size, which takes a quarter of the time."""
_LEAST_SIDE = 16

# Chosen on video clips, and on simulated bursts with and without a patch that crosses the scene.
_LEAST_SHARE = 0.005
"""The least share of the frame that is worth following."""
_LEAST_GAIN = 1.5
"""Flow is kept around the places where it divides the misfit by this."""
_TOLERANCE = 0.15
"""A misfit is unexplained if it is more than a shift by so many pixels would leave."""


def local_motion(reference: Bytes, frame: Bytes, homography: Floats) -> NDArray[np.float16] | None:
    """`FrameMotion.flow` for two planes of luma, or None if the homography explains the frame."""
    shape = shape_within(frame.shape, _SEARCH_AREA)
    if min(shape) < _LEAST_SIDE:
        return None
    outward = scaling(shape, frame.shape)
    small = np.linalg.inv(outward) @ homography @ outward
    warped, inside = warp_masked(shrink(reference, shape, 0.6), small)
    image = match_exposure(warped, shrink(frame, shape, 0.6), inside)
    np.copyto(warped, image, where=~inside)

    before = _misfit(image, warped)
    down, across = (cv2.Sobel(image, cv2.CV_32F, *order, scale=1 / 8) for order in ((0, 1), (1, 0)))
    noise = np.float32(1 + 2 * np.quantile(before[::4, ::4], 0.1))
    allowed = noise + np.float32(_TOLERANCE**2) * cv2.blur(down * down + across * across, (9, 9))
    if np.mean(before > allowed) < _LEAST_SHARE:
        return None

    flow, after = _dense_flow(image, warped)
    is_left = (before > 2 * allowed) & (after > allowed / 2)
    if is_left.mean() >= _LEAST_SHARE:
        shift = _shift_of(image, warped, is_left.view(np.uint8))
        back = np.column_stack([np.eye(2), -shift])
        moved = cv2.warpAffine(warped, back, shape[::-1], borderMode=cv2.BORDER_REPLICATE)
        misfit = _misfit(image, np.asarray(moved))
        explains = (misfit < 2 * allowed) & (4 * misfit < before) & (2 * misfit < after)
        if explains.mean() >= _LEAST_SHARE / 4:
            # A misfit's window reaches past an object's outline, so the object is larger.
            is_object = cv2.dilate(explains.view(np.uint8), np.ones((11, 11))).view(np.bool_)
            flow[is_object], after[explains] = shift, misfit[explains]
    is_better = np.float32(_LEAST_GAIN) * after + noise < before
    if is_better.mean() < _LEAST_SHARE:
        return None
    # Tiles that have no flow skip the work of following it.
    is_near = cv2.dilate(cv2.erode(is_better.view(np.uint8), np.ones((3, 3))), np.ones((25, 25)))
    flow *= is_near[..., None]
    field = cv2.resize(flow, shape_within(shape, _FLOW_AREA)[::-1], interpolation=cv2.INTER_LINEAR)
    return (np.moveaxis(field, 2, 0) * np.diag(outward)[:2, None, None]).astype(np.float16, "C")


def _dense_flow(image: Bytes, warped: Bytes) -> tuple[Singles, Plane]:
    """The HxWx2 flow across and down from `image` to `warped`, and the misfit that it leaves."""
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    search.setFinestScale(int(image.size > _FINE_SEARCH_AREA))
    search.setVariationalRefinementIterations(2)
    flow = search.calc(image, warped, None)  # type: ignore[call-overload]
    places = flow.copy()
    places[..., 0] += np.arange(image.shape[1], dtype=np.float32)
    places[..., 1] += np.arange(image.shape[0], dtype=np.float32)[:, None]
    flowed = cv2.remap(warped, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return flow, _misfit(image, np.asarray(flowed))


def _shift_of(image: Bytes, warped: Bytes, where: Bytes) -> Floats:
    """The main shift across and down from `image` to `warped`, within the mask `where`.

    This is phase correlation, with the spectrum only partly whitened.
    """
    left, top, width, height = cv2.boundingRect(where)
    part = np.s_[top : top + height, left : left + width]
    # Zero padding keeps a long shift from wrapping round.
    shape = [cv2.getOptimalDFTSize(3 * side // 2 + 8) for side in (height, width)]
    first, second = (
        fft.rfft2((high_pass(each[part]) - np.float32(128)) * where[part], shape)
        for each in (image, warped)
    )
    product = second * first.conj()
    surface = fft.fftshift(fft.irfft2(product / (np.abs(product) ** 0.7 + 1e-6), shape))
    middle = np.array(shape) // 2
    surface[middle[0] - 2 : middle[0] + 3, middle[1] - 2 : middle[1] + 3] = 0  # What stands still.
    peak = np.array(np.unravel_index(surface[1:-1, 1:-1].argmax(), np.subtract(shape, 2))) + 1
    around = surface[peak[0] - 1 : peak[0] + 2, peak[1] - 1 : peak[1] + 2].clip(1e-9)
    centroid = [around.sum(axis=axis) @ (-1, 0, 1) / around.sum() for axis in (1, 0)]
    return np.asarray((peak + centroid - middle)[::-1])


def _misfit(first: Bytes, second: Bytes) -> Plane:
    """The local mean square of the difference of two planes, blurred to leave aliasing out."""
    difference = cv2.GaussianBlur(cv2.subtract(first, second, dtype=cv2.CV_32F), (5, 5), 0.8)
    return np.asarray(cv2.blur(np.square(difference), (9, 9)))
