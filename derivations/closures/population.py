"""A population under a closure: which hierarchy it has, and which closures fit it."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import sympy
from sympy import Expr, Rational, Symbol

from ..core.derivation import Unavailable
from ..process.events import offsets
from ..process.graphs import representative
from ..process.habitat import Habitat, Packed
from ..process.rates import Rates, sites_of, size_of
from . import rules  # noqa: F401  (it registers the closures)
from .cumulants import Cumulants
from .degrees import ByDegrees, DegreeTable, why_not_by_degrees
from .hierarchy import Hierarchy, UniformStart
from .patterns import Patterns
from .registry import CLOSURES, Closure
from .site_states import MOST_STATES, at_counts, groups_of, states_of, stays_full

MOST_PATTERNS, MOST_OPEN_PATTERNS, MOST_STATES_READ = 2**14, 2**17, 2**12
MOST_TERMS_BY_DEGREES, HIGHEST_DEGREE = 400_000, 500
MOST_CUMULANTS, MOST_CUMULANTS_OF_A_SITE, MOST_FACTORS_OF_A_MOMENT = 3000, 250, 5
FIRST_RING = 8


@lru_cache(maxsize=64)
def _hierarchy(kind: type[Hierarchy], *arguments: object) -> Hierarchy:
    return kind(*arguments)  # type: ignore[arg-type]


def _is_local(rates: Rates) -> bool:
    """Whether no event links two sites."""
    touched = ((*sites_of(x.rate), *(y for y, _ in x.changes)) for x in rates.events)
    return all(len(set(map(offsets, x))) == 1 for x in touched)


@dataclass(frozen=True)
class ClosedPopulation:
    """The subject of a closure's results.

    Attributes
    ----------
    start
        None if the problem's start is not the same at every site.
    sides
        Those of a box.
    network, degrees
        A network, and how its edges join its degrees.
    parameter
        The one in which a threshold is sought.
    by_numbers
        Whether to do without formulas.
    """

    rates: Rates
    closure: Closure
    order: int
    start: UniformStart | None = None
    sides: tuple[int, ...] = ()
    network: Habitat | None = None
    degrees: DegreeTable | None = None
    parameter: Symbol | None = None
    by_numbers: bool = False

    @property
    def label(self) -> str:
        return self.closure.label(self.order)

    @property
    def has_sites_of_one(self) -> bool:
        return bool(self.rates.is_bounded and self.rates.size == 1)

    @cached_property
    def is_one_site(self) -> bool:
        return set(self.sides) == {1} or _is_local(self.rates)

    @property
    def needs_a_ring(self) -> bool:
        """Whether its unknowns are at every separation, and so must be put on a ring or a torus."""
        return not (self.has_sites_of_one or self.is_one_site or self.order == 1)

    def hierarchy_on(self, sides: tuple[int, ...]) -> Cumulants:
        is_mean_field = self.order == 1 and "moments" in self.closure.closes
        rates = self.rates.for_mean_field if is_mean_field else self.rates
        found = _hierarchy(Cumulants, rates, self.closure, self.order, sides)
        assert isinstance(found, Cumulants)
        return found

    @property
    def hierarchy(self) -> Hierarchy:
        """As it is shown."""
        if not self.has_sites_of_one:
            return self.hierarchy_on((1,) * len(self.rates.axes) * self.is_one_site)
        given = self.rates, self.closure, self.order, stays_full(self.rates, self.start)
        if self.degrees is None:
            return _hierarchy(Patterns, *given)
        return _hierarchy(ByDegrees, *given, self.degrees)

    def rings(self) -> Iterator[tuple[int, ...]]:
        """Ever larger ones, up to the habitat itself or to the limit of the unknowns."""
        dimensions = len(self.rates.axes)
        reach = max(abs(int(x)) for site in self.rates.sites for x in offsets(site))
        side = max(FIRST_RING, 3 * reach)
        while True:
            sides = tuple(min(side, x) for x in self.sides or [side] * dimensions)
            if self.hierarchy_on(sides).size > MOST_CUMULANTS:
                return
            yield sides
            if sides == self.sides:
                return
            side += side if dimensions == 1 and self.order == 2 else side // 2

    @cached_property
    def symbols(self) -> list[Symbol]:
        """Those on which its numbers depend."""
        start = sympy.Tuple(*self.start.values if self.start else ()).free_symbols
        return sorted({*self.rates.parameters, *start} - {self.parameter}, key=str)

    @cached_property
    def packed(self) -> sympy.Tuple:
        return sympy.Tuple(Packed(replace(self, by_numbers=False)), *self.symbols)

    @property
    def starts(self) -> list[UniformStart]:
        """Its own; or else two that differ in every share, and must lead to the same."""
        return [self.start] if self.start else self.mixed_starts

    @property
    def mixed_starts(self) -> list[UniformStart]:
        rivals = {x: len(group) for group in groups_of(self.rates) for x in group}
        species = range(len(self.rates.species))
        return [
            UniformStart(tuple(share * Rational(9 + x, 9 + 2 * x) / rivals[x] for x in species))
            for share in (Rational(4, 5), Rational(3, 5))
        ]

    @cached_property
    def invaders(self) -> list[frozenset[int]]:
        """The least sets of species that stay absent once they are."""
        rates = representative(self.rates)

        def stay_absent(chosen: tuple[int, ...]) -> bool:
            absent = [rates.species[x] for x in chosen]
            none = {x: 0 for x in sites_of(rates.every_rate) if x.base in absent}
            making = (
                x for x in rates.events if any(y.base in absent and z > 0 for y, z in x.changes)
            )
            return all(rates.reduce(at_counts(x.rate, none)) == 0 for x in making)

        found: list[frozenset[int]] = []
        for size in range(1, min(len(rates.living), 4) + 1):
            for chosen in itertools.combinations(range(len(rates.living)), size):
                if not any(x <= set(chosen) for x in found) and stay_absent(chosen):
                    found.append(frozenset(chosen))
        return found

    def _why_not_for_sites_of_one(self) -> str | None:
        closure, states = self.closure, len(states_of(self.rates))
        habitat = "network" if self.degrees else ("line", "plane")[len(self.rates.axes) - 1]
        if "probabilities" not in closure.closes:
            return "it is for demes, and here a site holds one individual"
        if habitat not in closure.habitats or (habitat == "plane" and self.order > 2):
            return f"it is not made for {'a' if self.degrees else 'the'} {habitat}"
        if states > MOST_STATES:
            return f"a site has more than the limit of {MOST_STATES} states"
        hierarchy = self.hierarchy
        if isinstance(hierarchy, ByDegrees):
            if reason := why_not_by_degrees(self.rates):
                return reason
            is_large = (
                hierarchy.terms > MOST_TERMS_BY_DEGREES or hierarchy.highest_power > HIGHEST_DEGREE
            )
            return "this network's degrees give it too many terms" if is_large else None
        assert isinstance(hierarchy, Patterns)
        states = len(hierarchy.states)
        if (count := states**self.order) > MOST_PATTERNS:
            return f"it has {count:,} patterns, more than the limit of {MOST_PATTERNS:,}"
        is_large = states ** (self.order + hierarchy.reach) > MOST_OPEN_PATTERNS
        if is_large or states**hierarchy.most_sites_read > MOST_STATES_READ:
            return "the events reach so far that its equations have too many terms"
        if min(self.sides, default=math.inf) < hierarchy.span:
            return f"it needs a box with sides of at least {hierarchy.span}"
        return None

    def _why_not_for_demes(self) -> str | None:
        if not {"moments", "cumulants"} & {*self.closure.closes}:
            return "it is for sites of one individual, and here a site holds more"
        if self.degrees:
            return "on a network a site must hold one individual"
        if not self.rates.is_polynomial:
            return "it needs rates that are polynomials in the counts"
        factors = (
            max(size_of(self.rates.reduce(x))[0] for x in self.rates.every_rate) + self.order - 1
        )
        if (
            self.needs_a_ring
            and "moments" in self.closure.closes
            and factors > MOST_FACTORS_OF_A_MOMENT
        ):
            return (
                f"on a lattice it takes at most {MOST_FACTORS_OF_A_MOMENT} factors, not {factors}"
            )
        of_a_site = self.hierarchy_on((1,) * len(self.rates.axes)).size
        sizes = list(itertools.islice(self.rings(), 2)) if self.needs_a_ring else [self.sides]
        if of_a_site > MOST_CUMULANTS_OF_A_SITE or (len(sizes) < 2 and sizes != [self.sides]):
            return "it has too many cumulants"
        return None

    @property
    def why_unfit(self) -> str | None:
        orders = self.closure.orders
        if self.order not in orders:
            return f"its order must be {orders[0]}" + f" to {orders[-1]}" * (len(orders) > 1)
        if self.has_sites_of_one:
            return self._why_not_for_sites_of_one()
        return self._why_not_for_demes()

    def fitting(self) -> dict[str, list[int]]:
        """The closures that would do, each with its orders."""
        found = {
            name: list(
                itertools.takewhile(
                    lambda x, own=own: not replace(self, closure=own, order=x).why_unfit,  # type: ignore[misc]
                    own.orders,
                )
            )
            for name, own in CLOSURES.items()
        }
        return {name: orders for name, orders in found.items() if orders}

    def require_fit(self) -> None:
        if not (reason := self.why_unfit):
            return
        offers = [
            f"{name!r}" + f" up to the order {orders[-1]}" * (len(CLOSURES[name].orders) > 1)
            for name, orders in sorted(self.fitting().items(), key=lambda x: x[1][-1])
        ]
        instead = f"Use {', or '.join(offers)}" if offers else "No closure fits, so simulate it"
        raise Unavailable(f"the closure {self.label!r} does not fit: {reason}. {instead}")

    def count(self, species: int) -> Expr:
        return self.rates.species[species][self.rates.axes]
