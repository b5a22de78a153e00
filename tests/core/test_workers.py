import threading

import pytest
from numba.core.types import unliteral
from threadpoolctl import threadpool_info

import upscale
from tests.reference import portrait
from upscale.acquisition import network, patches
from upscale.aqua import recovery
from upscale.core.errors import Stopped
from upscale.core.levels import planes
from upscale.core.workers import for_each
from upscale.jobs import Crew, enlargement, render
from upscale.learned import blending, lookup, regularity, texture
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
        render(enlargement(portrait(), (480, 480), upscale.load_config("fast")), Crew(2, stop))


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
            *(banded, blending, colour, lookup, network),
            *(patches, planes, recovery, regularity, texture),
        )
        for loop in vars(module).values()
        if getattr(getattr(loop, "stats", None), "cache_path", None)
    ]
    # A loop that only others call has no signature of its own once those come from the cache.
    assert sum(len(loop.signatures) for loop in loops) >= 12
    for loop in loops:
        assert len({tuple(map(unliteral, each)) for each in loop.signatures}) <= 1, loop.__name__
