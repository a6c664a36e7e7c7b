"""The results of the linear noise approximation: stability, fluctuations, and the mean's shift."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import sympy
from sympy import Add, Basic, Eq, Expr, Piecewise, S

from ..conditions import HOMOGENEOUS, SEVERAL_PER_SITE
from ..core import nodes
from ..core.algebra import cancelled, collected, factored, product
from ..core.derivation import (
    SIMULATION,
    Derivation,
    Ranges,
    SmallParameter,
    Step,
    Unavailable,
    equation,
    found,
    step,
)
from ..core.nodes import Letter, Notation, RelativeVariance, SelfDamping
from ..core.solving import TooLarge, bounded
from ..core.symbols import frequency, p, q, wave_numbers, z
from ..homogeneous.population import Homogeneous
from ..pair_correlations.fourier import in_waves, total_weight, wave
from ..pair_correlations.green_function import ELLIPTIC, Lattice
from ..pair_correlations.green_nodes import OfWalk
from ..registry import Headline, result
from . import spectra
from .expansion import Stencils, linear_noise
from .spectra import Fluctuations, Formula
from .steady_states import (
    SteadyState,
    assumed_state,
    candidates,
    chosen_state,
    for_waves,
    is_pinned,
    numerical_state,
    packed_expansion,
    solved_states,
)

REACHED = "the uniform steady state that the start leads to"
OF_MEAN_FIELD = "in the limit of large demes"
STABLE = f"in large demes, once the population has settled around {REACHED}"
LINEARISED = step(
    r"To the leading order in $1/N$ the deviations from that state are Gaussian. The mode "
    r"$e^{\mathrm{i}k \cdot x}$ relaxes by the Jacobian $J(k)$, and the events drive it with the "
    r"covariance $Q(k)$. So its variance per site $S$ solves Lyapunov's equation "
    r"$JS + SJ^\dagger + NQ = 0$."
)
LINEAR = step(r"A small wave $e^{\mathrm{i}k \cdot x}$ grows by the Jacobian $J(k)$ of $f$.")
NOISE = step(
    r"Each event adds its rate over $N$, times the changes of two counts that lie $x$ apart, times "
    r"$e^{\mathrm{i}k \cdot x}$."
)
DRIVEN = step(
    r"The wave $e^{\mathrm{i}(k \cdot x - \omega t)}$ is the response of the Jacobian $J(k)$ to a "
    r"white noise of the covariance $NQ(k)$. The integral of $P$ over $\omega/2\pi$ is $S(k)$."
)
OVER_MODES = step(
    r"The covariance $\langle n_i n_{i+p}\rangle - \langle n\rangle^2$ is the mean of the "
    r"spectrum times $e^{-\mathrm{i}k \cdot p}$ over the wave numbers."
)
SHIFT = step(
    r"At the next order the mean feels the curvature $f''$ of the drift, averaged over the "
    r"covariance $C$, and the part $g$ of the rates that does not grow with $N$. So the shift "
    r"$\delta$ obeys $J(0)\,\delta + g + f'' : C/2N = 0$."
)


def _small_fluctuations(population: Homogeneous) -> Ranges:
    state = packed_expansion(population)
    return (
        SmallParameter(
            r"\eta",
            "what fluctuations change in the damping of a mode, over that damping",
            SelfDamping(state),
            0.2,
            SIMULATION,
            (1.0, 1.0),
            "the state is near an instability, or its demes are small",
        ),
        SmallParameter(
            r"\chi",
            "a count's variance, jumps and shift, against its distance from the nearest bound",
            RelativeVariance(state),
            0.15,
            SIMULATION,
            (1.0, 1.0),
        ),
    )


def _subscript(population: Homogeneous, kinds: tuple[int, ...]) -> str:
    numbers = ",".join(str(x + 1) for x in kinds)
    return f"_{{{numbers}}}" if len(population.rates.species) > 1 else ""


def by_species(population: Homogeneous, letter: str, parts: tuple[Expr, ...]) -> tuple[Eq, ...]:
    named = ((letter + _subscript(population, (number,)), x) for number, x in enumerate(parts))
    return tuple(equation(name, x) for name, x in named if x != 0)


def defining_equations(population: Homogeneous, letters: str) -> tuple[Eq, ...]:
    """Those of f, g, J and Q that a result without a formula rests on."""
    noise, found = linear_noise(population.rates), list[Eq]()
    forces, stencils = (
        {"f": noise.drifts, "g": noise.small_forces},
        {"J": noise.jacobian, "Q": noise.noise},
    )
    for letter in letters:
        found += by_species(population, letter, forces.get(letter, ()))
        for key, row in stencils.get(letter, {}).items():
            found.append(equation(f"{letter}{_subscript(population, key)}(k)", in_waves(row)))
    return tuple(found)


def in_large_demes(population: Homogeneous) -> Step:
    order = ""
    if len(population.rates.species) > 1:
        names = ", ".join(x.name.replace("_", r"\_") for x in population.rates.species)
        order = f", with the species numbered in the order {names}"
    return step(
        rf"Write the counts as $Nu${order}. As $N$ grows a uniform state obeys $du/dt = f(u)$, and "
        r"$u^*$ is a zero of $f$."
    )


def _numeric(
    population: Homogeneous, left: str, node: Expr, letters: str, *steps: Step
) -> Derivation:
    where = defining_equations(population, letters)
    derivation = found(left, node, in_large_demes(population), *steps, where=where)
    return replace(derivation, is_even=False, is_table=len(population.rates.species) > 1)


def _lone(entries: Expr) -> Expr:
    """A lone species has numbers in the place of vectors and matrices."""
    is_table = isinstance(entries, sympy.Tuple | sympy.MatrixBase)
    return entries[0] if is_table and len(entries) == 1 else entries


def _for_state(population: Homogeneous, state: SteadyState, derivation: Derivation) -> Derivation:
    """It gives way to the next state where this one does not exist, or is not the one reached."""
    start, others = population.initial_frequencies, candidates(population)[1:]
    unless = [state.is_degenerate, state.written_out(~state.exists)]
    if others and (len(state.densities) == 1 or (start is None and population.rank)):
        unless.append(state.written_out(~state.is_stable))
    if start not in (None, state.values) and not is_pinned(population):
        unless.append(state.is_not_reached(population))
    remarked: tuple[Basic, ...] = () if state.where else (_lone(sympy.Tuple(*state.densities)),)
    remark = "It is for the state " + ("with that root" if state.where else "$u^* = {}$")
    if state.exists != S.true:
        remark, remarked = remark + ", which exists if ${}$", (*remarked, state.exists)
    return replace(
        derivation,
        remark=f"{remark}." if others or state.exists != S.true else "",
        remarked=remarked,
        unless=tuple(x for x in unless if x != S.false),
        otherwise=replace(population, rank=(population.rank or 0) + 1),
    )


def _written_for(
    population: Homogeneous, state: SteadyState, left: str, formula: Formula, *steps: Step
) -> Derivation:
    right, where = formula
    used = sympy.Tuple(right, state.exists, *where)
    where += state.where if used.has(*(x.lhs for x in state.where)) else ()
    derivation = found(left, right, in_large_demes(population), *steps, where=where)
    is_table = isinstance(right, sympy.Tuple | sympy.MatrixBase)
    return _for_state(population, state, replace(derivation, is_table=is_table))


def _where_it_applies(population: Homogeneous, derivation: Derivation) -> Derivation:
    """Numbers follow the start, but for those that are found in a state which is assumed."""
    state = assumed_state(population)
    return derivation if state is None else _for_state(population, state, derivation)


def _if_stable(population: Homogeneous, state: SteadyState, derivation: Derivation) -> Derivation:
    """Finding the node's value says what is wrong with a state, if anything is."""
    is_unstable = sympy.Ne(nodes.Instability(packed_expansion(population)), 0, evaluate=False), ""
    repels = state.written_out(~state.is_stable), "the steady state repels; see 'steady_states'"
    if not is_pinned(population):
        return replace(derivation, refusals=(is_unstable, repels))
    reason = "at these values the population dies out, fills up or grows without bound"
    if len(state.densities) > 1:
        reason = "at these values not all species can last; give a start, such as Mixed({...})"
    refusals = (repels, is_unstable) if len(state.densities) == 1 else (is_unstable, repels)
    return replace(
        derivation,
        refusals=((state.written_out(~state.exists), reason), *refusals),
        unless=(state.is_degenerate,) if state.may_degenerate else (),
    )


