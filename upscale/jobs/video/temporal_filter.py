"""A motion-compensated recursive temporal filter, of the kind of Dubois and Sabri (1984).

Each result is mixed with the one before, where the two agree. It runs on the enlarged planes, since
classes answer faint noise with changes of their own. Its weight falls off so steeply with the
misfit that no pixel moves by much more than the noise, and so nothing leaves a ghost.
"""

from dataclasses import dataclass, field

import numpy as np

from upscale.core.arrays import Plane, Planes
from upscale.core.grid import Axis, Size
from upscale.core.jit import compiled
from upscale.jobs.video.motion import BlockMotion
from upscale.linear.catalogue import load_kernel
from upscale.linear.resample import gaussian, resampler, smooth

# Chosen by PSNR and flicker, on real clips and on simulated pans, and then by eye for ghosts.
_MOST_WEIGHT = 0.65
"""The earlier result's weight where it agrees."""
_MISFIT, _BIAS = 3.0, 0.7
"""The local RMS and the local mean of a change that halve its weight, in multiples of the noise."""
_CELL, _SIGMA = 2, 0.8
"""Weights are found for cells of so many input pixels, in a Gaussian window of so many cells."""

_BILINEAR = load_kernel("bilinear")


@dataclass
class TemporalFilter:
    """Calms noise and flicker in the enlarged frames of a video, which it must get in order."""

    uses = ("steadiness",)

    _earlier: list[Plane] = field(default_factory=list)

    def __call__(
        self,
        planes: tuple[Plane, ...],
        motion: BlockMotion | None,
        source: Size,
        noise: float,
        steadiness: float,
    ) -> None:
        """Change luma and chroma in place. Without a `motion`, they begin a new shot.

        `source` is the size of the input frames, and `noise` is theirs, in levels.
        """
        earlier, self._earlier = self._earlier, list(planes)
        if motion is None:
            return
        cells = -(-source[0] // _CELL), -(-source[1] // _CELL)
        # Popping frees each earlier plane at once.
        changes = [motion.change(earlier.pop(0), plane) for plane in planes]
        drifts, misfits = zip(*(self._compare(x, cells, noise) for x in changes), strict=True)
        # What shows in any plane has moved in all of them.
        misfit = np.maximum.reduce(misfits)
        weights = np.float32(_MOST_WEIGHT * steadiness) / (1 + misfit * misfit)
        for plane, change, drift in zip(planes, changes, drifts, strict=True):
            wide = Axis(cells[0], plane.shape[1], plane.shape[1] / cells[0])
            across = resampler(_BILINEAR, None, (Axis(cells[1], cells[1], 1), wide))(weights)
            _mix(plane, change, across, drift, np.float32(_MISFIT * noise))

    def _compare(self, change: Plane, cells: Size, noise: float) -> tuple[np.float32, Plane]:
        """The change of the whole plane, as in a fade, and each cell's misfit beyond that."""
        moments = np.empty((2, *cells[::-1]), np.float32)
        _moments(change, moments)
        mean, square = smooth(moments, gaussian(_SIGMA))
        drift = np.float32(np.median(mean[::4, ::4]))
        bias = np.square(mean - drift)
        power = square - mean * mean + bias
        return drift, (power / _MISFIT**2 + bias / _BIAS**2) / np.float32(noise**2)


@compiled
def _moments(plane: Plane, moments: Planes) -> None:
    """The mean and the mean square in each cell, of a grid that covers the plane."""
    (height, width), (_, rows, columns) = plane.shape, moments.shape
    edges = np.arange(columns + 1) * width // columns
    sums, squares = np.empty(width, np.float32), np.empty(width, np.float32)
    for row in range(rows):
        top = row * height // rows
        bottom = max((row + 1) * height // rows, top + 1)
        sums[:], squares[:] = 0, 0
        for y in range(top, bottom):
            line = plane[y]
            for x in range(width):
                sums[x] += line[x]
                squares[x] += line[x] * line[x]
        for column in range(columns):
            left, right = edges[column], max(edges[column + 1], edges[column] + 1)
            total = square = np.float32(0)
            for x in range(np.uintp(left), np.uintp(right)):
                total, square = total + sums[x], square + squares[x]
            share = np.float32(1) / np.float32((bottom - top) * (right - left))
            moments[0, row, column], moments[1, row, column] = share * total, share * square


@compiled
def _mix(plane: Plane, change: Plane, weights: Plane, drift: np.float32, most: np.float32) -> None:
    """Add the weighted `change` to `plane`. `weights` have its width, and are stretched down it."""
    last = len(weights) - 1
    for y in range(len(plane)):
        place = min(max((y + 0.5) * len(weights) / len(plane) - 0.5, 0), last)
        above, below = weights[int(place)], weights[min(int(place) + 1, last)]
        row, changes, lower = plane[y], change[y], np.float32(place % 1)
        for x in range(len(row)):
            weight = above[x] + lower * (below[x] - above[x])
            row[x] += min(max(weight * (changes[x] - drift), -most), most)
