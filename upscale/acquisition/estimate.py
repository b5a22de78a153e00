"""The estimator's output: the blur, noise and other degradations of a picture, in numbers."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from upscale.core.arrays import Floats

OCTAVES = 4
"""How many scales errors are measured at. In octave k, a pixel is the mean of 2^k by 2^k."""

Octaves = tuple[float, ...]
"""One number for each octave, from the full size down."""

WHITE_SPECTRUM = tuple(0.5**octave for octave in range(OCTAVES))


class DegradationShares(NamedTuple):
    """The share that each kind has in the power of a picture's degradation. They sum to 1."""

    noise: float = 1
    """A sensor's noise, the grain of film, or the texture of a print."""
    jpeg: float = 0
    codec: float = 0
    """The artefacts of WebP, AVIF, HEIC or a video codec."""
    dither: float = 0
    """Dither, or the banding of a picture with few tones."""


class ToneFactors(NamedTuple):
    """Luma's error in each range of tones, as a multiple of its error over the whole picture."""

    dark: float = 1
    middle: float = 1
    bright: float = 1

    @staticmethod
    def limits() -> tuple[int, int]:
        """The levels at which `middle` and `bright` begin."""
        return 64, 160


@dataclass(frozen=True)
class Estimate:
    """What the network finds in a picture: probabilities, and the sizes that hold if each is so."""

    degraded: float = 0
    """The probability that the picture has noise or compression artefacts."""
    degradation: float = 0
    """The root mean square of luma's errors, in levels."""
    spectrum: Octaves = WHITE_SPECTRUM
    """The root mean square of luma's errors in each octave, as a share of `degradation`."""
    tones: ToneFactors = field(default_factory=ToneFactors)
    kinds: DegradationShares = field(default_factory=DegradationShares)
    chroma_degradation: Octaves = (0,) * OCTAVES
    """The root mean square of chroma's errors in each octave, in levels."""
    subsampled: float = 0
    """The probability that chroma was stored at half the size."""

    lens: float = 0
    """The probability of blur or sharpening, beyond that of a careful reduction by software."""
    blur: float = 0
    """The standard deviation of a Gaussian blur on top of a bicubic footprint, in pixels."""
    sharpening: float = 0
    sharpening_radius: float = 1.3
    aliasing: float = 0
    """How aliased the pixels are: from 0 for averages, to 1 for point samples."""
    shaken: float = 0
    """The probability that the camera moved by several pixels during the exposure."""

    camera: float = 0
    """The probability that the pixels are a camera's own."""
    drawn: float = 0
    """The probability that the picture is text, a screenshot or a cartoon."""

    enlarged: float = 0
    enlargement: float = 1


def log_gains(blur: float, amount: float, radius: float, frequencies: Floats) -> Floats:
    """The logarithm of the response of a bicubic footprint with this blur and sharpening."""
    falloff, sinc = 2 * (np.pi * frequencies) ** 2, np.sinc(frequencies)
    keys = sinc**3 * (3 * sinc - 2 * np.cos(np.pi * frequencies))
    return np.log(keys * (1 + amount * (1 - np.exp(-falloff * radius**2)))) - blur**2 * falloff
