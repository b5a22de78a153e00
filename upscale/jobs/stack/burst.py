"""From a list of images to a burst: a reference, and the frames that could be registered to it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from upscale.config.schema import Stack
from upscale.core.workers import for_each, parallel_map
from upscale.jobs.job import Workers
from upscale.jobs.stack.frames import StackFrame
from upscale.jobs.stack.motion import novelty
from upscale.jobs.stack.registration import ANOTHER_SCENE, Registrar, Unusable, sharpness

_CELLS, _OUTLIER_RATIO, _OUTLIER_LEVELS = 6, 1.5, 3
"""A frame is atypical if its mean colours, in `_CELLS` cells a side, lie further from the median
frame's than the usual distance times this ratio, plus these levels. Chosen on hand-held and
bracketed bursts."""


@dataclass(frozen=True)
class Burst:
    reference: int
    """The reference's index among the input frames."""
    frames: tuple[StackFrame, ...]
    """The reference, and then the others that are used."""
    left_out: Mapping[int, str]
    """Why each unused frame is left out, by its index, in words that complete "it ..."."""

    @property
    def other_scenes(self) -> set[int]:
        """The frames that show another scene."""
        return {number for number, cause in self.left_out.items() if cause == ANOTHER_SCENE}

    @cached_property
    def is_still(self) -> bool:
        """Whether the frames' pixels lie within about a tenth of a pixel of the reference's."""
        height, width = shape = self.frames[0].pixels.shape[:2]
        rows = [slice(y, y + 1) for y in np.linspace(0, height - 1, 7).astype(int).tolist()]
        places = (
            frame.motion.places((row, slice(0, width)), shape, (0, 0))
            for frame in self.frames[1:]
            for row in rows
        )
        return bool(np.mean([novelty(each).mean() for each in places]) < 0.06)


def register(
    frames: Sequence[StackFrame],
    reference: int | None,
    options: Stack,
    workers: Workers,
) -> Burst:
    """Register frames to `reference`: by default, the sharpest typical frame of the main scene."""

    def register_to(number: int, report: Callable[[float], object]) -> Burst:
        registrar, left_out = Registrar(frames[number], options), {}
        used = {number: frames[number]}

        def register_one(other: int) -> None:
            try:
                used[other] = registrar(frames[other])
            except Unusable as cause:
                left_out[other] = str(cause)
            report(1 / (len(frames) - 1))

        others = [k for k in range(len(frames)) if k != number]
        for_each(register_one, others, workers.count, workers.stop)
        nearest_first = sorted(used, key=lambda k: (abs(k - number), k))
        return Burst(number, tuple(used[k] for k in nearest_first), dict(sorted(left_out.items())))

    if reference is not None:
        return register_to(reference, workers.progress)
    scores = parallel_map(lambda frame: sharpness(frame.luma_in_bytes()), frames, workers.count)
    sharpest = max(_typical(frames, workers.count), key=scores.__getitem__)
    best = register_to(sharpest, workers.progress)
    untried = best.other_scenes
    for _ in range(math.ceil(math.log2(len(frames)))):
        if len(untried) <= len(frames) - len(best.other_scenes):
            break
        other = register_to(max(sorted(untried), key=scores.__getitem__), lambda _: None)
        best = min(best, other, key=lambda burst: len(burst.other_scenes))
        untried &= other.other_scenes
    return best


def _typical(frames: Sequence[StackFrame], jobs: int) -> list[int]:
    """The frames that are not garbled, tinted or exposed apart. Such faults pass for sharpness."""

    def colours(frame: StackFrame) -> list[np.ndarray]:
        step = 1 + max(frame.pixels.shape[:2]) // 512
        planes = frame.levels.planes(frame.pixels[::step, ::step])
        return [cv2.resize(p, (_CELLS, _CELLS), interpolation=cv2.INTER_AREA) for p in planes]

    cells = np.array(parallel_map(colours, frames, jobs))
    distances = np.abs(cells - np.median(cells, axis=0)).mean(axis=(1, 2, 3))
    limit = _OUTLIER_RATIO * np.median(distances) + _OUTLIER_LEVELS
    return list(np.flatnonzero(distances <= limit).tolist())
