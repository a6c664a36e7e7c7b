"""The results of the linear noise approximation: stability, fluctuations, and the mean's shift."""

from dataclasses import replace
from functools import lru_cache

import sympy
from sympy import Add, Eq, Expr, S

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
from ..core.nodes import RelativeVariance, SelfDamping
from ..core.symbols import p, q, wave_numbers, z
from ..homogeneous.heterozygosity import with_lattice
from ..homogeneous.population import Homogeneous
from ..pair_correlations.fourier import Offset, in_waves, total_weight, wave
from ..pair_correlations.green_function import Lattice
from ..pair_correlations.green_nodes import OfWalk
from ..registry import Headline, result
from .expansion import Stencils, linear_noise

REACHED = "the uniform steady state that the start leads to"
OF_MEAN_FIELD = "in the limit of large demes"
STABLE = f"in large demes, once the population has settled around {REACHED}"
LINEARISED = step(
    r"To the leading order in $1/N$ the deviations from that state are Gaussian. The mode "
    r"$e^{\mathrm{i}k \cdot x}$ relaxes by the Jacobian $J(k)$, and the events drive it with the "
    r"covariance $Q(k)$. So its variance per site $S$ solves Lyapunov's equation "
    r"$JS + SJ^\dagger + NQ = 0$."
)


@lru_cache(maxsize=64)
def closed_state(population: Homogeneous) -> Expr | None:
    """The steady density of a lone species, if a formula gives the one that the start reaches."""
    noise, start = linear_noise(population.rates), population.initial_frequencies
    is_stuck = start and factored(noise.at(noise.drifts[0], start)) == 0
    return None if is_stuck and start != (noise.only_state,) else noise.only_state


@lru_cache(maxsize=64)
def packed_expansion(population: Homogeneous) -> Expr:
    """The expansion in 1/N with the start and the box, for the nodes that need its numbers."""
    state = closed_state(population)
    start = population.require_start() if state is None else (state,)
    return linear_noise(population.rates).packed(start, population.sides)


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


def _by_species(population: Homogeneous, letter: str, parts: tuple[Expr, ...]) -> tuple[Eq, ...]:
    named = ((letter + _subscript(population, (number,)), x) for number, x in enumerate(parts))
    return tuple(equation(name, x) for name, x in named if x != 0)


def _mean_field(population: Homogeneous) -> tuple[Eq, ...]:
    return _by_species(population, "f", linear_noise(population.rates).drifts)


def _matrix(population: Homogeneous, letter: str, stencils: Stencils) -> tuple[Eq, ...]:
    named = ((f"{letter}{_subscript(population, key)}(k)", row) for key, row in stencils.items())
    return tuple(equation(name, in_waves(row)) for name, row in named)


def _steady(population: Homogeneous) -> Step:
    order = ""
    if len(population.rates.species) > 1:
        names = ", ".join(x.name.replace("_", r"\_") for x in population.rates.species)
        order = f", with the species numbered in the order {names}"
    return step(
        rf"Write the counts as $Nu${order}. As $N$ grows a uniform state obeys $du/dt = f(u)$, and "
        r"$u^*$ is a zero of $f$."
    )


def _numeric(
    population: Homogeneous, left: str, node: Expr, *steps: Step, where: tuple[Eq, ...] = ()
) -> Derivation:
    derivation = found(left, node, _steady(population), *steps, where=where)
    return replace(derivation, is_even=False, is_table=len(population.rates.species) > 1)


def _if_inside(population: Homogeneous) -> tuple[tuple[sympy.Basic, str], ...]:
    state = S(closed_state(population))
    outside = (state <= 0) | (state >= 1) if population.rates.is_bounded else state <= 0
    noise = linear_noise(population.rates)
    repels = factored(noise.at(noise.drifts[0].diff(*noise.densities), [state])) > 0
    return (
        (outside, "at these values the population dies out, fills up or grows without bound"),
        (repels, "the steady state between empty and full sites repels; see 'steady_states'"),
    )


def _if_stable(population: Homogeneous, derivation: Derivation) -> Derivation:
    """Finding the node's value says what is wrong with a state, if anything is."""
    is_unstable = sympy.Ne(nodes.Instability(packed_expansion(population)), 0, evaluate=False)
    return replace(derivation, refusals=(*_if_inside(population), (is_unstable, "")))


def _require_damping(population: Homogeneous) -> None:
    noise = linear_noise(population.rates)
    totals = (factored(Add(*row.values())) for row in noise.noise.values())
    if not any(x != 0 for x in noise.drifts) and any(x != 0 for x in totals):
        raise Unavailable(
            "every uniform state is steady, so nothing damps the fluctuations that drift makes"
        )
    if len(noise.drifts) == 1 and noise.drifts[0] != 0 and not noise.inner_factors:
        raise Unavailable("in a steady state the sites are empty or full, and do not fluctuate")


def _at_state(population: Homogeneous, stencil: dict[Offset, Expr]) -> dict[Offset, Expr]:
    noise = linear_noise(population.rates)
    return {at: factored(noise.at(x, [closed_state(population)])) for at, x in stencil.items()}


def _symmetric(population: Homogeneous, stencils: Stencils) -> dict[Offset, Expr]:
    """A lone species' stencil in its steady state, plus its mirror image."""
    own = _at_state(population, next(iter(stencils.values()), {}))
    places = {*own, *(tuple(-x for x in at) for at in own)}
    return {at: factored(own.get(at, 0) + own.get(tuple(-x for x in at), 0)) for at in places}


def _symbol(stencil: dict[Offset, Expr]) -> Expr:
    return cancelled(Add(*(x * wave(at) for at, x in stencil.items())))


