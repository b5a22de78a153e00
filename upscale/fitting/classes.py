"""Fitting a bank of classes to photos: its cascades and passes, and the order of the work."""

import logging
import math
from collections.abc import Sequence
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from upscale.core.arrays import Pixels
from upscale.core.errors import UpscaleError
from upscale.core.levels import Levels, checked
from upscale.core.sensor import BICUBIC
from upscale.core.workers import parallel_map
from upscale.fitting import clean_examples
from upscale.fitting.cascades import fit_cascade
from upscale.fitting.class_tree import PassShape
from upscale.fitting.examples import BATCH, Batch
from upscale.fitting.families import fit_denoiser, fit_families
from upscale.fitting.scenes import SIDE, Scenes
from upscale.fitting.simulator import Subjects
from upscale.fitting.training_pictures import simulate
from upscale.learned.bank import Bank, Cascade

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
_REFINING = (
    PassShape(0, 1.8, thresholds=(2.5, 5, 12), branching=(16,), reads_observed=False),
    PassShape(1, 2.4, thresholds=(1.2,), branching=(16, 6)),
    PassShape(0, 1.6, thresholds=(1.2,), branching=(16, 6)),
)

_PHOTO_PASSES = 3
_SCENES_PER_PICTURE, _PICTURES_PER_DRAWING = 3, 60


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
        scenes = Scenes(photos, seed, jobs)
        without_degradation = _clean_cascades(_Fitter(scenes, math.ceil(count / BATCH), seed, jobs))
        pictures = math.ceil(count / _SCENES_PER_PICTURE)
        log.info("simulating %d degraded pictures", pictures)
        subjects = Subjects(scenes, 2 + pictures // _PICTURES_PER_DRAWING, seed, jobs)
        simulated = simulate(subjects, pictures, seed, jobs)
        parts: dict[str, Any] = without_degradation | fit_families(simulated, seed, jobs)
        return Bank(**parts, denoiser=fit_denoiser(simulated, seed, jobs))


def _clean_cascades(fitter: "_Fitter") -> dict[str, Any]:
    clean = fitter.fit("clean", _CLEAN, clean_examples.reduced, 1.7, stop=0.3)

    def refining(name: str, sides: Sequence[int]) -> Cascade:
        maker = partial(clean_examples.doubled_once, clean.first(_PHOTO_PASSES), sides)
        return fitter.fit(name, _REFINING, maker, 0.25, at=1)

    near, far = refining("near", range(40, 56)), refining("far", (28, 30, 32, 32, 32, 34, 36, 38))
    return {"clean": clean, "near": near, "far": far}


class _Fitter:
    """Fits the cascades for undegraded pictures, from one shared set of scenes."""

    def __init__(self, scenes: Scenes, batches: int, seed: int, jobs: int) -> None:
        self._scenes, self._seed, self._jobs = scenes, seed, jobs
        self._views = parallel_map(self._some_views, range(batches), jobs)

    def _some_views(self, number: int) -> NDArray[np.uint16]:
        """A batch of scenes in 256ths of a level, with a spare row and column for shifting."""
        random = np.random.default_rng([self._seed, 0, number])
        views = np.array([self._scenes.view(random, side=SIDE + 4)[0] for _ in range(BATCH)])
        return (views[:, : SIDE + 1, : SIDE + 1] * 256 + 0.5).astype(np.uint16)

    def fit(
        self,
        name: str,
        shapes: Sequence[PassShape],
        maker: clean_examples.ExampleMaker,
        visits: float,
        at: int = _PHOTO_PASSES,
        stop: float = 1,
    ) -> Cascade:
        """Fit a cascade, using each scene `visits` times on average, shifted when it recurs.

        `photo` stops after `at` passes. The error there has the loss weight `stop`, and the last
        has 1.
        """
        key = [self._seed, *name.encode()]

        def supply(number: int) -> Batch:
            visit, index = divmod(number, len(self._views))
            top, left = ((0, 0), (1, 1), (0, 1), (1, 0))[visit % 4]
            views = self._views[index][:, top : top + SIDE, left : left + SIDE]
            random = np.random.default_rng([*key, 1, number])
            return Batch.of([maker(scene, random) for scene in views * np.float32(1 / 256)])

        batches = max(round(visits * len(self._views)), 2)
        random = np.random.default_rng(key)
        passes = fit_cascade(shapes, {at: stop}, supply, batches, random, self._jobs)
        classes = sum(len(step.weights) for step in passes)
        log.info("%s: %d classes in %d passes", name, classes, len(passes))
        return Cascade(passes, BICUBIC)
