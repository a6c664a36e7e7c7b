"""Draws a distance from any kernel in constant time, its endless geometric tail included."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Integers, Words
from ...native.compiled import compiled, inlined
from ...native.streams import State, Word, advance, unit, wide_product

TICKETS = 64  # of a minority site, in the lottery for the next trial
RARE = 0.01  # the share of the draws that may take a slower way
LONGEST_HEAD, LONGEST_TAIL = 1 << 14, 1 << 20
ALIAS = Word((1 << 22) - 1)  # the bits of an entry that hold its alias; the others are a threshold


class Table(NamedTuple):
    """Two alias tables in a row, over the distances 0, 1, …

    The head fits the processor's cache, and its last entry stands for the rest. The last entry
    of that stands for the geometric tail.
    """

    entries: Words
    head: int
    tail_ratio: float
    tail_doubles: float  # the chance that a step into the tail is two geometric variates


class Distances(NamedTuple):
    plain: Table  # m(k)
    across: Table  # k·m(k), and 0 for the part of a wall's tickets that is rounding
    wall_tickets: int
    per_wall: Word  # 2⁶⁴ over those, to divide by multiplying
    ticket_rate: float  # trials a generation
    behind_wins: Word  # the chance of that, in 2⁻⁶⁴


@compiled
def alias_table(chances: Floats) -> tuple[Floats, Integers]:
    """Walker's table: entry j stands for j with chance keep[j], and otherwise for alias[j]."""
    keep, alias = chances * len(chances), np.arange(len(chances))
    light = [entry for entry in range(len(keep)) if keep[entry] < 1]
    heavy = [entry for entry in range(len(keep)) if keep[entry] >= 1]
    while len(light) and len(heavy):
        entry, donor = light.pop(), heavy[-1]
        alias[entry] = donor
        keep[donor] -= 1 - keep[entry]
        if keep[donor] < 1:
            light.append(heavy.pop())
    return keep, alias


def _threshold(chance: Floats | float) -> Words:
    return np.asarray(np.clip(chance, 0, 1 - 2.0**-53) * 2.0**64, Word)


def _packed(chances: Floats) -> Words:
    keep, alias = alias_table(chances / chances.sum() if chances.any() else np.ones(1))
    return np.asarray(_threshold(keep) & ~ALIAS | alias.astype(Word))


def _table(weights: Floats, tail_ratio: float, tail_doubles: float) -> Table:
    """The last weight is the whole tail's."""
    beyond = np.cumsum(weights[::-1])[::-1]
    head = min(max(int(np.sum(beyond > RARE * beyond[0])), 255), LONGEST_HEAD, len(weights) - 1)
    parts = np.append(weights[:head], beyond[head]), weights[head:]
    return Table(np.concatenate([*map(_packed, parts)]), head, tail_ratio, tail_doubles)


def distances_of(weights: Floats, tail_ratio: float, s: float) -> Distances:
    """For m(k) ∝ weights[k − 1], continued by a factor `tail_ratio` a site; mutants are behind."""
    odds = tail_ratio / (1 - tail_ratio)
    if tail_ratio:  # its logarithms are slow, so most of it is tabled too
        more = min(math.ceil(2 * math.log(RARE) / math.log(tail_ratio)), LONGEST_TAIL)
        weights = np.append(weights, weights[-1] * tail_ratio ** np.arange(1, more + 1))
    reach, plain = len(weights), np.concatenate([[0], weights, [weights[-1] * odds]])
    across = plain * np.append(np.arange(reach + 1), reach + 1 + odds)
    # A minority site has partners on both sides, and a wall one pair for each site of a distance.
    tickets = TICKETS * across.sum() / plain.sum() / 2
    across[0] = across.sum() * (math.ceil(tickets) / tickets - 1)
    # (reach + 1 + j)·ratio^j is a mixture of one geometric variate and the sum of two.
    doubles = (1 + odds) / (reach + 1 + odds)
    return Distances(
        _table(plain, tail_ratio, 0.0),
        _table(across, tail_ratio, doubles),
        math.ceil(tickets),
        Word(2**64 // math.ceil(tickets) + 1),
        (2 + s) / TICKETS,
        Word(_threshold((1 + s) / (2 + s))),
    )


@inlined
def _pick(entries: Words, first: int, count: int, word: Word) -> int:
    place, rest = wide_product(word, Word(count))
    entry = entries[Word(first) + place]
    # A shift chooses, as the compiler would turn a condition into a branch that fails often.
    both = place << Word(32) | entry & ALIAS
    return int(np.int64(both >> (Word(rest < entry & ~ALIAS) << Word(5)) & ALIAS))


@inlined
def draw(table: Table, word: Word, state: State) -> tuple[int, State]:
    """The distance that a random word stands for. Only a long one takes further words."""
    distance = _pick(table.entries, 0, table.head + 1, word)
    if distance == table.head:
        word, state = advance(state)
        distance += _pick(table.entries, distance + 1, len(table.entries) - distance - 1, word)
        if distance == len(table.entries) - 2 and table.tail_ratio:
            word, state = advance(state)
            for _ in range(1 + (unit(word) <= table.tail_doubles)):
                word, state = advance(state)
                distance += int(math.log(unit(word)) / math.log(table.tail_ratio))
    return distance, state
