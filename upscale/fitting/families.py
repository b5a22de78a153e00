"""Fitting a bank's families, on simulated pictures as the estimator and earlier stages see them.

So the classes learn to allow for the estimator's mistakes, and for what restoring leaves behind.
"""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from upscale.acquisition.estimate import OCTAVES
from upscale.core.arrays import Planes
from upscale.core.levels import WHITE
from upscale.core.sensor import BICUBIC, Sensor
from upscale.core.workers import parallel_map
from upscale.fitting.cascades import BatchSource, fit_family, weighted_batches
from upscale.fitting.class_tree import PassShape
from upscale.fitting.examples import BATCH, Batch, Example, unpacked
from upscale.fitting.random_choices import log_uniform
from upscale.fitting.training_pictures import (
    BOUNDS,
    SIDE,
    TrainingPicture,
    restored,
    without_mottle,
)
from upscale.learned import correction, octaves
from upscale.learned.bank import FAMILIES, LENSES, Cascade, Family
from upscale.learned.blending import blended
from upscale.linear.resample import filtered
from upscale.plan.learned_stages import classes_for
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

_WHITE_BATCHES = 7
"""The noise member's batches for each one of simulated pictures. The others are white noise."""
_DENOISER = {"noise": 0.45, "grain": 0.55}
"""A solver's noise is partly coarse, and classes for white noise alone would ripple it. Chosen by
PSNR and by eye, on images split off from the training set."""


class _Source(NamedTuple):
    """One picture, or one octave of it, that a family may be fitted on."""

    assumed: BlendWeights
    ideal: BlendWeights
    examples: Callable[[], list[Example]]
    share: float = 1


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
        pictures = parallel_map(partial(without_mottle, is_luma, families[job]), pictures, jobs)
    for job, is_luma in ("restoring", True), ("chroma", False):
        sources = [_finest_source(each, is_luma) for each in usable(is_luma)]
        families[job] = fit_job(job, sources, seed, jobs, pictures if is_luma else ())
        if is_luma:
            pictures = parallel_map(partial(restored, families[job]), pictures, jobs)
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
            octaves.cleaned_planes(planes)[:] += octaves.coarse_change(planes, below, BOUNDS)
        more = (0, SIDE // 2 - planes.shape[1])  # A batch's examples have one size.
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
            top, left = random.integers(SIDE + 1, size=2)
            sharp = pictures[k].scene[top : top + SIDE, left : left + SIDE]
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
