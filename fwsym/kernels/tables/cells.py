"""Numbers as people type them: decimal commas, grouped thousands, units, and classes."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...support.inputs import Array

MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "null",
    "none",
    "nd",
    "#n/a",
    "-",
    "--",
    "–",
    "—",
    ".",
    "?",
}
METRES = {
    "mm": 1e-3,
    "cm": 1e-2,
    "dm": 0.1,
    "m": 1.0,
    "km": 1e3,
    "in": 0.0254,
    "ft": 0.3048,
    "yd": 0.9144,
    "mi": 1609.344,
}
SPELT = {
    "meter": "m",
    "metre": "m",
    "kilometer": "km",
    "kilometre": "km",
    "centimeter": "cm",
    "centimetre": "cm",
    "feet": "ft",
    "foot": "ft",
    "mile": "mi",
}
NUMBER = re.compile(
    r"([-+]?(?:\d(?:[\d.,' ]*\d)?\.?|[.,]\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d_]+\.?|%)?"
)
_LIMIT = r"(\d(?:[\d.,' ]*\d)?(?:[eE][-+]?\d+)?)\s*([^\W\d_]+?\.?)??"
_CUT = r"(-?\d[\d.]*(?:[eE][-+]?\d+)?)()"
CLASSES = (
    re.compile(rf"(?:>\s*)?{_LIMIT}\s*(?:--?|—|to|à|bis|\.\.)\s*[<≤]?\s*{_LIMIT}"),
    re.compile(rf"[(\[]\s*{_CUT}\s*[,;]\s*{_CUT}\s*[)\]]"),  # as R and pandas cut them
    re.compile(rf"()()(?:<=?|≤)\s*{_LIMIT}"),
)
OPEN_CLASS = re.compile(
    rf"(>=?|≥|over)\s*{_LIMIT}|{_LIMIT}\s*\+\s*[^\W\d_]*|[(\[].*inf\s*[)\]]", re.I
)
MARKS = "*\u2020\u2021\xa7\xb6"  # the daggers, the section sign and the pilcrow
FOOTNOTE_MARK = re.compile(rf"(?<=\w)\s*[{MARKS}]+$")
_TIDY = str.maketrans(
    {
        "−": "-",
        "–": "-",
        "’": "'",
        "\xa0": " ",
        "\u202f": " ",
        "\u2009": " ",
        "\u200b": None,
        "\ufeff": None,
    }
)
_TIDY |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms


def tidy(cell: str) -> str:
    """Without stray spaces, or the apostrophe by which a spreadsheet marks text."""
    plain = cell if cell.isascii() else cell.translate(_TIDY)
    return plain.strip().removeprefix("'")


def _unmarked(cell: str) -> str:
    return FOOTNOTE_MARK.sub("", tidy(cell))


def is_number(cell: str) -> bool:
    return NUMBER.fullmatch(_unmarked(cell)) is not None


def has_a_value(cell: str) -> bool:
    """Whether its digits make one number with some decimal mark, as 1.7,0,3.2 does not."""
    match = NUMBER.fullmatch(_unmarked(cell))
    return match is not None and any(np.isfinite(_value(match[1].strip(), x)) for x in ".,")


def class_limits(cell: str) -> tuple[str, str] | None:
    """The two ends of a class such as "2-4 m", each with its unit."""
    text = _unmarked(cell)
    found = next(filter(None, (form.fullmatch(text) for form in CLASSES)), None)
    is_month = re.fullmatch(r"\d{4}-(0\d|1[0-2])", text)
    if found is None or is_month or is_number(text):  # 1e-3 is no class
        return None
    low, low_unit, high, unit = found.groups("")
    return f"{low or 0} {low_unit or unit}".strip(), f"{high} {unit or low_unit}".strip()


def is_value(cell: str) -> bool:
    return is_number(cell) or class_limits(cell) is not None


def is_missing(cell: str) -> bool:
    return tidy(cell).lower() in MISSING


def unit_name(word: str) -> str:
    word = word.lower().rstrip(".")
    return SPELT.get(word.removesuffix("s"), word)


@dataclass(frozen=True)
class Column:
    """NaN where a cell has no number; `missing` marks those that are blank or NA."""

    values: Array
    missing: Array
    unit: str
    notes: tuple[str, ...] = ()
    spans: Array | float = 0.0  # the width of each class, whose value is its midpoint


def _could_group(number: str, mark: str) -> bool:
    return re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+", number) is not None


def exact_text(value: float) -> str:
    """A workbook's own number, in a form that no decimal mark or grouping applies to."""
    return f"{value:.0f}" if value.is_integer() else f"{value:.17e}"


def _is_exact(number: str) -> bool:
    return re.fullmatch(r"-?\d\.\d{17}e[-+]\d+", number) is not None


def _decimal_mark(name: str, numbers: list[str], semicolons: bool) -> str:
    """The decimal mark that the column's own numbers prove."""
    proofs = {}
    for mark, other in (".,", ",."):
        for number in (x for x in numbers if mark in x):
            if number.count(mark) > 1:
                if _could_group(number.partition(other)[0], mark):
                    proofs[other] = number
            elif number.rfind(other) < number.rfind(mark) and not _could_group(number, mark):
                proofs[mark] = number
                break
    if len(proofs) == 2:
        raise ValueError(f"column {name!r} mixes decimal marks: {proofs['.']} and {proofs[',']}")
    if proofs:
        return next(iter(proofs))
    # 1.234 alone is read as a decimal, except among whole numbers in a file with semicolons.
    whole = semicolons and any("." not in x for x in numbers)
    if doubtful := next((x for x in numbers if "," in x or (whole and "." in x)), None):
        raise ValueError(
            f"in column {name!r}, {doubtful} could be a decimal or have its thousands grouped; "
            "give the decimal mark with --decimal"
        )
    return "."


