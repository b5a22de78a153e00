"""The uncertainty map of one tile."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from upscale.aqua.bounds import half_width
from upscale.aqua.colour import luma_of
from upscale.linear.banded import Plane
from upscale.pipeline.assumptions import Assumptions, settled
from upscale.pipeline.levels import Levels
from upscale.pipeline.stages import Stages
from upscale.pipeline.tiles import Tile
from upscale.sensor import Sensor

_ROUNDING = 0.4
"""The least half-width, in levels: the truth of an 8-bit photo is itself rounded."""

_NINE_IN_TEN = 1.645
"""Standard deviations of Gaussian noise."""


@dataclass(frozen=True)
class Uncertainty:
    """Half the width of each pixel's 90% interval for luma, in the image's own units."""

    stages: Stages
    assumed: Assumptions
    levels: Levels
    learned: bool

    def __call__(self, tile: Tile, coarse: Plane, fine: Sequence[Plane]) -> Plane | float:
        """`fine` is what the stages made of `coarse`."""
        grid, colours = tile.working, self.levels.colours
        if min(axis.factor for axis in tile.narrow) < 1:  # A reduction guesses nothing.
            return self.levels.unit * math.hypot(_ROUNDING, _NINE_IN_TEN * self.assumed.noise)
        known = luma_of(coarse[:colours])
        estimate = luma_of(
            fine[:colours] if self.stages.is_adaptive else self.stages(known[None], grid)
        )
        # A camera's pixels are not sharpened again, but they are no exact samples either.
        sensor = self.assumed.sensor
        if self.assumed.damage == "camera":
            sensor = settled(Sensor(), self.assumed.noise)
        spread = half_width(estimate, known, sensor, grid, self.learned)
        (spread,), core = tile.finish([self.levels.encoded_spread(estimate, spread)])
        return np.maximum(spread[core], _ROUNDING) * np.float32(self.levels.unit)
