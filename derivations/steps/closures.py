"""From the events to a closure's equations, and on to their solutions."""

import itertools
from collections.abc import Callable, Iterable
from functools import cache, lru_cache, partial
from typing import Any

import sympy
from sympy import Add, Dummy, Expr, KroneckerDelta, Mul, S, Tuple, oo

from ..closures import results
from ..closures.cumulants import Cumulants
from ..closures.formulas import (
    Solution,
    closed_means,
    conserved,
    dilute_equations,
    invasion_threshold,
    steady_values,
)
from ..closures.nodes import Cumulant
from ..closures.polynomials import substituted, variables
from ..closures.population import ClosedPopulation
from ..closures.site_states import OfSiteStates
from ..closures.trial_state import TrialState
from ..core.deduction import (
    Deduction,
    Jumps,
    OverSites,
    Pairs,
    Reason,
    by,
    given,
    limit,
    said,
    since,
)
from ..core.derivation import Unavailable
from ..core.nodes import Letter, Mean, Rate
from ..core.symbols import t
from ..process.rates import sites_of
from .conclusions import solved_numerically
from .mean_field import between_counts, each
from .process import GENERATOR, as_rates, events

MOST_EQUATIONS, MOST_HIGHER = 200, 2000
MOST_EDGES, EDGES_IN_ALL = 20_000, 500


def _sides(step: Deduction, right: Tuple) -> dict[Expr, Expr]:
    return dict(zip(step.left, right, strict=True))


def _counted(trial: TrialState, keys: Iterable[Any]) -> dict[Expr, Expr]:
    return {trial.hierarchy.symbol(x): trial.frequency(x) for x in keys}


def _by_counting(
    population: ClosedPopulation,
    text: str,
    test: Callable[..., Pairs],
    *premises: Deduction,
    after: Iterable[Deduction],
) -> Reason:
    """The test takes a trial state first. A small network needs several, and a huge one none."""
    hierarchy, network = population.hierarchy, population.network
    assert isinstance(hierarchy, OfSiteStates)
    if network and network.edge_count > MOST_EDGES:
        return since(text, lambda *sides: [], *premises, after=after, provided=S.false)
    count = 1 + EDGES_IN_ALL // network.edge_count if network else 1
    trials = [TrialState(hierarchy, network, seed) for seed in range(count)]
    return since(
        text, lambda *sides: [y for x in trials for y in test(x, *sides)], *premises, after=after
    )


def _in_moments(counts: tuple[Expr, ...], moment: Callable[[Expr], Expr]) -> Expr:
    """A cumulant, by the recursion over the block that holds its first count."""

    @cache
    def cumulant(own: tuple[Expr, ...]) -> Expr:
        first, *others = own
        splits = (x for x in itertools.product((0, 1), repeat=len(others)) if not all(x))
        parts = (
            cumulant((first, *itertools.compress(others, x)))
            * moment(Mul(*(y for y, z in zip(others, x, strict=True) if not z)))
            for x in splits
        )
        return sympy.expand(moment(Mul(*own)) - Add(*parts))

    return cumulant(counts)


def _test_of_cumulants(hierarchy: Cumulants, right: Tuple, shown: Tuple) -> Pairs:
    """Over the sites of a periodic state, and by the chain rule from the moments."""
    rates, names = as_rates(hierarchy.rates, shown), cache(lambda product: Dummy())
    jumps = Tuple(*((x.rate, *x.changes) for x in rates.events))
    if hierarchy.is_one_site:
        jumps = jumps.xreplace({x: x.base[rates.axes] for x in sites_of(jumps)})
    products: dict[Expr, Expr] = {}

    def moment(product: Expr) -> Expr:
        products[names(product)] = product
        return names(product)

    for key, rate in zip(hierarchy.unknowns, right, strict=True):
        own = _in_moments(hierarchy.symbol(key).args, moment)
        change = Add(
            *(own.diff(x) * OverSites(Jumps(products[x], jumps)) for x in own.free_symbols)
        )
        stated = rate.xreplace({x: _in_moments(x.args, moment) for x in rate.atoms(Mean, Cumulant)})
        means = {x: OverSites(y) for x, y in products.items()}
        yield stated.xreplace(means), change.xreplace(means)


def _test_of_probabilities(trial: TrialState, right: Tuple, shown: Tuple) -> Pairs:
    hierarchy = trial.hierarchy
    jumps = list(trial.jumps(as_rates(hierarchy.rates, shown)))
    counted = right.xreplace(_counted(trial, variables(hierarchy.open_equations)))
    yield counted, Tuple(*(trial.rate_of_change(x, jumps) for x in hierarchy.unknowns))


