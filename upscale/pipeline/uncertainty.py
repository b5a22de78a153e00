"""The uncertainty map of one tile."""

from collections.abc import Sequence

from upscale.aqua.bounds import half_width
from upscale.aqua.colour import luma_of
from upscale.linear.banded import Plane
from upscale.pipeline.assumptions import Assumptions
from upscale.pipeline.levels import Levels
from upscale.pipeline.stages import Stages
from upscale.pipeline.tiles import Tile


def uncertainty_of(
    tile: Tile,
    coarse: Sequence[Plane],
    fine: Sequence[Plane],
    stages: Stages,
    assumed: Assumptions,
    levels: Levels,
) -> Plane:
    grid, known = tile.working, luma_of(coarse[: levels.colours])
    estimate = luma_of(fine[: levels.colours]) if stages.is_adaptive else stages([known], grid)[0]
    sensor = assumed.sensor
    (spread,), core = tile.finish([half_width(estimate, known, sensor, grid, assumed.noise)])
    return spread[core]
