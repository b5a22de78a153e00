"""AQua one class at a time, for the two things that shifting a whole estimate cannot give:
decimated training patches (Muresan and Parks, equation 6), and error bounds (equation 13).
"""

from dataclasses import dataclass

import numpy as np

from upscale.aqua.local import NOISE_FLOOR, AxisLayout, Classes
from upscale.aqua.recovery import FUNCTIONALS
from upscale.core.arrays import Floats, Indices, Plane
from upscale.core.footprint import is_separable
from upscale.core.grid import Grid, mirror
from upscale.core.jit import compiled, inlined
from upscale.core.sensor import Sensor
from upscale.linear.resample import SPLINE, measurement, resampler


@dataclass(frozen=True)
class Recovered:
    """The optimal recovery and the two factors of its error bound, averaged over the patches."""

    estimate: Plane
    freedom: Plane
    """The square of F(y), the most that a pixel can differ in a unit patch that measures as 0."""
    norm: Plane
    """The recovered patch's squared norm in its class."""


def recover(
    classes: Classes, sensor: Sensor, grid: Grid, coarse: Plane, estimate: Plane | None
) -> Recovered:
    """Run one AQua pass. Training patches come from `estimate`, or without one from `coarse`."""
    if not is_separable(sensor):
        # These loops take one term. A box stands in, with what it would have measured.
        enlarged = resampler(SPLINE, sensor, grid)(coarse)
        sensor = Sensor(shape="box")
        coarse = measurement(sensor, grid)(enlarged)
    layouts = [AxisLayout(classes, sensor, number, axis) for number, axis in enumerate(grid)]
    down, across = (_describe(layout, decimated=estimate is None) for layout in layouts)
    observed = coarse[np.ix_(*(mirror(layout.pixels, layout.axis.coarse) for layout in layouts))]
    window = np.sqrt(np.outer(layouts[0].shares, layouts[1].shares))
    sums = np.zeros((3, grid[0].fine, grid[1].fine), np.float32)
    source, noise = coarse if estimate is None else estimate, NOISE_FLOOR + (sensor.noise or 0) ** 2
    _recover(source, observed, down, across, window, classes.ridge, noise, sums)
    return Recovered(*sums)


Description = tuple[Indices, Indices, Floats, Floats, Indices]


def _describe(layout: AxisLayout, decimated: bool) -> Description:
    """The geometry of all classes along an axis, as arrays for the compiled loop.

    Per class: its patch's first fine pixel, the source pixels that its shifted copies cover, its
    three functionals, and its pixels' shares in the average. Last come the shifts, from the first.
    """
    ((first, taps),) = layout.functionals
    count, outputs = int(layout.first[-1]) + 3, np.arange(layout.axis.fine)
    spare = int(np.ceil(layout.axis.factor)) + 1
    starts = first[:count] - spare
    length = int((first[2 : count + 2] - starts).max()) + taps.shape[1] + spare
    functionals, shares = np.zeros((count, 3, length)), np.zeros((count, length))
    for k in range(3):
        columns = (first[k : count + k] - starts)[:, None] + np.arange(taps.shape[1])
        np.put_along_axis(functionals[:, k], columns, taps[k : count + k], axis=1)
        shares[layout.first + k, outputs - starts[layout.first + k]] = layout.blend[:, k]
    sources = starts[:, None] + np.arange(layout.shifts[0], length + layout.shifts[-1])
    if decimated:  # The same patch, laid on the input's pixels around the same place.
        pixels = layout.pixels[1 : count + 1]
        centres = layout.axis.coarse_centres()[0] + pixels * layout.axis.factor
        sources += (pixels - np.floor(centres + 0.5).astype(np.intp))[:, None]
    sources = mirror(sources, layout.axis.coarse if decimated else layout.axis.fine)
    return starts, sources, functionals, shares, layout.shifts - layout.shifts[0]


