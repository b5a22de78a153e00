"""A network's detail within the error bound, and with the rest of the product."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import upscale
from tests import videos
from tests.inputs import (
    aligned_score,
    as_levels,
    as_light,
    assert_no_seam,
    convolved,
    detail,
    hand_path,
    in_bytes,
    jpeg,
)
from tests.networks import enlarging, onnx, weights
from tests.reference import luma, portrait, psnr, reduce
from tests.videos import run

TRUTH = in_bytes(portrait()[:192, :192])
PHOTO = in_bytes(reduce(TRUTH.astype(float), (96, 96), "bicubic"))
NOISE = np.float32(np.random.default_rng(0).normal(0, 2, weights(4).shape))
NONSENSE = {
    "noise": enlarging(NOISE),
    "white": [*enlarging(0 * NOISE), ("Add", [np.float32([1e30])], {})],
    "specks": enlarging(np.float32(9 * (np.arange(48) % 16 == 5)[:, None, None, None] + 0 * NOISE)),
    "other colours": enlarging(weights(4)[:, ::-1].copy()),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    onnx(Path("sharp.onnx"), enlarging(weights(2, sharpening=2)))
    Image.fromarray(PHOTO).save("photo.png")


def using(model="sharp.onnx", preset="photo", tile=384, **keys):
    return {"extends": preset, "tile": tile, "network": {"model": model, **keys}}


@pytest.mark.parametrize(("factor", "preset"), [(4, "photo"), (2.5, "photo"), (3, "fast")])
@pytest.mark.parametrize("name", NONSENSE)
def test_nonsense_stays_within_the_bound_and_moves_no_colour(name, factor, preset):
    model, photo = onnx(Path("nonsense.onnx"), NONSENSE[name]), jpeg(PHOTO, 40)
    ours, bound = upscale.resize_with_uncertainty(photo, factor, config=preset)
    held, free = (
        np.asarray(upscale.resize(photo, factor, config=using(model, preset, **keys)), float) - ours
        for keys in ({}, {"freedom": 1})
    )
    assert (np.abs(held) <= bound[..., None] + 1).all()  # Both results were rounded.
    assert (np.abs(free) > bound[..., None] + 1).mean() > 0.2 and held.std() > 1
    assert np.abs(ndimage.gaussian_filter(held, 3 * factor, axes=(0, 1))).max() < 1
    assert np.abs(held.mean(axis=(0, 1))).max() < 0.1


def test_freedom_goes_in_small_steps_from_our_result_to_the_networks():
    results = [upscale.resize(PHOTO, config=using(freedom=x)) for x in np.linspace(0, 1, 11)]
    assert np.array_equal(results[0], upscale.resize(PHOTO))
    assert np.array_equal(results[5], upscale.resize(PHOTO, config=using()))
    distances = np.abs(np.float32(results) - results[0]).mean(axis=(1, 2, 3))
    steps = np.abs(np.diff(np.float32(results), axis=0)).mean(axis=(1, 2, 3))
    assert (np.diff(distances) > 0).all() and steps.max() < 0.25 * distances[-1]


@pytest.mark.parametrize("factor", [1, 1.5, (2, 3), 9])
def test_any_factor_gets_detail_and_no_seam(factor):
    whole, tiled = (upscale.resize(PHOTO, factor, config=using(tile=x)) for x in (384, 48))
    assert detail(whole) > 1.03 * detail(upscale.resize(PHOTO, factor))
    assert_no_seam(tiled, whole, np.max(factor), many_passes=True)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9, 3), (5, 2, 4)])
def test_the_smallest_pictures_keep_their_colour(shape):
    nearest = np.float32(weights(2, sharpening=0) > 0.5)  # It reads no padding at the borders.
    config = using(onnx(Path("nearest.onnx"), enlarging(nearest)))
    assert (upscale.resize(np.full(shape, 90, np.uint8), config=config) == 90).all()


def test_16_bits_and_floats_keep_their_depth():
    plain = upscale.resize(PHOTO, config=using())
    deep = upscale.resize(PHOTO.astype(np.uint16) * 257, config=using())
    assert psnr(deep / 257, plain) > 48 and len(np.unique(deep)) > 10_000
    assert psnr(255 * upscale.resize(PHOTO / 255, config=using()), plain) > 48


def test_in_linear_light_the_network_still_gets_encoded_values():
    free = using(freedom=1)
    linear = upscale.resize(PHOTO, config=free | {"linear_light": True})
    assert np.abs(linear - upscale.resize(PHOTO, config=free).astype(int)).max() <= 1


def test_alpha_stays_ours_and_hidden_colours_have_no_effect():
    alpha = np.uint8(255 * (np.hypot(*np.ogrid[-48:48, -48:48]) < 40))
    image, other = np.dstack([PHOTO, alpha]), np.dstack([PHOTO * (alpha[..., None] > 0), alpha])
    result, plain = upscale.resize(image, config=using()), upscale.resize(image)
    assert np.array_equal(result[..., 3], plain[..., 3])
    assert detail(result[50:-50, 50:-50, :3]) > 1.05 * detail(plain[50:-50, 50:-50, :3])
    visible = result[..., 3] > 0
    assert psnr(upscale.resize(other, config=using())[visible], result[visible]) > 40


def test_repeated_pixels_do_not_come_back_as_blocks():
    blocky = PHOTO[::3, ::3].repeat(3, axis=0).repeat(3, axis=1)
    config = using(onnx(Path("plain.onnx"), enlarging(weights(2, sharpening=0))), freedom=1)
    steps = np.abs(np.diff(luma(upscale.resize(blocky, config=config)), axis=1))
    assert steps[:, 5::6].mean() < 1.5 * steps.mean()  # Bilinear blocks would give 3.


def test_the_interval_stays_honest():
    config = using(onnx(Path("nonsense.onnx"), NONSENSE["noise"]))
    result, half_width = upscale.resize_with_uncertainty(PHOTO, config=config)
    assert np.array_equal(result, upscale.resize(PHOTO, config=config))
    error = np.abs(luma(result) - luma(TRUTH))
    assert 0.87 < (error <= half_width).mean() < 0.98
    unwidened = upscale.resize_with_uncertainty(PHOTO)[1]
    assert (error <= unwidened).mean() < (error <= half_width).mean() - 0.02


@pytest.mark.parametrize("suffix", ["onnx", "param"])
def test_a_real_network_has_no_seam_and_ignores_the_number_of_workers(data, suffix):
    if suffix == "param":
        pytest.importorskip("ncnn")
    model, strip = data / f"networks/general-x4.{suffix}", PHOTO[20:52]
    one, three = (upscale.resize(strip, 4, config=using(model, tile=48), jobs=n) for n in (1, 3))
    assert np.array_equal(one, three)
    assert_no_seam(one, upscale.resize(strip, 4, config=using(model)), 4, many_passes=True)


def test_a_real_network_is_sharper_than_we_are_and_truer_than_it_is_alone(data):
    model = data / "networks/general-x4.onnx"
    small = jpeg(in_bytes(reduce(TRUTH.astype(float), (48, 48), "bicubic")), 70)
    ours, held, free = (
        np.asarray(upscale.resize(small, 4, config=using(model, freedom=x))) for x in (0, 0.5, 1)
    )
    assert detail(held) > 1.15 * detail(ours) and psnr(held, TRUTH) > psnr(free, TRUTH) + 1


def test_the_command_gives_the_librarys_pixels_and_keeps_metadata():
    model = Path(shutil.copy("sharp.onnx", "a #1 [é😀].onnx"))
    exif = Image.Exif()
    exif[0x013B] = "The photographer"
    Image.fromarray(PHOTO).save("photo.png", exif=exif)
    flags = "photo.png --json --uncertainty map.tif --set network.freedom=0.7 --network"
    (record,) = run(flags, model).records
    assert record["stages"][-1] == f"detail from {model}" and not record["warnings"]
    pixels, half_width = upscale.resize_with_uncertainty(PHOTO, config=using(freedom=0.7))
    assert np.array_equal(Image.open("photo_x2.png"), pixels)
    assert np.array_equal(Image.open("map.tif"), half_width)
    assert Image.open("photo_x2.png").getexif()[0x013B] == "The photographer"


def test_a_stamp_holds_the_models_content_and_not_its_path():
    def status(flags):
        return run("photo.png --json", flags).records[0]["status"]

    shutil.copy("sharp.onnx", "copy.onnx")
    assert [status(x) for x in ("", "--network sharp.onnx")] == ["done", "done"]
    assert status("--network copy.onnx") == "skipped"
    onnx(Path("copy.onnx"), enlarging(weights(3)))
    assert status("--network copy.onnx") == "done"
    assert status("--network copy.onnx --set network.freedom=0.2") == "done"


def test_a_config_names_its_model_from_its_own_folder():
    Path("settings").mkdir()
    Path("settings/mine.yaml").write_text(json.dumps(using("../sharp.onnx")))
    run("photo.png -c settings/mine.yaml")
    assert np.array_equal(Image.open("photo_x2.png"), upscale.resize(PHOTO, config=using()))


@pytest.mark.parametrize(
    "line",
    [
        "photo.png -s 0.5 --network sharp.onnx",
        "photo.png --set network.freedom=1",
        "rotate photo.png 3 --network sharp.onnx",
        "stack photo.png moved.png --network sharp.onnx",
    ],
)
def test_where_it_has_no_effect_that_is_said(line):
    Image.fromarray(np.roll(PHOTO, 1, axis=0)).save("moved.png")
    assert "has no effect here; `upscale --network MODEL`" in run(line).stderr


def test_the_network_gets_the_deblurred_photo():
    scene = in_bytes(portrait())
    shaken = in_bytes(as_levels(convolved(as_light(scene), hand_path(11, 1))))
    jpeg(shaken, 92, by_camera=True, file=Path("shaken.jpg"))
    onnx(Path("same.onnx"), enlarging(weights(1, sharpening=0)))
    flags = "shaken.jpg -s 1 -o out.png --json --deblur --network same.onnx"
    (record,) = run(flags, "--set network.freedom=1").records
    assert record["stages"][-1] == "detail from same.onnx" and not record["warnings"]
    result = np.asarray(Image.open("out.png"))
    assert aligned_score(result, scene) > aligned_score(shaken, scene) + 2


def test_a_video_gets_detail_with_any_number_of_workers():
    videos.write("clip.mkv", videos.panning(4), "ffv1")
    run("clip.mkv --quality 100 -o plain.mkv")
    for jobs in 1, 2:
        flags = f"clip.mkv --quality 100 --json --network sharp.onnx -j {jobs} -o {jobs}.mkv"
        (record,) = run(flags).records
        assert "detail from sharp.onnx" in record["stages"] and not record["warnings"]
    plain, one, two = (np.array(videos.lumas(f"{name}.mkv")) for name in ("plain", 1, 2))
    assert np.array_equal(one, two) and detail(one[-1]) > 1.05 * detail(plain[-1])


def test_the_comparison_page_takes_a_network():
    run("compare photo.png -c fast -o plain.html")
    run("compare photo.png -c fast -o network.html --network sharp.onnx")
    assert Path("network.html").stat().st_size > 1.01 * Path("plain.html").stat().st_size
