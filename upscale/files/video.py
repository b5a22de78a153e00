"""Frames from a video, through OpenCV's FFmpeg."""

import io
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from PIL import Image

from upscale.core.arrays import Pixels
from upscale.core.errors import UpscaleError
from upscale.core.grid import Size
from upscale.core.provenance import Compression
from upscale.files.formats import format_of
from upscale.files.picture import Picture, size_of

if TYPE_CHECKING:
    import cv2

SUFFIXES = (".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm")

# FFmpeg also opens playlists, which can name other files and hosts. It is given containers only.
_CONTAINERS = re.compile(rb"(?s)RIFF....AVI |....(ftyp|moov|mdat|wide|free|skip)|\x1aE\xdf\xa3")

_LOSSLESS = b"\0\0\0\0", b"FFV1", b"HFYU", b"FFVH", b"PNG ", b"MPNG", b"RGBA", b"Y800", b"RAW "
_LOSSY = Compression((5,) * 64, (7,) * 64, (2, 2))
"""OpenCV does not tell a codec's steps. These are about those of a JPEG of quality 85."""


@dataclass(frozen=True)
class Video:
    """What can be known of a video without decoding it."""

    path: Path
    size: Size
    """Upright."""
    count: int
    """The number of frames that the file states. It may hold fewer."""


def is_video(path: Path) -> bool:
    """Whether a file is a video by content, or claims to be one by name and is no image."""
    if not path.is_file() or format_of(path):
        return False
    return path.suffix.lower() in SUFFIXES or _is_container(path)


def read_video_header(path: Path) -> Video:
    import cv2

    with _opened(path) as capture:
        width, height, count = (
            int(capture.get(key))
            for key in (
                cv2.CAP_PROP_FRAME_WIDTH,
                cv2.CAP_PROP_FRAME_HEIGHT,
                cv2.CAP_PROP_FRAME_COUNT,
            )
        )
        if count <= 0:  # A stream that was recorded live states none. Its packets are counted.
            capture.set(cv2.CAP_PROP_FORMAT, -1)
            count = sum(1 for _ in iter(capture.grab, False))
    if min(width, height, count) < 1:
        raise _unreadable("it holds no frames")
    return Video(path, (width, height), count)


def read_frames(video: Video, numbers: range) -> list[Picture]:
    """Upright, in 8-bit RGB. There are fewer if the video ends early, but there is one."""
    import cv2

    frames: list[Pixels] = []
    with _opened(video.path) as capture:
        codec = (int(capture.get(cv2.CAP_PROP_FOURCC)) % 2**32).to_bytes(4, "little").upper()
        header = _bitmap_header(video.path) if codec == _LOSSLESS[0] else None
        if header:
            capture.set(cv2.CAP_PROP_FORMAT, -1)
        # Seeking lands on the wrong frame where the rate varies, as it does in phones' videos.
        for number in range(numbers.stop):
            if not capture.grab():
                break
            if number in numbers and (data := capture.retrieve()[1]) is not None:
                frames.append(_bitmap(header, data) if header else data[..., ::-1].copy())
                if size_of(frames[-1]) != video.size:
                    raise _unreadable("its frames are not of the size that it states")
    if not frames:
        raise _unreadable(f"frame {numbers.start} cannot be decoded")
    compression = None if codec in _LOSSLESS else _LOSSY
    return [Picture((frame,), compression=compression, from_camera=True) for frame in frames]


def _unreadable(cause: str) -> UpscaleError:
    return UpscaleError(f"the video cannot be read: {cause}; copy or export it again")


def _is_container(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(_CONTAINERS.match(file.read(12)))


@contextmanager
def _opened(path: Path) -> Iterator["cv2.VideoCapture"]:
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")  # Quiet: we word the errors ourselves.
    import cv2

    if not _is_container(path):
        raise _unreadable("it is not MP4, MOV, AVI, MKV or WebM")
    with ExitStack() as cleanup:
        name = str(path.absolute())
        if name.encode(errors="replace").decode() != name:  # OpenCV takes only Unicode names.
            link = Path(cleanup.enter_context(tempfile.TemporaryDirectory()), "video")
            link.symlink_to(name)
            name = str(link)
        log: Any = getattr(cv2.utils, "logging", cv2)  # OpenCV 4.10 has it at the top.
        cleanup.callback(log.setLogLevel, log.setLogLevel(0))
        capture = cv2.VideoCapture(name, cv2.CAP_FFMPEG)
        cleanup.callback(capture.release)
        if not capture.isOpened():
            raise _unreadable("it is truncated or damaged, or its codec is unknown")
        capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 1)
        yield capture


def _bitmap_header(path: Path) -> bytes | None:
    """If an AVI's frames are uncompressed bitmaps: their header and palette.

    Such frames are stored bottom up, and OpenCV 5.1 overruns its buffer on them.
    """
    with path.open("rb") as file:
        start = file.read(1 << 16)
    found = re.search(rb"(?s)strh....vids.*?strf(....)", start) if start[:4] == b"RIFF" else None
    return found and start[found.end() :][: int.from_bytes(found[1], "little")]


def _bitmap(header: bytes, packet: Pixels) -> Pixels:
    try:
        with Image.open(io.BytesIO(header + packet.tobytes()), formats=["DIB"]) as image:
            return np.asarray(image.convert("RGB"))
    except (OSError, ValueError) as error:
        raise _unreadable("a frame is cut short") from error
