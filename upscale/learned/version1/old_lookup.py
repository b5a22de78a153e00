"""The compiled loops of a pass of version 1: find each cell's class, and apply its recovery.

The loops read the estimate and the input's pixels, as two planes of 16-bit fixed-point integers
with a mirrored border. Whole numbers let one instruction do sixteen multiplications, and weights
that sum to exactly zero make it needless to subtract each patch's mean. Only a correction is
computed this way, so the image keeps its own precision.
"""

import numpy as np
from numpy.typing import NDArray

from upscale.core.arrays import Indices, Plane
from upscale.core.jit import compiled, inlined
from upscale.core.simd.floats import LANES, load, splat, store
from upscale.core.simd.vectors import to_floats
from upscale.learned.version1.old_bank import BRANCHES, GROUP, OUTPUTS, REACH, OldPass, OldTree
from upscale.learned.version1.old_vectors import (
    dot_pairs,
    largest,
    load_shorts,
    prefetch,
    splat_pair,
)

Fixed = NDArray[np.int16]
Labels = NDArray[np.int32]

STEPS = 32
"""Fixed-point steps to one 8-bit level."""

RING = 2
"""How many pixels past the plane cells reach, so that its outer pixels get their full overlap."""

BORDER = RING + REACH
INSIDE = (slice(BORDER, -BORDER),) * 2

FLAT = -1
"""The label of a cell with too little contrast to need a correction."""

_MIDDLE_ROW = np.array([1, 1, 1, 1, 1, 1, 0, 0], np.float32)


def bordered(estimate: Plane) -> Plane:
    """The estimate inside a border, ready to be corrected. Its sides must be even."""
    padded = np.zeros([side + 2 * BORDER for side in estimate.shape], np.float32)
    padded[INSIDE] = estimate
    return padded


