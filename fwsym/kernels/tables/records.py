"""The distances and weights in a table, and the rows that have to be set aside.

Among those are summary rows and missing-value codes, which nobody measured.
"""

import re
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...support.inputs import Array
from ...support.progress import Update
from .cells import (
    METRES,
    OPEN_CLASS,
    Column,
    Notation,
    is_missing,
    parse_distances,
    parse_numbers,
    tidy,
    unit_name,
)
from .columns import Choice
from .layout import is_data
from .names import is_count, is_distance
from .table import Form, Table

SUMMARY = re.compile(
    r"\W*(((grand|sub) ?)?(totals?|sum|summe|gesamt)|.+ total"
    r"|standard (deviation|error)|st(d\.? ?|\.? ?)dev|variance|minimum|maximum"
    r"|(mean|average|median|mittelwert|moyenne)( ?(dist|±|\+/-|\(|of ).*)?)\W*",
    re.IGNORECASE,
)
FOOTER_ROWS = 10
UNLIKELY_BY_CHANCE = ("mean", "standard deviation", "standard error", "variance", "sum")
MISSING_CODES = (-99, -999, -9999)
POSSIBLE_CODES = (99, 999, 999.9, 9999, 99999, 999999)
LONGEST_FOOTER, SHORTEST_BODY = 6, 4
OPEN = "an open class, which has no midpoint; without it the tail is too short"


@dataclass(frozen=True)
class Texts:
    """Rows are given by their place in `lines`."""

    lines: list[int]
    cells: dict[int, list[str]]
    summaries: list[int]
    statistics: dict[int, str]  # what the labels of some rows claim that they hold
    overfull: list[int]
    other_table: range
    last_is_labelled: bool


def _footer(last_rows: deque[list[str]], count: int) -> int:
    """Near the end, what follows a summary is more of it: a deviation, a maximum, a count.

    Of summaries with one label only the last counts, as the others close earlier groups.
    """
    places = {
        re.sub(r".+ total", "total", cell.casefold()): place
        for place, cells in enumerate(last_rows, count - len(last_rows))
        for cell in cells[:2]
        if place and SUMMARY.fullmatch(cell)
    }
    return min(places.values(), default=count)


def _heads_another_table(cells: list[str], distance: int) -> bool:
    """Such as the bins and frequencies that a spreadsheet's histogram puts below the data."""
    return not is_data(cells) and any(map(is_count, cells)) and not is_distance(cells[distance])


def extract(table: Table, chosen: list[int], update: Update) -> Texts:
    """The first of the chosen columns holds distances."""
    width, lines = len(table.names), list[int]()
    texts = {column: list[str]() for column in chosen}
    summaries, overfull, last_rows = [], [], deque[list[str]](maxlen=FOOTER_ROWS)
    other_table, statistics, label_at = None, dict[int, str](), int(chosen[0] == 0 and width > 1)
    for line, cells in table.rows():
        if len(cells) != width:
            if "".join(cells[width:]).strip() and not cells[0].lstrip().startswith("#"):
                overfull.append(len(lines))
            cells = cells + [""] * width
        after_gap = len(lines) > 1 and line - lines[-1] > 1 == lines[-1] - lines[-2]
        is_comment = cells[0][:1] == "#" and not cells[0][1:].isdigit() and not is_missing(cells[0])
        if is_comment or SUMMARY.fullmatch(cells[0]):
            summaries.append(len(lines))
        elif after_gap and other_table is None and _heads_another_table(cells, chosen[0]):
            other_table = len(lines)
        if width > 1 and (claim := LABELS.get(cells[label_at].strip(" .:=").casefold())):
            statistics[len(lines)] = claim
        lines.append(line)
        last_rows.append(cells)
        for column, found in texts.items():
            found.append(cells[column])
        if len(lines) % 20_000 == 0 and table.sheet is None:
            update(0.7 * line / table.last_line, "reading")
    summaries += range(_footer(last_rows, len(lines)), len(lines))
    beyond = range(other_table or len(lines), len(lines))
    for found in texts.values():
        for index in (*summaries, *overfull, *beyond):
            found[index] = ""
    labelled = chosen[0] == 0 or bool(last_rows[-1][0].strip())
    return Texts(lines, texts, summaries, statistics, overfull, beyond, labelled)


STATISTICS: dict[str, Callable[[Array], Any]] = {
    "mean": np.mean,
    "standard deviation": lambda x: np.std(x, ddof=1),
    "standard error": lambda x: np.std(x, ddof=1) / np.sqrt(len(x)),
    "variance": lambda x: np.var(x, ddof=1),
    "sum": np.sum,
    "median": np.median,
    "minimum": np.min,
    "maximum": np.max,
    "count": len,
}
# Any of these could also name a bird, a state or a direction.
LABELS = {
    **dict.fromkeys(("sd", "s.d", "std"), "standard deviation"),
    **dict.fromkeys(("se", "s.e", "sem", "stderr"), "standard error"),
    **dict.fromkeys(("n", "count"), "count"),
    "avg": "mean",
    "var": "variance",
    "min": "minimum",
    "max": "maximum",
}


