"""Measurements on a front, the same for every engine.

A front is given by its steps: u = n/N is 1 up to site `edges[0]`, and `levels[j]` from site
`edges[j] + 1` to `edges[j + 1]`; the last level is 0. No measurement walks the uniform
stretches between steps, so none grows with the distance between kinks.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from ..native.compiled import compiled, hot, inlined

POSITION, EVENTS, GROUPED, GROWTH, FOREMOST, FIRST_PAIR = range(6)
STOP, PROGRESS = range(2)


class Recorder(NamedTuple):
    """What to measure, and where a batch of replicas writes it."""

    times: Floats
    asked: Integers  # each sample's place among the times that were asked for, or −1
    separations: Integers
    group: int
    burn_in: float
    series: Floats  # replica, time, column
    slopes: Floats  # replica, offset: u[i] - u[i - 1] in the moving frame, summed over samples
    first_site: int  # of the frequencies
    frequencies: Floats  # replica, asked time, site: u in the resting frame
    control: Floats  # STOP is set from outside; PROGRESS counts replicas, with fractions


@inlined
def _level(levels: Floats, steps_passed: int) -> float:
    return float(levels[steps_passed - 1]) if steps_passed else 1.0


@hot
def heterozygosity(edges: Integers, levels: Floats, separation: int) -> float:
    """H_p = Σ_i u_i (1 − u_{i+p}) + u_{i+p} (1 − u_i), by merging the front with its shift."""
    count, total = len(edges), 0.0
    here = ahead = 0
    site = edges[0] - separation
    while here < count:
        u, v = _level(levels, here), _level(levels, ahead)
        if ahead < count and edges[ahead] - separation <= edges[here]:
            end = edges[ahead] - separation
            ahead += 1
        else:
            end = edges[here]
            here += 1
        total += (end - site) * (u * (1 - v) + v * (1 - u))
        site = end
    return total


@hot
def grouped_width(edges: Integers, levels: Floats, group: int) -> float:
    """Σ f(1 − f) over blocks of `group` sites, averaged over where the blocks start."""
    count, total = len(edges), 0.0
    entered = left = 0  # steps passed by the sliding block's last site, and by the one before it
    last, content = edges[0], float(group)
    while left < count:
        if left == entered and edges[entered] > last:  # uniform up to the next step
            frequency = _level(levels, entered)
            total += (edges[entered] - last) * frequency * (1 - frequency)
            last = edges[entered]
        last += 1
        entered += entered < count and edges[entered] < last
        left += edges[left] < last - group
        content += _level(levels, entered) - _level(levels, left)
        total += content / group * (1 - content / group)
    return total / group


@inlined
def _fill_frequencies(
    edges: Integers, levels: Floats, first_site: int, frequencies: Floats
) -> None:
    passed = 0
    for index in range(len(frequencies)):
        while passed < len(edges) and edges[passed] < first_site + index:
            passed += 1
        frequencies[index] = _level(levels, passed)


@hot
def record(
    recorder: Recorder, replica: int, sample: int, edges: Integers, levels: Floats, events: float
) -> None:
    """Measure one front at one sampling time."""
    position = float(edges[0])
    for step in range(1, len(edges)):
        position += levels[step - 1] * (edges[step] - edges[step - 1])
    row = recorder.series[replica, sample]
    row[POSITION], row[EVENTS], row[FOREMOST] = position, events, edges[-1]
    asked = recorder.asked[sample]
    if asked >= 0:
        _fill_frequencies(edges, levels, recorder.first_site, recorder.frequencies[replica, asked])
    row[GROUPED] = grouped_width(edges, levels, recorder.group) if recorder.group else 0.0
    for index, separation in enumerate(recorder.separations):
        row[FIRST_PAIR + index] = heterozygosity(edges, levels, separation)
    if recorder.times[sample] > recorder.burn_in:
        slopes = recorder.slopes[replica]
        origin = math.floor(position + 1e-9) - len(slopes) // 2  # rounding must not lose a site
        for step in range(len(edges)):
            offset = max(edges[step] + 1 - origin, 0)
            if offset < len(slopes):
                slopes[offset] += levels[step] - _level(levels, step)


@inlined
def should_stop(recorder: Recorder, replica: int, time: float) -> bool:
    """Report progress, and tell whether the run has been interrupted."""
    recorder.control[PROGRESS] = replica + time / max(recorder.times[-1], 1e-300)
    return bool(recorder.control[STOP])


@compiled
def steps_of(profile: Floats, first_site: int) -> tuple[Integers, Floats]:
    """The steps of a profile that starts at `first_site`, is 1 before it and 0 after it."""
    edges, levels = np.empty(len(profile) + 1, np.int64), np.empty(len(profile) + 1)
    count, previous = 0, 1.0
    for index in range(len(profile) + 1):
        value = profile[index] if index < len(profile) else 0.0
        if value != previous:
            edges[count], levels[count] = first_site + index - 1, value
            count, previous = count + 1, value
    return edges[:count], levels[:count]
