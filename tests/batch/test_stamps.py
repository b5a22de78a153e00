"""How a rerun treats results of earlier releases, and of inputs that have changed since."""

import shutil
from pathlib import Path

import pytest

from tests.files.samples import enlarged, gap, halved, load, save, scene, upscale_command
from upscale.batch import tasks
from upscale.core.errors import UpscaleError
from upscale.core.revision import METHOD_REVISION
from upscale.files.formats import WRITABLE
from upscale.files.stamp import Stamp, digest, is_edited, read_stamp

SAMPLES = Path(__file__).parent


@pytest.mark.parametrize(
    ("version", "settings"), [(1, "0a786c5ee837aa7c"), (2, "5f399cbe83b919c5")]
)
def test_a_stamp_of_each_version_is_read(version, settings):
    result = SAMPLES / f"version-{version}/dot_x2.png"
    assert read_stamp(result) == Stamp(digest(result.with_name("dot.png")), settings)
    assert not is_edited(result)


@pytest.mark.parametrize("format", ["mp4", "mkv"])
def test_a_videos_stamp_is_read(format):
    result = SAMPLES / f"version-2/dot_x2.{format}"
    assert read_stamp(result).source == digest(result.with_name("dot.mkv"))
    assert not is_edited(result)


def test_a_result_of_the_first_release_is_remade_unless_it_was_edited(tmp_path):
    untouched, edited = (shutil.copytree(SAMPLES / "version-1", tmp_path / name) for name in "ab")
    assert [enlarged(untouched / "dot.png").status for _ in range(2)] == ["done", "skipped"]
    with (edited / "dot_x2.png").open("ab") as file:
        file.write(b"an edit")
    with pytest.raises(UpscaleError, match="edited"):
        enlarged(edited / "dot.png", update=True)


def test_a_new_revision_of_the_method_remakes_results(tmp_path, monkeypatch):
    enlarged(source := save(tmp_path / "a.png"))
    monkeypatch.setattr(tasks, "METHOD_REVISION", METHOD_REVISION + 1)
    assert [enlarged(source).status for _ in range(2)] == ["done", "skipped"]


@pytest.mark.parametrize("format", [name for name in WRITABLE if name != "heic"])
def test_an_edit_that_keeps_the_length_is_noticed(tmp_path, format):
    result = enlarged(source := save(tmp_path / "a.png"), format=format).destination
    data = bytearray(result.read_bytes())
    data[len(data) // 2] ^= 1
    result.write_bytes(data)
    with pytest.raises(UpscaleError, match="edited"):
        enlarged(source, format=format, sensor="box")
    assert result.read_bytes() == data


def test_update_remakes_just_the_results_of_changed_inputs(tmp_path):
    for seed, name in enumerate(["a.png", "b.png", "c.png"]):
        save(tmp_path / name, scene(seed=seed))
    upscale_command(tmp_path / "*")
    save(tmp_path / "a.png", scene(seed=8))
    foreign = save(tmp_path / "c_x2.png", scene(seed=9)).read_bytes()
    inputs = [tmp_path / name for name in ("a.png", "a_x2.png", "b.png", "b_x2.png", "c.png")]
    assert "pass --update" in upscale_command(*inputs).stderr
    summary = upscale_command(*inputs, "--update").stderr.splitlines()[-1]
    assert summary.startswith("1 done, 1 up to date, 2 passed over, 1 failed")
    assert gap(halved(load(tmp_path / "a_x2.png")), scene(seed=8)) < 1
    assert (tmp_path / "c_x2.png").read_bytes() == foreign and len(list(tmp_path.iterdir())) == 6
