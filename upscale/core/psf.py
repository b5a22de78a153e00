"""A PSF that was estimated from a photo, and what came of looking for one."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from upscale.core.arrays import Floats, Singles
from upscale.core.levels.light import AS_STORED, ToneCurve
from upscale.core.sensor import MAX_PSF_WIDTH, Sensor

ROLL_STEP = 1.5
"""How far the picture's corners move from one angle of a `Psf` to the next, in pixels."""


@dataclass(frozen=True, eq=False)
class Psf:
    """The time that a camera spent in each pose: a motion density (Gupta and others, 2010).

    A pose is a shift and a roll about the picture's centre. With one angle, this is a picture of a
    point, which may also be a disc of defocus.
    """

    weights: Singles
    """By angle, row and column. All sides are odd, and the sum is 1."""
    frame: tuple[int, int]
    """The height and width of the picture in whose pixels it is given. That may be a reduction."""

    @property
    def roll(self) -> float:
        """The range of its angles, in degrees."""
        used = np.flatnonzero(self.weights.any(axis=(1, 2)))
        return math.degrees(2 * np.ptp(used) * ROLL_STEP / math.hypot(*self.frame))

    @property
    def radius(self) -> int:
        """How far it reaches from a point, at most."""
        return max(self.weights.shape[1:]) // 2 + math.ceil(len(self.weights) // 2 * ROLL_STEP)

    def roll_shifts(self, places: Floats) -> Floats:
        """How far one step of roll moves each of N (row, column) places, as Nx1x2."""
        arms = (2 * places - self.frame) / math.hypot(*self.frame)
        return arms[:, None, ::-1] * (ROLL_STEP, -ROLL_STEP)

    def at(self, places: Floats, origin: float | None = None) -> Singles:
        """Pictures of a point at N (row, column) places.

        `origin` is the index of the angle that counts as none. By default it is the mean, so that
        the sharp picture is not turned.
        """
        count, height, width = self.weights.shape
        if count == 1:
            return np.broadcast_to(self.weights, (len(places), height, width))
        angles = np.arange(count)
        steps = angles - (self.weights.sum(axis=(1, 2)) @ angles if origin is None else origin)
        shifts = self.roll_shifts(places) * steps[:, None]
        more = 2 * math.ceil(np.abs(shifts).max())
        psfs = shifted(self.weights, shifts, (height + more, width + more)).sum(axis=1)
        return psfs / psfs.sum(axis=(1, 2), keepdims=True)

    @property
    def central(self) -> Singles:
        """The picture of a point at the centre, where roll does nothing."""
        return self.weights.sum(axis=0)


def shifted(tables: Singles, shifts: Floats, shape: tuple[int, int], lobes: int = 3) -> Singles:
    """Tables of odd sides, moved by (down, right) pairs, in centred windows of `shape`.

    The leading axes of both broadcast. The interpolation is Lanczos's, or linear with one lobe.
    """
    matrices = []
    for axis, (old, new) in enumerate(zip(tables.shape[-2:], shape, strict=True)):
        lags = np.arange(-old, new + 1) - new // 2 + old // 2 - shifts[..., axis, None]
        taps = np.sinc(lags) * np.sinc(lags / lobes) if lobes > 1 else 1 - np.abs(lags)
        taps = (taps * (np.abs(lags) < lobes)).astype(np.float32)
        matrices.append(taps[..., np.arange(new)[:, None] - np.arange(old) + old])
    return matrices[0] @ tables @ matrices[1].swapaxes(-1, -2)


@dataclass(frozen=True)
class BlurSearch:
    """What `deblur` found in a photo."""

    result: Literal["shake", "defocus", "declared", "sharp", "not found"]
    """`sharp` means that all of it is, or that a subject is. The last two have no PSF."""
    psf: Psf | None = None
    pitch: float = 1
    """How many of the photo's pixels span one of the PSF's."""
    curve: ToneCurve = AS_STORED
    """The tone curve that lies between the blurred light and the pixels."""
    belief: float = 0
    """The probability that undoing the PSF brings the photo nearer to the truth."""

    @property
    def size(self) -> tuple[int, int]:
        """The width and height of the PSF at the photo's centre, in the photo's pixels."""
        assert self.psf
        rows, columns = np.nonzero(self.psf.central > 0.02 * self.psf.central.max())
        return round((np.ptp(columns) + 1) * self.pitch), round((np.ptp(rows) + 1) * self.pitch)

    @property
    def sensor(self) -> Sensor:
        """The sensor that has the PSF of the photo's centre. Its cells may be wider than pixels."""
        assert self.psf
        point = self.psf.central.astype(float)
        step = max(max(point.shape) / (MAX_PSF_WIDTH - 3), 1)
        if step > 1:
            sides = (np.arange(side) - side // 2 for side in point.shape)
            reach = MAX_PSF_WIDTH // 2
            down, across = (np.arange(1 - reach, reach)[:, None] - x / step for x in sides)
            point = (1 - np.abs(down)).clip(0) @ point @ (1 - np.abs(across)).clip(0).T
        shape = "auto" if self.curve == AS_STORED else "auto-camera"
        return Sensor.from_psf(point.round(5), shape=shape, cells=round(1 / (step * self.pitch), 4))

    def record(self) -> dict[str, Any]:
        """Plain values for JSON."""
        if not self.psf:
            return {"result": self.result}
        numbers = {"roll": self.psf.roll, "reduced_by": self.pitch, "belief": self.belief}
        rounded = {name: round(value, 2) for name, value in numbers.items()}
        return {"result": self.result, "size": list(self.size), **rounded}

    def __str__(self) -> str:
        if not self.psf:
            return "sharp, so not deblurred" if self.result == "sharp" else "its blur was not found"
        roll = f" with a roll of {self.psf.roll:.1f} degrees" * (self.psf.roll > 0)
        reduced = f", undone at 1/{self.pitch:.2g} of the size" * (self.pitch > 1)
        name, source = (
            ("a PSF", self.result) if self.result == "declared" else (self.result, "estimated")
        )
        return "{} of {}x{} pixels{} ({}){}".format(name, *self.size, roll, source, reduced)
