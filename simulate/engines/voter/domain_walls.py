"""A line of two types, held as its domain walls and the minority sites between them.

A region between two walls has one type. Any walls describe the line exactly, so they are
chosen to make trials few: a minority site costs one share of them, and a wall a fixed number.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from ...arrays import Floats, Integers, Words
from ...native.compiled import inner_allocating, inner_inlined
from ...native.streams import Word

FAR = 1 << 60  # stands before the first wall and after the last
TYPE, IN_MINORITY = 1, 2  # the bits of a cell; the first is set for the type that is behind
ORIGIN, WALLS, MINORITY, CREDIT = range(4)
NOW, WAIT = range(2)
MARGIN = 256
SPARE = 4  # no list needs more places than this and one for each cell


class Line(NamedTuple):
    """A wall or a kink at i lies between the sites i and i + 1."""

    cells: NDArray[np.uint8]  # of the sites from ORIGIN on
    bonds: Words  # a bit for each bond, all clear between uses
    words: Words  # likewise, a bit for each word of `bonds`
    walls: Integers  # ascending from place 1; two may coincide
    minority: Integers  # in no order
    kinks: Integers  # as `list_kinks` left them
    leads: Integers  # scratch
    state: Integers  # ORIGIN, the two counts, and the trials until the walls are redrawn
    clock: Floats  # the time of the last trial, and the wait for the next in units of its mean


@inner_allocating
def _blank(sites: int, room: int, state: Integers, clock: Floats) -> Line:
    return Line(
        np.zeros(sites, np.uint8),
        np.zeros(sites // 64 + 1, np.uint64),
        np.zeros(sites // 4096 + 1, np.uint64),
        np.empty(room, np.int64),
        np.empty(room, np.int64),
        np.empty(room, np.int64),
        np.empty(room, np.int64),
        state,
        clock,
    )


@inner_allocating
def line_of(kinks: Integers) -> Line:
    """With a wall at each kink. It has no cells until it is `widened`."""
    state = np.zeros(4, np.int64)
    line = _blank(0, len(kinks) + 2, state, np.zeros(2))
    line.walls[0], line.walls[len(kinks) + 1], state[WALLS] = -FAR, FAR, len(kinks)
    for index in range(len(kinks)):
        line.walls[index + 1] = kinks[index]
    return line


@inner_allocating
def widened(line: Line, reach: int, room: int) -> Line:
    """The same line, with cells to `reach` beyond all that is mixed, and lists this long."""
    walls, minority = line.state[WALLS], line.state[MINORITY]
    low, high = (line.walls[1], line.walls[walls]) if walls else (FAR, -FAR)
    for index in range(minority):
        low, high = min(low, line.minority[index]), max(high, line.minority[index])
    low, high = (low, high) if low <= high else (0, 0)
    margin = MARGIN + 2 * reach + (high - low) // 2
    sites = high - low + 2 * margin
    wider = _blank(sites, max(min(room, sites + SPARE), walls + 2), line.state, line.clock)
    origin = wider.state[ORIGIN] = low - margin
    for index in range(walls + 2):
        wider.walls[index] = line.walls[index]
    for index in range(0, walls + 1, 2):
        end = min(line.walls[index + 1] + 1 - origin, len(wider.cells))
        for cell in range(max(line.walls[index] + 1 - origin, 0), end):
            wider.cells[Word(cell)] = TYPE
    for index in range(minority):
        wider.minority[index] = line.minority[index]
        wider.cells[line.minority[index] - origin] ^= TYPE | IN_MINORITY
    return wider


@inner_inlined
def _toggle(bonds: Words, words: Words, bond: int) -> None:
    bonds[Word(bond >> 6)] ^= Word(1) << Word(bond & 63)
    words[Word(bond >> 12)] |= Word(1) << Word(bond >> 6 & 63)


@inner_inlined
def list_kinks(line: Line) -> int:
    """Write the kinks in ascending order, and return their number. The bitmaps do the sorting."""
    bonds, words, count = line.bonds, line.words, 0
    origin = line.state[ORIGIN] - 1  # the bond before the first cell
    for index in range(line.state[WALLS]):
        _toggle(bonds, words, line.walls[index + 1] - origin)
    for index in range(line.state[MINORITY]):
        _toggle(bonds, words, line.minority[index] - origin - 1)
        _toggle(bonds, words, line.minority[index] - origin)
    for page in range(len(words)):
        marks, words[page] = words[page], 0
        while marks:
            word, marks = 64 * page + np.int64(trailing_zeros(marks)), marks & (marks - Word(1))
            bits, bonds[word] = bonds[word], 0
            while bits:
                line.kinks[Word(count)] = origin + 64 * word + np.int64(trailing_zeros(bits))
                count, bits = count + 1, bits & (bits - Word(1))
    return count


@inner_inlined
def redraw(line: Line, wall_cost: int, minority_cost: int) -> None:
    """Choose the cheapest domain walls, by Viterbi's method over the runs between kinks."""
    count, kinks, leads, cells = list_kinks(line), line.kinks, line.leads, line.cells
    origin, minority, walls = line.state[ORIGIN], 0, 0
    for index in range(line.state[MINORITY]):
        cells[Word(line.minority[index] - origin)] &= TYPE
    # A lead is what a set of walls saves, up to a kink, by having the type behind there.
    leads[0] = wall_cost
    for run in range(1, count):
        saved = (1 - 2 * (run & 1)) * (kinks[run] - kinks[run - 1]) * minority_cost
        leads[run] = min(max(leads[run - 1] + saved, -wall_cost), wall_cost)
    is_behind = not count & 1
    for run in range(count - 1, -1, -1):
        if leads[run] == (-wall_cost if is_behind else wall_cost):
            is_behind, walls = not is_behind, walls + 1
            line.walls[walls] = kinks[run]
        if is_behind == bool(run & 1):
            for site in range(kinks[run - 1] + 1, kinks[run] + 1):
                cells[Word(site - origin)] |= IN_MINORITY
                line.minority[Word(minority)] = site
                minority += 1
    for index in range(1, walls // 2 + 1):
        mirror = walls + 1 - index
        line.walls[index], line.walls[mirror] = line.walls[mirror], line.walls[index]
    line.walls[walls + 1] = FAR
    line.state[WALLS], line.state[MINORITY] = walls, minority
