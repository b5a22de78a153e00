"""Sensors of any shape that the user describes: motion, defocus, tables and measured PSFs."""

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from PIL import Image
from scipy import ndimage, signal
from skimage import data as samples

import upscale
from tests.inputs import as_levels, as_light, in_bytes, jpeg, lanczos, noisy, score
from tests.reference import luma, psnr
from upscale.cli import main
from upscale.config import presets

SCENE = samples.astronaut()[:304, 68:372]
TRUTH = SCENE[32:-32, 32:-32]
"""The scene without its border, since a real scene goes on beyond the frame."""
Y, X = np.mgrid[-14:15, -14:15] / 2
TIME = np.linspace(-0.5, 0.5, 200)


def streak(x, y):
    x, y = X[..., None] - x + x.mean(), Y[..., None] - y + y.mean()
    return (np.maximum(0.5 - abs(x), 0) * np.maximum(0.5 - abs(y), 0)).sum(axis=2)


def on_a_pixel(psf):
    """A PSF convolved with one pixel's box, as a table of half pixels."""
    return signal.convolve2d(psf / psf.sum(), np.full((2, 2), 0.25))


TABLES = {
    "motion": on_a_pixel(streak(4 * TIME, -3 * TIME)),
    "shake": on_a_pixel(streak(6 * TIME + np.sin(7 * TIME), 8 * TIME**2)),
    "defocus": on_a_pixel(1.0 * (np.hypot(X, Y) <= 2.5)),
    "ghost": on_a_pixel((Y == 0) * (2.0 * (X == -1) + (X == 2))),
}


def shoot(table, noise=1.5, scene=SCENE):
    top, left = 33 - np.array(table.shape) // 2
    exact = signal.fftconvolve(scene.astype(float), table[::-1, ::-1, None], "valid")
    return in_bytes(noisy(exact[top::2, left::2][:120, :120], noise))


def shoot_light(table, light):
    """As `shoot`, but as a camera does: it blurs the light, clips it, and then encodes it."""
    top, left = 33 - np.array(table.shape) // 2
    exact = signal.fftconvolve(light, table[::-1, ::-1, None], "valid")
    return in_bytes(noisy(as_levels(exact[top::2, left::2][:120, :120]), 1.5))


def as_sensor(table, **more):
    return {"weights": table.tolist(), "cells": 2, **more}


def gain(small, **options):
    return score(upscale.resize(small, **options), TRUTH) - score(lanczos(small, TRUTH), TRUTH)


@pytest.mark.parametrize("name", TABLES)
def test_classes_gain_over_the_linear_recovery_and_no_preset_loses_to_lanczos(name):
    small, sensor = shoot(TABLES[name]), as_sensor(TABLES[name], noise=1)
    gains = {c: gain(small, config=c, sensor=sensor) for c in presets() if c != "pixels"}
    assert min(gains.values()) > 1.5
    assert gains["photo"] > max(gains["fast"] + 0.8, gains["aqua"])


@pytest.mark.parametrize("seed", range(12))
def test_declaring_the_true_psf_is_never_worse_than_lanczos_or_than_auto(seed):
    random = np.random.default_rng(seed)
    table = random.uniform(size=2 * random.integers(1, 2 + seed, 2)) ** random.uniform(1, 12)
    table /= table.sum()
    noise = random.uniform(0.5, 5)
    small = shoot(table, noise)
    declared = gain(small, sensor=as_sensor(table, noise=0.67 * noise if seed % 2 else None))
    assert declared > max(gain(small) - 0.1, 0)