@lru_cache(maxsize=8)
def _exact(population: ClosedPopulation) -> Deduction:
    hierarchy, stated = population.hierarchy, events(population.rates)
    if len(hierarchy.unknowns) > MOST_EQUATIONS or len(hierarchy.approximations) > MOST_HIGHER:
        raise Unavailable(
            f"the derivation has {len(hierarchy.unknowns) + len(hierarchy.approximations):,} "
            "equations, which are too many to write out; that of a lower order, or on a smaller "
            "network, has the same steps"
        )
    if hierarchy.rates != population.rates:
        stated = between_counts(population.rates, stated)
    text, after = (
        "With the rates #1, the exact equations are",
        [said(hierarchy.notation, GENERATOR)],
    )
    if isinstance(hierarchy, Cumulants):
        text = (
            "The box has one site, which is its own neighbour. " * (set(population.sides) == {1})
            + text
        )
        reason = since(text, partial(_test_of_cumulants, hierarchy), stated, after=after)
    else:
        reason = _by_counting(population, text, _test_of_probabilities, stated, after=after)
    right = [hierarchy.formula(x) for x in hierarchy.open_equations]
    return reason.gives([*results.rates_of_change(hierarchy)], right)


def _marginals(population: ClosedPopulation) -> list[Deduction]:
    hierarchy, exact = population.hierarchy, _exact(population)
    if (stated := results.marginals(hierarchy)) is None:
        return []
    if population.network and population.order == 1:
        text = "A neighbour is then like any other site of its degree:"
        return [given(text, [*stated.lhs], [*stated.rhs], exact)]

    def test(trial: TrialState, right: Tuple) -> Pairs:
        counted = _counted(trial, [*hierarchy.unknowns, *results.abbreviated(hierarchy)])
        yield right.xreplace(counted), stated.lhs.xreplace(counted)

    text = "The probabilities for fewer sites are sums of the unknowns:"
    return [_by_counting(population, text, test, after=[exact]).shows(stated)]


def _closing(population: ClosedPopulation) -> Reason:
    hierarchy, exact = population.hierarchy, _exact(population)
    if not (higher := sorted(hierarchy.approximations)):
        text = "These need no closure, since #1 holds nothing of a higher order:"
        return by(text, lambda shown: shown, exact, after=_marginals(population))
    assumed = given(
        f"The closure assumes that {population.closure.assumption}. This is the one approximation:",
        [hierarchy.symbol(x) for x in higher],
        [hierarchy.formula(hierarchy.approximations[x]) for x in higher],
        exact,
    )

    def rule(shown: Tuple, values: Tuple) -> Tuple:
        return shown.xreplace(_sides(assumed, values))

    return by(
        "With #2, the equations #1 close:", rule, exact, assumed, after=_marginals(population)
    )


@lru_cache(maxsize=8)
def _closed(population: ClosedPopulation) -> Deduction:
    found = results.closed_equations(population)
    return _closing(population).gives(found.left, found.right)


def _start(population: ClosedPopulation) -> list[Deduction]:
    hierarchy, start = population.hierarchy, population.start
    if start is None:
        return []

    def value(key: Any) -> Expr:
        if not isinstance(hierarchy, Cumulants) or hierarchy.sides:
            return hierarchy.initial(key, start)
        places = (zip(hierarchy.indices(x), hierarchy.rates.axes, strict=True) for x, _ in key)
        together = Mul(*(KroneckerDelta(x - y, 0) for own in places for x, y in own))
        return together * hierarchy.initial(tuple((hierarchy.origin, x) for _, x in key), start)

    left = [
        Letter(f"{x.name}(0)") if x.is_Symbol else x
        for x in map(hierarchy.symbol, hierarchy.unknowns)
    ]
    text = "At $t = 0$ the sites are independent, with"
    return [given(text, left, list(map(value, hierarchy.unknowns)), _closed(population))]


def _quantity(population: ClosedPopulation, quantity: str) -> Deduction:
    """The mean or the variance of each species, in terms of the unknowns."""
    hierarchy, species = population.hierarchy, range(len(population.rates.species))
    sums = (substituted(hierarchy.mean(x), hierarchy.in_unknowns) for x in species)
    means, counts = [hierarchy.formula(x) for x in sums], [population.count(x) for x in species]
    left = [Mean(x) if quantity == "mean" else Cumulant(x, x) for x in counts]

    def of(mean: Expr) -> Expr:
        return mean if quantity == "mean" else mean * (1 - mean)

    def test(trial: TrialState, right: Tuple) -> Pairs:
        every = trial.counts.values()
        shares = (S(sum(y[x] for y in every)) / len(every) for x in species)
        yield right.xreplace(_counted(trial, hierarchy.unknowns)), Tuple(*map(of, shares))

    reason = _by_counting(
        population, f"The {quantity} of a site's count is", test, after=[_closed(population)]
    )
    return reason.gives(left, list(map(of, means)))


