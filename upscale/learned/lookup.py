"""The compiled loops of a learned pass: gather patches, find their classes, add their corrections.

The loops work on *fixed-point planes*: 16-bit integers inside a mirrored border. Each patch is
stretched to 7 bits, so that one instruction does up to 64 multiplications. Centres and weights sum
to exactly zero, which makes a patch's mean irrelevant. Each step runs over a whole row of cells
before the next begins, so that the processor works on several cells at once.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from upscale.core.arrays import Plane, Singles
from upscale.core.jit import compiled, inlined
from upscale.core.simd.integers import (
    add_dots,
    gatherer,
    largest,
    maximum,
    minimum,
    narrowed,
    permuted,
    scatterer,
    splat_quad,
    to_shorts,
)
from upscale.core.simd.vectors import loader, splatter, store, to_floats
from upscale.learned import patch_layout
from upscale.learned.bank import BRANCHES, Pass, Tree
from upscale.learned.patch_layout import ESTIMATED, OBSERVED, ORIENTATIONS, PATCH_MAX, PATCH_ORDERS

Fixed = NDArray[np.int16]
"""A fixed-point plane: `STEPS` to a level, 0 at level `MIDDLE`, and a border of `BORDER`."""

STEPS, MIDDLE = 64, 128
LIMIT = 2**14 - 1
"""The largest fixed-point magnitude, 256 levels from `MIDDLE`, so that differences fit int16."""

BORDER = 8
INSIDE = (slice(BORDER, -BORDER),) * 2

BLOCK, DIAMOND, NO_OBSERVED = range(3)
"""The layouts of a patch's observed pixels: `patch_layout.BLOCK`, `.DIAMOND`, or none at all."""

CORRECTION_ORDERS = patch_layout.byte_order(np.argsort(patch_layout.TURNS), 2)

_load16, _load32, _load64, _splat = loader(16), loader(32), loader(64), splatter(16)
gather_estimate = gatherer(patch_layout.PLACES.tolist())
_gather_block = gatherer(patch_layout.BLOCK.tolist())
_gather_diamond = gatherer(patch_layout.DIAMOND.tolist())
add_to_estimate = scatterer(patch_layout.PLACES.tolist())


class Cells(NamedTuple):
    """Buffers for the 2x2 cells that a pass is working on, one cell to a row of each array."""

    patches: NDArray[np.uint8]
    units: Singles
    """Each patch's scale: the fixed-point steps that one step of its bytes stands for."""
    corners: NDArray[np.int32]
    """Where the patch begins in the flattened plane."""
    orientations: NDArray[np.int32]
    labels: NDArray[np.int32]

    def part(self, chosen: slice) -> "Cells":
        """Some of the cells, as views."""
        return Cells._make(array[chosen] for array in self)


def new_cells(count: int) -> Cells:
    """Allocate buffers for `count` cells."""
    numbers = np.empty((3, count), np.int32)
    pixels = np.empty((count, ESTIMATED + OBSERVED), np.uint8)
    return Cells(pixels, np.empty(count, np.float32), *numbers)


def cells_along(side: int, shift: int) -> int:
    """The number of cells along a side of a fixed-point plane, with those that only overlap it."""
    return (side - 2 * BORDER + shift + 5) // 2


def layout_of(estimate: Fixed, observed: Fixed, shift: int, reads_observed: bool) -> int:
    """The layout of a pass's observed pixels: `BLOCK`, `DIAMOND` or `NO_OBSERVED`."""
    if not reads_observed:
        return NO_OBSERVED
    return BLOCK if shift or observed.shape == estimate.shape else DIAMOND


def fixed(plane: Plane, low: int = -LIMIT, high: int = LIMIT) -> Fixed:
    """Convert a plane to fixed point, clipped to the fixed-point values `low` and `high`."""
    result = np.empty([side + 2 * BORDER for side in plane.shape], np.int16)
    _round(plane, low, high, result)
    return result


