"""Error messages about files: one line with the cause and what to do about it."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePath

from upscale.core.errors import ConfigError, UpscaleError

_ADVICE = {
    errno.ENOSPC: "the disk is full; free some space and run the same command again",
    errno.EDQUOT: "the disk quota is used up; free some space and run the same command again",
    errno.EROFS: "the folder is read-only; change its permissions or write to another",
    errno.EACCES: "permission denied; change the permissions or choose another place",
    errno.ENAMETOOLONG: "the name is too long; choose a shorter one",
}
if sys.platform == "win32":
    _ADVICE[errno.EACCES] = (
        "permission denied; close any program that has the file open, or choose another place"
    )

_MAX_NAME = 255
"""The most characters in one file's name on NTFS, APFS and ext4."""


class Truncated(EOFError):
    def __str__(self) -> str:
        return "its data ends before the picture does"


def explain(error: BaseException, about: object = None) -> str:
    """An error as one line for the user. An `OSError` names its file, unless that is `about`."""
    if isinstance(error, MemoryError):
        return "not enough memory; try a smaller factor or fewer jobs"
    if isinstance(error, OSError) and error.errno and error.strerror:
        code = errno.ENAMETOOLONG if is_too_long(str(error.filename)) else error.errno
        cause = _ADVICE.get(code, error.strerror.lower())
        return f"{error.filename}: {cause}" if error.filename not in (None, str(about)) else cause
    if isinstance(error, UpscaleError | OSError):
        return str(error)
    return " ".join(f"{type(error).__name__}: {error}".split())


def is_too_long(path: str | PurePath) -> bool:
    """Whether a name in the path is too long. Windows would call the file missing or invalid."""
    return any(len(name) > _MAX_NAME for name in PurePath(path).parts)


@contextmanager
def naming(path: object) -> Iterator[None]:
    """Put the file's name before the message of an `UpscaleError` about it."""
    try:
        yield
    except ConfigError:
        raise
    except UpscaleError as error:
        raise UpscaleError(f"{path}: {error}") from error
