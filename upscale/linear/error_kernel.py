"""The error kernel of a scheme: Condat, Blu and Unser, (8); Sacht and Nehab, (32)."""

from os import PathLike

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike, NDArray

from upscale.core.arrays import Floats
from upscale.core.errors import UpscaleError
from upscale.core.footprint import footprint
from upscale.core.sensor import Sensor
from upscale.linear.catalogue import load_kernel
from upscale.linear.kernel import Generator, Kernel

Complexes = NDArray[np.complex128]


def error_kernel(kernel: Kernel | str | PathLike[str], omega: ArrayLike) -> Floats:
    """E(omega): the mean squared error with which a unit wave is rebuilt from its samples.

    `kernel` is a name or the path of a fitted kernel. `omega` is in radians a pixel, so pi is the
    Nyquist frequency; the result has its shape. The wave runs along the rows. A kernel that was
    fitted for a sensor is given that sensor's samples, and any other the wave's own.

    >>> error_kernel("bilinear", [0, np.pi / 2]).round(4)
    array([0.    , 0.0455])
    """
    scheme = kernel if isinstance(kernel, Kernel) else load_kernel(kernel)
    omega = np.asarray(omega, dtype=np.float64)
    if not np.isfinite(omega).all():
        raise UpscaleError("the frequencies must be finite")
    # Averaging the squared error over the phase equals the papers' sums over aliases, and stays
    # accurate near 0, where those cancel.
    phases, shares = quadrature(0, 1, 32 + int(min(np.abs(omega).max(initial=0), 1000)))
    gain = scheme.prefilter.response(omega).astype(np.complex128)
    if scheme.sensor is not None:
        down = sensor_response(scheme.sensor, 0, 0.0)
        gain *= np.tensordot(down, sensor_response(scheme.sensor, 1, omega), 1)
    rebuilt = gain[..., None] * wave_response(_along_rows(scheme), omega, phases)
    return np.asarray(np.abs(1 - rebuilt) ** 2 @ shares)


def _along_rows(kernel: Kernel) -> Generator:
    """The 1D generator that acts on an image whose rows are all alike."""
    if len(kernel.terms) == 1:
        return kernel.terms[0][1]
    phases, shares = quadrature(0, 1, 16)
    pieces = sum((d.at_phases(phases) @ shares).sum() * a.pieces for d, a in kernel.terms)
    return Generator(kernel.terms[0][1].start, pieces * kernel.prefilter.response(0.0))


def wave_response(generator: Generator, omega: ArrayLike, phases: Floats) -> Complexes:
    """A generator's output for a sampled wave, divided by the true value, by phase (last axis).

    The mean over all phases is the generator's Fourier transform.
    """
    omega = np.asarray(omega)[..., None]
    by_piece = np.exp(-1j * omega * (generator.start + np.arange(generator.width)))
    return np.asarray(by_piece @ generator.at_phases(phases) * np.exp(-1j * omega * phases))


def sensor_response(sensor: Sensor, axis: int, omega: ArrayLike, factor: int = 32) -> Complexes:
    """The sensor's frequency response along `axis`, for each separable term (first axis).

    The wave is drawn on pixels `factor` times finer than the sensor's.
    """
    centre = 0.0 if sensor.shape == "point" else (factor - 1) / 2
    responses = []
    for first, weights in footprint(sensor, axis, np.array([centre]), factor):
        distances = (first[0] + np.arange(weights.shape[1]) - centre) / factor
        responses.append(np.exp(1j * np.multiply.outer(omega, distances)) @ weights[0])
    return np.array(responses)


def quadrature(low: float, high: float, count: int) -> tuple[Floats, Floats]:
    """Gauss's nodes and weights for an integral from `low` to `high`."""
    nodes, weights = legendre.leggauss(count)
    return low + (nodes + 1) * (high - low) / 2, weights * (high - low) / 2
