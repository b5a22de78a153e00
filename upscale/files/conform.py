"""Fits a picture to what a format can hold, and names each loss."""

from dataclasses import replace
from typing import Any

import numpy as np

from upscale.core.arrays import has_mask
from upscale.files import conversions
from upscale.files.formats import JPEG, PNG, TIFF, Format
from upscale.files.metadata import Metadata, exif, xmp
from upscale.files.metadata.hyperstacks import AXES_AND_SCALE, ImageJ
from upscale.files.picture import Picture, channels_of, has_alpha
from upscale.files.profiles import describes, space_of

_METADATA = {
    "exif": "EXIF",
    "xmp": "XMP",
    "photoshop": "IPTC and Photoshop data",
    "comments": "comments",
    "segments": "other programs' private JPEG data",
    "georeference": "GeoTIFF's map coordinates and notes",
}
_ATTACHMENTS = {"gain_map": xmp.GAIN_MAP, "hyperstack": AXES_AND_SCALE}


def conform(picture: Picture, format: Format) -> Picture:
    """The picture as `format` can hold it. Conforming it again changes nothing."""
    for step in _aspect, _metadata, _frames, _holes, _depth, _colours, _alpha, _colour_mode:
        picture = step(picture, format)
    return picture


def bilevel(picture: Picture) -> Picture:
    """A grey picture as booleans, which are true for white. Only PBM's encoder takes them."""
    pixels, white = picture.pixels, conversions.white_of(picture.pixels.dtype)
    if ((pixels != 0) & (pixels != white)).any():
        picture = picture.with_warnings("greys become black or white in PBM; pgm would keep them")
    return replace(picture, frames=(pixels > white / 2,))


def at_dpi(picture: Picture, dpi: float, format: Format) -> Picture:
    """Set the resolution of a picture that conforms to `format`, wherever that can state one."""
    if not format.has_resolution and "exif" not in format.metadata:
        return picture.with_warnings(f"{format.name} cannot state a resolution; png or tif would")
    if isinstance(picture.hyperstack, ImageJ) and picture.hyperstack.scale:
        picture = replace(picture, hyperstack=picture.hyperstack.uncalibrated())
        picture = picture.with_losses("ImageJ's scale, whose place the resolution takes")
    # JPEG's own field holds whole numbers, and is not for CMYK.
    needs_exif = not format.has_resolution or (format == JPEG and bool(picture.cmyk or dpi % 1))
    return picture.with_metadata(lambda page: page.with_dpi((dpi, dpi), needs_exif))


def _frames(picture: Picture, format: Format) -> Picture:
    count = len(picture.frames)
    if count == 1 or (picture.durations and format.animation):
        return picture
    if format.pages:
        if picture.durations:
            picture = picture.with_warnings(
                f"{format.name} holds the frames as pages, without timing"
            )
        return replace(picture, durations=())
    what, instead = ("frames", "png, webp or gif") if picture.durations else ("pages", "tif")
    return picture.only(0).with_warnings(
        f"only the first of {count} {what} is kept in {format.name}; {instead} would keep all"
    )


def _holes(picture: Picture, format: Format) -> Picture:
    if format == TIFF or not any(map(has_mask, picture.frames)):
        return picture
    if any(map(np.ma.is_masked, picture.frames)):
        shown = "transparent" if format.alpha and not picture.cmyk else "white"
        picture = picture.with_warnings(
            f"missing samples are {shown} in {format.name}; tif would keep them"
        )
    frames = tuple(conversions.holes_as_alpha(frame, picture.cmyk) for frame in picture.frames)
    return replace(picture, frames=frames, nodata=None)


def _depth(picture: Picture, format: Format) -> Picture:
    deep = [frame for frame in picture.frames if frame.dtype.name not in format.dtypes]
    if not deep:
        return picture
    dtype = np.dtype(format.dtypes[-1])
    kind = "floating-point" if deep[0].dtype.kind == "f" else "16-bit"
    picture = picture.with_warnings(
        f"{kind} samples are reduced to {8 * dtype.itemsize} bits in {format.name}; "
        "tif would keep them"
    )
    span = None
    if deep[0].dtype.kind == "f":
        low = min(0.0, *(float(frame.min()) for frame in deep))
        high = max(1.0, *(float(frame.max()) for frame in deep))
        if (low, high) != (0, 1):
            picture = picture.with_warnings(f"values from {low:g} to {high:g} are scaled to fit")
        span = (high, low) if picture.white_is_zero else (low, high)
    frames = []
    for frame in picture.frames:
        if frame.dtype.name not in format.dtypes:
            original, frame = frame, conversions.with_depth(frame, dtype, span)
            if span and has_alpha(frame) and not picture.cmyk:
                frame[..., -1] = conversions.with_depth(original[..., -1], dtype)
        frames.append(frame)
    return replace(picture, frames=tuple(frames), sample_type=None, white=None, white_is_zero=False)


def _colours(picture: Picture, format: Format) -> Picture:
    kinds = {channels_of(frame) for frame in picture.frames}
    if format.grey_as_rgb:
        kinds.add(3)
    if picture.profile and not any(describes(picture.profile, n, picture.cmyk) for n in kinds):
        picture = replace(picture, profile=b"")
        picture = picture.with_losses("the colour profile, which is for another kind of pixels")
    space = b"CMYK" if picture.cmyk else space_of(picture.profile)
    return picture if not space or space in format.profiles else conversions.in_srgb(picture)


def _alpha(picture: Picture, format: Format) -> Picture:
    layered = [frame for frame in picture.frames if has_alpha(frame)]
    if format.alpha or picture.cmyk or not layered:
        return picture
    if any(frame[..., -1].min() < conversions.white_of(frame.dtype) for frame in layered):
        picture = picture.with_warnings(
            f"transparent areas are laid on white in {format.name}; png would keep them"
        )
    return replace(picture, frames=tuple(conversions.on_white(frame) for frame in picture.frames))


def _colour_mode(picture: Picture, format: Format) -> Picture:
    pixels = picture.pixels
    if format.colour_mode == "any" or (format.colour_mode == "rgb") == (pixels.ndim == 3):
        return picture
    if format.colour_mode == "rgb":
        return replace(picture, frames=(np.dstack([pixels] * 3),))
    if (pixels != pixels[..., :1]).any():
        picture = picture.with_warnings(
            f"colours become grey in {format.name}; ppm would keep them"
        )
    return replace(picture, frames=(conversions.in_grey(pixels),))


def _aspect(picture: Picture, format: Format) -> Picture:
    metadata = picture.metadata
    is_in_exif = "exif" in format.metadata and exif.aspect(metadata.exif)
    if not metadata.aspect or metadata.dpi or format in (JPEG, PNG, TIFF) or is_in_exif:
        return picture
    return picture.with_metadata(lambda page: replace(page, aspect=None)).with_warnings(
        "not kept in {}: the pixels' aspect of {}:{}".format(format.name, *metadata.integer_aspect)
    )


def _metadata(picture: Picture, format: Format) -> Picture:
    present = vars(picture.metadata) | {key: getattr(picture, key) for key in _ATTACHMENTS}
    names = _METADATA | _ATTACHMENTS
    lost = [key for key in names if present[key] and key not in format.metadata]
    if not lost:
        return picture
    empty = {key: getattr(Metadata(), key) for key in lost if key in _METADATA}
    gone: dict[str, Any] = dict.fromkeys(_ATTACHMENTS.keys() & lost)
    picture = replace(picture, metadata=replace(picture.metadata, **empty), **gone)
    return picture.with_warnings(
        f"not kept in {format.name}: {', '.join(names[key] for key in lost)}"
    )
