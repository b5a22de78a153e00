"""Fitting a bank's families, on simulated pictures as the estimator and earlier stages see them.

So the classes learn to allow for the estimator's mistakes, and for what restoring leaves behind.
"""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from upscale.acquisition import as_declared
from upscale.acquisition.estimator import estimate
from upscale.acquisition.resolving import merge
from upscale.config import Config
from upscale.config.schema import Learned
from upscale.core.arrays import Planes
from upscale.core.grid import doubling, halving
from upscale.core.levels import WHITE, Range
from upscale.core.sensor import BICUBIC, BOX, Sensor
from upscale.core.workers import parallel_map
from upscale.fitting.cascades import BatchSource, fit_family, weighted_batches
from upscale.fitting.class_tree import PassShape
from upscale.fitting.examples import Batch, Example, packed, unpacked
from upscale.fitting.random_choices import Random, log_uniform
from upscale.fitting.simulator import SimulatedImage, Simulator, Subjects
from upscale.learned import correction
from upscale.learned.bank import FAMILIES, LENSES, Cascade, Family
from upscale.linear import colour
from upscale.linear.resample import filtered, measurement
from upscale.plan.learned_stages import restoring_stages
from upscale.plan.stage_sensors import StageSensors
from upscale.plan.stages import Work, run
from upscale.plan.strengths import Strengths

log = logging.getLogger("upscale")

# The shapes were chosen on degraded copies of images split off from the training set, for PSNR
# against time and size.
_SHAPES = {
    "restoring": (
        PassShape(0, 1.8, thresholds=(0, 1.5, 3, 7), branching=(16, 1.7), reads_observed=False),
        PassShape(1, 2.2, thresholds=(0, 0.7, 2.5), branching=(16, 2.3)),
        PassShape(0, 1.5, thresholds=(0, 0.7, 2.5), branching=(16, 2.3)),
    ),
    "blotches": (
        PassShape(0, 2.2, thresholds=(0, 1, 3), branching=(10,)),
        PassShape(1, 1.8, thresholds=(0, 0.5, 2), branching=(10,)),
    ),
    "chroma": (
        PassShape(0, 2.0, thresholds=(0, 0.5, 1.5), branching=(12,)),
        PassShape(1, 1.6, thresholds=(0, 0.3, 1), branching=(16,)),
    ),
    "doubling": (
        PassShape(0, 1.6, thresholds=(0.3, 1.2, 4), branching=(16, 2.6)),
        PassShape(1, 2.2, thresholds=(0.7, 2.5), branching=(16, 4)),
        PassShape(0, 1.4, thresholds=(0.8, 3), branching=(16, 4)),
        PassShape(1, 1.7, thresholds=(0.3, 1.5), branching=(16, 2.5)),
    ),
}
_PICTURES_PER_BATCH = {"restoring": 32, "blotches": 32, "chroma": 16, "doubling": 8}
_PHOTO_PASSES = {"restoring": 3, "blotches": 2, "chroma": 1, "doubling": 3}
_GENERAL_SHARE = 0.7
"""The share of the pictures from which the trees and common weights of `doubling` are fitted."""
_LEAST_VISITS = 0.12
"""The least share of all examples that a member is fitted on. A rare one's are repeated."""

_SIDE = 128
_COLOUR_SHARE, _VARIETY = 0.3, 0.35
_DECLARED_SHARE = 0.15
"""The share of the pictures whose true degradation is given, as when a user declares it."""
_WHITE_BATCHES = 7
"""The noise member's batches for each one of simulated pictures. The others are white noise."""


@dataclass(frozen=True)
class TrainingPicture:
    """A simulated picture, as planes of luma and perhaps chroma, in 64ths of a level."""

    scene: NDArray[np.int16]
    clean: NDArray[np.int16]
    decoded: NDArray[np.int16]
    observed: NDArray[np.int16]
    """`decoded`, after the stages that have been fitted so far."""
    strengths: Strengths
    ideal: Strengths
    """The strengths for the true degradation. They say which members learn from the picture."""


