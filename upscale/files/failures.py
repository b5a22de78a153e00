"""What went wrong with a file, in one line with the way out."""

import errno

from upscale.errors import UpscaleError

_WAYS_OUT = {
    errno.ENOSPC: "the disk is full; free some space and run the same command again",
    errno.EDQUOT: "the disk quota is used up; free some space and run the same command again",
    errno.EROFS: "the file system is read-only; write to another folder",
    errno.EACCES: "permission denied; change the permissions or choose another place",
    errno.ENAMETOOLONG: "the name is too long; choose a shorter one",
}


def explain(error: BaseException) -> str:
    """One line for the user. An error of the system names the file that it concerns."""
    if isinstance(error, MemoryError):
        return "not enough memory; try a smaller factor or fewer jobs"
    if isinstance(error, OSError) and error.errno and error.strerror:
        cause = _WAYS_OUT.get(error.errno, error.strerror.lower())
        return f"{error.filename}: {cause}" if error.filename else cause
    if isinstance(error, UpscaleError | OSError):
        return str(error)
    return " ".join(f"{type(error).__name__}: {error}".split())
