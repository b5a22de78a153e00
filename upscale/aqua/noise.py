"""The level of white noise in an image, from its calmest blocks.

Blocks are chosen by their low frequencies and measured by their high ones, as Ponomarenko and
others proposed. In white noise the two are independent, so the choice does not bias the measure.
"""

import math

import numpy as np
from numpy.typing import NDArray

BLOCK = 8

_LEAST_BLOCKS = 12
_CALM_SHARE = 0.1

_INDEX = np.arange(BLOCK)
_COSINES = np.cos(np.pi * _INDEX[:, None] * (_INDEX + 0.5) / BLOCK).astype(np.float32)
_COSINES /= np.linalg.norm(_COSINES, axis=1, keepdims=True)
_ORDER = _INDEX[:, None] + _INDEX
_LOW, _HIGH = (_ORDER > 1) & (_ORDER < 6), _ORDER > 8


def sample_blocks(shape: tuple[int, ...], most: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The rows and the columns of up to about `most` blocks, spread evenly over an image."""
    step = max(BLOCK, math.sqrt(shape[0] * shape[1] / most))
    rows, columns = (
        (np.arange(0, side - BLOCK + 1, step).astype(np.intp)[:most, None] + _INDEX).ravel()
        for side in shape[:2]
    )
    return rows, columns


def estimate_noise(mosaic: NDArray[np.float32], bounds: tuple[float, float]) -> float:
    """The noise's standard deviation in a plane made of whole blocks, or 0 if it cannot be told."""
    rows = mosaic.reshape(len(mosaic) // BLOCK, BLOCK, -1, BLOCK)
    blocks = rows.swapaxes(1, 2).reshape(-1, BLOCK, BLOCK)
    # Saturation hides noise.
    level = blocks.mean(axis=(1, 2))
    unsaturated = (level > bounds[0] + 12) & (level < bounds[1] - 12)
    if np.count_nonzero(unsaturated) < 4 * _LEAST_BLOCKS or unsaturated.mean() < 0.3:
        return 0
    power = (_COSINES @ blocks[unsaturated] @ _COSINES.T) ** 2
    low, high = power[:, _LOW].mean(axis=1), power[:, _HIGH].mean(axis=1)
    calm = np.argsort(low, kind="stable")[: max(_LEAST_BLOCKS, int(len(low) * _CALM_SHARE))]
    return math.sqrt(np.median(high[calm]))
