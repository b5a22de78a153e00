"""Writes a video: its parts' frames, with the input's sound, subtitles, chapters and tags."""

import heapq
import threading
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

import av
from av.container import InputContainer, OutputContainer
from av.stream import Disposition, Stream

from upscale.core.errors import Stopped
from upscale.core.geometry import Geometry
from upscale.files.formats import MKV, MOV, MP4
from upscale.files.metadata import xmp
from upscale.files.video.demuxing import open_video
from upscale.files.video.encoding import Encoding, open_output
from upscale.files.video.parts import open_part, read_packets
from upscale.files.video.tags import kept_chapters, kept_tags, needs_custom_keys
from upscale.files.video.tracks import Track

_XMP_BOX = b"uuid" + bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_NO_DISPLAY_SIZE = b"\x9a\x81\x02\x54\xb2\x81\x04"
"""What FFmpeg's Matroska muxer writes for progressive frames whose display size is unknown."""
_DISPLAY_WIDTH = b"\x54\xb0\x84"


class Writer:
    """Joins parts without encoding them again, and interleaves the other tracks with them."""

    def __init__(self, encoding: Encoding, strip: bool) -> None:
        self._encoding, self._strip = encoding, strip
        self._tracks: list[Track] = []
        self._losses: list[str] = []
        self.count = 0
        """How many frames have been written."""

    @property
    def warnings(self) -> list[str]:
        is_damaged = any(track.is_damaged for track in self._tracks)
        damage = ["some of the sound or subtitles are damaged, and left out"] * is_damaged
        losses = (f"not kept: {thing}" for thing in dict.fromkeys(self._losses))
        return [*self._encoding.warnings, *losses, *damage * (not self._encoding.video.is_cut_off)]

    def write(self, file: BinaryIO, parts: Sequence[Path], stop: threading.Event) -> None:
        encoding, video = self._encoding, self._encoding.video
        is_stretched = encoding.format == MKV and encoding.aspect != 1
        with ExitStack() as files:
            source = files.enter_context(open_video(video.path, video.max_megapixels))
            tags = kept_tags(source.metadata, encoding, self._strip)
            # FFmpeg gives these only when asked for all boxes, of which most are no text.
            with open_video(video.path, video.max_megapixels, export_all="1", export_xmp="1") as x:
                boxes = {} if self._strip else x.metadata
            tags |= {"date": boxes["date"]} if "date" in boxes else {}
            if video.creation_time and not self._strip:
                tags.setdefault("creation_time", video.creation_time)
            flags = "+faststart" + "+use_metadata_tags" * needs_custom_keys(tags)
            checksums = {"write_crc32": "0"} if is_stretched else {}
            options = {"movflags": flags} if encoding.format in (MP4, MOV) else checksums
            output = files.enter_context(open_output(file, encoding.format, options))
            output.metadata.update(tags)
            output.set_chapters([] if self._strip else kept_chapters(source, encoding.span))

            with open_part(parts[0]) as first:
                stream = output.add_stream_from_template(first.streams.video[0], opaque=True)
            stream.codec_context.framerate, stream.codec_context.field_order = encoding.rate, 1
            self._tag(stream, source.streams[video.stream])
            others = [self._add_track(each, source, output, files) for each in source.streams]
            output.start_encoding()
            for packet in heapq.merge(read_packets(parts), *others, key=_time):
                if stop.is_set():
                    raise Stopped
                if packet.stream.type == "video":
                    packet.stream, self.count = stream, self.count + 1
                output.mux(packet)
        self._add_xmp(file, boxes.get("xmp", "").encode())
        if is_stretched:
            _state_display_width(file, round(encoding.size[0] * encoding.aspect))

    def _add_track(
        self, old: Any, source: InputContainer, output: OutputContainer, files: ExitStack
    ) -> Iterable[av.Packet]:
        """Add what the result can hold of a stream, and note what it cannot."""
        video, format = self._encoding.video, self._encoding.format
        is_extra = old.type not in ("audio", "video") or old.disposition & Disposition.attached_pic
        if old.index == video.stream or (self._strip and is_extra):
            return ()
        if old.type == "attachment" and format == MKV:
            output.add_stream_from_template(old)
            return ()
        track = Track(video, old.index, self._encoding.span, files)
        if old.index in video.track_times and (transfer := track.add_to(output, format)):
            self._tracks.append(track)
            self._tag(transfer[0], old)
            return transfer[1]
        if not _is_regenerated(old, source):
            self._losses.append(_describe(old))
        return ()

    def _add_xmp(self, file: BinaryIO, packet: bytes) -> None:
        """Append an MP4's or MOV's box of XMP, which FFmpeg reads but does not write."""
        if packet and self._encoding.format in (MP4, MOV):
            geometry = Geometry.resizing(self._encoding.video.size, self._encoding.size)
            box = _XMP_BOX + xmp.transformed(packet, geometry, self._losses)
            file.seek(0, 2)
            file.write((4 + len(box)).to_bytes(4) + box)
        elif packet:
            self._losses.append("XMP, with any keywords, rating and date; MP4 and MOV hold it")

    def _tag(self, stream: Stream, old: Stream) -> None:
        stream.metadata.clear()
        stream.metadata.update(kept_tags(old.metadata, self._encoding, self._strip))


def _state_display_width(file: BinaryIO, width: int) -> None:
    """Write Matroska's DisplayWidth, which PyAV cannot set, over two elements of that length."""
    file.seek(0)
    if (place := file.read(1 << 16).find(_NO_DISPLAY_SIZE)) >= 0:
        file.seek(place)
        file.write(_DISPLAY_WIDTH + width.to_bytes(4))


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
