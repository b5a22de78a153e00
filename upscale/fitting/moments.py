"""Compiled loops that sum each class's Gram matrix and gradients over its patches."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from upscale.core.arrays import Indices, Singles
from upscale.core.jit import compiled, inlined
from upscale.core.simd.integers import largest, permuted, to_shorts
from upscale.core.simd.vectors import loader, splatter, store, to_floats
from upscale.learned import patch_layout
from upscale.learned.bank import BRANCHES, Pass
from upscale.learned.lookup import (
    CORRECTION_ORDERS,
    STEPS,
    Cells,
    Fixed,
    add_to_estimate,
    centre_products,
    correction,
    gather_estimate,
)
from upscale.learned.patch_layout import ESTIMATED

ERROR_STEPS = 256
"""The fixed-point steps to one level, in a plane of errors."""

_AT_ONCE = 64
"""The number of patches in one matrix product: few enough to stay in the L1 cache."""

_NEAR_TIE = 0.05
"""The relative gap between a search's two largest products below which it is nearly tied."""

_ERROR_ORDERS = patch_layout.byte_order(patch_layout.TURNS, 2)
_load16, _load32, _load64 = loader(16), loader(32), loader(64)
_splat16, _splat32 = splatter(16), splatter(32)


@compiled
def _by_class(labels: NDArray[np.int32], classes: int) -> tuple[Indices, Indices]:
    """The cells in the order of their classes, and where each class begins."""
    starts = np.zeros(classes + 2, np.intp)
    for label in labels:
        starts[label + 2] += 1
    starts = np.cumsum(starts)
    order = np.empty(len(labels), np.intp)
    for cell, label in enumerate(labels):
        order[starts[label + 1]] = cell
        starts[label + 1] += 1
    return order, starts


@inlined
def _unpack(
    pixels: NDArray[np.uint8], cell: int, unit: np.float32, rows: Singles, row: int
) -> None:
    """Write a patch to `rows[row]` in levels, less its first pixel, which keeps the sums small."""
    first, gain = _splat16(np.float32(pixels[cell, 0])), _splat16(unit / np.float32(STEPS))
    for k in range(0, rows.shape[1], 16):
        store(rows, (row, k), (to_floats(_load16(pixels, (cell, k))) - first) * gain)


@inlined
def _errors_over(cells: Cells, cell: int, errors: Fixed, width: int) -> Any:
    """The 32 errors over a cell's patch, turned as the patch is, as a vector of shorts."""
    turn = _load64(_ERROR_ORDERS, (cells.orientations[cell], 0))
    return permuted(gather_estimate(errors, cells.corners[cell], width), turn)


@compiled
def add_grams(cells: Cells, gains: Singles, grams: NDArray[np.float64]) -> None:
    """Add to each class's matrix the outer products of its patches, each times its gain."""
    order, starts = _by_class(cells.labels, len(grams))
    rows = np.empty((_AT_ONCE, grams.shape[1]), np.float32)
    for label in range(len(grams)):
        for start in range(starts[label], starts[label + 1], _AT_ONCE):
            count = min(_AT_ONCE, starts[label + 1] - start)
            for row in range(count):
                cell = order[start + row]
                _unpack(cells.patches, cell, cells.units[cell] * gains[cell], rows, row)
            grams[label] += np.dot(rows[:count].T, rows[:count])


