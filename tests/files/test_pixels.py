"""Bit depth, alpha, colour and frames survive reading and writing in each format."""

import io
import struct
import sys

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageFile, ImageSequence

from tests.files.samples import (
    camera_exif,
    encoded,
    enlarged,
    gap,
    halved,
    info,
    load,
    png,
    save,
    scene,
)
from upscale import resize
from upscale.config import presets
from upscale.core.errors import UpscaleError
from upscale.files import profiles, read_image, write_image
from upscale.files.codecs import tiff

P3 = profiles.from_code_points(12, 13, grey=False)


def displayed(path):
    """The colours that a viewer with colour management shows."""
    with Image.open(path) as image:
        if profile := image.info.get("icc_profile"):
            srgb = ImageCms.createProfile("sRGB")
            image = ImageCms.profileToProfile(image, io.BytesIO(profile), srgb, outputMode="RGB")
        return np.asarray(image.convert("RGB"))


def test_a_linear_profile_is_applied_though_it_is_named_after_srgb(tmp_path, monkeypatch):
    monkeypatch.setattr(profiles, "_NAME", "sRGB linear!".encode("utf-16-be"))
    linear = profiles.build(profiles.SRGB_PRIMARIES, (1.0,), grey=False)
    Image.new("RGB", (4, 4), (55, 55, 55)).save(tmp_path / "in.png", icc_profile=linear)
    write_image(tmp_path / "out.bmp", read_image(tmp_path / "in.png"))
    assert np.abs(displayed(tmp_path / "out.bmp") - 128.0).max() <= 1


def test_a_built_profile_has_the_published_colours(tmp_path):
    # sRGB's red in Display P3, from CSS Color 4.
    red = np.full((2, 2, 3), np.rint(255 * np.array([0.9175, 0.2003, 0.1386])), np.uint8)
    assert gap(displayed(save(tmp_path / "a.png", red, icc_profile=P3))[0, 0], [255, 0, 0]) < 2


@pytest.mark.parametrize("format", ["jpg", "png", "tif", "webp", "avif", "gif", "bmp", "pnm"])
def test_wide_gamut_looks_the_same(tmp_path, format):
    source = save(tmp_path / "a.png", icc_profile=P3)
    result = enlarged(source, format=format).destination
    assert (
        gap(halved(displayed(result)), displayed(source)) < 5 < gap(displayed(source), load(source))
    )
    assert info(result).get("icc_profile") == (None if format in ("gif", "bmp", "pnm") else P3)


def test_a_cameras_adobe_rgb_survives_losing_its_exif(tmp_path):
    tags = Image.Exif()
    tags[34665] = {40961: 65535, 40965: {1: "R03"}}
    # sRGB's pure green in Adobe RGB, from CSS Color 4.
    green = np.full((8, 8, 3), np.rint(255 * np.array([0.565, 1, 0.2344])), np.uint8)
    source = save(tmp_path / "a.jpg", green, exif=tags, quality=100)
    assert "icc_profile" not in info(enlarged(source).destination)
    assert displayed(enlarged(source, strip=True).destination)[0, 0].tolist() == pytest.approx(
        [0, 255, 0], abs=20
    )


def test_a_png_gamma_is_kept_or_becomes_a_profile(tmp_path):
    source = tmp_path / "linear.png"
    source.write_bytes(png(np.full((4, 4, 3), 55, np.uint8), (b"gAMA", (100000).to_bytes(4))))
    kept = info(enlarged(source).destination)
    assert kept["gamma"] == 1 and "icc_profile" not in kept
    assert gap(displayed(enlarged(source, format="jpg").destination), np.full((8, 8, 3), 128)) <= 1


