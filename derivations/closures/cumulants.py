"""The cumulants of the counts of a homogeneous population, at one site or at every separation.

Weight each state by exp(θ·n). The generating function K(θ) of the cumulants then changes at the
rate Σ (exp(θ·change) − 1)⟨W⟩ over the events, and a derivative by a count's θ adds that count to
a cumulant. Cumulants keep their digits in large demes, where moments would cancel.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from typing import Any

import sympy
from sympy import Expr, Indexed, KroneckerDelta

from ..core.nodes import Mean
from ..core.symbols import Internal
from ..process.events import Event, offsets
from ..process.rates import sites_of
from .hierarchy import Hierarchy, UniformStart
from .nodes import Cumulant
from .polynomials import ONE, Polynomial, add, constant, substituted, summed, times, variable
from .site_states import groups_of

Site = tuple[int, ...]  # the number of the separation at which it lies, and its offset from there
Count = tuple[Site, int]  # with its species
Counts = tuple[Count, ...]


@dataclass(frozen=True)
class Coincidence:
    """1 if two sites, which lie at different separations, are the same."""

    first: Site
    second: Site


def _with_count(polynomial: Polynomial, count: Count) -> Polynomial:
    """The derivative by that count's θ."""
    found: Polynomial = {}
    for term, number in polynomial.items():
        for key, exponent in term[1]:
            if not isinstance(key, Coincidence):
                change = frozenset({(key, -1), (tuple(sorted((*key, count))), 1)})
                add(found, times({term: number * exponent}, {(sympy.S.One, change): 1}))
    return found


def _times_count(polynomial: Polynomial, count: Count) -> Polynomial:
    return add(times(polynomial, variable((count,))), _with_count(polynomial, count))


def moment(counts: Counts) -> Polynomial:
    """The mean of their product, in cumulants."""
    return reduce(_times_count, counts, ONE)


