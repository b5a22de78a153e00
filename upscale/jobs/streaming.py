"""A job's result handed to an encoder strip by strip, so that it is never whole in memory.

The same threads compute tiles and encode strips. Each finished tile is cut up among the strips
that it crosses, and a strip is encoded as soon as it has all its pieces. So about one row of tiles
is held at a time.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from upscale.core.arrays import Pixels
from upscale.core.grid import Window
from upscale.core.workers import Step, in_order
from upscale.jobs.driver import relative_to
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
        job, workers, tiles = self.job, self.workers, self.job.tiles()
        tile_rows = [tile.target[0] for tile in tiles]
        tiles_of, strips_of = _crossing(tile_rows, strips), _crossing(strips, tile_rows)
        pieces: list[list[tuple[Window, Pixels]]] = [[] for _ in strips]

        def compute(number: int) -> None:
            rows, columns = target = tiles[number].target
            pixels = job.empty(target)
            job.run(tiles[number], pixels, relative_to(target, target), None)
            workers.progress(job.share_left / len(tiles))
            for strip in strips_of[number]:
                whole = strips[strip]
                top, bottom = max(whole.start, rows.start), min(whole.stop, rows.stop)
                # A view would keep the whole tile in memory until its last strip is encoded.
                piece = pixels[top - rows.start : bottom - rows.start].copy()
                place = slice(top - whole.start, bottom - whole.start), columns
                pieces[strip].append((place, piece))

        def encode(strip: int) -> Coded:
            pixels = job.empty((strips[strip], slice(0, job.geometry.target[0])))
            while pieces[strip]:
                place, piece = pieces[strip].pop()
                pixels[place] = piece
            return code(pixels[..., 0] if pixels.shape[2] == 1 else pixels, strips[strip])

        def steps() -> Iterator[Step | None]:
            """Encode a strip once it is complete, which frees memory. Until then, compute tiles."""
            begun = 0
            for strip, needed in enumerate(tiles_of):
                while len(pieces[strip]) < len(needed):
                    # While the strip's last tiles run, each worker may begin one tile beyond them.
                    if begun < min(needed.stop + workers.count, len(tiles)):
                        yield Step(partial(compute, begun))
                        begun += 1
                    else:
                        yield None
                yield Step(partial(encode, strip), write)

        in_order(steps(), 2 * workers.count, workers.count, workers.stop)


def _crossing(runs: Sequence[slice], others: Sequence[slice]) -> list[range]:
    """For each of `others`, the numbers of the `runs` that share a row with it. Runs are sorted."""
    starts, stops = [run.start for run in runs], [run.stop for run in runs]
    return [range(bisect_right(stops, o.start), bisect_left(starts, o.stop)) for o in others]
