"""Removing mottle, which is noise too coarse for the classes that run at the input's size.

In the coarsest octave a pass reaches across a whole tile. So this step is no stage of a tile.
`jobs/reading.py` runs it on large blocks of the halved picture, and each tile reads the result.
"""

from dataclasses import dataclass

import numpy as np

from upscale.acquisition.estimate import OCTAVES, ToneFactors
from upscale.core.arrays import Bounds, Planes
from upscale.learned import octaves
from upscale.learned.bank import Family
from upscale.learned.octaves import Octave
from upscale.plan.learned_stages import classes_for
from upscale.plan.stages.preparing import stabilised, stabilised_bounds
from upscale.plan.strengths import Strengths


@dataclass(frozen=True)
class RemoveMottle:
    """The classes for each coarse octave of luma and of chroma. A clean octave has none."""

    luma: tuple[Octave | None, ...]
    chroma: tuple[Octave | None, ...]
    tones: ToneFactors
    pitches: tuple[float, ...] = (1, 1)
    """The height and the width of a native pixel, if the picture was enlarged before."""
    share: float = 1

    @staticmethod
    def of(luma: Family | None, chroma: Family | None, strengths: Strengths) -> "RemoveMottle":
        acquisition, coarse = strengths.sensors.acquisition, range(1, OCTAVES)
        return RemoveMottle(
            tuple(classes_for(luma, strengths.luma(k)) for k in coarse),
            tuple(classes_for(chroma, strengths.chroma(k)) for k in coarse),
            acquisition.tones,
            tuple(each.pitch for each in acquisition.native_grid or ()) or (1, 1),
            # Deconvolution and contours take the pixels as they are.
            (1 - strengths.sensors.psf_mismatch) * (1 - acquisition.bilevel.share),
        )

    def __bool__(self) -> bool:
        return any(self.luma + self.chroma) and self.share > 0

    def change(self, half: Planes, bounds: Bounds) -> Planes:
        """What to add to luma and any chroma, which are given at half the input's size."""
        cleaned = half.copy()
        if any(self.luma):
            luma = stabilised(half[:1], self.tones)
            luma = luma + octaves.change(luma, self.luma, stabilised_bounds(bounds, self.tones))
            cleaned[:1] = stabilised(luma, self.tones, back=True)
        if any(self.chroma) and len(half) == 3:
            cleaned[1:] += octaves.change(cleaned, self.chroma, bounds)
        return (cleaned - half) * np.float32(self.share)

    def __str__(self) -> str:
        counts = {"luma": sum(map(bool, self.luma)), "chroma": sum(map(bool, self.chroma))}
        parts = (f"{n} octave{'s' * (n > 1)} of {name}" for name, n in counts.items() if n)
        return f"remove mottle ({', '.join(parts)})"
