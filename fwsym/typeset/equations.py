"""Equations as displays: broken across lines, followed by their definitions, or set as steps."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Self

import numpy as np
import sympy
from sympy import Eq, Expr, S

from ..derivations.core import nodes
from ..derivations.core.derivation import Step
from ..derivations.core.symbols import A
from . import terminal, text
from .lettering import Lettering
from .printer import Printer, ordered_terms, side_by_side

WIDTH = 64
OURS = Lettering()


class Latex(str):
    """Source that a notebook shows as it is, where it would double each backslash of a string."""

    __slots__ = ()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def number_latex(value: Any, digits: int) -> str:
    """A number, a vector or a matrix of them, rounded."""
    if np.ndim(value):
        rows = (" & ".join(number_latex(x, digits) for x in row) for row in np.atleast_2d(value))
        return r"\begin{pmatrix} " + r" \\ ".join(rows) + r" \end{pmatrix}"
    shown = f"{value:z.{digits}g}" if np.imag(value) else f"{np.real(value):z.{digits}g}"
    shown = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", shown)
    return shown.replace("j", r"\,\mathrm{i}").replace("inf", r"\infty")


def length(latex: str) -> int:
    """Roughly how many characters wide some mathematics is."""
    while (fraction := re.search(r"\\frac(?=\{)", latex)) is not None:
        top, end = _group(latex, fraction.end())
        bottom, end = _group(latex, end)
        latex = (
            latex[: fraction.start()] + "x" * (1 + max(length(top), length(bottom))) + latex[end:]
        )
    latex = re.sub(r"\\(left|right|[Bb]ig[lr]?|mathrm|mathcal|text)\b", "", latex)
    latex = re.sub(r"[_^]\{([^{}]*)\}", lambda found: "x" * round(0.8 * len(found[1])), latex)
    return (
        len(re.sub(r"\\[A-Za-z]+", "x", latex).translate(dict.fromkeys(b"{}_^ \\")))
        + latex.count(" + ")
        + latex.count(" - ")
    )


def _group(latex: str, start: int) -> tuple[str, int]:
    """The content of the braces that open at `start`, and where they end."""
    depth = 0
    for token in re.finditer(r"\\.|[{}]", latex[start:]):
        depth += {"{": 1, "}": -1}.get(token[0], 0)
        if depth == 0:
            return latex[start + 1 : start + token.start()], start + token.end()
    raise AssertionError("unbalanced braces")


def _wrapped(printer: Printer, opening: str, inner: Expr, closing: str, width: int) -> list[str]:
    pieces = _pieces(printer, inner, width - 4)
    pieces[0] = f"{opening} {pieces[0]}"
    pieces[-1] += f" {closing}"
    return pieces


def _pieces(printer: Printer, expression: Expr, width: int) -> list[str]:
    """An expression as parts between which a line may break. Brackets that span parts are fixed."""
    whole = printer.show(expression)
    if length(whole) <= width:
        return [whole]
    if expression.is_Add:
        pieces: list[str] = []
        for term in ordered_terms(expression):
            first, *rest = _pieces(printer, term, width)
            pieces += [first if not pieces or first[0] == "-" else f"+ {first}", *rest]
        return pieces
    if isinstance(expression, nodes.Node) and (parts := expression.bracketed()):
        return _wrapped(printer, *parts, width)
    if isinstance(expression, nodes.Partial):
        opening = expression.operator(printer) + r"\Bigl["
        return _wrapped(printer, opening, expression.args[0], r"\Bigr]", width)
    if isinstance(expression, sympy.Sum):
        return _wrapped(
            printer, printer.sum_sign(expression) + r"\Bigl[", expression.function, r"\Bigr]", width
        )
    if isinstance(expression, sympy.Integral):
        variable, first, last = map(printer.show, expression.limits[0])
        return _wrapped(
            printer,
            rf"\int_{{{first}}}^{{{last}}} d{variable}\,\Bigl[",
            expression.function,
            r"\Bigr]",
            width,
        )
    return list(_product_pieces(printer, expression, width)) if expression.is_Mul else [whole]


def _product_pieces(printer: Printer, term: Expr, width: int) -> Iterator[str]:
    before, after = printer.split_product(term)
    for base, power in after:
        if power != 1:
            pieces = [printer.power(base, power)]
        elif base.is_Add and length(printer.show(base)) > width:
            pieces = _wrapped(printer, r"\Bigl[", base, r"\Bigr]", width)
        else:
            pieces = [printer.power(base, S.One)] if base.is_Add else _pieces(printer, base, width)
        if length(before) > 12 and length(before + pieces[0]) > width:
            yield before
            before = r"\times"
        *complete, before = [side_by_side([before, pieces[0]]), *pieces[1:]]
        yield from complete
    yield before


def _lines(printer: Printer, equation: Eq, width: int) -> tuple[str, list[str]]:
    left = printer.show(equation.lhs)
    room = max(width - length(left), width // 2)
    lines: list[str] = []
    for piece in _pieces(printer, equation.rhs, room):
        if lines and length(f"{lines[-1]} {piece}") <= room:
            lines[-1] += f" {piece}"
        else:
            lines.append(piece)
    return left, lines


def _rows(printer: Printer, equation: Eq, lead: str, width: int) -> list[str]:
    left, (first, *more) = _lines(printer, equation, width - len(lead))
    lead = rf"\text{{{lead}}}\quad " if lead else ""
    return [f"{lead}{left} &= {first}", *(rf"&\quad {line}" for line in more)]


def _aligned(rows: list[str]) -> str:
    if len(rows) == 1:
        return rows[0].replace(" &= ", " = ", 1)
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


def parts_of(equation: Eq) -> list[Eq]:
    """The equations of a system, which has a tuple on either side; or else the one."""
    if not isinstance(equation.lhs, sympy.Tuple):
        return [equation]
    return [Eq(*sides, evaluate=False) for sides in zip(*equation.args, strict=True)]


def _displayed(printer: Printer, equation: Eq, width: int) -> list[Eq]:
    """Its parts, with an equation for each entry of a vector or a matrix that is too wide."""
    found = []
    for part in parts_of(equation):
        left, right = part.args
        if not isinstance(right, sympy.Tuple | sympy.MatrixBase):
            found.append(part)
            continue
        shape = getattr(right, "shape", (len(right),))
        lengths = np.reshape([length(printer.show(x)) + 3 for x in right], (-1, shape[-1]))
        if lengths.max(axis=0).sum() <= width - length(printer.show(left)):
            found.append(part)
            continue
        for place, entry in zip(np.ndindex(shape), right, strict=True):
            is_repeated = place > place[::-1] and entry == right[place[::-1]] != 0
            value = nodes.Entry(left, *place[::-1]) if is_repeated else entry
            found.append(Eq(nodes.Entry(left, *place), value, evaluate=False))
    return found


def _fourier_legend(equations: Sequence[Eq], lettering: Lettering) -> str:
    if not any(equation.rhs.has(nodes.Fourier) for equation in equations):
        return ""
    kernel = r",\quad A = 2(\hat{m} - 1)/y" if any(x.rhs.has(A) for x in equations) else ""
    return lettering.ours(r"\text{with}\quad y &= 2\cos q - 2" + kernel)


def _all_rows(equations: Sequence[Eq], width: int, lettering: Lettering) -> list[str]:
    printer, rows = Printer(lettering), []
    room = width - 6 if len(equations) > 1 else width
    for number, equation in enumerate(equations):
        for place, part in enumerate(_displayed(printer, equation, room)):
            rows += _rows(printer, part, "where" if (number, place) == (1, 0) else "", room)
    return [*rows, *filter(None, [_fourier_legend(equations, lettering)])]


def latex(*equations: Eq, width: int = WIDTH, lettering: Lettering = OURS) -> str:
    """The first equation, and the others below it as its definitions."""
    return _aligned(_all_rows(equations, width, lettering))


def in_blocks(equation: Eq, width: int, lettering: Lettering, most_rows: int) -> list[str]:
    """An equation as displays between which a page may break."""
    rows = _all_rows([equation], width, lettering)
    parts = np.array_split(np.array(rows, object), -(-len(rows) // most_rows))
    return [_aligned(list(x)) for x in parts]


def labelled(equations: dict[str, Eq], width: int = WIDTH) -> str:
    """Equations one above the other, each after a word."""
    printer = Printer(OURS)
    return _aligned(
        [row for word, x in equations.items() for row in _rows(printer, x, f"{word}:", width)]
    )


def expression_latex(expression: Expr, lettering: Lettering = OURS) -> str:
    return Printer(lettering).show(expression)


def plain(equation: Eq, lettering: Lettering = OURS, indent: int = 0) -> str:
    """An equation for a terminal. Any lines after the first are indented."""
    printer = Printer(lettering)
    width = (
        0 if isinstance(equation.rhs, sympy.MatrixBase) else WIDTH
    )  # a line has no room for rows
    rows = [" = ".join(map(printer.show, x.args)) for x in _displayed(printer, equation, width)]
    if legend := _fourier_legend([equation], lettering):
        rows.append(legend)
    lines = (line for row in rows for line in terminal.wrapped(terminal.from_latex(row)))
    return f"\n{' ' * indent}".join(lines)


class Steps(tuple[Step, ...]):
    """The steps of a derivation. Each has a ``text``, and an ``equation`` or None."""

    _lettering: Lettering

    def __new__(cls, steps: Iterable[Step], lettering: Lettering = OURS) -> Self:
        created = super().__new__(cls, steps)
        created._lettering = lettering
        return created

    def __repr__(self) -> str:
        return self.in_words(text.plain)

    def in_words(self, sentence: Callable[[str], str]) -> str:
        """For a terminal, with this way to write a step's text."""
        lines = []
        for number, step in enumerate(self, 1):
            lines.append(f"{number}. {sentence(step.text)}")
            if step.equation is not None:
                lines.append(f"       {plain(step.equation, self._lettering, 7)}")
        return "\n".join(lines)

    def _repr_markdown_(self) -> str:
        blocks = []
        for number, step in enumerate(self, 1):
            blocks.append(f"**{number}.** {text.markdown(step.text)}")
            if step.equation is not None:
                blocks.append(f"$${latex(step.equation, lettering=self._lettering)}$$")
        return "\n\n".join(blocks)