def run_pass(step: Pass, estimate: Fixed, observed: Fixed, unit: float, target: Fixed) -> None:
    """Add the corrections of `estimate` to `target`. Contrast is measured in `unit` levels."""
    cells = new_cells(cells_along(estimate.shape[1], step.shift))
    rows = cells_along(len(estimate), step.shift)
    tree = step.tree.in_units(unit * STEPS)
    layout = layout_of(estimate, observed, step.shift, step.reads_observed)
    _run_pass(
        estimate, observed, layout, step.shift, rows, tree, step.weights, step.scales, cells, target
    )


@inlined
def _mirror(index: int, length: int) -> int:
    index %= 2 * length
    return min(index, 2 * length - 1 - index)


@compiled
def _fill_border(plane: Fixed) -> None:
    height, width = plane.shape[0] - 2 * BORDER, plane.shape[1] - 2 * BORDER
    for k in range(2 * BORDER):
        column = k if k < BORDER else k + width
        source = BORDER + _mirror(column - BORDER, width)
        for row in range(BORDER, BORDER + height):
            plane[row, column] = plane[row, source]
    for k in range(2 * BORDER):
        row = k if k < BORDER else k + height
        line, mirrored = plane[row], plane[BORDER + _mirror(row - BORDER, height)]
        for column in range(len(line)):
            line[column] = mirrored[column]


@inlined
def _to_steps(value: np.float32, low: np.float32, high: np.float32) -> np.float32:
    return np.rint(min(max((value - np.float32(MIDDLE)) * np.float32(STEPS), low), high))


@compiled
def _round(plane: Plane, low: int, high: int, result: Fixed) -> None:
    for row in range(len(plane)):
        source, line = plane[row], result[BORDER + row, BORDER:]
        for x in range(len(source)):
            line[x] = np.int32(_to_steps(source[x], np.float32(low), np.float32(high)))
    _fill_border(result)


@compiled
def add_change(corrected: Fixed, share: np.float32, limit: np.float32, plane: Plane) -> None:
    """Add to `plane` how `corrected` differs from it, less a `share` of that up to a `limit`.

    Only the change is rounded, so the image keeps its own precision.
    """
    for row in range(len(plane)):
        source, line = corrected[BORDER + row, BORDER:], plane[row]
        for x in range(len(line)):
            before = _to_steps(line[x], np.float32(-LIMIT), np.float32(LIMIT))
            change = (np.float32(source[x]) - before) * np.float32(1 / STEPS)
            line[x] += change - share * min(max(change, -limit), limit)


@compiled
def finish_pass(target: Fixed, low: int, high: int, estimate: Fixed) -> None:
    """End a pass: clip `target` to `low` and `high`, and copy it into `estimate`."""
    sums, values = target.reshape(-1), estimate.reshape(-1)
    for k in range(len(sums)):
        sums[k] = values[k] = min(max(sums[k], np.int16(low)), np.int16(high))
    _fill_border(estimate)


@compiled
def _run_pass(
    estimate: Fixed,
    observed: Fixed,
    layout: int,
    shift: int,
    rows: int,
    tree: Tree,
    weights: NDArray[np.int8],
    scales: Singles,
    cells: Cells,
    target: Fixed,
) -> None:
    for row in range(rows):
        count = gather(estimate, observed, layout, shift, (row, row + 1), tree.flat, cells)
        count = classify(cells, count, layout, tree)
        recover(cells, count, weights, scales, target)


@compiled
def _window_extremes(plane: Fixed, top: int, side: int, found: NDArray[np.int16]) -> None:
    """The least and the greatest value of the square that begins at each column of row `top`."""
    flat, width = plane.reshape(plane.size), plane.shape[1]
    for x in range(0, width, 32):
        low = high = _load32(flat, (top * width + x,))
        for row in range(top + 1, top + side):
            values = _load32(flat, (row * width + x,))
            low, high = minimum(low, values), maximum(high, values)
        store(found, (0, x), low)
        store(found, (1, x), high)
    for x in range(0, width, 32):
        low, high = _load32(found, (0, x)), _load32(found, (1, x))
        for column in range(x + 1, x + side):
            low = minimum(low, _load32(found, (0, column)))
            high = maximum(high, _load32(found, (1, column)))
        store(found, (0, x), low)
        store(found, (1, x), high)


