"""Choosing a random chain of degradations, and putting a scene through it.

The probabilities are a guess at the pictures that people bring. They are the estimator's prior.
"""

import math
import multiprocessing
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import TypeVar

import cv2
import numpy as np
from joblib import Parallel, delayed

from upscale.acquisition.estimate import Estimate
from upscale.core.arrays import Planes, ramp
from upscale.core.provenance import Provenance
from upscale.core.sensor import BICUBIC, BOX, LANCZOS, POINT, Sensor
from upscale.fitting.random_choices import Random, log_uniform, one_of
from upscale.fitting.simulator import blurs, cameras, codecs, edits, truth
from upscale.fitting.simulator.degraded import Degraded, blurred
from upscale.fitting.simulator.subjects import Subjects, data, is_drawn, photo

Value = TypeVar("Value")

_BILINEAR = Sensor(shape="gaussian", fill=(0.82, 0.82))
_PLAIN = {BICUBIC: 0.45, LANCZOS: 0.2, BOX: 0.15}
"""The filters of software that reduces with care. One cascade serves them all."""
_OTHERS = {
    _BILINEAR: 0.05,
    Sensor(shape="gaussian"): 0.04,
    POINT: 0.17,
    Sensor(shape="box", fill=(0.5, 0.5)): 0.02,
}
_ENLARGERS = {"bilinear": 0.33, "keys": 0.37, "lanczos": 0.15, "nearest": 0.15}


@dataclass(frozen=True)
class SimulatedImage:
    """A picture as its file gives it, and the truth about it."""

    scene: Planes
    """The true scene, in RGB, `Simulator.factor` times as large as `pixels`."""
    pixels: Planes
    clean: Planes
    """`pixels` without their noise and compression errors."""
    provenance: Provenance
    is_reduced_again: bool
    """Whether the picture was enlarged, and then reduced again as `auto` does."""
    truth: Estimate


@dataclass(frozen=True)
class _State:
    degraded: Degraded
    is_plain: bool
    """Whether nothing but a careful reduction has shaped its sharpness."""
    by_camera: bool = False
    """Whether its sharpness and its look are a camera's."""
    enlargement: float = 1


@dataclass(frozen=True)
class Simulator:
    """A source of random degraded square pictures, with the truth about each."""

    subjects: Subjects
    side: int
    per_view: int
    """The number of pictures that share one view of a photo, to save time."""
    variety: float = 1
    """Scales how often scenes are soft, dim or empty. Classes learn little from those."""
    for_estimator: bool = False
    """Whether the pictures are to teach the estimator what is likely, and what not to mistake.

    Most lenses are then usual ones, and some pictures are shaken, out of focus, or get frames,
    captions or hot pixels. Classes learn from lenses of any blur, since users may declare those.
    """
    factor: int = 2
    """The ratio of a true scene's side to its picture's."""
    is_pristine: bool = False
    """Whether no scene has grain or halos of its own."""

    def map(
        self, function: Callable[[SimulatedImage, Random], Value], count: int, seed: int, jobs: int
    ) -> list[Value]:
        """Apply `function` to about `count` pictures. The result depends on the seed alone.

        They are made in processes, since threads would wait for one another.
        """
        views = np.array_split(np.arange(math.ceil(count / self.per_view)), 4 * jobs)
        tasks = (delayed(self._some)(function, seed, numbers.tolist()) for numbers in views)
        with warnings.catch_warnings():
            # joblib takes the growing results for a leak, and harmlessly replaces the worker.
            warnings.filterwarnings("ignore", "A worker stopped")
            return list(chain(*Parallel(jobs)(tasks)))

    def _some(
        self, function: Callable[[SimulatedImage, Random], Value], seed: int, numbers: list[int]
    ) -> list[Value]:
        if multiprocessing.parent_process():
            cv2.setNumThreads(1)
        randoms = (np.random.default_rng([seed, 2, self.side, number]) for number in numbers)
        return [function(each, random) for random in randoms for each in self._of_one_view(random)]

    def _of_one_view(self, random: Random) -> Iterator[SimulatedImage]:
        view = self.subjects.view(self.factor * self.side, random)
        is_screenshot = is_drawn(view)
        for _ in range(self.per_view):
            origins = {"software": 0.54, "camera": 0.32, "drawing": 0.11, "data": self.variety / 30}
            origin, shaken = one_of(random, origins), 0.0
            if origin == "drawing" or (origin == "camera" and random.random() < 0.07):  # A sign.
                scene = self.subjects.drawing(self.factor * self.side, random)
            elif origin == "software" and is_screenshot:
                scene, origin = view, "drawing"
            elif origin == "data" or (origin == "camera" and random.random() < 0.02 * self.variety):
                scene = data(view, random)
            else:
                scene = photo(view, self.variety, self.is_pristine, random)
                if self.for_estimator and random.random() < (0.1 if origin == "camera" else 0.06):
                    width = log_uniform(random, 4, 40)
                    shaken = ramp(width, 3, 6)
                    scene = blurs.exposed(scene, "shake", self.factor * width, random).blurred
                    scene = scene.clip(0, 255)
                elif self.for_estimator and origin == "camera" and random.random() < 0.4:
                    # A scene that is a little out of focus is not a soft lens.
                    scene = blurred(scene, self.factor * log_uniform(random, 0.3, 1.5))
            image = _degrade(scene, self.side, origin, self.for_estimator, random)
            yield replace(image, truth=replace(image.truth, shaken=shaken))


