"""A frame's global motion: shake, rotation, zoom and perspective.

Phase correlation (Kuglin and Hines, 1975) finds the shift. The reference's corners (Shi and Tomasi,
1994) are then tracked into the frame (Lucas and Kanade, 1981), from a thumbnail up to the full
size. `consensus.py` fits the simplest motion to the tracks that agree.
"""

import math

import cv2
import numpy as np

from upscale.core.arrays import Bytes, Floats, Singles
from upscale.jobs.stack.consensus import LEAST_TRACKS, Consensus, consensus, project
from upscale.jobs.stack.thumbnails import high_pass, match_exposure, scaling, shrink, warp_masked

_THUMBNAIL = 160
"""The longest side at which the search begins. Tracks reach about 20 pixels there."""
_CORNERS = 300
_FAINTEST = 0.005
"""The weakest corner that is tracked, as a share of the strongest."""
_WINDOW = 13
_CRITERIA = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 15, 0.005


class Tracker:
    """Finds the homography from other frames to one reference. All are planes of 8-bit luma."""

    def __init__(self, reference: Bytes) -> None:
        side, steps = max(reference.shape), [1.0]
        while side / steps[-1] > 1.5 * _THUMBNAIL:
            steps.append(min(4 * steps[-1], side / _THUMBNAIL))
        self._levels = [_Level(reference, step) for step in reversed(steps)]

    def __call__(self, frame: Bytes) -> Floats:
        """The homography from the frame's pixels to the reference's."""
        coarse = self._levels[0]
        thumbnail = shrink(frame, coarse.picture.shape)
        fits = [coarse.track(thumbnail, guess, 2) for guess in coarse.guesses(thumbnail)]
        to_frame = max(fits, key=lambda fit: fit.tracks).homography
        for level in self._levels:
            to_frame = level.track(shrink(frame, level.picture.shape), to_frame, 0).homography
        return np.asarray(np.linalg.inv(to_frame), float)


class _Level:
    """One level of the reference's pyramid. Homographies go in and out at the full size."""

    def __init__(self, reference: Bytes, step: float) -> None:
        shape = tuple(max(round(side / step), 1) for side in reference.shape)
        self.picture = shrink(reference, shape)
        self._detail = high_pass(self.picture)
        self._outward = scaling(shape, reference.shape)
        self._inward = np.linalg.inv(self._outward)
        self._corners, self._strengths = _corners(self.picture)

    def guesses(self, frame: Bytes) -> list[Floats]:
        """Starts for tracking: no motion, and phase correlation's, which patterns can mislead."""
        if min(frame.shape) < _WINDOW:
            return [np.eye(3)]
        window = np.sqrt(cv2.createHanningWindow(frame.shape[::-1], cv2.CV_32F))
        first, second = (np.float32(each - each.mean()) for each in (self.picture, frame))
        (right, down), _ = cv2.phaseCorrelate(np.asarray(first), np.asarray(second), window)
        shift = self._outward @ [[1, 0, right], [0, 1, down], [0, 0, 1]] @ self._inward
        return [np.eye(3), shift] if math.hypot(right, down) > 2 else [shift]

    def track(self, frame: Bytes, guess: Floats, pyramid: int) -> Consensus:
        """Improve on a guess, looking about 5 pixels far, and twice that for each `pyramid`."""
        to_frame = self._inward @ guess @ self._outward
        warped, inside = warp_masked(frame, to_frame)
        is_visible = np.ones(len(self._corners), bool)
        for offset in (-4, -4), (-4, 4), (4, -4), (4, 4):
            x, y = (self._corners + offset).astype(np.intp).T
            is_visible &= (x >= 0) & (x < frame.shape[1]) & (y >= 0) & (y < frame.shape[0])
            is_visible[is_visible] = inside[y[is_visible], x[is_visible]]
        corners = self._corners[is_visible]
        if len(corners) < LEAST_TRACKS:
            return Consensus(guess)
        moved, status, _ = cv2.calcOpticalFlowPyrLK(
            self._detail,
            high_pass(match_exposure(self.picture, warped, inside)),
            corners,
            corners.copy(),
            winSize=(_WINDOW, _WINDOW),
            maxLevel=pyramid,
            criteria=_CRITERIA,
        )
        found = status.ravel() > 0
        points = corners[found].astype(float)
        targets = project(to_frame, moved[found].astype(float))
        fit = consensus(points, targets, self._strengths[is_visible][found])
        if fit is None:
            return Consensus(guess)
        return Consensus(self._outward @ fit.homography @ self._inward, fit.tracks)


def _corners(picture: Bytes) -> tuple[Singles, Floats]:
    """Corners to track, as Nx2 of (x, y), and their strengths, from a megapixel at most."""
    stride = 1 + max(picture.shape) // 1000
    sample = np.ascontiguousarray(picture[::stride, ::stride])
    gap = max(math.sqrt(sample.size / _CORNERS) / 2, 2)
    found, strengths = cv2.goodFeaturesToTrackWithQuality(
        sample, _CORNERS, _FAINTEST, gap, np.ones_like(sample), blockSize=5
    )
    if found is None:
        return np.empty((0, 2), np.float32), np.empty(0)
    return np.asarray(found * stride, np.float32).reshape(-1, 2), strengths.ravel().astype(float)
