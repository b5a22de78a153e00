"""The classes behind `crispness`, fitted to look sharp and not for PSNR. They suit any bank."""

from functools import cache
from os import PathLike
from typing import NamedTuple

import numpy as np

from upscale.core.arrays import Plane
from upscale.core.modelfile import locate, read_model, write_model
from upscale.learned.bank import Family
from upscale.learned.bankfile import family_arrays, family_from
from upscale.linear.resample import smooth

KIND, VERSION = "crisp", 1

_NARROW_WINDOW = 1, 3, 5, 6, 5, 3, 1
_WIDE_WINDOW = (*range(1, 14), *range(12, 0, -1))
_STEEPEST = 36, 45
"""The RMS detail, in levels, over which crispness fades out: such an edge can get no steeper."""


class CrispClasses(NamedTuple):
    """The two families of sharpening cascades. Neither changes the size of its plane."""

    doubled: Family
    """The family for a picture that the usual stages took to twice its size."""
    further: Family
    """The family for a picture that was made crisp, and then resampled and refined."""


MEMBERS = {"doubled": ("photo", "damaged", "soft", "drawn"), "further": ("photo", "drawn")}


def save_crisp(classes: CrispClasses, path: str | PathLike[str]) -> None:
    arrays = family_arrays(classes.doubled, "doubled") | family_arrays(classes.further, "further")
    write_model(path, KIND, VERSION, arrays)


@cache
def shipped_crisp() -> CrispClasses:
    arrays = read_model(locate(KIND), KIND, VERSION)
    return CrispClasses(*(family_from(arrays, job, names) for job, names in MEMBERS.items()))


def smooth_flat_areas(crisp: Plane, before: Plane, faint: float, strength: float) -> None:
    """Replace `crisp`, in place, by a smoothed `before` where detail is under `faint` levels.

    Such detail is leftover noise on a wall, a sky or skin. Sharpening would turn it into cracks.
    """
    crisp -= smooth(crisp - before, _WIDE_WINDOW)  # No area gets brighter or darker.
    smoothed = smooth(before, _NARROW_WINDOW)
    power = smooth(np.square(before - smoothed), _NARROW_WINDOW)
    low, high = np.square(_STEEPEST, dtype=np.float32)
    crisp += ((power - low) / (high - low)).clip(0, 1) * (before - crisp)
    power *= np.float32(faint**-2)
    crisp += np.float32(strength) / (1 + power * power) * (smoothed - crisp)
