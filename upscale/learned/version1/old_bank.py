"""The content of a bank's file of version 1."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from upscale.core.arrays import aligned

BRANCHES = 16
"""How many children a node of a tree has."""

REACH = 6
"""How many fine pixels beyond its cell a class may look."""

OUTPUTS = np.array(
    [
        place
        for row, (y, x) in zip(range(-1, 3), [(-2, -1), (-2, 1), (3, -1), (3, 1)], strict=True)
        for place in [*((row, column) for column in range(-2, 4)), (y, x), (y, x + 1)]
    ]
)
"""The pixels that a class recovers, from its cell's corner: 6x6 without the corners.

Each group of eight is one of the middle rows, then two pixels of the top or bottom row.
"""


class OldPass(NamedTuple):
    """A tree that finds a cell's class, and each class's matrix from a patch to its correction.

    A cell is 2x2 fine pixels. At each node of the tree, its patch goes to the centre with the
    largest dot product, whatever its sign.
    """

    probes: NDArray[np.int8]
    """The (plane, row, column) of each pair of neighbouring pixels that the search looks at."""
    centres: NDArray[np.int16]
    """The cluster centres, by node, pair, branch and pixel of the pair. Each sums to zero."""
    children: NDArray[np.int32]
    """Where each branch leads, by node and branch: a node, or at the last level a class."""
    grades: NDArray[np.float32]
    """Rising thresholds for the first dot product. Each begins a band of contrast, which has a
    root of its own. A cell below the first has no class."""
    functionals: NDArray[np.int8]
    """The (plane, row, column) of each pair of neighbouring pixels that recovery starts from."""
    weights: NDArray[np.int8]
    """The matrices, by class, pair of functionals, output and pixel. An output's sum to zero."""
    scales: NDArray[np.float32]
    """The factor from integer `weights` to real ones, by class and output."""
    depth: int


OldCascade = tuple[OldPass, ...]
"""Passes that each correct the estimate which the ones before have left."""


@dataclass(frozen=True, eq=False)
class BankOfVersion1:
    """A bank of version 1: its cascades for doubling and for cleaning."""

    double: OldCascade
    """Doubles the input."""
    redouble: OldCascade
    """Doubles an estimate that was doubled before, which is softer than an input."""
    noise: OldCascade
    """Removes noise from the input."""
    jpeg: OldCascade
    """Removes JPEG's errors from the input."""
    camera: OldCascade
    """Removes the halos, aliasing and grain of a camera's JPEG."""

    @property
    def most_passes(self) -> tuple[int, int]:
        return len(self.double), len(self.redouble)


_KINDS = "i1", "i2", "i4", "f4", "i1", "i1", "f4"
"""The types of an `OldPass`'s arrays, in the order of its fields."""


def bank_from(arrays: dict[str, NDArray[Any]]) -> BankOfVersion1:
    """Build a bank from arrays named as in `double.0.weights`. Raises if one is missing or bad."""
    return BankOfVersion1(*(_cascade(arrays, job.name) for job in fields(BankOfVersion1)))


def _cascade(arrays: dict[str, NDArray[Any]], job: str) -> OldCascade:
    passes: list[OldPass] = []
    while f"{(prefix := f'{job}.{len(passes)}.')}depth" in arrays or not passes:
        *parts, depth = (arrays[prefix + name] for name in OldPass._fields)
        passes.append(OldPass._make([*map(aligned, parts, _KINDS), int(depth)]))
        if not _is_sound(passes[-1]):
            raise ValueError(prefix)
    return tuple(passes)


def _is_sound(step: OldPass) -> bool:
    """Whether a pass's shapes and indices are valid. The compiled loops check no bounds."""
    nodes, classes = len(step.centres), len(step.weights)
    for places in (step.probes, step.functionals):
        if places.shape[1:] != (3,) or not len(places):
            return False
        if ((places < (0, -REACH, -REACH)) | (places > (1, REACH + 1, REACH))).any():
            return False
    if not (
        step.centres.shape == (nodes, len(step.probes), BRANCHES, 2)
        and step.children.shape == (nodes, BRANCHES)
        and step.weights.shape == (classes, len(step.functionals), len(OUTPUTS), 2)
        and step.scales.shape == (classes, len(OUTPUTS))
        and step.grades.ndim == 1
        and 1 <= len(step.grades) <= nodes
        and 1 <= step.depth <= 8
        and step.children.min() >= 0
        and np.isfinite(step.grades).all()
        and np.isfinite(step.scales).all()
    ):
        return False
    reached = np.arange(len(step.grades))
    for _ in range(step.depth):
        reached = np.unique(step.children[reached])
    return bool(reached[-1] < classes)
