"""A measured kernel's parameters as a table, for a terminal, a notebook or a paper."""

from typing import TYPE_CHECKING

from ..typeset.text import literal_latex, literal_markdown, markdown_table, plain
from .quantities import QUANTITIES, shown

if TYPE_CHECKING:
    from .measured import Measurement

Interval = tuple[float, float] | None


def _rows(found: "Measurement") -> list[tuple[str, str, str, str]]:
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
        unit = x.unit(found._records.unit or "unit")
        physical = f"{cell(value, interval, found.spacing**x.lengths)} {unit}" if x.lengths else ""
        rows.append((x.symbol, x.meaning, cell(value, interval, 1), physical))
    return rows


def _heading(found: "Measurement") -> str:
    return (
        f"{found._path.name}, column {found._records.column!r}: {found.records:,} records, "
        f"spacing {found.spacing:g}; 95% intervals from {len(found._resampled)} resamples"
    )


def remarks(found: "Measurement") -> list[str]:
    said = []
    for reason, lines in found.set_aside.items():
        listed = ", ".join(map(str, lines[:8])) + ", …" * (len(lines) > 8)
        plural = "s" * (len(lines) > 1)
        said.append(f"Set aside {len(lines):,} row{plural} (line{plural} {listed}): {reason}.")
    return said + [f"Note: {note}." for note in found.notes]


def as_text(found: "Measurement") -> str:
    rows = [("", "", "lattice units", "the file's units"), *_rows(found)]
    lines = [f"{plain(a):4} {b:33} {c:33} {d}".rstrip() for a, b, c, d in rows]
    return "\n".join([_heading(found), *lines, *remarks(found)])


def as_markdown(found: "Measurement") -> str:
    rows = [(f"${symbol}$", *map(literal_markdown, rest)) for symbol, *rest in _rows(found)]
    table = markdown_table(("", "Quantity", "Lattice units", "The file's units"), rows)
    return "\n\n".join(
        [literal_markdown(_heading(found)), table, *map(literal_markdown, remarks(found))]
    )


def as_latex(found: "Measurement") -> str:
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
                literal_latex(_heading(found)),
                "\n".join(table),
                *map(literal_latex, remarks(found)),
            ]
        )
        + "\n"
    )
