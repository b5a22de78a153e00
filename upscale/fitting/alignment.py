"""Registering a large picture to a small one of the same scene, to serve as its ground truth.

A homography is refined by ECC (Evangelidis and Psarakis, 2008), if need be from SIFT matches.
"""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from upscale.core.arrays import Floats, Plane
from upscale.core.errors import UpscaleError
from upscale.core.grid import Axis, Window
from upscale.core.sensor import BICUBIC
from upscale.jobs.stack.thumbnails import scaling
from upscale.linear.resample import measurement

_LEAST_CORRELATION = 0.85
"""The least correlation of two aligned pictures. Real pairs have 0.9 and more, others far less."""
_LEAST_FACTOR = 1.8
_LEAST_MATCHES = 8
_SEARCHED_SIDE = 1500
_SHADING = 6
"""The sigma, in small pixels, beyond which differences are put down to exposure and vignetting."""


def align(small: Plane, large: Plane) -> tuple[Window, Plane]:
    """Register the luma of a `large` picture to that of a `small` one.

    Returns the window of the small picture that the large one shows too, and the large picture
    within it, at twice the small one's density and with its exposure.

    They may be rotated against each other, and the large may show less, as after zooming. Raises
    `UpscaleError` if they do not match.
    """
    same_area = scaling(small.shape, large.shape)
    view = _refined(small, large, same_area)
    if view is None and (guess := _by_keypoints(small, large)) is not None:
        view = _refined(small, large, guess)
    if view is None:
        raise UpscaleError("the pictures do not match; they must show the same scene")
    if _factor(view) < _LEAST_FACTOR:
        raise UpscaleError(
            f"the sharp picture has only {_factor(view):.1f} times the density, not 2"
        )

    rows, columns = window = _inner_window(small.shape, large.shape, view)
    observed = small[window]
    moved = view @ np.array([[1, 0, columns.start], [0, 1, rows.start], [0, 0, 1]])
    truth = _warp(
        large, moved @ scaling((2, 2), (1, 1)), (2 * len(observed), 2 * observed.shape[1])
    )
    gain = np.float32((observed.mean() + 1) / (truth.mean() + 1))
    reduced = cv2.resize(truth, observed.shape[::-1], interpolation=cv2.INTER_AREA)
    shading = cv2.GaussianBlur(observed - gain * reduced, (0, 0), _SHADING)
    return window, gain * truth + cv2.resize(shading, truth.shape[::-1])


def _factor(view: Floats) -> float:
    return float(np.sqrt(abs(np.linalg.det(view[:2, :2] / view[2, 2]))))


def _warp(large: Plane, view: Floats, shape: tuple[int, ...]) -> Plane:
    """Resample `large` onto a grid of `shape`, whose indices the homography `view` maps to it."""
    # It is warped at no less than its own density, and only then reduced.
    steps = int(np.ceil(_factor(view) - 0.05))
    flags = cv2.INTER_LANCZOS4 | cv2.WARP_INVERSE_MAP
    size = shape[1] * steps, shape[0] * steps
    dense = cv2.warpPerspective(
        large, view @ scaling((steps, steps), (1, 1)), size, None, flags, cv2.BORDER_REFLECT
    )
    down, across = (Axis(side, side * steps, steps) for side in shape)
    return measurement(BICUBIC, (down, across))(np.asarray(dense, np.float32))


def _refined(small: Plane, large: Plane, view: Floats) -> Floats | None:
    """The homography `view`, refined by maximising the correlation; None if that stays low."""
    if not 1 <= _factor(view) <= 16:
        return None
    reduced = cv2.resize(large, None, None, 1 / _factor(view), 1 / _factor(view), cv2.INTER_AREA)
    to_large = scaling((1, 1), (_factor(view),) * 2)
    warp: NDArray[Any] = (np.linalg.inv(to_large) @ view).astype(np.float32)
    everywhere = np.ones(reduced.shape, np.uint8)
    criteria = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 60, 1e-6
    try:
        for blur in 11, 5:
            correlation, warp = cv2.findTransformECC(
                small, reduced, warp / warp[2, 2], cv2.MOTION_HOMOGRAPHY, criteria, everywhere, blur
            )
    except cv2.error:
        return None
    return to_large @ warp if correlation >= _LEAST_CORRELATION else None


def _by_keypoints(small: Plane, large: Plane) -> Floats | None:
    found = []
    for plane in small, large:
        scale = min(_SEARCHED_SIDE / max(plane.shape), 1)
        shown = cv2.resize(plane.clip(0, 255), None, None, scale, scale, cv2.INTER_AREA)
        points, descriptors = cv2.SIFT.create().detectAndCompute(shown.astype(np.uint8), None)
        if len(points) < _LEAST_MATCHES:
            return None
        found.append(((np.array([point.pt for point in points]) + 0.5) / scale - 0.5, descriptors))
    (sources, first), (targets, second) = found
    pairs = cv2.BFMatcher().knnMatch(first, second, k=2)
    matches = [(a.queryIdx, a.trainIdx) for a, b in pairs if a.distance < 0.75 * b.distance]
    if len(matches) < _LEAST_MATCHES:
        return None
    here, there = np.transpose(matches)
    return cv2.findHomography(sources[here], targets[there], cv2.RANSAC, 6)[0]


def _inner_window(small: tuple[int, ...], large: tuple[int, ...], view: Floats) -> Window:
    """Rows and columns of the small picture that the large one covers, from even pixels on."""
    corners = np.array([[[0, 0], [1, 0], [1, 1], [0, 1]]]) * np.array(large[::-1], float) - 0.5
    places = np.sort(cv2.perspectiveTransform(corners, np.linalg.inv(view))[0], axis=0)
    columns, rows = (
        slice(2 * max(int(np.ceil(low / 2)), 0), max(min(int(high + 1), side), 0))
        for low, high, side in zip(places[1], places[2], small[::-1], strict=True)
    )
    if min(rows.stop - rows.start, columns.stop - columns.start) < 16:
        raise UpscaleError("the pictures hardly overlap")
    return rows, columns
