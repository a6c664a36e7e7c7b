"""The states that a rare species may invade: those without it, in which the others are stable."""

import itertools
from collections.abc import Iterator
from functools import lru_cache

import sympy
from sympy import And, Basic, Expr, ImmutableMatrix, S, Symbol

from ..core.algebra import factored
from ..core.derivation import Unavailable
from ..core.solving import how_often, is_positive
from ..homogeneous.population import Homogeneous
from ..process.validation import sharing_sites
from .expansion import linear_noise
from .steady_states import (
    MOST_SPECIES,
    SteadyState,
    candidates,
    conservation_laws,
    hurwitz,
    invariants,
    is_complete,
    lacking_in,
    restricted,
    solved_states,
    uniform_mode,
)


def start_without(population: Homogeneous, absent: frozenset[int]) -> tuple[Expr, ...] | None:
    """A start without some species, with the same conserved totals. None if there is none."""
    noise, start = linear_noise(population.rates), population.initial_frequencies
    if (laws := conservation_laws(noise, frozenset(), start)) is None:
        population.require_start()
    conditions = [*(laws or ()), *(noise.densities[x] for x in absent)]
    if not (solutions := sympy.linsolve(conditions, noise.densities)):
        return None
    guess = start or [S.One / (len(noise.densities) + 1)] * len(noise.densities)
    return tuple(noise.at(x, guess) for x in next(iter(solutions)))


def faces(population: Homogeneous) -> Iterator[frozenset[int]]:
    """The sets of species that stay absent. Those of the start come first, and then small ones."""
    noise, lacking = linear_noise(population.rates), lacking_in(population)
    species = range(len(noise.densities))
    if lacking:
        yield lacking
    for size in range(1, min(len(species), MOST_SPECIES) + 1):
        for group in map(frozenset, itertools.combinations(species[::-1], size)):
            is_closed = group != lacking and noise.never_present(group) == group
            if is_closed and start_without(population, group) is not None:
                yield group


def invader_block(absent: frozenset[int], jacobian: ImmutableMatrix) -> ImmutableMatrix:
    """Where a lone species fills the sites, it is the wild type that invades."""
    invaders = sorted(absent) or [0]
    return uniform_mode(jacobian).extract(invaders, invaders)


def _has_no_wild_type(population: Homogeneous) -> bool:
    """Whether the start fills the sites, and they stay full."""
    noise, start = linear_noise(population.rates), population.initial_frequencies
    if start is None or not noise.rates.is_bounded or lacking_in(population):
        return False
    for group in sharing_sites(noise.rates):
        own = [noise.rates.species.index(x) for x in group]
        rest = sympy.Add(*(noise.drifts[x] for x in own))
        if sum(start[x] for x in own) == 1 and rest != 0 and factored(noise.at(rest, start)) == 0:
            return True
    return False


def damping(state: SteadyState, absent: frozenset[int]) -> list[Expr]:
    """What is positive if a state is stable while some species stay absent."""
    free = state.noise.directions(absent, by_site=False)
    return hurwitz(invariants(restricted(uniform_mode(state.jacobian), free)))


def _residents(population: Homogeneous, absent: frozenset[int]) -> list[SteadyState] | None:
    """The states that lack these species and may be stable without them, from the fullest.

    None if they have no formulas.
    """
    noise, start = linear_noise(population.rates), start_without(population, absent)
    if len(conservation_laws(noise, absent, start) or ()) > len(absent):
        population.require_start()  # without the invaders, some total no longer changes
    if absent == lacking_in(population):
        states, has_all = candidates(population), is_complete(population)
    else:
        states, has_all = solved_states(noise, absent, start)
    if not has_all:
        return None

    def is_damped(state: SteadyState) -> Basic:
        return And(*map(is_positive, damping(state, absent)))

    def implausibility(state: SteadyState) -> tuple[int, int]:
        return len(state.absent), -how_often(state.written_out(state.exists & is_damped(state)))

    own = (x for x in states if is_damped(x) != S.false)
    return sorted(own, key=implausibility)


@lru_cache(maxsize=64)
def invaded(
    population: Homogeneous, parameter: Symbol
) -> tuple[list[SteadyState], tuple[Expr, ...]]:
    """The states with formulas that may be invaded, and a start that leads to the one that is."""
    if _has_no_wild_type(population):
        start = population.require_start()
        if start[1:]:
            raise Unavailable("the start lacks the wild type; for its invasion, make it a species")
        return [SteadyState(linear_noise(population.rates), start)], start
    for absent in faces(population):
        start = start_without(population, absent) or ()
        if (states := _residents(population, absent)) is None:
            return [], start
        blocks = (invader_block(absent, x.written_out(x.jacobian)) for x in states)
        if any(x.has(parameter) for x in blocks):
            return states, start if absent == lacking_in(population) else states[0].values
    if not any(faces(population)):
        raise Unavailable("every species arises where it is absent, so none has to invade")
    raise Unavailable(f"the growth of a rare species does not depend on {parameter}")
