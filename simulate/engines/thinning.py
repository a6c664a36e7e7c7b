"""Exact simulation of one-step rates of finite range on the line, by thinning.

A trial takes one random word. It picks a slot, and the slot's site moves up, moves down or stays.
Nothing branches on the outcome, since no processor can predict it.

Only sites that can change are tried. Their list, and so the rate of trials, stays fixed for a
stretch, whose duration is a single gamma variate drawn afterwards. A stretch that turns out to
cross a sampling time is undone, and replayed up to that time.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Integers, Words
from ..native.compiled import compiled, inlined, inner, inner_allocating, inner_inlined
from ..native.streams import (
    Word,
    advance,
    gamma,
    load,
    next_word,
    open_stream,
    store,
    unit,
    wide_product,
)
from ..observables.fronts import Recorder, record, should_stop
from .base import FrontEngine, Recording

MOST_SLOTS = 4
# (lattice, site, edge mark, uniform word, capacity, table, constants) -> -1, 0 or +1
Step = Callable[[Any, int, int, Word, int, Words, Floats], int]
TRIALS_PER_SITE = 64  # a longer stretch wastes trials on frozen sites, a shorter one on lists
BEYOND = 1 << 60


class Rule(NamedTuple):
    """A model's rates, as the lattice engine needs them.

    An edge site is a pure deme within reach of a frozen one. It changes only by migration, so
    it gets one slot where any other site gets `slots`. Its slot carries the odd `edge_mark`,
    by which the step function knows to scale up its rates.
    """

    capacity: int
    reach: int
    slots: int
    slot_rate: float
    edge_mark: int
    table: Words
    constants: Floats


def share_slots(bound: float, edge_bound: float) -> tuple[int, float]:
    """Slots per site and trials per slot per generation, from bounds on W⁺ + W⁻."""
    slots = int(min(MOST_SLOTS, max(1, bound // edge_bound)))
    return slots, max(bound / slots, edge_bound) * (1 + 1e-12)


@lru_cache(maxsize=64)
def trial_loop(step: Step) -> Any:
    """Compile the loop around a step function. All such loops share one C signature."""
    change_at, pointer = inlined(step), numba.types.CPointer
    whole, word = numba.int64, numba.uint64
    signature = whole(
        *(pointer(numba.int32), pointer(whole), whole, whole, pointer(word)),
        *(whole, pointer(word), pointer(numba.float64), pointer(whole)),
    )

    def run_trials(
        lattice: Any,
        slots: Any,
        slot_count: int,
        limit: int,
        stream: Words,
        capacity: int,
        table: Words,
        constants: Floats,
        events: Any,
    ) -> int:
        """Make `limit` trials, or stop after one that changes an edge site. Return how many."""
        state, changes, left = load(stream), 0, limit
        while left:
            left -= 1
            word, state = advance(state)
            slot, draw = wide_product(word, Word(slot_count))
            site, edge = slots[slot] >> 32, slots[slot] & 0xFFFFFFFF
            change = change_at(lattice, site, edge, draw, capacity, table, constants)
            lattice[site] += change
            changes += change & 1
            if change & edge:
                break
        store(stream, state)
        events[0] = changes
        return limit - left

    return numba.cfunc(signature, error_model="numpy")(run_trials)


class Window(NamedTuple):
    """The stored part of the lattice, and the lists of its sites that can change."""

    lattice: NDArray[np.int32]
    active: Integers  # ascending indices into the lattice
    spare: Integers  # the next such list, with `reach` places free at either end
    saved: NDArray[np.int32]  # the active sites' counts when the stretch began
    slots: Integers  # a site in the high half, its edge mark in the low half
    changes: Integers  # one number: how many events the last stretch had


@inner_allocating
def _window(size: int, most_active: int) -> Window:
    return Window(
        np.zeros(size, np.int32),
        np.zeros(most_active, np.int64),
        np.zeros(most_active, np.int64),
        np.zeros(most_active, np.int32),
        np.zeros(MOST_SLOTS * most_active, np.int64),
        np.zeros(1, np.int64),
    )


@inner_inlined
def _at(array: Any, index: int) -> int:
    """An element, without the test for a negative index."""
    return np.int64(array[np.uint64(index)])  # type: ignore[return-value]


@inner_inlined
def _list_active(window: Window, count: int, capacity: int, reach: int) -> int:
    """List in `spare` the sites that can change; all lie within reach of the previous list."""
    lattice, active, spare = window.lattice, window.active, window.spare
    found = index = 0
    while index < count:
        site = _at(active, index) - reach
        # A short gap is quicker to scan than to skip.
        if active[count - 1] - site < 2 * (count - index) + 8:
            index = count - 1
        while index + 1 < count and _at(active, index + 1) - _at(active, index) <= 2 * reach:
            index += 1
        while site <= _at(active, index) + reach:
            value = _at(lattice, site)
            unrest, distance = value * (capacity - value), reach
            while distance:
                unrest |= value ^ _at(lattice, site - distance)
                unrest |= value ^ _at(lattice, site + distance)
                distance -= 1
            spare[np.uint64(reach + found)] = site
            found += unrest != 0
            site += 1
        index += 1
    return found


@inner_inlined
def _deal_slots(window: Window, count: int, rule: Rule, reach: int) -> int:
    """Adopt the new list, save its sites' counts, and give each site its slots."""
    lattice, active, spare, saved, slots, _ = window
    for index in range(reach):
        spare[index], spare[reach + count + index] = -BEYOND, BEYOND
    dealt = 0
    for index in range(count):
        site = _at(spare, reach + index)
        active[index], saved[index] = site, _at(lattice, site)
        edge = _at(spare, index + 2 * reach) - _at(spare, index) != 2 * reach
        packed = site << 32 | edge * rule.edge_mark
        for slot in range(MOST_SLOTS):
            slots[np.uint64(dealt + slot)] = packed
        dealt += 1 if edge else rule.slots
    return dealt


