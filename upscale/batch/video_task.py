"""The task of enlarging a video: which frames, and to what size and format."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING

from upscale.batch.sizing import Factor, frames_within
from upscale.batch.tasks import Outcome, Settings, Task
from upscale.core.geometry import Geometry
from upscale.files.formats import WEBM, Format
from upscale.files.picture import Picture
from upscale.files.stamp import digest
from upscale.files.video.decoding import Decoder
from upscale.files.video.encoding import Encoding
from upscale.files.video.header import Video

if TYPE_CHECKING:
    from upscale.jobs import Job

_MAX_STILLS, _MIN_STILLS, _STILLS_PIXELS = 8, 3, 20_000_000


@dataclass(frozen=True)
class VideoOutcome(Outcome):
    frame_count: int = 0
    """How many frames the result has."""


@dataclass(frozen=True)
class VideoSource:
    """The frames of a video that are to be enlarged, and how they are to be coded."""

    encoding: Encoding
    numbers: range
    notes: tuple[str, ...]
    reference_index = None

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

    def names(self) -> Sequence[str]:
        return [str(self.path)]

    def read(self) -> list[Picture]:
        """Decode stills for estimation. They span the whole video, so a part gets the same look."""
        video = self.video
        count = min(max(_STILLS_PIXELS // math.prod(video.size), _MIN_STILLS), _MAX_STILLS)
        numbers = sorted({(2 * k + 1) * video.count // (2 * count) for k in range(count)})
        pictures = Decoder(video).pictures(numbers)
        return [each for each in pictures if each.size == video.size] or pictures[:1]

    def outcome(self, base: Outcome, job: "Job", count: int) -> VideoOutcome:
        outcome = replace(base, warnings=(*self.notes, *base.warnings))
        return VideoOutcome(**vars(outcome), frame_count=count)


def video_task(video: Video, destination: Path, format: Format, settings: Settings) -> Task:
    """Plan a video's enlargement. A factor keeps the pixel aspect; a size, or WebM, makes it 1."""
    keeps_shape = isinstance(settings.sizing, Factor) and format != WEBM
    asked = settings.sizing.result_size(video.size if keeps_shape else video.display_size)
    size = max(asked[0] // 2 * 2, 2), max(asked[1] // 2 * 2, 2)
    rounded = "{}x{} is rounded to {}x{}, since video needs even sides".format(*asked, *size)
    notes = [rounded] * (size != asked) + ["--dpi has no effect on a video"] * bool(settings.dpi)

    aspect, quality = (
        video.aspect if keeps_shape else Fraction(1),
        settings.quality or format.quality,
    )
    assert quality
    numbers = frames_within(settings.frames, video.count)
    source = VideoSource(Encoding(video, format, size, aspect, quality), numbers, tuple(notes))
    geometries = (Geometry.resizing(video.size, size),)
    task = Task("video", source, destination, format, geometries, settings)
    return replace(task, stamp_extras=(numbers, aspect), frame_count=len(numbers))
