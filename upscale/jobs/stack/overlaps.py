"""A frame's pixels over one tile, as weighted samples of the reference's scene."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from upscale.core.arrays import Plane, Planes
from upscale.core.geometry import Mask
from upscale.jobs.stack.frames import StackFrame
from upscale.jobs.stack.functionals import Samples, SplineBlur
from upscale.jobs.stack.misfit import COARSE, FINE, LOCAL, WIDE, Errors, Misfit
from upscale.jobs.stack.motion import FrameMotion
from upscale.linear.colour import luma_of, to_luma_chroma
from upscale.linear.resample import smooth
from upscale.plan.tiles import Window

_BORDER = 0.2
"""How far outside the tile a sample may lie, in pixels, before it sees too much beyond it."""

# Chosen by PSNR, on video clips and on simulated bursts in which a patch crosses the scene.
_MOST_MISFIT = 0.55
"""Local motion is taken where it leaves less than this share of the misfit."""
_SLIP, _CHANGE = 0.003, 1.5
"""The variance of a local motion, in squared pixels, and that of what moves, in squared levels."""
_DAMPING = 3.5
"""The damping of a Lucas-Kanade step: one over the step's variance in squared pixels."""


@dataclass(frozen=True)
class Prediction:
    """The current estimate blurred by the sensor, which predicts a sample at any place."""

    blur: SplineBlur
    splines: Planes
    """The blurred estimate's splines: luma's, and then those of any other planes."""
    is_first: bool
    """Whether the estimate still rests mostly on the reference."""

    @cached_property
    def slopes(self) -> Planes:
        """The splines of luma's slopes down and across, in levels a pixel."""
        return np.array(np.gradient(self.splines[0], 0.5), np.float32)

    def luma_at(self, places: Planes) -> Plane:
        return self.blur.sampled(self.splines[:1], places)[0]


class Overlap:
    """The `window` of a frame that lies over a `tile` of the reference."""

    def __init__(self, frame: StackFrame, window: Window, tile: Window) -> None:
        self._frame, self._window = frame, window
        self._origin = tile[0].start, tile[1].start
        self._last = [part.stop - part.start - 1 for part in tile]
        is_rigid = frame.motion.is_rigid(window, frame.pixels.shape)
        self._local = None if is_rigid else self._places(frame.motion)
        """The samples' places under local motion, if there is any. Each round refines them."""

    def unweighted(self) -> Samples:
        """The frame's samples of luma, placed by its homography alone, each with a weight of 1."""
        planes = self._frame.planes(self._window)
        places = self._places(FrameMotion(self._frame.motion.homography))
        luma = luma_of(planes[: self._frame.levels.colours])
        return Samples(places, luma[None], self._is_valid(places, planes).astype(np.float32))

    def weighted(
        self, prediction: Prediction, errors: Errors, subsampling: tuple[int, int]
    ) -> tuple[Samples, Misfit]:
        """The frame's samples of each predicted plane, weighted by misfit, and that misfit."""
        planes, count = self._frame.planes(self._window), len(prediction.splines)
        values = to_luma_chroma(planes, subsampling if count > 1 else (1, 1))[:count]
        places = self._places(FrameMotion(self._frame.motion.homography))
        moving = 0 if self._local is None else self._follow(prediction, values[0], places, errors)
        is_valid = self._is_valid(places, planes)
        predicted = prediction.blur.sampled(prediction.splines, places)
        misfit = Misfit.of((values - predicted) * is_valid, predicted[0])
        weights = is_valid / (misfit.variances(errors, prediction.is_first) + moving)
        return Samples(places, values, weights), misfit

    def _places(self, motion: FrameMotion) -> Planes:
        return motion.places(self._window, self._frame.pixels.shape, self._origin)

    def _inside(self, places: Planes) -> Mask:
        down, across = (
            np.abs(place - np.float32(last / 2)) < np.float32(last / 2 + _BORDER)
            for place, last in zip(places, self._last, strict=True)
        )
        return np.asarray(down & across)

    def _is_valid(self, places: Planes, planes: Planes) -> Mask:
        unmeasured = self._frame.unmeasured(self._window, planes)
        return self._inside(places) if unmeasured is None else self._inside(places) & ~unmeasured

    def _follow(self, prediction: Prediction, luma: Plane, places: Planes, errors: Errors) -> Plane:
        """Move `places` to the local ones where those fit clearly better.

        Returns what that adds to the variance, since local motion is never exact.
        """
        assert self._local is not None
        slopes = prediction.blur.sampled(prediction.slopes, self._local)
        misfit = (luma - prediction.luma_at(self._local)) * self._inside(self._local)
        self._local += _lucas_kanade(misfit, slopes, errors.variance + _CHANGE)

        both = [(luma - prediction.luma_at(at)) * self._inside(at) for at in (places, self._local)]
        whole, local = smooth(np.square(smooth(np.array(both), FINE)), WIDE)
        is_local = local + np.float32(0.05 * errors.variance) < np.float32(_MOST_MISFIT) * whole
        np.copyto(places, self._local, where=is_local)

        share = np.minimum(2 * smooth(is_local.astype(np.float32), WIDE), 1)
        steepness = smooth(np.square(slopes).sum(axis=0), COARSE)
        return np.square(share) * (np.float32(_SLIP) * steepness + np.float32(_CHANGE))


def _lucas_kanade(misfit: Plane, slopes: Planes, variance: float) -> Planes:
    """For each sample, the damped step down and across that lowers the misfit around it."""
    down, across = slopes / (np.float32(variance) + smooth(np.square(misfit), LOCAL))
    terms = [down * slopes[0], down * slopes[1], across * slopes[1], down * misfit, across * misfit]
    a, b, d, u, v = smooth(np.array(terms), LOCAL)  # The equations are [[a, b], [b, d]] x = [u, v].
    a, d = a + np.float32(_DAMPING), d + np.float32(_DAMPING)
    return np.asarray((np.array([d * u - b * v, a * v - b * u]) / (a * d - b * b)).clip(-0.5, 0.5))
