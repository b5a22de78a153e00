"""Fitting a bank's families, on simulated pictures as the estimator and earlier stages see them.

So the classes learn to allow for the estimator's mistakes, and for what restoring leaves behind.
"""

import logging
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from upscale.acquisition import as_declared
from upscale.acquisition.estimate import OCTAVES
from upscale.acquisition.estimator import estimate
from upscale.acquisition.resolving import merge
from upscale.config import Config
from upscale.config.schema import Learned
from upscale.core.arrays import Planes
from upscale.core.grid import doubling, halving
from upscale.core.levels import WHITE, Range
from upscale.core.sensor import BICUBIC, Sensor
from upscale.core.workers import parallel_map
from upscale.fitting.cascades import BatchSource, fit_family, weighted_batches
from upscale.fitting.class_tree import PassShape
from upscale.fitting.examples import BATCH, Batch, Example, packed, unpacked
from upscale.fitting.random_choices import Random, log_uniform
from upscale.fitting.simulator import SimulatedImage, Simulator, Subjects
from upscale.learned import correction, octaves
from upscale.learned.bank import FAMILIES, LENSES, Cascade, Family
from upscale.learned.blending import blended
from upscale.linear import colour
from upscale.linear.resample import filtered
from upscale.plan.learned_stages import chroma_stages, classes_for, restoring_stages
from upscale.plan.mottle import RemoveMottle
from upscale.plan.stage_sensors import StageSensors
from upscale.plan.stages import Work, run
from upscale.plan.stages.preparing import stabilised
from upscale.plan.strengths import BlendWeights, Strengths

log = logging.getLogger("upscale")

# The shapes were chosen on degraded copies of images split off from the training set, for PSNR
# against time and size.
_SHAPES = {
    "coarse_luma": (
        PassShape(0, 1.9, thresholds=(0, 1.5, 3, 7), branching=(13,), reads_observed=False),
        PassShape(1, 2.0, thresholds=(0, 0.7, 2.5), branching=(16,)),
    ),
    "restoring": (
        PassShape(0, 1.8, thresholds=(0, 1.5, 3, 7), branching=(16, 1.5), reads_observed=False),
        PassShape(1, 2.2, thresholds=(0, 0.7, 2.5), branching=(16, 1.9)),
        PassShape(0, 1.5, thresholds=(0, 0.7, 2.5), branching=(16, 1.8)),
    ),
    "coarse_chroma": (
        PassShape(0, 2.2, thresholds=(0, 1.2, 2.5, 5), branching=(9,)),
        PassShape(1, 1.8, thresholds=(0, 0.7, 2.5), branching=(12,)),
    ),
    "chroma": (
        PassShape(0, 2.0, thresholds=(0, 0.5, 1.5), branching=(12,)),
        PassShape(1, 1.6, thresholds=(0, 0.3, 1), branching=(16,)),
    ),
    "doubling": (
        PassShape(0, 1.6, thresholds=(0.3, 1.2, 4), branching=(16, 2.6)),
        PassShape(1, 2.2, thresholds=(0.7, 2.5), branching=(16, 3.8)),
        PassShape(0, 1.4, thresholds=(0.8, 3), branching=(16, 4)),
        PassShape(1, 1.7, thresholds=(0.3, 1.5), branching=(16, 2)),
    ),
}
_PICTURES_PER_BATCH = {"chroma": 16, "doubling": 8}
"""Those families whose batches have fewer pictures than `BATCH`."""
_EXITS = {"restoring": {1: 0.2, 2: 0.15}, "chroma": {1: 1.0}, "doubling": {3: 1.0}}
"""The loss weight of the error after so many passes, for plans that stop there. The last has 1."""
_OCTAVE_SHARES = {1: 1, 2: 0.5, 3: 0.25}
"""How often each coarse octave is an example. The smaller ones have few pixels to learn from."""
_GENERAL_SHARE = 0.7
"""The share of the pictures from which the trees and common weights of `doubling` are fitted."""
_LEAST_VISITS = 0.12
"""The least share of all examples that a member is fitted on. A rare one's are repeated."""

