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
_DARKEST = 12

_INDEX = np.arange(BLOCK)
_COSINES = np.cos(np.pi * _INDEX[:, None] * (_INDEX + 0.5) / BLOCK).astype(np.float32)
_COSINES /= np.linalg.norm(_COSINES, axis=1, keepdims=True)
_ORDER = (_INDEX[:, None] + _INDEX).ravel()
_BANDS = np.column_stack([(_ORDER > 1) & (_ORDER < 6), _ORDER > 8]).astype(np.float32)
_BANDS /= _BANDS.sum(axis=0)


def sample_blocks(shape: tuple[int, ...], most: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The rows and the columns of up to about `most` blocks, spread evenly over an image."""
    step = max(BLOCK, math.sqrt(shape[0] * shape[1] / most))
    rows, columns = (
        (np.arange(0, side - BLOCK + 1, step).astype(np.intp)[:most, None] + _INDEX).ravel()
        for side in shape[:2]
    )
    return rows, columns


def estimate_noise(mosaic: NDArray[np.float32]) -> float:
    """The noise's standard deviation in a plane made of whole blocks, or 0 if it cannot be told."""
    across = (mosaic.reshape(-1, BLOCK) @ _COSINES.T).reshape(-1, BLOCK, mosaic.shape[1])
    spectra = (_COSINES @ across).reshape(len(across), BLOCK, -1, BLOCK).swapaxes(1, 2)
    blocks = spectra.reshape(-1, BLOCK * BLOCK)
    # Saturation hides noise.
    level = blocks[:, 0] / BLOCK
    unsaturated = (level > _DARKEST) & (level < 255 - _DARKEST)
    if np.count_nonzero(unsaturated) < 4 * _LEAST_BLOCKS or unsaturated.mean() < 0.3:
        return 0
    low, high = (np.square(blocks[unsaturated]) @ _BANDS).T
    calm = np.argsort(low, kind="stable")[: max(_LEAST_BLOCKS, int(len(low) * _CALM_SHARE))]
    return math.sqrt(np.median(high[calm]))
