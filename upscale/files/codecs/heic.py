"""HEIC, through the optional pillow-heif."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from upscale.errors import UpscaleError
from upscale.files import profiles
from upscale.files.colour import with_straight_alpha
from upscale.files.metadata import Metadata, exif
from upscale.files.picture import Picture, Pixels, channels_of, size_of
from upscale.grid import Size

try:
    import pillow_heif
except ImportError:
    raise UpscaleError(
        "HEIC needs the `heic` extra: install upscale[heic], or run `pip install pillow-heif`"
    ) from None


def sizes(path: Path) -> list[Size]:
    return [image.size for image in _images(path)]


def read(path: Path) -> Picture:
    images = _images(path)
    frames = tuple(map(_pixels, images))
    info = images[0].info
    codes = info.get("nclx_profile") or {}
    primaries, transfer = codes.get("color_primaries", 1), codes.get("transfer_characteristics", 13)
    implied = profiles.from_code_points(primaries, transfer, channels_of(frames[0]) < 3)
    metadata = Metadata((info.get("exif") or b"").removeprefix(exif.PREFIX), info.get("xmp") or b"")
    picture = Picture(
        frames, info.get("icc_profile") or implied, dpi=exif.dpi(metadata.exif), metadata=metadata
    )
    if transfer in profiles.HDR_CURVES:
        picture = picture.warned(profiles.HDR_WARNING)
    # The decoder has turned the pixels upright, whatever the orientation tag still says.
    return picture.with_frames(frames)


def write(file: BinaryIO, picture: Picture, quality: int) -> None:
    container = pillow_heif.HeifFile()
    for frame in picture.frames:
        mode = ("L", "LA", "RGB", "RGBA")[channels_of(frame) - 1]
        if frame.dtype == np.uint16:
            mode += ";16"
        image = container.add_frombytes(mode, size_of(frame), frame.tobytes())
        if picture.profile:
            image.info["icc_profile"] = picture.profile
    block = picture.metadata.exif
    container.save(
        file,
        quality=quality,
        chroma=444,
        exif=exif.PREFIX + block if exif.parse(block)[1] else None,
        xmp=picture.metadata.xmp or None,
    )


def _images(path: Path) -> list[Any]:
    """The main picture first."""
    container = pillow_heif.open_heif(path.read_bytes(), convert_hdr_to_8bit=False)
    return sorted(container, key=lambda image: not image.info["primary"])


def _pixels(image: Any) -> Pixels:
    pixels = np.array(image)[:, : image.size[0]]
    return with_straight_alpha(pixels) if image.premultiplied_alpha else pixels
