"""Sacht and Nehab's optimiser of quasi-interpolators (section V).

The generator is even, as wide as a B-spline of its degree, may jump, and reproduces constants.
The prefilter is the inverse of five symmetric taps. Frequencies here are in cycles a sample.
"""

import numpy as np
from scipy import linalg, optimize

from upscale.core.arrays import Floats
from upscale.core.errors import ConfigError
from upscale.core.sensor import Sensor, centred
from upscale.linear.error_kernel import (
    Complexes,
    error_kernel,
    quadrature,
    sensor_response,
    wave_response,
)
from upscale.linear.generators import bspline
from upscale.linear.kernel import Generator, Kernel, Prefilter

MAX_DEGREE = 3
MAX_GAIN = 1.0025
"""The most that a frequency below Nyquist may be amplified: the paper's (52)."""
MAX_ALIAS = 0.025
"""The most gain from 0.75 cycles a sample on: the paper's (53). It does not bind degree 1."""

_LEAST_DIVISOR = 0.02
"""The least that the prefilter divides by, which keeps it stable and its ringing short."""


def optimise(degree: int, sensor: Sensor | None = None) -> tuple[Kernel, float]:
    """The best admissible scheme, and the upper end of the band over which it is the best.

    For point samples the band is the widest whose free optimum is admissible, as in the paper.
    Behind a sensor there may be no such band, so that one is kept and (52) and (53) are imposed.
    """
    if not 1 <= degree <= MAX_DEGREE:
        raise ConfigError(f"the degree must be from 1 to {MAX_DEGREE}, not {degree}")
    band = _widest_band(degree)
    if sensor is None:
        return optimal_over(band, degree), band
    problem = _Problem(band, degree, _same_on_both_axes(sensor))
    return problem.kernel(problem.admissible_optimum()), band


def optimal_over(band: float, degree: int) -> Kernel:
    """The solution of (46) to (50) for point samples, admissible or not."""
    problem = _Problem(band, degree, None)
    return problem.kernel(problem.free_optimum())


def objective(kernel: Kernel, band: float) -> float:
    """The paper's objective (46): the error, up to `band`, on a spectrum that falls as 1 / f**2."""
    frequencies, shares = quadrature(0, band, 48)
    return float(error_kernel(kernel, 2 * np.pi * frequencies) / frequencies**2 @ shares)


def _widest_band(degree: int) -> float:
    def suits(band: float) -> bool:
        problem = _Problem(band, degree, None)
        return bool(problem.headroom(problem.free_optimum()).min() >= 0)

    low, high = 0.3, 0.5
    if suits(high):
        return high
    while high - low > 5e-4:
        middle = (low + high) / 2
        low, high = (middle, high) if suits(middle) else (low, middle)
    return low


