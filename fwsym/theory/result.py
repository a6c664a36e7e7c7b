"""One result: its expression, its numbers, its range, its LaTeX and its steps."""

import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy
from sympy import Expr, Symbol

from ..derivations.core import nodes
from ..derivations.core.derivation import Derivation, SmallParameter, Step, Unavailable, equation
from ..derivations.core.nodes import legends
from ..derivations.core.symbols import A, damped, omega, p, q, t, wave_numbers, z
from ..derivations.front.moments import for_a_rough_start
from ..derivations.registry import Definition
from ..numeric.formula import Formula, in_floats, in_mpmath
from ..support.inputs import POSITIVE, Array, unknown_name, whole_from
from ..typeset import equations, text
from ..typeset.equations import WIDTH, Steps
from . import validity
from .setting import NEVER_ARGUMENTS, Setting

MOST_DIGITS = 300


@lru_cache(maxsize=256)
def _formula(derivation: Derivation) -> Formula:
    """z stays a symbol, so that the formula can be written in terms of z − 1."""
    others = tuple(item for item in derivation.where if item.lhs != z)
    root = Derivation(z, z, (), derivation.where).expr
    body = Derivation(z, derivation.right, (), others).expr
    return Formula(body, None if root == z else root)


@lru_cache(maxsize=256)
def _declared(
    small: Callable[[Any], tuple[SmallParameter, ...]], subject: Any
) -> tuple[SmallParameter, ...]:
    return small(subject)


@contextmanager
def failing_as(kind: type[ValueError], words: str) -> Iterator[None]:
    """Whatever a library raises on rates that it cannot handle becomes one plain error."""
    try:
        yield
    except (Warning, MemoryError):
        raise
    except Exception as error:
        *_, (origin, _) = traceback.walk_tb(error.__traceback__)
        if isinstance(error, ValueError) and origin.f_globals.get("__name__", "").startswith(
            "fwsym."
        ):
            raise
        raise kind(f"{words} ({type(error).__name__}: {error})") from error


