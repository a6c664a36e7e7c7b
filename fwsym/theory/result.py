"""One result: its expression, its numbers, its range, its LaTeX and its steps."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy
from sympy import Expr, Symbol

from ..derivations.conditions import first_objection
from ..derivations.core import nodes
from ..derivations.core.derivation import Derivation, SmallParameter, Step, Unavailable, equation
from ..derivations.core.nodes import legends
from ..derivations.core.symbols import A, damped, ddu, du, omega, p, q, t, u, wave_numbers, z
from ..derivations.front.front import Front
from ..derivations.front.moments import for_a_rough_start
from ..derivations.homogeneous.population import Homogeneous
from ..derivations.pair_correlations.neutral_point import idle_coefficients
from ..derivations.registry import Definition
from ..models.model import range_of
from ..models.problem import Problem
from ..numeric.formula import Formula, in_floats, in_mpmath
from ..support.inputs import POSITIVE, RANGES, Array, failing_as, unknown_name, whole_from
from ..typeset import equations, text
from ..typeset.equations import WIDTH, Steps
from . import validity
from .validity import RangeWarning, Violation, in_words

MOST_DIGITS = 300
NEVER_ARGUMENTS = {u, du, ddu}
AWAY_FROM_WALLS = "; at sites that have no wall within reach"
ON_A_RING = "; with indices and deltas taken around a box that is wider than any event"


def with_root_apart(derivation: Derivation) -> tuple[Expr, Expr]:
    """The right side with every abbreviation but z written out, and z itself.

    z stays a symbol, so that the formula can be evaluated in terms of z − 1.
    """
    others = tuple(item for item in derivation.where if item.lhs != z)
    return Derivation(z, derivation.right, (), others).expr, Derivation(
        z, z, (), derivation.where
    ).expr


@lru_cache(maxsize=256)
def _formula(derivation: Derivation) -> Formula:
    body, root = with_root_apart(derivation)
    return Formula(body, None if root == z else root)


@lru_cache(maxsize=256)
def _declared(
    small: Callable[[Any], tuple[SmallParameter, ...]], subject: Any
) -> tuple[SmallParameter, ...]:
    return small(subject)


@dataclass(eq=False)
class Function:
    """A result as a function: its arguments, their ranges, and its value."""

    name: str
    definition: Definition
    problem: Problem
    subject: Front | Homogeneous
    derivation: Derivation
    point: dict[Symbol, Expr] | None

    @cached_property
    def small_parameters(self) -> tuple[SmallParameter, ...]:
        lettering = self.problem.model.lettering
        with failing_as(f"the range of {self.name} could not be found"):
            return tuple(
                replace(x, symbol=lettering.ours(x.symbol), meaning=lettering.sentence(x.meaning))
                for x in _declared(self.definition.small, self.subject)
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
        is_plane = self.definition.is_homogeneous and len(self.subject.rates.axes) == 2
        return [second[x] for x in self.definition.arguments if is_plane and x in second]

    @cached_property
    def _welcome(self) -> dict[str, Symbol]:
        """Every argument by name, with those that only the left side or the range shows."""
        ranges = sympy.Tuple(*(x.expr for x in self.small_parameters), *(self.point or ()))
        others = [
            *sorted(ranges.free_symbols - {A}, key=str),
            *self.definition.arguments,
            *self._across,
            *self._symbols,
        ]
        return {x.name: x for x in (*self.subject.rates.parameters, *others)}

    @cached_property
    def _defaults(self) -> dict[str, Any]:
        """Coefficients of selection are 0 for a neutral result, unless they are given."""
        is_idle = self.definition.is_neutral and self.subject.stated is None
        idle = idle_coefficients(self.subject.rates) if is_idle else ()
        return {x.name: 0 for x in idle} | self.problem.values

    def _is_argument(self, symbol: Symbol) -> bool:
        start = self.problem.homogeneous.initial_frequencies if self.problem.is_homogeneous else ()
        is_named = symbol.name in RANGES and symbol not in NEVER_ARGUMENTS
        return (
            is_named
            or symbol in self.subject.rates.parameters
            or sympy.Tuple(*start or ()).has(symbol)
        )

    @cached_property
    def _is_equation(self) -> bool:
        has_unknown = self.derivation.expr.has(nodes.Unknown, nodes.Notation, sympy.Indexed)
        has_unknown |= self.definition.is_local
        return bool(has_unknown) or not NEVER_ARGUMENTS.isdisjoint(self._symbols)

    @cached_property
    def _has_numbers(self) -> bool:
        return not self._is_equation and all(map(self._is_argument, self._symbols))

    @property
    def arguments(self) -> tuple[str, ...] | None:
        free = (x.name for x in self._symbols if x.name not in self._defaults)
        return tuple(free) if self._has_numbers else None

    def evaluate(self, arguments: dict[str, Any], digits: Any) -> tuple[Any, list[Violation]]:
        """The value, and the conditions that these arguments do not meet."""
        extra = self.problem.kernel_values
        if not self._has_numbers:
            unbound = ", ".join(x.name for x in self._symbols if not self._is_argument(x))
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
        with failing_as(f"{self.name} could not be evaluated at these values"):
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
            violations = self._violations(arrays) if validity.is_watched() else []
        return (values if values.ndim else values.item()), violations

    def _applicable(self, arrays: dict[Symbol, Array]) -> Derivation:
        """The derivation, or its first case if the others need an argument that is not given."""
        expression = self.derivation.expr
        if not (missing := sorted(x.name for x in expression.free_symbols - {A, *arrays})):
            return self.derivation
        value, condition = expression.args[0]
        reason = f"at these values {self.name} also needs {', '.join(missing)}"
        validity.refuse_where([(~condition, reason)], arrays)
        return replace(self.derivation, right=value)

    def takes(self, name: str) -> bool:
        return name in self._welcome

    def by_symbol(self, arguments: dict[str, Any]) -> dict[Symbol, Any]:
        """A call's arguments under their symbols, if the result takes them."""
        if unknown := [name for name in arguments if name not in self._welcome]:
            raise unknown_name(f"argument of {self.name}", unknown[0], self._welcome)
        if self.problem.kernel_values and "dispersal_length" in arguments:
            raise ValueError("dispersal_length cannot be given, since the kernel fixes it")
        return {self._welcome[name]: value for name, value in arguments.items()}

    def _given(self, arguments: dict[str, Any]) -> dict[Symbol, Any]:
        """The same, with the defaults."""
        defaults = {x.name: 0 for x in self._across} | self._defaults
        known = {self._welcome[x]: value for x, value in defaults.items() if x in self._welcome}
        return known | self.by_symbol(arguments)

    def _arrays(self, given: dict[Symbol, Any]) -> dict[Symbol, Array]:
        """The arguments as arrays, if they are valid."""
        arrays = {x: range_of(x).array(x.name, value) for x, value in given.items()}
        if p in arrays and self.derivation.is_even:
            arrays[p] = np.abs(arrays[p])
        for symbol in self.definition.positive:
            if symbol in arrays:
                POSITIVE.array(f"for {self.name}, {symbol}", arrays[symbol])
        try:
            np.broadcast_shapes(*(array.shape for array in arrays.values()))
        except ValueError:
            shapes = ", ".join(f"{x} {array.shape}" for x, array in arrays.items() if array.ndim)
            raise ValueError(f"the arguments' shapes do not broadcast: {shapes}") from None
        self.problem.model.check_rates(arrays)
        return arrays

    def _violations(self, arrays: dict[Symbol, Array]) -> list[Violation]:
        problem = self.problem
        values = {**problem.kernel_values, **arrays}
        found = [validity.beyond_limits(validity.sizes(self.small_parameters, values))]
        if problem.initial and not self.definition.is_homogeneous:
            own = {self._welcome[x]: y for x, y in problem.values.items() if x in self._welcome}
            found.append(validity.recounted(problem.front, own, values))
        if self.definition.is_neutral:
            found.append(validity.away_from(self.point or {}, self.subject.rates, values))
        return [x for x in found if x]

    def violations_at(self, /, **arguments: Any) -> list[Violation]:
        """What a call would warn of. Arguments may be left out."""
        return self._violations(self._arrays(self._given(arguments)))

    def error_at(self, /, **arguments: Any) -> Array:
        """The relative error that the declared range allows; infinite outside it."""
        values = {**self.problem.kernel_values, **self._arrays(self._given(arguments))}
        return validity.largest_error(validity.sizes(self.small_parameters, values))


