"""Fitting a bank of classes to photos: its cascades and passes, and the order of the work."""

import logging
import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle

import cv2
import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from upscale.aqua.bank import Bank, Cascade
from upscale.arrays import Pixels, Plane
from upscale.errors import UpscaleError
from upscale.fitting import recordings
from upscale.fitting.cascades import fit_cascade
from upscale.fitting.chance import Random
from upscale.fitting.class_tree import PassShape
from upscale.fitting.drawings import screenshot
from upscale.fitting.examples import BATCH, Batch, Example
from upscale.fitting.scenes import SIDE, Scenes
from upscale.levels import Levels, checked
from upscale.sensor import BICUBIC, Sensor
from upscale.workers import parallel_map

log = logging.getLogger("upscale")

# The shapes were chosen on images split off from the training set, for PSNR against time. Passes
# differ in what they look at, so that each finds what the ones before have missed. Those that
# `photo` runs skip more of the calm cells.
_FOCI = 1.7, 3, 1.4, 1.4, 2.2, 1.2
_CLEAN = (
    PassShape(0, 1.4, thresholds=(1,), branching=(16, 16)),
    PassShape(1, 2.2, thresholds=(1.8,), branching=(16, 16)),
    PassShape(0, 1.2, thresholds=(1.8,), branching=(16, 16)),
    *(PassShape(n % 2, f, (0.6,), (16, 10.5)) for n, f in zip(range(3, 14), cycle(_FOCI))),
)
_DAMAGED = (
    PassShape(0, 1.6, thresholds=(0.4, 1.5, 5), branching=(16, 2.2)),
    PassShape(1, 2.2, thresholds=(1, 3), branching=(16, 3.3)),
    PassShape(0, 1.4, thresholds=(1.2, 3.5), branching=(16, 3.3)),
    PassShape(1, 1.7, thresholds=(0.4, 2), branching=(16, 3.3)),
)
_DRAWN = tuple(PassShape(n % 2, f, (1,), (16, 7)) for n, f in enumerate((1.4, 2, 1.4)))
_REFINING = (
    PassShape(0, 1.8, thresholds=(2.5, 5, 12), branching=(16,), reads_known=False),
    PassShape(1, 2.4, thresholds=(1.2,), branching=(16, 6)),
    PassShape(0, 1.6, thresholds=(1.2,), branching=(16, 6)),
)
_NOISE = (
    PassShape(0, 1.6, thresholds=(0, 1.5, 3, 7), branching=(16, 2), reads_known=False),
    PassShape(1, 2.0, thresholds=(0, 0.5, 1.5), branching=(16, 2.5)),
    PassShape(0, 1.4, thresholds=(0, 0.5, 1.5), branching=(16, 2.5)),
    PassShape(1, 1.7, thresholds=(0, 0.5, 1.5), branching=(16, 2.5)),
)
_CHROMA = (
    PassShape(0, 2.0, thresholds=(0, 0.5, 1.5), branching=(16,)),
    PassShape(1, 1.6, thresholds=(0, 0.3, 1), branching=(16, 2)),
)
_LENSES = {0.2: (0, 0.37), 0.5: (0.37, 0.62), 0.75: (0.62, 0.9), 1.05: (0.9, 1.3)}
"""Each lens's blur, and the blurs of the cameras that it stands for."""

_PHOTO_PASSES = 3
_SCREENSHOT_SIDE, _SCREENSHOT_SHARE = 2 * SIDE, 0.7


def training_image(pixels: Pixels) -> NDArray[np.float16]:
    """An image as `fit_bank` takes it: HxWx1 or HxWx3, from 0 to 255."""
    image = checked(pixels)
    levels = Levels(image)
    colours = np.moveaxis(levels.planes(image)[: levels.colours], 0, 2)
    if colours.std(axis=(0, 1)).max() < 1:
        raise UpscaleError("it is flat, so there is nothing to learn from")
    return colours.astype(np.float16, order="C")


