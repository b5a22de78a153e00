"""Fitting the tree that sorts patches into classes by their shape, with hierarchical k-means.

A shape, its negative, and its flips and quarter turns all count as one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.cluster import kmeans_plusplus

from upscale.core.arrays import Indices, Singles
from upscale.learned.bank import BRANCHES, Tree
from upscale.learned.patch_layout import DISTANCES, ESTIMATED, ORIENTATIONS, TURNS

# These two were chosen on images split off from the training set. Neither is critical.
_WHITENING = 0.7
"""The degree of whitening of the patches' principal components, which lets fine detail count."""
_FULL_CONTRAST = 10
"""The contrast, in levels, up to which patches are sampled in proportion to their contrast."""

_PATCHES_PER_CLUSTERING = 10_000
_PATCHES_PER_CLASS = 20
_ROUNDS = 15


@dataclass(frozen=True)
class PassShape:
    """The hyperparameters of a pass: what it looks at, and how many classes it has."""

    shift: int
    """The cells' offset: 1 puts their corners on odd pixels. Passes alternate, to see more."""
    focus: float
    """The sigma of the Gaussian that weights a patch's pixels in the search, by their distance."""
    thresholds: tuple[float, ...]
    """The contrast at which each band begins. Each has classes of its own."""
    branching: tuple[float, ...]
    """The mean number of children at each level. Fuller nodes get more."""
    reads_observed: bool = True

    @property
    def flat(self) -> float:
        """The span below which a patch is skipped, as it hardly ever reaches the first band."""
        return 2.0 * self.thresholds[0]


def round_to_zero_sum(values: NDArray[Any], axis: int) -> NDArray[Any]:
    """Round numbers that sum to zero so that they still do. None moves by more than 1."""
    return np.diff(np.rint(np.cumsum(values, axis)), axis=axis, prepend=0)


@dataclass
class FittedTree:
    """A tree whose centres can still move."""

    shape: PassShape
    metric: Singles
    """The 32x32 matrix that takes a patch to its features."""
    centres: Singles
    """The cluster centres, by node, branch and feature."""
    children: NDArray[np.int32]
    parents: Indices
    """The node above each node, and then that above each class."""

    @property
    def class_count(self) -> int:
        return len(self.parents) - len(self.children)

    def rounded(self) -> Tree:
        """The tree quantised to 8 bits, as a bank holds it."""
        centres = (self.centres @ self.metric).astype(float)
        units = np.abs(centres).max(axis=(1, 2)) / 126 + 1e-12
        whole = round_to_zero_sum(centres / units[:, None, None], -1)
        # The root's copies are turned after rounding, so that they stay exact turns of each other.
        whole[0] = _turned(whole[0, ::ORIENTATIONS])
        return Tree(
            centres=whole.reshape(len(whole), BRANCHES, -1, 4).swapaxes(1, 2).astype(np.int8, "C"),
            children=self.children,
            thresholds=(np.array(self.shape.thresholds) / units[0]).astype(np.float32),
            flat=self.shape.flat,
            depth=len(self.shape.branching),
        )


def fit_tree(patches: Singles, shape: PassShape, random: np.random.Generator) -> FittedTree:
    """Cluster `patches`: the estimate's pixels in the unit of contrast, one patch to a row."""
    metric = _metric(patches, shape.focus)
    features = patches @ metric.T
    contrast = np.linalg.norm(features, axis=1) + np.float32(1e-6)
    sampled = random.uniform(0, _FULL_CONTRAST, len(patches)) < contrast
    if shape.thresholds[0] == 0:  # Noise is removed from flat areas too.
        sampled[:] = True
    shapes, contrast = features[sampled] / contrast[sampled, None], contrast[sampled]

    root = _cluster_turned(shapes, random)
    sizes = np.abs(shapes @ root.T)
    pair, turn = np.divmod(sizes.argmax(axis=1), ORIENTATIONS)
    shapes = np.take_along_axis(shapes, TURNS[turn], axis=1)
    start = 2 * np.searchsorted(shape.thresholds[1:], sizes.max(axis=1) * contrast) + pair

    centres, children, parents = [root], [np.zeros(BRANCHES, np.int32)], [0]
    # A branch is its parent, its number there, and its patches.
    level = [(0, 0, np.flatnonzero(start == k)) for k in range(2 * len(shape.thresholds))]
    for mean_count in shape.branching:
        branches, level = level, []
        for parent, slot, members in branches:
            share = 1 if mean_count == BRANCHES else len(members) * len(branches) / len(shapes)
            clusters = _cluster(shapes[members], round(mean_count * share), random)
            node = children[parent][slot] = len(centres)
            centres.append(np.pad(clusters, ((0, BRANCHES - len(clusters)), (0, 0))))
            children.append(np.full(BRANCHES, -1, np.int32))
            parents.append(parent)
            nearest = np.abs(shapes[members] @ clusters.T).argmax(axis=1)
            level += [(node, k, members[nearest == k]) for k in range(len(clusters))]
    for label, (parent, slot, _) in enumerate(level):
        children[parent][slot] = label
        parents.append(parent)
    # Spare branches are zero. They win only a tie, and lead where the first does.
    table = np.array(children)
    table = np.where(table < 0, table[:, :1], table)
    return FittedTree(shape, metric, np.array(centres), table, np.array(parents))


