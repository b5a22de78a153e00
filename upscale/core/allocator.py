"""Tuning glibc's malloc to reuse freed planes; see mallopt(3). A user's tuning is left alone."""

import ctypes
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGEST_HEAP_BLOCK = 32 << 20
"""glibc's highest mmap threshold, which it reaches by itself once such a block has been freed."""
_LARGEST_TILE_PLANE = 5 << 20


@cache
def keep_freed_memory() -> None:
    """Make glibc keep freed planes for reuse, where by default it returns them to the system.

    Otherwise each tile would fault its planes in afresh, at a fifth of its time.
    """
    _keep_up_to(_LARGEST_HEAP_BLOCK)


@contextmanager
def keeping_only_tiles() -> Iterator[None]:
    """Within this context, glibc keeps freed blocks only up to the size of a tile's plane.

    Whole frames pass from thread to thread, and would leave holes in every heap.
    """
    keep_freed_memory()
    _keep_up_to(_LARGEST_TILE_PLANE)
    try:
        yield
    finally:
        _keep_up_to(_LARGEST_HEAP_BLOCK)


def _keep_up_to(size: int) -> None:
    is_tuned = os.environ.keys() & {"MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"}
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc" and not is_tuned:
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, size)
        libc.mallopt(_M_TRIM_THRESHOLD, 2 * max(size, _LARGEST_HEAP_BLOCK // 2))
        libc.malloc_trim(0)  # Each part of a video has a new encoder, which may use another heap.
