"""Chooses the video codec of a result, and its settings, and opens its muxer."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

import av
import numpy as np
from av.container import OutputContainer

from upscale.core.errors import UpscaleError
from upscale.core.grid import Size
from upscale.core.planar import FrameLayout, Siting
from upscale.files.formats import WEBM, Format
from upscale.files.video.fields import PROGRESSIVE, Fields
from upscale.files.video.header import Video
from upscale.files.video.planes import format_of
from upscale.files.video.tracks import TimeSpan

LOSSLESS = 100

_QUALITIES = 1, 50, 90, 99
_H264_CRF, _VP9_CRF = (51, 30, 18, 8), (63, 45, 24, 8)
"""Each codec's constant rate factor at each of `_QUALITIES`."""
_X264_FAST = "partitions=i8x8:me=dia:weightp=0:subme=1"
"""Options that turn off x264's small blocks and most of its search, which an enlarged picture
hardly needs. It then takes half the time, for 0.3 dB and a file that is 5% larger."""
_X264_LOW_MEMORY = "rc-lookahead=4:sync-lookahead=0:b-pyramid=none"
"""Options that make x264 buffer fewer frames. It then needs a third less memory, for 0.3 dB at the
same rate factor and a smaller file."""
_MAX_PAUSE = 0.25
"""The longest gap between frames, in seconds, with which B-frames are used. Where frames are
reordered, MP4 can misstate its length by as much as a gap."""
_MAX_BITS = 10
_MAX_PLAYABLE_PIXELS = 4096 * 2304
"""The frame size of H.264's level 5.2, beyond which few phones play a video."""


@dataclass(frozen=True)
class Encoding:
    video: Video
    format: Format
    size: Size
    aspect: Fraction
    quality: int
    span: TimeSpan
    fields: Fields = PROGRESSIVE
    """The fields of most of the input, which decide the result's frame rate."""

    @property
    def rate(self) -> Fraction:
        return self.video.rate * self.fields.speed

    @property
    def tick(self) -> Fraction:
        """A time base that holds the input's frame and field times, and that QuickTime accepts."""
        scale = self.video.time_base.denominator
        while scale < 45_000:
            scale *= 2
        return Fraction(1, scale if scale <= 100_000 else 90_000)

    @property
    def layout(self) -> FrameLayout:
        """The result's planes: 4:2:0, all that phones play, unless lossless with finer chroma."""
        down, across = (siting.step for siting in self.video.layout.sitings)
        is_finer = self.quality == LOSSLESS and min(down, across) == 1
        down, across = (1, min(across, 2)) if is_finer else (2, 2)
        layout = FrameLayout(self.size, _MAX_BITS, (Siting.centred(down), Siting.cosited(across)))
        formats = av.Codec(self._codec()[0], "w").video_formats or ()
        is_deep = self.video.layout.bits > 8 and format_of(layout) in (
            each.name for each in formats
        )
        return layout if is_deep else replace(layout, bits=8)

    @property
    def warnings(self) -> list[str]:
        video, things = self.video, list(self.video.losses)
        if video.layout.bits > self.layout.bits:
            things.append(f"{video.layout.bits} bits of depth; the result has {self.layout.bits}")
        if video.hdr and self.format == WEBM:
            things.append("HDR's mastering display and light levels; the other formats hold them")
        is_reduced = np.less(self.size[::-1], video.size[::-1])
        if any(np.less(self.layout.chroma_shape, video.layout.chroma_shape) & ~is_reduced):
            things.append("colour's full resolution; --quality 100 keeps it")
        is_large = self.size[0] * self.size[1] > _MAX_PLAYABLE_PIXELS
        large = ["the result is larger than 4K, which few phones play"] * is_large
        return [*(f"not kept: {thing}" for thing in things), *large]

    def add_stream(self, output: OutputContainer, threads: int) -> av.VideoStream:
        video, (name, options) = self.video, self._codec()
        stream = output.add_stream(name, self.rate, options, time_base=self.tick)
        assert isinstance(stream, av.VideoStream)
        codec = stream.codec_context
        (codec.width, codec.height), codec.pix_fmt = self.size, format_of(self.layout)
        codec.sample_aspect_ratio = self.aspect
        codec.thread_count, codec.thread_type = threads, "FRAME"
        video.colours.for_size(self.size).tag(codec)
        return stream

    def _codec(self) -> tuple[str, dict[str, str]]:
        """The encoder's name and options, set so that it takes less time than the enlargement."""
        is_lossless, is_vp9 = self.quality == LOSSLESS, self.format == WEBM
        crf = f"{np.interp(self.quality, _QUALITIES, _VP9_CRF if is_vp9 else _H264_CRF):.0f}"
        if is_vp9:
            speed = {"deadline": "realtime", "cpu-used": "6", "row-mt": "1", "lag-in-frames": "0"}
            return "libvpx-vp9", speed | ({"lossless": "1"} if is_lossless else {"crf": crf})
        parameters = _X264_FAST, _X264_LOW_MEMORY, "stitchable=1", *self.video.hdr
        options = {"preset": "veryfast", "x264-params": ":".join(parameters)}
        if (
            max(np.diff(self.video.times).max(initial=0), *self.video.packets.duration[-3:])
            > _MAX_PAUSE
        ):
            options["bf"] = "0"
        return "libx264", options | ({"qp": "0"} if is_lossless else {"crf": crf})


@contextmanager
def open_output(
    file: BinaryIO, format: Format, options: dict[str, str]
) -> Iterator[OutputContainer]:
    """Open a muxer on a file. FFmpeg's errors become the product's, but for those of the system."""
    # By name, since moving MP4's index to the front opens the file again.
    output = av.open(f"file:{Path(file.name).absolute()}", "w", format.module, None, options)
    try:
        yield output
        output.close()
    except av.FFmpegError as error:
        if isinstance(error, OSError | MemoryError):
            raise
        cause = f"the {format.name} file cannot be written ({error.strerror})"
        raise UpscaleError(f"{cause}; try another format") from error
    finally:
        with suppress(av.FFmpegError):  # It would hide an earlier error.
            output.close()
