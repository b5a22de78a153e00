"""What every job is given, and what it tells the driver."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from upscale.acquisition import Acquisition
from upscale.config import Config
from upscale.core.arrays import Pixels, Plane
from upscale.core.errors import UpscaleError
from upscale.core.geometry import Geometry
from upscale.core.grid import Size, Window
from upscale.core.levels import checked
from upscale.core.levels.holes import inpainted
from upscale.core.provenance import NO_PROVENANCE, Provenance
from upscale.core.psf import BlurSearch
from upscale.core.workers import worker_count


@dataclass(frozen=True)
class Input:
    """The frames that make one picture: many for a stack, and otherwise one."""

    frames: tuple[Pixels, ...]
    """The images, as HxW or HxWxC arrays. They may be masked."""
    provenances: Sequence[Provenance] = ()
    reference: int | None = None
    """The frame whose framing the result has, if the user chose one."""
    is_cmyk: bool = False
    acquisition: Acquisition | None = None
    """How the frames were recorded, if that has been estimated already, as in an animation."""
    names: Sequence[str] = ()
    """What messages call the frames."""
    blur: BlurSearch | None = None
    """What `deblur` finds in the frame, if it has looked already."""

    def __post_init__(self) -> None:
        """Refuse a frame that differs from the first in size, channels or type, and name both."""
        if not self.frames:
            raise UpscaleError("there are no frames to stack")
        names = self.names or [f"frame {number}" for number in range(len(self.frames))]
        kinds = list(map(_describe, self.frames))
        for name, kind in zip(names, kinds, strict=False):
            if kind != kinds[0]:
                raise UpscaleError(
                    f"{name} is {kind}, but {names[0]} is {kinds[0]}; "
                    "the frames of a stack must be of one size and kind"
                )

    @property
    def size(self) -> Size:
        frame = self.frames[0]
        height, width = (frame if frame.ndim > 1 and frame.size else checked(frame)).shape[:2]
        return width, height

    def provenance(self, number: int = 0) -> Provenance:
        return self.provenances[number] if self.provenances else NO_PROVENANCE


def _describe(frame: Pixels) -> str:
    channels = "" if frame.ndim < 3 or frame.shape[2] == 1 else f" with {frame.shape[2]} channels"
    return f"{'x'.join(map(str, frame.shape[1::-1]))} {frame.dtype.name}{channels}"


@dataclass(frozen=True)
class Workers:
    """The thread count, the stop flag and the progress callback."""

    count: int
    stop: threading.Event | None = None
    """The flag that, once it is set, soon makes the work raise `Stopped`."""
    progress: Callable[..., object] = lambda share: None
    """The callback that gets each further share of the work that is done, on any thread."""

    @staticmethod
    def of(jobs: int | None, stop: threading.Event | None = None) -> "Workers":
        return Workers(worker_count(jobs), stop)

    def for_share(self, share: float) -> "Workers":
        """The same workers for a part of the work, which is this `share` of the whole."""
        return Workers(self.count, self.stop, lambda done: self.progress(share * done))


class JobTile(Protocol):
    """All that the driver knows of a tile."""

    @property
    def target(self) -> Window:
        """The tile's window in the result."""


class SquareTile(NamedTuple):
    target: Window


class Job(ABC):
    """A result that has been planned. Its tiles can be run in any order, on any thread."""

    acquisition: Acquisition
    stages: tuple[str, ...] = ()
    """A phrase for each thing that is done, in order, for `-v` and `--json`."""
    unused_keys: tuple[str, ...] = ()
    """A warning for each key of the config that has no effect."""
    notes: tuple[str, ...] = ()
    """Warnings about the input, as opposed to the config."""
    left_out: Mapping[int, str] = {}
    """Why each unused frame of the input is left out, in words that complete "it ..."."""
    share_left: float = 1
    """The share of the work that remains once the job has been planned."""

    def __init__(self, inputs: Input, geometry: Geometry, config: Config) -> None:
        self.reference, self.geometry, self.config = inputs.reference or 0, geometry, config
        self.source = inputs.frames[self.reference]

    @cached_property
    def image(self) -> Pixels:
        """`source` as HxWxC, with any holes inpainted. The result has its channels and type."""
        return checked(inpainted(self.source))

    def tiles(self, window: Window | None = None) -> Sequence[JobTile]:
        """The tiles that cover the result, or a window of it, row by row. By default, squares."""
        (width, height), side = self.geometry.target, self.config.tile
        down, across = (
            [slice(at, min(at + side, each.stop)) for at in range(each.start, each.stop, side)]
            for each in window or (slice(0, height), slice(0, width))
        )
        return [SquareTile((rows, columns)) for rows in down for columns in across]

    @abstractmethod
    def run(self, tile: Any, result: Pixels, place: Window, half_width: Plane | None) -> None:
        """Put a tile at a `place` of an HxWxC array, and its uncertainty in `half_width`."""

    def empty(self, window: Window) -> Pixels:
        """An empty array for a window of the result."""
        shape = [side.stop - side.start for side in window]
        return np.empty((*shape, self.image.shape[2]), self.image.dtype)
