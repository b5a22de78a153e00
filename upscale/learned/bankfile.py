"""Saving, loading and checking a bank's file. `models/README.md` names its arrays."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import count, takewhile
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from upscale.core.arrays import aligned
from upscale.core.errors import ConfigError
from upscale.core.modelfile import locate, read_model, write_model
from upscale.core.sensor import Sensor
from upscale.learned.bank import BRANCHES, FAMILIES, LENSES, Bank, Cascade, Family, Pass, Tree
from upscale.learned.patch_layout import ESTIMATED, OBSERVED
from upscale.learned.version1.old_bank import BankOfVersion1, bank_from

KIND, VERSION = "classes", 4

Arrays = dict[str, NDArray[Any]]

_LONE_CASCADES = "clean", "near", "far"


def save_bank(bank: Bank, path: str | PathLike[str]) -> None:
    """Write a bank, whole or not at all."""
    arrays: dict[str, Any] = {}
    for job in *_LONE_CASCADES, "denoiser", "own":
        if cascade := getattr(bank, job):
            arrays |= _arrays(cascade, job, job)
    for job in FAMILIES:
        arrays |= family_arrays(getattr(bank, job), job)
    write_model(path, KIND, VERSION, arrays)


def family_arrays(family: Family, job: str) -> dict[str, Any]:
    members = (_arrays(member, f"{job}.{name}", job) for name, member in family.items())
    return {key: array for arrays in members for key, array in arrays.items()}


def _arrays(cascade: Cascade, name: str, trees: str) -> dict[str, Any]:
    """A cascade's arrays: weights under `name`, and trees under `trees`, which a family shares."""
    arrays: dict[str, Any] = {
        f"{name}.sensor": cascade.sensor.model_dump_json(exclude_defaults=True)
    }
    for number, (tree, shift, weights, scales) in enumerate(cascade.passes):
        numbers = np.array([shift, tree.depth, tree.flat, *tree.thresholds], np.float32)
        shared = {"centres": tree.centres, "children": tree.children, "numbers": numbers}
        arrays |= {f"{trees}.{number}.{part}": array for part, array in shared.items()}
        own = {"weights": weights, "scales": scales.astype(np.float16)}
        arrays |= {f"{name}.{number}.{part}": array for part, array in own.items()}
    return arrays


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


def shipped_bank() -> Bank:
    return cast(Bank, load_bank("photo"))


_located = lru_cache(maxsize=1)(locate)


@lru_cache(maxsize=4)
def _read(path: Path, stamp: tuple[int, ...]) -> Bank | BankOfVersion1:
    """Read and check a bank. `stamp` only keys the cache, so that a refitted file is read again."""
    arrays = read_model(path, KIND, VERSION)
    try:
        if "double.0.depth" in arrays:
            return bank_from(arrays)
        lone: dict[str, Any] = {job: _lone_cascade(arrays, job) for job in _LONE_CASCADES}
        own = _lone_cascade(arrays, "own") if "own.sensor" in arrays else None
        families: dict[str, Any]
        if is_old := "compressed.sensor" in arrays:
            families = _families_of_version_2(arrays)
        elif "blotches.noise.sensor" in arrays:
            families = _families_of_version_3(arrays)
        else:
            families = {job: family_from(arrays, job, names) for job, names in FAMILIES.items()}
            families["denoiser"] = _lone_cascade(arrays, "denoiser")
        if any(not name.endswith(".sensor") for name in arrays):
            raise ValueError("a pass or a cascade before these arrays is missing")
        return Bank(**lone, **families, own=own, reads_decoded=not is_old)
    except (KeyError, IndexError, OverflowError, TypeError, ValueError) as error:
        raise ConfigError(f"{path}: its classes are damaged; fit or copy it again") from error


def _families_of_version_3(arrays: Arrays) -> dict[str, Any]:
    """Convert version 3: `blotches` serve chroma's coarse octaves; `photo` supplies the rest."""
    jobs, shipped = ("restoring", "chroma", "doubling"), shipped_bank()
    return {job: family_from(arrays, job, FAMILIES[job]) for job in jobs} | {
        "coarse_chroma": family_from(arrays, "blotches", FAMILIES["coarse_chroma"]),
        "coarse_luma": shipped.coarse_luma,
        "denoiser": shipped.denoiser,
    }


