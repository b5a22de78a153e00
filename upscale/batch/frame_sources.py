"""The frames that a user names for a stack: files, a folder, an animation, pages or a video."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from upscale.batch.naming import identity
from upscale.batch.sizing import frames_within
from upscale.batch.tasks import Outcome
from upscale.core.errors import ConfigError, UpscaleError
from upscale.core.grid import Extent, Size
from upscale.files.failures import naming
from upscale.files.formats import GIF, PNG, Format
from upscale.files.limits import MAX_FRAMES, check_input
from upscale.files.picture import Picture
from upscale.files.read import Header, decode, read_header
from upscale.files.stamp import digest, read_stamp
from upscale.files.video.containers import CUT_OFF, is_video
from upscale.files.walk import is_non_image, walk

if TYPE_CHECKING:
    from upscale.files.video.header import Video
    from upscale.jobs import Job

# In a longer stretch of video the scene has usually changed, and further frames add little.
_DEFAULT_FRAMES = 32
_MIN_DEFAULT_FRAMES, _DEFAULT_MEGAPIXELS = 8, 100


@dataclass(frozen=True)
class StackOutcome(Outcome):
    """A stack's outcome. `source` is the reference's file; frames count from 0 across all files."""

    reference: int | None = None
    frames: tuple[int, ...] = ()
    """The numbers of the frames that were used."""


@dataclass(frozen=True)
class FrameSource:
    """The frames of a stack, with checked headers. They are numbered from 0, across all files."""

    files: tuple[Header, ...] | tuple[Video]
    numbers: range
    """The numbers of the frames that are to be stacked."""
    reference: int | None
    excerpt_of: int | None
    """How many frames there are in all, if `numbers` is the default excerpt of one long file."""

    @property
    def paths(self) -> list[Path]:
        return [each.path for each in self.files]

    @property
    def size(self) -> Size:
        return _size(*_locate(self.files, self.numbers[0]))

    @property
    def display_size(self) -> Extent:
        """The size at which a frame is displayed, in square pixels."""
        return self.size if isinstance(self.files[0], Header) else self.files[0].display_size

    @property
    def format(self) -> Format:
        """The result's default format: the first file's, but PNG for a video or a GIF's palette."""
        first = self.files[0]
        return first.format if isinstance(first, Header) and first.format != GIF else PNG

    @property
    def reference_index(self) -> int | None:
        """The index within `numbers` of the reference frame, if the user chose one."""
        return None if self.reference is None else self.reference - self.numbers.start

    @property
    def path(self) -> Path:
        return self.files[0].path

    @property
    def area(self) -> int:
        return math.prod(self.size) * len(self.numbers)

    def digest(self) -> str:
        return _digest(self.paths)

    def outcome(self, base: Outcome, job: Job, count: int) -> StackOutcome:
        reference, numbers = self.numbers[job.reference], self.numbers[:count]
        warnings = *self.warnings_for(job, count), *base.warnings
        used = tuple(number for k, number in enumerate(numbers) if k not in job.left_out)
        file, _ = _locate(self.files, reference)
        outcome = replace(base, source=file.path, warnings=warnings)
        return StackOutcome(**vars(outcome), reference=reference, frames=used)

    def name(self, number: int) -> str:
        file, page = _locate(self.files, number)
        is_alone = isinstance(file, Header) and len(file.sizes) == 1
        return str(file.path) if is_alone else f"frame {page} of {file.path}"

    def names(self) -> Sequence[str]:
        return list(map(self.name, self.numbers))

    def read(self) -> list[Picture]:
        """Decode one still picture for each of `numbers`, or fewer if a video ends early."""
        pictures, places = [], [_locate(self.files, number) for number in self.numbers]
        for file in dict.fromkeys(file for file, _ in places):
            with naming(file.path):
                if not isinstance(file, Header):
                    from upscale.files.video.frames import read_pictures

                    pictures = read_pictures(file, self.numbers)[: len(self.numbers)]
                    if len(pictures) <= (self.reference_index or 0):
                        raise UpscaleError(f"the video ends before frame {self.reference}")
                    return pictures
                whole = decode(file)
            pictures += [whole.only(page) for each, page in places if each == file]
        return pictures

    def warnings_for(self, job: Job, read: int) -> list[str]:
        """A warning for each frame that the job left out, and one if the video ended early."""
        notes = [
            f"left out {self.name(self.numbers[index])}: it {cause}"
            for index, cause in job.left_out.items()
        ]
        if not isinstance(self.files[0], Header) and self.files[0].is_cut_off:
            notes.append(CUT_OFF)
        elif read < len(self.numbers):
            notes.append(f"the video ends early, before frame {self.numbers[read]}")
        return notes


