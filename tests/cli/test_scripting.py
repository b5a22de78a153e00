"""The command as scripts use it: pipes, wildcards, print sizes, times and permissions."""

import io
import os
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tests.files.samples import camera_jpeg, encoded, enlarged, info, load, save, scene, tags_of
from tests.files.samples import upscale_command as upscale
from tests.system import permissions_or_skip
from upscale.core.errors import ConfigError


@pytest.fixture(autouse=True)
def photo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return save(Path("a.png"))


def names():
    return {path.as_posix() for path in Path().rglob("*") if path.is_file()} - {"a.png"}


def test_a_real_pipe_gives_the_bytes_of_a_file(photo):
    command = [sys.executable, "-m", "upscale", "-", "-c", "fast"]
    piped = subprocess.run(command, input=photo.read_bytes(), capture_output=True, check=True)
    assert names() == set() and piped.stderr.splitlines()[-1] == b"- -> - (96x64)"
    assert piped.stdout == enlarged(photo).destination.read_bytes()


@pytest.mark.parametrize(
    ("line", "format", "size"),
    [
        ("a.png -o - --format jpg", "JPEG", (96, 64)),
        ("- -o - -s 3", "WEBP", (144, 96)),
        ("rotate - 90 --expand", "WEBP", (32, 48)),
        ("rotate a.png 1 -o -", "PNG", (48, 32)),
    ],
)
def test_results_go_to_stdout(line, format, size):
    result = upscale(*line.split(), input=encoded(scene(), "WEBP"))
    with Image.open(io.BytesIO(result.stdout_bytes)) as image:
        assert (image.format, image.size, names()) == (format, size, set())


def test_stdin_goes_to_a_file_or_a_folder(photo):
    for output in "b.jpg", "out":
        upscale("-", "-o", output, input=photo.read_bytes())
    assert names() == {"b.jpg", "out/stdin.png"}


@pytest.mark.parametrize(
    ("line", "code"),
    [
        *((line, 2) for line in ("a.png a.png -o -", ". -o -", "- a.png", "a.png -o - --json")),
        ("a.png --uncertainty -", 2),
        ("-", 1),
        ("a.png -o - --dry-run", 0),
    ],
)
def test_nothing_but_a_whole_result_reaches_stdout(line, code):
    result = upscale(*line.split(), input=encoded(scene(), "PNG")[:-50])
    assert (result.exit_code, result.stdout_bytes, names()) == (code, b"", set())


def test_a_file_or_folder_named_dash_is_reached_through_its_folder():
    assert upscale("a.png", "-o", "./-").exit_code == upscale("./-", "-o", "out").exit_code == 0
    assert names() == {"-/a.png", "out/a.png"}


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("[2019] Rome/*.jpg", {"b.jpg", "c.jpg"}),
        ("**/?.jpg", {"b.jpg", "c.jpg", "1.jpg"}),
        ("[1].jpg", {"[1].jpg"}),
        ("[0-9].jpg", {"1.jpg"}),
        ("*.gif", set()),
    ],
)
def test_a_pattern_is_expanded_when_no_file_has_that_name(pattern, expected):
    for name in "[2019] Rome/b.jpg", "[2019] Rome/c.jpg", "[1].jpg", "1.jpg":
        save(Path(name))
    assert upscale(pattern, "-o", "out").exit_code == (0 if expected else 2)
    assert {path.name for path in Path().glob("out/*")} == expected


@pytest.mark.parametrize(
    ("size", "expected"),
    [
        ("96x96<", (96, 64)),
        ("40x40<", (48, 32)),
        ("96x20<", (48, 32)),
        ("x64<", (96, 64)),
        ("96x20!<", (96, 32)),
    ],
)
def test_enlarge_only(size, expected):
    upscale("a.png", "--size", size)
    result = load(f"a_{size.rstrip('!<')}.png")
    assert result.shape[1::-1] == expected
    assert expected != (48, 32) or np.array_equal(result, scene())


@pytest.mark.parametrize(
    ("size", "wide", "tall"),
    [
        ("96x96^", (144, 96), (96, 144)),
        ("96^", (144, 96), (96, 144)),
        ("120x50^", (120, 80), (120, 180)),
        ("x96^", (144, 96), (96, 144)),
        ("16x16^", (24, 16), (16, 24)),
        ("40x16^<", (48, 32), (40, 60)),
        ("40x16<^", (48, 32), (40, 60)),
    ],
)
def test_a_box_is_covered(size, wide, tall):
    """The sizes are those that ImageMagick 6.9 gives."""
    save(Path("b.png"), scene().swapaxes(0, 1))
    upscale("a.png", "b.png", "--size", size, "-o", "out", "-c", "fast")
    assert [load(f"out/{name}.png").shape[1::-1] for name in "ab"] == [wide, tall]
    assert enlarged(Path("a.png"), size=size).size == wide


