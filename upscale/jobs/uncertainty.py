"""The uncertainty map of one tile."""

import math
from dataclasses import dataclass

import numpy as np

from upscale.acquisition import Acquisition
from upscale.aqua.bounds import camera_half_width, half_width
from upscale.core.arrays import Plane, Planes
from upscale.core.grid import Grid
from upscale.core.levels import Levels
from upscale.linear.colour import luma_of
from upscale.plan.planning import Plan
from upscale.plan.tiles import Tile

_ROUNDING = 0.4
"""The least half-width, in levels: the truth of an 8-bit photo is itself rounded."""

_Z_SCORE = 1.645
"""The half-width of a Gaussian's 90% interval, in standard deviations."""

# How intervals widen: by a share and by levels for each level of degradation, and by a factor
# after an earlier enlargement. Set on degraded images split off from the training set.
_GROWTH_PER_LEVEL, _LOST_PER_LEVEL, _ENLARGED_GROWTH = 0.11, 0.9, 1.3
_BLUR_ERRORS = (0.1, 0.6), (0.55, 1.2)
"""Two estimated blurs, and the `_blur_error` at each. Set on degraded images and real pairs."""


@dataclass(frozen=True)
class Uncertainty:
    """Half the width of each pixel's 90% interval for luma, in the image's own units."""

    plan: Plan
    acquisition: Acquisition
    levels: Levels
    learned: bool

    def __call__(self, tile: Tile, coarse: Planes, fine: Planes) -> Plane | float:
        """The half-widths for a tile, whose input planes `coarse` the plan has made into `fine`."""
        if min(axis.factor for axis in tile.unpadded) < 1:  # A reduction guesses nothing.
            noise = self.plan.sensor.noise or 0
            return self.levels.unit * math.hypot(_ROUNDING, _Z_SCORE * noise)
        fine = fine if self.plan.is_adaptive else self.plan(coarse, tile.working)
        return self.finished(tile, fine, self.in_levels(coarse, fine, tile.working))

    def in_levels(self, coarse: Planes, fine: Planes, grid: Grid) -> Plane:
        """The half-widths on the grid of `fine`, margins and all, in the planes' units."""
        observed, estimate = (luma_of(each[: self.levels.colours]) for each in (coarse, fine))
        width = half_width(estimate, observed, self.plan.sensor, grid, self.learned)
        if blur_error := self._blur_error():
            width = np.hypot(width, np.float32(blur_error) * camera_half_width(observed, grid))
        return self._with_losses(width) if self.learned else width

    def finished(self, tile: Tile, fine: Planes, width: Plane, moved: Plane | None = None) -> Plane:
        """The half-widths of `in_levels` for the tile's target alone, in the image's units.

        What a network has `moved` luma by since then counts as one more independent error.
        """
        width = width if moved is None else np.hypot(width, _Z_SCORE * moved)
        estimate = luma_of(fine[: self.levels.colours])
        (width,), core = tile.finish(self.levels.encoded_half_width(estimate, width)[None])
        return np.maximum(width[core], _ROUNDING) * np.float32(self.levels.unit)

    def _with_losses(self, width: Plane) -> Plane:
        """Widen intervals for the detail that degradation or an earlier enlargement destroyed.

        Where a lens was estimated, `_blur_error` allows for the degradation already.
        """
        lost = self.acquisition.degradation * (1 - self.acquisition.lens)
        growth = (1 + _GROWTH_PER_LEVEL * lost) * (
            _ENLARGED_GROWTH if self.acquisition.native_grid else 1
        )
        return np.hypot(width * np.float32(growth), np.float32(_LOST_PER_LEVEL * lost))

    def _blur_error(self) -> float:
        """The weight of the error from a misjudged blur: about 1, and less for a sharp lens."""
        if self.acquisition.native_grid:
            return 1
        is_guessed = self.acquisition.sources["blur"] != "declared"
        return (
            self.acquisition.lens
            * is_guessed
            * float(np.interp(self.acquisition.sensor.blur[0], *_BLUR_ERRORS))
        )
