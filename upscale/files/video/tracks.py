"""Transfers sound and subtitles to the result: copied if its container holds them, or converted.

Each track reads the input by itself, so that none waits for the pictures or fills the memory.
"""

import io
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache, partial
from itertools import islice
from math import inf, isnan
from typing import Any, NamedTuple

import av
import numpy as np
from av.container import OutputContainer
from av.stream import Disposition, Stream
from numpy.lib.stride_tricks import sliding_window_view

from upscale.core.arrays import Floats
from upscale.files.formats import MKV, MOV, MP4, WEBM, Format
from upscale.files.video.demuxing import open_video, packets_of
from upscale.files.video.filtering import apply_filters
from upscale.files.video.header import PRIMING, Video

_IN_MP4 = "aac", "mp3", "ac3", "eac3", "alac", "mov_text"
_PCM = "pcm_u8", "pcm_s16le", "pcm_s16be", "pcm_s24le", "pcm_s24be", "pcm_s32le", "pcm_f32le"
_SUBTITLES = "subrip", "ass", "webvtt", "dvd_subtitle", "dvb_subtitle", "hdmv_pgs_subtitle"
_COPIED = {
    MP4: (*_IN_MP4, "opus", "flac"),
    MOV: (*_IN_MP4, *_PCM),
    MKV: (*_IN_MP4[:-1], *_PCM, *_SUBTITLES, "opus", "vorbis", "flac", "mp2", "dts", "truehd"),
    WEBM: ("opus", "vorbis", "webvtt"),
}
"""The codecs that are copied into each container: those that players take. FFmpeg allows more."""
_TEXT = {MP4: "mov_text", MOV: "mov_text", MKV: "ass", WEBM: "webvtt"}
_SYNC_WORDS = {
    ("eac3", "ac3"): rb"\x0b\x77",
    ("aac",): rb"\xff[\xf0\xf1\xf8\xf9]",
    ("mp2", "mp3"): rb"\xff[\xf2-\xf5\xfa-\xfd]",
}
"""How the packets of broadcasts' codecs begin. The first decoder of each kind reads all of it."""
_BITS_PER_CHANNEL = 96_000
_MAX_SLIP = 0.015
"""The longest gap or overlap in sound that is left as it is, in seconds: under half a frame."""
_JITTER_FRAMES = 8
"""How many frames of sound on each side outvote a timestamp, so that jitter causes no clicks."""

_Transfer = tuple[Stream, Iterator[av.Packet]]
"""A stream of the result, and its packets in order."""


class TimeSpan(NamedTuple):
    """The part of the input that is taken, in seconds."""

    start: float
    end: float = inf

    def cut(self, start: float, end: float) -> tuple[float, float] | None:
        """Clip an interval to the span, counted from the span's start. None if nothing is left."""
        start, end = max(start, self.start), min(end, self.end)
        return (start - self.start, end - self.start) if start < end else None


