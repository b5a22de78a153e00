"""The samples of all frames, as the data term of `solving/solver.py`."""

from functools import lru_cache

import numpy as np

from upscale.core.arrays import Floats, Plane
from upscale.core.footprint import response
from upscale.core.sensor import Sensor
from upscale.jobs.stack.functionals import NormalEquations
from upscale.linear.resample import filtered
from upscale.solving.solver import conjugate_gradients

_LEAST_POWER = 0.25
"""The preconditioner undoes the sensor down to about this share of its power."""


class StackDataTerm:
    """The data term of one plane of a stack. Each proximal step goes on from the last one."""

    def __init__(self, equations: NormalEquations, number: int, start: Plane | None = None) -> None:
        """The plane is the equations' of that `number`. Iterations begin at `start`, or at zero."""
        self._equations, side = equations, equations.right_side(number)
        self._estimate = np.zeros_like(side) if start is None else start.copy()
        self.residual = side if start is None else side - equations.times(start)
        """The residual of the normal equations so far, without the pull towards a guess."""

    def proximal_step(self, guess: Plane, variance: float, steps: int) -> Plane:
        equations, estimate, ridge = self._equations, self._estimate, np.float32(1 / variance)
        down, across = (_unblurring(equations.blur.sensor, axis) for axis in (0, 1))
        scale = np.reciprocal(np.sqrt(equations.density + ridge))

        def precondition(residual: Plane) -> Plane:
            descent = filtered(scale * residual, ((down,), (across,)))
            return np.multiply(descent, scale, out=descent)

        self.residual += ridge * (guess - estimate)
        conjugate_gradients(
            equations.times, float(ridge), precondition, estimate, self.residual, steps
        )
        self.residual -= ridge * (guess - estimate)
        return estimate


@lru_cache(maxsize=16)
def _unblurring(sensor: Sensor, axis: int) -> Floats:
    """The preconditioner's nine taps: the square of a shorter filter, and so positive definite."""
    gains = response(sensor, 4 * np.pi * np.fft.fftfreq(64))
    power = np.abs(gains[0] if axis else gains[:, 0]) ** 2
    root = np.roll(np.fft.ifft((power + _LEAST_POWER) ** -0.5).real, 2)[:5]
    return np.convolve(root, root)