def _require_damping(population: Homogeneous) -> None:
    noise = linear_noise(population.rates)
    totals = (factored(Add(*row.values())) for row in noise.noise.values())
    if not any(x != 0 for x in noise.drifts) and any(x != 0 for x in totals):
        raise Unavailable(
            "every uniform state is steady, so nothing damps the fluctuations that drift makes"
        )
    if len(noise.drifts) == 1 and noise.drifts[0] != 0 and not noise.inner_factors:
        raise Unavailable("in a steady state the sites are empty or full, and do not fluctuate")


def _of_fluctuations(
    population: Homogeneous,
    left: str,
    formula: Callable[[Fluctuations], Formula | None],
    node: tuple[type[nodes.OfState], tuple[Expr, ...], str],
    *steps: Step,
) -> Derivation:
    """A formula if one is found, or else a node with its arguments and the letters it needs."""
    _require_damping(population)
    state, found = chosen_state(population, lambda x: x.fluctuates), None
    with suppress(TooLarge):
        if state is not None:
            own = Fluctuations(state, population.initial_frequencies, population.sides)
            found = own.shortest(formula, may_name_entries=wave_numbers[0] in node[1])
    if state is None or found is None:
        kind, arguments, letters = node
        derivation = _numeric(
            population, left, kind(packed_expansion(population), *arguments), letters, *steps
        )
        return (
            _if_stable(population, state, derivation)
            if state and is_pinned(population)
            else derivation
        )
    derivation = _written_for(population, state, left, (_lone(found[0]), found[1]), *steps)
    return _if_stable(population, state, derivation)


