"""A bank's file. Its arrays are named as in `clean.0.weights`, for a cascade's first pass."""

from functools import lru_cache
from itertools import count, takewhile
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from upscale.aqua.bank import BRANCHES, Bank, Cascade, Pass, Tree
from upscale.aqua.patches import ESTIMATED, KNOWN
from upscale.aqua.version1.bank import BankOfVersion1, bank_from
from upscale.arrays import aligned
from upscale.errors import ConfigError
from upscale.modelfile import locate, read_model, write_model
from upscale.sensor import Sensor

KIND, VERSION = "classes", 2

Arrays = dict[str, NDArray[Any]]

_JOBS = ("clean", "compressed", "drawn", "near", "far", "noise", "chroma")


def save_bank(bank: Bank, path: str | PathLike[str]) -> None:
    """Write a bank, whole or not at all."""
    cascades = {job: getattr(bank, job) for job in (*_JOBS, "own") if getattr(bank, job)}
    cascades |= {f"lens{number}": lens for number, lens in enumerate(bank.lenses)}
    arrays: dict[str, Any] = {}
    for job, cascade in cascades.items():
        arrays[f"{job}.sensor"] = cascade.sensor.model_dump_json(exclude_defaults=True)
        for number, (tree, shift, weights, scales) in enumerate(cascade.passes):
            parts = {"centres": tree.centres, "children": tree.children, "weights": weights}
            parts["scales"] = scales
            parts["numbers"] = np.array(
                [shift, tree.depth, tree.flat, *tree.thresholds], np.float32
            )
            arrays |= {f"{job}.{number}.{name}": part for name, part in parts.items()}
    write_model(path, KIND, VERSION, arrays)


def load_bank(name_or_path: str | PathLike[str]) -> Bank | BankOfVersion1:
    """The shipped bank, `photo`, or one in a file made by `upscale fit classes`."""
    path = _located(name_or_path) if name_or_path == "photo" else locate(name_or_path)
    try:
        status = path.stat()
    except (OSError, ValueError):
        raise ConfigError(
            f"no bank {str(name_or_path)!r}; choose photo, or a file made by `upscale fit classes`"
        ) from None
    return _read(path, (status.st_ino, status.st_size, status.st_mtime_ns))


_located = lru_cache(maxsize=1)(locate)


@lru_cache(maxsize=4)
def _read(path: Path, stamp: tuple[int, ...]) -> Bank | BankOfVersion1:
    """`stamp` is only part of the cache's key, so that a refitted file is read again."""
    arrays = read_model(path, KIND, VERSION)
    try:
        if "double.0.depth" in arrays:
            return bank_from(arrays)
        more = takewhile(lambda job: f"{job}.sensor" in arrays, map("lens{}".format, count(1)))
        bank = Bank(
            **{job: _cascade(arrays, job) for job in _JOBS},
            lenses=tuple(_cascade(arrays, job) for job in ["lens0", *more]),
            own=_cascade(arrays, "own") if "own.sensor" in arrays else None,
        )
        if any(not name.endswith(".sensor") for name in arrays):
            raise ValueError("a pass or a cascade before these arrays is missing")
        return bank
    except (KeyError, IndexError, OverflowError, TypeError, ValueError) as error:
        raise ConfigError(f"{path}: its classes are damaged; fit or copy it again") from error


def _cascade(arrays: Arrays, job: str) -> Cascade:
    passes: list[Pass] = []
    while f"{(prefix := f'{job}.{len(passes)}.')}numbers" in arrays or not passes:
        centres, children, weights, scales, numbers = (
            aligned(arrays.pop(prefix + name), kind)
            for name, kind in zip(
                ("centres", "children", "weights", "scales", "numbers"),
                ("i1", "i4", "i1", "f4", "f4"),
                strict=True,
            )
        )
        tree = Tree(centres, children, numbers[3:], float(numbers[2]), int(numbers[1]))
        passes.append(Pass(tree, int(numbers[0]), weights, scales))
        if numbers.ndim != 1 or not np.isfinite(numbers).all() or not _is_sound(passes[-1]):
            raise ValueError(prefix)
    return Cascade(tuple(passes), Sensor.model_validate_json(arrays[f"{job}.sensor"].item()))


def _is_sound(step: Pass) -> bool:
    """The compiled loops check no bounds, so every index in a file is checked here."""
    tree, classes = step.tree, len(step.weights)
    nodes, sizes = len(tree.centres), (ESTIMATED, ESTIMATED + KNOWN)
    if not (
        tree.centres.shape == (nodes, ESTIMATED // 4, BRANCHES, 4)
        and tree.children.shape == (nodes, BRANCHES)
        and step.weights.shape in [(classes, size // 4, ESTIMATED, 4) for size in sizes]
        and step.scales.shape == (classes, ESTIMATED)
        and step.shift in (0, 1)
        and 1 <= len(tree.thresholds) <= (nodes - 1) // 2
        and 1 <= tree.depth <= 8
        and tree.children[1:].min() >= 0
        and np.isfinite(step.scales).all()
    ):
        return False
    reached = np.arange(1, 1 + 2 * len(tree.thresholds))
    for _ in range(tree.depth):
        # Raises IndexError past the last node.
        reached = np.fromiter(set(tree.children[reached].ravel().tolist()), np.intp)
    return bool(reached.max() < classes)
