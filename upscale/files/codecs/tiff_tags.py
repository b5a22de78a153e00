"""The tags of a TIFF page that hold its metadata."""

import math
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from upscale.files.metadata import Metadata, exif, geotiff, photoshop
from upscale.files.metadata.geotiff import Georeference
from upscale.files.metadata.hyperstacks import AXES_AND_SCALE, Hyperstack, ImageJ, Ome, Shaped
from upscale.files.metadata.ifd import (
    BYTE,
    LONG,
    Buffer,
    Directory,
    IfdFormat,
    TagEntry,
    without_offsets,
)
from upscale.files.picture import Picture, channels_of

if TYPE_CHECKING:
    from tifffile import TiffFile, TiffPage

XMP, ICC, NO_DATA = 700, 34675, 42113
_IPTC, _PHOTOSHOP, _IMAGEJ = 33723, 34377, (50838, 50839)
_FIRST_PRIVATE = 32768
_CODING = (32995, 32996, 32997, 32998, 50674)
"""Private tags that say only how the pixels were stored."""
_HANDLED = {*exif.DESCRIPTIVE, *geotiff.TAGS, *_IMAGEJ, *_CODING, _IPTC, _PHOTOSHOP, ICC, NO_DATA}
_INSTRUMENTS = {"svs", "scn", "bif", "qpi", "philips", "scanimage", "metaseries", "pilatus"}
"""tifffile's names for instruments whose descriptions state sizes and scales in their own ways."""


def read(layout: IfdFormat, data: Buffer, page: "TiffPage", lost: list[str]) -> Metadata:
    tags = layout.read(data, page.offset)
    if unknown := sorted(tag for tag in tags.keys() - _HANDLED if tag >= _FIRST_PRIVATE):
        lost.append(f"other programs' private TIFF tags ({', '.join(map(str, unknown[:8]))})")
    described = {tag: entry for tag, entry in tags.items() if tag in exif.DESCRIPTIVE}
    if _is_any(page, {"imagej", "ome", "shaped"}):
        described.pop(exif.DESCRIPTION, None)
    elif _is_any(page, _INSTRUMENTS) and exif.DESCRIPTION in described:
        del described[exif.DESCRIPTION]
        lost.append("the instrument's description of the image")
    block = exif.from_directory(layout.order, described)
    xmp, iptc, resources = (tags[t].value if t in tags else b"" for t in (XMP, _IPTC, _PHOTOSHOP))
    resources, georeference = photoshop.with_iptc(resources, iptc), Georeference.read(layout, tags)
    return Metadata.of_blocks(block, xmp, photoshop=resources, georeference=georeference)


def hyperstack(file: "TiffFile", picture: Picture, lost: list[str]) -> Hyperstack | None:
    """The stack's axes and scale from the first page's description, if they fit the picture."""
    page = file.pages.first
    # tifffile raises errors of every type for a damaged description.
    with suppress(Exception):
        description = page.description.encode()
        if page.is_imagej:
            resolution = page.resolution if min(page.resolution) > 0 else None
            return ImageJ.read(description, resolution, file.imagej_metadata or {})
        if page.is_ome:
            same_samples = page.samplesperpixel == channels_of(picture.pixels)
            if same_samples and page.bitspersample % 8 == 0 and (ome := Ome.read(description)):
                return ome
        elif page.is_shaped:
            return _shaped(file, len(picture.frames), lost)
        else:
            return None
    lost.append(AXES_AND_SCALE)
    return None


def to_tags(layout: IfdFormat, metadata: Metadata, in_place: bool) -> Directory:
    """The TIFF tags that hold a page's metadata.

    `in_place` says that the file starts with its EXIF block, whose values need not be written
    again.
    """
    order, tags = exif.parse(metadata.exif)
    tags = {tag: entry for tag, entry in tags.items() if tag in exif.DESCRIPTIVE}
    if order.order != layout.order:
        tags = {}
    elif not in_place:
        tags = without_offsets(tags)
    agree = np.allclose(exif.dpi(metadata.exif) or 0, metadata.dpi or 0, rtol=1e-5, atol=0)
    if not exif.resolution(metadata.exif) or not agree:
        unit = exif.INCH if metadata.dpi else exif.NO_UNIT
        tags |= exif.resolution_tags(layout, metadata.dpi or metadata.integer_aspect, unit)
    iptc, resources = photoshop.split_iptc(metadata.photoshop)
    iptc += bytes(-len(iptc) % 4)
    blocks = {
        XMP: TagEntry(BYTE, len(metadata.xmp), metadata.xmp),
        _IPTC: TagEntry(LONG, len(iptc) // 4, iptc),
        _PHOTOSHOP: TagEntry(BYTE, len(resources), resources),
    }
    tags |= {tag: entry for tag, entry in blocks.items() if entry.count}
    return tags | (metadata.georeference.tags(layout) if metadata.georeference else {})


def _is_any(page: "TiffPage", kinds: set[str]) -> bool:
    return any(getattr(page, f"is_{kind}") for kind in kinds)


def _shaped(file: "TiffFile", count: int, lost: list[str]) -> Shaped | None:
    """The array shape that tifffile recorded. None for a lone page, or pages written one by one."""
    notes, *others = file.shaped_metadata or ({},)
    if notes.keys() - {"shape", "axes", "truncated"}:
        lost.append("the notes that were saved with the array")
    leading = tuple(notes["shape"][: -file.pages.first.ndim])
    if others or not leading or math.prod(leading) != count:
        return None
    return Shaped(leading, notes["axes"][: len(leading)] if "axes" in notes else None)
