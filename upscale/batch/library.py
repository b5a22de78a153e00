"""`resize_file` and `resize_folder`: the library's way to do what the command does."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

from upscale.batch.folders import plan
from upscale.batch.naming import PathLike
from upscale.batch.run import run
from upscale.batch.tasks import Outcome, Settings
from upscale.config.loading import ConfigSource, SensorSource
from upscale.core.errors import UpscaleError
from upscale.core.grid import Scale, Size
from upscale.files.limits import MAX_MEGAPIXELS

_log = logging.getLogger("upscale")


def resize_file(
    source: PathLike,
    destination: PathLike | None = None,
    *,
    scale: Scale | None = None,
    size: Size | str | None = None,
    config: ConfigSource = "photo",
    sensor: SensorSource | None = None,
    format: str | None = None,
    quality: int | None = None,
    dpi: float | None = None,
    strip: bool = False,
    keep_times: bool = False,
    update: bool = False,
    overwrite: bool = False,
    jobs: int | None = None,
    max_megapixels: float = MAX_MEGAPIXELS,
    frames: slice | None = None,
    fields: str = "auto",
) -> Outcome:
    """Enlarge one image or video file as the command does, and raise `UpscaleError` if that fails.

    By default the factor is 2 and the result goes beside the input, as `photo_x2.jpg`. `size` is
    an exact (width, height), a box to fit inside such as "1920x1080", or one to cover such as
    "1920x1080^". `frames` takes a part of a video. The other arguments are the command's flags of
    the same names.
    """
    if os.path.isdir(source):
        raise UpscaleError(f"{source} is a folder; use resize_folder")
    settings = Settings.of(locals())
    (outcome,) = _run_and_log(source, destination, settings, jobs, None)
    if outcome.error:
        raise UpscaleError(f"{source}: {outcome.error}")
    return outcome


def resize_folder(
    source: PathLike,
    destination: PathLike | None = None,
    *,
    scale: Scale | None = None,
    size: Size | str | None = None,
    config: ConfigSource = "photo",
    sensor: SensorSource | None = None,
    format: str | None = None,
    quality: int | None = None,
    dpi: float | None = None,
    strip: bool = False,
    keep_times: bool = False,
    update: bool = False,
    overwrite: bool = False,
    jobs: int | None = None,
    max_megapixels: float = MAX_MEGAPIXELS,
    videos: bool = False,
    frames: slice | None = None,
    fields: str = "auto",
    cluster: str | None = None,
    progress: Callable[[Outcome], object] | None = None,
) -> list[Outcome]:
    """Enlarge every image under a folder into a mirror of it, by default `FOLDER_x2`.

    Returns one `Outcome` a file, sorted by path; a file that fails raises nothing. `progress` is
    called with each as it is known, on the calling thread. Calling again resumes. With `videos`,
    those are enlarged too. `cluster` is a Dask scheduler's address, and the other arguments are
    those of `resize_file`.
    """
    if os.path.isfile(source):
        raise UpscaleError(f"{source} is a file; use resize_file")
    settings = Settings.of(locals())
    outcomes = _run_and_log(source, destination, settings, jobs, cluster, progress)
    return sorted(outcomes, key=lambda outcome: outcome.source)


def _run_and_log(
    source: PathLike,
    destination: PathLike | None,
    settings: Settings,
    jobs: int | None,
    cluster: str | None,
    progress: Callable[[Outcome], object] | None = None,
) -> Iterator[Outcome]:
    batch = plan([Path(source)], destination, settings)
    for warning in batch.warnings:
        _log.warning("%s", warning)
    reported: set[str] = set()
    with closing(run(batch, jobs=jobs, cluster=cluster)) as outcomes:
        for outcome in outcomes:
            for warning in outcome.new_warnings(reported):
                _log.warning("%s: %s", outcome.source, warning)
            if progress:
                progress(outcome)
            yield outcome
