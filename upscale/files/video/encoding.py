"""Chooses the video codec of a result, and its settings."""

from dataclasses import dataclass, replace
from fractions import Fraction

import av
import numpy as np
from av.container import OutputContainer

from upscale.core.grid import Size
from upscale.core.planar import FrameLayout, Siting
from upscale.files.formats import WEBM, Format
from upscale.files.video.header import Video
from upscale.files.video.planes import format_of

LOSSLESS = 100

_QUALITIES = 1, 50, 90, 99
_H264_CRF, _VP9_CRF = (51, 30, 18, 8), (63, 45, 24, 8)
"""Each codec's constant rate factor at each of `_QUALITIES`."""
_X264_FAST = "partitions=i8x8:me=dia:weightp=0"
"""Options that turn off x264's small blocks and wide search, which an enlarged picture does not
need. It then takes a third less time, for the same size and PSNR."""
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
        if any(np.less(self.layout.chroma_shape, video.layout.chroma_shape) & ~self._is_reduced):
            things.append("colour's full resolution; --quality 100 keeps it")
        is_large = self.size[0] * self.size[1] > _MAX_PLAYABLE_PIXELS
        large = ["the result is larger than 4K, which few phones play"] * is_large
        return [*(f"not kept: {thing}" for thing in things), *large]

    @property
    def _is_reduced(self) -> np.ndarray:
        return np.less(self.size[::-1], self.video.size[::-1])

    def add_stream(self, output: OutputContainer, threads: int) -> av.VideoStream:
        video, (name, options) = self.video, self._codec()
        rate = video.rate * (2 if video.is_interlaced else 1)
        stream = output.add_stream(name, rate, options, time_base=_time_base(video.time_base))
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
        options = {
            "preset": "veryfast",
            "x264-params": ":".join([_X264_FAST, _X264_LOW_MEMORY, *self.video.hdr]),
        }
        if self.video.longest_pause > _MAX_PAUSE:
            options["bf"] = "0"
        return "libx264", options | ({"qp": "0"} if is_lossless else {"crf": crf})


def _time_base(time_base: Fraction) -> Fraction:
    """A time base that holds the input's frame and field times, and that QuickTime accepts."""
    scale = time_base.denominator
    while scale < 45_000:
        scale *= 2
    return Fraction(1, scale if scale <= 100_000 else 90_000)