def lone_walk(own: Fluctuations) -> tuple[Lattice, Expr] | None:
    """For a lone species S = Q/(−J − J†): the Green's function of a walk, applied to Q."""
    noise = own.state.noise
    if len(noise.densities) > 1:
        return None

    def symbol_of(stencils: Stencils) -> Expr:
        terms = (x * wave(at) for row in stencils.values() for at, x in row.items())
        return bounded(noise.at(Add(*terms), own.state.densities))

    damping, driving = 2 * symbol_of(noise.jacobian), symbol_of(noise.noise)
    symbol, rate = cancelled(damping - total_weight(damping)), factored(-total_weight(damping))
    if rate == 0 or (symbol == 0 and cancelled(driving - total_weight(driving)) != 0):
        return None
    return Lattice(symbol, len(noise.rates.axes), own.sides, rate), driving


def _covariance(own: Fluctuations) -> Formula | None:
    site = (p, q)[: len(own.state.noise.rates.axes)]
    if (found := own.covariance(p)) or (walk := lone_walk(own)) is None:
        return found
    terms = Add.make_args(walk[0].whole(walk[1], site))
    return walk[0].written_out(Add(*(factored(own.size * x) for x in terms)))


def _mean_shift(own: Fluctuations) -> Formula | None:
    if (found := own.mean_shift()) or (walk := lone_walk(own)) is None:
        return found
    (lattice, driving), noise = walk, own.state.noise
    bends = next(iter(noise.curvature.values()), {}).items()
    felt = Add(*(x * lattice.whole(driving, tuple(map(S, at))) / 2 for at, x in bends))
    force = noise.at(noise.small_forces[0] + felt, own.state.densities)
    return lattice.written_out(collected(2 * force / lattice.frequency, OfWalk, z))


