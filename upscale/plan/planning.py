"""The one plan: which stages a config calls for, on an image with a given acquisition."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from upscale.acquisition import Acquisition
from upscale.config import Config
from upscale.core.arrays import Bounds, Pixels, Planes, ramp
from upscale.core.footprint import half_pixel_psf
from upscale.core.grid import Grid
from upscale.core.levels import WHITE, Levels
from upscale.core.sensor import BOX, MAX_PSF_WIDTH, POINT, Sensor
from upscale.learned.bank import Bank
from upscale.linear.catalogue import load_kernel
from upscale.linear.resample import SPLINE, reach
from upscale.plan.learned_stages import stages_after_doubling
from upscale.plan.mottle import RemoveMottle
from upscale.plan.old_banks import bank_roles
from upscale.plan.stage_sensors import StageSensors
from upscale.plan.stages import (
    Stage,
    Work,
    enclosing,
    finishing,
    keys_used,
    preparing,
    recovering,
    run,
)
from upscale.plan.strengths import Strengths
from upscale.plan.tiles import MAX_ADAPTIVE_FACTOR

if TYPE_CHECKING:
    from upscale.plan.deconvolving import Deconvolve

_LINEAR_MARGIN = 6
"""A linear plan's least margin, in input pixels. The error bounds need it, if no kernel does."""

_ADAPTIVE_MARGIN, _DEGRADED_MARGIN = 12, 16
"""The margins for classes, in input pixels. They look further, but that hardly affects a tile."""


@dataclass(frozen=True)
class Plan:
    """What happens to the planes of each tile."""

    stages: tuple[Stage, ...]
    sensor: Sensor
    """The sensor for linear filters and error bounds, with all degradation counted as noise."""
    bounds: Bounds
    margin: int
    """How many input pixels around a tile have a say in it."""
    is_adaptive: bool
    """Whether the stages use classes. They then build on one another, and fill the margins too."""
    mottle: RemoveMottle | None = None
    """What is done to the whole picture, before a tile's planes are read from it."""

    def __call__(self, planes: Planes, grid: Grid, corner: tuple[int, int] = (0, 0)) -> Planes:
        """Run the stages on a tile, whose `planes` begin at this `corner` of the whole input."""
        return run(self.stages, Work(planes, grid, self.bounds, corner)).result

    def __str__(self) -> str:
        return " -> ".join(map(str, self.steps))

    @property
    def steps(self) -> tuple[Stage | RemoveMottle, ...]:
        return (self.mottle, *self.stages) if self.mottle else self.stages

    @property
    def uses(self) -> tuple[str, ...]:
        """The config's keys that have an effect. Some decide what all adaptive stages assume."""
        assumed = ("sensor", "denoise", "local.functionals") if self.is_adaptive else ()
        return *assumed, *keys_used(self.stages)


def is_adaptive(config: Config, factors: tuple[float, float]) -> bool:
    """Whether the plan uses classes. A reduction along either axis is always linear."""
    return bool(config.learned or config.local) and min(factors) >= 1


def restoring_bank(config: Config) -> Bank | None:
    """The config's bank, if it has one with classes for lenses, chroma and stacks."""
    return bank_roles(config.learned).restoring if config.learned else None


