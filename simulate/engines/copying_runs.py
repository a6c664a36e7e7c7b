"""Batches of replicas of a kernel on the line: of its front, and from any other start."""

import numpy as np

from ..arrays import Floats, Integers, Words
from ..native.compiled import compiled, inner_allocating
from ..observables.census import Census, take_census
from ..observables.fronts import STOP, Recorder, record, steps_of
from .copying import begin, follow
from .distances import Distances


@inner_allocating
def record_kinks(
    recorder: Recorder, replica: int, sample: int, kinks: Integers, events: int
) -> None:
    levels = np.zeros(len(kinks))
    for index in range(1, len(kinks), 2):
        levels[index] = 1.0
    record(recorder, replica, sample, kinks, levels, events)


@inner_allocating
def sites_between(kinks: Integers, behind: float) -> tuple[Floats, int]:
    """The sites from the first kink to the last, and the first of them."""
    first = kinks[0] + 1 if len(kinks) else 1
    counts = np.empty((kinks[-1] + 1 - first if len(kinks) else 0, 1, 1))
    for kink in range(1, len(kinks)):
        for site in range(kinks[kink - 1] + 1, kinks[kink] + 1):
            counts[site - first, 0, 0] = 1 - behind if kink & 1 else behind
    return counts, first


def kinks_of(start: Floats, first_site: int, census: Census) -> Integers:
    sites = np.concatenate([census.behind, start, census.ahead])
    return np.flatnonzero(np.diff(sites)) + first_site - 1


@compiled
def simulate_front(
    distances: Distances, initial: Floats, key: Words, first: int, recorder: Recorder
) -> None:
    """Run a batch of replicas, numbered from `first`. `initial` holds sites 1, 2, …"""
    start, _ = steps_of(initial, 1)
    for replica in range(len(recorder.series)):
        (line, stream), events = begin(distances, start, key, first + replica), 0
        for sample in range(len(recorder.times)):
            line, changes, kinks = follow(distances, line, stream, recorder, replica, sample)
            if recorder.control[STOP]:
                return
            events += changes
            record_kinks(recorder, replica, sample, kinks, events)


@compiled
def simulate_line(
    distances: Distances,
    start: Integers,
    key: Words,
    first: int,
    recorder: Recorder,
    census: Census,
) -> None:
    """The same from any kinks."""
    for replica in range(len(recorder.series)):
        (line, stream), events = begin(distances, start, key, first + replica), 0
        for sample in range(len(recorder.times)):
            line, changes, kinks = follow(distances, line, stream, recorder, replica, sample)
            if recorder.control[STOP]:
                return
            (counts, site), events = sites_between(kinks, census.behind[0]), events + changes
            take_census(recorder, census, replica, sample, counts, site, events)
