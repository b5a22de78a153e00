"""A config turned into stages: what happens to the planes of one tile."""

from collections.abc import Sequence

import numpy as np

from upscale.aqua import bank, learned
from upscale.aqua.colour import Guide, luma_of, restore_chroma, to_rgb
from upscale.config import Config
from upscale.grid import Grid
from upscale.linear.banded import Plane
from upscale.linear.catalogue import load_kernel
from upscale.linear.resample import measurement, reach, resampler
from upscale.pipeline.assumptions import Assumptions
from upscale.pipeline.levels import WHITE, Levels
from upscale.pipeline.luma import LumaRecovery
from upscale.pipeline.tiles import MAX_ADAPTIVE_FACTOR
from upscale.sensor import Sensor

_LINEAR_MARGIN = 6
"""Input pixels. The error bounds need this many, even where the kernel does not."""

_ADAPTIVE_MARGIN = 12
"""Input pixels. Each pass looks further, but what it sees there hardly reaches the tile."""

_SATURATION_ROUNDS = 6


class LinearStages:
    """The initial estimate alone, on every channel."""

    is_adaptive = False

    def __init__(self, config: Config, assumed: Assumptions, factors: tuple[float, float]) -> None:
        self._kernel = load_kernel(config.initial.kernel, config.initial.shift)
        self._undone = assumed.sensor if config.initial.deblur else None
        self.margin = max(_LINEAR_MARGIN, reach(self._kernel, self._undone, factors))

    def __call__(self, planes: Sequence[Plane], grid: Grid) -> list[Plane]:
        return list(map(resampler(self._kernel, self._undone, grid), planes))


class AdaptiveStages:
    """Clean the input, recover luma, and let the other channels follow it."""

    is_adaptive = True

    def __init__(
        self,
        config: Config,
        assumed: Assumptions,
        factors: tuple[float, float],
        levels: Levels,
    ) -> None:
        self._config, self._assumed, self._levels = config, assumed, levels
        self._denoises = bool(config.learned and assumed.noise and not levels.has_alpha)
        sensor = assumed.sensor
        if config.local and config.local.functionals == "samples":
            sensor = Sensor(shape="point", noise=sensor.noise)
        if self._denoises:
            sensor = sensor.model_copy(update={"noise": None})
            if (
                sensor != bank.SENSOR
            ):  # Some noise is left, which a soft sensor's inverse amplifies.
                sensor = sensor.model_copy(update={"noise": assumed.noise / 3})
        self._sensor = sensor
        self._luma = LumaRecovery(config, sensor, levels.bounds)
        self._spline = load_kernel("bspline3")
        capped = min(factors[0], MAX_ADAPTIVE_FACTOR), min(factors[1], MAX_ADAPTIVE_FACTOR)
        self.margin = max(_ADAPTIVE_MARGIN, reach(self._spline, sensor, capped))

    def __call__(self, planes: Sequence[Plane], grid: Grid) -> list[Plane]:
        linear = resampler(self._spline, self._sensor, grid)
        luma = luma_of(planes[: self._levels.colours])
        if self._levels.has_alpha:
            # On grey, the outline of a white shape shows as well as that of a black one.
            luma, others = luma + (WHITE - planes[-1]) / 2, list(planes)
        else:
            others = [planes[0] - luma, planes[2] - luma] if len(planes) == 3 else []
            luma, others = self._cleaned(luma, others)

        sharp = self._luma(luma, grid)
        if others:
            guide, detail = Guide(luma), sharp - linear(luma)
            others = [linear(other) + guide.detail_of(other, detail, grid) for other in others]
        if self._levels.has_alpha:
            return others
        colours = to_rgb(sharp, *others) if others else [sharp]
        if self._assumed.saturated:
            colours = [self._settled(*pair, grid) for pair in zip(colours, planes, strict=True)]
        return colours

    def _cleaned(self, luma: Plane, chromas: list[Plane]) -> tuple[Plane, list[Plane]]:
        assumed, options = self._assumed, self._config.learned
        if options and self._denoises:
            classes = bank.load_bank(options.bank)
            cascade = classes.jpeg if assumed.is_jpeg else classes.noise
            clean = learned.denoise(cascade, luma, assumed.noise, self._levels.bounds)
            luma = clean if assumed.is_jpeg else clean + np.float32(options.grain) * (luma - clean)
        return luma, [
            restore_chroma(chroma, luma, assumed.chroma_noise, assumed.subsampling)
            for chroma in chromas
        ]

    def _settled(self, fine: Plane, coarse: Plane, grid: Grid) -> Plane:
        """Push a channel until it measures as the input even after it has been clipped."""
        record, spread = (
            measurement(self._sensor, grid),
            resampler(self._spline, self._sensor, grid),
        )
        for _ in range(_SATURATION_ROUNDS):
            fine = fine + spread(coarse - record(np.clip(fine, *self._levels.bounds)))
        return fine


Stages = LinearStages | AdaptiveStages


def choose_stages(
    config: Config,
    assumed: Assumptions,
    factors: tuple[float, float],
    levels: Levels,
) -> Stages:
    """The stages for a config. A reduction along either axis is always linear."""
    if (config.learned or config.local) and min(factors) >= 1:
        return AdaptiveStages(config, assumed, factors, levels)
    return LinearStages(config, assumed, factors)
