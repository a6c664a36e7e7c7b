"""Exact simulation of one individual per site on the line, for any dispersal kernel.

Two unlike individuals either include a dissenter from the outline, or have a border between them.
So a trial picks a dissenter and a partner at a distance drawn from m(k), or a border and a pair
across it at a distance drawn from k·m(k). About half of the trials end in an event, whether the
front is sharp, well mixed, or scattered by long jumps.
"""

import numpy as np

from ..arrays import Integers, Words
from ..native.compiled import inner, inner_allocating, inner_inlined
from ..native.exponential import exponential
from ..native.streams import Word, advance, load, open_stream, store, wide_product
from ..observables.fronts import Recorder, should_stop
from .distances import TICKETS, Distances, draw
from .outline import (
    BORDERS,
    CREDIT,
    DISSENTERS,
    DISSENTS,
    NOW,
    ORIGIN,
    SPARE,
    TYPE,
    WAIT,
    Line,
    line_of,
    list_kinks,
    redraw,
    widened,
)

DISSENTER_COST = 40  # under its tickets, since its trials are quicker than a border's
STRETCH = 1 << 10  # trials, for whose new dissenters the lists have room
DUE = -1


@inner_inlined
def _from_dissenter(
    line: Line, place: Word, count: int, step: int, behind_wins: int
) -> tuple[int, int, bool]:
    """Whether a dissenter joins the list, whether there is an event, and if the cells ended."""
    cells, dissenters, origin = line.cells, line.dissenters, line.state[ORIGIN]
    site = dissenters[place]
    here, there = Word(site - origin), Word(site + step - origin)
    is_outside = there - Word(1) >= Word(len(cells) - 2)
    if is_outside:  # the cells at both ends are like all beyond them
        there = Word(0 if step < 0 else len(cells) - 1)
    own, other = cells[here], cells[there]
    loses = (own ^ behind_wins) & TYPE
    leaves = (own ^ other) & loses
    # A partner that dissents too has trials of its own in which to lose.
    joins = (own ^ other) & ~loses & ~(other >> 1) & TYPE
    cells[there] = other ^ (TYPE | DISSENTS) * joins
    cells[here] = own ^ (TYPE | DISSENTS) * leaves
    dissenters[Word(count)] = site + step
    dissenters[place] = site + ((dissenters[Word(count - 1)] - site) & -leaves)
    return joins - leaves, joins + leaves, bool(is_outside)


@inner_inlined
def _from_border(
    line: Line, place: Word, count: int, distance: int, arm: int, behind_wins: int
) -> tuple[int, int, bool]:
    """The same for the pair that starts `arm` sites before a border."""
    cells, borders, origin = line.cells, line.borders, line.state[ORIGIN]
    border = borders[place + Word(1)]
    near = border - arm
    here, there = near - origin, near + distance - origin
    is_outside = here <= 0 or there >= len(cells) - 1
    if is_outside:
        here, there = max(here, 0), min(there, len(cells) - 1)
    own, other = cells[Word(here)], cells[Word(there)]
    # The pair is unlike, neither dissents, and this border is the first between them.
    counts = np.int64(own + other == TYPE) & np.int64(near > borders[place])
    wins = ~(own ^ behind_wins) & TYPE
    loser = near + (distance & -wins)
    # Beside the border, it is cheaper to move that than to have a dissenter.
    moves = counts & np.int64(loser == border + wins) & np.int64(loser <= borders[place + Word(2)])
    borders[place + Word(1)] = border + moves * (2 * wins - 1)
    cells[Word(here + (there - here & -wins))] ^= counts * TYPE | (counts - moves) * DISSENTS
    line.dissenters[Word(count)] = loser
    return int(counts - moves), int(counts), is_outside


