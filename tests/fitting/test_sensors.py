"""Tests of fitting a sensor's PSF, on cameras that SciPy simulates on a much finer grid."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data as samples

from upscale.config import load_config
from upscale.core.errors import UpscaleError
from upscale.fitting.sensor_edge import fit_to_edge
from upscale.fitting.sensor_pair import fit_to_pair


def photograph(scene, factor, blur, noise=0.0):
    """Record a scene with a Gaussian `blur` of (x, y) coarse pixels, box pixels and noise."""
    blur_x, blur_y = np.broadcast_to(blur, 2)
    image = scene.astype(float)
    for sigma in blur_x, blur_y:  # Reducing one axis first saves most of the other's work.
        image = ndimage.gaussian_filter1d(image, sigma * factor)
        image = image.reshape(len(image), -1, factor).mean(axis=2).T
    image += np.random.default_rng(0).normal(0, noise, image.shape)
    return np.clip(np.rint(image), 0, 255).astype(np.uint8)


def target(degrees, square=False, side=96):
    """A dark half plane or square on a light ground, 12 times finer than the photo."""
    y, x = np.mgrid[: side * 12, : side * 12] / 12 - side / 2
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    u, v = x * cos + y * sin, y * cos - x * sin
    dark = np.maximum(abs(u), abs(v)) < side * 0.32 if square else u < 0
    return np.where(dark, 60.0, 190.0)


@pytest.mark.parametrize(
    ("blur", "degrees", "noise"), [(0.3, 5, 1), (0.6, -8, 3), (0.9, 96, 2), (1.8, 200, 1)]
)
def test_an_edge_gives_the_lens_blur_within_a_tenth(blur, degrees, noise):
    sensor = fit_to_edge(photograph(target(degrees), 12, blur, noise)).sensor
    assert sensor.shape == "box"
    assert sensor.blur == pytest.approx((blur, blur), rel=0.1)
    assert sensor.noise == pytest.approx(noise, rel=0.2)


@pytest.mark.slow
def test_a_square_gives_each_axis_its_own_blur():
    photo = photograph(target(6, square=True, side=160), 12, (0.5, 1.0), 1)
    assert fit_to_edge(photo).sensor.blur == pytest.approx((0.5, 1.0), rel=0.1)


def test_an_edge_is_found_amid_clutter_under_uneven_light_in_a_jpeg():
    scene = samples.grass()[:300, :400].copy()
    scene[150:246, 40:136] = photograph(target(5), 12, 0.7, 1) * np.linspace(0.9, 1.1, 96)[:, None]
    file = io.BytesIO()
    Image.fromarray(scene).convert("RGB").save(file, "JPEG", quality=92)
    sensor = fit_to_edge(np.asarray(Image.open(file))).sensor
    assert sensor.blur == pytest.approx((0.7, 0.7), rel=0.1)


def test_an_edge_sharper_than_a_pixel_narrows_the_footprint():
    middles = target(5).reshape(96, 12, 96, 12)[:, 3:9, :, 3:9].mean(axis=(1, 3))
    sensor = fit_to_edge((middles / 255).astype(np.float32)).sensor
    assert sensor.blur == (0, 0)
    assert sensor.fill == pytest.approx((0.5, 0.5), rel=0.1)


@pytest.mark.parametrize(
    "photo",
    [
        np.full((64, 64), 100, np.uint8),
        np.random.default_rng(0).integers(0, 256, (96, 96), np.uint8),
        photograph(target(0), 12, 0.5),
        photograph(abs(target(5) - np.roll(target(5), 24, axis=1)), 12, 0.5),
        np.zeros((3, 3), np.uint8),
    ],
    ids=["flat", "noise", "not slanted", "a line", "tiny"],
)
def test_a_photo_without_a_slanted_edge_is_refused(photo):
    with pytest.raises(UpscaleError, match="edge"):
        fit_to_edge(photo)


def test_a_pair_gives_blur_offset_and_noise_whatever_the_exposure():
    scene = samples.camera()
    # Moving the scene left by a fine pixel is measuring a quarter of a coarse pixel to the right.
    photo = photograph(0.8 * np.roll(scene, -1, axis=1) + 20, 4, (0.8, 0.4), noise=2)
    sensor = fit_to_pair(photo, scene.astype(np.uint16) * 257).sensor
    assert sensor.shape == "box"
    assert sensor.blur == pytest.approx((0.8, 0.4), rel=0.1)
    assert sensor.offset == pytest.approx((0.25, 0), abs=0.02)
    assert sensor.noise == pytest.approx(2, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["bicubic", "lanczos"])
def test_a_pair_reveals_the_software_that_reduced_it(shape):
    scene = samples.astronaut()
    reduced = Image.fromarray(scene).resize((205, 205), Image.Resampling[shape.upper()])
    sensor = fit_to_pair(np.asarray(reduced), scene).sensor
    assert sensor.shape == shape
    assert sensor.fill == pytest.approx((1, 1), abs=0.03)
    assert max(sensor.blur) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sharp", "cause"),
    [
        (samples.camera()[::-1], "do not match"),
        (np.roll(samples.camera(), 10, axis=0), "do not match"),
        (samples.camera()[:128, :128], "times as wide"),
    ],
)
def test_a_wrong_pair_is_refused(sharp, cause):
    with pytest.raises(UpscaleError, match=cause):
        fit_to_pair(photograph(samples.camera(), 4, 0.5), sharp)


def test_enlarging_with_a_fitted_sensor_beats_auto():
    from upscale.jobs import enlarge

    fitted = fit_to_edge(photograph(target(5), 12, 0.7, noise=1)).sensor
    truth = samples.camera()[64:320, 128:384]
    photo = photograph(truth, 2, 0.7, noise=1)

    def decibels(sensor):
        result = enlarge(photo, (256, 256), load_config(sensor=sensor)).pixels
        return -10 * np.log10(np.mean((result - truth.astype(float)) ** 2))

    assert decibels(fitted) > decibels("auto") + 0.3


def sharpened_jpeg(photo, amount, radius):
    photo = photo + amount * (photo - ndimage.gaussian_filter(photo.astype(float), radius))
    file = io.BytesIO()
    Image.fromarray(np.clip(np.rint(photo), 0, 255).astype(np.uint8)).save(file, "JPEG", quality=92)
    return np.asarray(Image.open(file))


@pytest.mark.slow
@pytest.mark.parametrize(("blur", "amount", "radius"), [(0.4, 1.2, 1.0), (0.7, 0.7, 1.8)])
@pytest.mark.parametrize("evidence", ["edge", "pair"])
def test_a_cameras_sharpening_is_found_in_its_jpeg(evidence, blur, amount, radius):
    scene, factor = (target(5), 12) if evidence == "edge" else (samples.camera() // 2 + 64, 4)
    photo = sharpened_jpeg(photograph(scene, factor, blur, noise=1), amount, radius)
    sensor = (fit_to_edge(photo) if evidence == "edge" else fit_to_pair(photo, scene)).sensor
    assert sensor.blur == pytest.approx((blur, blur), abs=0.1)
    assert sensor.sharpening == pytest.approx(amount, rel=0.3)
    assert sensor.sharpening_radius == pytest.approx(radius, rel=0.25)
