"""The one plan: which stages a config calls for, on an image with a given acquisition."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from upscale.acquisition import Acquisition
from upscale.aqua import lenses
from upscale.aqua.bank import Bank
from upscale.aqua.bankfile import load_bank
from upscale.arrays import Bounds, Pixels, Planes
from upscale.config import Config
from upscale.grid import Grid
from upscale.levels import Levels
from upscale.linear.catalogue import load_kernel
from upscale.linear.resample import SPLINE, reach
from upscale.pipeline.learned_plan import learned_stages, version_1_stages
from upscale.pipeline.sensors import StageSensors
from upscale.pipeline.stages import Stage, Work, finishing, preparing, recovering
from upscale.pipeline.tiles import MAX_ADAPTIVE_FACTOR
from upscale.sensor import Sensor

_BOX = Sensor(shape="box")

_LINEAR_MARGIN = 6
"""Input pixels. The error bounds need this many, even where the kernel does not."""

_ADAPTIVE_MARGIN = 12
"""Input pixels. Each pass looks further, but what it sees there hardly reaches the tile."""


@dataclass(frozen=True)
class Plan:
    """What happens to the planes of each tile."""

    stages: tuple[Stage, ...]
    sensor: Sensor
    """The sensor with all damage as its noise."""
    bounds: Bounds
    margin: int
    """How many input pixels around a tile have a say in it."""
    is_adaptive: bool
    """The stages build on one another, so they must fill a tile's margins too."""

    def __call__(self, planes: Planes, grid: Grid) -> Planes:
        work = Work(planes, grid, self.bounds)
        for stage in self.stages:
            stage(work)
        return work.result

    def __str__(self) -> str:
        return " -> ".join(map(str, self.stages))


def is_adaptive(config: Config, factors: tuple[float, float]) -> bool:
    """A reduction along either axis is always linear."""
    return bool(config.learned or config.local) and min(factors) >= 1


def camera_bank(config: Config, factors: tuple[float, float]) -> Bank | None:
    """The bank that the plan will use, if it has classes for cameras."""
    learned = config.learned if is_adaptive(config, factors) else None
    bank = load_bank(learned.bank) if learned else None
    return bank if isinstance(bank, Bank) else None


def make_plan(
    config: Config,
    known: Acquisition,
    factors: tuple[float, float],
    levels: Levels,
    image: Pixels | None = None,
) -> Plan:
    """The plan for an enlargement by `factors`. Given the `image`, it also allows for clipping."""
    sensors, adaptive = StageSensors(known, config), is_adaptive(config, factors)
    stages: list[Stage] = [preparing.Sharpen(config.sharpness)] if config.sharpness != 1 else []
    if adaptive:
        stages += _adaptive_stages(sensors, factors, levels, image)
        capped = min(factors[0], MAX_ADAPTIVE_FACTOR), min(factors[1], MAX_ADAPTIVE_FACTOR)
        undone = sensors.colour if config.learned and not sensors.is_exact else sensors.linear
        margin = max(_ADAPTIVE_MARGIN, reach(SPLINE, undone, capped))
    else:
        kernel = load_kernel(config.initial.kernel, config.initial.shift)
        scheme = finishing.Reduce if max(factors) < 1 else finishing.Resample
        resample = scheme(kernel, sensors.linear if config.initial.deblur else None)
        margin = max(_LINEAR_MARGIN, reach(kernel, resample.sensor, factors) + len(stages))
        stages.append(resample)
    if levels.has_alpha and min(factors) >= 1:
        stages.append(finishing.HoldAlpha())
    return Plan(tuple(stages), sensors.linear, levels.bounds, margin, adaptive)


def _adaptive_stages(
    sensors: StageSensors, factors: tuple[float, float], levels: Levels, image: Pixels | None
) -> Iterator[Stage]:
    config, known = sensors.config, sensors.known
    if config.learned and known.is_drawn and known.content == "two tones" and image is not None:
        yield finishing.Contours(_two_tones(image, levels))
        return

    yield preparing.SplitLuma()
    if levels.colours == 3:
        yield from _chroma_stages(sensors, camera_bank(config, factors))
    if config.learned:
        bank = load_bank(config.learned.bank)
        if isinstance(bank, Bank):
            yield from learned_stages(bank, config.learned, sensors, factors)
        else:
            yield from version_1_stages(bank, config.learned, sensors)
    elif config.local:
        kernel = load_kernel(config.initial.kernel, config.initial.shift)
        yield recovering.LocalClasses(config.local, sensors.linear, kernel, config.initial.deblur)
        yield recovering.Project(sensors.linear)
    colour = sensors.colour if config.learned else sensors.linear
    yield finishing.FollowLuma(colour, fits_gamut=known.compression is not None)

    if sensors.must_reproduce and image is not None and not levels.has_alpha:
        yield finishing.ProjectClipped(sensors.linear, _clipping_rounds(image, levels))
    # A box sees its own pixel alone. Behind any other footprint, flat pixels need no flat scene.
    is_boxed = known.content != "photo" and sensors.footprint == _BOX
    if config.learned and (known.is_drawn or is_boxed):
        yield finishing.KeepFlat()


def _chroma_stages(sensors: StageSensors, bank: Bank | None) -> Iterator[Stage]:
    compression, options = sensors.known.compression, sensors.config.learned
    if compression and compression.subsampling != (1, 1):
        yield preparing.SharpenChroma(compression.subsampling)
    if not (sensors.noise or sensors.chroma_rounding):
        return
    if bank and options:
        cascade = bank.chroma.first(
            max(options.later_passes, 1) if options.later_passes is not None else None
        )
        yield preparing.CleanChroma(cascade, lenses.damage(sensors.noise, sensors.chroma_rounding))
    else:
        yield preparing.SmoothChroma(max(sensors.noise, sensors.chroma_rounding))


def _clipping_rounds(image: Pixels, levels: Levels) -> int:
    """Many only for an image with areas at black or white, as each takes a tenth of the time."""
    step = 1 + math.isqrt(image.shape[0] * image.shape[1]) // 100
    values = levels.planes(image[::step, ::step])[: levels.colours]
    saturated = (values < levels.bounds[0] + 3) | (values > levels.bounds[1] - 3)
    return 12 if saturated.mean() > 0.02 else 2


def _two_tones(image: Pixels, levels: Levels) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The two colours of an image, in levels."""
    row = next(row for row in image if (row != image[0, 0]).any())
    pair = np.array([[image[0, 0], row[(row != image[0, 0]).any(axis=1)][0]]])
    first, second = levels.planes(pair)[:, 0].T.tolist()
    return tuple(first), tuple(second)
