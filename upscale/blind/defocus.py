"""Estimating a disc of defocus from the dark rings that it leaves in a photo's spectrum.

The rings are the zeros of the disc's transfer function, as in Cannon (1976). The constants were
chosen on defocused images split off from the training set.
"""

import math
from functools import cache

import numpy as np

from upscale.blind.pyramid import Level
from upscale.blind.regions import normalised_gradients
from upscale.core.arrays import Floats
from upscale.core.levels.light import ToneCurve
from upscale.core.psf import Psf

SIDE, _WINDOWS = 96, 40
_RINGS = np.arange(3, SIDE // 2)
"""The frequencies that are compared, in cycles per window."""
_RADII = np.geomspace(1.3, 12, 90)
_SCENE_DEGREE = 4
"""The degree of the polynomial that stands for the logarithm of the scene's own spectrum."""


def disc_radius(level: Level, curve: ToneCurve) -> float:
    """The radius of the disc that best explains the spectrum. Both sides must be `SIDE` or more."""
    taper = np.hanning(SIDE + 2)[1:-1] ** 0.7
    power = np.full((SIDE, SIDE // 2 + 1), 1e-9)
    for rows, columns in level.windows(SIDE // 2, SIDE, _WINDOWS):
        top, left = np.minimum((rows.start, columns.start), np.subtract(level.shape, SIDE))
        planes = level.planes[:, top : top + SIDE, left : left + SIDE]
        gradients = normalised_gradients(planes, curve, 7)[:2] * np.outer(taper, taper)
        power += np.sum(np.abs(np.fft.rfft2(gradients)) ** 2, axis=0)
    frequencies = np.hypot(np.fft.fftfreq(SIDE)[:, None], np.fft.rfftfreq(SIDE))
    rings = np.rint(SIDE * frequencies).astype(int).ravel()
    profile = np.bincount(rings, np.log(power).ravel())[_RINGS] / np.bincount(rings)[_RINGS]
    misfits = profile - _log_spectra()
    smooth = np.linalg.qr(np.vander(_RINGS / SIDE, _SCENE_DEGREE + 1))[0]
    misfits -= misfits @ smooth @ smooth.T
    return float(_RADII[np.square(misfits).sum(axis=2).min(axis=0).argmin()])


@cache
def _log_spectra() -> Floats:
    """By level of noise, radius and ring: the logarithm of the power of a disc and that noise."""
    # A disc's transfer function is the cosine transform of its chords' lengths.
    chords, frequencies = (np.arange(48) + 0.5) / 48, _RINGS / SIDE
    lengths = np.sqrt(1 - chords**2)
    phases = 2 * np.pi * _RADII[:, None, None] * frequencies[:, None] * chords
    power = np.square(np.cos(phases) @ lengths / lengths.sum())
    power[:, 1:-1] = 0.2 * (power[:, :-2] + power[:, 2:]) + 0.6 * power[:, 1:-1]  # The taper.
    return np.log(power + np.geomspace(4e-4, 4, 14)[:, None, None] * frequencies**2)


def disc(radius: float, frame: tuple[int, int]) -> Psf:
    """The PSF of defocus, as the pixels of a `frame` show it."""
    reach, fine = math.ceil(radius) + 2, np.linspace(-radius, radius, 101)
    lags = np.arange(-reach, reach + 1)[:, None] - fine
    taps = np.sinc(lags) * np.sinc(lags / 2) * (np.abs(lags) < 2)
    weights = taps @ (np.hypot(fine[:, None], fine) <= radius) @ taps.T
    return Psf((weights / weights.sum())[None].astype(np.float32), frame)
