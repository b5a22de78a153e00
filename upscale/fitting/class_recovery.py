"""Fitting one pass: its classes, and each class's recovery.

Alone, a class with training patches S has the optimal recovery B C A' (A C A')^-1, where C = S S'.
But recovered patches overlap, and what one should add depends on what its neighbours add. So the
recoveries are solved together, by least squares: each step takes a batch's remaining error as the
wanted output, and moves every class by its optimal recovery of that. The first step alone gives
the paper's solution, averaged under a window.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import iadd

import numpy as np
from numpy.typing import NDArray

from upscale.aqua import lookup
from upscale.aqua.bank import OUTPUTS, Pass, Tree
from upscale.fitting.class_tree import fit_tree, pixel_places, round_to_zero_sum
from upscale.fitting.lessons import Lesson
from upscale.jit import compiled
from upscale.linear.banded import Indices, Plane
from upscale.pipeline.workers import parallel_map
from upscale.simd import LANES, load, splat, store

Floats = NDArray[np.float32]

_STEPS, _RATE, _MOMENTUM = 120, 2.0, 0.7
_SHARES = 4
"""A batch is summed in this many parts, whatever the number of workers, to get the same bits."""

_TREE_LESSONS, _TREE_PATCHES, _GRAM_LESSONS = 6000, 900_000, 6000
_OUTPUT_PLACES = np.insert(OUTPUTS, 0, 0, axis=1).astype(np.int8)
_WINDOW = np.exp(-0.5 * ((OUTPUTS - 0.5) ** 2).sum(axis=1) / 1.6**2).astype(np.float32)
_WINDOW *= 4 / _WINDOW.sum()


@dataclass(frozen=True)
class Design:
    """The shape of a pass: the pixels that it recovers from, then the arguments of `fit_tree`."""

    functionals: NDArray[np.int8]
    probes: NDArray[np.int8]
    focus: float
    grades: tuple[float, ...]
    branching: tuple[float, ...]


def fit_pass(
    lessons: Sequence[Lesson], design: Design, random: np.random.Generator, jobs: int
) -> Pass:
    """The pass that best corrects the lessons' estimates."""
    order = [lessons[k] for k in random.permutation(len(lessons))]
    tree = _fit_tree(order[:_TREE_LESSONS], design, random)
    # Enough lessons for a stable batch: a small set is gone through several times.
    order *= -(-_STEPS * 10 * _SHARES // len(order))
    inverses, ridge = _inverse_grams(order, tree, design.functionals, jobs)

    weights = np.zeros((*inverses.shape[:2], len(OUTPUTS)), np.float32)
    velocity, mean = np.zeros_like(weights), np.zeros_like(weights)
    usual = np.full(len(weights), np.inf, np.float32)
    for number in range(_STEPS):
        trial = _quantised(tree, design.functionals, weights + _MOMENTUM * velocity)
        shares = [order[number::_STEPS][share::_SHARES] for share in range(_SHARES)]
        gradient = reduce(iadd, parallel_map(partial(_gradient, trial), shares, jobs)) * _STEPS
        gradient -= ridge * weights
        move = inverses @ gradient
        # A few odd patches can fling a class far off, so no move is much larger than the last few.
        size = np.sqrt(np.abs((move * gradient).sum(axis=1) @ _WINDOW)) + np.float32(1e-9)
        allowed = np.minimum(size, 1.5 * usual)
        usual = np.where(
            usual < np.inf, 0.8 * usual + 0.2 * allowed, np.where(size > 1e-6, size, usual)
        )
        move *= (allowed / size)[:, None, None] * (_RATE * (1 - _MOMENTUM) * _WINDOW)
        velocity = _MOMENTUM * velocity + move
        weights += velocity
        mean += (weights - mean) * np.float32(2 / (number + 2))  # Later steps count more.
    return _quantised(tree, design.functionals, mean)


def _patches(sheet: lookup.Sheet, pairs: NDArray[np.int8], cells: Indices) -> Floats:
    """The pairs' pixels around some cells, in levels, less the first of them."""
    rows, columns = np.divmod(cells, sheet.shape[2] // 2 - lookup.REACH)
    corners = 2 * (rows * sheet.shape[2] + columns)
    pixels = sheet.take(corners[:, None] + lookup.offsets(pixel_places(pairs), sheet))
    return (pixels - pixels[:, :1]) * np.float32(1 / lookup.STEPS)


def _fit_tree(lessons: Sequence[Lesson], design: Design, random: np.random.Generator) -> Tree:
    patches = []
    for lesson in lessons:
        sheet = lesson.sheet()
        count = (len(sheet[0]) // 2 - lookup.REACH) ** 2
        cells = random.integers(count, size=min(_TREE_PATCHES // len(lessons), count))
        patches.append(_patches(sheet, design.probes, cells) / np.float32(lesson.unit))
    shuffled = random.permutation(np.vstack(patches))
    return fit_tree(shuffled, design.probes, design.focus, design.grades, design.branching, random)


def _importance(error: Plane) -> tuple[float, float]:
    """A lesson's weight and typical error. Hard scenes count less, as they do in a mean PSNR."""
    power = float(np.mean(error * error)) + 5
    return (power / 30) ** -0.8, power**0.5


def _inverse_grams(
    lessons: Sequence[Lesson], tree: Tree, functionals: NDArray[np.int8], jobs: int
) -> tuple[Floats, Floats]:
    """Each class's (A C A')^-1, from a sample of the lessons, and its ridge."""
    sample, size = lessons[:_GRAM_LESSONS], 2 * len(functionals)
    classes = tree.class_count()

    def accumulate(few: Sequence[Lesson]) -> tuple[Floats, Floats]:
        grams, counts = np.zeros((classes, size, size), np.float32), np.zeros(classes, np.float32)
        for lesson in few:
            sheet = lesson.sheet()
            labels = lookup.classify(sheet, tree, lesson.unit)
            pixels = lookup.offsets(pixel_places(functionals), sheet)
            _add_grams(sheet, labels, pixels, _importance(lesson.error())[0], grams, counts)
        return grams, counts

    # Long sums in float32 would drown the small eigenvalues, and the steps would diverge.
    grams, seen = np.zeros((classes, size, size)), np.zeros(classes)
    few = 1 + classes // 16
    groups = [sample[start : start + few] for start in range(0, len(sample), few)]
    for start in range(0, len(groups), 2 * _SHARES):
        for more, count in parallel_map(accumulate, groups[start : start + 2 * _SHARES], jobs):
            grams += more
            seen += count
    centring = np.eye(size) - 1 / size
    grams = centring @ grams @ centring * len(lessons) / len(sample)
    counts = (seen[:, None, None] + 1) * len(lessons) / len(sample)
    power = np.trace(grams, axis1=1, axis2=2)[:, None, None] / size
    ridge = 120 + (12 / counts + 8e-5) * power
    # A class that the sample hardly met may be larger than it seems: step carefully there.
    caution = 1 + 3000 / (seen[:, None, None] + 1)
    inverses = np.linalg.inv((grams + ridge / 2 * np.eye(size)) * caution) @ centring
    return inverses.astype(np.float32), ridge.astype(np.float32)


def _quantised(tree: Tree, functionals: NDArray[np.int8], weights: Floats) -> Pass:
    """A pass from weights by class, pixel and output."""
    weights = weights - weights.mean(axis=1, keepdims=True)
    units = np.abs(weights).max(axis=1) / 126 + np.float32(1e-12)
    whole = round_to_zero_sum(weights / units[:, None], axis=1).astype(np.int8)
    paired = whole.reshape(len(whole), -1, 2, len(OUTPUTS)).swapaxes(2, 3).copy()
    return Pass(tree, functionals, paired, units / np.float32(lookup.STEPS))


def _gradient(trial: Pass, lessons: Sequence[Lesson]) -> Floats:
    """Each class's B C A', where the wanted output is the error that `trial` leaves."""
    sums = np.zeros((len(trial.weights), 2 * len(trial.functionals), len(OUTPUTS)), np.float32)
    for lesson in lessons:
        sheet, error = lesson.sheet(), lesson.error()
        labels = lookup.classify(sheet, trial.tree, lesson.unit)
        weight, typical = _importance(error)
        canvas = lookup.new_canvas(-error)
        lookup.add_corrections(sheet, labels, trial, canvas)
        # Rare, large errors are mostly chance. Cutting them short makes the fit much less noisy.
        left = lookup.new_canvas(
            canvas[lookup.INSIDE].clip(-2.5 * typical, 2.5 * typical) * -weight
        )
        pixels = lookup.offsets(pixel_places(trial.functionals), sheet)
        _add_products(sheet, labels, pixels, left, lookup.offsets(_OUTPUT_PLACES, sheet), sums)
    return sums


@compiled
def _add_grams(
    sheet: lookup.Sheet,
    labels: lookup.Labels,
    pixels: Indices,
    weight: float,
    grams: Floats,
    counts: Floats,
) -> None:
    flat, patch = sheet.reshape(-1), np.empty(len(pixels), np.float32)
    for row, cell in np.ndindex(labels.shape):
        label, corner = labels[row, cell], 2 * (row * sheet.shape[2] + cell)
        if label == lookup.FLAT:
            continue
        counts[label] += 1
        for k in range(len(pixels)):
            patch[k] = (flat[corner + pixels[k]] - flat[corner + pixels[0]]) / lookup.STEPS
        for j in range(len(pixels)):
            value = splat(patch[j] * weight)
            for k in range(0, len(pixels), LANES):
                store(grams, (label, j, k), load(grams, (label, j, k)) + value * load(patch, (k,)))


@compiled
def _add_products(
    sheet: lookup.Sheet,
    labels: lookup.Labels,
    pixels: Indices,
    error: Plane,
    outputs: Indices,
    sums: Floats,
) -> None:
    flat, errors, sums = sheet.reshape(-1), error.reshape(-1), sums.reshape(-1)
    wanted = np.empty(len(OUTPUTS), np.float32)
    for row, cell in np.ndindex(labels.shape):
        label, corner = labels[row, cell], 2 * (row * sheet.shape[2] + cell)
        if label == lookup.FLAT:
            continue
        for k in range(len(OUTPUTS)):
            wanted[k] = errors[np.uintp(corner + outputs[k])] * np.float32(1 / lookup.STEPS)
        parts = load(wanted, (0,)), load(wanted, (8,)), load(wanted, (16,)), load(wanted, (24,))
        first, at = flat[corner + pixels[0]], label * len(pixels) * len(OUTPUTS)
        for pixel in pixels:
            value = splat(np.float32(flat[np.uintp(corner + pixel)] - first))
            for part in range(4):
                store(sums, (at,), load(sums, (at,)) + value * parts[part])
                at += LANES
