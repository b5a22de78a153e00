"""Non-blind deconvolution of a PSF that no cascade was fitted for: shake, defocus, or any table.

Proximal steps on each plane alternate with denoising by classes, at noise levels that fall
geometrically, as in DPIR (Zhang and others, 2021). The constants were chosen by PSNR, on images
split off from the training set, behind random shakes, discs, ghosts and tables.
"""

from dataclasses import dataclass, replace

import numpy as np

from upscale.core.arrays import Bounds, Plane, Planes
from upscale.core.grid import doubling
from upscale.core.levels import WHITE
from upscale.core.levels.light import AS_STORED, ToneCurve
from upscale.learned import correction
from upscale.learned.bank import Cascade
from upscale.linear import colour, fourier
from upscale.linear.resample import gaussian, regrid, smooth
from upscale.solving.convolution import Blur, Convolution
from upscale.solving.data_term import FrameDataTerm
from upscale.solving.highlights import CLIPPED, highlights_of

_ROUGHNESS, _ROUGHNESS_OF_CHROMA = 250, 35
"""The variance of the differences between a sharp photo's neighbours, in squared levels."""
_FLAT_BELOW = 0.35
"""The radians per half pixel below which a photo's power is taken as flat, and not 1 / omega**2."""
_LINEAR_STEPS, _STEPS = 12, 2

_FIRST_NOISE, _LAST_NOISE = 25, 2
"""The levels of noise that the first round removes, and the last for each level in the input."""
_VARIANCE_FACTOR = 2.5
"""The variance of a round's guess, in multiples of that of the noise which the round removes."""
_LAST_VARIANCE_FACTOR = 3
_CHROMA_NOISE = 1
_HEADROOM = 45
"""How far beyond white the classes see, in levels. What lies beyond that passes them by."""


@dataclass(frozen=True)
class Deconvolver:
    """Undoes a blur, given how the blurred light was recorded."""

    classes: Cascade | None
    """The denoiser. Without one, the recovery is linear."""
    noise: float
    """The standard deviation of luma's errors, in levels."""
    curve: ToneCurve = AS_STORED
    clips: bool = False
    """Whether the scene may go beyond white, where the pixels were clipped."""
    psf_error: float = 0
    """The error that an inexact PSF adds, as a share of the contrast between neighbours."""
    rounds: int = 7

    def __call__(self, planes: Planes, blur: Blur, bounds: Bounds) -> Planes:
        """Deconvolve grey or RGB planes, and any alpha after them, to the blur's density."""
        operator = Convolution(blur, planes.shape[1:])
        observed = np.array([operator.padded(plane) for plane in planes])
        if not self.classes:
            return operator.cropped(self._linear(operator, observed))
        colours = 3 if len(planes) >= 3 else 1
        noise, gram = self._noise_map(colour.luma_of(observed[:colours])), operator.gram()
        scene = _upsampled(observed, blur.density)
        terms = [FrameDataTerm(operator, each, noise, self.curve, gram) for each in observed]
        for number, plane in enumerate(observed):
            if self.clips and bounds[1] == WHITE and plane.max() >= CLIPPED:
                lamps = highlights_of(operator, plane, scene[number], self.curve)
                terms[number] = replace(terms[number], highlights=lamps)

        def fitted(guess: Planes, variance: float, steps: int = _STEPS) -> Planes:
            pairs = zip(terms, guess, strict=True)
            return np.array([term.proximal_step(each, variance, steps) for term, each in pairs])

        last = _LAST_NOISE * blur.density**0.7 * self.noise**0.75
        for number, sigma in enumerate(np.geomspace(_FIRST_NOISE, last, self.rounds).tolist()):
            scene = fitted(
                scene, _VARIANCE_FACTOR * blur.density * sigma**2, _STEPS << (not number)
            )
            scene = self._denoised(scene, sigma, bounds)
        # What the last denoising took of luma's real detail, a last fit gives back.
        change = fitted(scene, _LAST_VARIANCE_FACTOR * self.noise) - scene
        change[:colours] = colour.luma_of(change[:colours])
        scene += change
        for plane, term in zip(scene, terms, strict=True):
            if term.highlights:
                plane[:] = self.curve.from_light(
                    self.curve.to_light(plane) + term.highlights.excess
                )
        return operator.cropped(scene)

    def _noise_map(self, luma: Plane) -> Plane | float:
        if not self.psf_error:
            return self.noise
        contrast = smooth(sum(map(np.square, np.gradient(luma))), gaussian(2))
        return np.sqrt(self.noise**2 + self.psf_error**2 * contrast)

    def _denoised(self, scene: Planes, sigma: float, bounds: Bounds) -> Planes:
        assert self.classes
        scene = scene.clip(*bounds)
        excess = np.maximum(scene - (WHITE + _HEADROOM), 0)
        planes = colour.to_luma_chroma(scene - excess)
        for plane in planes if len(planes) < 3 else planes[::3]:  # Luma and alpha.
            correction.correct(self.classes.passes, plane, plane, bounds, sigma)
        if len(planes) >= 3:
            planes[1:3] -= colour.chroma_noise(planes[:3], _CHROMA_NOISE * sigma)
        return colour.from_luma_chroma(planes) + excess

    def _linear(self, operator: Convolution, observed: Planes) -> Planes:
        """One optimal recovery of luma, chroma and alpha, for the spectrum of a photo."""
        flat = (2 * _FLAT_BELOW / operator.density) ** 2
        covariance = 1 / (fourier.laplacian(operator.shape) + np.float32(flat))
        gram, planes = operator.gram(covariance), colour.to_luma_chroma(observed)
        scene = _upsampled(planes, operator.density)
        for number, plane in enumerate(planes):
            is_chroma = len(planes) >= 3 and number in (1, 2)
            term = FrameDataTerm(operator, plane, self.noise, AS_STORED, gram, covariance)
            variance = _ROUGHNESS_OF_CHROMA if is_chroma else _ROUGHNESS
            scene[number] = term.proximal_step(scene[number], variance, _LINEAR_STEPS)
        return colour.from_luma_chroma(scene)


def _upsampled(planes: Planes, density: int) -> Planes:
    return planes.copy() if density == 1 else regrid(planes, doubling(planes.shape[1:]))
