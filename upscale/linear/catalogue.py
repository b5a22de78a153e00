"""Every kernel that a config can name. A new one is one entry in `_ENTRIES`."""

import difflib
import math
import os
from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache, partial
from pathlib import Path

import numpy as np

from upscale.core.errors import ConfigError
from upscale.core.modelfile import locate
from upscale.linear.condat import all_pole_prefilter, fir_prefilter
from upscale.linear.generators import bspline, cubic_omoms, even, integer_samples, lanczos
from upscale.linear.kernel import Generator, Kernel, Prefilter, symmetric_inverse
from upscale.linear.kernelfile import read_kernel

OPTIMAL_SHIFT = (1 - math.sqrt(3) / 3) / 2
"""The optimal shift of shifted linear interpolation: Blu, Thévenaz and Unser, (15)."""

_KEYS = ((1, 0, -2.5, 1.5), (2, -4, 2.5, -0.5))

# Sacht and Nehab, appendix A: each generator's pieces in powers of |x|, then the inverted taps.
_SACHT: dict[int, tuple[list[tuple[float, ...]], tuple[float, ...]]] = {
    1: ([(0.89538176, -0.79076352)], (0.77412669, 0.11566267, -0.00272602)),
    2: (
        [(0.66118661, 0, -0.75627421), (1.04366191, -1.25239228, 0.37813710)],
        (0.65314970, 0.17889730, -0.00547216),
    ),
    3: (
        [
            (0.56259136, 0.04465421, -0.70001154, 0.30938685),
            (1.17739188, -1.50921205, 0.64059253, -0.08992473),
        ],
        (0.56528428, 0.21523558, 0.00212228),
    ),
}


def _interpolating(name: str, order: int, generator: Generator) -> Kernel:
    """The scheme that passes through the samples: Condat, Blu and Unser, (5)."""
    prefilter = Prefilter(denominator=tuple(integer_samples(generator).tolist()))
    return Kernel.separable(name, order, generator, prefilter)


def _cardinal_spline(name: str, degree: int) -> Kernel:
    return _interpolating(name, degree + 1, bspline(degree))


def _condat(name: str, degree: int, design: Callable[[int], Prefilter]) -> Kernel:
    return Kernel.separable(name, degree + 1, bspline(degree), design(degree))


@lru_cache(maxsize=16)
def _shifted_linear(name: str, shift: float = OPTIMAL_SHIFT) -> Kernel:
    """Shifted linear interpolation: Blu, Thévenaz and Unser, theorem 1."""
    hat = replace(bspline(1), start=shift - 1)
    return Kernel.separable(name, 2, *symmetric_inverse(hat, np.array([1 - shift, shift]), 0))


def _sacht(name: str, degree: int) -> Kernel:
    rows, (_, near, far) = _SACHT[degree]
    prefilter = Prefilter(denominator=(1 - 2 * (near + far), near, far))
    return Kernel.separable(name, 1, even(degree + 1, rows), prefilter)


def _shipped(name: str) -> Kernel:
    return read_kernel(locate(name))


_ENTRIES: dict[str, Callable[[str], Kernel]] = {
    "nearest": lambda name: Kernel.separable(name, 1, replace(bspline(0), blends_jumps=False)),
    "bilinear": lambda name: Kernel.separable(name, 2, bspline(1)),
    "keys": lambda name: Kernel.separable(name, 3, even(4, _KEYS)),
    "lanczos": lambda name: Kernel.separable(name, 1, lanczos(3)),
    **{f"bspline{n}": partial(_cardinal_spline, degree=n) for n in range(2, 6)},
    "omoms3": lambda name: _interpolating(name, 4, cubic_omoms()),
    **{f"condat{n}": partial(_condat, degree=n, design=all_pole_prefilter) for n in range(4)},
    **{f"condat{n}-fir": partial(_condat, degree=n, design=fir_prefilter) for n in range(4)},
    "shifted-linear": _shifted_linear,
    **{f"sacht{n}": partial(_sacht, degree=n) for n in _SACHT},
    "madani": _shipped,
    "madani-sinc": _shipped,
}


def kernel_names() -> tuple[str, ...]:
    """The names that `load_kernel` knows."""
    return tuple(_ENTRIES)


def load_kernel(name_or_path: str | os.PathLike[str], shift: float | None = None) -> Kernel:
    """A named kernel, or the one in a file made by `upscale fit kernel`.

    Asking twice gives the same object, so plans can be cached by it.
    """
    name = name_or_path.strip().lower() if isinstance(name_or_path, str) else ""
    if shift is not None:
        if _ENTRIES.get(name) is not _shifted_linear:
            raise ConfigError(f"only shifted-linear takes a shift, not {str(name_or_path)!r}")
        if not 0 <= shift < 0.5:
            raise ConfigError(f"the shift must be at least 0 and below 0.5, not {shift}")
        return _shifted_linear(name, shift)
    if name in _ENTRIES:
        return _named(name)
    path = Path(name_or_path).expanduser().absolute()
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises for a long name)
        if name.endswith(".npz") or len(Path(name_or_path).parts) > 1:
            raise ConfigError(f"{path}: no such kernel file")
        nearest = difflib.get_close_matches(name, _ENTRIES, n=1)
        hint = f" (did you mean {nearest[0]}?)" if nearest else ""
        raise ConfigError(
            f"unknown kernel {str(name_or_path)!r}{hint}; choose {', '.join(_ENTRIES)}, "
            "or a file made by `upscale fit kernel`"
        )
    status = path.stat()
    return _from_file(path, (status.st_ino, status.st_size, status.st_mtime_ns))


@cache
def _named(name: str) -> Kernel:
    return _ENTRIES[name](name)


@lru_cache(maxsize=16)
def _from_file(path: Path, stamp: tuple[int, ...]) -> Kernel:
    """Read a kernel. `stamp` only keys the cache, so that a refitted file is read again."""
    return read_kernel(path)
