"""Part files: a stretch of a result's encoded frames, kept until all of them are joined.

A part is an MP4 with a stamp. Its comment is a record in JSON, whose `start` is its first frame's
timestamp in the result.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import av
from av.container import InputContainer

from upscale.core.planar import VideoFrame
from upscale.files.atomic import Origin, atomic_write
from upscale.files.formats import MP4
from upscale.files.stamp import Stamp, add_stamp
from upscale.files.video.encoding import Encoding, open_output
from upscale.files.video.planes import to_av_frame

PART_VERSION = 1, av.ffmpeg_version_info
"""The version of the format of parts, and of the encoders, whose streams must fit together."""

_MIN_GAP = 0.001
"""The seconds put between two frames with the same timestamp. Matroska counts no finer."""


@contextmanager
def writing_part(
    path: Path,
    encoding: Encoding,
    threads: int,
    record: dict[str, Any],
    stamp: Stamp,
    origin: Origin,
) -> Iterator[Callable[[VideoFrame], None]]:
    """Give a function that encodes frames in order. The file appears if the block succeeds."""
    durations: dict[int, int] = {}
    tick, last = encoding.tick, -1

    def mux(picture: av.VideoFrame | None) -> None:
        for packet in stream.encode(picture):
            packet.duration = durations.pop(packet.pts or 0, 0)
            output.mux(packet)

    def write(frame: VideoFrame) -> None:
        nonlocal last
        picture = to_av_frame(frame, encoding.layout, encoding.video.colours)
        timestamp = max(round((frame.time - encoding.span.start) / tick), 0)
        if last < 0:
            output.metadata["comment"] = json.dumps(record | {"start": timestamp})
        last = timestamp if timestamp > last else last + round(_MIN_GAP / tick)
        picture.pts, picture.time_base, durations[last] = last, tick, round(frame.duration / tick)
        mux(picture)

    with atomic_write(path, origin) as file:
        with open_output(file, MP4, {"use_editlist": "0"}) as output:
            output.metadata["comment"] = json.dumps(record)
            stream = encoding.add_stream(output, threads)
            yield write
            output.start_encoding()
            mux(None)
        add_stamp(file, MP4, stamp)


@contextmanager
def open_part(path: Path) -> Iterator[InputContainer]:
    with path.open("rb") as file, av.open(file, "r", "mp4") as container:
        yield container


def read_record(path: Path) -> dict[str, Any]:
    """A part's record. It lacks `start` if none of the part's frames could be decoded."""
    with open_part(path) as part:
        return dict(json.loads(part.metadata["comment"]))


def read_packets(paths: Sequence[Path]) -> Iterator[av.Packet]:
    """The packets of parts that have frames, with their timestamps in the result."""
    last = None
    for path in paths:
        with open_part(path) as part:
            shift, packets = None, cast(Iterator[Any], part.demux())
            for packet in filter(lambda each: each.size, packets):
                if shift is None:
                    shift = json.loads(part.metadata["comment"])["start"] - packet.pts
                # An encoder decodes its first frame early, which may be too early at a join.
                dts = packet.dts + shift
                packet.dts = last = dts if last is None else max(dts, last + 1)
                packet.pts = max(packet.pts + shift, last)
                yield packet
