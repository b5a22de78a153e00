"""What a cascade is fitted on: true scenes, what was recorded of them, and the estimates so far."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from upscale.core.arrays import Indices, Plane, Planes, Singles
from upscale.fitting.class_tree import PassShape
from upscale.learned import lookup
from upscale.learned.bank import Pass, Tree
from upscale.learned.lookup import BORDER, STEPS, Cells, Fixed

BATCH = 32
"""The number of examples in a batch."""

_BLACK, _WHITE = ((level - lookup.MIDDLE) * STEPS for level in (0, 255))


class Example(NamedTuple):
    """One training example: a true scene, what was recorded of it, and the estimate to correct."""

    truth: Plane
    observed: Plane
    """The pixels that were recorded: as many as the truth has, or half as many a side."""
    estimate: Plane
    """What the cascade starts from, as large as the truth."""
    unit: float = 1
    """The unit, in levels, in which contrast is measured."""


@dataclass
class Batch:
    """Examples of one size. Each array is a stack of fixed-point planes, one to an example."""

    truths: Fixed
    observations: Fixed
    estimates: Fixed
    units: list[float]

    @classmethod
    def of(cls, examples: Sequence[Example]) -> Self:
        truths, observations, estimates, units = zip(*examples, strict=True)
        return cls(
            np.array([lookup.fixed(plane, _BLACK, _WHITE) for plane in truths]),
            np.array([lookup.fixed(plane) for plane in observations]),
            np.array([lookup.fixed(plane, _BLACK, _WHITE) for plane in estimates]),
            list(units),
        )

    def errors(self) -> Singles:
        """The truths less the estimates, in levels and without the border."""
        inside = np.s_[:, BORDER:-BORDER, BORDER:-BORDER]
        return (self.truths[inside] - self.estimates[inside]) * np.float32(1 / STEPS)

    def weighted_errors(self) -> tuple[Singles, Singles]:
        """The errors, clipped and weighted for the loss, and each example's weight.

        Hard scenes count less, as they do in a mean PSNR. Rare, large errors are mostly random, and
        clipping them makes a fit much less noisy.
        """
        errors = self.errors()
        power = np.einsum("nyx,nyx->n", errors, errors)[:, None, None] / errors[0].size + 5
        weights, limits = (power / 30) ** -0.8, 2.5 * np.sqrt(power)
        np.maximum(np.minimum(errors, limits, out=errors), -limits, out=errors)
        errors *= weights
        return errors, weights.ravel()

    def cells(self, shape: PassShape, tree: Tree | None) -> tuple[Cells, Indices]:
        """Every cell that is not flat, and the example that it is from. A `tree` classifies them.

        Their corners count from the first pixel of the whole stack.
        """
        shift = shape.shift
        layout = lookup.layout_of(
            self.estimates[0], self.observations[0], shift, shape.reads_observed
        )
        rows, columns = (lookup.cells_along(side, shift) for side in self.estimates.shape[1:])
        cells = lookup.new_cells(len(self.units) * rows * columns)
        counts: list[int] = []
        for number, levels in enumerate(self.units):
            free = cells.part(slice(sum(counts), None))
            planes, unit = (self.estimates[number], self.observations[number]), levels * STEPS
            count = lookup.gather(*planes, layout, shift, (0, rows), shape.flat * unit, free)
            if tree:
                count = lookup.classify(free, count, layout, tree.in_units(unit))
            free.corners[:count] += number * planes[0].size
            counts.append(count)
        return cells.part(slice(sum(counts))), np.repeat(np.arange(len(counts)), counts)

    def corrected(self, step: Pass, cells: Cells) -> "Batch":
        """Apply one pass to the estimates. `cells` are their patches, classified by its tree."""
        sums, estimates = self.estimates.copy(), np.empty_like(self.estimates)
        stacked = sums.reshape(-1, sums.shape[2])
        lookup.recover(cells, len(cells.labels), step.weights, step.scales, stacked)
        for target, estimate in zip(sums, estimates, strict=True):
            lookup.finish_pass(target, _BLACK, _WHITE, estimate)
        return Batch(self.truths, self.observations, estimates, self.units)


def packed(planes: Planes) -> NDArray[np.int16]:
    """Planes as int16 fixed point, which takes half the memory."""
    return np.rint(planes * STEPS).astype(np.int16)


def unpacked(planes: NDArray[np.int16]) -> Planes:
    return planes * np.float32(1 / STEPS)
