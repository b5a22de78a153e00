"""The stages of a plan. Each is a frozen value that changes a tile's `Work`, and names itself."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

from upscale.core.arrays import Bounds, Plane, Planes
from upscale.core.grid import Grid

INITIAL_KEYS = "initial.kernel", "initial.shift", "initial.deblur"


@dataclass
class Work:
    """One tile on its way through the stages."""

    recorded: Planes
    """The input: grey or RGB, and then alpha if there is one."""
    grid: Grid
    bounds: Bounds
    corner: tuple[int, int] = (0, 0)
    """The row and column of the whole input at which `recorded` begins."""
    decoded: Planes = field(init=False)
    """The input's luma and then its chroma, before any cleaning."""
    observed: Planes = field(init=False)
    """The input's luma and then its chroma, as cleaned so far."""
    estimate: Plane = field(init=False)
    """Luma as recovered so far. It covers the input's area, at the result's size in the end."""
    result: Planes = field(init=False)
    """The planes of `recorded`, at the result's size."""

    def add_to_chroma(self, change: Planes) -> None:
        """Change `observed`, and leave `decoded` as it is."""
        self.observed = self.observed.copy() if self.observed is self.decoded else self.observed
        self.observed[1:] += change


class Stage(Protocol):
    """A step of a plan. It may list the config's keys that it `uses`, and `stages` that it runs."""

    def __call__(self, work: Work) -> None: ...

    def __str__(self) -> str:
        """A few words for `-v`."""


def run(stages: Iterable[Stage], work: Work) -> Work:
    for stage in stages:
        stage(work)
    return work


def keys_used(stages: Iterable[Stage]) -> Iterator[str]:
    """The config's keys that have an effect through these stages, or through any within them."""
    for stage in stages:
        yield from getattr(stage, "uses", ())
        yield from keys_used(getattr(stage, "stages", ()))


def describe(stages: Iterable[Stage]) -> str:
    return " -> ".join(map(str, stages))