def simulate(subjects: Subjects, count: int, seed: int, jobs: int) -> list[TrainingPicture]:
    """Simulate training pictures, leaving out those that are estimated to have been enlarged."""
    simulator = Simulator(subjects, _SIDE, per_view=2, variety=_VARIETY)
    return [each for each in simulator.map(_picture, count, seed, jobs) if each]


def _picture(image: SimulatedImage, random: Random) -> TrainingPicture | None:
    found = image.truth
    if random.random() > _DECLARED_SHARE:
        found = estimate(image.pixels[:, None], image.provenance, _SIDE**2, image.is_reduced_again)
    if found.enlarged * math.log(found.enlargement) > random.uniform(0.15, 0.5):
        return None
    unknown = as_declared(Sensor(), Range(0, WHITE, 0, WHITE))
    unknown = replace(unknown, compression=image.provenance.compression)
    assumed, truth = (StageSensors(merge(unknown, each), Config()) for each in (found, image.truth))
    has_colour = random.random() < _COLOUR_SHARE and np.ptp(image.pixels, axis=0).any()
    clean, decoded = (
        packed(colour.split(x)[: 3 if has_colour else 1]) for x in (image.clean, image.pixels)
    )
    # A lens's members are for the blur that is estimated. The others are for what is truly there.
    sensor = assumed.acquisition.sensor.model_copy(update={"noise": truth.acquisition.noise})
    truth = replace(
        truth, acquisition=replace(truth.acquisition, sensor=sensor, lens=assumed.acquisition.lens)
    )
    scene = packed(colour.luma_of(image.scene))
    return TrainingPicture(scene, clean, decoded, decoded, Strengths(assumed), Strengths(truth))


def fit_families(pictures: list[TrainingPicture], seed: int, jobs: int) -> dict[str, Family]:
    """Fit the families in the order in which a plan runs them, each on the output of the last."""
    families: dict[str, Family] = {}
    for job, examples in _EXAMPLES.items():
        families[job] = fit_job(job, pictures, examples, seed, jobs)
        if job != "doubling":
            pictures = parallel_map(partial(_restored, families), pictures, jobs)
    return families


def fit_job(
    job: str,
    pictures: Sequence[TrainingPicture],
    examples: Callable[[TrainingPicture], list[Example]],
    seed: int,
    jobs: int,
) -> Family:
    """Fit one family. Each member samples the pictures in proportion to its weight in them."""
    random = np.random.default_rng([seed, *job.encode()])
    usable = [
        each for each in pictures if len(each.observed) == 3 or job in ("restoring", "doubling")
    ]
    per_batch = _PICTURES_PER_BATCH[job]
    totals = np.array([getattr(each.strengths, job).strength for each in usable])

    supply = partial(weighted_batches, lambda number: examples(usable[number]), per_batch, random)
    members, total = {}, max(totals.sum(), 2 * per_batch)
    for name in FAMILIES[job]:
        weights = totals * [getattr(each.ideal, job).weights[name] for each in usable]
        members[name] = supply(weights, max(weights.sum(), _LEAST_VISITS * total))
    if job == "restoring" and members["noise"][1]:
        members["noise"] = (
            _white_noise(usable, *members["noise"], seed),
            _WHITE_BATCHES * members["noise"][1],
        )
    whole = supply(totals + 1e-9, total * (_GENERAL_SHARE if job == "doubling" else 1))
    fitted = fit_family(_SHAPES[job], {_PHOTO_PASSES[job]: 1}, whole, members, random, jobs)
    log.info(
        "%s: %s", job, ", ".join(f"{name} from {n} batches" for name, (_, n) in members.items())
    )
    return {
        name: Cascade(passes, _lens(LENSES.get(name, 0)) if job == "doubling" else BICUBIC)
        for name, passes in fitted.items()
    }