@pytest.mark.parametrize("suffix", ["jpg", "tif"])
def test_cmyk_stays_cmyk_where_it_can(tmp_path, suffix):
    source, inks = tmp_path / f"a.{suffix}", scene(channels=4)
    Image.frombytes("CMYK", (48, 32), inks.tobytes()).save(source)
    kept = enlarged(source).destination
    with Image.open(kept) as image:
        assert image.mode == "CMYK"
    assert gap(halved(load(kept)), load(source)) < 2
    assert gap(halved(load(enlarged(source, format="png").destination)), displayed(source)) < 2
    assert gap(read_image(source).pixels, displayed(source)) == 0


def test_no_dark_fringe_and_white_under_jpeg(tmp_path):
    pixels = np.zeros((16, 16, 4), np.uint8)
    pixels[:, :8] = 255
    source = save(tmp_path / "a.png", pixels)
    result = load(enlarged(source).destination)
    assert result[result[..., 3] > 0, :3].min() >= 250
    assert result[:, :8, 3].min() > 250 and result[:, -8:, 3].max() < 5
    flat = enlarged(source, format="jpg")
    assert load(flat.destination).min() >= 254
    assert "white" in flat.warnings[0]


@pytest.mark.parametrize("format", ["png", "tif", "webp", "avif", "bmp"])
def test_alpha_is_kept(tmp_path, format):
    pixels = scene(channels=4)
    result = enlarged(save(tmp_path / "a.png", pixels), format=format).destination
    assert gap(halved(load(result)), pixels) < 2


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_16_bit_png(tmp_path, channels):
    pixels, source = scene(channels=channels, dtype=np.uint16), tmp_path / "a.png"
    source.write_bytes(png(pixels))
    assert np.array_equal(read_image(source).pixels, pixels)
    result = cv2.imread(str(enlarged(source).destination), cv2.IMREAD_UNCHANGED)
    order = {1: ..., 2: [0, 3], 3: [2, 1, 0], 4: [2, 1, 0, 3]}[channels]
    assert result.dtype == np.uint16
    assert gap(halved(result if channels == 1 else result[..., order]), pixels) < 100


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int16", "float16", "float32", "float64"])
@pytest.mark.parametrize(
    "layout",
    [{}, {"planarconfig": "separate"}, {"byteorder": ">", "tile": (16, 16)}, {"bigtiff": True}],
)
def test_tiff_keeps_its_type(tmp_path, dtype, layout):
    pixels, source = scene(dtype=dtype), tmp_path / "a.tif"
    if dtype == "float32":
        pixels = pixels * 900 - 200
    stored = np.moveaxis(pixels, 2, 0) if "planarconfig" in layout else pixels
    tifffile.imwrite(source, stored, photometric="rgb", **layout)
    result = tifffile.imread(enlarged(source).destination)
    assert result.dtype == dtype
    assert gap(halved(result.astype(float)), pixels) < 0.005 * np.ptp(pixels)


@pytest.mark.parametrize(("dtype", "predictor"), [("uint16", 1), ("uint16", 2), ("float32", 3)])
def test_deep_lzw_tiff_is_exact(tmp_path, dtype, predictor):
    pixels, source = scene(dtype=dtype), tmp_path / "a.tif"
    options = [cv2.IMWRITE_TIFF_COMPRESSION, 5, cv2.IMWRITE_TIFF_PREDICTOR, predictor]
    cv2.imwrite(str(source), pixels[..., ::-1], [*options, cv2.IMWRITE_TIFF_ROWSPERSTRIP, 5])
    assert np.array_equal(read_image(source).pixels, pixels)


def test_planar_big_endian_tiles_with_a_predictor(tmp_path):
    pixels, source = scene(40, 24, dtype=np.uint16), tmp_path / "a.tif"
    layout = {"planarconfig": "separate", "tile": (16, 16), "byteorder": ">", "predictor": True}
    tifffile.imwrite(
        source, np.moveaxis(pixels, 2, 0), photometric="rgb", compression="lzma", **layout
    )
    assert np.array_equal(read_image(source).pixels, pixels)


