"""Runs batches on threads or on a Dask cluster, and hands them back in a fixed order.

Pooling batches in that order is what makes a seed give the same bits on any number of workers.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .compiled import Floats
from .moments import Moments
from .observe import PROGRESS, STOP
from .plan import Plan, run_batch

QUEUED_PER_WORKER = 4
POLL_SECONDS = 0.1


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


def run_batches(
    batches: Iterable[Batch],
    workers: int,
    client: Any,
    on_wait: Callable[[list[tuple[Plan, float]]], None],
) -> Generator[tuple[Batch, dict[str, Moments]], None, None]:
    """Yield each batch with its moments. `on_wait` hears of replicas done but not yet yielded.

    Closing the iterator stops the threads within milliseconds, and cancels a cluster's tasks.
    """
    waiting, jobs = iter(batches), deque[_Job]()
    with ThreadPoolExecutor(workers) as threads:
        try:
            while True:
                slots = workers if client is None else max(sum(client.nthreads().values()), 1)
                while len(jobs) < QUEUED_PER_WORKER * slots and (batch := next(waiting, None)):
                    control = np.zeros(2)
                    if client is None:
                        future = threads.submit(run_batch, *batch, control)
                    else:
                        future = client.submit(run_batch, *tuple(batch), pure=False)
                    jobs.append(_Job(batch, future, control))
                if not jobs:
                    return
                with suppress(TimeoutError):
                    moments = jobs[0].future.result(timeout=POLL_SECONDS)
                    yield jobs.popleft().batch, moments
                on_wait([(job.batch.plan, job.progress()) for job in jobs])
        finally:
            for job in jobs:
                job.control[STOP] = 1
                job.future.cancel()
