"""A batch's settings, the task for each of its files, and that task's outcome."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, cast

from upscale.batch.sizing import DEFAULT_SIZING, Sizing, sizing_of
from upscale.config import Config, fingerprint, load_config
from upscale.core.errors import ConfigError, Stopped
from upscale.core.geometry import Geometry
from upscale.core.grid import Size
from upscale.core.revision import METHOD_REVISION
from upscale.files.atomic import Origin
from upscale.files.failures import explain
from upscale.files.formats import FIELDS, Format, format_named
from upscale.files.limits import MAX_MEGAPIXELS, check_result, checked_dpi
from upscale.files.picture import Picture
from upscale.files.read import Header, decode
from upscale.files.stamp import Stamp, digest

if TYPE_CHECKING:
    from upscale.batch.frame_sources import FrameSource
    from upscale.batch.video_task import VideoSource
    from upscale.jobs import Job


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options that apply to every file of a batch."""

    config: Config
    sizing: Sizing = DEFAULT_SIZING
    format: str | None = None
    """The results' format, as the extension that they get: `tif` and `tiff` stay as typed."""
    quality: int | None = None
    strip: bool = False
    overwrite: bool = False
    max_megapixels: float = MAX_MEGAPIXELS
    dpi: float | None = None
    keep_times: bool = False
    update: bool = False
    videos: bool = False
    """Whether the videos in a folder are inputs too."""
    frames: slice | None = field(default=None, hash=False)
    """The range of frames to take from each video."""
    fields: str = "auto"
    """How the fields of each video belong together: one of `FIELDS`."""

    def __post_init__(self) -> None:
        if self.format is not None:
            format_named(self.format, or_video=True)
        if self.frames is not None and not _is_range(self.frames):
            raise ConfigError(f"frames must be such as slice(10, 30), not {self.frames!r}")
        if self.fields not in FIELDS:
            raise ConfigError(f"fields must be one of {', '.join(FIELDS)}, not {self.fields!r}")
        if self.quality is not None and self.quality not in range(1, 101):
            raise ConfigError(f"the quality must be a whole number to 100, not {self.quality!r}")
        if self.dpi is not None:
            checked_dpi(self.dpi)

    @staticmethod
    def of(named: Mapping[str, Any], config: Config | None = None) -> "Settings":
        """Build settings from the library's keywords or the command's flags, ignoring the rest.

        Unless `config` is given, it is loaded from the keywords `config` and `sensor`.
        """
        sizing = sizing_of(named.get("scale"), named.get("size"))
        config = config or load_config(named["config"], sensor=named.get("sensor"))
        values = {each.name: named[each.name] for each in fields(Settings) if each.name in named}
        values.update(sizing=sizing, config=config)
        return Settings(**values)

    @cached_property
    def stamp_key(self) -> tuple[object, ...]:
        """The settings that decide a result's content, other than its format and size."""
        dpi = self.dpi and float(self.dpi)
        return METHOD_REVISION, fingerprint(self.config), self.quality, self.strip, dpi


def _is_range(frames: object) -> bool:
    if not isinstance(frames, slice) or frames.step not in (None, 1):
        return False
    return all(end is None or isinstance(end, Integral) for end in (frames.start, frames.stop))


@dataclass(frozen=True)
class OneFile:
    """The source of a result that is made from one image file, whose header has been checked.

    A stack's `FrameSource` has the members from `path` on, and a `VideoSource` those to `digest`.
    """

    header: Header

    def absolute(self) -> "OneFile":
        return OneFile(replace(self.header, path=self.path.absolute()))

    @property
    def path(self) -> Path:
        return self.header.path

    @property
    def area(self) -> int:
        """The total number of pixels in the input frames that are used."""
        return sum(map(math.prod, self.header.sizes))

    def digest(self) -> str:
        return digest(self.path)

    reference_index = None
    """The index in `read()` of the picture that the user chose as the reference, if any."""

    def names(self) -> Sequence[str]:
        """A name for each picture of `read()`, for use in messages."""
        return [str(self.path)]

    def read(self) -> Iterable[Picture]:
        """Decode the pictures. Frame n of the result is made from frame n of each picture."""
        return [decode(self.header)]

    def outcome(self, base: "Outcome", job: "Job", count: int) -> "Outcome":
        """Add this source's fields and warnings to `base`, after `job` took `count` pictures."""
        return base


