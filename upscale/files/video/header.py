"""A video's properties, read from its packets and from decoding its first frame."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, dropwhile, islice, takewhile
from math import inf
from pathlib import Path
from typing import Any, TypeVar

import av
import numpy as np
from av.container import InputContainer
from av.stream import Disposition
from av.video.stream import VideoStream

from upscale.core.arrays import Floats, Indices
from upscale.core.grid import Extent, Size
from upscale.core.planar import FrameLayout
from upscale.files.limits import MAX_MEGAPIXELS, check_input
from upscale.files.video.camcorders import time_of_recording
from upscale.files.video.clock import Clock, PacketTable, continued, scan
from upscale.files.video.colours import Colours, colours_of
from upscale.files.video.containers import is_cut_off
from upscale.files.video.demuxing import is_streamed, open_video, packets_of, unreadable
from upscale.files.video.planes import FrameConverter, orientation_of
from upscale.files.video.side_data import hdr_options, losses

PRIMING = 0.1
"""The seconds of sound before a video's start that a decoder may need, and a player hides."""

Timed = TypeVar("Timed", bound=Any)

_ROUNDING = 1e-4
"""The seconds within which two times count as the same."""
_USUAL_RATE = Fraction(25)
_MAX_UNDECODED = 1000
"""How many packets may precede the first decodable frame, if a recording begins mid-stream."""
_FIELD_ORDERS = {2: "tff", 3: "bff", 4: "tff", 5: "bff"}
"""FFmpeg's codes for the field order that a container states."""


@dataclass(frozen=True, eq=False)
class Video:
    path: Path
    max_megapixels: float
    stream: int
    """The index of the stream with the pictures."""
    packets: PacketTable
    """The packets of that stream. These and all other times are seconds on the video's `Clock`."""
    keys: Indices
    """The numbers of the packets at which decoding can begin."""
    times: Floats
    """The time of each frame, found from the packets. A container's own count is often a guess."""
    track_times: Mapping[int, Floats]
    """The time of each packet of sound or subtitles, by stream. NaN marks those to leave out."""
    start: float
    """The time at which the pictures or the sound begin."""
    converter: FrameConverter
    layout: FrameLayout
    """The size, depth, pixel shape and chroma siting of the first frame, once it is upright."""
    aspects: Mapping[Fraction | None, Fraction | None]
    """The pixel shape that the first frame states, mapped to the container's, which wins."""
    rate: Fraction
    time_base: Fraction
    flagged_order: str | None
    """For a file flagged as interlaced, "tff", "bff", or "auto" if each frame has its own flag."""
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
    def count(self) -> int:
        return len(self.times)

    @property
    def size(self) -> Size:
        return self.layout.size

    @property
    def display_size(self) -> Extent:
        """The display size in square pixels. One side is stretched, and neither shrinks."""
        (width, height), aspect = self.size, float(self.layout.aspect)
        return width * max(aspect, 1), height / min(aspect, 1)

    @property
    def colours(self) -> Colours:
        return self.converter.colours

    def bounds(self, numbers: range) -> tuple[float, float]:
        """The times between which these frames are shown. The video's own ends are open."""
        start = self.times[numbers.start] - _ROUNDING if numbers.start > 0 else -inf
        return start, self.times[numbers.stop] - _ROUNDING if numbers.stop < self.count else inf

    def during(self, numbers: range, frames: Iterator[Timed]) -> Iterator[Timed]:
        """Select frames by time. Adjacent ranges then share no frame, and lose none."""
        start, end = self.bounds(numbers)
        return takewhile(lambda x: x.time < end, dropwhile(lambda x: x.time < start, frames))

    def key_before(self, number: int) -> int:
        """The number of about the last key frame up to this frame."""
        times = np.fmax(self.packets.pts[self.keys], self.packets.dts[self.keys])
        return self.number_at(times[times <= self.times[number]].max(initial=-inf))

    def number_at(self, time: float) -> int:
        """The number of the frame that is shown at a time, or is about to be."""
        return max(int(np.searchsorted(self.times, time + _ROUNDING, "right")) - 1, 0)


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
        rate = stream.guessed_rate or stream.average_rate or _USUAL_RATE
        order = "auto" if first.interlaced_frame else _FIELD_ORDERS.get(decoder.field_order)
        properties: dict[str, Any] = {
            "stream": stream.index,
            "converter": converter,
            "layout": converter.planes(first, stream.sample_aspect_ratio)[0],
            "aspects": {decoder.sample_aspect_ratio: stream.sample_aspect_ratio},
            "time_base": stream.time_base,
            "flagged_order": order,
            "is_lossless": not decoder.codec.lossy,
            "is_predicted": decoder.codec.lossy and not decoder.codec.intra_only,
            "creation_time": time_of_recording(converter.codec, coded),
            "hdr": hdr_options(first),
            "losses": losses(first, stream),
        }
        # Camcorders may code each field of H.264 as a picture of its own.
        may_have_fields = first.interlaced_frame and decoder.name == "h264"
        field = may_have_fields * 0.75 / (decoder.framerate or rate)
        properties |= _timing(path, max_megapixels, stream.index, first, decoder, rate, field)
    return Video(path, max_megapixels, is_cut_off=is_cut_off(path), **properties)


