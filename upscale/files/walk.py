"""Which files under a folder are images."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from upscale.files.formats import BY_SUFFIX, format_of
from upscale.files.video.containers import is_named_video

# Not photos: raw files, which begin like a TIFF with a preview, and cameras' thumbnails.
_LOOKALIKES = {
    *(".3fr", ".arw", ".cr2", ".dcr", ".dng", ".erf", ".fff", ".iiq", ".k25", ".kdc", ".mef"),
    *(".mos", ".nef", ".nrw", ".pef", ".rwl", ".sr2", ".srf", ".srw", ".thm"),
}
_SYSTEM_FOLDERS = {"@eaDir", "__MACOSX", "$RECYCLE.BIN", "System Volume Information"}


@dataclass
class FolderContents:
    images: list[Path] = field(default_factory=list)
    """Files that are images by content, or that claim to be by name. Sorted within each folder."""
    others: list[Path] = field(default_factory=list)
    """Videos, sidecars, raw files, hidden files and the like."""
    errors: list[OSError] = field(default_factory=list)
    """The errors from folders that could not be listed."""


def walk(folder: Path, leave_out: Callable[[Path], bool] = lambda path: False) -> FolderContents:
    """Classify the files under `folder`, skipping hidden folders and those that `leave_out` names.

    Links are followed, though never round in a circle.
    """
    found = FolderContents()
    for path in files_under(folder, leave_out, found.errors):
        (found.others if is_non_image(path) else found.images).append(path)
    return found


def find_images(path: str | os.PathLike[str]) -> list[Path]:
    """The images under a folder, in a fixed order; for a file, that file."""
    path = Path(path)
    if os.path.isfile(path):
        return [path]
    found = walk(path)
    if found.errors:
        raise found.errors[0]
    return found.images


def is_non_image(path: Path) -> bool:
    """Whether a file is no image by name or by content. A missing file gives False."""
    suffix = path.suffix.lower()
    if path.name.startswith(".") or suffix in _LOOKALIKES:
        return True
    try:
        # Opening a pipe would hang.
        if os.path.exists(path) and not os.path.isfile(path):
            return True
        return suffix not in BY_SUFFIX and (format_of(path) is None or is_named_video(path))
    except OSError:
        return os.path.lexists(path)


def files_under(
    folder: Path,
    leave_out: Callable[[Path], bool],
    errors: list[OSError],
    parents: tuple[Path, ...] = (),
) -> Iterator[Path]:
    """List the files that `walk` classifies, opening none. Errors of listing go into `errors`."""
    try:
        real = Path(os.path.realpath(folder))
        if any(each.is_relative_to(real) for each in parents):
            return
        entries = [(path, os.path.isdir(path)) for path in sorted(folder.iterdir())]
    except OSError as error:
        errors.append(error)
        return
    for path, is_folder in entries:
        if not is_folder:
            yield path
        elif not (path.name.startswith(".") or path.name in _SYSTEM_FOLDERS or leave_out(path)):
            yield from files_under(path, leave_out, errors, (*parents, real))
