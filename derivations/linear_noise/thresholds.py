"""The values of a parameter at which a uniform state gains or loses its stability."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import sympy
from sympy import And, Basic, Expr, Lambda, Or, Piecewise, S, Symbol
from sympy.core.symbol import Str

from ..conditions import HOMOGENEOUS
from ..core import nodes
from ..core.algebra import collected, factored, is_finite
from ..core.derivation import Derivation, Step, Unavailable, found, step
from ..core.solving import (
    Elimination,
    TooLarge,
    bounded,
    holds_at,
    is_positive,
    probes,
    square_root,
)
from ..core.symbols import wave_numbers
from ..homogeneous.population import Homogeneous
from ..registry import Definition
from .expansion import linear_noise
from .fluctuations import OF_MEAN_FIELD, defining_equations, in_large_demes
from .steady_states import (
    MOST_SPECIES,
    SteadyState,
    candidates,
    chosen_state,
    conservation_laws,
    for_uniform_changes,
    for_waves,
    hurwitz,
    invariants,
    is_complete,
    restricted,
    solved_states,
    starred,
    uniform_mode,
)

shortness = nodes.Letter(r"\sigma", positive=True)  # sin²(k/2), summed over the directions
RARE = sympy.Rational(1, 10**6)
LONGEST = 150  # operations in a threshold that is worth a formula
INVASION = step(
    "A rare species grows or dies by its own block of the Jacobian, in the state without it. It "
    "can just invade where that block has the determinant 0."
)
HOPF = step(
    r"Two eigenvalues of $J(0)$ are $\pm\mathrm{i}\omega$ where Hurwitz's last determinant but one "
    "vanishes, and the others are positive. For two species that determinant is minus the trace."
)
TURING = step(
    r"A standing wave starts to grow where $\det J(k)$ first touches 0, while uniform changes "
    "still decay. That is where the determinant is least, or else at the lattice's shortest wave."
)


@dataclass(frozen=True)
class Onset:
    """A way to lose stability: `vanishing` is 0, and all of `positive` are above 0."""

    vanishing: Expr
    positive: tuple[Expr, ...] = ()
    case: Expr = S.One  # where this is not above 0, the next way applies instead


@dataclass(frozen=True)
class Root:
    value: Expr
    holds: Basic
    case: Basic


def _as_a_square(value: Expr, search: Elimination) -> Expr:
    """A root h ± √(h² − e²) of a quadratic is (√((h + e)/2) ± √((h − e)/2))²."""
    for name, root in list(search.roots.items())[::-1]:
        mean = square_root(root.product).replace(sympy.Abs, lambda x: x)
        parts = [factored((root.middle + x * mean) / 2) for x in (1, -1)]
        is_plain = value == name and all(
            x.is_rational_function() and is_positive(x) == S.true for x in parts
        )
        square = (
            (square_root(parts[0]) + root.sign * square_root(parts[1])) ** 2 if is_plain else None
        )
        value = value.xreplace({name: root.value if square is None else square})
    return value


def _valid_rates(state: SteadyState, parameter: Symbol) -> list[Basic]:
    """That no rate is negative near a state, for a parameter whose symbol does not say so."""
    near = [x or RARE for x in state.densities]
    rates = (x for x in state.noise.uniform_rates if x.has(parameter))
    return [~is_positive(-state.noise.at(x, near)) for x in rates]


def _roots(
    population: Homogeneous, state: SteadyState, onset: Onset, parameter: Symbol
) -> Iterator[Root]:
    """A state that is a root of a quadratic is found again, together with the parameter."""
    noise, unknowns, conditions = state.noise, [parameter], [onset.vanishing]
    names = {starred(noise, number): x for number, x in enumerate(noise.densities)}
    if state.where:
        laws = conservation_laws(noise, state.lacking, population.initial_frequencies) or []
        present = [x - y for x, y in zip(noise.densities, state.densities, strict=True)]
        unknowns = [*noise.densities, parameter]
        conditions = [x.xreplace(names) for x in (*conditions, *present, *noise.drifts, *laws)]
    search = Elimination(unknowns)
    for point in search.solutions(conditions):
        if len(point) < len(unknowns):
            continue
        values = {x: _as_a_square(y, search) for x, y in point.items()}
        if sympy.count_ops(sympy.Tuple(*values.values())) > LONGEST:
            raise TooLarge
        at = {parameter: values[parameter]} | {
            x: values[y] for x, y in names.items() if y in values
        }
        gaps = (abs(x.rhs.xreplace(at) - at[x.lhs]) < abs(at[x.lhs]) / 10**6 for x in state.where)
        needed = [*map(is_positive, onset.positive), state.exists]
        needed += [] if parameter.is_nonnegative else _valid_rates(state, parameter)
        with suppress(TypeError):  # SymPy will not compare a complex or an infinite number
            holds = And(*(x.xreplace(at) for x in needed), *gaps)
            if parameter.is_nonnegative:
                holds &= is_positive(at[parameter])
            if is_finite(at[parameter]):
                yield Root(at[parameter], holds, is_positive(onset.case.xreplace(at)))


def _likeliest(roots: list[Root], symbols: set[Symbol]) -> Root | None:
    """The one that holds at the most values."""
    points = list(probes(symbols))
    scores = [sum(holds_at(x.holds & x.case, point) for point in points) for x in roots]
    return roots[scores.index(max(scores))] if any(scores) else None


def _formula(
    population: Homogeneous, state: SteadyState, onsets: list[Onset], parameter: Symbol
) -> Root | None:
    """The threshold, with the conditions for it to be one."""
    symbols = {*population.rates.parameters, *sympy.Tuple(*state.values).free_symbols}
    roots = [_likeliest(list(_roots(population, state, x, parameter)), symbols) for x in onsets]
    if not (kept := [x for x in roots if x]):
        return None
    if len(kept) == 1:
        return kept[0]
    first, second = kept
    value = Piecewise((first.value, first.case), (second.value, True))
    return Root(
        value, Or(first.case & first.holds, ~first.case & second.case & second.holds), S.true
    )


def faces(population: Homogeneous) -> Iterator[frozenset[int]]:
    """The sets of species that stay absent. Those of the start come first, and then small ones."""
    noise = linear_noise(population.rates)
    start, species = population.initial_frequencies or (), range(len(noise.densities))
    if lacking := noise.never_present(number for number, x in enumerate(start) if x == 0):
        yield lacking
    for size in range(1, min(len(species), MOST_SPECIES) + 1):
        for group in map(frozenset, itertools.combinations(species[::-1], size)):
            if group != lacking and noise.never_present(group) == group:
                yield group


def invader_block(state: SteadyState) -> sympy.ImmutableMatrix:
    absent = sorted(state.absent)
    return uniform_mode(state.jacobian).extract(absent, absent)


def _residents(population: Homogeneous, absent: frozenset[int]) -> list[SteadyState] | None:
    """The states in which just these species are absent, or None if they have no formulas."""
    noise, start = linear_noise(population.rates), population.initial_frequencies
    own = [x for x in candidates(population) if x.absent == absent]
    states, has_all = (own, True) if own else solved_states(noise, frozenset(), start)
    states = [x for x in states if x.absent == absent]
    return states if states or has_all else None


@lru_cache(maxsize=64)
def invaded(population: Homogeneous, parameter: Symbol) -> SteadyState | tuple[Expr, ...]:
    """The state that is invaded, or else a start that leads to it."""
    noise, start = linear_noise(population.rates), population.initial_frequencies
    for absent in faces(population):
        if (states := _residents(population, absent)) is None:
            if start is None and conservation_laws(noise, frozenset(), None) is None:
                population.require_start()
            guess = start or [S.One / (len(noise.densities) + 1)] * len(noise.densities)
            return tuple(S.Zero if number in absent else x for number, x in enumerate(guess))
        for state in states:
            if state.written_out(invader_block(state)).has(parameter):
                return state
    if not any(faces(population)):
        raise Unavailable("every species arises where it is absent, so none has to invade")
    raise Unavailable(f"the growth of a rare species does not depend on {parameter}")


def _invasion(state: SteadyState) -> list[Onset]:
    *others, last = hurwitz(invariants(invader_block(state)))
    if last != 0 and is_positive(last) == S.true and not others:
        raise Unavailable("for all positive parameters, a rare species dies out")
    return [Onset(last, tuple(others))]


def _hopf(state: SteadyState) -> list[Onset]:
    if state.free_in_total.cols < 2:
        raise Unavailable("an oscillation needs two quantities that change, and there is only one")
    *others, vanishing, last = hurwitz(state.invariants)
    if is_positive(vanishing) in (S.true, S.false) and vanishing != 0:
        raise Unavailable("no positive values of the parameters start or stop an oscillation")
    return [Onset(vanishing, (*others, last))]


def wave_determinant(state: SteadyState) -> Expr:
    """det(−J(k)), in terms of `shortness` if migration is even and between nearest neighbours."""
    jacobian = restricted(state.jacobian, state.free_at_a_site)
    along, *across = (sympy.sin(k / 2) for k in wave_numbers[: len(state.noise.rates.axes)])
    rest = sympy.sqrt(shortness - sum(x**2 for x in across))
    return collected(bounded(invariants(jacobian)[-1].xreplace({along: rest})), shortness)


def _turing(state: SteadyState) -> list[Onset]:
    if not state.jacobian.has(*wave_numbers) or not state.free_at_a_site.cols:
        raise Unavailable("nothing migrates, so all waves grow alike")
    if (determinant := wave_determinant(state)).has(*wave_numbers):
        return []
    constant, *others = sympy.Poly(determinant, shortness).all_coeffs()[::-1]
    if state.free_at_a_site.cols <= 2 and all(x == 0 or is_positive(x) == S.true for x in others):
        raise Unavailable("for all positive parameters, migration only damps a wave")
    if len(others) > 2 or state.free_at_a_site.cols > 2 or constant == 0 or not others:
        return []
    stable, shortest = tuple(hurwitz(state.invariants)), len(state.noise.rates.axes)
    slope, bend = (*others, S.Zero)[:2]
    edge = Onset(determinant.subs(shortness, shortest), stable, constant - bend * shortest**2)
    return [Onset(slope**2 - 4 * constant * bend, (*stable, -slope), -edge.case), edge][bend == 0 :]


@dataclass(frozen=True)
class Kind:
    title: str
    label: str
    criterion: Step
    onsets: Callable[[SteadyState], list[Onset]]
    node: type[nodes.Threshold]


KINDS = {
    "invasion": Kind("Threshold of invasion", "inv", INVASION, _invasion, nodes.InvasionThreshold),
    "turing": Kind(
        "Turing's threshold, of patterns", "Turing", TURING, _turing, nodes.TuringThreshold
    ),
    "hopf": Kind("Hopf's threshold, of oscillations", "Hopf", HOPF, _hopf, nodes.HopfThreshold),
}


def state_at_threshold(population: Homogeneous, kind: str, parameter: Symbol) -> SteadyState | None:
    """The one that loses its stability, if it has a formula."""
    population = replace(population, rank=0)
    if kind != "invasion":
        states = candidates(population)
        if states and is_complete(population) and not any(x.fluctuates for x in states):
            raise Unavailable("in every steady state nothing happens any more")
        return chosen_state(population)
    state = invaded(population, parameter)
    return state if isinstance(state, SteadyState) else None


def _searched(
    population: Homogeneous, kind: str, parameter: Symbol, state: SteadyState | None
) -> Expr:
    if state is not None:
        start = state.values
    elif kind == "invasion":
        start = invaded(replace(population, rank=0), parameter)  # type: ignore[assignment]
    else:
        start = population.require_start()
    rates, reduced = population.rates, for_waves if kind == "turing" else for_uniform_changes
    packed = linear_noise(rates).packed(start, population.sides)
    return KINDS[kind].node(Lambda(parameter, reduced(rates, packed, parameter)))


@lru_cache(maxsize=64)
def threshold(kind: str, parameter: Symbol, population: Homogeneous) -> Derivation:
    own, state, formula = KINDS[kind], None, None
    left, steps = (
        nodes.Critical(parameter, Str(own.label)),
        (in_large_demes(population), own.criterion),
    )
    with suppress(TooLarge):
        if state := state_at_threshold(population, kind, parameter):
            onsets = own.onsets(state)
            if onsets and not state.written_out(sympy.Tuple(*(x.vanishing for x in onsets))).has(
                parameter
            ):
                raise Unavailable(f"that instability does not depend on {parameter}")
            has_every_wave = kind != "turing" or not population.sides
            if population.rank is not None and has_every_wave:
                formula = _formula(population, state, onsets, parameter)
    if state is None or formula is None:
        node = _searched(population, kind, parameter, state)
        return found(left, node, *steps, where=defining_equations(population, "fJ"))
    lone = state.densities[0] if len(state.densities) == 1 else sympy.Tuple(*state.densities)
    holds = formula.holds & formula.case
    remark = "It is for the state $u^* = {}$"
    remark += "" if formula.holds == S.true else ", if that exists there and is otherwise stable"
    remark += "" if formula.case == S.true else ", and for ${}$"
    return replace(
        found(left, formula.value, *steps),
        remark=f"{remark}.",
        remarked=(state.written_out(lone), formula.case),
        unless=(~holds,) if holds != S.true else (),
        otherwise=replace(population, rank=None),
    )


def at_the_start(kind: str, ahead: tuple[Expr, ...] | None, population: Homogeneous) -> Homogeneous:
    """`ahead` is the state that a front invades, if the problem has one."""
    return (
        replace(population, initial_frequencies=ahead)
        if ahead and kind == "invasion"
        else population
    )


def definition(kind: str, parameter: Symbol, ahead: tuple[Expr, ...] | None) -> Definition:
    return Definition(
        kind,
        lambda population: threshold(kind, parameter, at_the_start(kind, ahead, population)),
        KINDS[kind].title,
        "asymptotic",
        f"{OF_MEAN_FIELD}, where fluctuations neither shift it nor blur it",
        HOMOGENEOUS,
    )
