"""Carries out plans: pools their batches, shows progress, and saves as it goes."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..simulate.arrays import Floats
from ..simulate.ensemble.plan import Plan
from ..simulate.ensemble.rows import compile_for, replica_rows
from ..simulate.ensemble.scheduler import Batch, run_batches
from ..simulate.native.interrupts import deferred_interrupt
from ..simulate.observables.fronts import STOP
from ..simulate.observables.moments import Moments
from ..support.files import locked
from ..support.inputs import Array, whole_from
from ..support.memory import refuse_if_too_large
from ..support.progress import Update, progress_bar
from . import storage
from .datasets import as_dataset

Rows = dict[str, Array]  # one value, or more, for each replica
Means = dict[str, Moments]
SAVE_SECONDS = 1.0
BYTES_PER_RESULT = 100_000  # of xarray's objects, apart from their numbers
SMALLER = "ask for fewer times, separations or workers, for profile=0, or for a smaller population"


def means_of(plan: Plan, statistics: Callable[[Rows], Rows], workers: int | None) -> Means:
    def batch(control: Array, span: tuple[int, int]) -> Means:
        rows = statistics(replica_rows(plan, *span, control))
        return {name: Moments.of(values) for name, values in rows.items()}

    compile_for(plan)
    with interruptible(workers) as (pool, control):
        first, *others = pool.map(partial(batch, control), plan.batches())
    return {name: sum((x[name] for x in others), found) for name, found in first.items()}


@dataclass
class Run:
    """One ensemble, and how far it has come."""

    plan: Plan
    model: str
    path: Path | None = None
    moments: dict[str, Moments] = field(default_factory=dict)
    rows: list[Rows] = field(default_factory=list)  # of the batches, if the plan keeps them
    done: int = 0
    seconds: float = 0.0
    data: xr.Dataset | None = None  # set whenever it is up to date
    resumed: xr.Dataset | None = None

    def resume(self) -> None:
        if self.path is not None and self.path.exists():
            self.plan, self.data, self.moments = storage.resume(self.path, self.plan)
            self.resumed, stored = self.data, self.data.attrs
            self.done, self.seconds = int(stored["replicas"]), stored["seconds"]
            if self.plan.per_replica:
                own = {str(x): y for x, y in self.data.data_vars.items() if "replica" in y.dims}
                self.rows = [{name: x.values for name, x in own.items()}]

    def add(self, size: int, batch: dict[str, Moments], seconds: float) -> None:
        with deferred_interrupt():  # what is half pooled must never be saved
            if self.plan.per_replica:
                self.rows.append({x: y.rows for x, y in batch.items() if y.rows is not None})
            before, self.moments, self.data = self.moments, {}, None
            self.moments = {x: before[x].absorbing(batch[x]) for x in batch} if before else batch
            self.done, self.seconds = self.done + size, self.seconds + seconds

    def publish(self) -> None:
        if self.data is None and self.moments:
            resumed = self.resumed or xr.Dataset()
            names = self.rows[0] if self.rows else ()
            rows = {name: np.concatenate([x[name] for x in self.rows]) for name in names}
            self.rows = [rows] if rows else []
            data = as_dataset(self.plan, self.model, self.moments, rows, self.seconds, resumed)
            if self.path is not None:
                storage.save(self.path, self.plan, data, self.moments)
            self.data = data


def worker_count(workers: int | None) -> int:
    """The number asked for, or else one a core."""
    if workers is not None:
        return whole_from(1, 4096).whole("workers", workers)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def interruptible(workers: int | None = 1) -> Iterator[tuple[ThreadPoolExecutor, Floats]]:
    """Threads for compiled work, and the control by which Ctrl-C stops that work too."""
    pool, control = ThreadPoolExecutor(worker_count(workers)), np.zeros(2)
    try:
        yield pool, control
    finally:
        control[STOP] = 1
        pool.shutdown(cancel_futures=True)


def bytes_kept(plan: Plan) -> float:
    """Of a finished run: its sums and its dataset. The density has fewer sums.

    Each replica's own numbers are held twice while their batches are joined.
    """
    pooled = 80.0 * plan.numbers_per_replica - 48 * plan.densities_per_replica
    return (
        BYTES_PER_RESULT
        + pooled
        + 16.0 * plan.per_replica * plan.replicas * plan.numbers_per_replica
    )


def advice_on(plan: Plan) -> str:
    return (
        f"ask for fewer replicas, or without per_replica; or {SMALLER}"
        if plan.per_replica
        else SMALLER
    )


def _finish(runs: Sequence[Run], workers: int, client: Any, update: Update, before: float) -> None:
    """Whatever interrupts this, the batches pooled so far are saved."""
    by_plan, unsaved = {id(run.plan): run for run in runs}, dict[int, Run]()
    left = total = sum(run.plan.cost * (run.plan.replicas - run.done) for run in runs)
    clock = time.perf_counter()
    due = clock + SAVE_SECONDS

    def save() -> None:
        while unsaved:
            unsaved.pop(next(iter(unsaved))).publish()

    def on_wait(under_way: list[tuple[Plan, float]]) -> None:
        nonlocal due
        ahead = left - sum(plan.cost * replicas for plan, replicas in under_way)
        update(1 - (1 - before) * ahead / total, "simulating")
        if unsaved and (began := time.perf_counter()) > due:
            save()
            ended = time.perf_counter()
            due = ended + max(SAVE_SECONDS, 4 * (ended - began))  # a large file is saved less often

    batches = (Batch(run.plan, *cut) for run in runs for cut in run.plan.batches(run.done))
    try:
        with closing(run_batches(batches, workers, client, on_wait)) as results:
            for batch, moments in results:
                run, now = by_plan[id(batch.plan)], time.perf_counter()
                run.add(batch.size, moments, now - clock)
                del moments  # before the next batch takes its memory
                clock, left = now, left - batch.plan.cost * batch.size
                if run.done == run.plan.replicas:
                    run.publish()
                elif run.path:
                    unsaved[id(run)] = run
    finally:
        for run in runs:
            if run.path:
                run.publish()


def execute(
    runs: Sequence[Run],
    workers: int | None,
    client: Any,
    progress: bool | None,
    lock: Path | None = None,
) -> list[xr.Dataset]:
    """Finish the runs, while the file `lock` is locked."""
    workers = worker_count(workers)
    if client is not None and not hasattr(client, "nthreads"):
        raise ValueError(f"client must be a dask.distributed.Client, not {client!r}")
    storage.prepare()
    working = max(run.plan.bytes_needed(workers) for run in runs)
    copies = 3 if lock else 1  # a file is put together in memory
    kept = sum(bytes_kept(run.plan) for run in runs) + (copies - 1) * bytes_kept(runs[0].plan)
    refuse_if_too_large(working + kept, "this run", advice_on(runs[0].plan))
    with locked(lock) if lock else nullcontext():
        for run in runs:
            run.resume()
        if waiting := [run for run in runs if run.done < run.plan.replicas]:
            total = sum(run.plan.cost * run.plan.replicas for run in waiting)
            before = sum(run.plan.cost * run.done for run in waiting) / total
            with progress_bar(progress, before) as update:
                if client is None:
                    update(before, "compiling")
                    for run in waiting:
                        compile_for(run.plan)
                _finish(waiting, workers, client, update, before)
    return [run.data for run in runs if run.data is not None]
