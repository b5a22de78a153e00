"""Running tiles on joblib's threads. The compiled loops release the GIL."""

import atexit
import os
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from functools import cache
from numbers import Integral
from typing import TypeVar

import joblib
import numpy as np
from joblib.parallel import ThreadingBackend

from upscale.errors import Stopped, UpscaleError

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# `joblib.Parallel` polls for results every 10 ms and starts new threads for each call, which is
# longer than a linear enlargement takes. So its backend is used directly, and kept between calls.
_idle: defaultdict[int, list[ThreadingBackend]] = defaultdict(list)

# glibc returns freed memory to the system until it has once seen a large block freed. Each tile
# would then fault its planes in afresh, at a fifth of its time. This block is never touched.
np.empty(31 * 2**20, np.uint8)

_cpu_count = cache(joblib.cpu_count)


def worker_count(jobs: int | None) -> int:
    """The number of threads. As in joblib, -1 is every core, and so is None here."""
    if jobs is None:
        jobs = -1
    if not isinstance(jobs, Integral) or jobs == 0:
        raise UpscaleError(f"jobs must be a number of workers, or -1 for all cores, not {jobs!r}")
    return int(jobs) if jobs > 0 else max(_cpu_count() + 1 + int(jobs), 1)


def for_each(
    work: Callable[[Item], None], items: Sequence[Item], jobs: int, stop: threading.Event | None
) -> None:
    """Call `work` on every item, on this thread and `jobs - 1` others. An error stops them all."""
    waiting = deque(items)
    errors: list[BaseException] = []

    def drain() -> None:
        try:
            while not errors:
                if stop and stop.is_set():
                    raise Stopped
                try:
                    item = waiting.popleft()
                except IndexError:
                    return
                work(item)
        except BaseException as error:
            errors.append(error)

    helpers = min(jobs, len(items)) - 1
    if helpers:
        backend = _borrow(helpers + 1)
        started = [backend.submit(drain) for _ in range(helpers)]
        drain()
        for helper in started:
            helper.wait()
        _idle[helpers + 1].append(backend)
    else:
        drain()
    if errors:
        raise errors[0]


def parallel_map(
    work: Callable[[Item], Outcome], items: Sequence[Item], jobs: int
) -> list[Outcome]:
    """`work` of each item, in order."""
    outcomes: dict[int, Outcome] = {}
    for_each(lambda k: outcomes.update({k: work(items[k])}), range(len(items)), jobs, None)
    return [outcomes[k] for k in range(len(items))]


def _borrow(size: int) -> ThreadingBackend:
    try:
        return _idle[size].pop()
    except IndexError:
        backend = ThreadingBackend(nesting_level=0)
        backend.configure(size)
        return backend


@atexit.register
def _dismiss() -> None:
    for backends in _idle.values():
        for backend in backends:
            backend.terminate()


if hasattr(os, "register_at_fork"):  # A child process inherits the pools, but not their threads.
    os.register_at_fork(after_in_child=_idle.clear)
