"""Which columns hold the distances and their weights. Where two readings are plausible, it asks."""

import re
import shlex
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...support.inputs import Array, unknown_name
from . import names
from .cells import Notation, class_limits, is_number, parse_distances
from .layout import YEARS, column_of, is_numeric, numbers_the_rows, steps_between, whole_numbers
from .table import Table

UNWEIGHTED = "or --weights none to count each row once"
Wanted = Sequence[str | int]
UNCLEAR = "it is not clear which column holds the distances"
DEFAULT_NAMES = ("x", "0", "Var1")  # that R and pandas give to a bare list of numbers


class ColumnGuess:
    def __init__(self, table: Table, index: int) -> None:
        self.index, self.name = index, table.names[index]
        self.cells = column_of(table.sample, index)
        self.is_numeric = is_numeric(self.cells) and index >= table.row_names
        self.is_coordinate = index in table.coordinates
        # The unnamed first column that R and pandas write.
        self.is_index = self.name == "column 1" and table.names[1:2] not in ([], ["column 2"])

    @cached_property
    def whole(self) -> list[int]:
        """Its numbers, if they are all whole."""
        return whole_numbers([cell for cell in self.cells if is_number(cell)])

    @cached_property
    def values(self) -> Array:
        """Well enough to see their order: a doubtful comma is taken for a point."""
        cells = [cell.replace(",", ".") if is_number(cell) else cell for cell in self.cells]
        try:
            values = parse_distances("", cells, Notation(".")).values
        except ValueError:
            return np.empty(0)
        return np.asarray(values[np.isfinite(values)])

    @property
    def has_classes(self) -> bool:
        return any(map(class_limits, self.cells))

    @property
    def all_differ(self) -> bool:
        return len(set(self.cells)) == len(self.cells)

    @property
    def is_serial(self) -> bool:
        return len(self.whole) > 3 and steps_between(self.whole) == {1}

    @property
    def numbers_the_rows(self) -> bool:
        return self.is_index and numbers_the_rows(self.cells)

    @property
    def rises(self) -> bool:
        return len(self.values) > 1 and bool(np.all(np.diff(self.values) > 0))

    @property
    def falls(self) -> bool:
        """On the whole, as counts do with the distance."""
        values = self.values
        return len(values) > 3 and bool(
            np.mean(np.diff(values) <= 0) > 0.6 and values[-1] < values[0]
        )

    @property
    def is_label(self) -> bool:
        """Whether its name makes it an identifier, a time, a place or a mass."""
        return (
            names.is_identifier(self.name, self.all_differ)
            or names.is_time(self.name)
            or names.is_mass(self.name)
            or self.is_coordinate
        )

    @property
    def is_named_distance(self) -> bool:
        """Codes of classes and flags of 0 and 1 are not distances, whatever they are called."""
        coded = names.is_class(self.name) and set(self.whole) >= {1, 2} and not self.has_classes
        flags = not names.is_plain_distance(self.name) and set(self.whole) == {0, 1}
        return names.is_distance(self.name) and not coded and not flags

    @property
    def could_weigh(self) -> bool:
        return self.is_numeric and not (
            self.is_label
            or self.is_serial
            or self.is_index
            or (bool(self.whole) and all(x in YEARS for x in self.whole))
            or names.is_length(self.name)
            or names.is_distance(self.name)
            or names.is_derived(self.name)
            or self.has_classes
            or np.any(self.values < 0)
        )


def listed(columns: Iterable[ColumnGuess]) -> str:
    return ", ".join([repr(column.name) for column in columns][:40])


def _has_own_bins(column: ColumnGuess, distance: ColumnGuess, others: list[ColumnGuess]) -> bool:
    """A spreadsheet puts a histogram beside the data, often beyond an empty column."""
    filled = {x.index: x for x in others}
    if (bins := filled.get(column.index - 1)) is None or not bins.is_numeric:
        return False
    apart = any(x not in filled for x in range(distance.index + 1, bins.index))
    return apart or (bins.name.casefold() in ("bin", "bins") and not distance.rises)