def make_plan(
    config: Config,
    acquisition: Acquisition,
    factors: tuple[float, float],
    levels: Levels,
    image: Pixels | None = None,
) -> Plan:
    """The plan for an enlargement by `factors`. Given the `image`, it also allows for clipping."""
    sensors, adaptive = StageSensors(acquisition, config), is_adaptive(config, factors)
    stages: list[Stage] = [preparing.Sharpen(config.sharpness)] if config.sharpness != 1 else []
    if adaptive:
        pitches = [each.pitch for each in acquisition.native_grid or ()] or [1, 1]
        factors = factors[0] * pitches[0], factors[1] * pitches[1]
        stages += _adaptive_stages(sensors, factors, levels, image)
        capped = min(factors[0], MAX_ADAPTIVE_FACTOR), min(factors[1], MAX_ADAPTIVE_FACTOR)
        inverted = (
            sensors.for_colour if config.learned and not sensors.is_exact else sensors.for_linear
        )
        margin = _DEGRADED_MARGIN if sensors.degradation else _ADAPTIVE_MARGIN
        margin += 4 * bool(config.learned and config.crispness)  # Its passes amplify any change.
        if config.learned and sensors.psf_mismatch:
            margin = _deconvolution_margin(sensors.footprint)
        else:
            margin = max(margin, reach(SPLINE, inverted, capped))
        if acquisition.native_grid:
            stages = [
                enclosing.AtNativeResolution(
                    acquisition.native_grid, tuple(stages), sensors.degradation
                )
            ]
            margin = math.ceil((margin + 4) * max(pitches))
        reaches_far = levels.bounds[0] < 0 or levels.bounds[1] > WHITE
        if config.learned and reaches_far and not sensors.must_reproduce:
            stages = [enclosing.WithoutOutliers(tuple(stages))]
    else:
        kernel = load_kernel(config.initial.kernel, config.initial.shift)
        scheme = finishing.Reduce if max(factors) < 1 else finishing.Resample
        resample = scheme(kernel, sensors.for_linear if config.initial.deblur else None)
        if resample.sensor and max(factors) >= 1 and sensors.psf_mismatch:
            margin = max(_deconvolution_margin(sensors.footprint), reach(kernel, None, factors))
            deconvolve = _deconvolution(sensors, levels, image, has_classes=False)
            recovery = enclosing.Chain((deconvolve,), (finishing.Resample(kernel, POINT),))
            stages += _blend((resample,), (recovery,), sensors.psf_mismatch)
        else:
            margin = max(_LINEAR_MARGIN, reach(kernel, resample.sensor, factors) + len(stages))
            stages.append(resample)
    if levels.has_alpha and min(factors) >= 1:
        stages.append(finishing.ClampAlpha())
    mottle = mottle_removal(sensors, levels) if adaptive else None
    return Plan(tuple(stages), sensors.for_linear, levels.bounds, margin, adaptive, mottle)


def mottle_removal(sensors: StageSensors, levels: Levels) -> RemoveMottle | None:
    """The step for the coarse octaves, if any is noisy and the config has classes for them."""
    if not (bank := restoring_bank(sensors.config)):
        return None
    chroma = bank.coarse_chroma if levels.colours == 3 else None
    return RemoveMottle.of(bank.coarse_luma, chroma, Strengths(sensors)) or None


def plan_after_doubling(sensors: StageSensors, rest: tuple[float, float], levels: Levels) -> Plan:
    """The plan that makes a picture crisp and `rest` times larger, once it has been doubled."""
    config = sensors.config
    assert config.learned
    stages: list[Stage] = [preparing.Sharpen(config.sharpness)] * (config.sharpness != 1)
    stages += stages_after_doubling(bank_roles(config.learned).later, config.learned, sensors, rest)
    stages += [finishing.ClampAlpha()] * (levels.has_alpha and min(rest) >= 1)
    return Plan(
        tuple(stages), sensors.for_linear, levels.bounds, _DEGRADED_MARGIN, is_adaptive=True
    )


def _deconvolution_margin(sensor: Sensor) -> int:
    """The margin for undoing a PSF, in input pixels. The inverse reaches several PSF widths."""
    width = max(half_pixel_psf(sensor.model_copy(update={"sharpening": None})).shape) // 2
    return min(_ADAPTIVE_MARGIN + 4 * width, 2 * MAX_PSF_WIDTH)


def _adaptive_stages(
    sensors: StageSensors, factors: tuple[float, float], levels: Levels, image: Pixels | None
) -> tuple[Stage, ...]:
    bilevel = sensors.acquisition.bilevel
    contours = finishing.DrawContours((bilevel.first, bilevel.second))
    usual = _continuous_tone_stages(sensors, factors, levels, image) if bilevel.share < 1 else ()
    return _blend(usual, (contours,), bilevel.share)


