"""Finding a photo's blur: several PSFs are estimated and tried, and the best is kept, if any.

The thresholds were chosen on simulated photos and on really shaken ones, so that next to none of
them comes out worse.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from upscale.blind import defocus, shake
from upscale.blind.poses import resized
from upscale.blind.pyramid import Level, Pyramid, pitch_of
from upscale.blind.verifier import LEAST_SIDE, Verdict, shipped_verifier, trial
from upscale.core.arrays import Singles
from upscale.core.grid import Window
from upscale.core.levels.light import ToneCurve
from upscale.core.psf import BlurSearch, Psf
from upscale.core.workers import parallel_map
from upscale.solving.deconvolution import Deconvolver

_SURELY_SHARP = 0.15
"""The probability of blur below which no PSF is looked for."""
_LEAST_GAIN, _CLEAR_GAIN, _LEAST_BELIEF = 0.1, 2.5, 0.62

_COST_OF_HALVING = 0.6
"""The dB that a PSF must gain more, for each halving of the size at which it is undone."""
_WINDOW_SIDES = 160, 192
_WIDEST_TRIALS = 28, 18
"""A PSF that is wider, in pixels, is tried at a reduced size. The verifier sees no further than the
first, and is surer within the second. A PSF that they reduce differently is tried at both sizes."""
_LEAST_NOISE, _TRIAL_ROUNDS = 1.2, 4
_LONG_RADIUS = 10
_PSF_ERRORS = 0.08, 0.5
"""`Deconvolver.psf_error` for a PSF that is beyond doubt, and what each unit of doubt adds."""
_DISC_LEVELS = 3
"""Discs are looked for at every so many levels of the pyramid."""


def solver_for(found: BlurSearch, solver: Deconvolver) -> Deconvolver:
    """The solver for an estimated PSF. The less that is believed, the less of it is undone."""
    noise = max(solver.noise / math.sqrt(found.pitch), _LEAST_NOISE)
    error = _PSF_ERRORS[0] + _PSF_ERRORS[1] * (1 - found.belief)
    # A long PSF converges slowly. One that varies is too costly for more rounds.
    is_long = found.psf and not found.psf.roll and found.psf.radius > _LONG_RADIUS
    solver = replace(solver, rounds=2 * solver.rounds) if is_long else solver
    return replace(solver, noise=noise, curve=found.curve, clips=True, psf_error=error)


def trial_solver(solver: Deconvolver, curve: ToneCurve, pitch: float) -> Deconvolver:
    """The quicker solver whose results the verifier judges."""
    believed = BlurSearch("shake", None, pitch, curve, belief=1)
    return replace(solver_for(believed, solver), rounds=_TRIAL_ROUNDS)


def find_blur(
    pyramid: Pyramid,
    solver: Deconvolver,
    curves: Sequence[ToneCurve],
    jobs: int,
    tick: Callable[[float], object],
) -> BlurSearch:
    """Look for one PSF that explains a whole photo, behind one or two tone `curves`.

    `tick` is called often, with the share of the search done since. It may raise to stop it.
    """
    if min(pyramid[0].shape) < LEAST_SIDE:
        return BlurSearch("not found")
    as_it_is = _verdict(pyramid[0], None, solver, jobs)
    if as_it_is.blurred < _SURELY_SHARP:
        return BlurSearch("sharp")

    def judged(found: BlurSearch, number: int, jobs: int) -> Verdict:
        tick(0)
        assert found.psf
        level, quick = pyramid[number], trial_solver(solver, found.curve, pitch_of(number))
        is_whole = level.shape == found.psf.frame or min(level.shape) < LEAST_SIDE
        level = pyramid[round(2 * math.log2(found.pitch))] if is_whole else level
        psf = found.psf if is_whole else resized(found.psf, level.shape)
        return _verdict(level, psf, quick, jobs)

    def tried(found: BlurSearch, jobs: int = 1) -> tuple[Verdict, BlurSearch]:
        pitches = (max(max(found.size) / widest, found.pitch) for widest in _WIDEST_TRIALS)
        numbers = sorted({math.ceil(2 * math.log2(pitch) - 1e-6) for pitch in pitches})
        gain, belief, blurred = np.mean([judged(found, n, jobs) for n in numbers], axis=0).tolist()
        # What is undone at a reduced size loses the finer detail, which the trial did not see.
        gain -= _COST_OF_HALVING * math.log2(found.pitch)
        return Verdict(gain, belief, blurred), replace(found, belief=belief)

    def attempt_shake(
        recipe: shake.Recipe, curve: ToneCurve, share: float
    ) -> tuple[Verdict, BlurSearch]:
        psf, level = shake.estimate_psf(pyramid, recipe, curve, lambda done: tick(share * done))
        return tried(BlurSearch("shake", psf, pitch_of(level), curve))

    def attempt_defocus(level: int) -> tuple[Verdict, BlurSearch]:
        psf = defocus.disc(defocus.disc_radius(pyramid[level], curves[0]), pyramid[level].shape)
        return tried(BlurSearch("defocus", psf, pitch_of(level), curves[0]))

    def best_of(
        attempts: Sequence[Callable[[], tuple[Verdict, BlurSearch]]],
    ) -> tuple[Verdict, BlurSearch]:
        return max(parallel_map(lambda attempt: attempt(), attempts, jobs), key=lambda x: x[0].gain)

    # Each recipe begins with one of the curves.
    pairs = list(zip(shake.RECIPES, (curves[0], curves[-1]), strict=True))
    attempts = [partial(attempt_shake, *pair, 1 / len(pairs)) for pair in pairs]
    levels = range(math.floor(2 * math.log2(min(pyramid[0].shape) / defocus.SIDE)) + 1)
    discs = [partial(attempt_defocus, level) for level in levels[::_DISC_LEVELS]]
    verdict, found = best = best_of([*attempts, *discs[:1]])
    if verdict.gain < _CLEAR_GAIN:
        swapped = [
            partial(attempt_shake, recipe, x, 0)
            for recipe, own in pairs
            for x in curves
            if x != own
        ]
        verdict, found = best = best_of([*swapped, *discs[1:], lambda: best])
    for curve in set(curves) - {found.curve}:
        verdict, found = best_of([partial(tried, replace(found, curve=curve), jobs), lambda: best])
    if verdict.gain >= _LEAST_GAIN and verdict.belief >= _LEAST_BELIEF:
        return found
    return BlurSearch("sharp" if max(verdict.blurred, as_it_is.blurred) < 0.5 else "not found")


def _verdict(level: Level, psf: Psf | None, solver: Deconvolver, jobs: int = 1) -> Verdict:
    """Judge a PSF on the sharpest parts of a photo. A large one has more of them looked at."""
    count = min(max(math.prod(level.shape) // 200_000, 6), 24)
    verifier = shipped_verifier()

    def cells(window: Window) -> Singles:
        return verifier.cells(trial(level, window, psf, solver))

    return verifier.verdict(parallel_map(cells, level.windows(*_WINDOW_SIDES, count), jobs))