def _doubt(column: ColumnGuess, distance: ColumnGuess, others: list[ColumnGuess]) -> str | None:
    """What else a column that is named like weights could well be."""
    name, rivals = column.name.casefold(), [x for x in others if x.could_weigh]
    if name.startswith("weight"):
        with_unit = any(re.search(r"\d\s*[a-df-z]", cell) for cell in column.cells)
        shares = np.isclose(column.values.sum(), 1, atol=0.01)
        return "the mass of a body" if with_unit or (others and not shares) else None
    distinct, first = column.all_differ and len(column.whole) > 2, column.index < distance.index
    if (
        column.is_serial
        or (name == "number" and (others or (distinct and (first or column.rises))))
        or (name == "n" and distinct and first and column.rises)
    ):
        return "an identifier"
    if (
        name.startswith("freq")
        and others
        and column.all_differ
        and min(column.values, default=0) > 100
    ):
        return "the frequency of a transmitter"
    compass = {"e", "s", "w"} <= {x.name.casefold() for x in others}
    if name == "n" and rivals and (compass or len(set(column.whole)) < 2):
        return f"something else beside {listed(rivals)}"
    if len(column.cells) < len(distance.cells) / 2 or _has_own_bins(column, distance, others):
        return "part of another table"
    return None


def _thins_out(column: ColumnGuess, distance: ColumnGuess) -> bool:
    if len(column.whole) != len(distance.values) or len(set(column.whole)) < 4:
        return False
    return bool(np.ptp(distance.values) and np.corrcoef(distance.values, column.whole)[0, 1] < -0.5)


def _looks_counted(column: ColumnGuess, distance: ColumnGuess, alone: bool) -> bool:
    """Whether the rows could be traps or classes with a count each, and not individuals."""
    named = names.is_count(column.name)
    if not column.is_numeric:  # such as "40 (53%)"
        return named and distance.rises and all(cell[:1].isdigit() for cell in column.cells)
    if not column.could_weigh:  # pandas names a count after the column that it counted
        return distance.rises and column.falls and column.name.casefold() == "id"
    if distance.rises or (distance.has_classes and distance.all_differ):
        long_enough = len(distance.cells) > 3
        return column.falls or distance.has_classes or (long_enough and (named or alone))
    replicated = len(set(distance.cells)) <= len(distance.cells) / 2
    mostly_empty = 2 * column.whole.count(0) > len(column.whole) and max(column.whole) > 1
    return replicated and (named or mostly_empty or _thins_out(column, distance))


def find_weights(
    columns: list[ColumnGuess], distances: list[ColumnGuess]
) -> tuple[list[int], list[str]]:
    """The column, if there is one, and a note on that choice."""
    filled = [x for x in columns if x not in distances and x.cells and not x.is_index]
    likely = [x for x in filled if x.is_numeric and names.is_weight(x.name)]
    if len(likely) > 1:
        raise ValueError(
            f"several columns could be the weights: use --weights; the columns are "
            f"{listed(columns)}"
        )
    if likely:
        (column,) = likely
        if doubt := _doubt(column, distances[0], [x for x in filled if x is not column]):
            raise ValueError(
                f"column {column.name!r} could weight the rows, or be {doubt}; give --weights "
                f"{shlex.quote(column.name)}, {UNWEIGHTED}"
            )
        note = f"rows are weighted by {column.name!r}; --weights none counts each once"
        return [column.index], [note]
    if counted := [x for x in filled if _looks_counted(x, distances[0], len(filled) == 1)]:
        raise ValueError(
            f"{listed(counted)} may count the records at each distance; give --weights (again "
            f"for each column to add), {UNWEIGHTED}"
        )
    if summed := [x for x in filled if names.is_cumulative(x.name) and distances[0].rises]:
        raise ValueError(
            f"{listed(summed)} seems cumulative; add a column with the count at each distance, "
            f"{UNWEIGHTED}"
        )
    if offered := [x for x in filled if x.could_weigh][:12]:
        return [], [f"each row counts once; to weight them by {listed(offered)}, use --weights"]
    if empty := [x for x in columns if names.is_weight(x.name) and x not in distances]:
        return [], [f"each row counts once, as {listed(empty)} starts with few numbers or none"]
    return [], []


class Choice(NamedTuple):
    distances: list[int]
    weights: list[int]
    notes: list[str]


