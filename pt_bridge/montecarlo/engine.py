"""Running jobs on threads, on the caller's executor or on Dask, with the same result."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pt_bridge.errors import InputError, MissingComponentError
from pt_bridge.estimators.cells import Array
from pt_bridge.montecarlo.jobs import Job, summarise
from pt_bridge.options import check

Progress = Callable[[int, int], None]
_CONNECT_SECONDS = 10


class Tasks(Protocol):
    """A simulation in tasks, each named by its first iteration, whose sums do not depend on where they run."""

    @property
    def iterations(self) -> int: ...

    def tasks(self) -> range: ...

    def task_size(self, start: int) -> int: ...

    def sums(self, start: int) -> Array: ...


@dataclass
class Compute:
    """Where to run. `progress` is called with the iterations done and their total."""

    workers: int | None = None
    executor: Executor | None = None
    scheduler: str | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            self.workers = check.whole(self.workers, "workers", 1, 1024)
        if sum(one is not None for one in (self.workers, self.executor, self.scheduler)) > 1:
            raise InputError("Give only one of workers, executor and scheduler.")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError("executor must be a concurrent.futures.Executor. For Dask, give scheduler.")


def run_jobs(jobs: Sequence[Job], compute: Compute) -> list[list[dict[str, Any]]]:
    """Each job's summary."""
    return [summarise(job, one) for job, one in zip(jobs, sum_tasks(jobs, compute), strict=True)]


def sum_tasks(jobs: Sequence[Tasks], compute: Compute) -> list[Array]:
    """Sums are added in the tasks' order, and only a few tasks wait at any time."""
    sums = [np.zeros(()) for _ in jobs]
    total, done = sum(job.iterations for job in jobs), 0
    waiting: deque[tuple[int, int, Future[Array]]] = deque()

    def collect() -> None:
        nonlocal done
        index, start, future = waiting[0]
        sums[index] = sums[index] + future.result()
        waiting.popleft()
        done += jobs[index].task_size(start)
        if compute.progress:
            compute.progress(done, total)

    with _executor(compute) as (executor, width):
        try:
            for index, job in enumerate(jobs):
                for start in job.tasks():
                    waiting.append((index, start, executor.submit(job.sums, start)))
                    if len(waiting) >= 4 * width:
                        collect()
            while waiting:
                collect()
        finally:
            for _, _, future in waiting:
                future.cancel()
    return sums


@contextmanager
def _executor(compute: Compute) -> Iterator[tuple[Executor, int]]:
    """The executor, and how many tasks it can run at once."""
    if compute.executor is not None:
        yield compute.executor, getattr(compute.executor, "_max_workers", 64)
    elif compute.scheduler is not None:
        with _dask_client(compute.scheduler) as client:
            threads = sum(client.nthreads().values())
            if not threads:
                raise MissingComponentError(f"The Dask scheduler {compute.scheduler} has no workers. Start some.")
            yield client.get_executor(pure=False), threads
    else:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        workers = compute.workers or cores
        with ThreadPoolExecutor(workers) as pool:
            yield pool, workers


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise MissingComponentError(
            'A scheduler address needs Dask. In the pt_bridge folder, run: pip install ".[dask]"'
        ) from None
    if not isinstance(address, str) or not address.strip():
        raise InputError("scheduler must be an address such as tcp://127.0.0.1:8786.")
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, and that it is running."
        ) from None
