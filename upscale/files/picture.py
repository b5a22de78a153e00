"""An image file's content, in a form that no longer depends on its format."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import NDArray

from upscale.files.metadata import Metadata
from upscale.files.metadata.exif import Density, DensityChange
from upscale.grid import Size
from upscale.sensor import Compression

Pixels = NDArray[Any]
"""HxW grey, or HxWxC grey and alpha, RGB or RGBA; uint8, uint16, float32 or float64."""


@dataclass(frozen=True)
class Picture:
    """Pixels with straight alpha, and all that belongs with them."""

    frames: tuple[Pixels, ...]
    """One image, an animation's whole frames, or a document's pages, which may differ in size."""
    profile: bytes = b""
    """The ICC profile of the pixels."""
    cmyk: bool = False
    """The four channels are amounts of ink, not RGBA."""
    dpi: Density | None = None
    metadata: Metadata = field(default_factory=Metadata)
    durations: tuple[float, ...] = ()
    """Each frame's time in milliseconds, if the frames are an animation."""
    plays: int = 0
    """How often an animation plays; 0 is for ever."""
    compression: Compression | None = None
    warnings: tuple[str, ...] = ()
    """What has been lost on the way."""

    # How the input was stored, so that a result in the same format is stored alike.
    lossless: bool = False
    colour_chunks: tuple[tuple[bytes, bytes], ...] = ()
    """PNG's own descriptions of colour. For other formats, `profile` says the same."""
    sample_type: str | None = None
    """A TIFF's type of sample, where the frames hold it as floats."""
    white_is_zero: bool = False
    """A TIFF of floats is shown inverted."""

    @property
    def pixels(self) -> Pixels:
        """The first frame."""
        return self.frames[0]

    @property
    def size(self) -> Size:
        return size_of(self.pixels)

    def warned(self, warning: str) -> "Picture":
        return replace(self, warnings=(*self.warnings, warning))

    def stripped(self) -> "Picture":
        """Without metadata. The profile and the resolution stay: they say how it looks."""
        return replace(self, metadata=Metadata())

    def with_frames(
        self, frames: Sequence[Pixels], change: DensityChange = lambda density: density
    ) -> "Picture":
        """The picture with these upright frames, and with metadata that is true of them."""
        return replace(
            self,
            frames=tuple(frames),
            dpi=change(self.dpi) if self.dpi else None,
            metadata=self.metadata.revised(size_of(frames[0]), change),
        )

    def resized(self, frames: Sequence[Pixels]) -> "Picture":
        """The picture with frames of another size, which print as large as before."""
        across, down = (new / old for new, old in zip(size_of(frames[0]), self.size, strict=True))
        # Rounding the sides to whole pixels must not make square pixels oblong.
        if abs(across - down) <= 0.5 / self.size[0] + 0.5 / self.size[1]:
            across = down = across if self.size[0] >= self.size[1] else down
        return self.with_frames(frames, lambda density: (density[0] * across, density[1] * down))


def size_of(pixels: Pixels) -> Size:
    return pixels.shape[1], pixels.shape[0]


def channels_of(pixels: Pixels) -> int:
    return 1 if pixels.ndim == 2 else pixels.shape[2]


def has_alpha(pixels: Pixels) -> bool:
    return channels_of(pixels) in (2, 4)


def without_idle_alpha(frames: Sequence[Pixels]) -> tuple[Pixels, ...]:
    """Frames of 8-bit RGBA as RGB, if all of them are opaque."""
    if all(frame[..., 3].min() == 255 for frame in frames):
        return tuple(frame[..., :3].copy() for frame in frames)
    return tuple(frames)


def strips(size: Size, multiple: int = 1, area: int = 1 << 20) -> Iterator[slice]:
    """Runs of rows of about `area` pixels, so that no step needs a copy of a whole frame."""
    width, height = size
    rows = max(1, area // (width * multiple)) * multiple
    return (slice(top, min(top + rows, height)) for top in range(0, height, rows))
