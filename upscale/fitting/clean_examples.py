"""Making training examples from scenes, for the cascades that enlarge undegraded pictures."""

from collections.abc import Callable, Sequence

import numpy as np

from upscale.core.arrays import Plane
from upscale.core.grid import Axis, halving, resampled
from upscale.core.sensor import BICUBIC
from upscale.fitting.examples import Example
from upscale.fitting.random_choices import Random
from upscale.learned import correction
from upscale.learned.bank import Cascade
from upscale.linear.resample import measurement

ExampleMaker = Callable[[Plane, Random], Example]

_BOUNDS = (0.0, 255.0)


def reduced(scene: Plane, random: Random) -> Example:
    """An example that software halved. In luma, the roundings of three channels partly cancel."""
    exact = measurement(BICUBIC, halving(scene.shape))(scene).clip(*_BOUNDS)
    share = np.float32(0.67 if random.random() < 0.75 else 1)
    observed = exact + share * (np.rint(exact) - exact)
    return Example(scene, observed, correction.initial_estimate(observed, BICUBIC))


def doubled_once(doubler: Cascade, sides: Sequence[int], scene: Plane, random: Random) -> Example:
    """An example for refining: the scene reduced to one of `sides`, doubled, and resampled."""
    side = int(random.choice(sides))
    grid = (Axis(side, len(scene), len(scene) / side),) * 2
    observed = np.floor(measurement(BICUBIC, grid)(scene).clip(*_BOUNDS) + np.float32(0.5))
    estimate = correction.double(doubler, observed, _BOUNDS)
    guess = correction.initial_estimate(estimate, BICUBIC, resampled(grid, estimate.shape))
    return Example(scene, guess, guess)
