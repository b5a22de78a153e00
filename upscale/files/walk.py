"""Which files under a folder are images."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from upscale.files.formats import BY_SUFFIX, format_of

# Raw files begin like a TIFF whose first page is a preview; the others are cameras' thumbnails.
_LOOKALIKES = {
    *(".3fr", ".arw", ".cr2", ".dcr", ".dng", ".erf", ".fff", ".iiq", ".k25", ".kdc", ".mef"),
    *(".mos", ".nef", ".nrw", ".pef", ".rwl", ".sr2", ".srf", ".srw", ".thm"),
}
_SYSTEM_FOLDERS = {"@eaDir", "__MACOSX", "$RECYCLE.BIN", "System Volume Information"}


@dataclass
class Found:
    images: list[Path] = field(default_factory=list)
    """Files that are images by content, or that claim to be by name. Sorted within each folder."""
    others: list[Path] = field(default_factory=list)
    """Videos, sidecars, raw files, hidden files and the like."""
    errors: list[OSError] = field(default_factory=list)
    """Folders that could not be listed."""


def walk(folder: Path, leave_out: Callable[[Path], bool] = lambda path: False) -> Found:
    """Sort the files under `folder`. Links are followed, but never round in a circle."""
    found = Found()
    for path in _files(folder, leave_out, found.errors, above=()):
        (found.images if _is_image(path) else found.others).append(path)
    return found


def find_images(path: str | os.PathLike[str]) -> list[Path]:
    """The images under a folder, in a fixed order; for a file, that file."""
    path = Path(path)
    if path.is_file():
        return [path]
    found = walk(path)
    if found.errors:
        raise found.errors[0]
    return found.images


def _files(
    folder: Path, leave_out: Callable[[Path], bool], errors: list[OSError], above: tuple[Path, ...]
) -> Iterator[Path]:
    try:
        real = folder.resolve()
        if any(each.is_relative_to(real) for each in above):
            return
        entries = [(path, path.is_dir()) for path in sorted(folder.iterdir())]
    except OSError as error:
        errors.append(error)
        return
    for path, is_folder in entries:
        if leave_out(path):
            continue
        if not is_folder:
            yield path
        elif not path.name.startswith(".") and path.name not in _SYSTEM_FOLDERS:
            yield from _files(path, leave_out, errors, (*above, real))


def _is_image(path: Path) -> bool:
    suffix = path.suffix.lower()
    if path.name.startswith(".") or suffix in _LOOKALIKES:
        return False
    try:
        if not path.is_file():
            # A broken link to an image is a failure to report; opening a pipe would hang.
            return suffix in BY_SUFFIX and not path.exists()
        return suffix in BY_SUFFIX or format_of(path) is not None
    except OSError:
        return suffix in BY_SUFFIX
