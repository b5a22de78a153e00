"""The pixels that a learned class reads and corrects, and how flips and turns reorder them.

A *cell* is 2x2 pixels of the estimate. Its *patch* is the 6x6 pixels around it without their
corners, followed by 16 observed (input) pixels. A class stands for all eight flips and quarter
turns of its shape: a patch is turned to the class's orientation, and the correction is turned back.
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray

ESTIMATED, OBSERVED = 32, 16
"""The number of a patch's pixels that come from the estimate, and from the observed plane."""

ORIENTATIONS = 8

PATCH_MAX = 127
"""The top of the range, from 0, to which a patch is stretched so that it multiplies as bytes."""


def _square(side: int) -> NDArray[np.intp]:
    return np.array(list(product(range(side), repeat=2)))


def _by_distance(places: NDArray[np.intp], count: int) -> NDArray[np.intp]:
    distances = ((places - places.mean(axis=0)) ** 2).sum(axis=1)
    return places[np.argsort(distances, kind="stable")[:count]]


def _turns(places: NDArray[np.intp]) -> NDArray[np.intp]:
    """For each orientation, the index in `places` of the pixel that lands on each of them."""
    turns = []
    for swap, down, across in product((1, -1), repeat=3):
        middle = places.mean(axis=0)
        moved = ((places - middle) * (down, across))[:, ::swap] + middle
        turns.append(np.abs(moved[:, None] - places).sum(axis=2).argmin(axis=1))
    return np.array(turns)


# Each run of eight holds all the turns of its own pixels, so no turn moves one out of its register.
PLACES = _by_distance(_square(6), ESTIMATED)[np.r_[0:4, 12:16, 4:12, 16:32]]
"""The (row, column) of the estimate's pixels in a patch, from its corner."""

BLOCK = _square(4)
"""The (row, column) of a patch's observed pixels, when its centre lies between four of them."""

DIAMOND = _by_distance(_square(5), 13)[np.r_[0, 0, 0, 0:13]]
"""The (row, column) of the observed pixels of a patch centred on one. That one repeats, to 16."""

TURNS = _turns(PLACES)
"""For each orientation, the index from which each estimated pixel of a turned patch comes."""

DISTANCES = np.hypot(*(PLACES - 2.5).T)
"""The distance of each of `PLACES` from the centre of the cell."""


def byte_order(turns: NDArray[np.intp], size: int) -> NDArray[np.uint8]:
    """Expand permutations of values of `size` bytes to byte shuffles within each run of 16."""
    order = (turns[..., None] * size + np.arange(size)) % 16
    return order.reshape(*turns.shape[:-1], -1).astype(np.uint8)


PATCH_ORDERS = byte_order(
    np.array([np.hstack([TURNS, _turns(observed)]) for observed in (BLOCK, DIAMOND)]), 1
)
"""The byte shuffles that turn a patch, by layout (`BLOCK`, `DIAMOND`) and orientation."""
