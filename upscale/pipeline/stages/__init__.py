"""The stages of a plan. Each is a frozen value that changes a tile's `Work`, and names itself."""

from dataclasses import dataclass, field
from typing import Protocol

from upscale.arrays import Bounds, Plane, Planes
from upscale.grid import Grid


@dataclass
class Work:
    """One tile on its way through the stages."""

    recorded: Planes
    """The input: grey or RGB, and then alpha if there is one."""
    grid: Grid
    bounds: Bounds
    decoded: Planes = field(init=False)
    """The input's luma, and then its chroma."""
    known: Planes = field(init=False)
    """The same, as cleaned so far."""
    estimate: Plane = field(init=False)
    """Luma as recovered so far. It covers the input's area, at the result's size in the end."""
    result: Planes = field(init=False)
    """The planes of `recorded`, at the result's size."""


class Stage(Protocol):
    def __call__(self, work: Work) -> None: ...

    def __str__(self) -> str:
        """A few words for `-v`."""