def _value(number: str, decimal: str) -> float:
    if _is_exact(number):
        return float(number)
    whole, _, fraction = number.partition(decimal)
    if not whole.lstrip("+-").isdigit() and re.search(r"[.,' ]", whole):
        if not re.fullmatch(r"[-+]?\d{1,3}([.,' ]\d{2,3})*[.,' ]\d{3}", whole):
            return np.nan
        whole = re.sub(r"[.,' ]", "", whole)
    try:
        return float(f"{whole}.{fraction}" if fraction else whole)
    except ValueError:
        return np.nan


class Notation(NamedTuple):
    """What is known of how a file writes its numbers. A `unit` overrides any that it states."""

    decimal: str | None = None
    semicolons: bool = False
    unit: str | None = None


def _parse(
    name: str, cells: Array, decimal: str | None, semicolons: bool
) -> tuple[Array, Array, Array]:
    """Each cell's number or NaN, its unit, and whether it is blank or NA."""
    values = pd.to_numeric(cells, errors="coerce").astype(float)
    missing = np.isnan(values)
    if decimal != "," and not semicolons and all(map(is_missing, cells[missing])):
        return values, np.full(len(cells), ""), missing  # the usual case, and much quicker
    matches = [NUMBER.fullmatch(_unmarked(cell)) for cell in cells]
    numbers = [match[1].strip() if match else "" for match in matches]
    typed = [number for number in numbers if number and not _is_exact(number)]
    decimal = decimal or _decimal_mark(name, typed, semicolons)
    return (
        np.array([_value(number, decimal) if number else np.nan for number in numbers]),
        np.array([unit_name(match[2]) if match and match[2] else "" for match in matches], str),
        np.array(list(map(is_missing, cells)), bool),
    )


def _require_one_reading(name: str, values: Array, units: Array, stated: str) -> None:
    """An m may mean a male. Under another unit it is read as metres only if the sizes fit."""
    marked, others = (np.abs(values[np.isfinite(values) & x]) for x in (units == "m", units != "m"))
    if stated in ("", "m") or not len(marked) or stated in units:
        return
    if not len(others) or 0.1 < np.median(marked) / (np.median(others) or 1) < 10:
        raise ValueError(
            f"column {name!r} is in {stated}, but has cells such as '{marked[0]:g} m'; give "
            f"--unit {stated} if that letter is no unit, or --unit m if all are in metres"
        )


def parse_numbers(name: str, cells: list[str], notation: Notation) -> Column:
    """The numbers of a column, in one unit. Each distinct text is parsed once."""
    codes, distinct = pd.factorize(np.array(cells, object))
    values, units, missing = _parse(name, distinct, notation.decimal, notation.semicolons)
    last = (x[-1:] for x in distinct[np.isfinite(values)])
    is_marked = not set(MARKS).isdisjoint(last)
    notes = (f"column {name!r} has footnote marks, which were ignored",) if is_marked else ()
    if notation.unit:
        return Column(values[codes], missing[codes], notation.unit, notes)
    stated = re.search(r"[(\[_ /]\s*([a-z]+)\s*[)\]]?$", name.lower())
    unit = unit_name(stated[1]) if stated and unit_name(stated[1]) in METRES else ""
    found = sorted(set(units.tolist()) - {""})
    if len({*found, unit} - {""}) <= 1:
        return Column(values[codes], missing[codes], unit or "".join(found), notes)
    bare = bool(np.any((units == "") & np.isfinite(values)))
    if not set(found) <= set(METRES) or (bare and not unit):
        kinds = ", ".join([*found[:8], *["no unit"] * bare])
        raise ValueError(
            f"column {name!r} mixes units ({kinds}); give every row the same one, or if those "
            "letters are no units give --unit"
        )
    _require_one_reading(name, values, units, unit)
    unit = unit or ("m" if "m" in found else found[0])
    values *= np.array([METRES[x or unit] / METRES[unit] for x in units])
    note = f"column {name!r} mixes {', '.join(found)}; all were converted to {unit}"
    return Column(values[codes], missing[codes], unit, (*notes, note))


def parse_distances(name: str, cells: list[str], notation: Notation) -> Column:
    """Numbers and classes. The ends of the classes are parsed among the numbers, as one column."""
    plain = parse_numbers(name, cells, notation)
    unread = np.flatnonzero(np.isnan(plain.values) & ~plain.missing)
    limits = {text: class_limits(text) for text in {cells[row] for row in unread}}
    classes = {int(row): found for row in unread if (found := limits[cells[row]])}
    if not classes:
        return plain
    if len(below := sorted({x for x in limits if limits[x] and tidy(x)[0] in "<≤"})) > 1:
        raise ValueError(
            f"in column {name!r}, {below[0]!r} and {below[1]!r} overlap; write each class with "
            "both of its limits, as 5-10"
        )
    lows = [classes[row][0] if row in classes else cell for row, cell in enumerate(cells)]
    both = parse_numbers(name, lows + [high for _, high in classes.values()], notation)
    values, highs = both.values[: len(cells)], both.values[len(cells) :]
    spans = np.zeros(len(cells))
    spans[list(classes)] = highs - values[list(classes)]
    spans[spans < 0] = np.nan
    return Column(values + spans / 2, plain.missing, both.unit, both.notes, spans)
