"""Whatever goes wrong with one file fails that file alone."""

import struct

import numpy as np
import pytest
import tifffile

from tests.batch.test_folders import batch, contents
from tests.files.samples import chunk, enlarged, save, scene, upscale_command
from tests.system import touch_or_skip
from upscale.batch import folders, resize_folder
from upscale.core.errors import UpscaleError
from upscale.files import read_image, write_image
from upscale.files.formats import WRITABLE

HEADER_LENGTHS = {"png": 26, "gif": 13, "bmp": 54, "pnm": 11, "webp": 30, "heic": 400, "avif": 280}
EXTREMES = (b"\0", b"\1", b"\2", b"\x7f", b"\xff", b"\0\0\0\0", b"\xff\xff\xff\xff")


def with_a_field_damaged(data, format, random):
    """`data` with one byte or word of its header overwritten, and any checksum made to agree."""
    start = struct.unpack_from("<I", data, 4)[0] if format == "tif" else 0
    at = start + random.integers(2, HEADER_LENGTHS.get(format, 200))
    value = EXTREMES[random.integers(len(EXTREMES))]
    data = data[:at] + value + data[at + len(value) :]
    return data[:8] + chunk(b"IHDR", data[16:29]) + data[33:] if format == "png" else data


@pytest.mark.parametrize("format", WRITABLE)
def test_a_batch_finishes_around_files_with_damaged_headers(tmp_path, format):
    if format == "heic":
        pytest.importorskip("pillow_heif")
    folder, random = tmp_path / "in", np.random.default_rng(WRITABLE.index(format))
    good = [save(folder / name, scene(16, 16)) for name in ("0.png", "z.png")]
    write_image(tmp_path / f"a.{format}", scene(8, 8))
    whole = (tmp_path / f"a.{format}").read_bytes()
    for number in range(50):
        (folder / f"bad{number}.{format}").write_bytes(with_a_field_damaged(whole, format, random))
    outcomes = resize_folder(folder, tmp_path / "out", config="fast", max_megapixels=0.1)
    assert len(outcomes) == 52 and {each.status for each in outcomes} == {"done", "failed"}
    for outcome in outcomes:
        if outcome.status == "done":
            assert read_image(outcome.destination).size == outcome.size
        else:
            assert outcome.source not in good
            assert "Error:" not in outcome.error and "\n" not in outcome.error


def test_two_widths_and_names_that_are_too_long_fail_alone(tmp_path):
    good, long = save(tmp_path / "a.png"), save(touch_or_skip(tmp_path / ("x" * 250 + ".png")))
    tifffile.imwrite(wide := tmp_path / "b.tif", scene())
    with tifffile.TiffFile(wide, mode="r+b") as file:
        file.pages[0].tags["ImageWidth"].overwrite((48, 48), dtype="H")
    result = upscale_command(tmp_path / ("y" * 300), long, wide, good)
    assert result.exit_code == 1 and (tmp_path / "a_x2.png").exists()
    assert result.stderr.count("the name is too long") == 2 and "one size" in result.stderr
    assert result.stderr.splitlines()[-1].startswith("1 done, 3 failed")


def test_an_error_that_nobody_foresaw_fails_one_file(tmp_path, monkeypatch):
    for name in "ab":
        save(tmp_path / "in" / f"{name}.png")
    original = folders.read_header
    monkeypatch.setattr(
        folders,
        "read_header",
        lambda path, limit: original(path, limit if path.stem == "a" else None),
    )
    assert batch(tmp_path / "in") == {"a.png": "done", "b.png": "failed"}


def test_images_that_are_not_read_are_named(tmp_path):
    folder = save(tmp_path / "in/good.png").parent
    for name in "a.tga", "b.dds", "c.jp2":
        save(folder / name)
    (folder / "no extension").write_bytes(b"qoif" + bytes(30))
    (folder / "notes.txt").write_text("hello")
    result = upscale_command(folder)
    warnings = [line for line in result.stderr.splitlines() if line.startswith("warning")]
    assert result.exit_code == 0
    for line, name in zip(warnings, ["TGA", "DDS", "JPEG 2000", "QOI"], strict=True):
        assert f"{name} images are not read" in line
    with pytest.raises(UpscaleError, match="TGA images are not read"):
        enlarged(folder / "a.tga")


def test_no_two_results_are_one_file_on_macos_or_windows(tmp_path):
    names = "IMG_1.JPG", "img_1.jpg", "caf\xe9.png", "cafe\u0301.png"
    inputs = [save(tmp_path / str(number) / name) for number, name in enumerate(names)]
    for _ in range(2):
        assert upscale_command(*inputs, "-o", tmp_path / "out").exit_code == 0
    expected = {"IMG_1.JPG", "img_1-2.jpg", "caf\xe9.png", "cafe\u0301-2.png"}
    assert set(contents(tmp_path / "out")) == expected
