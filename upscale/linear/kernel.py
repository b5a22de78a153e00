"""A linear interpolation scheme: a digital prefilter, then a compact generator.

Condat, Blu and Unser, (2) and (3): coefficients are the prefiltered samples, and the estimate is
the sum of the generator's integer translates, each weighted by its coefficient.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from numpy.typing import ArrayLike, NDArray

from upscale.core.arrays import Floats
from upscale.core.sensor import Sensor

KNOT_TOLERANCE = 1e-9
"""The distance within which a position counts as on a knot: only rounding put it to one side."""


@dataclass(frozen=True)
class Prefilter:
    """A symmetric rational filter. Each part lists its taps from the centre outwards.

    Symmetry is what makes mirrored coefficients the coefficients of the mirrored image.
    """

    numerator: tuple[float, ...] = (1.0,)
    denominator: tuple[float, ...] = (1.0,)

    def response(self, omega: ArrayLike) -> Floats:
        """The gain at `omega` radians a sample. It is real, as the filter is symmetric."""
        return cosine_sum(self.numerator, omega) / cosine_sum(self.denominator, omega)


def cosine_sum(taps: ArrayLike, omega: ArrayLike) -> Floats:
    """The frequency response of symmetric taps, listed from the centre outwards."""
    series = 2 * np.asarray(taps, dtype=np.float64)
    series[0] /= 2
    return np.asarray(chebyshev.chebval(np.cos(omega), series))


@dataclass(frozen=True, eq=False)
class Generator:
    """A function made of polynomial pieces, each one sample wide."""

    start: float
    """Where the first piece begins."""
    pieces: Floats
    """The coefficients of each piece (rows), in rising powers of the phase, from 0 to 1."""
    blends_jumps: bool = True
    """Whether a jump takes the mean of both sides, which keeps symmetry, or its right side."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "pieces", np.array(self.pieces, dtype=np.float64, order="C"))
        self.pieces.setflags(write=False)

    @classmethod
    def through(cls, start: float, values: Floats) -> Self:
        """The generator whose pieces take `values` (pieces x phases) at `fitting_phases`."""
        count = values.shape[1]
        pieces = polynomial.polyfit(fitting_phases(count), values.T, count - 1).T
        return cls(start, pieces.astype(np.float64))

    @property
    def width(self) -> int:
        """The length of the support, in samples."""
        return len(self.pieces)

    def at_phases(self, phases: ArrayLike) -> Floats:
        """Every piece's value at each phase: pieces x phases."""
        return np.asarray(polynomial.polyval(np.asarray(phases), self.pieces.T))

    def at_knots(self) -> Floats:
        """The values at the `width + 1` ends of the pieces."""
        right, left = self.at_phases([0.0, 1.0]).T
        right, left = np.append(right, 0), np.insert(left, 0, 0)
        continuous = np.abs(right - left).max() < KNOT_TOLERANCE
        return (right + left) / 2 if self.blends_jumps and not continuous else right

    def taps(self, positions: ArrayLike) -> tuple[NDArray[np.intp], Floats]:
        """For each fractional sample index, the first sample that counts and the row of weights.

        A row comes from one phase, so no rounding can count a sample twice or drop it. Rows have
        `width` weights, or one more if a position falls on a jump. Indices are not mirrored.
        """
        offsets = np.asarray(positions, dtype=np.float64) - self.start
        last = np.floor(offsets + KNOT_TOLERANCE)
        phases = offsets - last
        weights = np.vstack([self.at_phases(phases), np.zeros_like(phases)])
        weights[:, phases < KNOT_TOLERANCE] = self.at_knots()[:, None]
        if not weights[-1].any():
            weights = weights[:-1]
        return last.astype(np.intp) - (len(weights) - 1), np.ascontiguousarray(weights[::-1].T)

    def filtered(self, taps: ArrayLike, first: int) -> "Generator":
        """The sum of translates by `first`, `first + 1`, ..., weighted by `taps`."""
        pieces = np.column_stack([np.convolve(power, np.asarray(taps)) for power in self.pieces.T])
        return Generator(self.start + first, pieces)


def fitting_phases(count: int) -> Floats:
    """Phases from 0 to 1 through which a polynomial follows a smooth function closely."""
    return (1 + chebyshev.chebpts2(count)) / 2


@dataclass(frozen=True, eq=False)
class Kernel:
    """A 2D interpolation scheme: a prefilter along both axes, and a generator."""

    name: str
    order: int
    """The order of approximation: polynomials of lower degree are reproduced exactly."""
    prefilter: Prefilter
    terms: tuple[tuple[Generator, Generator], ...]
    """The (down, across) products whose sum is the 2D generator; all have the same support.

    Where constants are reproduced, the first term's weights sum to 1 and later terms' to 0.
    """
    sensor: Sensor | None = None
    """The sensor whose blur the kernel already undoes, if it was fitted for one."""

    @classmethod
    def separable(
        cls,
        name: str,
        order: int,
        generator: Generator,
        prefilter: Prefilter | None = None,
        sensor: Sensor | None = None,
    ) -> Self:
        """The kernel that applies one 1D scheme along each axis."""
        return cls(name, order, prefilter or Prefilter(), ((generator, generator),), sensor)

    @property
    def radius(self) -> float:
        """How far from a position the coefficients that count may lie, in samples."""
        generator = self.terms[0][0]
        return max(-generator.start, generator.start + generator.width)


def symmetric_inverse(
    generator: Generator, samples: Floats, first: int
) -> tuple[Generator, Prefilter]:
    """The scheme that divides by `samples`, which begin at index `first`, and applies `generator`.

    A lopsided 1/Q(z) is written as Q(1/z) / (Q(z) Q(1/z)). The denominator is symmetric, and the
    numerator moves into the generator. The function is the same, and its borders need no own rule.
    """
    if first == -(len(samples) - 1) / 2 and np.allclose(samples, samples[::-1], rtol=0, atol=1e-12):
        return generator, Prefilter(denominator=tuple(samples[-first:].tolist()))
    autocorrelation = np.correlate(samples, samples, "full")[len(samples) - 1 :]
    widened = generator.filtered(samples[::-1], 1 - len(samples) - first)
    return widened, Prefilter(denominator=tuple(autocorrelation.tolist()))
