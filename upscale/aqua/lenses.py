"""Matching a camera to the nearest one that a bank has classes for.

A short linear filter makes up the difference. It leaves nearly all of the blur for the classes to
undo, so it does not ring.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from upscale.footprint import response
from upscale.sensor import Sensor

_DETAIL, _TEXTURE = 2 * np.pi * 0.3, 2 * np.pi * 0.2
"""Radians a pixel: where blur is compared, and where the eye judges the contrast of texture."""

_TEXTURE_LOSS = 1.0
"""Undoing a camera's sharpening may lower texture by this factor, which undoing its blur makes up.
More looks washed out beside the input. Chosen by eye, on compact cameras' photos."""

_LEAST_BLUR_LEFT = 0.65
"""A linear filter can shrink a Gaussian blur to this share before 8-bit data makes it ring."""

_LEAST_DAMAGE = 0.6
"""Levels. No file's pixels are more exact than this, as far as a model of its camera goes."""


def damage(noise: float, rounding: float) -> float:
    """The unit, in levels, in which cascades for damaged pixels measure contrast."""
    return math.hypot(noise, rounding, _LEAST_DAMAGE)


@lru_cache(maxsize=256)
def softness(sensor: Sensor) -> float:
    """The deviation of the Gaussian that blurs as the sensor does, apart from its sharpening.

    The sharper axis counts more, since to treat it as soft would throw its detail away.
    """
    plain = sensor.model_copy(update={"sharpening": None})
    # At half the frequency, so that even the widest blur leaves something to measure.
    gains = np.abs(response(plain, np.array([0, _DETAIL / 2, _DETAIL])))
    gains = np.array([gains[0, 1:], gains[1:, 0]]).clip(1e-6, 1)
    spreads = np.sqrt(-2 * np.log(gains)) / (_DETAIL / 2, _DETAIL)
    sharper, softer = sorted(spreads.max(axis=1))
    return float(0.7 * sharper + 0.3 * softer)


def nearest(sensor: Sensor, lenses: Sequence[Sensor]) -> int:
    """The number of the lens that is most like the sensor."""
    return int(np.argmin([abs(softness(lens) - softness(sensor)) for lens in lenses]))


@lru_cache(maxsize=4096)
def wanted(sensor: Sensor, lens: Sensor, keeps_look: bool) -> Sensor:
    """The sensor to which pixels are converted for the classes of `lens`.

    With `keeps_look`, it has as much of the sharpening as the texture needs. The classes leave that
    in texture, and take it from edges, where it makes halos.
    """
    changes: dict[str, object] = {}
    if (left := _LEAST_BLUR_LEFT * softness(sensor)) > softness(lens):
        changes["blur"] = (min(left, 3),) * 2
    if keeps_look and sensor.sharpening:
        excess = abs(response(sensor, np.array([0, _TEXTURE]))[0, 1]) / _TEXTURE_LOSS - 1
        per_amount = 1 - math.exp(-0.5 * (_TEXTURE * lens.sharpening_radius) ** 2)
        changes["sharpening"] = round(float(excess) / per_amount, 2) if excess > 0 else None
    return lens.model_copy(update=changes)
