"""One deme whose count rises and falls by one, for which the results are sums over any N.

With ρ_k = Π_{j ≤ k} W⁻_j/W⁺_j, the scale function S_n = Σ_{k < n} ρ_k has no drift. The mean time
in each state follows from it (Karlin and Taylor, A First Course in Stochastic Processes, ch. 4).
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import sympy
from sympy import Add, Eq, Expr, Lambda, Piecewise, Product, S, Sum

from ..core.algebra import cancelled, factored, is_finite
from ..core.derivation import equation
from ..core.nodes import Odds, Scale, Term
from ..core.symbols import Internal, total
from ..process.events import AXES
from ..process.rates import is_polynomial, sites_of
from .population import FinitePopulation

count, inner, outer = (Internal(x, integer=True) for x in ("j", "k", "l"))
TRIED = range(1, 9)  # the distances from each end at which the rates must not vanish


def _product(factor: Expr, last: Expr) -> Expr:
    return Product(factor, (count, 1, last)) if factor.has(count) else factor**last


def _sum(term: Expr, first: Expr, last: Expr) -> Expr:
    """Over the counts. A sum of one term or of equal terms is carried out."""
    if (length := last - first + 1) in (0, 1):
        return term.subs(outer, first) if length else S.Zero
    if not term.has(Term) and all(x.exp.is_Integer for x in term.atoms(sympy.Pow)):
        term = factored(term)
    return Sum(term, (outer, first, last)) if term.has(outer) else factored(length * term)


@dataclass(frozen=True)
class BirthDeath:
    """The count starts at `first`, and never passes `top`, which may be infinite."""

    up: Lambda
    down: Lambda
    top: Expr
    first: Expr

    @property
    def is_lost(self) -> bool:
        """Whether 0 is absorbing."""
        return bool(cancelled(self.up(0)) == 0)

    @property
    def is_fixed(self) -> bool:
        """Whether the top is absorbing."""
        return bool(self.top.is_finite is not False and cancelled(self.down(self.top)) == 0)

    @property
    def is_moran(self) -> bool:
        """Whether both rates are n(N − n) times a constant, and so vanish at the ends alone."""
        pairs = count * (self.top - count)
        is_bounded = self.top.is_finite is not False
        return is_bounded and not any(
            cancelled(x(count) / pairs).has(count) for x in (self.up, self.down)
        )

    @cached_property
    def towards_zero(self) -> "BirthDeath":
        """The chain, or if only the top absorbs, that of the places which are not yet filled."""
        if self.is_lost or not self.is_fixed:
            return self
        up, down = (Lambda(count, factored(x(self.top - count))) for x in (self.down, self.up))
        return BirthDeath(up, down, self.top, self.top - self.first)

    @cached_property
    def _ratio(self) -> Expr:
        return factored(self.down(count) / self.up(count))

    def odds(self, at: Expr) -> Expr:
        """ρ, which is a power if the ratio of the rates is constant."""
        return Odds(at) if self._ratio.has(count) and at != 0 else self._ratio**at

    def scale(self, at: Expr) -> Expr:
        """S, which is then a geometric series."""
        if self._ratio == 1 or at in (0, 1):
            return at
        return Scale(at) if self._ratio.has(count) else (1 - self.odds(at)) / (1 - self._ratio)

    def abbreviations(self, expression: Expr) -> tuple[Eq, ...]:
        """Those that an expression needs."""
        ratio = self.towards_zero._ratio  # noqa: SLF001
        scale = equation(Scale(outer), Sum(Odds(inner), (inner, 0, outer - 1)))
        odds = equation(Odds(inner), _product(ratio, inner))
        return (scale, odds) if expression.has(Scale) else (odds,) * expression.has(Odds)

    def fixation_probability(self) -> Expr:
        if self.is_lost:
            return self.scale(self.first) / self.scale(self.top)
        return S.One

    def _summed_times(self, weight: Expr) -> Expr:
        """Σ weight·(the mean time at l), where 0 is absorbing."""
        here, last = self.scale(self.first), self.top - int(self.is_fixed)

        def rest(at: Expr) -> Expr:
            return 1 - self.scale(at) / self.scale(self.top) if self.is_fixed else S.One

        each = weight / (self.down(outer) * self.odds(outer - 1))
        below = _sum(each * self.scale(outer), S.One, self.first - 1)
        above = _sum(each * rest(outer), self.first, last)
        return rest(self.first) * below + here * above

    def absorption_time(self) -> Expr:
        return self.towards_zero._summed_times(S.One)  # noqa: SLF001

    def fixation_time(self) -> Expr:
        if not self.is_lost:
            return self.absorption_time()
        return self._summed_times(self.scale(outer) / self.scale(self.first))

    def stationary_distribution(self) -> Expr:
        at_top = sympy.KroneckerDelta(total, self.top)
        if self.is_lost or self.is_fixed:
            chance = self.fixation_probability() if self.is_fixed else S.Zero
            return (1 - chance) * sympy.KroneckerDelta(total, 0) + chance * at_top

        def balance(last: Expr) -> Expr:
            return _product(factored(self.up(count - 1) / self.down(count)), last)

        chance = balance(total) / Sum(balance(inner), (inner, 0, self.top))
        return chance if self.top is sympy.oo else Piecewise((chance, total <= self.top), (0, True))


@lru_cache(maxsize=32)
def birth_death(population: FinitePopulation) -> BirthDeath | None:
    """The process, if the population is one such deme with a given count at the start."""
    rates, geometry, start = population.rates, population.geometry, population.start
    if geometry.cells > 1 or start.shares:
        return None
    if not all(is_polynomial(x, quotients=True) for x in rates.every_rate):
        return None
    here = dict.fromkeys(sites_of(rates.every_rate), count) | dict.fromkeys(AXES, S.One)
    steps = [geometry.jump((0, 0), x).get(0, 0) for x in population.changes]
    if not set(steps) <= {-1, 0, 1}:
        return None
    pairs = list(zip(steps, rates.every_rate.xreplace(here), strict=True))
    up, down = (Lambda(count, factored(Add(*(y for x, y in pairs if x == k)))) for k in (1, -1))
    top = rates.size if rates.is_bounded else sympy.oo
    inside = [x for k in TRIED for x in (S(k), top - k) if not x.is_nonpositive]
    values = [rate(x) for x in inside if (x >= top) != S.true for rate in (up, down)]
    if not is_finite(up(0), *values) or any(cancelled(x) == 0 for x in values):
        return None
    first = start.counts[0] + sum(start.mutation)
    return (
        None
        if first in (0, top) and up(first) + down(first) == 0
        else BirthDeath(up, down, top, first)
    )