def _lens(blur: float) -> Sensor:
    """A bicubic sensor with this Gaussian blur, and noise that keeps its estimate from ringing."""
    return Sensor(shape="bicubic", blur=(round(20 * blur) / 20,) * 2, noise=2)


def _restored(families: dict[str, Family], picture: TrainingPicture) -> TrainingPicture:
    """The picture after the stages of the family that was fitted last."""
    job, options = list(families)[-1], Learned(passes=_PHOTO_PASSES["restoring"], later_passes=1)
    work = Work(unpacked(picture.decoded), doubling(picture.decoded.shape[1:]), (0, WHITE))
    work.decoded, work.observed = work.recorded, unpacked(picture.observed)
    stages = restoring_stages(
        job, families[job], options, picture.strengths, len(work.observed) == 3
    )
    return replace(picture, observed=packed(run(stages, work).observed))


def _restoring(picture: TrainingPicture) -> list[Example]:
    luma = unpacked(picture.observed[0])
    return [Example(unpacked(picture.clean[0]), luma, luma, picture.strengths.restoring.unit)]


def _blotches(picture: TrainingPicture) -> list[Example]:
    halve = measurement(BOX, halving(picture.observed.shape[1:]))
    clean, observed = halve(unpacked(picture.clean[1:])), halve(unpacked(picture.observed))
    return _of_chroma(
        clean, colour.guided_filter(observed), observed[1:], picture.strengths.blotches.unit
    )


def _chroma(picture: TrainingPicture) -> list[Example]:
    clean, decoded, observed = (
        unpacked(x[1:]) for x in (picture.clean, picture.decoded, picture.observed)
    )
    return _of_chroma(clean, decoded, observed, picture.strengths.chroma.unit)


def _of_chroma(
    truths: Planes, observations: Planes, estimates: Planes, unit: float
) -> list[Example]:
    planes = map(correction.as_levels, (truths, observations, estimates))
    return [
        Example(truth, observed, start, unit)
        for truth, observed, start in zip(*planes, strict=True)
    ]


def _doubling(picture: TrainingPicture) -> list[Example]:
    strengths, scene = picture.strengths, unpacked(picture.scene)
    planes = unpacked(np.array([picture.observed[0], picture.decoded[0]]))
    blend = strengths.doubling
    lens = _lens(sum(blend.weights[name] * blur for name, blur in LENSES.items()))
    if conversion := strengths.conversion(lens):
        planes = filtered(planes, conversion)
    return [Example(scene, planes[1], correction.initial_estimate(planes[0], lens), blend.unit)]


def _white_noise(
    pictures: Sequence[TrainingPicture], simulated: BatchSource, batches: int, seed: int
) -> BatchSource:
    """Add batches of white noise to the `simulated`: they are cheap, and stacks rely on them."""

    def supply(number: int) -> Batch:
        if number % _WHITE_BATCHES == 0:
            return simulated(number // _WHITE_BATCHES % batches)
        random, examples = np.random.default_rng([seed, 4, number]), []
        for k in random.integers(len(pictures), size=_PICTURES_PER_BATCH["restoring"]):
            top, left = random.integers(_SIDE + 1, size=2)
            sharp = pictures[k].scene[top : top + _SIDE, left : left + _SIDE]
            clean = unpacked(sharp if random.random() < 0.4 else pictures[k].clean[0])
            noise = log_uniform(random, 1.25, 25)
            observed = (clean + noise * random.standard_normal(clean.shape, np.float32)).clip(
                0, WHITE
            )
            examples.append(
                Example(clean, observed, observed, noise * np.exp(random.normal(0, 0.1)))
            )
        return Batch.of(examples)

    return supply


_EXAMPLES = {
    "restoring": _restoring,
    "blotches": _blotches,
    "chroma": _chroma,
    "doubling": _doubling,
}
