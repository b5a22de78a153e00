import errno
import os
import shutil
import threading
from pathlib import Path

import pytest
from PIL import Image

from tests.files.samples import encoded, enlarged, gap, halved, load, save, scene, upscale_command
from tests.system import link_or_skip, touch_or_skip
from upscale.batch import budget, resize_folder
from upscale.core.errors import ConfigError, UpscaleError
from upscale.files.formats import WRITABLE


def batch(source, destination=None, **options):
    """Enlarge a folder, and return each file's status by its path within the folder."""
    outcomes = resize_folder(source, destination, **{"config": "fast", **options})
    return {each.source.relative_to(source).as_posix(): each.status for each in outcomes}


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.fixture
def photos(tmp_path):
    for seed, name in enumerate(["a.jpg", "b.png", "trip/c.webp"]):
        save(tmp_path / "photos" / name, scene(seed=seed))
    return tmp_path / "photos"


def test_a_folder_is_mirrored_with_its_names(tmp_path):
    folder, names = tmp_path / "in.put", ["A.JPG", "Ö/照片 [1].jpg"]
    for name in names:
        save(folder / name)
    save(folder / "really-png.jpg", format="PNG")
    save(folder / "scan.2024", format="TIFF")
    assert set(batch(folder).values()) == {"done"}
    result = tmp_path / "in.put_x2"
    assert set(contents(result)) == {*names, "really-png.jpg", "scan.2024.tif"}
    with Image.open(result / "really-png.jpg") as image:
        assert image.format == "PNG"


@pytest.mark.parametrize("name", ["*?.png", "x" * 251 + ".png"], ids=["wildcards", "longest"])
def test_an_unusual_name_is_mirrored(tmp_path, name):
    save(touch_or_skip(tmp_path / "in" / name))
    assert batch(tmp_path / "in") == {name: "done"}
    assert set(contents(tmp_path / "in_x2")) == {name}


def test_litter_is_passed_over_and_counted(photos):
    litter = ["Thumbs.db", "._a.jpg", ".DS_Store", "clip.mp4", "a.xmp", "BMW.txt"]
    for name in litter:
        (photos / name).write_bytes(b"BM\0\5 not an image at all")
    save(photos / "raw.nef", format="TIFF")
    statuses = batch(photos)
    assert {name for name in statuses if statuses[name] == "ignored"} == {*litter, "raw.nef"}
    assert set(contents(photos.with_name("photos_x2"))) == {"a.jpg", "b.png", "trip/c.webp"}


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes among files")
def test_a_named_pipe_is_passed_over(photos):
    os.mkfifo(photos / "pipe.jpg")
    assert batch(photos)["pipe.jpg"] == "ignored"


def test_a_circle_of_links_ends_and_a_broken_link_fails_alone(photos, tmp_path):
    link_or_skip(photos / "trip/circle", photos)
    link_or_skip(photos / "gone.jpg", tmp_path / "nowhere")
    done = dict.fromkeys(["a.jpg", "b.png", "trip/c.webp"], "done")
    assert batch(photos, tmp_path / "out") == {**done, "gone.jpg": "failed"}
    assert set(contents(tmp_path / "out")) == set(done)


def test_clashing_names_become_distinct(photos, tmp_path):
    save(photos / "a.png", scene(seed=8))
    batch(photos, tmp_path / "out", format="png")
    assert set(contents(tmp_path / "out")) == {"a.png", "a.jpg.png", "b.png", "trip/c.png"}
    for result, source in ("a.png", "a.png"), ("a.jpg.png", "a.jpg"):
        assert gap(halved(load(tmp_path / "out" / result)), load(photos / source)) < 2


def test_bad_files_fail_alone(photos, tmp_path):
    (photos / "empty.jpg").touch()
    (photos / "cut.jpg").write_bytes(encoded(scene(), "JPEG")[:-200])
    observed = []
    outcomes = resize_folder(photos, tmp_path / "out", config="fast", progress=observed.append)
    errors = {each.source.name: each.error for each in outcomes if each.status == "failed"}
    assert set(observed) == set(outcomes) and len(errors) == 2
    assert "empty" in errors["empty.jpg"] and "truncated" in errors["cut.jpg"]
    assert set(contents(tmp_path / "out")) == {"a.jpg", "b.png", "trip/c.webp"}


def test_a_rerun_does_only_what_is_missing(photos, tmp_path):
    out = tmp_path / "out"
    batch(photos, out)
    whole = contents(out)
    (out / "b.png").unlink()
    assert batch(photos, out) == {"a.jpg": "skipped", "b.png": "done", "trip/c.webp": "skipped"}
    assert set(batch(photos, out, overwrite=True, jobs=1).values()) == {"done"}
    assert contents(out) == whole


@pytest.mark.parametrize("format", WRITABLE)
def test_every_format_remembers_how_it_was_made(tmp_path, format):
    if format == "heic":
        pytest.importorskip("pillow_heif")
    source = save(tmp_path / "a.png")
    statuses = [enlarged(source, format=format, sensor=s).status for s in ("box", "box", "point")]
    assert statuses == ["done", "skipped", "done"]


