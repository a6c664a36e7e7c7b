"""The uniform steady states that have formulas, and the matrices of the linear theory in them."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import sympy
from sympy import Add, And, Basic, Eq, Expr, ImmutableMatrix, S, Symbol

from ..core.algebra import factored, is_finite, prime_factors
from ..core.derivation import equation
from ..core.nodes import Letter, SteadyDensity
from ..core.solving import Elimination, Point, TooLarge, bounded, how_often, is_positive
from ..core.symbols import wave_numbers
from ..homogeneous.population import Homogeneous
from ..process.rates import Rates
from ..process.validation import sharing_sites
from .expansion import LinearNoise, linear_noise

MOST_SPECIES = 4
ELSEWHERE = sympy.Rational(1, 10**6)  # the relative distance at which two states differ


def starred(noise: LinearNoise, species: int) -> Symbol:
    return Letter(f"u_{species + 1}^*" if len(noise.densities) > 1 else "u^*", positive=True)


def uniform_mode(matrix: ImmutableMatrix) -> ImmutableMatrix:
    return matrix.xreplace(dict.fromkeys(wave_numbers, S.Zero))


def restricted(matrix: ImmutableMatrix, basis: ImmutableMatrix) -> ImmutableMatrix:
    """A map of the span of some columns into itself, in their terms."""
    return basis.pinv() * matrix * basis if basis.cols else ImmutableMatrix(0, 0, [])


def invariants(jacobian: ImmutableMatrix) -> list[Expr]:
    """The a₁, a₂, … of the characteristic polynomial λⁿ + a₁λⁿ⁻¹ + … + aₙ."""
    if jacobian.rows > MOST_SPECIES:
        raise TooLarge
    groups = (itertools.combinations(range(jacobian.rows), x + 1) for x in range(jacobian.rows))
    minors = ([(-jacobian).extract(x, x).det("laplace") for x in group] for group in groups)
    return [bounded(Add(*x)) for x in minors]


def hurwitz(coefficients: Sequence[Expr]) -> list[Expr]:
    """Hurwitz's determinants, with aₙ in the place of the last. A stable state has all positive."""
    by_index = dict(enumerate([S.One, *coefficients]))
    table = ImmutableMatrix(*[len(coefficients)] * 2, lambda i, j: by_index.get(2 * j - i + 1, 0))
    leading = (bounded(table[:x, :x].det("laplace")) for x in range(1, len(coefficients)))
    return [*leading, *coefficients[-1:]]


@dataclass(frozen=True)
class SteadyState:
    """Its densities may hold abbreviations, for roots of quadratics or for numerical roots.

    Attributes
    ----------
    lacking
        The species that never arise, and whose events therefore never happen.
    exists
        The condition for the densities to be real and in their range.
    laws
        What vanishes since totals are conserved.
    inversions
        Each gives a parameter in terms of a root, which may take its place in a formula.
    generic
        The first and the last coefficient of each quadratic, which the formulas take as not 0.
    """

    noise: LinearNoise
    densities: tuple[Expr, ...]
    lacking: frozenset[int] = frozenset()
    where: tuple[Eq, ...] = ()
    exists: Basic = S.true
    laws: tuple[Expr, ...] = ()
    inversions: tuple[Eq, ...] = ()
    generic: tuple[Expr, ...] = ()

    def written_out(self, expression: Basic) -> Basic:
        for definition in self.where:
            expression = expression.xreplace({definition.lhs: definition.rhs})
        return expression

    @property
    def values(self) -> tuple[Expr, ...]:
        return tuple(map(self.written_out, self.densities))

    @cached_property
    def is_degenerate(self) -> Basic:
        """The condition for values at which its formulas do not apply."""
        divisors = (x.base for x in sympy.Tuple(*self.values).atoms(sympy.Pow) if x.exp.is_negative)
        ends = (x for y in self.generic for x in prime_factors(y) if x.is_nonnegative)
        return sympy.Or(*(Eq(self.written_out(x), 0) for x in (*divisors, *ends)))

    @property
    def may_degenerate(self) -> bool:
        """Whether it is a root that some values turn into a state with another formula."""
        return bool(self.where and self.is_degenerate != S.false)

    @property
    def is_numerical(self) -> bool:
        return any(x.rhs.has(SteadyDensity) for x in self.where)

    @cached_property
    def jacobian(self) -> ImmutableMatrix:
        return self.noise.matrix(self.noise.jacobian, self.densities, not self.is_numerical)

    @cached_property
    def noise_matrix(self) -> ImmutableMatrix:
        return self.noise.matrix(self.noise.noise, self.densities, not self.is_numerical)

    @cached_property
    def fluctuates(self) -> bool:
        weights = (x for row in self.noise.noise.values() for x in row.values())
        return any(factored(self.noise.at(x, self.densities)) != 0 for x in weights)

    @property
    def absent(self) -> frozenset[int]:
        return frozenset(number for number, x in enumerate(self.densities) if x == 0)

    @cached_property
    def free_in_total(self) -> ImmutableMatrix:
        return self.noise.directions(self.lacking, by_site=False)

    @cached_property
    def free_at_a_site(self) -> ImmutableMatrix:
        return self.noise.directions(self.lacking, by_site=True)

    @cached_property
    def invariants(self) -> list[Expr]:
        """Of the uniform mode, without what is conserved."""
        return invariants(restricted(uniform_mode(self.jacobian), self.free_in_total))

    @cached_property
    def is_stable(self) -> Basic:
        """Against uniform changes. It is taken as true if the condition is too large to write."""
        try:
            return And(*map(is_positive, hurwitz(self.invariants)))
        except TooLarge:
            return S.true

    def is_not_reached(self, population: Homogeneous) -> Basic:
        """The condition that the start leads to another state."""
        gaps = (
            abs(_reached(population, number) - x) > ELSEWHERE * abs(x)
            for number, x in enumerate(self.values)
        )
        return sympy.Or(*gaps, evaluate=False)


