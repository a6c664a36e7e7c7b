"""A table from a text file or an xlsx workbook, however it was saved."""

import io
import itertools
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any

from ...support.inputs import unknown_name, whole_from
from ...support.memory import refuse_if_too_large
from ...support.progress import Update
from . import delimited
from .cells import METRES, class_limits, exact_text, is_value, tidy, unit_name
from .layout import (
    SAMPLE_ROWS,
    Layout,
    Row,
    column_of,
    find_layout,
    is_data,
    is_numeric,
    numbers_the_rows,
    refuse_if_numbers_may_head,
    refuse_if_transposed,
)
from .names import coordinates, is_distance, is_length, is_plain_distance, matching

LARGEST_FILE = 100 * 2**20
MEMORY_PER_BYTE = 20


def _text(value: object) -> str:
    if isinstance(value, float):
        return exact_text(value)
    return "" if value is None else str(value)


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state them wrongly, and rows would be lost
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if "".join(cells := [_text(value) for value in values]).strip():
            yield line, cells


def _padded(rows: Iterable[Row]) -> list[Row]:
    rows = list(rows)
    width = max((len(cells) for _, cells in rows), default=0)
    return [(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _named(titles: list[str], wanted: str | int) -> str:
    if found := [x for x in titles if x.strip().casefold() == str(wanted).strip().casefold()]:
        return found[0]
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(titles):
        return titles[int(wanted) - 1]
    raise unknown_name("sheet", wanted, titles)


def _likely(heads: dict[str, list[Row]], columns: Sequence[str | int]) -> str:
    """The only sheet with numbers, with the wanted columns, or with anything like a distance."""
    layouts = {title: find_layout(rows) for title, rows in heads.items()}
    headers = {title: found.header or [] for title, found in layouts.items() if found.width}
    fitting = [x for x in headers if all(matching(headers[x], wanted) for wanted in columns)]
    if len(titles := fitting or list(headers)) < 2:
        if not titles:
            raise ValueError(f"no number was found in the first {SAMPLE_ROWS} rows of any sheet")
        return titles[0]
    lengths = [x for x in titles if any(is_distance(y) or is_length(y) for y in headers[x])]
    if len(lengths) == 1 and any(map(is_plain_distance, headers[lengths[0]])):
        return lengths[0]
    listed = "; ".join(
        f"{x!r} has {', '.join(map(repr, headers[x][:6])) or 'no header'}" for x in titles
    )
    raise ValueError(f"several sheets could hold the distances, so give --sheet: {listed}")


@contextmanager
def _readable() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles that are of no interest here
            yield
    except MemoryError:
        raise
    except Exception as error:  # a damaged workbook fails in many ways
        raise ValueError(f"it is not a readable xlsx workbook ({error})") from None


def unpacked_size(content: bytes) -> int:
    with _readable(), zipfile.ZipFile(io.BytesIO(content)) as archive:
        return sum(member.file_size for member in archive.infolist())


def read_sheet(
    content: bytes, wanted: str | int | None, columns: Sequence[str | int], update: Update
) -> tuple[str, list[Row]]:
    """A sheet's title and rows."""
    import openpyxl  # slow to import, and most files are text

    with _readable():
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        lengths = {title: sheet.max_row or 1 for title, sheet in sheets.items()}
        heads = {title: _padded(islice(_rows(sheets[title]), SAMPLE_ROWS)) for title in sheets}
    title = _likely(heads, columns) if wanted is None else _named(list(sheets), wanted)
    rows = []
    with _readable():
        for line, cells in _rows(sheets[title]):
            rows.append((line, cells))
            if len(rows) % 2000 == 0:
                update(0.9 * line / max(lengths[title], line), "reading the workbook")
    return title, _padded(rows)


@dataclass(frozen=True)
class Form:
    """What the user has said of the file. None leaves it to be found."""

    decimal: str | None = None
    separator: str | None = None
    header: int | None = None
    sheet: str | int | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.separator not in (None, *",;|: \t", *delimited.NAMED_SEPARATORS):
            raise ValueError(
                f"separator must be one of , ; | : tab space none, not {self.separator!r}"
            )
        if self.unit is not None and unit_name(str(self.unit)) not in METRES:
            raise unknown_name("unit", self.unit, METRES)
        if self.header is not None:
            whole_from(0).whole("header", self.header)


@dataclass(frozen=True)
class Table:
    names: list[str]
    sample: list[list[str]]  # the first rows of data
    rows: Callable[[], Iterator[Row]]
    last_line: int
    row_names: bool
    semicolons: bool
    sheet: str | None

    @cached_property
    def coordinates(self) -> list[int]:
        return coordinates(self.names)


def _content(path: Path) -> bytes:
    if not path.is_file():
        raise ValueError("there is no such file")
    size, content, state = path.stat().st_size, b"", "is"
    if size <= LARGEST_FILE:
        content = path.read_bytes()
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old or protected Excel workbook; save it as xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        size, state = unpacked_size(content), "unpacks"
    remedy = "count the records by distance first"
    if size > LARGEST_FILE:
        raise ValueError(f"it {state} larger than the limit of {LARGEST_FILE >> 20} MB; {remedy}")
    refuse_if_too_large(MEMORY_PER_BYTE * size, "reading it", remedy)
    return content


def _require_row_names(
    head: list[Row], layout: Layout, separator: str | None, quoted: bool
) -> None:
    """A header that is one name short may have lost its last, and not R's first."""
    data = [cells for _, cells in head[layout.start :] if is_data(cells)]
    first = column_of(data, 0)
    labels = len(set(first)) == len(first) and not any(map(is_value, first)) and separator != ","
    fits_only_so = any(
        is_distance(name)
        and is_numeric(column_of(data, x))
        and not is_numeric(column_of(data, x - 1))
        for x, name in enumerate(layout.header or [])
        if x > 1
    )
    plausible = quoted or labels or fits_only_so or numbers_the_rows(first)
    if not plausible or all(map(class_limits, first)):
        raise ValueError(
            f"the header in line {head[layout.start - 1][0]} has one name fewer than the rows "
            "have cells; add the missing name, or give --header 0 "
            "and numbers for --column and --weights"
        )


def read_table(path: Path, form: Form, columns: Sequence[str | int], update: Update) -> Table:
    """The names in `columns` help to find the sheet."""
    content, text, separator, sheet = _content(path), "", None, None
    every_row: Callable[[], Iterator[Row]]
    if content.startswith(b"PK\x03\x04"):
        sheet, rows = read_sheet(content, form.sheet, columns, update)
        every_row, last_line = partial(iter, rows), rows[-1][0] if rows else 0
    elif form.sheet is not None:
        raise ValueError("it is not a workbook, so it has no sheets for --sheet")
    else:
        text = delimited.decode(content)
        separator = form.separator or delimited.find_separator(text, form.decimal)
        separator = delimited.NAMED_SEPARATORS.get(separator, separator)
        every_row, last_line = partial(delimited.split, text, separator), text.count("\n") + 1

    head = list(itertools.islice(every_row(), SAMPLE_ROWS))
    quoted = delimited.after_quotes(text) is not None
    layout = start, header, width, row_names = find_layout(head, form.header, quoted)
    if not width:
        raise ValueError(f"no number was found in its first {SAMPLE_ROWS} rows")
    if form.header is None:
        refuse_if_transposed(head, layout)
        refuse_if_numbers_may_head(head, layout)
    if row_names:
        _require_row_names(head, layout, separator, quoted)
    if separator == " " and header and len(header) > width:
        line = text[: delimited.HEAD].split("\n")[head[start - 1][0] - 1]
        header = delimited.spaced_names(line, header, width)
    names = [" ".join(tidy(name).lstrip("#").split()) for name in header or []]
    names += [""] * (width - len(names))
    return Table(
        [name or f"column {number}" for number, name in enumerate(names, 1)],
        [cells for _, cells in head[start:]],
        lambda: itertools.islice(every_row(), start, None),
        last_line,
        row_names,
        separator == ";",
        sheet,
    )
