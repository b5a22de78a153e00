"""Writes that never leave a partial file under a final name."""

import hashlib
import os
import secrets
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
    part = path.with_name(f".{_mark(path)}.{secrets.token_hex(4)}{_PART}")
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
