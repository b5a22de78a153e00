"""Registering frames to the reference: their motion, their exposure, and whether they belong."""

import math
from dataclasses import replace

import cv2
import numpy as np

from upscale.config.schema import Stack
from upscale.core.arrays import Bytes, Floats, Plane, Singles
from upscale.core.geometry import Mask
from upscale.jobs.stack.consensus import project
from upscale.jobs.stack.flow import local_motion
from upscale.jobs.stack.frames import StackFrame
from upscale.jobs.stack.motion import FrameMotion
from upscale.jobs.stack.thumbnails import match_exposure, scaling, shape_within, shrink, warp_masked
from upscale.jobs.stack.tracking import Tracker

ANOTHER_SCENE = "shows another scene"

_THUMBNAIL_AREA = 128**2
_LEAST_OVERLAP = 0.2
_MOST_ZOOM = 1.5

_LEAST_SHARPNESS = 0.72
"""The least share of the reference's sharpness that a frame must have. Aliasing alone can lower it
to about 0.85, and a blur of 3 pixels to 0.6."""

_MOST_MISMATCH = 0.6
"""The most `_mismatch` of one scene. That stays below about 0.4, and other scenes are near 1."""


class Unusable(Exception):
    """A frame cannot be registered. The message completes "it ..."."""


def sharpness(luma: Bytes) -> float:
    """The contrast of detail a few pixels wide, over that of coarser detail.

    Neither noise nor exposure changes it much.
    """
    stride = 1 + luma.size // 2**21  # Of a large frame, every so many bands of rows.
    bands = luma[np.arange(len(luma)) // 64 % stride == 0].astype(np.float32)
    fine, middle, coarse = (cv2.GaussianBlur(bands, (0, 0), blur) for blur in (0.7, 1.2, 3))
    return cv2.norm(fine, middle) / (cv2.norm(middle, coarse) + 1e-6)


class Registrar:
    """Registers frames to one reference."""

    def __init__(self, reference: StackFrame, options: Stack) -> None:
        self._options, self._luma = options, reference.luma_in_bytes()
        self._tracker, self._sharpness = Tracker(self._luma), sharpness(self._luma)
        self._shape = shape_within(self._luma.shape, _THUMBNAIL_AREA)
        self._thumbnail = shrink(self._luma, self._shape)
        self._colours = self._colour_thumbnail(reference)

    def __call__(self, frame: StackFrame) -> StackFrame:
        """The frame with its motion and exposure. Raises `Unusable`."""
        luma = frame.luma_in_bytes()
        homography = self._tracker(luma)
        if not _is_plausible(homography, luma.shape):
            raise Unusable(ANOTHER_SCENE)
        outward = scaling(self._shape, luma.shape)
        small = np.linalg.inv(outward) @ homography @ outward
        warped, inside = warp_masked(self._thumbnail, small)
        image = shrink(luma, self._shape)
        if inside.mean() < _LEAST_OVERLAP or _mismatch(warped, image, inside) > _MOST_MISMATCH:
            raise Unusable(ANOTHER_SCENE)
        if sharpness(luma) < _LEAST_SHARPNESS * self._sharpness:
            raise Unusable("is much blurrier than the reference")
        is_local = self._options.motion == "local"
        flow = local_motion(self._luma, luma, homography) if is_local else None
        exposure = self._exposure(frame, small, inside) if self._options.exposure else None
        return replace(frame, motion=FrameMotion(homography, flow), exposure=exposure)

    def _colour_thumbnail(self, frame: StackFrame) -> list[Plane]:
        """Each colour plane, with NaN wherever it is much affected by clipping at white."""

        def small(plane: Plane) -> Plane:
            reduced = cv2.resize(plane, self._shape[::-1], interpolation=cv2.INTER_AREA)
            return np.asarray(cv2.GaussianBlur(reduced, (0, 0), 1.2))

        stride = max(len(frame.pixels) // self._shape[0] // 3, 1)
        planes = frame.levels.planes(frame.pixels[::stride, ::stride])[: frame.levels.colours]
        clipped = (planes > frame.levels.bounds[1] - 1).astype(np.float32)
        return [
            np.where(small(share) < 0.02, small(plane), np.float32(np.nan))
            for plane, share in zip(planes, clipped, strict=True)
        ]

    def _exposure(self, frame: StackFrame, homography: Floats, inside: Mask) -> Singles:
        size, flags = self._shape[::-1], cv2.WARP_INVERSE_MAP | cv2.INTER_LINEAR
        clear = cv2.erode(inside.view(np.uint8), np.ones((5, 5)), borderValue=0)[::2, ::2] > 0
        lines = []
        for image, model in zip(self._colour_thumbnail(frame), self._colours, strict=True):
            warped = np.asarray(
                cv2.warpPerspective(model, homography, size, flags=flags), np.float32
            )
            lines.append(_robust_line(image[::2, ::2][clear], warped[::2, ::2][clear]))
        return np.array(lines, np.float32).T[..., None, None]


def _is_plausible(homography: Floats, shape: tuple[int, ...]) -> bool:
    """Whether no side of the frame is folded over, or much longer or shorter."""
    corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * np.array(shape[::-1], float)
    if not (corners @ homography[2, :2] + homography[2, 2] > 0).all():
        return False
    before, after = (
        np.linalg.norm(each - np.roll(each, 1, axis=0), axis=1)
        for each in (corners, project(homography, corners))
    )
    return bool((np.abs(np.log(after / before)) < math.log(_MOST_ZOOM)).all())


def _mismatch(reference: Bytes, frame: Bytes, inside: Mask) -> float:
    """How far two registered thumbnails differ in shape, from 0 to about 1, beyond their noise."""
    levels = reference.astype(np.float32)
    noise = 1 + np.median(np.abs(levels - cv2.blur(levels, (3, 3))))
    first, second = (
        (cv2.GaussianBlur(each, (0, 0), 1.5) - cv2.GaussianBlur(each, (0, 0), 5))
        for each in (levels, match_exposure(reference, frame, inside).astype(np.float32))
    )
    changed_pixels, present = (
        cv2.blur(each, (15, 15))[inside] for each in ((first - second) ** 2, first**2 + second**2)
    )
    # Each place has one vote, so that a bright thing that moves does not outweigh the scene.
    votes = present / (present + 4 * noise**2)
    return float(np.average(changed_pixels / (present + noise**2), weights=votes + 1e-9))


def _robust_line(image: Singles, wanted: Singles) -> tuple[float, float]:
    """Fit the gain and the offset from `image` to `wanted`, ignoring what moved or was clipped."""
    unclipped = np.minimum(image, wanted) > 4  # Nor is it NaN.
    image, wanted = image[unclipped].astype(float), wanted[unclipped].astype(float)
    if len(image) < 8:
        return 1, 0
    ratio = float(np.median(wanted / image))
    gain, offset = ratio, 0.0
    for _ in range(5):
        errors = np.abs(wanted - gain * image - offset)
        weights = 1 / (1 + (errors / (3 * np.median(errors) + 0.1)) ** 2) ** 2
        weights /= weights.sum()
        middle, target = weights @ image, weights @ wanted
        deviations = weights * (image - middle)
        # In a flat picture the slope is mostly noise, and the ratio of the levels decides.
        gain = float((deviations @ wanted + 50 * ratio) / (deviations @ image + 50))
        offset = float(target - gain * middle)
    return gain, offset