_SIDE, _BOUNDS = 128, (0, WHITE)
_COLOUR_SHARE, _VARIETY = 0.4, 0.35
_DECLARED_SHARE = 0.15
"""The share of the pictures whose true degradation is given, as when a user declares it."""
_WHITE_BATCHES = 7
"""The noise member's batches for each one of simulated pictures. The others are white noise."""
_DENOISER = {"noise": 0.45, "grain": 0.55}
"""A solver's noise is partly coarse, and classes for white noise alone would ripple it. Chosen by
PSNR and by eye, on images split off from the training set."""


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


class _Source(NamedTuple):
    """One picture, or one octave of it, that a family may be fitted on."""

    assumed: BlendWeights
    ideal: BlendWeights
    examples: Callable[[], list[Example]]
    share: float = 1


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
    strengths = Strengths(assumed), Strengths(truth, is_true=True)
    return TrainingPicture(scene, clean, decoded, decoded, *strengths)


def fit_denoiser(pictures: list[TrainingPicture], seed: int, jobs: int) -> Cascade:
    """The solver's classes: a blend of those for white noise and for grain, with its mottle."""
    sources = [_finest_source(each, is_luma=True) for each in pictures]
    return blended(fit_job("restoring", sources, seed, jobs, pictures, _DENOISER), _DENOISER)


def fit_families(pictures: list[TrainingPicture], seed: int, jobs: int) -> dict[str, Family]:
    """Fit the families in the order in which a plan runs them, each on the output of the last.

    A coarse family runs on its own output, from the octave below. So a rough one is fitted first.
    """
    families: dict[str, Family] = {}

    def usable(is_luma: bool) -> list[TrainingPicture]:
        return [each for each in pictures if is_luma or len(each.observed) == 3]

    for job, is_luma in ("coarse_luma", True), ("coarse_chroma", False):
        rough = fit_job(job, _coarse_sources(usable(is_luma)[::4], is_luma, None), seed, jobs)
        families[job] = fit_job(job, _coarse_sources(usable(is_luma), is_luma, rough), seed, jobs)
        pictures = parallel_map(partial(_without_mottle, is_luma, families[job]), pictures, jobs)
    for job, is_luma in ("restoring", True), ("chroma", False):
        sources = [_finest_source(each, is_luma) for each in usable(is_luma)]
        families[job] = fit_job(job, sources, seed, jobs, pictures if is_luma else ())
        if is_luma:
            pictures = parallel_map(partial(_restored, families[job]), pictures, jobs)
    sources = [
        _Source(each.strengths.doubling, each.ideal.doubling, partial(_doubling, each))
        for each in pictures
    ]
    return families | {"doubling": fit_job("doubling", sources, seed, jobs)}


def fit_job(
    job: str,
    sources: Sequence[_Source],
    seed: int,
    jobs: int,
    for_white: Sequence[TrainingPicture] = (),
    names: Iterable[str] = (),
) -> Family:
    """Fit one family, or its members of these `names`. Each samples the sources by its weight.

    The member `noise` also learns from white noise on the pictures `for_white`.
    """
    random, per_batch = (
        np.random.default_rng([seed, *job.encode()]),
        _PICTURES_PER_BATCH.get(job, BATCH),
    )
    # A cleaning family's first pass is whole long before its strength is.
    power = 1 if job == "doubling" else 0.5
    totals = np.array([each.share * each.assumed.strength**power for each in sources])

    supply = partial(weighted_batches, lambda k: sources[k].examples(), per_batch, random)
    members, total = {}, max(totals.sum(), 2 * per_batch)
    for name in names or FAMILIES[job]:
        weights = totals * [each.ideal.weights[name] for each in sources]
        members[name] = supply(weights, max(weights.sum(), _LEAST_VISITS * total))
    if for_white and members["noise"][1]:
        members["noise"] = (
            _white_noise(for_white, *members["noise"], seed),
            _WHITE_BATCHES * members["noise"][1],
        )
    whole = supply(totals + 1e-9, total * (_GENERAL_SHARE if job == "doubling" else 1))
    fitted = fit_family(_SHAPES[job], _EXITS.get(job, {1: 0.5}), whole, members, random, jobs)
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


