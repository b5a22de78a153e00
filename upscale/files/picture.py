"""An image file's content, in a form that no longer depends on its format."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from upscale.core.arrays import Pixels
from upscale.core.geometry import Geometry, Mask
from upscale.core.grid import Size
from upscale.core.provenance import Compression, Provenance
from upscale.files.gain_map import GainMap
from upscale.files.metadata import Metadata
from upscale.files.metadata.exif import apple_headroom_block
from upscale.files.metadata.hyperstacks import Hyperstack
from upscale.files.sources import StripSource, in_memory


@dataclass(frozen=True)
class Picture:
    """A decoded image: frames with straight alpha, and their profile, metadata and timing."""

    frames: tuple[Pixels, ...]
    """One image, an animation's whole frames, or a document's pages, which may differ in size.

    A frame that may have missing samples is a masked array."""
    profile: bytes = b""
    """The ICC profile of the pixels."""
    cmyk: bool = False
    """Whether the four channels are amounts of ink, not RGBA."""
    white: float | None = None
    """The greatest value that the file says a sample can have, if below that of its type."""
    metadata: Metadata = field(default_factory=Metadata)
    later_pages: tuple[Metadata, ...] = ()
    """The metadata of each frame after the first, if they have their own."""
    hyperstack: Hyperstack | None = None
    gain_map: GainMap | None = None
    durations: tuple[float, ...] = ()
    """Each frame's time in milliseconds, if the frames are an animation."""
    plays: int = 0
    """How often an animation plays; 0 is for ever."""
    compression: Compression | None = None
    from_camera: bool = False
    """Whether the file named a camera's make. This survives stripping the metadata."""
    warnings: tuple[str, ...] = ()
    """Messages for the user about what was lost in reading or converting the picture."""
    sources: tuple[StripSource, ...] = ()
    """The source of each frame's pixels, if they are computed while they are written. The frames
    are then blanks with only shape and type, so the picture must conform to its format already."""

    # How the input was stored, so that a result in the same format is stored alike.
    lossless: bool = False
    colour_chunks: tuple[tuple[bytes, bytes], ...] = ()
    """PNG's own descriptions of colour. For other formats, `profile` says the same."""
    sample_type: str | None = None
    """The name of a TIFF's sample type, if the frames hold its samples as floats instead."""
    white_is_zero: bool = False
    """Whether float frames are shown inverted, as a TIFF's WhiteIsZero asks."""
    nodata: float | None = None
    """The value that stands for a missing sample. Without one, a TIFF has a mask."""

    @property
    def pixels(self) -> Pixels:
        """The first frame."""
        return self.frames[0]

    @property
    def size(self) -> Size:
        return size_of(self.pixels)

    @property
    def provenance(self) -> Provenance:
        return Provenance(self.compression, self.from_camera, self.white)

    def source(self, number: int = 0) -> StripSource:
        """The source from which an encoder gets a frame's pixels, strip by strip."""
        return self.sources[number] if self.sources else in_memory(self.frames[number])

    def with_warnings(self, *warnings: str) -> "Picture":
        return replace(self, warnings=tuple(dict.fromkeys((*self.warnings, *warnings))))

    def with_losses(self, *things: str) -> "Picture":
        return self.with_warnings(*(f"not kept: {thing}" for thing in things))

    def stripped(self) -> "Picture":
        """A copy without metadata. The profile, resolution and gain map stay: they set its look."""
        needed = apple_headroom_block(self.metadata.exif) if self.gain_map else b""
        bare = self.with_metadata(lambda page: Metadata(needed, dpi=page.dpi, aspect=page.aspect))
        return replace(bare, hyperstack=None)

    def with_metadata(self, change: Callable[[Metadata], Metadata]) -> "Picture":
        """A copy with `change` applied to the metadata of every page."""
        later_pages = tuple(map(change, self.later_pages))
        return replace(self, metadata=change(self.metadata), later_pages=later_pages)

    def only(self, number: int) -> "Picture":
        """One frame as a still picture."""
        metadata = (self.metadata, *self.later_pages)[number if self.later_pages else 0]
        alone = replace(self, frames=(self.frames[number],), metadata=metadata, later_pages=())
        return replace(alone, durations=(), hyperstack=None)

    def transformed(self, frames: Sequence[Pixels], geometries: Sequence[Geometry]) -> "Picture":
        """A copy with new frames, and with its metadata mapped through each frame's geometry."""
        lost: list[str] = []
        pages = zip((self.metadata, *self.later_pages), geometries, strict=False)
        metadata, *later_pages = (page.transformed(geometry, lost) for page, geometry in pages)
        return replace(
            self,
            frames=tuple(frames),
            metadata=metadata,
            later_pages=tuple(later_pages),
            hyperstack=self.hyperstack and self.hyperstack.transformed(geometries, lost),
            gain_map=self.gain_map and self.gain_map.transformed(geometries[0]),
        ).with_losses(*lost)


def size_of(pixels: Pixels) -> Size:
    return pixels.shape[1], pixels.shape[0]


def channels_of(pixels: Pixels) -> int:
    return 1 if pixels.ndim == 2 else pixels.shape[2]


def has_alpha(pixels: Pixels) -> bool:
    return channels_of(pixels) in (2, 4)


def drop_opaque_alpha(frames: Sequence[Pixels]) -> tuple[Pixels, ...]:
    """Frames of 8-bit RGBA as RGB, if all of them are opaque."""
    if all(frame[..., 3].min() == 255 for frame in frames):
        return tuple(frame[..., :3].copy() for frame in frames)
    return tuple(frames)


def changed_pixels(before: Pixels, after: Pixels) -> Mask:
    """An HxW mask of the pixels in which two frames differ."""
    return np.atleast_3d(before != after).max(axis=2)


def bounding_slices(mask: Mask) -> tuple[slice, slice]:
    """The bounding box of an HxW mask, as slices of rows and columns; one pixel if it is empty."""
    places = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
    rows, columns = (slice(int(p[0]), int(p[-1]) + 1) if len(p) else slice(0, 1) for p in places)
    return rows, columns


def strips(size: Size, multiple: int = 1, area: int = 1 << 20) -> Iterator[slice]:
    """Slices of rows of about `area` pixels each, so that no step needs to copy a whole frame."""
    width, height = size
    rows = max(1, area // (width * multiple)) * multiple
    return (slice(top, min(top + rows, height)) for top in range(0, height, rows))


def joined_strips(size: Size, strip_at: Callable[[slice], Pixels]) -> Pixels:
    """A frame in native byte order, put together from what `strip_at` gives for slices of rows."""
    sample = strip_at(slice(0, 1))
    frame = np.empty((size[1], *sample.shape[1:]), sample.dtype.newbyteorder("="))
    for rows in strips(size):
        frame[rows] = strip_at(rows)
    return frame
