"""Affine resampling with any kernel: rotation and translation."""

import math

import numpy as np
from numpy.typing import ArrayLike

from upscale.core.arrays import Floats, Plane
from upscale.core.jit import compiled
from upscale.linear.kernel import KNOT_TOLERANCE, Kernel


def warp(coefficients: Plane, kernel: Kernel, matrix: ArrayLike, shape: tuple[int, int]) -> Plane:
    """Evaluate a prefiltered plane on an affine grid of `shape`, with mirrored borders.

    `matrix` (2 x 3) takes an output (row, column, 1) to fractional input (row, column) indices.
    """
    axes = list(zip(*kernel.terms, strict=True))
    result = np.empty(shape, np.float32)
    _warp(
        np.ascontiguousarray(coefficients, dtype=np.float32),
        np.array([[generator.pieces for generator in axis] for axis in axes]),
        np.array([[generator.at_knots() for generator in axis] for axis in axes]),
        float(kernel.terms[0][0].start),
        np.array(matrix, dtype=np.float64, order="C"),
        result,
    )
    return result


@compiled
def _warp(
    coefficients: Plane, pieces: Floats, knots: Floats, start: float, matrix: Floats, result: Plane
) -> None:
    """The compiled loop of `warp`. It computes `Generator.taps` for one position at a time.

    `pieces` is axes x terms x pieces x powers, and `knots` is axes x terms x (pieces + 1).
    """
    _, terms, width, powers = pieces.shape
    weights = np.empty((2, terms, width + 1))
    indices = np.empty((2, width + 1), np.intp)
    counts = np.empty(2, np.intp)
    for row in range(result.shape[0]):
        for column in range(result.shape[1]):
            for axis in range(2):
                offset = matrix[axis, 0] * row + matrix[axis, 1] * column + matrix[axis, 2] - start
                last = math.floor(offset + KNOT_TOLERANCE)
                phase = offset - last
                on_knot = phase < KNOT_TOLERANCE
                counts[axis] = width + on_knot
                length = coefficients.shape[axis]
                for tap in range(counts[axis]):
                    index = last - tap
                    if not 0 <= index < length:
                        index %= 2 * length
                        index = min(index, 2 * length - 1 - index)
                    indices[axis, tap] = index
                    for term in range(terms):
                        if on_knot:
                            weight = knots[axis, term, tap]
                        else:
                            weight = 0.0
                            for power in range(powers - 1, -1, -1):
                                weight = weight * phase + pieces[axis, term, tap, power]
                        weights[axis, term, tap] = weight
            total = 0.0
            for term in range(terms):
                for down in range(counts[0]):
                    source = indices[0, down]
                    line = 0.0
                    for across in range(counts[1]):
                        line += weights[1, term, across] * coefficients[source, indices[1, across]]
                    total += weights[0, term, down] * line
            result[row, column] = total
