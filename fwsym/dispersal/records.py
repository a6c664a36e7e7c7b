"""The distances and weights in a table, and the rows that have to be set aside."""

import re
from dataclasses import dataclass

import numpy as np

from ..inputs import Array, unknown_name
from .cells import is_missing, is_number, parse_column
from .table import Table

DISTANCE = re.compile(
    r"(?<![a-z])(dist|distances?|distanz|distancia|displacements?|dispersal|radius)(?![a-z])|^dist"
)
WEIGHT = re.compile(r"counts?|weights?|n|freq|frequency|frequencies|number")
SUMMARY = re.compile(
    r"\W*((grand|sub) ?)?(totals?|sum|summe|mean|average|median|gesamt|mittelwert|moyenne)\W*",
    re.IGNORECASE,
)

FOOTER_ROWS = 10
MISSING_CODES = (-99, -999, -9999)


@dataclass(frozen=True)
class Records:
    distances: Array  # signed, in the file's unit
    weights: Array
    column: str
    weight_column: str | None
    unit: str
    set_aside: dict[str, list[int]]  # lines of the file, by reason
    notes: tuple[str, ...]


def _found(table: Table) -> str:
    return f"the columns are {', '.join(map(repr, table.names[:40]))}"


def _named(table: Table, wanted: str | int) -> int:
    """A column by its name in any letter case, or by its number from 1."""
    key = " ".join(str(wanted).split()).casefold()
    for clean in (str.casefold, lambda name: re.sub(r"\s*[(\[].*", "", name.casefold())):
        matches = [index for index, name in enumerate(table.names) if clean(name) == key]
        if len(matches) > 1:
            raise ValueError(
                f"several columns are called {wanted!r}, so give its number; {_found(table)}"
            )
        if matches:
            return matches[0]
    if key.isdecimal() and 1 <= int(key) <= len(table.names):
        return int(key) - 1
    raise unknown_name("column", wanted, table.names)


def _numeric_columns(table: Table) -> list[int]:
    def is_numeric(index: int) -> bool:
        cells = [
            row[index] for row in table.sample if index < len(row) and not is_missing(row[index])
        ]
        return 2 * sum(map(is_number, cells)) > len(cells)

    return list(filter(is_numeric, range(len(table.names))))


def _choose(
    table: Table, column: str | int | None, weights: str | int | None
) -> tuple[int, int | None, list[str]]:
    """The columns of distances and of weights, and notes on any choice that was made."""
    numeric, lowered = _numeric_columns(table), [name.casefold() for name in table.names]
    unweighted = str(weights).casefold() == "none"
    weight = None if weights is None or unweighted else _named(table, weights)
    likely = [x for x in numeric if WEIGHT.fullmatch(lowered[x])]
    if column is not None:
        distance = _named(table, column)
    else:
        free = [x for x in numeric if x != weight and x not in likely]
        named = [x for x in free if DISTANCE.search(lowered[x])]
        named = named or [x for x, name in enumerate(lowered) if DISTANCE.search(name)]
        if len(named or free) != 1:
            raise ValueError(
                "it is not clear which column holds the distances: use --column, and "
                f"--weights for any counts; {_found(table)}"
            )
        distance = (named or free)[0]
    if distance == weight:
        raise ValueError(
            f"{table.names[distance]!r} cannot be both the distances and their weights"
        )
    likely, notes = [x for x in likely if x != distance], []
    if weights is None and len(likely) > 1:
        raise ValueError(f"several columns could be the weights: use --weights; {_found(table)}")
    if weights is None and likely:
        weight = likely[0]
        notes.append(
            f"rows are weighted by {table.names[weight]!r}; --weights none counts each once"
        )
    elif weights is None and (others := [table.names[x] for x in numeric if x != distance]):
        notes.append(
            "each row counts once; to weight them by one of "
            f"{', '.join(map(repr, others[:12]))}, use --weights"
        )
    return distance, weight, notes


def read_records(
    table: Table,
    column: str | int | None,
    weights: str | int | None,
    decimal: str | None,
    radial: bool,
) -> Records:
    at, weight_at, notes = _choose(table, column, weights)
    width, lines, labelled = len(table.names), list[int](), True
    texts, weight_texts, summaries, comments, overfull = [], [], [], [], []
    for line, cells in table.rows():
        if len(cells) != width:
            if "".join(cells[width:]).strip() and not cells[0].lstrip().startswith("#"):
                overfull.append(len(lines))
            cells = cells + [""] * width
        if SUMMARY.fullmatch(cells[0]):
            summaries.append(len(lines))
        elif cells[0][:1] == "#" and not cells[0][1:].isdigit() and not is_missing(cells[0]):
            comments.append(len(lines))
        lines.append(line)
        texts.append(cells[at])
        labelled = at == 0 or bool(cells[0].strip())
        if weight_at is not None:
            weight_texts.append(cells[weight_at])
    # Near the end, what follows a summary is more of it: a deviation, a maximum, a count.
    footer = min(
        (x for x in summaries if x >= max(len(lines) - FOOTER_ROWS, 1)), default=len(lines)
    )
    summaries += [*range(footer, len(lines)), *comments]
    for index in summaries + overfull:
        texts[index] = ""
    distances = parse_column(table.names[at], texts, decimal, table.semicolons)
    position, values = np.arange(len(lines)), distances.values
    if not labelled and len(values) > 2 and np.isclose(values[-1], np.nansum(values[:-1])):
        summaries.append(len(lines) - 1)
    coded = np.isin(values, MISSING_CODES)
    coded &= np.array_equal(coded, values < 0)  # among signed distances they may be true
    faults = {
        "a comment or a summary": np.isin(position, summaries),
        "more cells than there are columns": np.isin(position, overfull),
        "no distance": distances.missing,
        "a code for a missing value": coded,
        "a distance that is not a number": ~np.isfinite(values),
        "a negative distance in the plane": radial & (values < 0),
        "distance 0, which the model excludes": values == 0,
    }
    sizes = np.ones(len(lines))
    if weight_at is not None:
        sizes = parse_column(table.names[weight_at], weight_texts, decimal, table.semicolons).values
        faults |= {
            "a weight that is missing or not a number": ~np.isfinite(sizes),
            "a negative weight": sizes < 0,
            "weight 0": sizes == 0,
        }
    kept, set_aside = np.ones(len(lines), bool), {}
    for reason, faulty in faults.items():
        if np.any(kept & faulty):
            set_aside[reason], kept = np.array(lines)[kept & faulty].tolist(), kept & ~faulty
    if not kept.any():
        reasons = "; ".join(f"{len(rows)} with {reason}" for reason, rows in set_aside.items())
        raise ValueError(f"no row of column {table.names[at]!r} can be used ({reasons})")
    return Records(
        values[kept],
        sizes[kept],
        table.names[at],
        None if weight_at is None else table.names[weight_at],
        distances.unit,
        set_aside,
        (*table.notes, *notes, *distances.notes),
    )
