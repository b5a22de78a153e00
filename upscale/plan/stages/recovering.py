"""Stages that make and improve the estimate of luma."""

import math
from dataclasses import dataclass

import numpy as np

from upscale.aqua import decimated
from upscale.aqua.local import Classes, local_pass
from upscale.config.schema import Local
from upscale.core.arrays import Plane
from upscale.core.grid import Axis, Grid, doubling
from upscale.core.sensor import Sensor
from upscale.learned import correction, regularity
from upscale.learned.bank import Cascade
from upscale.learned.crisp import smooth_flat_areas
from upscale.learned.texture import CameraLook, apply_look
from upscale.linear.equalise import Responses
from upscale.linear.kernel import Kernel
from upscale.linear.resample import filtered, measurement, project, regrid, resampler
from upscale.plan.stages import INITIAL_KEYS, Work
from upscale.plan.stages.preparing import count_passes

REFINE_FROM = 1.15
"""The least factor beyond a doubling for which refining by classes is worth its time."""

_FIRST_DOUBLING_PASSES = 3
"""Passes for a first doubling, which only has to take the aliasing out."""

NEAR_LIMIT, FAR_LIMIT = 1.6, 2.3
"""The largest factors that a bank's `near` and `far` cascades were fitted for."""

_BANK_KEYS = "learned.bank", "learned.passes"
_LOCAL_KEYS = "local.passes", "local.window", "local.ridge"


@dataclass(frozen=True)
class Double:
    """Learned classes take luma to twice its size."""

    name: str
    cascade: Cascade
    conversion: Responses | None = None
    """A linear filter that first takes the pixels to the cascade's sensor."""
    unit: float = 1
    look: CameraLook | None = None
    reads_decoded: float = 0
    """The share of what restoring removed that the cascade's passes still see, as evidence."""

    def __call__(self, work: Work) -> None:
        planes = work.observed[:1]
        if self.reads_decoded and work.observed is not work.decoded:
            planes = np.array([work.observed[0], work.decoded[0]])
            if self.reads_decoded < 1:
                planes[1] += (1 - self.reads_decoded) * (planes[0] - planes[1])
        planes = filtered(planes, self.conversion) if self.conversion else planes
        work.estimate = correction.initial_estimate(planes[0], self.cascade.sensor)
        correction.correct(self.cascade.passes, work.estimate, planes[-1], work.bounds, self.unit)
        if self.look:
            sharpening = np.float32(self.look.sharpening) * (work.observed[0] - planes[0])
            sharpened = planes[-1] + sharpening
            linear = correction.initial_estimate(sharpened, self.cascade.sensor)
            apply_look(self.look, work.estimate, linear, sharpened, sharpening)

    @property
    def uses(self) -> tuple[str, ...]:
        return (*_BANK_KEYS, "learned.grain") if self.look else _BANK_KEYS

    def __str__(self) -> str:
        doubling = f"double by {self.name} classes ({count_passes(self.cascade)})"
        return doubling + ", keeping texture" * bool(self.look)


@dataclass(frozen=True)
class DoubleExactly:
    """Doubles luma by learned classes, for exact pixels from another sensor than the cascade's.

    A filter cannot convert their aliasing. So a first doubling is made to agree with the pixels,
    and is then measured by the cascade's sensor.
    """

    uses = _BANK_KEYS

    cascade: Cascade
    sensor: Sensor

    def __call__(self, work: Work) -> None:
        observed, grid = work.observed[0], doubling(work.observed.shape[1:])
        estimate = correction.initial_estimate(observed, self.sensor)
        for cascade in self.cascade.first(_FIRST_DOUBLING_PASSES), self.cascade:
            consistent = project(estimate, observed, self.sensor, grid)
            remeasured = measurement(cascade.sensor, grid)(consistent)
            estimate = correction.double(cascade, remeasured, work.bounds)
        work.estimate = estimate

    def __str__(self) -> str:
        return f"double by clean classes ({count_passes(self.cascade)}), measured anew"


@dataclass(frozen=True)
class CorrectForCamera:
    """A bank's classes for one camera correct the doubled estimate."""

    cascade: Cascade

    def __call__(self, work: Work) -> None:
        correction.correct(self.cascade.passes, work.estimate, work.observed[0], work.bounds)

    def __str__(self) -> str:
        return f"correct by the camera's own classes ({count_passes(self.cascade)})"


