"""Where a table's header and data stand among the first rows of a file."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .cells import class_limits, is_missing, is_number, is_value, tidy
from .names import is_distance

SAMPLE_ROWS, HEADER_ROWS = 300, 60
YEARS = range(1900, 2101)

Row = tuple[int, list[str]]  # its line in the file, and its cells


class Layout(NamedTuple):
    start: int  # of the data, among the rows
    header: list[str] | None
    width: int  # the usual length of a row of data; 0 if there is none
    row_names: bool = False  # the first column has no heading, as R writes it


def is_data(cells: list[str]) -> bool:
    return any(map(is_value, cells)) and not cells[0].lstrip().startswith("#")


def whole_numbers(cells: Sequence[str]) -> list[int]:
    """The cells as whole numbers, or nothing unless they all are."""
    texts = [tidy(cell) for cell in cells]
    whole = all(re.fullmatch(r"[0-9]{1,18}(\.0+)?", text) for text in texts)
    return [int(text.partition(".")[0]) for text in texts] if whole else []


def steps_between(numbers: Sequence[float]) -> set[float]:
    return {later - earlier for earlier, later in itertools.pairwise(numbers)}


def numbers_the_rows(cells: Sequence[str]) -> bool:
    numbers = whole_numbers(cells)
    return steps_between(numbers) == {1} and numbers[0] <= 1


def column_of(rows: Sequence[list[str]], index: int) -> list[str]:
    return [row[index] for row in rows if index < len(row) and not is_missing(row[index])]


def is_numeric(cells: Sequence[str]) -> bool:
    return 2 * sum(map(is_value, cells)) > len(cells)


def _values_at(cells: list[str]) -> set[int]:
    return {column for column, cell in enumerate(cells) if is_value(cell)}


def _is_word(cell: str) -> bool:
    return not is_value(cell) and not is_missing(cell)


def _is_units(cells: list[str]) -> bool:
    units = [re.fullmatch(r"[(\[].*[)\]]|[kcm]?m|-?", tidy(cell)) for cell in cells]
    return all(units) and any(cell.strip(" -") for cell in cells)


def _is_one_short(cells: list[str], width: int, quoted: bool) -> bool:
    """One word above two columns may be a title instead, unless it reads as R's would."""
    if len(cells) != width - 1 or not all(map(_is_word, cells)):
        return False
    return width > 2 or quoted or (is_distance(cells[0]) and len(cells[0].split()) == 1)


def _could_head(cells: list[str], numeric: set[int]) -> bool:
    """Whether a row has words above the columns of numbers. A distance's may stand by years."""
    words = {x for x, cell in enumerate(cells) if _is_word(cell)}
    blank = {x for x, cell in enumerate(cells) if not cell.strip()}
    named = any(is_distance(cells[x]) for x in words & numeric) and max(numeric) < len(cells)
    return named or bool(words & numeric and numeric <= words | blank)


def is_from_pandas(cells: list[str]) -> bool:
    """The header that it writes for columns without names."""
    return len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]


def _second_heading(header: list[str], cells: list[str]) -> list[str] | None:
    """The names, if the row below the header holds units, or divides a merged heading."""
    if len(cells) != len(header) or is_data(cells):
        return None
    if _is_units(cells):
        units = (tidy(x) if tidy(x).strip("-()[] ") else "" for x in cells)  # a dash is none
        return [f"{name} {unit}".strip() for name, unit in zip(header, units, strict=True)]
    merged = [x for x in range(1, len(cells)) if not header[x].strip() and _is_word(cells[x])]
    if not any(_is_word(cells[x - 1]) for x in merged):
        return None
    names = list(header)
    for x in merged:
        names[x] = names[x - 1]
    return [f"{name} {part}" for name, part in zip(names, cells, strict=True)]


def _header_at(table: list[list[str]], data: list[int], width: int, quoted: bool) -> int | None:
    if is_from_pandas(table[0]) and len(table) > 1:
        return 0
    counts = Counter(column for index in data for column in _values_at(table[index]))
    usual = {column for column, count in counts.items() if 2 * count >= max(counts.values())}
    first = next((index for index in data if _values_at(table[index]) >= usual), data[0])
    heads = [
        index
        for index, cells in enumerate(table[: min(data[-1], HEADER_ROWS)])
        if (_could_head(cells, usual) or _is_one_short(cells, width, quoted))
        and not _is_units(cells)
    ]
    # Words below a number are a header only if they speak of distance: else they are a bad row.
    named = [index for index in heads if any(map(is_distance, table[index]))]
    above = [index for index in heads if index < first]
    chosen = [index for index in named if index < first][-1:] or named[:1] or above[-1:]
    return chosen[0] if chosen else None


