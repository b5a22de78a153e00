"""`--deblur`, through the command and the library, on blurs that SciPy made."""

import threading
from functools import cache

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from PIL import Image
from scipy import ndimage
from skimage import data as samples

import upscale
from tests.inputs import (
    aligned_score,
    as_levels,
    as_light,
    convolved,
    disc,
    hand_path,
    in_bytes,
    jpeg,
    lanczos,
    noisy,
)
from tests.reference import luma, psnr, reduce
from upscale.blind import search, shake
from upscale.cli import main
from upscale.core.errors import Stopped
from upscale.core.geometry import Geometry
from upscale.core.psf import Psf
from upscale.jobs import Input, Workers, enlargement, plan_job, render

SCENE = in_bytes(reduce(samples.coffee()[:384, 60:540].astype(float), (256, 320), "lanczos"))
OTHER = in_bytes(reduce(samples.astronaut().astype(float), (256, 256), "lanczos"))
DEBLUR = {"extends": "photo", "deblur": True}


def recorded(light):
    return in_bytes(noisy(as_levels(light), 1.5))


@cache
def shaken(seed=1, width=13):
    return recorded(convolved(as_light(SCENE), hand_path(width, seed)))


@pytest.fixture
def run(command, tmp_path):
    """Run the command at the same size, on pixels that were saved as a camera's JPEG."""

    def run(pixels, flags="--deblur"):
        jpeg(pixels, 92, by_camera=True, file=tmp_path / "photo.jpg")
        return command(tmp_path / "photo.jpg", f"-s 1 -v {flags}")

    return run


def gain(result, blurred, truth=SCENE):
    return aligned_score(result, truth) - aligned_score(blurred, truth)


@pytest.mark.parametrize(("seed", "width"), [(1, 13), (3, 24)])
def test_shake_is_found_and_undone(run, seed, width):
    result = run(shaken(seed, width))
    found = result.acquisition["deblur"]
    assert found["result"] == "shake" and max(found["size"]) == pytest.approx(width + 1, abs=4)
    assert "shake of" in result.messages and not result.warnings
    assert gain(result.pixels, shaken(seed, width)) > 3


def test_defocus_is_found_and_undone(run):
    blurred = recorded(convolved(as_light(SCENE), disc(3.5)))
    result = run(blurred)
    assert result.acquisition["deblur"]["result"] == "defocus"
    assert gain(result.pixels, blurred) > 2


def test_blur_of_the_stored_values_is_told_from_blur_of_light():
    blurred = in_bytes(noisy(convolved(OTHER, hand_path(13, 1)), 1))
    assert gain(upscale.resize(blurred, 1, config=DEBLUR), blurred, OTHER) > 6


def test_a_camera_that_rolled_gets_a_psf_that_varies(run, monkeypatch):
    light, times = as_light(scene := samples.astronaut()), np.linspace(-0.5, 0.5, 21)
    turned = (ndimage.rotate(light, 2.5 * t, reshape=False, order=1, mode="reflect") for t in times)
    moved = (
        ndimage.shift(each, (2 * t, 5 * t, 0), order=1, mode="reflect")
        for each, t in zip(turned, times, strict=True)
    )
    blurred = recorded(sum(moved) / len(times))
    # The verifier takes this sharp middle for a portrait's subject, so it is overruled.
    monkeypatch.setattr(search, "_LEAST_GAIN", -9)
    monkeypatch.setattr(search, "_LEAST_BELIEF", 0)
    result = run(blurred)
    assert result.acquisition["deblur"]["roll"] == pytest.approx(2.5, abs=1.2)
    monkeypatch.setattr(shake, "RECIPES", [x._replace(may_roll=False) for x in shake.RECIPES])
    assert gain(result.pixels, run(blurred).pixels, scene) > 1


