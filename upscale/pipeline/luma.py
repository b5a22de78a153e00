"""The adaptive stages, which see one plane: the initial estimate, then classes and recovery."""

import math
from functools import partial

from upscale.aqua import bank, evidence, learned, patchwise
from upscale.aqua.local import Classes, local_pass
from upscale.config import Config
from upscale.config.schema import Learned, Local
from upscale.grid import Axis, Grid
from upscale.linear.banded import Plane
from upscale.linear.catalogue import load_kernel
from upscale.linear.resample import Bounds, measurement, project, regrid, resampler
from upscale.sensor import Sensor

_NEAR_ENOUGH = 1.15
"""A doubling is not worth its time when the factor that is left is below this."""


class LumaRecovery:
    """From what `sensor` recorded to the most likely sharp plane."""

    def __init__(self, config: Config, sensor: Sensor, bounds: Bounds) -> None:
        self._config, self._sensor, self._bounds = config, sensor, bounds
        self._kernel = load_kernel(config.initial.kernel, config.initial.shift)

    def __call__(self, known: Plane, grid: Grid) -> Plane:
        if self._config.learned:
            estimate = self._by_doubling(self._config.learned, known, grid)
        else:
            estimate = self._directly(self._config.local or Local(), known, grid)
        # Overlapping patches do not quite add up to the input. At a fractional factor, nor does
        # one projection.
        for _ in range(1 if all(axis.factor % 1 == 0 for axis in grid) else 2):
            estimate = project(estimate, known, self._sensor, grid)
        return estimate

    def _initial(self, known: Plane, grid: Grid) -> Plane:
        undone = self._sensor if self._config.initial.deblur else None
        return resampler(self._kernel, undone, grid)(known)

    def _local(self, options: Local, estimate: Plane, known: Plane, grid: Grid) -> Plane:
        classes = Classes(options.window, options.ridge)
        return local_pass(classes, self._sensor, grid)(estimate, known)

    def _directly(self, options: Local, known: Plane, grid: Grid) -> Plane:
        """The paper's figure 2: local classes, on the output's own grid."""
        if options.patches == "decimated":
            classes = Classes(options.window, options.ridge)
            estimate = patchwise.recover(classes, self._sensor, grid, known, None).estimate
        else:
            estimate = self._local(options, self._initial(known, grid), known, grid)
        for _ in range(options.passes - 1):
            estimate = project(estimate, known, self._sensor, grid)
            estimate = self._local(options, estimate, known, grid)
        return estimate

    def _by_doubling(self, options: Learned, known: Plane, grid: Grid) -> Plane:
        """Banks know one factor and one sensor. They serve any by doubling until large enough."""
        classes = bank.load_bank(options.bank)
        cascade, seen = classes.double[: options.passes], known
        if self._sensor != bank.SENSOR:
            # What the bank's sensor would have seen: first of the initial estimate, and then,
            # with less aliasing, of one pass from there.
            seen = self._seen_by_bank(self._initial(known, learned.doubling(known.shape)), known)
            seen = self._seen_by_bank(learned.double(cascade[:1], seen, self._bounds), known)
        estimate = learned.double(cascade, seen, self._bounds, options.orientations)
        if local := self._config.local:
            estimate = evidence.combine(estimate, known, partial(self._local, local), local.passes)

        scale, cascade = 2, classes.redouble[: options.later_passes]
        while cascade and scale * _NEAR_ENOUGH < max(axis.factor for axis in grid):
            down, across = (Axis(side, side * scale, scale) for side in known.shape)
            seen = project(estimate, known, self._sensor, (down, across))
            orientations = math.ceil(options.orientations / scale)
            estimate = learned.double(cascade, seen, self._bounds, orientations)
            scale *= 2
        return regrid(estimate, grid)

    def _seen_by_bank(self, estimate: Plane, known: Plane) -> Plane:
        grid = learned.doubling(known.shape)
        return measurement(bank.SENSOR, grid)(project(estimate, known, self._sensor, grid))
