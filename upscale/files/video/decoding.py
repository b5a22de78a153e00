"""Decodes any stretch of a video's frames, with their times on the video's clock."""

from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from fractions import Fraction
from itertools import chain, islice
from math import inf, isnan
from typing import Any, NamedTuple

import av
import numpy as np
from av.container import InputContainer

from upscale.files.video.demuxing import is_streamed, open_video, packets_of
from upscale.files.video.header import Video

_MAX_REORDERED = 16
"""The most frames by which H.264 and HEVC may show a frame later than they decode it."""


class TimedFrame(NamedTuple):
    frame: av.VideoFrame
    time: float
    duration: float
    aspect: Fraction | None
    """A pixel's width over its height, if the file states that."""


class Decoder:
    """A video decoder that opens the file anew for each call."""

    def __init__(self, video: Video) -> None:
        self.video = video
        self.damaged: list[float] = []
        """The times of the frames that were patched up or left out."""

    def frames(self, numbers: range) -> Iterator[TimedFrame]:
        """Decode the frames that are shown during these frame numbers."""
        video, packets = self.video, self.video.packets
        latest = packets.dts + _MAX_REORDERED * packets.duration
        latest = np.where(np.isnan(packets.pts), latest, packets.pts)
        start = video.times[numbers.start] if numbers.start else -inf
        for key in [*video.keys[latest[video.keys] <= start][::-1], 0]:
            with closing(self._frames_from(key)) as frames:
                # After some key frames, as with intra refresh, the first whole picture comes late.
                if (first := next(frames, None)) and (not key or first.time <= start):
                    yield from video.during(numbers, chain([first], frames))
                    return

    def _frames_from(self, key: int) -> Generator[TimedFrame, None, None]:
        """Decode from a packet on. A frame finds its packet by `pts`, which is set to a number."""
        video, table, aspects = self.video, self.video.packets, {}
        end = table.dts[key]
        for number, (stream, packet) in enumerate(self._packets_from(key), key):
            if packet:
                packet.pts = packet.dts = number
            try:
                frames = stream.decode(packet)
            except av.FFmpegError as error:
                if isinstance(error, MemoryError):
                    raise
                self.damaged.append(end)
                continue
            aspects[number] = stream.codec_context.sample_aspect_ratio
            for frame in frames:
                source = min(number if frame.pts is None else frame.pts, len(table.pts) - 1)
                if isnan(time := table.pts[source]):
                    time = table.dts[number] if packet and frame is frames[0] else end
                aspect = aspects.pop(source, stream.codec_context.sample_aspect_ratio)
                self.damaged += [time] * frame.is_corrupt
                end = time + (duration := table.duration[source])
                yield TimedFrame(
                    frame, float(time), float(duration), video.aspects.get(aspect, aspect)
                )

    def _packets_from(self, key: int) -> Iterator[tuple[Any, av.Packet | None]]:
        """The packets from a key frame on, each with its stream, and then None to flush that."""
        video = self.video
        for can_seek in True, False:
            with open_video(video.path, video.max_megapixels) as container:
                stream = container.streams[video.stream]
                found = _seek(container, video, key) if can_seek else None
                if found or not can_seek:
                    packets = found or islice(packets_of(container, stream), key, None)
                    for packet in chain(islice(packets, len(video.packets.pts) - key), [None]):
                        yield stream, packet
                    return


def _seek(container: InputContainer, video: Video, key: int) -> Iterator[av.Packet] | None:
    """The packets from a key frame on, if a seek finds it. Seeks are inexact, so it aims early."""
    stream, table = container.streams[video.stream], video.packets
    keys = video.keys[(video.keys < key - 1) & ~np.isnan(table.position[video.keys])]
    if not key or not len(keys):
        return packets_of(container, stream) if not key else None
    by_bytes, tick, earlier = is_streamed(container), video.time_base, keys[-1]
    with suppress(av.FFmpegError, OSError):
        if by_bytes:
            container.seek(int(table.position[earlier]), unsupported_byte_offset=True)
        else:
            container.seek(round(table.dts[earlier] / tick), stream=stream)
        packets = packets_of(container, stream)
        for packet in islice(packets, 4 * (key - earlier) + 100):
            is_stored_there = (packet.pos, packet.size) == (table.position[key], table.size[key])
            # An edit list may use a packet twice.
            is_at_another_time = abs((packet.pts or 0) * tick - table.pts[key]) > tick
            if is_stored_there and (by_bytes or not is_at_another_time):
                return chain([packet], packets)
    return None
