"""Plug-and-play half-quadratic splitting, as in DPIR (Zhang and others, 2021).

Each round takes a proximal step on the data term of one frame or many, and denoises the result.
Here that step is an optimal recovery by conjugate gradients, and learned classes are the denoiser.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from upscale.core.arrays import Bounds, Plane
from upscale.core.jit import compiled
from upscale.learned import correction
from upscale.learned.bank import Cascade
from upscale.linear.resample import smooth

Operator = Callable[[Plane], Plane]


class DataTerm(Protocol):
    """How well a plane fits the measurements of it."""

    def proximal_step(self, guess: Plane, variance: float, steps: int) -> Plane:
        """Approach, in `steps` iterations, the likeliest plane if `guess` errs by `variance`."""


def half_quadratic_splitting(
    data_term: DataTerm,
    plane: Plane,
    rounds: Sequence[tuple[float, float]],
    steps: int,
    classes: Cascade | None,
    bounds: Bounds,
) -> Plane:
    """Alternate proximal steps of `steps` iterations with denoising, starting from `plane`.

    Each of the `rounds` is the variance of its guess, and the level of noise to remove after its
    step. `classes` remove that noise. Without them, a Wiener filter does.
    """
    for variance, noise in rounds:
        plane = data_term.proximal_step(plane, variance, steps).copy()
        if noise and classes:
            correction.correct(classes.passes, plane, plane, bounds, noise)
        elif noise:
            detail = plane - smooth(plane, (1, 2, 1))
            plane -= detail / (
                1 + smooth(np.square(detail), (1, 2, 3, 2, 1)) / np.float32(noise**2)
            )
    return plane


def conjugate_gradients(
    matvec: Operator,
    ridge: float,
    precondition: Operator,
    solution: Plane,
    residual: Plane,
    steps: int,
) -> None:
    """Improve `solution` and its `residual` in place, for the matrix `matvec` + `ridge` * I."""
    direction, last_size = np.zeros_like(solution), 1.0
    for _ in range(steps):
        preconditioned = precondition(residual)
        size = _dot(residual, preconditioned)
        if size < 1e-6:
            break
        _update_direction(direction, np.float32(size / last_size), preconditioned)
        change = matvec(direction)
        curvature = _dot(direction, change) + ridge * _dot(direction, direction)
        length, last_size = np.float32(size / curvature), size
        _advance(length, direction, change, np.float32(ridge), solution, residual)


@compiled
def _dot(first: Plane, second: Plane) -> float:
    """The dot product of two planes. BLAS's sum would depend on how many threads it has."""
    total = 0.0
    for y in range(len(first)):
        one, other, row = first[y], second[y], np.float32(0)
        for x in range(len(one)):
            row += one[x] * other[x]
        total += float(row)
    return total


@compiled
def _update_direction(direction: Plane, beta: np.float32, preconditioned: Plane) -> None:
    for y in range(len(direction)):
        for x in range(direction.shape[1]):
            direction[y, x] = beta * direction[y, x] + preconditioned[y, x]


@compiled
def _advance(
    length: np.float32,
    direction: Plane,
    change: Plane,
    ridge: np.float32,
    solution: Plane,
    residual: Plane,
) -> None:
    for y in range(len(direction)):
        for x in range(direction.shape[1]):
            solution[y, x] += length * direction[y, x]
        for x in range(direction.shape[1]):
            residual[y, x] -= length * (change[y, x] + ridge * direction[y, x])
