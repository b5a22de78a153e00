"""Reading and writing JPEG XL, and reading AVIF of more than 8 bits."""

import imagecodecs
import numpy as np
import pytest
import tifffile

from tests.files.samples import camera_jpeg, encoded, enlarged, gap, halved, save, scene, tags_of
from upscale import UpscaleError
from upscale.files import read_image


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