@dataclass(frozen=True)
class Crispen:
    """Steepens edges and smooths flat areas at the same size, by classes fitted for the eye."""

    uses = ("crispness",)

    luma: Cascade
    chroma: Cascade
    unit: float
    flat_smoothing: tuple[float, float]
    """The levels of detail below which an area is flat, and how far it is then smoothed."""

    def __call__(self, work: Work) -> None:
        work.observed = work.observed.copy()
        luma, chroma = work.observed[0], work.observed[1:]
        work.estimate = correction.correct(
            self.luma.passes, luma.copy(), luma, work.bounds, self.unit
        )
        smooth_flat_areas(work.estimate, luma, *self.flat_smoothing)
        luma[:] = work.estimate
        chroma += correction.chroma_change(self.chroma, chroma, chroma, self.unit)

    def __str__(self) -> str:
        return f"make crisp ({count_passes(self.luma)})"


@dataclass(frozen=True)
class Refine:
    """The doubled estimate is resampled to the result's size, and learned classes sharpen it.

    At large factors that takes several steps.
    """

    uses = ("learned.later_passes",)

    near: Cascade
    far: Cascade

    def __call__(self, work: Work) -> None:
        factor = math.sqrt(work.grid[0].factor * work.grid[1].factor)
        scale = len(work.estimate) // work.grid[0].coarse
        while factor > scale * FAR_LIMIT:
            scale *= 2
            down, across = (Axis(axis.coarse, axis.coarse * scale, scale) for axis in work.grid)
            work.estimate = correction.refine(self.far, work.estimate, (down, across), work.bounds)
        cascade = self.near if factor <= scale * NEAR_LIMIT else self.far
        work.estimate = correction.refine(cascade, work.estimate, work.grid, work.bounds)

    def __str__(self) -> str:
        return f"resample and refine ({count_passes(self.far)})"


@dataclass(frozen=True)
class Regrid:
    """A spline takes the estimate to the result's size."""

    uses = ("learned.later_passes",)

    def __call__(self, work: Work) -> None:
        work.estimate = regrid(work.estimate, work.grid)

    def __str__(self) -> str:
        return "resample"


def _local(options: Local, sensor: Sensor, estimate: Plane, observed: Plane, grid: Grid) -> Plane:
    return local_pass(Classes(options.window, options.ridge), sensor, grid)(estimate, observed)


@dataclass(frozen=True)
class LocalWhereRegular:
    """Local classes improve the doubled estimate where the image repeats itself."""

    uses = _LOCAL_KEYS

    options: Local
    sensor: Sensor

    def __call__(self, work: Work) -> None:
        def one_pass(estimate: Plane, observed: Plane, grid: Grid) -> Plane:
            return _local(self.options, self.sensor, estimate, observed, grid)

        regularity.improve(work.estimate, work.observed[0], one_pass, self.options.passes)

    def __str__(self) -> str:
        return "local classes on regular structure"


@dataclass(frozen=True)
class LocalClasses:
    """AQua (Muresan and Parks, figure 2): a linear start, then local classes, at full size."""

    options: Local
    sensor: Sensor
    kernel: Kernel
    deblur: bool

    def __call__(self, work: Work) -> None:
        options, sensor, observed, grid = self.options, self.sensor, work.observed[0], work.grid
        if options.patches == "decimated":
            classes = Classes(options.window, options.ridge)
            estimate = decimated.recover(classes, sensor, grid, observed)
        else:
            start = resampler(self.kernel, sensor if self.deblur else None, grid)(observed)
            estimate = _local(options, sensor, start, observed, grid)
        for _ in range(options.passes - 1):
            estimate = _local(
                options, sensor, project(estimate, observed, sensor, grid), observed, grid
            )
        work.estimate = estimate

    @property
    def uses(self) -> tuple[str, ...]:
        return *_LOCAL_KEYS, "local.patches", *INITIAL_KEYS * (self.options.patches != "decimated")

    def __str__(self) -> str:
        start = "decimated patches" if self.options.patches == "decimated" else self.kernel.name
        return f"local classes from {start} ({self.options.passes} passes)"


@dataclass(frozen=True)
class Project:
    """Projects the estimate onto the pictures that give the input back when they are measured."""

    sensor: Sensor
    strength: float = 1

    def __call__(self, work: Work) -> None:
        before = work.estimate
        # At a fractional factor, one projection leaves a part of the misfit.
        for _ in range(1 if all(axis.factor % 1 == 0 for axis in work.grid) else 2):
            work.estimate = project(work.estimate, work.observed[0], self.sensor, work.grid)
        if self.strength < 1:
            work.estimate += (1 - self.strength) * (before - work.estimate)

    def __str__(self) -> str:
        return "project onto the input"