def _decimals(value: float) -> int:
    return len(np.format_float_positional(value, 12, trim="-").partition(".")[2])


def _is_rounded(value: float, exact: float) -> bool:
    return bool(abs(value - exact) <= min(0.5001 * 10.0 ** -_decimals(value), 0.05 * abs(exact)))


def labelled_statistics(values: Array, labels: dict[int, str]) -> list[int]:
    """The rows whose label, used only once, names a statistic of the others that they equal."""
    uses = Counter(labels.values())
    claims = {row: name for row, name in labels.items() if uses[name] == 1}
    others = np.delete(values, list(claims))
    if len(others := others[np.isfinite(others)]) < 2:
        return []
    return [x for x, name in claims.items() if _is_rounded(values[x], STATISTICS[name](others))]


def ends_in_a_summary(values: Array, weights: Array, labelled: bool) -> bool:
    """A last row without a label that is the sum or the mean; else one that surely is the sum."""
    known = values[:-1][np.isfinite(values[:-1])]
    if len(known) < 2:
        return False
    is_sum = np.isclose(values[-1], known.sum())
    if labelled:
        no_accident = len(known) > 4 and np.any(known % 1)
        return bool(is_sum and (no_accident or np.isclose(weights[-1], np.nansum(weights[:-1]))))
    return bool(is_sum or np.isclose(values[-1], known.mean(), rtol=1e-4))


def missing_codes(values: Array) -> Array:
    coded = np.isin(values, MISSING_CODES)
    return coded & np.array_equal(coded, values < 0)  # among signed distances they may be true


def _statistics_in(footer: Array, body: Array) -> list[str]:
    """What each value of the footer is of the body, or nothing if chance could explain it."""
    left, found = {name: statistic(body) for name, statistic in STATISTICS.items()}, []
    for value in footer:
        found.append(next((name for name in left if _is_rounded(value, left[name])), ""))
        if left.pop(found[-1], None) is None:
            return []
    telling = [x for x, name in zip(footer, found, strict=True) if name in UNLIKELY_BY_CHANCE]
    usual = max(map(_decimals, body[-100:]))
    return found if len(telling) > 1 or any(_decimals(x) > usual for x in telling) else []


def suspicions(values: Array, lines: Array) -> list[str]:
    """Notes on the values that were kept, because they could be distances after all."""
    notes = []
    for length in range(min(LONGEST_FOOTER, len(values) - SHORTEST_BODY), 0, -1):
        if found := _statistics_in(values[-length:], values[:-length]):
            notes.append(
                f"from line {lines[-length]} on, the values equal the {' and '.join(found)} of "
                "those above; they were kept, so delete them if they are a summary"
            )
            break
    coded = np.isin(values, POSSIBLE_CODES)
    if coded.any() and not coded.all() and values[coded].max() > 3 * values[~coded].max():
        longest = values[coded].max()
        notes.append(
            f"{longest:g} (line {lines[values == longest][0]}) was kept as a distance, but looks "
            "like a code for a missing value; if it is one, replace it by NA"
        )
    return notes


DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?[-. ]+[A-Za-zä]{3}|[A-Za-zä]{3}[-. ]+\d\d?|\d+/\d+/\d+")


@dataclass(frozen=True)
class Records:
    distances: Array  # signed, in the file's unit
    weights: Array
    sheet: str | None
    columns: tuple[str, ...]
    weight_columns: tuple[str, ...]
    unit: str
    set_aside: dict[str, list[int]]  # lines of the file, by reason
    notes: tuple[str, ...]


def _in_one_unit(columns: list[Column], names: list[str]) -> list[Column]:
    units = list(dict.fromkeys(column.unit for column in columns))
    stated = [unit for unit in units if unit]
    if len(stated) < 2:
        return [replace(column, unit="".join(stated)) for column in columns]
    if not set(units) <= set(METRES):
        raise ValueError(f"the columns {', '.join(map(repr, names))} are in different units")
    converted = []
    for column, name in zip(columns, names, strict=True):
        factor = METRES[column.unit] / METRES[units[0]]
        notes = [f"column {name!r} was converted to {units[0]}"] if factor != 1 else []
        values, spans = column.values * factor, column.spans * factor
        converted.append(Column(values, column.missing, units[0], (*column.notes, *notes), spans))
    return converted


