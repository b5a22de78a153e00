"""Saving: the command's own path from file to file, for photos in the store."""

import threading
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from upscale.batch import naming
from upscale.batch.budget import Budget
from upscale.batch.plan import plan
from upscale.batch.process import process
from upscale.batch.tasks import Outcome, Settings, Task
from upscale.errors import Stopped
from upscale.serve.store import Stored, new_key, stored_in, with_names
from upscale.workers import for_each, worker_count


@dataclass(frozen=True)
class Report:
    """A step of a job."""

    done: float = 0
    """The further share of the work that is done."""
    result: Stored | None = None
    is_last: bool = False
    """`result` is what the job as a whole has made."""
    warnings: list[str] = field(default_factory=list)
    error: str | None = None


@dataclass(frozen=True)
class Job:
    photos: Sequence[Stored]
    settings: Settings
    folder: Path
    """Where its results go."""
    report: Callable[[Report], object]
    """It is called on any thread."""
    stop: threading.Event


def enlarge(job: Job) -> None:
    """Enlarge each photo. One that fails leaves the rest, and several results go into a ZIP."""
    photos = {photo.path: photo for photo in job.photos}
    results: list[Stored] = []

    def finish(outcome: Outcome) -> None:
        photo, result = photos[outcome.source], None
        if outcome.destination and not outcome.error:
            name = _result_name(photo, job.settings.sizing.label, outcome.destination)
            result = Stored(new_key(), name, outcome.destination)
            results.append(result)
        warnings = [f"{photo.name}: {warning}" for warning in outcome.warnings]
        error = outcome.error and f"{photo.name}: {with_names(outcome.error, [photo])}"
        job.report(Report(1 / len(photos), result, len(photos) == 1, warnings, error))

    tasks: list[Task] = []
    # Planned together, a photo that was made from another of them would be passed over.
    for path in photos:
        planned = plan([path], job.folder, job.settings)
        tasks += planned.tasks
        for outcome in planned.settled:
            finish(outcome)
    workers = worker_count(None)
    budget = Budget(workers, sum(task.weight for task in tasks))
    budget.stop = job.stop
    for_each(lambda task: finish(process(task, budget)), tasks, workers, job.stop)
    if len(photos) > 1 and results:
        job.report(Report(result=_archive(results, job), is_last=True))


def _result_name(photo: Stored, label: str, result: Path) -> str:
    """As the command names it: `photo_x2.jpg`."""
    stem = photo.name.removesuffix(photo.path.suffix)
    return f"{stem}_{label}{result.suffix}"


def _archive(results: Sequence[Stored], job: Job) -> Stored:
    archive = stored_in(job.folder, f"photos_{job.settings.sizing.label}.zip")
    # No name may lead out of the folder that the archive is unpacked into.
    names = [Path(result.name.translate(str.maketrans("/\\:\0", "____"))) for result in results]
    with zipfile.ZipFile(archive.path, "w") as file:
        for result, name in zip(results, naming.distinct([(n, n) for n in names]), strict=True):
            if job.stop.is_set():
                raise Stopped
            file.write(result.path, name)
    return archive
