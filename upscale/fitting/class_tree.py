"""Fitting the tree that sorts patches into classes, by their shape and whatever their sign."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from sklearn.cluster import kmeans_plusplus
from sklearn.decomposition import PCA

from upscale.aqua.bank import BRANCHES, Tree
from upscale.aqua.lookup import STEPS

Floats = NDArray[np.floating]

_CENTRE_UNIT = 8192
_WHITENING = 0.7
"""How far principal components are brought to one variance. Fine detail then has its say."""

_FULL_CONTRAST = 10
"""Patches count in proportion to their contrast, up to this many levels."""

_PATCHES_PER_CLUSTERING = 20_000
_PATCHES_PER_CLASS = 20


def pixel_places(pairs: NDArray[np.int8]) -> NDArray[np.int8]:
    """The (plane, row, column) of both pixels of each pair."""
    return (pairs[:, None] + np.array([[0, 0, 0], [0, 0, 1]], np.int8)).reshape(-1, 3)


def round_to_zero_sum(values: Floats, axis: int) -> Floats:
    """Round numbers that sum to zero so that they still do. None moves by more than 1."""
    return np.diff(np.rint(np.cumsum(values, axis)), axis=axis, prepend=0)


def fit_tree(
    patches: Floats,
    probes: NDArray[np.int8],
    focus: float,
    grades: Sequence[float],
    branching: Sequence[float],
    random: np.random.Generator,
) -> Tree:
    """Cluster `patches`, the probes' pixels in levels, one to a row.

    Pixels count less with their distance from the cell, by a Gaussian of deviation `focus`.
    `branching` is each level's mean number of children; fuller nodes get more.
    """
    metric = _metric(patches, probes, focus, grades[0])
    features = patches @ metric.T
    contrast = np.linalg.norm(features, axis=1) + np.float32(1e-6)
    kept = random.uniform(0, _FULL_CONTRAST, len(patches)) < contrast
    if grades[0] == 0:  # Noise is removed from flat areas too.
        kept[:] = True
    shapes, contrast = features[kept] / contrast[kept, None], contrast[kept]

    centres: list[Floats] = []
    children: list[NDArray[np.int32]] = []
    Branch = tuple[NDArray[np.int32], int, NDArray[np.intp]]  # A parent's slot, and its patches.

    def add_node(own: Floats, members: NDArray[np.intp]) -> list[Branch]:
        # Spare branches stay zero. They win only a tie, and lead where the first does.
        centres.append(np.pad(own @ metric * _CENTRE_UNIT, ((0, BRANCHES - len(own)), (0, 0))))
        children.append(np.full(BRANCHES, -1, np.int32))
        nearest = np.abs(shapes[members] @ own.T).argmax(axis=1)
        return [(children[-1], k, members[nearest == k]) for k in range(len(own))]

    root = _cluster(shapes, round(branching[0]), random)
    grade = np.searchsorted(grades[1:], np.abs(shapes @ root.T).max(axis=1) * contrast)
    level = [b for g in range(len(grades)) for b in add_node(root, np.flatnonzero(grade == g))]
    for mean_count in branching[1:]:
        parents, level = level, []
        for slots, slot, members in parents:
            count = round(mean_count * len(members) * len(parents) / len(shapes))
            slots[slot] = len(centres)
            level += add_node(_cluster(shapes[members], count, random), members)
    for label, (slots, slot, _) in enumerate(level):
        slots[slot] = label

    table = np.array(children)
    whole = np.clip(round_to_zero_sum(np.array(centres, np.float64), -1), -(2**15), 2**15 - 1)
    return Tree(
        probes=probes,
        centres=whole.reshape(len(table), BRANCHES, -1, 2).swapaxes(1, 2).astype(np.int16, "C"),
        children=np.where(table < 0, table[:, :1], table),
        grades=np.array(grades, np.float32) * (_CENTRE_UNIT * STEPS),
        depth=len(branching),
    )


def _metric(patches: Floats, probes: NDArray[np.int8], focus: float, least: float) -> Floats:
    """The map from a patch to its features: mean removed, centre-weighted, partly whitened."""
    distances = np.linalg.norm(pixel_places(probes)[:, 1:] - 0.5, axis=1)
    window = np.exp(-0.25 * (distances / focus) ** 2)
    window /= np.linalg.norm(window)
    centring = (window[:, None] * (np.eye(len(window)) - window**2)).astype(np.float32)
    centred = patches[: 5 * _PATCHES_PER_CLUSTERING] @ centring.T
    sizes = np.linalg.norm(centred, axis=1, keepdims=True)
    shapes = (centred / (sizes + 1e-6))[sizes[:, 0] > min(least, np.median(sizes) / 2)]
    analysis = PCA(svd_solver="covariance_eigh").fit(np.vstack([shapes, -shapes]))
    variances = analysis.explained_variance_ + 2e-3 * analysis.explained_variance_[0]
    whitening = analysis.components_ * variances[:, None] ** (-_WHITENING / 2)
    whitening /= np.linalg.norm(shapes @ whitening.T, axis=1).mean()
    return np.asarray(whitening @ centring, np.float32)


def _cluster(shapes: Floats, count: int, random: np.random.Generator) -> Floats:
    """Spherical k-means that takes a shape and its negative for the same."""
    count = min(count, BRANCHES, len(shapes) // _PATCHES_PER_CLASS)
    if count <= 1:
        return np.zeros((1, shapes.shape[1]), np.float32)
    shapes = shapes[random.permutation(len(shapes))[:_PATCHES_PER_CLUSTERING]]
    aligned = shapes * np.where(shapes @ shapes[0] < 0, np.float32(-1), np.float32(1))[:, None]
    centres, _ = kmeans_plusplus(aligned[:2000], count, random_state=random.integers(2**31))
    for _ in range(15):
        products = shapes @ centres.T
        nearest = np.abs(products).argmax(axis=1)[:, None] == np.arange(count)
        centres = (products * nearest).T @ shapes + 1e-6 * centres
        centres /= np.linalg.norm(centres, axis=1, keepdims=True) + 1e-12
    return np.asarray(centres)
