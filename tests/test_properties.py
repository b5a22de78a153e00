"""Tests of the properties that hold for every preset."""

import numpy as np
import pytest
from PIL import Image

import upscale
from tests import reference
from tests.inputs import assert_no_seam
from upscale.config import presets, sensor_examples

DTYPES = {np.uint8: 255, np.uint16: 65535, np.float32: 1, np.float64: 1}


@pytest.fixture(params=presets())
def config(request):
    return request.param


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("channels", [(), (1,), (2,), (3,), (4,)])
def test_constants_stay_constant_in_their_dtype(config, dtype, channels):
    colour = (np.array([0.8, 0.31, 0.05, 0.6]) * DTYPES[dtype]).astype(dtype)
    image = np.full((9, 12, *channels), colour[: channels[0]] if channels else colour[0])
    image.setflags(write=False)
    result = upscale.resize(image, (1.5, 5**0.5), config=config)
    assert (result.dtype, result.shape) == (dtype, (20, 18, *channels))
    np.testing.assert_allclose(result, np.broadcast_to(image[0, 0], result.shape), atol=1e-5)


@pytest.mark.parametrize("factor", [1.4, 2, 3, 4.2, 11])
def test_a_centred_dot_stays_centred(config, factor):
    image = np.full((15, 15), 0.25)
    image[7, 7] = 0.6
    dot = upscale.resize(image, factor, config=config) - 0.25
    for weights in dot, dot**2:
        centre = np.tensordot(np.indices(dot.shape), weights) / weights.sum()
        np.testing.assert_allclose((centre + 0.5) / factor, 7.5, atol=0.03)


@pytest.mark.parametrize("seed", range(12))
def test_any_size_and_factor_work(config, seed):
    random = np.random.default_rng(seed)
    shape = (
        [(1, 1), (1, 9), (7, 1), (2, 2), (3, 3)][seed] if seed < 5 else random.integers(1, 40, 2)
    )
    scale = tuple(np.exp(random.uniform(-0.3, 2.5, 2)))
    image = random.uniform(0.4, 0.6, (*shape, random.integers(1, 5))).astype(np.float32)
    sensor = random.choice(["auto", "point", "box", "gaussian", *sensor_examples()])
    result = upscale.resize(image, scale, config=config, sensor=str(sensor))
    expected = np.maximum(np.floor(np.multiply(shape, scale[::-1]) + 0.5), 1)
    assert result.shape == (*expected, image.shape[2])
    assert abs(result.mean() - image.mean()) < 0.03


@pytest.mark.parametrize("factor", [1.1, 2, 5**0.5, 9])
def test_workers_change_no_bit_and_tiles_leave_no_seam(config, factor):
    image = (
        reference.portrait()[40:130, 60:170] if factor < 5 else reference.portrait()[70:120, 80:140]
    )
    tiled = upscale.load_config(config, overrides=["tile=24"])
    one, three = (upscale.resize(image, factor, config=tiled, jobs=jobs) for jobs in (1, 3))
    np.testing.assert_array_equal(one, three)
    assert_no_seam(
        one, upscale.resize(image, factor, config=config), factor, config in ("best", "crisp")
    )


def test_tiles_leave_no_seam_in_a_noisy_image(config):
    noise = np.random.default_rng(0).normal(0, 6, (91, 110, 3))
    image = np.clip(reference.portrait()[:91, :110] + noise, 0, 255).astype(np.uint8)
    small, large = (
        upscale.resize(image, 2, config=upscale.load_config(config, overrides=[f"tile={tile}"]))
        for tile in (30, 256)
    )
    assert_no_seam(small, large, 2, config == "best")


def test_flat_areas_perfect_edges_and_saturation_give_sensible_pixels(config):
    image = np.zeros((24, 24), np.float32)
    image[:, 12:] = 1
    result = upscale.resize(image, 3, config=config, sensor="box")
    assert result.min() >= 0 and result.max() <= 1
    assert result[:, :33].max() < 0.12 and result[:, 39:].min() > 0.88
    assert np.ptp(result, axis=0).max() < 0.05


def test_transparency_leaves_no_fringe_and_no_ghost(config):
    image = np.zeros((20, 20, 4), np.uint8)
    y, x = np.indices((20, 20))
    image[x + 0.3 * y > 12] = (255, 200, 40, 255)
    result = upscale.resize(image, 3, config=config)
    assert np.abs(result[result[..., 3] > 0][:, :3].astype(int) - (255, 200, 40)).max() <= 1
    assert (result[:, :14, 3] == 0).all() and (result[:, 44:, 3] == 255).all()


def test_depth_and_range_change_only_the_units(config):
    image = reference.portrait()[50:90, 60:110] // 2 + 60
    expected = upscale.resize(image / 255, 2, config=config) * 255
    for gain, offset, dtype in (1, 0, np.uint8), (257, 0, ">u2"), (1e3, -1e6, np.float64):
        result = upscale.resize((image * np.float64(gain) + offset).astype(dtype), 2, config=config)
        assert reference.psnr((result - np.float64(offset)) / gain, expected) > 50


def test_linear_light_keeps_the_amount_of_light(config):
    image = np.where(np.indices((16, 16))[1] // 4 % 2, 0.8, 0.4)
    chosen = upscale.load_config(config, overrides=["linear_light=true"])
    result = upscale.resize(image, 4, config=chosen, sensor="box")
    before, after = (np.mean(((each + 0.055) / 1.055) ** 2.4) for each in (image, result))
    assert after == pytest.approx(before, rel=0.01)


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA", "P", "1", "I;16", "I", "F", "CMYK"])
def test_a_pillow_image_gives_a_pillow_image(mode):
    image = Image.fromarray(reference.portrait()[:20, :30, 0])
    image = image.convert(mode, dither=Image.Dither.NONE)
    result = upscale.resize(image, 2)
    plain = {"P": "RGB", "1": "L", "CMYK": "RGB"}.get(mode, mode)
    assert (result.mode, result.size) == (plain, (60, 40))
    assert np.mean(result) == pytest.approx(np.mean(image.convert(plain)), abs=2)


GOOD = np.zeros((4, 4), np.float32)


@pytest.mark.parametrize(
    ("image", "arguments", "cause"),
    [
        (GOOD + np.nan, {}, "NaN"),
        (GOOD - np.inf, {}, "infinite"),
        (GOOD[:0], {}, "empty"),
        (GOOD[0], {}, "HxW"),
        (np.zeros((4, 4, 5), np.uint8), {}, "1 to 4 channels"),
        (GOOD.astype(int), {}, "int64"),
        ("photo.jpg", {}, "resize_file"),
        *((GOOD, {"scale": scale}, "factor") for scale in (0, -2, 1e9, np.nan, "2", (1, 2, 3))),
        (GOOD, {"size": (0, 3)}, "size"),
        (GOOD, {"size": (10**9, 3)}, "factor"),
        (np.broadcast_to(np.uint8(0), (9000, 9000)), {"scale": 900}, "memory"),
        (GOOD, {"scale": 2, "size": (8, 8)}, "not both"),
        (GOOD, {"jobs": 0}, "jobs"),
        (GOOD, {"config": "foto"}, "photo"),
    ],
)
def test_bad_input_gets_a_clear_error(image, arguments, cause):
    with pytest.raises(upscale.UpscaleError, match=cause):
        upscale.resize(image, **arguments)


def test_every_public_name_exists():
    assert all(callable(getattr(upscale, name)) for name in upscale.__all__)