def _digest(paths: Sequence[Path]) -> str:
    """One digest of all these files, which a stack's stamp records as its input."""
    return digest(" ".join(map(digest, paths)))


def find_frame_source(
    sources: Sequence[Path],
    frames: slice | None,
    reference: int | Path | None,
    max_megapixels: float,
) -> FrameSource:
    """Select a stack's frames from the user's paths, and check their sizes by the headers."""
    files = _headers(_paths(sources), max_megapixels)
    count = sum(map(_count, files))
    number = _number_of(reference, files)
    numbers = frames_within(frames, count)
    if frames is None and len(files) == 1:
        numbers = _excerpt(count, _size(files[0], 0), number)
    if number is not None and number not in numbers:
        raise ConfigError(
            f"the reference, frame {number}, is not among frames {numbers.start}:{numbers.stop}"
        )
    is_excerpt = frames is None and len(numbers) < count
    frame_source = FrameSource(files, numbers, number, count if is_excerpt else None)
    sizes = [_size(*_locate(files, each)) for each in numbers[: MAX_FRAMES + 1]]
    check_input(sizes, max_megapixels)
    for each, size in zip(numbers, sizes, strict=True):
        if size != sizes[0]:
            raise UpscaleError(
                "{} is {}x{}, but {} is {}x{}; the frames of a stack must be of one size".format(
                    frame_source.name(each), *size, frame_source.name(numbers[0]), *sizes[0]
                )
            )
    return frame_source


def _paths(sources: Sequence[Path]) -> list[Path]:
    paths = []
    for source in sources:
        if not source.exists():
            raise ConfigError(f"{source}: no such file or folder")
        if source.is_dir():
            found = walk(source, leave_out=lambda _: True)
            if found.errors:
                raise found.errors[0]
            paths += sorted(found.images, key=_natural_order)
        elif len(sources) == 1 or not is_non_image(source):  # A shell's `*` names sidecars too.
            paths.append(source)
    if not paths:
        several = len(sources) > 1 and any(map(is_video, sources))
        raise ConfigError(
            "name one video at a time" if several else f"{sources[0]}: holds no image"
        )
    paths = list({identity(path): path for path in paths}.values())
    # An earlier result of these very frames is not one of them.
    stamps = {path: stamp for path in paths if (stamp := read_stamp(path))}
    inputs = _digest([path for path in paths if path not in stamps]) if stamps else None
    return [path for path in paths if path not in stamps or stamps[path].source != inputs]


def _natural_order(path: Path) -> list[tuple[str, int]]:
    """A sort key that compares runs of digits as numbers, so `9.png` comes before `10.png`."""
    parts = re.findall(r"([^0-9]*)([0-9]{0,18})", path.name.lower())
    return [(text, int(number or -1)) for text, number in parts]


def _headers(paths: Sequence[Path], max_megapixels: float) -> tuple[Header, ...] | tuple[Video]:
    headers = []
    for path in paths:
        with naming(path):
            if len(paths) == 1 and is_video(path):
                # This imports FFmpeg, which a burst has no need of.
                from upscale.files.video.header import read_video_header

                return (read_video_header(path, max_megapixels),)
            headers.append(read_header(path, max_megapixels))
    return tuple(headers)


def _count(file: Header | Video) -> int:
    return len(file.sizes) if isinstance(file, Header) else file.count


def _locate(files: Sequence[Header | Video], number: int) -> tuple[Header | Video, int]:
    """The file that holds a frame, and the frame's number in it."""
    for file in files:
        if number < _count(file):
            return file, number
        number -= _count(file)
    raise IndexError(number)


def _size(file: Header | Video, page: int) -> Size:
    return file.sizes[page] if isinstance(file, Header) else file.size


def _number_of(reference: int | Path | None, files: Sequence[Header | Video]) -> int | None:
    if not isinstance(reference, Path):
        return reference
    for index, file in enumerate(files):
        if identity(file.path) in (identity(reference), identity(file.path.parent / reference)):
            return sum(map(_count, files[:index]))
    raise ConfigError(f"the reference, {reference}, is not one of the frames")


def _excerpt(count: int, size: Size, reference: int | None) -> range:
    """The default range of frames: around the reference, or else around the middle."""
    fitting = _DEFAULT_MEGAPIXELS * 10**6 // (size[0] * size[1])
    length = min(max(fitting, _MIN_DEFAULT_FRAMES), _DEFAULT_FRAMES, count)
    middle = count // 2 if reference is None else reference
    start = min(max(middle - length // 2, 0), count - length)
    return range(start, start + length)
