"""The part of a plan that a bank of learned classes fills: from the input to luma's recovery."""

import math
from collections.abc import Iterator

from upscale.config.schema import Learned
from upscale.core.arrays import ramp
from upscale.core.sensor import BICUBIC
from upscale.learned.bank import Bank, Cascade, Family
from upscale.learned.blending import blended
from upscale.learned.crisp import shipped_crisp
from upscale.plan.stage_sensors import StageSensors
from upscale.plan.stages import Stage, finishing, preparing, recovering
from upscale.plan.stages.enclosing import Blend
from upscale.plan.strengths import Strengths

_QUICK_UNIT = 1.5
"""The factor on the contrast below which cells are skipped, if a config leaves out passes. On
training photos that saves a tenth of the time, for a sixtieth of a dB."""

_CHROMA_PASSES = 2
_GRAIN_SHARE = 0.55
"""The share of the classes for grain in the solver's denoiser. Chosen by PSNR and by eye, on images
split off from the training set."""

RESTORING_FAMILIES = "restoring", "blotches", "chroma"


def restoring_stages(
    name: str, family: Family, options: Learned, strengths: Strengths, has_chroma: bool
) -> Iterator[Stage]:
    """The stages that clean the input at its own size, by one of the `RESTORING_FAMILIES`."""
    blend = getattr(strengths, name)
    if name == "restoring":
        if blend.strength:
            cascade = blended(family, blend.weights, options.passes, blend.strength)
            yield preparing.Restore(cascade, blend.unit, strengths.grain(options))
        if has_chroma and (subsampling := strengths.sensors.subsampling):
            yield preparing.SharpenChroma(*subsampling)
    elif name == "blotches":
        yield from filter(None, [has_chroma and blotch_removal(family, strengths.sensors)])
    elif has_chroma and blend.strength:
        passes = options.later_passes if options.later_passes != 0 else 1
        yield preparing.CleanChroma(
            blended(family, blend.weights, passes, blend.strength), blend.unit
        )


def blotch_removal(family: Family, sensors: StageSensors) -> preparing.RemoveBlotches | None:
    blend = Strengths(sensors).blotches
    if not blend.strength:
        return None
    return preparing.RemoveBlotches(
        blended(family, blend.weights, None, blend.strength), blend.unit
    )


def learned_stages(
    bank: Bank,
    options: Learned,
    sensors: StageSensors,
    factors: tuple[float, float],
    has_chroma: bool,
) -> Iterator[Stage]:
    """Restore the input, double it by the classes that suit it, and go on to `factors`."""
    strengths, acquisition = Strengths(sensors), sensors.acquisition
    for family in RESTORING_FAMILIES:
        yield from restoring_stages(family, getattr(bank, family), options, strengths, has_chroma)
    blend = strengths.doubling
    clean = tuple(_clean_doubling(bank, options, sensors)) if blend.strength < 1 else ()
    if blend.strength:
        cascade = blended(bank.doubling, blend.weights, options.passes)
        name = max(blend.weights, key=blend.weights.__getitem__).rstrip("0123")
        conversion = strengths.conversion(cascade.sensor)
        look, evidence = strengths.look(options), bank.reads_decoded * strengths.retained_share(1)
        double = recovering.Double(name, cascade, conversion, blend.unit, look, evidence)
        yield Blend(clean, (double,), blend.strength, "estimate") if clean else double
    else:
        yield from clean
    if bank.own:
        yield recovering.CorrectForCamera(bank.own)

    if math.prod(factors) > (2 * recovering.REFINE_FROM) ** 2 and options.later_passes != 0:
        near, far = (each.first(options.later_passes) for each in (bank.near, bank.far))
        yield recovering.Refine(near, far)
    elif factors != (2, 2) or any(acquisition.sensor.offset) or acquisition.native_grid:
        yield recovering.Regrid()

    # At twice the size and more, the result fits bicubic pixels well enough without a projection.
    is_consistent = (
        sensors.for_clean_cascade == BICUBIC and min(factors) >= 2 and not sensors.must_reproduce
    )
    if strengths.exactness and not is_consistent:
        yield recovering.Project(sensors.for_clean_cascade, strengths.exactness)


def _clean_doubling(bank: Bank, options: Learned, sensors: StageSensors) -> Iterator[Stage]:
    cascade = bank.clean.first(options.passes)
    sensor = sensors.for_clean_cascade
    if sensor == cascade.sensor:
        is_quick = len(cascade.passes) < len(bank.clean.passes)
        yield recovering.Double("clean", cascade, unit=_QUICK_UNIT if is_quick else 1)
    else:
        yield recovering.DoubleExactly(cascade, sensor)
    if local := sensors.config.local:
        yield recovering.LocalWhereRegular(local, sensor)


def stages_after_doubling(
    bank: Bank, options: Learned, sensors: StageSensors, rest: tuple[float, float]
) -> Iterator[Stage]:
    """The stages that make a doubled picture crisp, if that is asked, and `rest` times larger."""
    strengths, factor = Strengths(sensors), math.sqrt(math.prod(rest))
    near, far = (each.first(options.later_passes) for each in (bank.near, bank.far))
    yield preparing.SplitLuma()
    if sensors.config.crispness:
        classes, blend = shipped_crisp(), strengths.doubled
        luma = blended(classes.doubled, blend.weights, None, blend.strength)
        chroma = blended(classes.doubled, {"soft": 1}, _CHROMA_PASSES, blend.strength)
        yield recovering.Crispen(luma, chroma, blend.unit, strengths.flat_smoothing)
        blend = strengths.further
        strength = blend.strength * ramp(factor, 1, recovering.NEAR_LIMIT)
        further = blended(classes.further, blend.weights, None, strength)
        near, far = (each.followed_by(further, blend.unit) for each in (near, far))
    yield (recovering.Refine(near, far) if factor > recovering.REFINE_FROM else recovering.Regrid())
    yield finishing.FollowLuma(BICUBIC, fits_gamut=True)


def solver_denoiser(bank: Bank, options: Learned) -> Cascade:
    """The solver's classes. Its noise is partly coarse, and white-noise classes would ripple it."""
    weights = {"noise": 1 - _GRAIN_SHARE, "grain": _GRAIN_SHARE}
    return blended(bank.restoring, weights, options.passes)
