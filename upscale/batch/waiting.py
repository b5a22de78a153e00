"""Waiting for other threads and machines in a way that Ctrl-C can end."""

from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import TypeVar

Value = TypeVar("Value")

_SECONDS = 0.1
"""The longest single wait for a lock. On Windows, Ctrl-C cannot interrupt such a wait."""


def as_finished(
    futures: Collection[Future[Value]], can_finish: Callable[[], bool] = lambda: True
) -> Iterator[Future[Value]]:
    """Yield each future when it is done. Stop waiting for the rest once `can_finish` is false."""
    finished: SimpleQueue[Future[Value]] = SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    left = len(futures)
    while left and (can_finish() or not finished.empty()):
        with suppress(Empty):
            yield finished.get(timeout=_SECONDS)
            left -= 1
