"""Fitting a cascade: first its passes one after another, and then all of them together."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from upscale.core.arrays import Floats
from upscale.core.workers import parallel_map
from upscale.fitting.class_recovery import Gradient, PassFit
from upscale.fitting.class_tree import PassShape
from upscale.fitting.examples import Batch, Example
from upscale.fitting.moments import ERROR_STEPS
from upscale.learned.bank import Pass
from upscale.learned.lookup import BORDER, Fixed

BatchSource = Callable[[int], Batch]
"""A function that returns the training batch with a given number."""

# The constants of this file were chosen by the PSNR of images split off from the training set.
_FIRST_BATCHES, _FIRST_STEPS, _FIRST_RATE = 64, 32, 0.15
_RATE, _MEMBER_RATE = 0.1, 0.05
_STEPS_PER_ROOT = 6
"""The joint fit's number of steps, over the square root of its number of batches."""
_EARLY_EXIT = 0.04
"""The loss weight of each earlier pass, relative to the last, since a config may stop after any."""

_PARTS = 2
"""The number of partial sums in a step. It is fixed, so any number of workers gives one result."""


def weighted_batches(
    examples: Callable[[int], list[Example]],
    per_batch: int,
    random: np.random.Generator,
    weights: Floats,
    count: float,
) -> tuple[BatchSource, int]:
    """Sample about `count` pictures by `weights`; return their batches' source and number."""
    batches = math.ceil(count / per_batch) if weights.any() else 0
    # Evenly along the running total, so that none comes again before all have come.
    spots = (np.arange(batches * per_batch) + 0.5) / max(batches * per_batch, 1) * weights.sum()
    chosen = random.permutation(np.searchsorted(weights.cumsum(), spots)).reshape(-1, per_batch)
    return lambda k: Batch.of([each for number in chosen[k] for each in examples(number)]), batches


def fit_cascade(
    shapes: Sequence[PassShape],
    exits: dict[int, float],
    supply: BatchSource,
    batches: int,
    random: np.random.Generator,
    jobs: int,
) -> tuple[Pass, ...]:
    """Fit passes of these `shapes` to the first `batches` batches of `supply`.

    `exits` maps each number of passes at which a preset stops to the loss weight of the error
    there.
    """
    return tuple(fit.step for fit in _fitted(shapes, exits, supply, batches, random, jobs))


def fit_family(
    shapes: Sequence[PassShape],
    exits: dict[int, float],
    whole: tuple[BatchSource, int],
    members: Mapping[str, tuple[BatchSource, int]],
    random: np.random.Generator,
    jobs: int,
) -> dict[str, tuple[Pass, ...]]:
    """Fit one cascade to the `whole` of the examples, and fine-tune a copy for each member.

    Only their weights differ, and those by little, so the mean of two members lies between them.
    """
    general, family = _fitted(shapes, exits, *whole, random, jobs), {}
    for name, (supply, batches) in members.items():
        fits = [fit.specialised() for fit in general]
        if batches:
            _descend(
                fits,
                _losses(exits, len(fits)),
                supply,
                batches,
                _steps(batches),
                _MEMBER_RATE,
                jobs,
            )
        family[name] = tuple(fit.step for fit in fits)
    return family


def _fitted(
    shapes: Sequence[PassShape],
    exits: dict[int, float],
    supply: BatchSource,
    batches: int,
    random: np.random.Generator,
    jobs: int,
) -> list[PassFit]:
    sample = parallel_map(supply, range(min(_FIRST_BATCHES, batches)), jobs)
    fits, least = [], min(_FIRST_STEPS, 2 * len(sample) + 4)
    for shape in shapes:
        fit = PassFit(shape, sample, random, jobs)
        _descend([fit], [1], sample.__getitem__, len(sample), least, _FIRST_RATE, jobs)
        sample = parallel_map(partial(_corrected, fit), sample, jobs)
        fits.append(fit)
    del sample
    _descend(
        fits, _losses(exits, len(fits)), supply, batches, max(_steps(batches), least), _RATE, jobs
    )
    return fits


def _losses(exits: dict[int, float], passes: int) -> list[float]:
    return [exits.get(number, _EARLY_EXIT) for number in range(1, passes)] + [1]


def _steps(batches: int) -> int:
    return round(_STEPS_PER_ROOT * math.sqrt(batches))


def _corrected(fit: PassFit, batch: Batch) -> Batch:
    return batch.corrected(fit.step, fit.cells(batch)[0])


def _descend(
    fits: Sequence[PassFit],
    exits: Sequence[float],
    supply: BatchSource,
    batches: int,
    steps: int,
    rate: float,
    jobs: int,
) -> None:
    """Run gradient descent through the batches, once or more if few, at a rate that falls to 0."""
    per_step = _PARTS * max(round(batches / steps / _PARTS), 1)
    steps = max(steps if batches < steps * _PARTS else 0, batches // per_step)
    for fit in fits:
        fit.begin(batches)

    def share(step: int, part: int) -> list[Gradient]:
        sums = [fit.no_gradient() for fit in fits]
        for k in range(part, per_step, _PARTS):
            # Each part's first batch renews the Gram matrices of other passes, so none is shared.
            turn = (step + 2 * k) % (2 * _PARTS)
            observers = fits[turn :: 2 * _PARTS] if k < _PARTS else ()
            _add_gradients(fits, exits, supply((step * per_step + k) % batches), sums, observers)
        return sums

    def move(shares: list[list[Gradient]], size: float, number: int) -> None:
        total = shares[0][number]
        for sums in shares[1:]:
            total += sums[number]
        fits[number].move(total, per_step, size)

    for step in range(steps):
        shares = parallel_map(partial(share, step), range(_PARTS), jobs)
        size = rate * min((step + 1) / 4, 1) * (1 - step / steps)
        parallel_map(partial(move, shares, size), range(len(fits)), jobs)


def _add_gradients(
    fits: Sequence[PassFit],
    exits: Sequence[float],
    batch: Batch,
    sums: list[Gradient],
    observers: Sequence[PassFit],
) -> None:
    """Run the passes on a batch, and backpropagate its errors into the gradients `sums`."""
    trail = []
    for fit, count in zip(fits, exits, strict=True):
        cells, examples = fit.cells(batch)
        if fit in observers:
            fit.observe(batch, cells, examples)
        batch = batch.corrected(fit.step, cells)
        trail.append((cells, batch.weighted_errors()[0] * np.float32(count * ERROR_STEPS)))
    errors: Fixed = np.zeros_like(batch.truths)
    for number in reversed(range(len(fits))):
        cells, direct = trail.pop()
        inside = errors[:, BORDER:-BORDER, BORDER:-BORDER] + np.rint(direct).astype(np.int16)
        errors = np.pad(inside, ((0, 0), (BORDER, BORDER), (BORDER, BORDER)))
        errors = fits[number].add_gradient(cells, errors, sums[number], back=number > 0)
