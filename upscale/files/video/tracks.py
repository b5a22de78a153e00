"""Transfers sound and subtitles to the result: copied if its container holds them, or converted.

Each track reads the input by itself, so that none waits for the pictures or fills the memory.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import av
from av.container import InputContainer, OutputContainer
from av.stream import Disposition, Stream

from upscale.files.formats import MKV, MOV, MP4, WEBM, Format
from upscale.files.video.demuxing import Clock, packets_of
from upscale.files.video.filtering import apply_filters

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
_BITS_PER_CHANNEL = 96_000
_PRIMING = Fraction(1, 10)
"""The seconds of sound copied from before the start, which a decoder needs and a player hides."""


class TimeSpan(NamedTuple):
    """The part of the input that is taken, in seconds."""

    start: Fraction
    end: Fraction | None = None

    def cut(self, start: Fraction, end: Fraction) -> tuple[Fraction, Fraction] | None:
        """Clip an interval to the span, counted from the span's start. None if nothing is left."""
        start, end = max(start, self.start), end if self.end is None else min(end, self.end)
        return (start - self.start, end - self.start) if start < end else None


class UnsupportedTrack(Exception):
    """Raised for a track that the result's container cannot hold."""


@dataclass
class Track:
    """A sound or subtitle stream of the input, read through a container opened for it alone."""

    container: InputContainer
    number: int
    span: TimeSpan
    is_damaged: bool = False

    def add_to(self, output: OutputContainer, format: Format) -> tuple[Stream, Iterator[av.Packet]]:
        """Add the track to the output, and return the new stream and its packets in order."""
        source: Any = self.container.streams[self.number]
        if not source.codec_context:
            raise UnsupportedTrack
        codec = source.codec_context.codec
        stream: Any
        transfer: Callable[[Any, Any], Iterator[av.Packet]]
        # PCM packets are too long to trim at a frame's time, so a trimmed track is re-encoded.
        is_cut = codec.canonical_name in _PCM and self.span.end is not None
        if codec.canonical_name in _COPIED[format] and not is_cut:
            stream = output.add_stream_from_template(source)
            transfer = self._copy_audio if source.type == "audio" else self._copy_subtitles
        elif source.type == "audio":
            lossy = "libopus" if format == WEBM else "aac"
            name = codec.canonical_name if codec.canonical_name in _COPIED[format] else lossy
            stream, transfer = _add_audio_stream(output, name, source), self._convert_audio
        elif codec.text_sub:
            source.codec_context.open()
            stream, transfer = output.add_stream(_TEXT[format]), self._convert_subtitles
            stream.time_base = stream.codec_context.time_base = Fraction(1, 1000)
            stream.codec_context.subtitle_header = source.codec_context.subtitle_header
        else:
            raise UnsupportedTrack
        stream.disposition = Disposition(source.disposition)
        return stream, transfer(source, stream)

    def _copy_audio(self, source: Stream, stream: Stream) -> Iterator[av.Packet]:
        clock, (start, end) = Clock(source.time_base, self.span.start), self.span
        last = -sys.maxsize
        for packet in packets_of(self.container, source):
            duration = (packet.duration or 0) * packet.time_base
            time = clock(packet.pts, duration)
            if end is not None and time >= end:
                return
            if time + duration > start - _PRIMING * (end is None) and not packet.is_corrupt:
                timestamp = round((time - start) / packet.time_base)
                last = max(timestamp, last + 1)
                packet.stream, packet.pts, packet.dts = stream, last, last
                yield packet

    def _convert_audio(self, source: av.AudioStream, stream: Any) -> Iterator[av.Packet]:
        start, end = self.span
        trim = "start=0" + (f":end={float(end - start):f}" if end is not None else "")
        kind = f"osr={stream.rate}:osf={stream.format.name}:ochl={stream.layout.name}"
        # Gaps in the sound are filled with silence, and overlaps cut, so that it keeps in step.
        filters = ("atrim", trim), ("aresample", f"{kind}:async=1")
        position = -1
        for frame in apply_filters(self._audio_frames(source), *filters):
            position = max(frame.pts or 0, 0) if position < 0 else position
            frame.pts, position = position, position + frame.samples
            yield from stream.encode(frame)
        yield from stream.encode(None)

    def _audio_frames(self, source: av.AudioStream) -> Iterator[av.AudioFrame]:
        clock, (start, end) = Clock(source.time_base, self.span.start), self.span
        for packet in packets_of(self.container, source):
            if packet.pts is not None and end is not None and packet.pts * packet.time_base >= end:
                return
            try:
                frames = source.decode(packet)
            except av.FFmpegError:
                self.is_damaged = True
                continue
            for frame in frames:
                time = clock(frame.pts, Fraction(frame.samples, frame.rate))
                frame.pts, frame.time_base = (
                    round((time - start) * frame.rate),
                    Fraction(1, frame.rate),
                )
                yield frame

    def _copy_subtitles(self, source: Stream, stream: Stream) -> Iterator[av.Packet]:
        for packet in packets_of(self.container, source):
            if self._retime(packet):
                packet.stream = stream
                yield packet

    def _convert_subtitles(self, source: Any, stream: Any) -> Iterator[av.Packet]:
        for packet in packets_of(self.container, source):
            try:
                subtitle = self._retime(packet) and source.codec_context.decode2(packet)
                if not subtitle or not any(each.dialogue for each in subtitle.rects):
                    continue
                new = stream.codec_context.encode_subtitle(subtitle)
            except av.FFmpegError:
                self.is_damaged = True
                continue
            new.time_base, new.stream = packet.time_base, stream
            new.pts, new.dts, new.duration = packet.pts, packet.pts, packet.duration
            yield new

    def _retime(self, packet: av.Packet) -> bool:
        """Put a subtitle on the result's clock, and say whether any of it is shown there."""
        tick, timestamp, duration = packet.time_base, packet.pts or 0, packet.duration or 0
        shown = self.span.cut(timestamp * tick, (timestamp + max(duration, 1)) * tick)
        if shown:
            packet.pts = packet.dts = round(shown[0] / tick)
            packet.duration = duration and round((shown[1] - shown[0]) / tick)
        return bool(shown)


def _add_audio_stream(output: OutputContainer, name: str, source: av.AudioStream) -> av.AudioStream:
    if not (source.rate and source.channels):
        raise UnsupportedTrack
    rates = av.Codec(name, "w").audio_rates or [source.rate]
    rate = min((each for each in rates if each >= source.rate), default=max(rates))
    stream: Any = output.add_stream(name, 48_000 if name == "libopus" else rate)
    with suppress(ValueError):  # FFmpeg's usual layout for so many channels; else stereo.
        stream.layout = f"{min(source.channels, 8)}c"
    stream.bit_rate = min(_BITS_PER_CHANNEL, 5 * stream.rate) * stream.channels
    stream.time_base = stream.codec_context.time_base = Fraction(1, stream.rate)
    return stream
