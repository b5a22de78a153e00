"""Running tiles on joblib's threads. The compiled loops release the GIL."""

import ctypes
import os
import platform
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from numbers import Integral
from typing import TypeVar

from upscale.core.errors import Stopped, UpscaleError

Item = TypeVar("Item")
Value = TypeVar("Value")

_HAND_OVER = 1e-4
"""Seconds. If `Parallel` is asked for results before it has filed them, it sleeps for 10 ms."""

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGEST_HEAP_BLOCK = 32 << 20
"""The most that glibc allows, and what it rises to by itself once such a block has been freed."""


def worker_count(jobs: int | None) -> int:
    """The number of threads. -1 is every core, and so is None, unless `parallel_config` says."""
    if jobs is None:
        from joblib.parallel import get_active_backend

        jobs = get_active_backend()[1] or -1
    if not isinstance(jobs, Integral) or jobs == 0:
        raise UpscaleError(f"jobs must be a number of workers, or -1 for all cores, not {jobs!r}")
    count = int(jobs)
    return count if count > 0 else max(_cpu_count() + 1 + count, 1)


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

    _keep_freed_memory()
    with _helping(drain, min(jobs, len(items)) - 1):
        drain()  # It also catches Ctrl-C, which then stops the others.
    if errors:
        raise errors[0]


def parallel_map(work: Callable[[Item], Value], items: Sequence[Item], jobs: int) -> list[Value]:
    """`work` of each item, in order."""
    values: dict[int, Value] = {}
    for_each(lambda k: values.update({k: work(items[k])}), range(len(items)), jobs, None)
    return [values[k] for k in range(len(items))]


@contextmanager
def _helping(task: Callable[[], None], count: int) -> Iterator[None]:
    """Other threads run `task` while this one runs the block. They have ended when it is left."""
    if count < 1:
        yield
    elif _has_threads():
        from joblib import Parallel, delayed

        ended = threading.Semaphore(0)

        def help_out() -> None:
            task()
            ended.release()

        parallel = Parallel(count + 1, "threading", return_as="generator", batch_size=1)
        results = parallel(delayed(help_out)() for _ in range(count))
        try:
            yield
        finally:
            for _ in range(count):
                ended.acquire()
            time.sleep(_HAND_OVER)
            deque(results, 0)
    else:
        threads = [threading.Thread(target=task) for _ in range(count)]
        for thread in threads:
            thread.start()
        yield
        for thread in threads:
            thread.join()


@cache
def _has_threads() -> bool:
    """joblib has none without semaphores, or under JOBLIB_MULTIPROCESSING=0."""
    import joblib

    with joblib.parallel_config("threading"):
        return bool(joblib.effective_n_jobs(2) == 2)


@cache
def _cpu_count() -> int:
    """joblib's count allows for affinity and for a container's quota."""
    import joblib

    return joblib.cpu_count()


@cache
def _keep_freed_memory() -> None:
    """Have glibc reuse freed planes, unless the user has tuned it; see mallopt(3).

    At first it returns them to the system. Each tile would then fault its planes in afresh, at a
    fifth of its time.
    """
    is_tuned = os.environ.keys() & {"MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"}
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc" and not is_tuned:
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_HEAP_BLOCK)
        libc.mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_HEAP_BLOCK)
