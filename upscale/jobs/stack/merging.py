"""One tile's recovery from all frames, at twice their size.

Each round weighs the samples anew, against the better estimate, and then takes two plug-and-play
steps of `solving/solver.py`.

The constants were chosen by PSNR, on bursts simulated from training photos and on video clips.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from upscale.config.schema import Stack
from upscale.core.arrays import Plane, Planes
from upscale.core.sensor import Sensor
from upscale.jobs.stack.data_term import StackDataTerm
from upscale.jobs.stack.frames import StackFrame
from upscale.jobs.stack.functionals import NormalEquations, Samples, SplineBlur
from upscale.jobs.stack.misfit import Errors, Misfit, detail_power
from upscale.jobs.stack.motion import STILL, novelty
from upscale.jobs.stack.overlaps import Overlap, Prediction
from upscale.learned.bank import Cascade
from upscale.linear import colour
from upscale.linear.colour import to_luma_chroma
from upscale.linear.resample import gaussian, smooth
from upscale.plan.tiles import Window
from upscale.solving.solver import half_quadratic_splitting

_FIRST_NOISE, _LAST_NOISE = 8, 2.2
"""The levels of noise removed after the first and last fit, for the usual frames and noise."""
_USUAL_FRAMES, _USUAL_NOISE = 8, 1.35
_LAST_CLEANING = 0.55
"""The factor on the last denoising, which is gentler as no fit follows to restore what it took."""
_VARIANCE_FACTOR, _CHROMA_VARIANCE_FACTOR = 3.6, 9
"""A guess's variance, in multiples of that of the noise which is removed: luma's and chroma's."""
_EARLY_PASSES = 2
"""How many passes denoise before the last round. All of them would gain a twentieth of a dB."""
_STEPS = 4
"""The number of steps of conjugate gradients in each fit."""

_LEAST_STATIC_FRAMES = 5
_STATIC_VARIANCE = 10


@dataclass(frozen=True)
class Merged:
    """A tile that has been merged at twice its size, and how much the other frames gave it."""

    planes: Planes
    """Luma, and then any chroma and alpha."""
    support: Plane
    """How many frames besides the reference count at each pixel."""
    novelty: Plane
    """How many frames bring new samples at each pixel. One on the reference's grid brings none."""


