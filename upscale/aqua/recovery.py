"""Optimal recovery and its error bound (Muresan and Parks, equations 13 and 16 to 19), for eight
local classes at a time.

With the training patches as the columns of S, the representers are S S' times the functionals,
and their Gram matrix is a sum over the *measured* patches. Its solution says how much of each
training patch to take: the weights `a` of equation 3. Q itself is never formed.
"""

from typing import Any

import numpy as np

from upscale.core.arrays import Indices, Plane, Singles
from upscale.core.jit import compiled, inlined
from upscale.core.simd.floats import LANES, load, splat, sqrt, store

FUNCTIONALS = 9
"""The number of functionals of a class: the 3x3 input pixels around its centre."""

_BLEND = (1 / 32, 9 / 32, 22 / 32, 22 / 32, 9 / 32, 1 / 32)
"""The weights with which patches are averaged at the factor 2: the quadratic B-spline."""


@compiled
def weigh_patches(
    measured: Singles, observed: Plane, window: Singles, ridge: float, noise: float, result: Singles
) -> None:
    """The weight of each training patch, for each class.

    `measured[row, patch, column]` is a shifted estimate as the sensor records it, and `observed` is
    the input; both have one more pixel on each side than `result[row, patch, column]`. `window`
    holds the root of each patch's share of the class. After the weights, the result has the
    constant that restores the means.
    """
    count = len(window)
    patches = np.empty((count + 1, FUNCTIONALS + 1, LANES), np.float32)
    gram = np.empty((FUNCTIONALS, FUNCTIONALS, LANES), np.float32)
    for row in range(result.shape[0]):
        for column in range(0, result.shape[2], LANES):
            _gather(measured, observed, window, row, column, patches)
            _fill_gram(patches, count, gram)
            _factor(gram, ridge, noise)
            _solve(gram, patches, count)

            constant = load(patches, (count, FUNCTIONALS, 0))
            for patch in range(count):
                weight = splat(0.0)
                for j in range(FUNCTIONALS):
                    weight += load(patches, (count, j, 0)) * load(patches, (patch, j, 0))
                weight *= splat(window[patch])
                store(result, (row, patch, column), weight)
                constant -= weight * load(patches, (patch, FUNCTIONALS, 0))
            store(result, (row, count, column), constant)


@compiled
def bound_patches(
    measured: Singles,
    observed: Plane,
    window: Singles,
    ridge: float,
    noise: float,
    estimate: Singles,
    sums: Singles,
) -> None:
    """Add each class's F(y)^2 and |u|^2 to `sums`, weighted for the 6x6 fine pixels of its patch.

    The factor is 2, and the first five arguments are as in `weigh_patches`. So that neighbouring
    classes read neighbouring values, `estimate[row, parity, column]` holds even and odd columns
    apart, as does `sums[quantity, row, parity, column]`. `estimate` has a margin for the shifts.
    """
    count, side = len(window), round(np.sqrt(len(window)))
    patches = np.empty((count + 1, FUNCTIONALS + 1, LANES), np.float32)
    gram = np.empty((FUNCTIONALS, FUNCTIONALS, LANES), np.float32)
    for row in range(len(measured) - 2):
        for column in range(0, measured.shape[2] - LANES, LANES):
            _gather(measured, observed, window, row, column, patches)
            _fill_gram(patches, count, gram)
            _factor(gram, ridge, noise)
            for patch in range(count + 1):  # This makes the representers orthonormal.
                _forward_substitute(gram, patches, patch)
            norm = splat(0.0)
            for j in range(FUNCTIONALS):
                norm += load(patches, (count, j, 0)) * load(patches, (count, j, 0))
            for y in range(len(_BLEND)):
                for x in range(len(_BLEND)):
                    top, share = 2 * row + y, splat(_BLEND[y] * _BLEND[x])
                    freedom = _freedom(patches, window, side, estimate, top, 2 * column + x)
                    for k, quantity in enumerate((freedom, norm)):
                        place = k, top, x % 2, column + x // 2
                        store(sums, place, load(sums, place) + share * quantity)


@inlined
def _freedom(
    patches: Singles, window: Singles, side: int, estimate: Singles, top: int, left: int
) -> Any:
    """F(y)^2: a pixel's energy over the training patches, less what the functionals explain."""
    energy = a = b = c = d = e = f = g = h = i = splat(0.0)
    for y in range(side):
        for x in range(side):
            k = y * side + x
            pixel = load(estimate, (top + y, (left + x) & 1, (left + x) >> 1))
            pixel = (pixel - load(patches, (k, FUNCTIONALS, 0))) * splat(window[k])
            energy += pixel * pixel
            a, b = a + pixel * load(patches, (k, 0, 0)), b + pixel * load(patches, (k, 1, 0))
            c, d = c + pixel * load(patches, (k, 2, 0)), d + pixel * load(patches, (k, 3, 0))
            e, f = e + pixel * load(patches, (k, 4, 0)), f + pixel * load(patches, (k, 5, 0))
            g, h = g + pixel * load(patches, (k, 6, 0)), h + pixel * load(patches, (k, 7, 0))
            i += pixel * load(patches, (k, 8, 0))
    for part in a, b, c, d, e, f, g, h, i:
        energy -= part * part
    return energy