def _walk(population: Homogeneous) -> tuple[Lattice, Expr] | None:
    """For a lone species S = Q/(−J − J†): the Green's function of a walk, applied to Q."""
    noise = linear_noise(population.rates)
    if closed_state(population) is None:
        return None
    damping = _symbol(_symmetric(population, noise.jacobian))
    symbol, frequency = cancelled(damping - total_weight(damping)), factored(-total_weight(damping))
    driving = _symbol(_symmetric(population, noise.noise)) / 2
    if frequency == 0 or (symbol == 0 and cancelled(driving - total_weight(driving)) != 0):
        return None
    return Lattice(symbol, len(population.rates.axes), population.sides, frequency), driving


def _modes(population: Homogeneous) -> tuple[Expr, ...]:
    return tuple(wave_numbers[: len(population.rates.axes)])


@result(
    "steady_states",
    "Uniform steady states, with their stability",
    "asymptotic",
    f"{OF_MEAN_FIELD}. Each row has a state's counts, its fastest growth over all wave numbers, "
    "and that wave number. They come from a search, which may miss a state",
    conditions=HOMOGENEOUS,
)
def steady_states(population: Homogeneous) -> Derivation:
    noise = linear_noise(population.rates)
    if not any(x != 0 for x in noise.drifts):
        raise Unavailable("every uniform state is steady")
    packed = noise.packed(population.initial_frequencies or (), population.sides)
    derivation = _numeric(
        population, "n^*", nodes.SteadyStates(packed), where=_mean_field(population)
    )
    return replace(derivation, is_table=True)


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
    _require_damping(population)
    where, density = _mean_field(population), closed_state(population)
    if density is None:
        return _numeric(
            population, "n^*", nodes.SteadyState(packed_expansion(population)), where=where
        )
    steps = _steady(population), Step("Here", where[0])
    return _if_stable(population, found("n^*", product(population.rates.size, density), *steps))


@result(
    "growth_rate",
    "Growth of a small wave",
    "asymptotic",
    f"{OF_MEAN_FIELD}, around {REACHED}. The state is stable if no wave grows",
    conditions=HOMOGENEOUS,
    arguments=wave_numbers[:1],
)
def growth_rate(population: Homogeneous) -> Derivation:
    jacobian = linear_noise(population.rates).jacobian
    linear = step(r"A small wave $e^{\mathrm{i}k \cdot x}$ grows by the Jacobian $J(k)$ of $f$.")
    if closed_state(population) is None:
        node = nodes.Growth(packed_expansion(population), *_modes(population))
        where = _matrix(population, "J", jacobian)
        return replace(
            _numeric(population, r"\lambda(k)", node, linear, where=where), is_table=False
        )
    real = in_waves({at: x / 2 for at, x in _symmetric(population, jacobian).items()})
    return replace(
        found(r"\lambda(k)", real, _steady(population), linear), refusals=_if_inside(population)
    )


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
    _require_damping(population)
    noise = linear_noise(population.rates)
    if closed_state(population) is None:
        where = _matrix(population, "J", noise.jacobian) + _matrix(population, "Q", noise.noise)
        node = nodes.Spectrum(packed_expansion(population), *_modes(population))
        return _numeric(population, "S(k)", node, LINEARISED, where=where)
    driving = in_waves({at: x / 2 for at, x in _symmetric(population, noise.noise).items()})
    damping = in_waves({at: -x for at, x in _symmetric(population, noise.jacobian).items()})
    right = product(
        population.rates.size, sympy.factor_terms(driving), 1 / sympy.factor_terms(damping)
    )
    return _if_stable(population, found("S(k)", right, _steady(population), LINEARISED))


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
    _require_damping(population)
    site = (p, q)[: len(population.rates.axes)]
    left = f"C_{{{','.join(map(str, site))}}}"
    back = step(
        r"The covariance $\langle n_i n_{i+p}\rangle - \langle n\rangle^2$ is the mean of the "
        r"spectrum times $e^{-\mathrm{i}k \cdot p}$ over the wave numbers."
    )
    if (walk := _walk(population)) is None:
        return _numeric(
            population,
            left,
            nodes.Covariance(packed_expansion(population), *site),
            LINEARISED,
            back,
        )
    lattice, driving = walk
    terms = Add.make_args(lattice.whole(driving, site))
    right = Add(*(factored(population.rates.size * x) for x in terms))
    steps = _steady(population), LINEARISED, back
    return _if_stable(population, with_lattice(lattice, left, right, *steps))


@result(
    "mean_shift",
    "What the mean count exceeds the steady state by",
    "asymptotic",
    STABLE,
    conditions=HOMOGENEOUS,
    small=_small_fluctuations,
)
def mean_shift(population: Homogeneous) -> Derivation:
    _require_damping(population)
    noise, left = linear_noise(population.rates), r"\langle n\rangle - n^*"
    following = step(
        r"At the next order the mean feels the curvature $f''$ of the drift, averaged over the "
        r"covariance $C$, and the part $g$ of the rates that does not grow with $N$. So the shift "
        r"$\delta$ obeys $J(0)\,\delta + g + f'' : C/2N = 0$."
    )
    if (walk := _walk(population)) is None:
        where = _by_species(population, "g", noise.small_forces)
        return _numeric(
            population, left, nodes.MeanShift(packed_expansion(population)), following, where=where
        )
    lattice, driving = walk
    bends = _at_state(population, next(iter(noise.curvature.values()), {})).items()
    felt = Add(*(x * lattice.whole(driving, tuple(map(S, at))) / 2 for at, x in bends))
    force = noise.at(noise.small_forces[0], [closed_state(population)]) + felt
    right = collected(2 * force / lattice.frequency, OfWalk, z)
    return _if_stable(population, with_lattice(lattice, left, right, following))