@pytest.mark.parametrize(
    ("name", "key", "off"),
    [("motion", "motion=[4,-3]", "motion=[4.4,-3.3]"), ("defocus", "defocus=2.5", "defocus=2.25")],
)
def test_a_key_does_about_as_well_as_the_exact_table_and_need_not_be_exact(command, name, key, off):
    small = shoot(TABLES[name])
    right, wrong = (command(small, f"-v --set sensor.{each}") for each in (key, off))
    exact = upscale.resize(small, sensor=as_sensor(TABLES[name]))
    assert score(right.pixels, TRUTH) > score(exact, TRUTH) - 0.3
    assert score(wrong.pixels, TRUTH) > score(lanczos(small, TRUTH), TRUTH) + 1
    assert f"{name} " in right.messages and not right.warnings


def test_the_keys_combine():
    both = signal.convolve2d(TABLES["motion"], 1.0 * (np.hypot(X, Y) <= 1.5)[11:-11, 11:-11])
    table = ndimage.gaussian_filter(both / both.sum(), 1.2)
    small, keys = shoot(table), {"motion": (4, -3), "defocus": 1.5, "blur": 0.6}
    without = [gain(small, sensor=keys | {key: (0, 0) if key == "motion" else 0}) for key in keys]
    assert gain(small, sensor=keys) > max(without) + 0.2


@pytest.mark.parametrize("config", ["fast", "photo"])
@pytest.mark.parametrize("name", ["shake", "motion"])
def test_the_borders_do_not_ring(name, config):
    small, rim = (
        shoot(TABLES[name]),
        np.pad(np.zeros((224, 224), bool), 8, constant_values=True),
    )
    ours = upscale.resize(small, config=config, sensor=as_sensor(TABLES[name]))
    assert psnr(ours[rim], TRUTH[rim]) > psnr(lanczos(small, TRUTH)[rim], TRUTH[rim]) + 0.5


@pytest.mark.parametrize("factor", [1, 1.5, 3.3])
def test_any_factor_shows_the_sharp_scene_in_colour(factor):
    small = shoot(TABLES["shake"])
    ours = upscale.resize(small, factor, sensor=as_sensor(TABLES["shake"]))
    truth = lanczos(TRUTH, ours)
    chromas = [x - luma(x)[..., None] for x in (ours, lanczos(small, ours), truth)]
    assert score(ours, truth) > score(lanczos(small, ours), truth) + 4
    assert psnr(chromas[0], chromas[2]) > psnr(chromas[1], chromas[2]) + 0.5


@pytest.mark.parametrize("quality", [70, 92])
def test_a_jpeg_is_recovered_without_its_errors_being_blown_up(quality):
    opened = jpeg(shoot_light(TABLES["motion"], as_light(SCENE)), quality, by_camera=True)
    assert gain(opened, sensor={"motion": (4, -3)}) > max(gain(opened), 0) + 0.5


@pytest.mark.parametrize("config", ["fast", "photo"])
def test_tiles_leave_no_seam_and_workers_change_no_bit(config):
    small, sensor = shoot(TABLES["motion"]), {"motion": (4, -3)}
    tiled = {"extends": config, "tile": 40}
    one, three = (upscale.resize(small, config=tiled, sensor=sensor, jobs=n) for n in (1, 3))
    np.testing.assert_array_equal(one, three)
    difference = luma(one) - luma(upscale.resize(small, config=config, sensor=sensor))
    assert psnr(difference, 0) > 48
    for steps in np.diff(difference, axis=0), np.diff(difference, axis=1).T:
        assert np.abs(steps[[79, 159]]).mean() < 0.6  # Where the tiles meet.


@pytest.mark.slow
def test_the_change_from_the_usual_path_does_not_show():
    small = shoot(on_a_pixel(streak(TIME, 0 * TIME)))
    sensors = [{"motion": (length, 0)} for length in np.arange(0.1, 3, 0.1).tolist()]
    results = np.array([luma(upscale.resize(small, sensor=each)) for each in sensors])
    steps = np.diff(results, axis=0).std(axis=(1, 2))
    assert (steps[1:-1] < 2.5 * np.maximum(steps[:-2], steps[2:])).all()


