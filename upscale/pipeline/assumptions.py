"""What is taken for true of an image's sensor and noise, where the config leaves it open."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from upscale.aqua.colour import luma_of
from upscale.aqua.noise import estimate_noise, sample_blocks
from upscale.footprint import weakest_response
from upscale.pipeline.levels import Levels, Pixels
from upscale.sensor import Compression, Sensor, quantisation_noise

Damage = Literal["noise", "jpeg", "camera"]

_BLOCKS = 400

_LEAST_JPEG_NOISE = 1
"""Even a finely quantised JPEG has usually been sharpened, or compressed before."""

_NEARLY_BLIND = 0.04
"""A sensor that passes less than this of some wave cannot be undone as if its pixels were exact."""

_CAMERA_NOISE = (1.5, 7)
"""The least noise that a camera's JPEG has, and how much outweighs its sharpening."""

_TEXTURE = 1.3
"""This much of a measured noise, in levels, is put down to rounding and fine texture."""

_MOST_NOISE = 20
"""Above this the calmest blocks are more likely a pattern than noise."""


@dataclass(frozen=True)
class Assumptions:
    """The sensor, with its noise known, and what kind of damage that noise is."""

    sensor: Sensor
    reason: str = "declared"
    damage: Damage = "noise"
    """The cascade of a bank that undoes it."""
    chroma_noise: float = 0
    subsampling: tuple[int, int] = (1, 1)
    clipping_rounds: int = 0
    """For a known sensor without noise, measuring the result must give the input back. This many
    rounds make up for clipping."""

    @property
    def noise(self) -> float:
        return self.sensor.noise or 0

    def __str__(self) -> str:
        footprint = "a table of weights" if self.sensor.weights else self.sensor.shape
        blur = " with lens blur" if any(self.sensor.blur) else ""
        chroma = ", subsampled chroma" if self.subsampling != (1, 1) else ""
        return f"sensor {footprint}{blur}, noise {self.noise:g} ({self.reason}){chroma}"


def settled(sensor: Sensor, noise: float) -> Sensor:
    """The sensor as the numerics take it. Its offset has moved into the grid.

    `auto` is `bicubic`, which lies between the sharp and the soft sensors that people meet.
    """
    shape = "bicubic" if sensor.is_auto else sensor.shape
    return sensor.model_copy(update={"shape": shape, "noise": noise or None, "offset": (0, 0)})


def assume(
    sensor: Sensor, image: Pixels, levels: Levels, compression: Compression | None
) -> Assumptions:
    """Fill in what `sensor` leaves open. It is decided once for the image, so tiles agree."""
    subsampling = compression.subsampling if compression else (1, 1)
    if not sensor.noise and (least := _least_noise(sensor)):
        sensor = sensor.model_copy(update={"noise": least})
    if sensor.noise:
        known = settled(sensor, sensor.noise)
        return Assumptions(known, chroma_noise=sensor.noise, subsampling=subsampling)
    if sensor.noise == 0 or not sensor.is_auto:
        return Assumptions(settled(sensor, 0), clipping_rounds=_clipping_rounds(image, levels))

    noise = chroma_noise = _measured_noise(image, levels)
    damage: Damage = "noise"
    reason = "from the pixels"
    if compression:
        rounding = max(quantisation_noise(compression.luma_table), _LEAST_JPEG_NOISE)
        chroma_table = compression.chroma_table or compression.luma_table
        chroma_noise = max(noise, quantisation_noise(chroma_table))
        if rounding > noise:
            noise, damage, reason = rounding, "jpeg", "from the JPEG's tables"
        if compression.from_camera and sensor == Sensor() and noise < _CAMERA_NOISE[1]:
            # The camera has undone its own blur already, and more.
            sensor, noise, damage = Sensor(shape="point"), max(noise, _CAMERA_NOISE[0]), "camera"
            reason += ", in a camera's sharpened JPEG"
    # In quarter levels, so that the files of a folder share their plans.
    known = settled(sensor, round(4 * noise) / 4)
    return Assumptions(known, reason, damage, chroma_noise, subsampling)


def _least_noise(sensor: Sensor) -> float:
    """The error that undoing a sensor must allow for, even if its pixels are said to be exact."""
    if sensor.weights:
        table = np.array(sensor.weights)
        if not (np.allclose(table, table[::-1]) and np.allclose(table, table[:, ::-1])):
            return 1  # What a lopsided footprint sees past a border is not the mirror image.
    return 0.3 if weakest_response(sensor) < _NEARLY_BLIND else 0  # The rounding to 8 bits.


def _clipping_rounds(image: Pixels, levels: Levels) -> int:
    """Many only for an image with areas at black or white, as each takes a tenth of the time."""
    step = 1 + math.isqrt(image.shape[0] * image.shape[1]) // 100
    values = levels.planes(image[::step, ::step])[: levels.colours]
    saturated = (values < levels.bounds[0] + 3) | (values > levels.bounds[1] - 3)
    return 12 if saturated.mean() > 0.02 else 2


def _measured_noise(image: Pixels, levels: Levels) -> float:
    rows, columns = sample_blocks(image.shape, _BLOCKS)
    if levels.has_alpha or not len(rows) * len(columns):
        return 0
    mosaic = luma_of(levels.planes(image[rows].take(columns, axis=1)))
    measured = estimate_noise(mosaic)
    noise = math.sqrt(max(measured**2 - _TEXTURE**2, 0))
    return noise if 1 <= noise <= _MOST_NOISE else 0
