"""Optimal recovery from one frame, with any PSF (Muresan and Parks, equations 15 to 19).

The recovered scene is a guess plus a weighted sum of the functionals' representers. The weights are
found by conjugate gradients, which an FFT of the Gram matrix preconditions.

A camera blurs the scene's light, and then encodes it. So the sum is taken in light, where the
errors of a guess and of a pixel both grow with the slope of the tone curve.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from upscale.core.arrays import Plane
from upscale.core.levels.light import ToneCurve
from upscale.linear.fourier import Spectrum, fft, ifft
from upscale.linear.resample import gaussian, smooth
from upscale.solving.convolution import Convolution
from upscale.solving.highlights import Highlights
from upscale.solving.solver import conjugate_gradients


@dataclass(frozen=True)
class FrameDataTerm:
    """The data term of one plane of a frame."""

    blur: Convolution
    observed: Plane
    """The plane, on the frame's canvas."""
    noise: Plane | float
    """The standard deviation of its errors, in levels."""
    curve: ToneCurve
    gram: Spectrum
    """`blur.gram` of the `covariance`."""
    covariance: Spectrum | None = None
    """The power spectrum of a guess's errors, if they are not white."""

    highlights: Highlights | None = None
    """The light beyond white, which the guess is without. With it, clipped pixels are bounds."""

    def proximal_step(self, guess: Plane, variance: float, steps: int) -> Plane:
        blur, curve = self.blur, self.curve
        light = curve.to_light(guess)
        residual, measured = self._light - blur(light), blur.in_frame
        deviation = curve.slope(smooth(guess, (1, 4, 6, 4, 1))) if curve.gamma != 1 else None
        ridges, scale = self._variances / np.float32(variance), self._scale
        if self.highlights:
            residual -= self.highlights.glare
            measured = measured * (~self.highlights.is_bound | (residual > 0))
            glare = self.highlights.variance / np.float32(variance)
            ridges, scale = ridges + glare, scale / np.sqrt(1 + glare * (scale**2 / self._gain))
        scale, residual = scale * measured, residual * measured
        inverse = 1 / (self.gram + np.float32(np.mean(np.square(self.noise)) / variance))

        def representers(weights: Plane) -> Plane:
            change = blur.adjoint(weights)
            change = change if deviation is None else change * deviation
            change = change if self.covariance is None else ifft(fft(change) * self.covariance)
            return change if deviation is None else change * deviation

        weights = np.zeros_like(residual)
        conjugate_gradients(
            lambda each: measured * blur(representers(each)) + ridges * each,
            0,
            lambda each: scale * ifft(fft(scale * each) * inverse),
            weights,
            residual,
            steps,
        )
        return curve.from_light(light + representers(weights))

    @cached_property
    def _light(self) -> Plane:
        return self.curve.to_light(self.observed)

    @cached_property
    def _variances(self) -> Plane:
        """The variance of each pixel's light."""
        return np.square(self.curve.slope(self.observed) * np.float32(self.noise))

    @cached_property
    def _scale(self) -> Plane:
        """The preconditioner's diagonal, which evens out the tone curve's slope."""
        return np.reciprocal(self.curve.slope(smooth(self.observed, gaussian(2))))

    @cached_property
    def _gain(self) -> np.float32:
        """The Gram matrix's diagonal, for a slope of 1."""
        return np.mean(self.gram)
