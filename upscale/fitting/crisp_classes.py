"""Fitting the crisp classes, on what the default makes of simulated pictures.

Least squares leaves an edge as soft as its place is uncertain, and the eye prefers a steep edge
that is a little out of place. So these classes are not fitted to the truth, but to the estimate,
with its histogram matched locally to the truth's. Some examples are the truth itself, blurred. They
make the classes bolder, and the real ones teach them what is left of noise and compression.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from upscale.config import load_config
from upscale.core.arrays import Plane
from upscale.core.grid import Axis
from upscale.core.levels import WHITE
from upscale.core.sensor import BICUBIC
from upscale.core.workers import parallel_map
from upscale.fitting.cascades import fit_family, weighted_batches
from upscale.fitting.class_tree import PassShape
from upscale.fitting.examples import Example, packed, unpacked
from upscale.fitting.random_choices import Random
from upscale.fitting.simulator import SimulatedImage, Simulator, Subjects
from upscale.fitting.simulator.degraded import blurred
from upscale.fitting.simulator.edits import grain, reduced
from upscale.jobs import enlargement
from upscale.learned import correction
from upscale.learned.bank import Bank, Cascade, Family
from upscale.learned.blending import blended
from upscale.learned.crisp import MEMBERS, CrispClasses, smooth_flat_areas
from upscale.linear.colour import luma_of
from upscale.plan.stage_sensors import StageSensors
from upscale.plan.stages import Work, run
from upscale.plan.stages.enclosing import Chain
from upscale.plan.strengths import Strengths

log = logging.getLogger("upscale")

# All of this file's constants were chosen by eye and by LPIPS, on degraded copies of images split
# off from the training set and on real pairs.
_SHAPES = {
    "doubled": (
        PassShape(0, 2.2, thresholds=(0, 1.5, 4, 10), branching=(12,), reads_observed=False),
        PassShape(1, 1.6, thresholds=(0, 1.5, 4, 10), branching=(14,)),
        PassShape(0, 2.0, thresholds=(0, 1.5, 5), branching=(16,)),
        PassShape(1, 1.4, thresholds=(1, 3, 8), branching=(16,)),
    ),
    "further": (
        PassShape(0, 2.2, thresholds=(0.3, 1.5, 4, 10), branching=(14,), reads_observed=False),
        PassShape(1, 1.8, thresholds=(0.3, 1.5, 4, 10), branching=(14,)),
        PassShape(0, 1.6, thresholds=(0.7, 2.5, 7), branching=(16,)),
        PassShape(1, 1.8, thresholds=(0.7, 2.5, 7), branching=(16,)),
    ),
}
_WINDOWS = {"doubled": 8, "further": 12}
_CORRELATION_POWER = 0.25
"""The power of the correlation with the truth by which a target window's contrast is scaled. At 1
it is what least squares gives, and at 0 even leftover noise gets the truth's contrast."""
_BLURRED_SHARES = {"photo": 0.5, "damaged": 0.76, "soft": 0.52, "drawn": 0.88}
"""The probability, by member, that an example is the blurred truth. With more, skin cracks."""
_BLURS, _MOST_MOTTLE = (0.6, 1.9), 2.2
_GRAIN = 5
"""The range sigma, in levels, of the bilateral filter that takes grain out of the truth."""

_SIDE, _FACTOR, _VARIETY = 96, 4, 0.3
_PER_BATCH, _LEAST_VISITS, _AT_X3 = 12, 0.3, 0.25
_BOUNDS = (0.0, float(WHITE))


@dataclass(frozen=True)
class CrispSample:
    """The `packed` luma of a simulated picture and of its true scene, and the strengths for it."""

    scene: NDArray[np.int16]
    doubled: NDArray[np.int16]
    """The picture at twice its size, as the stages before the crisp classes leave it."""
    strengths: Strengths


def simulate(subjects: Subjects, count: int, seed: int, jobs: int) -> list[CrispSample]:
    """Simulate training pictures, leaving out bilevel ones and those found enlarged before."""
    simulator = Simulator(subjects, _SIDE, 2, _VARIETY, factor=_FACTOR, is_pristine=True)
    return [each for each in simulator.map(_picture, count, seed, jobs) if each]


def _picture(image: SimulatedImage, _: Random) -> CrispSample | None:
    pixels = np.rint(np.moveaxis(image.pixels, 0, 2)).astype(np.uint8, order="C")
    job = enlargement(pixels, (2 * _SIDE,) * 2, load_config("crisp"), image.provenance)
    if not isinstance(stage := job.plan.stages[0], Chain):
        return None
    doubled = luma_of(run(stage.first, Work(image.pixels, job.grid, _BOUNDS)).result)
    strengths = Strengths(StageSensors(job.acquisition, job.config))
    return CrispSample(packed(luma_of(image.scene)), packed(doubled), strengths)


