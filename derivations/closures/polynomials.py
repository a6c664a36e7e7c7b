"""Sums of products of powers, as dictionaries. SymPy takes minutes for thousands of equations.

A variable is any hashable key. A polynomial maps a coefficient in the model's parameters, together
with a monomial, to a rational number. Powers may be negative.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any

import sympy
from sympy import Add, Expr, Mul, S

from ..core.algebra import product as unexpanded_product
from ..core.derivation import Unavailable
from ..process.forcing import around_forcing

Monomial = frozenset[tuple[Any, Any]]
Polynomial = dict[tuple[Expr, Monomial], Any]
ONE: Polynomial = {(S.One, frozenset()): 1}


@dataclass(frozen=True)
class Bracket:
    """The variable for a sum that cannot be multiplied out, as in a denominator."""

    terms: frozenset[tuple[tuple[Expr, Monomial], Any]]


def variable(key: Hashable) -> Polynomial:
    return {(S.One, frozenset({(key, 1)})): 1}


def _plain(number: Expr) -> int | Fraction:
    return int(number) if number.is_Integer else Fraction(number.p, number.q)


@lru_cache(maxsize=65536)
def constant(coefficient: Expr) -> Polynomial:
    """It is multiplied out, so that terms which cancel are seen to."""
    found: Polynomial = {}
    for term in Add.make_args(around_forcing(_multiplied_out, coefficient)):
        number, rest = term.as_coeff_Mul(rational=True)
        add(found, {(rest, frozenset()): _plain(number)})
    return found


def _multiplied_out(expression: Expr) -> Expr:
    return sympy.expand(expression, power_exp=False, power_base=False, log=False)


def add(total: Polynomial, other: Polynomial, factor: Any = 1) -> Polynomial:
    """Add a multiple of another polynomial to `total`, in place."""
    for term, number in other.items():
        if value := total.get(term, 0) + (number if factor == 1 else factor * number):
            total[term] = value
        else:
            total.pop(term, None)
    return total


def summed(parts: Iterable[Polynomial], factor: Any = 1) -> Polynomial:
    return reduce(lambda total, x: add(total, x, factor), parts, {})


def _joined(first: Monomial, second: Monomial) -> Monomial:
    if not first or not second:
        return first or second
    powers = dict(first)
    for key, exponent in second:
        powers[key] = powers.get(key, 0) + exponent
    return frozenset(x for x in powers.items() if x[1])


def times(first: Polynomial, second: Polynomial) -> Polynomial:
    found: Polynomial = {}
    for (a, left), x in first.items():
        for (b, right), y in second.items():
            term = (b if a is S.One else a if b is S.One else a * b), _joined(left, right)
            found[term] = found.get(term, 0) + x * y
    return {term: number for term, number in found.items() if number}


def product(factors: Iterable[Polynomial]) -> Polynomial:
    return reduce(times, factors, ONE)


def power(base: Polynomial, exponent: Any) -> Polynomial:
    if exponent == 1:
        return base
    if len(base) == 1:
        (((coefficient, monomial), number),) = base.items()
        if coefficient == number == 1:
            return {(S.One, frozenset((x, y * exponent) for x, y in monomial if exponent)): 1}
    if exponent >= 0 and exponent == int(exponent):
        return product([base] * int(exponent))
    return power(variable(Bracket(frozenset(base.items()))), exponent)


def substituted(polynomial: Polynomial, image: Callable[[Any], Polynomial]) -> Polynomial:
    """With a polynomial in the place of each variable."""

    def inner(key: Any) -> Polynomial:
        return substituted(dict(key.terms), image) if isinstance(key, Bracket) else image(key)

    found: Polynomial = {}
    for (coefficient, monomial), number in polynomial.items():
        term: Polynomial = {(coefficient, frozenset()): number}
        add(found, reduce(times, (power(inner(x), y) for x, y in monomial), term))
    return found


def variables(polynomials: Iterable[Polynomial]) -> Iterator[Any]:
    """Each once."""
    return iter({key: None for x in polynomials for _, monomial in x for key, _ in monomial})


def from_formula(formula: Expr, keys: Mapping[Expr, Hashable]) -> Polynomial:
    """What a closure's rule has made of these symbols."""
    if formula in keys:
        return variable(keys[formula])
    if formula.is_number and formula.is_real:
        return constant(sympy.Rational(str(formula)) if formula.is_Float else formula)
    if formula.is_Add or formula.is_Mul:
        return (summed if formula.is_Add else product)(from_formula(x, keys) for x in formula.args)
    if formula.is_Pow and formula.exp.is_Number:
        return power(from_formula(formula.base, keys), _plain(sympy.Rational(str(formula.exp))))
    raise Unavailable(
        "a closure's rule may add, multiply and divide numbers and known quantities, and take "
        f"their powers, but this one holds {formula.func.__name__ if formula.args else formula}"
    )


def as_formula(polynomial: Polynomial, symbol: Callable[[Any], Expr]) -> Expr:
    """With the terms gathered under their coefficients."""

    def shown(key: Any) -> Expr:
        return as_formula(dict(key.terms), symbol) if isinstance(key, Bracket) else symbol(key)

    groups: dict[Expr, dict[Monomial, Fraction]] = {}
    for (coefficient, monomial), number in polynomial.items():
        groups.setdefault(coefficient, {})[monomial] = Fraction(number)
    terms = []
    for coefficient, group in groups.items():
        total = Add(*(Mul(S(z), *(shown(x) ** S(y) for x, y in own)) for own, z in group.items()))
        is_bare = coefficient == 1 or not total.is_Add
        terms.append(
            coefficient * total if is_bare else unexpanded_product(coefficient, *total.primitive())
        )
    return Add(*terms)