def _timing(
    path: Path, limit: float, index: int, first: Any, decoder: Any, rate: Fraction, field: float
) -> dict[str, Any]:
    """What a scan of the packets says of a `Video`. One shorter than `field` is half a frame."""
    with open_video(path, limit) as container:
        streams, sounds = container.streams, [each.index for each in container.streams.audio]
        tables = scan(container, streams[index], *streams.audio, *streams.subtitles)
        may_jump, has_pts = is_streamed(container), container.format.name not in ("avi", "asf")
    packets = tables.pop(index)
    steps = np.diff(continued(packets.dts, packets.duration))
    # A recording at a variable rate may state the rate of its clock, such as 1000.
    if not field and len(steps) > 1 and (step := np.median(steps[1:] + steps[:-1]) / 2) > 0:
        rate = rate if 0.9 < rate * step < 1.1 else Fraction(1 / step).limit_denominator(1001)
    durations = np.where(packets.duration > 0.3 / rate, packets.duration, 1 / float(rate))
    if not has_pts:  # AVI's times do not allow for the delay with which frames are decoded.
        delay = decoder.reorder_depth / float(rate)
        packets = packets._replace(pts=packets.pts * np.nan, dts=packets.dts - delay)
    clock = Clock(packets._replace(duration=durations), {k: tables[k] for k in sounds}, may_jump)
    packets = clock.pictures
    times = _frame_times(packets, first.pts or 0, decoder.reorder_depth, field)
    track_times = {k: clock.times(table, k in sounds) for k, table in tables.items()}
    heard = (track_times[k][~tables[k].is_hidden][:1] for k in sounds)
    start = np.nanmin(np.concatenate([times[:1], *heard]))
    return {
        "packets": packets,
        "keys": np.flatnonzero(packets.is_key & (np.diff(packets.position, prepend=-1) != 0)),
        "times": times,
        "track_times": track_times,
        "start": float(start if start < times[0] - PRIMING else times[0]),
        "rate": rate,
    }


def _frame_times(packets: PacketTable, first: int, delay: int, field: float) -> Floats:
    """The times of the frames, of which the earliest comes from the packet numbered `first`."""
    halves = np.where(packets.duration < field, 1, 2)[first:]
    is_frame = ~packets.is_hidden[first:] & ((np.cumsum(halves) - halves) % 2 == 0)
    pts, dts = packets.pts[first:][is_frame], packets.dts[first:][is_frame]
    if np.isnan(pts).any():  # A frame is then shown when the decoder puts it out.
        later = np.r_[dts, [np.nan] * delay]
        return np.sort(continued(later, np.median(packets.duration))[delay:])
    return np.sort(pts[pts >= pts[0]])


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
    """The first frame, with its packet's number as `pts`, and the first key frame's packet."""
    coded = b""
    decoder, cause = stream.codec_context, "it holds no frames"
    packets = chain(islice(packets_of(container, stream), _MAX_UNDECODED), [None])
    for number, packet in enumerate(packets):
        if packet:
            packet.pts, coded = number, coded or (bytes(packet) if packet.is_keyframe else b"")
        try:
            for frame in stream.decode(packet):
                return frame, coded
        except av.FFmpegError:
            cause = f"its frames are damaged, or beyond the limit of {limit:,g} megapixels"
        if decoder.width and decoder.height:
            check_input([(decoder.width, decoder.height)], limit)
    raise unreadable(cause)