def _metric(patches: Singles, focus: float) -> Singles:
    """The map from a patch to its features: mean removed, centre-weighted, partly whitened.

    It commutes with flips and quarter turns, so features can be reordered like pixels.
    """
    window = np.exp(-0.25 * (DISTANCES / focus) ** 2)
    window /= np.linalg.norm(window)
    centring = window[:, None] * (np.eye(ESTIMATED) - window**2)
    centred = patches[: 5 * _PATCHES_PER_CLUSTERING] @ centring.T
    sizes = np.linalg.norm(centred, axis=1, keepdims=True)
    shapes = (centred / (sizes + 1e-6))[sizes[:, 0] >= min(1, np.median(sizes) / 2)]
    moments = shapes.T @ shapes
    variances, components = np.linalg.eigh(sum(moments[np.ix_(turn, turn)] for turn in TURNS))
    whitening = components * (variances + 2e-3 * variances[-1]) ** (-_WHITENING / 2) @ components.T
    whitening /= np.linalg.norm(shapes @ whitening, axis=1).mean()
    return np.asarray(whitening @ centring, np.float32)


def _turned(centres: Sequence[Singles] | Singles) -> Singles:
    """Each centre in all 8 orientations, so that one product tries every turn of a patch."""
    return np.asarray(centres)[:, np.argsort(TURNS)].reshape(-1, ESTIMATED)


def _cluster_turned(shapes: Singles, random: np.random.Generator) -> Singles:
    """Fit the root's two centres, in every orientation, by k-means of patches that may turn."""
    shapes = shapes[:_PATCHES_PER_CLUSTERING]
    centres = random.standard_normal((BRANCHES // ORIENTATIONS, ESTIMATED), np.float32)
    for _ in range(2 * _ROUNDS):
        products = shapes @ _turned(centres).T
        nearest = np.abs(products).argmax(axis=1)[:, None] == np.arange(BRANCHES)
        sums = ((products * nearest).T @ shapes).reshape(len(centres), ORIENTATIONS, ESTIMATED)
        centres = np.take_along_axis(sums, TURNS[None], axis=2).sum(axis=1) + 1e-6 * centres
        centres /= np.linalg.norm(centres, axis=1, keepdims=True)
    return _turned(centres)


def _cluster(shapes: Singles, count: int, random: np.random.Generator) -> Singles:
    """Spherical k-means that takes a shape and its negative for the same."""
    count = min(count, BRANCHES, len(shapes) // _PATCHES_PER_CLASS)
    if count <= 1:
        return np.zeros((1, ESTIMATED), np.float32)
    shapes = shapes[random.permutation(len(shapes))[:_PATCHES_PER_CLUSTERING]]
    aligned = shapes * np.where(shapes @ shapes[0] < 0, np.float32(-1), np.float32(1))[:, None]
    centres, _ = kmeans_plusplus(aligned[:2000], count, random_state=random.integers(2**31))
    for _ in range(_ROUNDS):
        products = shapes @ centres.T
        nearest = np.abs(products).argmax(axis=1)[:, None] == np.arange(count)
        centres = (products * nearest).T @ shapes + 1e-6 * centres
        centres /= np.linalg.norm(centres, axis=1, keepdims=True) + 1e-12
    return np.asarray(centres)