@inlined
def _widen(found: Fixed, start: int, step: int, lows: Any, highs: Any, is_first: bool) -> None:
    """Set each cell's extremes from those of its window, or widen them unless this `is_first`."""
    least, most = found[0, start:], found[1, start:]
    for k in range(len(lows)):
        lows[k] = least[step * k] if is_first else min(lows[k], least[step * k])
        highs[k] = most[step * k] if is_first else max(highs[k], most[step * k])


@compiled
def gather(
    estimate: Fixed,
    observed: Fixed,
    layout: int,
    shift: int,
    rows: tuple[int, int],
    least: float,
    cells: Cells,
) -> int:
    """Fill `cells` with the patches of a range of rows of cells, and return their number.

    Patches whose values span less than `least` are left out.
    """
    pixels, units, corners, _, chosen = cells  # The labels are free until they are found.
    width, observed_width = estimate.shape[1], observed.shape[1]
    fine, coarse = estimate.reshape(estimate.size), observed.reshape(observed.size)
    halving = int(layout != NO_OBSERVED and observed.shape != estimate.shape)
    lead = BORDER - 1 if halving else 1
    minmax, obs_minmax = np.empty((2, width + 64), np.int16), np.empty((2, width + 64), np.int16)
    count, start, least_span = 0, BORDER - 4 - shift, np.int32(min(least, 2 * LIMIT + 1))
    across = (width - BORDER - start + 1) // 2
    lows, spans, gains = np.empty((3, across), np.int32)
    row_units = np.empty(across, np.float32)
    for row in range(*rows):
        top, first = start + 2 * row, count
        observed_top = (top + lead) >> halving
        _window_extremes(estimate, top, 6, minmax)
        _widen(minmax, start, 2, lows, spans, True)
        if layout != NO_OBSERVED:
            _window_extremes(observed, observed_top, 5 if layout == DIAMOND else 4, obs_minmax)
            if halving:
                _widen(obs_minmax, (start + lead) >> 1, 1, lows, spans, False)
            else:
                _widen(obs_minmax, start + lead, 2, lows, spans, False)
        for k in range(across):
            spans[k] -= lows[k]
            row_units[k] = np.float32(max(spans[k], STEPS)) * np.float32(1 / (PATCH_MAX + 0.9))
            gains[k] = np.int32(np.float32(2**15 - 1) / row_units[k])
        # Every fourth cell in turn: their corrections do not overlap, so none waits for another.
        for phase in range(4):
            for k in range(phase, across, 4):
                chosen[np.uintp(count)] = k
                count += spans[np.uintp(k)] >= least_span
        for cell in range(np.uintp(first), np.uintp(count)):
            x, left = np.uintp(chosen[cell]), start + 2 * chosen[cell]
            low, gain, corner = lows[x], gains[x], top * width + left
            store(pixels, (cell, 0), narrowed(gather_estimate(fine, corner, width), low, gain))
            units[cell], corners[cell] = row_units[x], corner
            corner = observed_top * observed_width + ((left + lead) >> halving)
            if layout == DIAMOND:
                others = _gather_diamond(coarse, corner, observed_width)
                store(pixels, (cell, ESTIMATED), narrowed(others, low, gain))
            elif layout == BLOCK:
                others = _gather_block(coarse, corner, observed_width)
                store(pixels, (cell, ESTIMATED), narrowed(others, low, gain))
    return count


