"""Rational functions and their truncated Laurent series.

Anything that is not rational counts as one more variable. SymPy's `cancel` and `factor` first
expand everything over a common denominator. Arithmetic in a field of fractions cancels at every
step instead, which is many times faster here.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import sympy
from sympy import Expr, Mul, Rational

from .symbols import A, Internal, dispersal_length, lam, y


def _variables(expression: Expr) -> Iterator[Expr]:
    if expression.is_Add or expression.is_Mul:
        for part in expression.args:
            yield from _variables(part)
    elif expression.is_Pow and expression.exp.is_Integer:
        yield from _variables(expression.base)
    elif not expression.is_Rational:
        yield expression


def _fraction(expression: Expr) -> Any:
    variables = sorted(set(_variables(expression)), key=sympy.default_sort_key)
    return sympy.ZZ.frac_field(*variables or [lam]).field.from_expr(expression)


def masks(expression: Expr) -> dict[Expr, Expr]:
    """A plain symbol for each part, such as exp(s), that SymPy's polynomials cannot take."""
    parts = sorted(set(_variables(expression)), key=sympy.default_sort_key)
    return {x: sympy.Dummy() for x in parts if not x.is_Symbol}


def cancelled(expression: Expr) -> Expr:
    """A ratio of two expanded polynomials without a common factor."""
    return _fraction(sympy.S(expression)).as_expr()


def factored(expression: Expr) -> Expr:
    """A product of irreducible factors."""
    fraction, factors = _fraction(sympy.S(expression)), []
    for polynomial, sign in ((fraction.numer, 1), (fraction.denom, -1)):
        number, powers = polynomial.factor_list()
        factors += [sympy.S(number) ** sign, *(x.as_expr() ** (sign * n) for x, n in powers)]
    return product(*factors)


def prime_factors(expression: Expr) -> list[Expr]:
    """Those above and below the fraction bar, without their powers."""
    return [x.as_base_exp()[0] for x in Mul.make_args(factored(expression))]


def product(*factors: Expr) -> Expr:
    """A product in which a number is not multiplied into a sum."""
    pairs = [sympy.S(factor).as_coeff_Mul() for factor in factors]
    number, rest = Mul(*(pair[0] for pair in pairs)), Mul(*(pair[1] for pair in pairs))
    keep_apart = rest.is_Add and number not in (0, 1, -1)
    return Mul(number, rest, evaluate=False) if keep_apart else number * rest


def collected(expression: Expr, *kinds: Any) -> Expr:
    """A sum over the products of the given symbols or functions, with factored coefficients."""
    groups: dict[Expr, Expr] = {}
    variables = [x for x in set(_variables(expression)) if x.has(*kinds)]
    top, bottom = sympy.fraction(cancelled(expression))
    if not variables or bottom.has(*variables):
        return factored(expression)
    for term in sympy.Add.make_args(top):
        factor, key = term.as_independent(*variables, as_Add=False)
        groups[key] = groups.get(key, 0) + factor
    return sympy.Add(*(product(factored(value / bottom), key) for key, value in groups.items()))


def with_signs(expression: Expr) -> Expr:
    """Resolve |f(λ)| by λ < 1, which SymPy's assumptions cannot express."""
    return expression.replace(
        lambda x: isinstance(x, sympy.Abs) and x.free_symbols == {lam},
        lambda x: x.args[0] * sympy.sign(x.args[0].subs(lam, Rational(1, 3))),
    )


def is_finite(*expressions: Expr) -> bool:
    return not sympy.Tuple(*expressions).has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo)


@dataclass(frozen=True)
class Series:
    """Σ_j terms[j]·ε^(lowest + j), known as far as the terms go."""

    terms: tuple[Expr, ...]
    lowest: int = 0

    @property
    def end(self) -> int:
        """The first power that is not known."""
        return self.lowest + len(self.terms)

    def __getitem__(self, power: int) -> Expr:
        return self.terms[power - self.lowest] if power >= self.lowest else sympy.S.Zero

    def _like(self, other: "Series | Expr") -> "Series":
        if isinstance(other, Series):
            return other
        return Series((sympy.S(other), *[sympy.S.Zero] * (len(self.terms) + abs(self.lowest))))

    def __add__(self, other: "Series | Expr") -> "Series":
        other = self._like(other)
        powers = range(min(self.lowest, other.lowest), min(self.end, other.end))
        return Series(tuple(self[power] + other[power] for power in powers), powers.start)

    def __sub__(self, other: "Series | Expr") -> "Series":
        return self + other * -1

    def __mul__(self, other: "Series | Expr") -> "Series":
        if not isinstance(other, Series):
            return Series(tuple(term * other for term in self.terms), self.lowest)
        terms = (
            cancelled(sum(self.terms[j] * other.terms[total - j] for j in range(total + 1)))
            for total in range(min(len(self.terms), len(other.terms)))
        )
        return Series(tuple(terms), self.lowest + other.lowest)

    def __pow__(self, exponent: Expr) -> "Series":
        """By the recurrence that follows from f·(f^a)′ = a·f′·f^a."""
        first, *_ = terms = [cancelled(term) for term in self.terms]
        if first == 0:
            return Series(tuple(terms[1:]), self.lowest + 1).__pow__(exponent)
        powers = [first**exponent]
        for total in range(1, len(terms)):
            parts = (
                ((exponent + 1) * j - total) * terms[j] * powers[total - j]
                for j in range(1, total + 1)
            )
            powers.append(cancelled(sum(parts) / (total * first)))
        return Series(tuple(powers), int(self.lowest * exponent))


def taylor(f: Expr, count: int) -> Series:
    """The first terms in y of a rational function of y, or of y and a symbolic kernel's A(y)."""
    if f == 0:
        return Series((sympy.S.Zero,) * count)
    slopes = [dispersal_length**2, *sympy.symbols(f"A1:{count + 1}", cls=Internal)]
    f = f.subs(A, sum(slope * y**power for power, slope in enumerate(slopes)))
    parts = []
    for polynomial in sympy.fraction(cancelled(f)):
        terms = sympy.Poly(polynomial, y).all_coeffs()[::-1]
        lowest = next(power for power, term in enumerate(terms) if term != 0)
        parts.append(Series((*terms[lowest:], *[sympy.S.Zero] * count)[:count], lowest))
    return parts[0] * parts[1] ** -1
