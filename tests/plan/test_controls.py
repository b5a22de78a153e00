"""The keys by which a photographer tunes the result, and the warnings for keys without effect."""

import numpy as np
import pytest

import upscale
from tests.inputs import detail, in_bytes, jpeg, noisy, photographed
from tests.reference import luma, portrait, recorded

SMALL = recorded(portrait()[:96, :96], 2)


def tuned(image, config, key, values, factor=2):
    configs = (upscale.load_config(config, overrides=[f"{key}={value}"]) for value in values)
    return [np.asarray(upscale.resize(image, factor, config=each)) for each in configs]


def grainy_wall(kind):
    """A grey wall, all of whose detail is noise."""
    wall = in_bytes(noisy(np.full((96, 96), 120), 3 if kind == "camera" else 6))
    return jpeg(wall, 95, by_camera=True) if kind == "camera" else wall


@pytest.mark.parametrize("config", ["fast", "aqua", "photo"])
@pytest.mark.parametrize("kind", ["reduced", "camera"])
def test_more_sharpness_gives_more_detail_and_the_same_brightness(config, kind):
    truth = portrait()[:160, :160]
    image = (
        jpeg(photographed(truth), 92, by_camera=True) if kind == "camera" else recorded(truth, 2)
    )
    results = tuned(image, config, "sharpness", (0, 0.5, 1, 1.5, 3))
    assert np.diff(np.log([detail(each) for each in results])).min() > 0.03
    assert np.ptp([luma(each).mean() for each in results]) < 1


@pytest.mark.parametrize("config", ["fast", "aqua", "photo"])
@pytest.mark.parametrize("kind", ["noise", "camera"])
def test_more_denoise_leaves_less_noise(config, kind):
    left = [x.std() for x in tuned(grainy_wall(kind), config, "denoise", (0, 0.5, 1, 2, 4))]
    assert np.diff(left).max() < 0
    assert left[-1] < (0.5 if config == "photo" else 0.9) * left[0]


@pytest.mark.parametrize("kind", ["noise", "camera"])
def test_grain_puts_back_the_noise_that_was_there(kind):
    image = grainy_wall(kind)
    noise = np.asarray(image).repeat(2, axis=0).repeat(2, axis=1) - 120.0
    results = tuned(image, "photo", "learned.grain", (0, 0.1, 0.2, 0.6))
    shares = [np.mean((each - 120.0) * noise) / noise.var() for each in results]
    assert np.diff(shares).min() > 0.02


@pytest.mark.parametrize("key", ["learned.passes", "learned.later_passes"])
def test_more_passes_come_nearer_to_the_truth(key):
    truth = luma(portrait())
    values = (1, 2, 3) if key == "learned.passes" else (0, 1, 3)
    results = tuned(recorded(truth, 3), "photo", key, values, 3)
    assert np.diff([np.std(each - truth) for each in results]).max() < 0


@pytest.mark.parametrize(
    ("flags", "key", "remedy"),
    [
        ("", "initial.kernel=nearest", "-c fast"),
        ("", "initial.deblur=false", "-c fast"),
        ("", "local.patches=decimated", "-c aqua"),
        ("", "learned.orientations=8", "-c best"),
        ("", "learned.later_passes=2", "above x2.3"),
        ("", "learned.grain=0.9", "noisy"),
        ("-s 0.5", "learned.passes=2", "enlarge"),
        ("-s 0.5 -c fast", "initial.kernel=keys", "enlarge"),
        ("-c pixels", "sensor.blur=0.5", "-c fast"),
        ("-c pixels", "denoise=2", "-c photo"),
        ("-c aqua", "crispness=0.5", "-c crisp"),
        ("-s 0.5", "crispness=0.5", "enlarge"),
    ],
)
def test_a_key_without_effect_gets_a_warning(command, flags, key, remedy):
    run = command(SMALL, f"{flags} --set {key}")
    (warning,) = run.warnings
    assert warning.startswith(key.split("=")[0].removesuffix(".blur")) and remedy in warning
    assert warning in run.messages
    np.testing.assert_array_equal(run.pixels, command(SMALL, flags).pixels)


@pytest.mark.parametrize(
    ("flags", "key"),
    [
        ("", "learned.passes=1"),
        ("", "sensor.blur=0.5"),
        ("", "sharpness=2"),
        ("", "denoise=3"),
        ("", "crispness=0.5"),
        ("-s 4", "learned.later_passes=0"),
        ("-s 4", "learned.later_passes=2"),
        ("--set sensor.noise=6", "learned.grain=0.9"),
        ("-s 0.5x2", "initial.kernel=nearest"),
        ("-c fast", "initial.kernel=keys"),
        ("-c aqua", "initial.kernel=keys"),
        ("-c aqua", "local.window=1.5"),
    ],
)
def test_a_key_with_an_effect_gets_no_warning(command, flags, key):
    run, usual = command(SMALL, f"{flags} --set {key}"), command(SMALL, flags)
    assert not run.warnings and not usual.warnings
    assert (run.pixels != usual.pixels).any()


def test_more_passes_than_the_bank_has_get_a_warning_in_the_library_too(caplog):
    upscale.resize(SMALL, config={"extends": "photo", "learned": {"passes": 32}})
    assert "learned.passes is 32, but the bank has" in caplog.text
