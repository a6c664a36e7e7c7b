"""The species of a model that are neutral labels of one population, which invades empty space.

Labels are neutral if swapping them changes no rate, their sum obeys an equation of its own, and at
a given sum each obeys a linear one. A population with several stages, such as plants and seeds, has
a pair of labels for each stage.
"""

import itertools
import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import cast

import sympy
from sympy import Expr, IndexedBase, S, Symbol, Tuple

from ..core.derivation import Unavailable
from ..core.solving import Point
from ..front.front import Ends, Front
from ..process.rates import Rates, offset, sites_of
from .equations import density_of
from .lattice import require_line, system_of

Pairs = tuple[tuple[IndexedBase, IndexedBase], ...]  # for each stage, its two labels
MOST_STAGES, TRIALS, ROUNDING = 3, 3, 1e-10
NO_LABELS = (
    "it needs two species that are neutral labels of one population, as in the gallery's "
    "range_expansion, and a start in which that population lies on one side alone"
)


@dataclass(frozen=True)
class Labels:
    """In the `front` the labels are neutral, and the two of each pair share the start equally.

    Attributes
    ----------
    point
        The values of the parameters at which they are neutral.
    further
        The species of any other labels, which are counted with the first two.
    is_mirrored
        Whether the population starts on the right, and so runs to the left.
    """

    front: Front
    pairs: Pairs
    point: tuple[tuple[Symbol, Expr], ...]
    further: tuple[IndexedBase, ...]
    is_mirrored: bool

    @property
    def packed(self) -> Tuple:
        """The lattice's equations, with the places of the labels among their species."""
        system = system_of(self.front)
        places = list(system.drifts).index
        pairs = [[places(density_of(self.front.rates, x)) for x in pair] for pair in self.pairs]
        return Tuple(system.packed, tuple(map(tuple, pairs)), int(self.is_mirrored))


class _Trials:
    """The drifts of all species, in floats, at random counts and parameters."""

    def __init__(self, rates: Rates) -> None:
        self._rates, field = rates, rates.for_mean_field
        drifts = Tuple(*map(field.drift, rates.species))
        shifts = sorted({offset(x) for x in sites_of(drifts)})
        self._counts = [x[rates.axes[0] + k] for x in rates.species for k in shifts]
        inputs = [*rates.parameters, *self._counts]
        plain = {x: Symbol(f"v{number}") for number, x in enumerate(inputs)}
        self._drifts = sympy.lambdify([*plain.values()], [*drifts.xreplace(plain)], "math")

    def _passes(self, pairs: Pairs, point: Point, draw: random.Random) -> bool:
        rates, partner = self._rates, dict(pairs)
        values = {x: draw.uniform(0.2, 0.8) for x in rates.parameters} | {rates.size: 7.0}
        values |= {x: float(values.get(y, y)) for x, y in point.items()}
        size = float(rates.size) if rates.size.is_Integer else 7.0
        state = {x: size * draw.uniform(0.1, 0.9) / len(rates.species) for x in self._counts}

        def drifts(shares: dict[Expr, float]) -> dict[IndexedBase, float]:
            counts = dict(state)
            for site, share in shares.items():
                counts[site] = share * state[site]
                counts[partner[site.base][site.indices]] = (1 - share) * state[site]
            found = self._drifts(*(values[x] for x in rates.parameters), *counts.values())
            return dict(zip(rates.species, found, strict=True))

        first, second = (
            {x: draw.uniform(0, 0.5) for x in state if x.base in partner} for _ in "12"
        )
        one, other, both = map(drifts, (first, second, {x: first[x] + second[x] for x in first}))
        changes = {x: one[x] - other[x] for x in rates.species}
        gaps = [changes.pop(x) + changes.pop(y) for x, y in pairs] + [*changes.values()]
        gaps += [one[x] + other[x] - both[x] for x in partner]
        return math.hypot(*gaps) < ROUNDING * math.hypot(*one.values(), *both.values())

    def are_neutral(self, pairs: Pairs, point: Point) -> bool:
        draw = random.Random(0)
        try:
            if not all(self._passes(pairs, point, draw) for _ in range(TRIALS)):
                return False
        except (ArithmeticError, TypeError, ValueError):
            return False
        other = dict(pairs) | {y: x for x, y in pairs}
        return self._rates.subs(point).has_symmetry(
            lambda event: event.renamed(lambda x: other.get(x.base, x.base)[x.indices])
        )


