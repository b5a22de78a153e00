"""The simplest motion that most tracks agree on: a shift, a similarity or a homography.

RANSAC (Fischler and Bolles, 1981) starts each model, and reweighted least squares refines it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from upscale.core.arrays import Floats

_Fit = Callable[[Floats, Floats, Floats], Floats]
"""A function that fits a homography to points, their targets and their weights."""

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
    starts: list[tuple[_Fit, int, Floats]] = [(_shift, 2, similarity), (_similarity, 4, similarity)]
    homography = cv2.findHomography(points, targets, cv2.RANSAC, _TOLERANCE)[0]
    if homography is not None and len(points) >= 2 * LEAST_TRACKS:
        starts.append((_homography, 8, homography.astype(float)))
    weights = np.minimum(strengths / np.median(strengths), 2)
    models = [_reweighted_fit(fit, start, points, targets, weights) for fit, _, start in starts]
    errors = [_errors(model, points, targets) for model in models]
    scatter = min(map(_scatter, errors))
    costs = [
        weights @ np.log1p(np.minimum(each, _TOLERANCE) ** 2 / scatter**2)
        + _PARAMETER_COST * parameters
        for each, (_, parameters, _) in zip(errors, starts, strict=True)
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
    fit: _Fit, model: Floats, points: Floats, targets: Floats, weights: Floats
) -> Floats:
    """Iteratively reweighted least squares, with the Geman-McClure weight."""
    for _ in range(3):
        errors = _errors(model, points, targets)
        model = fit(points, targets, weights / (1 + (errors / (2 * _scatter(errors))) ** 2) ** 2)
    return model


def _shift(points: Floats, targets: Floats, weights: Floats) -> Floats:
    right, down = np.average(targets - points, 0, weights)
    return np.array([[1, 0, right], [0, 1, down], [0, 0, 1]])


def _similarity(points: Floats, targets: Floats, weights: Floats) -> Floats:
    before, after = points @ (1, 1j), targets @ (1, 1j)
    centred = before - np.average(before, 0, weights)
    turn = np.vdot(centred, weights * after) / np.vdot(centred, weights * centred)
    shift = np.average(after - turn * before, 0, weights)
    rows = [turn.real, -turn.imag, shift.real], [turn.imag, turn.real, shift.imag], [0, 0, 1]
    return np.array(rows)


def _homography(points: Floats, targets: Floats, weights: Floats) -> Floats:
    """The direct linear transform, which OpenCV has only without weights."""
    plain = np.column_stack([points, np.ones(len(points))])
    rows = np.block(
        [[plain, 0 * plain, -targets[:, :1] * points], [0 * plain, plain, -targets[:, 1:] * points]]
    )
    roots, sizes = np.sqrt(np.tile(weights, 2)), np.abs(rows).max(axis=0) + 1e-12
    solution = np.linalg.lstsq(rows / sizes * roots[:, None], targets.T.ravel() * roots, None)[0]
    return np.append(solution / sizes, 1).reshape(3, 3)
