"""Opens a video so that FFmpeg can reach nothing but that file, and reads its packets."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import cast

import av
from av.container import Flags, InputContainer
from av.stream import Discard, Stream

from upscale.core.errors import UpscaleError
from upscale.files.formats import JPEG, format_of
from upscale.files.video.containers import is_cut_off

_DEMUXERS = "mov,matroska,avi,mpegts,mpeg,dv,asf,flv,mxf,ogg,dhav,yuv4mpegpipe"
_BARE_STREAMS = "mjpeg,mpjpeg,h264,hevc,m4v,mpegvideo"
"""Demuxers of raw streams. Only these and `_DEMUXERS` may read a file; none reads playlists."""

_MAX_PIXELS = 2**31 - 1


def unreadable(cause: str) -> UpscaleError:
    return UpscaleError(f"the video cannot be read: {cause}")


@contextmanager
def open_video(path: Path, max_megapixels: float, **options: str) -> Iterator[InputContainer]:
    """Open a video so that FFmpeg reaches no other file, and decodes no frame beyond the limit."""
    limit = {"max_pixels": str(int(min(max_megapixels * 1e6, _MAX_PIXELS)))}
    guards = {"format_whitelist": f"{_DEMUXERS},{_BARE_STREAMS}", "protocol_whitelist": "none"}
    # A broadcast may move its streams to new PIDs, which FFmpeg would take for further streams.
    options |= guards | {"merge_pmt_versions": "1"}
    format = "mjpeg" if format_of(path) == JPEG else None
    with path.open("rb") as file:
        try:
            container = av.open(file, "r", format, limit, options, metadata_errors="replace")
        except (av.FFmpegError, OSError) as error:
            raise unreadable(_failure_cause(path)) from error
        with container:
            # Guessing missing timestamps reads ahead without limit, and goes wrong at a jump.
            container.flags &= ~cast(int, Flags.gen_pts.value)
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


def is_streamed(container: InputContainer) -> bool:
    """Whether a file is a stream without an index, whose timestamps may jump."""
    return container.format.name in f"mpegts,mpeg,flv,dhav,{_BARE_STREAMS}".split(",")


def packets_of(container: InputContainer, *streams: Stream) -> Iterator[av.Packet]:
    """The non-empty packets of these streams, as far as the file can be read."""
    for other in container.streams:
        if other.index not in (each.index for each in streams):
            other.discard = Discard.all
    # PyAV raises `IndexError` at the end of a file in which further streams have turned up.
    with suppress(av.InvalidDataError, av.error.EOFError, IndexError):
        while True:
            with suppress(av.BlockingIOError):  # A search for the next packet has paused.
                yield from (packet for packet in container.demux(*streams) if packet.size)
                return
