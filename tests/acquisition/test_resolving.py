"""Each part of an acquisition is declared, read from the file or estimated, on its own."""

import numpy as np
import pytest
from PIL import Image
from skimage import data as samples

import upscale
from tests.inputs import detail, in_bytes, jpeg, lanczos, lettering, noisy, photographed, score
from tests.reference import luma, portrait, psnr, recorded, reduce


@pytest.fixture
def photo(tmp_path):
    """A camera's JPEG of the portrait."""
    jpeg(photographed(portrait(), noise=2), 90, by_camera=True, file=tmp_path / "photo.jpg")
    return tmp_path / "photo.jpg"


def sources(run):
    return {name: part["source"] for name, part in run.acquisition.items() if type(part) is dict}


def test_a_files_compression_reaches_the_plan(command, tmp_path):
    truth, path = portrait(), tmp_path / "a.jpg"
    opened = jpeg(recorded(truth, 2), 50, file=path)
    with_tables, pixels_only = command(path), command(np.asarray(opened))
    # At quality 50 the steps are those of the standard's table K.1.
    lowest_steps = [16, 11, 10, 16, 12, 12, 14, 14, 13, 14]
    assert with_tables.acquisition["jpeg_error"] == pytest.approx(
        np.mean(lowest_steps) / 12**0.5, 0.01
    )
    assert with_tables.acquisition["subsampling"] == [2, 2]
    assert pixels_only.acquisition["jpeg_error"] is None
    assert (with_tables.pixels != pixels_only.pixels).any()
    assert score(with_tables.pixels, truth) > score(pixels_only.pixels, truth) - 0.05
    np.testing.assert_array_equal(with_tables.pixels, upscale.resize(opened))


def test_a_cameras_photo_comes_out_truer_and_crisper_than_by_lanczos(command, photo):
    truth, run = portrait(), command(photo)
    plain = lanczos(Image.open(photo), truth)
    assert run.acquisition["camera"] == {"value": True, "source": "file"}
    assert score(run.pixels, truth) > score(plain, truth) + 0.8
    ours, theirs = (np.percentile(np.hypot(*np.gradient(luma(x))), 99) for x in (run.pixels, plain))
    assert ours > 1.1 * theirs


def test_auto_camera_stands_in_for_lost_metadata(command, photo, tmp_path):
    jpeg(photographed(portrait(), noise=2), 90, file=tmp_path / "bare.jpg")
    run = command(tmp_path / "bare.jpg", "--sensor auto-camera")
    assert run.acquisition["camera"] == {"value": True, "source": "declared"}
    np.testing.assert_array_equal(run.pixels, command(photo).pixels)


@pytest.mark.parametrize(
    ("key", "part"),
    [
        ("shape=box", "footprint"),
        ("blur=0.5", "blur"),
        ("sharpening=0.6", "sharpening"),
        ("sharpening=0", "sharpening"),
        ("noise=2", "noise"),
        ("offset=0.1", None),
    ],
)
def test_declaring_one_part_leaves_the_others_estimated(command, photo, key, part):
    auto, run = command(photo), command(photo, f"--set sensor.{key}")
    assert {sources(auto)[name] for name in ("blur", "sharpening", "noise")} == {"estimated"}
    assert part is None or run.acquisition.pop(part)["source"] == "declared"
    others = sources(auto).keys() - {part}
    assert {name: sources(auto)[name] for name in others} == sources(run)
    # Another footprint has another share of the blur.
    for name in others - ({"blur"} if part == "footprint" else set()):
        assert run.acquisition[name] == auto.acquisition[name]


@pytest.mark.parametrize("quality", [50, 90])
@pytest.mark.parametrize("sensor", ["box", "bicubic", "gaussian", "lanczos", "point"])
def test_naming_a_jpegs_true_sensor_costs_nothing(sensor, quality):
    truth = portrait()
    opened = jpeg(recorded(truth, 2, sensor), quality)
    named, auto = (score(upscale.resize(opened, sensor=s), truth) for s in (sensor, "auto"))
    assert named > auto - 0.1


@pytest.mark.parametrize("factor", [2, 3])
def test_a_tiny_offset_hardly_moves_a_pixel(command, photo, factor):
    still, moved = (command(photo, f"-s {factor} --set sensor.offset={x}") for x in (0, 0.001))
    assert psnr(moved.pixels, still.pixels) > 52