@pytest.mark.parametrize("size", ["96x96^!", "96x96!^", "96x96^^", "^", "x^"])
def test_a_box_cannot_be_both_covered_and_filled_or_lack_sides(size):
    result = upscale("a.png", "--size", size)
    assert (result.exit_code, names()) == (2, set()) and "1920x1080^" in result.stderr


def test_dpi_is_stated_alike_wherever_a_resolution_is():
    source = camera_jpeg(Path("b.jpg"))
    upscale(source, "--size", "180x120", "--dpi", 30, "-o", "print.jpg")
    found = info("print.jpg")
    assert found["jfif_density"] == (30, 30) and found["photoshop"][1005]["YResolution"] == 30
    assert found["xmp"].count(b">30000/1000<") == 2
    with Image.open("print.jpg") as image:
        assert (image.size, image.getexif()[282], image.getexif()[283]) == ((180, 120), 30, 30)
    statuses = [enlarged(source, dpi=dpi).status for dpi in (30, 30.0, 40)]
    assert statuses == ["done", "skipped", "done"]


@pytest.mark.parametrize("format", ["png", "tif", "bmp", "webp", "avif", "gif"])
def test_dpi_in_each_format(format):
    result = upscale("rotate", "a.png", 1, "--dpi", 300, "--strip", "-o", f"b.{format}")
    if format == "gif":
        assert "cannot state a resolution" in result.stderr
    elif format in ("webp", "avif"):
        assert tags_of(f"b.{format}")["XResolution"] == 300
    else:
        assert tuple(map(float, info(f"b.{format}")["dpi"])) == pytest.approx((300, 300), abs=0.01)


def test_a_wrong_dpi_is_refused(photo):
    assert [upscale(photo, "--dpi", text).exit_code for text in ("0", "nan", "1e6", "x")] == [2] * 4
    with pytest.raises(ConfigError, match="dpi"):
        enlarged(photo, dpi="300")


def test_keep_times_also_mends_a_finished_result(photo):
    os.utime(photo, (1e9, 1e9))
    upscale(photo)
    assert Path("a_x2.png").stat().st_mtime != 1e9
    assert "up to date" in upscale(photo, "--keep-times").stderr
    upscale(photo, "-s", 3, "--keep-times", "--uncertainty", "map.png")
    upscale("rotate", photo, 1, "--keep-times")
    assert [Path(name).stat().st_mtime for name in names()] == [1e9] * 4


def test_keep_times_leaves_the_time_of_an_edited_result(photo):
    os.utime(photo, (1e9, 1e9))
    upscale(photo)
    with Path("a_x2.png").open("ab") as file:
        file.write(b"edited")
    os.utime("a_x2.png", (2e9, 2e9))
    upscale(photo, "--keep-times")
    assert Path("a_x2.png").stat().st_mtime == 2e9


@pytest.mark.parametrize(("mode", "expected"), [(0o600, 0o600), (0o440, 0o640), (0o777, 0o644)])
def test_a_result_is_never_more_readable_than_its_input(photo, mode, expected):
    permissions_or_skip(".")
    photo.chmod(mode)
    umask = os.umask(0o022)
    try:
        upscale(photo, "--uncertainty", "map.png")
        upscale("rotate", photo, 1)
    finally:
        os.umask(umask)
    assert [stat.S_IMODE(Path(name).stat().st_mode) for name in names()] == [expected] * 3


def test_the_mirror_of_a_private_folder_is_private():
    permissions_or_skip(".")
    save(Path("in/private/b.png")).parent.chmod(0o700)
    upscale("in", "-o", "out")
    assert stat.S_IMODE(Path("out/private").stat().st_mode) == 0o700
    assert Path("out").stat().st_mode == Path("in").stat().st_mode


def test_a_groups_rights_go_to_that_group_or_to_none(photo, monkeypatch):
    permissions_or_skip(".")
    group = os.getegid() + 1
    try:
        os.chown(photo, -1, group)
    except PermissionError:
        pytest.skip("needs the right to give a file to another group")
    photo.chmod(0o640)
    assert enlarged(photo).destination.stat().st_gid == group

    def refuse(*arguments):
        raise PermissionError

    monkeypatch.setattr(os, "chown", refuse)
    assert stat.S_IMODE(enlarged(photo, scale=3).destination.stat().st_mode) == 0o600
    monkeypatch.delattr(os, "chown")
    assert stat.S_IMODE(enlarged(photo, scale=4).destination.stat().st_mode) == 0o600