class _Problem:
    """The optimisation for one band.

    Its unknowns are what the prefilter divides by at 1/4 and at 1/2 cycle, then the amounts of
    the changes to the B-spline. For a given prefilter the errors are linear in those amounts.
    """

    def __init__(self, band: float, degree: int, sensor: Sensor | None) -> None:
        self._sensor = sensor
        self._basis = [bspline(degree), *_free_changes(degree)]
        phases, shares = quadrature(0, 1, 24)

        def waves(frequencies: Floats) -> Complexes:
            """The response without the prefilter, as frequencies x phases x basis."""
            recorded = 2 * np.pi * (frequencies - np.round(frequencies))
            each = [wave_response(g, 2 * np.pi * frequencies, phases) for g in self._basis]
            return np.stack(each, axis=-1) * _blur(sensor, recorded)[:, None, None]

        self._band, widths = quadrature(0, band, 32)
        self._scale = np.sqrt(np.outer(widths / self._band**2, shares))
        self._waves = waves(self._band) * self._scale[..., None]
        self._checked = np.linspace(0, 0.5, 251)
        if degree > 1:
            self._checked = np.append(self._checked, np.linspace(0.75, 4, 326))
        self._spectra = (shares @ waves(self._checked)).real

    def kernel(self, unknowns: Floats) -> Kernel:
        spline = self._basis[0]
        pieces = np.tensordot([1, *unknowns[2:]], [g.pieces for g in self._basis], 1)
        generator = Generator(spline.start, pieces)
        return Kernel.separable("fitted", 1, generator, _prefilter(unknowns), self._sensor)

    def headroom(self, unknowns: Floats) -> Floats:
        """How far each frequency is from breaking (52) or (53)."""
        digital = _prefilter(unknowns).response(2 * np.pi * self._checked)
        gain = np.abs(digital * (self._spectra @ [1, *unknowns[2:]]))
        return np.asarray(np.where(self._checked <= 0.5, MAX_GAIN, MAX_ALIAS) - gain)

    def free_optimum(self) -> Floats:
        """The unconstrained optimum. Only the prefilter is searched; the paper searches all."""

        def completed(divisors: Floats) -> Floats:
            return np.append(divisors, linalg.lstsq(*self._system(divisors))[0])

        searches = [
            optimize.least_squares(
                lambda divisors: self._errors(completed(divisors)),
                start,
                bounds=(_LEAST_DIVISOR, 2),
                gtol=1e-14,
            )
            for start in ([0.9, 0.7], [0.6, 0.2], [0.4, 0.05])
        ]
        return completed(min(searches, key=lambda search: search.cost).x)

    def admissible_optimum(self) -> Floats:
        start = self.free_optimum()
        omega = np.linspace(0, np.pi, 65)
        best = optimize.minimize(
            lambda unknowns: np.log(np.sum(self._errors(unknowns) ** 2)),
            start,
            method="SLSQP",
            constraints=[
                {"type": "ineq", "fun": lambda x: self.headroom(x) - 1e-5},
                {
                    "type": "ineq",
                    "fun": lambda x: 1 / _prefilter(x).response(omega) - _LEAST_DIVISOR,
                },
            ],
            options={"maxiter": 500, "ftol": 1e-9},
        )
        if not best.success:
            raise ConfigError(
                "no admissible scheme was found for this sensor; try a lower degree, "
                "or fit a Madani kernel to images"
            )
        return np.asarray(best.x)

    def _system(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """The real least-squares problem in the amounts, for the prefilter in `unknowns`."""
        digital = _prefilter(unknowns).response(2 * np.pi * self._band)
        columns = (self._waves * digital[:, None, None]).reshape(self._scale.size, -1)
        wanted = self._scale.ravel() - columns[:, 0]
        return np.vstack([columns.real, columns.imag])[:, 1:], np.append(wanted.real, wanted.imag)

    def _errors(self, unknowns: Floats) -> Floats:
        """The residuals, whose squares sum to the objective."""
        matrix, wanted = self._system(unknowns)
        return wanted - matrix @ unknowns[2:]


def _prefilter(unknowns: Floats) -> Prefilter:
    quarter, half = unknowns[:2].tolist()
    near, far = (1 - half) / 4, (1 + half - 2 * quarter) / 8
    return Prefilter(denominator=(1 - 2 * (near + far), near, far))


def _free_changes(degree: int) -> list[Generator]:
    """A basis of what can be added to the B-spline and leave it even and a partition of unity."""
    width = degree + 1
    identity = np.eye(width**2)
    conditions = np.vstack([identity - identity[::-1], np.tile(np.eye(width), width)])
    basis = linalg.null_space(conditions).T.reshape(-1, width, width)
    return [Generator.through(-width / 2, values) for values in basis]


def _blur(sensor: Sensor | None, omega: Floats) -> Floats:
    """The response of a sensor that is even and the same on both axes."""
    if sensor is None:
        return np.ones_like(omega)
    gain = sensor_response(sensor, 0, 0.0) @ sensor_response(sensor, 1, omega)
    return np.asarray(gain.real)


def _same_on_both_axes(sensor: Sensor) -> Sensor:
    """The sensor to undo, checked to be even and separable, since one filter serves both axes."""
    omega = np.linspace(0, np.pi, 9)
    gains = sensor_response(sensor, 0, omega).T @ sensor_response(sensor, 1, omega)
    if not np.allclose(gains, np.outer(gains[0].real, gains[0].real), atol=0.01):
        raise ConfigError(
            "Sacht and Nehab's schemes need a sensor that is symmetric, separable and the same "
            "on both axes; fit a Madani kernel to images instead"
        )
    return centred(sensor).model_copy(update={"noise": None})
