"""Runs batches on threads or on a Dask cluster, and hands back each plan's in a fixed order.

Pooling batches in that order is what makes a seed give the same bits on any number of workers.
"""

import asyncio
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..engines.faults import InvalidState
from ..observables.fronts import PROGRESS, STOP
from ..observables.moments import Moments
from .plan import Plan
from .rows import run_batch, run_remote_batch

QUEUED_PER_WORKER = 4
POLL_SECONDS = 0.1
PATIENCE_SECONDS = 3.0  # with a cluster that has no workers

Found = dict[str, Moments]


class Batch(NamedTuple):
    plan: Plan
    first: int
    size: int


class _Job(NamedTuple):
    batch: Batch
    future: Any
    control: Floats

    def progress(self) -> float:
        return self.batch.size if self.future.done() else float(self.control[PROGRESS])


class _Threads:
    def __init__(self, workers: int) -> None:
        self._workers, self._pool = workers, ThreadPoolExecutor(workers)

    def slots(self) -> int:
        return self._workers

    def submit(self, batch: Batch, control: Floats) -> Any:
        try:
            return self._pool.submit(run_batch, *batch, control)
        except RuntimeError as error:  # a limit on memory or on processes
            control[STOP] = 1
            raise ValueError(f"{error}; ask for fewer than {self._workers} workers") from None

    def result(self, future: Any) -> Found | None:
        with suppress(TimeoutError):
            return dict(future.result(timeout=POLL_SECONDS))
        return None

    def stop(self, futures: list[Any]) -> None:
        self._pool.shutdown(cancel_futures=True)


class _Cluster:
    def __init__(self, client: Any) -> None:
        self._client, self._last_staffed, self._warned = client, time.monotonic(), False

    @contextmanager
    def _faults(self) -> Iterator[None]:
        """Dask reports a lost scheduler by whichever of a dozen exceptions comes first."""
        try:
            yield
        except InvalidState:
            raise
        except (Exception, asyncio.CancelledError) as error:
            if self._client.status != "running" or isinstance(error, OSError):
                cause = "the Dask scheduler is closed, or cannot be reached"
            else:
                cause = (
                    "the Dask cluster could not finish a batch; its scheduler and workers need "
                    f"this version of fwsym, and enough memory ({type(error).__name__}: {error})"
                )
            raise ConnectionError(" ".join(cause.split())) from error

    def slots(self) -> int:
        with self._faults():
            if self._client.status != "running":
                raise ConnectionError
            threads = sum(self._client.nthreads().values())
        if threads:
            self._last_staffed = time.monotonic()
        elif not self._warned and time.monotonic() - self._last_staffed > PATIENCE_SECONDS:
            self._warned = True  # a batch system may take hours to start one, so keep waiting
            warnings.warn(
                "the Dask cluster has no workers; waiting for one to join. One that lacks this "
                "version of fwsym may die on its first batch",
                stacklevel=1,
            )
        return int(max(threads, 1))

    def submit(self, batch: Batch, control: Floats) -> Any:
        with self._faults():
            return self._client.submit(run_remote_batch, *tuple(batch), pure=False)

    def result(self, future: Any) -> Found | None:
        with self._faults(), suppress(TimeoutError):
            return dict(future.result(timeout=POLL_SECONDS))
        return None

    def stop(self, futures: list[Any]) -> None:
        with suppress(ConnectionError), self._faults():
            if futures and self._client.status == "running":
                self._client.cancel(futures)


def _has_room(jobs: list[_Job], slots: int) -> bool:
    """Each job holds its result until that is pooled, so bulky ones do not queue."""
    is_bulky = bool(jobs) and jobs[-1].batch.plan.is_bulky
    return len(jobs) < slots * (1 if is_bulky else QUEUED_PER_WORKER)


def _next_in_order(jobs: list[_Job]) -> int:
    """The first finished job that has none of its plan before it; else the oldest."""
    unfinished = set()
    for index, job in enumerate(jobs):
        if id(job.batch.plan) not in unfinished and job.future.done():
            return index
        unfinished.add(id(job.batch.plan))
    return 0


def run_batches(
    batches: Iterable[Batch],
    workers: int,
    client: Any,
    on_wait: Callable[[list[tuple[Plan, float]]], None],
) -> Generator[tuple[Batch, Found], None, None]:
    """Yield each batch with its moments. `on_wait` hears of replicas done but not yet yielded.

    Closing the iterator stops the threads within milliseconds, and cancels a cluster's tasks.
    """
    waiting, jobs = iter(batches), list[_Job]()
    pool = _Threads(workers) if client is None else _Cluster(client)
    try:
        while True:
            slots = pool.slots()
            while _has_room(jobs, slots) and (batch := next(waiting, None)):
                control = np.zeros(2)
                jobs.append(_Job(batch, pool.submit(batch, control), control))
            if not jobs:
                return
            index = _next_in_order(jobs)
            if (moments := pool.result(jobs[index].future)) is not None:
                yield jobs.pop(index).batch, moments
                del moments
            on_wait([(job.batch.plan, job.progress()) for job in jobs])
    finally:
        for job in jobs:
            job.control[STOP] = 1
        pool.stop([job.future for job in jobs])
