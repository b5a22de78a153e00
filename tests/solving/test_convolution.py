"""The forward operators and one frame's recovery, against SciPy and written-out matrices."""

import numpy as np
import pytest
from scipy import ndimage

from upscale.core.levels.light import AS_STORED, CAMERA_CURVE
from upscale.core.psf import ROLL_STEP, Psf
from upscale.core.sensor import Sensor
from upscale.jobs.stack.functionals import SplineBlur
from upscale.solving.convolution import Convolution, blur_of, blur_within
from upscale.solving.data_term import FrameDataTerm

FRAME = 60, 80
WHOLE = slice(0, FRAME[0]), slice(0, FRAME[1])
RANDOM = np.random.default_rng(0)
POSES = RANDOM.random((3, 5, 7), "f4") ** 4
TABLE = Sensor(weights=(RANDOM.random((6, 4)) ** 3).tolist(), cells=2)


def operators():
    """Each forward operator of frames and of stacks, its adjoint, and the shape of its scene."""
    rolled = blur_within(Psf(POSES / POSES.sum(), FRAME), WHOLE)
    for each in blur_of(TABLE, False), blur_of(Sensor(defocus=3), True), rolled:
        operator = Convolution(each, FRAME)
        yield operator, operator.adjoint, operator.shape
    stack = SplineBlur(TABLE, FRAME)
    yield stack.forward, stack.transposed, (120, 160)


@pytest.mark.parametrize(("forward", "adjoint", "shape"), list(operators()))
def test_the_adjoint_is_one(forward, adjoint, shape):
    random = np.random.default_rng(1)
    seen = forward(scene := random.standard_normal(shape, "f4"))
    probe = random.standard_normal(seen.shape, "f4")
    assert np.vdot(seen, probe) == pytest.approx(np.vdot(scene, adjoint(probe)), abs=2e-3)


def test_a_rolled_psf_blurs_as_the_mean_of_turned_pictures():
    scene = ndimage.gaussian_filter(np.random.default_rng(2).normal(0, 50, FRAME), 1.5).astype("f4")
    weights = np.eye(3, dtype="f4")[:, None] / 3
    operator = Convolution(blur_within(Psf(weights, FRAME), WHOLE), FRAME)
    found = operator.cropped(operator(operator.padded(scene))[None])[0]
    step = np.degrees(ROLL_STEP / 50)
    turned = [ndimage.rotate(scene, -k * step, reshape=False, mode="reflect") for k in (-1, 0, 1)]
    expected = np.mean([np.roll(each, k - 1, 1) for k, each in enumerate(turned)], 0)
    assert (found - expected)[8:-8, 8:-8].std() < 0.1 * (scene - expected).std()


def test_a_table_of_whole_pixels_is_taken_as_it_is():
    psf = POSES[0] / POSES[0].sum()
    found = blur_of(Sensor.from_psf(psf), True)
    assert found.density == 1
    np.testing.assert_allclose(found.psfs[0], np.pad(psf, 3), atol=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_the_proximal_step_is_the_guess_plus_the_representers_of_its_misfit(seed):
    random = np.random.default_rng(seed)
    table = random.uniform(size=2 * random.integers(1, 5, 2)) ** 3
    table, observed = table / table.sum(), random.uniform(0, 255, (7, 9)).astype(np.float32)
    operator = Convolution(blur_of(Sensor(weights=table.tolist(), cells=2), False), observed.shape)
    guess = random.uniform(0, 255, operator.shape).astype(np.float32)

    functionals = np.zeros((*observed.shape, *guess.shape))
    for pixel in np.ndindex(observed.shape):
        top, left = 2 * (pixel + np.argwhere(operator.in_frame)[0]) + 1 - np.array(table.shape) // 2
        functionals[pixel][top : top + len(table), left : left + table.shape[1]] = table
    matrix = functionals.reshape(observed.size, -1)
    gram = matrix @ matrix.T + 2**2 / 90 * np.eye(observed.size)
    change = matrix.T @ np.linalg.solve(gram, observed.ravel() - matrix @ guess.ravel())

    term = FrameDataTerm(operator, operator.padded(observed), 2, AS_STORED, operator.gram())
    found = term.proximal_step(guess, variance=90, steps=30)
    np.testing.assert_allclose(found, guess + change.reshape(guess.shape), atol=0.15)


def test_a_tone_curve_has_its_inverse_and_its_slope():
    levels = np.linspace(0, 400, 801, dtype="f4")
    light = CAMERA_CURVE.to_light(levels)
    np.testing.assert_allclose(CAMERA_CURVE.from_light(light), levels, atol=1e-3)
    np.testing.assert_allclose(
        CAMERA_CURVE.slope(levels)[1:-1], np.gradient(light, 0.5)[1:-1], 1e-3
    )
