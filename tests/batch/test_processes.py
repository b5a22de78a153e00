"""Real processes: killed, interrupted, and in a Dask cluster on loopback."""

import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from PIL import Image

from tests import networks, videos
from tests.batch.test_folders import contents
from tests.files.samples import save, scene
from tests.system import CtrlC
from upscale.batch import resize_file, resize_folder
from upscale.core.errors import ConfigError


@pytest.fixture(scope="module")
def photos(tmp_path_factory):
    folder = tmp_path_factory.mktemp("photos")
    for number in range(500):
        suffix = ("jpg", "png", "tif", "webp")[number % 4]
        save(folder / str(number % 7) / f"{number}.{suffix}", scene(12, 8, seed=number))
    return folder


@pytest.fixture(scope="module")
def unbroken(photos, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    resize_folder(photos, folder, config="fast")
    assert len(contents(folder)) == 500
    return contents(folder)


@pytest.fixture
def start():
    """A function that starts a Python process, which is killed when the test ends."""
    with ExitStack() as stack:

        def started(*arguments, **options):
            command = [sys.executable, *map(str, arguments)]
            process = stack.enter_context(subprocess.Popen(command, text=True, **options))
            stack.callback(process.kill)
            return process

        yield started


def command(start, photos, out, *flags):
    arguments = photos, "-o", out, "-c", "fast", "--json", *flags
    return start("-m", "upscale", *arguments, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)


def wait_for_results(process, count):
    done = (line for line in process.stdout if json.loads(line)["status"] == "done")
    for _ in range(count):
        next(done)


@pytest.mark.slow
def test_a_batch_killed_three_times_ends_like_an_unbroken_one(start, photos, unbroken, tmp_path):
    for _ in range(3):
        process = command(start, photos, tmp_path)
        wait_for_results(process, 60)
        process.kill()
        process.wait()
        finished = {name: data for name, data in contents(tmp_path).items() if "/." not in name}
        assert finished.items() < unbroken.items()
    process = command(start, photos, tmp_path)
    statuses = [json.loads(line)["status"] for line in process.stdout]
    assert (process.wait(), statuses.count("skipped")) == (0, len(finished))
    assert contents(tmp_path) == unbroken


def test_a_write_cut_off_by_a_kill_is_cleared_away(photos, tmp_path):
    source, result = photos / "0/0.jpg", tmp_path / "0.jpg"
    script = (
        "import os, sys, upscale.batch; os.fsync = lambda _: os.kill(os.getpid(), 9);"
        "upscale.batch.resize_file(*sys.argv[1:], config='fast')"
    )
    subprocess.run([sys.executable, "-c", script, source, result], check=False)
    assert len(contents(tmp_path)) == 1 and not result.exists()
    resize_file(source, result, config="fast")
    assert list(contents(tmp_path)) == ["0.jpg"]


def test_ctrl_c_stops_cleanly(start, photos, unbroken, tmp_path):
    ctrl_c, out = CtrlC(tmp_path), tmp_path / "out"
    process = start(*ctrl_c.arguments, photos, "-o", out, "-c", "fast", stderr=subprocess.PIPE)
    process.stderr.readline()
    ctrl_c.press(process)
    messages = process.communicate(timeout=30)[1]
    assert process.returncode == 130
    assert "Traceback" not in messages and "resumes" in messages
    assert contents(out).items() < unbroken.items()


def finished_parts(folder, process, count=1):
    """Wait until a running command has made so many parts of a video, and return their times."""
    while len(parts := list(folder.glob(".*/[!.]*"))) < count:
        assert process.poll() is None
        time.sleep(0.02)
    return {part: part.stat().st_mtime_ns for part in parts}


def test_ctrl_c_leaves_only_the_finished_parts_of_a_video(start, tmp_path):
    frames = [videos.view(size=(16, 16))] * 3000
    source = videos.write(tmp_path / "a.mp4", frames, crf=40, preset="ultrafast")
    ctrl_c, out = CtrlC(tmp_path), tmp_path / "out"
    process = start(*ctrl_c.arguments, source, "-s", 16, "-o", out, stderr=subprocess.PIPE)
    parts = finished_parts(out, process)
    ctrl_c.press(process)
    messages = process.communicate(timeout=30)[1]
    assert process.returncode == 130 and "Traceback" not in messages and "resumes" in messages
    left = {out / name for name in contents(out)}
    assert parts.keys() <= left == set(out.glob(".*/[!.]*"))


@pytest.fixture(scope="module")
def long_video(tmp_path_factory):
    """A video of four parts, and the bytes of its unbroken result."""
    source = tmp_path_factory.mktemp("long") / "a.mp4"
    videos.write(source, 10 * videos.numbered(200), sound="aac", preset="ultrafast")
    return source, resize_file(source, config="fast", jobs=1).destination.read_bytes()


@pytest.mark.slow
def test_a_killed_video_goes_on_from_its_last_part(start, long_video, tmp_path):
    process = command(start, long_video[0], tmp_path, "-j", 1)
    parts = finished_parts(tmp_path, process, 2)
    process.kill()
    process.wait()
    process = command(start, long_video[0], tmp_path, "-j", 1)
    assert parts.items() < finished_parts(tmp_path, process, len(parts) + 1).items()
    assert process.wait() == 0 and contents(tmp_path) == {"a.mp4": long_video[1]}


@pytest.fixture
def cluster(start, tmp_path_factory):
    """A scheduler with two workers: its address, and the three processes."""
    distributed = pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("dask")
    file = folder / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", file]
    quiet = {"stderr": subprocess.DEVNULL, "cwd": folder}
    processes = [start("-m", "dask", "scheduler", "--port", 0, *local, **quiet)]
    processes += [
        start("-m", "dask", "worker", "--nthreads", 1, "--no-nanny", *local, **quiet)
        for _ in range(2)
    ]
    deadline = time.monotonic() + 60
    while not (file.exists() and file.read_text().endswith("}")):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    address = json.loads(file.read_text())["address"]
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=60)
    return address, processes


