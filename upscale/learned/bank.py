"""A bank of learned classes. It needs NumPy alone, so that configs can be checked fast."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from upscale.core.arrays import Singles
from upscale.core.sensor import Sensor
from upscale.learned.patch_layout import ESTIMATED

BRANCHES = 16
"""How many children a node of a tree has."""


class Tree(NamedTuple):
    """The search for a cell's class.

    At each node the patch goes to the centre with the largest dot product, whatever its sign. The
    root, node 0, has two centres in each of the eight orientations. It decides how the patch is
    turned and, with its band of contrast, at which of the next nodes the search goes on.
    """

    centres: NDArray[np.int8]
    """By node, run of four pixels, branch and pixel of the run. Each centre sums to zero."""
    children: NDArray[np.int32]
    """By node and branch: the next node, or at the last level the class."""
    thresholds: Singles
    """Rising thresholds for the root's dot product. A cell below the first has no class."""
    flat: float
    """Nor has a cell whose patch spans less than this."""
    depth: int
    """The number of levels below the root."""

    def in_units(self, unit: float) -> "Tree":
        """The tree for patches in which the unit of contrast has this size."""
        return self._replace(thresholds=self.thresholds * np.float32(unit), flat=self.flat * unit)


class Pass(NamedTuple):
    """One set of classes. Each is stored as the matrix that takes a patch to its correction."""

    tree: Tree
    shift: int
    """Whether the cells begin at even pixels, 0, or at odd ones, 1."""
    weights: NDArray[np.int8]
    """By class, run of four pixels, output and pixel of the run. An output's sum to zero."""
    scales: Singles
    """By class and output: the unit of the weights."""

    @property
    def reads_observed(self) -> bool:
        """Whether its patches have known pixels after those of the estimate."""
        return 4 * self.weights.shape[1] > ESTIMATED


@dataclass(frozen=True, eq=False)
class Cascade:
    """Passes that each correct the estimate which the ones before have left."""

    passes: tuple[Pass, ...]
    sensor: Sensor
    """The sensor whose pixels it was fitted to. Its linear estimate is where the passes start."""

    def first(self, count: int | None) -> "Cascade":
        """Only so many passes; all of them for None."""
        return Cascade(self.passes[:count], self.sensor)

    def followed_by(self, other: "Cascade", unit: float) -> "Cascade":
        """With the passes of another, which measure contrast in that many levels."""
        more = (step._replace(tree=step.tree.in_units(unit)) for step in other.passes)
        return Cascade((*self.passes, *more), self.sensor)


Family = Mapping[str, Cascade]
"""Cascades for neighbouring cases, which share their trees and so can be blended."""

RESTORING = "noise", "grain", "jpeg", "codec", "dither", "drawn"
RECOLOURING = "noise", "compressed", "drawn"
LENSES = {"lens0": 0.0, "lens1": 0.4, "lens2": 0.7, "lens3": 1.05}
"""Each one's blur, beyond a bicubic footprint's."""
DOUBLING = "compressed", "noisy", "aliased", "drawn", *LENSES


@dataclass(frozen=True, eq=False)
class Bank:
    """The cascades for each job."""

    clean: Cascade
    """Doubles undamaged pixels that software reduced."""
    restoring: Family
    """Takes damage out of luma, at the input's size."""
    doubling: Family
    """Doubles luma that was restored, or is a camera's, or is drawn."""
    blotches: Family
    """Takes damage out of chroma, at half the input's size."""
    chroma: Family
    """Then cleans and sharpens it, at the input's size."""
    near: Cascade
    """Sharpens a doubled image that was resampled by about 1.3."""
    far: Cascade
    """The same after resampling by about 2."""
    own: Cascade | None = None
    """Corrects a doubled image further, for the one camera whose pictures it was fitted to."""
    reads_decoded: bool = True
    """Whether `doubling` reads the pixels from before restoring. Version 2's does not."""

    @property
    def most_passes(self) -> tuple[int, int]:
        """Of the first doubling, and of each later step."""
        return len(self.clean.passes), len(self.far.passes)


FAMILIES = {
    "restoring": RESTORING,
    "doubling": DOUBLING,
    "blotches": RECOLOURING,
    "chroma": RECOLOURING,
}
"""The members that each of a bank's families has."""