@dataclass(frozen=True)
class Task:
    """One result to be made, from file to file. Creating a task that is too large raises."""

    job: str
    """The job to run: a name in `jobs.JOBS`, or `video` to resize each frame in turn."""
    source: "OneFile | FrameSource | VideoSource"
    destination: Path
    format: Format
    geometries: tuple[Geometry, ...]
    """The map from input to result, for each frame of the result."""
    settings: Settings
    is_stamped: bool = True
    """Whether the result gets a stamp, by which a rerun recognises it."""
    stamp_extras: tuple[object, ...] = ()
    """Further values that the stamp covers, beside the input files, the settings and the sizes."""
    uncertainty: Path | None = None
    mirrored_folders: int = 0
    """How many parent folders of the outputs mirror the input's, and get their permissions."""
    frame_count: int = 0
    """The number of frames of a video, which all share one geometry. It is 0 for pictures."""

    def __post_init__(self) -> None:
        holds_all = self.format.animation or self.format.pages
        sizes = [each.target for each in self.geometries[: None if holds_all else 1]]
        check_result(sizes, self.settings.max_megapixels)
        for size in sizes:
            self.format.check_size(size)

    @property
    def size(self) -> Size:
        return self.geometries[0].target

    @property
    def pictures(self) -> "OneFile | FrameSource":
        """The source of a task that is no video."""
        return cast("OneFile | FrameSource", self.source)

    def stamp(self) -> Stamp | None:
        sizes = tuple(geometry.target for geometry in self.geometries)
        stamp_key = self.settings.stamp_key, self.format.name, sizes, *self.stamp_extras
        return Stamp(self.source.digest(), digest(repr(stamp_key))) if self.is_stamped else None

    def origin(self, path: Path) -> Origin:
        """The `Origin` that gives a result the times and permissions of the input file `path`."""
        return Origin(path, self.mirrored_folders, self.settings.keep_times)

    @property
    def outputs(self) -> list[Path]:
        return [self.destination, *filter(None, [self.uncertainty])]

    @property
    def weight(self) -> int:
        """Roughly the bytes of the task's pixels, which measure both its memory and its work.

        The result counts in full: whether it can be streamed is known only after decoding.
        """
        after = sum(math.prod(geometry.target) for geometry in self.geometries)
        return 4 * (self.source.area + after * len(self.outputs) * max(self.frame_count, 1))


@dataclass(frozen=True)
class Outcome:
    """What became of one file."""

    source: Path
    status: Literal["done", "skipped", "failed", "ignored", "planned"]
    """What happened. `skipped` is up to date, `ignored` is no input, and `planned` is a dry run."""
    destination: Path | None = None
    size: Size | None = None
    """The result's width and height."""
    seconds: float = 0.0
    assumed: str | None = None
    """The sensor and the degradation that were assumed for the image, in one line."""
    warnings: tuple[str, ...] = ()
    """Notes on what the result lacks, on keys that had no effect, or on why a file was ignored."""
    error: str | None = None
    acquisition: dict[str, Any] | None = field(default=None, hash=False)
    """The assumed sensor and degradation as values, each marked as declared or estimated."""
    stages: tuple[str, ...] = ()
    """What was done to the image, in order."""
    config_warnings: tuple[str, ...] = ()
    """The warnings that are about the config, and so are apt to recur for each file of a batch."""
    is_transient: bool = False
    """Whether a failure lay with the system, as a full disk does, and not with the file."""

    @staticmethod
    def of_failure(source: Path, error: BaseException) -> "Outcome":
        is_transient = isinstance(error, OSError | MemoryError)
        cause = "interrupted" if isinstance(error, Stopped) else explain(error, source)
        return Outcome(source, "failed", error=cause, is_transient=is_transient)

    def new_warnings(self, reported: set[str]) -> list[str]:
        """The warnings not yet in `reported`. Those about the config are then added to that set."""
        new = [warning for warning in self.warnings if warning not in reported]
        reported.update(self.config_warnings)
        return new
