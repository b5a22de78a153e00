"""Runs tasks on an existing Dask cluster, whose machines share the storage."""

import os
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from upscale.batch.budget import Budget
from upscale.batch.process import Progress, process
from upscale.batch.tasks import Outcome, Task
from upscale.batch.waiting import as_finished
from upscale.config import Config, fingerprint
from upscale.core.errors import ConfigError, Stopped, UpscaleError
from upscale.core.revision import METHOD_REVISION
from upscale.core.workers import worker_count
from upscale.files.atomic import check_writable, make_folders, temporary_name
from upscale.files.failures import explain

if TYPE_CHECKING:
    from upscale.batch.transcoding import Transcoding
    from upscale.jobs import Workers

try:
    from distributed import Client, KilledWorker
except ImportError:
    raise ConfigError(
        "a cluster needs the `cluster` extra: install upscale[cluster], "
        "or run `pip install 'dask[distributed]'`"
    ) from None

TIMEOUT_SECONDS = 5
"""How long to wait for the scheduler to answer, and again for a first worker."""
_MOST_VIDEOS = 16
"""How many long videos are directed at once."""
_WORKER_DIED = "the workers that took it died; give them more memory and run the command again"


def run_on_cluster(
    tasks: list[Task], address: str, jobs: int, progress: Progress
) -> Iterator[Outcome]:
    """Run tasks on the Dask cluster at `address`, one a worker thread, each on `jobs` cores.

    A video of several parts is directed from here: the workers make its parts, and this joins them.
    """
    with _connected(address) as client, ExitStack() as cleanup:
        _check_workers(client, tasks)
        executor, stop = client.get_executor(pure=False), threading.Event()
        directors = ThreadPoolExecutor(min(_thread_count(client), _MOST_VIDEOS))
        cleanup.callback(directors.shutdown, wait=False, cancel_futures=True)
        cleanup.callback(stop.set)

        def submit(task: Task) -> Future[Outcome]:
            if len(getattr(task.source, "parts", ())) < 2:
                # `partial` hides the task from Dask, which searches arguments for task graphs.
                return executor.submit(partial(_work, _absolute(task), jobs))
            from upscale.batch.transcoding import transcode

            make = partial(transcode, make_parts=partial(_make_parts, client, jobs))
            budget, report = Budget(1, task.weight, stop), partial(progress, task)
            return directors.submit(process, _absolute(task), budget, progress=report, make=make)

        waiting = {submit(task): task for task in tasks}
        for future in as_finished(list(waiting), lambda: client.status == "running"):
            if future.cancelled():
                continue
            error = future.exception()
            if client.status != "running" and (error or future.result().error):
                break
            task = waiting.pop(future)
            if error:
                yield Outcome(task.source.path, "failed", task.destination, error=_cause(error))
            else:
                yield replace(
                    future.result(), source=task.source.path, destination=task.destination
                )
        if waiting:
            raise UpscaleError(f"lost the scheduler at {address}; the same command will resume")


def _make_parts(
    client: Client, jobs: int, video: "Transcoding", parts: Sequence[range], workers: "Workers"
) -> None:
    """Have the cluster make a video's parts. Each carries the video's index, so few wait there."""
    executor, waiting, stop = client.get_executor(pure=False), deque(parts), workers.stop
    running: dict[Future[None], range] = {}
    while waiting or running:
        for _ in range(min(2 * _thread_count(client) - len(running), len(waiting))):
            part = waiting.popleft()
            running[executor.submit(partial(_make_part, video, part, jobs))] = part
        future = next(as_finished(running, lambda: not (stop and stop.is_set())), None)
        if future is None:
            raise Stopped
        if error := future.exception():
            raise UpscaleError(_cause(error))
        workers.progress(len(running.pop(future)) / video.task.frame_count)


def _thread_count(client: Client) -> int:
    return max(sum(client.nthreads().values()), 1)


def _cause(error: BaseException) -> str:
    return _WORKER_DIED if isinstance(error, KilledWorker) else explain(error)


@contextmanager
def _connected(address: str) -> Iterator[Client]:
    try:
        client = Client(address, timeout=TIMEOUT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ConfigError(
            f"no Dask scheduler answers at {address!r}; check that `dask scheduler` is running, "
            "and that the address is as it printed it, such as tcp://HOST:8786"
        ) from error
    try:
        try:
            client.wait_for_workers(1, timeout=TIMEOUT_SECONDS)
        except TimeoutError:
            raise ConfigError(f"the cluster has no worker; run `dask worker {address}`") from None
        yield client
    finally:
        client.close()


def _check_workers(client: Client, tasks: list[Task]) -> None:
    """Raise unless each worker can read the inputs, write the results, and has the same models."""
    ends = [_absolute(task) for task in (tasks[0], tasks[-1])]
    config, probe = ends[0].settings.config, temporary_name(ends[0].destination)
    check_writable(probe)
    make_folders(probe, ends[0].origin(ends[0].source.path))
    probe.touch()
    try:
        files = [*(task.source.path for task in ends), probe]
        answers = client.run(
            _worker_problem, files, config, _method_version(config), on_error="return"
        )
    except Exception as error:
        answers = {"of the cluster": error}
    finally:
        probe.unlink()
    for worker, answer in answers.items():
        if isinstance(answer, BaseException):
            answer = (
                f"cannot run upscale ({explain(answer)}); install this version on every machine"
            )
        if answer:
            raise ConfigError(f"the worker {worker} {answer}")


def _worker_problem(files: list[Path], config: Config, expected: tuple[int, str]) -> str | None:
    for file in files:
        if not os.access(file, os.R_OK):
            return f"cannot see the files in {file.parent}; mount it at that path on every machine"
    if not os.access(files[-1].parent, os.W_OK):
        return f"cannot write to {files[-1].parent}; change the folder's permissions"
    try:
        if _method_version(config) != expected:
            return "has other models or another method; install this version on every machine"
    except (UpscaleError, OSError) as error:
        return f"cannot read a model: {explain(error)}"
    return None


def _method_version(config: Config) -> tuple[int, str]:
    return METHOD_REVISION, fingerprint(config)


def _absolute(task: Task) -> Task:
    source: Any = task.source  # Clusters only enlarge, and those sources have `absolute`.
    return replace(
        task,
        source=source.absolute(),
        destination=task.destination.absolute(),
        uncertainty=task.uncertainty and task.uncertainty.absolute(),
    )


def _work(task: Task, jobs: int) -> Outcome:
    return process(task, Budget(worker_count(jobs), task.weight))


def _make_part(video: "Transcoding", part: range, jobs: int) -> None:
    from upscale.jobs import Workers

    video.make([part], Workers.of(jobs))
