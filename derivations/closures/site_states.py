"""The states of a site that holds at most one individual of each species, and events among them."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import sympy
from sympy import Expr, S

from ..core.algebra import is_finite
from ..core.derivation import Unavailable
from ..process.events import Event
from ..process.graphs import representative
from ..process.rates import Rates
from ..process.validation import sharing_sites
from .hierarchy import Hierarchy, UniformStart
from .polynomials import ONE, Polynomial, add, summed, times

Counts = tuple[int, ...]  # of each species at one site
MOST_STATES = 64


@lru_cache(maxsize=32)
def groups_of(rates: Rates) -> list[list[int]]:
    """The species, by their numbers, that exclude each other from a site."""
    return sorted(sorted(map(rates.species.index, x)) for x in sharing_sites(rates))


def at_counts(rate: Expr, counts: Mapping[Any, Any]) -> Expr:
    """NaN where it has no value."""
    try:
        value = rate.xreplace({x: S(y) for x, y in counts.items()})
    except (TypeError, ValueError):  # a comparison with 0/0
        return S.NaN
    return value if is_finite(value) else S.NaN


@lru_cache(maxsize=32)
def states_of(rates: Rates) -> list[Counts]:
    """Those that a mixed start can hold, and any that events make of them; the empty one first.

    It stops once there are too many.
    """
    rates = representative(rates)
    chosen = itertools.islice(
        itertools.product(*([None, *x] for x in groups_of(rates))), MOST_STATES + 1
    )
    found = [tuple(int(x in y) for x in range(len(rates.species))) for y in chosen]
    for counts in itertools.islice(found, MOST_STATES):  # the list grows meanwhile
        for event in rates.events:
            for site in dict.fromkeys(x.indices for x, _ in event.changes):
                before = {x[site]: y for x, y in zip(rates.species, counts, strict=True)}
                after = tuple(y + dict(event.changes).get(x, 0) for x, y in before.items())
                is_new = after not in found and set(after) <= {0, 1}
                if is_new and rates.reduce(at_counts(event.rate, before)) != 0:
                    found.append(after)
    return found


def stays_full(rates: Rates, start: UniformStart | None) -> bool:
    """Whether several types fill every site for ever, as the susceptible and the infected do."""
    if start is None or len(groups_of(rates)) > 1 or not rates.species[1:]:
        return False
    for event in representative(rates).events:
        for site in {x.indices for x, _ in event.changes}:
            if sum(y for x, y in event.changes if x.indices == site) < 0:
                return False
    return bool(sympy.expand(sum(start.values) - 1) == 0)


@dataclass(frozen=True)
class OfSiteStates(Hierarchy):
    """A hierarchy of the probabilities that some sites are in given states."""

    is_full: bool

    @cached_property
    def groups(self) -> list[list[int]]:
        return groups_of(self.rates)

    @cached_property
    def states(self) -> list[Counts]:
        """Without the empty one if the sites stay full."""
        return states_of(self.rates)[self.is_full :]

    @cached_property
    def labels(self) -> list[str]:
        """In LaTeX."""
        if not self.rates.species[1:]:
            return ["0", "1"]
        names = [x.name.replace("_", r"\_") for x in self.rates.species]
        words = ["+".join(itertools.compress(names, x)) for x in self.states]
        is_short = max(map(len, words)) == 1
        return [
            (rf"\mathrm{{{x}}}" if is_short else rf"[\mathrm{{{x}}}]") if x else "0" for x in words
        ]

    @property
    def meaning_of_labels(self) -> str:
        if not self.rates.species[1:]:
            return "A site's state is its count, 0 or 1."
        empty = "." if self.is_full else ", or 0 if it is empty."
        return f"A site's state is the name of what it holds{empty}"

    def change_at(self, event: Event, indices: tuple[Expr, ...]) -> Counts:
        own = {x.base: change for x, change in event.changes if x.indices == indices}
        return tuple(own.get(x, 0) for x in self.rates.species)

    def after(self, state: int, change: Counts) -> int | None:
        """None if there is no such state."""
        counts = tuple(x + y for x, y in zip(self.states[state], change, strict=True))
        return self.states.index(counts) if counts in self.states else None

    def without_value(self, event: Event) -> Unavailable:
        return Unavailable(f"the rate of the event {event.effect} has no value in some state")

    def alone(self, state: int) -> Polynomial:
        """The probability of one site's state."""
        raise NotImplementedError

    def states_in(self, key: Any) -> Iterable[int]:
        raise NotImplementedError

    def mean(self, species: int) -> Polynomial:
        return summed(self.alone(x) for x, counts in enumerate(self.states) if counts[species])

    def variance(self, species: int) -> Polynomial:
        return times(self.mean(species), add(dict(ONE), self.mean(species), -1))

    def chance(self, state: int, start: UniformStart) -> Expr:
        counts, shares = self.states[state], start.values
        if not start.is_drawn:
            return sympy.Mul(*(y if x else 1 - y for x, y in zip(counts, shares, strict=True)))
        if any(sum(counts[x] for x in own) > 1 for own in self.groups):
            return S.Zero
        return sympy.Mul(
            *(
                next((shares[x] for x in own if counts[x]), 1 - sum(shares[x] for x in own))
                for own in self.groups
            )
        )

    def initial(self, key: Any, start: UniformStart) -> Expr:
        states = list(self.states_in(key))
        return sympy.Mul(*(self.chance(x, start) ** states.count(x) for x in set(states)))

    def species_in(self, key: Any) -> set[int]:
        present = (self.states[x] for x in set(self.states_in(key)))
        return {species for counts in present for species, x in enumerate(counts) if x}
