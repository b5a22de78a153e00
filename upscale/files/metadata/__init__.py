"""An image's metadata: EXIF, XMP, IPTC and the like. Damaged metadata never fails the image.

Positions and lengths are mapped from input to result by a `Geometry`. Any that cannot be mapped are
removed, and named in the list `lost`, which becomes warnings. Nothing is left stale.
"""

import re
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from upscale.core.geometry import Density, Geometry
from upscale.files.metadata import exif, photoshop, xmp
from upscale.files.metadata.geotiff import Georeference

_ABOUT_PIXELS = re.compile(
    r"(exif|tiff):(.*(Dimension|Resolution|Width|Length)|Orientation|Subject(Area|Location))"
    r"(?<!FocalLength)|exif:thumbnail:.*|Thumb::Image::.*"
)
"""The keywords under which ImageMagick copies tags of size and position into a PNG's comments."""


@dataclass(frozen=True)
class Metadata:
    """The metadata of one image or page. Blocks stay bytes, so that nothing in them is lost."""

    exif: bytes = b""
    """The EXIF block: a TIFF structure, without JPEG's `Exif` prefix."""
    xmp: bytes = b""
    photoshop: bytes = b""
    """Photoshop's resource blocks, which hold IPTC."""
    comments: tuple[tuple[str, str], ...] = ()
    """Text comments, as pairs of a keyword and its text."""
    segments: tuple[tuple[int, bytes], ...] = ()
    """A JPEG's other application segments, by marker. Only another JPEG can hold them."""
    georeference: Georeference | None = None
    dpi: Density | None = None
    aspect: Density | None = None
    """The relative density across and down, for non-square pixels that have no resolution."""

    @staticmethod
    def of_blocks(exif_block: bytes, xmp_packet: bytes, **others: Any) -> "Metadata":
        """Metadata from EXIF, XMP and any `others` fields, with the resolution that EXIF states."""
        block = exif_block.removeprefix(exif.PREFIX)
        return Metadata(block, xmp_packet, dpi=exif.dpi(block), aspect=exif.aspect(block), **others)

    def with_stated_density(self, across: float, down: float, per_inch: bool) -> "Metadata":
        """A copy with a format's own density, which wins over EXIF's: a dpi, or else an aspect."""
        if not across or not down or (across == down and not per_inch):
            return self
        density = across, down
        return replace(self, dpi=density) if per_inch else replace(self, aspect=density)

    @property
    def orientation(self) -> int:
        """EXIF's code for how the stored pixels lie: 1 is upright, and 5 to 8 swap the axes."""
        return exif.orientation(self.exif) or xmp.orientation(self.xmp) or 1

    @property
    def integer_aspect(self) -> tuple[int, int]:
        """The pixels' `aspect` as a ratio of two integers of up to 16 bits."""
        across, down = self.aspect or (1, 1)
        ratio = Fraction(min(across, down) / max(across, down)).limit_denominator(65535)
        less, more = max(ratio.numerator, 1), ratio.denominator
        return (less, more) if across < down else (more, less)

    def upright(self) -> "Metadata":
        """A copy with the orientation set to 1, upright, in both EXIF and XMP."""
        return replace(self, exif=exif.upright(self.exif), xmp=xmp.upright(self.xmp))

    def with_dpi(self, dpi: Density, add_exif: bool) -> "Metadata":
        """A copy with every stated resolution replaced. `add_exif` puts one in EXIF too."""
        return replace(
            self,
            exif=exif.with_dpi(self.exif, dpi, add_exif),
            xmp=xmp.with_dpi(self.xmp, dpi),
            photoshop=photoshop.with_dpi(self.photoshop, dpi),
            dpi=dpi,
            aspect=None,
        )

    def transformed(self, geometry: Geometry, lost: list[str]) -> "Metadata":
        """A copy updated for the resized or rotated image, which keeps its size in print."""
        comments = tuple(
            comment
            for comment in self.comments
            if geometry.is_identity or not _ABOUT_PIXELS.fullmatch(comment[0])
        )
        if comments != self.comments:
            lost.append("comments that state the old size")
        return replace(
            self,
            exif=exif.transformed(self.exif, geometry, lost),
            xmp=xmp.transformed(self.xmp, geometry, lost),
            photoshop=photoshop.transformed(self.photoshop, geometry, lost),
            comments=comments,
            georeference=self.georeference and self.georeference.transformed(geometry, lost),
            dpi=self.dpi and geometry.print_density(self.dpi),
            aspect=self.aspect and geometry.print_density(self.aspect),
        )
