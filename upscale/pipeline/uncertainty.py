"""The uncertainty map of one tile."""

import math
from dataclasses import dataclass

import numpy as np

from upscale.acquisition import Acquisition
from upscale.aqua.bounds import half_width, misjudged_camera
from upscale.aqua.colour import luma_of
from upscale.arrays import Plane, Planes
from upscale.levels import Levels
from upscale.pipeline.plan import Plan
from upscale.pipeline.tiles import Tile

_ROUNDING = 0.4
"""The least half-width, in levels: the truth of an 8-bit photo is itself rounded."""

_NINE_IN_TEN = 1.645
"""Standard deviations of Gaussian noise."""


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
        (spread,), core = tile.finish(self.levels.encoded_spread(estimate, spread)[None])
        return np.maximum(spread[core], _ROUNDING) * np.float32(self.levels.unit)

    def _doubt(self) -> float:
        """From 0 to 1: how far the picture's blur is only guessed."""
        if self.known.earlier:
            return 1
        return self.known.lens * (self.known.sources["blur"] != "declared")
