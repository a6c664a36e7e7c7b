"""A front: rates and a starting profile, with the stages of their theory computed on demand."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import sympy
from sympy import Expr, Symbol

from ..conditions import why_no_front
from ..core.derivation import Unavailable
from ..core.solving import Point
from ..core.symbols import p
from ..pair_correlations.closure import Observable, closed_system, observable
from ..pair_correlations.neutral_point import neutral_point
from ..pair_correlations.sums import lattice_sum
from ..process.generator import NO_HIERARCHY
from ..process.rates import Rates, offset, sites_of, sublattices
from .laplace import Solution

Densities = tuple[Expr, ...]  # of each species in a uniform state

Ends = tuple[Densities, Densities]  # behind and ahead
Runs = tuple[tuple[int, Densities], ...]  # so many consecutive sites with the same densities
MOST_INITIAL_SITES = 12
WIDEST_SOLVED = 2


@dataclass(frozen=True)
class Front:
    """`initial` holds the mutants' frequencies at sites 1, 2, …; before them all are mutants."""

    rates: Rates
    initial: tuple[Expr, ...] = ()
    stated: tuple[tuple[Symbol, Expr], ...] | None = None  # the neutral point, if its user gave it
    ends: Ends | None = None  # the frequencies behind and ahead, if they are not 1 and 0
    patch: Runs = ()  # the sites of a patch that is to send out this front

    def at(self, values: dict[Symbol, Expr]) -> "Front":
        """The front with some parameters fixed. A stated point stays if it agrees with them."""
        point = {x: value.xreplace(values) for x, value in self.stated or ()}
        agrees = all(values.get(x, value) == value for x, value in point.items())
        rest = tuple((x, value) for x, value in point.items() if x not in values)
        stated = rest if agrees and self.stated is not None else None
        ends = self.ends and tuple(tuple(x.xreplace(values) for x in end) for end in self.ends)
        patch = tuple((k, tuple(x.xreplace(values) for x in row)) for k, row in self.patch)
        return Front(self.rates.subs(values), self.initial, stated, cast(Ends | None, ends), patch)

    def require_front(self) -> None:
        if reason := why_no_front(self.rates):
            raise Unavailable(reason)

    def require_sums(self) -> None:
        self.require_front()
        if not self.rates.is_polynomial:
            raise Unavailable(NO_HIERARCHY)

    @cached_property
    def neutral_point(self) -> Point:
        """The values of the parameters at which the model has no selection."""
        self.require_front()
        return neutral_point(self.rates) if self.stated is None else dict(self.stated)

    @cached_property
    def neutral(self) -> Rates:
        return self.rates.subs(self.neutral_point)

    @cached_property
    def solution(self) -> Solution:
        """The neutral system, started from this front."""
        if len(self.initial) > MOST_INITIAL_SITES:
            raise Unavailable(f"a starting front can have at most {MOST_INITIAL_SITES} mixed sites")
        if len(self.rates.sites) == 1:
            raise Unavailable("the rates read no neighbour, so nothing spreads")
        if self.rates.widest_event > WIDEST_SOLVED:
            raise Unavailable(
                f"an event changes sites {self.rates.widest_event} apart, and the solution is too "
                f"large to derive beyond {WIDEST_SOLVED}"
            )
        drift = self.neutral.reduce(self.neutral.up - self.neutral.down)
        if not self.rates.kernel and (fault := sublattices(map(offset, sites_of(drift)))):
            raise Unavailable(fault)
        size = len(self.initial)
        frequencies = [1] * size + list(self.initial) + [0] * size
        excess = []
        for gap in range(size):  # H_p − |p| counts the pairs that are in reversed order, twice
            pairs = zip(frequencies, frequencies[gap:], strict=False)
            surplus = sympy.factor(2 * sum(right * (1 - left) for left, right in pairs))
            excess += [(site, surplus) for site in {gap, -gap} if surplus != 0]
        return Solution(closed_system(self.neutral), tuple(sorted(excess)))

    def mean_sum(self, polynomial: Expr) -> Observable:
        """Σ_i ⟨polynomial⟩ on the neutral front, in terms of pair correlations.

        If mirroring and swapping the types leaves the neutral rates and the start alone, a
        polynomial has the same mean as its image. Their average has no symmetric cubic terms.
        """
        rates = self.neutral
        if rates.is_own_mirror and self.initial == tuple(
            1 - frequency for frequency in self.initial[::-1]
        ):
            polynomial = (polynomial + rates.mirrored(polynomial)) / 2
        return observable(rates, lattice_sum(rates, polynomial).value)

    @property
    def pair(self) -> Observable:
        """H_p."""
        return Observable(sympy.S.One, p)

    @property
    def width(self) -> Observable:
        """B = H_0/2; or H_1, the number of kinks, where a site holds one individual."""
        if self.rates.capacity == 1:
            return Observable(sympy.S.One, sympy.S.One)
        return Observable(sympy.S.Half)

    @cached_property
    def activity(self) -> Observable:
        """dV/dt: a jump moves U by its net change over N, and U's neutral drift is constant."""
        return self.mean_sum(self.neutral.noise / self.rates.capacity**2)
