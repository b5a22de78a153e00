"""The one place where a plan asks for a bank's version, and the stages that only version 1 has."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from upscale.acquisition import Acquisition
from upscale.config.schema import Learned
from upscale.core.grid import Axis, doubling
from upscale.core.sensor import BICUBIC, Sensor
from upscale.learned.bank import Bank
from upscale.learned.bankfile import load_bank, shipped_bank
from upscale.learned.correction import initial_estimate
from upscale.learned.version1 import old_correction
from upscale.learned.version1.old_bank import BankOfVersion1
from upscale.linear.resample import measurement, project, smooth
from upscale.plan.learned_stages import learned_stages
from upscale.plan.stage_sensors import StageSensors
from upscale.plan.stages import Stage, Work, recovering
from upscale.plan.stages.recovering import REFINE_FROM
from upscale.plan.strengths import Strengths

_LEAST_CAMERA_NOISE, _CAMERA_CONTRAST = 1.5, np.float32(0.7)
"""The least noise that is removed from a camera's photo, in levels, and the share of coarse
contrast that is put back, since the camera's cascade takes all sharpening away."""


class BankRoles(NamedTuple):
    """What a plan takes from a config's bank, whatever its version."""

    stages: Callable[[StageSensors, tuple[float, float], bool], Iterator[Stage]]
    """Plans luma's recovery, given the sensors, the factors and whether there is chroma."""
    later: Bank
    """The bank for deconvolution and for the steps after a doubled picture."""
    restoring: Bank | None
    """The bank for lenses, chroma and stacks, if it has classes for those."""


def bank_roles(options: Learned) -> BankRoles:
    """Load a config's bank. The shipped one stands in for some of what version 1 lacks."""
    bank = load_bank(options.bank)
    if isinstance(bank, Bank):
        return BankRoles(partial(learned_stages, bank, options), bank, bank)
    return BankRoles(lambda sensors, *_: _stages(bank, options, sensors), shipped_bank(), None)


def _stages(bank: BankOfVersion1, options: Learned, sensors: StageSensors) -> Iterator[Stage]:
    """The stages that recover luma by a bank of version 1. It cleans first, and only doubles."""
    sensor = sensors.for_linear
    if not sensors.is_exact:
        noise = max(sensors.noise, sensors.quantisation_error)
        grain = Strengths(sensors).retained_share(options.grain)
        yield CleanByVersion1(bank, sensors.acquisition, noise, grain)
        is_cameras = sensors.footprint.shape == "point" and sensors.acquisition.camera
        sensor = BICUBIC if is_cameras else sensors.for_colour
    yield DoubleByVersion1(bank, options, sensor)
    if local := sensors.config.local:
        yield recovering.LocalWhereRegular(local, sensor)
    yield RedoubleByVersion1(bank, options, sensor)
    yield recovering.Regrid()
    yield recovering.Project(sensor)


@dataclass(frozen=True)
class CleanByVersion1:
    uses = ("learned.grain",)

    bank: BankOfVersion1
    acquisition: Acquisition
    noise: float
    grain: float

    def __call__(self, work: Work) -> None:
        luma, noise, cascade = work.observed[0], max(self.noise, 1), self.bank.noise
        if self.acquisition.camera:
            noise, cascade = max(noise, _LEAST_CAMERA_NOISE), self.bank.camera
        elif self.acquisition.quantisation_error > self.acquisition.noise:
            cascade = self.bank.jpeg
        clean = old_correction.denoise(cascade, luma, noise, work.bounds)
        removed = luma - clean
        if cascade is self.bank.camera:
            clean += _CAMERA_CONTRAST * smooth(removed, (1, 2, 1))
        if cascade is not self.bank.jpeg:  # Grain is a texture. Blocks are not.
            clean += np.float32(self.grain) * np.clip(removed, -2 * noise, 2 * noise)
        work.observed[0] = clean

    def __str__(self) -> str:
        return "clean by classes of version 1"


@dataclass(frozen=True)
class DoubleByVersion1:
    uses = tuple(f"learned.{key}" for key in Learned.model_fields if key != "grain")

    bank: BankOfVersion1
    options: Learned
    sensor: Sensor

    def __call__(self, work: Work) -> None:
        observed, grid = work.observed[0], doubling(work.observed.shape[1:])
        cascade, pixels = self.bank.double[: self.options.passes], observed
        if self.sensor != BICUBIC:
            measure = measurement(BICUBIC, grid)
            projected = partial(project, coarse=observed, sensor=self.sensor, grid=grid)
            pixels = measure(projected(initial_estimate(observed, self.sensor)))
            pixels = measure(projected(old_correction.double(cascade[:1], 1, work.bounds, pixels)))
        work.estimate = old_correction.double(
            cascade, self.options.orientations, work.bounds, pixels
        )

    def __str__(self) -> str:
        return "double by classes of version 1"


@dataclass(frozen=True)
class RedoubleByVersion1:
    bank: BankOfVersion1
    options: Learned
    sensor: Sensor

    def __call__(self, work: Work) -> None:
        scale, cascade = 2, self.bank.redouble[: self.options.later_passes]
        while cascade and scale * REFINE_FROM < max(axis.factor for axis in work.grid):
            down, across = (Axis(axis.coarse, axis.coarse * scale, scale) for axis in work.grid)
            pixels = project(work.estimate, work.observed[0], self.sensor, (down, across))
            orientations = math.ceil(self.options.orientations / scale)
            work.estimate = old_correction.double(cascade, orientations, work.bounds, pixels)
            scale *= 2

    def __str__(self) -> str:
        return "double again until large enough"
