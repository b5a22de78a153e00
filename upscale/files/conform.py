"""Fits a picture to what a format can hold, and names each loss."""

from dataclasses import replace
from typing import Any

import numpy as np

from upscale.files import colour
from upscale.files.formats import Format
from upscale.files.metadata import Metadata
from upscale.files.picture import Picture, has_alpha
from upscale.files.profiles import space_of

_METADATA = {
    "exif": "EXIF",
    "xmp": "XMP",
    "photoshop": "IPTC and Photoshop data",
    "comments": "comments",
    "segments": "other programs' private JPEG data",
}


def conform(picture: Picture, format: Format) -> Picture:
    """The picture as `format` can hold it. Conforming it again changes nothing."""
    for step in _frames, _depth, _colours, _alpha, _metadata:
        picture = step(picture, format)
    return picture


def _frames(picture: Picture, format: Format) -> Picture:
    count = len(picture.frames)
    if count == 1 or (picture.durations and format.animation):
        return picture
    if format.pages:
        if picture.durations:
            picture = picture.warned(f"{format.name} holds the frames as pages, without timing")
        return replace(picture, durations=())
    what, instead = ("frames", "png, webp or gif") if picture.durations else ("pages", "tif")
    return replace(picture, frames=picture.frames[:1], durations=()).warned(
        f"only the first of {count} {what} is kept in {format.name}; {instead} would keep all"
    )


def _depth(picture: Picture, format: Format) -> Picture:
    deep = [frame for frame in picture.frames if frame.dtype.name not in format.dtypes]
    if not deep:
        return picture
    dtype = np.dtype(format.dtypes[-1])
    kind = "floating-point" if deep[0].dtype.kind == "f" else "16-bit"
    picture = picture.warned(
        f"{kind} samples are reduced to {8 * dtype.itemsize} bits in {format.name}; "
        "tif would keep them"
    )
    span = None
    if deep[0].dtype.kind == "f":
        low = min(0.0, *(float(frame.min()) for frame in deep))
        high = max(1.0, *(float(frame.max()) for frame in deep))
        if (low, high) != (0, 1):
            picture = picture.warned(f"values from {low:g} to {high:g} are scaled to fit")
        span = (high, low) if picture.white_is_zero else (low, high)
    frames = []
    for frame in picture.frames:
        if frame.dtype.name not in format.dtypes:
            original, frame = frame, colour.with_depth(frame, dtype, span)
            if span and has_alpha(frame) and not picture.cmyk:
                frame[..., -1] = colour.with_depth(original[..., -1], dtype)
        frames.append(frame)
    return replace(picture, frames=tuple(frames), sample_type=None, white_is_zero=False)


def _colours(picture: Picture, format: Format) -> Picture:
    space = b"CMYK" if picture.cmyk else space_of(picture.profile)
    return picture if not space or space in format.profiles else colour.in_srgb(picture)


def _alpha(picture: Picture, format: Format) -> Picture:
    layered = [frame for frame in picture.frames if has_alpha(frame)]
    if format.alpha or picture.cmyk or not layered:
        return picture
    if any(frame[..., -1].min() < colour.white_of(frame.dtype) for frame in layered):
        picture = picture.warned(
            f"transparent areas are laid on white in {format.name}; png would keep them"
        )
    return replace(picture, frames=tuple(colour.on_white(frame) for frame in picture.frames))


def _metadata(picture: Picture, format: Format) -> Picture:
    present: dict[str, Any] = {key: value for key, value in vars(picture.metadata).items() if value}
    lost = [_METADATA[key] for key in present if key not in format.metadata]
    if not lost:
        return picture
    kept = Metadata(**{key: value for key, value in present.items() if key in format.metadata})
    return replace(picture, metadata=kept).warned(f"not kept in {format.name}: {', '.join(lost)}")
