"""The part of a plan that a bank of learned classes fills: from luma to its recovery."""

import math
from collections.abc import Iterator

import numpy as np

from upscale.aqua import lenses
from upscale.aqua.bank import Bank
from upscale.aqua.texture import Look
from upscale.aqua.version1.bank import BankOfVersion1
from upscale.config.schema import Learned
from upscale.pipeline.sensors import StageSensors, left_by_denoising
from upscale.pipeline.stages import Stage, preparing, recovering, version1
from upscale.sensor import BICUBIC, Sensor

_SOFT = 0.4
"""From this `softness` on, a sensor is more like a lens than like software's reductions."""

_QUICK_UNIT = 1.5
"""A config that leaves out passes also skips cells of up to this many times the usual contrast.
On training photos that saves a tenth of the time, for a sixtieth of a dB."""

_STRONG_NOISE = 4
"""Levels. The classes for cameras and JPEGs were fitted with less, and remove that alone."""

# Chosen by eye on compact cameras' photos. Soft cameras need neither, and real pairs lose by both.
_CRISP_UP_TO, _SOFT_FROM = 0.5, 0.75
_CRISPNESS = 0.5
_TEXTURE_PER_GRAIN = 3.5, 1.5
"""What `learned.grain` is multiplied by to give `Look.texture`, for a crisp and a soft camera."""


def learned_stages(
    bank: Bank, options: Learned, sensors: StageSensors, factors: tuple[float, float]
) -> Iterator[Stage]:
    """Clean if need be, double by the cascade that suits the input, and go on to `factors`."""
    known, footprint, noise = sensors.known, sensors.footprint, sensors.noise
    # Exact pixels give up all but the softest blur to a linear filter, without ringing.
    is_soft = sensors.is_nearly_blind if sensors.is_exact else lenses.softness(footprint) > _SOFT
    has_lens = known.by_camera or is_soft
    is_damaged = has_lens or known.compression is not None
    if noise > (_STRONG_NOISE if is_damaged else 0):
        grain = _kept(options.grain, sensors)
        yield preparing.Denoise(bank.noise.first(options.passes), noise, grain)
        noise = left_by_denoising(noise)
    sensor = sensors.with_noise(max(noise, sensors.rounding / 2))
    if footprint == BICUBIC and not has_lens:
        sensor = footprint
    unit = lenses.damage(noise, sensors.rounding)

    if has_lens:
        lens = bank.lenses[lenses.nearest(footprint, [each.sensor for each in bank.lenses])]
        wanted = lenses.wanted(footprint, lens.sensor, known.sources["sharpening"] != "declared")
        look = _look(options, sensors) if known.by_camera else None
        yield recovering.Double("camera", lens.first(options.passes), sensor, wanted, unit, look)
    elif is_damaged:
        yield recovering.Double(
            "JPEG", bank.compressed.first(options.passes), sensor, BICUBIC, unit
        )
    elif known.is_drawn:
        yield recovering.Double("drawing", bank.drawn.first(options.passes), sensor, sensor)
    else:
        yield from _clean_doubling(bank, options, sensors, sensor)
    if bank.own and not known.is_drawn:
        yield recovering.Correct(bank.own)

    if math.prod(factors) > (2 * recovering.NEAR_ENOUGH) ** 2 and options.later_passes != 0:
        near, far = (each.first(options.later_passes) for each in (bank.near, bank.far))
        yield recovering.Refine(near, far)
    elif factors != (2, 2) or any(known.sensor.offset):
        yield recovering.Regrid()

    # At twice the size and more, classes agree well enough with their own sensor's pixels.
    agrees = known.is_drawn or (footprint == BICUBIC and min(factors) >= 2)
    if sensors.must_reproduce or ((sensors.is_exact or not is_damaged) and not agrees):
        yield recovering.Project(sensor)


def _clean_doubling(
    bank: Bank, options: Learned, sensors: StageSensors, sensor: Sensor
) -> Iterator[Stage]:
    cascade = bank.clean.first(options.passes)
    if sensor == cascade.sensor:
        is_quick = len(cascade.passes) < len(bank.clean.passes)
        yield recovering.Double("clean", cascade, sensor, sensor, _QUICK_UNIT if is_quick else 1)
    else:
        yield recovering.DoubleExactly(cascade, sensor)
    if local := sensors.config.local:
        yield recovering.LocalWhereRegular(local, sensor)


def _look(options: Learned, sensors: StageSensors) -> Look:
    softness, limits = lenses.softness(sensors.footprint), (_CRISP_UP_TO, _SOFT_FROM)
    texture = min(options.grain * float(np.interp(softness, limits, _TEXTURE_PER_GRAIN)), 1)
    return Look(_kept(texture, sensors), float(np.interp(softness, limits, (_CRISPNESS, 0))))


def _kept(share: float, sensors: StageSensors) -> float:
    """Grain or texture that is kept is also noise that is kept, so `denoise` moves its share."""
    denoise = sensors.config.denoise
    return share / denoise**2 if denoise >= 1 else 1 - (1 - share) * denoise


def version_1_stages(
    bank: BankOfVersion1, options: Learned, sensors: StageSensors
) -> Iterator[Stage]:
    """The same with a bank of version 1, which cleans first and knows one factor."""
    sensor = sensors.linear
    if not sensors.is_exact:
        noise = max(sensors.noise, sensors.rounding)
        yield version1.CleanByVersion1(bank, sensors.known, noise, _kept(options.grain, sensors))
        sensor = (
            BICUBIC
            if sensors.footprint.shape == "point" and sensors.known.by_camera
            else sensors.colour
        )
    yield version1.DoubleByVersion1(bank, options, sensor)
    if local := sensors.config.local:
        yield recovering.LocalWhereRegular(local, sensor)
    yield version1.RedoubleByVersion1(bank, options, sensor)
    yield recovering.Regrid()
    yield recovering.Project(sensor)
