"""Blending a family's cascades into one. They share their classes, so matrices are averaged.

A picture that lies between two kinds then costs no more time than one that is plainly of either.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from upscale.core.arrays import Singles, aligned_empty
from upscale.core.jit import compiled
from upscale.learned.bank import Cascade, Family, Pass
from upscale.learned.patch_layout import ESTIMATED

_NEGLIGIBLE = 0.03
"""The amount taken off each member's share, which drops the small ones without a jump."""
_LANES = 4 * ESTIMATED


def blended(
    family: Family, shares: Mapping[str, float], passes: int | None = None, strength: float = 1
) -> Cascade:
    """The members' mean, weighted by `shares`: its first `passes`, scaled by `strength`.

    Members with trees of their own, as in a bank of version 2, cannot be averaged. Of those, the
    one with the largest share is taken.
    """
    large = {name: share - _NEGLIGIBLE for name, share in shares.items() if share > _NEGLIGIBLE}
    main = family[max(large, key=large.__getitem__)]
    large = {n: s for n, s in large.items() if family[n].passes[0].tree is main.passes[0].tree}
    members, weights = (
        [family[name] for name in large],
        np.divide([*large.values()], sum(large.values())),
    )
    steps = zip(*(member.passes[:passes] for member in members), strict=True)
    blur = round(50 * float(weights @ [member.sensor.blur[0] for member in members])) / 50
    return Cascade(
        tuple(_mean(versions, strength * weights) for versions in steps),
        main.sensor.model_copy(update={"blur": (blur, blur)}),
    )


def faded_in(
    family: Family, shares: Mapping[str, float], passes: int | None, strength: float
) -> Cascade:
    """A blend whose passes fade in one after another as `strength` rises to 1.

    So faint degradation takes fewer passes, and the result changes without a jump.
    """
    wanted = strength * len(next(iter(family.values())).passes)
    wanted = min(wanted, passes or wanted)
    return shortened(blended(family, shares, math.ceil(wanted)), wanted)


def shortened(cascade: Cascade, count: float) -> Cascade:
    """A cascade's first `count` passes. If that is a fraction, the last of them is weakened."""
    *full, last = cascade.passes[: math.ceil(count)]
    faded = last._replace(scales=np.float32(min(count - len(full), 1)) * last.scales)
    return Cascade((*full, faded), cascade.sensor)


def _mean(steps: tuple[Pass, ...], shares: NDArray[np.float64]) -> Pass:
    first, count = steps[0], len(steps[0].weights)
    if len(steps) == 1:
        return first._replace(scales=np.float32(shares[0]) * first.scales)
    sums = np.zeros((count, first.weights.shape[1], _LANES), np.float32)
    for step, share in zip(steps, shares, strict=True):
        _add(step.weights.reshape(sums.shape), (np.float32(share) * step.scales).repeat(4, 1), sums)
    weights, scales = aligned_empty(first.weights.shape, "i1"), np.empty_like(first.scales)
    _round(sums, weights.reshape(sums.shape), scales)
    return first._replace(weights=weights, scales=scales)


@compiled
def _add(weights: NDArray[np.int8], scales: Singles, sums: Singles) -> None:
    for label in range(len(sums)):
        for run in range(sums.shape[1]):
            for k in range(_LANES):
                sums[label, run, k] += np.float32(weights[label, run, k]) * scales[label, k]


@compiled
def _round(sums: Singles, weights: NDArray[np.int8], scales: Singles) -> None:
    """Quantise `sums` to int8. Rounding errors are carried on, so each output's still sum to 0."""
    buffer = np.empty((3, _LANES), np.float32)
    largest, gains, carried = buffer[0], buffer[1], buffer[2]
    for label in range(len(sums)):
        largest[:], carried[:] = 1e-12, 0
        for run in range(sums.shape[1]):
            for k in range(_LANES):
                largest[k] = max(largest[k], abs(sums[label, run, k]))
        for output in range(ESTIMATED):
            k = 4 * output
            most = max(max(largest[k], largest[k + 1]), max(largest[k + 2], largest[k + 3]))
            scales[label, output] = most / np.float32(123)
            gains[k] = gains[k + 1] = gains[k + 2] = gains[k + 3] = np.float32(123) / most
        for run in range(sums.shape[1]):
            for k in range(_LANES):
                wanted = sums[label, run, k] * gains[k] + carried[k]
                whole = np.rint(wanted)
                weights[label, run, k], carried[k] = np.int32(whole), wanted - whole
        for k in range(0, _LANES, 4):
            rest = carried[k] + carried[k + 1] + carried[k + 2] + carried[k + 3]
            weights[label, 0, k] += np.int32(np.rint(rest))
