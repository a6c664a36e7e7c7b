"""What turns a symbolic front into a particular one: values, their ranges, and a kernel."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import sympy
from sympy import Expr, Symbol

from ..derivations.core import symbols
from ..derivations.front.front import Front
from ..derivations.homogeneous.population import Homogeneous
from ..derivations.pair_correlations.neutral_point import idle_coefficients
from ..derivations.registry import Definition
from ..models.model import OURS, exact, range_of
from ..support.inputs import RANGES, Array
from ..typeset.lettering import Lettering

NEVER_ARGUMENTS = {symbols.u, symbols.du, symbols.ddu}


@dataclass(frozen=True)
class Setting:
    front: Front
    values: dict[str, Any] = field(default_factory=dict)
    extra: dict[str, Any] = field(default_factory=dict)  # a numeric kernel's spectrum
    check_rates: Callable[[dict[Symbol, Array]], None] = lambda arrays: None
    lettering: Lettering = field(
        default_factory=Lettering
    )  # holds the parameters of a user's rates

    mixture: Homogeneous | None = None

    range_of = staticmethod(range_of)

    def for_entry(self, entry: Definition) -> "Setting":
        """A front may have had values put in that a mixture keeps as symbols."""
        if not entry.mixed or self.mixture is None:
            return self
        return replace(self, front=Front(self.mixture.rates, stated=self.mixture.stated))

    def subject_of(self, entry: Definition) -> Any:
        return self.mixture if entry.mixed else self.front

    def is_argument(self, symbol: Symbol) -> bool:
        named = symbol.name in RANGES and symbol not in NEVER_ARGUMENTS
        is_share = self.mixture is not None and sympy.Tuple(
            *self.mixture.initial_frequencies or ()
        ).has(symbol)
        return named or is_share or symbol in self.front.rates.parameters

    def numbers(self, *expressions: Expr) -> dict[Symbol, Expr]:
        """The model's values, for its symbols in some expressions. A shared name is not enough."""
        ours = self.lettering.parameters or {*self.front.rates.parameters, *OURS}
        present = sympy.Tuple(*expressions).free_symbols & set(ours)
        # A measured length has no exact value.
        return {
            x: (sympy.Float if x == symbols.dispersal_length else exact)(self.values[x.name])
            for x in sorted(present, key=str)
            if x.name in self.values
        }

    def usable(self, *expressions: Expr) -> dict[Symbol, Expr]:
        """As many of those values as leave the expressions finite."""

        def are_finite(values: dict[Symbol, Expr]) -> bool:
            try:
                return not any(x.subs(values).has(sympy.nan, sympy.zoo) for x in expressions)
            except (TypeError, ValueError):  # SymPy will not compare an infinity
                return False

        numbers = self.numbers(*expressions)
        if are_finite(numbers):
            return numbers
        kept: dict[Symbol, Expr] = {}
        for symbol, value in numbers.items():
            if are_finite(kept | {symbol: value}):
                kept[symbol] = value
        return kept

    def idle(self) -> dict[str, int]:
        """Coefficients of selection that are 0 for a neutral result, unless they are given."""
        if self.front.stated is not None:
            return {}
        return {x.name: 0 for x in idle_coefficients(self.front.rates)}

    def neutral_values(self, mixture: Homogeneous | None = None) -> dict[str, Expr]:
        """What takes a model that has all its values to its neutral point."""
        point = (mixture or self.front).neutral_point
        numbers = self.numbers(*point.values())
        return {x.name: value.xreplace(numbers) for x, value in point.items()}