def test_premultiplied_tiff_is_read_straight(tmp_path):
    source, pixels = tmp_path / "a.tif", np.full((4, 4, 4), (50, 25, 0, 51), np.uint8)
    tifffile.imwrite(source, pixels, photometric="rgb", extrasamples=["assocalpha"])
    assert read_image(source).pixels[0, 0].tolist() == [250, 125, 0, 51]


def test_a_result_beyond_classic_tiff_is_bigtiff(tmp_path, monkeypatch):
    monkeypatch.setattr(tiff, "_MAX_CLASSIC_BYTES", 100)
    result = enlarged(save(tmp_path / "a.png", exif=camera_exif()), format="tif").destination
    with tifffile.TiffFile(result) as file:
        assert file.is_bigtiff
        assert file.pages[0].tags["ExifTag"].value["DateTimeOriginal"] == "2009:08:07 06:05:04"
        assert gap(halved(file.asarray()), scene()) < 1


@pytest.mark.parametrize("dtype", ["uint16", "float32"])
def test_losing_depth_warns_and_clips_nothing(tmp_path, dtype):
    source = tmp_path / "a.tif"
    tifffile.imwrite(source, scene(channels=1, dtype=dtype) * (1000 if dtype == "float32" else 1))
    outcome = enlarged(source, format="jpg")
    assert "8 bits" in outcome.warnings[0]
    expected = scene(channels=1) / (0.9 if dtype == "float32" else 1)
    assert gap(halved(load(outcome.destination)), expected) < 2


def test_16_bit_and_text_pnm(tmp_path):
    pixels, deep, text = scene(dtype=np.uint16), tmp_path / "a.ppm", tmp_path / "b.pgm"
    cv2.imwrite(str(deep), pixels[..., ::-1])
    result = cv2.imread(str(enlarged(deep).destination), cv2.IMREAD_UNCHANGED)
    assert gap(halved(result[..., ::-1]), pixels) < 100
    text.write_bytes(b"P2\n# remark\n3 1\n15\n0 5\n15\n")
    assert read_image(text).pixels.tolist() == [[0, 85, 255]]


@pytest.mark.parametrize("suffix", ["png", "gif", "bmp", "tif"])
@pytest.mark.parametrize("mode", ["P", "1"])
def test_palettes_and_single_bits_are_expanded(tmp_path, mode, suffix):
    source, pixels = tmp_path / f"a.{suffix}", np.zeros((16, 16), np.uint8)
    pixels[:, 8:] = 255
    Image.fromarray(pixels).convert(mode).save(source)
    result = load(enlarged(source).destination, "L")
    assert gap(halved(result), pixels) < 5
    assert len(np.unique(result)) > 2


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("channels", [1, 3])
def test_a_colour_key_becomes_alpha(tmp_path, dtype, channels):
    pixels, source = np.full((4, 8, channels), 7, dtype), tmp_path / "a.png"
    pixels[:, 4:] = 8
    source.write_bytes(png(pixels, (b"tRNS", b"\0\7" * channels)))
    alpha = read_image(enlarged(source).destination).pixels[..., -1]
    assert gap(halved(alpha) / np.iinfo(dtype).max, pixels[..., 0] == 8) < 0.1


def test_bmp_with_unusual_bit_fields(tmp_path):
    source = tmp_path / "a.bmp"
    header = struct.pack("<2sI4xIIiiHHI20x", b"BM", 70, 66, 40, 1, 1, 1, 32, 3)
    source.write_bytes(header + struct.pack("<4I", 0xFF000000, 0xFF0, 0xFF0000, 0x0A1E0140))
    assert read_image(source).pixels.tolist() == [[[10, 20, 30]]]


def test_an_mpo_gives_its_main_picture(tmp_path):
    second = [Image.fromarray(scene(seed=1))]
    source = save(tmp_path / "a.jpg", format="MPO", save_all=True, append_images=second)
    with Image.open(enlarged(source).destination) as image:
        assert image.format == "JPEG"
        assert gap(halved(np.asarray(image)), scene()) < 4


