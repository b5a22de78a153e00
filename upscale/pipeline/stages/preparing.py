"""Stages at the input's size, which get its pixels ready for recovery."""

from dataclasses import dataclass

import numpy as np

from upscale.aqua import colour, learned
from upscale.aqua.bank import Cascade
from upscale.levels import WHITE
from upscale.linear.resample import smooth
from upscale.pipeline.stages import Work


def passes(cascade: Cascade) -> str:
    """Their number, in words."""
    return f"{len(cascade.passes)} pass{'es' * (len(cascade.passes) != 1)}"


@dataclass(frozen=True)
class Sharpen:
    """More or less sharpness, as if the lens had been softer or crisper than it was."""

    sharpness: float

    def __call__(self, work: Work) -> None:
        detail = work.recorded - smooth(work.recorded, (1, 4, 1))
        work.recorded = work.recorded + np.float32(self.sharpness - 1) * detail

    def __str__(self) -> str:
        return f"sharpness {self.sharpness:g}"


@dataclass(frozen=True)
class SplitLuma:
    """From here on, stages work on luma and chroma."""

    def __call__(self, work: Work) -> None:
        work.known = work.decoded = colour.split(
            work.recorded[: 3 if len(work.recorded) >= 3 else 1]
        )
        if len(work.recorded) > len(work.known):
            # On grey, the outline of a white shape shows as well as that of a black one.
            work.known[0] += (WHITE - work.recorded[-1]) / 2

    def __str__(self) -> str:
        return "take luma"


@dataclass(frozen=True)
class Denoise:
    """Learned classes take noise of a known level out of luma."""

    cascade: Cascade
    noise: float
    grain: float

    def __call__(self, work: Work) -> None:
        luma = work.known[0]
        learned.correct(self.cascade.passes, luma, luma, work.bounds, self.noise, self.grain)

    def __str__(self) -> str:
        return f"denoise ({passes(self.cascade)})"


@dataclass(frozen=True)
class SharpenChroma:
    """Subsampled chroma regains its share of luma's edges."""

    subsampling: tuple[int, int]

    def __call__(self, work: Work) -> None:
        work.known = colour.with_lumas_edges(work.known, self.subsampling)

    def __str__(self) -> str:
        return "give chroma luma's edges"


@dataclass(frozen=True)
class CleanChroma:
    """Learned classes take noise, blocks and what is left of subsampling out of chroma."""

    cascade: Cascade
    noise: float

    def __call__(self, work: Work) -> None:
        for chroma, decoded in zip(work.known[1:], work.decoded[1:], strict=True):
            learned.correct_chroma(self.cascade, chroma, decoded, self.noise)

    def __str__(self) -> str:
        return f"clean chroma ({passes(self.cascade)})"


@dataclass(frozen=True)
class SmoothChroma:
    """Without classes for it, chroma loses what luma does not explain and noise could."""

    noise: float

    def __call__(self, work: Work) -> None:
        work.known[1:] -= colour.chroma_noise(work.known, self.noise)

    def __str__(self) -> str:
        return "smooth chroma"
