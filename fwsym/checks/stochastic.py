"""The master, Fokker-Planck and Langevin equations, against the simulator's jumps in one state."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr

from ..derivations.core.nodes import Notation, Partial, Probability, WhiteNoise
from ..simulate.reference.generator import Cell, jumps, rate_of_change
from ..simulate.spec.rules import Move
from ..support.inputs import Array
from .comparisons import Comparison, Numeric
from .context import Context
from .process import (
    CENTRES,
    DRAWS_OF_ONE,
    LONGEST_KERNEL,
    Neighbourhood,
    checked_events,
    parts_of_equation,
    place_of,
    random_state,
    value_in,
)
from .registry import any_counts, check

At = dict[Expr, int]


def _linear_in(expression: Expr, kind: type) -> Iterator[tuple[Expr, Expr]]:
    """Each node of a kind, with its factor."""
    blanks = {x: sympy.Dummy() for x in expression.atoms(kind)}
    masked = expression.xreplace(blanks)
    return ((x, masked.diff(blank)) for x, blank in blanks.items())


def _summand(equation: sympy.Eq) -> Expr:
    """Of the sum over all sites."""
    factor, total = equation.rhs.as_coeff_Mul()
    return factor * total.function


@dataclass(frozen=True)
class Probe:
    """A random state, and a random linear form in the counts of two neighbouring sites."""

    context: Context
    state: Neighbourhood
    centre: tuple[int, int]
    weights: dict[Cell, float]

    def at(self, di: int = 0, dj: int = 0) -> At:
        site = self.centre[0] + di, self.centre[1] + dj
        return dict(zip(self.context.problem.rates.axes, site, strict=False))

    def cell(self, count: Expr, at: At) -> Cell:
        return self.state.cell(
            self.context.problem.rates.species.index(count.base), place_of(count, at)
        )

    def value(self, expression: Expr, at: At) -> float:
        return value_in(self.context, expression, self.state, at)

    def moves(self, counts: Array) -> list[Move]:
        return list(jumps(checked_events(self.context, ""), counts, first=self.state.first))

    @cached_property
    def jump_moments(self) -> list[float]:
        """The mean change of the linear form in a unit of time, and that of its square."""
        counts, cells = self.state.counts, list(self.weights)

        def change(after: Array) -> float:
            return sum(weight * (after[x] - counts[x]) for x, weight in self.weights.items())

        moves = self.moves(counts)
        return [rate_of_change(x, counts, moves, cells) for x in (change, lambda x: change(x) ** 2)]


def _master(probe: Probe, sides: list[sympy.Eq]) -> tuple[list[float], list[float]]:
    """The events of one site, where the probability is the exponential of the linear form."""
    at, counts, derived, summed = probe.at(), probe.state.counts, 0.0, 0.0
    for chance, factor in _linear_in(_summand(sides[0]), Probability):
        moved = zip(chance.args[::2], chance.args[1::2], strict=True)
        exponent = sum(probe.weights.get(probe.cell(x, at), 0) * int(by) for x, by in moved)
        derived += probe.value(factor, at) * np.exp(exponent)
    row, column, _ = probe.cell(probe.context.problem.rates.species[0][tuple(at)], at)
    for number, (rate, changes) in enumerate(probe.moves(counts)):
        before = counts.copy()
        for species, di, dj, change in changes:
            before[row + di, column + dj, species] -= change
        exponent = sum(weight * (before[x] - counts[x]) for x, weight in probe.weights.items())
        summed += probe.moves(before)[number][0][row, column] * np.exp(exponent) - rate[row, column]
    return [derived], [summed]


def _fokker_planck(probe: Probe, sides: list[sympy.Eq]) -> tuple[list[float], list[float]]:
    """By parts, each derivative gives the negative of a count's weight."""
    moments = [0.0, 0.0]
    for (node, factor), shift in itertools.product(_linear_in(_summand(sides[0]), Partial), (0, 1)):
        inside, *counts = node.args
        at = probe.at(shift)
        if weight := np.prod([-probe.weights.get(probe.cell(x, at), 0) for x in counts]):
            rate = probe.value(factor * inside.xreplace({Notation("P"): sympy.S.One}), at)
            moments[len(counts) - 1] += len(counts) * weight * rate
    return moments, probe.jump_moments


def _langevin(probe: Probe, sides: list[sympy.Eq]) -> tuple[list[float], list[float]]:
    drift, amplitudes = 0.0, defaultdict[tuple[Expr, ...], complex](complex)
    for side, shift in itertools.product(sides, (0, 1)):
        at = probe.at(shift)
        weight = probe.weights[probe.cell(side.lhs.args[0], at)]
        drift += weight * probe.value(side.rhs.replace(WhiteNoise, lambda *_: sympy.S.Zero), at)
        for noise, factor in _linear_in(side.rhs, WhiteNoise):
            root = np.emath.sqrt(
                probe.value(noise.args[0], at)
            )  # a random state may be no real one
            amplitudes[tuple(x.xreplace(at) for x in noise.args[1:])] += (
                weight * float(factor) * root
            )
    return [drift, sum(x**2 for x in amplitudes.values()).real], probe.jump_moments


EQUATIONS: dict[str, Callable[[Probe, list[sympy.Eq]], tuple[list[float], list[float]]]] = {
    "master_equation": _master,
    "fokker_planck_equation": _fokker_planck,
    "langevin_equation": _langevin,
}


@check("process.stochastic_equations", any_counts, in_the_paper=False)
def stochastic_equations(context: Context) -> Iterator[Comparison]:
    if len(context.kernel) > LONGEST_KERNEL:
        return
    random, probes = np.random.default_rng(next(context.seeds)), []
    for x, y in CENTRES * (DRAWS_OF_ONE if context.rules.size == 1 else 1):
        centre = x, y if context.problem.dimensions == 2 else 0
        state, species = random_state(context, centre, random), range(len(context.rules.species))
        cells = [state.cell(kind, (centre[0] + di, centre[1])) for kind in species for di in (0, 1)]
        probes.append(Probe(context, state, centre, {x: random.uniform(0.2, 1) for x in cells}))
    for name, sides_of in EQUATIONS.items():
        if name in context.theory:
            pairs = np.hstack(
                [sides_of(x, parts_of_equation(context.theory[name])) for x in probes]
            )
            derived, summed = pairs[:, np.isfinite(pairs[1])]
            title = f"{name} against the simulator's jumps"
            yield Numeric(title, name, derived, summed, scale=1e-3 * np.abs(summed).max(initial=1))
