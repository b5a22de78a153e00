"""`upscale.stack` on bursts whose truth is known."""

from functools import cache

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

import upscale
from tests.jobs.stack.bursts import SIDE, burst, handheld, moved, recorded, scene, score
from tests.reference import luma, psnr
from upscale.config import presets
from upscale.jobs import stacked
from upscale.jobs.stack.estimation import TrialMerge


def stack(frames, scale=2, **options):
    return upscale.stack(frames, scale, **{"reference": 0, "sensor": "box"} | options)


def alone(frame, scale=2, **options):
    return upscale.resize(frame, scale, **{"sensor": "box"} | options)


@cache
def usual():
    return stack(handheld())


def stack_result(frames, **options):
    config = upscale.load_config(**options)
    return stacked(frames, (SIDE, SIDE), config, reference=0, uncertainty=True)


@pytest.mark.parametrize("config", presets())
def test_every_preset_gains_over_one_frame(config):
    gain = score(stack(handheld(), config=config)) - score(alone(handheld()[0], config=config))
    assert gain > 3


def test_classes_clean_the_merge():
    assert score(usual()) > score(stack(handheld(), config="fast")) + 0.7


def test_colour_gains_too():
    def chroma(image):
        return (image[..., ::2] - luma(image)[..., None])[12:-12, 12:-12]

    truth = chroma(scene())
    assert psnr(chroma(usual()), truth) > psnr(chroma(alone(handheld()[0])), truth) + 1.5


@pytest.mark.parametrize("size", [(80, 80), (120, 120), (213, 170), (320, 320)])
def test_any_size_shows_the_same_scene(size):
    expected = np.asarray(Image.fromarray(scene()).resize(size, Image.Resampling.LANCZOS))
    result = upscale.stack(handheld(), size=size, reference=0, sensor="box")
    assert result.shape == expected.shape and score(result, expected) > 37


def test_the_result_has_the_references_framing():
    frames = [handheld()[1], handheld()[2], handheld()[0], *handheld()[3:]]
    assert score(stack(frames, reference=2)) > score(usual()) - 0.2
    assert score(stack(frames, reference=0)) < 30


def test_one_frame_gives_the_single_result():
    frame = handheld()[0]
    assert np.array_equal(upscale.stack([frame], 2.5), upscale.resize(frame, 2.5))


def test_workers_change_no_bit_and_tiles_leave_no_seam():
    config = {"extends": "photo", "tile": 28}
    tiled = stack(handheld(), config=config, jobs=1)
    assert np.array_equal(tiled, stack(handheld(), config=config, jobs=3))
    difference = np.abs(tiled.astype(int) - usual())
    assert difference.mean() < 0.25 and np.quantile(difference, 0.999) <= 2


@pytest.mark.parametrize(("dtype", "white"), [(np.uint16, 65535), (np.uint16, 4095), (float, 1)])
def test_every_depth_gives_the_same_picture(dtype, white):
    result = stack((np.array(handheld()) * (white / 255)).astype(dtype))
    assert result.dtype == dtype and score(result * (255 / white)) > score(usual()) - 0.3


def test_grey_and_pillow_images_come_back_as_such():
    images = [Image.fromarray(frame).convert("L") for frame in handheld()]
    result = stack(iter(images))
    assert result.mode == "L" and score(result) > score(usual()) - 0.5


def test_alpha_is_recovered_too():
    outline = np.hypot(*np.indices((SIDE, SIDE)) - 80.0) + 3 * np.sin(np.arange(SIDE) * 1.7)
    alpha = np.clip(60 - outline, 0, 1) * 255
    frames = burst([np.dstack([scene(), alpha])] * 6, noise=0)
    errors = [psnr(each[..., 3], alpha) for each in (stack(frames), alone(frames[0]))]
    assert errors[0] > errors[1] + 2


def test_masked_samples_measure_nothing():
    frames = [np.ma.MaskedArray(frame.copy(), False) for frame in handheld()]
    for frame in frames[1:]:
        frame[30:44, 30:44] = 255
        frame[30:44, 30:44] = np.ma.masked
    frames[0][60:64, 10:14] = np.ma.masked
    result, hole = stack(frames), np.s_[56:92, 56:92]
    assert result.mask[120:128, 20:28].all() and result.mask.sum() == 64 * 3
    assert score(result.data, where=hole) > score(alone(handheld()[0]), where=hole) - 0.3


@pytest.mark.parametrize("colour", [(250, 250, 250), (0, 0, 0), "isoluminant"])
@pytest.mark.parametrize("in_reference", [True, False])
def test_what_only_some_frames_show_leaves_no_ghost(colour, in_reference):
    place, covered = np.s_[50:90, 60:100], scene().copy()
    if colour == "isoluminant":
        colour = (luma(scene()[place])[..., None] + [-60, 23, 40]).clip(0, 255)
    covered[place] = colour
    scenes = [covered, *[scene()] * 5] if in_reference else [scene(), *[covered] * 5]
    frames, around = burst(scenes), np.s_[44:96, 54:106]
    errors = [psnr(r[around], scenes[0][around]) for r in (stack(frames), alone(frames[0]))]
    assert errors[0] > errors[1] - 0.5


