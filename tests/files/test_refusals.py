"""Damaged files, and files beyond the limits."""

import struct
import tracemalloc

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageFile

from tests.files.samples import encoded, enlarged, png, save, scene
from upscale.core.errors import UpscaleError
from upscale.files import read_image
from upscale.files.read import read_header

NOISE = np.random.default_rng(0).integers(0, 256, (64, 64, 3), np.uint8)
FORMATS = ["JPEG", "PNG", "TIFF", "WEBP", "AVIF", "GIF", "BMP", "PPM"]


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("share", [0.02, 0.5, 0.95])
def test_a_truncated_file_is_refused(tmp_path, format, share):
    data = encoded(NOISE, format)
    (source := tmp_path / "a.png").write_bytes(data[: int(len(data) * share)])
    with pytest.raises(UpscaleError, match=r"a\.png: .*(truncated|no pixels)"):
        enlarged(source)
    assert list(tmp_path.iterdir()) == [source]


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_rows": 1}])
def test_a_jpeg_cut_short_is_refused_despite_its_end_marker(tmp_path, options):
    data = encoded(NOISE, "JPEG", **options)
    (source := tmp_path / "a.jpg").write_bytes(data[: len(data) // 2] + b"\xff\xd9")
    with pytest.raises(UpscaleError, match="truncated"):
        read_image(source)


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_rows": 1}])
def test_a_whole_jpeg_is_read_whatever_follows_it(tmp_path, options):
    expected = np.asarray(Image.open(source := save(tmp_path / "a.jpg", NOISE, **options)))
    source.write_bytes(source.read_bytes() + b"a video \xff\xda\0\1")
    assert np.array_equal(read_image(source).pixels, expected)


def test_a_png_with_too_few_rows_is_refused(tmp_path):
    (source := tmp_path / "a.png").write_bytes(png(NOISE, size=(64, 100)))
    with pytest.raises(UpscaleError, match="truncated"):
        read_image(source)


@pytest.mark.parametrize("format", FORMATS)
def test_damage_anywhere_gives_a_picture_or_a_clear_error(tmp_path, format):
    random, source = np.random.default_rng(1), tmp_path / "a.png"
    data, refused = np.frombuffer(encoded(scene(12, 8), format), np.uint8), 0
    for _ in range(60):
        changed = data.copy()
        changed[random.integers(0, min(len(data), 300), 4)] = random.integers(0, 256, 4)
        source.write_bytes(changed.tobytes())
        try:
            outcome = enlarged(source, overwrite=True, max_megapixels=0.1)
        except UpscaleError as error:
            assert "Error:" not in str(error) and "\n" not in str(error)
            refused += 1
        else:
            assert read_image(outcome.destination).size == outcome.size
    assert refused


def file_claiming(format, side, tmp_path):
    """A tiny file whose header says that it is a square of this side."""
    path = tmp_path / "a.png"
    if format == "TIFF":
        tifffile.imwrite(path, NOISE)
        with tifffile.TiffFile(path, mode="r+b") as file:
            for name in "ImageWidth", "ImageLength", "RowsPerStrip":
                file.pages[0].tags[name].overwrite(side)
        return path
    data = bytearray(encoded(NOISE, format, **({"xmp": b"x"} if format == "WEBP" else {})))
    if format == "PNG":
        data = png(NOISE, size=(side, side))
    elif format == "PPM":
        data = data.replace(b"64 64", b"%d %d" % (side, side), 1)
    elif format == "JPEG":
        struct.pack_into(">HH", data, data.index(b"\xff\xc0") + 5, side, side)
    elif format == "WEBP":
        data[24:30] = (side - 1).to_bytes(3, "little") * 2
    else:
        code, offset = ("<HH", 6) if format == "GIF" else ("<ii", 18)
        struct.pack_into(code, data, offset, side, side)
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("format", ["JPEG", "PNG", "TIFF", "WEBP", "GIF", "BMP", "PPM"])
def test_the_limit_is_checked_from_the_header(tmp_path, format):
    assert read_header(file_claiming(format, 14200, tmp_path)).sizes == ((14200, 14200),)
    source = file_claiming(format, 60000, tmp_path)
    with pytest.raises(UpscaleError, match=r"60000x60000.*--max-megapixels"):
        enlarged(source)
    assert read_header(source, max_megapixels=4000).sizes == ((60000, 60000),)


@pytest.mark.parametrize("format", ["JPEG", "PNG", "TIFF", "BMP", "PPM"])
def test_a_false_size_within_the_limit_takes_no_memory(tmp_path, format):
    source = file_claiming(format, 20000, tmp_path)
    tracemalloc.start()
    try:
        with pytest.raises(UpscaleError, match="truncated"):
            read_image(source)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("format", ["PNG", "TIFF", "WEBP", "GIF"])
def test_pillows_own_limit_neither_applies_nor_changes(tmp_path, monkeypatch, format):
    source = save(tmp_path / "a.png", NOISE, format=format, compression="tiff_lzw")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 100)
    assert read_image(source).size == (64, 64)
    assert Image.MAX_IMAGE_PIXELS == 100


@pytest.mark.parametrize(
    ("format", "scale", "message"),
    [
        ("webp", (400, 1), "too large for WebP.*JPEG"),
        ("jpg", (999, 1), "too large for JPEG.*PNG"),
        ("png", 1000, "the result would be"),
    ],
)
def test_too_large_a_result_is_refused_before_decoding(tmp_path, format, scale, message):
    (source := tmp_path / "a.png").write_bytes(png(NOISE, size=(70, 70))[:60])
    with pytest.raises(UpscaleError, match=message):
        enlarged(source, format=format, scale=scale)


@pytest.mark.parametrize("format", FORMATS)
def test_a_program_that_lets_pillow_fill_in_files_changes_nothing(tmp_path, monkeypatch, format):
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    data = encoded(NOISE, format)
    (source := tmp_path / "a.png").write_bytes(data[: len(data) // 2])
    with pytest.raises(UpscaleError, match="truncated"):
        enlarged(source)
    assert ImageFile.LOAD_TRUNCATED_IMAGES


@pytest.mark.parametrize(
    ("format", "old", "new", "cause"),
    [
        ("JPEG", b"\xff\xc0", b"\xff\xf7", "JPEG-LS is not supported"),
        ("BMP", b"\x18\0\0\0\0\0", b"\x18\0\5\0\0\0", "this kind of BMP is not read"),
    ],
)
def test_a_kind_that_no_decoder_has_is_not_called_damaged(tmp_path, format, old, new, cause):
    (source := tmp_path / "a.png").write_bytes(encoded(NOISE, format).replace(old, new, 1))
    with pytest.raises(UpscaleError, match=cause):
        read_image(source)
