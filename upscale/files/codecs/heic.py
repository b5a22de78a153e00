"""The HEIC codec, through the optional pillow-heif."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from upscale.core.arrays import Pixels
from upscale.core.errors import UpscaleError
from upscale.core.geometry import Geometry
from upscale.core.grid import Size
from upscale.files import profiles
from upscale.files.codecs import iso_boxes
from upscale.files.conversions import with_straight_alpha
from upscale.files.metadata import Metadata, exif
from upscale.files.orientation import upright_size
from upscale.files.picture import Picture, channels_of, size_of

try:
    import pillow_heif
except ImportError:
    raise UpscaleError(
        "HEIC needs the `heic` extra: install upscale[heic], or run `pip install pillow-heif`"
    ) from None


def sizes(path: Path) -> list[Size]:
    return [image.size for image in _images(path.read_bytes())]


def read(path: Path) -> Picture:
    data = path.read_bytes()
    images, boxes = _images(data), iso_boxes.header_boxes(data)
    frames = tuple(map(_pixels, images))
    info = images[0].info
    codes = info.get("nclx_profile") or {}
    primaries, transfer = codes.get("color_primaries", 1), codes.get("transfer_characteristics", 13)
    implied = profiles.from_code_points(primaries, transfer, channels_of(frames[0]) < 3)
    metadata = Metadata.of_blocks(info.get("exif") or b"", info.get("xmp") or b"")
    picture = Picture(frames, info.get("icc_profile") or implied, metadata=metadata.upright())
    picture = picture.with_losses(*iso_boxes.attachments(boxes))
    if transfer in profiles.HDR_CURVES:
        picture = picture.with_warnings(profiles.HDR_WARNING)
    # The decoder turns the pixels by the file's boxes, which EXIF's orientation only repeats.
    orientation = metadata.orientation if iso_boxes.has_orientation(boxes) else 1
    stored = (upright_size(size_of(frame), orientation) for frame in frames)
    return picture.transformed(frames, [Geometry.upright(size, orientation) for size in stored])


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


def _images(data: bytes) -> list[Any]:
    """The images in a HEIC file, with the primary one first."""
    container = pillow_heif.open_heif(data, convert_hdr_to_8bit=False)
    return sorted(container, key=lambda image: not image.info["primary"])


def _pixels(image: Any) -> Pixels:
    pixels = np.array(image)[:, : image.size[0]]
    return with_straight_alpha(pixels) if image.premultiplied_alpha else pixels