def test_lamps_mislead_neither_the_estimate_nor_the_recovery(run):
    light = 0.35 * as_light(SCENE)
    for y, x in np.random.default_rng(0).integers(20, 230, (10, 2)):
        light[y : y + 2, x : x + 2] = 40, 32, 20
    blurred = recorded(convolved(light, hand_path(13, 1)))
    assert gain(run(blurred).pixels, blurred, as_levels(light)) > 2


def portrait():
    subject = ndimage.gaussian_filter(np.pad(disc(60) > 0, ((66, 67), (98, 99))).astype(float), 3)
    background = convolved(as_light(SCENE), disc(4))
    return recorded(background + subject[..., None] * (as_light(SCENE) - background))


@pytest.mark.parametrize(
    "pixels",
    [
        SCENE,
        portrait(),
        np.full((99, 99), 70, np.uint8),
        shaken(2, 9),
        shaken()[:40, :300],
        shaken()[:1, :1],
    ],
    ids=["sharp", "portrait", "flat", "too hard", "narrow", "one pixel"],
)
def test_a_photo_with_no_blur_to_find_comes_out_as_by_default(run, pixels):
    ours, default = run(pixels, "--deblur -s 2"), run(pixels, "-s 2")
    np.testing.assert_array_equal(ours.pixels, default.pixels)
    assert ours.acquisition["deblur"]["result"] in ("sharp", "not found") and not ours.warnings
    assert "not deblurred" in ours.messages or "not found" in ours.messages
    assert default.acquisition["deblur"] is None


def test_a_wrong_psf_is_not_believed(run, monkeypatch):
    estimate = shake.estimate_psf

    def turned(*arguments):
        psf, level = estimate(*arguments)
        return type(psf)(np.rot90(psf.weights, axes=(1, 2)).copy(), psf.frame), level

    monkeypatch.setattr(shake, "estimate_psf", turned)
    result = run(shaken(3, 24))
    assert result.acquisition["deblur"] == {"result": "not found"}
    assert result.stages == ["copy"]


@pytest.mark.parametrize(("preset", "factor"), [("best", 2), ("crisp", 3.3), ("photo", 0.75)])
def test_it_works_with_each_preset_and_at_any_factor(preset, factor):
    photo = jpeg(shaken(), 92)
    ours = upscale.resize(photo, factor, config={"extends": preset, "deblur": True})
    truth = lanczos(SCENE, np.asarray(ours))
    assert gain(ours, lanczos(photo, truth), truth) > 2.5


def test_workers_change_no_bit_and_tiles_leave_no_seam():
    photo, tiled = jpeg(shaken(), 92), DEBLUR | {"tile": 100}
    one, three = (np.asarray(upscale.resize(photo, config=tiled, jobs=n)) for n in (1, 3))
    np.testing.assert_array_equal(one, three)
    difference = luma(one) - luma(np.asarray(upscale.resize(photo, config=DEBLUR)))
    assert psnr(difference, 0) > 42
    job = enlargement(np.asarray(photo), one.shape[1::-1], upscale.load_config(tiled))
    for axis in 0, 1:
        lines = np.abs(np.diff(difference, axis=axis)).mean(axis=1 - axis)
        seams = np.setdiff1d([2 * part.tile.target[axis].start - 1 for part in job._parts], -1)
        assert len(seams) and (lines[seams] < 1.3 * lines[seams - 2] + 0.05).all()


def test_the_interval_allows_for_what_deblurring_guessed():
    ours, half_width = upscale.resize_with_uncertainty(jpeg(shaken(), 92), 1, config=DEBLUR)
    assert 0.8 < np.mean(np.abs(luma(np.asarray(ours)) - luma(SCENE)) <= half_width) < 0.98


@pytest.mark.parametrize("kind", ["16 bits", "floats", "alpha", "CMYK"])
def test_each_kind_of_picture_is_deblurred(tmp_path, kind):
    if kind == "CMYK":
        Image.fromarray(shaken()).convert("CMYK").save(tmp_path / "a.tif")
        done = upscale.resize_file(tmp_path / "a.tif", scale=1, config=DEBLUR)
        ours = 255 - tifffile.imread(done.destination)[..., :3]
    elif kind == "alpha":
        ours = upscale.resize(np.dstack([shaken(), 0 * SCENE[..., 0] + 255]), 1, config=DEBLUR)
    else:
        unit = np.uint16(257) if kind == "16 bits" else 1 / 255
        ours = upscale.resize(shaken() * unit, 1, config=DEBLUR) / unit
    assert gain(ours[..., :3], shaken()) > 1


