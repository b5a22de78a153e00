"""Where results go, and under which names."""

import itertools
import os
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from upscale.core.errors import ConfigError
from upscale.files.formats import (
    ANY_BY_SUFFIX,
    BY_SUFFIX,
    HEIC,
    JPEG,
    WRITABLE,
    WRITABLE_VIDEO,
    Format,
)

PathLike = str | os.PathLike[str]


def names_file(path: PathLike, inputs: Sequence[Path], of_video: bool = False) -> bool:
    """Whether the user's `path` for the results of `inputs` means one file, and not a folder."""
    suffix = Path(path).suffix.lower()
    if _names_folder(path):
        return False
    if len(inputs) > 1 or os.path.isdir(inputs[0]):
        if suffix in (ANY_BY_SUFFIX if of_video else BY_SUFFIX) or os.path.exists(path):
            raise ConfigError(f"{path}: a folder or several inputs need a folder to go to")
        return False
    if suffix in ANY_BY_SUFFIX and ANY_BY_SUFFIX[suffix].is_video == of_video:
        return True
    if of_video and suffix in BY_SUFFIX:
        raise ConfigError(f"{path}: a video gives a video; `upscale stack` makes a picture of one")
    if any(map(str.isalpha, suffix)) or os.path.exists(path):
        names = ", ".join(WRITABLE_VIDEO if of_video else WRITABLE)
        raise ConfigError(f"{path}: end the name in one of {names}, or in / to mean a folder")
    return False


def single_output(default: Path, asked: PathLike | None, inputs: Sequence[Path]) -> Path:
    """The path of a command's only result: the file that was `asked` for, or the `default` name in
    that folder. Raises if it is one of the `inputs`."""
    path = default
    if asked is not None:
        path = Path(asked) if names_file(asked, inputs[:1]) else Path(asked, default.name)
    if identity(path) in map(identity, inputs):
        raise ConfigError(f"{path} is an input, which is never overwritten; choose another output")
    return path


def looks_like_file(path: PathLike) -> bool:
    """Whether a path has an image's or a video's extension, and nothing marks it as a folder."""
    return Path(path).suffix.lower() in ANY_BY_SUFFIX and not _names_folder(path)


def _names_folder(path: PathLike) -> bool:
    return os.path.isdir(path) or os.fspath(path).endswith(("/", os.sep))


def default_output(path: Path, label: str) -> Path:
    """The default path of a result: `photo_x2.jpg`, or `photos_x2` for a folder."""
    if not os.path.isdir(path):
        return path.with_name(f"{path.stem}_{label}{path.suffix}")
    named = path.resolve() if path.name in ("", "..") else path
    return named.parent / f"{named.name}_{label}"


def default_format(source: Format) -> Format:
    """The result's default format: the input's, but JPEG for HEIC, which few programs open."""
    return JPEG if source == HEIC else source


def suffixed(path: Path, *suffixes: str) -> Path:
    """`path` with the first of these extensions, unless it has one of them."""
    if path.suffix.lower() in suffixes:
        return path
    # The `.2024` of `scan.2024` is part of the name.
    stem = path.stem if any(map(str.isalpha, path.suffix)) else path.name
    return path.with_name(stem + suffixes[0])


def result_name(path: Path, source: Format | None, asked: str | None) -> Path:
    """`path` with a result's extension: the one `asked` for, or one for the input's format."""
    if source and source.is_video and path.suffix in (".264", ".265"):
        path = path.with_suffix(".h264")  # These digits are an extension, unlike `scan.2024`'s.
    if asked:
        return suffixed(path, "." + asked.lower().removeprefix("."))
    source = source or BY_SUFFIX.get(path.suffix.lower(), JPEG)
    if source.is_video:
        return suffixed(path, *source.suffixes)
    # A PNG named .jpg keeps both its format and its name, which others may link to.
    if default_format(source) == source and path.suffix.lower() in BY_SUFFIX:
        return path
    return suffixed(path, *default_format(source).suffixes)


def unique_names(proposed: Sequence[tuple[Path, Path]]) -> list[Path]:
    """Make file names unique. Each is given as a pair: before and after its extension changed.

    A name that did not change stays. A changed one that clashes keeps both extensions, as in
    `a.jpg.png`, and what still clashes is numbered. Names that differ only in letter case or
    Unicode form clash too, since many disks take them for one.
    """
    counts = Counter(_folded(after) for _, after in proposed)
    names: dict[int, Path] = {}
    taken: set[str] = set()
    for index in sorted(range(len(proposed)), key=lambda i: proposed[i][0] != proposed[i][1]):
        before, name = proposed[index]
        if before != name and counts[_folded(name)] > 1:
            name = before.with_name(before.name + name.suffix)
        numbered = (name.with_stem(f"{name.stem}-{number}") for number in itertools.count(2))
        candidates = itertools.chain([name], numbered)
        names[index] = next(each for each in candidates if _folded(each) not in taken)
        taken.add(_folded(names[index]))
    return [names[index] for index in range(len(proposed))]


def identity(path: Path) -> object:
    """A key that is equal for all names of one file, whether they differ by links or by case."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


def _folded(path: Path) -> str:
    """The path in Unicode's canonical caseless form, upper-cased first as on Windows."""
    decomposed = unicodedata.normalize("NFD", os.path.abspath(path))
    return unicodedata.normalize("NFD", decomposed.upper().casefold())
