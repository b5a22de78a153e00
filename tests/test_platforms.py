"""Conditions of other systems, simulated on this one."""

import _thread
import os
import subprocess
import sys
import threading

import pytest

from tests import videos
from tests.files.samples import save
from upscale import resize_folder
from upscale.batch import computing
from upscale.core.errors import Stopped

WITHOUT_SEMAPHORES = """
import _multiprocessing, errno, sys, threading

class SemLock:
    SEM_VALUE_MAX = 1
    def __init__(self, *arguments, **options):
        raise OSError(errno.ENOSYS, "Function not implemented")

_multiprocessing.SemLock = SemLock
import upscale
config = upscale.load_config("fast", overrides=["tile=16"])

def work(jobs):
    outcomes = upscale.resize_folder(sys.argv[1], config=config, jobs=jobs, overwrite=True)
    print(*(outcome.status for outcome in outcomes))

work(None)
threading.Thread(target=lambda: (threading.main_thread().join(), work(3))).start()
"""

FORKING = """
import gc, multiprocessing, sys, upscale

def work():
    gc.collect()
    upscale.resize_file(sys.argv[1], sys.argv[2], config="fast", jobs=3, overwrite=True)

gc.disable()  # The child gets all the garbage.
work()
child = multiprocessing.get_context("fork").Process(target=work)
child.start()
child.join(30)
print(child.exitcode)
child.kill()
"""

ENDING = """
import multiprocessing, sys, threading, time
import numpy, upscale

def lag(frame, event, _):  # Other threads are slow to hand in what they have finished.
    if event == "return" and frame.f_globals.get("__name__", "").startswith("joblib"):
        time.sleep(0.05)

def work():
    threading.setprofile(lag)
    upscale.resize(numpy.eye(64), config={"tile": 16}, jobs=2)

if __name__ == "__main__":
    if sys.argv[1] == "spawn":
        child = multiprocessing.get_context("spawn").Process(target=work, daemon=True)
        child.start()
        child.join(60)
        sys.exit(child.exitcode != 0)
    work()
"""


@pytest.mark.parametrize("multiprocessing", ["1", "0"])
def test_it_runs_without_semaphores_and_after_the_main_thread_ends(tmp_path, multiprocessing):
    folder = save(tmp_path / "in/a.png").parent
    environment = {**os.environ, "JOBLIB_MULTIPROCESSING": multiprocessing}
    command = [sys.executable, "-c", WITHOUT_SEMAPHORES, folder]
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert run.stdout.split() == ["done", "done"], run.stderr


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only there is forking safe")
@pytest.mark.parametrize(("layout", "result"), [("yuyv422", "b.mp4"), ("bgr24", "b.webm")])
def test_a_forked_child_waits_for_none_of_its_parents_threads(tmp_path, layout, result):
    video = videos.write(tmp_path / "a.avi", videos.panning(12), "rawvideo", layout)
    command = [sys.executable, "-c", FORKING, video, tmp_path / result]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.stdout.split() == ["0"], run.stderr


@pytest.mark.parametrize("process", ["main", "spawn"])
def test_a_process_can_end_right_after_its_work(tmp_path, process):
    (script := tmp_path / "script.py").write_text(ENDING)
    run = subprocess.run([sys.executable, script, process], capture_output=True, timeout=90)
    assert (run.returncode, run.stderr) == (0, b"")


def test_a_ctrl_c_that_wakes_no_lock_stops_the_file_in_progress(tmp_path, monkeypatch):
    """`interrupt_main` only marks the signal as pending, which is all that Windows does."""
    stopped, ended = [], threading.Event()

    def endless(job, workers, **options):
        threading.Timer(0.2, _thread.interrupt_main).start()
        stopped.append(workers.stop.wait(20))
        ended.set()
        raise Stopped

    monkeypatch.setattr(computing, "render", endless)
    with pytest.raises(KeyboardInterrupt):
        resize_folder(save(tmp_path / "in/a.png").parent, config="fast")
    assert ended.wait(20) and stopped == [True]
