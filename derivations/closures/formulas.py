"""Formulas for a small closed system's steady state, and for where a dilute population grows.

Elimination finds the branches, and trial values choose among them. Whether the solution really
goes there is tested at each call.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sympy
from sympy import Basic, Expr, S, Symbol

from ..core.algebra import cancelled, factored
from ..core.solving import Elimination, Point, TooLarge, bounded, how_often, shortest
from .cumulants import Cumulants
from .hierarchy import Hierarchy, UniformStart
from .polynomials import (
    Polynomial,
    add,
    as_formula,
    constant,
    substituted,
    summed,
    times,
    variable,
    variables,
)
from .population import ClosedPopulation
from .site_states import OfSiteStates

MOST_UNKNOWNS = 6


@dataclass(frozen=True)
class Solution:
    """The value of a quantity, and those of the unknowns from which it comes."""

    value: Expr
    unknowns: tuple[tuple[Any, Expr], ...]


def closed_means(population: ClosedPopulation) -> Cumulants | None:
    """The means of demes as a system of their own, if no higher cumulant enters their equations."""
    if population.has_sites_of_one:
        return None
    whole, species = population.hierarchy, len(population.rates.species)
    if any(x not in whole.unknowns[:species] for x in variables(whole.equations[:species])):
        return None
    return Cumulants(whole.rates, whole.closure, 1, (1,) * len(whole.rates.axes))


class _System:
    """A hierarchy's polynomials in SymPy. Each unknown is positive, unless it is a cumulant."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self.hierarchy, has_counts = hierarchy, isinstance(hierarchy, Cumulants)
        self.symbols = {
            x: sympy.Dummy(real=True) if has_counts and x[1:] else sympy.Dummy(positive=True)
            for x in hierarchy.unknowns
        }

    def __call__(self, polynomial: Polynomial) -> Expr:
        def value(key: Any) -> Expr:
            return self.symbols.get(key) or self(self.hierarchy.in_unknowns(key))

        return as_formula(polynomial, value)


def _branches(conditions: list[Expr], unknowns: list[Symbol]) -> Iterator[Point]:
    """Those on which every unknown has a value. No unknown is 0 there."""
    elimination = _WithoutZeros(unknowns)
    for point in list(elimination.solutions(conditions)):
        for name, root in reversed(elimination.roots.items()):
            point = {x: y.xreplace({name: root.value}) for x, y in point.items()}
        if len(point) == len(unknowns) and not sympy.Tuple(*point.values()).has(*unknowns):
            yield point


class _WithoutZeros(Elimination):
    def _factors(self, condition: Expr) -> tuple[Expr, ...]:
        return tuple(x for x in super()._factors(condition) if not x.is_positive)


def _likeliest(
    branches: Sequence[tuple[Point, Expr]], positive: Sequence[Symbol]
) -> tuple[Point, Expr] | None:
    """That which most often has positive values, and of several such the largest."""

    def score(branch: tuple[Point, Expr]) -> tuple[int, int]:
        point, value = branch
        try:
            is_valid: Basic = sympy.And(*(point[x] > 0 for x in positive))
            return how_often(is_valid), sum(how_often(value > x) for _, x in branches)
        except TypeError:  # a number is not real
            return 0, 0

    best = max(branches, key=score, default=None)
    return best if best and score(best)[0] else None


def _tidy(value: Expr) -> Expr:
    return shortest(factored(value), value, *[sympy.radsimp(value).expand()] * value.is_number)


def _is_small(population: ClosedPopulation, hierarchy: Hierarchy) -> bool:
    is_finite = not isinstance(hierarchy, Cumulants) or hierarchy.sides or hierarchy.order == 1
    return bool(
        is_finite and not population.by_numbers and len(hierarchy.unknowns) <= MOST_UNKNOWNS
    )


def conserved(hierarchy: Hierarchy, start: UniformStart | None) -> list[Polynomial]:
    """The sums of the unknowns that never change, less their values at the start."""
    if start is None:
        return []
    terms = list(dict.fromkeys(x for y in hierarchy.equations for x in y))
    table = sympy.Matrix(
        len(terms), len(hierarchy.unknowns), lambda x, y: hierarchy.equations[y].get(terms[x], 0)
    )
    changes = [
        add(variable(x), constant(hierarchy.initial(x, start)), -1) for x in hierarchy.unknowns
    ]
    return [summed(map(times, map(constant, weights), changes)) for weights in table.nullspace()]