def fit_bank(photos: Sequence[NDArray[np.float16]], count: int, seed: int, jobs: int) -> Bank:
    """A bank for images like `photos`, from `count` scenes of them.

    The result depends on the seed, and not on the number of workers.
    """
    with threadpool_limits(1):
        log.info("making %d training scenes from %d images", count, len(photos))
        fitter = _Fitter(Scenes(photos, seed, jobs), math.ceil(count / BATCH), seed, jobs)
        fit, of_scenes = fitter.fit, fitter.of_scenes
        clean = fit("clean", _CLEAN, of_scenes(recordings.reduced), 1.7, stop=0.3)

        def refining(name: str, sides: Sequence[int]) -> Cascade:
            recorder = partial(recordings.doubled_once, clean.first(_PHOTO_PASSES), sides)
            return fit(name, _REFINING, of_scenes(recorder), 0.25, at=1)

        def lens(blur: float) -> Cascade:
            sensor = Sensor(shape="box", blur=(blur, blur), noise=2)
            recorder = partial(recordings.photographed, sensor, _LENSES[blur])
            return fit(f"lens {blur}", _DAMAGED, of_scenes(recorder), 0.3, sensor)

        return Bank(
            clean=clean,
            compressed=fit("compressed", _DAMAGED, of_scenes(recordings.compressed), 0.4),
            drawn=fit("drawn", _DRAWN, of_scenes(fitter.renderer()), 0.2, recordings.BOX),
            lenses=tuple(map(lens, _LENSES)),
            near=refining("near", range(40, 56)),
            far=refining("far", (28, 30, 32, 32, 32, 34, 36, 38)),
            noise=fit("noise", _NOISE, of_scenes(recordings.noisy), 0.45),
            chroma=fit("chroma", _CHROMA, fitter.chroma_examples, 0.25, at=1),
        )


class _Fitter:
    """Holds the scenes that all cascades share."""

    def __init__(self, scenes: Scenes, batches: int, seed: int, jobs: int) -> None:
        self._scenes, self._seed, self._jobs = scenes, seed, jobs
        self._views = parallel_map(self._some_views, range(batches), jobs)

    def _some_views(self, number: int) -> NDArray[np.uint16]:
        """A batch of scenes with a row and a column to spare, in 256ths of a level."""
        random = np.random.default_rng([self._seed, 0, number])
        views = np.array([self._scenes.view(random, side=SIDE + 4)[0] for _ in range(BATCH)])
        return (views[:, : SIDE + 1, : SIDE + 1] * 256 + 0.5).astype(np.uint16)

    def of_scenes(self, recorder: recordings.Recorder) -> Callable[[int, Random], list[Example]]:
        """Examples from the batch of each number. A scene that comes again is shifted."""

        def examples(number: int, random: Random) -> list[Example]:
            visit, index = divmod(number, len(self._views))
            top, left = ((0, 0), (1, 1), (0, 1), (1, 0))[visit % 4]
            views = self._views[index][:, top : top + SIDE, left : left + SIDE]
            return [recorder(scene, random) for scene in views * np.float32(1 / 256)]

        return examples

    def chroma_examples(self, number: int, random: Random) -> list[Example]:
        views = (self._scenes.view(random, 0.35, colour=True) for _ in range(BATCH // 2))
        return [example for view in views for example in recordings.discoloured(view, random)]

    def renderer(self) -> recordings.Recorder:
        """Mostly takes a piece of a drawn screenshot in place of the scene."""

        def draw(number: int) -> NDArray[np.uint8]:
            paper = screenshot(4 * _SCREENSHOT_SIDE, np.random.default_rng([self._seed, 1, number]))
            grey = cv2.cvtColor(paper, cv2.COLOR_RGB2GRAY)
            return np.asarray(
                cv2.resize(grey, (_SCREENSHOT_SIDE,) * 2, interpolation=cv2.INTER_AREA)
            )

        screenshots = parallel_map(draw, range(4 + len(self._views) // 2), self._jobs)

        def render(scene: Plane, random: Random) -> Example:
            if random.random() < _SCREENSHOT_SHARE:
                top, left = 2 * random.integers((_SCREENSHOT_SIDE - SIDE) // 2 + 1, size=2)
                chosen = screenshots[random.integers(len(screenshots))]
                scene = chosen[top : top + SIDE, left : left + SIDE].astype(np.float32)
            return recordings.rendered(scene, random)

        return render

    def fit(
        self,
        name: str,
        shapes: Sequence[PassShape],
        examples: Callable[[int, Random], list[Example]],
        visits: float,
        sensor: Sensor = BICUBIC,
        at: int = _PHOTO_PASSES,
        stop: float = 1,
    ) -> Cascade:
        """A cascade that sees each scene `visits` times in the mean.

        `photo` stops `at` some pass, where the error counts `stop` times as much as after the last.
        """
        key = [self._seed, *name.encode()]

        def supply(number: int) -> Batch:
            return Batch.of(examples(number, np.random.default_rng([*key, 1, number])))

        batches = max(round(visits * len(self._views)), 2)
        random = np.random.default_rng(key)
        passes = fit_cascade(shapes, {at: stop}, supply, batches, random, self._jobs)
        classes = sum(len(step.weights) for step in passes)
        log.info("%s: %d classes in %d passes", name, classes, len(passes))
        return Cascade(passes, sensor)
