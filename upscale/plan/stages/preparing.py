"""Stages at the input's size, which get its pixels ready for recovery."""

from dataclasses import dataclass

import numpy as np

from upscale.acquisition.estimate import ToneFactors
from upscale.core.arrays import Bounds, Planes
from upscale.learned import correction
from upscale.learned.bank import Cascade
from upscale.linear import colour
from upscale.linear.resample import smooth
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
    """Learned classes clean luma, on a scale of tones that makes its noise the same everywhere."""

    uses = ("learned.grain",)

    cascade: Cascade
    unit: float
    grain: float
    tones: ToneFactors

    def __call__(self, work: Work) -> None:
        work.observed = work.observed.copy()
        luma = stabilised(work.observed[0], self.tones)
        bounds = stabilised_bounds(work.bounds, self.tones)
        correction.correct(self.cascade.passes, luma, luma, bounds, self.unit, self.grain)
        work.observed[0] = stabilised(luma, self.tones, back=True)

    def __str__(self) -> str:
        return f"restore ({count_passes(self.cascade)})"


def stabilised(levels: Planes, tones: ToneFactors, back: bool = False) -> Planes:
    """Stretch each range of tones by the inverse of its noise, or go `back` from that.

    This is a variance-stabilising transform that is linear in pieces.
    """
    if tones == ToneFactors():
        return levels
    start, end = tones.limits()
    bent_end = start + (end - start) / tones.middle
    dark, middle, bright = tones if back else (1 / each for each in tones)
    result = (levels - start) * middle + start
    result += np.minimum(levels - start, 0) * (dark - middle)
    result += np.maximum(levels - (bent_end if back else end), 0) * (bright - middle)
    return result


def stabilised_bounds(bounds: Bounds, tones: ToneFactors) -> Bounds:
    """The bounds on the scale of `stabilised`. Infinite ones would give NaN there."""
    low, high = stabilised(np.clip(bounds, -1e6, 1e6), tones).tolist()
    return low, high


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
