"""Descriptions that make a TIFF's pages one array, with axes and a scale: a hyperstack."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from upscale.core.geometry import Density, Geometry
from upscale.files.metadata import exif
from upscale.files.metadata.ifd import Directory, IfdFormat, TagEntry, text_entry
from upscale.files.metadata.markup import Document, Node, decimal, number_in

_OUTLINES = "regions of interest and overlays"


@dataclass(frozen=True)
class ImageJ:
    fields: dict[bytes, bytes]
    """The `key=value` lines of ImageJ's image description."""
    scale: Density | None
    """The calibration in pixels per unit, where `fields` names the unit."""
    extras: dict[str, Any]
    """Labels, lookup tables and the like, as tifffile names them."""

    @staticmethod
    def read(description: bytes, resolution: Density | None, extras: dict[str, Any]) -> "ImageJ":
        fields = dict(line.split(b"=", 1) for line in description.splitlines() if b"=" in line)
        is_calibrated = fields.get(b"unit", b"pixel") not in (b"pixel", b"pixels")
        kept = ("Info", "Labels", "Ranges", "LUTs", "Properties", "ROI", "Overlays")
        extras = {key: extras[key] for key in kept if key in extras}
        return ImageJ(fields, resolution if is_calibrated else None, extras)

    def transformed(self, geometries: Sequence[Geometry], lost: list[str]) -> "ImageJ":
        geometry, fields = geometries[0], dict(self.fields)
        if geometry.is_identity:
            return self
        if fields.keys() & {b"xorigin", b"yorigin"}:
            x, y = (number_in(fields.get(key, b"0")) or 0 for key in (b"xorigin", b"yorigin"))
            fields[b"xorigin"], fields[b"yorigin"] = map(decimal, geometry.point(x, y))
        extras = {
            key: value for key, value in self.extras.items() if key not in ("ROI", "Overlays")
        }
        if len(extras) < len(self.extras):
            lost.append(_OUTLINES)
        return ImageJ(fields, self.scale and geometry.density(self.scale), extras)

    def uncalibrated(self) -> "ImageJ":
        units = (b"unit", b"yunit", b"zunit", b"spacing")
        fields = {key: value for key, value in self.fields.items() if key not in units}
        return replace(self, fields=fields, scale=None)

    def tags(self, layout: IfdFormat, shape: tuple[int, ...]) -> Directory:
        from tifffile import imagej_metadata_tag

        lines = b"".join(b"%b=%b\n" % field for field in self.fields.items())
        tags = {exif.DESCRIPTION: text_entry(lines)}
        for tag, kind, count, value, _ in imagej_metadata_tag(self.extras, layout.order):
            tags[tag] = TagEntry(kind, count, value)
        if self.scale:
            unit = {b"inch": exif.INCH, b"cm": exif.CENTIMETRE}.get(self.fields[b"unit"])
            tags |= exif.resolution_tags(layout, self.scale, unit or exif.NO_UNIT)
        return tags


@dataclass(frozen=True)
class Ome:
    """The XML in which an OME-TIFF describes its axes and scale."""

    xml: bytes

    @staticmethod
    def read(description: bytes) -> "Ome | None":
        """Parse OME-XML. None if it is invalid, or describes other files besides this one."""
        try:
            top = Document(description).top
        except ValueError:
            return None
        # The result has a new name and identity, so the references to the input's are removed.
        identifiers = top.all(r"(\w+:)?UUID")
        if len({node.text for node in identifiers}) > 1 or not top.first(r"(\w+:)?Pixels"):
            return None
        top.remove_all(r"(\w+:)?UUID|BigEndian|Interleaved")
        return Ome(bytes(top.document))

    def transformed(self, geometries: Sequence[Geometry], lost: list[str]) -> "Ome | None":
        top = Document(self.xml).top
        by_size = {geometry.source: geometry for geometry in geometries}
        for pixels in top.all(r"(\w+:)?Pixels"):
            width, height = (int(number_in(pixels.text_of(f"Size{axis}")) or 0) for axis in "XY")
            geometry = by_size.get((width, height))
            if geometry is None:
                lost.append(AXES_AND_SCALE)
                return None
            if not geometry.is_identity:
                _transform_pixels(pixels, geometry, lost)
                if top.remove_all(r"(\w+:)?(ROI|ROIRef)"):
                    lost.append(_OUTLINES)
        return Ome(bytes(top.document))

    def tags(self, layout: IfdFormat, shape: tuple[int, ...]) -> Directory:
        return {exif.DESCRIPTION: text_entry(self.xml)}


@dataclass(frozen=True)
class Shaped:
    """The shape and axes that tifffile records for an array that it writes."""

    leading: tuple[int, ...]
    """The array's shape before the axes of a page."""
    leading_axes: str | None

    def transformed(self, geometries: Sequence[Geometry], lost: list[str]) -> "Shaped":
        return self

    def tags(self, layout: IfdFormat, shape: tuple[int, ...]) -> Directory:
        notes: dict[str, Any] = {"shape": self.leading + shape}
        if self.leading_axes is not None:
            notes["axes"] = self.leading_axes + "YXS"[: len(shape)]
        return {exif.DESCRIPTION: text_entry(json.dumps(notes).encode())}


Hyperstack = ImageJ | Ome | Shaped
"""Any description of a stack. `transformed` takes a geometry a page, `tags` a page's shape."""

AXES_AND_SCALE = "the description of the stack's axes and scale"


def _transform_pixels(pixels: Node, geometry: Geometry, lost: list[str]) -> None:
    for axis, side in zip("XY", geometry.target, strict=True):
        pixels.set_all(f"Size{axis}", side)
    across, down = (number_in(pixels.text_of(f"PhysicalSize{axis}")) or 0 for axis in "XY")
    units = {pixels.text_of(f"PhysicalSize{axis}Unit") for axis in "XY"}
    if geometry.is_resizing or (len(units) == 1 and min(across, down) > 0):
        sizes = [size if size > 1e-100 else 1 for size in (across, down)]
        for axis, density in zip("XY", geometry.density((1 / sizes[0], 1 / sizes[1])), strict=True):
            pixels.set_all(f"PhysicalSize{axis}", b"%.12g" % (1 / density))
    elif pixels.remove_all("PhysicalSize[XY](Unit)?"):
        lost.append("the pixels' physical size")
