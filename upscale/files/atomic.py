"""Writes that never leave a partial file under a final name."""

import errno
import hashlib
import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from upscale.files.failures import is_too_long

_PART = ".upscale-part"


@dataclass(frozen=True)
class Origin:
    """The input file from which a new file takes its permissions and, if asked, its times."""

    path: Path
    mirrored_folders: int = 0
    """How many parent folders of the new file mirror the input's, and get their permissions."""
    keep_times: bool = False

    def copy_times(self, path: Path) -> None:
        if self.keep_times:
            status = self.path.stat()
            os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@contextmanager
def atomic_write(path: str | os.PathLike[str], origin: Origin | None = None) -> Iterator[BinaryIO]:
    """Open a temporary file, which is synced and renamed to `path` if the block raises nothing.

    Missing folders are made. An error of the system names `path`, not the temporary file.
    """
    path = Path(path)
    part = temporary_name(path)
    try:
        make_folders(path, origin)
        mode = 0o666 & _permitted_mode(origin.path) if origin else 0o666
        with open(part, "w+b", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if origin:
                _share_group(part, origin.path)
            yield file
            file.flush()
            os.fsync(file.fileno())
        if origin:
            origin.copy_times(part)
        part.replace(path)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        try_delete(part)


def try_delete(path: Path) -> bool:
    """Delete a file, and return whether it is gone. Windows deletes no file that is open."""
    with suppress(OSError):
        path.unlink()
    return not os.path.lexists(path)


def make_folders(path: Path, origin: Origin | None) -> None:
    """Make the missing parent folders of `path`. Mirrored ones get their originals' permissions."""
    originals = origin.path.absolute().parents[: origin.mirrored_folders] if origin else ()
    for folder, original in reversed(list(zip(path.parents, originals, strict=False))):
        if not folder.is_dir():
            folder.mkdir(_permitted_mode(original), parents=True, exist_ok=True)
            _share_group(folder, original)
    path.parent.mkdir(parents=True, exist_ok=True)


def temporary_name(path: Path) -> Path:
    """A new hidden name beside `path`, which `remove_leftovers` knows to belong to it."""
    return path.with_name(f".{_name_hash(path)}.{os.urandom(4).hex()}{_PART}")


def parts_folder(path: Path) -> Path:
    """The hidden folder beside a video's result in which its finished parts wait to be joined."""
    return path.with_name(f".{_name_hash(path)}{_PART}s")


def check_writable(path: Path) -> None:
    """Raise now, before any work, the error that writing `path` is sure to give."""
    folder = next((parent for parent in path.absolute().parents if parent.exists()), None)
    if folder is None:  # On Windows, a drive may be missing.
        code, culprit = errno.ENOENT, Path(path.absolute().anchor)
    elif is_too_long(path):
        code, culprit = errno.ENAMETOOLONG, path
    elif path.is_dir():  # This also raises if the file system has a lower limit on names.
        code, culprit = errno.EISDIR, path
    elif not folder.is_dir():
        code, culprit = errno.ENOTDIR, folder
    elif not os.access(folder, os.W_OK | os.X_OK):
        code, culprit = errno.EROFS, folder
    else:
        return
    raise OSError(code, os.strerror(code), str(culprit))


def remove_leftovers(paths: Iterable[Path]) -> None:
    """Delete the temporary files that a killed process left for `paths`, and no others."""
    hashes: dict[Path, set[str]] = {}
    for path in paths:
        hashes.setdefault(path.parent, set()).add(_name_hash(path))
    for folder, wanted in hashes.items():
        with suppress(OSError):
            for part in folder.glob(f".*{_PART}"):
                if part.name.split(".")[1] in wanted:
                    try_delete(part)


def _permitted_mode(original: Path) -> int:
    """A mode with all rights for the owner, and those of `original` for the group and others."""
    return original.stat().st_mode & 0o077 | 0o700


def _share_group(path: Path, original: Path) -> None:
    """Give `path` the group of `original`, if that has special rights. Failing that, drop them."""
    ours, theirs = path.stat(), original.stat()
    privileges = (theirs.st_mode >> 3 ^ theirs.st_mode) & 0o7
    if privileges and ours.st_gid != theirs.st_gid:
        try:
            os.chown(path, -1, theirs.st_gid)
        except (OSError, AttributeError):  # Windows has no `chown`.
            with suppress(OSError):  # Some disks have no permissions.
                path.chmod(stat.S_IMODE(ours.st_mode) & ~(privileges << 3))


def _name_hash(path: Path) -> str:
    """A short hash of a file's name, which may itself be as long as the file system allows."""
    return hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]
