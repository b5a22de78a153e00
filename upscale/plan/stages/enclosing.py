"""Stages that run other stages: to blend two results, or on a changed input."""

import copy
from dataclasses import dataclass
from typing import Literal

import numpy as np

from upscale.acquisition.lattice import Lattice, Lattices
from upscale.core.arrays import Singles, lerp
from upscale.core.grid import Axis, Grid, doubling, resampled
from upscale.core.levels import WHITE
from upscale.core.sensor import LANCZOS
from upscale.linear.banded import Banded, Separable
from upscale.linear.catalogue import load_kernel
from upscale.linear.colour import luma_of
from upscale.linear.resample import measurement, resampler, smooth
from upscale.plan.stages import Stage, Work, describe, run

_OUTLIER = 32
"""How far beyond black or white a pixel must lie to be an outlier, in levels."""

_OVERLAY_RAMP = 1.5, 3
"""The multiples of the degradation between which detail finer than the native grid begins to be
kept, and is kept wholly. Chosen on enlarged and compressed training photos, with captions."""
_OVERLAY_FLOOR = 4
"""Levels that are added to the degradation, so that faint detail never counts as an overlay."""


@dataclass(frozen=True)
class Blend:
    """Runs two lists of stages, and mixes one `part` of their work. The second has `share`."""

    first: tuple[Stage, ...]
    second: tuple[Stage, ...]
    share: float
    part: Literal["estimate", "result"]

    def __call__(self, work: Work) -> None:
        second = getattr(run(self.second, copy.copy(work)), self.part)
        first = getattr(run(self.first, work), self.part)
        setattr(work, self.part, lerp(first, second, self.share))

    def __str__(self) -> str:
        return f"blend ({describe(self.first)}) with {self.share:.0%} of ({describe(self.second)})"

    @property
    def stages(self) -> tuple[Stage, ...]:
        return *self.first, *self.second


@dataclass(frozen=True)
class Chain:
    """The `first` stages make a whole picture, by default twice as large, for the `second`."""

    first: tuple[Stage, ...]
    second: tuple[Stage, ...]

    def __call__(self, work: Work) -> None:
        grid = doubling(work.recorded.shape[1:])
        halfway = run(self.first, Work(work.recorded, grid, work.bounds, work.corner)).result
        rest = resampled(work.grid, halfway.shape[1:])
        work.result = run(self.second, Work(halfway, rest, work.bounds)).result

    def __str__(self) -> str:
        return describe(self.stages)

    @property
    def stages(self) -> tuple[Stage, ...]:
        return *self.first, *self.second


@dataclass(frozen=True)
class WithoutOutliers:
    """Keeps dead and hot pixels from the stages. In deep data they ring by thousands of levels.

    Their excess is enlarged apart, by a kernel that does not overshoot.
    """

    stages: tuple[Stage, ...]

    def __call__(self, work: Work) -> None:
        whole, work.recorded = work.recorded, work.recorded.clip(-_OUTLIER, WHITE + _OUTLIER)
        excess = whole - work.recorded
        run(self.stages, work)
        if excess.any():
            work.result += resampler(load_kernel("bilinear"), None, work.grid)(excess)

    def __str__(self) -> str:
        return describe(self.stages)


@dataclass(frozen=True)
class AtNativeResolution:
    """Takes a picture that was enlarged before back to its native resolution, for the stages.

    What was added to it since, such as a caption, is finer than that. There, Lanczos takes over.
    """

    lattices: Lattices
    stages: tuple[Stage, ...]
    degradation: float

    def __call__(self, work: Work) -> None:
        down, across = map(Lattice.native_axis, self.lattices, work.corner, work.recorded.shape[1:])
        is_blocks, grid = self.lattices[0].is_blocks, (down, across)
        reduce = _block_means(grid) if is_blocks else measurement(LANCZOS, grid)
        native = reduce(work.recorded)
        down, across = map(_compose, grid, work.grid)
        work.result = run(self.stages, Work(native.copy(), (down, across), work.bounds)).result

        enlarged = resampler(load_kernel("nearest" if is_blocks else "lanczos"), None, grid)(native)
        lost = luma_of((work.recorded - enlarged)[: 3 if len(enlarged) >= 3 else 1])
        if is_blocks:
            lost *= np.outer(*map(_block_interior, grid))
        sizes = np.sqrt(np.abs(smooth(lost * lost, (1, 2, 3, 2, 1)))) / (
            self.degradation + _OVERLAY_FLOOR
        )
        if sizes.max() > _OVERLAY_RAMP[0]:
            shares = ((sizes - _OVERLAY_RAMP[0]) / (_OVERLAY_RAMP[1] - _OVERLAY_RAMP[0])).clip(0, 1)
            # Spread out, to cover what the stages made of that detail.
            shares = np.minimum(
                4 * smooth(shares, (1.0,) * (2 * round(down.factor / work.grid[0].factor) + 3)), 1
            )
            finer = resampler(load_kernel("lanczos"), None, work.grid)(work.recorded)
            shares = resampler(load_kernel("bilinear"), None, work.grid)(shares)
            work.result = lerp(work.result, finer, shares)

    def __str__(self) -> str:
        return f"go back to the true resolution -> {describe(self.stages)}"


def _compose(first: Axis, second: Axis) -> Axis:
    """The axis from the coarse side of `first` to the fine side of `second`."""
    origin = round(first.origin + second.origin / first.factor, 11)
    return Axis(first.coarse, second.fine, first.factor * second.factor, origin)


def _block_interior(axis: Axis) -> Singles:
    """1 for each pixel that is surely inside a block, and 0 for one that a border runs through."""
    places = (np.arange(axis.fine) - axis.coarse_centres()[0]) / axis.factor
    to_border = (0.5 - np.abs(places - np.rint(places))) * axis.factor
    return np.clip((to_border - 0.3) / 0.2, 0, 1).astype(np.float32)


def _block_means(grid: Grid) -> Separable:
    """The operator that averages each block. Pixels near a border count less, or not at all."""
    matrices = []
    for axis in grid:
        centres, reach = axis.coarse_centres().clip(0, axis.fine - 1), axis.factor / 2
        first = np.floor(centres - reach).astype(np.intp)
        distances = np.abs(first[:, None] + np.arange(int(axis.factor) + 3) - centres[:, None])
        weights = np.clip(reach - 0.1 - distances, 0, 1)
        matrices.append([Banded((first, weights / weights.sum(axis=1, keepdims=True)), axis.fine)])
    return Separable(*matrices)
