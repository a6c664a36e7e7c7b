"""A table from a text file or a workbook, however it was saved."""

import codecs
import csv
import io
import itertools
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from .cells import METRES, is_missing, is_number, tidy, unit_name

LARGEST_FILE = 100 * 2**20
SAMPLE_ROWS, HEADER_ROWS = 300, 60
SEPARATORS = ("\t", ";", "|", ",", " ")
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

Row = tuple[int, list[str]]  # its line in the file, and its cells


@dataclass(frozen=True)
class Table:
    names: list[str]
    sample: list[list[str]]  # the first rows of data
    rows: Callable[[], Iterator[Row]]
    semicolons: bool = False
    notes: tuple[str, ...] = ()


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content[:200]:  # UTF-16 without its mark
        encoding = (
            "utf-16-be" if content[:200:2].count(0) > content[1:200:2].count(0) else "utf-16-le"
        )
    try:
        text = content.decode(encoding)
    except UnicodeError:  # a legacy code page: digits are the same in all, so only names suffer
        text = content.decode("cp1252", "replace")
    text = text.rstrip("\x1a\0")
    if re.search("[\0-\x08]", text[:10000]):
        raise ValueError("it is not text; save it as CSV or xlsx")
    return text


def _split(text: str, separator: str | None) -> Iterator[Row]:
    """The rows that hold anything. With no separator, each line is one cell."""
    lines = io.StringIO(text, newline=None)
    source = (line.strip().replace("\t", " ") for line in lines) if separator == " " else lines
    reader = csv.reader(source, delimiter=separator or "\x1f", skipinitialspace=True)
    try:
        for cells in reader:
            if any(cells) and "".join(cells).strip():
                yield reader.line_num, cells
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} cannot be read: {error}") from None


def _is_data(cells: list[str]) -> bool:
    return any(map(is_number, cells)) and not cells[0].lstrip().startswith("#")


def _numeric(cells: list[str]) -> set[int]:
    return {column for column, cell in enumerate(cells) if is_number(cell)}


def _could_head(cells: list[str], numeric: set[int], width: int) -> bool:
    """Whether a row has words above the columns of numbers. R gives its row names no heading."""
    words = {x for x, cell in enumerate(cells) if not is_number(cell) and not is_missing(cell)}
    blank = {x for x, cell in enumerate(cells) if not cell.strip()}
    short = len(words) == len(cells) == width - 1 > 1
    return short or bool(words & numeric and numeric <= words | blank)


def _layout(rows: list[Row]) -> tuple[int, list[str] | None, int]:
    """Where the data start among the first rows, the header if any, and the usual row length."""
    table = [cells for _, cells in rows]
    data = [index for index, cells in enumerate(table) if _is_data(cells)]
    if not data:
        return len(rows), None, 0
    width = Counter(len(table[index]) for index in data[::-1]).most_common(1)[0][0]
    counts = Counter(column for index in data for column in _numeric(table[index]))
    usual = {column for column, count in counts.items() if 2 * count >= max(counts.values())}
    first = next((index for index in data if _numeric(table[index]) >= usual), data[0])
    heads = [
        index
        for index in range(min(data[-1], HEADER_ROWS))
        if _could_head(table[index], usual, width) and not _is_units(table[index])
    ]
    # Words below a number are a header only if they speak of distance: else they are a bad row.
    named = [index for index in heads if "dist" in " ".join(table[index]).lower()]
    above = [index for index in heads if index < first]
    named_above = [index for index in named if index < first]
    if not (chosen := named_above[-1:] or named[:1] or above[-1:]):
        return data[0], None, width
    start, header = chosen[0] + 1, table[chosen[0]]
    if len(table[start]) == len(header) and _is_units(table[start]):
        start, header = start + 1, [" ".join(x) for x in zip(header, table[start], strict=True)]
    return start, [""] * (len(header) == width - 1 > 1 and all(header)) + header, width


def _is_units(cells: list[str]) -> bool:
    units = [re.fullmatch(r"[(\[].*[)\]]|[kcm]?m|-?", cell.strip()) for cell in cells]
    return all(units) and any(cell.strip(" -") for cell in cells)


