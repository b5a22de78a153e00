"""A simulated camera: lens, pixels, noise, demosaicking, denoising and sharpening.

The ranges cover the responses that pairs of real photos show.
"""

from dataclasses import replace

import cv2
import numpy as np

from upscale.core.arrays import Planes
from upscale.core.sensor import Sensor
from upscale.fitting.random_choices import Random, log_uniform
from upscale.fitting.simulator.degraded import Degraded, blurred
from upscale.fitting.simulator.edits import grain, reduced
from upscale.linear.colour import luma_of

_DEMOSAICKING_VARIANCE = 0.2
"""How much plain demosaicking blurs luma, in squared pixels."""


def photographed(scene: Planes, side: int, random: Random) -> Degraded:
    """Record a scene with a random camera. Softer ones sharpen more, and over a wider radius."""
    # A small picture from a large sensor has no blur to speak of.
    blur = random.uniform(0, 1.45) if random.random() < 0.78 else random.uniform(0, 0.2)
    is_plain = blur**2 > _DEMOSAICKING_VARIANCE + 0.05 and random.random() < 0.3
    clean = _exposed(scene, side, blur**2 - is_plain * _DEMOSAICKING_VARIANCE, random)
    noise = log_uniform(random, 0.2, 3) if random.random() < 0.85 else log_uniform(random, 2, 14)
    # After the tone curve, shadows have more noise than highlights.
    deviation = noise * (1 + np.float32(random.uniform(0, 0.6) / 128) * (128 - clean))
    noisy = clean + deviation * grain(side, random.choice([0, 0.45, 0.6]), random)
    pair = [clean, noisy.astype(np.float32, copy=False)]
    if is_plain or random.random() < 0.3:
        pair = [_demosaicked(planes, is_plain) for planes in pair]
    if random.random() < 0.45:
        strength, reach = random.uniform(1, 3) * noise + 1, random.choice([3, 3, 5])
        pair = [
            np.array([cv2.bilateralFilter(p, reach, strength, reach / 3) for p in each])
            for each in pair
        ]
    amount = random.uniform(0, 1.1 + 0.7 * blur) * (random.random() < 0.8)
    radius = random.uniform(0.7, 1.4) + random.uniform(0.2, 1.3) * blur
    limit = random.uniform(15, 60) if random.random() < 0.4 else 255  # Many hold their halos.
    for planes in pair:
        luma = luma_of(planes)[None]
        planes += np.clip(np.float32(amount) * (luma - blurred(luma, radius)), -limit, limit)
    degraded = Degraded(pair[0], {"noise": pair[1] - pair[0]})
    return _with_blotches(degraded, random) if random.random() < 0.5 else degraded


def _exposed(scene: Planes, side: int, variance: float, random: Random) -> Planes:
    """Blur and sample a scene, mostly in linear light: about the square of the encoded value."""
    in_light = random.random() < 0.7
    light = np.square(scene) if in_light else scene
    if variance < 0.02 and random.random() < 0.5:  # A camera that skips photosites aliases.
        fill = round(random.uniform(0.1, 1), 1)
        light = reduced(light, side, Sensor(shape="box", fill=(fill, fill)))
    else:
        sigmas = len(scene[0]) / side * variance**0.5 * np.exp(random.normal(0, 0.06, 2)) + 0.01
        light = reduced(blurred(light, *sigmas), side, Sensor(shape="box"))
    return np.sqrt(np.maximum(light, 0)) if in_light else light


def _demosaicked(planes: Planes, plainly: bool) -> Planes:
    """Bayer-sample and demosaick: each colour alone if `plainly`, or else guided by green."""
    mosaic = planes[1].copy()
    mosaic[::2, ::2], mosaic[1::2, 1::2] = planes[0, ::2, ::2], planes[2, 1::2, 1::2]
    whole = cv2.demosaicing((mosaic.clip(0, 255) * 256).astype(np.uint16), cv2.COLOR_BayerBG2RGB_EA)
    colours = np.ascontiguousarray(np.moveaxis(whole, 2, 0), np.float32) / np.float32(256)
    return colours if plainly else planes + np.float32(0.4) * (colours[1] - planes[1])


def _with_blotches(degraded: Degraded, random: Random) -> Degraded:
    """Replace the noise's chroma by coarse blotches, as a camera's chroma denoising does."""
    noise = degraded.degradation["noise"]
    luma, sigma = luma_of(noise), random.uniform(1, 3)
    coarse = blurred(noise - luma, sigma) * np.float32(sigma * random.uniform(1, 3))
    return replace(degraded, degradation={"noise": luma + coarse})
