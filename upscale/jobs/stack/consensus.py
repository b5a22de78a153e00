"""The simplest motion that most tracks agree on: a shift, a similarity or a homography.

RANSAC (Fischler and Bolles, 1981) starts each model, and reweighted least squares refines it.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from upscale.core.arrays import Floats

# A kind of motion is a basis: the matrices whose multiples it may add to the identity.
_HOMOGRAPHY = np.eye(8, 9).reshape(8, 3, 3)
_SHIFT = _HOMOGRAPHY[[2, 5]]
_SIMILARITY = np.array([*_SHIFT, np.diag([1, 1, 0]), [[0, -1, 0], [1, 0, 0], [0, 0, 0]]])

LEAST_TRACKS = 6

# Chosen on simulated bursts with known motion, in which a patch crosses the scene.
_TOLERANCE = 0.4
"""How many pixels a track may miss a motion by, and still be an inlier."""
_LEAST_SCATTER = 0.02
"""The least error that tracks are taken to have, in pixels."""
_PARAMETER_COST = 3
"""Each further parameter must pay for itself with this many tracks' worth of misfit."""


@dataclass(frozen=True)
class Consensus:
    homography: Floats
    tracks: int = 0
    """How many tracks agree with the homography."""


def consensus(points: Floats, targets: Floats, strengths: Floats) -> Consensus | None:
    """Fit the motion of Nx2 `points` to `targets`. A strong corner's track counts more."""
    if len(points) < LEAST_TRACKS:
        return None
    rows = cv2.estimateAffinePartial2D(points, targets, ransacReprojThreshold=_TOLERANCE)[0]
    if rows is None:
        return None
    similarity = np.vstack([rows, (0, 0, 1)], dtype=float)
    starts = [(_SHIFT, similarity), (_SIMILARITY, similarity)]
    homography = cv2.findHomography(points, targets, cv2.RANSAC, _TOLERANCE)[0]
    if homography is not None and len(points) >= 2 * LEAST_TRACKS:
        starts.append((_HOMOGRAPHY, homography.astype(float)))
    weights = np.minimum(strengths / np.median(strengths), 2)
    models = [_reweighted_fit(basis, start, points, targets, weights) for basis, start in starts]
    errors = [_errors(model, points, targets) for model in models]
    scatter = min(map(_scatter, errors))
    costs = [
        weights @ np.log1p(np.minimum(each, _TOLERANCE) ** 2 / scatter**2)
        + _PARAMETER_COST * len(basis)
        for each, (basis, _) in zip(errors, starts, strict=True)
    ]
    best = int(np.argmin(costs))
    tracks = int((errors[best] < _TOLERANCE).sum())
    return Consensus(models[best], tracks) if tracks >= LEAST_TRACKS else None


def project(homography: Floats, points: Floats) -> Floats:
    moved = points @ homography[:, :2].T + homography[:, 2]
    return moved[:, :2] / moved[:, 2:]


def _errors(homography: Floats, points: Floats, targets: Floats) -> Floats:
    return np.asarray(np.linalg.norm(project(homography, points) - targets, axis=1))


def _scatter(errors: Floats) -> float:
    """The median error of the inliers, in pixels."""
    inliers = errors[errors < _TOLERANCE]
    return max(float(np.median(inliers)), _LEAST_SCATTER) if len(inliers) else _TOLERANCE


def _reweighted_fit(
    basis: Floats, model: Floats, points: Floats, targets: Floats, weights: Floats
) -> Floats:
    """Refine `model` by iteratively reweighted least squares, with the Geman-McClure weight.

    The equations are those of the direct linear transform, which OpenCV has only without weights.
    """
    moves = basis @ np.vstack([points.T, np.ones(len(points))])
    rows = (moves[:, :2] - targets.T * moves[:, 2:]).reshape(len(basis), -1).T
    wanted, sizes = (targets - points).T.ravel(), np.abs(rows).max(axis=0) + 1e-12
    for _ in range(3):
        errors = _errors(model, points, targets)
        roots = np.tile(np.sqrt(weights) / (1 + (errors / (2 * _scatter(errors))) ** 2), 2)
        amounts = np.linalg.lstsq(rows / sizes * roots[:, None], wanted * roots)[0] / sizes
        model = np.eye(3) + np.tensordot(amounts, basis, 1)
    return model