def test_local_motion_is_followed_unless_the_config_says_global():
    def bent(phase):
        places = np.indices((SIDE, SIDE), float)
        places[1] += 2.5 * np.sin(places[0] / 14 + phase)
        planes = np.moveaxis(scene().astype(float), 2, 0)
        return np.dstack([ndimage.map_coordinates(p, places, mode="reflect") for p in planes])

    frames = burst([scene(), *map(bent, range(5))])
    rigid = stack(frames, config={"extends": "photo", "stack": {"motion": "global"}})
    assert score(stack(frames)) > score(rigid) + 0.7
    assert score(rigid) > score(alone(frames[0])) - 0.3


def test_exposure_is_matched_unless_the_config_says_not():
    frames = burst([scene() * gain for gain in (1, 0.7, 0.8, 0.9, 1.1, 0.75)])
    unmatched = stack(frames, config={"extends": "photo", "stack": {"exposure": False}})
    assert score(stack(frames)) > score(usual()) - 1.2 > score(unmatched)


def test_blurred_frames_do_not_soften_the_result_nor_become_the_reference(caplog):
    soft = [ndimage.uniform_filter(frame, (3, 3, 1)) for frame in handheld()[1:]]
    result = stack([*soft, handheld()[0]], reference=None)
    assert score(result) > score(alone(handheld()[0])) - 0.1
    assert "left out frame 4: it is much blurrier" in caplog.text


def test_a_blurred_part_does_not_count():
    frames = [frame.copy() for frame in handheld()]
    for frame in frames[1:]:
        frame[:, 45:] = ndimage.uniform_filter(frame, (3, 3, 1))[:, 45:]
    result, single = stack(frames), alone(frames[0])
    sharp, blurred = np.s_[12:-12, 12:70], np.s_[12:-12, 104:-12]
    assert score(result, where=sharp) > score(single, where=sharp) + 3
    assert score(result, where=blurred) > score(single, where=blurred) - 0.6


def test_moire_is_not_taken_for_motion():
    stripes = 128 + 90 * np.cos(2 * np.pi * 0.36 * np.arange(SIDE))
    truth, place = scene().astype(float), np.s_[100:140, 20:70]
    truth[place] = stripes[20:70, None]
    random = np.random.default_rng(0)
    views = [truth, *(moved(truth, (k % 3 - 1, k / 4)) for k in range(1, 10))]
    result = stack([recorded(view, random) for view in views])
    inside = np.s_[108:132, 28:62]
    assert np.corrcoef(luma(result)[inside].ravel(), luma(truth)[inside].ravel())[0, 1] > 0.9


def test_another_scene_is_left_out_and_named_even_if_it_is_the_sharpest(caplog):
    other_scene = np.dstack([data.grass()[:80, :80]] * 3)
    result = upscale.stack([*handheld()[:3], other_scene, *handheld()[3:]], sensor="box")
    assert "left out frame 3: it shows another scene" in caplog.text
    assert np.array_equal(result, upscale.stack(handheld(), sensor="box"))


def test_on_a_tripod_noise_falls_and_there_is_a_warning(caplog):
    stack(handheld())
    assert "tripod" not in caplog.text
    frames = burst([scene()] * 6, noise=8, shake=0)
    assert score(stack(frames)) > score(alone(frames[0])) + 1.5
    assert "tripod" in caplog.text


@pytest.mark.parametrize("noise", [2, 9])
def test_noise_is_estimated_from_the_frames(noise):
    found = stack_result(burst([scene()] * 4, noise), sensor="box").job.acquisition
    assert found.noise == pytest.approx(0.669 * noise, rel=0.2)  # Luma has that share of it.


def test_a_soft_lens_is_estimated_from_the_frames():
    frames = burst([ndimage.gaussian_filter(scene().astype(float), (0.9, 0.9, 0))] * 6, noise=1)
    result = stack_result(frames)
    assert result.job.acquisition.sensor.blur[0] == pytest.approx(0.45, abs=0.15)
    assert score(result.pixels) > score(stack(frames, sensor={"shape": "box", "noise": 1})) + 1


def test_uncertainty_narrows_where_frames_agree_and_still_holds_the_truth():
    covered = scene().copy()
    covered[20:70, 20:70] = 0
    frames = burst([scene(), *[covered] * 5])
    result = stack_result(frames, sensor="box")
    ratio = result.uncertainty / upscale.resize_with_uncertainty(frames[0], sensor="box")[1]
    assert ratio[32:58, 32:58].mean() > 0.85 and ratio[90:140, 90:140].mean() < 0.75
    inside = np.abs(luma(result.pixels) - luma(scene())) <= result.uncertainty
    assert 0.84 < inside.mean() < 0.98