def test_usual_sensors_keep_their_path(command):
    small = shoot(TABLES["defocus"])[:40, :40]
    for flags in "--sensor box", "--sensor camera", "--sensor scanner", "--set sensor.blur=1.2":
        assert "functionals" not in " ".join(command(small, flags).stages), flags
    assert "functionals" in " ".join(command(small, "--set sensor.defocus=2").stages)


@pytest.mark.parametrize("is_photographed", [False, True])
def test_a_picture_of_a_star_serves_as_the_table(command, tmp_path, is_photographed):
    """The star's light is spread as the scene's is, by the table turned by half a turn."""
    table = TABLES["shake"]
    star = table[::-1, ::-1] / table.max()
    if is_photographed:
        star = noisy(900 + 30000 * np.pad(star, ((3, 11), (8, 0))), 60).astype(np.uint16)
        star[1, 1] = 9000
    (tmp_path / "lens").mkdir()
    tifffile.imwrite(tmp_path / "lens/star.tif", star)
    (tmp_path / "lens/shake.yaml").write_text("weights: star.tif\ncells: 2\n")
    small = shoot(table)
    by_file = command(small, "--sensor", str(tmp_path / "lens/shake.yaml"))
    by_keys = command(
        small, "--set sensor.cells=2 --set", f"sensor.weights={tmp_path}/lens/star.tif"
    )
    by_value = upscale.resize(
        small, sensor=upscale.Sensor(weights=tmp_path / "lens/star.tif", cells=2)
    )
    assert (by_file.pixels == by_keys.pixels).all() and (by_file.pixels == by_value).all()
    assert (
        score(by_value, TRUTH) > score(upscale.resize(small, sensor=as_sensor(table)), TRUTH) - 0.2
    )


@pytest.mark.parametrize(
    ("sensor", "cause"),
    [
        ({"motion": [60, 0]}, "motion must be .* from -48 to 48"),
        ({"motion": 5}, r"motion must be an \[x, y\] pair"),
        ({"defocus": 30}, "defocus must be .* to 24"),
        ({"motion": [30, 0], "defocus": 10}, "50 pixels across.* at most 48"),
        ({"weights": "wide.png"}, "at most 48"),
        ({"weights": "huge.png"}, "huge.png.*crop it"),
        ({"weights": "black.png"}, "black.png: the picture is empty"),
        ({"weights": "text.png"}, "text.png: not an image"),
        ({"weights": "none.png"}, "none.png"),
    ],
)
def test_a_psf_that_cannot_be_used_is_refused(tmp_path, monkeypatch, sensor, cause):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(np.pad(np.full((3, 70), 200, np.uint8), 9)).save("wide.png")
    Image.new("L", (2000, 2000)).save("huge.png")
    Image.new("L", (9, 9)).save("black.png")
    (tmp_path / "text.png").write_text("no picture")
    with pytest.raises(upscale.ConfigError, match=cause):
        upscale.load_config(sensor=sensor)


def test_a_psf_of_31_pixels_is_undone():
    y, x = np.mgrid[-31:32, -31:32]
    table = on_a_pixel(1.0 * (np.abs(y - x / 3) < 0.6))
    assert gain(shoot(table), sensor=as_sensor(table)) > 2


