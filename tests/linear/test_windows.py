"""The loops that work a row at a time, against SciPy on whole planes."""

import numpy as np
import pytest
from scipy import ndimage

from upscale.learned.texture import CameraLook, apply_look
from upscale.linear import colour

pytestmark = pytest.mark.parametrize("shape", [(1, 1), (2, 5), (6, 3), (23, 41)])


def random(*shape):
    return np.random.default_rng(shape).uniform(60, 160, shape).astype(np.float32)


def mean(planes, weights):
    for axis in -1, -2:
        planes = ndimage.convolve1d(planes, np.divide(weights, sum(weights)), axis, float)
    return planes


def test_slopes_are_damped_least_squares(shape):
    planes = random(3, *shape)
    means, products = (mean(each, (1, 2, 3, 2, 1)) for each in (planes, planes * planes[0]))
    covariances = products - means * means[0]
    assert np.allclose(colour.slopes(planes), covariances[1:] / (covariances[0] + 60), atol=1e-3)


def test_the_look_sharpens_edges_and_keeps_texture(shape):
    observed, (estimate, linear) = random(*shape), random(2, 2 * shape[0], 2 * shape[1])
    down, across = (ndimage.sobel(observed, axis, mode="nearest") / 8 for axis in (0, 1))
    a, b, c = mean(np.array([down**2, across**2, down * across]), (1, 3, 5, 6, 5, 3, 1))
    power, floor, boost = a + b, 2.5 * 6**2 + 1, observed / 20
    coherence = np.hypot(a - b, 2 * c) / (power + floor)
    shares = np.interp(coherence, (0.35, 0.8), (0.7, 0)) / (1 + (power / 40**2) ** 2)
    shares *= power**2 / (power**2 + floor**2)
    added = boost * (1 - shares) * power / (power + floor) / (1 + (power / 22**2) ** 2)
    shares, added = (
        ndimage.zoom(each, 2, order=1, mode="nearest", grid_mode=True) for each in (shares, added)
    )
    crisp = estimate + 0.25 * (estimate - mean(estimate, (1, 4, 6, 4, 1)))
    cross = {"footprint": ndimage.generate_binary_structure(2, 1), "mode": "nearest"}
    crisp = crisp.clip(
        *(f(estimate, **cross) for f in (ndimage.minimum_filter, ndimage.maximum_filter))
    )

    apply_look(
        CameraLook(0.7, sharpening=1, crispness=0.25, noise=6), estimate, linear, observed, boost
    )
    assert np.allclose(estimate, crisp + shares * (linear - crisp) + added, atol=1e-2)