def _separator(text: str, decimal: str | None) -> str | None:
    """The first separator that gives the rows of numbers a steady length, and fits any header."""
    if declared := re.match(r'"?sep=(.)', text, re.IGNORECASE):
        return declared[1]
    head = text[: text.rfind("\n", 0, 200_000) + 1] if len(text) > 200_000 else text
    lines = [
        cells[0] for _, cells in itertools.islice(_split(head or text[:200_000], None), SAMPLE_ROWS)
    ]
    one_column = 2 * sum(is_number(x) or is_missing(x) for x in lines) > len(lines) - 3
    for separator in SEPARATORS:
        rows = list(itertools.islice(_split(head, separator), SAMPLE_ROWS))
        start, header, width = _layout(rows)
        lengths = [len(cells) for _, cells in rows[start:] if _is_data(cells)]
        if width < 2 or separator == decimal:
            continue
        if not one_column or separator not in ", ":
            return separator
        # "1,5" may be one number, and "12 m" is. Only a header or the user can tell.
        if header and len(header) >= width and unit_name(rows[start][1][-1]) not in METRES:
            return separator
        if start == 0 and set(lengths) == {width} and all(map(is_number, rows[0][1])):
            if (separator, decimal, width) == (",", None, 2) and not re.search(r"\.|, ", head):
                raise ValueError(
                    f"a row such as {lines[0]!r} could be one distance with a decimal comma, "
                    "or two columns; add a header, or give the decimal mark with --decimal"
                )
            return separator
    return None


def _spaced_names(line: str, words: list[str], width: int) -> list[str]:
    """The names in a header that has more words than there are columns."""
    line = line.strip().lstrip("#").strip()
    for gap in (r"\s{2,}|\t", r"\s+(?![\s(\[])"):  # aligned columns, or units in brackets
        if len(names := re.split(gap, line)) == width:
            return names
    raise ValueError(
        f"the header has {len(words)} words ({', '.join(map(repr, words))}) for {width} columns; "
        "separate the columns with commas or tabs, or put quotes around names with spaces"
    )


def _sheet_rows(path: Path) -> tuple[list[Row], tuple[str, ...]]:
    """The rows of the only sheet that holds numbers, or of the first that names a distance."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked <= LARGEST_FILE:
            with path.open("rb") as file:
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
                sheets = {
                    sheet.title: list(_sheet(sheet.iter_rows(values_only=True))) for sheet in book
                }
    except Exception as error:  # a damaged workbook fails in many ways
        raise ValueError(f"it is not a readable xlsx workbook ({error})") from None
    if unpacked > LARGEST_FILE:
        raise ValueError(f"it unpacks to more than {LARGEST_FILE >> 20} MB; save it as CSV")
    sizes = {name: sum(_is_data(cells) for _, cells in rows) for name, rows in sheets.items()}
    filled = [name for name in sheets if sizes[name]]
    named = [x for x in filled if "dist" in str(sheets[x][:20]).lower()] or filled
    if len(named) > 1:
        raise ValueError(f"the sheets {', '.join(map(repr, named))} all hold data; keep one")
    notes = (f"read the sheet {named[0]!r}",) if named and len(sheets) > 1 else ()
    return (sheets[named[0]] if named else []), notes


def _sheet(rows: Iterator[tuple[object, ...]]) -> Iterator[Row]:
    for line, values in enumerate(rows, 1):
        # An exponent keeps a true number from being taken for one with grouped thousands.
        cells = [
            f"{x:.17e}" if isinstance(x, float) else "" if x is None else str(x) for x in values
        ]
        if "".join(cells).strip():
            yield line, cells


def read_table(path: Path, decimal: str | None) -> Table:
    if not path.is_file():
        raise ValueError("there is no such file")
    if path.stat().st_size > LARGEST_FILE:
        raise ValueError(
            f"it is larger than the limit of {LARGEST_FILE >> 20} MB; count the records "
            "by distance first"
        )
    content, separator, notes = path.read_bytes(), None, tuple[str, ...]()
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old or protected Excel workbook; save it as xlsx or CSV")
    if content.startswith(b"PK"):
        sheet, notes = _sheet_rows(path)
    else:
        text = _decode(content)
        separator = _separator(text, decimal)

    def every_row() -> Iterator[Row]:
        return iter(sheet) if content.startswith(b"PK") else _split(text, separator)

    head = list(itertools.islice(every_row(), SAMPLE_ROWS))
    start, header, width = _layout(head)
    if not width:
        raise ValueError(f"no number was found in its first {SAMPLE_ROWS} rows")
    if separator == " " and header and len(header) > width:
        line = text[:200_000].splitlines()[head[start - 1][0] - 1]
        header = _spaced_names(line, header, width)
    names = [" ".join(tidy(name).lstrip("#").split()) for name in header or []]
    names += [""] * (width - len(names))
    names = [name or f"column {number}" for number, name in enumerate(names, 1)]
    sample = [cells for _, cells in head[start:]]
    return Table(
        names,
        sample,
        lambda: itertools.islice(every_row(), start, None),
        separator == ";",
        notes,
    )
