"""Simulated cameras and software: what becomes of a scene on its way into a file.

Every recording has half the scene's size. The ranges of the cameras' settings were chosen to cover
the responses that pairs of real photos show, and by comparing results with those pairs.
"""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from upscale.acquisition.estimator import log_response
from upscale.arrays import Floats, Plane
from upscale.fitting.chance import Random, log_uniform
from upscale.grid import doubling
from upscale.linear.resample import measurement
from upscale.provenance import Compression
from upscale.sensor import Sensor

_ZIGZAG = sorted(range(64), key=lambda k: (d := k // 8 + k % 8, k // 8 if d % 2 else k % 8))
_SUBSAMPLINGS = {
    (1, 1): cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444,
    (2, 1): cv2.IMWRITE_JPEG_SAMPLING_FACTOR_422,
    (2, 2): cv2.IMWRITE_JPEG_SAMPLING_FACTOR_420,
}
_BOX = Sensor(shape="box")
_POINT = Sensor(shape="point")

_DEMOSAICKING_VARIANCE = 0.2
"""How much the plain demosaicking below blurs luma, in squared pixels."""


def halved(scene: Plane, sensor: Sensor) -> Plane:
    """What `sensor` records of a scene, or of a stack of them, without noise or rounding."""
    return measurement(sensor, doubling([side // 2 for side in scene.shape[-2:]]))(scene)


def in_bytes(pixels: NDArray[Any]) -> NDArray[np.uint8]:
    return (np.clip(pixels, 0, 255) + np.float32(0.5)).astype(np.uint8)


def through_jpeg(
    pixels: NDArray[Any], quality: int, random: Random, subsampling: tuple[int, int] = (1, 1)
) -> tuple[NDArray[np.float32], Compression]:
    """HxW or HxWx3 (BGR) pixels, encoded and decoded.

    Now and then the blocks begin at other pixels than the first, as after a crop or a turn.
    """
    top, left = random.integers(8, size=2) * (random.random() < 0.15)
    padded = cv2.copyMakeBorder(in_bytes(pixels), top, 0, left, 0, cv2.BORDER_REFLECT)
    settings = [cv2.IMWRITE_JPEG_QUALITY, quality]
    settings += [cv2.IMWRITE_JPEG_SAMPLING_FACTOR, _SUBSAMPLINGS[subsampling]]
    data = cv2.imencode(".jpg", padded, settings)[1]
    decoded = np.asarray(cv2.imdecode(data, cv2.IMREAD_UNCHANGED))[top:, left:].astype(np.float32)
    tables = []
    for segment in data.tobytes().split(b"\xff\xdb\x00\x43")[1:3]:
        table = np.empty(64, int)
        table[_ZIGZAG] = list(segment[1:65])
        tables.append(tuple(table.tolist()))
    return decoded, Compression(tables[0], tables[-1], subsampling)


def grain(shape: tuple[int, ...], random: Random) -> Plane:
    """Noise of variance 1: white, or spread over neighbours as demosaicking and denoising do."""
    noise: NDArray[Any] = random.standard_normal(shape, np.float32)
    if random.random() < 0.5:
        noise = cv2.GaussianBlur(noise, (0, 0), random.uniform(0.35, 0.75))
    return noise / noise.std()


def unsharp_mask(pixels: Plane, radius: float) -> Plane:
    """What an unsharp mask of amount 1 adds."""
    return pixels - cv2.GaussianBlur(pixels, (0, 0), radius, borderType=cv2.BORDER_REFLECT)


@dataclass(frozen=True)
class Recording:
    """Pixels as a file gives them, and the truth about their damage."""

    pixels: Plane
    noise: float
    """The standard deviation of the noise that they have, apart from compression."""
    compression: Compression | None

    @property
    def rounding(self) -> float:
        return self.compression.luma_error if self.compression else 0


@dataclass(frozen=True)
class Camera:
    """The linear part of a camera. The rest is drawn anew for each photo."""

    blur: float
    amount: float
    radius: float

    @classmethod
    def with_blur(cls, blur: float, random: Random) -> "Camera":
        """Softer cameras sharpen more, and over a wider radius."""
        amount = random.uniform(0, 1.1 + 0.7 * blur) * (random.random() < 0.8)
        return cls(blur, amount, random.uniform(0.7, 1.4) + random.uniform(0.2, 1.3) * blur)

    @property
    def log_response(self) -> Floats:
        return log_response(self.blur, self.amount, self.radius)

    def photograph(self, scene: Plane, noise: float, random: Random) -> Recording:
        """Lens, pixels, noise, demosaicking, denoising, sharpening and mostly JPEG."""
        demosaicks = self.blur**2 > _DEMOSAICKING_VARIANCE + 0.05 and random.random() < 0.4
        clean = self._expose(scene, self.blur**2 - demosaicks * _DEMOSAICKING_VARIANCE, random)
        # After the tone curve, shadows have more noise than highlights.
        spread = noise * (1 + np.float32(random.uniform(0, 0.6) / 128) * (128 - clean))
        pair: list[NDArray[Any]] = [clean, clean + spread * grain(clean.shape, random)]
        if demosaicks or random.random() < 0.3:
            pair = [_demosaicked(pixels, plainly=demosaicks) for pixels in pair]
        if random.random() < 0.4:
            strength = random.uniform(1, 3) * noise + 1
            pair = [cv2.bilateralFilter(pixels, 3, strength, 1) for pixels in pair]
        # Many cameras hold their halos within a limit.
        limit = random.uniform(15, 60) if random.random() < 0.4 else 255
        for pixels in pair:
            pixels += np.clip(
                np.float32(self.amount) * unsharp_mask(pixels, self.radius), -limit, limit
            )
        left = float(np.std(pair[1] - pair[0]))
        if random.random() < 0.3:
            return Recording(in_bytes(pair[1]).astype(np.float32), left, None)
        quality = random.integers(85, 99) if random.random() < 0.7 else random.integers(60, 85)
        pixels, compression = through_jpeg(pair[1], int(quality), random)
        return Recording(pixels, left, compression)

    def _expose(self, scene: Plane, variance: float, random: Random) -> Plane:
        """A lens blurs light, which is about the square of the encoded value."""
        in_light = random.random() < 0.7
        light: NDArray[Any] = np.square(scene) if in_light else scene
        if variance < 0.02 and random.random() < 0.5:  # A camera that skips photosites aliases.
            light = halved(light + np.float32(random.random()) * unsharp_mask(light, 0.7), _POINT)
        else:
            for_axes = 2 * variance**0.5 * np.exp(random.normal(0, 0.06, 2)) + 0.01
            light = cv2.GaussianBlur(
                light, (0, 0), for_axes[0], None, for_axes[1], cv2.BORDER_REFLECT
            )
            light = halved(np.asarray(light), _BOX)
        return np.sqrt(np.maximum(light, 0)) if in_light else light


def _demosaicked(pixels: Plane, plainly: bool) -> Plane:
    """The luma of a grey scene behind a Bayer filter.

    Plain demosaicking interpolates red and blue by themselves. Better ones lean them on green.
    """
    mosaic = (np.clip(pixels, 0, 255) * 256).astype(np.uint16)
    colours = cv2.demosaicing(mosaic, cv2.COLOR_BayerBG2BGR_EA) * np.float32(1 / 256)
    if plainly:
        return np.asarray(cv2.cvtColor(colours, cv2.COLOR_BGR2GRAY), np.float32)
    return 0.6 * pixels + 0.4 * colours[..., 1]


def published(scene: Plane, sensor: Sensor, quality: int, random: Random) -> Recording:
    """A scene that software reduced and saved as JPEG.

    The web and messengers do that to files which were compressed before, at this size or another.
    """
    history = random.random()
    if history < 0.15:
        side = 2 * int(random.integers(len(scene) // 4 + 2, len(scene) // 2))
        between = cv2.resize(scene, (side, side), interpolation=cv2.INTER_LANCZOS4)
        errors = through_jpeg(between, int(random.integers(60, 92)), random)[0] - between
        scene = scene + cv2.resize(errors, scene.shape, interpolation=cv2.INTER_CUBIC)
    pixels = halved(scene, sensor)
    noise = log_uniform(random, 0.5, 3) * (random.random() < 0.2)
    if noise:
        pixels += noise * grain(pixels.shape, random)
    if history > 0.9:
        pixels = through_jpeg(pixels, int(random.integers(min(quality, 70), 95)), random)[0]
    pixels, compression = through_jpeg(pixels, quality, random)
    return Recording(pixels, noise, compression)
