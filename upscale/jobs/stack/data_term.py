"""The samples of all frames, as the data term of `solving/solver.py`."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from upscale.core.arrays import Floats, Plane
from upscale.core.footprint import response
from upscale.core.sensor import Sensor
from upscale.jobs.stack.functionals import NormalEquations
from upscale.linear.resample import filtered, smooth
from upscale.solving.solver import conjugate_gradients

_LEAST_POWER = 0.25
"""The preconditioner undoes the sensor down to about this share of its power."""


class Solver:
    """Solves one set of normal equations, for any of its planes."""

    def __init__(self, equations: NormalEquations, sensor: Sensor) -> None:
        self.equations = equations
        self.unblur = (_unblurring(sensor, 0),), (_unblurring(sensor, 1),)
        ones = np.ones(equations.shape, np.float32)
        self.density = np.maximum(smooth(equations.times(ones), (1, 3, 5, 6, 5, 3, 1)), 0)
        """The sum of the samples' weights for each fine pixel."""

    def fit(self, number: int, start: Plane | None = None) -> "StackDataTerm":
        """The data term of plane `number`, whose iterations begin at `start` or at zero."""
        side = self.equations.right_side(number)
        if start is None:
            return StackDataTerm(self, np.zeros_like(side), side)
        return StackDataTerm(self, start.copy(), side - self.equations.times(start))


@dataclass
class StackDataTerm:
    """The data term of one plane of a stack. Each proximal step goes on from the last one."""

    solver: Solver
    estimate: Plane
    residual: Plane
    """The residual of the normal equations at `estimate`, without the pull towards a guess."""

    def proximal_step(self, guess: Plane, variance: float, steps: int) -> Plane:
        ridge, times = np.float32(1 / variance), self.solver.equations.times
        scale = np.reciprocal(np.sqrt(self.solver.density + ridge))

        def precondition(residual: Plane) -> Plane:
            descent = filtered(scale * residual, self.solver.unblur)
            return np.multiply(descent, scale, out=descent)

        self.residual += ridge * (guess - self.estimate)
        conjugate_gradients(times, float(ridge), precondition, self.estimate, self.residual, steps)
        self.residual -= ridge * (guess - self.estimate)
        return self.estimate


@lru_cache(maxsize=16)
def _unblurring(sensor: Sensor, axis: int) -> Floats:
    """The preconditioner's nine taps: the square of a shorter filter, and so positive definite."""
    gains = response(sensor, 4 * np.pi * np.fft.fftfreq(64))
    power = np.abs(gains[0] if axis else gains[:, 0]) ** 2
    root = np.roll(np.fft.ifft((power + _LEAST_POWER) ** -0.5).real, 2)[:5]
    return np.convolve(root, root)