def _without_mottle(is_luma: bool, family: Family, picture: TrainingPicture) -> TrainingPicture:
    """The picture after `family` has cleaned the coarse octaves of its luma or of its chroma."""
    luma, chroma = (family, None) if is_luma else (None, family)
    if not (step := RemoveMottle.of(luma, chroma, picture.strengths)):
        return picture
    planes = unpacked(picture.decoded)
    change = step.change(octaves.halved(planes), _BOUNDS)
    cleaned = packed(planes + octaves.enlarged(change, halving(planes.shape[1:])))
    return replace(picture, decoded=cleaned, observed=cleaned)


def _restored(family: Family, picture: TrainingPicture) -> TrainingPicture:
    """The picture as it is when the classes for its chroma take over."""
    work = Work(unpacked(picture.decoded), doubling(picture.decoded.shape[1:]), _BOUNDS)
    work.decoded = work.observed = work.recorded
    run(restoring_stages(family, Learned(), picture.strengths), work)
    if len(work.observed) == 3:
        run(chroma_stages(None, Learned(), picture.strengths), work)
    return replace(picture, observed=packed(work.observed))


def _blend(strengths: Strengths, is_luma: bool, octave: int) -> BlendWeights:
    return strengths.luma(octave) if is_luma else strengths.chroma(octave)


def _finest_source(picture: TrainingPicture, is_luma: bool) -> _Source:
    assumed, ideal = (_blend(each, is_luma, 0) for each in (picture.strengths, picture.ideal))

    def examples() -> list[Example]:
        clean, decoded, observed = map(unpacked, (picture.clean, picture.decoded, picture.observed))
        if not is_luma:
            return _of_chroma(clean[1:], decoded[1:], observed[1:], assumed.unit)
        tones = picture.strengths.sensors.acquisition.tones
        truth, luma = stabilised(np.array([clean[0], observed[0]]), tones)
        return [Example(truth, luma, luma, assumed.unit)]

    return _Source(assumed, ideal, examples)


def _coarse_sources(
    pictures: Sequence[TrainingPicture], is_luma: bool, rough: Family | None
) -> list[_Source]:
    """Each coarse octave of each picture, once the `rough` family has cleaned those below it."""

    def examples(picture: TrainingPicture, octave: int) -> list[Example]:
        blend_for = partial(_blend, picture.strengths, is_luma)
        clean, planes = (
            octaves.halved(unpacked(x[: 1 if is_luma else 3]))
            for x in (picture.clean, picture.observed)
        )
        if is_luma:
            clean, planes = (
                stabilised(x, picture.strengths.sensors.acquisition.tones) for x in (clean, planes)
            )
        for _ in range(1, octave):
            clean, planes = octaves.halved(clean), octaves.halved(planes)
        if rough:
            below = [classes_for(rough, blend_for(k)) for k in range(octave + 1, OCTAVES)]
            octaves.cleaned_planes(planes)[:] += octaves.coarse_change(planes, below, _BOUNDS)
        more = (0, _SIDE // 2 - planes.shape[1])  # A batch's examples have one size.
        truths, evidence, starts = (
            np.pad(each, ((0, 0), more, more), "symmetric")
            for each in (
                octaves.cleaned_planes(clean),
                octaves.evidence(planes),
                octaves.cleaned_planes(planes),
            )
        )
        unit = blend_for(octave).unit
        if is_luma:
            return [Example(truths[0], evidence[0], starts[0], unit)]
        return _of_chroma(truths, evidence, starts, unit)

    return [
        _Source(
            _blend(each.strengths, is_luma, octave),
            each.ideal.luma(octave) if is_luma else _for_blotches(each.ideal, octave),
            partial(examples, each, octave),
            share,
        )
        for each in pictures
        for octave, share in _OCTAVE_SHARES.items()
    ]


def _for_blotches(ideal: Strengths, octave: int) -> BlendWeights:
    """The members that learn from a coarse octave of chroma. `noise` learns mostly from blotches.

    Classes for blotches remove white noise too, but those for white noise leave blotches. The
    numbers were chosen on real cameras' noise.
    """
    blend, errors = ideal.chroma(octave), ideal.sensors.chroma_degradation
    factor = float(np.interp(errors[2] / (errors[1] + 1e-3), (0.55, 0.72), (0.25, 2.5)))
    return replace(blend, weights=blend.weights | {"noise": factor * blend.weights["noise"]})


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
    planes[1] += (1 - strengths.evidence) * (planes[0] - planes[1])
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
        for k in random.integers(len(pictures), size=BATCH):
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
