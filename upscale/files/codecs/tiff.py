"""TIFF and BigTIFF: pages and tags.

The writer starts a file with the EXIF block, so that every offset in its maker notes stays true.
"""

import mmap
import zlib
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from upscale.files.colour import in_srgb
from upscale.files.limits import MAX_FRAMES
from upscale.files.metadata import Metadata, exif, photoshop
from upscale.files.metadata.ifd import (
    BYTE,
    LONG,
    LONG8,
    SHORT,
    UNDEFINED,
    Directory,
    Entry,
    Layout,
    even,
)
from upscale.files.orientation import upright_size
from upscale.files.picture import Picture, Pixels, channels_of, has_alpha, size_of, strips
from upscale.files.profiles import space_of
from upscale.grid import Size

if TYPE_CHECKING:
    from tifffile import TiffFile, TiffPage

_BITS, _COMPRESSION, _PHOTOMETRIC, _STRIP_OFFSETS = 258, 259, 262, 273
_SAMPLES, _ROWS_PER_STRIP, _STRIP_LENGTHS, _PLANAR = 277, 278, 279, 284
_PREDICTOR, _EXTRA_SAMPLES, _SAMPLE_FORMAT = 317, 338, 339
_XMP, _IPTC, _PHOTOSHOP, _ICC = 700, 33723, 34377, 34675
_DESCRIPTION, _GEO_KEYS = 270, 34735
_DEFLATE, _UNASSOCIATED_ALPHA = 8, 2
# The tags that describe the picture. The others say how its pixels were stored.
_DESCRIPTIVE = {
    *(269, 270, 271, 272, 274, 282, 283, 285, 296, 305, 306, 315, 316, 318, 319),
    *(18246, 18249, 33432, 34665, 34853, *range(40091, 40096), 50341),
}
_MAX_CLASSIC_BYTES = 4_000_000_000


def sizes(path: Path) -> list[Size]:
    from tifffile import TiffFile

    with path.open("rb") as handle, TiffFile(handle) as file:
        return [
            upright_size((page.imagewidth, page.imagelength), _orientation(page))
            for page in _pages(file)
        ]


def read(path: Path) -> Picture:
    from tifffile import TiffFile

    from upscale.files.codecs.tiff_samples import read_page

    with path.open("rb") as handle, TiffFile(handle) as file:
        pages = _pages(file)
        decoded = [read_page(path, page, _orientation(page)) for page in pages]
        with mmap.mmap(handle.fileno(), 0, access=mmap.ACCESS_READ) as data:
            layout = Layout(file.byteorder, file.is_bigtiff)
            tags = layout.read(data, pages[0].offset)
        if file.is_imagej or file.is_ome or file.is_shaped:
            # These descriptions state the array's old shape, and readers would believe them.
            tags.pop(_DESCRIPTION, None)
        turned = _orientation(pages[0]) >= 5
    # A picture has one colour space, so pages that disagree meet in sRGB.
    if len({(page.cmyk, page.profile) for page in decoded}) > 1:
        decoded = [in_srgb(page) for page in decoded]
    metadata = _metadata(layout, tags)
    picture = replace(decoded[0], metadata=metadata, dpi=exif.dpi(metadata.exif))
    if len({page.sample_type for page in decoded}) > 1:
        picture = replace(picture, sample_type=None)
    if _GEO_KEYS in tags:
        picture = picture.warned("GeoTIFF's map coordinates are not kept")
    frames = [page.pixels for page in decoded]
    return picture.with_frames(frames, lambda density: density[::-1] if turned else density)


def write(file: BinaryIO, picture: Picture, quality: None) -> None:
    layout, described = exif.parse(picture.metadata.exif)
    block = picture.metadata.exif if described else b""
    if sum(frame.nbytes for frame in picture.frames) > _MAX_CLASSIC_BYTES:
        # The longer header takes the place of the block's first values, so they all move.
        layout, block, described = replace(layout, big=True), b"", _unplaced(described)
    file.write(even(block.ljust(16, b"\0")))
    pages = [
        _write_pixels(file, layout, frame, picture) | _shared_tags(layout, frame, picture)
        for frame in picture.frames
    ]
    described = {tag: entry for tag, entry in described.items() if tag in _DESCRIPTIVE}
    pages[0] = described | _metadata_tags(picture.metadata) | pages[0]
    first = file.tell()
    for page in pages:
        offset = file.tell()
        following = 0 if page is pages[-1] else offset + len(layout.dump(page, offset))
        file.write(layout.dump(page, offset, following))
    file.seek(0)
    file.write(layout.header(first))


