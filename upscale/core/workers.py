"""Running tiles on joblib's threads. The compiled loops release the GIL."""

import os
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from itertools import chain
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from upscale.core.allocator import keep_freed_memory
from upscale.core.errors import Stopped, UpscaleError

if TYPE_CHECKING:
    from joblib import Parallel

Item = TypeVar("Item")
Value = TypeVar("Value")

_EXIT_PRIORITY = 20
"""The priority at which our pools close at exit. `multiprocessing` ends all pools at 15, and
results that they have not handed in by then never come."""


def worker_count(jobs: int | None) -> int:
    """The number of threads for `jobs`. -1 is every core, as is None outside `parallel_config`."""
    if jobs is None:
        from joblib.parallel import get_active_backend, parallel_config

        with parallel_config(prefer=None, require=None):  # With these hints, joblib reports 1.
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

    keep_freed_memory()
    with _helper_threads(drain, min(jobs, len(items)) - 1):
        drain()  # It also catches Ctrl-C, which then stops the others.
    if errors:
        raise errors[0]


def parallel_map(work: Callable[[Item], Value], items: Sequence[Item], jobs: int) -> list[Value]:
    """Apply `work` to each item on `jobs` threads, and return the values in the items' order."""
    values: dict[int, Value] = {}
    for_each(lambda k: values.update({k: work(items[k])}), range(len(items)), jobs, None)
    return [values[k] for k in range(len(items))]


class Step(NamedTuple):
    """A piece of work for `in_order`, and the function that takes its value, if there is one."""

    work: Callable[[], Any]
    finish: Callable[[Any], object] | None = None


def in_order(
    steps: Iterator[Step | None], most_unfinished: int, jobs: int, stop: threading.Event | None
) -> None:
    """Run the `work` of steps on `jobs` threads, and each `finish` alone and in the steps' order.

    To bound memory, no step is read while `most_unfinished` have a `finish` to come. `steps` may
    yield None to wait for running work. An error stops all threads.
    """
    reading, finishing, changed = threading.Lock(), threading.Lock(), threading.Semaphore(0)
    unfinished: deque[list[Callable[[], object]]] = deque()  # Each is empty until its work is done.
    has_failed = threading.Event()

    def is_due() -> bool:
        with suppress(IndexError):
            return bool(unfinished[0])
        return False

    def run_next() -> bool:
        call: list[Callable[[], object]] = []
        with reading:
            try:
                while not (step := next(steps) if len(unfinished) < most_unfinished else None):
                    if has_failed.is_set():
                        return False
                    changed.acquire()
            except StopIteration:
                return False
            if step.finish:
                unfinished.append(call)
        if step.finish:
            call.append(partial(step.finish, step.work()))
            # No thread waits to finish its step: the one that is finishing will come to it.
            while is_due() and finishing.acquire(blocking=False):
                if is_due():
                    unfinished[0].pop()()
                    unfinished.popleft()
                    changed.release()
                finishing.release()
        else:
            step.work()
            changed.release()
        return True

    def drain(_: int) -> None:
        try:
            while not has_failed.is_set() and run_next():
                if stop and stop.is_set():
                    raise Stopped
        except BaseException:
            has_failed.set()
            changed.release()
            raise

    for_each(drain, range(jobs), jobs, stop)


@contextmanager
def _helper_threads(task: Callable[[], None], count: int) -> Iterator[None]:
    """Run `task` on `count` other threads during the block, and wait for them at its end."""
    ended = threading.Semaphore(0)

    def help_out() -> None:
        task()
        ended.release()

    with ExitStack() as cleanup:
        if count > 0 and _has_threads():
            cleanup.enter_context(_POOLS.running(help_out, count))
        else:
            for _ in range(count):
                threading.Thread(target=help_out).start()
        for _ in range(count):
            cleanup.callback(ended.acquire)
        yield


class _Pools:
    """A cache of open `Parallel` objects, since starting their threads takes 4 ms.

    Asking one for its results right after its work would take 10 ms. So two take turns, and the
    next user of each does the asking.
    """

    def __init__(self) -> None:
        self._idle: defaultdict[int, list[tuple[Parallel, Iterator[None]]]] = defaultdict(list)
        self._inherited: list[object] = []
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forget)

    @contextmanager
    def running(self, task: Callable[[], None], count: int) -> Iterator[None]:
        from multiprocessing.util import Finalize

        from joblib import Parallel, delayed

        if not self._idle:
            Finalize(None, self._close, exitpriority=_EXIT_PRIORITY)
        try:
            parallel, results = self._idle[count].pop(-2)
            deque(results, 0)
        except IndexError:
            # The pool outlives the caller's `parallel_config`, so it must not inherit from that.
            parallel = Parallel(count + 1, "threading", "generator", verbose=0, batch_size=1)
            parallel.__enter__()
        results = parallel([delayed(task)()] * count)
        try:
            yield
        finally:
            self._idle[count].append((parallel, results))

    def _close(self) -> None:
        for parallel, results in chain(*self._idle.values()):
            deque(results, 0)
            parallel.__exit__(None, None, None)
        self._idle.clear()

    def _forget(self) -> None:
        """Drop the pools in a forked child. It lacks their threads, so closing them would hang."""
        self._inherited.append(self._idle)
        self._idle = defaultdict(list)


_POOLS = _Pools()


@cache
def _has_threads() -> bool:
    """Whether joblib has threads: not without semaphores, or under JOBLIB_MULTIPROCESSING=0."""
    import joblib

    with joblib.parallel_config("threading"):
        return bool(joblib.effective_n_jobs(2) == 2)


@cache
def _cpu_count() -> int:
    """The number of usable cores, allowing for affinity and for a container's quota."""
    import joblib

    return joblib.cpu_count()
