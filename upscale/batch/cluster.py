"""Runs tasks on an existing Dask cluster, whose machines share the storage."""

import itertools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from upscale.batch.budget import Budget
from upscale.batch.process import process
from upscale.batch.tasks import Outcome, Task
from upscale.config import Config, fingerprint
from upscale.errors import ConfigError, UpscaleError
from upscale.files.atomic import check_writable, temporary_name
from upscale.files.failures import explain

try:
    from distributed import Client
    from joblib import Parallel, delayed
    from joblib._dask import DaskDistributedBackend
except ImportError:
    raise ConfigError(
        "a cluster needs the `cluster` extra: install upscale[cluster], "
        "or run `pip install 'dask[distributed]'`"
    ) from None

PATIENCE = 5
"""Seconds to wait for the scheduler to answer, and again for a first worker."""


class _Backend(DaskDistributedBackend):
    """joblib's backend, except that a lost task gives None where joblib would wait for ever."""

    def __init__(self, client: Client) -> None:
        super().__init__(client=client)
        self._owed: dict[int, Callable[[Any], None]] = {}
        self._numbers = itertools.count()
        self._ended = threading.Event()

    def effective_n_jobs(self, n_jobs: int) -> int:
        # Told of a single thread, joblib would do the work on this machine.
        return max(2, super().effective_n_jobs(n_jobs))

    def start_call(self) -> None:
        super().start_call()
        threading.Thread(target=self._watch_scheduler, daemon=True).start()

    def stop_call(self) -> None:
        self._ended.set()
        super().stop_call()

    def submit(self, func: Any, callback: Callable[[Any], None]) -> Future[Any]:
        number = next(self._numbers)
        self._owed[number] = callback
        future = super().submit(func, partial(self._settle, number))
        future.add_done_callback(lambda done: self._settle(number) if done.exception() else None)
        return future

    def retrieve_result_callback(self, out: Any) -> list[Any]:
        return out if isinstance(out, list) else [None]

    def _settle(self, number: int, out: Any = None) -> None:
        if callback := self._owed.pop(number, None):
            callback(out)

    def _watch_scheduler(self) -> None:
        while not self._ended.wait(0.2):
            if self.client.status != "running":
                for number in list(self._owed):
                    self._settle(number)


def on_cluster(tasks: list[Task], address: str, jobs: int) -> Iterator[Outcome]:
    """Each worker thread takes one file at a time, and uses `jobs` cores for it."""
    waiting = dict(enumerate(tasks))
    with _connected(address) as client:
        _check_workers(client, tasks)
        # Bound into the call, since joblib would park a large argument on one mortal worker.
        calls = (
            delayed(partial(_work, n, _absolute(task), jobs))() for n, task in enumerate(tasks)
        )
        parallel = Parallel(
            n_jobs=-1,
            backend=_Backend(client),
            batch_size=1,
            pre_dispatch="all",
            return_as="generator_unordered",
        )
        for number, outcome in filter(None, parallel(calls)):
            task = waiting.pop(number)
            yield replace(outcome, source=task.source, destination=task.destination)
        if waiting and client.status != "running":
            raise UpscaleError(f"lost the scheduler at {address}; the same command will resume")
    for task in waiting.values():
        cause = "the workers that took it died; give them more memory and run the command again"
        yield Outcome(task.source, "failed", task.destination, error=cause)


@contextmanager
def _connected(address: str) -> Iterator[Client]:
    try:
        client = Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ConfigError(
            f"no Dask scheduler answers at {address!r}; check that `dask scheduler` is running, "
            "and that the address is as it printed it, such as tcp://HOST:8786"
        ) from error
    try:
        try:
            client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError:
            raise ConfigError(f"the cluster has no worker; run `dask worker {address}`") from None
        yield client
    finally:
        client.close()


def _check_workers(client: Client, tasks: list[Task]) -> None:
    """Every worker must see the inputs, a file that we put among the results, and our models."""
    ends = [_absolute(task) for task in (tasks[0], tasks[-1])]
    config = ends[0].settings.config
    check_writable(ends[0].destination)
    probe = temporary_name(ends[0].destination)
    probe.parent.mkdir(parents=True, exist_ok=True)
    probe.touch()
    try:
        files = [*(task.source for task in ends), probe]
        answers = client.run(_obstacle, files, config, fingerprint(config), on_error="return")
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


def _obstacle(files: list[Path], config: Config, expected: str) -> str | None:
    for file in files:
        if not os.access(file, os.R_OK):
            return f"cannot see the files in {file.parent}; mount it at that path on every machine"
    if not os.access(files[-1].parent, os.W_OK):
        return f"cannot write to {files[-1].parent}; change the folder's permissions"
    try:
        if fingerprint(config) != expected:
            return "has other models; install this version on every machine"
    except (UpscaleError, OSError) as error:
        return f"cannot read a model: {explain(error)}"
    return None


def _absolute(task: Task) -> Task:
    return replace(
        task,
        header=replace(task.header, path=task.source.absolute()),
        destination=task.destination.absolute(),
        uncertainty=task.uncertainty and task.uncertainty.absolute(),
    )


def _work(number: int, task: Task, jobs: int) -> tuple[int, Outcome]:
    from upscale.pipeline.workers import worker_count

    return number, process(task, Budget(worker_count(jobs), task.weight))
