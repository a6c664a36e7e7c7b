"""The values of a parameter at which a uniform state gains or loses its stability."""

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
    how_often,
    is_positive,
    square_root,
)
from ..core.symbols import wave_numbers
from ..homogeneous.population import Homogeneous
from ..registry import Definition
from .expansion import linear_noise
from .fluctuations import OF_MEAN_FIELD, defining_equations, in_large_demes
from .residents import damping, faces, invaded, invader_block, start_without
from .steady_states import (
    SteadyState,
    candidates,
    for_uniform_changes,
    for_waves,
    hurwitz,
    invariants,
    is_complete,
    lacking_in,
    restricted,
    starred,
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
        is_plain = (
            value == name
            and not root.is_inverted
            and all(x.is_rational_function() and is_positive(x) == S.true for x in parts)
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


def _roots(state: SteadyState, onset: Onset, parameter: Symbol) -> Iterator[Root]:
    """A root of a quadratic that holds the parameter is found again, together with it."""
    noise, unknowns, conditions = state.noise, [parameter], [onset.vanishing]
    names = {starred(noise, number): x for number, x in enumerate(noise.densities)}
    moving = state.where if sympy.Tuple(*state.where).has(parameter) else ()
    if moving:
        present = [x - y for x, y in zip(noise.densities, state.densities, strict=True)]
        unknowns = [*noise.densities, parameter]
        conditions = [
            x.xreplace(names) for x in (*conditions, *present, *noise.drifts, *state.laws)
        ]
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
        gaps = (abs(x.rhs.xreplace(at) - at[x.lhs]) < abs(at[x.lhs]) / 10**6 for x in moving)
        needed = [*map(is_positive, onset.positive), state.exists]
        needed += [] if parameter.is_nonnegative else _valid_rates(state, parameter)
        with suppress(TypeError):  # SymPy will not compare a complex or an infinite number
            holds = And(*(x.xreplace(at) for x in needed), *gaps)
            if parameter.is_nonnegative:
                holds &= is_positive(at[parameter])
            if is_finite(at[parameter]):
                case = is_positive(onset.case.xreplace(at))
                yield Root(at[parameter], holds, case)


def _likeliest(roots: list[Root], state: SteadyState) -> Root | None:
    """The one that holds at the most values."""
    scores = [how_often(state.written_out(x.holds & x.case)) for x in roots]
    return roots[scores.index(max(scores))] if any(scores) else None


def _formula(state: SteadyState, onsets: list[Onset], parameter: Symbol) -> Root | None:
    """The threshold, with the conditions for it to be one."""
    roots = [_likeliest(list(_roots(state, x, parameter)), state) for x in onsets]
    if not (kept := [x for x in roots if x]):
        return None
    if len(kept) == 1:
        return kept[0]
    first, second = kept
    value = Piecewise((first.value, first.case), (second.value, True))
    return Root(
        value, Or(first.case & first.holds, ~first.case & second.case & second.holds), S.true
    )


def _invasion(state: SteadyState) -> list[Onset]:
    *others, last = hurwitz(invariants(invader_block(state.absent, state.jacobian)))
    if last != 0 and is_positive(last) == S.true and not others:
        raise Unavailable("for all positive parameters, a rare species dies out")
    return [Onset(last, (*others, *(damping(state, state.absent) if state.absent else ())))]


def _hopf(state: SteadyState) -> list[Onset]:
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


def _require_possible(population: Homogeneous, kind: str) -> None:
    """What the events rule out, in any state."""
    noise, lacking = linear_noise(population.rates), lacking_in(population)
    states = candidates(population)
    if states and is_complete(population) and not any(x.fluctuates for x in states):
        raise Unavailable("in every steady state nothing happens any more")
    if kind == "hopf" and noise.directions(lacking, by_site=False).cols < 2:
        raise Unavailable("an oscillation needs two quantities that change, and there is only one")
    migrates = any(any(at) and x != 0 for row in noise.jacobian.values() for at, x in row.items())
    if kind == "turing" and not (migrates and noise.directions(lacking, by_site=True).cols):
        raise Unavailable("nothing migrates, so all waves grow alike")


def _fullest(population: Homogeneous) -> list[SteadyState]:
    """The likeliest state, and all others that have as many species."""
    states = candidates(population)
    most = (
        len(states[0].absent) if states and is_complete(population) else len(lacking_in(population))
    )
    return sorted((x for x in states if len(x.absent) <= most), key=lambda x: len(x.absent))


@dataclass(frozen=True)
class Options:
    """The states whose thresholds have formulas, and the start of a search for any other."""

    formulas: list[tuple[SteadyState, Root]]
    start: tuple[Expr, ...] | None
    must_be_reached: bool = False


@lru_cache(maxsize=64)
def _options(population: Homogeneous, kind: str, parameter: Symbol) -> Options:
    """A threshold is denied only if that is shown for every state that might have it."""
    start, has_all = None, True
    if kind == "invasion":
        states, start = invaded(population, parameter)
    else:
        _require_possible(population, kind)
        states, has_all = _fullest(population), is_complete(population)
    formulas, undecided, denials = [], [], []
    for state in states:
        try:
            onsets = KINDS[kind].onsets(state)
            vanishing = state.written_out(sympy.Tuple(*(x.vanishing for x in onsets)))
            if onsets and not vanishing.has(parameter):
                raise Unavailable(f"that instability does not depend on {parameter}")
            has_every_wave = kind != "turing" or not population.sides
            if has_every_wave and (root := _formula(state, onsets, parameter)):
                formulas.append((state, root))
                if kind != "invasion":
                    return Options(formulas, state.values)
        except Unavailable as denial:
            denials.append(denial)
            continue
        except TooLarge:
            pass
        undecided.append(state.values)
    if denials and has_all and not undecided:
        raise denials[0]
    has_rivals = kind == "invasion" and len(states) > 1 and start == population.initial_frequencies
    return Options(formulas, start or next(iter(undecided), None), has_rivals)


def _options_within_bounds(population: Homogeneous, kind: str, parameter: Symbol) -> Options:
    with suppress(TooLarge):
        return _options(replace(population, rank=0), kind, parameter)
    absent = next(faces(population), frozenset()) if kind == "invasion" else None
    return Options([], None if absent is None else start_without(population, absent))


def state_at_threshold(population: Homogeneous, kind: str, parameter: Symbol) -> SteadyState | None:
    """The one that loses its stability, if its threshold has a formula."""
    formulas, rank = _options_within_bounds(population, kind, parameter).formulas, population.rank
    return formulas[rank][0] if rank is not None and rank < len(formulas) else None


def _searched(
    population: Homogeneous, kind: str, parameter: Symbol, start: tuple[Expr, ...]
) -> Expr:
    rates, reduced = population.rates, for_waves if kind == "turing" else for_uniform_changes
    packed = linear_noise(rates).packed(start, population.sides)
    return KINDS[kind].node(Lambda(parameter, reduced(rates, packed, parameter)))


def _naming_its_state(derivation: Derivation, state: SteadyState, formula: Root) -> Derivation:
    densities = sympy.Tuple(*state.densities) if state.densities[1:] else state.densities[0]
    shown = sympy.Tuple(densities, formula.case)
    is_named = derivation.where and not state.densities[1:]
    remark = "It is for the state ${}$" if is_named else "It is for the state $u^* = {}$"
    remark += "" if formula.holds == S.true else ", if that exists there and is otherwise stable"
    remark += "" if formula.case == S.true else ", and for ${}$"
    remarked = shown if derivation.where else state.written_out(shown)
    return replace(derivation, remark=f"{remark}.", remarked=tuple(remarked))


@lru_cache(maxsize=64)
def threshold(kind: str, parameter: Symbol, population: Homogeneous) -> Derivation:
    own, options = KINDS[kind], _options_within_bounds(population, kind, parameter)
    left = nodes.Critical(parameter, Str(own.label))
    steps = in_large_demes(population), own.criterion
    if (state := state_at_threshold(population, kind, parameter)) is None:
        node = _searched(population, kind, parameter, options.start or population.require_start())
        return found(left, node, *steps, where=defining_equations(population, "fJ"))
    rank = population.rank or 0
    formula = options.formulas[rank][1]
    where = state.where if formula.value.has(*(x.lhs for x in state.where)) else ()
    derivation = found(left, formula.value, *steps, where=where)
    unless = [~state.written_out(formula.holds & formula.case)]
    if options.must_be_reached and state.values != options.start:
        unless.append(state.is_not_reached(population).xreplace({parameter: derivation.expr}))
    return replace(
        _naming_its_state(derivation, state, formula),
        unless=tuple(x for x in unless if x != S.false),
        otherwise=replace(population, rank=rank + 1),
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
