"""Sharp training scenes for the classes: turned and reduced crops of photos, and drawn shapes.

A few dozen photos hold too few distinct edges for a million weights. Turning and reducing them by
arbitrary amounts gives new pixels each time, and drawings supply what buildings and print would.
"""

from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from upscale.grid import Axis
from upscale.linear.banded import Plane
from upscale.linear.resample import measurement
from upscale.sensor import Sensor

SIDE = 128
"""The side of a scene, in pixels."""

_DRAWN_SHARE, _WAVES_SHARE = 0.22, 0.01
_CROPS_PER_VIEW = 8
_OVERSAMPLING = 4
_REDUCERS = (Sensor(shape="lanczos"), Sensor(shape="bicubic"))

Random = np.random.Generator


def scenes(photos: Sequence[NDArray[Any]], count: int, random: Random) -> list[Plane]:
    """`count` grey scenes from 0 to 255. The photos are HxWxC, in the same range."""
    waves, drawn = int(count * _WAVES_SHARE), int(count * _DRAWN_SHARE)
    made: list[Plane] = []
    while len(made) < count - waves - drawn:
        made += _crops(photos[int(random.integers(len(photos)))], random)
    del made[count - waves - drawn :]
    textures = made.copy()
    made += [_drawing(textures, random) for _ in range(drawn)]
    made += [_waves(random) for _ in range(waves)]
    return [np.clip(made[k], 0, 255) for k in random.permutation(count)]


def _crops(photo: NDArray[Any], random: Random) -> list[Plane]:
    """Pieces of one view of a photo. Busy ones are likelier to be kept: flat ones teach little."""
    reduction = 3 ** (random.integers(40) / 39)
    side = min(round(3 * SIDE * reduction), *photo.shape[:2])
    top, left = (random.integers(length - side + 1) for length in photo.shape[:2])
    piece = photo[top : top + side, left : left + side].astype(np.float32)
    grey: NDArray[Any] = piece[..., 0]
    if piece.shape[2] == 3:
        grey = cv2.transform(piece, random.dirichlet([1.5, 3, 0.8], 1))
    if random.random() < 0.65:
        angle = random.uniform(0, 360) if random.random() < 0.7 else random.normal(0, 6)
        turn = cv2.getRotationMatrix2D((side / 2, side / 2), angle, 1)
        grey = cv2.warpAffine(
            grey, turn, (side, side), flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT
        )
    view: NDArray[Any] = _reduced(grey, max(round(side / reduction), min(SIDE, side)), random)
    if random.random() < 0.2:  # Most photos are softer than a reduced one.
        view = cv2.GaussianBlur(view, (0, 0), random.uniform(0.3, 0.8))
    view = np.pad(view, [(0, max(SIDE - length, 0)) for length in view.shape], "symmetric")
    crops = []
    for _ in range(min(view.size // SIDE**2, _CROPS_PER_VIEW)):
        top, left = (random.integers(length - SIDE + 1) for length in view.shape)
        crop = view[top : top + SIDE, left : left + SIDE]
        busy = np.minimum(np.abs(crop[2:, 2:] - crop[:-2, :-2]), 40).mean()
        if random.random() < 0.02 + busy / 8:
            crops.append(np.rot90(crop[:: random.choice([-1, 1])], int(random.integers(4))).copy())
    return crops


def _reduced(square: NDArray[Any], side: int, random: Random) -> Plane:
    axis = Axis(side, len(square), len(square) / side)
    reducer = measurement(_REDUCERS[int(random.integers(len(_REDUCERS)))], (axis, axis))
    return reducer(np.ascontiguousarray(square, np.float32))


def _drawing(textures: Sequence[Plane], random: Random) -> Plane:
    """Discs, boxes, curves and rows of bars that hide one another, over a faint texture."""
    side = SIDE * _OVERSAMPLING
    canvas = np.full((side, side), random.uniform(0, 255), np.float32)
    upright = random.uniform(0, 180) if random.random() < 0.5 else random.normal(0, 8)
    contrast, middle = random.uniform(20, 110), random.uniform(70, 180)
    for _ in range(random.integers(20, 150)):
        shade = float(np.clip(random.normal(middle, contrast), 0, 255))
        centre = random.uniform(0, side, 2)
        size = side * np.exp(random.uniform(np.log(0.02), np.log(0.6), 2))
        kind = random.random()
        if kind < 0.5:
            axes, angle = (size / 2).astype(int).tolist(), random.uniform(0, 180)
            thickness = -1 if kind < 0.3 else int(random.integers(2, 14))
            arc = 360 if kind < 0.3 else random.uniform(60, 360)
            cv2.ellipse(canvas, centre.astype(int).tolist(), axes, angle, 0, arc, shade, thickness)
            continue
        angle, bars = upright + 90 * random.integers(2) + random.normal(0, 3), 1
        if kind > 0.85:
            size, bars = np.array([size.max(), random.uniform(2, 14)]), int(random.integers(1, 14))
        pitch = max(size[1] + random.uniform(4, 30), 3.5 * _OVERSAMPLING)
        step = pitch * np.array([-np.sin(np.radians(angle)), np.cos(np.radians(angle))])
        for bar in range(bars):
            corners = cv2.boxPoints(((centre + bar * step).tolist(), size.tolist(), angle))
            cv2.fillConvexPoly(canvas, (corners * 16).astype(np.int32), shade, shift=4)
    # A lens blurs light, which is about the square of the encoded value. Software blurs values.
    sigma = random.uniform(0.1, 0.8) * _OVERSAMPLING
    power = 2 if random.random() < 0.5 else 1
    blurred = cv2.GaussianBlur(canvas**power, (2 * round(2.5 * sigma) + 1,) * 2, sigma)
    texture = textures[int(random.integers(len(textures)))]
    drawing = _reduced(blurred ** (1 / power), SIDE, random)
    return drawing + (texture - texture.mean()) * np.float32(random.uniform(0, 0.4))


def _waves(random: Random) -> Plane:
    """Curved gratings whose frequency drifts, as on cloth and in test charts."""
    y, x = np.mgrid[:SIDE, :SIDE] - random.uniform(-SIDE / 2, 1.5 * SIDE, (2, 1, 1))
    phase = random.uniform(0.3, 1) * x**2 + random.uniform(-1, 1) * y**2 + random.normal() * x * y
    phase *= random.uniform(0.8, 2) / np.hypot(*np.gradient(phase)).max()
    grain = random.normal(0, random.uniform(0, 2), phase.shape)
    return (128 + random.uniform(10, 120) * np.cos(phase) + grain).astype(np.float32)