def _continuous_tone_stages(
    sensors: StageSensors, factors: tuple[float, float], levels: Levels, image: Pixels | None
) -> tuple[Stage, ...]:
    config, share = sensors.config, sensors.psf_mismatch
    if not (config.learned and share):
        return _fitted_stages(sensors, factors, levels, image)
    deconvolve = _deconvolution(sensors, levels, image, has_classes=True)
    if deconvolve.blur.density == 2:
        onward = _after_doubling(sensors, factors)
    elif factors == (1, 1) and not config.crispness:
        onward = (finishing.Resample(SPLINE, None),)  # It only applies the sensor's offset.
    else:
        sharp = StageSensors(sensors.acquisition.deconvolved(), config)
        onward = _fitted_stages(sharp, factors, levels, None)
    share = 1 if deconvolve.dark_field else share
    fitted = _fitted_stages(sensors, factors, levels, image) if share < 1 else ()
    return _blend(fitted, (enclosing.Chain((deconvolve,), onward),), share)


def _fitted_stages(
    sensors: StageSensors, factors: tuple[float, float], levels: Levels, image: Pixels | None
) -> tuple[Stage, ...]:
    """The stages for a sensor that is like those which classes were fitted for."""
    if not (sensors.config.learned and sensors.config.crispness):
        return tuple(_recovering_stages(sensors, factors, levels, image))
    first = tuple(_recovering_stages(sensors, (2, 2), levels, image))
    return (enclosing.Chain(first, _after_doubling(sensors, factors)),)


def _after_doubling(sensors: StageSensors, factors: tuple[float, float]) -> tuple[Stage, ...]:
    options, rest = sensors.config.learned, (factors[0] / 2, factors[1] / 2)
    assert options
    return tuple(stages_after_doubling(bank_roles(options).later, options, sensors, rest))


def _deconvolution(
    sensors: StageSensors, levels: Levels, image: Pixels | None, has_classes: bool
) -> "Deconvolve":
    from upscale.plan.deconvolving import declared_deconvolution  # It imports OpenCV.

    return declared_deconvolution(sensors, levels, image, has_classes)


def _blend(first: tuple[Stage, ...], second: tuple[Stage, ...], share: float) -> tuple[Stage, ...]:
    if 0 < share < 1:
        return (enclosing.Blend(first, second, share, "result"),)
    return second if share else first


def _recovering_stages(
    sensors: StageSensors, factors: tuple[float, float], levels: Levels, image: Pixels | None
) -> Iterator[Stage]:
    config, acquisition = sensors.config, sensors.acquisition
    yield preparing.SplitLuma()
    if levels.colours == 3 and not restoring_bank(config):
        if subsampling := sensors.subsampling:
            yield preparing.SharpenChroma(*subsampling)
        if noise := sensors.chroma_degradation[0]:
            yield preparing.SmoothChroma(noise)
    if config.learned:
        yield from bank_roles(config.learned).stages(sensors, factors, levels.colours == 3)
    elif config.local:
        kernel = load_kernel(config.initial.kernel, config.initial.shift)
        yield recovering.LocalClasses(
            config.local, sensors.for_linear, kernel, config.initial.deblur
        )
        yield recovering.Project(sensors.for_linear)
    colour = sensors.for_colour if config.learned else sensors.for_linear
    yield finishing.FollowLuma(
        colour, fits_gamut=sensors.subsampling is not None or acquisition.compression is not None
    )

    if sensors.must_reproduce and image is not None and not levels.has_alpha:
        yield finishing.ProjectClipped(sensors.for_linear, _clipping_rounds(image, levels))
    # A box measures its own pixel alone. With any other PSF, flat pixels imply no flat scene.
    is_boxed = not acquisition.is_described or sensors.footprint == BOX
    # In a degraded input, even the flat areas are not flat.
    flat = acquisition.drawn * is_boxed * (1 - ramp(sensors.degradation, 0.5, 2))
    if config.learned and flat:
        yield finishing.KeepFlat(flat)


def _clipping_rounds(image: Pixels, levels: Levels) -> int:
    """How often to project: often only if much is clipped, as a round takes a tenth of the time."""
    step = 1 + math.isqrt(image.shape[0] * image.shape[1]) // 100
    values = levels.planes(image[::step, ::step])[: levels.colours]
    saturated = (values < levels.bounds[0] + 3) | (values > levels.bounds[1] - 3)
    return 12 if saturated.mean() > 0.02 else 2