@dataclass(frozen=True)
class Cumulants(Hierarchy):
    """On a ring or a torus with these `sides`. Without any, the separations are symbols."""

    sides: tuple[int, ...]

    def __post_init__(self) -> None:
        for name in ("standard", "_rate", "_rule", "approximation", "_of_a_draw"):
            object.__setattr__(self, name, cache(getattr(self, name)))

    @cached_property
    def origin(self) -> Site:
        return (0,) * (1 + len(self.rates.axes))

    @property
    def is_one_site(self) -> bool:
        return set(self.sides) == {1}

    def _moved(self, site: Site, shift: Site, sign: int = 1) -> Site:
        place = [x + sign * y for x, y in zip(site[1:], shift, strict=True)]
        return site[0], *(map(int.__mod__, place, self.sides) if self.sides else place)

    def standard(self, counts: Counts) -> Counts:
        """The one that stands for all its translations."""
        if len({site[0] for site, _ in counts}) == 1:
            counts = tuple(((0, *site[1:]), x) for site, x in counts)
        firsts = {x for x, _ in counts} if self.sides else [min(counts)[0]]
        return min(tuple(sorted((self._moved(x, z[1:], -1), y) for x, y in counts)) for z in firsts)

    @cached_property
    def unknowns(self) -> list[Counts]:
        species, found = range(len(self.rates.species)), list[Counts]()
        sites = [(0, *x) for x in itertools.product(*map(range, self.sides))]
        for order in range(1, self.order + 1):
            if not self.sides:
                apart = [(x, *self.origin[1:]) for x in range(order)]
                chosen = itertools.combinations_with_replacement(species, order)
                found += [tuple(zip(apart, x, strict=True)) for x in chosen]
                continue
            cells = itertools.product(sites, species)
            for others in itertools.combinations_with_replacement(cells, order - 1):
                found += [self.standard(((self.origin, x), *others)) for x in species]
        return list(dict.fromkeys(found))

    def _count(self, count: Indexed, centre: Site) -> Count:
        site = self._moved(centre, tuple(map(int, offsets(count))))
        return site, self.rates.species.index(count.base)

    @cached_property
    def _terms(self) -> dict[Event, list[tuple[Polynomial, list[Indexed]]]]:
        """Each rate as coefficients, with the counts that they multiply."""
        found: dict[Event, list[tuple[Polynomial, list[Indexed]]]] = {}
        for event in self.rates.events:
            found[event] = []
            for term in sympy.Add.make_args(self.rates.reduce(event.rate)):
                coefficient, rest = term.as_independent(Indexed, as_Add=False)
                powers = rest.as_powers_dict()
                counts = [x for x in sites_of(rest) for _ in range(powers[x])]
                found[event].append((constant(coefficient), counts))
        return found

    def _rate(self, event: Event, centre: Site) -> tuple[Polynomial, list[tuple[Count, int]]]:
        """The mean rate of an event at a site, and its changes."""
        rate = summed(
            times(coefficient, moment(tuple(self._count(x, centre) for x in counts)))
            for coefficient, counts in self._terms[event]
        )
        return rate, [(self._count(x, centre), change) for x, change in event.changes]

    @staticmethod
    def _change(count: Count, changes: list[tuple[Count, int]]) -> Polynomial:
        found: Polynomial = {}
        for (site, species), change in changes:
            if (site, species) == count:
                add(found, ONE, change)
            elif species == count[1] and site[0] != count[0][0]:
                gap = tuple(x - y for x, y in zip(site[1:], count[0][1:], strict=True))
                same = Coincidence((site[0], *gap), (count[0][0], *[0] * len(gap)))
                add(found, variable(same), change)
        return found

    @cached_property
    def _targets(self) -> list[tuple[Event, int, Site, int]]:
        return [
            (event, self.rates.species.index(x.base), tuple(map(int, offsets(x))), change)
            for event in self.rates.events
            for x, change in event.changes
        ]

    def _contributions(self, key: Counts) -> Iterator[Polynomial]:
        """Each count is either changed by the event, or joins a cumulant of its rate."""
        for first, (site, species) in enumerate(key):
            for event, changed, offset, change in self._targets:
                if changed == species:
                    term, changes = self._rate(event, self._moved(site, offset, -1))
                    term = reduce(_with_count, key[:first], term)
                    for count in key[first + 1 :]:
                        term = add(
                            _with_count(term, count), times(term, self._change(count, changes))
                        )
                    yield summed([term], change)

    def _standardised(self, key: Any) -> Polynomial:
        return variable(key if isinstance(key, Coincidence) else self.standard(key))

    def exact_rate(self, key: Counts) -> Polynomial:
        return substituted(summed(self._contributions(key)), self._standardised)

    def _rule(self, species: tuple[int, ...]) -> Polynomial:
        """On a lattice every factor has a site of its own, which may yet be another's."""
        axes, bases = self.rates.axes, [self.rates.species[x] for x in species]
        if self.is_one_site:
            return self.applied([x[axes] for x in bases])
        sites = (tuple(Internal(f"{x}{y}", integer=True) for x in axes) for y in itertools.count(1))
        return self.applied([x[y] for x, y in zip(bases, sites, strict=False)])

    def approximation(self, key: Any) -> Polynomial | None:
        if isinstance(key, Coincidence) or len(key) <= self.order:
            return None
        are_moments = "moments" in self.closure.closes

        def known(places: tuple[int, ...]) -> Polynomial:
            counts = tuple(key[x] for x in places)
            return moment(counts) if are_moments else variable(counts)

        def closed(counts: Counts) -> Polynomial:
            found = self.approximation(counts := self.standard(counts))
            return variable(counts) if found is None else found

        found = substituted(self._rule(tuple(x for _, x in key)), known)
        if are_moments:
            add(add(found, moment(key), -1), variable(key))
        return substituted(found, closed)

    def indices(self, site: Site) -> tuple[Expr, ...]:
        letters = (f"{x}{site[0]}" if self.order > 2 else x for x in "pq")
        apart = [Internal(x, integer=True) if site[0] else 0 for x in letters]
        return tuple(map(sum, zip(self.rates.axes, apart, site[1:], strict=False)))

    def symbol(self, key: Any) -> Expr:
        if isinstance(key, Coincidence):
            gaps = (y - x for x, y in zip(*map(self.indices, (key.first, key.second)), strict=True))
            return sympy.Mul(*(KroneckerDelta(y, -x) for x, y in (z.as_coeff_Add() for z in gaps)))
        counts = [self.rates.species[x][self.indices(site)] for site, x in key]
        return Cumulant(*counts) if counts[1:] else Mean(*counts)

    def mean(self, species: int) -> Polynomial:
        return variable(((self.origin, species),))

    def variance(self, species: int) -> Polynomial:
        return variable(((self.origin, species),) * 2) if self.order > 1 else {}

    def far_covariance(self, species: int) -> Polynomial:
        """Halfway around the ring or the torus."""
        far = (0, *(x // 2 for x in self.sides))
        return variable(self.standard(((self.origin, species), (far, species))))

    def _of_a_draw(self, species: tuple[int, ...], shares: tuple[Expr, ...]) -> Expr:
        """Counts are Poisson, or multinomial among the species that share a capacity."""
        size, first = self.rates.size, species[0]
        if not self.rates.is_bounded:
            return size * shares[first] * int(len(set(species)) == 1)
        if not any(set(species) <= set(x) for x in groups_of(self.rates)):
            return sympy.S.Zero
        chances = {x: sympy.Dummy() for x in species}
        found = chances[first]
        for own in species[1:]:  # a derivative by θ tilts the chances
            tilts = (found.diff(y) * y * (int(x == own) - chances[own]) for x, y in chances.items())
            found = sympy.expand(sum(tilts))
        return size * found.xreplace({y: shares[x] for x, y in chances.items()})

    def initial(self, key: Counts, start: UniformStart) -> Expr:
        sites, species = zip(*key, strict=True)
        if len(set(sites)) > 1 or (key[1:] and not start.is_drawn):
            return sympy.S.Zero
        return (
            self._of_a_draw(species, start.values) if start.is_drawn else start.values[species[0]]
        )

    def species_in(self, key: Counts) -> set[int]:
        return {x for _, x in key}

    @property
    def size(self) -> int:
        """Roughly the number of unknowns."""
        sites = math.prod(self.sides)
        return math.comb(sites * len(self.rates.species) + self.order, self.order) // sites

    @property
    def notation(self) -> str:
        said = (
            r"Double brackets hold the joint cumulant of some counts, so that $\langle\langle x y"
            r"\rangle\rangle$ is the covariance of $x$ and $y$."
        )
        if self.sides:
            return said
        names = " and ".join(f"${x}$" for x in "pq"[: len(self.rates.axes)])
        names += " with the number of the count" * (self.order > 2)
        return (
            f"{said} Every site is like any other, so a cumulant depends only on the separations, "
            f"which are whole numbers called {names}. Kronecker's $\\delta$ marks where one event "
            "changes two of the counts. In a box, sites are counted around it."
        )
