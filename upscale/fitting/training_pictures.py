"""Simulated pictures for fitting families, as the estimator and earlier stages leave them."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from upscale.acquisition import as_declared
from upscale.acquisition.estimator import estimate
from upscale.acquisition.resolving import merge
from upscale.config import Config
from upscale.config.schema import Learned
from upscale.core.grid import doubling, halving
from upscale.core.levels import WHITE, Range
from upscale.core.sensor import Sensor
from upscale.fitting.examples import packed, unpacked
from upscale.fitting.random_choices import Random
from upscale.fitting.simulator import SimulatedImage, Simulator, Subjects
from upscale.learned import octaves
from upscale.learned.bank import Family
from upscale.linear import colour
from upscale.plan.learned_stages import chroma_stages, restoring_stages
from upscale.plan.mottle import RemoveMottle
from upscale.plan.stage_sensors import StageSensors
from upscale.plan.stages import Work, run
from upscale.plan.strengths import Strengths

SIDE, BOUNDS = 128, (0, WHITE)
_COLOUR_SHARE, _VARIETY = 0.4, 0.35
_DECLARED_SHARE = 0.15
"""The share of the pictures whose true degradation is given, as when a user declares it."""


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
    simulator = Simulator(subjects, SIDE, per_view=2, variety=_VARIETY)
    return [each for each in simulator.map(_picture, count, seed, jobs) if each]


def _picture(image: SimulatedImage, random: Random) -> TrainingPicture | None:
    found = image.truth
    if random.random() > _DECLARED_SHARE:
        found = estimate(image.pixels[:, None], image.provenance, SIDE**2, image.is_reduced_again)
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


def without_mottle(is_luma: bool, family: Family, picture: TrainingPicture) -> TrainingPicture:
    """The picture after `family` has cleaned the coarse octaves of its luma or of its chroma."""
    luma, chroma = (family, None) if is_luma else (None, family)
    if not (step := RemoveMottle.of(luma, chroma, picture.strengths)):
        return picture
    planes = unpacked(picture.decoded)
    change = step.change(octaves.halved(planes), BOUNDS)
    cleaned = packed(planes + octaves.enlarged(change, halving(planes.shape[1:])))
    return replace(picture, decoded=cleaned, observed=cleaned)


def restored(family: Family, picture: TrainingPicture) -> TrainingPicture:
    """The picture as it is when the classes for its chroma take over."""
    work = Work(unpacked(picture.decoded), doubling(picture.decoded.shape[1:]), BOUNDS)
    work.decoded = work.observed = work.recorded
    run(restoring_stages(family, Learned(), picture.strengths), work)
    if len(work.observed) == 3:
        run(chroma_stages(None, Learned(), picture.strengths), work)
    return replace(picture, observed=packed(work.observed))
