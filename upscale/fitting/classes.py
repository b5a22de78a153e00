"""Fitting a bank of classes to photos: which passes it has, and the order of the work."""

import logging
from collections.abc import Sequence
from functools import partial
from itertools import chain

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from upscale.aqua.bank import Bank, Cascade
from upscale.errors import UpscaleError
from upscale.fitting.class_recovery import Design, fit_pass
from upscale.fitting.lessons import (
    Lesson,
    Packed,
    Teacher,
    compressed,
    halved,
    noisy,
    pack,
    photographed,
    quartered,
)
from upscale.fitting.scenes import scenes
from upscale.pipeline.levels import Levels, Pixels, checked
from upscale.pipeline.workers import parallel_map

log = logging.getLogger("upscale")

_SCENES_AT_ONCE = 500


def _rows(plane: int, *widths: int) -> NDArray[np.int8]:
    """The pairs of pixels in rows of these widths, centred on the cell."""
    rows = enumerate(widths, 1 - len(widths) // 2)
    pairs = [(plane, y, x) for y, width in rows for x in range(1 - width // 2, 1 + width // 2, 2)]
    return np.array(pairs, np.int8)


_INPUT = np.array([(1, y, x) for y in (-2, 0, 2) for x in (-2, 2)], np.int8)
"""Three rows of four input pixels, when there is one to a cell."""

_NEAR = _rows(0, 4, 4, 4, 4)
_ROUND = _rows(0, 2, 4, 6, 6, 4, 2)
_MIDDLE = _rows(0, 2, 2, 6, 6, 6, 6, 2, 2)
_FAR = _rows(0, 4, 8, 8, 8, 8, 8, 8, 4)
_SMALL = np.vstack([_INPUT, _rows(0, 2, 4, 4, 4, 4, 2)])
_LARGE = np.vstack([_INPUT, _rows(0, 2, 6, 6, 6, 6, 2)])
_BOTH = np.vstack([_rows(1, 2, 6, 6, 6, 6, 2), _rows(0, 6, 6, 6, 6, 6, 6)])


# Passes differ in what they look at, so that each finds what the ones before have missed.
# A config may stop after any of them; the first ones are those that buy the most.
_DOUBLE = (
    Design(_SMALL, _ROUND, focus=1.4, grades=(1, 6), branching=(16, 16, 7)),
    Design(_SMALL, _NEAR, focus=1.3, grades=(1.5, 6), branching=(16, 16, 2.5)),
    Design(_LARGE, _MIDDLE, focus=2.2, grades=(2, 8), branching=(16, 16)),
    Design(_SMALL, _NEAR, focus=1.6, grades=(2, 5, 12), branching=(16, 16)),
    Design(_LARGE, _FAR, focus=2.2, grades=(0.7, 3, 10), branching=(16, 12)),
    Design(_SMALL, _ROUND, focus=1.2, grades=(0.7, 5), branching=(16, 16)),
)
_REDOUBLE = (
    Design(_SMALL, _ROUND, focus=1.8, grades=(2.5, 8), branching=(16, 16)),
    Design(_LARGE, _FAR, focus=2.6, grades=(1.5,), branching=(16, 16)),
    Design(_SMALL, _MIDDLE, focus=1.5, grades=(1.5,), branching=(16, 12)),
)
_DENOISE = (
    Design(_FAR, _ROUND, focus=1.5, grades=(0, 1, 2.5, 6), branching=(16, 5)),
    Design(_BOTH, _NEAR, focus=1.4, grades=(0, 0.5, 1.5, 4), branching=(16, 3.5)),
    Design(_BOTH, _MIDDLE, focus=1.7, grades=(0, 0.4, 1, 3), branching=(16, 2.5)),
)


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

    def make_scenes(start: int) -> list[Packed]:
        random = np.random.default_rng([seed, 0, start])
        return list(map(pack, scenes(photos, min(_SCENES_AT_ONCE, count - start), random)))

    def fit(
        name: str, teacher: Teacher, truths: Sequence[Packed], designs: Sequence[Design]
    ) -> Cascade:
        key = [seed, *name.encode()]
        lessons = parallel_map(
            lambda k: teacher(truths[k], np.random.default_rng([*key, k])), range(len(truths)), jobs
        )
        random, passes = np.random.default_rng(key), []
        for number, design in enumerate(designs, 1):
            passes.append(fit_pass(lessons, design, random, jobs))
            parallel_map(partial(Lesson.apply, step=passes[-1]), lessons, jobs)
            classes = len(passes[-1].weights)
            log.info("%s: pass %d of %d has %d classes", name, number, len(designs), classes)
        return tuple(passes)

    with threadpool_limits(1):
        log.info("making %d training scenes from %d images", count, len(photos))
        truths = list(chain(*parallel_map(make_scenes, range(0, count, _SCENES_AT_ONCE), jobs)))
        half = truths[::2]
        double = fit("double", halved, truths, _DOUBLE)
        return Bank(
            double=double,
            redouble=fit("redouble", partial(quartered, double), half, _REDOUBLE),
            noise=fit("noise", noisy, half, _DENOISE),
            jpeg=fit("jpeg", compressed, half, _DENOISE),
            camera=fit("camera", photographed, truths, _DENOISE),
        )