@pytest.mark.parametrize("name", ["shake", "ghost"])
def test_a_table_that_is_fitted_on_one_pair_serves_another_picture(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    other = samples.coffee()[40:344, 140:444]
    Image.fromarray(shoot(TABLES[name], scene=0.8 * other + 20)).save("small.png")
    Image.fromarray(other[32:-32, 32:-32]).save("large.png")
    result = CliRunner().invoke(main, "fit sensor small.png large.png --shape table -o fitted.yaml")
    assert result.exit_code == 0, result.output
    small, exact = shoot(TABLES[name]), as_sensor(TABLES[name], noise=1)
    assert gain(small, sensor="fitted.yaml") > gain(small, sensor=exact) - 0.5


@pytest.mark.slow
def test_a_table_is_not_fitted_to_one_picture_or_to_two_that_differ(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(shoot(TABLES["ghost"])).save("small.png")
    Image.fromarray(samples.grass()[:240, :240]).save("large.png")
    for files, cause in ("small.png", "needs a second"), ("small.png large.png", "do not match"):
        result = CliRunner().invoke(main, f"fit sensor {files} --shape table")
        assert result.exit_code and cause in result.output


def test_a_flat_sky_gets_no_ripples():
    scene = SCENE.copy()
    scene[:150] = 180
    result = upscale.resize(shoot(TABLES["motion"], scene=scene), sensor={"motion": (4, -3)})
    assert luma(result)[10:80, 10:-10].std() < 1.5  # The noise that went in.


def test_colour_gets_no_blotches():
    small, sensor = shoot(TABLES["motion"], noise=3), as_sensor(TABLES["motion"], noise=2)
    ours, linear = (upscale.resize(small, config=c, sensor=sensor) for c in ("photo", "fast"))
    errors = [np.diff(each.astype(float) - TRUTH, axis=2).std() for each in (ours, linear)]
    assert errors[0] < 0.9 * errors[1]


def test_colour_follows_the_detail_that_classes_give_luma():
    tinted = luma(SCENE)[..., None] * (1, 0.6, 0.2)
    small = shoot(TABLES["motion"], noise=0.5, scene=tinted)
    red, green, _ = np.moveaxis(upscale.resize(small, sensor=as_sensor(TABLES["motion"])), 2, 0)
    assert np.std(green - 0.6 * red) < 2


def test_noise_that_is_not_declared_is_allowed_for():
    small = shoot(TABLES["motion"], noise=2.8)
    declared, estimated = (
        gain(small, sensor=as_sensor(TABLES["motion"], noise=n)) for n in (1.9, None)
    )
    assert estimated > declared - 0.1


def test_a_cameras_blur_is_undone_in_light():
    small, sensor = shoot_light(TABLES["shake"], as_light(SCENE)), as_sensor(TABLES["shake"])
    assert gain(small, sensor=sensor | {"shape": "auto-camera"}) > gain(small, sensor=sensor) + 2


def test_lamps_beyond_white_draw_no_rings():
    light, unlit = 0.3 * as_light(SCENE), 0.3 * as_light(SCENE)
    for y, x in np.random.default_rng(1).integers(40, 260, (8, 2)):
        light[y : y + 4, x : x + 4] = 30, 24, 15
    truth = as_levels(light)[32:-32, 32:-32]
    photos = [jpeg(shoot_light(TABLES["motion"], x), 92, by_camera=True) for x in (light, unlit)]
    ours, without = (np.asarray(upscale.resize(x, sensor={"motion": (4, -3)})) for x in photos)
    assert score(ours, truth) > score(upscale.resize(photos[0]), truth) + 1
    assert np.mean(luma(without) - luma(ours) > 20) < 0.005  # Lamps can darken nothing.


def test_stars_keep_their_flux_and_draw_no_rings():
    places, fluxes = np.ix_(range(20, 100, 30), range(20, 100, 30)), np.geomspace(3e4, 6e5, 9)
    sky, psf = np.zeros((100, 100)), ndimage.gaussian_filter(np.pad([[1.0]], 7), 1.6)
    sky[places] = fluxes.reshape(3, 3)
    frame = np.random.default_rng(0).poisson(500 + ndimage.convolve(sky, psf)).astype(np.uint16)
    above = upscale.resize(frame, 1, sensor=upscale.Sensor.from_psf(psf)) - 500.0
    np.testing.assert_allclose(
        225 * ndimage.uniform_filter(above, 15)[places].ravel(), fluxes, 0.02
    )
    assert above.min() > frame.min() - 500.0 - 50
    assert above[20, 20] > 3 * (frame[20, 20] - 500)
