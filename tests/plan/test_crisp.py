"""`crispness`, and the preset `crisp`: steep edges and clean flat areas, with nothing made up."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from skimage import data as samples

import upscale
from tests.inputs import detail, in_bytes, jpeg, lanczos, lettering, noisy, photographed, score
from tests.jobs.stack.bursts import burst
from tests.reference import luma, portrait, psnr, recorded
from upscale.fitting.crisp_classes import match_histograms
from upscale.plan.strengths import Strengths

Y, X = np.indices((240, 240))
DISC = np.hypot(X - 119.5, Y - 119.5) < 80


def steepness(image):
    return np.quantile(np.hypot(*np.gradient(luma(np.asarray(image)))), 0.99)


def photo_and_crisp(image, factor=4, **options):
    return (
        np.asarray(upscale.resize(image, factor, config=c, **options)) for c in ("photo", "crisp")
    )


@pytest.mark.parametrize("factor", [1.5, 2, 3, 4, 6])
def test_edges_are_steeper_at_any_factor_and_the_picture_stays_as_true_as_by_lanczos(
    command, tmp_path, factor
):
    truth, path = portrait(), tmp_path / "a.jpg"
    opened = jpeg(
        recorded(ndimage.gaussian_filter(truth, 0.3 * factor, axes=(0, 1)), factor), 75, file=path
    )
    usual, crisp = (command(path, f"-s {factor} -c {name}") for name in ("photo", "crisp"))
    assert steepness(crisp.pixels) > 1.08 * steepness(usual.pixels) and not crisp.warnings
    assert score(crisp.pixels, truth) > score(lanczos(opened, truth), truth) - 0.2


def test_each_step_beyond_twice_the_size_is_made_crisp_too(monkeypatch):
    small = jpeg(recorded(ndimage.gaussian_filter(portrait(), 1.2, axes=(0, 1)), 4), 75)
    whole = upscale.resize(small, 4, config="crisp")
    without = property(lambda self: replace(self.doubled, weights={"photo": 1}, strength=0))
    monkeypatch.setattr(Strengths, "further", without)
    assert steepness(whole) > 1.03 * steepness(upscale.resize(small, 4, config="crisp"))


def test_the_key_moves_the_result_smoothly_from_the_default_to_the_preset():
    small = jpeg(photographed(portrait()[:160, :160]), 85)
    configs = ({"extends": "photo", "crispness": c} for c in (0, 0.001, 0.25, 0.5, 0.75, 1))
    results = [np.asarray(upscale.resize(small, 4, config=config)) for config in configs]
    assert psnr(luma(results[1]), luma(results[0])) > 52 and psnr(results[1], results[0]) > 46
    steps = np.diff([steepness(each) for each in results[1:]])
    assert steps.min() > 0.3 * steps.max() > 0
    np.testing.assert_array_equal(results[-1], upscale.resize(small, 4, config="crisp"))


def test_an_edge_is_smooth_along_its_length_and_has_no_halo():
    small = jpeg(in_bytes(noisy(recorded(np.where(DISC, 190, 60), 4), 2)), 70)
    crisp = np.asarray(upscale.resize(small, 4, config="crisp")).astype(float)
    distance = np.hypot(X - 119.5, Y - 119.5) - 80
    assert np.abs(distance[np.abs(crisp - 125) < 30]).max() < 1.8
    rings = [crisp[np.abs(distance - at) < 0.5].mean() for at in range(-12, 13)]
    assert min(rings) > 60 - 4 and max(rings) < 190 + 4


def test_an_edge_between_colours_of_one_brightness_gets_steeper():
    truth = np.where(DISC[..., None], (200, 80, 90), (40, 150, 150))
    small = photographed(truth, 0.4, 0, 0.5, factor=4)
    usual, crisp = (steepness(each[..., 0]) for each in photo_and_crisp(small))
    assert crisp > 1.1 * usual


def test_a_wall_becomes_cleaner_and_grass_keeps_its_texture():
    scene = np.hstack([np.full((240, 160), 140), samples.grass()[:240, :160]])
    usual, crisp = photo_and_crisp(jpeg(photographed(scene, 0.3, noise=3), 85, by_camera=True), 3)
    assert crisp[:, :200].std() < 0.9 * usual[:, :200].std()
    assert detail(crisp[:, 280:]) > detail(usual[:, 280:])


def test_nothing_is_added_to_a_smooth_picture():
    usual, crisp = photo_and_crisp((0.3 + X[:60, :60] / 400 + Y[:60, :60] / 900).astype(np.float32))
    assert np.abs(crisp - usual)[16:-16, 16:-16].max() < 0.5 / 255


def test_colours_and_brightness_do_not_shift():
    usual, crisp = photo_and_crisp(jpeg(photographed(portrait()), 80))
    shifts = ndimage.uniform_filter(crisp - usual.astype(float), 32, axes=(0, 1))
    assert np.abs(shifts.mean(axis=(0, 1))).max() < 0.3 and np.quantile(np.abs(shifts), 0.99) < 2


def test_a_drawing_takes_more_than_a_small_face():
    def gain(truth):
        usual, crisp = photo_and_crisp(jpeg(recorded(truth, 4, "box"), 60))
        return (steepness(crisp) - steepness(usual)) / (steepness(truth) - steepness(usual))

    assert gain(lettering(paper="silver")) > gain(portrait()[40:200, 40:200])


def test_at_its_own_size_a_picture_is_cleaned_and_sharpened(command, tmp_path):
    truth, path = portrait(), tmp_path / "a.jpg"
    soft = ndimage.gaussian_filter(truth.astype(float), 1, axes=(0, 1))
    opened, wall = np.asarray(jpeg(in_bytes(noisy(soft, 4)), 75, file=path)), np.s_[4:60, 204:236]
    result = command(path, "-s 1 -c crisp").pixels
    assert steepness(result) > 1.2 * steepness(opened)
    assert detail(result[wall]) < 0.7 * detail(opened[wall])
    assert score(result, truth) > score(opened, truth) + 0.5
    np.testing.assert_array_equal(command(path, "-s 1").pixels, opened)


@pytest.mark.parametrize("factor", [2, 4])
def test_a_stack_is_made_crisp_after_the_merge(factor):
    frames = burst([ndimage.gaussian_filter(portrait(), 1.2, axes=(0, 1))] * 4)
    usual, crisp = (
        upscale.stack(frames, factor, config=c, sensor="box") for c in ("photo", "crisp")
    )
    assert steepness(crisp) > 1.03 * steepness(usual)


def test_the_fit_aims_at_the_estimate_with_the_truths_local_histogram():
    """A ragged, steep edge and its straight, soft estimate make a straight and steep one."""
    ragged = np.random.default_rng(0).uniform(-1, 1, (48, 1))
    truth = np.where(X[:48, :48] + ragged > 23.5, 200, 50).astype(np.float32)
    estimate = ndimage.gaussian_filter(truth.mean(axis=0), 1.5) + np.zeros_like(truth)
    wanted = match_histograms(truth, estimate, 12, 0)
    assert np.diff(wanted).max(axis=1).mean() > 1.8 * np.diff(estimate).max()
    assert wanted.std(axis=0).max() < 0.6 * truth.std(axis=0).max()
    np.testing.assert_allclose(match_histograms(estimate, estimate, 12, 0), estimate, atol=0.01)


def test_no_grain_is_put_back():
    small = in_bytes(noisy(recorded(portrait(), 2), 5))
    configs = ({"extends": "crisp", "learned": {"grain": grain}} for grain in (0, 0.6))
    np.testing.assert_array_equal(*(upscale.resize(small, config=config) for config in configs))