@pytest.mark.slow
def test_a_cluster_takes_videos(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    videos.write("in/a.mkv", videos.panning(6), sound="flac")
    (outcome,) = resize_folder("in", videos=True, config="fast", cluster=cluster[0])
    assert outcome.status == "done"
    assert len(videos.times("in_x2/a.mkv")) == 6 and len(videos.sound("in_x2/a.mkv"))


@pytest.mark.slow
def test_two_workers_share_one_video_and_one_of_them_may_die(start, cluster, long_video, tmp_path):
    import distributed

    address, (_, worker, _) = cluster
    with distributed.Client(address, set_as_default=False) as client:
        process = command(start, long_video[0], tmp_path, "--cluster", address)
        while not all(client.run(lambda dask_worker: dask_worker.state.executing_count).values()):
            assert process.poll() is None
        worker.kill()
    assert process.wait(120) == 0 and contents(tmp_path) == {"a.mp4": long_video[1]}


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_bytes(
    start, cluster, photos, unbroken, tmp_path
):
    address, (scheduler, worker, _) = cluster
    expected = {name[2:]: data for name, data in unbroken.items() if name.startswith("0/")}
    process = command(start, photos / "0", tmp_path / "out", "--cluster", address)
    wait_for_results(process, 5)
    worker.kill()
    assert len(contents(tmp_path / "out")) < len(expected)
    process.communicate(timeout=60)
    assert process.returncode == 0
    assert contents(tmp_path / "out") == expected

    # The work is the cluster's, even with one worker left: without its scheduler the batch ends.
    process = command(start, photos / "1", tmp_path / "cut", "--cluster", address)
    wait_for_results(process, 5)
    scheduler.kill()
    process.communicate(timeout=60)
    assert process.returncode == 1


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/self/cwd").exists(), reason="needs /proc")
def test_a_worker_that_cannot_see_the_files_is_named(cluster, photos, tmp_path, monkeypatch):
    # This path leads to another folder in each process, like a disk that is not shared.
    monkeypatch.chdir(photos)
    with pytest.raises(ConfigError, match=r"worker tcp://127\.0\.0\.1.* cannot see the files"):
        resize_folder("/proc/self/cwd/0", tmp_path, config="fast", cluster=cluster[0])
    assert contents(tmp_path) == {}


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/self/cwd").exists(), reason="needs /proc")
def test_workers_run_a_network_and_one_that_lacks_it_is_named(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    Image.fromarray(videos.view()).save("in/a.png")
    networks.onnx(Path("model.onnx"), networks.enlarging(networks.weights(2)))
    seen, unseen = ({"network": {"model": f"{x}/model.onnx"}} for x in (".", "/proc/self/cwd"))
    with pytest.raises(ConfigError, match=r"worker tcp://.* no file named 'model\.onnx'"):
        resize_folder("in", "there", config=unseen, cluster=cluster[0])
    (outcome,) = resize_folder("in", "there", config=seen, cluster=cluster[0])
    resize_folder("in", "here", config=seen)
    assert "detail from model.onnx" in outcome.stages
    assert contents(tmp_path / "there") == contents(tmp_path / "here")


def test_an_unreachable_scheduler_is_named(photos, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("upscale.batch.cluster.TIMEOUT_SECONDS", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(ConfigError, match="no Dask scheduler answers"):
            resize_folder(photos / "0", tmp_path, config="fast", cluster=address)
