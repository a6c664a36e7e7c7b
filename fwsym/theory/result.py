"""One result: its expression, its numbers, its range, its LaTeX and its steps."""

import warnings
from contextlib import suppress
from functools import cached_property
from typing import Any

import sympy
from sympy import Expr, Symbol

from ..derivations.derivation import Small, Step, Unavailable, equation
from ..derivations.nodes import legends
from ..derivations.results.any_model.moments import for_a_rough_start
from ..derivations.results.catalogue import Entry
from ..derivations.symbols import damped
from ..typeset import equations, text
from ..typeset.equations import WIDTH
from ..typeset.steps import Steps
from .calls import Function, failing_as
from .setting import Setting


def needs(small: Small) -> str:
    return rf"Needs ${small.symbol} \le {small.limit:g}$: {small.meaning}."


class Result:
    """A derived formula or equation. Call it with keyword arguments to get numbers.

    >>> import fwsym
    >>> width = fwsym.derive(fwsym.IslandModel())["width"]
    >>> width.kind, width.arguments, width.neutral_point
    ('exact', ('N', 'm', 't'), {'s': 0})
    >>> width(N=20, m=0.2, t=[10, 1000]).round(5)
    array([0.58037, 1.62135])
    """

    def __init__(self, name: str, entry: Entry, setting: Setting) -> None:
        self.name, self.title, self.kind = name, entry.title, entry.kind
        setting = setting.for_entry(entry)
        self.entry, self.setting, subject = entry, setting, setting.subject_of(entry)
        with failing_as(Unavailable, "the algebra could not be finished for these rates"):
            found = entry(subject)
            self.derivation = for_a_rough_start(found) if setting.front.initial else found
            self._point = entry.point(subject) if entry.neutral or entry.expands else None
        self.quoted = entry.quoted or found.quoted
        if self.derivation.expr.has(sympy.zoo, sympy.nan):
            raise Unavailable("the algebra divides by zero for these rates")
        self.function = Function(name, entry, setting, self.derivation, self._point)

    def __call__(self, /, *, digits: Any = None, **arguments: Any) -> Any:
        """The value, broadcast as by NumPy. With `digits`, mpmath numbers of that accuracy."""
        value, complaints = self.function.evaluate(arguments, digits)
        if complaints:
            warnings.warn(f"{self.name} {'. It also '.join(complaints)}.", stacklevel=2)
        return value

    @property
    def arguments(self) -> tuple[str, ...] | None:
        """The names that a call needs, or None for an equation, which has no number."""
        return self.function.arguments

    @property
    def small_parameters(self) -> tuple[Small, ...]:
        """Each has a `symbol`, a `meaning`, an `expr`, a `limit`, and what to use `instead`."""
        return self.function.small_parameters

    @property
    def neutral_point(self) -> dict[str, Expr] | None:
        """The values at which the result holds, or around which it expands, if it rests on any."""
        return None if self._point is None else {x.name: y for x, y in self._point.items()}

    @cached_property
    def holds(self) -> str:
        """Where the result holds, as a LaTeX sentence."""
        lettering = self.setting.lettering
        shown = ", ".join(
            f"${' = '.join(equations.expression_latex(x, lettering) for x in pair)}$"
            for pair in (self._point or {}).items()
        )
        words = lettering.sentence(self.entry.holds)
        return words if shown in words else f"{words}; neutral at {shown}"

    @cached_property
    def _definitions(self) -> list[sympy.Eq]:
        """Of the abbreviations, and of the names under which nodes are shown."""
        where = self.derivation.where
        named = legends(sympy.Tuple(self.derivation.right, *(x.rhs for x in where)))
        named |= legends(sympy.Tuple(*named.values()))
        # Ω goes last, since the nodes' definitions hold it too.
        return sorted(
            [*where, *map(equation, named, named.values())], key=lambda x: x.lhs == damped
        )

    @cached_property
    def _numbers(self) -> dict[Symbol, Expr]:
        """The model's values that can be put in. At the others the formula reads 0/0."""
        sides = (x.rhs for x in self._definitions)
        return self.setting.usable(self.derivation.expr, self.derivation.right, *sides)

    @cached_property
    def expr(self) -> Expr:
        """The right side as a SymPy expression, with the model's values put in."""
        return self.derivation.expr.subs(self._numbers)

    @cached_property
    def steps(self) -> Steps:
        """How the result follows from the rates. The result and its abbreviations come last."""
        derivation, lettering = self.derivation, self.setting.lettering
        argued = (Step(lettering.sentence(x.text), x.equation) for x in derivation.steps)
        final = Step("The result is", equation(derivation.left, derivation.right))
        return Steps([*argued, final, *(Step("Here", x) for x in self._definitions)], lettering)

    def equations(self) -> list[sympy.Eq]:
        result = equation(self.derivation.left, self.derivation.right)
        shown = [equation(x.lhs, x.rhs.subs(self._numbers)) for x in (result, *self._definitions)]
        left_in = self.setting.numbers(*(x.rhs for x in shown))
        return [*shown, *(equation(x, value) for x, value in left_in.items())]

    def latex(self, *, width: int = WIDTH) -> str:
        """The equation for a display environment, broken at about `width` characters."""
        return equations.latex(*self.equations(), width=width, lettering=self.setting.lettering)

    def caveats(self) -> list[str]:
        """LaTeX sentences on the range, and on what is quoted."""
        said = [needs(x) for x in self.small_parameters]
        return [*said, f"Quoted, not derived: {self.quoted}."] if self.quoted else said

    def _at_own_values(self) -> list[str]:
        """What a call would say of the model's values, for a display that shows them."""
        if self.arguments is not None and self.setting.values:
            with suppress(ValueError):
                return [f"At these values it {words}." for words in self.function.complaints_at()]
        return []

    def __repr__(self) -> str:
        heading = text.plain(f"{self.name}: {self.title} ({self.kind}; {self.holds})")
        first, *where = (equations.plain(x, self.setting.lettering, 4) for x in self.equations())
        notes = [*map(text.plain, self.caveats()), *self._at_own_values()]
        return "\n    ".join([heading, first, *(f"where {line}" for line in where), *notes])

    def _repr_markdown_(self) -> str:
        heading = text.markdown(f"**{self.title}** (*{self.kind}*; {self.holds})")
        notes = [
            *map(text.markdown, self.caveats()),
            *map(text.literal_markdown, self._at_own_values()),
        ]
        return "\n\n".join([heading, f"$${self.latex()}$$", *notes])
