"""The probabilities of the states of sites and of edges on a network, by their degrees.

These are the heterogeneous mean field and pair approximation (K. T. D. Eames and M. J. Keeling,
PNAS 99, 13330, 2002). Each keeps how often an edge joins two degrees.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from typing import NamedTuple

import sympy
from sympy import Expr, S

from ..core.neighbours import Degree, EdgeWeight, Near, OverEdges, head, tail
from ..core.nodes import Letter
from ..core.symbols import i, k
from ..process.events import Event
from ..process.rates import Rates
from .polynomials import ONE, Polynomial, add, constant, power, product, summed, times, variable
from .site_states import OfSiteStates, at_counts

ANY = -1  # in the place of a degree
Kind = tuple[int, int]  # a site's degree and its state
Others = tuple[tuple[Kind, int], ...]  # how many neighbours there are of each kind


class DegreeTable(NamedTuple):
    """The number of sites of each degree, and of ordered pairs of neighbours of two degrees."""

    sites: tuple[tuple[int, int], ...]
    edges: tuple[tuple[tuple[int, int], int], ...]
    weight: Expr


class Star(NamedTuple):
    """A site, with any `partner` across an edge, and some `others` among its further neighbours.

    With a partner the probability is over the edges between these two degrees, and otherwise over
    the sites of this degree. A centre in the state `ANY` may be in any.
    """

    centre: Kind
    partner: tuple[Kind, ...] = ()
    others: Others = ()


def why_not_by_degrees(rates: Rates) -> str | None:
    for event in rates.events:
        sums = event.rate.atoms(OverEdges)
        if any(x.args[0].has(OverEdges) for x in sums) or (sums and event.is_on_edges):
            return (
                "on a network a rate may read one site with its neighbours, or the two ends of an "
                f"edge, and that of the event {event.effect} reaches farther"
            )
    return None


def _is_linear(rate: Expr) -> bool:
    """In its sums over the neighbours."""
    sums = {x: sympy.Dummy() for x in rate.atoms(OverEdges)}
    masked, blanks = rate.xreplace(sums), list(sums.values())
    return not sums or bool(
        masked.is_polynomial(*blanks) and not any(masked.diff(x).has(*blanks) for x in blanks)
    )


@dataclass(frozen=True)
class ByDegrees(OfSiteStates):
    """The order is 1 for sites, and 2 for edges."""

    table: DegreeTable

    def __post_init__(self) -> None:
        for name in ("_rate", "_summands", "_site_rate", "_jumps", "_kinds", "symbol"):
            object.__setattr__(self, name, cache(getattr(self, name)))

    @cached_property
    def _shares(self) -> dict[int, dict[int, Fraction]]:
        """For each degree, the shares of its neighbours that have each degree."""
        sites = dict(self.table.sites)
        found: dict[int, dict[int, Fraction]] = {x: {} for x in sites}
        for (own, other), count in self.table.edges:
            found[own][other] = Fraction(count, own * sites[own])
        return found

    @staticmethod
    def edge(first: Kind, second: Kind) -> Star:
        return Star(min(first, second), (max(first, second),))

    @cached_property
    def unknowns(self) -> list[Star]:
        states = range(len(self.states))
        if self.order == 1:
            return [Star((x, y)) for x in self._shares for y in states]
        edges = (
            self.edge((own, x), (other, y))
            for (own, other), _ in self.table.edges
            for x, y in itertools.product(states, repeat=2)
        )
        return list(dict.fromkeys(edges))

    def _values(self, site: Expr, kind: Kind) -> dict[Expr, Expr | int]:
        counts = zip(self.rates.species, self.states[kind[1]], strict=True)
        return {x[site]: y for x, y in counts} | {Degree(site): kind[0] * self.table.weight}

    def _on_an_edge(self, formula: Expr, ends: dict[Expr, Kind]) -> Expr:
        values = {x: y for site, kind in ends.items() for x, y in self._values(site, kind).items()}
        weights = dict.fromkeys(formula.atoms(EdgeWeight), self.table.weight)
        return at_counts(formula, values | weights)

    def _rate(self, event: Event, source: Kind, target: Kind) -> Polynomial:
        """Of an event on an edge."""
        if (value := self._on_an_edge(event.rate, {i: source, k: target})) is S.NaN:
            raise self.without_value(event)
        return constant(value)

    def _summands(self, event: Event, own: Kind, other: Kind) -> dict[Expr, Expr]:
        """What one neighbour adds to each sum in the rate of an event at a site."""
        return {
            x: self._on_an_edge(x.args[0], {tail: own, head: other})
            / (own[0] if isinstance(x, Near) else 1)
            for x in event.rate.atoms(OverEdges)
        }

    def _site_rate(self, event: Event, own: Kind, neighbours: Others) -> Polynomial:
        sums = dict.fromkeys(event.rate.atoms(OverEdges), S.Zero)
        for kind, count in neighbours:
            sums = {x: sums[x] + count * y for x, y in self._summands(event, own, kind).items()}
        if (value := at_counts(event.rate, sums | self._values(i, own))) is S.NaN:
            raise self.without_value(event)
        return constant(value)

    @staticmethod
    def _reads_degrees(event: Event) -> bool:
        return bool(
            event.rate.has(Degree(head), Degree(k)) or event.rate.has(Degree(i)) * event.is_on_edges
        )

    def _kinds(self, event: Event, degree: int) -> list[Kind]:
        """Those of a site's neighbours that an event tells apart."""
        degrees = self._shares[degree] if self._reads_degrees(event) else [ANY]
        return list(itertools.product(degrees, range(len(self.states))))

    def _by_neighbours(
        self, event: Event, own: Kind, known: Others
    ) -> Iterator[tuple[Others, Polynomial]]:
        """The rate of an event at a site, by the kinds of the neighbours that are not `known`."""
        rest, kinds = own[0] - len(known), self._kinds(event, own[0])
        if not rest or not event.rate.has(OverEdges):
            yield (), self._site_rate(event, own, known)
            return
        if _is_linear(event.rate):  # its mean is the same if they are all like any one of them
            yield from (
                (((x, 1),), self._site_rate(event, own, (*known, (x, rest)))) for x in kinds
            )
            return
        for chosen in itertools.combinations_with_replacement(kinds, rest):
            others = tuple(Counter(chosen).items())
            ways = math.factorial(rest) // math.prod(math.factorial(x) for _, x in others)
            every = tuple(sorted((Counter(chosen) + Counter(dict(known))).items()))
            yield others, summed([self._site_rate(event, own, every)], ways)

    def _edge_jumps(
        self, event: Event, own: Kind, other: Kind
    ) -> Iterator[tuple[int, int, Polynomial]]:
        """The states that an event makes of both ends, in either direction, with its rate."""
        for here, there in ((i, k), (k, i)):
            first = self.after(own[1], self.change_at(event, (here,)))
            second = self.after(other[1], self.change_at(event, (there,)))
            if first is not None and second is not None:
                yield first, second, self._rate(event, *(own, other)[:: 1 if here == i else -1])

    def _jumps(
        self, event: Event, own: Kind, known: Others
    ) -> list[tuple[int, Others, Polynomial]]:
        """The ways in which an event changes a site, other than across the edge to its partner."""
        if not event.is_on_edges:
            after = self.after(own[1], self.change_at(event, (i,)))
            return (
                []
                if after is None
                else [(after, *x) for x in self._by_neighbours(event, own, known)]
            )
        return [
            (after, ((kind, 1),), summed([rate], own[0] - len(known)))
            for kind in self._kinds(event, own[0])
            for after, _, rate in self._edge_jumps(event, own, kind)
        ]

    def _flows(self, key: Star) -> Iterator[tuple[tuple[Kind, ...], Polynomial]]:
        """What each event makes of a site or an edge, with the flow of probability."""
        ends = (key.centre, *key.partner)
        for event in self.rates.events:
            for place, own in enumerate(ends):
                partner = ends[:place] + ends[place + 1 :]
                seen = (x if self._reads_degrees(event) else (ANY, x[1]) for x in partner)
                for after, others, rate in self._jumps(event, own, tuple((x, 1) for x in seen)):
                    star = Star(own, partner, others) if others else self._kept(ends)
                    yield (
                        (*ends[:place], (own[0], after), *ends[place + 1 :]),
                        times(rate, variable(star)),
                    )
            if event.is_on_edges and key.partner:
                for first, second, rate in self._edge_jumps(event, *ends):
                    made = (ends[0][0], first), (ends[1][0], second)
                    yield made, times(rate, variable(self.edge(*ends)))

    def _kept(self, ends: tuple[Kind, ...]) -> Star:
        return self.edge(*ends) if ends[1:] else Star(ends[0])

    @cached_property
    def _exact_rates(self) -> dict[tuple[Kind, ...], Polynomial]:
        found: dict[tuple[Kind, ...], Polynomial] = {}
        degrees = dict.fromkeys(tuple(y for y, _ in (x.centre, *x.partner)) for x in self.unknowns)
        for own in degrees:
            for states in itertools.product(range(len(self.states)), repeat=len(own)):
                ends = tuple(zip(own, states, strict=True))
                for made, flow in self._flows(Star(ends[0], ends[1:])):
                    add(found.setdefault(made, {}), flow)
                    add(found.setdefault(ends, {}), flow, -1)
        return found

    def exact_rate(self, key: Star) -> Polynomial:
        return self._exact_rates.get((key.centre, *key.partner), {})

    @property
    def terms(self) -> int:
        """Roughly how many the equations have."""
        found, states = 0, len(self.states)
        for event, (degree, shares) in itertools.product(self.rates.events, self._shares.items()):
            kinds = len(self._kinds(event, degree))
            each = kinds if _is_linear(event.rate) else math.comb(degree + kinds - 1, degree)
            found += each * states * (states * len(shares) if self.order == 2 else 1)
        return found

    @property
    def highest_power(self) -> int:
        return 1 if all(map(_is_linear, self.rates.every_rate)) else max(self._shares)

    def approximation(self, key: Star) -> Polynomial | None:
        """The other neighbours are independent: given the centre's state, or in any case."""
        if not key.others:
            return None
        seen = key.centre if key.partner else (key.centre[0], ANY)
        chances = [power(variable(Star(seen, (), ((x, 1),))), count) for x, count in key.others]
        if key.partner:
            chances.append(power(variable(Star(seen)), -sum(x for _, x in key.others)))
        return product([variable(self._kept((key.centre, *key.partner))), *chances])

    def written_out(self, key: Star) -> Polynomial:
        ((wanted, _),) = key.others or (((ANY, ANY), 1),)
        found: Polynomial = {}
        for other in itertools.product(self._shares[key.centre[0]], range(len(self.states))):
            if all(x in (ANY, y) for x, y in zip(wanted, other, strict=True)):
                kept = self.edge(key.centre, other) if self.order == 2 else Star(other)
                add(found, variable(kept), self._shares[key.centre[0]][other[0]])
        return found

    def constraints(self) -> list[Polynomial]:
        sums: dict[tuple[int, ...], Polynomial] = {}
        for key in self.unknowns:
            degrees, states = zip(key.centre, *key.partner, strict=True)
            is_twice = len(set(degrees)) < len(set(states))
            add(sums.setdefault(degrees, summed([ONE], -1)), variable(key), 1 + is_twice)
        return list(sums.values())

    def alone(self, state: int) -> Polynomial:
        total = sum(count for _, count in self.table.sites)
        return summed(
            summed([variable(Star((x, state)))], Fraction(y, total)) for x, y in self.table.sites
        )

    def states_in(self, key: Star) -> list[int]:
        kinds = [key.centre, *key.partner, *(x for x, count in key.others for _ in range(count))]
        return [x for _, x in kinds if x != ANY]

    def _label(self, kind: Kind) -> str:
        state = r"*" if kind[1] == ANY else self.labels[kind[1]]
        return state if kind[0] == ANY or len(self._shares) == 1 else f"{state}_{{{kind[0]}}}"

    def symbol(self, key: Star) -> Expr:
        ends = r"\,".join(map(self._label, (key.centre, *key.partner)))
        others = r"\,".join(self._label(x) + f"^{{{y}}}" * (y > 1) for x, y in key.others)
        return Letter(rf"P({ends};\,{others})" if others else f"P({ends})")

    @property
    def notation(self) -> str:
        degrees = (
            f"Every site has the degree {next(iter(self._shares))}."
            if len(self._shares) == 1
            else "A subscript on a state is the site's degree, and each probability is for given "
            "degrees of the sites before any semicolon."
        )
        return (
            f"{self.meaning_of_labels} Write $P$ for the probability that a site, or the two ends "
            "of an edge, are in given states. After a semicolon stand the states of some further "
            r"neighbours of the first site. A power repeats a state, and $*$ is any. " + degrees
        )