def moving_square(path):
    frames = np.zeros((3, 16, 32, 4), np.uint8)
    for index, frame in enumerate(frames):
        frame[4:12, 8 * index : 8 * index + 8] = 200, 90 * index, 40, 255
    first, *others = map(Image.fromarray, frames)
    options = {"disposal": 2} if path.suffix == ".gif" else {"lossless": True}
    first.save(
        path, save_all=True, append_images=others, duration=[40, 100, 250], loop=3, **options
    )
    return frames


@pytest.mark.parametrize("suffix", ["gif", "png", "webp"])
@pytest.mark.parametrize("format", ["gif", "png", "webp"])
def test_animations_keep_every_frame_and_its_time(tmp_path, suffix, format):
    frames = moving_square(source := tmp_path / f"a.{suffix}")
    with Image.open(enlarged(source, format=format).destination) as image:
        # GIF counts the repeats after the first play.
        assert image.info["loop"] == 3 + (suffix == "gif") - (format == "gif")
        shown = zip(ImageSequence.Iterator(image), frames, [40, 100, 250], strict=True)
        for frame, expected, duration in shown:
            pixels = halved(np.asarray(frame.convert("RGBA")))
            assert frame.info["duration"] == duration
            assert gap(pixels[..., 3], expected[..., 3]) < 6
            assert gap(pixels[expected[..., 3] > 0, :3], expected[expected[..., 3] > 0, :3]) < 8


def test_a_format_of_one_frame_names_the_loss(tmp_path):
    moving_square(source := tmp_path / "a.gif")
    assert "first of 3 frames" in enlarged(source, format="jpg").warnings[0]


def test_tiff_pages_may_differ(tmp_path):
    pages, source = [scene(), scene(20, 10, channels=1, dtype=np.uint16)], tmp_path / "a.tif"
    for page in pages:
        tifffile.imwrite(source, page, append=True)
    with tifffile.TiffFile(enlarged(source).destination) as file:
        for page, expected in zip(file.pages, pages, strict=True):
            assert gap(halved(page.asarray()), expected) < 0.01 * expected.max()
    assert "first of 2 pages" in enlarged(source, format="png").warnings[0]


def test_heic_becomes_an_upright_jpeg_unless_asked(tmp_path):
    heif = pytest.importorskip("pillow_heif")
    source, tags = tmp_path / "a.heic", Image.Exif()
    tags[274], tags[271] = 6, "Phone"
    heif.from_bytes("RGB", (48, 32), scene().tobytes()).save(
        source, quality=95, exif=tags.tobytes()
    )
    with Image.open(enlarged(source).destination) as image:
        assert (image.format, image.getexif()[274], image.getexif()[271]) == ("JPEG", 1, "Phone")
        assert gap(halved(np.asarray(image)), np.rot90(scene(), -1)) < 4
    asked = heif.open_heif(enlarged(source, format="heic").destination)
    assert gap(halved(np.asarray(asked)), np.rot90(scene(), -1)) < 4


def test_heic_without_the_extra_names_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    monkeypatch.delitem(sys.modules, "upscale.files.codecs.heic", raising=False)
    (source := tmp_path / "a.heic").write_bytes(b"\0\0\0\x18ftypheic\0\0\0\0mif1heic")
    with pytest.raises(UpscaleError, match="`heic` extra"):
        enlarged(source)
    with pytest.raises(UpscaleError, match="`heic` extra"):
        enlarged(save(tmp_path / "b.png"), format="heic")


@pytest.mark.parametrize("preset", list(presets()))
def test_tiny_and_odd_sizes(tmp_path, preset):
    for width, height in (1, 1), (1, 9), (9, 1), (3, 3), (7, 5):
        source = save(tmp_path / f"{width}x{height}.png", np.full((height, width, 3), 77, np.uint8))
        result = load(enlarged(source, config=preset).destination)
        assert gap(result, np.full((2 * height, 2 * width, 3), 77)) == 0


