"""The server's temporary files. Each is known by a random key, and its name is only text."""

import re
import secrets
import shutil
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from upscale.files.atomic import try_delete

MAX_UPLOAD_BYTES = 2 * 10**9
MAX_TOTAL_BYTES = 20 * 10**9
MAX_PHOTOS = 1000

_KEPT_JOBS = 3
"""How many saves keep their results. The page links to the last; others may be downloading."""


@dataclass(frozen=True)
class StoredFile:
    key: str
    name: str
    """The user's name for the file. It never becomes part of a path."""
    path: Path


def new_key() -> str:
    return secrets.token_hex(8)


def new_file_in(folder: Path, name: str) -> StoredFile:
    """A random path for a new file. It keeps a plain extension, which tells PGM from PPM, say."""
    key = new_key()
    extension = re.search(r"\.[A-Za-z0-9]{1,8}\Z", name)
    return StoredFile(key, name, folder / (key + (extension[0] if extension else "")))


def with_user_names(message: str, files: Iterable[StoredFile]) -> str:
    """A message about stored files, with the user's names in place of their paths."""
    for file in files:
        message = message.replace(str(file.path), file.name).replace(file.path.name, file.name)
    return message


class Store:
    """The photos that were dropped, and the results of the last few jobs."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.photos: dict[str, StoredFile] = {}
        self.results: dict[str, StoredFile] = {}
        self._jobs: deque[Path] = deque()
        self._undeleted: list[Path] = []

    def upload_allowance(self) -> int:
        """How many bytes the next upload may have."""
        if len(self.photos) >= MAX_PHOTOS:
            return 0
        used = sum(photo.path.stat().st_size for photo in self.photos.values())
        return min(MAX_UPLOAD_BYTES, MAX_TOTAL_BYTES - used)

    def discard(self, path: Path) -> None:
        """Delete a file or folder. What Windows keeps for being open is tried again next time."""
        paths = [*self._undeleted, path]
        for folder in filter(Path.is_dir, paths):
            shutil.rmtree(folder, ignore_errors=True)
        self._undeleted = [each for each in paths if not try_delete(each)]

    def job_folder(self) -> Path:
        """Make a folder for a new job's results, and delete the oldest job's if enough are kept."""
        if len(self._jobs) == _KEPT_JOBS:
            oldest = self._jobs.popleft()
            self.results = {k: f for k, f in self.results.items() if f.path.parent != oldest}
            self.discard(oldest)
        folder = self.folder / new_key()
        folder.mkdir()
        self._jobs.append(folder)
        return folder
