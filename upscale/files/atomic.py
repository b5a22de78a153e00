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

_PART = ".upscale-part"


@dataclass(frozen=True)
class Origin:
    """The input of a new file. Nobody may read the new one whom the input's mode keeps out."""

    path: Path
    mirrored_folders: int = 0
    """How many folders above the new file stand for those above the input, and are made alike."""
    keep_times: bool = False

    def copy_times(self, path: Path) -> None:
        if self.keep_times:
            status = self.path.stat()
            os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@contextmanager
def atomic_write(path: str | os.PathLike[str], origin: Origin | None = None) -> Iterator[BinaryIO]:
    """A binary file that takes the name `path` once the block has ended well and it is on disk.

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
        with suppress(OSError):
            part.unlink()


def make_folders(path: Path, origin: Origin | None) -> None:
    """Make those above `path` that are missing."""
    originals = origin.path.absolute().parents[: origin.mirrored_folders] if origin else ()
    for folder, original in reversed(list(zip(path.parents, originals, strict=False))):
        if not folder.is_dir():
            folder.mkdir(_permitted_mode(original), parents=True, exist_ok=True)
            _share_group(folder, original)
    path.parent.mkdir(parents=True, exist_ok=True)


def temporary_name(path: Path) -> Path:
    """A new hidden name beside `path`, which `remove_leftovers` knows to belong to it."""
    return path.with_name(f".{_name_hash(path)}.{os.urandom(4).hex()}{_PART}")


def check_writable(path: Path) -> None:
    """Raise now, before any work, the error that writing `path` is sure to give."""
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if path.is_dir():  # This also raises for a name that is too long.
        code, culprit = errno.EISDIR, path
    elif not folder.is_dir():
        code, culprit = errno.ENOTDIR, folder
    elif not os.access(folder, os.W_OK | os.X_OK):
        code, culprit = errno.EROFS, folder
    else:
        return
    raise OSError(code, os.strerror(code), str(culprit))


def remove_leftovers(paths: Iterable[Path]) -> None:
    """Delete what a killed process left of its writes to `paths`, and of no other writes."""
    hashes: dict[Path, set[str]] = {}
    for path in paths:
        hashes.setdefault(path.parent, set()).add(_name_hash(path))
    for folder, wanted in hashes.items():
        with suppress(OSError):
            for part in folder.glob(f".*{_PART}"):
                if part.name.split(".")[1] in wanted:
                    part.unlink()


def _permitted_mode(original: Path) -> int:
    """Every right for the owner, and for the rest those that they have to `original`."""
    return original.stat().st_mode & 0o077 | 0o700


def _share_group(path: Path, original: Path) -> None:
    """If the group of `original` has rights of its own, they go to that group or to none."""
    ours, theirs = path.stat(), original.stat()
    privileges = (theirs.st_mode >> 3 ^ theirs.st_mode) & 0o7
    if privileges and ours.st_gid != theirs.st_gid:
        try:
            os.chown(path, -1, theirs.st_gid)
        except OSError:
            with suppress(OSError):  # Some disks have no permissions.
                path.chmod(stat.S_IMODE(ours.st_mode) & ~(privileges << 3))


def _name_hash(path: Path) -> str:
    """Stands for the name, which may already be as long as the file system allows."""
    return hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]
