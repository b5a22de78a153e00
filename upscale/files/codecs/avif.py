"""The AVIF codec, still and animated. It reads any depth, and writes 8 bits."""

import re
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from PIL.AvifImagePlugin import AvifImageFile

from upscale.core.grid import Size
from upscale.files import profiles
from upscale.files.codecs import iso_boxes
from upscale.files.conversions import stretch_bits
from upscale.files.limits import MAX_FRAMES
from upscale.files.metadata import exif
from upscale.files.orientation import upright, upright_size
from upscale.files.picture import Picture
from upscale.files.pillow import animation_of, metadata_of, save_frames


def sizes(path: Path) -> list[Size]:
    with path.open("rb") as file, AvifImageFile(file) as image:
        boxes = iso_boxes.header_boxes(path.read_bytes())
        rows, columns = iso_boxes.clean_aperture(boxes, image.size)
        size = columns.stop - columns.start, rows.stop - rows.start
        size = upright_size(size, metadata_of(image).orientation)
        return [size] * min(image.n_frames, MAX_FRAMES + 1)


def read(path: Path) -> Picture:
    # Pillow reports neither colour codes, depth nor crop, which come before the coded data.
    boxes = iso_boxes.header_boxes(path.read_bytes())
    codes = re.search(rb"colrnclx\0(.)\0(.)", boxes, re.DOTALL)
    primaries, transfer = (ord(codes[1]), ord(codes[2])) if codes else (1, 13)
    with path.open("rb") as file, AvifImageFile(file) as image:
        metadata = metadata_of(image)
        frames, durations = animation_of(image, range(image.n_frames))
        profile = image.info.get("icc_profile")
    picture = Picture(
        frames,
        profile=profile or profiles.from_code_points(primaries, transfer, frames[0].ndim == 2),
        metadata=metadata,
        durations=durations,
        plays=iso_boxes.plays(boxes) if durations else 0,
    ).with_losses(*iso_boxes.attachments(boxes))
    if (coding := re.search(rb"av1C..(.)", boxes, re.DOTALL)) and ord(coding[1]) & 0x40:
        import imagecodecs

        deep = imagecodecs.avif_decode(path.read_bytes())  # Pillow gave only 8 bits.
        deep = stretch_bits(deep, 12 if ord(coding[1]) & 0x20 else 10)
        picture = replace(picture, frames=tuple(deep) if len(frames) > 1 else (deep,))
    shown = iso_boxes.clean_aperture(boxes, picture.size)
    picture = replace(picture, frames=tuple(frame[shown] for frame in picture.frames))
    if transfer in profiles.HDR_CURVES:
        picture = picture.with_warnings(profiles.HDR_WARNING)
    return upright(picture, metadata.orientation)


def write(file: BinaryIO, picture: Picture, quality: int) -> None:
    save_frames(
        file,
        picture,
        "AVIF",
        duration=[round(duration) for duration in picture.durations] or 0,
        quality=quality,
        subsampling="4:0:0" if picture.pixels.ndim == 2 else "4:4:4",
        speed=8,
        # The batch shares out the cores, and the bytes must not depend on their number.
        max_threads=1,
        # Pillow rewrites a block that has an orientation, and so damages its maker notes.
        exif=exif.without_orientation(picture.metadata.exif),
    )
    if len(picture.frames) > 1 and picture.plays:
        file.seek(0)
        boxes = iso_boxes.with_play_count(iso_boxes.header_boxes(file.read()), picture.plays)
        file.seek(0)
        file.write(boxes)
