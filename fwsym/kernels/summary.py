"""A measured kernel's parameters as a table, for a terminal, a notebook or a paper."""

from typing import Protocol

from ..support.inputs import Array
from ..typeset.text import literal_latex, literal_markdown, markdown_table, plain
from .estimation import Resamples
from .kernel import QUANTITIES, Kernel, shown
from .tables.records import Records

Interval = tuple[float, float] | None
FIRST_VALUES = 5


class Findings(Protocol):
    """What a summary reads of a measurement."""

    @property
    def kernel(self) -> Kernel: ...
    @property
    def spacing(self) -> float: ...
    @property
    def table(self) -> Records: ...
    @property
    def file_name(self) -> str: ...
    @property
    def resampled(self) -> Resamples: ...
    @property
    def intervals(self) -> dict[str, Interval]: ...
    @property
    def notes(self) -> tuple[str, ...]: ...


def _rows(found: Findings) -> list[tuple[str, str, str, str]]:
    """Symbol in LaTeX, meaning, and the value with its interval in both kinds of unit."""

    def cell(value: float | None, interval: Interval, scale: float) -> str:
        if value is None or interval is None:
            return shown(value and value * scale)
        return (
            f"{shown(value * scale)} ({shown(interval[0] * scale, 3)} to "
            f"{shown(interval[1] * scale, 3)})"
        )

    rows = []
    for x in QUANTITIES:
        value, interval = getattr(found.kernel, x.name), found.intervals[x.name]
        unit = x.unit(found.table.unit or "unit")
        physical = f"{cell(value, interval, found.spacing**x.lengths)} {unit}" if x.lengths else ""
        rows.append((x.symbol, x.meaning, cell(value, interval, 1), physical))
    return rows


def _first(values: Array) -> str:
    listed = ", ".join(f"{value:.10g}" for value in values[:FIRST_VALUES])
    return f"{listed}, …" if len(values) > FIRST_VALUES else listed


def what_was_read(found: Findings) -> list[str]:
    records = found.table
    source = found.file_name + (f", sheet {records.sheet!r}" if records.sheet else "")
    pooled = "pooled columns" if len(records.columns) > 1 else "column"
    unit = f" in {records.unit}" if records.unit else ""
    weights = " + ".join(map(repr, records.weight_columns))
    return [
        f"{source}, {pooled} {', '.join(map(repr, records.columns))}: "
        f"{len(records.distances):,} records, spacing {found.spacing:g}; "
        f"95% intervals from {found.resampled.count} resamples",
        f"Distances{unit}: {_first(records.distances)}",
        f"Weights from {weights}: {_first(records.weights)}" if weights else "Weights: none",
    ]


def remarks(found: Findings) -> list[str]:
    said = []
    for reason, lines in found.table.set_aside.items():
        listed = ", ".join(map(str, [*lines[:8], "…"] if len(lines) > 8 else lines))
        plural = "s" if len(lines) > 1 else ""
        what = "cell" if len(found.table.columns) > 1 else "row"
        said.append(f"Set aside {len(lines):,} {what}{plural} (line{plural} {listed}): {reason}.")
    return said + [f"Note: {note}." for note in found.notes]


def as_text(found: Findings) -> str:
    rows = [("", "", "lattice units", "the file's units"), *_rows(found)]
    width = max(len(row[2]) for row in rows)
    lines = [f"{plain(a):4} {b:33} {c:{width}}  {d}".rstrip() for a, b, c, d in rows]
    return "\n".join([*what_was_read(found), *lines, *remarks(found)])


def as_markdown(found: Findings) -> str:
    rows = [(f"${symbol}$", *map(literal_markdown, rest)) for symbol, *rest in _rows(found)]
    table = markdown_table(("", "Quantity", "Lattice units", "The file's units"), rows)
    return "\n\n".join(
        [
            *map(literal_markdown, what_was_read(found)),
            table,
            *map(literal_markdown, remarks(found)),
        ]
    )


def as_latex(found: Findings) -> str:
    """The table of parameters, with its remarks."""
    rows = [
        " & ".join([f"${symbol}$", *map(literal_latex, rest)]) + r" \\"
        for symbol, *rest in _rows(found)
    ]
    table = [
        r"\begin{tabular}{llll}",
        r" & Quantity & Lattice units & The file's units \\ \hline",
        *rows,
        r"\end{tabular}",
    ]
    return (
        "\n\n".join(
            [
                *map(literal_latex, what_was_read(found)),
                "\n".join(table),
                *map(literal_latex, remarks(found)),
            ]
        )
        + "\n"
    )
