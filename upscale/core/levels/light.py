"""sRGB's curve, on planes of levels."""

import numpy as np

from upscale.core.arrays import Plane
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
