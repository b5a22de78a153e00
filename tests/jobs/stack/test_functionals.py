import numpy as np
import pytest
from scipy import ndimage

from tests.reference import reduce
from upscale.core.sensor import Sensor
from upscale.jobs.stack.data_term import StackDataTerm
from upscale.jobs.stack.functionals import NormalEquations, Samples, SplineBlur

SHAPE = 5, 7
FINE = 10, 14
BOX = Sensor(shape="box")


def samples(count, random):
    places = random.uniform(-0.2, np.array(SHAPE)[:, None, None] - 0.8, (2, 1, count))
    return places.astype(np.float32), random.uniform(0, 2, (1, count)).astype(np.float32)


def written_out(sensing, places):
    """The functionals as a matrix, a column for each fine pixel."""
    units = np.eye(4 * np.prod(SHAPE), dtype=np.float32).reshape(-1, 2 * SHAPE[0], 2 * SHAPE[1])
    return sensing.sampled(sensing.forward(units), places)[:, 0].T.astype(float)


@pytest.mark.parametrize("name", ["box", "bicubic", "gaussian"])
@pytest.mark.parametrize("shift", [(0, 0), (0.25, -0.15), (-0.2, 0.5)])
def test_a_sample_is_what_the_moved_sensor_records(name, shift):
    image = ndimage.gaussian_filter(np.random.default_rng(0).uniform(0, 255, (40, 48)), 1)
    expected = reduce(ndimage.shift(image, np.multiply(shift, -2), order=5), (20, 24), name)
    sensing = SplineBlur(Sensor(shape=name), (20, 24))
    places = np.float32(np.indices((20, 24)) + np.reshape(shift, (2, 1, 1)))
    (found,) = sensing.sampled(sensing.forward(np.float32(image)[None]), places)
    assert np.abs(found - expected)[4:-4, 4:-4].max() < 1  # A shift changes it by over 10.


def test_the_sums_are_the_normal_equations():
    random, sensing = np.random.default_rng(0), SplineBlur(BOX, SHAPE)
    places, weights = samples(300, random)
    values = random.normal(size=(2, 1, 300)).astype(np.float32)
    equations = NormalEquations(sensing, 2, [Samples(places, values, weights)])
    matrix = written_out(sensing, places)
    image = random.normal(size=FINE).astype(np.float32)
    expected = matrix.T @ (weights[0] * (matrix @ image.ravel()))
    np.testing.assert_allclose(equations.times(image).ravel(), expected, atol=1e-4)
    expected = matrix.T @ (weights[0] * values[1, 0])
    np.testing.assert_allclose(equations.right_side(1).ravel(), expected, atol=1e-4)


def test_the_solver_reaches_the_optimal_recovery():
    random, sensing = np.random.default_rng(0), SplineBlur(BOX, SHAPE)
    places, weights = samples(200, random)
    values = random.normal(0, 30, (1, 1, 200)).astype(np.float32)
    equations = NormalEquations(sensing, 1, [Samples(places, values, weights)])
    matrix = written_out(sensing, places)
    guess = random.normal(0, 30, FINE).astype(np.float32)
    found = StackDataTerm(equations, 0, guess).proximal_step(guess, variance=4, steps=40)
    # C A' (A C A' + V)^-1 times the misfit, for the class C = 4 I around the guess.
    gram = 4 * matrix @ matrix.T + np.diag(1 / weights[0])
    change = 4 * matrix.T @ np.linalg.solve(gram, values[0, 0] - matrix @ guess.ravel())
    np.testing.assert_allclose(found.ravel(), guess.ravel() + change, atol=0.02)
