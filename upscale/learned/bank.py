"""The data of a bank of learned classes. It needs only NumPy, so configs are checked fast."""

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
    """The decision tree that finds a cell's class from its patch.

    At each node the patch goes to the centre with the largest dot product, whatever its sign. The
    root, node 0, has two centres in each of the eight orientations. It decides how the patch is
    turned and, with its band of contrast, at which of the next nodes the search goes on.
    """

    centres: NDArray[np.int8]
    """The cluster centres, by node, run of 4 pixels, branch and pixel. Each sums to zero."""
    children: NDArray[np.int32]
    """Where each branch leads, by node and branch: a node, or at the last level a class."""
    thresholds: Singles
    """Rising thresholds for the root's dot product. A cell below the first has no class."""
    flat: float
    """The span of values below which a patch is flat, and its cell has no class."""
    depth: int
    """The number of levels below the root."""

    def in_units(self, unit: float) -> "Tree":
        """This tree with its thresholds of contrast multiplied by `unit`."""
        return self._replace(thresholds=self.thresholds * np.float32(unit), flat=self.flat * unit)


class Pass(NamedTuple):
    """One set of classes. Each is stored as the matrix that takes a patch to its correction."""

    tree: Tree
    shift: int
    """The offset of the grid of cells: 0 if they begin at even pixels, 1 at odd ones."""
    weights: NDArray[np.int8]
    """The matrices, by class, run of 4 pixels, output and pixel. An output's weights sum to 0."""
    scales: Singles
    """The factor from integer `weights` to real ones, by class and output."""

    @property
    def reads_observed(self) -> bool:
        """Whether its patches include observed (input) pixels, after those of the estimate."""
        return 4 * self.weights.shape[1] > ESTIMATED


@dataclass(frozen=True, eq=False)
class Cascade:
    """Passes that each correct the estimate which the ones before have left."""

    passes: tuple[Pass, ...]
    sensor: Sensor
    """The sensor whose pixels it was fitted to. Its linear estimate is where the passes start."""

    def first(self, count: int | None) -> "Cascade":
        """This cascade cut to its first `count` passes. None keeps them all."""
        return Cascade(self.passes[:count], self.sensor)

    def followed_by(self, other: "Cascade", unit: float) -> "Cascade":
        """This cascade, then the passes of `other` with thresholds of contrast times `unit`."""
        more = (step._replace(tree=step.tree.in_units(unit)) for step in other.passes)
        return Cascade((*self.passes, *more), self.sensor)


Family = Mapping[str, Cascade]
"""Cascades by name, for related kinds of picture. They share trees, so they can be blended."""

RESTORING = "noise", "grain", "jpeg", "codec", "dither", "drawn"
"""The members that restore luma. `noise` is for white noise, and `grain` for a coarser spectrum."""
CLEANING = "noise", "compressed", "drawn"
LENSES = {"lens0": 0.0, "lens1": 0.4, "lens2": 0.7, "lens3": 1.05}
"""The doubling members for blurred input, and each one's Gaussian sigma beyond a bicubic PSF."""
DOUBLING = "compressed", "noisy", "aliased", "drawn", *LENSES


@dataclass(frozen=True, eq=False)
class Bank:
    """A whole model: the cascades for cleaning, doubling and refining a picture."""

    clean: Cascade
    """Doubles an image that software reduced, and that has no noise or compression errors."""
    coarse_luma: Family
    """Removes noise and compression errors from luma, at half the input's size and below."""
    restoring: Family
    """Does the same at the input's size, after `coarse_luma`."""
    doubling: Family
    """Doubles luma that was restored, or is a camera's, or is drawn."""
    coarse_chroma: Family
    """Removes noise and compression errors from chroma, at half the input's size and below."""
    chroma: Family
    """Cleans and sharpens chroma at the input's size, after `coarse_chroma`."""
    near: Cascade
    """Sharpens a doubled image that was resampled by about 1.3."""
    far: Cascade
    """Sharpens a doubled image that was resampled by about 2."""
    denoiser: Cascade
    """Removes white or coarser noise in the rounds of a deconvolution or of a stack's merge."""
    own: Cascade | None = None
    """Corrects a doubled image further, for the one camera whose pictures it was fitted to."""
    reads_decoded: bool = True
    """Whether `doubling` reads the pixels from before restoring. False for banks of version 2."""

    @property
    def most_passes(self) -> tuple[int, int]:
        """The number of passes available for the first doubling, and for each later step."""
        return len(self.clean.passes), len(self.far.passes)


FAMILIES = {
    "coarse_luma": CLEANING,
    "restoring": RESTORING,
    "coarse_chroma": CLEANING,
    "chroma": CLEANING,
    "doubling": DOUBLING,
}
"""A bank's families in the order in which they run, and the members that each has."""
