"""Fitting a non-parametric PSF, a table of weights, to a picture and a sharper one.

Each blurred pixel is a weighted sum of the sharp scene around it, so the table is a linear
regression. Most cells are zero, and fitting them would only add noise. So each cell's prior
variance is learnt from its neighbourhood, as in Tipping's sparse Bayesian learning (2001).
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import linalg, ndimage

from upscale.core.arrays import Floats, Plane
from upscale.core.errors import UpscaleError
from upscale.core.grid import Axis, doubling
from upscale.core.sensor import LANCZOS, Sensor
from upscale.fitting import sensor_family
from upscale.fitting.sensor_pair import MISMATCH, MOST_MISFIT, TOO_FLAT, checked_pair
from upscale.linear.resample import measurement, regrid

_REACHES = {1: (5, 10, 17, 23), 2: (5, 10, 17)}
"""The table's radii to try, in pixels, for cells of a whole and of half a pixel, smallest first."""
_MOST_SAMPLES, _SAMPLES_PER_CELL = 40_000, 2
_ROUNDS = 8
_NEGLIGIBLE = 0.004
"""The share of the largest weight below which a cell is taken to be zero."""


def fit_table(coarse: NDArray[Any], fine: NDArray[Any]) -> sensor_family.SensorFit:
    """The table that turns `fine` into `coarse`. They show the same area, at any exposure."""
    recorded, scene = checked_pair(coarse, fine, or_equal=True)
    cells = 1 if recorded.shape == scene.shape else 2
    down, across = (
        Axis(2 * n, m, m / n / 2) for n, m in zip(recorded.shape, scene.shape, strict=True)
    )
    if min(down.factor, across.factor) >= 1:
        scene = measurement(LANCZOS, (down, across))(scene)
    elif cells == 2:
        scene = regrid(scene, doubling(recorded.shape))

    fits = []
    for reach in _REACHES[cells]:
        samples = np.prod(np.maximum(np.subtract(recorded.shape, 2 * reach), 0))
        if samples < _SAMPLES_PER_CELL * (2 * cells * reach) ** 2:
            break
        fits.append(_regressed(recorded, scene, reach, cells))
        table, misfit = fits[-1]
        rim = np.abs(table).sum() - np.abs(table[2:-2, 2:-2]).sum()
        # A ghost may lie beyond an empty rim, but it would leave a misfit.
        if rim < 0.01 * table.sum() and misfit < 1.5 * sensor_family.white_noise_in(recorded):
            break
    if not fits:
        raise UpscaleError("to fit a table, the smaller picture must be at least 40 pixels a side")
    least = min(misfit for _, misfit in fits)
    table, misfit = next(fit for fit in fits if fit[1] < 1.05 * least)
    if misfit > MOST_MISFIT * recorded.std() or table.sum() < 0.2 * np.abs(table).sum():
        raise UpscaleError(MISMATCH)
    while len(table) > 2 and not table[[0, -1]].any():
        table = table[1:-1]
    while table.shape[1] > 2 and not table[:, [0, -1]].any():
        table = table[:, 1:-1]
    rows = tuple(map(tuple, ((table / table.sum()).round(5) + 0.0).tolist()))
    sensor = Sensor(weights=rows, cells=(cells, cells), noise=sensor_family.noise_in(misfit))
    return sensor_family.SensorFit(sensor, misfit, f"an aligned pair at x{2 * across.factor:.3g}")


def sharpness(pixels: NDArray[Any]) -> float:
    """Luma's mean squared slope over its variance, which blur lowers and exposure does not."""
    luma = ndimage.gaussian_filter(sensor_family.luma_levels(pixels), 1)
    return float(np.mean(np.square(np.gradient(luma))) / max(luma.var(), 1))


def _regressed(recorded: Plane, scene: Plane, reach: int, cells: int) -> tuple[Floats, float]:
    """Fit a square PSF of `cells` cells a pixel. Return it, and the RMS of the residuals."""
    side = cells * (2 * reach + 1)
    patches = sliding_window_view(scene - scene.mean(), (side, side))[::cells, ::cells]
    values = recorded[reach:-reach, reach:-reach] - recorded.mean()
    # Where either picture is clipped, the small one is no weighted sum.
    is_unclipped = (recorded > 1) & (recorded < 254)
    usable = np.flatnonzero(is_unclipped[reach:-reach, reach:-reach])
    chosen = np.random.default_rng(0).permutation(usable)[:_MOST_SAMPLES]
    if len(chosen) < side * side:
        raise UpscaleError(TOO_FLAT)
    moments, sums = np.zeros((side * side + 1,) * 2), np.zeros(side * side + 1)
    for part in np.array_split(chosen, 1 + len(chosen) // 2000):
        at = np.unravel_index(part, values.shape)
        rows = np.column_stack([patches[at].reshape(len(part), -1), values[at]]).astype(float)
        moments += rows.T @ rows
        sums += rows.sum(axis=0)
    moments -= np.outer(sums, sums / len(chosen))
    gram, right, total = moments[:-1, :-1], moments[:-1, -1], moments[-1, -1]

    prior, variance = np.full(side * side, 0.02**2), 4.0
    for _ in range(_ROUNDS):
        used, weights = np.flatnonzero(prior), np.zeros(side * side)
        system = gram[np.ix_(used, used)] + np.diag(variance / prior[used])
        weights[used] = linalg.cho_solve(linalg.cho_factor(system), right[used])
        left = total - 2 * weights @ right + weights @ gram @ weights
        variance = max(left / (len(chosen) - len(used) / 2), 0.01)
        # Noise alternates from cell to cell, and a footprint does not.
        power = ndimage.gaussian_filter(weights.reshape(side, side), 0.6).ravel() ** 2
        prior = np.where(power >= _NEGLIGIBLE**2 * power.max(), power + weights**2 / 2 + 1e-12, 0)
    return weights.reshape(side, side), float(np.sqrt(variance))
