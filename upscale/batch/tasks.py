"""What a batch is asked to do, what it does with one file, and what came of that."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from upscale.batch.sizing import Sizing
from upscale.core.errors import ConfigError
from upscale.core.grid import Size
from upscale.files.atomic import Origin
from upscale.files.formats import Format, format_named
from upscale.files.limits import MAX_MEGAPIXELS, checked_dpi
from upscale.files.read import Header

if TYPE_CHECKING:
    from upscale.config import Config


@dataclass(frozen=True)
class Settings:
    """What holds for every file of a batch."""

    sizing: Sizing
    config: "Config"
    format: str | None = None
    """An extension, which the results get as it is spelled: `tif` or `tiff`."""
    quality: int | None = None
    strip: bool = False
    overwrite: bool = False
    max_megapixels: float = MAX_MEGAPIXELS
    dpi: float | None = None
    keep_times: bool = False
    update: bool = False

    def __post_init__(self) -> None:
        if self.format is not None:
            format_named(self.format)
        if self.quality is not None and self.quality not in range(1, 101):
            raise ConfigError(f"the quality must be a whole number to 100, not {self.quality!r}")
        if self.dpi is not None:
            checked_dpi(self.dpi)


@dataclass(frozen=True)
class Task:
    """One input whose header has passed every check."""

    header: Header
    destination: Path
    format: Format
    sizes: tuple[Size, ...]
    """The size of each frame of the result."""
    settings: Settings
    settings_digest: str
    uncertainty: Path | None = None
    mirrored_folders: int = 0
    """How many of the folders above its outputs mirror those above its input."""

    @property
    def source(self) -> Path:
        return self.header.path

    @property
    def origin(self) -> Origin:
        return Origin(self.source, self.mirrored_folders, self.settings.keep_times)

    @property
    def outputs(self) -> list[Path]:
        return [self.destination, *filter(None, [self.uncertainty])]

    @property
    def weight(self) -> int:
        """Roughly the bytes of its pixels, which also stand for its share of the work.

        The result counts in full: whether it can be streamed is known only after decoding.
        """
        before, after = (sum(w * h for w, h in sizes) for sizes in (self.header.sizes, self.sizes))
        return 4 * (before + after * len(self.outputs))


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

    def new_warnings(self, said: set[str]) -> list[str]:
        """`warnings`, less those about the config that are in `said`. The others are added."""
        new = [warning for warning in self.warnings if warning not in said]
        said.update(self.config_warnings)
        return new
