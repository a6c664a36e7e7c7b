"""An equation in a form that does not depend on how its process was written.

Absent species are left out, neutral labels are summed, and each density is of the order 1.
"""

import itertools
from functools import cache

import numpy as np
import scipy

from ...support.inputs import Array
from ..values import advance
from .equation import Equation

TRIALS = 12
MOST_STEPS = 400


def _present(equation: Equation) -> Array:
    """The basis of the species that a state holds, or that something makes at these values."""
    is_present = (equation.behind != 0) | (equation.ahead != 0)
    shape = len(equation.reads), TRIALS
    trials = np.random.default_rng(0).uniform(0.01, 1 / equation.species, shape)
    trials *= max(*equation.behind, *equation.ahead)
    for _ in range(equation.species):
        drifts = equation.formulas(trials * is_present[equation.reads[:, :1]])
        is_present |= (np.nan_to_num(drifts[: equation.species]) != 0).any(axis=1)
    return np.eye(equation.species)[:, is_present]


def _peaks(equation: Equation, state: Array) -> Array:
    """The most of each species as a uniform state evolves, unless it never stops growing."""
    if not state.any() and not equation.drift(state).any():
        return state
    floor = 1e-6 * min(x for x in (*equation.behind, *equation.ahead) if x)
    solver = scipy.integrate.LSODA(
        lambda _, x: equation.drift(np.maximum(x, 0)), 0, state, 1e30, rtol=1e-4, atol=floor
    )
    path = [state]
    while len(path) < MOST_STEPS and solver.status == "running" and solver.y.max() < 1e60:
        advance(solver)
        path.append(solver.y)
    peaks = np.nan_to_num(np.max(path, axis=0), nan=np.inf)
    # A count that has settled is its own rate times far less than the time that it took.
    is_growing = ~(equation.drift(path[-1]) * solver.t < 0.1 * path[-1]) & (path[-1] > peaks / 2)
    return np.where(
        is_growing | np.isinf(peaks) | (peaks > 1e18 * state.max() + 1e18), state, peaks
    )


def _units(equation: Equation) -> Array:
    """For each species a power of 2, so that pure states stay exact."""
    states = equation.behind, equation.ahead, (equation.behind + equation.ahead) / 2
    peaks = np.max([_peaks(equation, x) for x in states], axis=0)
    return np.asarray(2 ** np.round(np.log2(np.where(peaks > 0, peaks, peaks.max()))))


def _labels(equation: Equation, units: Array) -> Array:
    """The basis of the sums of species that are only labels of one kind of individual.

    The sums must obey equations of their own, and at given sums the labels linear ones. The
    partition is refined until it is stable (ordinary lumpability).
    """
    random, species = np.random.default_rng(0), range(equation.species)
    sizes = np.repeat(np.unique(units), TRIALS) / equation.species
    state = random.uniform(0.2, 0.8, (equation.species, 2 * equation.reach + 1, len(sizes))) * sizes
    relabelled = random.uniform(-0.2, 0.2, state.shape[1:]) * sizes

    def drifts(densities: Array) -> Array:
        return equation.formulas(densities[*equation.reads.T])[: equation.species]

    here = drifts(state)

    @cache
    def changes(first: int, second: int) -> Array:
        """Of the drifts, as individuals take the one label in place of the other, and back."""
        direction = np.zeros(equation.species)
        direction[[first, second]] = 1, -1
        shift = direction[:, None, None] * relabelled
        return np.array([drifts(state + shift) - here, drifts(state - shift) - here])

    def are_alike(first: int, second: int, blocks: Array) -> bool:
        there, back = changes(first, second)
        gaps = np.vstack([there + back, (blocks == blocks[:, None]) @ there])
        rounding = 1e-11 * (np.abs(here) + np.abs(there)).max(axis=0)
        return bool(np.isfinite(gaps).any() and not (np.abs(gaps) > rounding).any())

    blocks = np.zeros(equation.species, int)
    for _ in species:
        peers = ([y for y in range(x) if blocks[y] == blocks[x]] for x in species)
        refined = list(species)
        for x, y in itertools.chain(*([(x, y) for y in row] for x, row in enumerate(peers))):
            if refined[x] == x and refined[y] == y and are_alike(x, y, blocks):
                refined[x] = y
        if np.array_equal(refined, blocks):
            break
        blocks = np.array(refined)
    members = blocks[:, None] == np.unique(blocks)
    return np.asarray(members / members.sum(axis=0))


def reduced(equation: Equation) -> Equation:
    with np.errstate(all="ignore"):
        basis = _present(equation)
        units = _units(present := equation.in_terms_of(basis))
        labels = _labels(present, units)
        if labels.shape[1] < present.species:
            basis = basis @ labels
            units = _units(equation.in_terms_of(basis))
    return equation.in_terms_of(basis * units)
