from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import upscale
from upscale.linear.catalogue import kernel_names, load_kernel
from upscale.linear.kernel import Generator, Kernel, Prefilter
from upscale.linear.resample import prefilter
from upscale.linear.warp import warp

NOISE = np.random.default_rng(0).random((20, 26)).astype(np.float32)


@pytest.mark.parametrize("degree", range(2, 6))
def test_splines_agree_with_scipy_also_far_outside_the_image(degree):
    kernel, matrix = load_kernel(f"bspline{degree}"), np.array([[0.9, 0.5, -45.3], [-0.5, 0.9, 8]])
    expected = ndimage.affine_transform(NOISE, matrix, 0, (70, 60), order=degree, mode="reflect")
    result = warp(prefilter(NOISE, kernel), kernel, matrix, (70, 60))
    np.testing.assert_allclose(result, expected, atol=1e-4)


@pytest.mark.parametrize("factor", [1.5, 3])
@pytest.mark.parametrize("name", kernel_names())
def test_a_zoom_is_the_separable_paths_also_on_knots(name, factor):
    config = {"initial": {"kernel": name, "deblur": False}, "clip": False}
    expected = upscale.resize(NOISE, factor, config=config)
    kernel = replace(load_kernel(name), sensor=None)  # Or `prefilter` would take its gain back.
    matrix = np.column_stack([np.eye(2) / factor, [0.5 / factor - 0.5] * 2])
    result = warp(prefilter(NOISE, kernel), kernel, matrix, expected.shape)
    np.testing.assert_allclose(result, expected, atol=5e-4)


def test_terms_are_summed_each_on_its_own_axes():
    table = np.random.default_rng(1).normal(size=(2, 2, 3, 1))
    terms = tuple((Generator(-1.5, down), Generator(-1.5, across)) for down, across in table)
    result = warp(NOISE, Kernel("table", 0, Prefilter(), terms), np.eye(2, 3), NOISE.shape)
    weights = sum(np.outer(down, across) for down, across in table)
    np.testing.assert_allclose(result, ndimage.convolve(NOISE, weights, mode="reflect"), atol=1e-5)


def test_a_single_pixel_fills_the_plane():
    result = warp(np.ones((1, 1), np.float32), load_kernel("sacht3"), [[1, 2, -3]] * 2, (4, 5))
    np.testing.assert_allclose(result, np.ones((4, 5)), atol=1e-6)