@compiled
def _recover(
    source: Plane,
    observed: Plane,
    down: Description,
    across: Description,
    window: Floats,
    ridge: float,
    noise: float,
    sums: Plane,
) -> None:
    tops, source_rows, row_functionals, row_shares, row_shifts = down
    lefts, source_columns, column_functionals, column_shares, column_shifts = across
    count = window.size
    scales = window.reshape(count)
    region = np.empty((source_rows.shape[1], source_columns.shape[1]))
    half = np.empty((3 * len(row_shifts), region.shape[1]))
    # The last column is the observed patch. The last row has the means.
    measured, pixel = np.empty((FUNCTIONALS + 1, count + 1)), np.empty(count)
    for row in range(len(tops)):
        for column in range(len(lefts)):
            for y in range(region.shape[0]):
                for x in range(region.shape[1]):
                    region[y, x] = source[source_rows[row, y], source_columns[column, x]]
            _measure(
                region,
                row_functionals[row],
                row_shifts,
                column_functionals[column],
                column_shifts,
                half,
                measured,
            )
            for j in range(FUNCTIONALS):
                measured[j, count] = observed[row + j // 3, column + j % 3]
            _orthonormalise(measured, scales, ridge, noise)
            norm = 0.0
            for j in range(FUNCTIONALS):
                norm += measured[j, count] ** 2
            for y in range(row_shares.shape[1]):
                for x in range(column_shares.shape[1]):
                    share = row_shares[row, y] * column_shares[column, x]
                    if share == 0:
                        continue
                    patch = 0
                    for dy in row_shifts:
                        for dx in column_shifts:
                            pixel[patch] = (
                                region[y + dy, x + dx] - measured[FUNCTIONALS, patch]
                            ) * scales[patch]
                            patch += 1
                    value, freedom = measured[FUNCTIONALS, count], _dot(pixel, pixel, count)
                    for j in range(FUNCTIONALS):
                        part = _dot(pixel, measured[j], count)
                        value += part * measured[j, count]
                        freedom -= part * part
                    for k, quantity in enumerate((value, freedom, norm)):
                        sums[k, tops[row] + y, lefts[column] + x] += share * quantity


@inlined
def _dot(left: Floats, right: Floats, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += left[k] * right[k]
    return total


@inlined
def _measure(
    region: Floats,
    down: Floats,
    row_shifts: Indices,
    across: Floats,
    column_shifts: Indices,
    half: Floats,
    measured: Floats,
) -> None:
    """Apply the nine functionals to every shifted patch of the region."""
    for line in range(len(half)):
        shift, functional = row_shifts[line // 3], down[line % 3]
        for x in range(half.shape[1]):
            half[line, x] = 0
        for y in range(len(functional)):
            if functional[y]:
                for x in range(half.shape[1]):
                    half[line, x] += functional[y] * region[shift + y, x]
        for k in range(len(column_shifts)):
            for j in range(3):
                value = _dot(across[j], half[line, column_shifts[k] :], across.shape[1])
                measured[line % 3 * 3 + j, line // 3 * len(column_shifts) + k] = value


@inlined
def _orthonormalise(measured: Floats, scales: Floats, ridge: float, noise: float) -> None:
    """Centre and weigh the patches, then make the representers orthonormal.

    This multiplies by the inverse Cholesky factor of the loaded Gram matrix, without forming it.
    """
    count, trace = len(scales), 0.0
    for patch in range(count + 1):
        mean = 0.0
        for j in range(FUNCTIONALS):
            mean += measured[j, patch] / FUNCTIONALS
        measured[FUNCTIONALS, patch] = mean
        for j in range(FUNCTIONALS):
            measured[j, patch] = (measured[j, patch] - mean) * (
                scales[patch] if patch < count else 1
            )
    for j in range(FUNCTIONALS):
        trace += _dot(measured[j], measured[j], count)
    factor = np.empty(FUNCTIONALS)
    for j in range(FUNCTIONALS):
        rest = _dot(measured[j], measured[j], count) + ridge * trace / FUNCTIONALS + noise
        for k in range(j):
            factor[k] = _dot(measured[j], measured[k], count)
            rest -= factor[k] ** 2
        for k in range(j):
            for patch in range(count + 1):
                measured[j, patch] -= factor[k] * measured[k, patch]
        for patch in range(count + 1):
            measured[j, patch] /= np.sqrt(rest)
