"""Matching a sensor's point spread function (PSF) to those that a bank has classes for.

A short linear filter makes up the difference, like the correction filter of Abu Hussein, Tirer and
Giryes (2020). It leaves nearly all of the blur for the classes to undo, so it does not ring.
"""

import math
from functools import lru_cache

import numpy as np

from upscale.core.arrays import ramp
from upscale.core.footprint import response
from upscale.core.sensor import BICUBIC, BOX, LANCZOS, POINT, Sensor

ALIASED_FREQUENCY = 0.62
"""A frequency above Nyquist, in cycles a pixel. A sensor's gain there measures its aliasing."""

_DETAIL, _TEXTURE = 2 * np.pi * 0.3, 2 * np.pi * 0.2
"""The frequencies, in radians a pixel, at which blur and the contrast of texture are compared."""

_BOX_GAIN, _POINT_GAIN = 0.55, 0.8

_MISMATCHES, _GAIN_FLOOR = (0.055, 0.22), 0.2
"""The relative misfits of the nearest usual sensor between which `psf_mismatch` rises, and the gain
below which a misfit counts as absolute. Chosen by PSNR against time, on random tables."""

_WIDE_SIGMAS = 0.9, 1.4
"""The sigmas over which `psf_mismatch` rises to 1/2 for width alone. For a wide PSF, conversion and
deconvolution do about as well, and their mean does better than either."""
_BLURS, _ASTIGMATISMS = np.geomspace(0.1, 3.5, 45), np.geomspace(2 / 3, 3 / 2, 5)
"""The Gaussian lenses that `psf_mismatch` tries: sigmas, and ratios of blur down to across."""

_LEAST_BLUR_LEFT = 0.65
"""A linear filter can shrink a Gaussian blur to this share before 8-bit data makes it ring."""


@lru_cache(maxsize=256)
def equivalent_sigma(sensor: Sensor) -> float:
    """The deviation of the Gaussian that blurs as the sensor does, apart from its sharpening.

    The sharper axis counts more, since to treat it as soft would throw its detail away.
    """
    plain = sensor.model_copy(update={"sharpening": None})
    # At half the frequency, so that even the widest blur leaves something to measure.
    gains = np.abs(response(plain, np.array([0, _DETAIL / 2, _DETAIL])))
    gains = np.array([gains[0, 1:], gains[1:, 0]]).clip(1e-6, 1)
    sigmas = np.sqrt(-2 * np.log(gains)) / (_DETAIL / 2, _DETAIL)
    sharper, softer = sorted(sigmas.max(axis=1))
    return float(0.7 * sharper + 0.3 * softer)


def _is_isotropic(sensor: Sensor) -> bool:
    """Whether the PSF is an unmodified named footprint, with the same blur along both axes."""
    is_named = not (sensor.weights or sensor.is_smeared) and sensor.fill == (1, 1)
    return is_named and sensor.blur[0] == sensor.blur[1]


@lru_cache(maxsize=256)
def psf_mismatch(sensor: Sensor) -> float:
    """How unlike the cascades' PSFs a sensor's is: 0 if a filter converts it, 1 if none can."""
    if _is_isotropic(sensor):
        return 0
    omega = np.linspace(-1.3 * np.pi, 1.3 * np.pi, 27)
    squares = omega[:, None] ** 2 + omega**2
    actual = response(sensor.model_copy(update={"sharpening": None}), omega)
    stretched = [ratio * omega[:, None] ** 2 + omega**2 / ratio for ratio in _ASTIGMATISMS]
    lenses = np.exp(-0.5 * np.vstack([blur**2 * np.array(stretched) for blur in _BLURS]))
    usual = np.vstack(
        [response(each, omega).real * lenses for each in (POINT, BOX, BICUBIC, LANCZOS)]
    )
    # Relative to what the usual sensor passes, since undoing that magnifies the difference.
    misfits = np.abs(actual - usual) ** 2 / (usual**2 + _GAIN_FLOOR**2) / (squares + 1)
    misfit = math.sqrt(misfits.sum(axis=(1, 2)).min() / np.sum(1 / (squares + 1)))
    return max(ramp(misfit, *_MISMATCHES), ramp(equivalent_sigma(sensor), *_WIDE_SIGMAS) / 2)


def blur_of(sensor: Sensor) -> float:
    """The sigma of the Gaussian blur that would make a bicubic footprint as soft as `sensor`."""
    if sensor.shape == BICUBIC.shape and _is_isotropic(sensor):
        return sensor.blur[0]
    return math.sqrt(max(equivalent_sigma(sensor) ** 2 - equivalent_sigma(BICUBIC) ** 2, 0))


def aliasing(gain: float) -> float:
    """Grade aliasing by the gain at `ALIASED_FREQUENCY`: 0 for averages, 1 for point samples."""
    return ramp(gain, _BOX_GAIN, _POINT_GAIN)


@lru_cache(maxsize=256)
def aliasing_of(sensor: Sensor) -> float:
    if sensor.shape == BICUBIC.shape and _is_isotropic(sensor):
        return 0
    plain = sensor.model_copy(update={"sharpening": None})
    gains = np.abs(response(plain, np.array([0, 2 * np.pi * ALIASED_FREQUENCY])))
    return aliasing(float(gains[0, 1] + gains[1, 0]) / 2)


@lru_cache(maxsize=256)
def conversion_target(sensor: Sensor, lens: Sensor) -> Sensor:
    """The sensor to convert pixels to for the classes of `lens`: it, or a softer one if need be."""
    left = _LEAST_BLUR_LEFT * equivalent_sigma(sensor)
    return (
        lens.model_copy(update={"blur": (min(left, 3),) * 2})
        if left > equivalent_sigma(lens)
        else lens
    )


@lru_cache(maxsize=256)
def sharpening_in_texture(sensor: Sensor) -> float:
    """The share of a sensor's sharpening that gives texture more contrast than the scene had.

    To undo that too would look washed out beside the input.
    """
    if not sensor.sharpening:
        return 0
    gain = float(abs(response(sensor, np.array([0, _TEXTURE]))[0, 1]))
    boost = sensor.sharpening * (1 - math.exp(-0.5 * (_TEXTURE * sensor.sharpening_radius) ** 2))
    return min(max(gain - 1, 0) / boost, 1)
