"""Fitting classes to one camera, from pairs of its pictures and of larger ones.

A few dozen pairs are too few for a whole bank. So the shipped bank doubles the small pictures, and
one more cascade learns to correct what it gets wrong for this camera.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from upscale.config import load_config
from upscale.core.arrays import Pixels
from upscale.core.errors import UpscaleError
from upscale.core.levels import WHITE
from upscale.core.provenance import Provenance
from upscale.core.sensor import BICUBIC
from upscale.fitting.alignment import align
from upscale.fitting.cascades import fit_cascade
from upscale.fitting.class_tree import PassShape
from upscale.fitting.examples import BATCH, Batch, Example
from upscale.fitting.sensor_family import luma_levels
from upscale.jobs import enlarge
from upscale.learned import correction
from upscale.learned.bank import Bank, Cascade, Pass
from upscale.learned.bankfile import shipped_bank

log = logging.getLogger("upscale")

_SIDE = 32
"""The side of an example, in the small picture's pixels."""
_MOST_EXAMPLES = 600
"""The most examples that are taken from one pair."""
_EXAMPLES_PER_CLASS = 40
_FOLDS = 3


def examples_of(small: Pixels, large: Pixels, provenance: Provenance) -> list[Example]:
    """The busiest squares of a pair, once aligned. `provenance` is the small picture's."""
    luma = luma_levels(small)
    (rows, columns), truth = align(luma, luma_levels(large))
    if min(truth.shape) < 2 * _SIDE:
        raise UpscaleError(f"the pictures must share at least {_SIDE} pixels a side")
    size, config = (2 * luma.shape[1], 2 * len(luma)), load_config(sensor="auto-camera")
    doubled = enlarge(luma / 255, size, config, provenance=replace(provenance, white=1)).pixels
    estimate = 255 * doubled[2 * rows.start : 2 * rows.stop, 2 * columns.start : 2 * columns.stop]
    observed, examples = luma[rows, columns], []
    tops, lefts = (np.linspace(0, n - _SIDE, round(n / _SIDE)).astype(int) for n in observed.shape)
    for y in tops:
        for x in lefts:
            fine = np.s_[2 * y : 2 * (y + _SIDE), 2 * x : 2 * (x + _SIDE)]
            square = observed[y : y + _SIDE, x : x + _SIDE]
            examples.append(Example(truth[fine].copy(), square.copy(), estimate[fine].copy()))
    return sorted(examples, key=lambda example: -example.observed.std())[:_MOST_EXAMPLES]


def fit_camera_bank(pairs: Sequence[Sequence[Example]], seed: int, jobs: int) -> Bank:
    """The shipped bank, and classes for the camera whose pairs gave these examples.

    Focus and light differ from pair to pair, and classes learn those accidents too. So their
    corrections are scaled by how much of them holds on pairs that were left out of a fit.
    """
    if len(pairs) < _FOLDS:
        raise UpscaleError(f"fitting takes at least {_FOLDS} pairs that match, not {len(pairs)}")
    random = np.random.default_rng(seed)
    agreement = power = 0.0
    for fold in range(_FOLDS):
        passes = _fit([pair for k, pair in enumerate(pairs) if k % _FOLDS != fold], random, jobs)
        for truth, observed, estimate, _ in chain(*pairs[fold::_FOLDS]):
            error = truth - estimate
            change = correction.correct(passes, estimate.copy(), observed, (0, WHITE)) - estimate
            weight = 1 / (float(np.mean(error * error)) + 5)
            agreement += weight * float(np.mean(error * change))
            power += weight * float(np.mean(change * change))
    share = np.float32(np.clip(agreement / (power + 1e-9), 0, 1))
    log.info("%.0f%% of the corrections hold on pairs that were left out", 100 * share)
    # Later photos differ from the pairs more than those do from one another, so it is squared.
    fitted = _fit(pairs, random, jobs)
    passes = tuple(step._replace(scales=share**2 * step.scales) for step in fitted)
    return replace(shipped_bank(), own=Cascade(passes, BICUBIC))


def _fit(
    pairs: Sequence[Sequence[Example]], random: np.random.Generator, jobs: int
) -> tuple[Pass, ...]:
    """Fit four passes to the pairs' examples. More examples get more classes."""
    examples = list(chain(*pairs))
    examples = [examples[k] for k in random.permutation(len(examples))]
    batches = [Batch.of(examples[k : k + BATCH]) for k in range(0, len(examples), BATCH)]
    thresholds = 1, 5
    count = float(np.clip(len(examples) / _EXAMPLES_PER_CLASS / (2 * len(thresholds)), 1, 15))
    shapes = [PassShape(shift, 2, thresholds, (count,)) for shift in (0, 1, 0, 1)]
    return fit_cascade(shapes, {}, batches.__getitem__, len(batches), random, jobs)