@pytest.mark.parametrize("key", ["sharpness", "denoise"])
def test_the_controls_work(key):
    def roughness(value):
        result = stack(handheld(), config={"extends": "photo", key: value})
        return np.abs(ndimage.laplace(luma(result))).mean()

    low, middle, high = map(roughness, (0.3, 1, 2.5))
    assert low < middle < high if key == "sharpness" else low > middle > high


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 3), (7, 5), (17, 40), (300, 3)])
@pytest.mark.parametrize("flat", [True, False])
def test_tiny_and_flat_frames(shape, flat):
    frames = np.random.default_rng(0).integers(100, 101 if flat else 108, (5, *shape), np.uint8)
    result = upscale.stack(frames, 3)
    assert result.shape == (3 * shape[0], 3 * shape[1]) and 90 < result.min() <= result.max() < 118


@pytest.mark.parametrize(
    ("frames", "options", "message"),
    [
        ([], {}, "no frames"),
        (np.zeros((8, 8), np.uint8), {}, "sequence of images"),
        ("clip.mp4", {}, "sequence of images"),
        ([np.zeros((8, 8)), np.zeros((8, 9))], {}, "frame 1 is 9x8 float64, but frame 0 is 8x8"),
        ([np.zeros((8, 8)), np.zeros((8, 8, 3))], {}, "with 3 channels"),
        ([np.zeros((8, 8)), np.full((8, 8), np.nan)], {}, "NaN"),
        (np.zeros((2, 8, 8)), {"reference": 2}, "one of the 2 frames"),
        (np.zeros((2, 8, 8)), {"scale": 0}, "factor"),
    ],
)
def test_bad_input(frames, options, message):
    with pytest.raises(upscale.UpscaleError, match=message):
        upscale.stack(frames, **options)


@pytest.mark.parametrize("fault", ["garbled", "green", "overexposed"])
def test_the_reference_is_the_sharpest_of_the_typical_frames(fault):
    frames = list(handheld())
    odd = frames[2] = frames[2].copy()
    if fault == "garbled":
        odd[24:] = (
            np.random.default_rng(0).integers(256, size=(28, 40, 3)).repeat(2, 0).repeat(2, 1)
        )
    elif fault == "green":
        odd[..., ::2] = 0
        odd[..., 1] = np.clip(2.0 * odd[..., 1] - ndimage.uniform_filter(odd[..., 1], 3), 0, 255)
    else:
        odd[:] = np.clip(3.0 * odd - 0.5 * ndimage.uniform_filter(odd, (3, 3, 1)), 0, 255)
    job = stacked(frames, (SIDE, SIDE), upscale.load_config("fast")).job
    assert job.reference != 2 and job.left_out.keys() <= {2}


def test_a_starry_sky_stays_flat_and_beats_one_frame():
    random, sky = np.random.default_rng(0), np.zeros((SIDE, SIDE))
    sky[tuple(random.integers(8, SIDE - 8, (2, 60)))] = 200 + 1800 * random.random(60) ** 2
    sky = 20 + ndimage.gaussian_filter(sky, 1.3)
    frames = burst([sky] * 8, noise=3)
    ours, one = upscale.stack(frames, reference=0), upscale.resize(frames[0])
    assert psnr(ours, sky) > psnr(one, sky) + 1
    assert ours[sky < 20.1].std() < one[sky < 20.1].std()


def test_a_cameras_sharpening_is_allowed_for_in_the_merge():
    def sharpened(frame):
        soft = ndimage.gaussian_filter(frame.astype(float), (1.3, 1.3, 0))
        return np.rint(2.0 * frame - soft).clip(0, 255).astype(np.uint8)

    frames, sensor = [sharpened(x // 2 + 64) for x in handheld()], {"shape": "box", "sharpening": 1}
    ours, one = stack(frames, sensor=sensor), alone(frames[0], sensor=sensor)
    assert score(ours, scene() // 2 + 64) > score(one, scene() // 2 + 64) + 2


def test_frames_that_the_model_fits_badly_still_count(monkeypatch):
    """A rolling shutter bends each frame a little, in a way that no motion here follows."""
    y, x = np.indices(scene().shape[:2])

    def bent(phase):
        places = y + 0.4 * np.sin(x / 5 + phase), x + 0.4 * np.sin(y / 5 + 2 * phase)
        planes = np.moveaxis(scene().astype(float), 2, 0)
        return np.dstack([ndimage.map_coordinates(p, places, mode="reflect") for p in planes])

    frames = burst([scene(), *map(bent, range(7))], noise=0.5)
    allowing = score(stack(frames))
    monkeypatch.setattr(TrialMerge, "model_error", lambda self, noise: 0)
    assert allowing > score(stack(frames)) + 0.1


def test_undoing_a_lens_leaves_no_ripples_on_a_flat_sky():
    sky = scene().copy()
    sky[:80] = 120
    frames, sensor = burst([sky] * 8, noise=6), {"shape": "box", "blur": 0.4}
    # Averaging alone leaves more noise than this.
    assert luma(stack(frames, sensor=sensor))[10:65, 10:-10].std() < 6 / 4
