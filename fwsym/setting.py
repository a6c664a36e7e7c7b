"""What turns a symbolic front into a particular one: values, their ranges, and a kernel."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import sympy
from sympy import Expr, Symbol

from .derivations import symbols
from .derivations.front import Front
from .inputs import ANY, NOT_NEGATIVE, RANGES, Array, Range

OURS = {x for x in vars(symbols).values() if isinstance(x, Symbol)}
NEVER_ARGUMENTS = {symbols.u, symbols.du, symbols.ddu}


def exact(value: Any) -> Expr:
    """A number as a fraction: 0.2 becomes 1/5, so that no float enters a derivation."""
    if isinstance(value, numbers.Rational):
        return sympy.Rational(int(value.numerator), int(value.denominator))
    return sympy.Rational(repr(float(value)))


def range_of(symbol: Symbol) -> Range:
    """The documented range of one of our symbols, or what a user's symbol assumes of itself."""
    if (symbol in OURS or isinstance(symbol, symbols.Internal)) and symbol.name in RANGES:
        return RANGES[symbol.name]
    return NOT_NEGATIVE if symbol.is_nonnegative else ANY


@dataclass(frozen=True)
class Setting:
    front: Front
    values: dict[str, Any] = field(default_factory=dict)
    extra: dict[str, Any] = field(default_factory=dict)  # a numeric kernel's spectrum
    check_rates: Callable[[dict[Symbol, Array]], None] = lambda arrays: None

    range_of = staticmethod(range_of)

    def is_argument(self, symbol: Symbol) -> bool:
        named = symbol.name in RANGES and symbol not in NEVER_ARGUMENTS
        return named or symbol in self.front.rates.parameters

    def substituted(self, expression: Expr) -> Expr:
        fixed = {x for x in expression.free_symbols if getattr(x, "name", "") in self.values}
        fixed &= {*self.front.rates.parameters, *OURS}
        # A measured length has no exact value.
        numbers = {
            x: (sympy.Float if x == symbols.dispersal_length else exact)(self.values[x.name])
            for x in fixed
        }
        return expression.subs(numbers) if numbers else expression
