"""Where an encoder gets its strips: from a frame in memory, or from one still being computed."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

import numpy as np

from upscale.core.arrays import Pixels
from upscale.core.grid import Size

Coded = TypeVar("Coded")


class StripSource(Protocol):
    def __call__(
        self,
        strips: Sequence[slice],
        code: Callable[[Pixels, slice], Coded],
        write: Callable[[Coded], object],
    ) -> None:
        """Pass the pixels and the rows of each strip to `code`, and what it returns to `write`.

        The strips cover the frame from top to bottom, and do not overlap. Several threads may be
        in `code` at once. `write` gets one strip at a time, in order.
        """


def in_memory(frame: Pixels) -> StripSource:
    def source(
        strips: Sequence[slice],
        code: Callable[[Pixels, slice], Coded],
        write: Callable[[Coded], object],
    ) -> None:
        for rows in strips:
            write(code(frame[rows], rows))

    return source


def blank(size: Size, like: Pixels) -> Pixels:
    """A frame of `size` with the type and channels of `like`. It takes no memory."""
    return np.broadcast_to(np.zeros((), like.dtype), (*size[::-1], *like.shape[2:]))
