"""A chain of FFmpeg's filters over a stream of frames."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, groupby
from typing import Any, TypeVar

import av
import av.filter

AnyFrame = TypeVar("AnyFrame", av.VideoFrame, av.AudioFrame)


def apply_filters(frames: Iterable[AnyFrame], *filters: tuple[str, str]) -> Iterator[AnyFrame]:
    """Run frames through FFmpeg's filters, each given as a name and its arguments.

    The filter graph is rebuilt whenever the frames' format changes.
    """
    for (source, arguments), run in groupby(frames, _source):
        graph: Any = av.filter.Graph()
        graph.threads = 1
        nodes = [graph.add(*each) for each in ((source, arguments), *filters)]
        graph.link_nodes(*nodes, graph.add(f"{source}sink")).configure()
        with suppress(av.EOFError):  # A filter may also end the stream early.
            for frame in chain(run, [None]):
                nodes[0].push(frame)
                with suppress(av.BlockingIOError):
                    while True:
                        yield graph.pull()


def _source(frame: av.VideoFrame | av.AudioFrame) -> tuple[str, str]:
    if isinstance(frame, av.AudioFrame):
        kind = f"sample_rate={frame.rate}:sample_fmt={frame.format.name}"
        return "abuffer", f"{kind}:channel_layout={frame.layout.name}:time_base={frame.time_base}"
    kind = f"video_size={frame.width}x{frame.height}:pix_fmt={frame.format.name}"
    colours = f"colorspace={frame.colorspace}:range={frame.color_range}"
    # `decimate` needs some frame rate, and the timestamps that follow from it are not used.
    return "buffer", f"{kind}:{colours}:time_base={frame.time_base}:frame_rate=30"
