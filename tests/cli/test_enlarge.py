import contextlib
import json
import os
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner

from tests.files.samples import load, save, scene
from tests.system import touch_or_skip
from upscale.cli import main
from upscale.config import load_config


@pytest.fixture(autouse=True)
def photo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return save(Path("photo.png"), scene(40, 30))


def upscale(*arguments):
    return CliRunner().invoke(main, ["-c", "fast", *arguments], catch_exceptions=False)


def names():
    return {path.as_posix() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("flags", "name", "size"),
    [
        ("", "photo_x2.png", (80, 60)),
        ("-s 2.0 --format JPEG", "photo_x2.jpeg", (80, 60)),
        ("-s 250%", "photo_x2.5.png", (100, 75)),
        ("-s 2x3", "photo_x2x3.png", (80, 90)),
        ("-s 0.5 --tile 16 -j 1", "photo_x0.5.png", (20, 15)),
        ("--size 100x100", "photo_100x100.png", (100, 75)),
        ("--size 120x", "photo_120x.png", (120, 90)),
        ("--size x45", "photo_x45.png", (60, 45)),
        ("--size 50x70!", "photo_50x70.png", (50, 70)),
        ("-o new/large.TIF", "new/large.TIF", (80, 60)),
        ("-o new", "new/photo.png", (80, 60)),
        ("-o v1.png/", "v1.png/photo.png", (80, 60)),
    ],
)
def test_sizes_and_names(flags, name, size):
    result = upscale("photo.png", *flags.split())
    assert (result.exit_code, result.stdout) == (0, "")
    assert names() == {"photo.png", name}
    assert load(name).shape[1::-1] == size


@pytest.mark.parametrize(
    "flags",
    [
        *(f"-s {factor}" for factor in ("0", "-2", "nan", "1e9", "2x3x4", "big")),
        *(f"--size {size}" for size in ("x", "0x5", "50x!", "5x5 -s 2")),
        *("--format xyz", "-o a.xyz", "-o a.jpg --format png", "-o photo.png --overwrite"),
        *("-c nonesuch", "--sensor nonesuch", "--set nonesuch=1", "--tile 1", "-j 0", "--nonesuch"),
        *("--quality 101", "-o a.png --uncertainty a.png", "photo.png -o a.png"),
    ],
)
def test_wrong_usage_is_one_line_and_does_nothing(flags):
    result = upscale("photo.png", *flags.split())
    assert result.exit_code == 2
    assert re.fullmatch(r"error: .+\n", result.stderr)
    assert names() == {"photo.png"}


def test_several_inputs_with_failures():
    for name in "one/a.png", "two/photo.png":
        save(Path(name))
    Path("empty.jpg").touch()
    Path("notes.txt").write_text("hello")
    inputs = "photo.png", "one", "two/photo.png", "empty.jpg", "notes.txt", "missing.png"
    result = upscale(*inputs, "-o", "out")
    assert result.exit_code == 1
    assert {"out/photo.png", "out/photo-2.png", "out/one/a.png"} < names()
    assert "error: empty.jpg: the file is empty" in result.stderr
    assert "error: missing.png: no such file" in result.stderr
    assert "files/s" in result.stderr and "\x1b" not in result.stderr
    assert result.stderr.splitlines()[-1].startswith("3 done, 1 passed over, 2 failed")


def test_a_shell_pattern_run_twice_does_not_take_its_results():
    save(Path("album/a.png"), scene(seed=3))
    for _ in range(2):
        assert upscale(*map(str, Path().iterdir())).exit_code == 0
    assert names() == {"photo.png", "photo_x2.png", "album/a.png", "album_x2/a.png"}


def test_dry_run_and_json():
    record = json.loads(upscale("photo.png", "-o", "new/a.png", "--dry-run", "--json").stdout)
    assert record == {
        **{"version": 1, "source": "photo.png", "status": "planned", "size": [80, 60]},
        **{"destination": str(Path("new/a.png")), "seconds": 0, "assumed": None},
        **{"warnings": [], "error": None, "acquisition": None, "stages": []},
    }
    assert not Path("new").exists()
    statuses = [json.loads(upscale("photo.png", "--json").stdout)["status"] for _ in range(2)]
    assert statuses == ["done", "skipped"]