def conservation_laws(
    noise: LinearNoise, lacking: frozenset[int], start: Sequence[Expr] | None
) -> list[Expr] | None:
    """What must vanish for the totals to be the start's. None if there is no start for them."""
    laws = noise.directions(lacking, by_site=False).T.nullspace()
    changes = [x - y for x, y in zip(noise.densities, start or noise.densities, strict=True)]
    return None if laws and start is None else [law.dot(changes) for law in laws]


def _parameters_from(quadratics: list[Expr], positive: list[Expr], rates: Rates) -> Iterator[Eq]:
    """A lone quadratic, solved for each parameter whose factor in it cannot vanish."""
    if len(quadratics) != 1:
        return
    nonzero = {x for y in positive for x in prime_factors(y)}
    for parameter in rates.parameters:
        slope = factored(quadratics[0].diff(parameter))
        is_safe = all(x in nonzero or x.is_nonzero for x in prime_factors(slope))
        if is_safe and not slope.has(parameter):
            yield equation(parameter, factored(parameter - quadratics[0] / slope))


def state_of(
    noise: LinearNoise, point: Point, search: Elimination, lacking: frozenset[int]
) -> SteadyState:
    """From one solution of the equations."""
    used = [x for x in search.roots if sympy.Tuple(*point.values()).has(x)][::-1]
    names = {x: starred(noise, noise.densities.index(search.roots[x].unknown)) for x in used}
    densities = [point[x] for x in noise.densities]
    groups = sharing_sites(noise.rates) if noise.rates.is_bounded else ()
    room = [1 - Add(*(densities[noise.rates.species.index(x)] for x in y)) for y in groups]
    positive = [x for x in (*densities, *room) if factored(x) != 0]
    conditions = [is_positive(x) for x in positive if not x.has(*used)]
    conditions += [search.roots[x].exists(x, (y for y in positive if y.has(x))) for x in used]
    where = tuple(equation(names[x], search.roots[x].value.xreplace(names)) for x in used)
    quadratics = [search.roots[x].quadratic(x) for x in used]
    return SteadyState(
        noise,
        tuple(x.xreplace(names) for x in densities),
        lacking,
        where,
        And(*conditions).xreplace(names),
        inversions=tuple(
            x.xreplace(names) for x in _parameters_from(quadratics, positive, noise.rates)
        ),
        generic=tuple((search.roots[x].a * search.roots[x].c).xreplace(names) for x in used),
    )


@lru_cache(maxsize=64)
def solved_states(
    noise: LinearNoise, lacking: frozenset[int], start: tuple[Expr, ...] | None
) -> tuple[list[SteadyState], bool]:
    """The states without some species that have formulas, and whether there are no others."""
    laws = conservation_laws(noise, lacking, start)
    if laws is None or len(noise.densities) - len(lacking) > MOST_SPECIES:
        return [], False
    search, states = Elimination(list(noise.densities)), {}
    for point in search.solutions([*noise.drifts, *laws, *(noise.densities[x] for x in lacking)]):
        if len(point) < len(noise.densities):  # a line of states
            search.is_complete = False
        elif is_finite(*(x.xreplace(point) for x in noise.drifts)):
            state = state_of(noise, point, search, lacking)
            states[state.values] = replace(state, laws=tuple(laws))
    possible = [x for x in states.values() if x.written_out(x.exists) != S.false]
    return possible, search.is_complete


