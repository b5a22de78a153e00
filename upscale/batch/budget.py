"""Shares one allowance of cores and memory among the files that are in progress."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from upscale.core.errors import Stopped

BYTES_PER_CORE = 400_000_000


class _FairSemaphore:
    """A counting semaphore that serves requests in order, so that large ones do not starve."""

    def __init__(self, total: int) -> None:
        self.total = self._free = total
        self._turn = threading.Lock()
        self._released = threading.Condition()

    @contextmanager
    def acquire(self, amount: int, stop: threading.Event) -> Iterator[int]:
        amount = min(max(amount, 1), self.total)
        with self._turn, self._released:
            self._released.wait_for(lambda: self._free >= amount)
            self._free -= amount
        try:
            if stop.is_set():
                raise Stopped
            yield amount
        finally:
            with self._released:
                self._free += amount
                self._released.notify_all()


class Budget:
    """The cores and memory that the files of a batch share.

    A file's weight is the bytes of its pixels. Once `stop` is set, every request raises `Stopped`.
    """

    def __init__(self, jobs: int, total_weight: int, stop: threading.Event | None = None) -> None:
        self.stop = stop or threading.Event()
        self._cores = _FairSemaphore(jobs)
        self._memory = _FairSemaphore(jobs * BYTES_PER_CORE)
        self._unfinished = total_weight
        self._lock = threading.Lock()

    @contextmanager
    def memory(self, weight: int) -> Iterator[None]:
        """Reserve memory for one file, from start to end. A file that is too large runs alone."""
        try:
            with self._memory.acquire(weight, self.stop):
                yield
        finally:
            with self._lock:
                self._unfinished -= weight

    def core(self) -> AbstractContextManager[int]:
        return self._cores.acquire(1, self.stop)

    def cores(self, weight: int) -> AbstractContextManager[int]:
        """Reserve cores in proportion to a file's weight: one among many files, all if alone."""
        share = weight / max(1, min(self._unfinished, self._memory.total))
        if 2 * weight > self._memory.total:
            share = 1
        return self._cores.acquire(round(share * self._cores.total), self.stop)
