"""A sensor's footprint, or point spread function (PSF), as weights on a finer grid.

These weights are the functionals of Muresan and Parks, figures 1 and 3.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from upscale.core.arrays import Floats, Indices
from upscale.core.sensor import Sensor

Taps = tuple[Indices, Floats]
"""A filter with n outputs: each one's first input index, and the (n, k) weights from there on."""


def _box(distance: Floats, width: float) -> Floats:
    overlap = np.minimum(distance + 0.5, width / 2) - np.maximum(distance - 0.5, -width / 2)
    return np.maximum(overlap, 0) / width


def _gaussian(distance: Floats, width: float) -> Floats:
    return np.exp(-2 * (distance / max(width, 0.5)) ** 2)


def _bicubic(distance: Floats, width: float) -> Floats:
    r = np.abs(distance) / max(width, 1)
    inner, outer = (1.5 * r - 2.5) * r * r + 1, ((-0.5 * r + 2.5) * r - 4) * r + 2
    return np.where(r <= 1, inner, outer * (r < 2))


def _lanczos(distance: Floats, width: float) -> Floats:
    r = np.abs(distance) / max(width, 1)
    return np.sinc(r) * np.sinc(r / 3) * (r < 3)


def _point(distance: Floats, width: float) -> Floats:
    """The weights of a point sample, which is interpolated from the fine pixels around it."""
    return _bicubic(distance, 1)


# The weight of a fine pixel at a distance from a footprint of some width, and its reach in widths.
_SHAPES: dict[str, tuple[Callable[[Floats, float], Floats], float]] = {
    "point": (_point, 0),
    "box": (_box, 0.5),
    "gaussian": (_gaussian, 2.25),
    "bicubic": (_bicubic, 2),
    "lanczos": (_lanczos, 3),
    "auto": (_bicubic, 2),
    "auto-camera": (_bicubic, 2),
}


@lru_cache(maxsize=32)
def _profiles(sensor: Sensor, axis: int) -> Floats:
    """The profiles along `axis` of the normalised table's separable (SVD) terms, largest first."""
    table = np.array(sensor.weights)
    down, sizes, across = np.linalg.svd(table / table.sum(), full_matrices=False)
    large = sizes > 1e-3 * sizes[0]
    down, across = down.T[large] * sizes[large, None], across[large]
    return (down / (down.sum(axis=1) @ across.sum(axis=1)), across)[axis]


def half_pixel_psf(sensor: Sensor) -> Floats:
    """The sensor's PSF as a table of half pixels around a pixel's centre. Both sides are even."""
    profiles = []
    for axis in 0, 1:
        terms = footprint(sensor, axis, np.array([0.5]), 2)
        weights, first = np.vstack([taps for _, taps in terms]), int(terms[0][0][0])
        excess = first + first + weights.shape[1] - 2
        profiles.append(np.pad(weights, ((0, 0), (max(excess, 0), max(-excess, 0)))))
    return np.einsum("ty,tx", *profiles).T


def tabulated(sensor: Sensor) -> Sensor:
    """An equivalent sensor, whose motion and defocus are folded into a PSF table of half pixels."""
    return _tabulated(sensor) if sensor.is_smeared else sensor


@lru_cache(maxsize=32)
def _tabulated(sensor: Sensor) -> Sensor:
    is_auto = sensor.shape.startswith("auto") and not sensor.weights
    keys = {"shape": "box" if is_auto else sensor.shape, "fill": sensor.fill}  # A camera's pixel.
    table = half_pixel_psf(
        Sensor().model_copy(update=keys | {"weights": sensor.weights, "cells": sensor.cells})
    )
    for psf in _streak(*sensor.motion), _disc(sensor.defocus):
        shape = tuple(np.add(table.shape, psf.shape) - 1)
        table = np.fft.irfft2(np.fft.rfft2(table, shape) * np.fft.rfft2(psf, shape), shape)
    rows = tuple(map(tuple, table.round(9).tolist()))
    plain = {"shape": "auto", "fill": (1.0, 1.0), "motion": (0.0, 0.0), "defocus": 0.0}
    return sensor.model_copy(update=plain | {"weights": rows, "cells": (2.0, 2.0)})


