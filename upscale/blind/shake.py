"""Estimating a PSF of any shape from a photo alone, from coarse to fine (Cho and Lee, 2009).

Each round finds the regions' sharp edges for the PSF so far, and then the PSF for those edges. The
table follows the path, so its size need not be known. The constants were chosen by PSNR, on shaken
images split off from the training set, and by eye on really shaken photos.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from upscale.blind import poses
from upscale.blind.pyramid import Level, Pyramid
from upscale.blind.regions import Region
from upscale.core.levels.light import ToneCurve
from upscale.core.psf import Psf

_COARSEST_SIDE = 56
_REACH = 0.1
"""A PSF's greatest radius, as a share of the photo's shorter side."""
_WIDEST = 80
"""The width, in pixels, beyond which a PSF is left at a reduced size."""
_MOST_ANGLES = 15
_ROUNDS, _LAST_ROUNDS, _LAST_SPARSITY = 5, 7, 0.3
_REGIONS, _REGION_SIDES = 24, (56, 144)


class Recipe(NamedTuple):
    """The settings of one attempt."""

    sparsity: tuple[float, float]
    """The weight of the L0 prior in the first and the last round at each size."""
    contrast_reach: float
    """The distance, in pixels, over which the local contrast is measured."""
    penalty: float
    floor: float
    """With `penalty`, as `poses.refitted` takes them."""
    may_roll: bool


RECIPES = Recipe((2, 1), 7, 0.45, 0.04, True), Recipe((0.9, 0.27), 12, 0, 0.05, False)
"""The first finds long and faint paths. The second is slower to take the scene's shading for blur,
and does better in fine texture."""


def estimate_psf(
    pyramid: Pyramid, recipe: Recipe, curve: ToneCurve, tick: Callable[[float], object] = bool
) -> tuple[Psf, int]:
    """A photo's PSF, and the level of the pyramid that it is for.

    `tick` is called before each round, with the share of the work that has been done since.
    """
    number = max(math.ceil(2 * math.log2(min(pyramid[0].shape) / _COARSEST_SIDE)), 0)
    point = np.pad(np.ones((1, 1, 1), np.float32), ((0, 0), *[(_radius(pyramid[number]),) * 2] * 2))
    psf, coarsest, done = Psf(point, pyramid[number].shape), number, 0.0
    while True:
        width = 2 * poses.reframed(psf, (0, 0, 0), psf.weights.shape).radius
        is_last = number == 0 or width * math.sqrt(2) > _WIDEST
        first, last = recipe.sparsity
        ends = (
            (first, min(last, _LAST_SPARSITY), _LAST_ROUNDS) if is_last else (first, last, _ROUNDS)
        )
        psf = _refined(
            psf, pyramid[number], recipe, curve, np.geomspace(*ends), number == coarsest, tick
        )
        share = 1 if is_last else (1 - number / (coarsest + 1)) ** 2
        tick(share - done)
        if is_last:
            return _centred(poses.reframed(psf, (0, 0, 0), psf.weights.shape)), number
        number, done = number - 1, share
        psf = poses.resized(psf, pyramid[number].shape)


def _radius(level: Level) -> int:
    return min(int(_REACH * min(level.shape)) + 2, _WIDEST * 2 // 3)


def _refined(
    psf: Psf,
    level: Level,
    recipe: Recipe,
    curve: ToneCurve,
    sparsities: np.ndarray,
    is_first: bool,
    tick: Callable[[float], object],
) -> Psf:
    """The PSF after a round for each of the `sparsities`."""
    least, most = (max(side, 4 * psf.radius) for side in _REGION_SIDES)
    if not recipe.may_roll:  # Fewer and larger regions waste less on their margins.
        least, most = 2 * least, 2 * most
    windows = level.windows(least, most, _REGIONS if recipe.may_roll else _REGIONS // 6)
    regions = [
        Region(level, each, psf.radius + 2, curve, recipe.contrast_reach) for each in windows
    ]
    places = np.array([region.centre for region in regions])
    power = np.mean([region.power for region in regions]) + 1e-9
    may_roll = recipe.may_roll and len(regions) >= 4
    limits = (_MOST_ANGLES // 2, *[_radius(level)] * 2)
    for number, sparsity in enumerate(sparsities):
        tick(0)
        if number or not is_first:
            margin = 2 + int(0.075 * max(psf.weights.shape[1:]))
            psf = poses.reframed(psf, (int(may_roll), margin, margin), limits)
        rolled = psf.radius - max(psf.weights.shape[1:]) // 2
        radii = psf.weights.shape[1] // 2 + rolled, psf.weights.shape[2] // 2 + rolled
        local = zip(regions, psf.at(places, len(psf.weights) // 2), strict=True)
        pairs = [region.correlations(own, sparsity * power, radii) for region, own in local]
        hessians, slopes = map(np.array, zip(*pairs, strict=True))
        psf = poses.refitted(psf, places, hessians, slopes, recipe.penalty, recipe.floor)
    return psf


def _centred(psf: Psf) -> Psf:
    """Pad a PSF until its centroid is in its middle pixel, so that the picture does not move."""
    padding = [(0, 0)]
    for profile in psf.central.sum(axis=1), psf.central.sum(axis=0):
        excess = 2 * (round(profile @ np.arange(len(profile))) - len(profile) // 2)
        padding.append((max(-excess, 0), max(excess, 0)))
    return Psf(np.pad(psf.weights, padding), psf.frame)