@dataclass
class Track:
    """A sound or subtitle stream of the input. What it opens stays open until `files` close."""

    video: Video
    number: int
    span: TimeSpan
    files: ExitStack
    is_damaged: bool = False
    _is_spliced: bool = False
    _undecodable: set[float] = field(default_factory=set)
    """The times of the packets of sound that failed to decode. A muxer may refuse them too."""

    def add_to(self, output: OutputContainer, format: Format) -> _Transfer | None:
        """Add the track to the output in the first way that works on a trial, if there is one."""
        for method in self._methods(format):
            try:
                with av.open(io.BytesIO(), "w", format.module) as trial:
                    trial.mux([*islice(method(trial, self._open())[1], 3)])
                    trial.start_encoding()
            except (av.FFmpegError, ValueError):
                continue
            stream, packets = method(output, source := self._open())
            stream.disposition = Disposition(source.disposition)
            return stream, packets
        return None

    def _open(self) -> Any:
        opening = open_video(self.video.path, self.video.max_megapixels)
        return self.files.enter_context(opening).streams[self.number]

    def _methods(self, format: Format) -> Iterator[Callable[[OutputContainer, Any], _Transfer]]:
        """The ways to transfer this track, from the best to the worst."""
        if not (decoder := (source := self._open()).codec_context):
            return
        name, is_sound = decoder.codec.canonical_name, source.type == "audio"
        # Browsers lack AC-3, which discs and camcorders have. An MP4 that had it may keep it.
        is_mute = format == MP4 and "ac3" in name and "mp4" not in source.container.format.name
        can_copy = name in _COPIED[format] and not is_mute
        if not is_sound:
            yield from [self._copy] * can_copy
            yield from [partial(self._convert_text, _TEXT[format])] * decoder.codec.text_sub
            return
        stated = decoder.sample_rate, decoder.channels
        rows = [(time, x.samples, x.rate, x.layout.nb_channels) for time, x in self._sound(source)]
        if not rows:
            return
        times, samples, rates, channels = np.transpose(rows)
        elapsed = np.cumsum(samples / rates) - samples / rates
        lags = np.pad(times - elapsed, _JITTER_FRAMES, "edge")
        lags = np.median(sliding_window_view(lags, 2 * _JITTER_FRAMES + 1), axis=1)
        # Many players ignore the timestamps of sound, so gaps and overlaps cannot be copied.
        slips = np.diff(lags)[abs(np.diff(lags)) > _MAX_SLIP / 5]  # A slow drift does no harm.
        is_even = not self._is_spliced and (abs(np.cumsum(slips)) < _MAX_SLIP).all()
        # PCM packets are too long to trim at a frame's time.
        is_cut = name in _PCM and self.span.end < inf
        if can_copy and is_even and not is_cut and {*zip(rates, channels, strict=True)} == {stated}:
            yield self._copy
        lossy = "libopus" if format == WEBM else "aac"
        count = min(int(channels.max()), 8)
        layout = "quad" if count == 4 and format == WEBM else f"{count}c"
        convert = partial(self._convert_sound, elapsed + lags, int(rates.max()))
        if can_copy and name in (*_PCM, "flac", "alac"):
            yield partial(convert, name, layout)
        yield from (partial(convert, lossy, each) for each in (layout, "stereo"))

    def _packets(self, source: Stream) -> Iterator[tuple[float, av.Packet]]:
        """The track's packets up to the span's end, each with its time on the video's clock."""
        times, last = self.video.track_times[self.number].tolist(), -inf
        container: Any = source.container
        for time, packet in zip(times, packets_of(container, source), strict=False):
            if time >= self.span.end + PRIMING:
                return
            self._is_spliced |= last > self.span.start and not time >= last
            if not isnan(last := time):
                yield time, packet

    def _copy(self, output: OutputContainer, source: Stream) -> _Transfer:
        def packets() -> Iterator[av.Packet]:
            last, (start, end) = -sys.maxsize, self.span
            for time, packet in self._packets(source):
                if source.type == "audio":
                    stop = time + (packet.duration or 0) * packet.time_base
                    if stop <= start - PRIMING * (end == inf) or time >= end:
                        continue
                    if time in self._undecodable:
                        continue
                    packet.pts = round((time - start) / packet.time_base)
                elif not self._retime(time, packet):
                    continue
                packet.pts = packet.dts = last = max(packet.pts or 0, last + 1)
                packet.stream = stream
                yield packet

        stream = output.add_stream_from_template(source)
        return stream, packets()

    def _sound(self, source: av.AudioStream) -> Iterator[tuple[float, av.AudioFrame]]:
        """Decode the sound within the span. Each frame comes with its time."""
        end, start = None, self.span.start
        decoder: Any = cache(lambda name: av.CodecContext.create(name, "r") if name else source)
        for time, packet in self._packets(source):
            if time + (packet.duration or 0) * packet.time_base < start - 1:
                continue
            packet.pts = None if packet.pts is None else round(time / packet.time_base)
            try:
                frames = decoder(other := _other_codec(source, packet)).decode(packet)
            except av.FFmpegError:
                self.is_damaged = True
                self._undecodable.add(time)
                continue
            self._is_spliced |= bool(other)
            for frame in frames:
                guess = time if end is None else end
                time = guess if frame.pts is None else float(frame.pts * packet.time_base)
                if (end := time + frame.samples / frame.rate) > start and time < self.span.end:
                    yield time, frame

    def _convert_sound(
        self, times: Floats, rate: int, name: str, layout: str, output: OutputContainer, source: Any
    ) -> _Transfer:
        """Encode the sound anew, with its decoded frames at these `times`."""
        rates = [48_000] if name == "libopus" else av.Codec(name, "w").audio_rates or [rate]
        rate = min((each for each in rates if each >= rate), default=max(rates))
        stream: Any = output.add_stream(name, rate, layout=layout, time_base=Fraction(1, rate))
        stream.bit_rate = min(_BITS_PER_CHANNEL, 5 * rate) * stream.channels

        def frames() -> Iterator[av.AudioFrame]:
            for time, (_, frame) in zip(times - self.span.start, self._sound(source), strict=False):
                frame.pts, frame.time_base = round(time * frame.rate), Fraction(1, frame.rate)
                yield frame

        def packets() -> Iterator[av.Packet]:
            length, position = self.span.end - self.span.start, None
            kind = "aresample", f"osr={rate}:osf={stream.format.name}:ochl={stream.layout.name}"
            # Gaps are filled with silence, overlaps cut, and a drift of up to 0.1% is resampled.
            even = "aresample", f"async={rate // 1000}:min_hard_comp={_MAX_SLIP / 2}"
            trim = "atrim", "start=0" + f":end={length:f}" * (length < inf)
            for frame in apply_filters(apply_filters(frames(), kind), even, trim):
                frame.pts = max(frame.pts or 0, 0) if position is None else position
                position = frame.pts + frame.samples
                yield from stream.encode(frame)
            yield from stream.encode(None)

        return stream, packets()

    def _convert_text(self, name: str, output: OutputContainer, source: Any) -> _Transfer:
        def packets() -> Iterator[av.Packet]:
            for time, packet in self._packets(source):
                new = None
                with suppress(av.FFmpegError):
                    subtitle = self._retime(time, packet) and source.codec_context.decode2(packet)
                    if not subtitle or not any(each.dialogue for each in subtitle.rects):
                        continue
                    new = stream.codec_context.encode_subtitle(subtitle)
                    new.time_base, new.stream = packet.time_base, stream
                    new.pts, new.dts, new.duration = packet.pts, packet.pts, packet.duration
                    yield new
                self.is_damaged |= new is None

        source.codec_context.open()
        stream: Any = output.add_stream(name)
        stream.time_base = stream.codec_context.time_base = Fraction(1, 1000)
        stream.codec_context.subtitle_header = source.codec_context.subtitle_header
        return stream, packets()

    def _retime(self, time: float, packet: av.Packet) -> bool:
        """Put a subtitle on the result's clock, and say whether any of it is shown there."""
        tick, duration = packet.time_base, packet.duration or 0
        shown = self.span.cut(time, time + max(duration, 1) * tick)
        if shown:
            packet.pts = packet.dts = round(shown[0] / tick)
            packet.duration = duration and round((shown[1] - shown[0]) / tick)
        return bool(shown)


def _other_codec(source: av.AudioStream, packet: av.Packet) -> str | None:
    """The decoder of a packet that is not in its stream's codec, as where broadcasts are joined."""
    own = source.codec_context.codec.canonical_name
    if source.container.format.name != "mpegts" or not any(own in kind for kind in _SYNC_WORDS):
        return None
    found = (kind for kind, word in _SYNC_WORDS.items() if re.match(word, bytes(packet)))
    return next((kind[0] for kind in found if own not in kind), None)
