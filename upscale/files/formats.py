"""The formats of images and videos: how each is recognised, and what it can hold."""

import re
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

from upscale.core.errors import UpscaleError
from upscale.core.grid import Size

ColourMode = Literal["any", "rgb", "grey", "bilevel"]


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    """The format's file extensions, with the usual one first."""
    signature: bytes
    """A pattern that a file's first bytes match."""
    module: str
    """The format's module in `upscale.files.codecs`, or FFmpeg's muxer for a video."""
    longest_side: int = 2**31 - 1
    dtypes: tuple[str, ...] = ("uint8",)
    """The sample types that the format is written with, from the fewest bits to the most."""
    quality: int | None = None
    """The default quality of a lossy format; None for a lossless one."""
    alpha: bool = True
    animation: bool = False
    pages: bool = False
    profiles: tuple[bytes, ...] = (b"RGB ", b"GRAY")
    """The colour spaces of the ICC profiles that the format can embed."""
    metadata: tuple[str, ...] = ("exif", "xmp")
    """Which fields of `Metadata` and `Picture` are stored, beside the profile and resolution."""
    has_resolution: bool = False
    """Whether the format has its own resolution field. Others can state one in EXIF alone."""
    grey_as_rgb: bool = False
    """Whether the format's readers accept an RGB profile with grey pixels."""
    colour_mode: ColourMode = "any"
    streams: bool = False
    """Whether the encoder takes a still picture strip by strip, from `Picture.source`."""

    is_video: bool = False

    @property
    def codec(self) -> ModuleType:
        return import_module(f"upscale.files.codecs.{self.module}")

    def named(self, path: Path) -> "Format":
        """The variant that a file's extension asks for: PBM, PGM and PPM are kinds of PNM."""
        suffix = path.suffix.lower()
        if self.module != "pnm" or suffix not in _PNM_MODES:
            return self
        return replace(self, name=suffix[1:].upper(), colour_mode=_PNM_MODES[suffix])

    def check_size(self, size: Size) -> None:
        """Refuse a size that the format cannot hold, naming formats that can."""
        if max(size) > self.longest_side:
            fitting = [f.name for f in (JPEG, PNG, TIFF) if max(size) <= f.longest_side]
            raise UpscaleError(
                f"{size[0]}x{size[1]} is too large for {self.name}, which holds "
                f"{self.longest_side} pixels a side; choose the format {' or '.join(fitting)}"
            )


_DEEP = ("uint8", "uint16")
_WITH_CMYK = (b"RGB ", b"GRAY", b"CMYK")
_BLOCKS = ("exif", "xmp", "photoshop")
_PNM_MODES: dict[str, ColourMode] = {".ppm": "rgb", ".pgm": "grey", ".pbm": "bilevel"}

# fmt: off
JPEG = Format("JPEG", (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff", "jpeg", 65500,
              quality=95, alpha=False, profiles=_WITH_CMYK, grey_as_rgb=True,
              metadata=(*_BLOCKS, "comments", "segments", "gain_map"), has_resolution=True,
              streams=True)
PNG = Format("PNG", (".png", ".apng"), rb"\x89PNG\r\n\x1a\n", "png",
             dtypes=_DEEP, animation=True, metadata=(*_BLOCKS, "comments"), has_resolution=True,
             streams=True)
TIFF = Format("TIFF", (".tif", ".tiff"), rb"II[*+]\0|MM\0[*+]", "tiff",
              dtypes=(*_DEEP, "float32", "float64"), pages=True, profiles=_WITH_CMYK,
              metadata=(*_BLOCKS, "georeference", "hyperstack"), has_resolution=True, streams=True)
WEBP = Format("WebP", (".webp",), rb"RIFF....WEBP", "webp", 16383,
              quality=95, animation=True, profiles=(b"RGB ",), grey_as_rgb=True)
AVIF = Format("AVIF", (".avif",), rb"....ftyp(....){0,10}avi[fs]", "avif", 32768,
              quality=90, animation=True, profiles=(b"RGB ",))
HEIC = Format("HEIC", (".heic", ".heif", ".hif"), rb"....ftyp(he[iv][cxms]|m[is]f1)", "heic", 16384,
              dtypes=_DEEP, quality=90, pages=True)
JXL = Format("JPEG XL", (".jxl",), rb"\xff\x0a|\0\0\0\x0cJXL ", "jxl", 2**18,
             quality=95, profiles=())
GIF = Format("GIF", (".gif",), rb"GIF8[79]a", "gif", 65535,
             animation=True, profiles=(), metadata=("comments",))
BMP = Format("BMP", (".bmp", ".dib"), rb"BM.{12}[\x0c\x10\x28\x34\x38\x40\x6c\x7c]\0\0\0", "bmp",
             32767, profiles=(), metadata=(), has_resolution=True)
PNM = Format("PNM", (".pnm", ".ppm", ".pgm", ".pbm"), rb"P[1-6]\s+(#|\d+\s)", "pnm",
             dtypes=_DEEP, alpha=False, profiles=(), metadata=())

_VIDEO: dict[str, Any] = {"longest_side": 16384, "quality": 90, "is_video": True}
MOV = Format("MOV", (".mov",), rb"....(ftypqt|moov|mdat|wide)", "mov", **_VIDEO)
WEBM = Format("WebM", (".webm",), rb"\x1aE\xdf\xa3.*webm", "webm", **_VIDEO)
MKV = Format("MKV", (".mkv",), rb"\x1aE\xdf\xa3", "matroska", **_VIDEO)
MP4 = Format("MP4", (".mp4", ".m4v"), rb"", "mp4", **_VIDEO)
# fmt: on

FORMATS = (JPEG, PNG, TIFF, WEBP, AVIF, HEIC, JXL, GIF, BMP, PNM)
WRITABLE = tuple(each.suffixes[0][1:] for each in FORMATS)
BY_SUFFIX = {suffix: each for each in FORMATS for suffix in each.suffixes}

VIDEO_FORMATS = (MOV, WEBM, MKV, MP4)
"""The video formats that are written. MP4, the last, also stands for any other input video."""
FIELDS = ("auto", "progressive", "top", "bottom", "telecine")
"""What a user may declare of a video's fields."""
WRITABLE_VIDEO = ("mp4", "mov", "mkv", "webm")
ANY_BY_SUFFIX = BY_SUFFIX | {suffix: each for each in VIDEO_FORMATS for suffix in each.suffixes}


def format_named(name: str, or_video: bool = False) -> Format:
    """The format with this extension, in any letter case, with or without its dot."""
    formats, names = ANY_BY_SUFFIX if or_video else BY_SUFFIX, WRITABLE + WRITABLE_VIDEO * or_video
    try:
        return formats["." + name.lower().removeprefix(".")]
    except KeyError:
        raise UpscaleError(f"{name!r} is not a format; choose {', '.join(names)}") from None


def format_of(path: Path, among: tuple[Format, ...] = FORMATS) -> Format | None:
    """The format that a file's content has, whatever its name says."""
    start = first_bytes(path, 64)
    return next((each for each in among if re.match(each.signature, start, re.DOTALL)), None)


def first_bytes(path: Path, count: int = 1024) -> bytes:
    with path.open("rb") as file:
        return file.read(count)
