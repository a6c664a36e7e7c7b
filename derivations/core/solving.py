"""Systems of algebraic equations, solved by factoring and elimination, and signs of formulas.

SymPy's `solve` has no bound on its work. Here the bounds are on the size of the expressions, so
whether a formula is found does not depend on the machine.
"""

import math
import random
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache

import sympy
from sympy import Add, Basic, Expr, Mul, S, Symbol

from .algebra import cancelled, factored, is_finite, product
from .symbols import lam, m

Point = dict[Symbol, Expr]
MOST_BEFORE_CANCELLING, MOST_TERMS = 20_000, 120
MOST_BRANCHES = 200
PROBES = {1.2: 100, 3.0: 100}  # how many, by the decades that they reach on either side of 1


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


def _probes(symbols: Sequence[Symbol]) -> Iterator[list[float]]:
    """Positive values of all sizes. They are always the same."""
    draws = random.Random(0)
    for reach, count in PROBES.items():
        for _ in range(count):
            yield [10 ** draws.uniform(-reach, 0 if x in (m, lam) else reach) for x in symbols]


@lru_cache(maxsize=1024)
def how_often(condition: Basic) -> int:
    """At how many trial values a condition holds. It serves only to choose among formulas."""
    symbols = sorted(condition.free_symbols, key=str)
    plain = {x: Symbol(f"v{number}") for number, x in enumerate(symbols)}
    with sympy.evaluate(False):
        renamed = condition.xreplace(plain)
    test, count = sympy.lambdify([*plain.values()], renamed, ["math", "mpmath"]), 0
    for values in _probes(symbols):
        with suppress(TypeError, ValueError, ArithmeticError):  # a number is complex or infinite
            count += bool(test(*values))
    return count


def joined(first: Point, then: Point) -> Point:
    return {x: factored(value.xreplace(then)) for x, value in first.items()} | then


def _sign(expression: Expr) -> int:
    """1 or −1 if it is known, and else 0."""
    return int(is_positive(expression) == S.true) - int(is_positive(-expression) == S.true)


def shortest(*forms: Expr) -> Expr:
    return min(forms, key=sympy.count_ops)


@dataclass(frozen=True)
class QuadraticRoot:
    """The larger root of ax² + bx + c if `sign` is 1, and else the smaller one.

    `unknown` has that value, or its inverse if it `is_inverted`.
    """

    unknown: Symbol
    a: Expr
    b: Expr
    c: Expr
    sign: int
    is_inverted: bool = False

    @classmethod
    def of(cls, quadratic: Expr, unknown: Symbol, sign: int) -> "QuadraticRoot":
        """Where a may pass through 0 and c may not, one formula for 1/x serves on both sides."""
        parts = [factored(x) for x in sympy.Poly(quadratic, unknown).all_coeffs()]
        first, last = ((bool(x.is_nonzero), bool(_sign(x))) for x in parts[::2])
        parts = parts[::-1] if last > first else parts
        a, b, c = (factored(x * (_sign(parts[0]) or 1)) for x in parts)
        return cls(unknown, a, b, c, sign, last > first)

    def quadratic(self, x: Symbol) -> Expr:
        """What vanishes if x is the unknown's value."""
        a, c = (self.c, self.a) if self.is_inverted else (self.a, self.c)
        return a * x**2 + self.b * x + c

    @property
    def middle(self) -> Expr:
        """The mean of both roots."""
        return factored(-self.b / (2 * self.a))

    @property
    def product(self) -> Expr:
        return factored(self.c / self.a)

    @property
    def value(self) -> Expr:
        if not _sign(self.a):
            return self.middle + self.sign * square_root(self.middle**2 - self.product)
        scale = 1 if cancelled(self.b).as_content_primitive()[0] % 2 else S.Half
        first, rest = factored(-scale * self.b), factored(4 * scale**2 * self.a * self.c)
        radical = shortest(square_root(first**2 - rest), sympy.sqrt(first**2 - rest))
        top, bottom = first + self.sign * radical, product(2 * scale, self.a)
        return product(bottom, 1 / top) if self.is_inverted else product(top, 1 / bottom)

    def _exceeds_zero(self, constant: Expr, slope: Expr) -> Basic:
        """`constant` + `slope`·root solves another quadratic, so Vieta's formulas give its sign."""
        middle = constant + slope * self.middle
        both = 2 * constant * middle - constant**2 + slope**2 * self.product
        is_real = is_positive(self.middle**2 - self.product)
        if self.sign * _sign(slope) < 0:
            return is_positive(both) & is_positive(middle) & is_real
        return is_positive(-both) | (is_positive(middle) & is_real)

    def exists(self, name: Symbol, positive: Iterable[Expr]) -> Basic:
        """That the unknown is positive, and so are some expressions, where it is called `name`."""
        bounds, others = [], []
        for x in positive:
            parts = factored(x.xreplace({name: S.Zero})), factored(x.diff(name))
            constant, slope = parts[::-1] if self.is_inverted else parts
            if is_finite(*parts) and not parts[1].has(name) and _sign(slope):
                bounds.append((constant, slope))
            else:
                others.append(is_positive(x))
        if not any(_sign(constant) < 0 < _sign(slope) for constant, slope in bounds):
            bounds.append((S.Zero, S.One))
        return sympy.And(*others, *(self._exceeds_zero(*x) for x in bounds))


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
                quadratic = root.quadratic(name)
                top, bottom = (sympy.rem(x, quadratic, name) for x in sympy.fraction(fraction))
                fraction = (
                    shortest(fraction, factored(bounded(top / bottom))) if bottom != 0 else S.NaN
                )
        return fraction

    def beyond_linear(self, factor: Expr, present: list[Symbol]) -> Iterator[Point]:
        """The values at which a factor vanishes that is linear in none of its unknowns."""
        x = present[0]
        if len(present) > 1 or not factor.is_polynomial(x) or sympy.degree(factor, x) != 2:
            self.is_complete = False
            return
        for sign in (1, -1):
            name = sympy.Dummy(positive=True)
            self.roots[name] = QuadraticRoot.of(factor, x, sign)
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
