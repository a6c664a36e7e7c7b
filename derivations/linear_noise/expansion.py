"""The system-size expansion in 1/N around a uniform state, for any events and dimension.

With n = Nu an event's rate is N φ(u) + ψ(u) + …. The φ make the mean field f, its Jacobian J and
curvature f″, and the events' covariance Q; the ψ make the small force g.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import sympy
from sympy import Add, Expr, ImmutableMatrix, Indexed, Lambda, S, Tuple

from ..core.algebra import cancelled, factored, is_finite
from ..core.derivation import Unavailable
from ..core.solving import bounded
from ..core.symbols import Internal
from ..pair_correlations.fourier import Offset, in_waves
from ..process.events import offsets
from ..process.rates import Rates, sites_of
from ..process.validation import sharing_sites

Stencils = dict[tuple[int, ...], dict[Offset, Expr]]  # by species, and then by offset


def _orders(rate: Expr, size: Expr) -> tuple[Expr, Expr]:
    """φ and ψ, in which each count stands for its density.

    A rate stays whole unless its form orders it: in b·n + h, the parameter h may be as large as N.
    """
    whole = rate.xreplace({x: size * x for x in sites_of(rate)}) / size
    if not size.is_Symbol:
        return whole, S.Zero
    small = sympy.Dummy(positive=True)
    scaled = whole.xreplace({size: 1 / small})
    scaled = scaled.replace(lambda x: x.is_Add and x.has(small), cancelled)
    scaled = scaled if is_finite(scaled.subs(small, 0)) else cancelled(scaled)
    leading, following = scaled.subs(small, 0), scaled.diff(small).subs(small, 0)
    parameters = [
        {x for x in y.free_symbols if x.is_Symbol and not x.is_Indexed}
        for y in (leading, following)
    ]
    if leading == 0 or not is_finite(leading, following) or parameters[1] - parameters[0]:
        return whole, S.Zero
    return leading, following


@dataclass(frozen=True)
class LinearNoise:
    """Each part is a function of the `densities` of a uniform state."""

    rates: Rates
    orders: tuple[tuple[Expr, Expr], ...]  # of each event

    @cached_property
    def densities(self) -> tuple[Expr, ...]:
        count = len(self.rates.species)
        names = ["u"] if count == 1 else [f"u_{number + 1}" for number in range(count)]
        return tuple(Internal(x, real=True) for x in names)

    def at(self, expression: Expr, state: Sequence[Expr]) -> Expr:
        return expression.xreplace(dict(zip(self.densities, state, strict=True)))

    def _kind(self, site: Indexed) -> int:
        return self.rates.species.index(site.base)

    def _uniform(self, expression: Expr) -> Expr:
        return expression.xreplace({x: self.densities[self._kind(x)] for x in sites_of(expression)})

    def _forces(self, order: int) -> tuple[Expr, ...]:
        terms: list[list[Expr]] = [[] for _ in self.densities]
        for event, parts in zip(self.rates.events, self.orders, strict=True):
            for site, change in event.changes:
                terms[self._kind(site)].append(change * self._uniform(parts[order]))
        return tuple(factored(Add(*x)) for x in terms)

    @cached_property
    def uniform_rates(self) -> tuple[Expr, ...]:
        """φ."""
        return tuple(self._uniform(rate) for rate, _ in self.orders)

    @cached_property
    def drifts(self) -> tuple[Expr, ...]:
        """f."""
        return self._forces(0)

    @cached_property
    def small_forces(self) -> tuple[Expr, ...]:
        """g."""
        return self._forces(1)

    def _stencils(self, terms: list[tuple[tuple[Indexed, ...], Expr]]) -> Stencils:
        """Terms summed by the species of their sites, and by the offset between the last two."""
        found: dict[tuple[int, ...], dict[Offset, Expr]] = defaultdict(lambda: defaultdict(int))
        for sites, term in terms:
            gap = tuple(int(y - x) for x, y in zip(*map(offsets, sites[-2:]), strict=True))
            found[tuple(map(self._kind, sites))][gap] += self._uniform(term)
        tidy = {key: {at: factored(x) for at, x in row.items()} for key, row in found.items()}
        kept = {key: {at: x for at, x in row.items() if x != 0} for key, row in tidy.items()}
        return {key: row for key, row in sorted(kept.items()) if row}

    def _derivatives(self, order: int) -> Stencils:
        terms = []
        for event, (rate, _) in zip(self.rates.events, self.orders, strict=True):
            for reads in itertools.product(sites_of(rate), repeat=order):
                if (slope := rate.diff(*reads)) != 0:
                    terms += [((site, *reads), change * slope) for site, change in event.changes]
        return self._stencils(terms)

    @cached_property
    def jacobian(self) -> Stencils:
        """∂f_a(i)/∂u_b(i + d)."""
        return self._derivatives(1)

    @cached_property
    def curvature(self) -> Stencils:
        """∂²f_a/∂u_b(x)∂u_c(x + d), summed over x."""
        return self._derivatives(2)

    @cached_property
    def noise(self) -> Stencils:
        """The sum over the events of φ times the changes of a at i and of b at i + d."""
        return self._stencils(
            [
                ((first, second), a * b * rate)
                for event, (rate, _) in zip(self.rates.events, self.orders, strict=True)
                for (first, a), (second, b) in itertools.product(event.changes, repeat=2)
            ]
        )

    @cached_property
    def inner_factors(self) -> list[Expr]:
        """Those of a lone species' f that may vanish where a site is neither empty nor full."""
        density, top = self.densities[0], sympy.numer(self.drifts[0])
        ends = (density, density - 1, 1 - density) if self.rates.is_bounded else (density,)
        bases = (x.as_base_exp()[0] for x in sympy.Mul.make_args(top))
        return [x for x in bases if x.has(density) and x not in ends]

    def matrix(
        self, stencils: Stencils, state: Sequence[Expr], is_bounded: bool = True
    ) -> ImmutableMatrix:
        """J(k) or Q(k) in a uniform state. Its work may be bounded, by `TooLarge`."""
        tidy = bounded if is_bounded else S

        def entry(a: int, b: int) -> Expr:
            stencil = stencils.get((int(a), int(b)), {})
            return in_waves({at: tidy(self.at(x, state)) for at, x in stencil.items()})

        return ImmutableMatrix(len(state), len(state), entry)

    def never_present(self, absent: Iterable[int]) -> frozenset[int]:
        """Those of some absent species that the others do not produce."""
        absent = frozenset(absent)
        empty = {self.densities[x]: S.Zero for x in absent}
        arising = {x for x in absent if cancelled(self.drifts[x].xreplace(empty)) != 0}
        return self.never_present(absent - arising) if arising else absent

    def directions(self, absent: frozenset[int], by_site: bool) -> ImmutableMatrix:
        """A basis, as columns, of what the events change at one site, or in the whole habitat."""
        empty, rows = {self.densities[x]: S.Zero for x in absent}, [[0] * len(self.densities)]
        for event, (rate, _) in zip(self.rates.events, self.orders, strict=True):
            jumps: dict[object, list[int]] = defaultdict(lambda: [0] * len(self.densities))
            for site, change in event.changes if self._uniform(rate).xreplace(empty) != 0 else ():
                jumps[by_site and offsets(site)][self._kind(site)] += change
            rows += jumps.values()
        reduced, pivots = sympy.Matrix(rows).rref()
        return ImmutableMatrix(reduced[: len(pivots), :].T)

    def packed(self, start: Sequence[Expr], sides: tuple[int, ...]) -> Tuple:
        """As one expression, whose free symbols are the parameters."""
        parts: list[Tuple] = [Tuple(*self.drifts), Tuple(*self.small_forces)]
        places = []
        for stencils in (self.jacobian, self.noise, self.curvature):
            rows = [((*key, *at), x) for key, row in stencils.items() for at, x in row.items()]
            places.append(tuple(place for place, _ in rows))
            parts.append(Tuple(*(x for _, x in rows)))
        rates = self.rates
        parts.append(Tuple(*self.uniform_rates))
        changes = [[(self._kind(x), *offsets(x), k) for x, k in y.changes] for y in rates.events]
        groups = sharing_sites(rates) if rates.is_bounded else ()
        return Tuple(
            Lambda(self.densities, Tuple(*parts)),
            tuple(places),
            tuple(map(tuple, changes)),
            Tuple(rates.size, *start),
            (len(rates.axes), *sides),
            tuple(tuple(int(x in group) for x in rates.species) for group in groups),
        )


@lru_cache(maxsize=64)
def linear_noise(rates: Rates) -> LinearNoise:
    if rates.is_bounded and rates.size == 1:
        raise Unavailable("the expansion in 1/N needs large demes, and here N is 1")
    if not rates.is_smooth:
        raise Unavailable(
            "the rates have corners or jumps in the counts, and the expansion needs smooth ones"
        )
    return LinearNoise(rates, tuple(_orders(event.rate, rates.size) for event in rates.events))