def _numerically(text: str, node: Expr, population: ClosedPopulation, *after: Deduction) -> Reason:
    closed = _closed(population)
    return solved_numerically(text, node, closed.right, closed, *after)


def _solved(quantity: str, time: Expr, population: ClosedPopulation) -> Reason:
    after = [
        *_start(population),
        *([_quantity(population, quantity)] if population.has_sites_of_one else []),
    ]
    text = f"A stiff solver follows #1 {'in time' if time == t else 'until they come to rest'}"
    text += ", on ever larger boxes until their size no longer matters" * population.needs_a_ring
    return _numerically(
        f"{text}:", results.solved(quantity, time, population).right, population, *after
    )


def _written_out(population: ClosedPopulation, closed: Tuple) -> dict[Any, Expr]:
    """Each unknown's rate of change, without abbreviations."""
    for step in _marginals(population):
        closed = closed.xreplace(_sides(step, step.right))
    return dict(zip(population.hierarchy.unknowns, closed, strict=True))


def _values(population: ClosedPopulation, reason: Reason, found: Solution) -> Deduction:
    keys, values = zip(*found.unknowns, strict=True)
    return reason.gives([population.hierarchy.symbol(x) for x in keys], values)


def _at_rest(quantity: str, population: ClosedPopulation) -> Reason:
    if (found := steady_values(population, quantity)) is None:
        return _solved(quantity, oo, population)
    hierarchy, keys = population.hierarchy, [x for x, _ in found.unknowns]

    def test(right: Tuple, closed: Tuple) -> Pairs:
        rates = _written_out(population, closed)
        own = hierarchy if keys == hierarchy.unknowns else closed_means(population)
        assert own is not None
        linear = [*own.constraints(), *conserved(own, population.start)]
        vanishing = [*(rates[x] for x in keys), *map(own.formula, linear)]
        values = dict(zip(map(hierarchy.symbol, keys), right, strict=True))
        yield from ((x.xreplace(values), S.Zero) for x in vanishing)

    text = "With every species present, and any conserved sum as at first, #1 is at rest at"
    state = _values(population, since(text, test, _closed(population)), found)
    if population.has_sites_of_one:

        def rule(formulas: Tuple, values: Tuple) -> Expr:
            return results.one_or_all(formulas.xreplace(_sides(state, values)))

        return by("Insert #2 in #1:", rule, _quantity(population, quantity), state)
    left = results.solved(quantity, oo, population).left
    return by("From #1,", lambda values: left.xreplace(_sides(state, values)), state)


def _invasion(population: ClosedPopulation) -> Reason:
    if (found := invasion_threshold(population)) is None:
        text = (
            "A dilute population soon keeps its shape, and then grows at one rate. A search along "
            "the solutions of #1 finds where that rate is 0:"
        )
        return _numerically(text, results.invasion(population).right, population)
    hierarchy = population.hierarchy
    dilute = dilute_equations(closed_means(population) or hierarchy, population.invaders[0])
    assert dilute is not None

    def first_order(closed: Tuple) -> Tuple:
        small, rates = Dummy(positive=True), _written_out(population, closed)
        scaled = {
            y: small * y if x in dilute else S.One
            for x in hierarchy.unknowns
            for y in [hierarchy.symbol(x)]
        }
        return Tuple(*(limit(rates[x].xreplace(scaled) / small, small) for x in dilute))

    text = (
        "While the invaders are dilute, all that holds one of them is small. A ratio of two such "
        "quantities need not be, so a Jacobian may read 0/0. To first order #1 is"
    )
    left = [Rate(hierarchy.symbol(x)) for x in dilute]
    rare = by(text, first_order, _closed(population)).gives(left, list(dilute.values()))
    shape = _values(
        population, Reason("Up to a common factor, they can rest at", context=(rare,)), found
    )

    def test(right: Expr, rates: Tuple, values: Tuple) -> Pairs:
        at = _sides(shape, values) | {population.parameter: right}
        yield from ((x.xreplace(at), S.Zero) for x in each(rates))

    return since("There #1 vanishes, with #2, if", test, rare, shape)


def _persistence(population: ClosedPopulation) -> Reason:
    text = "The stable steady state of #1 is followed in ever smaller steps, until it ends:"
    return _numerically(text, results.persistence(population).right, population)


REASONS: dict[str, Callable[[ClosedPopulation], Reason]] = {
    "equations": _closing,
    **{x: partial(_solved, x, t) for x in results.SOLVED},
    **{f"{x}_eq": partial(_at_rest, x) for x in results.SOLVED},
    "invasion": _invasion,
    "persistence": _persistence,
}
