"""The classes behind `crispness`, fitted to look sharp and not for PSNR. They suit any bank."""

import math
from functools import cache
from os import PathLike
from typing import NamedTuple

import numpy as np

from upscale.core.arrays import Plane, ramp
from upscale.core.modelfile import locate, read_model, write_model
from upscale.learned.bank import Family
from upscale.learned.bankfile import family_arrays, family_from
from upscale.linear.resample import smooth

KIND, VERSION = "crisp", 1

_NARROW_WINDOW = 1, 3, 5, 6, 5, 3, 1
_WIDE_WINDOW = (*range(1, 14), *range(12, 0, -1))
_STEEPEST = 36, 45
"""The RMS detail, in levels, over which crispness fades out: such an edge can get no steeper."""

CHROMA_PASSES = 2
EXTRA_DENOISE = 0.9
"""How much more noise is removed at full crispness. Chosen by eye, on faces in scanned prints."""
FURTHER_GAIN = 1.15
"""The factor on crispness for the steps beyond x2, whose changes are too fine to harm a face."""

# The blurs and the levels of degradation between which the members `soft` and `damaged` take over,
# and the share of the degradation that reaches these classes.
_SOFT_RAMP, _DEGRADED_RAMP, _DEGRADATION_LEFT = (0.25, 0.75), (1, 5), 0.2
_NOISE_DISCOUNTS = (2, 9), (0.18, 0.7)
"""Two levels of noise, and how much less crispness a photo gets at each. Chosen on faces."""
_EXACT_DISCOUNT = 0.6
"""How much less crispness exact pixels get. Their edges come out steep, and would waver."""
_FAINT_DETAIL, _FAINT_PER_NOISE = 0.6, 0.4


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


def member_weights(blur: float, degradation: float, drawn: float) -> dict[str, float]:
    """The share of each member of `doubled`, for an input with this blur and degradation."""
    soft = ramp(blur, *_SOFT_RAMP)
    degraded = (1 - soft) * ramp(degradation, *_DEGRADED_RAMP)
    photos = {"photo": 1 - soft - degraded, "damaged": degraded, "soft": soft}
    return {name: (1 - drawn) * share for name, share in photos.items()} | {"drawn": drawn}


def unit_after(degradation: float) -> float:
    """The unit of contrast for a doubled picture whose input had this degradation, in levels."""
    return math.hypot(1, _DEGRADATION_LEFT * degradation)


def feared_share(noise: float) -> float:
    """The share of the degradation to treat as noise, if this share of it was estimated to be.

    A print's texture can pass for JPEG's errors, and sharpening it cracks skin. Chosen by eye.
    """
    return max(noise, 0.7 * ramp(noise, 0.04, 0.16))


def needed_share(noise: float, exactness: float, drawn: float) -> float:
    """The share of `crispness` that a picture gets: less if it is noisy, or if it is exact."""
    photo = 1 - float(np.interp(noise, *_NOISE_DISCOUNTS))
    return (drawn + (1 - drawn) * photo) * (1 - _EXACT_DISCOUNT * exactness**3)


def faint_detail(noise: float) -> float:
    """The levels of detail below which an area is flat, if the input had this noise."""
    return _FAINT_DETAIL + _FAINT_PER_NOISE * noise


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