def _families_of_version_2(arrays: Arrays) -> dict[str, Any]:
    """Convert version 2: each cascade becomes its nearest members; `photo` supplies the rest."""
    shipped = shipped_bank()
    compressed, drawn, noise, chroma = (
        _lone_cascade(arrays, job) for job in ("compressed", "drawn", "noise", "chroma")
    )
    more = takewhile(lambda job: f"{job}.sensor" in arrays, map("lens{}".format, count(1)))
    lenses = [_lone_cascade(arrays, job) for job in ["lens0", *more]]
    nearest = {
        name: lenses[np.argmin([abs(lens.sensor.blur[0] - blur) for lens in lenses])]
        for name, blur in LENSES.items()
    }
    return {
        "restoring": {**shipped.restoring, "noise": noise},
        "doubling": dict.fromkeys(FAMILIES["doubling"], compressed) | {"drawn": drawn} | nearest,
        "coarse_luma": shipped.coarse_luma,
        "coarse_chroma": shipped.coarse_chroma,
        "chroma": dict.fromkeys(FAMILIES["chroma"], chroma),
        "denoiser": shipped.denoiser,
    }


def _lone_cascade(arrays: Arrays, job: str) -> Cascade:
    return _cascade(arrays, job, _trees(arrays, job))


def family_from(arrays: Arrays, job: str, names: Sequence[str]) -> Family:
    trees = _trees(arrays, job)
    family = {name: _cascade(arrays, f"{job}.{name}", trees) for name in names}
    if len({tuple(step.weights.shape for step in each.passes) for each in family.values()}) > 1:
        raise ValueError(job)
    return family


def _trees(arrays: Arrays, job: str) -> list[tuple[Tree, int, int]]:
    """Each pass's tree, its shift, and the number of classes that the tree leads to."""
    trees: list[tuple[Tree, int, int]] = []
    while f"{(prefix := f'{job}.{len(trees)}.')}numbers" in arrays or not trees:
        centres, children, numbers = (
            aligned(arrays.pop(prefix + name), kind)
            for name, kind in (("centres", "i1"), ("children", "i4"), ("numbers", "f4"))
        )
        if numbers.ndim != 1 or not np.isfinite(numbers).all() or numbers[0] not in (0, 1):
            raise ValueError(prefix)
        tree = Tree(centres, children, numbers[3:], float(numbers[2]), int(numbers[1]))
        trees.append((tree, int(numbers[0]), _class_count(tree)))
    return trees


def _cascade(arrays: Arrays, name: str, trees: Sequence[tuple[Tree, int, int]]) -> Cascade:
    passes = []
    for number, (tree, shift, class_count) in enumerate(trees):
        weights = aligned(arrays.pop(f"{name}.{number}.weights"), "i1")
        scales = arrays.pop(f"{name}.{number}.scales")
        scales = aligned(scales.astype("f4") if scales.dtype == "f2" else scales, "f4")
        shapes = [(size // 4, ESTIMATED, 4) for size in (ESTIMATED, ESTIMATED + OBSERVED)]
        if not (
            weights.shape[1:] in shapes
            and scales.shape == (len(weights), ESTIMATED)
            and len(weights) >= class_count
            and np.isfinite(scales).all()
        ):
            raise ValueError(name)
        passes.append(Pass(tree, shift, weights, scales))
    return Cascade(tuple(passes), Sensor.model_validate_json(arrays[f"{name}.sensor"].item()))


def _class_count(tree: Tree) -> int:
    """Count a tree's classes, and check every index in it, since the compiled loops do not."""
    nodes = len(tree.centres)
    if not (
        tree.centres.shape == (nodes, ESTIMATED // 4, BRANCHES, 4)
        and tree.children.shape == (nodes, BRANCHES)
        and 1 <= len(tree.thresholds) <= (nodes - 1) // 2
        and 1 <= tree.depth <= 8
        and tree.children[1:].min() >= 0
    ):
        raise ValueError("the tree's arrays do not match")
    reached = np.arange(1, 1 + 2 * len(tree.thresholds))
    for _ in range(tree.depth):
        # Raises IndexError past the last node.
        reached = np.fromiter(set(tree.children[reached].ravel().tolist()), np.intp)
    return int(reached.max()) + 1
