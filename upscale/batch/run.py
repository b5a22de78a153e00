"""Runs a plan on this machine's cores, or hands it to a cluster."""

import threading
import time
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import Future
from contextlib import suppress
from functools import partial

from upscale.batch.budget import Budget
from upscale.batch.folders import BatchPlan
from upscale.batch.process import Progress, no_progress, perform, process
from upscale.batch.tasks import Outcome, Task
from upscale.batch.waiting import as_finished
from upscale.core.workers import worker_count
from upscale.files.atomic import remove_leftovers

_GRACE_SECONDS = 1
"""How long stopped threads get to close and delete their temporary files, which Windows lets
nobody else delete. It is a choice, not a measurement: longer would make Ctrl-C feel slow."""


def run(
    plan: BatchPlan,
    *,
    jobs: int | None = None,
    cluster: str | None = None,
    dry_run: bool = False,
    progress: Progress = no_progress,
) -> Generator[Outcome, None, None]:
    """Run a batch, yielding each file's outcome when it is known. Closing this stops the work.

    `progress` is called, on any thread, with a task and each newly finished fraction of it.
    """
    yield from plan.without_task
    if not plan.tasks:
        return
    if dry_run:
        yield from _run_on_threads(plan.tasks, 1, progress, dry_run=True)
        return
    outputs = [path for task in plan.tasks for path in task.outputs]
    remove_leftovers(outputs)
    try:
        if cluster is None:
            yield from _run_on_threads(plan.tasks, worker_count(jobs), progress)
        else:
            from upscale.batch.cluster import run_on_cluster

            yield from run_on_cluster(plan.tasks, cluster, jobs or 1, progress)
    finally:
        remove_leftovers(outputs)


def _run_on_threads(
    tasks: list[Task], jobs: int, progress: Progress, dry_run: bool = False
) -> Iterator[Outcome]:
    """Run tasks on threads. The caller's only waits, so Ctrl-C works while an encoder is busy."""
    budget = Budget(jobs, sum(task.weight for task in tasks))
    futures: list[Future[Outcome]] = [Future() for _ in tasks]
    waiting = deque(zip(tasks, futures, strict=True))

    def work() -> None:
        with suppress(IndexError):
            while not budget.stop.is_set():
                task, future = waiting.popleft()
                try:
                    report = partial(progress, task)
                    future.set_result(process(task, budget, dry_run=dry_run, progress=report))
                except BaseException as error:
                    future.set_exception(error)

    # The spare threads take over the cores of files that are waiting for the disk.
    # Daemons, unlike the threads of an executor, do not hold up an interrupted program's exit.
    count = min(jobs + jobs // 2, len(tasks))
    threads = [threading.Thread(target=work, daemon=True) for _ in range(count)]
    try:
        for thread in threads:
            thread.start()
        yield from (future.result() for future in as_finished(futures))
    finally:
        budget.stop.set()
        deadline = time.monotonic() + _GRACE_SECONDS
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join(max(deadline - time.monotonic(), 0))


def run_alone(
    task: Task,
    jobs: int | None,
    dry_run: bool = False,
    progress: Progress = no_progress,
    stop: threading.Event | None = None,
) -> Outcome:
    """Run a single task on the calling thread. Errors are raised."""
    budget = Budget(worker_count(jobs), task.weight, stop)
    if not dry_run:
        remove_leftovers(task.outputs)
    return perform(task, budget, dry_run, progress)
