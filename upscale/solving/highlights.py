"""The light beyond white that lamps and glints spread, which a camera recorded only as clipped.

A clipped pixel is a lower bound, and no measurement. As in Whyte, Sivic and Zisserman (2014), the
bright part of the scene is recovered apart from the rest, so that its errors cannot ring there. The
constants were chosen by PSNR and by eye, on night shots simulated from the training set.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from upscale.core.arrays import Plane
from upscale.core.levels import WHITE
from upscale.core.levels.light import ToneCurve
from upscale.linear.resample import gaussian, smooth
from upscale.solving.convolution import Convolution

CLIPPED = WHITE - 5
"""The level from which a pixel counts as clipped. Noise and JPEG's errors pull white this low."""

_ITERATIONS, _MOMENTUM = 12, 0.7
_ERROR = 0.3
"""The error of the glare, as a share of it."""
_ERROR_NEARBY = 5
"""The error beside clipped pixels, in levels. JPEG rings there."""
_GLARING = 0.1
"""The glare's share of a pixel's light from which the pixel counts as a bound."""


class Highlights(NamedTuple):
    """One plane's light beyond white."""

    excess: Plane
    """That light in the scene."""
    glare: Plane
    """What it adds to the frame."""
    variance: Plane
    """The variance that it adds to the frame's light."""
    is_bound: NDArray[np.bool_]
    """The pixels that say only how bright the rest of the scene is at least: clipped or glaring."""


def highlights_of(blur: Convolution, observed: Plane, start: Plane, curve: ToneCurve) -> Highlights:
    """Recover them by Richardson and Lucy's iteration from `start`, which never goes negative."""
    light, scene = (curve.to_light(np.maximum(each, 1)) for each in (observed, start))
    white = curve.to_light(np.full(1, WHITE, np.float32))
    least, step = np.where(observed >= CLIPPED, np.float32(1), np.float32(0)), np.float32(1)
    for _ in range(_ITERATIONS):
        ratios = np.maximum(light / np.maximum(blur(scene), light / 20), least)
        gains = 1 + blur.density**2 * blur.adjoint(blur.in_frame * (ratios - 1))
        step = (gains.clip(0.2, 3) * step ** np.float32(_MOMENTUM)).clip(0.2, 2)
        scene = scene * step
    excess = np.maximum(scene - white, 0)
    glare, nearby = blur(excess), np.minimum(8 * smooth(least, gaussian(2.5)), 1)
    variance = np.square(_ERROR * blur(smooth(excess, (1, 2, 1))))
    variance += nearby * np.square(_ERROR_NEARBY * curve.slope(observed))
    return Highlights(excess, glare, variance, (least > 0) | (glare > _GLARING * light))
