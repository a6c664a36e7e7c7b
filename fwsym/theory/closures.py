"""From a problem and a closure's name to the subject of its results; and users' own closures."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import get_args

import numpy as np

from ..derivations.closures import results
from ..derivations.closures.degrees import DegreeTable
from ..derivations.closures.hierarchy import UniformStart
from ..derivations.closures.population import ClosedPopulation
from ..derivations.closures.registry import CLOSURES, Closure, Quantity, Rule
from ..derivations.core.derivation import Unavailable
from ..derivations.registry import Definition
from ..derivations.steps import closures as steps
from ..models.habitats import site_count
from ..models.model import exact
from ..models.problem import Problem
from ..models.starts import Mixed, Step, ends_of, initial_frequencies
from ..numeric.network.sites import Sites
from ..support.inputs import unknown_name, whole_from
from .user_results import plain_words

BUILT_IN = frozenset(CLOSURES)
MOST_SITES_COMPARED = 100_000


def uniform_start(problem: Problem) -> UniformStart | None:
    """The problem's start, if its sites are independent and alike."""
    model, start = problem.model, problem.start
    if isinstance(start, Mixed):
        return UniformStart(initial_frequencies(model, start))
    if start is None or problem.initial:
        return None
    if problem.habitat is None or site_count(problem.habitat) > MOST_SITES_COMPARED:
        if not isinstance(start, Step) or len({*ends_of(model, start)}) > 1:
            return None
        return UniformStart(tuple(x * model.rates.size for x in ends_of(model, start)[0]), False)
    if isinstance(state := problem.initial_state, str):
        raise Unavailable(state)
    rows = np.array(state.counts, object).reshape(site_count(problem.habitat), -1)
    if state.mutation:
        return UniformStart(tuple(rows[0] + state.mutation), False) if len(rows) == 1 else None
    return UniformStart(tuple(rows[0]), False) if (rows == rows[0]).all() else None


def _why_not_by_degrees(sites: Sites) -> str | None:
    weights = sites.weights
    if len(np.unique(weights.data)) > 1:
        return "its edges differ in weight; give weight=None"
    if (weights != weights.T).nnz:
        return "some of its edges lead one way"
    return "an edge leads from a site to itself" if weights.diagonal().any() else None


def _degree_table(sites: Sites) -> DegreeTable:
    degrees = np.diff(sites.weights.indptr)
    pairs = zip(degrees[sites.tails].tolist(), degrees[sites.heads].tolist(), strict=True)
    return DegreeTable(
        tuple(sorted(Counter(degrees.tolist()).items())),
        tuple(sorted(Counter(pairs).items())),
        exact(sites.weights.data[0]),
    )


def why_no_closure(problem: Problem) -> str | None:
    if not problem.model.has_counts:
        return "a stochastic PDE has no counts"
    rates = problem.rates
    if rates.kernel:
        return "it needs events of a finite reach, and these rates hold a kernel"
    if rates.fields or (rates.varies_in_space and not rates.is_on_a_network):
        return "it needs rates that are the same at every site"
    if problem.facts.has_walls:
        return "it needs every site to be alike, and walls set some apart; leave them out"
    if rates.is_on_a_network and (reason := _why_not_by_degrees(problem.sites)):
        return f"it sees a network by its degrees alone, and {reason}"
    return None


def closed_population(problem: Problem, name: str, order: int | None = None) -> ClosedPopulation:
    """It may yet be unfit."""
    if not isinstance(name, str) or name not in CLOSURES:
        raise unknown_name("closure", name, CLOSURES)
    if reason := why_no_closure(problem):
        raise Unavailable(f"no closure fits this model: {reason}")
    closure, sites = CLOSURES[name], problem.sites if problem.rates.is_on_a_network else None
    usual = closure.usual_order or closure.orders[0]
    rates, start = problem.rates, uniform_start(problem)
    if rates.is_bounded and (one := problem.numbers(rates.size)) == {rates.size: 1}:
        rates = rates.subs(one)
        start = start and start._replace(values=tuple(x.xreplace(one) for x in start.values))
    return ClosedPopulation(
        rates,
        closure,
        usual if order is None else whole_from(1, 1000).whole("order", order),
        start,
        problem.box.sides if problem.box else (),
        sites,
        _degree_table(sites) if sites else None,
    )


def definitions_for(population: ClosedPopulation) -> dict[str, Definition]:
    """Its results, or its thresholds if it has a parameter for them."""
    own = tuple(x for x in population.symbols if x not in population.rates.parameters)
    return {
        x.name: replace(
            x,
            holds=results.holds(population),
            arguments=(*x.arguments, *own),
            explain=steps.REASONS[x.name],
            subject=population,
        )
        for x in (results.RESULTS if population.parameter is None else results.THRESHOLDS)
    }


def registering(name: str, closes: Quantity, order: int, assumption: str) -> Callable[[Rule], Rule]:
    """The decorator of `Theory.register_closure`, once its arguments are known to be valid."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{,59}", name):
        raise ValueError(f"a closure's name must be one word, such as 'kirkwood', not {name!r}")
    if name in BUILT_IN:
        raise ValueError(f"{name!r} is a built-in closure; choose another name")
    if closes not in get_args(Quantity):
        raise unknown_name("quantity to close", closes, get_args(Quantity))
    order, words = whole_from(1, 20).whole("order", order), plain_words("assumption", assumption)

    def register(rule: Rule) -> Rule:
        if not callable(rule):
            raise ValueError(f"register_closure decorates a function, not {rule!r}")
        CLOSURES[name] = Closure(name, words, rule, (closes,), range(order, order + 1))
        return rule

    return register


def unregister(name: str) -> None:
    if name not in (added := [x for x in CLOSURES if x not in BUILT_IN]):
        raise unknown_name("closure of yours", name, added)
    del CLOSURES[name]
