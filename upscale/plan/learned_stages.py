"""The part of a plan that a bank of learned classes fills: from the input to luma's recovery."""

import math
from collections.abc import Iterator

from upscale.config.schema import Learned
from upscale.core.arrays import ramp
from upscale.core.sensor import BICUBIC
from upscale.learned.bank import Bank, Cascade, Family
from upscale.learned.bankfile import current_bank, shipped_bank
from upscale.learned.blending import blended
from upscale.learned.crisp import shipped_crisp
from upscale.plan.stage_sensors import StageSensors
from upscale.plan.stages import Stage, finishing, preparing, recovering
from upscale.plan.stages.enclosing import Blend
from upscale.plan.treatment import Treatment

_QUICK_UNIT = 1.5
"""A config that leaves out passes also skips cells of up to this many times the usual contrast.
On training photos that saves a tenth of the time, for a sixtieth of a dB."""

_CHROMA_PASSES = 2
_COARSE = 0.55
"""Chosen by PSNR and by eye, on images split off from the training set."""

RESTORING_JOBS = "restoring", "blotches", "chroma"


def restoring_stages(
    job: str, family: Family, options: Learned, treatment: Treatment, has_chroma: bool
) -> Iterator[Stage]:
    """Those of one of the `RESTORING_JOBS`, which take damage out at the input's size."""
    dose = getattr(treatment, job)
    if job == "restoring":
        if dose.strength:
            cascade = blended(family, dose.shares, options.passes, dose.strength)
            yield preparing.Restore(cascade, dose.unit, treatment.grain(options))
        if has_chroma and (subsampling := treatment.sensors.subsampling):
            yield preparing.SharpenChroma(*subsampling)
    elif job == "blotches":
        yield from filter(None, [has_chroma and blotch_removal(family, treatment.sensors)])
    elif has_chroma and dose.strength:
        passes = options.later_passes if options.later_passes != 0 else 1
        yield preparing.CleanChroma(blended(family, dose.shares, passes, dose.strength), dose.unit)


def blotch_removal(family: Family, sensors: StageSensors) -> preparing.RemoveBlotches | None:
    dose = Treatment(sensors).blotches
    if not dose.strength:
        return None
    return preparing.RemoveBlotches(blended(family, dose.shares, None, dose.strength), dose.unit)


def learned_stages(
    bank: Bank,
    options: Learned,
    sensors: StageSensors,
    factors: tuple[float, float],
    has_chroma: bool,
) -> Iterator[Stage]:
    """Restore the input, double it by the classes that suit it, and go on to `factors`."""
    treatment, known = Treatment(sensors), sensors.known
    for job in RESTORING_JOBS:
        yield from restoring_stages(job, getattr(bank, job), options, treatment, has_chroma)
    dose = treatment.doubling
    clean = tuple(_clean_doubling(bank, options, sensors)) if dose.strength < 1 else ()
    if dose.strength:
        cascade = blended(bank.doubling, dose.shares, options.passes)
        name = max(dose.shares, key=dose.shares.__getitem__).rstrip("0123")
        conversion = treatment.conversion(cascade.sensor)
        look, evidence = treatment.look(options), bank.reads_decoded * treatment.kept(1)
        double = recovering.Double(name, cascade, conversion, dose.unit, look, evidence)
        yield Blend(clean, (double,), dose.strength, "estimate") if clean else double
    else:
        yield from clean
    if bank.own:
        yield recovering.Correct(bank.own)

    if math.prod(factors) > (2 * recovering.NEAR_ENOUGH) ** 2 and options.later_passes != 0:
        near, far = (each.first(options.later_passes) for each in (bank.near, bank.far))
        yield recovering.Refine(near, far)
    elif factors != (2, 2) or any(known.sensor.offset) or known.earlier:
        yield recovering.Regrid()

    # At twice the size and more, classes agree well enough with their own sensor's pixels.
    agrees = sensors.unguessed == BICUBIC and min(factors) >= 2 and not sensors.must_reproduce
    if treatment.exactness and not agrees:
        yield recovering.Project(sensors.unguessed, treatment.exactness)


def _clean_doubling(bank: Bank, options: Learned, sensors: StageSensors) -> Iterator[Stage]:
    cascade = bank.clean.first(options.passes)
    sensor = sensors.unguessed
    if sensor == cascade.sensor:
        is_quick = len(cascade.passes) < len(bank.clean.passes)
        yield recovering.Double("clean", cascade, unit=_QUICK_UNIT if is_quick else 1)
    else:
        yield recovering.DoubleExactly(cascade, sensor)
    if local := sensors.config.local:
        yield recovering.LocalWhereRegular(local, sensor)


def onward_stages(
    options: Learned, sensors: StageSensors, rest: tuple[float, float]
) -> Iterator[Stage]:
    """From a picture at twice the input's size to one that is `rest` times larger, and crisp."""
    treatment, factor = Treatment(sensors), math.sqrt(math.prod(rest))
    bank = current_bank(options.bank) or shipped_bank()
    near, far = (each.first(options.later_passes) for each in (bank.near, bank.far))
    yield preparing.SplitLuma()
    if sensors.config.crispness:
        classes, dose = shipped_crisp(), treatment.doubled
        luma = blended(classes.doubled, dose.shares, None, dose.strength)
        chroma = blended(classes.doubled, {"soft": 1}, _CHROMA_PASSES, dose.strength)
        yield recovering.Crispen(luma, chroma, dose.unit, treatment.calming)
        dose = treatment.further
        strength = dose.strength * ramp(factor, 1, recovering.NEAR)
        further = blended(classes.further, dose.shares, None, strength)
        near, far = (each.followed_by(further, dose.unit) for each in (near, far))
    yield recovering.Refine(near, far) if factor > recovering.NEAR_ENOUGH else recovering.Regrid()
    yield finishing.FollowLuma(BICUBIC, fits_gamut=True)


def solving_classes(options: Learned) -> Cascade:
    """A fit's noise is coarse in part. Classes for white noise alone would join it into ripples."""
    shares = {"noise": 1 - _COARSE, "grain": _COARSE}
    return blended((current_bank(options.bank) or shipped_bank()).restoring, shares, options.passes)
