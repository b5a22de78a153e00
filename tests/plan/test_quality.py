import numpy as np
import pytest
from PIL import Image, ImageFilter

import upscale
from tests.inputs import assert_no_seam, in_bytes, jpeg, lanczos, noisy, photographed, score
from tests.reference import luma, portrait, psnr, recorded, reduce
from upscale.jobs import enlarge
from upscale.jobs.resize import measure

ADAPTIVE = ["aqua", "photo", "best"]
TILTED = {"weights": [[0, 1, 3], [1, 4, 1], [3, 1, 0]], "cells": 2}


@pytest.mark.parametrize("factor", [1.5, 2, 3, 4])
def test_the_presets_rank_as_promised(factor):
    truth = portrait()
    small = recorded(truth, factor)
    names = "fast", "aqua", "photo", "best"
    scores = [score(upscale.resize(small, factor, config=name), truth) for name in names]
    gains = np.diff([score(lanczos(small, truth), truth), *scores])
    # At x4, `best` gains on regular structure, of which a portrait has none.
    assert np.all(gains > [0, 0, 0, -0.05 if factor == 4 else 0])


@pytest.mark.parametrize("config", ADAPTIVE)
@pytest.mark.parametrize("sensor", ["box", "bicubic", "gaussian", "lanczos", "point"])
@pytest.mark.parametrize("factor", [1.2, 2, 2.5])
def test_measuring_the_result_gives_the_input_back(config, sensor, factor):
    small = recorded(portrait()[:120, :120], factor, sensor)
    result = upscale.resize(small, factor, config=config, sensor=sensor)
    assert psnr(luma(reduce(result, small.shape[:2], sensor)), luma(small)) > 48


@pytest.mark.parametrize("config", ADAPTIVE)
def test_measuring_a_clipped_result_gives_the_input_back(config):
    y, x = np.indices((120, 120))
    small = recorded(255.0 * (np.sin(x / 5 + y / 13) * np.sin(y / 6) > 0.2), 3, "box")
    result = upscale.resize(small, 3, config=config, sensor="box")
    assert psnr(reduce(result, small.shape, "box"), small) > 48


@pytest.mark.parametrize("config", ["fast", *ADAPTIVE])
@pytest.mark.parametrize(
    "sensor", ["point", "gaussian", TILTED, {"shape": "box", "blur": (0.7, 0), "offset": 0.3}]
)
def test_describing_the_sensor_pays(config, sensor):
    truth, chosen = portrait(), upscale.load_config(config, sensor=sensor)
    small = np.clip(np.rint(measure(truth, (120, 120), chosen.sensor)), 0, 255).astype(np.uint8)
    named = score(upscale.resize(small, 2, config=chosen), truth)
    is_found = sensor == "point" and chosen.learned  # Those presets see aliasing by themselves.
    blind = score(upscale.resize(small, 2, config=config), truth)
    assert named > blind + (-0.2 if is_found else 0.3)  # Only `named` must reproduce its input.
    assert named >= score(upscale.resize(small, 2, config="fast", sensor=sensor), truth)


@pytest.mark.parametrize(
    "keys",
    [
        "initial.kernel=nearest initial.deblur=false",
        "initial.kernel=keys initial.deblur=false",
        "initial.kernel=condat1",
        "initial.kernel=madani",
        "local.patches=decimated",
    ],
)
def test_every_start_is_taken_and_leads_past_the_linear_estimate(keys):
    truth = portrait()
    small, chosen = recorded(truth, 2), upscale.load_config("aqua", overrides=keys.split())
    result, usual, linear = (upscale.resize(small, 2, config=c) for c in (chosen, "aqua", "fast"))
    assert (result != usual).any()
    assert score(result, truth) > score(linear, truth)


@pytest.mark.parametrize("seed", range(8))
def test_no_table_of_weights_does_clearly_worse_than_the_linear_estimate(seed):
    random = np.random.default_rng(seed)
    table = random.uniform(size=random.integers(2, 9, 2)) ** 3
    sensor = upscale.Sensor(weights=table.tolist(), cells=random.uniform(1.5, 5))
    truth = np.clip(luma(portrait())[:144, :144] * 1.6 - 60, 0, 255)
    small = np.rint(measure(truth, (60, 60), sensor)).clip(0, 255).astype(np.uint8)
    linear, *others = (
        score(upscale.resize(small, 2.4, config=config, sensor=sensor), truth)
        for config in ("fast", "aqua", "photo")
    )
    assert min(others) > linear - 0.2