def needs(small: SmallParameter) -> str:
    return rf"Needs ${small.symbol} \le {small.limit:g}$: {small.meaning}."


class Result:
    """A formula or an equation that was derived from a model's rates.

    Results come from a `Theory`, and are not built directly. Call one with keyword arguments to get
    numbers. Outside its range it still gives the formula's value, with a `RangeWarning`.

    Attributes
    ----------
    name, title : str
        What it is.
    kind : str
        "exact", "asymptotic" or "approximate".
    holds : str
        Where it holds, as a LaTeX sentence.
    observable : str
        The variable of a run that it predicts, such as "width"; empty if there is none.
    quoted : str
        What in it is typed in and not derived, with the source.
    expr : sympy.Expr
        The right side, with the model's values put in.
    steps
        How it follows from the rates.

    Examples
    --------
    >>> import fwsym
    >>> width = fwsym.derive(fwsym.IslandModel())["width"]
    >>> width.kind, width.arguments, width.neutral_point
    ('exact', ('N', 'm', 't'), {'s': 0})
    >>> width(N=20, m=0.2, t=[10, 1000]).round(5)
    array([0.58037, 1.62135])
    """

    def __init__(
        self, name: str, definition: Definition, problem: Problem, origin: Callable[[], "Result"]
    ) -> None:
        """`origin` is a call that gives it again, and can be pickled."""
        self._origin = origin
        self.name, self.title, self.kind = name, definition.title, definition.kind
        self.definition, self.problem, self.observable = definition, problem, definition.observable
        self.lettering, neutrality = problem.model.lettering, definition.neutrality
        with failing_as("the algebra could not be finished for these rates"):
            subject = problem.homogeneous if definition.is_homogeneous else problem.front
            found = definition(subject)
            is_rough = problem.initial and not definition.is_homogeneous
            self.derivation = for_a_rough_start(found) if is_rough else found
            self._point = neutrality.point(subject) if neutrality else None
        self.quoted = definition.quoted or found.quoted
        if self.derivation.expr.has(sympy.zoo, sympy.nan):
            raise Unavailable("the algebra divides by zero for these rates")
        self.function = Function(name, definition, problem, subject, self.derivation, self._point)

    def __reduce__(self) -> tuple[Any, ...]:
        """It is derived again where it is unpickled."""
        return self._origin, ()

    def __call__(self, /, *, digits: Any = None, **arguments: Any) -> Any:
        """Evaluate the formula.

        Parameters
        ----------
        digits : int, optional
            Asks for mpmath numbers of this accuracy.
        **arguments
            Numbers or arrays for the names in `arguments`. They override the model's values.

        Returns
        -------
        float or numpy.ndarray
            The value, broadcast as by NumPy.
        """
        value, violations = self.function.evaluate(arguments, digits)
        if violations:
            warnings.warn(f"{self.name} {in_words(violations)}.", RangeWarning, stacklevel=2)
        return value

    def why_misleading(self) -> Violation | None:
        """Why it is no guide to this population, though it may be true of its own limit."""
        reason = first_objection(self.definition.conditions, self.problem.facts, "misleads")
        return Violation(reason) if reason else None

    def objection(self) -> Violation | None:
        """The first condition that keeps it from predicting its observable at these values."""
        return next(iter(self.function.violations_at()), None) or self.why_misleading()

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
        lettering = self.lettering
        shown = ", ".join(
            f"${' = '.join(equations.expression_latex(x, lettering) for x in pair)}$"
            for pair in (self._point or {}).items()
        )
        words, habitat = self.definition.holds, self.problem.habitat
        if self.definition.is_local and habitat is not None:
            words += AWAY_FROM_WALLS if habitat.walls else ON_A_RING
        words = lettering.sentence(words)
        return words if shown in words else f"{words}; neutral at {shown}"

    @cached_property
    def _abbreviations(self) -> list[sympy.Eq]:
        """Their definitions, and those of the names under which nodes are shown."""
        where = self.derivation.where
        named = legends(sympy.Tuple(self.derivation.right, *(x.rhs for x in where)))
        named |= legends(sympy.Tuple(*named.values()))
        # Ω goes last, since the nodes' definitions hold it too.
        return sorted(
            [*where, *map(equation, named, named.values())], key=lambda x: x.lhs == damped
        )

    @cached_property
    def _numbers(self) -> dict[Symbol, Expr]:
        """As many of the model's values as can be put in. At the others the formula reads 0/0."""
        sides = [self.derivation.expr, self.derivation.right, *(x.rhs for x in self._abbreviations)]

        def are_finite(values: dict[Symbol, Expr]) -> bool:
            try:
                return not any(x.subs(values).has(sympy.nan, sympy.zoo) for x in sides)
            except (TypeError, ValueError):  # SymPy will not compare an infinity
                return False

        numbers = self.problem.numbers(*sides)
        if are_finite(numbers):
            return numbers
        kept: dict[Symbol, Expr] = {}
        for symbol, value in numbers.items():
            if are_finite(kept | {symbol: value}):
                kept[symbol] = value
        return kept

    @cached_property
    def expr(self) -> Expr:
        """The right side as a SymPy expression, with the model's values put in."""
        return self.derivation.expr.subs(self._numbers)

    @cached_property
    def steps(self) -> Steps:
        """How the result follows from the rates. The result and its abbreviations come last."""
        derivation, lettering = self.derivation, self.lettering
        argued = (Step(lettering.sentence(x.text), x.equation) for x in derivation.steps)
        final = Step("The result is", equation(derivation.left, derivation.right))
        return Steps([*argued, final, *(Step("Here", x) for x in self._abbreviations)], lettering)

    def equations(self) -> list[sympy.Eq]:
        result = equation(self.derivation.left, self.derivation.right)
        shown = [equation(x.lhs, x.rhs.subs(self._numbers)) for x in (result, *self._abbreviations)]
        left_in = self.problem.numbers(*(x.rhs for x in shown))
        return [*shown, *(equation(x, value) for x, value in left_in.items())]

    def latex(self, *, width: int = WIDTH) -> str:
        """The equation for a display environment, broken at about `width` characters."""
        return equations.latex(*self.equations(), width=width, lettering=self.lettering)

    def caveats(self) -> list[str]:
        """LaTeX sentences on the range, and on what is quoted."""
        said = [needs(x) for x in self.small_parameters]
        return [*said, f"Quoted, not derived: {self.quoted}."] if self.quoted else said

    def _at_own_values(self) -> list[str]:
        """What a call would say of the model's values, for a display that shows them."""
        if self.arguments is not None and self.problem.values:
            with suppress(ValueError):
                return [f"At these values it {words}." for words in self.function.violations_at()]
        return []

    def __repr__(self) -> str:
        heading = text.plain(f"{self.name}: {self.title} ({self.kind}; {self.holds})")
        first, *where = (equations.plain(x, self.lettering, 4) for x in self.equations())
        notes = [*map(text.plain, self.caveats()), *self._at_own_values()]
        return "\n    ".join([heading, first, *(f"where {line}" for line in where), *notes])

    def _repr_markdown_(self) -> str:
        heading = text.markdown(f"**{self.title}** (*{self.kind}*; {self.holds})")
        notes = [
            *map(text.markdown, self.caveats()),
            *map(text.literal_markdown, self._at_own_values()),
        ]
        return "\n\n".join([heading, f"$${self.latex()}$$", *notes])
