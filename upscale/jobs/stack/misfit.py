"""How much a sample counts: one over its variance, as its misfit suggests it.

A sample differs from what the estimate predicts for two kinds of reason. It may hold detail that
the estimate still lacks, which is what a stack is for. Or what it shows has moved, is hidden or is
blurred. The first kind is fine-grained, and no larger than the detail that is there. Any misfit
beyond that is taken as variance.

The constants were chosen by PSNR, on bursts simulated from training photos and on video clips.
"""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from upscale.core.arrays import Plane, Planes
from upscale.linear.resample import gaussian, smooth

FINE, COARSE, LOCAL, WIDE = map(gaussian, (0.8, 1.2, 1.5, 3.5))

_LEAST_NOISE = 0.7
"""Levels. Rounding and the spline leave this much error even in exact pixels."""

# What a frame that shows the same scene may have, as shares of the detail and of the noise.
_NEW_AT_FIRST, _NEW_LATER, _NOISE = 1.5, 0.08, 1.5
_COARSE_NEW, _COARSE_NOISE = 0.03, 0.15
_CHROMA_NEW, _CHROMA_NOISE, _CHROMA_FLOOR = 0.1, 7, 7
_LOST, _LOST_NOISE = 0.2, 0.1

# How many times its own size an excess adds to the variance. Neighbours share these errors.
_SAMPLE_GAIN, _COARSE_GAIN, _CHROMA_GAIN, _LOST_GAIN = 2, 5, 0.3, 20
_GHOST = 30
"""Squared levels. Beyond this, a sample's weight falls so fast that it leaves no ghost."""


@dataclass(frozen=True)
class Errors:
    """What is wrong with every sample, even the reference's."""

    noise: float
    """In levels."""
    model: float
    """The error of the motion and of the footprint, as a share of the detail's mean square.

    It is next to nothing in a simulation, and about a twentieth for a webcam.
    """

    @property
    def variance(self) -> float:
        """That of the noise."""
        return max(self.noise, _LEAST_NOISE) ** 2

    def variances(self, detail: Plane) -> Plane:
        """Where the detail has this mean square."""
        return np.float32(self.variance) + np.float32(self.model) * detail


def detail_power(luma: Plane) -> Plane:
    """The mean square of the finest detail around each pixel."""
    return smooth(np.square(luma - smooth(luma, FINE)), LOCAL)


class Misfit(NamedTuple):
    """Mean squares around each sample."""

    sample: Plane
    """The square of the sample's own misfit in luma, which is no mean."""
    detail: Plane
    """Of the finest detail that was predicted."""
    total: Plane
    """Of luma's misfit."""
    coarse: Plane
    """The same without the finest part, which aliasing leaves."""
    lost: Plane
    """Of the part of the predicted detail that the frame lacks, as where it is blurred."""
    chroma: Plane | None = None
    """As `coarse`, for the planes after luma."""

    @classmethod
    def of(cls, misfit: Planes, predicted: Plane) -> "Misfit":
        """From values less predictions, luma first, and from the predicted luma."""
        detail, luma = predicted - smooth(predicted, FINE), misfit[0]
        coarse = np.square(smooth(misfit, COARSE))
        terms = [
            np.square(detail),
            np.square(luma),
            coarse[0],
            detail * (smooth(luma, FINE) - luma),
        ]
        terms += [coarse[1:].sum(axis=0)] if len(misfit) > 1 else []
        return cls(np.square(luma), *smooth(np.array(terms), LOCAL))

    def variances(self, errors: Errors, is_first: bool) -> Plane:
        """`is_first` says that the prediction rests mostly on the reference."""

        def beyond(power: Plane, of_detail: float, of_noise: float, floor: float = 0) -> Plane:
            allowed = np.float32(of_detail) * self.detail
            allowed += np.float32(of_noise * errors.variance + floor)
            return np.subtract(power, allowed, out=allowed)

        new = (_NEW_AT_FIRST if is_first else _NEW_LATER) + errors.model
        gross = np.maximum(beyond(self.coarse, _COARSE_NEW, _COARSE_NOISE), 0)
        if self.chroma is not None:
            chroma = beyond(self.chroma, _CHROMA_NEW, _CHROMA_NOISE, _CHROMA_FLOOR)
            gross += np.float32(_CHROMA_GAIN) * np.maximum(chroma, 0)
        variances = np.maximum(beyond(self.total, new, _NOISE), 0)
        variances += _COARSE_GAIN * gross * (1 + gross / _GHOST)
        variances += _LOST_GAIN * np.maximum(smooth(beyond(self.lost, _LOST, _LOST_NOISE), WIDE), 0)
        # Each mean reaches further than the misfit in it. A sample's own says if it is affected.
        variances = np.asarray(cv2.erode(variances, np.ones((3, 3))))
        variances += _SAMPLE_GAIN * np.maximum(beyond(self.sample, 4 * new, 9), 0)
        return np.asarray(variances + errors.variances(self.detail), np.float32)
