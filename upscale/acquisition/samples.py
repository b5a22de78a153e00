"""Sampling squares from all over a picture, for the estimator."""

import math

import numpy as np

from upscale.acquisition.patches import CELL, REACH
from upscale.core.arrays import Pixels, Planes
from upscale.core.grid import Axis, Window, mirror
from upscale.core.levels import Levels
from upscale.core.sensor import LANCZOS
from upscale.linear.resample import measurement

SIDE = 4 * CELL + 2 * REACH

_SAMPLES_PER_LINE = 96
"""About how many pixels of a row or column are read to tell whether it is flat."""


def inside_borders(image: Pixels) -> Window:
    """The window of an HxWxC picture inside any flat rows and columns, such as a letterbox."""
    rows, columns = (_between_flat_lines(each) for each in (image, image.swapaxes(0, 1)))
    return rows, columns


def _between_flat_lines(image: Pixels) -> slice:
    lines = image[:, :: 1 + image.shape[1] // _SAMPLES_PER_LINE]
    if all((line != line[0]).any() for line in lines[[0, -1]]):
        return slice(0, len(image))
    channels = np.moveaxis(lines, 2, 0)  # NumPy is slow along an axis as short as theirs.
    busy = np.flatnonzero(np.any([(each != each[:, :1]).any(axis=1) for each in channels], axis=0))
    return slice(int(busy[0]), int(busy[-1]) + 1) if len(busy) >= 2 * CELL else slice(0, len(image))


def corners(shape: tuple[int, ...], most: int, side: int = SIDE) -> list[tuple[int, int]]:
    """The first row and column of at most `most` squares, which overlap by half at most.

    They follow a Fibonacci lattice, so they meet every phase of a codec's blocks.
    """
    slack = [max(length - side, 0) for length in shape[:2]]
    count = min(most, math.prod(1 + 2 * each // side for each in slack))
    points = (np.arange(count) + 0.5) / count, (np.arange(count) * (5**0.5 - 1) / 2 + 0.5) % 1
    along = np.array(points if slack[0] > slack[1] else points[::-1]) * np.add(slack, 1)[:, None]
    return list(map(tuple, along.astype(int).T.tolist()))


def squares(image: Pixels, levels: Levels, most: int, pitch: float = 1) -> Planes:
    """Cut at most `most` squares from an HxWxC image, as CxNx50x50. A small image is mirrored.

    With a `pitch`, they are those of the image reduced by that factor.
    """
    side = round(SIDE * pitch)
    if min(image.shape[:2]) < side:
        image = image[np.ix_(*(mirror(np.arange(max(n, side)), n) for n in image.shape[:2]))]
    cut = [image[y : y + side, x : x + side] for y, x in corners(image.shape, most, side)]
    planes = levels.planes(np.concatenate(cut)).reshape(-1, side, side)
    if side != SIDE:
        planes = measurement(LANCZOS, (Axis(SIDE, side, side / SIDE),) * 2)(planes)
    return planes.reshape(-1, len(cut), SIDE, SIDE)
