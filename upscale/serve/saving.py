"""The page's Save and Stack, which run the command's own tasks on the uploaded photos."""

import threading
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from upscale.batch import naming
from upscale.batch.budget import Budget
from upscale.batch.folders import plan
from upscale.batch.frame_sources import find_frame_source
from upscale.batch.process import process
from upscale.batch.run import run_alone
from upscale.batch.stack_task import stack_task
from upscale.batch.tasks import Outcome, Settings, Task
from upscale.core.errors import Stopped
from upscale.core.workers import for_each, worker_count
from upscale.serve.store import StoredFile, new_file_in, new_key, with_user_names


@dataclass(frozen=True)
class Update:
    """One message to the page during a save: progress, a result, warnings or an error."""

    done: float = 0
    """The fraction of the work that was finished since the last update."""
    result: StoredFile | None = None
    is_last: bool = False
    """Whether `result` is the save's final product, which the page downloads."""
    warnings: list[str] = field(default_factory=list)
    error: str | None = None


@dataclass(frozen=True)
class SaveRequest:
    photos: Sequence[StoredFile]
    reference: StoredFile | None
    """The photo whose framing a stack gets."""
    settings: Settings
    folder: Path
    """The folder that the results are written to."""
    report: Callable[[Update], object]
    """The callback that takes each update. It is called on any thread."""
    stop: threading.Event


def enlarge(request: SaveRequest) -> None:
    """Enlarge each photo. One that fails leaves the rest, and several results go into a ZIP."""
    photos = {photo.path: photo for photo in request.photos}
    results: list[StoredFile] = []
    reported: set[str] = set()

    def finish(outcome: Outcome, share: float = 1) -> None:
        """Report a photo's outcome. `share` is the fraction of its work not yet reported."""
        photo, result = photos[outcome.source], None
        if outcome.destination and not outcome.error:
            result = _result(photo, request.settings.sizing.label, outcome.destination)
            results.append(result)
        warnings = [f"{photo.name}: {warning}" for warning in outcome.new_warnings(reported)]
        error = outcome.error and f"{photo.name}: {with_user_names(outcome.error, [photo])}"
        request.report(Update(share / len(photos), result, len(photos) == 1, warnings, error))

    def run(task: Task) -> None:
        shares: list[float] = []

        def advance(share: float) -> None:
            shares.append(share)
            request.report(Update(share / len(photos)))

        outcome = process(task, budget, progress=advance)
        finish(outcome, 1 - sum(shares))

    tasks: list[Task] = []
    # Planned together, a photo that was made from another of them would be passed over.
    for path in photos:
        batch = plan([path], request.folder, request.settings)
        tasks += batch.tasks
        for outcome in batch.without_task:
            finish(outcome)
    workers = worker_count(None)
    budget = Budget(workers, sum(task.weight for task in tasks), request.stop)
    for_each(run, tasks, workers, request.stop)
    if len(photos) > 1 and results:
        request.report(Update(result=_archive(results, request), is_last=True))


def stack(request: SaveRequest) -> None:
    """Stack all the photos into one picture."""
    paths = [photo.path for photo in request.photos]
    reference = request.reference.path if request.reference else None
    frame_source = find_frame_source(paths, None, reference, request.settings.max_megapixels)
    task = stack_task(frame_source, paths, request.folder, request.settings)
    outcome = run_alone(
        task, None, progress=lambda share: request.report(Update(share)), stop=request.stop
    )
    assert outcome.destination
    result = _result(
        request.photos[0], f"stack_{request.settings.sizing.label}", outcome.destination
    )
    warnings = [with_user_names(warning, request.photos) for warning in outcome.warnings]
    request.report(Update(result=result, is_last=True, warnings=warnings))


def _result(photo: StoredFile, label: str, path: Path) -> StoredFile:
    """A result's entry in the store, under the name that the command gives it: `photo_x2.jpg`."""
    stem = photo.name.removesuffix(photo.path.suffix)
    return StoredFile(new_key(), f"{stem}_{label}{path.suffix}", path)


def _archive(results: Sequence[StoredFile], request: SaveRequest) -> StoredFile:
    archive = new_file_in(request.folder, f"photos_{request.settings.sizing.label}.zip")
    # No name may lead out of the folder that the archive is unpacked into.
    names = [Path(result.name.translate(str.maketrans("/\\:\0", "____"))) for result in results]
    with zipfile.ZipFile(archive.path, "w") as file:
        for result, name in zip(results, naming.unique_names([(n, n) for n in names]), strict=True):
            if request.stop.is_set():
                raise Stopped
            file.write(result.path, name)
    return archive