@pytest.mark.parametrize(
    "change", [{"scale": 3}, {"sensor": "box"}, {"quality": 50}, {"strip": True}]
)
def test_results_of_other_settings_are_made_again(photos, tmp_path, change):
    batch(photos, tmp_path / "out")
    assert set(batch(photos, tmp_path / "out", **change).values()) == {"done"}
    batch(photos, tmp_path / "fresh", **change)
    assert contents(tmp_path / "out") == contents(tmp_path / "fresh")


def test_what_cannot_be_made_again_is_replaced_only_if_asked(photos, tmp_path):
    out = tmp_path / "out"
    batch(photos, out)
    save(photos / "a.jpg", scene(seed=9))
    save(out / "b.png")
    with (out / "trip/c.webp").open("ab") as file:
        file.write(b"an edit")
    before = contents(out)
    assert set(batch(photos, out, scale=3).values()) == {"failed"}
    assert contents(out) == before
    assert set(batch(photos, out, scale=3, overwrite=True).values()) == {"done"}


@pytest.mark.parametrize("through_link", [False, True])
def test_an_input_is_never_overwritten(photos, tmp_path, through_link):
    destination = link_or_skip(tmp_path / "link", photos) if through_link else photos
    save(photos / "trip/a.jpg", scene(seed=7))
    before = contents(photos)
    assert batch(photos, photos / "trip", overwrite=True)["a.jpg"] == "failed"
    with pytest.raises(ConfigError, match="never overwritten"):
        batch(photos, destination, overwrite=True)
    with pytest.raises(ConfigError, match="never overwritten"):
        enlarged(photos / "a.jpg", destination / "a.jpg", overwrite=True)
    assert batch(photos, photos, format="png", overwrite=True)["b.png"] == "failed"
    assert before.items() <= contents(photos).items()


def test_results_are_never_taken_as_inputs(photos):
    enlarged(photos / "a.jpg")
    batch(photos, photos / "large")
    assert set(batch(photos, photos / "large").values()) == {"skipped", "ignored"}
    batch(photos, photos / "larger", scale=3)
    assert set(contents(photos / "larger")) == {"a.jpg", "b.png", "trip/c.webp"}
    assert set(batch(photos / "large").values()) == {"done"}


def test_a_full_disk_leaves_no_partial_file(photos, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(UpscaleError, match=r"out.a\.jpg: the disk is full"):
        enlarged(photos / "a.jpg", tmp_path / "out")
    assert contents(tmp_path / "out") == {}


def test_a_read_only_folder_is_named(photos, monkeypatch):
    photos.chmod(0o555)
    if os.access(photos, os.W_OK):  # Permissions do not bind root.
        monkeypatch.setattr(os, "access", lambda path, mode: Path(path) != photos)
    try:
        with pytest.raises(UpscaleError, match="photos: the folder is read-only"):
            enlarged(photos / "a.jpg")
    finally:
        photos.chmod(0o755)


@pytest.mark.parametrize(("files", "shares"), [(1, {4}), (2, {2, 4}), (40, {1, 2, 3, 4})])
def test_files_share_one_budget_of_cores(tmp_path, monkeypatch, files, shares):
    from upscale.batch import computing

    original, lock, running, observed = computing.render, threading.Lock(), [], []

    def counting(job, workers, **options):
        jobs = workers.count
        with lock:
            running.append(jobs)
            observed.append((jobs, sum(running)))
        result = original(job, workers, **options)
        with lock:
            running.remove(jobs)
        return result

    monkeypatch.setattr(computing, "render", counting)
    first = save(tmp_path / "in/0.png")
    for number in range(1, files):
        shutil.copy(first, first.with_stem(str(number)))
    assert set(batch(tmp_path / "in", jobs=4).values()) == {"done"}
    assert observed[0][0] == min(shares) and {jobs for jobs, _ in observed} <= shares
    assert max(total for _, total in observed) <= 4


def test_files_too_large_to_share_the_memory_run_one_at_a_time(photos, monkeypatch):
    from upscale.batch import computing, tasks

    monkeypatch.setattr(budget, "BYTES_PER_CORE", 1000)
    events, decode, write = [], tasks.decode, computing.write_image
    monkeypatch.setattr(tasks, "decode", lambda *a: (events.append("in"), decode(*a))[1])
    monkeypatch.setattr(
        computing, "write_image", lambda *a, **k: (write(*a, **k), events.append("out"))[0]
    )
    batch(photos, jobs=3)
    assert events == ["in", "out"] * 3


def test_a_folder_that_is_named_like_a_video_gets_a_warning(photos, tmp_path, caplog):
    line = photos, "-c", "fast", "-o"
    assert "will be a folder" in upscale_command(*line, tmp_path / "a.mp4").stderr
    assert (tmp_path / "a.mp4/a.jpg").is_file()
    for output in tmp_path / "a.mp4", f"{tmp_path}/b.mp4/", tmp_path / "v1.2":
        assert "warning" not in upscale_command(*line, output).stderr
    caplog.clear()
    batch(photos, tmp_path / "c.mkv")
    assert "c.mkv will be a folder" in caplog.text
