"""Finding which of an image's values are black and white.

Noise and contrast are measured in levels, so the scale must come from the data where the type says
little: a camera's 11 bits in uint16, or heights and temperatures as floats.
"""

from dataclasses import dataclass

import numpy as np

from upscale.core.arrays import Bounds, Pixels

WHITE = 255.0

_SAMPLED_SIDE = 400
_OUTLIER_SHARE = 5e-4
"""The largest share of the values that may be hot or dead pixels, or specks of glare."""
_NARROW = 1 / 16
"""The share of the scale below which data is taken to ride on an offset, as thermal images do."""
_WIDEST = 2**21
"""The most that the data may span, in multiples of the scale, so that fourth powers fit float32."""


@dataclass(frozen=True)
class Range:
    """An image's black and white points, and the limits of a result, in the image's own values."""

    black: float
    white: float
    least: float
    most: float
    """The upper limit of a result, as `least` is the lower. They may lie beyond black and white."""

    @property
    def unit(self) -> float:
        """The size of one level, a 255th of the range, in the image's own values."""
        return (self.white - self.black) / WHITE

    @property
    def bounds(self) -> Bounds:
        """The limits of a result, `least` and `most`, in levels."""
        return (self.least - self.black) / self.unit, (self.most - self.black) / self.unit


def range_of(image: Pixels, declared_white: float | None = None) -> Range:
    """The range of an HxWxC image's colours. Its file may have declared a maximum."""
    if image.dtype == np.uint8:
        return Range(0, WHITE, 0, WHITE)
    colours = image[..., : 3 if image.shape[2] >= 3 else 1]
    least, most = float(colours.min()), float(colours.max())
    integer = image.dtype.kind == "u"
    if declared_white and least >= 0 and (integer or declared_white > most):
        return Range(0, declared_white, 0, declared_white)

    low, high = _without_outliers(colours, least, most)
    white = float(np.iinfo(image.dtype).max) if integer else 1.0
    floor, ceiling = 0 if least >= 0 else -np.inf, white if least >= 0 and most <= white else np.inf
    black = 0.0
    is_negative = low < -high / WHITE  # Arithmetic leaves black a little below 0.
    if is_negative or high > white * (1 + 1 / WHITE):  # Floats of no known scale.
        black, white = low if is_negative or low > high / 2 else 0.0, high
    elif 0 < high <= white / (4 if integer else 2):  # Fewer bits than the type has.
        white = 2.0 ** max(int(high).bit_length(), 8) - 1 if integer else high
        ceiling = white if integer and most <= white else ceiling
    if 0 < high - low < _NARROW * (white - black) and (not integer or high - low >= WHITE):
        black, white = low, high
    white = max(white, black + (most - least) / _WIDEST)
    return Range(black, white if white > black else black + max(abs(white), 1), floor, ceiling)


def _without_outliers(colours: Pixels, least: float, most: float) -> tuple[float, float]:
    """The least and the greatest value, unless a few lie far from all the others."""
    values = colours[:: 1 + len(colours) // _SAMPLED_SIDE, :: 1 + colours.shape[1] // _SAMPLED_SIDE]
    rank = min(colours.shape[2] + int(_OUTLIER_SHARE * values.size), (values.size - 1) // 4)
    low, high = map(float, np.partition(values, [rank, -1 - rank], axis=None)[[rank, -1 - rank]])
    span = high - low
    if not span:
        return least, most
    return least if low - least <= span / 2 else low, most if most - high <= span / 2 else high