@compiled
def add_gradients(
    cells: Cells, errors: Fixed, weights: Singles, sums: Singles, earlier: Fixed, back: bool
) -> None:
    """Add to each class's `sums` the outer products of its patches and the errors over them.

    With `back`, also backpropagate the errors into `earlier`, through the transposed pass, whose
    `weights` are by class, output and pixel of the estimate.
    """
    flat, target, width = errors.reshape(errors.size), earlier.reshape(errors.size), errors.shape[2]
    order, starts = _by_class(cells.labels, len(sums))
    slots = np.empty_like(order)
    slots[order] = np.arange(len(order))
    # The planes are walked in their own order. Only these rows are in that of the classes.
    pixels, units = np.empty_like(cells.patches), np.empty_like(cells.units)
    over = np.empty((len(order), ESTIMATED), np.int16)
    for cell, slot in enumerate(slots):
        store(over, (slot, 0), _errors_over(cells, cell, flat, width))
        for k in range(0, pixels.shape[1], 16):
            store(pixels, (slot, k), _load16(cells.patches, (cell, k)))
        units[slot] = cells.units[cell] * np.float32(1 / ERROR_STEPS)

    rows = np.empty((_AT_ONCE, sums.shape[1]), np.float32)
    wanted = np.empty((_AT_ONCE, ESTIMATED), np.float32)
    for label in range(len(sums)):
        for start in range(starts[label], starts[label + 1], _AT_ONCE):
            count = min(_AT_ONCE, starts[label + 1] - start)
            for row in range(count):
                _unpack(pixels, start + row, units[start + row], rows, row)
                store(wanted, (row, 0), to_floats(_load32(over, (start + row, 0))))
            _add_products(rows, wanted, count, sums[label])
            for row in range(count if back else 0):
                a = b = c = d = _splat32(0.0)
                for k in range(0, ESTIMATED, 4):
                    a += _splat32(wanted[row, k]) * _load32(weights, (label, k, 0))
                    b += _splat32(wanted[row, k + 1]) * _load32(weights, (label, k + 1, 0))
                    c += _splat32(wanted[row, k + 2]) * _load32(weights, (label, k + 2, 0))
                    d += _splat32(wanted[row, k + 3]) * _load32(weights, (label, k + 3, 0))
                store(wanted, (row, 0), a + b + c + d)
                asked = to_shorts(_load16(wanted, (row, 0)), _load16(wanted, (row, 16)))
                store(over, (start + row, 0), asked)

    for cell in range(len(slots) if back else 0):
        turn = _load64(CORRECTION_ORDERS, (cells.orientations[cell], 0))
        values = permuted(_load32(over, (slots[cell], 0)), turn)
        add_to_estimate(target, cells.corners[cell], width, values)


@inlined
def _add_products(rows: Singles, wanted: Singles, count: int, sums: Singles) -> None:
    """`sums += rows.T @ wanted` for the first `count` rows of both."""
    for k in range(0, len(sums), 4):
        a = b = c = d = _splat32(0.0)
        for row in range(count):
            errors = _load32(wanted, (row, 0))
            a += errors * _splat32(rows[row, k])
            b += errors * _splat32(rows[row, k + 1])
            c += errors * _splat32(rows[row, k + 2])
            d += errors * _splat32(rows[row, k + 3])
        for offset, total in enumerate((a, b, c, d)):
            store(sums, (k + offset, 0), _load32(sums, (k + offset, 0)) + total)


@compiled
def add_centre_gradients(
    cells: Cells, errors: Fixed, step: Pass, parents: Indices, sums: Singles
) -> None:
    """Add to `sums`, by node, branch and pixel, which way the centres should move.

    Where a search was nearly tied, the other branch is followed too. The border between the two
    then moves so that the patch falls to the class that corrects it better. `parents` has the
    node above each node, and then that above each class.
    """
    tree, pixels, runs = step.tree, cells.patches, step.weights.shape[1] // 4
    centres, weights = tree.centres.reshape(-1), step.weights.reshape(-1)
    flat, width = errors.reshape(errors.size), errors.shape[2]
    products, rows = np.empty(BRANCHES, np.int32), np.empty((2, ESTIMATED), np.float32)
    # Centres have few numbers, so every third cell is enough. Each looks at one level.
    for cell in range(0, len(pixels), 3):
        label = cells.labels[cell]
        below, node = cell // 3 % tree.depth, parents[len(tree.children) + label]
        for _ in range(below):
            node = parents[node]
        store(products, (0,), centre_products(pixels, cell, centres, node))
        size, first = divmod(largest(_load16(products, (0,))), BRANCHES)
        sign, products[first] = np.sign(products[first]), 0
        other_size, second = divmod(largest(_load16(products, (0,))), BRANCHES)
        if size - other_size >= _NEAR_TIE * size:
            continue
        other = tree.children[node, second]
        for _ in range(below):
            branch = largest(centre_products(pixels, cell, centres, other)) % BRANCHES
            other = tree.children[other, branch]
        base_inner, base_outer = correction(pixels, cell, weights, runs, step.scales, label)
        inner, outer = correction(pixels, cell, weights, runs, step.scales, other)
        store(rows, (0, 0), inner - base_inner)
        store(rows, (0, 16), outer - base_outer)
        store(rows, (1, 0), to_floats(_errors_over(cells, cell, flat, width)))
        gain = np.float32(0)
        for k in range(ESTIMATED):
            gain += rows[0, k] * rows[1, k]
        gain *= cells.units[cell] / np.float32(size)
        away, towards = gain * np.float32(sign), gain * np.float32(np.sign(products[second]))
        for k in range(ESTIMATED):
            value = np.float32(pixels[cell, k]) - np.float32(64)
            sums[node, first, k] -= away * value
            sums[node, second, k] += towards * value
