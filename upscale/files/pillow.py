"""Conversions between Pillow's images and NumPy arrays."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
from PIL import Image, ImageFile

from upscale.core.arrays import Pixels
from upscale.core.geometry import Geometry
from upscale.core.provenance import Compression, Provenance
from upscale.files.metadata import Metadata, exif
from upscale.files.metadata.ifd import EXIF, GPS, INTEROPERABILITY
from upscale.files.picture import Picture, joined_strips

_lock = threading.Lock()
_saved_settings: list[tuple[int | None, bool]] = []


def compression_of(image: Image.Image) -> Compression | None:
    """The quantisation tables and chroma subsampling of an image opened from a JPEG, as stored."""
    tables, layers = getattr(image, "quantization", None), getattr(image, "layer", None)
    if not tables or not layers or any(layer[3] not in tables for layer in layers):
        return None
    luma = layers[0]
    chroma = layers[1] if len(layers) >= 3 else luma
    across, down = (max(1, luma[axis] // max(1, chroma[axis])) for axis in (1, 2))
    return Compression(
        luma_table=tuple(tables[luma[3]]),
        chroma_table=tuple(tables[chroma[3]]) if len(layers) >= 3 else None,
        subsampling=(across, down),
    )


def provenance_of(image: Image.Image) -> Provenance:
    """The JPEG tables and camera flag that an image retains from the file it was opened from."""
    return Provenance(compression_of(image), exif.names_camera(metadata_of(image).exif))


def metadata_of(image: Image.Image) -> Metadata:
    return Metadata.of_blocks(image.info.get("exif") or b"", image.info.get("xmp") or b"")


def to_pixels(image: Image.Image, mode: str | None = None) -> Pixels:
    """The image's current frame, with a palette, single bits or a colour key expanded."""
    image.load()
    mode = mode or _plain_mode(image)

    def strip_at(rows: slice) -> Pixels:
        strip = image.crop((0, rows.start, image.width, rows.stop))
        return np.asarray(strip if strip.mode == mode else strip.convert(mode))

    return joined_strips(image.size, strip_at)


def animation_of(
    image: Image.Image, frames: range, mode: str | None = None
) -> tuple[tuple[Pixels, ...], tuple[float, ...]]:
    """Decode the given frames in one mode, with their durations if there are several."""
    mode = mode or _plain_mode(image)
    pixels, durations = [], []
    for index in frames:
        image.seek(index)
        pixels.append(to_pixels(image, mode))
        durations.append(float(image.info.get("duration", 0)))
    return tuple(pixels), tuple(durations) if len(frames) > 1 else ()


def save_frames(file: BinaryIO, picture: Picture, format: str, **options: Any) -> None:
    """Encode all frames with Pillow, with the profile and XMP. Grey with alpha becomes RGBA."""
    images = map(Image.fromarray, picture.frames)
    first, *others = (image.convert("RGBA") if image.mode == "LA" else image for image in images)
    options |= {"icc_profile": picture.profile, "xmp": picture.metadata.xmp}
    first.save(file, format, save_all=True, append_images=others, **options)


def array_of(image: Image.Image) -> Pixels:
    """A caller's image as the numerics take it: CMYK as RGB, and 32-bit integers as floats."""
    return to_pixels(image, {"CMYK": "RGB", "I": "F"}.get(image.mode))


def image_like(
    original: Image.Image, pixels: Pixels, geometry: Geometry, lost: list[str]
) -> Image.Image:
    """Convert a result to a Pillow image like `original`, with its profile and updated EXIF."""
    image = Image.fromarray(np.rint(pixels).astype(np.int32) if original.mode == "I" else pixels)
    if "icc_profile" in original.info and original.mode not in ("CMYK", "LAB"):
        image.info["icc_profile"] = original.info["icc_profile"]
    if block := _exif_of(original, lost):
        prefix = exif.PREFIX if block.startswith(exif.PREFIX) else b""
        image.info["exif"] = prefix + exif.transformed(block.removeprefix(prefix), geometry, lost)
    return image


@contextmanager
def decoding_settings() -> Iterator[None]:
    """Set Pillow's global switches as decoding needs them, until the last thread is done.

    Pillow's size limit is below ours, and a program may have told it to fill in truncated files.
    """
    with _lock:
        _saved_settings.append((Image.MAX_IMAGE_PIXELS, ImageFile.LOAD_TRUNCATED_IMAGES))
        Image.MAX_IMAGE_PIXELS, ImageFile.LOAD_TRUNCATED_IMAGES = None, False
    try:
        yield
    finally:
        with _lock:
            Image.MAX_IMAGE_PIXELS, ImageFile.LOAD_TRUNCATED_IMAGES = _saved_settings.pop()


def _exif_of(image: Image.Image, lost: list[str]) -> bytes:
    """An image's EXIF block. It is rebuilt from tags for TIFF and PNG's older, hexadecimal form."""
    if "exif" in image.info or not (
        image.format == "TIFF" or "Raw profile type exif" in image.info
    ):
        return image.info.get("exif") or b""
    try:
        found, tags = image.getexif(), Image.Exif()
        for tag in exif.DESCRIPTIVE & set(found):
            tags[tag] = dict(found.get_ifd(tag)) if tag in (EXIF, GPS) else found[tag]
        if INTEROPERABILITY in tags.get(EXIF, ()):
            tags[EXIF][INTEROPERABILITY] = found.get_ifd(INTEROPERABILITY)
        return tags.tobytes() if tags else b""
    except Exception:  # Pillow raises errors of every type for tags that it cannot write.
        lost.append("the EXIF, which Pillow cannot read")
        return b""


def _plain_mode(image: Image.Image) -> str:
    if image.mode in ("CMYK", "F") or image.mode.startswith("I"):
        return image.mode
    colour = "L" if image.mode in ("1", "L", "LA", "La") else "RGB"
    return colour + "A" if image.has_transparency_data else colour
