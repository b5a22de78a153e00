"""Random choices. Every fit draws them from generators that its seed decides."""

import numpy as np

Random = np.random.Generator


def log_uniform(random: Random, low: float, high: float) -> float:
    """A number whose logarithm is evenly spread."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))
