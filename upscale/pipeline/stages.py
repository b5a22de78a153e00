"""A config turned into stages: what happens to the planes of one tile."""

from upscale.aqua.colour import chromas_of, colours_of, follow, luma_of
from upscale.config import Config
from upscale.grid import Grid
from upscale.linear.banded import Plane
from upscale.linear.catalogue import load_kernel
from upscale.linear.resample import SPLINE, project_clipped, reach, resampler
from upscale.pipeline.assumptions import Assumptions
from upscale.pipeline.cleaning import cleaned, sensor_once_cleaned
from upscale.pipeline.levels import WHITE, Levels
from upscale.pipeline.luma import LumaRecovery
from upscale.pipeline.tiles import MAX_ADAPTIVE_FACTOR
from upscale.sensor import Sensor

_LINEAR_MARGIN = 6
"""Input pixels. The error bounds need this many, even where the kernel does not."""

_ADAPTIVE_MARGIN = 12
"""Input pixels. Each pass looks further, but what it sees there hardly reaches the tile."""


class LinearStages:
    """The initial estimate alone, on every channel."""

    is_adaptive = False

    def __init__(self, config: Config, assumed: Assumptions, factors: tuple[float, float]) -> None:
        self._kernel = load_kernel(config.initial.kernel, config.initial.shift)
        self._undone = assumed.sensor if config.initial.deblur else None
        self.margin = max(_LINEAR_MARGIN, reach(self._kernel, self._undone, factors))

    def __call__(self, planes: Plane, grid: Grid) -> list[Plane]:
        return list(resampler(self._kernel, self._undone, grid)(planes))


class AdaptiveStages:
    """Clean the input, recover luma, and let the other channels follow it."""

    is_adaptive = True

    def __init__(
        self, config: Config, assumed: Assumptions, factors: tuple[float, float], levels: Levels
    ) -> None:
        self._learned, self._assumed, self._levels = config.learned, assumed, levels
        sensor = sensor_once_cleaned(assumed, None if levels.has_alpha else config.learned)
        if config.local and config.local.functionals == "samples":
            sensor = Sensor(shape="point", noise=sensor.noise)
        self._sensor = sensor
        self._luma = LumaRecovery(config, sensor, levels.bounds)
        capped = min(factors[0], MAX_ADAPTIVE_FACTOR), min(factors[1], MAX_ADAPTIVE_FACTOR)
        self.margin = max(_ADAPTIVE_MARGIN, reach(SPLINE, sensor, capped))

    def __call__(self, planes: Plane, grid: Grid) -> list[Plane]:
        luma, bounds = luma_of(planes[: self._levels.colours]), self._levels.bounds
        if self._levels.has_alpha:
            # On grey, the outline of a white shape shows as well as that of a black one.
            luma = luma + (WHITE - planes[-1]) / 2
            return follow(planes, luma, self._luma(luma, grid), self._sensor, grid)

        chromas = chromas_of(planes, luma)
        luma, chromas = cleaned(luma, chromas, self._assumed, self._learned, bounds)
        sharp = self._luma(luma, grid)
        colours = colours_of(sharp, follow(chromas, luma, sharp, self._sensor, grid))
        if not (rounds := self._assumed.clipping_rounds):
            return colours
        return [
            project_clipped(fine, coarse, self._sensor, grid, bounds, rounds)
            for fine, coarse in zip(colours, planes, strict=True)
        ]


Stages = LinearStages | AdaptiveStages


def choose_stages(
    config: Config, assumed: Assumptions, factors: tuple[float, float], levels: Levels
) -> Stages:
    """The stages for a config. A reduction along either axis is always linear."""
    if (config.learned or config.local) and min(factors) >= 1:
        return AdaptiveStages(config, assumed, factors, levels)
    return LinearStages(config, assumed, factors)
