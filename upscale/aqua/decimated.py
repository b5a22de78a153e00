"""AQua with decimated training patches (Muresan and Parks, equation 6).

A class's training patches are cut from the input itself, around the class's pixel, as if the input
were as fine as the result. So neighbouring classes share no measurements, as those of `local` do.
"""

import numpy as np

from upscale.aqua.local import NOISE_FLOOR, AxisLayout, Classes
from upscale.aqua.recovery import weigh_patches
from upscale.core.arrays import Indices, Plane
from upscale.core.grid import Grid, mirror
from upscale.core.sensor import Sensor
from upscale.core.simd.floats import LANES
from upscale.linear.banded import Banded


def recover(classes: Classes, sensor: Sensor, grid: Grid, coarse: Plane) -> Plane:
    """Run one AQua pass that needs no estimate, one row of classes at a time."""
    down, across = (AxisLayout(classes, sensor, number, axis) for number, axis in enumerate(grid))
    window = np.sqrt(np.outer(down.shares, across.shares)).astype(np.float32).ravel()
    noise, (height, width) = NOISE_FLOOR + (sensor.noise or 0) ** 2, coarse.shape

    # Each class gets three columns of its own, so every third set of weights is a class's.
    triples = np.arange(3 * across.count + LANES)
    coarse = np.ascontiguousarray(coarse)
    half_measured = [term.across(coarse) for term in _functionals(across, triples)]
    observed = coarse[:, mirror(across.pixels[triples // 3 + triples % 3], width)]
    weights = np.empty((1, len(window) + 1, 3 * across.count), np.float32)

    owners = across.first[:, None] + np.arange(3)  # The three classes that cover each fine column.
    places = np.arange(across.axis.fine)[:, None] + _offsets(across)[owners]
    columns = mirror(places + across.shifts[:, None, None], width)
    result = np.zeros((down.axis.fine, across.axis.fine), np.float32)
    for row, offset in enumerate(_offsets(down)[: down.first[-1] + 3]):
        terms = map(Banded.down, _functionals(down, 3 * row + np.arange(3)), half_measured)
        measured = np.sum(list(terms), axis=0).reshape(len(down.shifts), 3, -1, len(triples))
        measured = np.ascontiguousarray(measured.swapaxes(0, 1)).reshape(3, -1, len(triples))
        known = observed.take(mirror(down.pixels[row : row + 3], height), axis=0)
        weigh_patches(measured, known, window, classes.ridge, noise, weights)
        shares = weights[0][:, 3 * owners] * across.blend.astype(np.float32)
        for y in range(*np.searchsorted(down.first, [row - 2, row + 1])):
            patches = coarse[mirror(y + offset + down.shifts, height)].take(columns, axis=1)
            line = np.einsum("pxk,pxk->xk", patches.reshape(shares[:-1].shape), shares[:-1])
            result[y] += down.blend[y, row - down.first[y]] * (line + shares[-1]).sum(axis=1)
    return result


def _offsets(layout: AxisLayout) -> Indices:
    """For each class, the step from a fine pixel of its patch to the input pixel in its place."""
    pixels = layout.pixels[1:]
    centres = layout.axis.coarse_centres()[0] + pixels * layout.axis.factor
    return pixels - np.floor(centres + 0.5).astype(np.intp)


def _functionals(layout: AxisLayout, numbers: Indices) -> list[Banded]:
    """For each separable term, some functionals at every shift. Class n has 3n, 3n+1 and 3n+2."""
    moves = _offsets(layout)[numbers // 3] + layout.shifts[:, None]
    return layout.shifted_functionals(numbers // 3 + numbers % 3, moves, layout.axis.coarse)
