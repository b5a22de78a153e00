"""What a cascade is fitted on: true scenes, what was recorded of them, and the estimates so far."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from upscale.aqua import learned, lookup
from upscale.aqua.bank import SENSOR, Cascade, Pass
from upscale.grid import Axis
from upscale.linear.banded import Plane
from upscale.linear.resample import measurement, project
from upscale.sensor import Sensor, quantisation_noise

BOUNDS = (0.0, 255.0)

_CAMERAS = [
    *(Sensor(shape=shape) for shape in ("point", "box", "bicubic", "lanczos")),
    Sensor(shape="gaussian", fill=(0.8, 0.8)),
]
_ZIGZAG = sorted(range(64), key=lambda k: (d := k // 8 + k % 8, k // 8 if d % 2 else k % 8))

Packed = NDArray[np.uint16]
"""A plane in 256ths of a level, which halves the memory that a fit needs."""


def pack(plane: Plane) -> Packed:
    return (np.clip(plane, *BOUNDS) * 256 + 0.5).astype(np.uint16)


def unpack(plane: Packed) -> Plane:
    return plane * np.float32(1 / 256)


@dataclass
class Lesson:
    """One scene."""

    truth: Packed
    known: Packed
    estimate: Packed
    unit: float = 1
    """The noise in `known`, by which contrast is graded; 1 for a clean one."""

    def sheet(self) -> lookup.Sheet:
        canvas = lookup.new_canvas(unpack(self.estimate))
        sheet = lookup.new_sheet(unpack(self.known), canvas)
        lookup.set_estimate(sheet, canvas)
        return sheet

    def error(self) -> Plane:
        return unpack(self.truth) - unpack(self.estimate)

    def apply(self, step: Pass) -> None:
        estimate, known = unpack(self.estimate), unpack(self.known)
        self.estimate = pack(learned.correct((step,), estimate, known, BOUNDS, self.unit))


Teacher = Callable[[Packed, np.random.Generator], Lesson]
"""Makes a lesson of a scene."""


def _recorded(truth: Packed, factor: int, sensor: Sensor = SENSOR) -> Plane:
    axis = Axis(len(truth) // factor, len(truth), factor)
    return np.clip(np.rint(measurement(sensor, (axis, axis))(unpack(truth))), *BOUNDS)


def halved(truth: Packed, random: np.random.Generator) -> Lesson:
    """The scene, recorded at half its size."""
    known = _recorded(truth, 2)
    return Lesson(truth, pack(known), pack(learned.first_guess(known)))


def quartered(doubler: Cascade, truth: Packed, random: np.random.Generator) -> Lesson:
    """The scene, recorded at a quarter of its size and doubled once."""
    small = _recorded(truth, 4)
    known = learned.double(doubler, small, BOUNDS)
    known = project(known, small, SENSOR, learned.doubling(small.shape))
    return Lesson(truth, pack(known), pack(learned.first_guess(known)))


def noisy(truth: Packed, random: np.random.Generator) -> Lesson:
    """The scene with white noise."""
    noise = float(np.exp(random.uniform(np.log(1.5), np.log(16))))
    known = pack(unpack(truth) + noise * random.standard_normal(truth.shape, np.float32))
    return Lesson(truth, known, known, noise)


def compressed(truth: Packed, random: np.random.Generator) -> Lesson:
    """The scene after JPEG. Many JPEGs came from a camera without saying so."""
    if random.random() < 0.25:
        return photographed(truth, random)
    known, noise = _through_jpeg(unpack(truth), int(random.integers(25, 96)), random)
    return Lesson(truth, known, known, noise)


def photographed(truth: Packed, random: np.random.Generator) -> Lesson:
    """The scene as a small camera gives it: aliased, grainy, sharpened and compressed.

    The truth is what the bank's sensor would have recorded in its place.
    """
    pixels = _recorded(truth, 2, _CAMERAS[random.integers(len(_CAMERAS))])
    grain: NDArray[Any] = random.standard_normal(pixels.shape, np.float32)
    if random.random() < 0.5:  # Demosaicking spreads it.
        grain = 2 * cv2.GaussianBlur(grain, (0, 0), 0.6)
    level = float(random.uniform(0.5, 3))
    pixels = pixels + level * grain
    blurred = cv2.GaussianBlur(pixels, (0, 0), random.uniform(0.6, 1.2))
    pixels += random.uniform(0, 1) * (pixels - blurred)
    known, noise = _through_jpeg(pixels, int(random.integers(70, 99)), random)
    return Lesson(pack(_recorded(truth, 2)), known, known, max(noise, level, 1.5))


def _through_jpeg(plane: Plane, quality: int, random: np.random.Generator) -> tuple[Packed, float]:
    """The decoded plane, and its table's noise. Blocks may begin at odd pixels, as after a turn."""
    top, left = random.integers(2, size=2) * (random.random() < 0.2)
    pixels = np.pad(np.rint(plane.clip(*BOUNDS)).astype(np.uint8), ((top, 0), (left, 0)), "edge")
    data = cv2.imencode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, quality])[1]
    decoded = np.asarray(cv2.imdecode(data, cv2.IMREAD_GRAYSCALE), np.float32)[top:, left:]
    start = data.tobytes().index(b"\xff\xdb") + 5
    table = np.empty(64, int)
    table[_ZIGZAG] = data[start : start + 64]
    return pack(decoded), quantisation_noise(tuple(table.tolist()))
