"""The TIFF and BigTIFF codec, for files of one or more pages.

The writer starts a file with the EXIF block, so that every offset in its maker notes stays true.
"""

import mmap
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from upscale.core.grid import Size
from upscale.files.codecs import tiff_strips, tiff_tags
from upscale.files.conversions import in_srgb
from upscale.files.limits import MAX_FRAMES
from upscale.files.metadata import Metadata, exif
from upscale.files.metadata.ifd import Directory, IfdFormat, even
from upscale.files.orientation import upright_pages, upright_size
from upscale.files.picture import Picture

if TYPE_CHECKING:
    from tifffile import TiffFile, TiffPage

_MAX_CLASSIC_BYTES = 4_000_000_000


def sizes(path: Path) -> list[Size]:
    from tifffile import TiffFile

    with path.open("rb") as handle, TiffFile(handle) as file:
        pages = [page for page, _ in _pages(file)]
        found = [upright_size((p.imagewidth, p.imagelength), _orientation(p)) for p in pages]
        return found * min(_planes_per_page(file), MAX_FRAMES + 1)


def read(path: Path) -> Picture:
    from tifffile import TiffFile

    from upscale.files.codecs.tiff_samples import read_page

    lost: list[str] = []
    with path.open("rb") as handle, TiffFile(handle) as file:
        pages, planes = _pages(file), _planes_per_page(file)
        picture = _join_pages([read_page(path, page, mask, planes) for page, mask in pages])
        with mmap.mmap(handle.fileno(), 0, access=mmap.ACCESS_READ) as data:
            layout = IfdFormat(file.byteorder, file.is_bigtiff)
            first, *later = (tiff_tags.read(layout, data, page, lost) for page, _ in pages)
        hyperstack = tiff_tags.hyperstack(file, picture, lost)
        orientations = [_orientation(page) for page, _ in pages] * planes
    picture = replace(picture, metadata=first, later_pages=tuple(later), hyperstack=hyperstack)
    return upright_pages(picture.with_losses(*lost), orientations)


def write(file: BinaryIO, picture: Picture, quality: None) -> None:
    layout, described = exif.parse(picture.metadata.exif)
    block = picture.metadata.exif if described else b""
    if sum(frame.nbytes for frame in picture.frames) > _MAX_CLASSIC_BYTES:
        # The longer header takes the place of the block's first values, so they all move.
        layout, block = replace(layout, big=True), b""
    file.write(even(block.ljust(16, b"\0")))
    later = picture.later_pages or [Metadata(dpi=picture.metadata.dpi)] * (len(picture.frames) - 1)
    pages: list[Directory] = []
    for number, metadata in enumerate((picture.metadata, *later)):
        frame = picture.frames[number]
        tags = tiff_tags.to_tags(layout, metadata, in_place=bool(block) and not pages)
        if picture.hyperstack and not pages:
            tags |= picture.hyperstack.tags(layout, frame.shape)
        pages.append(tags | tiff_strips.write_page(file, layout, picture, number))
        if np.ma.isMaskedArray(frame) and picture.nodata is None:
            pages.append(tiff_strips.write_mask(file, layout, np.ma.getmaskarray(frame)))
    first = file.tell()
    for page in pages:
        offset = file.tell()
        following = 0 if page is pages[-1] else offset + len(layout.dump(page, offset))
        file.write(layout.dump(page, offset, following))
    file.seek(0)
    file.write(layout.header(first))


def _pages(file: "TiffFile") -> list[tuple["TiffPage", "TiffPage | None"]]:
    """Each page and its mask, without thumbnails and the smaller levels of a pyramid."""
    by_offset: dict[int, TiffPage] = {}
    for each in islice(file.pages, MAX_FRAMES + 1):
        if each.offset in by_offset:  # The links run in a circle.
            break
        by_offset[each.offset] = each.aspage()
    every = list(by_offset.values())
    if not all(isinstance(side, int) for p in every for side in (p.imagewidth, p.imagelength)):
        raise ValueError("it does not state one size")
    pages: list[tuple[TiffPage, TiffPage | None]] = []
    for page in every:
        if page.is_reduced:
            continue
        if not page.is_mask:
            pages.append((page, None))
        elif pages and page.shaped[2:4] == pages[-1][0].shaped[2:4]:
            pages[-1] = pages[-1][0], page
    return pages or [(page, None) for page in every[:1]]


def _planes_per_page(file: "TiffFile") -> int:
    """How many planes a page stands for. ImageJ and MetaMorph may put a stack behind one page."""
    if len(file.pages) != 1 or not (file.is_imagej or file.is_stk or file.is_shaped):
        return 1
    try:
        series = file.series[0]
    except Exception:  # A damaged description must not fail the page.
        return 1
    return series.size // file.pages.first.size if series.is_truncated else 1


def _orientation(page: "TiffPage") -> int:
    value = page.tags.valueof(exif.ORIENTATION)
    value = value[0] if value and isinstance(value, tuple | bytes) else value
    return int(value) if isinstance(value, int) and 1 <= value <= 8 else 1


def _join_pages(pages: list[Picture]) -> Picture:
    """Join pages into one picture, with one colour space, sample type and no-data value."""
    if len({(page.cmyk, page.profile) for page in pages}) > 1:
        pages = [in_srgb(page) for page in pages]
    picture = replace(
        pages[0],
        frames=tuple(frame for page in pages for frame in page.frames),
        warnings=tuple(dict.fromkeys(warning for page in pages for warning in page.warnings)),
    )
    if len({page.sample_type for page in pages}) > 1:
        picture = replace(picture, sample_type=None)
    if len({(page.pixels.dtype, page.sample_type, str(page.nodata)) for page in pages}) > 1:
        picture = replace(picture, nodata=None)
    if len({(page.pixels.dtype, page.sample_type) for page in pages}) > 1:
        return replace(picture, white=None)
    return replace(picture, white=max((page.white for page in pages if page.white), default=None))