def _distance_faults(
    column: Column, cells: list[str], sizes: Array, texts: Texts, radial: bool
) -> dict[str, Array]:
    position, values = np.arange(len(cells)), column.values
    summaries = [*texts.summaries, *labelled_statistics(values, texts.statistics)]
    if ends_in_a_summary(values, sizes, texts.last_is_labelled):
        summaries.append(len(values) - 1)
    unread = np.flatnonzero(np.isnan(values) & ~column.missing)
    if np.any(column.spans) and (dates := [x for x in unread if DATE.fullmatch(tidy(cells[x]))]):
        raise ValueError(
            f"line {texts.lines[dates[0]]} has {cells[dates[0]]!r} among classes of distance; "
            "a spreadsheet seems to have made a date of it, so type it again as text"
        )
    return {
        "a comment or a summary": np.isin(position, summaries),
        "part of another table": np.isin(position, texts.other_table),
        "more cells than there are columns": np.isin(position, texts.overfull),
        "no distance": column.missing,
        "a code for a missing value": missing_codes(values),
        OPEN: np.isin(position, [x for x in unread if OPEN_CLASS.fullmatch(tidy(cells[x]))]),
        "a distance that is not a number": ~np.isfinite(values),
        "a negative distance in the plane": radial & (values < 0),
        "distance 0, which the model excludes": values == 0,
    }


def _summed(columns: list[Column], rows: int) -> tuple[Array, dict[str, Array], list[str]]:
    """Each row's weight, its faults, and any note. A blank beside a count adds nothing."""
    if not columns:
        return np.ones(rows), {}, []
    blank = np.array([column.missing for column in columns])
    parts = np.where(blank, 0, [column.values for column in columns])
    sizes = np.where(blank.all(axis=0), np.nan, parts.sum(axis=0))
    faults = {
        "a weight that is missing or not a number": ~np.isfinite(sizes),
        "a negative weight": np.any(parts < 0, axis=0),
        "weight 0": sizes == 0,
    }
    gaps = np.sum(blank & np.isfinite(sizes))
    return (
        sizes,
        faults,
        [f"{gaps:,} missing among the summed weights counted as 0"] if gaps else [],
    )


def _class_note(distances: Array, spans: Array, weights: Array) -> list[str]:
    if not spans.any():
        return []
    gain = (weights @ spans**2 / 12) / (weights @ distances**2)
    return [
        f"classes of distance were read at their midpoints ({np.count_nonzero(spans):,} of them), "
        f"so the results are approximate, ℓ and N* above all; spread evenly, the classes would "
        f"add {gain:.1%} to κ²"
    ]


def _merged_cells_note(name: str, cells: list[str], weights: Array) -> list[str]:
    blank = sum(not cell.strip() for cell, x in zip(cells, weights, strict=True) if x > 0)
    if not cells[0].strip() or 3 * blank < len(cells):
        return []
    return [
        f"{blank:,} rows have a weight, but no distance in {name!r}; if they share the one above "
        "them, as merged cells do, fill it in"
    ]


@np.errstate(over="ignore", invalid="ignore")  # absurd distances are refused when placed
def read_records(table: Table, choice: Choice, form: Form, radial: bool, update: Update) -> Records:
    """A record for each cell of each column of distances, with the weight of its row."""
    texts = extract(table, choice.distances + choice.weights, update)
    notation, lines = Notation(form.decimal, table.semicolons), np.array(texts.lines)
    lengths = notation._replace(unit=form.unit and unit_name(form.unit))
    names = [table.names[x] for x in choice.distances]
    parsed = [parse_distances(table.names[x], texts.cells[x], lengths) for x in choice.distances]
    parsed = _in_one_unit(parsed, names)
    sizes, weight_faults, notes = _summed(
        [parse_numbers(table.names[x], texts.cells[x], notation) for x in choice.weights],
        len(lines),
    )
    set_aside, parts = dict[str, list[int]](), []
    for at, column in zip(choice.distances, parsed, strict=True):
        kept = np.ones(len(lines), bool)
        faults = _distance_faults(column, texts.cells[at], sizes, texts, radial) | weight_faults
        for reason, faulty in faults.items():
            if np.any(kept & faulty):
                set_aside[reason] = sorted(
                    set_aside.get(reason, []) + lines[kept & faulty].tolist()
                )
                kept &= ~faulty
        parts.append(np.array(np.broadcast_arrays(column.values, column.spans, sizes))[:, kept])
        notes += [*column.notes, *suspicions(column.values[kept], lines[kept])]
        if choice.weights and not texts.other_table and len(parsed) == 1:
            notes += _merged_cells_note(names[0], texts.cells[at], sizes)
    distances, spans, weights = np.concatenate(parts, axis=1)
    if not len(distances):
        reasons = "; ".join(f"{len(rows)} with {reason}" for reason, rows in set_aside.items())
        raise ValueError(
            f"no row of column {', '.join(map(repr, names))} can be used ({reasons}); if the "
            "table was split wrongly, give --separator or --header"
        )
    return Records(
        distances,
        weights,
        table.sheet,
        tuple(names),
        tuple(table.names[x] for x in choice.weights),
        parsed[0].unit,
        set_aside,
        (*choice.notes, *notes, *_class_note(distances, spans, weights)),
    )
