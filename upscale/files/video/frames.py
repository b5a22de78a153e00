"""A video's upright, progressive frames: as planes for enlarging, or as RGB stills."""

from collections.abc import Iterator

from upscale.core.planar import VideoFrame
from upscale.core.provenance import Compression
from upscale.files import profiles
from upscale.files.picture import Picture
from upscale.files.video.decoding import Decoder
from upscale.files.video.demuxing import unreadable
from upscale.files.video.fields import CYCLE, Fields, usual_fields, whole_frames
from upscale.files.video.header import Video

_LOSSY = Compression((5,) * 64, (7,) * 64, (2, 2))
"""The compression assumed for a still from a lossy video: about that of a JPEG of quality 85."""


def read_frames(video: Video, numbers: range, fields: Fields) -> Iterator[VideoFrame]:
    """Decode frames to luma and chroma planes. An interlaced frame gives one for each field."""
    decoded = numbers
    if fields.kind != "progressive":  # The filters look both ways, and count cycles from frame 0.
        decoded = range(max(numbers.start // CYCLE - 1, 0) * CYCLE, numbers.stop + 2 * CYCLE)
    for each in video.during(numbers, whole_frames(Decoder(video).frames(decoded), fields)):
        planes = video.converter.planes(each.frame, each.aspect)
        yield VideoFrame(*planes, each.time, each.duration)


def read_pictures(video: Video, numbers: range) -> list[Picture]:
    """Decode frames to RGB stills: fewer if the video ends early, but at least one.

    An interlaced frame gives the moment of its first field.
    """
    colours, frames = video.colours, Decoder(video).frames(numbers)
    pictures = [
        Picture(
            (video.converter.rgb(each.frame, video.layout.bits > 8),),
            profile=profiles.from_code_points(colours.primaries, colours.transfer, grey=False),
            compression=None if video.is_lossless else _LOSSY,
            from_camera=True,
            warnings=(profiles.HDR_WARNING,) * (colours.transfer in profiles.HDR_CURVES),
        )
        for each in whole_frames(frames, usual_fields(video, "auto"), keeps_rate=True)
    ]
    if not pictures:
        raise unreadable(f"frame {numbers[0]} cannot be decoded")
    return pictures