def _streak(right: float, down: float) -> Floats:
    """The PSF of linear motion, on half pixels. Each point of the path is shared among four."""
    times = (np.arange(512) + 0.5) / 256 - 1
    rows, columns = (
        np.maximum(1 - np.abs(np.arange(-(n := math.ceil(abs(d))), n + 1)[:, None] - d * times), 0)
        for d in (down, right)
    )
    return np.einsum("yt,xt->yx", rows, columns) / len(times)


def _disc(radius: float) -> Floats:
    """The PSF of defocus: a disc on half pixels, each weighted by about the share it covers."""
    reach = math.ceil(2 * radius - 0.5)
    distances = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1])
    shares = np.clip(2 * radius + 0.5 - distances, 0, 1)
    return np.asarray(shares / shares.sum())


def response(sensor: Sensor, omega: Floats, factor: float = 2) -> NDArray[np.complex128]:
    """The sensor's transfer function (OTF) at `omega` radians an input pixel, down by across.

    The waves are sampled on a grid that is `factor` times finer.
    """
    spectra, centre = [], np.array([(factor - 1) / 2])
    for axis in 0, 1:
        terms = footprint(sensor, axis, centre, factor)
        distances = (terms[0][0] + np.arange(terms[0][1].shape[1]) - centre) / factor
        waves = np.exp(1j * np.outer(distances, omega))
        spectra.append(np.array([weights[0] for _, weights in terms]) @ waves)
    return spectra[0].T @ spectra[1]


@lru_cache(maxsize=64)
def weakest_response(sensor: Sensor) -> float:
    """The minimum of the sensor's MTF up to the Nyquist frequency, from 0 to 1."""
    return float(np.abs(response(sensor, np.linspace(-np.pi, np.pi, 65), 8)).min())


def _blurred(weights: Floats, sigma: float) -> Floats:
    """Convolve with a Gaussian along the last axis, which must already be padded for it."""
    reach = math.ceil(4 * sigma)
    lens = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    if sigma < 0.55:  # Too narrow to be sampled; three taps keep its variance.
        lens = np.array([sigma**2, 2 - 2 * sigma**2, sigma**2])
    return np.apply_along_axis(np.convolve, -1, weights, lens / lens.sum(), "same")


def footprint(sensor: Sensor, axis: int, centres: Floats, factor: float) -> list[Taps]:
    """The PSF's weights around `centres`, fractional indices of pixels `factor` times finer.

    `axis` is 0 down the rows and 1 across. There is one entry for each separable term of the
    footprint, so one unless the sensor has a table or sharpens. Its offset is not applied.
    """
    sensor = tabulated(sensor)
    width, sigma = sensor.fill[1 - axis] * factor, sensor.blur[1 - axis] * factor
    if sensor.weights is None:
        shape, extent = _SHAPES[sensor.shape]
    else:
        profiles = _profiles(sensor, axis)
        count = profiles.shape[1]
        cells = sensor.cells[1 - axis] if sensor.cells else count
        extent = count / cells / 2
    radius = sensor.sharpening_radius * factor if sensor.sharpening else 0
    reach = math.ceil(extent * width) + math.ceil(4 * sigma) + math.ceil(4 * radius) + 3
    first = np.floor(centres).astype(np.intp) - reach
    distance = first[:, None] + np.arange(2 * reach + 2) - centres[:, None]
    if sensor.weights is None:
        terms = shape(distance, width)[None]
        terms /= terms.sum(axis=-1, keepdims=True)
    else:
        middles = (np.arange(count) - (count - 1) / 2) * width / cells
        terms = np.moveaxis(_box(distance[..., None] - middles, width / cells) @ profiles.T, -1, 0)
    if sigma:
        terms = _blurred(terms, sigma)
    if amount := sensor.sharpening:
        gains = (1 + amount, -amount) if axis == 0 else (1, 1)
        terms = np.concatenate([gains[0] * terms, gains[1] * _blurred(terms, radius)])
    used = np.flatnonzero(np.abs(terms).max(axis=(0, 1)) > 1e-9)
    return [(first + used[0], term[:, used[0] : used[-1] + 1]) for term in terms]
