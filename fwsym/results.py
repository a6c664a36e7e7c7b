"""One result: its expression, its numbers, its LaTeX and its steps."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy
from sympy import Expr, Symbol

from .derivations import nodes
from .derivations.result import Derivation, Entry, Step, equation
from .derivations.symbols import A, omega, p, t, z
from .inputs import POSITIVE, unknown_name, whole_from
from .numeric.evaluation import in_floats, in_mpmath
from .numeric.formula import Formula
from .typeset import equations, text

if TYPE_CHECKING:
    from .setting import Setting

MOST_DIGITS = 300
LARGEST_SMALL_PARAMETER = 0.3


@lru_cache(maxsize=256)
def _formula(derivation: Derivation) -> Formula:
    """z stays a symbol, so that the formula can be written in terms of z − 1."""
    others = tuple(item for item in derivation.where if item.lhs != z)
    root = Derivation(z, z, (), derivation.where).expr
    body = Derivation(z, derivation.right, (), others).expr
    return Formula(body, None if root == z else root)


class Steps(tuple[Step, ...]):
    """The steps of a derivation. Each has a `text`, and an `equation` or None."""

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _lines(self) -> Iterator[str]:
        for number, step in enumerate(self, 1):
            yield f"{number}. {text.plain(step.text)}"
            if step.equation is not None:
                yield f"       {equations.plain(step.equation)}"

    def _repr_markdown_(self) -> str:
        blocks = []
        for number, step in enumerate(self, 1):
            blocks.append(f"**{number}.** {text.markdown(step.text)}")
            if step.equation is not None:
                blocks.append(f"$${equations.latex(step.equation)}$$")
        return "\n\n".join(blocks)


class Result:
    """A derived formula or equation. Call it with keyword arguments to get numbers.

    >>> import fwsym
    >>> width = fwsym.derive(fwsym.IslandModel())["width"]
    >>> width.kind, width.arguments
    ('exact', ('N', 'm', 't'))
    >>> width(N=20, m=0.2, t=[10, 1000]).round(5)
    array([0.58037, 1.62135])
    """

    def __init__(self, name: str, entry: Entry, setting: "Setting") -> None:
        self.name, self.title, self.kind, self.holds = name, entry.title, entry.kind, entry.holds
        self._entry, self._setting = entry, setting
        self._derivation = entry(setting.front)

    @cached_property
    def expr(self) -> Expr:
        """The right side as a SymPy expression, with the model's values put in."""
        return self._setting.substituted(self._derivation.expr)

    @cached_property
    def steps(self) -> Steps:
        """How the result follows from the rates. The result and its abbreviations come last."""
        final = Step("The result is", equation(self._derivation.left, self._derivation.right))
        return Steps(
            [*self._derivation.steps, final, *(Step("Here", x) for x in self._derivation.where)]
        )

    @cached_property
    def _symbols(self) -> list[Symbol]:
        symbols = self._derivation.expr.free_symbols - {A}
        return sorted(symbols, key=lambda x: (x.name in ("p", "t", "omega"), x.name))

    @cached_property
    def _labels(self) -> list[Symbol]:
        """Arguments that the left side shows, which are welcome even if the right lacks them."""
        marks = {p: "_p", t: "(t)", omega: r"(\omega)"}
        return [symbol for symbol, mark in marks.items() if mark in str(self._derivation.left)]

    @cached_property
    def _has_numbers(self) -> bool:
        expression = self._derivation.expr
        is_equation = expression.has(nodes.Unknown, nodes.Notation, sympy.Indexed)
        return not is_equation and all(map(self._setting.is_argument, self._symbols))

    @property
    def arguments(self) -> tuple[str, ...] | None:
        """The names that a call needs, or None for an equation, which has no number."""
        free = (x.name for x in self._symbols if x.name not in self._setting.values)
        return tuple(free) if self._has_numbers else None

    def _equations(self) -> list[sympy.Eq]:
        result = equation(self._derivation.left, self._derivation.right)
        shown = (result, *self._derivation.where)
        return [equation(x.lhs, self._setting.substituted(x.rhs)) for x in shown]

    def latex(self, *, width: int = equations.WIDTH) -> str:
        """The equation for a display environment, broken at about `width` characters."""
        return equations.latex(*self._equations(), width=width)

    def __call__(self, *, digits: Any = None, **arguments: Any) -> Any:
        """The value, broadcast as by NumPy. With `digits`, mpmath numbers of that accuracy."""
        setting = self._setting
        if not self._has_numbers:
            raise ValueError(f"{self.name} is an equation, and has no number; see its LaTeX")
        if self._derivation.expr.has(A) and not setting.extra:
            raise ValueError(f"{self.name} needs a kernel: derive from KernelModel(Kernel(...))")
        known = {
            x.name: x for x in (*setting.front.rates.parameters, *self._labels, *self._symbols)
        }
        if unknown := [name for name in arguments if name not in known]:
            raise unknown_name(f"argument of {self.name}", unknown[0], known)
        if setting.extra and "dispersal_length" in arguments:
            raise ValueError("dispersal_length cannot be given, since the kernel fixes it")
        given = {known[x]: v for x, v in (setting.values | arguments).items() if x in known}
        if missing := [x.name for x in self._symbols if x not in given]:
            needed = ", ".join(self.arguments or ())
            raise ValueError(f"{self.name} is missing {', '.join(missing)}; it takes {needed}")
        arrays = {x: setting.range_of(x).array(x.name, value) for x, value in given.items()}
        if p in arrays:  # every result is even in p
            arrays[p], given[p] = np.abs(arrays[p]), np.abs(given[p])
        for symbol in self._entry.positive:
            if symbol in arrays:
                POSITIVE.array(f"for {self.name}, {symbol}", arrays[symbol])
        self._check_shapes_and_rates(arrays)
        self._warn_unless_small(arrays)
        formula = _formula(self._derivation)
        if digits is None:
            values = in_floats(formula, arrays, setting.extra)
        else:
            digits = whole_from(1, MOST_DIGITS).whole("digits", digits)
            values = in_mpmath(formula, given, setting.extra, digits)
        return values if values.ndim else values.item()

    def _warn_unless_small(self, arrays: dict[Symbol, Any]) -> None:
        if self._derivation.small is not None:
            formula = _formula(replace(self._derivation, right=self._derivation.small))
            largest = np.max(in_floats(formula, arrays, self._setting.extra), initial=0)
            if largest > LARGEST_SMALL_PARAMETER:
                warnings.warn(f"{self.name} needs x ≪ 1, but x reaches {largest:.3g}", stacklevel=3)

    def _check_shapes_and_rates(self, arrays: dict[Symbol, Any]) -> None:
        try:
            np.broadcast_shapes(*(array.shape for array in arrays.values()))
        except ValueError:
            shapes = ", ".join(f"{x} {array.shape}" for x, array in arrays.items() if array.ndim)
            raise ValueError(f"the arguments' shapes do not broadcast: {shapes}") from None
        self._setting.check_rates(arrays)
        if self._entry.neutral:
            for symbol, value in self._setting.front.neutral_point.items():
                if symbol in arrays and np.any(arrays[symbol] != float(value)):
                    message = f"{self.name} is the neutral result: it holds at {symbol} = {value}"
                    warnings.warn(message, stacklevel=3)

    def __repr__(self) -> str:
        heading = text.plain(f"{self.name}: {self.title} ({self.kind}; {self.holds})")
        first, *where = map(equations.plain, self._equations())
        return "\n".join([heading, f"    {first}", *(f"    where {line}" for line in where)])

    def _repr_markdown_(self) -> str:
        heading = text.markdown(f"**{self.title}** (*{self.kind}*; {self.holds})")
        return f"{heading}\n\n$${self.latex()}$$"
