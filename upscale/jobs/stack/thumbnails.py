"""Shrinking, warping and exposing planes of 8-bit luma, as OpenCV's registration takes them."""

import math

import cv2
import numpy as np

from upscale.core.arrays import Bytes, Floats
from upscale.core.geometry import Mask


def shape_within(shape: tuple[int, ...], area: int) -> tuple[int, ...]:
    """`shape`, shrunk to about `area` pixels if it has more."""
    step = max(math.sqrt(math.prod(shape) / area), 1)
    return tuple(max(round(side / step), 1) for side in shape)


def shrink(picture: Bytes, shape: tuple[int, ...], blur: float = 0.9) -> Bytes:
    """Resize to `shape` and blur a little, since aliasing pulls a match towards whole pixels."""
    if picture.shape != shape:
        picture = np.asarray(cv2.resize(picture, shape[::-1], interpolation=cv2.INTER_AREA))
    return np.asarray(cv2.GaussianBlur(picture, (5, 5), blur))


def high_pass(picture: Bytes) -> Bytes:
    """Subtract the local mean and add 128, so that uneven light and flicker mislead no match."""
    return np.asarray(cv2.addWeighted(picture, 1, cv2.blur(picture, (15, 15)), -1, 128))


def scaling(shape: tuple[int, ...], full: tuple[float, ...]) -> Floats:
    """The homography from a shrunk picture's pixels to the full one's."""
    down, across = np.divide(full, shape)
    return np.array([[across, 0, (across - 1) / 2], [0, down, (down - 1) / 2], [0, 0, 1]])


def warp_masked(picture: Bytes, homography: Floats) -> tuple[Bytes, Mask]:
    """The picture's value at `homography @ p` for each pixel p, and where that is inside it."""
    size, flags = picture.shape[::-1], cv2.WARP_INVERSE_MAP
    warped = cv2.warpPerspective(
        picture, homography, size, flags=flags | cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
    )
    inside = cv2.warpPerspective(np.ones_like(picture), homography, size, flags=flags)
    return np.asarray(warped), inside.view(np.bool_)


def match_exposure(model: Bytes, picture: Bytes, inside: Mask) -> Bytes:
    """`picture` with the brightness and contrast of `model`, as judged by the pixels `inside`."""
    mask = inside.view(np.uint8)
    wanted, found = (
        cv2.calcHist([p], [0], mask, [256], [0, 256]).ravel() for p in (model, picture)
    )
    ranks = np.linspace(0.03, 0.97, 48) * found.sum()
    before, after = (np.searchsorted(counts.cumsum(), ranks) for counts in (found, wanted))
    gain = (after.std() + 1) / (before.std() + 1)
    table = (np.arange(256) - before.mean()) * gain + after.mean()
    return np.asarray(cv2.LUT(picture, np.rint(table).clip(0, 255).astype(np.uint8)))
