"""The task of enlarging a video: which frames, and to what size and format."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

from upscale.batch.sizing import Factor, frames_within
from upscale.batch.tasks import Outcome, Settings, Task
from upscale.config import Config
from upscale.core.geometry import Geometry
from upscale.files.formats import WEBM, Format
from upscale.files.stamp import digest
from upscale.files.video.encoding import Encoding
from upscale.files.video.header import Video
from upscale.files.video.tracks import TimeSpan

_PART_PIXELS, _PART_FRAMES = 400_000_000, (64, 500)
"""The pixels of a part's input and result, which take `photo` about 20 s on one core, and the
bounds on its frames. Fewer frames would add over a tenth for those that parts both decode."""
_CRISP_COST, _LOCAL_COST = 2, 8
"""About how many times longer than `photo` a frame takes with crisp classes, and local ones."""
_MOST_LEAD_IN = 8
"""How many times its own frames a part may have to decode first, from the key frame before it."""


@dataclass(frozen=True)
class VideoOutcome(Outcome):
    frame_count: int = 0
    """How many frames the result has."""


@dataclass(frozen=True)
class VideoSource:
    """The frames of a video that are to be enlarged, and how they are to be coded."""

    encoding: Encoding
    numbers: range
    parts: tuple[range, ...]
    """`numbers`, cut into the parts that are made one at a time."""
    notes: tuple[str, ...]

    @property
    def video(self) -> Video:
        return self.encoding.video

    @property
    def path(self) -> Path:
        return self.video.path

    @property
    def area(self) -> int:
        return math.prod(self.video.size) * len(self.numbers)

    def absolute(self) -> "VideoSource":
        video = replace(self.video, path=self.path.absolute())
        return replace(self, encoding=replace(self.encoding, video=video))

    def digest(self) -> str:
        return digest(self.path)


def video_task(video: Video, destination: Path, format: Format, settings: Settings) -> Task:
    """Plan a video's enlargement. A factor keeps the pixel aspect; a size, or WebM, makes it 1."""
    keeps_shape = isinstance(settings.sizing, Factor) and format != WEBM
    asked = settings.sizing.result_size(video.size if keeps_shape else video.display_size)
    size = max(asked[0] // 2 * 2, 2), max(asked[1] // 2 * 2, 2)
    rounded = "{}x{} is rounded to {}x{}, since video needs even sides".format(*asked, *size)
    notes = [rounded] * (size != asked) + ["--dpi has no effect on a video"] * bool(settings.dpi)

    aspect = video.layout.aspect if keeps_shape else Fraction(1)
    quality = settings.quality or format.quality
    assert quality
    numbers = frames_within(settings.frames, video.count)
    encoding = Encoding(video, format, size, aspect, quality, _span(video, numbers))
    source = VideoSource(encoding, numbers, _parts(encoding, numbers, settings.config), (*notes,))
    geometries = (Geometry.resizing(video.size, size),)
    task = Task("video", source, destination, format, geometries, settings)
    return replace(task, stamp_extras=(numbers, aspect, settings.fields), frame_count=len(numbers))


def _span(video: Video, numbers: range) -> TimeSpan:
    if len(numbers) == video.count:
        return TimeSpan(video.start)
    ends = [*video.times[numbers.stop :][:1], video.times[-1] + video.packets.duration[-1]]
    return TimeSpan(float(video.times[numbers.start]), float(ends[0]))


def _parts(encoding: Encoding, numbers: range, config: Config) -> tuple[range, ...]:
    """Cut frames into parts. That depends on no machine or clock, so every run cuts alike."""
    pixels = math.prod(encoding.video.size) + math.prod(encoding.size)
    length = min(max(_PART_PIXELS // pixels, _PART_FRAMES[0]), _PART_FRAMES[1])
    is_local = config.local and not config.learned
    length //= _LOCAL_COST if is_local else _CRISP_COST if config.crispness else 1
    length = math.ceil(len(numbers) / math.ceil(len(numbers) / length))
    starts = [numbers.start]
    while (start := starts[-1]) < numbers.stop:
        lead_in = start - encoding.video.key_before(start)
        starts.append(min(start + max(length, lead_in // _MOST_LEAD_IN), numbers.stop))
    return tuple(range(*ends) for ends in pairwise(starts))
