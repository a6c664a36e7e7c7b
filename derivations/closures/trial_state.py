"""One random state, in which a hierarchy's quantities and their rates of change are counted.

The exact equations hold for the frequencies in any single state. So this tests them by brute
force, and shares no algebra with them.
"""

import itertools
import math
import random
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sympy import Add, Expr, Rational, S

from ..process.events import offsets
from ..process.habitat import Habitat, WrittenOut, copies
from ..process.rates import Rates, sites_of
from .degrees import ANY, Kind, Star
from .patterns import Pattern, Patterns, symmetries, turned
from .site_states import Counts, OfSiteStates

SIDES = {1: 200, 2: 9}
Jump = tuple[Expr, dict[Any, Counts]]  # a rate, and the counts that it leaves at some sites


@dataclass(frozen=True, eq=False)
class TrialState:
    """On a `network`, or else on a ring or a torus."""

    hierarchy: OfSiteStates
    network: Habitat | None
    seed: int

    @cached_property
    def side(self) -> int:
        assert isinstance(self.hierarchy, Patterns)
        return max(SIDES[self.hierarchy.dimensions], self.hierarchy.span)

    @cached_property
    def counts(self) -> dict[Any, Counts]:
        draws, axes = random.Random(self.seed), len(self.hierarchy.rates.axes)
        sites: Any = (
            range(len(self.network.labels))
            if self.network
            else itertools.product(range(self.side), repeat=axes)
        )
        return {x: draws.choice(self.hierarchy.states) for x in sites}

    def _beside(self, site: tuple[int, ...], shift: tuple[Any, ...]) -> tuple[int, ...]:
        return tuple((x + int(y)) % self.side for x, y in zip(site, shift, strict=True))

    def _neighbours(self, site: int) -> Mapping[int, Expr]:
        assert self.network
        return self.network.edges_at(site, True)

    def _is(self, site: int, kind: Kind) -> bool:
        degree, state = kind
        is_in_state = state == ANY or self.counts[site] == self.hierarchy.states[state]
        return is_in_state and degree in (ANY, len(self._neighbours(site)))

    def _places(self, key: Pattern | Star) -> list[tuple[Any, ...]]:
        """Wherever a pattern, or a star's centre and partner, could lie."""
        if isinstance(key, Pattern):
            shapes = ([turned(x, y) for x in key.shape] for y in symmetries(self.hierarchy.rates))
            return [tuple(self._beside(x, z) for z in y) for y in shapes for x in self.counts]
        centres = [x for x in self.counts if self._is(x, (key.centre[0], ANY))]
        if not key.partner:
            return [(x,) for x in centres]
        other = key.partner[0][0], ANY
        return [(x, y) for x in centres for y in self._neighbours(x) if self._is(y, other)]

    def _shows(
        self, key: Pattern | Star, place: tuple[Any, ...], changed: dict[Any, Counts]
    ) -> bool:
        states = (
            key.states if isinstance(key, Pattern) else [x for _, x in (key.centre, *key.partner)]
        )
        return all(
            state == ANY or changed.get(site, self.counts[site]) == self.hierarchy.states[state]
            for site, state in zip(place, states, strict=True)
        )

    def _chance_of_others(self, key: Pattern | Star, place: tuple[Any, ...]) -> Expr:
        """That further neighbours, drawn without replacement, are as a star says."""
        if isinstance(key, Pattern) or not key.others:
            return S.One
        rest = [x for x in self._neighbours(place[0]) if x not in place]
        ways = (
            math.perm(sum(self._is(x, kind) for x in rest), count) for kind, count in key.others
        )
        return Rational(math.prod(ways), math.perm(len(rest), sum(x for _, x in key.others)))

    def frequency(self, key: Pattern | Star) -> Expr:
        places = self._places(key)
        return Add(
            *(self._chance_of_others(key, x) for x in places if self._shows(key, x, {}))
        ) / len(places)

    def _changes(self, rates: Rates) -> Iterator[tuple[Expr, dict[tuple[Any, Any], int]]]:
        def count(species: Any, site: Any) -> Expr:
            return S(self.counts[site][self.hierarchy.rates.species.index(species)])

        value = WrittenOut(self.network, count) if self.network else None
        for event in rates.events:
            if value:
                yield from ((value(event.rate, x), y) for x, y in copies(event, value.habitat))
            for site in () if value else self.counts:
                read = {
                    x: count(x.base, self._beside(site, offsets(x))) for x in sites_of(event.rate)
                }
                changes = {(x.base, self._beside(site, offsets(x))): y for x, y in event.changes}
                yield event.rate.xreplace(read), changes

    def jumps(self, rates: Rates) -> Iterator[Jump]:
        species = self.hierarchy.rates.species
        for rate, changes in self._changes(rates):
            yield (
                rate,
                {
                    site: tuple(
                        x + changes.get((y, site), 0)
                        for x, y in zip(self.counts[site], species, strict=True)
                    )
                    for _, site in changes
                },
            )

    def rate_of_change(self, key: Pattern | Star, jumps: list[Jump]) -> Expr:
        places, total = self._places(key), Counter[Expr]()
        through: dict[Any, list[int]] = {}
        for number, place in enumerate(places):
            for site in place:
                through.setdefault(site, []).append(number)
        for rate, changed in jumps:
            for place in (places[x] for x in {y for x in changed for y in through.get(x, ())}):
                total[rate] += self._shows(key, place, changed) - self._shows(key, place, {})
        return Add(*(rate * x for rate, x in total.items() if x)) / len(places)
