"""Decodes a video's frames by number, with their times, and deinterlaces them."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, groupby, islice
from typing import NamedTuple, cast

import av

from upscale.core.planar import VideoFrame
from upscale.core.provenance import Compression
from upscale.files import profiles
from upscale.files.picture import Picture
from upscale.files.video.containers import CUT_OFF
from upscale.files.video.demuxing import Clock, open_video, packets_of, unreadable
from upscale.files.video.filtering import apply_filters
from upscale.files.video.header import Video

_LOSSY = Compression((5,) * 64, (7,) * 64, (2, 2))
"""The compression assumed for a still from a lossy video: about that of a JPEG of quality 85."""
_TICK = Fraction(1, 360_000)


class TimedFrame(NamedTuple):
    frame: av.VideoFrame
    time: Fraction
    duration: Fraction


@dataclass
class Decoder:
    """A video decoder that reads the file anew for each call, and counts the damaged frames."""

    video: Video
    damaged: int = 0

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.video.is_cut_off:
            return (CUT_OFF,)
        frames = "1 frame is" if self.damaged == 1 else f"{self.damaged} frames are"
        return (f"{frames} damaged, and patched up or left out",) * bool(self.damaged)

    def frames(self, numbers: range) -> Iterator[VideoFrame]:
        """Decode frames to luma and chroma planes. An interlaced frame gives one per field."""
        for each in _progressive(self.timed_frames(numbers), "field"):
            yield VideoFrame(*self.video.converter.planes(each.frame), each.time, each.duration)

    def pictures(self, numbers: Sequence[int]) -> list[Picture]:
        """Decode frames to RGB stills: fewer if the video ends early, but at least one.

        An interlaced frame gives the moment of its first field.
        """
        video = self.video
        colours, is_deep = video.colours, video.layout.bits > 8
        pictures = [
            Picture(
                (video.converter.rgb(each.frame, is_deep),),
                profile=profiles.from_code_points(colours.primaries, colours.transfer, grey=False),
                compression=None if video.is_lossless else _LOSSY,
                from_camera=True,
                warnings=(profiles.HDR_WARNING,) * (colours.transfer in profiles.HDR_CURVES),
            )
            for each in _progressive(self.timed_frames(numbers), "frame")
        ]
        if not pictures:
            raise unreadable(f"frame {numbers[0]} cannot be decoded")
        return pictures

    def timed_frames(self, numbers: Sequence[int]) -> Iterator[TimedFrame]:
        """Decode the frames with these ascending numbers, and give each its time and duration.

        A range that reaches the header's frame count also takes any frames beyond that count.
        """
        video, wanted = self.video, iter(numbers)
        is_open_ended = isinstance(numbers, range) and numbers.stop >= video.count
        due, number, earliest = next(wanted), 0, None
        clock = Clock(video.time_base)
        with open_video(video.path, video.max_megapixels) as container:
            stream = cast(av.VideoStream, container.streams[video.stream])
            packets = enumerate(chain(packets_of(container, stream), [None]))
            for place, packet in packets:
                for frame in self._decode(stream, packet):
                    timestamp = frame.pts if video.has_times else frame.dts
                    if earliest is not None and timestamp is not None and timestamp < earliest:
                        continue
                    earliest, duration = None, frame.duration * video.time_base or 1 / video.rate
                    time, number = clock(timestamp, duration), number + 1
                    if number > due:
                        self.damaged += frame.is_corrupt
                        yield TimedFrame(frame, time, duration)
                        if (due := next(wanted, number if is_open_ended else -1)) < 0:
                            return
                point = video.seek_point_before(due)
                if point.frame > number and point.packet > place + 1:  # Skip what is not wanted.
                    deque(islice(packets, point.packet - place - 1), 0)
                    stream.codec_context.flush_buffers()
                    number, earliest = point.frame, point.timestamp
                    clock = Clock(video.time_base, number / video.rate)

    def _decode(self, stream: av.VideoStream, packet: av.Packet | None) -> list[av.VideoFrame]:
        try:
            return stream.decode(packet)
        except av.FFmpegError as error:
            if isinstance(error, MemoryError):
                raise
            self.damaged += 1
            return []


def _progressive(frames: Iterable[TimedFrame], unit: str) -> Iterator[TimedFrame]:
    for is_interlaced, run in groupby(
        frames, lambda timed_frames: timed_frames.frame.interlaced_frame
    ):
        yield from _deinterlace(run, unit) if is_interlaced else run  # noqa: B031


def _deinterlace(frames: Iterator[TimedFrame], unit: str) -> Iterator[TimedFrame]:
    """Deinterlace frames into one picture per `unit`, which is "frame" or "field".

    FFmpeg's bwdif fills in a field's missing lines, from the other fields where nothing moves. A
    lone frame cannot show motion, so it gets estdif, which traces the field's own edges.
    """
    start = list(islice(frames, 2))
    method = ("bwdif", f"mode=send_{unit}") if len(start) > 1 else ("estdif", f"mode={unit}")
    for frame in apply_filters(map(_set_times, chain(start, frames)), method):
        yield TimedFrame(
            frame, (frame.pts or 0) * (frame.time_base or _TICK), start[0].duration / 2
        )


def _set_times(timed_frames: TimedFrame) -> av.VideoFrame:
    timed_frames.frame.pts, timed_frames.frame.time_base = round(timed_frames.time / _TICK), _TICK
    timed_frames.frame.duration = round(timed_frames.duration / _TICK)
    return timed_frames.frame
