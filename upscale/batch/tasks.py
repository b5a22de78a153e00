"""What a batch is asked to do, what it does with one file, and what came of that."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol

from upscale.batch.sizing import DEFAULT_SIZING, Sizing, sizing_of
from upscale.config import Config, fingerprint, load_config
from upscale.core.errors import ConfigError
from upscale.core.geometry import Geometry
from upscale.core.grid import Size
from upscale.core.revision import METHOD_REVISION
from upscale.files.atomic import Origin
from upscale.files.formats import Format, format_named
from upscale.files.limits import MAX_MEGAPIXELS, check_result, checked_dpi
from upscale.files.picture import Picture
from upscale.files.read import Header, decode
from upscale.files.stamp import Stamp, digest

if TYPE_CHECKING:
    from upscale.jobs import Job


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What holds for every file of a batch."""

    config: Config
    sizing: Sizing = DEFAULT_SIZING
    format: str | None = None
    """An extension, which the results get as it is spelled: `tif` or `tiff`."""
    quality: int | None = None
    strip: bool = False
    overwrite: bool = False
    max_megapixels: float = MAX_MEGAPIXELS
    dpi: float | None = None
    keep_times: bool = False
    update: bool = False
    videos: bool = False
    """A folder's videos are inputs too."""
    frames: slice | None = field(default=None, hash=False)
    """The part of each video."""

    def __post_init__(self) -> None:
        if self.format is not None:
            format_named(self.format, or_video=True)
        if self.frames is not None and not _is_range(self.frames):
            raise ConfigError(f"frames must be such as slice(10, 30), not {self.frames!r}")
        if self.quality is not None and self.quality not in range(1, 101):
            raise ConfigError(f"the quality must be a whole number to 100, not {self.quality!r}")
        if self.dpi is not None:
            checked_dpi(self.dpi)

    @staticmethod
    def of(named: Mapping[str, Any], overrides: Sequence[str] = ()) -> "Settings":
        """From the library's keywords or the command's flags. Other names are passed over."""
        sizing = sizing_of(named.get("scale"), named.get("size"))
        config = load_config(named["config"], sensor=named.get("sensor"), overrides=overrides)
        values = {each.name: named[each.name] for each in fields(Settings) if each.name in named}
        values.update(sizing=sizing, config=config)
        return Settings(**values)

    @cached_property
    def stamp_key(self) -> tuple[object, ...]:
        """All of them that decides a result's content, beside its format and size."""
        dpi = self.dpi and float(self.dpi)
        return METHOD_REVISION, fingerprint(self.config), self.quality, self.strip, dpi


def _is_range(frames: object) -> bool:
    if not isinstance(frames, slice) or frames.step not in (None, 1):
        return False
    return all(end is None or isinstance(end, Integral) for end in (frames.start, frames.stop))


class Source(Protocol):
    """The files behind one result, whose headers have passed every check."""

    @property
    def path(self) -> Path:
        """The first of them."""

    @property
    def area(self) -> int:
        """The pixels of all frames that are read."""

    @property
    def reference_place(self) -> int | None:
        """Among the pictures that are read, the one that the user chose for its framing."""

    def digest(self) -> str: ...

    def names(self) -> Sequence[str]:
        """For messages: one for each picture that is read."""

    def read(self) -> Iterable[Picture]:
        """Frames of the same number in each make one frame of the result."""

    def outcome(self, base: "Outcome", job: "Job", count: int) -> "Outcome":
        """With what there is to say of the source, once `count` pictures have been through a
        job."""


@dataclass(frozen=True)
class OneFile:
    header: Header
    reference_place = None

    @property
    def path(self) -> Path:
        return self.header.path

    @property
    def area(self) -> int:
        return sum(map(math.prod, self.header.sizes))

    def absolute(self) -> "OneFile":
        return OneFile(replace(self.header, path=self.path.absolute()))

    def digest(self) -> str:
        return digest(self.path)

    def names(self) -> Sequence[str]:
        return [str(self.path)]

    def read(self) -> Iterable[Picture]:
        return [decode(self.header)]

    def outcome(self, base: "Outcome", job: "Job", count: int) -> "Outcome":
        return base


@dataclass(frozen=True)
class Task:
    """One result to be made, from file to file. One that is too large is refused at once."""

    job: str
    """A name in `jobs.JOBS`, or `video` for a resizing of each frame in turn."""
    source: Source
    destination: Path
    format: Format
    geometries: tuple[Geometry, ...]
    """One for each frame of the result."""
    settings: Settings
    is_stamped: bool = True
    """Without a stamp, a rerun does not know the result for its own."""
    stamp_extras: tuple[object, ...] = ()
    """What else decides the result, beside the source's files, the settings and the sizes."""
    uncertainty: Path | None = None
    mirrored_folders: int = 0
    """How many of the folders above its outputs mirror those above its input."""
    frame_count: int = 0
    """For a video: how many frames have the one geometry."""

    def __post_init__(self) -> None:
        holds_all = self.format.animation or self.format.pages
        sizes = [each.target for each in self.geometries[: None if holds_all else 1]]
        check_result(sizes, self.settings.max_megapixels)
        for size in sizes:
            self.format.check_size(size)

    @property
    def size(self) -> Size:
        return self.geometries[0].target

    def stamp(self) -> Stamp | None:
        sizes = tuple(geometry.target for geometry in self.geometries)
        stamp_key = self.settings.stamp_key, self.format.name, sizes, *self.stamp_extras
        return Stamp(self.source.digest(), digest(repr(stamp_key))) if self.is_stamped else None

    def origin(self, path: Path) -> Origin:
        """For results that take the times and permissions of this one of the source's files."""
        return Origin(path, self.mirrored_folders, self.settings.keep_times)

    @property
    def outputs(self) -> list[Path]:
        return [self.destination, *filter(None, [self.uncertainty])]

    @property
    def weight(self) -> int:
        """Roughly the bytes of its pixels, which also stand for its share of the work.

        The result counts in full: whether it can be streamed is known only after decoding.
        """
        after = sum(math.prod(geometry.target) for geometry in self.geometries)
        return 4 * (self.source.area + after * len(self.outputs) * max(self.frame_count, 1))


@dataclass(frozen=True)
class Outcome:
    """What became of one file."""

    source: Path
    status: Literal["done", "skipped", "failed", "ignored", "planned"]
    """`skipped`: the result was up to date. `ignored`: not an input. `planned`: a dry run."""
    destination: Path | None = None
    size: Size | None = None
    """The result's width and height."""
    seconds: float = 0.0
    assumed: str | None = None
    """How the image was taken to be recorded, in a line."""
    warnings: tuple[str, ...] = ()
    """What the result lacks, keys that had no effect, or why an image was ignored."""
    error: str | None = None
    acquisition: dict[str, Any] | None = field(default=None, hash=False)
    """`assumed` as values, each with whether it was declared or estimated."""
    stages: tuple[str, ...] = ()
    """What was done to the image, in order."""
    config_warnings: tuple[str, ...] = ()
    """Those of `warnings` that are about the config, and so are apt to recur in a batch."""

    def new_warnings(self, reported: set[str]) -> list[str]:
        """`warnings`, less those about the config that are in `reported`. The others are added."""
        new = [warning for warning in self.warnings if warning not in reported]
        reported.update(self.config_warnings)
        return new