def _points(rates: Rates) -> Iterator[Point]:
    """The simplest ways in which a difference between two labels may vanish."""
    free = [x for x in rates.parameters if x != rates.size]
    yield {}
    yield from ({x: value} for value in (S.Zero, S.One) for x in free)
    for x, y in itertools.combinations(free, 2):
        yield from ({y: x}, {x: S.Zero, y: S.Zero})


def _jumps_of(rates: Rates, species: IndexedBase) -> frozenset[tuple[tuple[int, int], ...]]:
    """The ways in which events change it, wherever they are written."""
    rows = (sorted((offset(x), k) for x, k in y.changes if x.base == species) for y in rates.events)
    return frozenset(tuple((x - row[0][0], k) for x, k in row) for row in rows if row)


def _matchings(rates: Rates, species: Sequence[IndexedBase], stages: int) -> list[Pairs]:
    """The ways to pair so many species with others that the events change in the same ways."""
    jumps = {x: _jumps_of(rates, x) for x in species}
    alike = [(x, y) for x, y in itertools.permutations(species, 2) if jumps[x] == jumps[y]]
    chosen = itertools.islice(itertools.combinations(alike, stages), 5000)
    return [x for x in chosen if len({*itertools.chain(*x)}) == 2 * stages]


def _labelled(front: Front, found: list[Pairs], point: Point, is_mirrored: bool) -> Labels:
    rates, pairs = front.rates, found[0]
    firsts = [x for x, _ in pairs]
    members = {x: {x, *(dict(y)[x] for y in found if [z for z, _ in y] == firsts)} for x in firsts}
    assert front.ends is not None
    ends = []
    for end in front.ends:
        state = dict(zip(rates.species, end, strict=True))
        for first, second in pairs:
            half = sum(state[x] for x in members[first]) / 2
            state |= dict.fromkeys(members[first], S.Zero) | {first: half, second: half}
        ends.append(tuple(state.values()))
    further = set().union(*members.values()) - {*itertools.chain(*pairs)}
    even = replace(front, ends=cast(Ends, tuple(ends)), patch=()).at(point)
    return Labels(even, pairs, tuple(point.items()), tuple(sorted(further, key=str)), is_mirrored)


@lru_cache(maxsize=32)
def labels_of(front: Front) -> Labels:
    rates = front.rates
    if len(rates.species) == 1 or front.ends is None:
        raise Unavailable(NO_LABELS)
    require_line(front)
    system_of(front)  # refuses rates with corners
    behind, ahead = (dict(zip(rates.species, x, strict=True)) for x in front.ends)
    trials = _Trials(rates)
    for is_mirrored, (full, empty) in enumerate([(behind, ahead), (ahead, behind)]):
        absent = [x for x in rates.species if empty[x] == 0]
        candidates = [
            [x for x in _matchings(rates, absent, stages) if any(full[y] != 0 for y in sum(x, ()))]
            for stages in range(1, MOST_STAGES + 1)
        ]
        neutral = (
            (found, point)
            for point, matchings in itertools.product(_points(rates), candidates)
            if (found := [x for x in matchings if trials.are_neutral(x, point)])
        )
        if first := next(neutral, None):
            # Labels are also neutral where growth itself vanishes, so keep the most of the rates.
            options = [first, *neutral] if first[1] else [first]
            best = max(options, key=lambda x: sympy.count_ops(rates.subs(x[1]).every_rate))
            return _labelled(front, *best, bool(is_mirrored))
    raise Unavailable(NO_LABELS)