def find_layout(rows: list[Row], header_line: int | None = None, quoted: bool = False) -> Layout:
    """`quoted` says that each row starts with a quoted cell. A `header_line` of 0 means none."""
    table, lines = [cells for _, cells in rows], [line for line, _ in rows]
    if header_line and header_line not in lines:
        raise ValueError(f"line {header_line} (--header) is empty, or is not among the first rows")
    data = [x for x, cells in enumerate(table) if is_data(cells) and lines[x] > (header_line or 0)]
    if not data:
        return Layout(len(rows), None, 0)
    width = Counter(len(table[index]) for index in data[::-1]).most_common(1)[0][0]
    if header_line is None:
        at = _header_at(table, data, width, quoted)
    else:
        at = lines.index(header_line) if header_line else None
    if at is None:
        return Layout(data[0], None, width)
    start, header = at + 1, table[at]
    if joined := _second_heading(header, table[start]):
        start, header = start + 1, joined
    last_is_used = any("".join(cells[width - 1 :]).strip() for cells in table[start:])
    row_names = len(header) == width - 1 and all(header) and last_is_used
    return Layout(start, ["", *header] if row_names else header, width, row_names)


def refuse_if_transposed(rows: list[Row], layout: Layout) -> None:
    table = [cells for _, cells in rows]
    if any(
        is_distance(name) and is_numeric(column_of(table[layout.start :], index))
        for index, name in enumerate(layout.header or [])
    ):
        return
    for index, (line, cells) in enumerate(rows[:HEADER_ROWS]):
        labels = [x for x, cell in enumerate(cells) if _is_word(cell)]
        values = [cell for cell in cells[labels[-1] if labels else 0 :] if is_value(cell)]
        below = [cell for later in table[index + 1 : index + 6] for cell in later]
        named = bool(labels) and is_distance(cells[labels[-1]])
        classes = all(map(class_limits, values)) and not any(map(class_limits, below))
        only_two = not layout.header and len(table) - layout.start == 2 and len(values) > 4
        if len(values) > 2 and (named or classes or len(rows) == 1 or only_two):
            raise ValueError(
                f"the distances run along a row ({', '.join(map(tidy, values[:3]))}, … in line "
                f"{line}); transpose the table, so that they run down a column. If that line "
                f"only names the columns, give --header {line}"
            )


def refuse_if_numbers_may_head(rows: list[Row], layout: Layout) -> None:
    """Years, plots and other labels above the columns would be counted as distances."""
    (line, first), *later = rows[layout.start :]
    below, header = [cells for _, cells in later], layout.header or []
    at = [x for x, cell in enumerate(first) if is_number(cell)]
    labels = whole_numbers([first[x] for x in at])
    if not below or not labels or len(first) < 2 or all("".join(header[x : x + 1]) for x in at):
        return
    corner, steps = column_of(below, 0), steps_between(labels)
    cells_below = [cell for x in at for cell in column_of(below, x)]
    whole_below = [number for cell in cells_below for number in whole_numbers([cell])]
    blank_corner = not first[0].strip() and 2 * len(corner) > len(below)
    years = all(x in YEARS for x in labels) and not all(x in YEARS for x in whole_below or [0])
    unlike_the_rest = (
        (_is_word(first[0]) and is_numeric(corner))
        or (len(labels) > 2 and len(steps) == 1)
        or (len(labels) > 2 and min(labels) > 10 * max(whole_below, default=np.inf))
        or len(whole_below) < min(len(below), len(cells_below) / 2)
    )
    if blank_corner or years or (unlike_the_rest and steps and min(steps) > 0):
        raise ValueError(
            f"line {line} ({', '.join(repr(tidy(x)) for x in first[:5])}) could name the columns, "
            f"or be data; give --header {line}, or --header 0 if there is no header"
        )
