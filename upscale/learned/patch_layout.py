"""The pixels that a learned class reads and corrects, and how flips and turns reorder them.

A *cell* is 2x2 pixels of the estimate. Its *patch* is the 6x6 pixels around it without their
corners, followed by 16 of the known pixels. A class stands for all eight flips and quarter turns of
its shape: a patch is turned to the class's orientation, and the correction is turned back.
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray

ESTIMATED, OBSERVED = 32, 16
"""How many pixels a patch has of each plane."""

ORIENTATIONS = 8

PATCH_MAX = 127
"""A patch is stretched to run from 0 to this, so that its pixels are multiplied as bytes."""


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
"""The known pixels of a patch whose centre lies between four of them."""

DIAMOND = _by_distance(_square(5), 13)[np.r_[0, 0, 0, 0:13]]
"""Those of a patch that is centred on one. It is repeated, to make up the number."""

TURNS = _turns(PLACES)
"""By orientation: where each of the estimate's pixels in a turned patch comes from."""

DISTANCES = np.hypot(*(PLACES - 2.5).T)
"""Of the estimate's pixels from the centre of the cell."""


def byte_order(turns: NDArray[np.intp], size: int) -> NDArray[np.uint8]:
    """`turns` of values that have `size` bytes, as the order of the bytes in each run of 16."""
    order = (turns[..., None] * size + np.arange(size)) % 16
    return order.reshape(*turns.shape[:-1], -1).astype(np.uint8)


PATCH_ORDERS = byte_order(
    np.array([np.hstack([TURNS, _turns(observed)]) for observed in (BLOCK, DIAMOND)]), 1
)
"""For `BLOCK` and `DIAMOND`, and by orientation: how the bytes of a patch are turned."""