def new_fixed(observed: Plane, padded: Plane) -> Fixed:
    """Allocate the fixed-point planes of the estimate and of `observed`, and fill the second.

    If `observed` has half the size, a cell holds its pixel and the next, to be read as a pair.
    """
    fixed = np.zeros((2, *padded.shape), np.int16)
    if observed.shape == padded[INSIDE].shape:
        _write(observed, 0, BORDER, fixed[1])
    else:
        coarse = np.empty((fixed.shape[1] // 2, fixed.shape[2] // 2 + 1), np.int16)
        _write(observed, 0, BORDER // 2, coarse)
        fixed[1, ::2, ::2], fixed[1, ::2, 1::2] = coarse[:, :-1], coarse[:, 1:]
    return fixed


def set_estimate(fixed: Fixed, padded: Plane) -> None:
    """Write the padded estimate into the first of the two fixed-point planes."""
    _write(padded, BORDER, BORDER, fixed[0])


def offsets(places: NDArray[np.int8], fixed: Fixed) -> Indices:
    """Where (plane, row, column) places around the first cell lie in the flattened planes."""
    return (places + np.array([0, REACH, REACH])) @ (np.array(fixed.strides) // fixed.itemsize)


def classify(fixed: Fixed, tree: OldTree, unit: float) -> Labels:
    """The class of each cell. Contrast is measured in multiples of `unit` levels."""
    labels = np.empty([side // 2 - REACH for side in fixed.shape[1:]], np.int32)
    grades = np.minimum(tree.grades * unit, 2**30).astype(np.int32)
    probes = offsets(tree.probes, fixed)
    _classify(fixed, probes, tree.centres, tree.children, grades, tree.depth, labels)
    return labels


def add_corrections(fixed: Fixed, labels: Labels, step: OldPass, padded: Plane) -> None:
    """Add every cell's correction to the padded estimate."""
    _recover(fixed, labels, offsets(step.functionals, fixed), step.weights, step.scales, padded)


@inlined
def _mirror(index: int, length: int) -> int:
    index %= 2 * length
    return min(index, 2 * length - 1 - index)


@compiled
def _write(plane: Plane, frame: int, border: int, target: Fixed) -> None:
    """Write `plane`, less a `frame` around it, to `target` in fixed point, mirroring a `border`."""
    height, width = plane.shape[0] - 2 * frame, plane.shape[1] - 2 * frame
    steps, limit = np.float32(STEPS), np.float32(2**15 - 2)
    for row in range(len(target)):
        source, line = plane[frame + _mirror(row - border, height), frame:], target[row]
        inner = line[border:]
        for x in range(width):
            inner[x] = np.int32(np.rint(min(max(source[x] * steps, -limit), limit)))
        for x in range(border):
            line[x] = inner[_mirror(x - border, width)]
        for x in range(width, len(inner)):
            inner[x] = inner[_mirror(x, width)]


@compiled
def _classify(
    fixed: Fixed,
    probes: Indices,
    centres: NDArray[np.int16],
    children: Labels,
    grades: Labels,
    depth: int,
    labels: Labels,
) -> None:
    flat, stride, centres = fixed.reshape(-1), fixed.shape[2], centres.reshape(-1)
    active = np.empty(labels.shape[1] + 1, np.uintp)
    for row in range(len(labels)):
        nodes, corner, count = labels[row], 2 * row * stride, 0
        for cell in range(len(nodes)):
            nodes[cell] = _nearest(flat, corner + 2 * cell, probes, centres, 0)
        for cell in range(len(nodes)):
            band = 0
            for threshold in grades:
                band += nodes[cell] >= threshold
            child = children[max(band - 1, 0), nodes[cell] & (BRANCHES - 1)]
            nodes[cell] = child if band else FLAT
            active[np.uintp(count)] = cell
            count += band > 0
        # A level at a time, so that the processor can work on several cells at once.
        for _ in range(1, depth):
            for index in range(count):
                place = active[index]
                best = _nearest(flat, corner + 2 * np.intp(place), probes, centres, nodes[place])
                nodes[place] = children[np.uintp(nodes[place]), best & (BRANCHES - 1)]


@inlined
def _nearest(flat: Fixed, corner: int, probes: Indices, centres: Fixed, node: int) -> int:
    low = high = splat(0)
    at = node * len(probes) * 2 * BRANCHES
    for group in range(len(probes) // GROUP):
        for k in range(GROUP):
            pair = splat_pair(flat, (corner + probes[np.uintp(group * GROUP + k)],))
            low += dot_pairs(pair, load_shorts(centres, (at,)))
            high += dot_pairs(pair, load_shorts(centres, (at + 2 * LANES,)))
            at += 4 * LANES
    return largest(low, high)


@compiled
def _recover(
    fixed: Fixed,
    labels: Labels,
    functionals: Indices,
    weights: NDArray[np.int8],
    scales: Plane,
    padded: Plane,
) -> None:
    flat, stride, weights = fixed.reshape(-1), fixed.shape[2], weights.reshape(-1)
    active = np.empty(labels.shape[1] + 1, np.intp)
    patch = np.empty(len(OUTPUTS), np.float32)
    size = len(functionals) * 2 * len(OUTPUTS)
    padded, middle = padded.reshape(-1), load(_MIDDLE_ROW, (0,))
    for row in range(len(labels)):
        classes, count = labels[row], 0
        # Every fourth cell in turn: their corrections do not overlap, so none waits for another.
        for start in range(4):
            for cell in range(start, len(classes), 4):
                active[np.uintp(count)] = cell
                count += classes[np.uintp(cell)] != FLAT
        for index in range(count):
            label, corner = classes[np.uintp(active[index])], 2 * (row * stride + active[index])
            a = b = c = d = splat(0)
            coming = classes[np.uintp(active[np.uintp(min(index + 3, count - 1))])]
            at, ahead = label * size, (coming - label) * size
            prefetch(scales, (coming, 0))
            prefetch(scales, (coming, 2 * LANES))
            for group in range(len(functionals) // GROUP):
                for k in range(GROUP):
                    pair = splat_pair(flat, (corner + functionals[np.uintp(group * GROUP + k)],))
                    prefetch(weights, (at + ahead,))
                    a += dot_pairs(pair, load_shorts(weights, (at,)))
                    b += dot_pairs(pair, load_shorts(weights, (at + 2 * LANES,)))
                    c += dot_pairs(pair, load_shorts(weights, (at + 4 * LANES,)))
                    d += dot_pairs(pair, load_shorts(weights, (at + 6 * LANES,)))
                    at += 8 * LANES
            corner += REACH * stride + REACH
            totals = (a, b, c, d)
            for part in range(4):
                first = part * LANES
                values = to_floats(totals[part]) * load(scales, (label, first))
                place = (corner + OUTPUTS[first, 0] * stride + OUTPUTS[first, 1],)
                store(padded, place, load(padded, place) + values * middle)
                store(patch, (first,), values)
                for k in range(first + 6, first + LANES):
                    padded[np.uintp(corner + OUTPUTS[k, 0] * stride + OUTPUTS[k, 1])] += patch[k]
