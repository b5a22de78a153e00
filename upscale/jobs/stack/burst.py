"""From a list of images to a burst: a reference, and the frames that could be registered to it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from upscale.config.schema import Stack
from upscale.core.workers import for_each, parallel_map
from upscale.jobs.job import Crew
from upscale.jobs.stack.frames import Frame
from upscale.jobs.stack.motion import novelty
from upscale.jobs.stack.registration import ANOTHER_SCENE, Registrar, Unusable, sharpness


@dataclass(frozen=True)
class Burst:
    reference: int
    """Its place in the list."""
    frames: tuple[Frame, ...]
    """The reference, and then the others that are used."""
    left_out: Mapping[int, str]
    """By place in the list: why, in words that complete "it ..."."""

    @property
    def strangers(self) -> set[int]:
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
    frames: Sequence[Frame],
    reference: int | None,
    options: Stack,
    crew: Crew,
) -> Burst:
    """Unless one is named, the reference is the sharpest frame of the scene that most show."""

    def around(number: int, report: Callable[[float], object]) -> Burst:
        registrar, left_out = Registrar(frames[number], options), {}
        used = {number: frames[number]}

        def one(other: int) -> None:
            try:
                used[other] = registrar(frames[other])
            except Unusable as cause:
                left_out[other] = str(cause)
            report(1 / (len(frames) - 1))

        for_each(one, [k for k in range(len(frames)) if k != number], crew.workers, crew.stop)
        nearest_first = sorted(used, key=lambda k: (abs(k - number), k))
        return Burst(number, tuple(used[k] for k in nearest_first), dict(sorted(left_out.items())))

    if reference is not None:
        return around(reference, crew.progress)
    scores = parallel_map(lambda frame: sharpness(frame.luma_in_bytes()), frames, crew.workers)
    best = around(int(np.argmax(scores)), crew.progress)
    untried = best.strangers
    for _ in range(math.ceil(math.log2(len(frames)))):
        if len(untried) <= len(frames) - len(best.strangers):
            break
        other = around(max(sorted(untried), key=scores.__getitem__), lambda _: None)
        best = min(best, other, key=lambda burst: len(burst.strangers))
        untried &= other.strangers
    return best
