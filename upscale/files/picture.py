"""An image file's content, in a form that no longer depends on its format."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from upscale.grid import Size
from upscale.sensor import Compression

Pixels = NDArray[Any]
"""HxW grey, or HxWxC grey and alpha, RGB or RGBA; uint8, uint16, float32 or float64."""


@dataclass(frozen=True)
class Metadata:
    """What a file says about its picture. Blocks stay bytes, so that nothing in them is lost."""

    exif: bytes = b""
    """A TIFF structure, without JPEG's `Exif` prefix."""
    xmp: bytes = b""
    photoshop: bytes = b""
    """Photoshop's resource blocks, which hold IPTC."""
    comments: tuple[tuple[str, str], ...] = ()
    """Keywords and their texts."""
    segments: tuple[tuple[int, bytes], ...] = ()
    """A JPEG's other application segments, by marker. Only another JPEG can hold them."""


@dataclass(frozen=True)
class Picture:
    """Upright pixels with straight alpha, and all that belongs with them."""

    frames: tuple[Pixels, ...]
    """One image, an animation's whole frames, or a document's pages, which may differ in size."""
    profile: bytes = b""
    """The ICC profile of the pixels."""
    colour_chunks: tuple[tuple[bytes, bytes], ...] = ()
    """PNG's own descriptions of colour: gamma, primaries and code points."""
    dpi: tuple[float, float] | None = None
    metadata: Metadata = Metadata()
    durations: tuple[float, ...] = ()
    """Each frame's time in milliseconds, if the frames are an animation."""
    plays: int = 0
    """How often an animation plays; 0 is for ever."""
    compression: Compression | None = None
    lossless: bool = False
    """Stored exactly in a format that could have been lossy, so the result is stored so too."""
    warnings: tuple[str, ...] = ()
    """What was lost in reading it."""

    @property
    def pixels(self) -> Pixels:
        """The first frame."""
        return self.frames[0]

    @property
    def size(self) -> Size:
        return size_of(self.pixels)


def size_of(pixels: Pixels) -> Size:
    return pixels.shape[1], pixels.shape[0]


def channels_of(pixels: Pixels) -> int:
    return 1 if pixels.ndim == 2 else pixels.shape[2]


def has_alpha(pixels: Pixels) -> bool:
    return channels_of(pixels) in (2, 4)
