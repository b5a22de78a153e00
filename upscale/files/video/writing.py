"""Writes a video: the new frames, with the input's sound, subtitles, chapters and tags."""

import heapq
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer, OutputContainer
from av.stream import Disposition, Stream

from upscale.core.errors import UpscaleError
from upscale.core.planar import VideoFrame
from upscale.files.atomic import Origin, atomic_write
from upscale.files.formats import MKV, MOV, MP4
from upscale.files.stamp import Stamp, add_stamp
from upscale.files.video.demuxing import open_video
from upscale.files.video.encoding import Encoding
from upscale.files.video.planes import to_av_frame
from upscale.files.video.tags import kept_chapters, kept_tags, needs_custom_keys
from upscale.files.video.tracks import TimeSpan, Track, UnsupportedTrack

_MIN_GAP = Fraction(1, 1000)
"""The seconds put between two frames with the same timestamp. Matroska counts no finer."""


class Writer:
    """Encodes frames in order, and interleaves the other tracks' packets with them."""

    def __init__(self, encoding: Encoding, span: TimeSpan, strip: bool) -> None:
        self._encoding, self._span, self._strip = encoding, span, strip
        self._tracks: list[Track] = []
        self._losses: list[str] = []
        self._durations: dict[int, int] = {}
        self._last: int | None = None
        self.count = 0

    @property
    def warnings(self) -> list[str]:
        is_damaged = any(track.is_damaged for track in self._tracks)
        damage = ["some of the sound or subtitles are damaged, and left out"] * is_damaged
        losses = (f"not kept: {thing}" for thing in dict.fromkeys(self._losses))
        return [*self._encoding.warnings, *losses, *damage * (not self._encoding.video.is_cut_off)]

    @contextmanager
    def writing(
        self, path: Path, threads: int, stamp: Stamp | None, origin: Origin | None
    ) -> Iterator[None]:
        """Open the output for `write`. It gets its final name only if the block succeeds."""
        format = self._encoding.format
        with atomic_write(path, origin) as file:
            try:
                with ExitStack() as files:
                    # By name, since moving MP4's index to the front opens the file again.
                    self._begin(f"file:{Path(file.name).absolute()}", threads, files)
                    yield
                    self._mux(self._stream.encode(None))
                    self._mux_others(None)
                    self._output.close()
            except av.FFmpegError as error:
                if isinstance(error, OSError | MemoryError):
                    raise
                cause = f"the {format.name} file cannot be written ({error.strerror})"
                raise UpscaleError(f"{cause}; try another format") from error
            if stamp:
                add_stamp(file, format, stamp)

    def write(self, frame: VideoFrame) -> None:
        tick, picture = self._stream.codec_context.time_base, to_av_frame(frame)
        timestamp = max(round((frame.time - self._span.start) / tick), 0)
        if self._last is not None and timestamp <= self._last:
            timestamp = self._last + round(_MIN_GAP / tick)
        picture.pts, picture.time_base, self._last = timestamp, tick, timestamp
        self._durations[timestamp] = round(frame.duration / tick)
        self._mux(self._stream.encode(picture))
        self.count += 1

    def _begin(self, name: str, threads: int, files: ExitStack) -> None:
        encoding, video = self._encoding, self._encoding.video
        source = files.enter_context(open_video(video.path, video.max_megapixels))
        tags = self._tags(source)
        if video.creation_time and not self._strip:
            tags.setdefault("creation_time", video.creation_time)
        flags = "+faststart" + "+use_metadata_tags" * needs_custom_keys(tags)
        options = {"movflags": flags} if encoding.format in (MP4, MOV) else {}
        output = av.open(name, "w", encoding.format.module, container_options=options)
        files.callback(_abandon, output)
        output.metadata.update(tags)
        output.set_chapters([] if self._strip else kept_chapters(source, self._span))

        self._output, self._stream = output, encoding.add_stream(output, threads)
        self._tag(self._stream, source.streams[video.stream])
        others = [self._add_track(each, source, files) for each in source.streams]
        self._others = heapq.merge(*others, key=_time)
        output.start_encoding()
        self._waiting = next(self._others, None)

    def _add_track(self, old: Any, source: InputContainer, files: ExitStack) -> Iterable[av.Packet]:
        """Add what the result can hold of a stream, and note what it cannot."""
        video, format = self._encoding.video, self._encoding.format
        is_extra = old.type not in ("audio", "video") or old.disposition & Disposition.attached_pic
        if old.index == video.stream or (self._strip and is_extra):
            return ()
        if old.type == "attachment" and format == MKV:
            self._output.add_stream_from_template(old)
            return ()
        with suppress(UnsupportedTrack):
            if old.type in ("audio", "subtitle"):
                reopened = files.enter_context(open_video(video.path, video.max_megapixels))
                self._tracks.append(track := Track(reopened, old.index, self._span))
                stream, packets = track.add_to(self._output, format)
                self._tag(stream, old)
                return packets
        if not _is_regenerated(old, source):
            self._losses.append(_describe(old))
        return ()

    def _tag(self, stream: Stream, old: Stream) -> None:
        stream.metadata.clear()
        stream.metadata.update(self._tags(old))

    def _tags(self, old: InputContainer | Stream) -> dict[str, str]:
        return kept_tags(old.metadata, self._span, self._strip, self._encoding.format)

    def _mux(self, packets: list[av.Packet]) -> None:
        for packet in packets:
            packet.duration = self._durations.pop(packet.pts or 0, 0)
            self._mux_others(_time(packet))
            self._output.mux(packet)

    def _mux_others(self, until: Fraction | None) -> None:
        while self._waiting is not None and (until is None or _time(self._waiting) <= until):
            self._output.mux(self._waiting)
            self._waiting = next(self._others, None)


def _time(packet: av.Packet) -> Fraction:
    return (packet.dts or 0) * packet.time_base


def _is_regenerated(stream: Any, source: InputContainer) -> bool:
    """Whether a stream is a QuickTime timecode or chapter track, which is remade from tags."""
    if stream.type != "data":
        return False
    is_text = stream.name == "bin_data" and 0 < stream.frames == len(source.chapters())
    return is_text or "timecode" in stream.metadata


def _describe(stream: Stream) -> str:
    if stream.type == "video":
        is_cover = stream.disposition & Disposition.attached_pic
        return "the cover picture" if is_cover else "the video tracks after the first"
    kinds = {"audio": "sound", "subtitle": "subtitles", "attachment": "attachments"}
    name = stream.metadata.get("handler_name", "").strip() or getattr(stream, "name", None)
    return f"a track of {kinds.get(stream.type, 'data')}" + (f" ({name})" if name else "")


def _abandon(output: OutputContainer) -> None:
    """Close the output, ignoring FFmpeg's errors, which would hide an earlier one."""
    with suppress(av.FFmpegError):
        output.close()