def test_no_noise_says_that_the_pixels_are_exact(command, photo):
    run, decoded = command(photo, "--set sensor.noise=0"), np.asarray(Image.open(photo))
    assert "estimated" not in sources(run).values() and run.acquisition["jpeg_error"] is None
    np.testing.assert_array_equal(run.pixels, upscale.resize(decoded, sensor={"noise": 0}))
    assert psnr(reduce(run.pixels, decoded.shape[:2], "bicubic"), decoded) > 46


def test_the_record_and_the_verbose_lines_say_what_was_used(command, photo):
    run = command(photo, "-v --set sensor.blur=0.55")
    noise, sharpening = (run.acquisition[part]["value"] for part in ("noise", "sharpening"))
    assert run.acquisition["blur"] == {"value": [0.55, 0.55], "source": "declared"}
    for words in "blur 0.55 (declared)", f"noise {noise:g} (estimated)", "subsampled chroma 2x2":
        assert words in run.assumed
    assert run.assumed in run.messages and " -> ".join(run.stages) in run.messages
    assert f"sharpening {sharpening:g} (estimated)" in run.assumed
    again = command(photo, f"--set sensor.blur=0.55 --set sensor.noise={noise}")
    np.testing.assert_array_equal(again.pixels, run.pixels)
    assert again.assumed not in again.messages


def test_softer_and_more_sharpened_cameras_are_estimated_as_such(command):
    def estimate(part, **camera):
        small = photographed(samples.camera(), **camera)
        return np.mean(command(small, "-s 1.1 --sensor auto-camera").acquisition[part]["value"])

    crisp, soft = (estimate("blur", blur=blur) for blur in (0.3, 0.9))
    assert crisp < 0.55 and soft > crisp + 0.2
    plain, sharpened = (estimate("sharpening", blur=0.3, sharpening=amount) for amount in (0, 2))
    assert sharpened > plain + 0.15


def test_a_photo_that_software_reduced_is_taken_for_no_cameras(command):
    found = command(recorded(portrait(), 2)).acquisition
    assert (found["camera"]["value"], found["noise"]["value"]) == (False, 0)
    assert found["content"] == "photo"


def test_a_small_busy_picture_is_noisy_only_if_noise_was_added(command):
    small = recorded(portrait()[20:116, 60:188], 2)
    assert command(small).acquisition["noise"]["value"] == 0
    assert command(in_bytes(noisy(luma(small), 20))).acquisition["noise"]["value"] > 12


def test_smooth_heights_are_not_taken_for_a_blurred_photo():
    y, x = np.indices((240, 240))
    truth = 500 + 40 * np.sin(x / 14) * np.cos(y / 11)
    assert np.std((upscale.resize(reduce(truth, (120, 120), "bicubic")) - truth)[9:-9, 9:-9]) < 0.1


@pytest.mark.parametrize("texture", ["grass", "gravel"])
@pytest.mark.parametrize("by_camera", [False, True])
def test_texture_is_not_taken_for_noise(command, tmp_path, texture, by_camera):
    truth = getattr(samples, texture)()[:320, :320]
    small = photographed(truth, 0.3, noise=0.5) if by_camera else recorded(truth, 2)
    opened = jpeg(small, 95, by_camera=by_camera, file=tmp_path / "a.jpg")
    run = command(tmp_path / "a.jpg")
    assert detail(run.pixels) > 0.95 * detail(lanczos(opened, truth))
    assert command(small).acquisition["noise"]["value"] < 3


def test_an_image_with_transparency_is_cleaned(command):
    truth = portrait()
    small = in_bytes(noisy(recorded(truth, 2), 8))
    alpha = np.full((120, 120), 255, np.uint8)
    alpha[:, 100:] = 0
    shown = np.s_[:, :190, :3]
    ours, opaque = (command(image).pixels[shown] for image in (np.dstack([small, alpha]), small))
    assert psnr(ours, truth[shown]) > psnr(lanczos(small, truth)[shown], truth[shown]) + 2
    assert psnr(ours, truth[shown]) > psnr(opaque, truth[shown]) - 0.3


def test_text_and_few_colours_are_recognised(command):
    face = Image.fromarray(portrait()[:120, :120])
    four_greys = Image.new("P", (1, 1))
    four_greys.putpalette(np.repeat([0, 85, 170, 255], 3).tolist())
    for image, content in (
        (recorded(lettering(), 4, "box"), "drawing"),
        (face.convert("1").convert("L"), "two tones"),
        (in_bytes(noisy(np.full((60, 60), 100), 1)), "photo"),
    ):
        assert command(np.asarray(image)).acquisition["content"] == content
    dithered = command(np.asarray(face.quantize(palette=four_greys).convert("RGB")))
    assert "dither" in dithered.assumed
