"""What a file says about its picture. No damage to it may fail the picture."""

from dataclasses import dataclass, replace

from upscale.files.metadata import exif, photoshop, xmp
from upscale.files.metadata.exif import DensityChange
from upscale.grid import Size


@dataclass(frozen=True)
class Metadata:
    """Blocks stay bytes, so that nothing in them is lost."""

    exif: bytes = b""
    """A TIFF structure, without JPEG's `Exif` prefix."""
    xmp: bytes = b""
    photoshop: bytes = b""
    """Photoshop's resource blocks, which hold IPTC."""
    comments: tuple[tuple[str, str], ...] = ()
    """Keywords and their texts."""
    segments: tuple[tuple[int, bytes], ...] = ()
    """A JPEG's other application segments, by marker. Only another JPEG can hold them."""

    @property
    def orientation(self) -> int:
        """EXIF's code for how the stored pixels lie: 1 is upright, and 5 to 8 swap the axes."""
        return exif.orientation(self.exif) or xmp.orientation(self.xmp) or 1

    def revised(self, size: Size, change: DensityChange) -> "Metadata":
        """For upright pixels of `size`: each stated resolution changed, and no thumbnails."""
        return replace(
            self,
            exif=exif.revised(self.exif, size, change),
            xmp=xmp.revised(self.xmp, size, change),
            photoshop=photoshop.revised(self.photoshop, change),
        )
