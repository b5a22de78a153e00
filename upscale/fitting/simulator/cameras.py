"""A simulated camera: lens, pixels, noise, demosaicking, denoising and sharpening.

The ranges cover the responses that pairs of real photos show.
"""

import cv2
import numpy as np

from upscale.core.arrays import Planes
from upscale.core.sensor import Sensor
from upscale.fitting.random_choices import Random, log_uniform, one_of
from upscale.fitting.simulator.degraded import Degraded, blurred
from upscale.fitting.simulator.edits import grain, low_passed, reduced
from upscale.linear.colour import luma_of

_DEMOSAICKING_VARIANCE = 0.2
"""How much plain demosaicking blurs luma, in squared pixels."""


def photographed(scene: Planes, side: int, random: Random, any_lens: bool = False) -> Degraded:
    """Record a scene with a random camera. With `any_lens`, usual lenses are no more likely."""
    blur, amount, radius = _lens(random, any_lens)
    is_plain = blur**2 > _DEMOSAICKING_VARIANCE + 0.05 and random.random() < 0.3
    clean = _exposed(scene, side, blur**2 - is_plain * _DEMOSAICKING_VARIANCE, random)
    is_crisp = blur < 0.3  # Such a camera reduces its pictures, which makes their noise finer.
    is_dim = random.random() < (0.1 if is_crisp else 0.42)
    noise = log_uniform(random, 1.5, 11) if is_dim else log_uniform(random, 0.2, 2.5)
    if random.random() < (0.3 if is_crisp else 0.85 if is_dim else 0.5):
        pattern = _developed_noise(clean, random)
    else:
        pattern = grain(side, random.choice([0, 0.45, 0.6]), random)
    noisy = clean + np.float32(noise) * pattern
    pair = [clean, noisy.astype(np.float32, copy=False)]
    if is_plain or random.random() < 0.3:
        pair = [_demosaicked(planes, is_plain) for planes in pair]
    if random.random() < 0.45:
        strength, reach = random.uniform(1, 3) * noise + 1, random.choice([3, 3, 5])
        pair = [
            np.array([cv2.bilateralFilter(p, reach, strength, reach / 3) for p in each])
            for each in pair
        ]
    limit = random.uniform(15, 60) if random.random() < 0.4 else 255  # Many hold their halos.
    for planes in pair:
        luma = luma_of(planes)[None]
        planes += np.clip(np.float32(amount) * (luma - blurred(luma, radius)), -limit, limit)
    return Degraded(pair[0], {"noise": pair[1] - pair[0]})


def _lens(random: Random, any_lens: bool) -> tuple[float, float, float]:
    """A camera's blur, and its sharpening's amount and radius. Softer ones sharpen more."""
    match one_of(
        random, {"usual": 0.52 * (not any_lens), "any": 0.28 + 0.52 * any_lens, "crisp": 0.2}
    ):
        case "usual":  # As pairs of real photos show most cameras, at their full resolution.
            blur, amount, radius = np.exp(
                random.normal(np.log([0.74, 0.65, 1.7]), (0.13, 0.3, 0.15))
            )
            return float(blur), float(amount), float(radius)
        case "any":
            blur = random.uniform(0, 1.45 if any_lens else 1.1)
        case _:  # A small picture from a large sensor has no blur to speak of.
            blur = random.uniform(0, 0.2)
    amount = random.uniform(0, 1.1 + 0.7 * blur) * (random.random() < 0.8)
    return blur, amount, random.uniform(0.7, 1.4) + random.uniform(0.2, 1.3) * blur


def _developed_noise(clean: Planes, random: Random) -> Planes:
    """A mosaic's shot and read noise, as a camera develops it. Its luma has a variance of 1.

    It goes through white balance, demosaicking, a colour matrix, the tone curve and the camera's
    own denoising, much as in Brooks and others (2019), but with each step taken as linear.
    """
    side, toe = clean.shape[1], random.uniform(0.05, 0.3)
    tones = np.hypot(clean.clip(0, 255) / np.float32(255), np.float32(toe))
    balance = np.array([[[random.uniform(1.1, 2.4)]], [[1]], [[random.uniform(1.3, 3.2)]]], "f4")
    variances = balance * tones**2 + balance**2 * np.float32(log_uniform(random, 1e-4, 0.05))
    sites = np.zeros_like(clean)
    sites[0, ::2, ::2] = sites[2, 1::2, 1::2] = 4
    sites[1, ::2, 1::2] = sites[1, 1::2, ::2] = 2
    mosaic = sites * np.sqrt(variances) * random.standard_normal((side, side), np.float32)
    # A good demosaicker shares the finest detail among the colours.
    noise = blurred(mosaic, 1.1)
    finest = (mosaic - sites * noise).sum(axis=0) / sites.sum(axis=0)
    noise += finest * np.float32(random.uniform(0.3, 1))
    noise += (noise - luma_of(noise)) * np.float32(random.uniform(0, 0.9))
    shoulder = 1.05 - np.float32(random.uniform(0, 0.95)) * np.minimum(tones, 1) ** 2
    noise *= shoulder * np.minimum(tones / 0.35, 1) ** np.float32(random.uniform(0, 0.9)) / tones
    luma = luma_of(noise)[None]
    chroma = low_passed(noise - luma, log_uniform(random, 0.018, 0.25), random.uniform(0.7, 2.5))
    luma = low_passed(luma, log_uniform(random, 0.04, 0.8), random.uniform(0.3, 1.6))
    return (luma + chroma * np.float32(log_uniform(random, 0.5, 1.5))) / luma.std()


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
