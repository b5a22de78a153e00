"""Removing noise from coarse to fine, since a class sees only six pixels.

A picture is halved again and again. The smallest is cleaned first, and its correction is enlarged
and added to the next, which is cleaned in turn. Lebrun, Colom and Morel (2015) denoise real photos
in that order. Luma and chroma go the same way, and chroma's classes also see what luma explains.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from upscale.core.arrays import Bounds, Planes
from upscale.core.grid import Grid, halving
from upscale.core.sensor import BOX
from upscale.learned import correction
from upscale.learned.bank import Cascade
from upscale.linear import colour
from upscale.linear.catalogue import load_kernel
from upscale.linear.resample import measurement, resampler


class Octave(NamedTuple):
    """The classes that clean one octave, and the size of its errors in levels."""

    cascade: Cascade
    unit: float


def halved(planes: Planes) -> Planes:
    return measurement(BOX, halving(planes.shape[1:]))(planes)


def cleaned_planes(planes: Planes) -> Planes:
    """The planes that get cleaned: luma if it is alone, or else the chroma that follows it."""
    return planes[1:] if len(planes) > 1 else planes


def evidence(planes: Planes) -> Planes:
    """What the classes of a coarse octave read beside `cleaned_planes`."""
    return colour.guided_filter(planes) if len(planes) > 1 else planes


def enlarged(change: Planes, grid: Grid) -> Planes:
    return resampler(load_kernel("keys"), None, grid)(change)


def coarse_change(planes: Planes, octaves: Sequence[Octave | None], bounds: Bounds) -> Planes:
    """What to add to `cleaned_planes` to clean their `octaves` from half their size down."""
    if not any(octaves):
        return np.zeros_like(cleaned_planes(planes))
    return enlarged(change(halved(planes), octaves, bounds), halving(planes.shape[1:]))


def change(planes: Planes, octaves: Sequence[Octave | None], bounds: Bounds) -> Planes:
    """What to add to `cleaned_planes` to clean their own octave, the first, and those below."""
    total = coarse_change(planes, octaves[1:], bounds)
    if octave := octaves[0]:
        start = planes.copy()
        own = cleaned_planes(start)
        own += total
        if len(planes) > 1:
            return total + correction.chroma_change(
                octave.cascade, own, evidence(start), octave.unit
            )
        luma = start[0]
        correction.correct(octave.cascade.passes, luma, luma, bounds, octave.unit)
        return start - planes
    return total