def test_the_pixels_the_map_and_the_assumptions_are_the_librarys():
    from upscale.jobs import enlarge

    config = load_config("photo", sensor="box")
    expected = enlarge(load("photo.png"), (80, 60), config, uncertainty=True)
    for name in "map.tif", "map.png":
        result = upscale("photo.png", "-c", "photo", "--sensor", "box", "-v", "--uncertainty", name)
        assert str(expected.job.acquisition) in result.stderr
    assert np.array_equal(load("photo_x2.png"), expected.pixels)
    assert np.array_equal(tifffile.imread("map.tif"), expected.uncertainty)
    assert np.abs(load("map.png") - np.minimum(8 * expected.uncertainty, 255)).max() <= 0.501


def test_maps_of_a_folder_mirror_it():
    for name in "in/a.jpg", "in/deep/b.tif":
        save(Path(name))
    for _ in range(2):
        assert upscale("in", "--uncertainty", "in/maps").exit_code == 0
    assert {name for name in names() if "maps" in name} == {"in/maps/a.png", "in/maps/deep/b.tif"}


def on_terminal(*arguments, **variables):
    pty = pytest.importorskip("pty")
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "upscale", "-c", "fast", *arguments]
    environment = {**os.environ, "TERM": "xterm", "NO_COLOR": "", **variables}
    with (
        subprocess.Popen(command, stderr=theirs, env=environment),
        os.fdopen(ours, "rb", 0) as screen,
    ):
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):
            while part := screen.read(4096):
                shown += part
    return shown.decode()


def test_on_a_terminal_names_stay_text_and_no_color_is_obeyed():
    name = "[bold]a\x1b[2J\n:smile:.png"
    touch_or_skip(Path(name))
    colour = re.compile(r"\x1b\[(\d+;)*[39]\d[;m]")
    shown = on_terminal("photo.png", name)
    assert r"[bold]a\x1b[2J\n:smile:.png" in shown and "\x1b[2J" not in shown
    assert "2/2" in shown and colour.search(shown)
    assert not colour.search(on_terminal("photo.png", name, NO_COLOR="1"))


def test_version_and_help():
    assert upscale("--version").stdout == f"upscale {version('upscale')}\n"
    text = upscale("--help").stdout
    assert all(f"upscale {job} " in text for job in [*main.modules, "fit", "photo.jpg"])


@pytest.mark.parametrize(
    ("words", "offered"),
    [
        ("ro", "plain,rotate"),
        ("ph", "file,ph"),
        ("photo.png --over", "plain,--overwrite"),
        ("photo.png -c fa", "plain,fast"),
        ("rotate --ex", "plain,--expand"),
    ],
)
def test_shell_completion(words, offered):
    variables = {"COMP_WORDS": f"upscale {words}", "COMP_CWORD": str(len(words.split()))}
    result = CliRunner().invoke(main, env={"_UPSCALE_COMPLETE": "bash_complete", **variables})
    assert result.stdout.split() == [offered]


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        ("--help", {"numba", "cv2"}),
        ("a.jpg -c nonesuch", {"numba", "cv2"}),
        ("a.jpg -c fast", {"cv2", "tifffile", "rich", "sklearn", "dask", "pillow_heif"}),
        ("a.jpg --sensor auto-camera", {"numba", "numpy.ma", "scipy", "cv2", "av"}),
    ],
)
def test_only_what_is_needed_is_imported(arguments, unwanted):
    save(Path("a.jpg"))
    command = [sys.executable, "-X", "importtime", "-m", "upscale", *arguments.split()]
    lines = subprocess.run(command, capture_output=True, text=True).stderr.splitlines()
    imported = {line.split("|")[-1].strip() for line in lines}
    assert "click" in imported and not imported & unwanted