def _plausibility(state: SteadyState) -> tuple[bool, bool, int, int]:
    """Of those that are seen to exist, the fullest come first, and then the most often stable."""
    is_seen = how_often(state.written_out(state.exists)) > 0
    stable = how_often(state.written_out(state.exists & state.is_stable))
    return not is_seen, not state.fluctuates, len(state.absent), -stable


def lacking_in(population: Homogeneous) -> frozenset[int]:
    """The species that the start lacks, and that never arise."""
    start = population.initial_frequencies or ()
    absent = (number for number, x in enumerate(start) if x == 0)
    return linear_noise(population.rates).never_present(absent)


@lru_cache(maxsize=64)
def _candidates(population: Homogeneous) -> tuple[list[SteadyState], bool]:
    noise, start = linear_noise(population.rates), population.initial_frequencies
    lacking = lacking_in(population)
    try:
        if start and all(bounded(noise.at(x, start)) == 0 for x in noise.drifts):
            return [SteadyState(noise, start, lacking)], True
        states, has_all = solved_states(noise, lacking, start)
        return sorted(states, key=_plausibility), has_all
    except TooLarge:
        return [], False


def candidates(population: Homogeneous) -> list[SteadyState]:
    """The states with formulas to which the start may lead, from the likeliest."""
    return _candidates(replace(population, rank=0))[0]


def is_complete(population: Homogeneous) -> bool:
    """Whether the start can lead to no other state."""
    return _candidates(replace(population, rank=0))[1]


def is_pinned(population: Homogeneous) -> bool:
    """Whether the likeliest state is taken without following the start.

    It is if there is no start and no rival, and for the one inner state of a lone species.
    """
    inner = [x for x in candidates(population) if x.fluctuates and not x.absent]
    if population.rank != 0 or not is_complete(population) or len(inner) != 1:
        return False
    is_lone = len(inner[0].densities) == 1 and not inner[0].may_degenerate
    return population.initial_frequencies is None or is_lone


def assumed_state(population: Homogeneous) -> SteadyState | None:
    """The one that stands in for the start: a pinned one, or without a start one of the next."""
    is_next = population.initial_frequencies is None and population.rank not in (0, None)
    return chosen_state(population) if is_next or is_pinned(population) else None


@lru_cache(maxsize=64)
def packed_expansion(population: Homogeneous) -> Expr:
    """The expansion in 1/N with the start and the box, for the nodes that need its numbers."""
    state = assumed_state(population)
    start = population.require_start() if state is None else state.values
    return linear_noise(population.rates).packed(start, population.sides)


def for_uniform_changes(rates: Rates, packed: Expr, *more: Expr) -> Expr:
    """With any value for the parameters that have no say, so that a call need not give them."""
    needed = sympy.Tuple(*linear_noise(rates).drifts, *packed[3][1:], *more).free_symbols
    return packed.xreplace(dict.fromkeys(packed.free_symbols - needed, S.Half))


def for_waves(rates: Rates, packed: Expr, *more: Expr) -> Expr:
    weights = (x for row in linear_noise(rates).jacobian.values() for x in row.values())
    return for_uniform_changes(rates, packed, *weights, *more)


def _reached(population: Homogeneous, species: int) -> Expr:
    """A density in the state that the start leads to."""
    return SteadyDensity(
        for_uniform_changes(population.rates, packed_expansion(population)), species
    )


def chosen_state(
    population: Homogeneous, wanted: Callable[[SteadyState], bool] = lambda state: True
) -> SteadyState | None:
    """The one that the formulas are written for, if there is one."""
    states = candidates(population)
    if population.rank is None or population.rank >= len(states):
        return None
    state = states[population.rank]
    may_have_a_rival = not is_complete(population) and state.absent != state.lacking
    return state if wanted(state) and not may_have_a_rival else None


def numerical_state(population: Homogeneous) -> SteadyState:
    noise = linear_noise(population.rates)
    names = tuple(starred(noise, x) for x in range(len(noise.densities)))
    where = tuple(equation(x, _reached(population, number)) for number, x in enumerate(names))
    return SteadyState(noise, names, where=where)
