"""The JPEG codec, including the HDR gain map that may follow the main image."""

from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from upscale.core.grid import Size
from upscale.files.codecs import jpeg_segments, jpeg_stream, jpeg_trailer
from upscale.files.failures import Truncated
from upscale.files.orientation import upright, upright_size
from upscale.files.picture import Picture
from upscale.files.pillow import compression_of, to_pixels

_USUAL_HEADER = 1 << 17


def sizes(path: Path) -> list[Size]:
    try:
        with path.open("rb") as file:
            header, _ = jpeg_stream.split(file.read(_USUAL_HEADER))
    except Truncated:
        header, _ = jpeg_stream.split(path.read_bytes())
    orientation = jpeg_segments.read(header).metadata.orientation
    return [upright_size(jpeg_stream.stated_size(header), orientation)]


def read(path: Path) -> Picture:
    return decode(path.read_bytes())


def decode(data: bytes) -> Picture:
    header, scans = jpeg_stream.split(data)
    with jpeg_stream.open_image(header, scans) as image:
        picture = replace(
            jpeg_segments.read(header), frames=(to_pixels(image),), cmyk=image.mode == "CMYK"
        )
        picture = replace(picture, compression=compression_of(image))
    picture = jpeg_trailer.read(picture, header, jpeg_stream.after_end(scans))
    return upright(picture, picture.metadata.orientation)


def write(file: BinaryIO, picture: Picture, quality: int) -> None:
    trailer = jpeg_trailer.Trailer(picture.gain_map, quality) if picture.gain_map else None
    file.write(jpeg_stream.START)
    segments = jpeg_segments.to_segments(picture, trailer.length_for_xmp if trailer else None)
    file.writelines(jpeg_stream.pack_segment(*each) for each in segments)
    if trailer:
        trailer.announce(file)
    jpeg_stream.write_pixels(file, picture.size, picture.source(), quality)
    file.write(jpeg_stream.END)
    if trailer:
        trailer.append(file)
