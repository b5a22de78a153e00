"""Turns and flips images upright, from any of EXIF's eight orientations."""

from collections.abc import Sequence
from dataclasses import replace

from upscale.core.arrays import Pixels
from upscale.core.geometry import Geometry
from upscale.core.grid import Size
from upscale.core.provenance import Compression
from upscale.files.metadata import Metadata
from upscale.files.picture import Picture, size_of


def upright_size(size: Size, orientation: int) -> Size:
    return (size[1], size[0]) if orientation >= 5 else size


def upright_pixels(pixels: Pixels, orientation: int) -> Pixels:
    if orientation >= 5:
        pixels = pixels.swapaxes(0, 1)
    down = -1 if orientation in (3, 4, 7, 8) else 1
    across = -1 if orientation in (2, 3, 6, 7) else 1
    turned = pixels[::down, ::across]
    return turned if turned.flags.c_contiguous else turned.copy()


def upright(picture: Picture, orientation: int) -> Picture:
    """The picture as it is meant to be seen, with metadata that says so."""
    return upright_pages(picture, [orientation] * len(picture.frames))


def upright_pages(picture: Picture, orientations: Sequence[int]) -> Picture:
    """Turn each frame upright by its own orientation, and update the metadata to match."""
    pages = list(zip(picture.frames, orientations, strict=True))
    if picture.compression and orientations[0] >= 5:
        picture = replace(picture, compression=_transpose_tables(picture.compression))
    return picture.with_metadata(Metadata.upright).transformed(
        [upright_pixels(frame, orientation) for frame, orientation in pages],
        [Geometry.upright(size_of(frame), orientation) for frame, orientation in pages],
    )


def _transpose_tables(compression: Compression) -> Compression:
    def turned(table: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(step for column in range(8) for step in table[column::8])

    return replace(
        compression,
        luma_table=turned(compression.luma_table),
        chroma_table=compression.chroma_table and turned(compression.chroma_table),
        subsampling=compression.subsampling[::-1],
    )
