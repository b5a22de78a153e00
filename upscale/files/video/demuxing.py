"""Opens a video so that FFmpeg can reach nothing but that file, and reads its packets' times."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path

import av
from av.container import InputContainer
from av.stream import Discard, Stream

from upscale.core.errors import UpscaleError
from upscale.files.formats import JPEG, format_of
from upscale.files.video.containers import is_cut_off

_DEMUXERS = "mov,matroska,avi,mpegts,mpeg,dv,asf,flv,mxf,ogg,dhav,yuv4mpegpipe"
_BARE_STREAMS = "mjpeg,mpjpeg,h264,hevc,m4v,mpegvideo"
"""Demuxers of raw streams. Only these and `_DEMUXERS` may read a file; none reads playlists."""

_MAX_PIXELS = 2**31 - 1
_RESET_SECONDS = 1
"""The backward jump in timestamps beyond which the clock was reset, as in joined recordings."""


def unreadable(cause: str) -> UpscaleError:
    return UpscaleError(f"the video cannot be read: {cause}")


@contextmanager
def open_video(path: Path, max_megapixels: float) -> Iterator[InputContainer]:
    """Open a video so that FFmpeg reaches no other file, and decodes no frame beyond the limit."""
    limit = {"max_pixels": str(int(min(max_megapixels * 1e6, _MAX_PIXELS)))}
    guards = {"format_whitelist": f"{_DEMUXERS},{_BARE_STREAMS}", "protocol_whitelist": "none"}
    format = "mjpeg" if format_of(path) == JPEG else None
    with path.open("rb") as file:
        try:
            container = av.open(file, "r", format, limit, guards, metadata_errors="replace")
        except (av.FFmpegError, OSError) as error:
            raise unreadable(_failure_cause(path)) from error
        with container:
            for stream in container.streams.video:
                if stream.codec_context:
                    stream.codec_context.options = dict(limit)
                    stream.codec_context.thread_count = 1  # It runs on one of our workers.
            yield container


def _failure_cause(path: Path) -> str:
    if not path.stat().st_size:
        return "the file is empty"
    if is_cut_off(path):
        return "it was cut off before its first frame or its index was written"
    return (
        "it is damaged, or is not MP4, MOV, MKV, WebM, AVI or another camera's format; "
        "playlists are not followed"
    )


def packets_of(container: InputContainer, stream: Stream) -> Iterator[av.Packet]:
    """The non-empty packets of one stream, as far as the file can be read."""
    for other in container.streams:
        if other.index != stream.index:
            other.discard = Discard.all
    with suppress(av.InvalidDataError, av.error.EOFError):
        yield from (packet for packet in container.demux(stream) if packet.size)


class Clock:
    """Converts a stream's timestamps to seconds, filling in missing ones and bridging resets."""

    def __init__(self, time_base: Fraction | None, start: Fraction = Fraction(0)) -> None:
        self._time_base, self._end, self._offset = time_base or Fraction(1), start, Fraction(0)
        self._has_begun = False

    def __call__(self, timestamp: int | None, duration: Fraction) -> Fraction:
        time = self._end if timestamp is None else timestamp * self._time_base + self._offset
        if self._has_begun and time < self._end - duration - _RESET_SECONDS:
            self._offset, time = self._offset + self._end - time, self._end
        self._end, self._has_begun = time + duration, True
        return time
