"""The image that fits all frames' samples, and lies near a guess: by conjugate gradients."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from upscale.arrays import Floats, Plane
from upscale.footprint import response
from upscale.jit import compiled
from upscale.linear.resample import filtered, smooth
from upscale.sensor import Sensor
from upscale.stacking.functionals import NormalEquations

_DEEPEST = 0.25
"""The preconditioner undoes the sensor down to about this share of its power."""


class Solver:
    """Solves one set of normal equations, for any of its planes."""

    def __init__(self, equations: NormalEquations, sensor: Sensor) -> None:
        self.equations = equations
        self.unblur = (_unblurring(sensor, 0),), (_unblurring(sensor, 1),)
        ones = np.ones(equations.shape, np.float32)
        self.density = np.maximum(smooth(equations.times(ones), (1, 3, 5, 6, 5, 3, 1)), 0)
        """The sum of the samples' weights for each fine pixel."""

    def fit(self, number: int, start: Plane | None = None) -> "Fit":
        """The fit of plane `number`, from a `start` or from zero."""
        side = self.equations.right_side(number)
        if start is None:
            return Fit(self, np.zeros_like(side), side)
        return Fit(self, start.copy(), side - self.equations.times(start))


@dataclass
class Fit:
    """One plane on its way to fitting the samples."""

    solver: Solver
    estimate: Plane
    residual: Plane
    """Of the normal equations alone."""

    def improve(self, guess: Plane, variance: float, steps: int) -> Plane:
        """Take `steps` towards the likeliest plane, if `guess` errs by `variance`."""
        pull, times = np.float32(1 / variance), self.solver.equations.times
        scale = np.reciprocal(np.sqrt(self.solver.density + pull))
        scaled = scale * (self.residual + pull * (guess - self.estimate))
        direction, before = np.zeros_like(guess), 1.0
        for _ in range(steps):
            descent = filtered(scaled, self.solver.unblur)
            size = _dot(scaled, descent)
            if size < 1e-6:
                break
            _turn(direction, np.float32(size / before), scale, descent)
            change = times(direction)
            curvature = _dot(direction, change) + pull * _dot(direction, direction)
            length, before = np.float32(size / curvature), size
            _advance(length, direction, change, pull, scale, self.estimate, scaled)
        self.residual = np.divide(scaled, scale) - pull * (guess - self.estimate)
        return self.estimate


@compiled
def _dot(first: Plane, second: Plane) -> float:
    """Not by BLAS, whose sums depend on how many threads it has."""
    total = 0.0
    for y in range(len(first)):
        one, other, row = first[y], second[y], np.float32(0)
        for x in range(len(one)):
            row += one[x] * other[x]
        total += float(row)
    return total


@compiled
def _turn(direction: Plane, kept: np.float32, scale: Plane, descent: Plane) -> None:
    for y in range(len(direction)):
        for x in range(direction.shape[1]):
            direction[y, x] = kept * direction[y, x] + scale[y, x] * descent[y, x]


@compiled
def _advance(
    length: np.float32,
    direction: Plane,
    change: Plane,
    pull: np.float32,
    scale: Plane,
    estimate: Plane,
    scaled: Plane,
) -> None:
    """Move the estimate, and keep the `scaled` residual up to date."""
    for y in range(len(direction)):
        for x in range(direction.shape[1]):
            estimate[y, x] += length * direction[y, x]
        for x in range(direction.shape[1]):
            scaled[y, x] -= length * scale[y, x] * (change[y, x] + pull * direction[y, x])


@lru_cache(maxsize=16)
def _unblurring(sensor: Sensor, axis: int) -> Floats:
    """Nine taps. They are the square of a shorter filter, and so are positive definite."""
    gains = response(sensor, 4 * np.pi * np.fft.fftfreq(64))
    power = np.abs(gains[0] if axis else gains[:, 0]) ** 2
    root = np.roll(np.fft.ifft((power + _DEEPEST) ** -0.5).real, 2)[:5]
    return np.convolve(root, root)
