"""A photo at the sizes on which its blur is estimated, and the parts of it that are looked at."""

import math
from functools import cached_property
from itertools import pairwise, product

import cv2
import numpy as np

from upscale.core.arrays import Pixels, Plane, Planes
from upscale.core.grid import Window
from upscale.core.levels import Levels
from upscale.linear.colour import luma_of
from upscale.solving.highlights import CLIPPED

_STRIP = 256
"""How many rows are converted at once, which bounds the memory."""
_BLOCK = 8
"""The side of the blocks in which sharpness is measured, in pixels."""


class Pyramid:
    """A photo's luma, and where any of its channels is clipped. Each level is made once."""

    def __init__(self, image: Pixels, levels: Levels) -> None:
        planes = np.empty((2, *image.shape[:2]), np.float32)
        for top in range(0, len(image), _STRIP):
            colours = levels.planes(image[top : top + _STRIP])[: levels.colours]
            planes[:, top : top + _STRIP] = luma_of(colours), colours.max(axis=0) >= CLIPPED
        self._levels = {0: Level(planes)}

    def __getitem__(self, number: int) -> "Level":
        """The level whose pixels are `pitch_of(number)` times as wide as the photo's."""
        if number not in self._levels:
            finer = self[max(number - 2, 0)]
            size = [round(side / pitch_of(number)) for side in self[0].shape[::-1]]
            reduced = [cv2.resize(x, size, interpolation=cv2.INTER_AREA) for x in finer.planes]
            self._levels[number] = Level(np.array(reduced))
        return self._levels[number]


def pitch_of(level: int) -> float:
    return 2 ** (level / 2)


class Level:
    """One size of a photo."""

    def __init__(self, planes: Planes) -> None:
        self.planes = planes
        """Luma, and the share of each pixel that is clipped."""
        self.shape = planes.shape[1], planes.shape[2]

    def windows(self, least: float, most: int, count: int) -> list[Window]:
        """The sharpest window of each cell of a grid over the picture.

        There are about `count` cells, but their sides are about `least` or more. The sides of a
        window are at most `most`.
        """
        side = max(least, math.sqrt(math.prod(self.shape) / count))
        cuts = (np.linspace(0, n, max(round(n / side), 1) + 1).astype(int) for n in self.shape)
        rows, columns = ([slice(*ends) for ends in pairwise(each.tolist())] for each in cuts)
        return [self._sharpest(cell, most) for cell in product(rows, columns)]

    def _sharpest(self, cell: Window, most: int) -> Window:
        if max(side.stop - side.start for side in cell) <= most:
            return cell
        blocks = self._sharpness[*(slice(s.start // _BLOCK, s.stop // _BLOCK) for s in cell)]
        size = np.minimum(blocks.shape, most // _BLOCK)
        sums = np.lib.stride_tricks.sliding_window_view(blocks, size[0], 0).sum(axis=2)
        sums = np.lib.stride_tricks.sliding_window_view(sums, size[1], 1).sum(axis=2)
        corner = np.multiply(_BLOCK, np.unravel_index(sums.argmax(), sums.shape)).tolist()
        starts = (
            max(min(s.start + n, s.stop - most), s.start) for s, n in zip(cell, corner, strict=True)
        )
        rows, columns = (slice(n, min(n + most, s.stop)) for s, n in zip(cell, starts, strict=True))
        return rows, columns

    @cached_property
    def _sharpness(self) -> Plane:
        """The mean size of the Laplacian in each block."""
        height, width = (side // _BLOCK for side in self.shape)
        detail = cv2.Laplacian(self.planes[0, : height * _BLOCK, : width * _BLOCK], -1, ksize=3)
        detail = np.abs(detail, out=detail)
        return np.asarray(cv2.resize(detail, (width, height), interpolation=cv2.INTER_AREA))
