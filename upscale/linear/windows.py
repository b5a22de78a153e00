"""Weighted means over a small window, a row at a time, for loops that keep their rows in the cache.

A loop that makes the rows itself need keep only the last `RING` of them: row y at `y % RING`.
"""

from collections.abc import Sequence

import numpy as np

from upscale.core.arrays import Plane, Singles
from upscale.core.jit import compiled, inlined

REACH = 3
"""The most that a window extends to each side."""
RING = 2 * REACH + 1


def window(weights: Sequence[float]) -> Singles:
    """Symmetric weights as `mean_row` takes them: from the middle outwards, and with a sum of 1."""
    half = np.divide(weights[len(weights) // 2 :], sum(weights))
    return np.pad(half, (0, REACH + 1 - len(half))).astype(np.float32)


@compiled
def mean_row(rows: Plane, y: int, height: int, taps: Singles, temp: Singles, mean: Singles) -> None:
    """Write to `mean` row `y` of the windowed means of a mirrored plane of `height` rows.

    `rows` is the plane, or a ring that is filled up to row `y + REACH`. `temp` is overwritten, and
    is `2 * REACH` longer than a row.
    """
    width, middle, near, far, last = len(mean), taps[0], taps[1], taps[2], taps[3]
    count, line = len(rows), temp[REACH:]
    row = rows[y % count]
    a, b = rows[_mirror(y - 1, height) % count], rows[_mirror(y + 1, height) % count]
    c, d = rows[_mirror(y - 2, height) % count], rows[_mirror(y + 2, height) % count]
    e, f = rows[_mirror(y - 3, height) % count], rows[_mirror(y + 3, height) % count]
    for x in range(width):
        line[x] = (
            middle * row[x] + near * (a[x] + b[x]) + far * (c[x] + d[x]) + last * (e[x] + f[x])
        )
    for k in range(REACH):
        temp[k], line[width + k] = line[_mirror(k - REACH, width)], line[_mirror(width + k, width)]
    for x in range(width):
        total = middle * temp[x + 3] + near * (temp[x + 2] + temp[x + 4])
        mean[x] = total + far * (temp[x + 1] + temp[x + 5]) + last * (temp[x] + temp[x + 6])


@inlined
def _mirror(index: int, length: int) -> int:
    """Fold an index into `range(length)` by mirroring, without the division of `grid.mirror`."""
    while not 0 <= index < length:
        index = -1 - index if index < 0 else 2 * length - 1 - index
    return index
