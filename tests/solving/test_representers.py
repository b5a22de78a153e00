"""One frame's optimal recovery by FFT, against the paper's equations with matrices written out."""

import numpy as np
import pytest

from upscale.core.sensor import Sensor
from upscale.solving.representers import FrameDataTerm, representers


@pytest.mark.parametrize("seed", range(4))
def test_the_proximal_step_is_the_guess_plus_the_representers_of_its_misfit(seed):
    random = np.random.default_rng(seed)
    table = random.uniform(size=2 * random.integers(1, 5, 2)) ** 3
    table, observed = table / table.sum(), random.uniform(0, 255, (7, 9)).astype(np.float32)
    basis = representers(Sensor(weights=table.tolist(), cells=2), observed.shape, is_smooth=False)
    guess = random.uniform(0, 255, np.multiply(2, basis.shape)).astype(np.float32)

    functionals = np.zeros((*observed.shape, *guess.shape))
    for pixel in np.ndindex(observed.shape):
        top, left = (
            2 * np.add(pixel, [side.start for side in basis.frame]) + 1 - np.array(table.shape) // 2
        )
        functionals[pixel][top : top + len(table), left : left + table.shape[1]] = table
    matrix = functionals.reshape(observed.size, -1)
    gram = matrix @ matrix.T + 2**2 / 90 * np.eye(observed.size)
    change = matrix.T @ np.linalg.solve(gram, observed.ravel() - matrix @ guess.ravel())

    found = FrameDataTerm(basis, observed, noise=2).proximal_step(guess, variance=90, steps=30)
    np.testing.assert_allclose(found, guess + change.reshape(guess.shape), atol=0.15)
