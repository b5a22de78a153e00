"""EXIF's eight orientations, undone."""

from dataclasses import replace

import numpy as np

from upscale.files.picture import Picture, Pixels
from upscale.grid import Size
from upscale.sensor import Compression


def upright_size(size: Size, orientation: int) -> Size:
    return (size[1], size[0]) if orientation >= 5 else size


def upright_pixels(pixels: Pixels, orientation: int) -> Pixels:
    if orientation >= 5:
        pixels = pixels.swapaxes(0, 1)
    down = -1 if orientation in (3, 4, 7, 8) else 1
    across = -1 if orientation in (2, 3, 6, 7) else 1
    return np.ascontiguousarray(pixels[::down, ::across])


def upright(picture: Picture, orientation: int) -> Picture:
    """The picture as it is meant to be seen, with metadata that says so."""
    frames = [upright_pixels(frame, orientation) for frame in picture.frames]
    if orientation < 5:
        return picture.with_frames(frames)
    if picture.compression:
        picture = replace(picture, compression=_transposed(picture.compression))
    return picture.with_frames(frames, lambda density: (density[1], density[0]))


def _transposed(compression: Compression) -> Compression:
    def turned(table: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(step for column in range(8) for step in table[column::8])

    return replace(
        compression,
        luma_table=turned(compression.luma_table),
        chroma_table=compression.chroma_table and turned(compression.chroma_table),
        subsampling=compression.subsampling[::-1],
    )
