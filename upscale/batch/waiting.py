"""Waiting for other threads and machines in a way that Ctrl-C can end."""

from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import TypeVar

Value = TypeVar("Value")

_SECONDS = 0.1
"""On Windows no signal ends a wait for a lock, so none lasts longer than this."""


def as_finished(
    futures: Collection[Future[Value]], can_finish: Callable[[], bool] = lambda: True
) -> Iterator[Future[Value]]:
    """Each future as soon as it is done, for as long as the rest `can_finish`."""
    finished: SimpleQueue[Future[Value]] = SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    left = len(futures)
    while left and (can_finish() or not finished.empty()):
        with suppress(Empty):
            yield finished.get(timeout=_SECONDS)
            left -= 1
