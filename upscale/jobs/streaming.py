"""A job's result handed to an encoder strip by strip, so that it is never whole in memory.

The same threads compute tiles and encode strips. Each finished tile is cut up among the strips
that it crosses, and a strip is encoded as soon as it has all its pieces. So about one row of tiles
is held at a time.
"""

import threading
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

from upscale.core.arrays import Pixels
from upscale.core.errors import Stopped
from upscale.core.grid import Window
from upscale.core.workers import for_each
from upscale.jobs.driver import compute_tile
from upscale.jobs.job import Job, Workers

Coded = TypeVar("Coded")


@dataclass(frozen=True)
class Stream:
    """A result that is computed while it is written. Its pixels are those of `render`."""

    job: Job
    workers: Workers

    def __call__(
        self,
        strips: Sequence[slice],
        code: Callable[[Pixels, slice], Coded],
        write: Callable[[Coded], object],
    ) -> None:
        """Pass each strip's pixels and rows to `code`, and what it returns to `write`, in order.

        The strips must cover the result from top to bottom. Grey pixels are HxW.
        """
        schedule, count = _Schedule(self, strips, code, write), self.workers.count
        for_each(lambda _: schedule.work(), range(count), count, self.workers.stop)


class _Schedule(Generic[Coded]):
    """Decides what each thread does next."""

    def __init__(
        self,
        stream: Stream,
        strips: Sequence[slice],
        code: Callable[[Pixels, slice], Coded],
        write: Callable[[Coded], object],
    ) -> None:
        self._job, self._workers = stream.job, stream.workers
        self._strips, self._code, self._write = strips, code, write
        self._tiles = stream.job.tiles()
        self._needs = _crossing([tile.target[0] for tile in self._tiles], strips)
        """For each strip, the numbers of its tiles."""
        self._feeds = _crossing(strips, [tile.target[0] for tile in self._tiles])
        """For each tile, the numbers of its strips."""

        self._changed = threading.Condition()
        self._pieces: list[list[tuple[Window, Pixels]]] = [[] for _ in strips]
        self._next_tile = self._next_strip = self._written = 0
        self._has_failed = False

        self._writing = threading.Lock()
        self._coded: dict[int, Coded] = {}

    def work(self) -> None:
        """Take steps until none is left, or until one has failed on any thread."""
        try:
            while step := self._next_step():
                if self._workers.stop and self._workers.stop.is_set():
                    raise Stopped
                step()
        except BaseException:
            with self._changed:
                self._has_failed = True
                self._changed.notify_all()
            raise

    def _next_step(self) -> Callable[[], None] | None:
        """Strips come first, since they free memory. No step runs far ahead of the file."""
        ahead = self._workers.count
        with self._changed:
            while not self._has_failed and self._next_strip < len(self._strips):
                strip, tile = self._next_strip, self._next_tile
                is_complete = len(self._pieces[strip]) == len(self._needs[strip])
                if is_complete and strip < self._written + 2 * ahead:
                    self._next_strip += 1
                    return partial(self._encode, strip)
                if tile < min(self._needs[strip].stop + ahead, len(self._tiles)):
                    self._next_tile += 1
                    return partial(self._compute, tile)
                self._changed.wait()
        return None

    def _compute(self, number: int) -> None:
        tile = self._tiles[number]
        rows, columns = tile.target
        pixels = self._job.empty(tile.target)
        compute_tile(self._job, tile, len(self._tiles), self._workers, pixels, tile.target)
        for strip in self._feeds[number]:
            whole = self._strips[strip]
            top, bottom = max(whole.start, rows.start), min(whole.stop, rows.stop)
            # A view would keep the whole tile in memory until its last strip is encoded.
            piece = pixels[top - rows.start : bottom - rows.start].copy()
            place = slice(top - whole.start, bottom - whole.start), columns
            with self._changed:
                self._pieces[strip].append((place, piece))
                self._changed.notify_all()

    def _encode(self, number: int) -> None:
        rows, pieces = self._strips[number], self._pieces[number]
        pixels = self._job.empty((rows, slice(0, self._job.geometry.target[0])))
        while pieces:
            place, piece = pieces.pop()
            pixels[place] = piece
        coded = self._code(pixels[..., 0] if pixels.shape[2] == 1 else pixels, rows)
        with self._writing:
            self._coded[number] = coded
            while self._written in self._coded:
                self._write(self._coded.pop(self._written))
                with self._changed:
                    self._written += 1
                    self._changed.notify_all()


def _crossing(runs: Sequence[slice], others: Sequence[slice]) -> list[range]:
    """For each of `others`, the numbers of the `runs` that share a row with it. Runs are sorted."""
    starts, stops = [run.start for run in runs], [run.stop for run in runs]
    return [range(bisect_right(stops, o.start), bisect_left(starts, o.stop)) for o in others]