@inlined
def _gather(
    measured: Singles, observed: Plane, window: Singles, row: int, column: int, patches: Singles
) -> None:
    """Fill `patches` with the centred functionals of each training patch, and then the input's."""
    count = len(window)
    for patch in range(count):
        for j in range(FUNCTIONALS):
            value = load(measured, (row + j // 3, patch, column + j % 3))
            store(patches, (patch, j, 0), value)
        _centre(patches, patch, window[patch])
    for j in range(FUNCTIONALS):
        store(patches, (count, j, 0), load(observed, (row + j // 3, column + j % 3)))
    _centre(patches, count, np.float32(1))


@inlined
def _centre(patches: Singles, patch: int, scale: np.float32) -> None:
    """Take the mean out of a patch's functionals, and keep it after them."""
    mean = splat(0.0)
    for j in range(FUNCTIONALS):
        mean += load(patches, (patch, j, 0))
    mean *= splat(1 / FUNCTIONALS)
    for j in range(FUNCTIONALS):
        store(patches, (patch, j, 0), (load(patches, (patch, j, 0)) - mean) * splat(scale))
    store(patches, (patch, FUNCTIONALS, 0), mean)


@inlined
def _fill_gram(patches: Singles, count: int, gram: Singles) -> None:
    """Fill the Gram matrix's lower triangle, in 3x3 blocks whose nine sums fit in registers."""
    for j in range(0, FUNCTIONALS, 3):
        for k in range(0, j + 1, 3):
            aa = ab = ac = ba = bb = bc = ca = cb = cc = splat(0.0)
            for patch in range(count):
                a, b = load(patches, (patch, k, 0)), load(patches, (patch, k + 1, 0))
                c, x = load(patches, (patch, k + 2, 0)), load(patches, (patch, j, 0))
                aa, ab, ac = aa + x * a, ab + x * b, ac + x * c
                x = load(patches, (patch, j + 1, 0))
                ba, bb, bc = ba + x * a, bb + x * b, bc + x * c
                x = load(patches, (patch, j + 2, 0))
                ca, cb, cc = ca + x * a, cb + x * b, cc + x * c
            for cell, total in enumerate((aa, ab, ac, ba, bb, bc, ca, cb, cc)):
                store(gram, (j + cell // 3, k + cell % 3, 0), total)


@inlined
def _factor(gram: Singles, ridge: float, noise: float) -> None:
    """Load the diagonal, then factor by Cholesky in place. The diagonal is left inverted."""
    trace = splat(0.0)
    for j in range(FUNCTIONALS):
        trace += load(gram, (j, j, 0))
    loading = trace * splat(ridge / FUNCTIONALS) + splat(noise)
    for j in range(FUNCTIONALS):
        for k in range(j + 1):
            rest = load(gram, (j, k, 0))
            for m in range(k):
                rest -= load(gram, (j, m, 0)) * load(gram, (k, m, 0))
            entry = rest * load(gram, (k, k, 0)) if k < j else splat(1.0) / sqrt(rest + loading)
            store(gram, (j, k, 0), entry)


@inlined
def _forward_substitute(factor: Singles, patches: Singles, patch: int) -> None:
    """Multiply a patch's functionals by the inverse of the Cholesky factor, in place."""
    for j in range(FUNCTIONALS):
        rest = load(patches, (patch, j, 0))
        for k in range(j):
            rest -= load(factor, (j, k, 0)) * load(patches, (patch, k, 0))
        store(patches, (patch, j, 0), rest * load(factor, (j, j, 0)))


@inlined
def _solve(factor: Singles, patches: Singles, observed: int) -> None:
    _forward_substitute(factor, patches, observed)
    for j in range(FUNCTIONALS - 1, -1, -1):
        rest = load(patches, (observed, j, 0))
        for k in range(j + 1, FUNCTIONALS):
            rest -= load(factor, (k, j, 0)) * load(patches, (observed, k, 0))
        store(patches, (observed, j, 0), rest * load(factor, (j, j, 0)))


@compiled
def sum_patches(
    weights: Singles, first: Indices, blend: Plane, estimate: Plane, shifts: Indices, result: Plane
) -> None:
    """Add up the shifted estimates, with the weights of three rows of classes blended.

    `weights[class row, patch, column]` has the columns of `result`, a multiple of eight.
    """
    count = len(shifts)
    for row in range(len(result)):
        top = first[row]
        above, level, below = splat(blend[row, 0]), splat(blend[row, 1]), splat(blend[row, 2])
        for column in range(0, result.shape[1], LANES):
            a = load(weights, (top, count, column))
            b = load(weights, (top + 1, count, column))
            c = load(weights, (top + 2, count, column))
            for patch in range(count):
                shifted = load(estimate, (row + shifts[patch, 0], column + shifts[patch, 1]))
                a += shifted * load(weights, (top, patch, column))
                b += shifted * load(weights, (top + 1, patch, column))
                c += shifted * load(weights, (top + 2, patch, column))
            store(result, (row, column), above * a + level * b + below * c)
