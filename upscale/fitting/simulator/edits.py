"""What programs, printers and scanners do to a copy, short of compressing it."""

from dataclasses import replace

import cv2
import numpy as np

from upscale.core.arrays import Planes
from upscale.core.grid import Axis
from upscale.core.sensor import Sensor
from upscale.fitting.random_choices import Random, log_uniform, one_of
from upscale.fitting.simulator.degraded import Degraded, blurred
from upscale.linear.catalogue import load_kernel
from upscale.linear.colour import luma_of
from upscale.linear.resample import measurement, resampler

_CAPTIONS = "CAM 02  2019-07-14 23:08:51", "48 km/h  N51.207 E07.113", "www.example.org", "36.4 C"


def reduced(planes: Planes, side: int, sensor: Sensor) -> Planes:
    axis = Axis(side, planes.shape[-1], planes.shape[-1] / side)
    return measurement(sensor, (axis, axis))(np.ascontiguousarray(planes))


def enlarged(degraded: Degraded, side: int, kernel: str) -> Degraded:
    axis = Axis(degraded.side, side, side / degraded.side)
    return degraded.filtered(resampler(load_kernel(kernel), None, (axis, axis)))


def sharpened(degraded: Degraded, random: Random) -> Degraded:
    """Sharpen with a random unsharp mask, as an editor does."""
    amount, radius = np.float32(log_uniform(random, 0.4, 2.5)), log_uniform(random, 0.5, 2.2)
    return degraded.filtered(lambda planes: planes + amount * (planes - blurred(planes, radius)))


def grain(side: int, sigma: float, random: Random) -> Planes:
    """RGB noise, blurred by `sigma`, whose luma has variance 1. Its saturation is random."""
    noise = random.standard_normal((4, side, side), np.float32)
    noise = noise[1:] + noise[0] * np.float32(random.choice([0, 0, 1, 2, 20, 20]))
    if sigma:
        noise = blurred(noise, *(sigma * np.exp(random.normal(0, 0.1, 2))))
    return noise / luma_of(noise).std()


def low_passed(planes: Planes, corner: float, slope: float) -> Planes:
    """Filter planes so that beyond `corner` cycles a pixel they fall by this power of frequency."""
    squares = np.square(np.arange(planes.shape[1], dtype=np.float32) / (2 * planes.shape[1]))
    gains = (1 + (squares + squares[:, None]) / np.float32(corner**2)) ** np.float32(-slope / 2)
    return np.array([cv2.idct(cv2.dct(plane) * gains) for plane in planes])


def noisy(degraded: Degraded, random: Random, white: float = 0.46) -> Degraded:
    """Add noise that is `white` with that probability, or else grain or a print's texture."""
    kind = one_of(
        random, {"white": white, "grain": 0.63 * (1 - white), "paper": 0.37 * (1 - white)}
    )
    noise = grain(degraded.side, 0 if kind == "white" else log_uniform(random, 0.4, 1.3), random)
    if kind != "white" and random.random() < 0.4:  # Grain clumps, and paper has fibres.
        noise = low_passed(noise, log_uniform(random, 0.06, 0.3), random.uniform(0.3, 1.2))
        noise /= luma_of(noise).std()
    if kind == "paper":
        noise = _paper(degraded.side, random) + np.float32(random.uniform(0, 1.2)) * noise
    level = log_uniform(random, 1, 28 if kind == "white" else 13)
    pixels = degraded.pixels
    if random.random() < 0.4:
        # Photons are noisier in the light, film in the middle tones, and lifted shadows anyway.
        tones = pixels.clip(0, 255) / np.float32(255)
        variances = 2 * tones, 4 * tones * (1 - tones), 2.5 * (1 - tones) ** 3
        noise *= np.sqrt(0.1 + variances[random.integers(3)])
    return degraded.with_error("noise", pixels + np.float32(level) * noise)


def _paper(side: int, random: Random) -> Planes:
    """Two or three crossed waves, whose phases wander: a halftone screen, or an embossed paper."""
    y, x = np.indices((side, side), np.float32)
    period, angle = log_uniform(random, 2.2, 12), random.uniform(0, np.pi)
    count = random.integers(2, 4)
    wander = blurred(random.standard_normal((count, side, side), np.float32), 1.5 + period / 4)
    wander *= np.float32(random.uniform(0, 3)) / wander.std()
    angles = (angle + np.pi * np.arange(count) / count).astype(np.float32)[:, None, None]
    phases = np.float32(2 * np.pi / period) * (x * np.cos(angles) + y * np.sin(angles))
    waves = np.sin(phases + wander).sum(axis=0)
    return np.broadcast_to(waves / waves.std(), (3, side, side))


def without_colour(degraded: Degraded) -> Degraded:
    """Convert to grey, as a file of one channel holds it."""
    grey = degraded.filtered(lambda planes: np.array([luma_of(planes)] * 3))
    return replace(grey, compression=degraded.compression, is_subsampled=False)


def overlaid(degraded: Degraded, random: Random) -> Degraded:
    """Overlay what is no part of the scene: a frame, captions, or hot and dead pixels."""
    side, cover = degraded.side, np.zeros((2, degraded.side, degraded.side), np.uint8)
    tone, covered = cover
    kind = one_of(random, {"frame": 0.3, "caption": 0.45, "pixels": 0.25})
    if kind == "frame":
        top, left = (random.uniform(0.02, 0.25, 2) * side).astype(int) * [1, random.integers(2)]
        tone[:], covered[:] = random.choice([0, 16, 255, int(random.integers(256))]), 255
        covered[top : side - top, left : side - left] = 0
    elif kind == "caption":
        for _ in range(random.integers(1, 4)):
            _caption(tone, covered, random)
    else:
        places = tuple(random.integers(side, size=(2, round(log_uniform(random, 1, side / 2)))))
        covered[places], tone[places] = 255, 255 * (random.random(len(places[0])) < 0.85)
    pixels = degraded.pixels
    return degraded.with_error("overlay", pixels + covered / np.float32(255) * (tone - pixels))


def _caption(tone: np.ndarray, covered: np.ndarray, random: Random) -> None:
    side, height = len(tone), int(random.integers(7, 18))
    text, font = _CAPTIONS[random.integers(len(_CAPTIONS))], int(random.integers(4))
    left, baseline = int(random.integers(-20, side // 2)), int(random.integers(height, side + 1))
    ink, scale = np.zeros_like(tone), cv2.getFontScaleFromHeight(font, height, 1)
    cv2.putText(ink, text, (left, baseline), font, scale, 255, 1, cv2.LINE_AA)
    if random.random() < 0.6:
        ink = np.where(ink > 110, 255, 0).astype(np.uint8)
    band = np.s_[max(baseline - height - 2, 0) : baseline + 4]
    ground = one_of(random, {"none": 0.5, "outline": 0.25, "band": 0.25})
    tone[band] = 255 * (random.random() < 0.85) if ground == "none" else ink[band]
    covered[band] = {"none": ink, "outline": cv2.dilate(ink, np.ones((3, 3))), "band": ink | 255}[
        ground
    ][band]
