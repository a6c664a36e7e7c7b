"""Carries out plans: pools their batches, shows progress, and saves as it goes."""

import os
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil
import xarray as xr

from . import storage
from .datasets import as_dataset
from .files import writable_folder
from .inputs import whole_from
from .progress import progress_bar
from .simulate.moments import Moments
from .simulate.plan import Plan, compile_for
from .simulate.scheduler import Batch, run_batches

SAVE_SECONDS = 2.0


@dataclass
class Run:
    """One ensemble, and how far it has come."""

    plan: Plan
    model: str
    path: Path | None = None
    moments: dict[str, Moments] = field(default_factory=dict)
    done: int = 0
    seconds: float = 0.0
    data: xr.Dataset | None = None  # set whenever it is up to date

    def resume(self) -> None:
        if self.path is not None:
            writable_folder(self.path.parent)
            if self.path.exists():
                self.data, self.moments = storage.resume(self.path, self.plan)
                self.done, self.seconds = (
                    int(self.data.attrs["replicas"]),
                    self.data.attrs["seconds"],
                )

    def add(self, size: int, batch: dict[str, Moments], seconds: float) -> None:
        pooled = {x: self.moments[x] + batch[x] for x in batch} if self.moments else batch
        self.moments, self.data = pooled, None
        self.done, self.seconds = self.done + size, self.seconds + seconds

    def publish(self) -> None:
        if self.data is None and self.moments:
            data = as_dataset(self.plan, self.model, self.moments, self.seconds)
            if self.path is not None:
                storage.save(self.path, data, self.moments)
            self.data = data


def worker_count(workers: int | None) -> int:
    """The number asked for, or else one a core."""
    if workers is not None:
        return whole_from(1, 4096).whole("workers", workers)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def refuse_if_too_large(needed: float) -> None:
    available = psutil.virtual_memory().available
    if needed > available:
        raise ValueError(
            f"this run needs about {needed / 2**30:,.1f} GiB of memory, and "
            f"{available / 2**30:,.1f} "
            "GiB are free; ask for fewer times or separations, or a narrower front"
        )


def execute(
    runs: Sequence[Run], workers: int | None, client: Any, progress: bool | None
) -> list[xr.Dataset]:
    """Finish the runs. Whatever interrupts this, the batches pooled so far are saved."""
    workers = worker_count(workers)
    if client is not None and not hasattr(client, "nthreads"):
        raise ValueError(f"client must be a dask.distributed.Client, not {client!r}")
    refuse_if_too_large(max(run.plan.bytes_needed(workers) for run in runs))
    for run in runs:
        run.resume()
    waiting = {id(run.plan): run for run in runs if run.done < run.plan.replicas}
    total = sum(run.plan.cost * run.plan.replicas for run in waiting.values()) or 1
    finished = sum(run.plan.cost * run.done for run in waiting.values())
    with progress_bar(progress, finished / total) as update:
        if client is None:
            for run in waiting.values():
                compile_for(run.plan)

        def show(under_way: list[tuple[Plan, float]]) -> None:
            share = finished + sum(plan.cost * replicas for plan, replicas in under_way)
            update(share / total, "simulating")

        batches = (Batch(x.plan, *cut) for x in waiting.values() for cut in x.plan.batches(x.done))
        clock = saved = time.perf_counter()
        try:
            with closing(run_batches(batches, workers, client, show)) as results:
                for batch, moments in results:
                    run, now = waiting[id(batch.plan)], time.perf_counter()
                    run.add(batch.size, moments, now - clock)
                    clock, finished = now, finished + batch.plan.cost * batch.size
                    if run.done == run.plan.replicas or (run.path and now - saved > SAVE_SECONDS):
                        run.publish()
                        saved = time.perf_counter()
        finally:
            for run in runs:
                run.publish()
    return [run.data for run in runs if run.data is not None]
