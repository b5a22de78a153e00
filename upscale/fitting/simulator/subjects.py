"""What simulated pictures show: photos in any light, drawings, night skies and smooth data."""

import cv2
import numpy as np

from upscale.core.arrays import Planes
from upscale.core.workers import parallel_map
from upscale.fitting.drawings import cartoon, screenshot, traced
from upscale.fitting.random_choices import Random, log_uniform, one_of
from upscale.fitting.scenes import Scenes
from upscale.fitting.simulator.codecs import jpeg
from upscale.fitting.simulator.degraded import Degraded, as_image, as_planes, blurred
from upscale.fitting.simulator.edits import grain
from upscale.linear.colour import luma_of

_DRAWN_SIDE = 448


class Subjects:
    """A source of random sharp RGB squares: views of photos, and drawings."""

    def __init__(self, scenes: Scenes, drawings: int, seed: int, jobs: int) -> None:
        def draw(number: int) -> np.ndarray:
            random = np.random.default_rng([seed, 1, number])
            if number % 3 == 2:
                view = as_image(scenes.view(random, 0, _DRAWN_SIDE // 2, colour=True))
                paper = traced(view, 4 * _DRAWN_SIDE, random)
            else:
                paper = (screenshot, cartoon)[number % 3](4 * _DRAWN_SIDE, random)
            return cv2.resize(paper, (_DRAWN_SIDE,) * 2, interpolation=cv2.INTER_AREA)

        self._scenes, self._drawings = scenes, parallel_map(draw, range(drawings), jobs)

    def drawing(self, side: int, random: Random) -> Planes:
        """A random crop of a drawing. Straight edges of screenshots stay on every second pixel."""
        top, left = 2 * random.integers((_DRAWN_SIDE - side) // 2 + 1, size=2)
        chosen = self._drawings[random.integers(len(self._drawings))]
        planes = as_planes(chosen[top : top + side, left : left + side, random.permutation(3)])
        planes = planes if random.random() < 0.5 else _stretched(planes)
        if random.random() < 0.2:  # Pure inks on pure white, whose errors a decoder clips.
            planes = (planes - np.float32(random.uniform(20, 90))) * np.float32(
                random.uniform(1.7, 2.5)
            )
            planes = planes.clip(0, 255)
        if random.random() < 0.3:  # Scanned, or filmed.
            planes = blurred(planes, random.uniform(0.4, 1))
        return planes.clip(0, 255)

    def view(self, side: int, random: Random) -> Planes:
        """A random colour view of a training image, from which `photo` makes a scene."""
        return self._scenes.view(random, 0.1, side, colour=True)


def is_drawn(view: Planes) -> bool:
    """Whether a view looks like a screenshot, by being flat right up to its edges."""
    luma, square = luma_of(view), np.ones((9, 9), np.uint8)
    near_edge = cv2.morphologyEx(luma, cv2.MORPH_GRADIENT, square) > 30
    is_flat = cv2.morphologyEx(luma, cv2.MORPH_GRADIENT, square[:2, :2]) < 1
    return bool(np.count_nonzero(is_flat & near_edge) > 0.27 * np.count_nonzero(near_edge))


def data(view: Planes, random: Random) -> Planes:
    """A scene that an instrument recorded, and no lens of ours should sharpen: stars or a field."""
    return _night_sky(view, random) if random.random() < 0.6 else _field(view.shape[1], random)


def photo(view: Planes, variety: float, is_pristine: bool, random: Random) -> Planes:
    """Vary a view at random into a scene. `variety` scales how often it loses detail."""
    scene = np.rot90(view[random.permutation(3)], int(random.integers(4)), (1, 2)).copy()
    if random.random() < 0.1 * variety:
        return _lit(_thicket(scene, random), variety, random).clip(0, 255)
    if random.random() < 0.36:
        scene = _roughened(scene, random)
    if random.random() < 0.25 * variety:
        scene = _partly_out_of_focus(scene, random)
    if random.random() < 0.55 and not is_pristine:
        scene = _as_an_original(scene, variety, random)
    return _lit(scene, variety, random).clip(0, 255)


def _roughened(scene: Planes, random: Random) -> Planes:
    """Add texture like sand, fur or foliage. Unlike noise it follows the light, and is patchy."""
    side = scene.shape[1]
    maker = one_of(random, {_natural_texture: 0.5, _dead_leaves: 0.42, _specks: 0.08})
    texture, is_natural = maker(scene, random), maker is not _specks
    envelope = (
        patchwork(side, 4, random) + patchwork(side, int(random.integers(10, 60)), random) - 1
    )
    strength = log_uniform(random, *(0.08, 0.5) if is_natural else (0.03, 0.3))
    unevenness = random.uniform(*(0, 1.5) if is_natural else (1.2, 2.5))
    exponent = texture / (texture.std() + 1e-3) * strength * np.exp(envelope * unevenness)
    tint = random.normal(1, 0.25 * (random.random() < 0.6), (3, 1, 1)).astype(np.float32)
    if random.random() < 0.3:  # A meadow has flowers, earth and straw.
        tint = tint + np.array([patchwork(side, side // 5, random) for _ in tint]) - 0.5
    return scene * np.exp((tint * exponent).clip(-1, 1))


def _thicket(scene: Planes, random: Random) -> Planes:
    """Add detail finer than a pixel, as in distant foliage. It is white, but only in busy areas."""
    for _ in range(random.integers(3)):
        scene = _roughened(scene, random).clip(0, 255)
    luma = luma_of(scene)[None]
    contrast = np.sqrt(blurred(np.square(luma - blurred(luma, 4)), random.uniform(3, 8)))
    specks = grain(scene.shape[1], random.choice([0, 0.5, 0.7]), random)
    specks += luma_of(specks)
    specks *= np.float32(log_uniform(random, 0.4, 1.5) / 2) * contrast
    return scene + specks


def _natural_texture(scene: Planes, random: Random) -> Planes:
    """The scene's own detail, at one contrast. Turned copies of it fill its calm areas."""
    luma = luma_of(scene)[None]
    detail = luma - blurred(luma, log_uniform(random, 1.5, 5))
    detail = np.sum([np.roll(np.rot90(detail, k, (1, 2)), 40 * k, 1) for k in range(1, 4)], 0)
    return detail / (np.sqrt(blurred(detail * detail, 5)) + 2)


def _dead_leaves(scene: Planes, random: Random) -> Planes:
    """Pebbles or blades that hide one another, as in Matheron's dead leaves model.

    The lower ones lie in shadow.
    """
    side, layers = 2 * scene.shape[1], 24
    width, stretch = log_uniform(random, 4, 22), random.choice([0.3, 1, 4, 10])
    count = min(round(3 * side**2 / (layers * width**2 * (1 + stretch))), 400) + 1
    canvas, (heading, spread) = np.zeros((side, side), np.uint8), random.uniform(0.3, np.pi, 2)
    for layer in range(layers):
        starts, angles = random.uniform(0, side, (count, 2)), random.normal(heading, spread, count)
        steps = random.exponential(width * stretch, count) * [np.cos(angles), np.sin(angles)]
        strokes = np.stack([starts, starts + steps.T], axis=1).astype(np.int32)
        tone = int(5 * layer + random.uniform(0, 135))
        cv2.polylines(canvas, list(strokes), False, tone, round(width * random.uniform(0.4, 1.3)))
    leaves = cv2.resize(canvas.astype(np.float32), scene.shape[1:], interpolation=cv2.INTER_AREA)
    return blurred(leaves[None] - leaves.mean(), random.uniform(0.3, 1))


def _specks(scene: Planes, random: Random) -> Planes:
    noise: Planes = random.standard_normal((1, *scene.shape[1:]), np.float32)
    sizes = log_uniform(random, 0.45, 1.8) * np.exp(random.normal(0, 0.25, 2))
    return blurred(noise * np.power(np.abs(noise), random.uniform(0.7, 1.5)), *sizes)


def _as_an_original(scene: Planes, variety: float, random: Random) -> Planes:
    """Give a scene the look of an original, since the training photos were reduced.

    Originals are softer, have grain and halos, and less detail in colour than in luma. That counts
    as no degradation: the truth has it too.
    """
    if random.random() < 0.55 * variety:
        scene = blurred(scene, log_uniform(random, 0.35, 0.9 if random.random() < 0.85 else 2.5))
    if random.random() < 0.65:
        sigma = random.choice([0, 0, 0.6, 0.9])
        noise = np.float32(log_uniform(random, 0.7, 4)) * grain(scene.shape[1], sigma, random)
        scene += np.float32(0.3) * noise + np.float32(0.7) * luma_of(noise)
    luma = luma_of(scene)[None]
    chroma = (
        blurred(scene - luma, random.uniform(0.7, 2.2)) if random.random() < 0.5 else scene - luma
    )
    if random.random() < 0.35:
        luma = luma + np.float32(random.uniform(0.3, 1.3)) * (
            luma - blurred(luma, log_uniform(random, 0.8, 2.5))
        )
    if random.random() < 0.25:
        return jpeg(Degraded(luma + chroma), random.uniform(60, 95), random).pixels
    return luma + chroma


def _stretched(planes: Planes) -> Planes:
    return (planes - planes.min()) * np.float32(255 / max(float(np.ptp(planes)), 40))


def _lit(scene: Planes, variety: float, random: Random) -> Planes:
    luma = luma_of(scene)
    scene = luma + (scene - luma) * np.float32(random.uniform(0.3, 1.5))
    match one_of(random, {"as it is": 0.55 / variety, "haze": 0.15, "dim": 0.1, "harsh": 0.2}):
        case "haze":
            return (scene - luma.mean()) * np.float32(random.uniform(0.3, 1)) + luma.mean()
        case "dim":
            return scene * np.float32(log_uniform(random, 0.1, 0.5)) + random.uniform(0, 50)
        case "harsh":
            return (scene - random.uniform(0, 120)) * np.float32(random.uniform(1.1, 2))
    return scene


def patchwork(side: int, cells: int, random: Random) -> np.ndarray:
    values = random.random((cells, cells), np.float32)
    return cv2.resize(values, (side, side), interpolation=cv2.INTER_CUBIC)


def _partly_out_of_focus(scene: Planes, random: Random) -> Planes:
    """Blur random regions, to teach the estimator that a soft background is not a soft lens."""
    regions = patchwork(scene.shape[1], 4, random)
    share = np.clip((regions - np.quantile(regions[::8, ::8], random.uniform(0.15, 0.6))) * 8, 0, 1)
    return scene + share.astype(np.float32) * (blurred(scene, random.uniform(1, 5)) - scene)


def _night_sky(scene: Planes, random: Random) -> Planes:
    """A night sky: stars, and perhaps a disc that is cut from the scene."""
    side = scene.shape[1]
    stars, count = np.zeros((1, side, side), np.float32), round(log_uniform(random, 2, side))
    sigma, brightest = log_uniform(random, 0.8, 5), log_uniform(random, 60, 1000)
    stars[0][tuple(random.integers(side, size=(2, count)))] = random.random(count) ** 3
    sky = blurred(stars, sigma) * np.float32(brightest * 2 * np.pi * sigma**2)
    sky += np.float32(max(random.uniform(-10, 30), 0))
    y, x = np.indices((side, side)) - random.uniform(0, side, (2, 1, 1))
    disc = np.clip(random.uniform(-0.5, 0.3) * side - np.hypot(x, y), 0, 1).astype(np.float32)
    return (sky + disc * (scene - sky)).clip(0, 255)


def _field(side: int, random: Random) -> Planes:
    """A smooth field, like heights or temperatures, which must not pass for an enlargement."""
    values = blurred(patchwork(side, int(random.integers(2, side // 16)), random)[None], 4)
    return (values * random.uniform(20, 255, (3, 1, 1)).astype(np.float32)).clip(0, 255)