def match_histograms(truth: Plane, estimate: Plane, side: int, power: float) -> Plane:
    """`estimate`, with its histogram matched to that of `truth` in each window of `side` pixels.

    Windows overlap by half. Where the estimate has little to do with the truth, it turns flat.
    """
    step = side // 2
    truths, estimates = (
        sliding_window_view(np.pad(plane, step, "symmetric"), (side, side))[::step, ::step]
        for plane in (truth, estimate)
    )
    rows, columns = truths.shape[:2]
    truths, estimates = truths.reshape(-1, side * side), estimates.reshape(-1, side * side)
    means = truths.mean(axis=1, keepdims=True)
    truths, estimates = truths - means, estimates - estimates.mean(axis=1, keepdims=True)
    sizes = np.linalg.norm(truths, axis=1) * np.linalg.norm(estimates, axis=1) + 1
    trust = (np.vecdot(truths, estimates) / sizes).clip(0, 1)[:, None] ** power
    windows = np.empty_like(truths)
    np.put_along_axis(windows, estimates.argsort(axis=1), means + trust * np.sort(truths), axis=1)

    taper = np.sin(np.pi * (np.arange(side, dtype=np.float32) + 0.5) / side) ** 2
    quarters = (windows * np.outer(taper, taper).ravel()).reshape(rows, columns, 2, step, 2, step)
    late, early = np.s_[1:], np.s_[:-1]
    sums = sum(
        quarters[down, across, y, :, x]
        for y, down in enumerate((late, early))
        for x, across in enumerate((late, early))
    )
    return np.asarray(sums).swapaxes(1, 2).reshape(truth.shape)


def fit_crisp(pictures: Sequence[CrispSample], bank: Bank, seed: int, jobs: int) -> CrispClasses:
    """Fit both crisp families: `further` on the output of `doubled` and of the bank's refining."""
    doubled = _fit("doubled", pictures, _doubled, seed, jobs)
    further = _fit("further", pictures, partial(_further, doubled, bank), seed, jobs)
    return CrispClasses(doubled, further)


Planes3 = tuple[Plane, Plane, Plane]


def _doubled(picture: CrispSample, random: Random) -> Planes3:
    """The truth, the observed plane and the estimate, for an example at x2."""
    truth = reduced(unpacked(picture.scene), 2 * _SIDE, BICUBIC)
    estimate = _or_blurred(unpacked(picture.doubled), truth, picture, random)
    return truth, estimate, estimate


def _further(doubled: Family, bank: Bank, picture: CrispSample, random: Random) -> Planes3:
    """The truth, the observed plane and the estimate, for the picture's middle at x4 or x3."""
    before, blend = unpacked(picture.doubled), picture.strengths.doubled
    passes = blended(doubled, blend.weights, None, blend.strength).passes
    plane = correction.correct(passes, before.copy(), before, _BOUNDS, blend.unit)
    smooth_flat_areas(plane, before, *picture.strengths.flat_smoothing)
    truth, refining = unpacked(picture.scene), bank.far
    if random.random() < _AT_X3:
        truth, refining = reduced(truth, 3 * _SIDE, BICUBIC), bank.near
    axis = Axis(len(plane), len(truth), len(truth) / len(plane))
    middle = (slice(len(truth) // 2 - _SIDE, len(truth) // 2 + _SIDE),) * 2
    guess = correction.initial_estimate(plane, BICUBIC, (axis, axis))[middle].copy()
    guess = _or_blurred(guess, truth[middle], picture, random)
    return (
        truth[middle],
        guess,
        correction.correct(refining.passes[:1], guess.copy(), guess, _BOUNDS),
    )


def _or_blurred(real: Plane, truth: Plane, picture: CrispSample, random: Random) -> Plane:
    """The `real` estimate or, at random, the truth blurred and mottled."""
    shares = picture.strengths.doubled.weights
    if random.random() > sum(p * shares[name] for name, p in _BLURRED_SHARES.items()):
        return real
    mottle = random.uniform(0, _MOST_MOTTLE) * luma_of(grain(len(truth), 1.5, random))
    return np.asarray(blurred(truth[None], random.uniform(*_BLURS))[0] + mottle, np.float32)


def _fit(
    job: str,
    pictures: Sequence[CrispSample],
    planes_of: Callable[[CrispSample, Random], Planes3],
    seed: int,
    jobs: int,
) -> Family:
    def prepared(number: int) -> NDArray[np.int16]:
        truth, observed, estimate = planes_of(
            pictures[number], np.random.default_rng([seed, number])
        )
        truth = np.asarray(cv2.bilateralFilter(truth, 5, _GRAIN, 1.5), np.float32)
        wanted = match_histograms(truth, estimate, _WINDOWS[job], _CORRELATION_POWER)
        return packed(np.array([wanted, observed, estimate]))

    planes = parallel_map(prepared, range(len(pictures)), jobs)
    blends = [getattr(each.strengths, job) for each in pictures]

    def examples(number: int) -> list[Example]:
        wanted, observed, estimate = unpacked(planes[number])
        return [Example(wanted, observed, estimate, blends[number].unit)]

    random = np.random.default_rng([seed, *job.encode()])
    supply, members = partial(weighted_batches, examples, _PER_BATCH, random), {}
    for name in MEMBERS[job]:
        weights = np.array([blend.weights[name] for blend in blends])
        members[name] = supply(weights, max(weights.sum(), _LEAST_VISITS * len(pictures)))
    whole = supply(np.ones(len(pictures)), len(pictures))
    fitted = fit_family(_SHAPES[job], {}, whole, members, random, jobs)
    log.info(
        "%s: %s", job, ", ".join(f"{name} from {n} batches" for name, (_, n) in members.items())
    )
    return {name: Cascade(passes, BICUBIC) for name, passes in fitted.items()}
