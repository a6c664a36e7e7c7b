"""A result as a function: its arguments, their ranges, and its value."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import sympy
from sympy import Expr, S, Symbol

from ..derivations.core import nodes
from ..derivations.core.derivation import Derivation, SmallParameter
from ..derivations.core.symbols import (
    A,
    ddu,
    du,
    frequency,
    i,
    j,
    omega,
    p,
    position,
    q,
    t,
    total,
    u,
    wave_numbers,
    z,
)
from ..derivations.pair_correlations.neutral_point import idle_coefficients
from ..derivations.registry import Definition
from ..models.model import range_of
from ..models.problem import Problem
from ..numeric.formula import Formula, in_floats, in_mpmath
from ..support.inputs import POSITIVE, RANGES, Array, failing_as, unknown_name, whole_from
from . import validity
from .labelled import by_site
from .validity import Violation

MOST_DIGITS = 300
NEVER_ARGUMENTS = {u, du, ddu}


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
    return Formula(body, None if root == z else root, derivation.is_complex)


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
    subject: Any  # what `Problem.subject_of` gives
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
    def _called(self) -> Derivation:
        """A list of formulas is shown, but a call gives the table of their numbers."""
        derivation = self.derivation
        return self.definition(derivation.otherwise) if S.true in derivation.unless else derivation

    @cached_property
    def in_one_piece(self) -> Derivation:
        """One expression for all values, which other formulas can be built from."""
        found = self._called
        if found.otherwise is not None and self.definition.is_finite:
            return self.definition(found.otherwise)
        if found.otherwise is not None and (
            found.is_table or sympy.Tuple(*found.unless).has(nodes.Node)
        ):
            return self.definition(replace(found.otherwise, rank=None))
        reason = f"at these values {self.name} is of another steady state"
        return replace(found, refusals=(*((x, reason) for x in found.unless), *found.refusals))

    @cached_property
    def _symbols(self) -> list[Symbol]:
        """Those that a call needs. A formula with cases needs only those of the first."""
        expression = self._called.expr
        symbols = (expression.args[0] if expression.is_Piecewise else expression).free_symbols - {A}
        searched = (x for x in self._called.unless if x.has(nodes.Node))  # they choose the formula
        symbols |= sympy.Tuple(*searched).free_symbols
        late = (p, q, t, omega, frequency, *wave_numbers)
        return sorted(symbols, key=lambda x: (2 * (x in late) + (x in (total, position)), x.name))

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
        ranges += self.subject.absent if self.definition.is_of_pairs else ()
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
        is_plain = self.definition.is_neutral and not self.definition.is_of_pairs
        is_idle = is_plain and self.subject.stated is None
        idle = idle_coefficients(self.subject.rates) if is_idle else ()
        return {x.name: 0 for x in idle} | self.problem.values

    def _is_argument(self, symbol: Symbol) -> bool:
        start = self.problem.homogeneous.initial_frequencies if self.problem.is_homogeneous else ()
        if self.definition.is_of_pairs:  # its formulas hold the parameters and the start alone
            return True
        is_named = symbol.name in RANGES and symbol not in NEVER_ARGUMENTS
        return (
            is_named
            or symbol in self.definition.arguments
            or symbol in self.subject.rates.parameters
            or sympy.Tuple(*start or ()).has(symbol)
        )

    @cached_property
    def _is_equation(self) -> bool:
        has_unknown = self._called.expr.has(nodes.Unknown, nodes.Notation, sympy.Indexed)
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
        if axes := [x.name for x in (i, j) if x in self.definition.arguments]:
            return by_site(
                partial(self._evaluate, digits=digits), self.problem.sites, axes, arguments
            )
        return self._evaluate(arguments, digits)

    def _evaluate(self, arguments: dict[str, Any], digits: Any) -> tuple[Any, list[Violation]]:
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
        with failing_as(f"{self.name} could not be evaluated at these values"):
            derivation = self._called
            while any(validity.is_met(x, arrays) for x in derivation.unless):
                derivation = self.definition(derivation.otherwise)
            validity.refuse_where(derivation.refusals, arrays)
            if digits is not None:
                digits = whole_from(1, MOST_DIGITS).whole("digits", digits)
            if p in given and derivation.is_even:
                given[p], arrays[p] = np.abs(given[p]), np.abs(arrays[p])
            values = self._values(self._applicable(derivation, arrays), given, arrays, digits)
            violations = self._violations(arrays) if validity.is_watched() else []
        return (values if values.ndim else values.item()), violations

    def _values(
        self,
        derivation: Derivation,
        given: dict[Symbol, Any],
        arrays: dict[Symbol, Array],
        digits: int | None,
    ) -> Array:
        right, extra = derivation.right, self.problem.kernel_values
        if isinstance(right, sympy.Tuple | sympy.MatrixBase):
            entries = (replace(derivation, right=x, is_table=False) for x in right)
            found = np.stack([self._values(x, given, arrays, digits) for x in entries], axis=-1)
            return found.reshape(*found.shape[:-1], *getattr(right, "shape", [-1]))
        if digits is not None:
            return in_mpmath(_formula(derivation), given, extra, digits)
        if not derivation.is_table:
            return in_floats(_formula(derivation), arrays, extra)
        with np.errstate(all="ignore"):
            return np.asarray(_formula(derivation)(arrays))

    def _applicable(self, derivation: Derivation, arrays: dict[Symbol, Array]) -> Derivation:
        """The derivation, or its first case if the others need an argument that is not given."""
        expression = derivation.expr
        if not (missing := sorted(x.name for x in expression.free_symbols - {A, *arrays})):
            return derivation
        reason = f"at these values {self.name} also needs {', '.join(missing)}"
        if not expression.is_Piecewise:
            raise ValueError(reason)
        value, condition = expression.args[0]
        validity.refuse_where([(~condition, reason)], arrays)
        return replace(derivation, right=value)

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
        if p in arrays and self.derivation.is_even and not self.derivation.unless:
            arrays[p] = np.abs(arrays[p])
        for symbol in self.definition.positive:
            if symbol in arrays:
                POSITIVE.array(f"for {self.name}, {symbol}", arrays[symbol])
        try:
            np.broadcast_shapes(*(array.shape for array in arrays.values()))
        except ValueError:
            shapes = ", ".join(f"{x} {array.shape}" for x, array in arrays.items() if array.ndim)
            raise ValueError(f"the arguments' shapes do not broadcast: {shapes}") from None
        if not self.definition.is_finite:  # a chain tests its rates in each state that it reaches
            self.problem.model.check_rates(arrays)
        return arrays

    def _violations(self, arrays: dict[Symbol, Array]) -> list[Violation]:
        problem = self.problem
        values = {**problem.kernel_values, **arrays}
        found = [validity.beyond_limits(validity.sizes(self.small_parameters, values))]
        found.append(validity.first_caution(self.derivation.cautions, values))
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
