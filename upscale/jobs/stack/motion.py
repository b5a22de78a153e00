"""A frame's motion: the map from its pixels to the reference's."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from upscale.core.arrays import Floats, Plane, Planes, Singles
from upscale.core.grid import Axis
from upscale.core.jit import compiled
from upscale.linear.catalogue import load_kernel
from upscale.linear.resample import resampler
from upscale.plan.tiles import Window

_BLOCK = 6
"""The stride, in cells, at which a flow is sampled to tell where it leads."""


@dataclass(frozen=True, eq=False)
class FrameMotion:
    """A frame's pixel at p shows what the reference has at `homography @ (p + flow[p])`.

    Points are (x, y), as fractional indices of pixels.
    """

    homography: Floats
    flow: NDArray[np.float16] | None = None
    """2xHxW: local motion across and down, in the frame's pixels, on a grid that may be coarser."""

    def window_over(self, area: Window, shape: tuple[int, ...]) -> Window | None:
        """The pixels of a frame of `shape` that may show an `area` of the reference."""
        corners = [(x, y, 1) for y in _ends(area[0]) for x in _ends(area[1])]
        x, y, depth = np.linalg.solve(self.homography, np.transpose(corners))
        points = np.array([y, x]) / depth
        if self.flow is not None:
            points = np.hstack([points, *self._flowing_into(points, shape)])
        rows, columns = (
            slice(max(math.floor(along.min()), 0), min(math.ceil(along.max()) + 1, side))
            for along, side in zip(points, shape, strict=False)
        )
        return (rows, columns) if min(p.stop - p.start for p in (rows, columns)) >= 2 else None

    def _flowing_into(self, corners: Floats, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
        """The 2xN first and last corners of the blocks that the flow moves among `corners`."""
        assert self.flow is not None
        coarse = self.flow[::-1, ::_BLOCK, ::_BLOCK]
        side = _BLOCK * np.divide(shape[:2], self.flow.shape[1:])[:, None]
        starts = side * np.indices(coarse.shape[1:]).reshape(2, -1)
        ends = starts + coarse.reshape(2, -1)
        low, high = corners.min(axis=1, keepdims=True), corners.max(axis=1, keepdims=True)
        starts = starts[:, ((ends > low) & (ends < high)).all(axis=0)]
        return starts - side, starts + side

    def is_rigid(self, window: Window, shape: tuple[int, ...]) -> bool:
        """Whether a window of the frame has no local motion."""
        return self.flow is None or not self._flow_over(window, shape).any()

    def places(self, window: Window, shape: tuple[int, ...], origin: tuple[int, int]) -> Planes:
        """2xHxW: the row and column that each pixel of a window shows, counted from `origin`."""
        size = [part.stop - part.start for part in window]
        places = np.zeros((2, *size), np.float32)
        if self.flow is not None:
            places = self._flow_over(window, shape)
        shift = np.array([[1, 0, -origin[1]], [0, 1, -origin[0]], [0, 0, 1]])
        _project(shift @ self.homography, window[0].start, window[1].start, places)
        return places

    def _flow_over(self, window: Window, shape: tuple[int, ...]) -> Planes:
        assert self.flow is not None
        if self.flow.shape[1:] == shape[:2]:
            return self.flow[:, *window].astype(np.float32)
        parts, axes = [], []
        for part, cells, side in zip(window, self.flow.shape[1:], shape, strict=False):
            factor = side / cells
            first, last = max(int(part.start / factor) - 1, 0), int(part.stop / factor) + 2
            parts.append(slice(first, last))
            count, origin = min(last, cells) - first, part.start / factor - first
            axes.append(Axis(count, part.stop - part.start, factor, origin))
        enlarge = resampler(load_kernel("bilinear"), None, (axes[0], axes[1]))
        return enlarge(self.flow[:, *parts].astype(np.float32, order="C"))


STILL = FrameMotion(np.eye(3))


def novelty(places: Planes) -> Plane:
    """How far samples lie off the reference's grid: 0 on it, and 1 on average for random places."""
    return np.asarray(6 * np.square(places - np.rint(places)).sum(axis=0))


def _ends(part: slice) -> tuple[int, int]:
    return part.start, part.stop - 1


@compiled
def _project(homography: Floats, top: int, left: int, places: Singles) -> None:
    """Replace the flow across and down in `places` by the row and column that each pixel shows."""
    (a, b, c), (d, e, f), (g, h, i) = homography[0], homography[1], homography[2]
    for row in range(places.shape[1]):
        first, second = places[0, row], places[1, row]
        for column in range(len(first)):
            x, y = left + column + first[column], top + row + second[column]
            scale = 1 / (g * x + h * y + i)
            first[column], second[column] = (d * x + e * y + f) * scale, (a * x + b * y + c) * scale