@pytest.mark.parametrize("config", ADAPTIVE)
def test_making_up_for_clipping_leaves_no_seam(config):
    image = np.clip(portrait()[:120, :120] * 1.5 - 60, 0, 255).astype(np.uint8)
    small, large = (
        upscale.resize(image, 2.5, config={"extends": config, "tile": tile}, sensor="box")
        for tile in (48, 384)
    )
    assert_no_seam(small, large, 2.5, many_passes=config != "aqua")


def test_samples_as_functionals_keep_the_samples():
    small = recorded(portrait()[:90, :90, 1] // 2 + 60, 3)
    result = upscale.resize(small, 3, config={"local": {"functionals": "samples"}})
    assert np.abs(result[1::3, 1::3].astype(int) - small).max() <= 1


@pytest.mark.parametrize("config", ADAPTIVE)
def test_regular_structure_is_no_worse_than_linear(config):
    y, x = np.indices((160, 160)) - 79.5
    truth = 127.5 + 127.5 * np.cos(np.pi * 0.0025 * (x * x + y * y))
    small = recorded(truth, 2, "box")
    ours, linear = (upscale.resize(small, 2, config=c, sensor="box") for c in (config, "fast"))
    assert score(ours, truth) > score(linear, truth)


@pytest.mark.parametrize("config", ADAPTIVE)
def test_a_coloured_edge_has_no_fringe(config):
    y, x = np.indices((192, 192))
    first, second = np.array([200, 40, 50]), np.array([190, 220, 200])
    truth = np.where((x + 0.37 * y > 120)[..., None], first, second)
    result = upscale.resize(recorded(truth, 4, "box"), 4, config=config, sensor="box")
    along = (second - first) / np.linalg.norm(second - first)
    assert np.linalg.norm(np.cross(result - first, along), axis=-1).max() < 4


@pytest.mark.parametrize("level", [0, 4, 10])
def test_auto_finds_the_noise(level):
    image = in_bytes(noisy(luma(portrait()), level))
    found = enlarge(image, (300, 300), upscale.load_config("fast")).job.acquisition
    assert found.noise == pytest.approx(level, rel=0.25, abs=0.3)


def test_noise_is_not_sharpened():
    truth = portrait()
    noise = np.random.default_rng(0).normal(0, 7, (120, 120, 3))
    small = np.clip(recorded(truth, 2) + noise, 0, 255).round().astype(np.uint8)
    result = upscale.resize(small, 2)
    assert score(result, truth) > score(lanczos(small, truth), truth) + 1.5
    assert psnr(result, truth) > psnr(lanczos(small, truth), truth) + 2


@pytest.mark.parametrize("quality", [40, 75, 88])
def test_a_jpegs_errors_are_removed_with_its_tables_and_without(quality):
    truth = portrait()
    opened = jpeg(recorded(truth, 2), quality)
    result, pixels_only = (
        np.asarray(upscale.resize(opened, 2)),
        upscale.resize(np.asarray(opened), 2),
    )
    least = min(score(result, truth), score(pixels_only, truth))
    assert least > score(lanczos(opened, truth), truth) + 0.8


@pytest.mark.parametrize(
    ("blur", "sensor"),
    [
        (0.5, "auto"),
        (0, "auto"),
        (0, {"blur": 0.01, "sharpening": 0.8, "sharpening_radius": 1}),
    ],
)
def test_a_cameras_halos_are_not_sharpened_and_its_edges_are(blur, sensor):
    y, x = np.indices((192, 192))
    edge = photographed(np.where(x + 0.3 * y > 120, 190, 60), blur, 0, 0, factor=4)
    sharpened = Image.fromarray(edge).filter(ImageFilter.UnsharpMask(1, 80, 0))
    opened = jpeg(np.asarray(sharpened), 92, by_camera=True)
    ours, plain = np.asarray(upscale.resize(opened, 4, sensor=sensor)), lanczos(opened, x)
    spans = [np.ptp(each, axis=1).astype(int) for each in (ours, plain)]
    assert spans[0].mean() < spans[1].mean() and spans[0].max() < spans[1].max() + 5
    assert blur or np.ptp(ours) < np.ptp(plain)
    assert np.gradient(ours, axis=1).max() > 1.2 * np.gradient(plain, axis=1).max()


@pytest.mark.parametrize("config", ["fast", *ADAPTIVE])
@pytest.mark.parametrize(("blur", "noise"), [(0.5, None), (1.2, None), (0.7, 1), (0.4, 5)])
def test_undoing_a_soft_lens_does_not_blow_up_its_noise(config, blur, noise):
    truth, sensor = luma(portrait()), upscale.Sensor(shape="box", blur=blur, noise=noise)
    grain = np.random.default_rng(0).normal(0, noise or 0, (120, 120))
    small = np.clip(measure(truth, (120, 120), sensor) + grain, 0, 255).round().astype(np.uint8)
    result = upscale.resize(small, 2, config=config, sensor=sensor)
    # In strong noise no linear filter is much better than Lanczos.
    margin = -0.3 if config == "fast" and noise == 5 else 0
    assert score(result, truth) > score(lanczos(small, truth), truth) + margin


@pytest.mark.parametrize("config", ["fast", "aqua", "photo"])
@pytest.mark.parametrize("factor", [1.5, 2, 4])
def test_the_uncertainty_holds_nine_pixels_in_ten_and_follows_the_error(config, factor):
    truth = portrait()
    small = recorded(truth, factor)
    result, half_width = upscale.resize_with_uncertainty(small, factor, config=config)
    np.testing.assert_array_equal(result, upscale.resize(small, factor, config=config))
    error = np.abs(luma(result) - luma(truth))
    assert 0.82 < np.mean(error <= half_width) < 0.96
    wide = half_width > np.median(half_width)
    assert error[wide].mean() > 2 * error[~wide].mean()


@pytest.mark.parametrize("scale", [0.4, 1, (0.5, 3), 10])
def test_the_uncertainty_is_in_the_images_units_at_any_factor(scale):
    image = portrait()[60:90, 60:100]
    narrow, deep = (
        upscale.resize_with_uncertainty(each, scale) for each in (image, image * np.uint16(257))
    )
    assert narrow[1].shape == narrow[0].shape[:2] and narrow[1].min() > 0
    np.testing.assert_allclose(deep[1].mean() / 257, narrow[1].mean(), rtol=0.02)


@pytest.mark.parametrize("blur", [0.5, 0.8, 1.2])
def test_a_declared_blur_is_undone_without_ringing(blur):
    y, x = np.indices((192, 192))
    truth = np.where(np.hypot(x - 96, y - 96) < 60, 190, 60)
    small, sensor = photographed(truth, blur, 0, 0.5), {"shape": "box", "blur": blur}
    ours, linear = (upscale.resize(small, config=c, sensor=sensor) for c in ("photo", "fast"))
    assert score(ours, truth) > score(linear, truth) + 1
    overshoot, linear_overshoot = (
        np.ptp(np.percentile(x, [0.5, 99.5])) - 130 for x in (ours, linear)
    )
    assert overshoot < 0.8 * linear_overshoot


def test_a_declared_sharpening_is_undone():
    truth = luma(portrait())
    small, lens = photographed(truth, 0.4, 1.2), {"shape": "box", "blur": 0.4}
    named, unsharpened = (upscale.resize(small, sensor=lens | {"sharpening": x}) for x in (1.2, 0))
    assert (
        score(named, truth)
        > max(score(unsharpened, truth), score(lanczos(small, truth), truth)) + 2
    )


def test_the_uncertainty_allows_for_a_camera_that_was_only_estimated():
    truth = portrait()
    opened = jpeg(photographed(truth, 0.9, 1), 92, by_camera=True)
    result, half_width = upscale.resize_with_uncertainty(opened)
    assert 0.8 < np.mean(np.abs(luma(np.asarray(result)) - luma(truth)) <= half_width) < 0.99
    named = upscale.resize_with_uncertainty(opened, sensor={"blur": 0.9, "sharpening": 1})[1]
    assert np.median(half_width) > 1.2 * np.median(named)


@pytest.mark.parametrize("config", ["photo", "best"])
@pytest.mark.parametrize("factor", [2, 3.3])
def test_a_cameras_photo_has_no_seam_and_workers_change_no_bit(config, factor):
    opened = jpeg(photographed(portrait(), noise=3), 85, by_camera=True)
    tiled = {"extends": config, "tile": 40}
    one, three = (np.asarray(upscale.resize(opened, factor, config=tiled, jobs=n)) for n in (1, 3))
    np.testing.assert_array_equal(one, three)
    whole = np.asarray(upscale.resize(opened, factor, config=config))
    assert_no_seam(one, whole, factor, config == "best")


def test_a_linear_filter_beats_lanczos_on_a_noisy_photo():
    truth = portrait()
    small = in_bytes(noisy(recorded(truth, 2), 5))
    ours = upscale.resize(small, config="fast")
    assert score(ours, truth) > score(lanczos(small, truth), truth) + 0.15