def test_the_psf_is_saved_as_a_sensor_that_serves_another_photo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jpeg(shaken(), 92, file="shaken.jpg")
    result = CliRunner().invoke(main, "fit sensor shaken.jpg --blind -o shake.yaml")
    assert result.exit_code == 0 and "Found shake of" in result.output
    other = recorded(convolved(as_light(OTHER), hand_path(13, 1)))
    assert gain(upscale.resize(other, 1, sensor="shake.yaml"), other, OTHER) > 3

    jpeg(SCENE, 92, file="sharp.jpg")
    for line, cause in (
        ("sharp.jpg", "sharp.jpg: it is sharp"),
        ("shaken.jpg sharp.jpg", "one photo"),
    ):
        result = CliRunner().invoke(main, f"fit sensor {line} --blind -o none.yaml")
        assert result.exit_code and cause in result.output
    assert not (tmp_path / "none.yaml").exists()


@pytest.mark.slow
def test_a_psf_that_is_found_at_a_reduced_size_is_undone_and_saved(run, tmp_path, monkeypatch):
    scene = np.asarray(Image.fromarray(samples.astronaut()).resize((1024, 1024), Image.LANCZOS))
    blurred = recorded(convolved(as_light(scene), hand_path(100, 1)))
    psf = Psf(np.float32([hand_path(25, 1)]), (256, 256))
    monkeypatch.setattr(shake, "estimate_psf", lambda *_: (psf, 4))
    result = run(blurred)
    assert result.acquisition["deblur"]["reduced_by"] > 1
    assert result.pixels.shape == scene.shape
    CliRunner().invoke(
        main,
        [
            "fit",
            "sensor",
            str(tmp_path / "photo.jpg"),
            "--blind",
            "-o",
            sensor := str(tmp_path / "long.yaml"),
        ],
    )
    declared = upscale.resize(blurred, 1, sensor=sensor)
    for ours in result.pixels, declared:
        assert gain(lanczos(ours, OTHER), lanczos(blurred, OTHER), OTHER) > 3
    with pytest.raises(upscale.UpscaleError, match="only for single photos"):
        upscale.rotate(blurred, 3, sensor=sensor)


@pytest.mark.parametrize("flags", ["-c fast", "--set sensor.defocus=2"])
def test_a_config_that_cannot_use_it_says_so(run, flags):
    result = run(shaken()[:80, :80], f"--deblur {flags}")
    assert "deblur has no effect" in result.warnings[0] and result.acquisition["deblur"] is None


def test_stacks_and_videos_say_that_they_do_not_use_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "ab":
        jpeg(shaken()[:64, :64], 92, file=f"{name}.jpg")
    (tmp_path / "clip.mjpeg").write_bytes(2 * (tmp_path / "a.jpg").read_bytes())
    for line in "stack a.jpg b.jpg -o s.png", "clip.mjpeg":
        result = CliRunner().invoke(main, f"{line} --deblur")
        assert result.exit_code == 0 and "deblur has no effect" in result.output


def test_the_search_reports_progress_and_can_be_stopped():
    inputs, shares, stop = Input((shaken(),)), [], threading.Event()
    job = (
        "resize",
        inputs,
        Geometry.resizing(inputs.size, inputs.size),
        upscale.load_config(DEBLUR),
    )
    workers = Workers(2, stop, shares.append)
    render(plan_job(*job, workers), workers)
    assert len(set(shares)) > 4 and sum(shares) == pytest.approx(1)
    stop.set()
    with pytest.raises(Stopped):
        plan_job(*job, workers)
