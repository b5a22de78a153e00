"""A video's properties, read from its packets and from decoding its first frame."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import av
from av.container import InputContainer
from av.stream import Disposition
from av.video.stream import VideoStream

from upscale.core.grid import Extent, Size
from upscale.core.planar import FrameLayout
from upscale.files.limits import MAX_MEGAPIXELS, check_input
from upscale.files.video.camcorders import time_of_recording
from upscale.files.video.colours import Colours, colours_of
from upscale.files.video.containers import is_cut_off
from upscale.files.video.demuxing import open_video, packets_of, unreadable
from upscale.files.video.planes import FrameConverter, orientation_of
from upscale.files.video.side_data import hdr_options, losses

_USUAL_RATE = Fraction(25)
_SEEK_POINT_SPACING = 30
"""The fewest packets between two seek points. Skipping fewer would save little."""
_MAX_UNDECODED = 1000
"""How many packets may precede the first decodable frame, if a recording begins mid-stream."""


class SeekPoint(NamedTuple):
    """A key frame, at which decoding can begin."""

    frame: int
    packet: int
    timestamp: int | None


@dataclass(frozen=True)
class Video:
    path: Path
    max_megapixels: float
    stream: int
    """The index of the stream with the pictures."""
    count: int
    """The number of frames, counted from the packets. A container's own count is often a guess."""
    seek_points: tuple[SeekPoint, ...]
    converter: FrameConverter
    layout: FrameLayout
    """The size, depth and chroma siting of the upright frames."""
    aspect: Fraction
    """A pixel's width over its height, in the upright frames."""
    rate: Fraction
    longest_pause: Fraction
    """The longest time between two frames, in seconds."""
    time_base: Fraction
    start: Fraction
    """The time at which the earliest stream begins, in seconds."""
    has_times: bool
    """Whether packets have presentation times. In AVI they have only decoding times."""
    is_interlaced: bool
    is_lossless: bool
    is_predicted: bool
    """Whether the codec predicts frames from one another."""
    is_cut_off: bool
    creation_time: str | None
    """The time of recording that a camcorder put in the frames, which the container may lack."""
    hdr: tuple[str, ...]
    """The mastering display and light levels, as options of x264."""
    losses: tuple[str, ...]
    """The names of what the frames carry and a result will not, such as closed captions."""

    @property
    def size(self) -> Size:
        return self.layout.size

    @property
    def display_size(self) -> Extent:
        """The display size in square pixels. One side is stretched, and neither shrinks."""
        (width, height), aspect = self.size, float(self.aspect)
        return width * max(aspect, 1), height / min(aspect, 1)

    @property
    def colours(self) -> Colours:
        return self.converter.colours

    def seek_point_before(self, frame: int) -> SeekPoint:
        """The last seek point from which a frame can be decoded."""
        return self.seek_points[
            bisect_right(self.seek_points, frame, key=lambda each: each.frame) - 1
        ]


def read_video_header(path: Path, max_megapixels: float = MAX_MEGAPIXELS) -> Video:
    with open_video(path, max_megapixels) as container:
        stream = _video_stream(container)
        decoder = stream.codec_context
        if decoder.width and decoder.height:
            check_input([(decoder.width, decoder.height)], max_megapixels)
        first, coded = _first_frame(container, stream, max_megapixels)
        converter = FrameConverter(
            orientation_of(first), colours_of(first), decoder.codec.canonical_name
        )
        aspect = stream.sample_aspect_ratio or Fraction(1)
        rate = stream.guessed_rate or stream.average_rate or _USUAL_RATE
        fields: dict[str, Any] = {
            "stream": stream.index,
            "converter": converter,
            "layout": converter.planes(first)[0],
            "aspect": 1 / aspect if converter.orientation >= 5 else aspect,
            "rate": rate,
            "time_base": stream.time_base,
            "start": Fraction(max(container.start_time or 0, 0), av.time_base),
            "has_times": container.format.name not in ("avi", "asf") and first.pts is not None,
            "is_interlaced": first.interlaced_frame,
            "is_lossless": not decoder.codec.lossy,
            "is_predicted": decoder.codec.lossy and not decoder.codec.intra_only,
            "creation_time": time_of_recording(converter.codec, coded),
            "hdr": hdr_options(first),
            "losses": losses(first),
        }
        is_reordered = decoder.has_b_frames
        # Camcorders may code each field of H.264 as a picture of its own.
        frame_time = 1 / (decoder.framerate or rate)
        may_have_fields = first.interlaced_frame and decoder.name == "h264"
    with open_video(path, max_megapixels) as container:
        packets = packets_of(container, container.streams[fields["stream"]])
        count, seek_points, pause = _index(packets, frame_time * may_have_fields * 3 / 4)
    can_skip = fields["has_times"] or not is_reordered  # Else key frames have no known numbers.
    fields |= {"count": count, "seek_points": tuple(seek_points if can_skip else seek_points[:1])}
    return Video(path, max_megapixels, longest_pause=pause, is_cut_off=is_cut_off(path), **fields)


def _video_stream(container: InputContainer) -> VideoStream:
    """The first video stream that is no cover picture."""
    for stream in container.streams.video:
        if not stream.disposition & Disposition.attached_pic:
            if not stream.codec_context:
                raise unreadable("its codec is unknown; convert it with another program")
            return stream
    raise unreadable("it holds no frames")


def _first_frame(
    container: InputContainer, stream: VideoStream, limit: float
) -> tuple[av.VideoFrame, bytes]:
    """The first frame that decodes, and the bytes of the first key frame's packet."""
    coded = b""
    decoder, cause = stream.codec_context, "it holds no frames"
    for packet in chain(islice(packets_of(container, stream), _MAX_UNDECODED), [None]):
        coded = coded or (bytes(packet) if packet and packet.is_keyframe else b"")
        try:
            for frame in stream.decode(packet):
                return frame, coded
        except av.FFmpegError:
            cause = f"its frames are damaged, or beyond the limit of {limit:,g} megapixels"
        if decoder.width and decoder.height:
            check_input([(decoder.width, decoder.height)], limit)
    raise unreadable(cause)


def _index(packets: Iterable[av.Packet], field: Fraction) -> tuple[int, list[SeekPoint], Fraction]:
    """Scan packets for the frame count, the seek points, and the longest time between two.

    A packet shorter than `field` is half a frame.
    """
    halves, seek_points, has_begun = 0, [SeekPoint(0, 0, None)], False
    longest, earlier = Fraction(0), None
    for place, packet in enumerate(packets):
        has_begun = has_begun or packet.is_keyframe
        if packet.is_discard or not has_begun:  # An edit list hides it, or it cannot be decoded.
            continue
        last, timestamp = seek_points[-1], packet.pts
        if packet.is_keyframe and place >= last.packet + _SEEK_POINT_SPACING:
            seek_points.append(SeekPoint(halves // 2, place, timestamp))
        elif timestamp is not None and last.timestamp is not None and timestamp < last.timestamp:
            # This frame is shown before the last key frame, and so raises its number.
            seek_points[-1] = last._replace(frame=last.frame + 1)
        halves += 1 if 0 < (packet.duration or 0) * packet.time_base < field else 2
        if packet.dts is not None and earlier is not None:
            longest = max(longest, (packet.dts - earlier) * packet.time_base)
        earlier = packet.dts
    return max(halves // 2, 1), seek_points, longest
