"""The generators that have a formula, as polynomial pieces."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import polynomial

from upscale.core.arrays import Floats
from upscale.linear.kernel import Generator, fitting_phases


def bspline(degree: int) -> Generator:
    """The centred B-spline: a finite difference of truncated powers."""
    powers = np.array(
        [polynomial.polypow([piece, 1], degree) for piece in range(degree + 1)], float
    )
    difference = polynomial.polypow([1, -1], degree + 1) / math.factorial(degree)
    spline = Generator(-(degree + 1) / 2, powers).filtered(difference, 0)
    return Generator(spline.start, spline.pieces[: degree + 1])


def cubic_omoms() -> Generator:
    """Blu, Thévenaz and Unser's cubic O-MOMS: the B-spline plus 1/42 of its second derivative."""
    spline = bspline(3)
    curvature = np.pad(polynomial.polyder(spline.pieces, 2, axis=1), ((0, 0), (0, 2)))
    return Generator(spline.start, spline.pieces + curvature / 42)


def lanczos(lobes: int) -> Generator:
    """The windowed sinc with its weights scaled to sum to 1, followed to within 1e-7."""
    x = np.arange(-lobes, lobes)[:, None] + fitting_phases(10)
    values = np.sinc(x) * np.sinc(x / lobes)
    return Generator.through(-float(lobes), values / values.sum(axis=0))


def even(width: int, rows: Sequence[Sequence[float]]) -> Generator:
    """An even partition of unity, from its pieces in rising powers of |x|, the innermost first.

    What the rounding of printed coefficients takes from the sum of 1 is shared out again.
    """
    count = len(rows[0])
    phases = fitting_phases(count)
    values = np.empty((width, count))
    for piece in range(width):
        left = piece - width / 2
        side = -1 if left + 0.5 < 0 else 1
        values[piece] = polynomial.polyval(side * (left + phases), rows[int(abs(left + 0.5))])
    return Generator.through(-width / 2, values + (1 - values.sum(axis=0)) / width)


def integer_samples(generator: Generator) -> Floats:
    """An even generator's values at 0, 1, 2, ... inside its support."""
    first, weights = generator.taps([0.0])
    return weights[0, -first[0] :][: (generator.width + 1) // 2]
