"""The second half of each round of the estimate: the PSF, given the regions' sharp edges.

The weights of the camera's poses are fitted to all regions at once, as in Hirsch and others (2011),
by non-negative least squares. An L1 penalty is strong away from the path found so far, and weak on
it. The constants were chosen by PSNR, on shaken images split off from the training set.
"""

import math
from dataclasses import replace

import cv2
import numpy as np

from upscale.core.arrays import Floats, Singles
from upscale.core.jit import compiled
from upscale.core.psf import Psf, shifted

_RIDGE, _SWEEPS = 0.01, 14
_ON_PATH = 0.05
"""The share of the path's usual weight at which the L1 penalty is halved."""
_ROLL_PENALTY = 0.02
"""The further L1 penalty for each step of roll, as a share of the path's usual weight."""
_LEAST_ROLL_GAIN = 0.1
"""How much better the edges must be explained with roll, as a share of what the PSF explains."""
_SPECK = 0.05
"""The share of the weight below which a piece that lies apart is dropped."""


def refitted(
    psf: Psf, places: Floats, hessians: Singles, slopes: Singles, penalty: float, floor: float
) -> Psf:
    """The PSF after one fit to the `Region.correlations` of regions at N `places`.

    `penalty` scales the L1 penalty. Weights below `floor` times the peak are then dropped.
    """
    weights, (count, height, width) = psf.weights, psf.weights.shape
    if count == 1:
        hessian, slope = hessians.sum(axis=0)[None], slopes.sum(axis=0)[None]
    else:
        shifts = -psf.roll_shifts(places) * np.arange(-count, count)[:, None]
        # Linear interpolation keeps the Hessian positive definite.
        half = shifted(hessians[:, None], shifts[:, count:], (2 * height - 1, 2 * width - 1), 1)
        half = half.sum(axis=0)
        hessian = np.concatenate([half[:0:-1, ::-1, ::-1], half])
        slope = shifted(
            slopes[:, None], shifts[:, count - count // 2 :][:, :count], (height, width)
        )
        slope = slope.sum(axis=0)
    diagonal = hessian[count - 1, height - 1, width - 1] + np.float32(1e-9)
    hessian, slope = hessian / diagonal, slope / diagonal

    path, steps = _smoothed(weights, 1), np.arange(count)
    usual, mean_step = np.sum(path * weights), weights.sum(axis=(1, 2)) @ steps
    scatter = np.median(np.abs(slope - np.median(slope)))
    prices = penalty * (usual + 4.5 * scatter) / (1 + path / (_ON_PATH * usual))
    prices = prices + _ROLL_PENALTY * usual * np.abs(steps - mean_step)[:, None, None]

    def solved(prices: Floats) -> tuple[Singles, float]:
        """The weights, and how far they lower the misfit."""
        new, new_slope = weights.copy(), slope.copy()
        _coordinate_descent(hessian, prices.astype(np.float32), new_slope, new)
        return new, float(np.sum((new - weights) * (slope + new_slope)))

    new, gain = solved(prices)
    if count > 1:
        level, level_gain = solved(prices + 1e3 * (steps != round(mean_step))[:, None, None])
        new = level if gain - level_gain < _LEAST_ROLL_GAIN * np.sum(new * new) else new
    return replace(psf, weights=_without_specks(new, floor)) if new.any() else psf


def _without_specks(weights: Singles, floor: float) -> Singles:
    smoothed = _smoothed(weights, 0.7)
    weights = weights * (smoothed > floor * smoothed.max())
    near = cv2.dilate(weights.any(axis=0).view(np.uint8), np.ones((2, 2), np.uint8))
    labels = cv2.connectedComponents(near)[1]
    masses = np.bincount(labels.ravel(), weights.sum(axis=0).ravel())
    weights *= (masses > min(_SPECK * masses.sum(), masses.max() / 2))[labels]
    return weights / weights.sum()


def _smoothed(weights: Singles, sigma: float) -> Singles:
    slices = [
        cv2.GaussianBlur(each, (5, 5), sigma, borderType=cv2.BORDER_CONSTANT) for each in weights
    ]
    steps = np.arange(len(weights))
    across_angles = np.exp(-np.square((steps[:, None] - steps) / sigma), dtype=np.float32)
    return np.tensordot(across_angles / across_angles.sum(axis=1).max(), np.array(slices), 1)


def reframed(psf: Psf, margins: tuple[int, ...], radii: tuple[int, ...]) -> Psf:
    """The PSF centred in a table with `margins` around its path, but at most these `radii`."""
    weights = psf.weights
    for axis, (margin, most) in enumerate(zip(margins, radii, strict=True)):
        used = np.flatnonzero(np.moveaxis(weights, axis, 0).any(axis=(1, 2)))
        middle = (used[0] + used[-1]) // 2
        radius = min(used[-1] - middle + margin, most)
        padded = np.pad(weights, [(radius * (other == axis),) * 2 for other in range(3)])
        kept = padded.take(range(middle, middle + 2 * radius + 1), axis)
        weights = kept if kept.any() else weights
    return replace(psf, weights=weights / weights.sum())


def resized(psf: Psf, frame: tuple[int, int]) -> Psf:
    """The same PSF on a larger or smaller version of its picture."""
    weights, factor = psf.weights, frame[0] / psf.frame[0]
    for axis in np.flatnonzero(np.array(weights.shape) > 1):
        old = weights.shape[axis] // 2
        new = math.ceil(old * factor)
        lags = np.arange(-new, new + 1)[:, None] / factor - np.arange(-old, old + 1)
        lags *= min(factor, 1)
        taps = (np.sinc(lags) * np.sinc(lags / 2) * (np.abs(lags) < 2)).astype(np.float32)
        weights = np.moveaxis(np.tensordot(taps, weights, (1, axis)), 0, axis)
    weights = np.ascontiguousarray(weights.clip(0))
    return Psf(weights / weights.sum(), frame)


@compiled
def _coordinate_descent(
    hessian: Singles, prices: Singles, slope: Singles, weights: Singles
) -> None:
    """Improve the `weights` one by one, and keep the misfit's negative gradient `slope` current.

    The Hessian is Toeplitz, and is given by lag, with a diagonal of 1.
    """
    count, height, width = weights.shape
    for _ in range(_SWEEPS):
        for angle, y, x in np.ndindex(count, height, width):
            old = weights[angle, y, x]
            new = np.maximum((slope[angle, y, x] + old - prices[angle, y, x]) / (1 + _RIDGE), 0)
            if new == old:
                continue
            weights[angle, y, x], change = new, np.float32(new - old)
            for other in range(count):
                for row in range(height):
                    line = slope[other, row]
                    lags = hessian[count - 1 + other - angle, height - 1 + row - y, width - 1 - x :]
                    for column in range(width):
                        line[column] -= change * lags[column]