def _named(columns: list[ColumnGuess], wanted: str | int) -> ColumnGuess:
    """A column by its name, or else by its number from 1."""
    matches = names.matching([column.name for column in columns], wanted)
    if len(matches) > 1:
        raise ValueError(
            f"several columns are called {wanted!r}, so give its number; the columns are "
            f"{listed(columns)}"
        )
    if matches:
        return columns[matches[0]]
    if str(wanted).strip().isdecimal() and 1 <= int(wanted) <= len(columns):
        return columns[int(wanted) - 1]
    raise unknown_name("column", wanted, [column.name for column in columns])


def _question(columns: list[ColumnGuess], free: list[ColumnGuess]) -> str:
    places = [x for x in columns if x.is_coordinate]
    if len(places) > 1 and all(x.is_label for x in free):
        otherwise = ", or else name the right one with --column" if len(places) < 4 else ""
        return (
            f"{UNCLEAR}, as {listed(places)} look like coordinates; add a column with each "
            f"distance from start to end (and give --radial if they lie in a plane){otherwise}"
        )
    if len(limits := [x for x in free if names.is_limit(x.name)]) == 2:
        return (
            f"{UNCLEAR}; if {listed(limits)} are the limits of classes, join them in one column, "
            "as 0-5; otherwise use --column"
        )
    return (
        f"{UNCLEAR}: use --column, and --weights for any counts; the columns are {listed(columns)}"
    )


def _is_tally(first: ColumnGuess, second: ColumnGuess) -> bool:
    """Before version 2, pandas named a column of counts after what it had counted."""
    ranked = len(second.whole) > 3 and second.whole == sorted(second.whole, reverse=True)
    return first.is_index and not first.numbers_the_rows and ranked


def _find_distances(
    columns: list[ColumnGuess], weights: list[ColumnGuess]
) -> tuple[ColumnGuess, list[str]]:
    numeric = [x for x in columns if x.is_numeric]
    free = [x for x in numeric if x not in weights and not names.is_weight(x.name)]
    if len(free) == 2 and free[0].numbers_the_rows and free[1].name in DEFAULT_NAMES:
        return free[1], []
    if len(free) == 2 and _is_tally(*free):
        raise ValueError(
            f"{UNCLEAR}: {free[1].name!r} may count the values in the unnamed first column; use "
            "--column, and --weights for any counts"
        )
    named = [x for x in free if x.is_named_distance]
    if len(named) == 1:
        others = [x for x in free if x not in named]
        rivals = [x for x in others if names.is_length(x.name)]
        if names.is_about_surroundings(named[0].name):
            rivals += [x for x in others if x.could_weigh]
        if not rivals or names.is_plain_distance(named[0].name):
            return named[0], []
    unread = [x for x in columns if names.is_plain_distance(x.name)]
    if not named and len(unread) == 1 and unread[0] not in free:
        return unread[0], []  # its rows will say what is wrong with them
    if len(free) == 1 and not free[0].is_label:
        name = free[0].name
        if not (names.is_derived(name) or names.is_distance(name) or names.is_count(name)):
            note = f"{name!r} was taken for the distances, as no other column could be"
            return free[0], [note] if any(x not in free and not x.is_index for x in columns) else []
    raise ValueError(_question(columns, free))


def choose(table: Table, wanted: Wanted, wanted_weights: Wanted) -> Choice:
    """The columns that were asked for; any others only where the table leaves little doubt."""
    columns = [ColumnGuess(table, index) for index in range(len(table.names))]
    unweighted = [str(x).casefold() for x in wanted_weights] == ["none"]
    weights = [] if unweighted else [_named(columns, x) for x in wanted_weights]
    distances, notes = [_named(columns, x) for x in wanted], list[str]()
    if not distances:
        found, notes = _find_distances(columns, weights)
        distances = [found]
    if both := [x for x in distances if x in weights]:
        raise ValueError(f"{listed(both)} cannot be both the distances and their weights")
    for option, chosen in (("--column", distances), ("--weights", weights)):
        if twice := [x for x in columns if chosen.count(x) > 1]:
            raise ValueError(f"{option} names {listed(twice)} twice")
    if places := [x for x in distances if x.is_coordinate]:
        notes.append(f"{listed(places)} looks like a coordinate, and not a distance")
    weight_at = [x.index for x in weights]
    if not wanted_weights:
        weight_at, more = find_weights(columns, distances)
        notes += more
    return Choice([x.index for x in distances], weight_at, notes)
