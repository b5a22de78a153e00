"""What a picture's history did to it, in numbers. The estimator finds them, and a plan follows."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from upscale.core.arrays import Floats

FREQUENCIES = np.array([0.08, 0.16, 0.25, 0.36])
"""In cycles a pixel: where a picture's blur and sharpening are judged."""


class DegradationShares(NamedTuple):
    """The share that each kind has in a picture's damage. They sum to 1."""

    noise: float = 1
    grain: float = 0
    """Noise that is coarser than a pixel, or the texture of a print."""
    jpeg: float = 0
    codec: float = 0
    """Of WebP, AVIF, HEIC or video."""
    dither: float = 0
    """Or the steps of a few tones."""


@dataclass(frozen=True)
class Estimate:
    """Each of the odds, from 0 to 1, is followed by the numbers that hold if it is true."""

    degraded: float = 0
    degradation: float = 0
    """The root mean square of luma's errors, in levels."""
    kinds: DegradationShares = field(default_factory=DegradationShares)
    chroma_degradation: tuple[float, float] = (0, 0)
    """The same of chroma, and of chroma at half the size."""
    subsampled: float = 0
    """The odds that chroma was stored at half the size."""

    lens: float = 0
    """The odds that more than a careful reduction by software has shaped its sharpness."""
    blur: float = 0
    """Beyond a bicubic footprint's, as `Sensor.blur`."""
    sharpening: float = 0
    sharpening_radius: float = 1.3
    aliasing: float = 0
    """From 0 for pixels that are averages, to 1 for point samples."""

    camera: float = 0
    """The odds that the pixels are a camera's own."""
    drawn: float = 0
    """The odds that it is text, a screenshot or a cartoon."""

    enlarged: float = 0
    enlargement: float = 1


def log_gains(
    blur: float, amount: float, radius: float, frequencies: Floats = FREQUENCIES
) -> Floats:
    """The logarithm of the response of a bicubic footprint with this blur and sharpening."""
    falloff, sinc = 2 * (np.pi * frequencies) ** 2, np.sinc(frequencies)
    keys = sinc**3 * (3 * sinc - 2 * np.cos(np.pi * frequencies))
    return np.log(keys * (1 + amount * (1 - np.exp(-falloff * radius**2)))) - blur**2 * falloff