@inner_inlined
def _try(distances: Distances, line: Line, stream: Words, until: float) -> tuple[int, int]:
    """The events, and then DUE, or the distance of a trial that left the cells, or 0."""
    count, time, wait = line.state[DISSENTERS], line.clock[NOW], line.clock[WAIT]
    of_borders, state = line.state[BORDERS] * distances.border_tickets, load(stream)
    trials = left = min(line.state[CREDIT], STRETCH)
    events = outcome = 0
    while left:
        tickets = of_borders + TICKETS * count
        later = time + wait / (distances.ticket_rate * tickets)
        if not later <= until:  # also if one type is gone
            outcome = DUE
            break
        word, state = advance(state)
        ticket, coin = wide_product(word, Word(tickets))
        word, state = advance(state)
        wait, state = exponential(state)
        if ticket >= Word(of_borders):
            distance, state = draw(distances.plain, word, state)
            place = (ticket - Word(of_borders)) // Word(TICKETS)
            step = distance * (2 * int(np.int64(word & Word(1))) - 1)
            wins = int(coin < distances.behind_wins)
            grown, changed, is_outside = _from_dissenter(line, place, count, step, wins)
        else:
            distance, state = draw(distances.across, word, state)
            place = wide_product(ticket, distances.per_border)[0]
            arm, coin = wide_product(coin, Word(distance))
            wins = int(coin < distances.behind_wins)
            grown, changed, is_outside = _from_border(
                line, place, count, distance, int(np.int64(arm)), wins
            )
        time, left, count, events = later, left - 1, count + grown, events + changed
        if is_outside:
            outcome = distance + 1
            break
    store(stream, state)
    line.state[DISSENTERS], line.clock[NOW], line.clock[WAIT] = count, time, wait
    line.state[CREDIT] -= trials - left
    return events, outcome


@inner_inlined
def _room(distances: Distances, line: Line) -> int:
    """For all kinks after a stretch, and for the dissenters of an outline that is no dearer."""
    per_border = 2 + distances.border_tickets // DISSENTER_COST
    return int(2 * (line.state[DISSENTERS] + STRETCH) + per_border * line.state[BORDERS] + 2)


@inner_inlined
def _is_cramped(distances: Distances, line: Line) -> bool:
    return bool(min(_room(distances, line), len(line.cells) + SPARE) > len(line.kinks))


@inner_inlined
def _patience(distances: Distances, line: Line) -> int:
    """The trials until the next outline. That of a wide kernel stays good for longer."""
    per_part = min(4 + 3 * distances.border_tickets // TICKETS, 48)
    return int(16 + per_part * (line.state[BORDERS] + line.state[DISSENTERS]))


@inner
def _evolve(distances: Distances, line: Line, stream: Words, until: float) -> tuple[int, int]:
    """The same as `_try`, for as long as the lists have room and no pause is due."""
    events = outcome = 0
    for _ in range(1 << 10):
        if outcome or _is_cramped(distances, line):
            break
        if line.state[CREDIT]:
            changes, outcome = _try(distances, line, stream, until)
            events += changes
        else:
            redraw(line, distances.border_tickets, DISSENTER_COST)
            line.state[CREDIT] = _patience(distances, line)
    return events, outcome


@inner_allocating
def begin(distances: Distances, kinks: Integers, key: Words, replica: int) -> tuple[Line, Words]:
    line, stream = line_of(kinks), open_stream(key, replica)
    line.clock[WAIT], state = exponential(load(stream))
    store(stream, state)
    return widened(line, 0, 2 * _room(distances, line)), stream


@inner_allocating
def follow(
    distances: Distances, line: Line, stream: Words, recorder: Recorder, replica: int, sample: int
) -> tuple[Line, int, Integers]:
    """The line at a sample, the events on the way, and its kinks. Sampling alters no path."""
    events = outcome = 0
    while outcome != DUE:
        if should_stop(recorder, replica, line.clock[NOW]):
            return line, events, line.kinks[:0]
        if outcome or _is_cramped(distances, line):
            line = widened(line, outcome, 2 * _room(distances, line))
        changes, outcome = _evolve(distances, line, stream, recorder.times[sample])
        events += changes
    return line, events, line.kinks[: list_kinks(line)]