@pytest.mark.parametrize("channels", [1, 3])
def test_a_jpeg_joined_from_strips_equals_one_coded_whole(tmp_path, channels):
    pixels = np.random.default_rng(0).integers(0, 256, (301, 9001, channels), np.uint8).squeeze()
    write_image(tmp_path / "a.jpg", pixels)
    whole = io.BytesIO(encoded(pixels, "JPEG", quality=95, subsampling=0))
    assert np.array_equal(load(tmp_path / "a.jpg"), load(whole))


@pytest.mark.parametrize("suffix", ["png", "tif", "pnm"])
def test_lossless_formats_are_exact_across_strips(tmp_path, suffix):
    pixels = np.random.default_rng(0).integers(0, 256, (301, 4001, 3), np.uint8)
    write_image(tmp_path / f"a.{suffix}", pixels)
    assert np.array_equal(load(tmp_path / f"a.{suffix}"), pixels)


def test_lossless_webp_stays_lossless_and_quality_is_obeyed(tmp_path):
    source = save(tmp_path / "a.webp", lossless=True)
    exact = load(enlarged(source, format="png").destination)
    assert np.array_equal(load(enlarged(source).destination), exact)
    gaps = [
        gap(load(enlarged(source, format="jpg", quality=q).destination), exact) for q in (20, None)
    ]
    assert gaps[0] > 3 * gaps[1]


@pytest.mark.parametrize("format", ["png", "tif", "avif"])
def test_a_profile_for_other_pixels_is_removed_with_a_warning(tmp_path, format):
    source = save(tmp_path / "a.jpg", scene(channels=1), icc_profile=P3)
    outcome = enlarged(source, format=format)
    assert not info(outcome.destination).get("icc_profile") and "profile" in outcome.warnings[0]
    assert info(enlarged(source).destination)["icc_profile"] == P3


@pytest.mark.parametrize(
    ("channels", "format", "mode", "warns"),
    [
        (3, "pgm", "L", True),
        (3, "pbm", "1", True),
        (1, "ppm", "RGB", False),
        (1, "pnm", "L", False),
    ],
)
def test_a_pnm_is_the_kind_that_its_name_says(tmp_path, channels, format, mode, warns):
    source = save(tmp_path / "a.png", scene(45, 32, channels))
    outcome = enlarged(source, tmp_path / f"b.{format}")
    with Image.open(source) as before, Image.open(outcome.destination) as after:
        assert (after.mode, bool(outcome.warnings)) == (mode, warns)
        expected = before.convert(mode, dither=Image.Dither.NONE).convert("RGB")
        assert gap(halved(np.asarray(after.convert("RGB"))), expected) < (8 if mode == "1" else 1)


@pytest.mark.parametrize("suffix", ["png", "gif"])
def test_the_pixels_preset_makes_exact_blocks(tmp_path, suffix):
    palette = np.array([(0, 0, 0, 0), (250, 9, 9, 255), (251, 9, 9, 255), (7, 80, 200, 255)])
    art = palette[np.random.default_rng(0).integers(0, 4, (16, 16))].astype(np.uint8)
    result = enlarged(save(tmp_path / "a.png", art), scale=8, config="pixels", format=suffix)
    assert np.array_equal(load(result.destination, "RGBA"), art.repeat(8, 0).repeat(8, 1))


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_the_pixels_preset_makes_no_new_labels_at_any_factor(dtype):
    labels = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, (20, 20), dtype)
    assert np.array_equal(np.unique(resize(labels, (2.7, 3.5), config="pixels")), np.unique(labels))


def test_an_arithmetic_jpeg_longer_than_pillows_block_is_read(tmp_path, monkeypatch):
    # Any bytes are a valid arithmetic code, so it is enough to change the frame's marker.
    data = encoded(scene(), "JPEG").replace(b"\xff\xc0", b"\xff\xc9")
    (source := tmp_path / "a.jpg").write_bytes(data)
    expected = load(source)
    monkeypatch.setattr(ImageFile, "MAXBLOCK", 16)
    assert np.array_equal(read_image(source).pixels, expected)