def _in_any_dimension(population: Homogeneous, derivation: Derivation) -> Derivation:
    quoted = ELLIPTIC if derivation.expr.has(sympy.elliptic_k) else ""
    is_even = derivation.is_even and len(population.rates.axes) == 1
    return replace(derivation, quoted=quoted, is_even=is_even)


def _modes(population: Homogeneous) -> tuple[Expr, ...]:
    return tuple(wave_numbers[: len(population.rates.axes)])


def _counts(state: SteadyState) -> sympy.Tuple:
    return sympy.Tuple(*(product(state.noise.rates.size, x) for x in state.densities))


@result(
    "steady_states",
    "Uniform steady states, with their stability",
    "asymptotic",
    f"{OF_MEAN_FIELD}. Each row has a state's counts, its fastest growth over all wave numbers, "
    "and that wave number. Without formulas they come from a search, which may miss a state",
    conditions=HOMOGENEOUS,
)
def steady_states(population: Homogeneous) -> Derivation:
    noise = linear_noise(population.rates)
    if not any(x != 0 for x in noise.drifts):
        raise Unavailable("every uniform state is steady")
    start = population.initial_frequencies
    states, is_complete = solved_states(noise, frozenset(), start)
    states = sorted(states, key=lambda x: (-len(x.absent), sympy.default_sort_key(x.values)))
    if population.rank is None or not is_complete or not states:
        known = (x for state in states for x in state.values)
        node = nodes.SteadyStates(noise.packed(start or (), population.sides), *known)
        return replace(_numeric(population, "n^*", node, "f"), is_table=True)
    cases, roots = {}, dict[Expr, Expr]()
    for number, state in enumerate(states, 1):
        names: dict[Expr, Expr] = {}
        for root in reversed(state.where):
            value = root.rhs.xreplace(names)
            names[root.lhs] = roots.setdefault(
                value, Letter(f"x_{{{len(roots) + 1}}}", positive=True)
            )
        case = Piecewise((_lone(_counts(state)), state.exists))
        cases[Notation(f"n^*_{{({number})}}")] = case.xreplace(names)
    where = tuple(equation(name, value) for value, name in reversed(roots.items()))
    left, right = sympy.Tuple(*cases), sympy.Tuple(*cases.values())
    derivation = found(left, right, in_large_demes(population), where=where)
    is_degenerate = sympy.Or(*(x.is_degenerate for x in states))
    otherwise = replace(population, rank=None)
    return replace(derivation, is_table=True, unless=(S.true, is_degenerate), otherwise=otherwise)


@result(
    "steady_state",
    "Uniform steady state",
    "asymptotic",
    STABLE,
    conditions=(*HOMOGENEOUS, SEVERAL_PER_SITE),
    small=_small_fluctuations,
    headline=Headline(9),
)
def steady_state(population: Homogeneous) -> Derivation:
    node = nodes.SteadyState, (), "f"
    drifts = (Step("Here", x) for x in defining_equations(population, "f"))
    derivation = _of_fluctuations(population, "n^*", lambda x: (_counts(x.state), ()), node)
    return (
        derivation
        if derivation.expr.has(node[0])
        else replace(derivation, steps=(*derivation.steps, *drifts))
    )


def _matrix(
    population: Homogeneous, left: str, of: Callable[[SteadyState], Expr], meaning: Step
) -> Derivation:
    with suppress(TooLarge):
        if state := chosen_state(population):
            derivation = _written_for(population, state, left, (of(state), ()), meaning)
            return replace(derivation, is_complex=derivation.right.has(sympy.I))
    state = numerical_state(population)
    where = state.where + defining_equations(population, "f")
    derivation = found(left, of(state), in_large_demes(population), meaning, where=where)
    derivation = replace(derivation, is_table=True, is_complex=derivation.right.has(sympy.I))
    return _where_it_applies(population, derivation)


