"""Reports progress: a bar on a terminal, plain lines elsewhere, and a closing summary."""

import json
import math
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from upscale.batch import Outcome
from upscale.batch.folders import BatchPlan
from upscale.batch.tasks import Task
from upscale.cli.printing import printable, say
from upscale.files.video.containers import is_named_video

if TYPE_CHECKING:
    from rich.progress import Progress as Display

RECORD_VERSION = 1

_LABELS = {
    "done": "done",
    "planned": "to do",
    "skipped": "up to date",
    "ignored": "passed over",
    "failed": "failed",
}
_SCREENFUL = 20


def print_record(outcome: Outcome) -> None:
    """Print an outcome on stdout as one line of JSON."""
    record = {"version": RECORD_VERSION, **asdict(outcome)}
    del record["config_warnings"]  # They are among its warnings.
    del record["is_transient"]
    print(json.dumps(record, default=str), flush=True)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Show a progress bar for one task, if stderr is a terminal.

    Yields a function that any thread may call with each newly finished fraction of the work.
    """
    with _display() as display:
        if not display:
            yield lambda share: None
            return
        row = display.add_task(printable(label), total=1)
        yield lambda share: display.advance(row, share)


@contextmanager
def _display() -> Iterator["Display | None"]:
    """Rich's live display below the messages, or None if stderr cannot be redrawn."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True, soft_wrap=True)
    if not console.is_interactive:
        yield None
        return
    with progress.Progress(
        progress.SpinnerColumn(),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.description}", markup=False),
        console=console,
        transient=True,
        # Records for a pipe must not be drawn into the bar's stream.
        redirect_stdout=sys.stdout.isatty(),
    ) as display:
        yield display


class Progress:
    """Prints a batch's progress. Time left is estimated from the pixels computed in this run.

    `reported` holds the warnings about the config that have been printed, and is added to.
    """

    def __init__(
        self, plan: BatchPlan, *, verbose: bool, as_json: bool, reported: set[str] | None = None
    ) -> None:
        self.counts: Counter[str] = Counter()
        self._verbose, self._as_json = verbose, as_json
        self._total = len(plan.tasks) + sum(each.status == "failed" for each in plan.without_task)
        self._files = len(plan.tasks) + len(plan.without_task)
        self._left: dict[Path, float] = {task.destination: task.weight for task in plan.tasks}
        """The weight that remains of each unfinished task."""
        self._videos = [task for task in plan.tasks if task.frame_count]
        self._ignored_videos = sum(
            each.status == "ignored" and is_named_video(each.source) for each in plan.without_task
        )
        self._weight_left, self._weight_done = sum(self._left.values()), 0.0
        self._lock = threading.Lock()
        self._reported = set() if reported is None else reported
        self._failures: list[Outcome] = []
        self._photos = {task.destination for task in plan.tasks if task.job == "resize"}
        self._shaken: list[Path] = []
        self._started = time.monotonic()
        self._move_bar: Callable[[], None] | None = None

    @contextmanager
    def bar(self) -> Iterator[None]:
        """Show a bar below the messages, if stderr is a terminal."""
        with _display() as display:
            if display:
                total = self._weight_left
                row = display.add_task(self._status(), total=total or None)
                self._move_bar = lambda: display.update(
                    row, completed=total - self._weight_left, description=self._status()
                )
            yield

    def advance(self, task: Task, share: float, is_work: bool = True) -> None:
        """Count a newly finished fraction of a task. Any thread may call this."""
        self._count(task.destination, share * task.weight, is_work)
        if self._move_bar:
            self._move_bar()

    def report(self, outcome: Outcome) -> None:
        with self._lock:
            self.counts[outcome.status] += 1
        if outcome.destination:
            self._count(outcome.destination, math.inf, is_work=outcome.status == "done")
        if outcome.destination in self._photos and (outcome.acquisition or {}).get("seems_shaken"):
            self._shaken.append(outcome.source)
        if self._as_json:
            print_record(outcome)
        worth_a_line = ("planned",) if self._move_bar else ("planned", "done")
        if outcome.status == "failed":
            self._failures.append(outcome)
            say(f"{outcome.source}: {outcome.error}", label="error")
        elif self._verbose or self._files == 1 or outcome.status in worth_a_line:
            say(self._line(outcome))
        if self._verbose and outcome.assumed:
            say(f"{outcome.source}: {outcome.assumed}")
            say(f"{outcome.source}: {' -> '.join(outcome.stages)}")
        for warning in outcome.new_warnings(self._reported):
            say(f"{outcome.source}: {warning}", label="warning")
        if self._move_bar:
            self._move_bar()

    def summarise(self) -> None:
        if not self._files == self._total == 1:
            self._say_counts()
        if self._shaken:
            first, others = min(self._shaken), len(self._shaken) - 1
            subject = f"{first} and {others} more seem" if others else f"{first} seems"
            say(f"{subject} shaken. Add --deblur to undo that.")

    def _say_counts(self) -> None:
        # By now the first mention may have scrolled away.
        if self._failures and self._total - len(self._failures) > _SCREENFUL:
            say("Failed:")
            for outcome in self._failures:
                say(f"  {outcome.source}: {outcome.error}")
        parts = [f"{self.counts[key]} {word}" for key, word in _LABELS.items() if self.counts[key]]
        if not self._total:
            parts.insert(0, "No images found")
        say(f"{', '.join(parts)} in {_duration(time.monotonic() - self._started)}")
        if self._ignored_videos and not self._videos:
            say("Add --videos to enlarge videos too.")

    def _count(self, destination: Path, weight: float, is_work: bool) -> None:
        """Subtract up to `weight` from a task's remaining work. Only `is_work` counts for speed."""
        with self._lock:
            left = self._left.get(destination, 0)
            weight = min(weight, left)
            self._left[destination] = left - weight
            self._weight_left -= weight
            self._weight_done += weight * is_work

    def _status(self) -> str:
        with self._lock:
            finished, done = self.counts.total() - self.counts["ignored"], self.counts["done"]
        parts, elapsed = [f"{finished}/{self._total}"], time.monotonic() - self._started
        if frames := sum(task.frame_count for task in self._videos):
            left = sum(t.frame_count * self._left[t.destination] / t.weight for t in self._videos)
            parts = [*(parts if self._total > 1 else ()), f"{round(frames - left)}/{frames} frames"]
        elif done:
            parts.append(f"{done / elapsed:.3g} files/s")
        if self._weight_done:
            left = elapsed * max(self._weight_left, 0) / self._weight_done
            parts.append(f"{_duration(left)} left")
        return ", ".join(parts)

    def _line(self, outcome: Outcome) -> str:
        if outcome.size is None:
            return f"{outcome.source}: {_LABELS[outcome.status]}"
        width, height = outcome.size
        line = f"{outcome.source} -> {outcome.destination} ({width}x{height})"
        if outcome.status == "skipped":
            return f"{line}, up to date"
        return (
            f"{line} [{self._status()}]" if outcome.status == "done" and self._total > 1 else line
        )


def _duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 60 else str(timedelta(seconds=round(seconds)))