@inner_inlined
def _is_cramped(window: Window, count: int, reach: int) -> bool:
    margin = min(window.active[0], len(window.lattice) - window.active[count - 1])
    return bool(margin <= 3 * reach or count + 6 * reach + 2 > len(window.active))


@inner
def _evolve(
    run_trials: Any,
    rule: Rule,
    window: Window,
    count: int,
    stream: Words,
    time: float,
    until: float,
) -> tuple[int, float, int]:
    """Run stretches up to `until`, or until the window is cramped or a pause is due."""
    lattice, slots, state = window.lattice.ctypes, window.slots.ctypes, stream.ctypes
    table, constants = rule.table.ctypes, rule.constants.ctypes
    events = effort = 0
    while time < until and effort < 1 << 22 and not _is_cramped(window, count, rule.reach):
        if rule.reach == 1:  # a literal reach lets the compiler unroll the usual case
            count = _list_active(window, count, rule.capacity, 1)
            dealt = _deal_slots(window, count, rule, 1)
        else:
            count = _list_active(window, count, rule.capacity, rule.reach)
            dealt = _deal_slots(window, count, rule, rule.reach)
        rate, start = dealt * rule.slot_rate, load(stream)
        limit = int(min(TRIALS_PER_SITE * count, 2 + 1.25 * rate * (until - time)))
        fixed = (rule.capacity, table, constants, window.changes.ctypes)
        made = run_trials(lattice, slots, dealt, limit, state, *fixed)
        duration = gamma(stream, made) / rate
        if time + duration > until:
            # The trials before the last are uniform over the stretch.
            share, in_time = (until - time) / duration, 0
            for _ in range(made - 1):
                in_time += unit(next_word(stream)) <= share
            for index in range(count):
                window.lattice[window.active[index]] = window.saved[index]
            fresh = load(stream)
            store(stream, start)
            run_trials(lattice, slots, dealt, in_time, state, *fixed)
            store(stream, fresh)
        time = min(time + duration, until)
        events += window.changes[0]
        effort += made + count
    return count, time, events


@inner_allocating
def _recentre(window: Window, count: int, rule: Rule) -> tuple[Window, int]:
    """A roomy window around the front, and how far its indices have moved."""
    first, last = window.active[0], window.active[count - 1]
    margin = last - first + 32 * rule.reach
    wider = _window(last - first + 2 * margin, 2 * count + 32 * rule.reach)
    for site in range(margin):
        wider.lattice[site] = rule.capacity
    for site in range(first, last + 1):
        wider.lattice[site - first + margin] = window.lattice[site]
    for index in range(count):
        wider.active[index] = window.active[index] - first + margin
    return wider, first - margin


@inner_allocating
def _sample(
    recorder: Recorder,
    replica: int,
    sample: int,
    window: Window,
    count: int,
    origin: int,
    capacity: int,
    events: int,
) -> None:
    edges, levels = np.empty(count, np.int64), np.empty(count)
    steps = 0
    for site in window.active[:count]:  # a step lies between two sites of the list
        if window.lattice[site] != window.lattice[site + 1]:
            edges[steps], levels[steps] = origin + site, window.lattice[site + 1] / capacity
            steps += 1
    record(recorder, replica, sample, edges[:steps], levels[:steps], events)


@compiled
def simulate_lattice(
    run_trials: Any, rule: Rule, initial: Integers, key: Words, first: int, recorder: Recorder
) -> None:
    """Run a batch of replicas, numbered from `first`. `initial` holds sites 1, 2, …"""
    start = _window(len(initial) + 2 * rule.reach, len(initial) + 2 * rule.reach)
    for site in range(len(start.active)):
        start.active[site] = site
        if site < rule.reach + len(initial):
            start.lattice[site] = rule.capacity if site < rule.reach else initial[site - rule.reach]
    for replica in range(len(recorder.series)):
        stream = open_stream(key, first + replica)
        count, time, events = len(start.active), 0.0, 0
        window, origin = _recentre(start, count, rule)
        origin += 1 - rule.reach
        for sample, until in enumerate(recorder.times):
            while time < until:
                if should_stop(recorder, replica, time):
                    return
                if _is_cramped(window, count, rule.reach):
                    window, moved = _recentre(window, count, rule)
                    origin += moved
                count, time, changes = _evolve(run_trials, rule, window, count, stream, time, until)
                events += changes
            # The window has room for this one more listing, since the times all differ.
            count = _list_active(window, count, rule.capacity, rule.reach)
            _deal_slots(window, count, rule, rule.reach)
            _sample(recorder, replica, sample, window, count, origin, rule.capacity, events)


class Thinning(FrontEngine):
    """An engine that runs this loop with a step function of its own."""

    def rule(self) -> tuple[Step, Rule]:
        raise NotImplementedError

    def run(self, recording: Recording) -> None:
        (key, first, initial, recorder, _), (step, rule) = recording, self.rule()
        simulate_lattice(trial_loop(step), rule, initial, key, first, recorder)