@dataclass(frozen=True)
class Merger:
    """Merges any tile of a burst. It holds the frames, and the settings that all tiles share."""

    uses = tuple(f"stack.{key}" for key in Stack.model_fields)

    frames: Sequence[StackFrame]
    """The registered frames, with the reference first."""
    sensor: Sensor
    errors: Errors
    subsampling: tuple[int, int]
    rounds: int
    classes: Cascade | None
    """Classes that remove noise. Without them, a Wiener filter does."""
    denoise: float = 1

    def __call__(
        self,
        tile: Window,
        start: Planes,
        observe: Callable[[Samples, Misfit], object] = lambda samples, misfit: None,
    ) -> Merged:
        """Merge a tile, from the `start` that the reference alone gives as luma and chroma.

        `observe` gets the samples and the misfit of each other frame, in the last round.
        """
        reference, shape = self.frames[0], self.frames[0].pixels.shape
        observed = to_luma_chroma(reference.planes(tile), self.subsampling)[: len(start)]
        places = STILL.places(tile, shape, (tile[0].start, tile[1].start))
        ref = Samples(
            places, observed, np.reciprocal(self.errors.variances(detail_power(observed[0])))
        )
        windows = ((frame, frame.motion.window_over(tile, shape)) for frame in self.frames[1:])
        overlaps = [Overlap(frame, window, tile) for frame, window in windows if window]
        sensing, sigmas = SplineBlur(self.sensor, observed.shape[1:]), self._noise_schedule()

        luma = start[0]
        if len(self.frames) >= _LEAST_STATIC_FRAMES:
            luma = self._static_start(luma, sensing, ref, overlaps)
        for number in range(self.rounds - 1):
            prediction = Prediction(sensing, sensing.forward(luma[None]), number == 0)
            others = (x.weighted(prediction, self.errors, self.subsampling)[0] for x in overlaps)
            equations = NormalEquations(sensing, 1, chain([ref], others))
            luma = self._solve(equations, luma, sigmas[number], False)

        # The last round also sums the other planes, and one that measures novelty.
        planes = np.concatenate([luma[None], start[1:]])
        prediction = Prediction(sensing, sensing.forward(planes), self.rounds == 1)

        def with_novelty(overlap: Overlap) -> Samples:
            samples, misfit = overlap.weighted(prediction, self.errors, self.subsampling)
            observe(samples, misfit)
            return samples._replace(values=np.vstack([samples.values, [novelty(samples.places)]]))

        frames = chain([ref], map(with_novelty, overlaps))
        equations = NormalEquations(sensing, len(planes) + 1, frames)
        planes[0] = self._solve(equations, luma, sigmas[-1], True)
        if len(planes) > 1:
            planes[1:] += colour.slopes(start) * (planes[0] - start[0])
            self._fit_after_luma(equations, planes, sigmas[-1][-1])

        # A coarse pixel's weight is spread over four fine ones.
        in_frames = np.float32(4) / _doubled(smooth(ref.weights, gaussian(1)))
        support = smooth(in_frames * equations.density - 1, gaussian(1.5))
        new = smooth(in_frames * equations.right_side(len(planes)), gaussian(2.5))
        return Merged(planes, np.maximum(support, 0), np.maximum(new, 0))

    def __str__(self) -> str:
        cleaner = "classes" if self.classes else "a Wiener filter"
        return f"merge {len(self.frames)} frames ({self.rounds} rounds, cleaned by {cleaner})"

    def _noise_schedule(self) -> list[list[float]]:
        """For each round, the levels of noise that are removed after its two fits."""
        growth = (max(self.errors.noise, 1) / _USUAL_NOISE) ** 0.6
        growth *= (_USUAL_FRAMES / len(self.frames)) ** 0.25
        first, last = _FIRST_NOISE * max(growth, 1) ** 0.5, _LAST_NOISE * growth
        return list(np.geomspace(first, last, 2 * self.rounds).reshape(-1, 2).tolist())

    def _solve(
        self, equations: NormalEquations, luma: Plane, sigmas: list[float], is_last: bool
    ) -> Plane:
        """Run one round on luma: fit the samples and denoise, twice."""
        shares = 1, _LAST_CLEANING * self.denoise if is_last else 1
        rounds = [
            (_VARIANCE_FACTOR * s**2, share * s) for s, share in zip(sigmas, shares, strict=True)
        ]
        classes = self.classes and self.classes.first(None if is_last else _EARLY_PASSES)
        data_term, bounds = StackDataTerm(equations, 0, luma), self.frames[0].levels.bounds
        return half_quadratic_splitting(data_term, luma, rounds, _STEPS, classes, bounds)

    def _fit_after_luma(self, equations: NormalEquations, planes: Planes, error: float) -> None:
        """Fit chroma and alpha in place. They hold their shares of luma's new detail already."""
        for number, guess in enumerate(planes[1:], 1):
            guess[:] = StackDataTerm(equations, number, guess).proximal_step(
                guess, _CHROMA_VARIANCE_FACTOR * error**2, _STEPS - 1
            )
        if len(planes) >= 3 and self.denoise:
            planes[1:3] -= colour.chroma_noise(planes[:3], error * self.denoise)

    def _static_start(
        self, luma: Plane, sensing: SplineBlur, ref: Samples, overlaps: Sequence[Overlap]
    ) -> Plane:
        """A better start for luma: an unweighted merge, wherever that explains all the frames.

        Moire differs from frame to frame as much as what moves does. Only a merge tells them apart.
        """
        spline = sensing.forward(luma[None])

        def misfits(samples: Samples) -> Samples:
            misfit = samples.values[0] - sensing.sampled(spline, samples.places)[0]
            trust = (samples.weights > 0).astype(np.float32)
            return Samples(samples.places, np.array([misfit, np.square(misfit)]), trust)

        frames = chain([ref], map(Overlap.unweighted, overlaps))
        equations = NormalEquations(sensing, 2, map(misfits, frames))
        fit = StackDataTerm(equations, 0)
        change = fit.proximal_step(np.zeros_like(luma), _STATIC_VARIANCE, _STEPS - 1)

        explained = change * (equations.right_side(0) + fit.residual)
        # The others may all agree on what the reference does not show, so its misfit counts apart.
        predicted = sensing.sampled(sensing.forward((luma + change)[None]), ref.places)[0]
        ref_left = 2 * equations.density * _doubled(np.square(ref.values[0] - predicted))
        terms = np.array([explained, equations.right_side(1), ref_left])
        explained, total, ref_left = smooth(terms, gaussian(3))
        left = np.maximum(total - explained, ref_left) / (np.abs(total) + np.float32(1e-3))
        # A merge explains about three frames' worth of any misfit by chance.
        most = np.float32((1 - 3 / len(self.frames)) / 2)
        return luma + smooth(np.clip(10 * (most - left), 0, 1), gaussian(1.5)) * change


def _doubled(plane: Plane) -> Plane:
    return plane.repeat(2, axis=0).repeat(2, axis=1)
