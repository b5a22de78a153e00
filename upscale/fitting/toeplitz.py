"""Madani, Ayremlou, Amini and Marvasti's optimal compact kernel (sections III-B and III-C).

The integer samples fix the prefilter. The kernel's values at one phase then solve a Toeplitz
system, (22), or in 2D a block-Toeplitz one, (24). The matrix is the autocorrelation of the
coefficients, (18), and the right side their correlation with the wanted signal, (19).
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from upscale.core.arrays import Floats
from upscale.core.errors import ConfigError
from upscale.core.sensor import Sensor
from upscale.linear.error_kernel import Complexes
from upscale.linear.kernel import Generator, Kernel, fitting_phases, symmetric_inverse

MAX_SUPPORT = 16
MAX_TERMS = 16
_CIRCLE_MARGIN = 0.01
"""How far zeros must keep from the unit circle, or the prefilter rings for a thousand pixels."""


@dataclass(frozen=True)
class KernelDesign:
    """The settings that are chosen before a kernel is fitted."""

    support: int = 6
    """The kernel's width in pixels, m + 1 in the paper."""
    samples: tuple[float, ...] = (0.2, 0.6, 0.2)
    """The integer samples, centred in the support. Their scale does not matter."""
    terms: int = 8
    """The most separable terms of a 2D solution that are kept."""
    flat: bool = True
    """Whether the kernel must reproduce constants, which the paper's does not."""

    def __post_init__(self) -> None:
        if not 2 <= self.support <= MAX_SUPPORT:
            raise ConfigError(f"the support must be 2 to {MAX_SUPPORT} pixels, not {self.support}")
        if not 1 <= self.terms <= MAX_TERMS:
            raise ConfigError(f"the terms must number 1 to {MAX_TERMS}, not {self.terms}")
        if not 0 < len(self.samples) <= self.support:
            raise ConfigError(
                f"a support of {self.support} holds 1 to {self.support} samples, "
                f"not {len(self.samples)}"
            )
        _check_proper(np.array(self.samples, dtype=np.float64))

    @property
    def start(self) -> float:
        """Where the support begins."""
        return self._first + (len(self.samples) - 1 - self.support) / 2

    @property
    def lags(self) -> NDArray[np.intp]:
        """The distances between any two of the kernel's taps."""
        return np.arange(1 - self.support, self.support)

    @property
    def _first(self) -> int:
        """The index of the first sample."""
        return -((len(self.samples) - 1) // 2)

    @property
    def _unit_samples(self) -> Floats:
        scaled = np.array(self.samples) / np.abs(self.samples).max()
        return np.asarray(scaled / scaled.sum())

    def points(self, phases: int) -> Floats:
        """Where the kernel is solved for: pieces x phases."""
        return self.start + np.arange(self.support)[:, None] + fitting_phases(phases)

    def prefilter(self, omega: ArrayLike) -> Complexes:
        """The response of the samples' inverse."""
        indices = self._first + np.arange(len(self.samples))
        return np.asarray(
            1 / (np.exp(-1j * np.multiply.outer(omega, indices)) @ self._unit_samples)
        )

    def kernel(self, terms: list[tuple[Floats, Floats]], sensor: Sensor | None = None) -> Kernel:
        """The scheme whose (down, across) generators take these values at `points`."""
        generators = []
        for term in terms:
            (down, prefilter), (across, _) = (
                symmetric_inverse(
                    Generator.through(self.start, values), self._unit_samples, self._first
                )
                for values in term
            )
            generators.append((down, across))
        return Kernel("fitted", int(self.flat), prefilter, tuple(generators), sensor)


def _check_proper(samples: Floats) -> None:
    """Check that the samples are proper (the paper's definition 3): their inverse is bounded."""
    if not (np.isfinite(samples).all() and samples.any()):
        raise ConfigError("the samples must be finite, and not all zero")
    for zero in np.roots(np.round(samples / np.abs(samples).max(), 15)):
        if abs(abs(zero) - 1) < _CIRCLE_MARGIN:
            raise ConfigError(
                f"the samples are not proper: their z-transform has a zero on, or within "
                f"{_CIRCLE_MARGIN} of, the unit circle at {abs(np.angle(zero)) / (2 * np.pi):.2f} "
                "cycles a pixel, so no stable prefilter inverts them; raise the middle sample"
            )


def solve(autocorrelation: Floats, correlation: Floats, flat: bool) -> Floats:
    """The optimal kernel's values, in 1D or 2D.

    `autocorrelation` has `KernelDesign.lags` on each axis. `correlation` and the result
    are pieces x phases, twice over in 2D: down, then across.
    """
    axes = autocorrelation.ndim
    support, phases = correlation.shape[:2]
    matrix = _toeplitz(autocorrelation, support)
    # The kernel is held to zero at both ends of its support. Phases 0 and 1 then solve the same
    # system, so the pieces join and a large factor shows no steps.
    inside = np.ones((support, phases), bool)
    inside[0, 0] = inside[-1, -1] = False
    values = np.zeros_like(correlation)
    for phase in np.ndindex((phases,) * axes):
        at_phase = tuple(index for p in phase for index in (slice(None), p))
        free = reduce(np.multiply.outer, inside.T[list(phase)])
        right = np.column_stack([correlation[at_phase][free], np.ones(free.sum())])
        system = matrix[np.ix_(free.ravel(), free.ravel())]
        optimal, correction = linalg.lstsq(system, right)[0].T
        if flat:  # Lagrange's multiplier for weights that sum to 1.
            optimal += correction * (1 - optimal.sum()) / correction.sum()
        values[at_phase][free] = optimal
    return values


def squared_error(values: Floats, autocorrelation: Floats, correlation: Floats) -> float:
    """A 2D kernel's error, (8), averaged over the phases and less the signal's own energy."""
    support = len(values)
    weights, right = (a.swapaxes(1, 2).reshape(support**2, -1) for a in (values, correlation))
    errors = weights * (_toeplitz(autocorrelation, support) @ weights - 2 * right)
    return float(errors.sum(axis=0).mean())


def _toeplitz(autocorrelation: Floats, support: int) -> Floats:
    """The Toeplitz matrix of an autocorrelation: the paper's (20) in 1D and (25) in 2D."""
    taps = np.indices((support,) * autocorrelation.ndim).reshape(autocorrelation.ndim, -1)
    return autocorrelation[tuple(taps[:, :, None] - taps[:, None, :] + support - 1)]


def separable_terms(values: Floats, count: int, flat: bool) -> list[tuple[Floats, Floats]]:
    """At most `count` (down, across) products whose sum is close to a 2D solution.

    With `flat`, the first product reproduces constants and the others ignore them, so that
    leaving some out cannot bring a ripple.
    """
    shape = values.shape[:2]
    terms = []
    if flat:
        down, across = values.sum(axis=2).mean(axis=2), values.sum(axis=0).mean(axis=0)
        terms.append((down, across))
        values = values - down[:, :, None, None] * values.sum(axis=0)
        values = values - across * values.sum(axis=2, keepdims=True)
    downs, sizes, acrosses = linalg.svd(values.reshape(shape[0] * shape[1], -1))
    for index in range(min(count - len(terms), int((sizes > 1e-4).sum()))):
        terms.append(
            ((downs[:, index] * sizes[index]).reshape(shape), acrosses[index].reshape(shape))
        )
    return terms
