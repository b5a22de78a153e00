"""Tone curves, which lie between a picture's levels and its light."""

from typing import NamedTuple

import numpy as np

from upscale.core.arrays import Plane, Singles
from upscale.core.levels.ranges import WHITE


def srgb_to_linear(plane: Plane) -> Plane:
    """Undo sRGB's curve."""
    value = plane / np.float32(WHITE)
    curved = ((np.maximum(value, 0) + 0.055) / 1.055) ** 2.4
    return np.ascontiguousarray(
        np.where(value <= 0.04045, value / 12.92, curved) * WHITE, np.float32
    )


def linear_to_srgb(plane: Plane) -> Plane:
    """Apply sRGB's curve."""
    light = plane / np.float32(WHITE)
    curved = 1.055 * np.maximum(light, 0) ** (1 / 2.4) - 0.055
    return np.ascontiguousarray(
        np.where(light <= 0.04045 / 12.92, light * 12.92, curved) * WHITE, np.float32
    )


_TOE = 12
"""The offset of a camera's curve, in levels. It gives black a finite slope, as sRGB has."""


class ToneCurve(NamedTuple):
    """A power law that stands for a camera's curve, and goes on beyond white.

    Its light is scaled so that the slope is 1 at white.
    """

    gamma: float

    def to_light(self, levels: Singles) -> Singles:
        if self.gamma == 1:
            return levels
        shares = np.maximum(levels + _TOE, 0) / np.float32(WHITE + _TOE)
        return np.asarray(shares**self.gamma * ((WHITE + _TOE) / self.gamma), np.float32)

    def from_light(self, light: Singles) -> Singles:
        if self.gamma == 1:
            return light
        shares = np.maximum(light, 0) * np.float32(self.gamma / (WHITE + _TOE))
        return np.asarray(shares ** np.float32(1 / self.gamma) * (WHITE + _TOE) - _TOE, np.float32)

    def slope(self, levels: Singles) -> Singles:
        """How much light one level is worth at each of the `levels`."""
        shares = (np.maximum(levels, 0) + _TOE) / np.float32(WHITE + _TOE)
        return shares ** np.float32(self.gamma - 1)


AS_STORED, CAMERA_CURVE = ToneCurve(1), ToneCurve(2.2)
