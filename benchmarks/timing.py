"""Two contenders take turns, and the medians are shown."""

import subprocess
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import rivals

import fwsym
from fwsym.models.model import Model

TURNS = 7
TIMED = """
import time
began = time.perf_counter()
{}
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(time.perf_counter() - began, peak.split()[1])
"""
Contender = Callable[[], rivals.Timing]


def ours(model: Model, end: float, replicas: int, workers: int = 1, **options: Any) -> Contender:
    def contender() -> rivals.Timing:
        data = fwsym.run(
            model,
            times=[end],
            replicas=replicas,
            seed=1,
            workers=workers,
            progress=False,
            **options,
        )
        return data.attrs["events"], data.attrs["seconds"]

    return contender


def race(title: str, rival: Contender, champion: Contender, count: int = TURNS) -> None:
    turns = [[seconds / events for events, seconds in (rival(), champion())] for _ in range(count)]
    theirs, mine = 1e9 * np.median(turns, axis=0)
    ratio = np.median([first / second for first, second in turns])
    print(f"| {title} | {theirs:,.1f} | {mine:.1f} | {ratio:,.2f} |", flush=True)


def island(size: int, migration: float) -> Model:
    return fwsym.IslandModel(N=size, m=migration, s=0)


def in_fresh_processes(preamble: str, jobs: dict[str, str]) -> None:
    """Each job is a fresh process, so that the peak is its own."""
    print("\n| Job | Seconds | Over the first | Peak memory, GB |\n| --- | --- | --- | --- |")
    first = None
    for title, job in jobs.items():
        printed = subprocess.check_output([sys.executable, "-c", preamble + TIMED.format(job)])
        seconds, kilobytes = map(float, printed.split())
        first = first or seconds
        print(
            f"| {title} | {seconds:.1f} | {seconds / first:.1f} | {kilobytes / 2**20:.2f} |",
            flush=True,
        )
