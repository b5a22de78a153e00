"""Running tiles on joblib's threads. The compiled loops release the GIL."""

import atexit
import ctypes
import os
import platform
import sys
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

from upscale.core.errors import Stopped, UpscaleError

Item = TypeVar("Item")
Value = TypeVar("Value")

Job = Callable[[], object]

_idle: defaultdict[int, list[Any]] = defaultdict(list)
"""joblib's backends that are not in use, by their number of threads."""

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGEST_HEAP_BLOCK = 32 << 20
"""The most that glibc allows, and what it rises to by itself once such a block has been freed."""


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

    _keep_freed_memory()
    try:
        with _starter(min(jobs, len(items)) - 1) as start:
            waits = [start(drain) for _ in range(min(jobs, len(items)) - 1)]
            drain()
            for wait in waits:
                wait()
    except BaseException as error:  # Such as Ctrl-C, which must stop those that have started.
        errors.append(error)
        raise
    if errors:
        raise errors[0]


def parallel_map(work: Callable[[Item], Value], items: Sequence[Item], jobs: int) -> list[Value]:
    """`work` of each item, in order."""
    values: dict[int, Value] = {}
    for_each(lambda k: values.update({k: work(items[k])}), range(len(items)), jobs, None)
    return [values[k] for k in range(len(items))]


@contextmanager
def _starter(threads: int) -> Iterator[Callable[[Job], Job]]:
    """A function that starts a task on another thread, and returns how to wait for it.

    `joblib.Parallel` polls for results every 10 ms and makes new threads for each call, which is
    longer than a linear enlargement takes. So its backend is used directly, and kept between calls.
    """
    backend = _borrow(threads + 1) if threads > 0 else None
    if backend is None:
        yield _on_a_plain_thread
        return
    yield lambda task: backend.submit(task).wait
    _idle[threads + 1].append(backend)


def _borrow(size: int) -> Any:
    """None where joblib has no threads: without semaphores, or under JOBLIB_MULTIPROCESSING=0."""
    with suppress(IndexError):
        return _idle[size].pop()
    from joblib.parallel import ThreadingBackend

    # joblib's own error for the second case is of a private class.
    with suppress(Exception):
        backend = ThreadingBackend(nesting_level=0)
        backend.configure(size)
        backend.submit(int).wait()
        return backend
    return None


def _on_a_plain_thread(task: Job) -> Job:
    thread = threading.Thread(target=task)
    thread.start()
    return thread.join


@atexit.register
def _dismiss() -> None:
    for backends in _idle.values():
        while backends:
            backends.pop().terminate()


if hasattr(os, "register_at_fork"):  # A child process inherits the pools, but not their threads.
    os.register_at_fork(after_in_child=_idle.clear)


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
