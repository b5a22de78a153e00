"""The uncertainty map of one tile."""

import math
from dataclasses import dataclass

import numpy as np

from upscale.acquisition import Acquisition
from upscale.aqua.bounds import half_width, misjudged_camera
from upscale.core.arrays import Plane, Planes
from upscale.core.levels import Levels
from upscale.linear.colour import luma_of
from upscale.plan.planning import Plan
from upscale.plan.tiles import Tile

_ROUNDING = 0.4
"""The least half-width, in levels: the truth of an 8-bit photo is itself rounded."""

_NINE_IN_TEN = 1.645
"""Standard deviations of Gaussian noise."""

# Set on histories of images split off from the training set.
_GROWTH_PER_LEVEL, _LOST_PER_LEVEL, _IF_ENLARGED = 0.11, 0.9, 1.3
_DOUBTS = (0.1, 0.6), (0.55, 1.2)
"""Two blurs, and the doubt at each. Set on the same, and on real pairs."""


@dataclass(frozen=True)
class Uncertainty:
    """Half the width of each pixel's 90% interval for luma, in the image's own units."""

    plan: Plan
    known: Acquisition
    levels: Levels
    learned: bool

    def __call__(self, tile: Tile, coarse: Planes, fine: Planes) -> Plane | float:
        """`fine` is what the plan made of `coarse`."""
        grid, colours, sensor = tile.working, self.levels.colours, self.plan.sensor
        if min(axis.factor for axis in tile.narrow) < 1:  # A reduction guesses nothing.
            return self.levels.unit * math.hypot(_ROUNDING, _NINE_IN_TEN * (sensor.noise or 0))
        estimate = luma_of((fine if self.plan.is_adaptive else self.plan(coarse, grid))[:colours])
        known = luma_of(coarse[:colours])
        spread = half_width(estimate, known, sensor, grid, self.learned)
        if doubt := self._doubt():
            spread = np.hypot(spread, np.float32(doubt) * misjudged_camera(known, grid))
        if self.learned:
            spread = self._with_losses(spread)
        (spread,), core = tile.finish(self.levels.encoded_spread(estimate, spread)[None])
        return np.maximum(spread[core], _ROUNDING) * np.float32(self.levels.unit)

    def _with_losses(self, spread: Plane) -> Plane:
        """Damage and an earlier enlargement take detail with them, which no class can know of.

        The doubt about a camera's response allows for its damage already.
        """
        lost = self.known.damage * (1 - self.known.lens)
        growth = (1 + _GROWTH_PER_LEVEL * lost) * (_IF_ENLARGED if self.known.earlier else 1)
        return np.hypot(spread * np.float32(growth), np.float32(_LOST_PER_LEVEL * lost))

    def _doubt(self) -> float:
        """About 1 where the picture's blur is only guessed. A crisp lens leaves less to guess."""
        if self.known.earlier:
            return 1
        is_guessed = self.known.sources["blur"] != "declared"
        return self.known.lens * is_guessed * float(np.interp(self.known.sensor.blur[0], *_DOUBTS))