@dataclass(eq=False)
class Function:
    name: str
    entry: Definition
    setting: Setting
    derivation: Derivation
    point: dict[Symbol, Expr] | None

    @cached_property
    def small_parameters(self) -> tuple[SmallParameter, ...]:
        lettering = self.setting.lettering
        with failing_as(ValueError, f"the range of {self.name} could not be found"):
            return tuple(
                replace(x, symbol=lettering.ours(x.symbol), meaning=lettering.sentence(x.meaning))
                for x in _declared(self.entry.small, self.setting.subject_of(self.entry))
            )

    @cached_property
    def _symbols(self) -> list[Symbol]:
        """Those that a call needs. A formula with cases needs only those of the first."""
        expression = self.derivation.expr
        symbols = (expression.args[0] if expression.is_Piecewise else expression).free_symbols - {A}
        return sorted(symbols, key=lambda x: (x in (p, q, t, omega, *wave_numbers), x.name))

    @cached_property
    def _across(self) -> list[Symbol]:
        """The second coordinates in the plane, which are 0 unless they are given."""
        second = {p: q, wave_numbers[0]: wave_numbers[1]}
        is_plane = self.entry.mixed and len(self.setting.front.rates.axes) == 2
        return [second[x] for x in self.entry.of if is_plane and x in second]

    @cached_property
    def _welcome(self) -> dict[str, Symbol]:
        """Every argument by name, with those that only the left side or the range shows."""
        ranges = sympy.Tuple(*(x.expr for x in self.small_parameters), *(self.point or ()))
        others = [
            *sorted(ranges.free_symbols - {A}, key=str),
            *self.entry.of,
            *self._across,
            *self._symbols,
        ]
        return {x.name: x for x in (*self.setting.front.rates.parameters, *others)}

    @cached_property
    def _defaults(self) -> dict[str, Any]:
        idle = self.setting.idle() if self.entry.neutral else {}
        return idle | self.setting.values

    @cached_property
    def _is_equation(self) -> bool:
        has_unknown = self.derivation.expr.has(nodes.Unknown, nodes.Notation, sympy.Indexed)
        has_unknown |= self.entry.local
        return bool(has_unknown) or not NEVER_ARGUMENTS.isdisjoint(self._symbols)

    @cached_property
    def _has_numbers(self) -> bool:
        return not self._is_equation and all(map(self.setting.is_argument, self._symbols))

    @property
    def arguments(self) -> tuple[str, ...] | None:
        free = (x.name for x in self._symbols if x.name not in self._defaults)
        return tuple(free) if self._has_numbers else None

    def evaluate(self, arguments: dict[str, Any], digits: Any) -> tuple[Any, list[str]]:
        """The value, and what is to be said against it."""
        extra = self.setting.extra
        if not self._has_numbers:
            unbound = ", ".join(x.name for x in self._symbols if not self.setting.is_argument(x))
            cause = "is an equation" if self._is_equation else f"is in terms of {unbound}"
            raise ValueError(f"{self.name} {cause}, and has no number; see its LaTeX")
        if self.derivation.expr.has(A) and not extra:
            raise ValueError(f"{self.name} needs a kernel: derive from KernelModel(Kernel(...))")
        given = self._given(arguments)
        if missing := [x.name for x in self._symbols if x not in given]:
            needed = ", ".join(self.arguments or ())
            raise ValueError(f"{self.name} is missing {', '.join(missing)}; it takes {needed}")
        arrays = self._arrays(given)
        if p in given and self.derivation.is_even:
            given[p] = np.abs(given[p])
        with failing_as(ValueError, f"{self.name} could not be evaluated at these values"):
            validity.refuse_where(self.derivation.refusals, arrays)
            formula = _formula(self._applicable(arrays))
            if digits is None and self.derivation.is_table:
                with np.errstate(all="ignore"):
                    values = np.asarray(formula(arrays))
            elif digits is None:
                values = in_floats(formula, arrays, extra)
            else:
                digits = whole_from(1, MOST_DIGITS).whole("digits", digits)
                values = in_mpmath(formula, given, extra, digits)
            complaints = self._complaints(arrays) if validity.is_watched() else []
        return (values if values.ndim else values.item()), complaints

    def _applicable(self, arrays: dict[Symbol, Array]) -> Derivation:
        """The derivation, or its first case if the others need an argument that is not given."""
        expression = self.derivation.expr
        if not (missing := sorted(x.name for x in expression.free_symbols - {A, *arrays})):
            return self.derivation
        value, condition = expression.args[0]
        reason = f"at these values {self.name} also needs {', '.join(missing)}"
        validity.refuse_where([(~condition, reason)], arrays)
        return replace(self.derivation, right=value)

    def _given(self, arguments: dict[str, Any]) -> dict[Symbol, Any]:
        if unknown := [name for name in arguments if name not in self._welcome]:
            raise unknown_name(f"argument of {self.name}", unknown[0], self._welcome)
        if self.setting.extra and "dispersal_length" in arguments:
            raise ValueError("dispersal_length cannot be given, since the kernel fixes it")
        named = {x.name: 0 for x in self._across} | self._defaults | arguments
        return {self._welcome[x]: value for x, value in named.items() if x in self._welcome}

    def _arrays(self, given: dict[Symbol, Any]) -> dict[Symbol, Array]:
        """The arguments as arrays, if they are valid."""
        arrays = {x: self.setting.range_of(x).array(x.name, value) for x, value in given.items()}
        if p in arrays and self.derivation.is_even:
            arrays[p] = np.abs(arrays[p])
        for symbol in self.entry.positive:
            if symbol in arrays:
                POSITIVE.array(f"for {self.name}, {symbol}", arrays[symbol])
        try:
            np.broadcast_shapes(*(array.shape for array in arrays.values()))
        except ValueError:
            shapes = ", ".join(f"{x} {array.shape}" for x, array in arrays.items() if array.ndim)
            raise ValueError(f"the arguments' shapes do not broadcast: {shapes}") from None
        self.setting.check_rates(arrays)
        return arrays

    def _complaints(self, arrays: dict[Symbol, Array]) -> list[str]:
        values = {**self.setting.extra, **arrays}
        found = [validity.beyond_limits(validity.sizes(self.small_parameters, values))]
        own = {self._welcome[x]: y for x, y in self.setting.values.items() if x in self._welcome}
        found.append(validity.recounted(self.setting.front, own, values))
        if self.entry.neutral:
            found.append(validity.away_from(self.point or {}, self.setting.front.rates, values))
        return [words for words in found if words]

    def complaints_at(self, /, **arguments: Any) -> list[str]:
        """What a call would warn of. Arguments may be left out."""
        return self._complaints(self._arrays(self._given(arguments)))

    def error_at(self, /, **arguments: Any) -> Array:
        """The relative error that the declared range allows; infinite outside it."""
        values = {**self.setting.extra, **self._arrays(self._given(arguments))}
        return validity.largest_error(validity.sizes(self.small_parameters, values))


def needs(small: SmallParameter) -> str:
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

    def __init__(self, name: str, entry: Definition, setting: Setting) -> None:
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
    def small_parameters(self) -> tuple[SmallParameter, ...]:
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