def _degrade(
    scene: Planes, side: int, origin: str, for_estimator: bool, random: Random
) -> SimulatedImage:
    is_grey, is_overlaid = random.random() < 0.13, for_estimator and random.random() < 0.25
    if is_grey:
        scene = edits.without_colour(Degraded(scene)).clean
    is_untouched = origin != "camera" and random.random() < 0.4
    sides = [side] if is_untouched else _sides(side, random)

    state = _capture(scene, origin, sides[0], not for_estimator, random)
    if not is_untouched:
        state = _publish(state, random)
    elif random.random() < 0.2:  # A frame grabber or an instrument saves its noise without loss.
        state = replace(state, degraded=edits.noisy(state.degraded, random, white=0.9))
    is_reduced_again = len(sides) == 3
    for next_side in sides[1 : len(sides) - is_reduced_again]:
        state = _repost(_resize(state, next_side, random), random)
    if is_reduced_again:
        state = _resize(state, side, random)
    if is_overlaid:
        state = replace(state, degraded=edits.overlaid(state.degraded, random))
    if not is_untouched and len(sides) == 1 and random.random() < 0.2 + 0.3 * is_overlaid:
        state = _repost(state, random)

    degraded = edits.without_colour(state.degraded) if is_grey else state.degraded
    compression = degraded.compression if random.random() < 0.65 else None  # Or it became a PNG.
    # Some editors keep a camera's make, and a few pictures have more than 8 bits.
    has_make = origin == "camera" and random.random() < (0.6 if compression else 0.15)
    pixels = degraded.pixels.clip(0, 255)
    pixels = np.rint(pixels) if compression or random.random() < 0.9 else pixels
    doubled = scene if scene.shape[1] == 2 * side else edits.reduced(scene, 2 * side, LANCZOS)
    facts = truth.measure(doubled, degraded, pixels)
    facts = replace(
        facts,
        lens=0 if state.is_plain else facts.lens,
        camera=float(state.by_camera),
        drawn=float(origin == "drawing"),
        enlarged=ramp(state.enlargement, 1.2, 1.4),
        enlargement=state.enlargement,
    )
    provenance = Provenance(compression, from_camera=has_make)
    return SimulatedImage(
        scene, pixels, degraded.clean.clip(0, 255), provenance, is_reduced_again, facts
    )


def _sides(side: int, random: Random) -> list[int]:
    """A random sequence of sides that ends at `side`. Three mimic `auto` undoing an enlargement."""
    shares = one_of(
        random,
        {
            (): 0.68,
            (random.uniform(1.05, 2),): 0.11,
            (1 / log_uniform(random, 1.1, 2.5 if random.random() < 0.7 else 6),): 0.14,
            (random.uniform(0.75, 1.15), random.uniform(1.2, 2)): 0.08,
        },
    )
    return [2 * math.ceil(side * share / 2) for share in shares] + [side]


def _capture(scene: Planes, origin: str, side: int, any_lens: bool, random: Random) -> _State:
    if origin == "camera":
        return _State(
            cameras.photographed(scene, side, random, any_lens), is_plain=False, by_camera=True
        )
    sensor = one_of(random, _PLAIN | _OTHERS | ({BOX: 1} if origin == "drawing" else {}))
    return _State(Degraded(edits.reduced(scene, side, sensor)), is_plain=sensor in _PLAIN)


def _publish(state: _State, random: Random) -> _State:
    """Apply the noise, sharpening and compression of a picture's first saving."""
    degraded = state.degraded
    if state.by_camera:
        if random.random() < 0.72:
            quality = random.uniform(
                *one_of(random, {(85, 99): 0.62, (70, 85): 0.23, (45, 70): 0.15})
            )
            degraded = codecs.jpeg(degraded, quality, random, by_camera=True)
        elif random.random() < 0.2:
            degraded = codecs.modern(degraded, random)
        return replace(state, degraded=degraded)
    if random.random() < 0.35:
        degraded = edits.noisy(degraded, random)
    if random.random() < 0.17:
        degraded, state = edits.sharpened(degraded, random), replace(state, is_plain=False)
    match one_of(random, {"jpeg": 0.55, "modern": 0.16, "few colours": 0.08, "lossless": 0.25}):
        case "jpeg":
            degraded = codecs.jpeg(degraded, 100 - 88 * random.random() ** 1.5, random)
        case "modern":
            degraded = codecs.modern(degraded, random)
        case "few colours":
            degraded = codecs.few_colours(degraded, random)
    return replace(state, degraded=degraded)


def _resize(state: _State, side: int, random: Random) -> _State:
    factor = side / state.degraded.side
    if factor > 1:
        degraded = edits.enlarged(state.degraded, side, one_of(random, _ENLARGERS))
        return _State(degraded, is_plain=False, enlargement=factor)
    filters = {LANCZOS: 1.0} if state.enlargement > 1 else _PLAIN | {_BILINEAR: 0.25}
    sensor = one_of(random, filters)
    degraded = state.degraded.filtered(lambda planes: edits.reduced(planes, side, sensor))
    is_plain = state.is_plain and sensor in _PLAIN
    return _State(degraded, is_plain, by_camera=state.by_camera and factor > 0.75)


def _repost(state: _State, random: Random) -> _State:
    """Apply the noise, sharpening and compression of a later copy."""
    degraded = state.degraded
    if random.random() < 0.06:
        degraded = edits.noisy(degraded, random)
    if random.random() < 0.07:
        degraded, state = (
            edits.sharpened(degraded, random),
            replace(state, is_plain=False, by_camera=False),
        )
    match one_of(random, {"jpeg": 0.6, "modern": 0.1, "few colours": 0.02, "lossless": 0.28}):
        case "jpeg":
            degraded = codecs.jpeg(degraded, 100 - 55 * random.random() ** 2, random)
        case "modern":
            degraded = codecs.modern(degraded, random)
        case "few colours":
            degraded = codecs.few_colours(degraded, random)
    return replace(state, degraded=degraded)
