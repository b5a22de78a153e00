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
    """Pixels with straight alpha, and all that belongs with them."""

    frames: tuple[Pixels, ...]
    """One image, an animation's whole frames, or a document's pages, which may differ in size.

    A frame that may have missing samples is a masked array."""
    profile: bytes = b""
    """The ICC profile of the pixels."""
    cmyk: bool = False
    """The four channels are amounts of ink, not RGBA."""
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
    """Its file named a camera's make. That stays known when the metadata is stripped."""
    warnings: tuple[str, ...] = ()
    """What has been lost on the way."""
    sources: tuple[StripSource, ...] = ()
    """One for each frame, if the pixels are computed while they are written. The frames are then
    blanks that give only shape and type, so the picture must conform to its format already."""

    # How the input was stored, so that a result in the same format is stored alike.
    lossless: bool = False
    colour_chunks: tuple[tuple[bytes, bytes], ...] = ()
    """PNG's own descriptions of colour. For other formats, `profile` says the same."""
    sample_type: str | None = None
    """A TIFF's type of sample, where the frames hold it as floats."""
    white_is_zero: bool = False
    """A TIFF of floats is shown inverted."""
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
        """Where an encoder gets a frame's pixels."""
        return self.sources[number] if self.sources else in_memory(self.frames[number])

    def warned(self, *warnings: str) -> "Picture":
        return replace(self, warnings=tuple(dict.fromkeys((*self.warnings, *warnings))))

    def with_losses(self, *things: str) -> "Picture":
        return self.warned(*(f"not kept: {thing}" for thing in things))

    def stripped(self) -> "Picture":
        """Without metadata. The profile, resolution and gain map stay: they say how it looks."""
        needed = apple_headroom_block(self.metadata.exif) if self.gain_map else b""
        bare = self.with_metadata(lambda page: Metadata(needed, dpi=page.dpi, aspect=page.aspect))
        return replace(bare, hyperstack=None)

    def with_metadata(self, change: Callable[[Metadata], Metadata]) -> "Picture":
        """With the metadata of every page changed alike."""
        later_pages = tuple(map(change, self.later_pages))
        return replace(self, metadata=change(self.metadata), later_pages=later_pages)

    def only(self, number: int) -> "Picture":
        """One frame as a still picture."""
        metadata = (self.metadata, *self.later_pages)[number if self.later_pages else 0]
        alone = replace(self, frames=(self.frames[number],), metadata=metadata, later_pages=())
        return replace(alone, durations=(), hyperstack=None)

    def transformed(self, frames: Sequence[Pixels], geometries: Sequence[Geometry]) -> "Picture":
        """The picture with new frames, each made by its geometry, and metadata true of them."""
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


def differing(before: Pixels, after: Pixels) -> Mask:
    """HxW: the pixels in which two frames differ."""
    return np.atleast_3d(before != after).max(axis=2)


def bounding_slices(mask: Mask) -> tuple[slice, slice]:
    """The rows and columns that hold all of an HxW mask; one pixel if it is empty."""
    places = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
    rows, columns = (slice(int(p[0]), int(p[-1]) + 1) if len(p) else slice(0, 1) for p in places)
    return rows, columns


def strips(size: Size, multiple: int = 1, area: int = 1 << 20) -> Iterator[slice]:
    """Runs of rows of about `area` pixels, so that no step needs a copy of a whole frame."""
    width, height = size
    rows = max(1, area // (width * multiple)) * multiple
    return (slice(top, min(top + rows, height)) for top in range(0, height, rows))