@inlined
def centre_products(
    pixels: NDArray[np.uint8], cell: int, centres: NDArray[np.int8], node: int
) -> Any:
    """A vector of the dot products of a patch with a node's 16 centres, which are flattened."""
    even = odd = _splat(0)
    at = node * ESTIMATED * BRANCHES
    for k in range(0, ESTIMATED, 8):
        even = add_dots(even, splat_quad(pixels, (cell, k)), _load64(centres, (at,)))
        odd = add_dots(odd, splat_quad(pixels, (cell, k + 4)), _load64(centres, (at + 64,)))
        at += 128
    return even + odd


@inlined
def correction(
    pixels: NDArray[np.uint8],
    cell: int,
    weights: NDArray[np.int8],
    runs: int,
    scales: Singles,
    label: int,
) -> tuple[Any, Any]:
    """A class's 32 outputs for a patch of `runs` times 16 pixels, as two vectors of floats."""
    at = label * runs * 16 * ESTIMATED
    a = b = c = d = _splat(0)
    for run in range((ESTIMATED + OBSERVED) // 16):  # LLVM unrolls only a fixed count.
        if run == runs:
            break
        for k in range(0, 16, 8):
            quad = splat_quad(pixels, (cell, 16 * run + k))
            a = add_dots(a, quad, _load64(weights, (at,)))
            b = add_dots(b, quad, _load64(weights, (at + 64,)))
            quad = splat_quad(pixels, (cell, 16 * run + k + 4))
            c = add_dots(c, quad, _load64(weights, (at + 128,)))
            d = add_dots(d, quad, _load64(weights, (at + 192,)))
            at += 256
    inner, outer = _load16(scales, (label, 0)), _load16(scales, (label, 16))
    return to_floats(a + c) * inner, to_floats(b + d) * outer


@compiled
def classify(cells: Cells, gathered: int, layout: int, tree: Tree) -> int:
    """Orient and label the gathered cells, keep those with a class, and return their number."""
    pixels, units, corners, orientations, labels = cells
    centres, layout = tree.centres.reshape(tree.centres.size), layout % NO_OBSERVED
    count, bands = 0, orientations  # Each band is read before an orientation takes its place.
    for cell in range(gathered):
        labels[cell] = largest(centre_products(pixels, cell, centres, 0))
        bands[cell] = 0
    for threshold in tree.thresholds:
        for cell in range(gathered):
            bands[cell] += np.float32(labels[cell] >> 4) * units[cell] >= threshold
    for cell in range(gathered):
        found, band, slot = labels[cell], bands[cell], np.uintp(count)
        turn = found & (ORIENTATIONS - 1)
        turned = permuted(_load32(pixels, (cell, 0)), _load32(PATCH_ORDERS, (layout, turn, 0)))
        order = _load16(PATCH_ORDERS, (layout, turn, ESTIMATED))
        store(pixels, (slot, ESTIMATED), permuted(_load16(pixels, (cell, ESTIMATED)), order))
        store(pixels, (slot, 0), turned)
        units[slot], corners[slot], orientations[slot] = units[cell], corners[cell], turn
        labels[slot] = 2 * band - 1 + ((found >> 3) & 1)
        count += band > 0
    for _ in range(tree.depth):
        for cell in range(count):
            branch = largest(centre_products(pixels, cell, centres, labels[cell])) & (BRANCHES - 1)
            labels[cell] = tree.children[np.uintp(labels[cell]), np.uintp(branch)]
    return count


@compiled
def recover(
    cells: Cells, count: int, weights: NDArray[np.int8], scales: Singles, target: Fixed
) -> None:
    """Add the corrections of the first `count` cells to `target`."""
    pixels, units, corners, orientations, labels = cells
    flat, width, runs = target.reshape(target.size), target.shape[1], weights.shape[1] // 4
    matrices = weights.reshape(weights.size)
    for cell in range(count):
        inner, outer = correction(pixels, cell, matrices, runs, scales, labels[cell])
        unit, order = _splat(units[cell]), _load64(CORRECTION_ORDERS, (orientations[cell], 0))
        turned = permuted(to_shorts(inner * unit, outer * unit), order)
        add_to_estimate(flat, corners[cell], width, turned)
