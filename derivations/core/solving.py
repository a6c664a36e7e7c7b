"""Systems of algebraic equations, solved by factoring and elimination, and signs of formulas.

SymPy's `solve` has no bound on its work. Here the bounds are on the size of the expressions, so
whether a formula is found does not depend on the machine.
"""

import math
import random
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import sympy
from sympy import Add, Basic, Eq, Expr, Mul, S, Symbol

from .algebra import cancelled, factored, is_finite
from .symbols import lam, m

Point = dict[Symbol, Expr]
MOST_BEFORE_CANCELLING, MOST_TERMS = 20_000, 120
MOST_BRANCHES = 200
PROBES = 48


class TooLarge(Exception):
    """The algebra has passed its bound."""


def _terms(expression: Expr) -> tuple[int, int]:
    """Bounds on the terms above and below a common fraction bar, found without expanding."""
    if expression.is_Pow and expression.exp.is_Integer:
        power = min(abs(int(expression.exp)), 50)
        top, bottom = (math.comb(x + power - 1, power) for x in _terms(expression.base))
        return (top, bottom) if expression.exp > 0 else (bottom, top)
    if expression.is_Mul:
        tops, bottoms = zip(*map(_terms, expression.args), strict=True)
        return math.prod(tops), math.prod(bottoms)
    if not expression.is_Add:
        return 1, 1
    parts = [(sympy.denom(x).as_coeff_Mul()[1], *_terms(x)) for x in expression.args]
    common = math.prod({shape: bottom for shape, _, bottom in parts}.values())
    return sum(top * common // bottom for _, top, bottom in parts), common


def bounded(expression: Expr) -> Expr:
    """`cancelled`, if that is small enough to go on with."""
    if max(_terms(S(expression))) > MOST_BEFORE_CANCELLING:
        raise TooLarge
    fraction = cancelled(expression)
    if max(len(Add.make_args(x)) for x in sympy.fraction(fraction)) > MOST_TERMS:
        raise TooLarge
    return fraction


def _as_positive(expression: Expr) -> Point:
    """A parameter that may be 0 is positive in all but that one case."""
    return {x: sympy.Dummy(positive=True) for x in expression.free_symbols if x.is_nonnegative}


def square_root(square: Expr) -> Expr:
    """With the squares of positive factors taken out."""
    square = factored(square)
    positive = _as_positive(square)
    return sympy.sqrt(square.xreplace(positive)).xreplace({y: x for x, y in positive.items()})


def is_positive(expression: Expr) -> Basic:
    """The condition for a formula to be positive, without the factors whose sign is known."""
    unknown, positive = [], _as_positive(S(expression))
    for factor in Mul.make_args(factored(expression)):
        base, power = factor.args if factor.is_Pow and factor.exp.is_Integer else (factor, 1)
        signed = base.xreplace(positive)
        if power % 2 and not signed.is_positive:
            unknown.append(S.NegativeOne if signed.is_negative else base)
    rest = Mul(*unknown)
    if not rest.is_Add:
        return rest > 0
    losses = Add(*(-x for x in rest.args if x.could_extract_minus_sign()))
    return rest + losses > losses


def probes(symbols: Iterable[Symbol]) -> Iterator[Point]:
    """Positive values of all sizes, by which to choose among formulas. They are always the same."""
    draws, ordered = random.Random(0), sorted(symbols, key=str)
    for _ in range(PROBES):
        yield {x: S(10 ** draws.uniform(-1.2, 0 if x in (m, lam) else 1.2)) for x in ordered}


def holds_at(condition: Basic, point: Point, where: Sequence[Eq] = ()) -> bool:
    """A comparison of complex or infinite numbers does not hold."""
    for definition in reversed(where):
        point = point | {definition.lhs: definition.rhs.xreplace(point)}
    try:
        return bool(condition.xreplace(point) == S.true)
    except (TypeError, ValueError):
        return False


def joined(first: Point, then: Point) -> Point:
    return {x: factored(value.xreplace(then)) for x, value in first.items()} | then


@dataclass(frozen=True)
class QuadraticRoot:
    """The root `middle` + `sign`·√(middle² − `product`), which `unknown` has."""

    unknown: Symbol
    middle: Expr
    product: Expr
    sign: int

    @property
    def value(self) -> Expr:
        return self.middle + self.sign * square_root(self.middle**2 - self.product)

    @property
    def is_positive(self) -> Basic:
        """By Vieta's formulas, which need no radical."""
        is_real = is_positive(self.middle**2 - self.product)
        if self.sign < 0:
            return is_positive(self.product) & is_positive(self.middle) & is_real
        return is_positive(-self.product) | (is_positive(self.middle) & is_real)


@dataclass
class Elimination:
    """Finds the branches on which some conditions all vanish, for generic parameters.

    Attributes
    ----------
    unknowns
        In the order in which they are eliminated, where there is a choice.
    roots
        The symbols that stand for roots of quadratics in the solutions.
    is_complete
        False once a branch has been given up.
    """

    unknowns: list[Symbol]
    roots: dict[Symbol, QuadraticRoot] = field(default_factory=dict)
    is_complete: bool = True
    _branches_taken: int = 0

    def prepared(self, condition: Expr) -> Expr:
        self._branches_taken += 1
        if self._branches_taken > MOST_BRANCHES * len(self.unknowns):
            raise TooLarge
        return bounded(self._reduced(bounded(condition)))

    def _reduced(self, fraction: Expr) -> Expr:
        """With the square of each root taken from its equation, if that makes it shorter."""
        for name, root in reversed(self.roots.items()):
            if fraction.has(name) and fraction.is_rational_function(name):
                quadratic = name**2 - 2 * root.middle * name + root.product
                top, bottom = (sympy.rem(x, quadratic, name) for x in sympy.fraction(fraction))
                options = fraction, factored(bounded(top / bottom)) if bottom != 0 else S.NaN
                fraction = min(options, key=sympy.count_ops)
        return fraction

    def beyond_linear(self, factor: Expr, present: list[Symbol]) -> Iterator[Point]:
        """The values at which a factor vanishes that is linear in none of its unknowns."""
        x = present[0]
        if len(present) > 1 or not factor.is_polynomial(x) or sympy.degree(factor, x) != 2:
            self.is_complete = False
            return
        a, b, c = sympy.Poly(factor, x).all_coeffs()
        for sign in (1, -1):
            name = sympy.Dummy(positive=True)
            self.roots[name] = QuadraticRoot(x, factored(-b / (2 * a)), factored(c / a), sign)
            yield {x: name}

    def _linear_in(self, factor: Expr) -> list[Symbol]:
        present = (x for x in self.unknowns if factor.has(x))
        return [x for x in present if factor.is_polynomial(x) and not factor.diff(x).has(x)]

    def _factors(self, condition: Expr) -> tuple[Expr, ...]:
        factors = factored(condition).as_coeff_mul()[1]
        powers = (x.as_base_exp() if x.is_Pow else (x, 1) for x in factors)
        return tuple(x for x, power in powers if x.has(*self.unknowns) and not S(power).is_negative)

    def _branches(self, factor: Expr) -> Iterator[tuple[Point, list[Expr]]]:
        """The ways for a factor to vanish: an unknown's value, or further conditions."""
        if not (linear := self._linear_in(factor)):
            present = [x for x in self.unknowns if factor.has(x)]
            yield from ((x, []) for x in self.beyond_linear(factor, present))
            return
        chosen = min(linear, key=lambda x: factor.diff(x).has(*self.unknowns))
        slope, rest = factor.diff(chosen), factor.xreplace({chosen: S.Zero})
        yield {chosen: factored(-rest / slope)}, []
        yield {}, [slope, rest]

    def _effort(self, factors: tuple[Expr, ...]) -> tuple[bool, int, int]:
        is_linear = all(map(self._linear_in, factors))
        return not is_linear, len(factors), sympy.count_ops(sympy.Tuple(*factors))

    def solutions(self, conditions: list[Expr]) -> Iterator[Point]:
        try:
            yield from self._solutions(conditions)
        except TooLarge:
            self.is_complete = False

    def _solutions(self, conditions: list[Expr]) -> Iterator[Point]:
        if not is_finite(*conditions):
            return
        remaining = [x for x in map(self.prepared, conditions) if x != 0]
        if not (products := dict.fromkeys(map(self._factors, remaining))):
            yield {}
            return
        simplest = min(products, key=self._effort)
        others = [Mul(*x) for x in products if x != simplest]
        for factor in simplest:
            for values, further in self._branches(factor):
                for rest in self.solutions([x.xreplace(values) for x in further + others]):
                    if is_finite(*(value.xreplace(rest) for value in values.values())):
                        yield {x: self._reduced(y) for x, y in joined(values, rest).items()}
