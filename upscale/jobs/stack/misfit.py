"""Robust weights for a stack's samples: one over the variance that their misfit suggests.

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
"""The least noise, in levels. Rounding and the spline leave this much even in exact pixels."""

# The misfit that a frame of the same scene may have, as shares of the detail's and noise's power.
_NEW_AT_FIRST, _NEW_LATER, _NOISE = 1.5, 0.08, 1.5
_COARSE_NEW, _COARSE_NOISE = 0.03, 0.15
_CHROMA_NEW, _CHROMA_NOISE, _CHROMA_FLOOR = 0.1, 7, 7
_LOST, _LOST_NOISE = 0.2, 0.1

# How many times its own size an excess adds to the variance. Neighbours share these errors.
_SAMPLE_GAIN, _COARSE_GAIN, _CHROMA_GAIN, _LOST_GAIN = 2, 5, 0.3, 20
_GHOST = 30
"""The misfit, in squared levels, beyond which a weight falls so fast that it leaves no ghost."""


@dataclass(frozen=True)
class Errors:
    """The errors that every sample has, even the reference's."""

    noise: float
    """The standard deviation of luma's noise, in levels."""
    model: float
    """The error of the motion and of the footprint, as a share of the detail's mean square.

    It is next to nothing in a simulation, and about a twentieth for a webcam.
    """

    @property
    def variance(self) -> float:
        """The variance of the noise, in squared levels."""
        return max(self.noise, _LEAST_NOISE) ** 2

    def variances(self, detail: Plane) -> Plane:
        """Each sample's variance from noise and the model, given the power of its `detail`."""
        return np.float32(self.variance) + np.float32(self.model) * detail


def detail_power(luma: Plane) -> Plane:
    """The mean square of the finest detail around each pixel."""
    return smooth(np.square(luma - smooth(luma, FINE)), LOCAL)


class Misfit(NamedTuple):
    """Maps of how a frame's samples differ from their prediction, mostly as local mean squares."""

    sample: Plane
    """The square of the sample's own misfit in luma, which is no mean."""
    detail: Plane
    """The local mean square of the finest detail that was predicted."""
    total: Plane
    """The local mean square of luma's misfit."""
    coarse: Plane
    """The local mean square of luma's misfit without its finest part, which aliasing leaves."""
    lost: Plane
    """The local power of the predicted detail that the frame lacks, as where it is blurred."""
    chroma: Plane | None = None
    """The local mean square of the coarse misfit in chroma and alpha, summed over those planes."""

    @classmethod
    def of(cls, misfit: Planes, predicted: Plane) -> "Misfit":
        """Measure a `misfit` of samples less predictions, luma first, given `predicted` luma."""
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
        """Each sample's variance. `is_first` means the prediction rests mostly on the reference."""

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
        # Local means spread a misfit too far, so erode them. Then add each sample's own excess.
        variances = np.asarray(cv2.erode(variances, np.ones((3, 3))))
        variances += _SAMPLE_GAIN * np.maximum(beyond(self.sample, 4 * new, 9), 0)
        return np.asarray(variances + errors.variances(self.detail), np.float32)
