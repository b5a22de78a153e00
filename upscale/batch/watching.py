"""Watches folders, and plans a batch for the files that have arrived or changed.

It polls, because the system's notifications miss what other machines write to a network share, and
say nothing of whether a copy is complete. Times are measured here, and never read from the files:
a copy may keep its original's times, and a share has a clock of its own.
"""

import os
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from pathlib import Path

from upscale.batch.folders import BatchPlan, output_places, plan
from upscale.batch.naming import PathLike, identity
from upscale.batch.tasks import Outcome, Settings
from upscale.core.errors import ConfigError
from upscale.files.formats import ANY_BY_SUFFIX
from upscale.files.video.containers import is_named_video
from upscale.files.walk import files_under

# These times, in seconds, are choices and not measurements.
_POLL, _REST = 0.25, 10
"""The shortest pause between scans, and how many times longer than a slow scan the pause is."""
_QUIET = 1
"""How long a file must stay unchanged before it is taken."""
_STALL = 5
"""The longest pause in a copy that goes unmentioned. A file's failure is reported only after it.
A video waits as long, since half of one can often be read."""
_RETRY = 30
"""The time between tries after a failure that lay with the system."""

_TEMPORARY = {".part", ".partial", ".filepart", ".crdownload", ".download", ".tmp", ".temp"}


@dataclass
class _File:
    """One version of a file, or of a folder that cannot be listed."""

    state: object
    since: float
    """When this version was first seen."""
    due: float
    """When to take it next, or infinity if it is dealt with."""
    failure: Outcome | None = None
    is_reported: bool = False


class Watcher:
    """The state of the files in some folders. The arguments are those of `plan`.

    Run each `next_batch`, and pass its outcomes through `to_report`.
    """

    def __init__(
        self,
        folders: Sequence[Path],
        output: PathLike | None,
        settings: Settings,
        uncertainty: PathLike | None,
    ) -> None:
        for folder in folders:
            if not os.path.isdir(folder):
                raise ConfigError(f"{folder}: no such folder; --watch takes only folders")
        if output and not settings.format and [identity(Path(output))] == [*map(identity, folders)]:
            raise ConfigError(f"{output} holds the inputs; choose another output")
        self.folders = folders
        self._plan = partial(plan, folders, output, replace(settings, update=True), uncertainty)
        self._outputs = output_places(folders, output, uncertainty, settings)
        self.warnings = self._plan(only=()).warnings
        self._files: dict[Path, _File] = {}
        self._sources: dict[Path, Path] = {}
        """The input that each result was last planned for."""

    def next_batch(self) -> BatchPlan:
        """Wait until files are ready, or failures are to be reported, and plan for those."""
        while True:
            now = time.monotonic()
            self._scan()
            pause = max(_POLL, _REST * (time.monotonic() - now))
            ready = {path for path, file in self._files.items() if _is_ready(path, file, now)}
            failures = self._unreported(now)
            if ready or failures:
                batch = self._plan_for(ready) if ready else BatchPlan()
                batch.without_task[:0] = failures
                return batch
            time.sleep(pause)

    def last_batch(self) -> BatchPlan:
        """A batch of no work, with the failures that were still held back."""
        self._scan()
        return BatchPlan(without_task=self._unreported(inf))

    def to_report(self, outcomes: Iterable[Outcome]) -> Iterator[Outcome]:
        """Hold back each new failure, whose file may be incomplete, and drop any that recurs."""
        for outcome in outcomes:
            file = self._files[outcome.source]
            if outcome.status != "failed":
                file.failure = None
            if outcome.status != "failed" or outcome is file.failure:
                yield outcome
                continue
            file.is_reported &= bool(file.failure and file.failure.error == outcome.error)
            file.failure = outcome
            if outcome.is_transient:
                now = time.monotonic()
                file.due = now + (_RETRY if now > file.since + _STALL else _QUIET)

    def _unreported(self, now: float) -> list[Outcome]:
        """Take the failures that are held back, of files that have stayed as they are till now."""
        failures = []
        for file in self._files.values():
            if file.failure and not file.is_reported and now >= file.since + _STALL:
                file.is_reported = True
                failures.append(file.failure)
        return failures

    def _scan(self) -> None:
        # The outputs' names are fixed. Their identities are not: a deleted folder's is used again.
        known, written = self._files, set(map(identity, self._outputs))
        states: dict[Path, object] = {}
        errors: list[OSError] = []
        for folder in self.folders:
            for path in files_under(folder, lambda each: identity(each) in written, errors):
                with suppress(OSError):  # It has just been renamed, or is a link to nothing.
                    status = path.stat()
                    states[path] = status.st_size, status.st_mtime_ns, status.st_ctime_ns
        states |= {Path(error.filename): error.errno for error in errors if error.filename}
        now = time.monotonic()
        self._files = {
            path: known[path]
            if path in known and known[path].state == state
            else _File(state, now, inf if _is_temporary(path) else now + _QUIET)
            for path, state in states.items()
        }

    def _plan_for(self, ready: set[Path]) -> BatchPlan:
        for path in ready:
            self._files[path].due = inf
        try:
            batch = self._plan(only=ready)
        except (ConfigError, OSError) as error:  # A folder has gone, perhaps for a while.
            failures = (Outcome.of_failure(path, error) for path in sorted(ready))
            return BatchPlan(without_task=[replace(x, is_transient=True) for x in failures])
        for task in batch.tasks:
            # A new `a.jpg` takes over the name of the result of `a.heic`, which then needs another.
            earlier = self._sources.get(task.destination)
            if earlier in self._files and earlier not in ready:
                self._files[earlier].due = time.monotonic()
            self._sources[task.destination] = task.source.path
        return batch


def _is_ready(path: Path, file: _File, now: float) -> bool:
    return now >= file.due and (now >= file.since + _STALL or not is_named_video(path))


def _is_temporary(path: Path) -> bool:
    """Whether a name is one that programs write under before renaming, as `a.jpg.uploading` is."""
    *inner, last = ["", *map(str.lower, path.suffixes)]
    has_inner = not ANY_BY_SUFFIX.keys().isdisjoint(inner) and last not in ANY_BY_SUFFIX
    return last in _TEMPORARY or has_inner
