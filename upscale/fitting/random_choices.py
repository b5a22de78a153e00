"""Random choices. Every fit draws them from generators that its seed decides."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

Random = np.random.Generator
Choice = TypeVar("Choice")


def log_uniform(random: Random, low: float, high: float) -> float:
    """A random number between `low` and `high` whose logarithm is uniformly distributed."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def one_of(random: Random, weights: Mapping[Choice, float]) -> Choice:
    """A random key of `weights`, with a probability in proportion to its value."""
    totals = np.cumsum(list(weights.values()))
    return list(weights)[int(np.searchsorted(totals, random.uniform(0, totals[-1])))]