@result(
    "jacobian",
    "Jacobian of the mean field",
    "asymptotic",
    f"{OF_MEAN_FIELD}, in {REACHED}",
    conditions=HOMOGENEOUS,
    arguments=wave_numbers[:1],
)
def jacobian(population: Homogeneous) -> Derivation:
    return _matrix(population, "J(k)", lambda x: x.jacobian, LINEAR)


@result(
    "noise_matrix",
    "Covariance of the events",
    "asymptotic",
    f"{OF_MEAN_FIELD}, in {REACHED}",
    conditions=HOMOGENEOUS,
    arguments=wave_numbers[:1],
)
def noise_matrix(population: Homogeneous) -> Derivation:
    return _matrix(population, "Q(k)", lambda x: x.noise_matrix, NOISE)


@result(
    "growth_rate",
    "Growth of a small wave",
    "asymptotic",
    f"{OF_MEAN_FIELD}, around {REACHED}. The state is stable if no wave grows",
    conditions=HOMOGENEOUS,
    arguments=wave_numbers[:1],
)
def growth_rate(population: Homogeneous) -> Derivation:
    left = r"\lambda(k)"
    with suppress(TooLarge):
        if (state := chosen_state(population)) and (formula := spectra.growth_rate(state)):
            return _written_for(population, state, left, formula, LINEAR)
    node = nodes.Growth(
        for_waves(population.rates, packed_expansion(population)), *_modes(population)
    )
    derivation = replace(_numeric(population, left, node, "fJ", LINEAR), is_table=False)
    return _where_it_applies(population, derivation)


@result(
    "spectrum",
    "Spectrum of the counts",
    "asymptotic",
    STABLE,
    conditions=HOMOGENEOUS,
    arguments=wave_numbers[:1],
    small=_small_fluctuations,
)
def spectrum(population: Homogeneous) -> Derivation:
    node = nodes.Spectrum, _modes(population), "fJQ"
    derivation = _of_fluctuations(population, "S(k)", Fluctuations.spectrum, node, LINEARISED)
    return replace(derivation, is_complex=derivation.is_table)


@result(
    "power_spectrum",
    "Power spectrum of the counts",
    "asymptotic",
    rf"{STABLE}. A quantity that never changes adds a peak at $\omega = 0$, which is left out",
    conditions=HOMOGENEOUS,
    arguments=(frequency, wave_numbers[0]),
    small=_small_fluctuations,
)
def power_spectrum(population: Homogeneous) -> Derivation:
    node = nodes.PowerSpectrum, (frequency, *_modes(population)), "fJQ"
    derivation = _of_fluctuations(population, r"P(\omega, k)", Fluctuations.power, node, DRIVEN)
    return replace(derivation, is_complex=derivation.is_table)


@result(
    "covariance_large_N",
    "Covariance of the counts",
    "asymptotic",
    STABLE,
    conditions=HOMOGENEOUS,
    arguments=(p,),
    small=_small_fluctuations,
)
def covariance_large_N(population: Homogeneous) -> Derivation:
    site = (p, q)[: len(population.rates.axes)]
    left, node = f"C_{{{','.join(map(str, site))}}}", (nodes.Covariance, site, "fJQ")
    derivation = _of_fluctuations(population, left, _covariance, node, LINEARISED, OVER_MODES)
    return _in_any_dimension(population, derivation)


@result(
    "mean_shift",
    "What the mean count exceeds the steady state by",
    "asymptotic",
    STABLE,
    conditions=HOMOGENEOUS,
    small=_small_fluctuations,
)
def mean_shift(population: Homogeneous) -> Derivation:
    left, node = r"\langle n\rangle - n^*", (nodes.MeanShift, (), "fgJQ")
    return _in_any_dimension(
        population, _of_fluctuations(population, left, _mean_shift, node, SHIFT)
    )
