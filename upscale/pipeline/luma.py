"""The adaptive stages, which see one plane: the initial estimate, then classes and recovery."""

import math

from upscale.aqua import bank, evidence, learned, patchwise
from upscale.aqua.learned import Bounds
from upscale.aqua.local import Classes, local_pass
from upscale.config import Config
from upscale.config.schema import Learned, Local
from upscale.footprint import is_separable
from upscale.grid import Axis, Grid
from upscale.linear.banded import Plane
from upscale.linear.catalogue import load_kernel
from upscale.linear.resample import measurement, project, regrid, resampler
from upscale.sensor import Sensor

_BOX = Sensor(shape="box")

_NEAR_ENOUGH = 1.15
"""A doubling is not worth its time when the factor that is left is below this."""


class LumaRecovery:
    """From what `sensor` recorded to the most likely sharp plane."""

    def __init__(self, config: Config, sensor: Sensor, bounds: Bounds) -> None:
        self._config, self._sensor, self._bounds = config, sensor, bounds
        self._kernel = load_kernel(config.initial.kernel, config.initial.shift)
        self._bank = config.learned and bank.load_bank(config.learned.bank)

    def __call__(self, known: Plane, grid: Grid) -> Plane:
        config = self._config
        if config.learned:
            estimate = self._by_doubling(config.learned, known, grid)
        else:
            estimate = self._initial(known, grid)
            assert config.local
            for number in range(config.local.passes):
                if number:
                    estimate = project(estimate, known, self._sensor, grid)
                estimate = self._local(config.local, number, estimate, known, grid)
        # Overlapping patches do not quite add up to the input. At a fractional factor, nor does
        # one projection.
        for _ in range(1 if all(axis.factor % 1 == 0 for axis in grid) else 2):
            estimate = project(estimate, known, self._sensor, grid)
        return estimate

    def _initial(self, known: Plane, grid: Grid) -> Plane:
        undone = self._sensor if self._config.initial.deblur else None
        return resampler(self._kernel, undone, grid)(known)

    def _local(
        self, options: Local, number: int, estimate: Plane, known: Plane, grid: Grid
    ) -> Plane:
        classes = Classes(options.window, options.ridge)
        sensor, known = separable_view(self._sensor, estimate, known, grid)
        if number == 0 and options.patches == "decimated":
            return patchwise.recover(classes, sensor, grid, known, None).estimate
        return local_pass(classes, sensor, grid)(estimate, known)

    def _by_doubling(self, options: Learned, known: Plane, grid: Grid) -> Plane:
        """Banks know one factor and one sensor. They serve any by doubling until large enough."""
        assert self._bank
        doubled, local = learned.doubling(known.shape), self._config.local
        estimate = self._initial(known, doubled)
        if self._kernel is not learned.FIRST_KERNEL or not self._config.initial.deblur:
            estimate = project(estimate, known, self._sensor, doubled)
        seen = known if self._sensor == bank.SENSOR else measurement(bank.SENSOR, doubled)(estimate)
        cascade = self._bank.double[: options.passes]
        estimate = learned.double(cascade, estimate, seen, self._bounds, options.orientations)
        for number in range(local.passes if local else 0):
            assert local
            alone = self._local(local, number, estimate, known, doubled)
            estimate = evidence.combine(estimate, alone, known)

        scale, cascade = 2, self._bank.redouble[: options.later_passes]
        while cascade and scale * _NEAR_ENOUGH < max(axis.factor for axis in grid):
            down, across = (Axis(side, side * scale, scale) for side in known.shape)
            seen = project(estimate, known, self._sensor, (down, across))
            orientations = math.ceil(options.orientations / scale)
            estimate = learned.double(
                cascade, learned.first_guess(seen), seen, self._bounds, orientations
            )
            scale *= 2
        return regrid(estimate, grid)


def separable_view(
    sensor: Sensor, estimate: Plane, known: Plane, grid: Grid
) -> tuple[Sensor, Plane]:
    """Local classes need a separable sensor. For another, a box measures the estimate anew."""
    if is_separable(sensor):
        return sensor, known
    return _BOX, measurement(_BOX, grid)(project(estimate, known, sensor, grid))
