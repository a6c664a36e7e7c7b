"""Whether a closure's equations are right. How far they lie from the truth is no part of that."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from ..derivations.closures.cumulants import Cumulants
from ..derivations.closures.hierarchy import UniformStart
from ..derivations.closures.nodes import Cumulant
from ..derivations.closures.polynomials import Polynomial, substituted, variables
from ..derivations.closures.population import ClosedPopulation
from ..derivations.closures.site_states import groups_of, stays_full
from ..derivations.core.derivation import Unavailable
from ..derivations.core.nodes import Letter, Mean
from ..derivations.core.symbols import Internal, t
from ..derivations.process.rates import size_of
from ..models.problem import Problem
from ..numeric.closures.integration import NoSolution
from ..runs import site_moments
from ..runs.engines import general_engine_of, rules_of
from ..simulate.reference.generator import drift
from ..support.inputs import Array
from ..theory.closures import BUILT_IN, closed_population, uniform_start, why_no_closure
from ..theory.theory import Closed
from .closure_errors import QUANTITIES, ladder
from .comparisons import Comparison, Numeric, Statistical, Symbolic, value_or_nan
from .context import Context
from .registry import check, is_small_enough

HIGHEST_ORDER, MOST_UNKNOWNS = 3, 200
STEPS = 10.0 ** np.arange(-9, 0)
SAMPLED_SITES, FEWEST_SAMPLES, LONGEST_SIDE = 400_000, 50, 40
LATE, TINY = np.array([150, 300]), 1e-30


def with_closures(problem: Problem) -> Problem | None:
    """Those that start alike at every site, and that some closure fits."""
    if why_no_closure(problem) or not is_small_enough(problem):
        return None
    with suppress(Unavailable):
        return problem if uniform_start(problem) and ladder(problem) else None
    return None


def _tested(problem: Problem) -> list[Closed]:
    own = (x for x in ladder(problem) if x.population.closure.name in BUILT_IN)
    low = (x for x in own if x.population.order <= HIGHEST_ORDER - x.population.needs_a_ring)
    return [x for x in low if len(x.unknowns) <= MOST_UNKNOWNS]


def _independent_counts(population: ClosedPopulation, size: float) -> Callable[[int, int], float]:
    """A species' cumulant of some order, in a law for which the closure's assumption holds."""

    @cache
    def cumulant(species: int, order: int) -> float:
        mean, spread = size / (3 + species), 0.1 / (1 + species) * (population.order > 1)
        if population.closure.name != "lognormal":
            return {1: mean, 2: spread * mean**2}.get(order, 0.0)
        moments = [mean**x * (1 + spread) ** math.comb(x, 2) for x in range(order + 1)]
        lower = (
            math.comb(order - 1, x - 1) * cumulant(species, x) * moments[order - x]
            for x in range(1, order)
        )
        return moments[order] - sum(lower)

    return cumulant


def _in_a_product_state(
    context: Context, population: ClosedPopulation, sides: sympy.Tuple
) -> list[Any]:
    """Each side, with every quantity at its true value, and at some separations."""
    hierarchy, values = population.hierarchy, sides.xreplace(context.values)
    if not isinstance(hierarchy, Cumulants):
        start = population.mixed_starts[1]
        if stays_full(population.rates, population.start):
            start = UniformStart(tuple(x / sum(start.values) for x in start.values))
        keys = {*hierarchy.unknowns, *variables(hierarchy.open_equations)}
        return list(
            values.xreplace({hierarchy.symbol(x): hierarchy.initial(x, start) for x in keys})
        )
    law = _independent_counts(population, context.model.deme_size())
    species = population.rates.species

    def true(node: Expr) -> Expr:
        return sympy.S(
            law(species.index(node.args[0].base), len(node.args)) * (len({*node.args}) == 1)
        )

    separations = sorted(values.atoms(Internal), key=str)
    placed = [
        values.xreplace(dict.fromkeys(separations[:y], x) | dict.fromkeys(separations[y:], 0))
        for x in (0, 1, -2)
        for y in (1, 2)
    ]
    found = [x.xreplace({y: true(y) for y in x.atoms(Mean, Cumulant)}) for x in placed]
    return [[x for y in found for x in y[side]] for side in range(2)]


def _slope(function: Callable[..., Array]) -> Array:
    """At t = 0, from the two neighbouring lengths of step that agree best."""
    start, first, second = np.reshape(function(t=np.outer([0, 1, 2], STEPS)), (3, len(STEPS), -1))
    slopes = (4 * first - second - 3 * start) / (2 * STEPS[:, None])
    rounding = 1e-14 * np.abs(start[1:]) / STEPS[:-1, None]
    return np.asarray(slopes[1:][(np.abs(np.diff(slopes, axis=0)) + rounding).max(axis=1).argmin()])


def _at_the_start(context: Context, closed: Closed) -> dict[str, tuple[Array, Array]]:
    """The mean and the variance with their rates of change, from the equations as shown."""
    population, species = closed.population, closed.population.rates.species
    hierarchy, start = population.hierarchy, population.start
    assert start is not None
    shown = closed["equations"].expr
    shown = shown.xreplace(dict.fromkeys(shown.atoms(Internal) - shown.atoms(Letter), sympy.S.Zero))

    def initial(node: Expr) -> Expr:
        """No mean is quite 0, or a ratio would read 0/0."""
        key = tuple((x.indices, species.index(x.base)) for x in node.args)
        return hierarchy.initial(key, start) + TINY * (len(key) == 1)

    state = {x: hierarchy.initial(x, start) for x in hierarchy.unknowns}
    at = {x: initial(x) for x in shown.atoms(Mean, Cumulant)}
    if population.has_sites_of_one:
        at = {hierarchy.symbol(x): y + TINY for x, y in state.items()}
    values = context.values | {t: 0}
    sides = sympy.Tuple(sympy.Tuple(*state.values()), shown.xreplace(at)).xreplace(values)
    both = dict(zip(hierarchy.unknowns, np.array(sides, float).T, strict=True))

    def of(sums: Callable[[int], Polynomial]) -> Array:
        rows = (substituted(sums(x), hierarchy.in_unknowns) for x in range(len(species)))
        return np.array(
            [sum(float(z) * both[min(y)[0]] for (_, y), z in x.items()) for x in rows]
        ).T

    mean, change = of(hierarchy.mean)
    found = {"mean": (mean, change), "variance": (mean * (1 - mean), change * (1 - 2 * mean))}
    if not population.has_sites_of_one and population.order > 1:
        pairs = {x[0][1]: x for x in hierarchy.unknowns if len(x) == 2 and x[0][1] == x[1][1]}
        value = [context.number(hierarchy.initial(x[:1] * 2, start)) for x in pairs.values()]
        found["variance"] = np.array(value), np.array([both[x][1] for x in pairs.values()])
    if population.closure.name == "lognormal" and not mean.all():  # it then reads 0/0 at first
        return {name: (value, np.nan * value) for name, (value, _) in found.items()}
    return found


def _solutions(closed: Closed, quantity: str, value: Array, change: Array) -> Iterator[Comparison]:
    name, result = f"{closed.population.label}: {quantity}", closed[quantity]
    size = max(np.abs(value).max(), 1e-3)
    yield Numeric(
        f"{name} at the start", f"closure_{quantity}", value_or_nan(result, t=0), value, scale=size
    )
    if np.isfinite(change).all():
        with suppress(NoSolution):  # a closure may diverge at once
            title, scale = f"{name} obeys its equation", max(np.abs(change).max(), size / 10)
            yield Numeric(title, f"closure_{quantity}", _slope(result), change, 1e-3, scale)
    if closed.population.needs_a_ring or f"{quantity}_eq" not in closed:
        return
    with suppress(NoSolution):
        (early, late), steady = result(t=LATE), closed[f"{quantity}_eq"]
        if np.allclose(early, late, 1e-9, 1e-12 * size) and not steady.objection():
            title = f"{name} comes to rest"
            yield Numeric(title, f"closure_{quantity}_eq", steady(), late, 1e-5, size)


@check("closure.equations", with_closures, in_the_paper=False)
def equations(context: Context) -> Iterator[Comparison]:
    """The exact equations by brute force in one state, and the closed ones in a product state."""
    for closed in _tested(context.problem):
        population, hierarchy = closed.population, closed.population.hierarchy
        name = population.label
        with suppress(Unavailable):
            outcomes = closed.derivation("equations").outcomes.values()
            if "untested" not in outcomes:
                faults = [sympy.S(int(x == "failed")) for x in outcomes]
                yield Symbolic(f"{name}: each step of the derivation", "closure_equations", faults)
        exact = sympy.Tuple(*map(hierarchy.formula, hierarchy.open_equations))
        sides = _in_a_product_state(
            context, population, sympy.Tuple(closed["equations"].expr, exact)
        )
        found, true = (np.array(list(x), float) for x in sides)
        scale = max(np.abs(true).max(), 1e-3 * context.model.deme_size())
        yield Numeric(
            f"{name}: exact in a product state", "closure_equations", found, true, 1e-8, scale
        )
        for quantity, at_first in _at_the_start(context, closed).items():
            yield from _solutions(closed, quantity, *at_first) if quantity in closed else ()


def _sampled_drift(context: Context, start: UniformStart) -> tuple[Array, Array]:
    """The simulator's own rates in states that are drawn from the start, and their turnover."""
    problem, rules = context.problem, rules_of(context.model).at(0.0)
    random = np.random.default_rng(next(context.seeds))
    values = np.array([context.number(x) for x in start.values])
    sides = problem.box.sides if problem.box else [LONGEST_SIDE] * problem.dimensions
    shape = (*(min(x, LONGEST_SIDE) for x in sides), 1)[:2]
    shape = (len(problem.sites),) if problem.is_on_a_graph else shape
    shape = (max(SAMPLED_SITES // math.prod(shape), FEWEST_SAMPLES), *shape)
    counts = np.zeros((*shape, len(values))) + values
    if start.is_drawn and not rules.is_bounded:
        counts[:] = random.poisson(rules.size * values, counts.shape)
    for group in groups_of(problem.rates) if start.is_drawn and rules.is_bounded else ():
        chances = [*values[group], max(1 - values[group].sum(), 0)]
        counts[..., group] = random.multinomial(rules.size, chances, shape)[..., :-1]
    if not problem.is_on_a_graph:
        change = drift(rules, counts)
        return change.mean(axis=(1, 2)), np.abs(change).mean()
    graph = general_engine_of(problem).graph
    assert graph is not None
    flows = zip(graph.moves(rules, counts), rules.changes, strict=True)
    change = np.reshape(sum(x @ graph.jumps(y, len(values)) for x, y in flows), counts.shape)
    return change.mean(axis=1), np.abs(change).mean()


@check("closure.start", with_closures, in_the_paper=False)
def at_the_start(context: Context) -> Iterator[Comparison]:
    """A closure that keeps all that the mean's equation holds is exact at first."""
    population = closed_population(context.problem, "mean_field")
    start = population.start
    assert start is not None
    if population.has_sites_of_one:
        closed = _tested(context.problem)[-1:]
    else:
        degree = max(size_of(x)[0] for x in population.rates.every_rate)
        population = closed_population(context.problem, "normal", max(degree, 1))
        is_slow = population.needs_a_ring and degree > 2
        closed = [] if is_slow or population.why_unfit else [Closed(context.problem, population)]
    for own in closed:
        samples, turnover = _sampled_drift(context, start)
        if turnover and not context.problem.rates.varies_in_time:
            yield Statistical(
                f"{own.population.label}: first change of the mean",
                "closure_mean",
                samples.mean(axis=0),
                samples.std(axis=0, ddof=1) / math.sqrt(len(samples)),
                value_or_nan(_slope, own["mean"]),
                len(samples),
                allowance=1e-3,
                scale=turnover,
                optional=True,
                unseen=0,
            )


@check("closure.neutral", with_closures, in_the_paper=False)
def without_selection(context: Context) -> Iterator[Comparison]:
    """Where the pairs close by themselves, any closure must give their exact solution."""
    theory, size, times = context.theory, context.model.deme_size(), np.array([0.3, 3])
    if (
        context.problem.is_on_a_graph
        or "heterozygosity" not in theory
        or theory["heterozygosity"].objection()
    ):
        return
    share, differing = theory["mean_share"](t=times), theory["heterozygosity"](p=0, t=times)
    exact = {"mean": size * share, "variance": size**2 * (share * (1 - share) - differing / 2)}
    for closed in _tested(context.problem):
        for name in (x for x in QUANTITIES if x in closed):
            title = f"{closed.population.label}: {name} where the pairs close"
            found = value_or_nan(closed[name], t=times)
            yield Numeric(
                title, f"closure_{name}", found, exact[name], 1e-5, max(1e-3, 1e-7 * size**2)
            )


def _with_linear_rates(problem: Problem) -> Problem | None:
    if not with_closures(problem) or (problem.rates.is_bounded and problem.model.deme_size() == 1):
        return None
    return problem if all(size_of(x)[0] <= 1 for x in problem.rates.every_rate) else None


@check("closure.linear", _with_linear_rates, simulates=True, in_the_paper=False)
def with_linear_rates(context: Context) -> Iterator[Comparison]:
    """Then every moment closes by itself."""
    problem, closed = context.problem, context.theory.closure("normal")
    times, replicas = site_moments.affordable(problem, context.events / 4, next(context.seeds))
    times = times[:1] / 2
    truth = site_moments.by_simulation(
        problem, times, replicas, next(context.seeds), context.workers
    )
    for name, measured, stderr in zip(QUANTITIES, truth.values, truth.stderr, strict=True):
        if measured.any():
            expected = np.reshape(value_or_nan(closed[name], t=times), (1, -1))
            title, scale = f"normal 2: {name} under linear rates", np.abs(measured).max()
            yield Statistical(
                title,
                f"closure_{name}",
                measured,
                stderr,
                expected,
                replicas,
                scale=scale,
                optional=True,
            )
