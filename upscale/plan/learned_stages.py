"""The part of a plan that a bank of learned classes fills: from the input to luma's recovery."""

import math
from collections.abc import Iterator

from upscale.config.schema import Learned
from upscale.core.arrays import ramp
from upscale.core.sensor import BICUBIC
from upscale.learned.bank import Bank, Cascade, Family
from upscale.learned.blending import blended, faded_in, shortened
from upscale.learned.crisp import CHROMA_PASSES, shipped_crisp
from upscale.learned.octaves import Octave
from upscale.plan.stage_sensors import StageSensors
from upscale.plan.stages import Stage, finishing, preparing, recovering
from upscale.plan.stages.enclosing import Blend
from upscale.plan.strengths import BlendWeights, Strengths

_QUICK_UNIT = 2
"""The factor on the contrast below which cells are skipped, if a config leaves out passes. On
training photos that saves about a sixth of the passes' time, for a twentieth of a dB."""
_SMALL_SHARES = 0.15, 0.35
"""The shares of a blend below which a cascade gives up a pass each. Higher ones cost 0.1 dB."""


def classes_for(
    family: Family | None, blend: BlendWeights, passes: int | None = None
) -> Octave | None:
    """The classes that clean one octave, if it needs any: at most so many `passes`."""
    if not (family and blend.strength):
        return None
    return Octave(faded_in(family, blend.weights, passes, blend.strength), blend.boost * blend.unit)


def restoring_stages(family: Family, options: Learned, strengths: Strengths) -> Iterator[Stage]:
    """The stage that cleans luma at the input's size, if it needs that."""
    if classes := classes_for(family, strengths.luma(0), options.passes):
        tones = strengths.sensors.acquisition.tones
        yield preparing.Restore(*classes, strengths.grain(options), tones)


def chroma_stages(family: Family | None, options: Learned, strengths: Strengths) -> Iterator[Stage]:
    """The stages that sharpen and clean chroma at the input's size, if it needs that."""
    if subsampling := strengths.sensors.subsampling:
        yield preparing.SharpenChroma(
            subsampling[0], subsampling[1] * (1 - min(2 * strengths.mottle, 1))
        )
    passes = options.later_passes if options.later_passes != 0 else 1
    if classes := classes_for(family, strengths.chroma(0), passes):
        yield preparing.CleanChroma(*classes)


def learned_stages(
    bank: Bank,
    options: Learned,
    sensors: StageSensors,
    factors: tuple[float, float],
    has_chroma: bool,
) -> Iterator[Stage]:
    """Restore the input, double it by the classes that suit it, and go on to `factors`."""
    strengths, acquisition = Strengths(sensors), sensors.acquisition
    yield from restoring_stages(bank.restoring, options, strengths)
    if has_chroma:
        yield from chroma_stages(bank.chroma, options, strengths)
    blend = strengths.doubling
    exact = 1 - blend.strength
    clean = tuple(_clean_doubling(bank, options, sensors, exact)) if exact else ()
    if blend.strength:
        cascade = blended(bank.doubling, blend.weights, options.passes)
        cascade = _for_share(cascade, blend.strength, options)
        name = max(blend.weights, key=blend.weights.__getitem__).rstrip("0123")
        conversion = strengths.conversion(cascade.sensor)
        look, evidence = strengths.look(options), bank.reads_decoded * strengths.evidence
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


def _for_share(cascade: Cascade, share: float, options: Learned) -> Cascade:
    """A cascade that has this share in a blend. If a config saves passes, a small one has fewer."""
    saved = sum(1 - ramp(share, low, low + 0.1) for low in _SMALL_SHARES)
    if not (options.passes and saved):
        return cascade
    return shortened(cascade, max(len(cascade.passes) - saved, 1))


def _clean_doubling(
    bank: Bank, options: Learned, sensors: StageSensors, share: float
) -> Iterator[Stage]:
    cascade = _for_share(bank.clean.first(options.passes), share, options)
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
        chroma = blended(classes.doubled, {"soft": 1}, CHROMA_PASSES, blend.strength)
        yield recovering.Crispen(luma, chroma, blend.unit, strengths.flat_smoothing)
        blend = strengths.further
        strength = blend.strength * ramp(factor, 1, recovering.NEAR_LIMIT)
        further = blended(classes.further, blend.weights, None, strength)
        near, far = (each.followed_by(further, blend.unit) for each in (near, far))
    yield (recovering.Refine(near, far) if factor > recovering.REFINE_FROM else recovering.Regrid())
    yield finishing.FollowLuma(BICUBIC, fits_gamut=True)
