"""Stages that make the result's planes, and clamp them to what the input allows."""

from dataclasses import dataclass

import numpy as np

from upscale.core.arrays import Planes, lerp
from upscale.core.grid import Grid, mirror
from upscale.core.levels import WHITE
from upscale.core.sensor import Sensor
from upscale.linear import colour
from upscale.linear.catalogue import load_kernel
from upscale.linear.kernel import Kernel
from upscale.linear.resample import project_clipped, resampler, smooth
from upscale.plan.stages import INITIAL_KEYS, Work

_UNBOUNDED = (-np.inf, np.inf)

_FLAT_ALPHA = 16
"""Where alpha changes by less than this many levels, no colour can bleed past an outline."""


@dataclass(frozen=True)
class Resample:
    """Resamples every channel linearly. With a `sensor`, the prefilter undoes its blur."""

    kernel: Kernel
    sensor: Sensor | None

    def __call__(self, work: Work) -> None:
        work.result = resampler(self.kernel, self.sensor, work.grid)(work.recorded)

    @property
    def uses(self) -> tuple[str, ...]:
        return (*INITIAL_KEYS, "sensor", "denoise") if self.sensor else INITIAL_KEYS

    def __str__(self) -> str:
        return f"resample by {self.kernel.name}"


class Reduce(Resample):
    """Shrinks both sides by Lanczos, whatever the kernel and the sensor's blur."""

    uses = ("sensor",)  # Its offset.

    def __str__(self) -> str:
        return "reduce by Lanczos"


@dataclass(frozen=True)
class DrawContours:
    """Enlarges a bilevel image by drawing the outline between its two colours at the new size."""

    colours: tuple[tuple[float, ...], tuple[float, ...]]

    def __call__(self, work: Work) -> None:
        first, second = np.array(self.colours, np.float32)[..., None, None]
        to_first, to_second = work.recorded - first, work.recorded - second
        is_second = np.abs(to_second).sum(axis=0) < np.abs(to_first).sum(axis=0)
        share = resampler(load_kernel("keys"), None, work.grid)(is_second.astype(np.float32))
        # The share rises by about 1 over an input pixel. This makes it rise over an output pixel.
        steepness = np.float32(min(axis.factor for axis in work.grid))
        work.result = first + (second - first) * np.clip((share - 0.5) * steepness + 0.5, 0, 1)
        if (residual := np.where(is_second, to_second, to_first)).any():
            work.result += resampler(load_kernel("bilinear"), None, work.grid)(residual)

    def __str__(self) -> str:
        return "draw the contours"


@dataclass(frozen=True)
class FollowLuma:
    """Enlarges colour and alpha linearly, and gives each channel its share of luma's new detail."""

    sensor: Sensor
    fits_gamut: bool
    """Whether chroma, which is known less well than luma, gives way where a colour would clip."""

    def __call__(self, work: Work) -> None:
        if len(work.recorded) == len(work.observed):
            gamut = work.bounds if self.fits_gamut else _UNBOUNDED
            work.result = colour.follow(work.observed, work.estimate, self.sensor, work.grid, gamut)
            return
        # Along an outline, only planes that were treated alike keep the ratios that are colours.
        alpha, recorded = work.recorded[-1], work.recorded
        luma = colour.luma_of(recorded[:-1]) + (WHITE - alpha) / 2
        stack = np.concatenate([luma[None], recorded])
        result = colour.follow(stack, work.estimate, self.sensor, work.grid)[1:]
        low, high = _extremes_nearby(*_extremes_nearby(alpha[None], alpha[None]))
        flat_alpha = smooth((high - low < _FLAT_ALPHA).astype(np.float32), (1, 2, 1)) ** 8
        fine = colour.follow(work.observed, work.estimate, self.sensor, work.grid, _UNBOUNDED)
        fine = fine - (WHITE - result[-1]) / 2
        result[:-1] += resampler(load_kernel("bilinear"), None, work.grid)(flat_alpha) * (
            fine - result[:-1]
        )
        work.result = result

    def __str__(self) -> str:
        return "colour follows luma"


@dataclass(frozen=True)
class ProjectClipped:
    """Corrects the result so that measuring it gives the input back, even once it is clipped."""

    sensor: Sensor
    rounds: int

    def __call__(self, work: Work) -> None:
        for fine, coarse in zip(work.result, work.recorded, strict=True):
            fine[:] = project_clipped(
                fine, coarse, self.sensor, work.grid, work.bounds, self.rounds
            )

    def __str__(self) -> str:
        return "project each channel, allowing for clipping"


@dataclass(frozen=True)
class KeepFlat:
    """Keeps the flat areas of a drawing flat, such as the paper around letters.

    A pixel may leave the range of the 3x3 input pixels around it by no more than that range's size.
    """

    strength: float = 1

    def __call__(self, work: Work) -> None:
        low, high = _extremes_nearby(work.recorded, work.recorded)
        clamped = np.maximum(work.result, _nearest(2 * low - high, work.grid))
        np.minimum(clamped, _nearest(2 * high - low, work.grid), out=clamped)
        work.result = clamped if self.strength == 1 else lerp(work.result, clamped, self.strength)

    def __str__(self) -> str:
        return "keep flat areas flat"


@dataclass(frozen=True)
class ClampAlpha:
    """Clamps alpha to the range of the 3x3 input pixels around it.

    A ripple that is lost in a photo shows as a ghost outline in alpha. The premultiplied colours
    are scaled along, so they stay what they were.
    """

    def __call__(self, work: Work) -> None:
        rippled = work.result[-1]
        low, high = _extremes_nearby(work.recorded[-1:], work.recorded[-1:])
        alpha = np.clip(rippled, _nearest(low, work.grid)[0], _nearest(high, work.grid)[0])
        work.result[:-1] *= np.divide(alpha, rippled, out=np.ones_like(alpha), where=rippled > 1e-4)
        work.result[-1] = alpha

    def __str__(self) -> str:
        return "hold alpha"


def _extremes_nearby(low: Planes, high: Planes) -> tuple[Planes, Planes]:
    """The least of `low` and the greatest of `high` among the 3x3 pixels around each."""
    found = []
    for planes, extreme in (low, np.minimum), (high, np.maximum):
        padded = np.pad(planes, ((0, 0), (1, 1), (1, 1)), "edge")
        rows = extreme(extreme(padded[:, :-2], padded[:, 1:-1]), padded[:, 2:])
        found.append(extreme(extreme(rows[..., :-2], rows[..., 1:-1]), rows[..., 2:]))
    return found[0], found[1]


def _nearest(planes: Planes, grid: Grid) -> Planes:
    """The input pixel under each of the result's."""
    rows, columns = (
        mirror(np.floor(axis.fine_centres() + 0.5).astype(np.intp), axis.coarse) for axis in grid
    )
    return planes.take(columns, axis=2).take(rows, axis=1)
