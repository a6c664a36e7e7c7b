"""The kink list from any start: in a box, and on the line for the runs that stored files hold.

As for a front, a trial picks a kink and a pair that straddles it. A ring is a periodic line, and
walls are mirrors, so there the pair's sites are folded back into the box.
"""

import math

import numpy as np

from ..arrays import Floats, Integers, Words
from ..native.compiled import compiled, inlined, inner
from ..native.streams import Word, advance, load, next_word, open_stream, store, unit, wide_product
from ..observables.census import Census, take_census
from ..observables.fronts import Recorder, should_stop
from .copying_runs import sites_between
from .grid import fold
from .kink_list import Pairs, draw_distance, evolve, list_of


@compiled
def simulate_kinks_on_line(
    pairs: Pairs, start: Integers, key: Words, first: int, recorder: Recorder, census: Census
) -> None:
    """`pairs.upward` is the chance that the type behind wins."""
    for replica in range(len(recorder.series)):
        stream, time, events = open_stream(key, first + replica), 0.0, 0
        kinks, count = list_of(start), len(start)
        for sample, until in enumerate(recorder.times):
            is_due = False
            while not is_due:
                if should_stop(recorder, replica, time):
                    return
                if count + 4 > len(kinks):
                    kinks = np.concatenate((kinks, kinks))
                count, time, changes, is_due = evolve(pairs, kinks, count, stream, time, until)
                events += changes
            counts, site = sites_between(kinks[1 : count + 1], census.behind[0])
            take_census(recorder, census, replica, sample, counts, site, events)


@inlined
def _relist(
    sites: Floats, walls: bool, kinks: Integers, places: Integers, count: int, bond: int
) -> int:
    """Keep the bond after a site in the unordered list of kinks if it is one, and only then."""
    is_kink = sites[bond] != sites[fold(bond + 1, len(sites), walls)]
    if is_kink and places[bond] < 0:
        kinks[count], places[bond] = bond, count
        return count + 1
    if not is_kink and places[bond] >= 0:
        last = kinks[count - 1]
        kinks[places[bond]], places[last] = last, places[bond]
        places[bond] = -1
        return count - 1
    return count


@inner
def _evolve_box(
    pairs: Pairs,
    sites: Floats,
    walls: bool,
    kinks: Integers,
    places: Integers,
    count: int,
    stream: Words,
    time: float,
    until: float,
) -> tuple[int, float, int, bool]:
    """A pair counts if it is unlike, and the kink is the first on the way from its near end."""
    events, side = 0, len(sites)
    for _ in range(1 << 14):
        word, state = advance(load(stream))
        later = time - math.log(unit(word)) / (pairs.rate * count)
        if not later <= until:
            return count, time, events, True
        store(stream, state)
        time, distance = later, draw_distance(pairs, stream)
        pick, rest = wide_product(next_word(stream), Word(2 * count))
        arm, coin = wide_product(rest, Word(distance))
        heading = 1 if pick & Word(1) else -1
        beside = kinks[pick >> Word(1)] + (heading < 0)
        near, own = beside - heading * np.int64(arm), sites[fold(beside, side, walls)]
        while beside != near and sites[fold(beside - heading, side, walls)] == own:
            beside -= heading
        far = fold(near + heading * distance, side, walls)
        if beside != near or sites[far] == own:
            continue
        loser = far if (unit(coin) <= pairs.upward) == (own == 1) else fold(near, side, walls)
        sites[loser], events = 1 - sites[loser], events + 1
        count = _relist(sites, walls, kinks, places, count, loser)
        count = _relist(sites, walls, kinks, places, count, fold(loser - 1, side, walls))
    return count, time, events, False


@compiled
def simulate_box(
    pairs: Pairs,
    starts: Floats,
    first_site: int,
    key: Words,
    first: int,
    recorder: Recorder,
    census: Census,
) -> None:
    side, walls = starts.shape[1], census.walls
    for replica in range(len(recorder.series)):
        stream, time, events = open_stream(key, first + replica), 0.0, 0
        counts = starts[min(replica, len(starts) - 1)].copy()
        sites, kinks, places = counts.reshape(side), np.empty(side, np.int64), np.full(side, -1)
        count = 0
        for bond in range(side):
            count = _relist(sites, walls, kinks, places, count, bond)
        for sample, until in enumerate(recorder.times):
            is_due = False
            while not is_due:
                if should_stop(recorder, replica, time):
                    return
                count, time, changes, is_due = _evolve_box(
                    pairs, sites, walls, kinks, places, count, stream, time, until
                )
                events += changes
            take_census(recorder, census, replica, sample, counts, first_site, events)
