"""The probabilities of patterns in clusters of sites, on the line or in the plane.

A rate is a function of a few states, and so a sum of products of their indicators, whatever its
formula. The equation of a pattern is therefore linear in the probabilities of larger ones.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property, lru_cache, partial
from typing import NamedTuple

import sympy
from sympy import Add, Expr, Indexed, IndexedBase

from ..core.derivation import Unavailable
from ..core.nodes import Letter
from ..process.events import Event, offsets
from ..process.rates import Rates, is_polynomial, sites_of
from .polynomials import ONE, Polynomial, add, constant, substituted, summed, times, variable
from .site_states import Counts, OfSiteStates, at_counts

Site = tuple[int, ...]
Shape = tuple[Site, ...]
States = tuple[int, ...]
Symmetry = tuple[tuple[int, int], ...]  # for each axis, the one that it comes from, and a sign
Terms = dict[tuple[Shape, States], Polynomial]  # the coefficient of each product of indicators
STATE = IndexedBase("state")


class Pattern(NamedTuple):
    """On the line its sites are in order. In the plane those of its cluster come first."""

    shape: Shape
    states: States


def _site(count: Indexed) -> Site:
    return tuple(map(int, offsets(count)))


def _plus(site: Site, shift: Site, sign: int = 1) -> Site:
    return tuple(x + sign * y for x, y in zip(site, shift, strict=True))


def turned(site: Site, symmetry: Symmetry) -> Site:
    return tuple(sign * site[axis] for axis, sign in symmetry)


@lru_cache(maxsize=32)
def symmetries(rates: Rates) -> list[Symmetry]:
    """The reflections and rotations that leave the process as it is."""

    def image(symmetry: Symmetry, count: Indexed) -> Indexed:
        return count.base[_plus(rates.axes, turned(_site(count), symmetry))]

    axes, signs = range(len(rates.axes)), itertools.product((1, -1), repeat=len(rates.axes))
    same, *others = (
        tuple(zip(x, y, strict=True)) for y in signs for x in itertools.permutations(axes)
    )
    kept = [x for x in others if rates.has_symmetry(partial(_renamed, partial(image, x)))]
    return [same, *kept]


def _renamed(image: partial[Indexed], event: Event) -> Event:
    return event.renamed(image)


def _between(core: Shape, sites: Iterable[Site]) -> list[Site]:
    """These sites, and all that lie on a shortest way to them from a cluster."""
    found: set[Site] = set()
    for site in sites:
        near = min(core, key=lambda x, site=site: sum(map(abs, _plus(x, site, -1))))  # type: ignore[misc]
        spans = (range(min(x), max(x) + 1) for x in zip(site, near, strict=True))
        found.update(itertools.product(*spans))
    return sorted(found - set(core))


@lru_cache(maxsize=256)
def _parts(rates: Rates, event: Event) -> list[tuple[Expr, Shape]]:
    """A rate as a sum of parts, each with the few sites that it reads."""
    parts: dict[Shape, list[Expr]] = {}
    for term in Add.make_args(
        rates.reduce(event.rate) if is_polynomial(event.rate) else event.rate
    ):
        parts.setdefault(tuple(sorted(set(map(_site, sites_of(term))))), []).append(term)
    return [(Add(*terms), shape) for shape, terms in parts.items()]


@dataclass(frozen=True)
class Patterns(OfSiteStates):
    """A cluster is a block of `order` sites along an axis."""

    def __post_init__(self) -> None:
        for name in ("_images", "_flows", "_rule", "_copies", "symbol"):
            object.__setattr__(self, name, cache(getattr(self, name)))

    @cached_property
    def dimensions(self) -> int:
        return len(self.rates.axes)

    @cached_property
    def _blocks(self) -> list[Shape]:
        """The cluster along each axis."""
        axes = range(self.dimensions)
        blocks = (tuple(tuple(x * (y == z) for y in axes) for x in range(self.order)) for z in axes)
        return list(dict.fromkeys(blocks))

    @cached_property
    def reach(self) -> int:
        """The most sites beyond a cluster whose states one term of an equation runs over."""
        counts = [0]
        for event, (site, _) in ((x, y) for x in self.rates.events for y in x.changes):
            for _, shape in _parts(self.rates, event):
                own = _site(site)
                counts.append(len(_between((own,), shape) if self.order > 1 else {*shape} - {own}))
        return max(counts)

    @property
    def most_sites_read(self) -> int:
        """By a part of a rate that is no sum."""
        return max(len(shape) for x in self.rates.events for _, shape in _parts(self.rates, x))

    @cached_property
    def span(self) -> int:
        """The side of the least box in which no event wraps around a cluster."""
        gaps = (
            abs(gap)
            for event in self.rates.events
            for site, _ in event.changes
            for other in (*sites_of(event.rate), *(x for x, _ in event.changes))
            for gap in _plus(_site(site), _site(other), -1)
        )
        return self.order + 2 * max(gaps)

    def _images(self, shape: Shape) -> tuple[Shape, list[list[int]]]:
        """The standard form of a shape, and the orders in which symmetries put its sites there."""
        core, found = self.order if self.dimensions > 1 else 0, dict[Shape, list[list[int]]]()
        for symmetry in symmetries(self.rates):
            sites = [turned(x, symmetry) for x in shape]
            order = sorted(range(len(sites)), key=lambda x, sites=sites: (x >= core, sites[x]))  # type: ignore[misc]
            image = tuple(_plus(sites[x], sites[order[0]], -1) for x in order)
            found.setdefault(image, []).append(order)
        return max(found), found[max(found)]

    def pattern(self, shape: Shape, states: States) -> Pattern:
        """The one that stands for all its translations and symmetric images."""
        image, orders = self._images(shape)
        return Pattern(image, min(tuple([states[x] for x in order]) for order in orders))

    def _every(self, count: int) -> Iterator[States]:
        return itertools.product(range(len(self.states)), repeat=count)

    @cached_property
    def unknowns(self) -> list[Pattern]:
        every = (self.pattern(x, y) for x in self._blocks for y in self._every(self.order))
        return list(dict.fromkeys(every))

    def _expanded(
        self, part: Expr, fixed: dict[Site, Counts], free: Shape
    ) -> dict[States, Polynomial]:
        """The coefficient of each product of indicators. The state −1 stands for no factor.

        They are the differences from the empty state, taken along one site after another.
        """
        species, empty = self.rates.species, (0,) * len(self.rates.species)
        options = {-1: empty} | {x: y for x, y in enumerate(self.states) if any(y)}
        table = {}
        for chosen in itertools.product(options, repeat=len(free)):
            counts = fixed | {site: options[x] for site, x in zip(free, chosen, strict=True)}
            at = {x: counts[_site(x)][species.index(x.base)] for x in sites_of(part)}
            value = at_counts(part, at)
            if value is sympy.nan and not (self.is_full and -1 in chosen):
                raise ZeroDivisionError
            table[chosen] = {} if value is sympy.nan else dict(constant(value))
        for place in range(len(free)):
            for chosen in (x for x in table if x[place] >= 0):
                add(table[chosen], table[(*chosen[:place], -1, *chosen[place + 1 :])], -1)
        return table

    def _flows(self, event: Event, inside: Shape, states: States) -> Terms:
        """An event's rate, given the states of some of its sites, by the pattern of the others."""
        fixed = {site: self.states[x] for site, x in zip(inside, states, strict=True)}
        found: Terms = {}
        for part, shape in _parts(self.rates, event):
            free = tuple(x for x in shape if x not in fixed)
            try:
                table = self._expanded(part, fixed, free)
            except ZeroDivisionError:
                raise self.without_value(event) from None
            for chosen, coefficient in table.items():
                sites = tuple(site for site, x in zip(free, chosen, strict=True) if x >= 0)
                add(found.setdefault((sites, tuple(x for x in chosen if x >= 0)), {}), coefficient)
        forms = (self._without(found, x) for x in (-1, *range(len(self.states))))
        positive = (x for x in forms if all(z > 0 for y in x.values() for z in y.values()))
        return next(positive, self._without(found, -1))

    def _without(self, rate: Terms, state: int) -> Terms:
        """With 1 less the other states' indicators in the place of one state's.

        A form that has no minus sign keeps its digits while a state is rare.
        """
        found: Terms = {}
        others = [(-1, 1), *((x, -1) for x in range(len(self.states)) if x != state)]
        for (shape, states), coefficient in rate.items():
            for chosen in itertools.product(*(others if x == state else [(x, 1)] for x in states)):
                kept = [(site, x) for site, (x, _) in zip(shape, chosen, strict=True) if x >= 0]
                key = tuple(x for x, _ in kept), tuple(x for _, x in kept)
                add(found.setdefault(key, {}), coefficient, math.prod(x for _, x in chosen))
        return {x: coefficient for x, coefficient in found.items() if coefficient}

    def _copies(
        self, cluster: Shape
    ) -> list[tuple[Event, Site, Shape, list[int], list[dict[int, int]]]]:
        """Those that change a cluster: each event and its site, and which of its sites are inside.

        With those come their places in the cluster, and the states that the event makes of theirs.
        """
        found = []
        for event in self.rates.events:
            changed = {_site(x) for x, _ in event.changes}
            support = sorted(changed | set(map(_site, sites_of(event.rate))))
            for centre in sorted({_plus(x, y, -1) for x in cluster for y in changed}):
                inside = tuple(x for x in support if _plus(x, centre) in cluster)
                changes = (self.change_at(event, _plus(self.rates.axes, x)) for x in inside)
                moves = [
                    {x: y for x in range(len(self.states)) if (y := self.after(x, z)) is not None}
                    for z in changes
                ]
                places = [cluster.index(_plus(x, centre)) for x in inside]
                found.append((event, centre, inside, places, moves))
        return found

    def exact_rate(self, key: Pattern) -> Polynomial:
        total: Polynomial = {}
        for event, centre, inside, places, moves in self._copies(key.shape):
            now = [key.states[x] for x in places]
            sources = [
                [x for x, y in z.items() if y == own] for z, own in zip(moves, now, strict=True)
            ]
            gains = [(x, +1) for x in itertools.product(*sources)]
            losses = [(tuple(now), -1)] * all(x in y for x, y in zip(now, moves, strict=True))
            for before, sign in gains + losses:
                states = list(key.states)
                for place, state in zip(places, before, strict=True):
                    states[place] = state
                for (sites, outer), rate in self._flows(event, inside, before).items():
                    shape = key.shape + tuple(_plus(x, centre) for x in sites)
                    add(total, times(rate, variable(self.pattern(shape, (*states, *outer)))), sign)
        return total

    def _rule(self, shape: Shape) -> tuple[Shape, Polynomial]:
        """A shape with its gaps filled, and the closure for that in terms of places in it."""
        core = shape[: self.order if self.dimensions > 1 else 1]
        whole = core + tuple(_between(core, shape)) if self.order > 1 else shape
        return whole, self.applied([STATE[_plus(self.rates.axes, x)] for x in whole])

    def _completions(self, key: Pattern, whole: Shape) -> Iterator[States]:
        given = dict(zip(*key, strict=True))
        return itertools.product(
            *([given[x]] if x in given else range(len(self.states)) for x in whole)
        )

    def approximation(self, key: Pattern) -> Polynomial | None:
        if len(key.shape) <= self.order:
            return None
        whole, rule = self._rule(key.shape)

        def part(states: States, places: tuple[int, ...]) -> Polynomial:
            return variable(
                self.pattern(*zip(*((whole[x], states[x]) for x in places), strict=True))
            )

        return summed(substituted(rule, partial(part, x)) for x in self._completions(key, whole))

    def _marginals(self, key: Pattern) -> list[Polynomial]:
        """A small pattern's probability, for each place in a cluster at which it fits."""
        found = []
        for block in self._blocks:
            for shape in (tuple(_plus(x, y) for x in key.shape) for y in block):
                if set(shape) <= set(block):
                    every = self._completions(Pattern(shape, key.states), block)
                    found.append(summed(variable(self.pattern(block, x)) for x in every))
        if not found:
            sites = [STATE[_plus(self.rates.axes, x)] for x in key.shape]
            raise Unavailable(
                f"the rule of {self.closure.name!r} asks for {sites}, which lie in no cluster"
            )
        return found

    def written_out(self, key: Pattern) -> Polynomial:
        """The marginals are equal. Their mean keeps a ratio bounded, though rounding parts them."""
        marginals = self._marginals(key)
        return summed(marginals, Fraction(1, len(marginals)))

    def constraints(self) -> list[Polynomial]:
        every = summed(map(self.alone, range(len(self.states))))
        found = [add(substituted(every, self.in_unknowns), ONE, -1)]
        for block in self._blocks if self.order > 1 else ():
            for states in self._every(self.order - 1):
                first, *others = self._marginals(Pattern(block[:-1], states))
                found += [add(x, first, -1) for x in others]
        return found

    def alone(self, state: int) -> Polynomial:
        return variable(Pattern(self._blocks[0][:1], (state,)))

    def states_in(self, key: Pattern) -> States:
        return key.states

    def symbol(self, key: Pattern) -> Expr:
        labels = {site: self.labels[x] for site, x in zip(*key, strict=True)}
        if self.dimensions == 1:
            row = (labels.get((x,), r"*") for x in range(key.shape[-1][0] + 1))
            return Letter(f"P_{{{''.join(row).strip()}}}")
        if len(key.shape) <= self.order:
            is_across = key.shape[-1][1] != 0
            return Letter(f"{'Q' if is_across else 'P'}_{{{''.join(labels.values())}}}")
        placed = (f"{label}_{{{x},{y}}}" for (x, y), label in labels.items())
        return Letter(f"P({' '.join(placed)})")

    @property
    def notation(self) -> str:
        said = [self.meaning_of_labels]
        if self.dimensions == 1:
            said.append(
                "Write $P$, with a row of states, for the probability that consecutive sites are "
                r"in them; $*$ is any state."
            )
        else:
            said.append(
                "Write $P$ for the probability that one site, or two neighbours along $i$, are in "
                "given states. In any other pattern each state has its site as a subscript."
            )
            if any(x.shape[-1][1] for x in self.unknowns):
                said.append("For two neighbours along $j$ write $Q$.")
        if symmetries(self.rates)[1:]:
            said.append("Patterns that a symmetry of the rates relates have one symbol.")
        return " ".join(said)
