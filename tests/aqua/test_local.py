import numpy as np
import pytest
from scipy import ndimage

from tests import reference
from upscale.aqua import decimated
from upscale.aqua.local import NOISE_FLOOR, Classes, local_pass
from upscale.core.grid import Axis
from upscale.core.sensor import Sensor

CLASSES = Classes(window=0.9, ridge=1e-3)
CASES = [
    ("box", (20, 22), 0),
    ("box", (11, 12), 0),
    ("bicubic", (15, 33), 0),
    ("bicubic", (22, 25), 4),
    ("point", (20, 22), 0),
    ("box", (80, 30), 0),
]


def setting(name, shape, noise, coarse_shape=(10, 11)):
    truth = reference.luma(reference.portrait())[70:, 80:][: shape[0], : shape[1]]
    coarse = reference.reduce(truth, coarse_shape, name).astype(np.float32)
    estimate = ndimage.gaussian_filter(truth, 0.7).astype(np.float32)
    grid = tuple(Axis(n, m, m / n) for n, m in zip(coarse_shape, shape, strict=True))
    shifts = [CLASSES.shifts(axis.factor)[0] for axis in grid]
    literal = (coarse, estimate, name, shifts, 0.9, 1e-3, NOISE_FLOOR + noise**2)
    return Sensor(shape=name, noise=noise), grid, coarse, estimate, literal


@pytest.mark.parametrize("case", [*CASES, ("box", (120, 8), 0, (60, 4))])
def test_the_compiled_pass_is_the_papers_equations(case):
    sensor, grid, coarse, estimate, literal = setting(*case)
    expected = reference.aqua(*literal)[0]
    assert np.abs(expected - estimate).max() > 1
    assert np.abs(local_pass(CLASSES, sensor, grid)(estimate, coarse) - expected).max() < 0.02


@pytest.mark.parametrize("case", CASES[:4])
def test_decimated_patches_are_the_papers_equations(case):
    sensor, grid, coarse, _, literal = setting(*case)
    expected = reference.aqua(*literal, decimated=True)[0]
    found = decimated.recover(CLASSES, sensor, grid, coarse)
    np.testing.assert_allclose(found, expected, 1e-3, 1e-3)


@pytest.mark.parametrize(
    "case", [CASES[0], CASES[4], ("bicubic", (20, 22), 4), ("box", (120, 8), 0, (60, 4))]
)
def test_the_bounds_are_the_papers_equations(case):
    sensor, grid, coarse, estimate, literal = setting(*case)
    found = local_pass(CLASSES, sensor, grid).bound(estimate, coarse)
    np.testing.assert_allclose(found, reference.aqua(*literal)[1:], 1e-3, 1e-3)
