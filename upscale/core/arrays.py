"""Type aliases for the arrays that the layers hand to one another, and small array helpers."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Pixels = NDArray[Any]
"""An image: HxW grey, or HxWxC grey and alpha, RGB or RGBA; uint8, uint16, float32 or float64."""

Plane = NDArray[np.float32]
"""One channel, HxW and C-contiguous, in 8-bit levels."""

Planes = NDArray[np.float32]
"""Several channels, CxHxW and C-contiguous."""

Floats = NDArray[np.float64]
"""Filter taps, positions and other numbers that are computed while planning."""

Singles = NDArray[np.float32]
"""An array of float32 that is not a plane. Its shape is given where it is used."""

Indices = NDArray[np.intp]

Bytes = NDArray[np.uint8]
"""HxW or HxWxC pixels of 8 bits."""

Bounds = tuple[float, float]
"""The least and the greatest value that a plane may have."""


def has_mask(pixels: object) -> bool:
    """Whether this is a masked array. Asking `numpy.ma` would import it, at every start."""
    return isinstance(pixels, np.ndarray) and hasattr(pixels, "mask")


def product(rows: Singles, matrix: Singles) -> Singles:
    """`rows @ matrix` for an NxK and a KxM array, on this thread alone.

    For a larger product than these pieces, OpenBLAS wakes threads of its own. They then spin for
    about a tenth of a second, on the cores that the tiles need.
    """
    step = max(2**17 // matrix.size, 1)
    result = np.empty((len(rows), matrix.shape[1]), np.float32)
    for start in range(0, len(rows), step):
        np.matmul(rows[start : start + step], matrix, out=result[start : start + step])
    return result


def aligned_empty(shape: tuple[int, ...], kind: str) -> NDArray[Any]:
    """An empty array that begins on a cache line, so that no vector of it straddles two."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    buffer = np.empty(size + 64, np.uint8)
    return buffer[-buffer.ctypes.data % 64 :][:size].view(kind).reshape(shape)


def aligned(array: NDArray[Any], kind: str) -> NDArray[Any]:
    """`array`, copied if need be so that it begins on a cache line.

    Raises TypeError unless its type is `kind`, in either byte order.
    """
    if array.dtype == kind and array.flags.carray and array.ctypes.data % 64 == 0:
        return array
    copy = aligned_empty(array.shape, kind)
    np.copyto(copy, array, casting="equiv")
    return copy


def ramp(value: float, low: float, high: float) -> float:
    """A linear ramp of `value`: 0 up to `low`, 1 from `high` on, and a straight line between."""
    return min(max((value - low) / (high - low), 0.0), 1.0)


def lerp(first: Planes, second: Planes, share: float | Planes) -> Planes:
    """`first`, moved a `share` of the way to `second`. Both are overwritten."""
    second -= first
    second *= share
    first += second
    return first
