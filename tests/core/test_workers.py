import itertools
import threading
import time
from functools import partial
from importlib.metadata import requires

import joblib
import pytest
from packaging.requirements import Requirement
from threadpoolctl import threadpool_info

import upscale
from tests.reference import portrait
from upscale.acquisition import patches
from upscale.aqua import recovery
from upscale.core.errors import Stopped
from upscale.core.jit import Loop
from upscale.core.levels import planes
from upscale.core.workers import Step, for_each, in_order, worker_count
from upscale.jobs import Workers, enlargement, render
from upscale.learned import blending, lookup, perceptrons, regularity, texture
from upscale.linear import banded, colour


def test_every_item_is_done_once_by_all_the_workers():
    done, meeting = [], threading.Barrier(3)
    for_each(lambda item: done.append((meeting.wait(30), item)[1]), range(12), 3, None)
    assert sorted(done) == list(range(12))


def test_an_error_reaches_the_caller_and_a_stop_is_heeded():
    with pytest.raises(ZeroDivisionError):
        for_each(lambda item: 1 / (item - 7), range(20), 3, None)
    stop = threading.Event()
    stop.set()
    with pytest.raises(Stopped):
        render(enlargement(portrait(), (480, 480), upscale.load_config("fast")), Workers(2, stop))


def test_the_callers_thread_settings_stay():
    upscale.resize(portrait(), 2)
    before = threadpool_info()
    upscale.resize(portrait(), 2, jobs=3)
    assert threadpool_info() == before


def test_no_factor_size_or_layout_compiles_a_loop_again():
    image = portrait()
    for view in image, image[:1, :1], image[::-2, ::3], image.swapaxes(0, 1), image[:9, :, 0] / 255:
        for scale in 0.5, 2, (3.3, 1.2), 9:
            for sensor in "auto", "auto-camera":
                upscale.resize(view[:50, :40], scale, sensor=sensor)
    loops = [
        loop
        for module in (
            *(banded, blending, colour, lookup, perceptrons),
            *(patches, planes, recovery, regularity, texture),
        )
        for loop in vars(module).values()
        if isinstance(loop, Loop)
    ]
    # A loop that only others call has no version of its own.
    assert sum(len(loop.versions) for loop in loops) >= 12
    for loop in loops:
        assert len(loop.versions) <= 1 and all(loop.versions.values()), loop.__wrapped__


@pytest.mark.parametrize("count", [1, 3])
def test_joblibs_config_sets_the_workers_unless_they_are_given(monkeypatch, count):
    sizes, call = [], joblib.Parallel.__call__
    monkeypatch.setattr(
        joblib.Parallel, "__call__", lambda self, x: (sizes.append(self.n_jobs), call(self, x))[1]
    )
    config = {"extends": "fast", "tile": 40}
    with joblib.parallel_config("loky", n_jobs=count):
        upscale.resize(portrait(), config=config)
        upscale.resize(portrait(), config=config, jobs=4)
    assert sizes == ([4] if count == 1 else [3, 4])


@pytest.mark.parametrize("hint", [{"prefer": "threads"}, {"require": "sharedmem"}])
def test_joblibs_hints_do_not_change_the_number_of_workers(hint, monkeypatch):
    monkeypatch.setattr("upscale.core.workers._cpu_count", lambda: 6)
    with joblib.parallel_config(**hint):
        assert worker_count(None) == 6
    with joblib.parallel_config(n_jobs=3, **hint):
        assert worker_count(None) == 3


def test_joblibs_verbosity_does_not_outlast_its_config(capfd):
    work = partial(for_each, int, range(20), 11, None)  # No other test has a pool of this size.
    with joblib.parallel_config(verbose=10):
        work()
    capfd.readouterr()
    for _ in range(4):
        work()
    assert capfd.readouterr() == ("", "")


def test_the_oldest_threadpoolctl_that_is_allowed_sees_numpys_blas():
    """It learnt the names of the OpenBLAS in NumPy 2's wheels with 3.5."""
    (allowed,) = (x for x in map(Requirement, requires("upscale")) if x.name == "threadpoolctl")
    assert "3.4.0" not in allowed.specifier


@pytest.mark.parametrize("jobs", [1, 3])
def test_a_stream_is_finished_in_order_and_never_read_far_ahead(jobs):
    taken, finished = [], []

    def items():
        for number in range(40):
            taken.append(number)
            assert len(taken) - len(finished) <= jobs
            yield number

    def work(number):
        time.sleep(0.001 * (number % 3 == 0))
        return -number

    in_order((Step(partial(work, k), finished.append) for k in items()), jobs, jobs, None)
    assert finished == [-number for number in range(40)]


@pytest.mark.parametrize("failing", ["items", "work", "finish"])
def test_an_error_anywhere_ends_a_stream(failing):
    steps = dict.fromkeys(("items", "work", "finish"), int) | {
        failing: lambda k: k * (5 - k) // (5 - k)
    }
    items = map(steps["items"], itertools.count())
    with pytest.raises(ZeroDivisionError):
        in_order((Step(partial(steps["work"], k), steps["finish"]) for k in items), 3, 3, None)


def test_a_slow_step_without_a_finish_holds_up_no_other():
    finished, last_is_finished = [], threading.Event()
    slow = Step(lambda: finished.append(last_is_finished.wait(30)))
    quick = [Step(partial(int, k), finished.append) for k in range(9)]
    in_order(iter([slow, *quick, Step(int, lambda _: last_is_finished.set())]), 2, 2, None)
    assert finished == [*range(9), True]


def test_an_error_ends_the_threads_that_wait_for_its_work():
    is_waiting = threading.Event()

    def steps():
        yield Step(lambda: is_waiting.wait(30) / 0)
        while True:
            is_waiting.set()
            yield None

    with pytest.raises(ZeroDivisionError):
        in_order(steps(), 3, 3, None)