def _pages(file: "TiffFile") -> list["TiffPage"]:
    """The pages, without thumbnails, masks and the smaller levels of a pyramid."""
    pages = [page.aspage() for page in islice(file.pages, MAX_FRAMES + 1)]
    return [page for page in pages if not page.is_reduced and not page.is_mask] or pages[:1]


def _orientation(page: "TiffPage") -> int:
    value = page.tags.valueof(exif.ORIENTATION)
    value = value[0] if value and isinstance(value, tuple | bytes) else value
    return int(value) if isinstance(value, int) and 1 <= value <= 8 else 1


def _metadata(layout: Layout, tags: Directory) -> Metadata:
    xmp, iptc, resources = (tags[t].value if t in tags else b"" for t in (_XMP, _IPTC, _PHOTOSHOP))
    described = {tag: entry for tag, entry in tags.items() if tag in _DESCRIPTIVE}
    return Metadata(
        exif=exif.from_directory(layout.order, described),
        xmp=xmp,
        photoshop=photoshop.with_iptc(resources, iptc),
    )


def _metadata_tags(metadata: Metadata) -> Directory:
    iptc, resources = photoshop.split_iptc(metadata.photoshop)
    iptc += bytes(-len(iptc) % 4)
    tags = {
        _XMP: Entry(BYTE, len(metadata.xmp), metadata.xmp),
        _IPTC: Entry(LONG, len(iptc) // 4, iptc),
        _PHOTOSHOP: Entry(BYTE, len(resources), resources),
    }
    return {tag: entry for tag, entry in tags.items() if entry.count}


def _unplaced(tags: Directory) -> Directory:
    return {
        tag: replace(entry, offset=None, children=entry.children and _unplaced(entry.children))
        for tag, entry in tags.items()
    }


def _shared_tags(layout: Layout, frame: Pixels, picture: Picture) -> Directory:
    across, down = picture.dpi or (1, 1)
    tags = {
        exif.X_RESOLUTION: exif.rational(layout, across),
        exif.Y_RESOLUTION: exif.rational(layout, down),
        exif.RESOLUTION_UNIT: layout.entry(SHORT, 2 if picture.dpi else 1),
    }
    if picture.profile and (space_of(picture.profile) != b"GRAY" or channels_of(frame) < 3):
        tags[_ICC] = Entry(UNDEFINED, len(picture.profile), picture.profile)
    return tags


def _write_pixels(file: BinaryIO, layout: Layout, frame: Pixels, picture: Picture) -> Directory:
    """Write a page's strips, and return the tags that describe them."""
    dtype = np.dtype(picture.sample_type or frame.dtype)
    runs = list(strips(size_of(frame), area=1 << 18))
    offsets, lengths = [], []
    for rows in runs:
        strip = frame[rows]
        if dtype.kind != "f":
            if strip.dtype.kind == "f":
                strip = np.clip(np.rint(strip), np.iinfo(dtype).min, np.iinfo(dtype).max)
            whole, strip = strip, strip.astype(dtype)
            strip[:, 1:] -= whole[:, :-1].astype(dtype, copy=False)
        deflater = zlib.compressobj(1, strategy=zlib.Z_RLE)
        data = deflater.compress(strip.astype(dtype.newbyteorder(layout.order)).tobytes())
        data += deflater.flush()
        offsets.append(file.tell())
        lengths.append(len(data))
        file.write(even(data))

    channels = channels_of(frame)
    photometric = 5 if picture.cmyk else 2 if channels >= 3 else 0 if picture.white_is_zero else 1
    word = LONG8 if layout.big else LONG
    tags = {
        exif.WIDTH: layout.entry(LONG, frame.shape[1]),
        exif.HEIGHT: layout.entry(LONG, frame.shape[0]),
        _BITS: layout.entry(SHORT, *[8 * dtype.itemsize] * channels),
        _COMPRESSION: layout.entry(SHORT, _DEFLATE),
        _PHOTOMETRIC: layout.entry(SHORT, photometric),
        _STRIP_OFFSETS: layout.entry(word, *offsets),
        _SAMPLES: layout.entry(SHORT, channels),
        _ROWS_PER_STRIP: layout.entry(LONG, runs[0].stop),
        _STRIP_LENGTHS: layout.entry(word, *lengths),
        _PLANAR: layout.entry(SHORT, 1),
        _PREDICTOR: layout.entry(SHORT, 1 if dtype.kind == "f" else 2),
    }
    if dtype.kind != "u":
        tags[_SAMPLE_FORMAT] = layout.entry(SHORT, *[3 if dtype.kind == "f" else 2] * channels)
    if has_alpha(frame) and not picture.cmyk:
        tags[_EXTRA_SAMPLES] = layout.entry(SHORT, _UNASSOCIATED_ALPHA)
    return tags
