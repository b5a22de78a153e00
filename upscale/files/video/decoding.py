"""A video's frames by their numbers, with their times, and with interlaced fields taken apart."""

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
from upscale.files.video.demuxing import Clock, opened, packets_of, unreadable
from upscale.files.video.filtering import filtered
from upscale.files.video.header import Video

_LOSSY = Compression((5,) * 64, (7,) * 64, (2, 2))
"""For a still from a lossy video: about the steps of a JPEG of quality 85."""
_TICK = Fraction(1, 360_000)


class Timed(NamedTuple):
    frame: av.VideoFrame
    time: Fraction
    duration: Fraction


@dataclass
class Decoder:
    """It goes through the file once for each call, and keeps count of what it could not decode."""

    video: Video
    damaged: int = 0

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.video.is_cut_off:
            return (CUT_OFF,)
        frames = "1 frame is" if self.damaged == 1 else f"{self.damaged} frames are"
        return (f"{frames} damaged, and patched up or left out",) * bool(self.damaged)

    def frames(self, numbers: range) -> Iterator[VideoFrame]:
        """Their own planes. An interlaced frame gives two, one at the time of each field."""
        for each in _progressive(self.timed(numbers), "field"):
            yield VideoFrame(*self.video.reading.planes(each.frame), each.time, each.duration)

    def pictures(self, numbers: Sequence[int]) -> list[Picture]:
        """RGB stills: fewer if the video ends early, but at least one.

        An interlaced frame gives the moment of its first field.
        """
        video = self.video
        colours, is_deep = video.colours, video.layout.bits > 8
        pictures = [
            Picture(
                (video.reading.rgb(each.frame, is_deep),),
                profile=profiles.from_code_points(colours.primaries, colours.transfer, grey=False),
                compression=None if video.is_lossless else _LOSSY,
                from_camera=True,
                warnings=(profiles.HDR_WARNING,) * (colours.transfer in profiles.HDR_CURVES),
            )
            for each in _progressive(self.timed(numbers), "frame")
        ]
        if not pictures:
            raise unreadable(f"frame {numbers[0]} cannot be decoded")
        return pictures

    def timed(self, numbers: Sequence[int]) -> Iterator[Timed]:
        """The frames of some rising numbers. A range up to the count takes any beyond it too."""
        video, wanted = self.video, iter(numbers)
        is_open_ended = isinstance(numbers, range) and numbers.stop >= video.count
        due, number, earliest = next(wanted), 0, None
        clock = Clock(video.time_base)
        with opened(video.path, video.max_megapixels) as container:
            stream = cast(av.VideoStream, container.streams[video.stream])
            packets = enumerate(chain(packets_of(container, stream), [None]))
            for place, packet in packets:
                for frame in self._decoded(stream, packet):
                    stamp = frame.pts if video.has_times else frame.dts
                    if earliest is not None and stamp is not None and stamp < earliest:
                        continue
                    earliest, duration = None, frame.duration * video.time_base or 1 / video.rate
                    time, number = clock(stamp, duration), number + 1
                    if number > due:
                        self.damaged += frame.is_corrupt
                        yield Timed(frame, time, duration)
                        if (due := next(wanted, number if is_open_ended else -1)) < 0:
                            return
                entry = video.entry_before(due)
                if entry.frame > number and entry.packet > place + 1:  # Skip what is not wanted.
                    deque(islice(packets, entry.packet - place - 1), 0)
                    stream.codec_context.flush_buffers()
                    number, earliest = entry.frame, entry.stamp
                    clock = Clock(video.time_base, number / video.rate)

    def _decoded(self, stream: av.VideoStream, packet: av.Packet | None) -> list[av.VideoFrame]:
        try:
            return stream.decode(packet)
        except av.FFmpegError as error:
            if isinstance(error, MemoryError):
                raise
            self.damaged += 1
            return []


def _progressive(frames: Iterable[Timed], each: str) -> Iterator[Timed]:
    for is_interlaced, run in groupby(frames, lambda timed: timed.frame.interlaced_frame):
        yield from _deinterlaced(run, each) if is_interlaced else run  # noqa: B031


def _deinterlaced(frames: Iterator[Timed], each: str) -> Iterator[Timed]:
    """One picture for `each` frame or field.

    bwdif fills in a field's missing lines, from the other fields where nothing moves. A lone frame
    cannot show what moves, so there estdif goes by the field's own edges.
    """
    start = list(islice(frames, 2))
    method = ("bwdif", f"mode=send_{each}") if len(start) > 1 else ("estdif", f"mode={each}")
    for frame in filtered(map(_stamped, chain(start, frames)), method):
        yield Timed(frame, (frame.pts or 0) * (frame.time_base or _TICK), start[0].duration / 2)


def _stamped(timed: Timed) -> av.VideoFrame:
    timed.frame.pts, timed.frame.time_base = round(timed.time / _TICK), _TICK
    timed.frame.duration = round(timed.duration / _TICK)
    return timed.frame
