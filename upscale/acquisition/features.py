"""What is measured in a picture to estimate how it was recorded: its edges and its calm blocks.

Both are taken from *samples*: small squares of luma from all over the picture, as Nx24x24.
"""

import math

import numpy as np

from upscale.arrays import Indices, Singles, product
from upscale.jit import compiled

SIDE = 24

LEAST_EDGES = 4
"""Fewer say nothing of a lens."""

_BLOCK = 8
_CALM_SHARES = (0.02, 0.1, 0.35)
_LEAST_BLOCKS = 6
_DARKEST = 12
"""Within this many levels of black or white, saturation hides noise."""

_INDEX = np.arange(_BLOCK)
_COSINES = np.cos(np.pi * _INDEX[:, None] * (_INDEX + 0.5) / _BLOCK).astype(np.float32)
_COSINES /= np.linalg.norm(_COSINES, axis=1, keepdims=True)
_ORDER = (_INDEX[:, None] + _INDEX).ravel()
_BANDS = np.column_stack(
    [(first <= _ORDER) & (last >= _ORDER) for first, last in ((2, 4), (5, 7), (8, 14))]
).astype(np.float32)
_BANDS /= _BANDS.sum(axis=0)

_REACH = 5
"""An edge is seen with this many pixels on each side."""
_EDGE_SHARE = 0.3
"""Of the candidates, the steepest so many are kept. They are the likeliest to be in focus."""
_LEAST_STEEPNESS = 6


def sample_places(shape: tuple[int, ...], most: int) -> tuple[Indices, Indices]:
    """The first rows and columns of about `most` samples, which lie on JPEG's grid of blocks."""
    step = max(16, math.sqrt(shape[0] * shape[1] / most))
    rows, columns = (
        np.arange(0, side - SIDE + 1, step).astype(np.intp)[:most] // _BLOCK * _BLOCK
        for side in shape[:2]
    )
    return rows, columns


def calm_spectra(samples: Singles) -> Singles | None:
    """The level of low, middle and high frequencies in the calmest blocks, for 3 shares of them.

    Blocks are chosen by their low frequencies, as Ponomarenko and others proposed. In white noise
    that does not bias the other two. Noise is alike in all shares, and texture is not.
    None if too little of the picture can show noise.
    """
    across = product(samples.reshape(-1, _BLOCK), _COSINES.T).reshape(-1, _BLOCK, SIDE)
    spectra = (_COSINES @ across).reshape(len(across), _BLOCK, -1, _BLOCK).swapaxes(1, 2)
    blocks = spectra.reshape(-1, _BLOCK * _BLOCK)
    level = blocks[:, 0] / _BLOCK
    unsaturated = (level > _DARKEST) & (level < 255 - _DARKEST)
    if np.count_nonzero(unsaturated) < max(5 * _LEAST_BLOCKS, 0.15 * len(blocks)):
        return None
    powers = product(np.square(blocks), _BANDS)[unsaturated]
    powers = powers[np.argsort(powers[:, 0], kind="stable")]
    counts = [max(_LEAST_BLOCKS, int(len(powers) * share)) for share in _CALM_SHARES]
    medians = [np.sort(powers[:count], axis=0)[count // 2] for count in counts]
    return np.sqrt(medians)


def flat_share(samples: Singles) -> float:
    """Of the samples that have a strong edge: the share of pixels that equal all their neighbours.

    It is high in text and drawings. In a photo, even a calm area is not flat right up to an edge.
    """
    edged = samples[np.ptp(samples.reshape(-1, SIDE * SIDE), axis=1) > 60]
    if not len(edged):
        return 0
    corner = edged[:, 1:, 1:]
    flat = (corner == edged[:, :-1, 1:]) & (corner == edged[:, 1:, :-1])
    return float(flat.mean())


def edges(samples: Singles) -> Singles:
    """The steepest edges, one to a row: 11x11 pixels in a standard pose, their contrast and level.

    Each edge rises to the right, and less steeply downwards.
    """
    found = np.empty((4 * len(samples), (2 * _REACH + 1) ** 2 + 2), np.float32)
    places = np.empty((len(found), 5), np.float32)
    _find_edges(samples, places)
    order = np.argsort(-places[:, 0], kind="stable")[: math.ceil(_EDGE_SHARE * len(found))]
    order = order[places[order, 0] > _LEAST_STEEPNESS**2]
    _cut_edges(samples, order, places, found)
    return found[: len(order)]


@compiled
def _find_edges(samples: Singles, places: Singles) -> None:
    """For each quarter of a sample: the largest squared gradient, its parts, its row and column."""
    half = SIDE // 2 - _REACH
    for number in range(len(places)):
        sample = samples[number // 4]
        top, left = _REACH + half * (number % 4 // 2), _REACH + half * (number % 2)
        best, row, column = np.float32(-1), top, left
        for y in range(top, top + half):
            above, line, below = sample[y - 1], sample[y], sample[y + 1]
            for x in range(left, left + half):
                here = np.uintp(x)
                down, across = (
                    below[here] - above[here],
                    line[np.uintp(x + 1)] - line[np.uintp(x - 1)],
                )
                power = down * down + across * across
                better = power > best
                best, row, column = max(power, best), y if better else row, x if better else column
        places[number, 0], places[number, 3], places[number, 4] = best, row, column
        places[number, 1] = sample[row + 1, column] - sample[row - 1, column]
        places[number, 2] = sample[row, column + 1] - sample[row, column - 1]


@compiled
def _cut_edges(samples: Singles, order: Indices, places: Singles, found: Singles) -> None:
    flat = samples.reshape(samples.size)
    for slot in range(len(order)):
        number, edge = order[slot], found[slot]
        down, across = places[number, 1], places[number, 2]
        centre = (number // 4 * SIDE + int(places[number, 3])) * SIDE + int(places[number, 4])
        row_step, column_step = SIDE if down >= 0 else -SIDE, 1 if across >= 0 else -1
        if abs(down) > abs(across):
            row_step, column_step = column_step, row_step
        steepness, k = np.sqrt(places[number, 0]), 0
        for y in range(-_REACH, _REACH + 1):
            for x in range(-_REACH, _REACH + 1):
                value = flat[np.uintp(centre + y * row_step + x * column_step)]
                edge[k] = min(max((value - flat[centre]) / steepness, -3), 3)
                k += 1
        edge[k], edge[k + 1] = np.log(steepness / 50), flat[centre] / 128 - 1
