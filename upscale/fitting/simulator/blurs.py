"""What happens to a scene's light before the lens: shake, roll, defocus, and lamps beyond white."""

from typing import Literal, NamedTuple

import cv2
import numpy as np

from upscale.core.arrays import Floats, Planes
from upscale.fitting.random_choices import Random, log_uniform, one_of
from upscale.fitting.simulator.subjects import patchwork

Kind = Literal["shake", "defocus", "portrait", "sharp"]
"""In a portrait, a sharp subject stands before a background that is meant to be blurred."""

_POSES = 96


class Exposure(NamedTuple):
    """Two versions of a scene, in levels that go on beyond white."""

    meant: Planes
    blurred: Planes
    in_light: bool
    """Whether a tone curve lies between the blur and the levels, as in a camera."""


def exposed(scene: Planes, kind: Kind, width: float, random: Random) -> Exposure:
    """Blur a square scene by a random PSF that is about `width` pixels across."""
    in_light, tones = random.random() < 0.8, np.linspace(0, 6, 1500)
    # Many cameras' curves have a shoulder near white.
    shoulder = 1 + random.uniform(-0.8, 1.2, 1).clip(0) * np.minimum(tones, 1) ** 5
    curve = tones ** random.uniform(1.8, 2.5) * shoulder / shoulder[-1] if in_light else tones
    light = np.interp(scene / 255, tones, curve).astype(np.float32)
    light = _with_highlights(light, random) if in_light else light
    is_disc = kind == "defocus" or (kind == "portrait" and random.random() < 0.8)
    blurred = (
        light if kind == "sharp" else (_defocused if is_disc else _shaken)(light, width, random)
    )
    if kind == "portrait":
        heights = patchwork(len(scene[0]), int(random.integers(3, 5)), random)
        inner = heights[len(heights) // 8 : -len(heights) // 8]
        subject = (heights > np.quantile(inner[::4, ::4], random.uniform(0.3, 0.93))).astype("f4")
        subject = cv2.GaussianBlur(subject, (0, 0), random.uniform(0.5, 6))
        light = blurred = blurred + subject * (light - blurred)
    meant, blurred = (np.float32(255 * np.interp(x, curve, tones)) for x in (light, blurred))
    return Exposure(np.asarray(meant), np.asarray(blurred), in_light)


def _with_highlights(light: Planes, random: Random) -> Planes:
    """Perhaps dim the scene, brighten what was white, or add lamps."""
    if random.random() < 0.25:
        light = light * (1 + np.clip(4 * light - 3, 0, 1) * log_uniform(random, 0.3, 6))
    if random.random() < 0.3:
        light = light * np.float32(log_uniform(random, 0.08, 1))
    if random.random() < 0.25:
        lamps, tint = np.zeros((*light.shape[1:], 3), np.float32), np.exp(random.normal(0, 0.4, 3))
        for _ in range(round(log_uniform(random, 1, 30))):
            place, radius = random.integers(len(lamps), size=2).tolist(), int(random.integers(4))
            cv2.circle(lamps, place, radius, (log_uniform(random, 2, 50) * tint).tolist(), -1)
        light = light + np.moveaxis(lamps, 2, 0)
    return light


def _path(width: float, random: Random) -> Floats:
    """A hand's (x, y) places at even times: a straight line, or a drift with tremor."""
    times, orders = np.linspace(0, 1, _POSES)[:, None], np.arange(1, 9)[:, None, None]
    waves = np.sin(np.pi * orders * times + random.uniform(0, 2 * np.pi, (8, 1, 2)))
    tremor = np.sum(random.normal(size=(8, 1, 2)) * waves / orders ** random.uniform(1.3, 2.4), 0)
    path = random.normal(size=2) * times + one_of(random, {0: 0.1, 0.3: 0.4, 0.7: 0.5}) * tremor
    return (path - path.mean(axis=0)) * width / np.ptp(path, axis=0).max()


def _shaken(light: Planes, width: float, random: Random) -> Planes:
    path, weights = _path(width, random), np.ones(_POSES)
    if random.random() < 0.25:  # The hand rested for a part of the time.
        weights[random.integers(_POSES) * random.integers(2)] += _POSES * random.uniform(0.05, 0.5)
    weights /= weights.sum()
    if random.random() < 0.7:
        return _convolved(light, path, weights)
    side, total = len(light[0]), np.zeros_like(light)
    angles = np.degrees(_path(width * random.uniform(0.1, 0.7), random)[:, 0] / (0.7 * side))
    for shift, angle, weight in zip(0.7 * path, angles - weights @ angles, weights, strict=True):
        matrix = cv2.getRotationMatrix2D((side / 2, side / 2), angle, 1)
        matrix[:, 2] += shift
        for plane, sums in zip(light, total, strict=True):
            moved = cv2.warpAffine(plane, matrix, (side, side), borderMode=cv2.BORDER_REFLECT)
            sums += np.float32(weight) * moved
    return total


def _defocused(light: Planes, width: float, random: Random) -> Planes:
    """Blur by a disc, whose rim may be brighter or darker than its middle."""
    numbers = np.arange(3000) + 0.5
    radii, angles = np.sqrt(numbers / len(numbers)), 2.39996 * numbers  # A sunflower's pattern.
    weights = np.exp(random.choice([0, random.normal(0, 0.7)]) * radii**3)
    points = width / 2 * radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    return _convolved(light, points, weights / weights.sum())


def _convolved(light: Planes, points: Floats, weights: Floats) -> Planes:
    reach = int(np.abs(points).max()) + 2
    tents = np.maximum(1 - np.abs(np.arange(-reach, reach + 1)[:, None, None] - points), 0)
    psf = (tents[..., 1] * weights) @ tents[..., 0].T
    return np.array([cv2.filter2D(plane, -1, psf) for plane in light])
