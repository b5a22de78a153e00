"""Stages at the input's size, which get its pixels ready for recovery."""

from dataclasses import dataclass

import numpy as np

from upscale.core.arrays import Planes
from upscale.core.grid import halving
from upscale.core.sensor import BOX
from upscale.learned import correction
from upscale.learned.bank import Cascade
from upscale.linear import colour
from upscale.linear.catalogue import load_kernel
from upscale.linear.resample import measurement, resampler, smooth
from upscale.plan.stages import Work


def count_passes(cascade: Cascade) -> str:
    """The number of a cascade's passes as a phrase, such as "3 passes"."""
    return f"{len(cascade.passes)} pass{'es' * (len(cascade.passes) != 1)}"


def sharpened(planes: Planes, amount: float) -> Planes:
    return planes + np.float32(amount) * (planes - smooth(planes, (1, 4, 1)))


@dataclass(frozen=True)
class Sharpen:
    """Sharpens or softens the input, as if the lens had been softer or crisper than it was."""

    sharpness: float

    def __call__(self, work: Work) -> None:
        work.recorded = sharpened(work.recorded, self.sharpness - 1)

    def __str__(self) -> str:
        return f"sharpness {self.sharpness:g}"


@dataclass(frozen=True)
class SplitLuma:
    """Splits the input into luma and chroma, on which the later stages work."""

    def __call__(self, work: Work) -> None:
        work.observed = work.decoded = colour.luma_and_chroma(work.recorded)
        work.estimate = work.observed[0]

    def __str__(self) -> str:
        return "take luma"


@dataclass(frozen=True)
class Restore:
    """Removes noise and compression errors of a known size from luma, by learned classes."""

    uses = ("learned.grain",)

    cascade: Cascade
    unit: float
    grain: float

    def __call__(self, work: Work) -> None:
        work.observed = work.observed.copy()
        luma = work.observed[0]
        correction.correct(self.cascade.passes, luma, luma, work.bounds, self.unit, self.grain)

    def __str__(self) -> str:
        return f"restore ({count_passes(self.cascade)})"


@dataclass(frozen=True)
class SharpenChroma:
    """Gives subsampled chroma its share of luma's edges back."""

    subsampling: tuple[int, int]
    strength: float = 1

    def __call__(self, work: Work) -> None:
        work.observed = colour.guided_upsample(work.observed, self.subsampling, self.strength)

    def __str__(self) -> str:
        return "give chroma luma's edges"


@dataclass(frozen=True)
class RemoveBlotches:
    """Learned classes clean chroma at half the size, where they see twice as far."""

    cascade: Cascade
    unit: float

    def __call__(self, work: Work) -> None:
        grid = halving(work.observed.shape[1:])
        change = self.change(measurement(BOX, grid)(work.observed))
        work.add_to_chroma(resampler(load_kernel("keys"), None, grid)(change))

    def change(self, half: Planes) -> Planes:
        """What to add to chroma, given luma and chroma at half the size."""
        return correction.chroma_change(
            self.cascade, half[1:], colour.guided_filter(half), self.unit
        )

    def __str__(self) -> str:
        return f"remove blotches of colour ({count_passes(self.cascade)})"


@dataclass(frozen=True)
class CleanChroma:
    """Learned classes take noise, blocks and what is left of subsampling out of chroma."""

    uses = ("learned.later_passes",)

    cascade: Cascade
    unit: float

    def __call__(self, work: Work) -> None:
        chroma, decoded = work.observed[1:], work.decoded[1:]
        work.add_to_chroma(correction.chroma_change(self.cascade, chroma, decoded, self.unit))

    def __str__(self) -> str:
        return f"clean chroma ({count_passes(self.cascade)})"


@dataclass(frozen=True)
class SmoothChroma:
    """Denoises chroma without classes, by removing faint detail that luma does not explain."""

    noise: float

    def __call__(self, work: Work) -> None:
        work.add_to_chroma(-colour.chroma_noise(work.observed, self.noise))

    def __str__(self) -> str:
        return "smooth chroma"
