"""Writes that never leave a partial file under a final name."""

import errno
import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_PART = ".upscale-part"


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that takes the name `path` once the block has ended well and it is on disk.

    Missing folders are made. An error of the system names `path`, not the temporary file.
    """
    path = Path(path)
    part = temporary_name(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with part.open("w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        part.replace(path)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        with suppress(OSError):
            part.unlink()


def temporary_name(path: Path) -> Path:
    """A new hidden name beside `path`, which `remove_leftovers` knows to belong to it."""
    return path.with_name(f".{_mark(path)}.{os.urandom(4).hex()}{_PART}")


def check_writable(path: Path) -> None:
    """Raise now, before any work, the error that writing `path` is sure to give."""
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if path.is_dir():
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
    marks: dict[Path, set[str]] = {}
    for path in paths:
        marks.setdefault(path.parent, set()).add(_mark(path))
    for folder, wanted in marks.items():
        with suppress(OSError):
            for part in folder.glob(f".*{_PART}"):
                if part.name.split(".")[1] in wanted:
                    part.unlink()


def _mark(path: Path) -> str:
    """Stands for the name, which may already be as long as the file system allows."""
    return hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]
