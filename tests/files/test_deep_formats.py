"""Reading and writing JPEG XL, and reading AVIF that is cropped or has more than 8 bits."""

import struct

import imagecodecs
import numpy as np
import pytest
import skimage.color
import tifffile
from PIL import Image

from tests.files.samples import camera_jpeg, encoded, enlarged, gap, halved, save, scene, tags_of
from upscale import UpscaleError
from upscale.files import read_image
from upscale.files.codecs import jxl
from upscale.files.codecs.jxl_header import read_header, with_12_bits


@pytest.mark.parametrize("channels", [1, 3, 4])
@pytest.mark.parametrize("size", [(48, 32), (301, 7)])
def test_a_lossless_jpeg_xl_is_read_and_written_whole(tmp_path, channels, size):
    pixels, source = scene(*size, channels), tmp_path / "a.jxl"
    source.write_bytes(imagecodecs.jpegxl_encode(pixels, lossless=True, planar=False))
    np.testing.assert_array_equal(read_image(source).pixels, pixels)
    outcome = enlarged(source)
    expected = tifffile.imread(enlarged(source, format="tif").destination)
    np.testing.assert_array_equal(
        imagecodecs.jpegxl_decode(outcome.destination.read_bytes()), expected
    )
    assert not outcome.warnings and enlarged(source).status == "skipped"


@pytest.mark.parametrize("bits", [10, 12])
@pytest.mark.parametrize("suffix", ["avif", "jxl"])
def test_every_bit_of_a_deep_file_is_read(tmp_path, suffix, bits):
    pixels, source = scene(dtype=np.uint16) >> 16 - bits, tmp_path / f"a.{suffix}"
    encode = imagecodecs.avif_encode if suffix == "avif" else imagecodecs.jpegxl_encode
    source.write_bytes(encode(pixels, 100 if suffix == "avif" else 101, bitspersample=bits))
    picture = read_image(source)
    np.testing.assert_allclose(picture.pixels, pixels * (65535 / (2**bits - 1)), atol=0.51)
    assert not picture.warnings


def test_a_deep_picture_is_written_to_jpeg_xl_in_its_own_tones_with_a_warning(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", scene(dtype=np.uint16))
    outcome = enlarged(tmp_path / "a.tif", format="jxl")
    assert gap(halved(read_image(outcome.destination).pixels), scene()) < 3
    assert "8 bits" in outcome.warnings[0]


def test_a_photo_keeps_its_metadata_in_jpeg_xl(tmp_path):
    camera_jpeg(source := tmp_path / "a.jpg")
    result = enlarged(source, format="jxl").destination
    assert gap(halved(imagecodecs.jpegxl_decode(result.read_bytes())), scene()) < 3
    before, after = tags_of(source), tags_of(enlarged(result, format="jpg").destination)
    assert after["Make"] == tags_of(result)["Make"] == before["Make"]
    assert after["ExifImageWidth"] == 4 * 48


def test_a_jpeg_that_was_packed_into_jpeg_xl_is_read_as_that_jpeg(tmp_path):
    (tmp_path / "a.jxl").write_bytes(
        imagecodecs.jpegxl_encode_jpeg(encoded(scene(), "JPEG", quality=60))
    )
    packed, plain = read_image(tmp_path / "a.jxl"), read_image(save(tmp_path / "a.jpg", quality=60))
    assert packed.compression == plain.compression and (packed.pixels == plain.pixels).all()


def test_a_jpeg_xl_beyond_the_limit_is_refused_by_its_header(tmp_path):
    coded = imagecodecs.jpegxl_encode(np.zeros((1100, 1000), np.uint8), effort=1)
    (tmp_path / "a.jxl").write_bytes(coded[:60])
    with pytest.raises(UpscaleError, match="megapixel"):
        enlarged(tmp_path / "a.jxl", max_megapixels=1)


def test_a_lossy_jpeg_xl_with_a_profile_has_every_dark_level(data):
    """No encoder here writes such a file."""
    source = data / "faults/files/patches.jxl"
    pixels = read_image(source).pixels
    assert pixels.dtype == np.uint8 and set(range(32)) <= set(np.unique(pixels[..., :3]))
    linear = imagecodecs.jpegxl_decode(source.read_bytes())
    light = skimage.color.rgb2xyz(pixels[::4, ::4, :3])[..., 1]
    assert np.abs(255 * light - linear[::4, ::4, :3] @ [0.2127, 0.7152, 0.0722]).max() < 2
    assert np.array_equal(pixels[..., 3], linear[..., 3])


@pytest.mark.parametrize("bits", [8, 10, 12, 16])
def test_a_lossy_jpeg_xl_keeps_its_colours_when_it_claims_12_bits(bits):
    # Alpha, like a profile, makes the header state its depth.
    pixels = scene(channels=2) if bits == 8 else scene(dtype=np.uint16) >> 16 - bits
    coded = bytes(imagecodecs.jpegxl_encode(pixels, 95, bitspersample=bits, usecontainer=False))
    coded = jxl._codestream(coded)
    deeper = imagecodecs.jpegxl_decode(with_12_bits(coded, read_header(coded)))
    plain = imagecodecs.jpegxl_decode(coded) / (2**bits - 1)
    assert np.abs(deeper / (2 ** max(bits, 12) - 1) - plain).max() < 1.5 / 255  # 8 are dithered.


def cropped_avif(pixels, aperture, is_used=True, **options):
    """An AVIF whose `colr` box has become a `clap`, with this width, height and offsets."""
    data = encoded(pixels, "AVIF", quality=100, icc_profile=bytes(28), **options)
    start = data.index(b"colrprof")
    clap = b"clap" + struct.pack(">iIiIiIiI", *(x for each in aperture for x in (2 * each, 2)))
    data = data[:start] + clap + data[start + len(clap) :]
    table = data.index(b"ipma") + 12  # The image's entry, whose fourth property is that box.
    place = data.index(b"\4", table + 3)
    return data[:place] + (b"\x84" if is_used else b"\0") + data[place + 1 :]


@pytest.mark.parametrize("quarters", [0, 1])
def test_an_avifs_crop_is_applied_before_its_rotation(tmp_path, quarters):
    exif = Image.Exif()
    exif[0x112] = (1, 8)[quarters]
    (source := tmp_path / "a.avif").write_bytes(cropped_avif(scene(), (20, 12, 6, -8), exif=exif))
    wanted = np.rot90(scene()[2:14, 20:40], quarters)
    assert gap(read_image(source).pixels, wanted) < 3
    assert enlarged(source).size == (2 * wanted.shape[1], 2 * len(wanted))


@pytest.mark.parametrize(
    ("aperture", "is_used"), [((60, 90, 0, 0), True), ((20, 12, 6, -8), False)]
)
def test_a_crop_that_is_invalid_or_not_the_pictures_own_is_ignored(tmp_path, aperture, is_used):
    (source := tmp_path / "a.avif").write_bytes(cropped_avif(scene(), aperture, is_used))
    assert read_image(source).size == (48, 32)
