"""For each cascade of a bank: how a scene becomes an example of its job."""

from collections.abc import Callable, Sequence

import cv2
import numpy as np

from upscale.aqua import colour, learned, lenses
from upscale.aqua.bank import Cascade
from upscale.arrays import Plane, Planes
from upscale.fitting import cameras
from upscale.fitting.cameras import Camera, halved, in_bytes
from upscale.fitting.chance import Random, log_uniform
from upscale.fitting.examples import Example
from upscale.grid import Axis, resampled
from upscale.linear.equalise import conversion
from upscale.linear.resample import filtered, measurement
from upscale.sensor import BICUBIC, Sensor

Recorder = Callable[[Plane, Random], Example]

BOX = Sensor(shape="box")

_BOUNDS = (0.0, 255.0)
_FOOTPRINTS = [BICUBIC, BOX, Sensor(shape="lanczos"), Sensor(shape="gaussian", fill=(0.7, 0.7))]

_BLUR_ERROR, _SHARPENING_ERROR = 0.06, 0.15
"""How far off the classes are taught that a camera's estimate may be. Chosen on real pairs."""

_HALO_EDGE = 14
"""At an edge that rises by this many levels a pixel, half of the sharpening counts as a halo."""


def _rounded(pixels: Plane) -> Plane:
    return in_bytes(pixels).astype(np.float32)


def _doubling(truth: Plane, known: Plane, sensor: Sensor, noise: float = 1) -> Example:
    return Example(truth, known, learned.first_guess(known, sensor), noise)


def reduced(scene: Plane, random: Random) -> Example:
    """Halved by software. In luma, the roundings of three channels partly cancel."""
    exact = halved(scene, BICUBIC).clip(*_BOUNDS)
    share = np.float32(0.67 if random.random() < 0.75 else 1)
    return _doubling(scene, exact + share * (np.rint(exact) - exact), BICUBIC)


def compressed(scene: Plane, random: Random) -> Example:
    """Halved by software, and saved as JPEG."""
    sensor = BICUBIC if random.random() < 0.6 else _FOOTPRINTS[random.integers(len(_FOOTPRINTS))]
    recording = cameras.published(scene, sensor, int(random.integers(30, 99)), random)
    unit = lenses.damage(recording.noise, recording.rounding)
    return _doubling(scene, recording.pixels, BICUBIC, unit)


def rendered(scene: Plane, random: Random) -> Example:
    """Drawn at half the size: mostly antialiased by area, and now and then not at all."""
    kind = random.random()
    known = halved(scene, BOX if kind < 0.6 else _FOOTPRINTS[random.integers(3)])
    if kind < 0.12:
        low, high = (extreme(known, np.ones((3, 3))) for extreme in (cv2.erode, cv2.dilate))
        if np.mean(low == high) > 0.2:
            known = np.where(2 * known > low + high, high, low)
    return _doubling(scene, _rounded(known), BOX)


def photographed(lens: Sensor, blurs: tuple[float, float], scene: Plane, random: Random) -> Example:
    """Taken by a camera that is estimated to have one of these `blurs`, and converted to `lens`."""
    blur, is_declared = random.uniform(*blurs), random.random() < 0.2
    camera = Camera.with_blur(abs(blur + random.normal(0, _BLUR_ERROR) * (not is_declared)), random)
    recording = camera.photograph(scene, log_uniform(random, 0.2, 3.5), random)
    amount = max(camera.amount + random.normal(0, _SHARPENING_ERROR) * (not is_declared), 0)
    # In coarse steps, so that few filters have to be designed.
    sensor = Sensor(
        shape="box",
        blur=(round(20 * blur) / 20,) * 2,
        sharpening=round(5 * amount) / 5 or None,
        sharpening_radius=round(3 * camera.radius) / 3,
        noise=round(max(recording.noise, recording.rounding / 2)) or None,
    )
    wanted = lenses.wanted(sensor, lens, keeps_look=not is_declared)
    known = filtered(recording.pixels, conversion(sensor, wanted))
    truth = _with_look(scene, wanted) if wanted.sharpening else scene
    noise = recording.noise * np.exp(random.normal(0, 0.3))
    return _doubling(truth, known, lens, lenses.damage(noise, recording.rounding))


def _with_look(scene: Plane, sensor: Sensor) -> Plane:
    """The scene with the sensor's sharpening in its texture, but not along its strong edges."""
    assert sensor.sharpening
    soft = cv2.GaussianBlur(scene, (0, 0), 2 * sensor.sharpening_radius)
    down, across = (cv2.Sobel(soft, -1, *order, scale=0.25) for order in ((0, 1), (1, 0)))
    steepness = cv2.GaussianBlur(down * down + across * across, (0, 0), 2) / _HALO_EDGE**2
    kept = sensor.sharpening * (scene - soft) / (1 + steepness * steepness)
    return np.asarray(scene + kept, np.float32)


def doubled_once(doubler: Cascade, sides: Sequence[int], scene: Plane, random: Random) -> Example:
    """Reduced to one of `sides`, doubled by classes, and resampled to the scene's size."""
    side = int(random.choice(sides))
    grid = (Axis(side, len(scene), len(scene) / side),) * 2
    estimate = learned.double(doubler, _rounded(measurement(BICUBIC, grid)(scene)), _BOUNDS)
    guess = learned.first_guess(estimate, BICUBIC, resampled(grid, estimate.shape))
    return Example(scene, guess, guess)


def noisy(scene: Plane, random: Random) -> Example:
    """With noise, and at times compressed after that."""
    noise = log_uniform(random, 1.25, 25)
    white = random.random() < 0.7
    grain = (
        random.standard_normal(scene.shape, np.float32)
        if white
        else cameras.grain(scene.shape, random)
    )
    known = _rounded(scene + noise * grain)
    if noise > 4 and random.random() < 0.25:
        known = cameras.through_jpeg(known, int(random.integers(75, 98)), random)[0]
    return Example(scene, known, known, noise * np.exp(random.normal(0, 0.1)))


def discoloured(scene: Planes, random: Random) -> list[Example]:
    """Both planes of chroma of an RGB scene, after noise, subsampling and JPEG."""
    pixels, rounding = np.moveaxis(scene, 0, 2), 0.0
    is_compressed = random.random() < 0.8
    noise = log_uniform(random, 0.5, 3) if is_compressed else log_uniform(random, 1.25, 15)
    grain = np.dstack([cameras.grain(scene.shape[1:], random) for _ in range(3)])
    if is_compressed and random.random() < 0.5:  # A camera's colour noise is blotchy.
        grain = cv2.GaussianBlur(grain, (0, 0), 1.2) * np.float32(3)
    pixels = _rounded(pixels + np.float32(1.5 * noise) * grain)
    subsampling = [(2, 2), (2, 2), (2, 1), (1, 1)][random.integers(4)] if is_compressed else (1, 1)
    if is_compressed:
        quality = int(random.integers(45, 99))
        pixels, compression = cameras.through_jpeg(pixels[..., ::-1], quality, random, subsampling)
        pixels, rounding = pixels[..., ::-1], compression.chroma_error
    decoded = colour.split(np.ascontiguousarray(np.moveaxis(pixels, 2, 0)))
    guess = colour.with_lumas_edges(decoded, subsampling) if subsampling != (1, 1) else decoded
    planes = (learned.as_levels(each[1:]) for each in (colour.split(scene), decoded, guess))
    unit = lenses.damage(noise, rounding)
    return [Example(truth, known, start, unit) for truth, known, start in zip(*planes, strict=True)]
