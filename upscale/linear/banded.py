"""The compiled core of all resampling: a banded matrix applied down or across a plane.

Kernels, prefilters and sensors all become such matrices, with the mirrored borders folded in.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from upscale.core.arrays import Indices, Plane, Planes
from upscale.core.footprint import Taps
from upscale.core.grid import mirror
from upscale.core.jit import compiled
from upscale.core.simd.floats import LANES, load, splat, store
from upscale.core.simd.vectors import loader, splatter

_WIDE = 16
"""The floats in a register of AVX-512. Four such sums are the eight that keep AVX2 busy."""
_load_wide, _splat_wide = loader(_WIDE), splatter(_WIDE)


@dataclass(frozen=True, eq=False)
class Banded:
    """A matrix whose rows are `taps` on a mirrored signal of `length` samples."""

    taps: Taps
    length: int

    def __len__(self) -> int:
        return len(self.taps[0])

    def down(self, plane: Plane) -> Plane:
        """Apply the matrix down the rows: `matrix @ plane`."""
        assert plane.shape[0] == self.length and plane.flags.c_contiguous
        result = np.empty((len(self), plane.shape[1]), np.float32)
        sum_down(plane, *self.rows, result)
        return result

    def across(self, plane: Plane) -> Plane:
        """Apply the matrix across the columns: `plane @ matrix.T`."""
        assert plane.shape[1] == self.length and plane.flags.c_contiguous
        result = np.empty((plane.shape[0], len(self)), np.float32)
        sum_across(plane, *self.blocks, result)
        return result

    def transposed(self) -> "Banded":
        """The adjoint of a matrix whose rows advance along the signal."""
        first, weights = self.taps
        dense = np.zeros((self.length, len(self)))
        columns = mirror(first[:, None] + np.arange(weights.shape[1]), self.length)
        np.add.at(dense, (columns, np.arange(len(self))[:, None]), weights)
        starts, stops = (dense != 0).argmax(axis=1), (dense[:, ::-1] != 0).argmax(axis=1)
        span = int((len(self) - stops - starts).max())
        starts = np.minimum(starts, len(self) - span)
        taps = np.take_along_axis(dense, starts[:, None] + np.arange(span), axis=1)
        return Banded((starts, taps), len(self))

    @cached_property
    def rows(self) -> tuple[Indices, Plane]:
        """The matrix as `sum_down` takes it: a first column and a run of weights for each row."""
        return self._grouped(np.arange(len(self))[:, None])

    @cached_property
    def blocks(self) -> tuple[Indices, Plane]:
        """The matrix as `sum_across` takes it: blocks of eight rows. The last two may overlap."""
        starts = np.minimum(np.arange(0, len(self), LANES), max(len(self) - LANES, 0))
        return self._grouped(np.minimum(starts[:, None] + np.arange(LANES), len(self) - 1))

    def _grouped(self, groups: Indices) -> tuple[Indices, Plane]:
        """Each group of rows as a first column and a dense (span, rows) block from there on."""
        first, weights = self.taps[0][groups], self.taps[1][groups]
        columns = mirror(first[..., None] + np.arange(weights.shape[-1]), self.length)
        starts = columns.min(axis=(1, 2))
        span = int((columns.max(axis=(1, 2)) - starts).max()) + 1
        starts = np.minimum(starts, self.length - span)
        count, size = groups.shape
        cells = (np.arange(count) * span - starts)[:, None, None] + columns
        cells = cells * size + np.arange(size)[:, None]
        dense = np.bincount(cells.ravel(), weights.ravel(), count * span * size)
        return starts, dense.reshape(count, span, size).astype(np.float32)


@dataclass(frozen=True)
class Separable:
    """A 2D linear operator: a sum of terms, each a banded matrix down the rows and one across."""

    down: Sequence[Banded]
    across: Sequence[Banded]

    def __call__(self, planes: Planes) -> Planes:
        """Filter a plane, or a stack of them. Threads meet at the GIL between compiled calls,
        which is slow, so a stack takes one call.
        """
        shape = planes.shape[-2:]
        assert shape == (self.down[0].length, self.across[0].length) and planes.flags.c_contiguous
        stack, terms = planes.reshape(-1, *shape), []
        for down, across in zip(self.down, self.across, strict=True):
            terms.append(np.empty((len(stack), len(down), len(across)), np.float32))
            _sum_both_axes(stack, *down.rows, *across.blocks, terms[-1])
            if len(terms) > 1:
                terms[0] += terms.pop()
        return terms[0] if planes.ndim == 3 else terms[0][0]


def convolution(response: NDArray[np.float64], length: int, outputs: range | None = None) -> Banded:
    """The matrix that convolves with an odd-length `response`. `outputs` may pass the borders."""
    centres = np.arange(outputs.start, outputs.stop) if outputs else np.arange(length)
    weights = np.broadcast_to(response[::-1], (len(centres), len(response)))
    return Banded((centres - len(response) // 2, weights), length)


@compiled
def _sum_both_axes(
    planes: Planes, tops: Indices, down: Plane, lefts: Indices, across: Plane, result: Planes
) -> None:
    # Going across costs more, so it is done while the plane has the fewer rows.
    grows, width = len(tops) > planes.shape[1], result.shape[2]
    half = np.empty((planes.shape[1], width) if grows else (len(tops), planes.shape[2]), np.float32)
    for k in range(len(planes)):
        if grows:
            sum_across(planes[k], lefts, across, half)
            sum_down(half, tops, down, result[k])
        else:
            sum_down(planes[k], tops, down, half)
            sum_across(half, lefts, across, result[k])


@compiled
def sum_down(plane: Plane, starts: Indices, weights: Plane, result: Plane) -> None:
    width = plane.shape[1]
    for row in range(len(result)):
        start = starts[row]
        if width < 4 * _WIDE:
            for x in range(width):
                total = np.float32(0)
                for tap in range(weights.shape[1]):
                    total += weights[row, tap, 0] * plane[start + tap, x]
                result[row, x] = total
            continue
        for block in range(0, width, 4 * _WIDE):
            x = min(block, width - 4 * _WIDE)
            a = b = c = d = _splat_wide(0.0)
            for tap in range(weights.shape[1]):
                weight = _splat_wide(weights[row, tap, 0])
                a += weight * _load_wide(plane, (start + tap, x))
                b += weight * _load_wide(plane, (start + tap, x + _WIDE))
                c += weight * _load_wide(plane, (start + tap, x + 2 * _WIDE))
                d += weight * _load_wide(plane, (start + tap, x + 3 * _WIDE))
            store(result, (row, x), a)
            store(result, (row, x + _WIDE), b)
            store(result, (row, x + 2 * _WIDE), c)
            store(result, (row, x + 3 * _WIDE), d)


@compiled
def sum_across(plane: Plane, starts: Indices, weights: Plane, result: Plane) -> None:
    height, width = result.shape
    if height < 4 or width < LANES:
        for row in range(height):
            for x in range(width):
                block = x // LANES
                lane = x - min(block * LANES, max(width - LANES, 0))
                total = np.float32(0)
                for tap in range(weights.shape[1]):
                    total += weights[block, tap, lane] * plane[row, starts[block] + tap]
                result[row, x] = total
        return
    for top in range(0, height, 4):
        row = min(top, height - 4)
        for block in range(len(starts)):
            a = b = c = d = splat(0.0)
            for tap in range(weights.shape[1]):
                weight = load(weights, (block, tap, 0))
                column = np.uintp(starts[block] + tap)
                a += weight * splat(plane[np.uintp(row), column])
                b += weight * splat(plane[np.uintp(row + 1), column])
                c += weight * splat(plane[np.uintp(row + 2), column])
                d += weight * splat(plane[np.uintp(row + 3), column])
            x = min(block * LANES, width - LANES)
            store(result, (row, x), a)
            store(result, (row + 1, x), b)
            store(result, (row + 2, x), c)
            store(result, (row + 3, x), d)
