"""Block motion estimation and compensation between two frames of a video.

This is the method of Lucas and Kanade (1981) on blocks, from coarse to fine, with the neighbours'
vectors as further candidates. OpenCV's dense flow takes over ten times as long to be as exact.
"""

from dataclasses import dataclass

import numpy as np

from upscale.core.arrays import Plane, Singles
from upscale.core.jit import compiled, inlined
from upscale.core.simd.floats import LANES, load, splat, store

_BLOCK = LANES
_WINDOW = 2 * _BLOCK
"""The side of the window by which a block is matched, which includes the pixels around it."""
_LEAST_SIDE = _WINDOW + 2

# Chosen by PSNR and flicker, on real clips and on simulated pans.
_STEPS = 2
_DAMPING = 0.1
"""The squared gradient below which a block hardly moves, in multiples of the noise's variance."""
_MOST_MISFIT = 0.9
"""A block stands still unless moving it leaves less than this share of its misfit."""

_TEXTURED, _UNEXPLAINED, _CUT = 4, 0.7, 0.5
"""The thresholds for a cut. A block is textured above the first, times the noise's variance, and
unexplained if its misfit is over the second share of its variance. At a cut, the third share is."""


@dataclass(frozen=True)
class BlockMotion:
    shifts: Singles
    """For each block, how far across and down the earlier frame has it, in frame sizes."""

    def change(self, earlier: Plane, plane: Plane) -> Plane:
        """The motion-compensated `earlier` plane minus `plane`. The two may have any size."""
        height, width = plane.shape
        if min(height, width) < _BLOCK + 3:
            return earlier - plane
        change = np.empty_like(plane)
        _subtract(earlier, plane, self.for_blocks_of(plane), change)
        return change

    def for_blocks_of(self, plane: Plane) -> Singles:
        """The shifts in the pixels of a plane of any size, for each of its own blocks."""
        rows, columns = (
            (np.arange(0, side, _BLOCK) + _BLOCK // 2) * count // (side + -side % _BLOCK)
            for side, count in zip(plane.shape, self.shifts.shape, strict=False)
        )
        return self.shifts.take(rows, 0).take(columns, 1) * np.array(plane.shape[::-1], np.float32)


def motion_between(earlier: Plane, luma: Plane, noise: float) -> BlockMotion | None:
    """Estimate block motion, given `noise` in levels. None at a cut, or for a very small frame."""
    if min(luma.shape) < _LEAST_SIDE:
        return None
    motion, misfits, variances = _match_pyramid(earlier, luma, noise)
    is_textured = variances > _TEXTURED * noise**2
    is_unexplained = is_textured & (misfits > _UNEXPLAINED * variances)
    return None if is_unexplained.sum() > _CUT * is_textured.sum() else motion


def _match_pyramid(earlier: Plane, luma: Plane, noise: float) -> tuple[BlockMotion, Plane, Plane]:
    """Match from coarse to fine. Also return each block's mean squared misfit and its variance."""
    guess = BlockMotion(np.zeros((1, 1, 2), np.float32))
    if min(luma.shape) >= 2 * _LEAST_SIDE:
        guess, *_ = _match_pyramid(_halved(earlier), _halved(luma), noise / 2)
    shifts = guess.for_blocks_of(luma)
    misfits, variances = np.empty((2, *shifts.shape[:2]), np.float32)
    _match(earlier, luma, np.float32(_DAMPING * noise**2), shifts, misfits, variances)
    shifts /= np.array(luma.shape[::-1], np.float32)
    return BlockMotion(shifts), misfits, variances


def _halved(plane: Plane) -> Plane:
    rows = plane[:-1:2] + plane[1::2]
    return np.float32(0.25) * (rows[:, :-1:2] + rows[:, 1::2])


@compiled
def _match(
    earlier: Plane,
    luma: Plane,
    damping: np.float32,
    shifts: Singles,
    misfits: Plane,
    variances: Plane,
) -> None:
    """Improve each block's shift, and give its mean squared misfit and its own variance."""
    sums = np.empty((5, LANES), np.float32)
    for row in range(shifts.shape[0]):
        for column in range(shifts.shape[1]):
            top = min(max(row * _BLOCK - _BLOCK // 2, 1), luma.shape[0] - _WINDOW - 1)
            left = min(max(column * _BLOCK - _BLOCK // 2, 1), luma.shape[1] - _WINDOW - 1)
            variance, xx, xy, yy = _structure_tensor(luma, top, left, sums)
            xx, yy = xx + damping, yy + damping
            determinant = xx * yy - xy * xy

            x, y = np.float32(0), np.float32(0)
            still, pull_x, pull_y = _misfit(earlier, luma, top, left, x, y, sums)
            misfit = still
            # The coarser level's answer, and those of the neighbours that are done already.
            for r, c in (row, column), (row, max(column - 1, 0)), (max(row - 1, 0), column):
                new_x, new_y = shifts[r, c, 0], shifts[r, c, 1]
                if abs(new_x - x) + abs(new_y - y) > 0.5:
                    found = _misfit(earlier, luma, top, left, new_x, new_y, sums)
                    if found[0] < misfit:
                        x, y, (misfit, pull_x, pull_y) = new_x, new_y, found
            for _ in range(_STEPS):
                step_x = (xy * pull_y - yy * pull_x) / determinant
                step_y = (xy * pull_x - xx * pull_y) / determinant
                if not 0.02 < abs(step_x) + abs(step_y) < _WINDOW:
                    break
                found = _misfit(earlier, luma, top, left, x + step_x, y + step_y, sums)
                if found[0] >= misfit:
                    break
                x, y, (misfit, pull_x, pull_y) = x + step_x, y + step_y, found
            if misfit >= _MOST_MISFIT * still:
                x, y, misfit = np.float32(0), np.float32(0), still
            shifts[row, column, 0], shifts[row, column, 1] = x, y
            misfits[row, column], variances[row, column] = misfit, variance


@inlined
def _structure_tensor(
    luma: Plane, top: int, left: int, sums: Singles
) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """A window's variance, and the means of the products of its gradients."""
    level = square = xx = xy = yy = splat(0.0)
    half, corner = splat(0.5), splat(luma[top, left])
    for y in range(top, top + _WINDOW):
        for x in range(left, left + _WINDOW, LANES):
            value = load(luma, (y, x)) - corner
            across = half * (load(luma, (y, x + 1)) - load(luma, (y, x - 1)))
            down = half * (load(luma, (y + 1, x)) - load(luma, (y - 1, x)))
            level, square = level + value, square + value * value
            xx, xy, yy = xx + across * across, xy + across * down, yy + down * down
    for number, vector in enumerate((level, square, xx, xy, yy)):
        store(sums, (number, 0), vector)
    mean = _mean(sums, 0)
    return _mean(sums, 1) - mean * mean, _mean(sums, 2), _mean(sums, 3), _mean(sums, 4)


@compiled
def _misfit(
    earlier: Plane,
    luma: Plane,
    top: int,
    left: int,
    shift_x: np.float32,
    shift_y: np.float32,
    sums: Singles,
) -> tuple[np.float32, np.float32, np.float32]:
    """The means of a window's squared error, and of its error times each gradient."""
    row, down = _split(top + shift_y, earlier.shape[0] - _WINDOW - 1)
    column, across = _split(left + shift_x, earlier.shape[1] - _WINDOW - 1)
    lower, right, half = splat(down), splat(across), splat(0.5)
    square = pull_x = pull_y = splat(0.0)
    for x in range(0, _WINDOW, LANES):
        above = load(earlier, (row, column + x))
        above += right * (load(earlier, (row, column + x + 1)) - above)
        for y in range(_WINDOW):
            below = load(earlier, (row + y + 1, column + x))
            below += right * (load(earlier, (row + y + 1, column + x + 1)) - below)
            r, c = top + y, left + x
            error = above + lower * (below - above) - load(luma, (r, c))
            square += error * error
            pull_x += half * error * (load(luma, (r, c + 1)) - load(luma, (r, c - 1)))
            pull_y += half * error * (load(luma, (r + 1, c)) - load(luma, (r - 1, c)))
            above = below
    for number, vector in enumerate((square, pull_x, pull_y)):
        store(sums, (number, 0), vector)
    return _mean(sums, 0), _mean(sums, 1), _mean(sums, 2)


@inlined
def _mean(sums: Singles, number: int) -> np.float32:
    total = np.float32(0)
    for lane in range(LANES):
        total += sums[number, lane]
    return total / np.float32(_WINDOW**2)


@inlined
def _split(position: np.float32, most: int) -> tuple[int, np.float32]:
    """The whole part of a position, held between 0 and `most`, and its fraction."""
    whole = int(np.floor(position))
    return min(max(whole, 0), most), np.float32(position - whole)


@compiled
def _subtract(earlier: Plane, plane: Plane, shifts: Singles, change: Plane) -> None:
    """Fetch each block from where its shift points, by cubic convolution, less the plane's own.

    One that would lie outside is taken from the border. It then fits badly, and gets no weight.
    """
    height, width = plane.shape
    lines = np.empty((_BLOCK + 3, _BLOCK), np.float32)
    for row in range(shifts.shape[0]):
        for column in range(shifts.shape[1]):
            y, x = min(row * _BLOCK, height - _BLOCK), min(column * _BLOCK, width - _BLOCK)
            shift_x, shift_y = shifts[row, column, 0], shifts[row, column, 1]
            if shift_x == 0 and shift_y == 0:
                for k in range(y, y + _BLOCK):
                    store(change, (k, x), load(earlier, (k, x)) - load(plane, (k, x)))
                continue
            top, down = _split(y + shift_y - 1, height - _BLOCK - 3)
            left, across = _split(x + shift_x - 1, width - _BLOCK - 3)
            taps = _cubic(across)
            for k in range(_BLOCK + 3):
                total = splat(0.0)
                for tap in range(4):
                    total += splat(taps[tap]) * load(earlier, (top + k, left + tap))
                store(lines, (k, 0), total)
            taps = _cubic(down)
            for k in range(_BLOCK):
                total = splat(0.0) - load(plane, (y + k, x))
                for tap in range(4):
                    total += splat(taps[tap]) * load(lines, (k + tap, 0))
                store(change, (y + k, x), total)


@inlined
def _cubic(t: np.float32) -> tuple[np.float32, ...]:
    """Keys's weights with a = -3/4. The usual -1/2 would blur what is moved again and again."""
    s = 1.0 - t
    first, last = -0.75 * t * s * s, -0.75 * s * t * t
    second = 1 + t * t * (1.25 * t - 2.25)
    return first, second, 1 - first - second - last, last