@lru_cache(maxsize=32)
def _steady_states(hierarchy: Hierarchy, start: UniformStart | None) -> tuple[_System, list[Point]]:
    """The equations of the means follow from the others, but may give elimination a way in."""
    system, species = _System(hierarchy), range(len(hierarchy.rates.species))
    every = [*hierarchy.constraints(), *conserved(hierarchy, start), *hierarchy.equations]
    means = (substituted(hierarchy.mean(x), hierarchy.in_unknowns) for x in species)
    drifts = [substituted(x, lambda key: hierarchy.equations[hierarchy.places[key]]) for x in means]
    unknowns = list(system.symbols.values())
    attempts = (list(_branches(list(map(system, x)), unknowns)) for x in (every, drifts + every))
    return system, next(filter(None, attempts), [])


def steady_values(population: ClosedPopulation, quantity: str) -> Solution | None:
    """Of the "mean" or the "variance" of every species, in the state where all are present."""
    hierarchy = (quantity == "mean" and closed_means(population)) or population.hierarchy
    if not _is_small(population, hierarchy):
        return None
    system, points = _steady_states(hierarchy, population.start)
    species = range(len(hierarchy.rates.species))
    first = system(hierarchy.mean(0))
    positive = [x for key, x in system.symbols.items() if x.is_positive or key == key[:1] * 2]
    if not (chosen := _likeliest([(x, first.xreplace(x)) for x in points], positive)):
        return None
    values = (system(getattr(hierarchy, quantity)(x)).xreplace(chosen[0]) for x in species)
    unknowns = tuple((key, _tidy(chosen[0][x])) for key, x in system.symbols.items())
    return Solution(sympy.Tuple(*map(_tidy, values)), unknowns)


def dilute_equations(hierarchy: Hierarchy, invaders: frozenset[int]) -> dict[Any, Expr] | None:
    """To first order in the invaders, in the hierarchy's symbols, if all else is in one state."""
    rare = [x for x in hierarchy.unknowns if hierarchy.species_in(x) & invaders]
    if isinstance(hierarchy, OfSiteStates):
        has_residents = sum(not any(x[y] for y in invaders) for x in hierarchy.states) > 1
    else:
        has_residents = len(invaders) < len(hierarchy.rates.species)
    if has_residents:
        return None
    system, small = _System(hierarchy), sympy.Dummy()
    scaled = {y: small * y if x in rare else S.One for x, y in system.symbols.items()}
    shown = {y: hierarchy.symbol(x) for x, y in system.symbols.items()} | {small: S.Zero}
    found = {}
    for key in rare:
        terms = sympy.Add.make_args(
            sympy.expand_mul(system(hierarchy.equations[hierarchy.places[key]]), deep=False)
        )
        limits = (
            factored(cancelled(x.xreplace(scaled) / small).xreplace({small: S.Zero})) for x in terms
        )
        found[key] = sympy.Add(*limits).xreplace(shown)
    return found


def invasion_threshold(population: ClosedPopulation) -> Solution | None:
    """Where the dilute equations have a solution at rest, whose first unknown is set to 1."""
    hierarchy, parameter = closed_means(population) or population.hierarchy, population.parameter
    invaders = population.invaders
    assert parameter is not None
    if not _is_small(population, hierarchy) or len(invaders) != 1:
        return None
    with suppress(TooLarge):
        if not (dilute := dilute_equations(hierarchy, invaders[0])):
            return None
        system = _System(hierarchy)
        symbols = {x: system.symbols[x] for x in dilute}
        first, *others = symbols.values()
        plain = {hierarchy.symbol(x): y for x, y in symbols.items()}
        sums = (system(x) for x in hierarchy.constraints())
        conditions = [x for x in sums if x.free_symbols <= {*symbols.values()}]
        conditions += [x.xreplace(plain) for x in dilute.values()]
        at_rest = [bounded(x.xreplace({first: S.One})) for x in conditions]
        branches = [(x, -x[parameter]) for x in _branches(at_rest, [parameter, *others])]
        if chosen := _likeliest(branches, others + [parameter] * bool(parameter.is_nonnegative)):
            point = chosen[0] | {first: S.One}
            return Solution(
                _tidy(point[parameter]), tuple((x, _tidy(point[y])) for x, y in symbols.items())
            )
    return None
