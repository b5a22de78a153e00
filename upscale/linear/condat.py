"""Condat, Blu and Unser's design of prefilters for B-splines (section 4).

The prefilter follows the dual of the generator at low frequencies, (12), so that the scheme does
as well there as the orthogonal projection. Series are in rising powers of omega squared.
"""

import math

import numpy as np
from numpy.polynomial import polynomial

from upscale.core.arrays import Floats
from upscale.linear.generators import bspline, integer_samples
from upscale.linear.kernel import Prefilter


def all_pole_prefilter(degree: int) -> Prefilter:
    """Condat's IIR prefilter for a B-spline: Table 1 for degrees 0 to 3."""
    spectrum, autocorrelation = _spline_series(degree)
    return Prefilter(denominator=_taps_following(autocorrelation, spectrum))


def fir_prefilter(degree: int) -> Prefilter:
    """The FIR prefilter for a B-spline that Condat compares with the equally long IIR one."""
    spectrum, autocorrelation = _spline_series(degree)
    return Prefilter(numerator=_taps_following(spectrum, autocorrelation))


def _spline_series(degree: int) -> tuple[Floats, Floats]:
    """The series of the B-spline's spectrum and of its sampled autocorrelation's, as in (7)."""
    count = degree // 2 + 2
    sinc = [(-1 / 4) ** power / math.factorial(2 * power + 1) for power in range(count)]
    autocorrelation = integer_samples(bspline(2 * degree + 1))
    return (
        polynomial.polypow(sinc, degree + 1)[:count].astype(np.float64),
        _cosine_series(count, len(autocorrelation)) @ autocorrelation,
    )


def _taps_following(numerator: Floats, denominator: Floats) -> tuple[float, ...]:
    """The shortest symmetric filter whose series begins like the quotient of the two."""
    count = len(numerator)
    products = [np.convolve(tap, denominator)[:count] for tap in _cosine_series(count, count).T]
    return tuple(np.linalg.solve(np.column_stack(products), numerator).tolist())


def _cosine_series(count: int, taps: int) -> Floats:
    """The series (rows) that each tap (columns) of a symmetric filter adds to its response."""
    lags = np.arange(taps, dtype=np.float64)
    rows = [(-(lags**2)) ** power / math.factorial(2 * power) for power in range(count)]
    return np.array(rows) * np.where(lags == 0, 1, 2)
