"""The value of a parameter at which a closure's stable steady state ends, by continuation."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy

from ...derivations.closures.hierarchy import UniformStart
from ...support.inputs import Array
from .equations import Equations, Layout, as_array
from .integration import ROUGH, NoSolution
from .search import MOST_STEPS, Search
from .solutions import Found, Solver, Watch, from_any_start

MOST_UNKNOWNS, MOST_ON_A_RING, MOST_ITERATIONS = 600, 150, 12
PRESENT, PRECISION, BEYOND = 1e-14, 1e-7, 0.02
SETTLED = 1e-9
NEUTRAL = 1e-9  # over the largest: a growth rate this small is that of a conserved sum


@dataclass(frozen=True, eq=False)
class Branch:
    """The stable steady states in which every living species is present."""

    search: Search
    layout: Layout

    def _equations(self, value: float) -> Equations:
        return self.search.at(value).equations(self.layout.hierarchy)

    def _has_all(self, equations: Equations, x: Array) -> bool:
        living = list(range(len(self.layout.hierarchy.rates.living)))
        return bool(self.layout.mean(x)[living].min() > PRESENT * equations.capacity)

    def _is_negligible(self, step: Array, x: Array) -> bool:
        """A mean that is on its way to 0 has not settled, however small it is."""
        means_stay = np.abs(self.layout.mean(step)) <= 1e-3 * np.abs(self.layout.mean(x))
        return bool(np.abs(step).max() <= SETTLED * np.abs(x).max() and means_stay.all())

    def near(self, value: float, x: Array) -> Array | None:
        """By Newton's method, which must not change any conserved sum."""
        equations, conserved = self._equations(value), self.layout.conserved
        with suppress(ValueError), np.errstate(all="ignore"):
            for _ in range(MOST_ITERATIONS):
                jacobian = as_array(equations.jacobian(0.0, x))
                size = np.abs(jacobian).max() or 1.0
                right = np.append(-equations.rate(0.0, x) / size, np.zeros(len(conserved)))
                matrix = np.vstack([jacobian / size, conserved])
                x = x + (step := scipy.linalg.lstsq(matrix, right, 1e-12, lapack_driver="gelsy")[0])
                if self._is_negligible(step, x):
                    is_valid = self._has_all(equations, x) and not any(
                        Watch(equations).faults_in(x)
                    )
                    growth = np.linalg.eigvals(jacobian / size).real.max() if is_valid else math.inf
                    return x if growth < NEUTRAL else None
        return None

    def reached(self, value: float, x: Array) -> Array | None:
        """By following the equations in time."""
        equations = self._equations(value)
        with suppress(ValueError):
            flow = self.search.at(value).flow(equations, x, ROUGH)
            return self.near(value, flow.at_rest(x, lambda *_: None, MOST_STEPS))
        return None

    def end(self, value: float, x: Array, goals: list[float]) -> float | None:
        """Follow a state through some values, in steps that halve at each failure."""
        for goal in goals:
            step = width = goal - value
            while value != goal:
                target = goal if abs(step) >= abs(goal - value) else value + step
                if (found := self.near(target, x)) is None and abs(step) <= PRECISION * abs(width):
                    # Newton's method may fail where the state goes on.
                    target = value + math.copysign(
                        min(BEYOND * abs(width), abs(goal - value)), width
                    )
                    if (found := self.reached(target, x)) is None:
                        return value
                    step = width
                if found is None:
                    step /= 2
                else:
                    value, x = target, found
        return None


def _persistence(search: Search, start: UniformStart, equations: Equations) -> Found:
    """From the value nearest to 1 at which the start leads to such a state, downwards first."""
    if equations.layout.size > MOST_UNKNOWNS:
        raise ValueError(
            f"'persistence' takes up to {MOST_UNKNOWNS} unknowns, and this closure has "
            f"{equations.layout.size:,}; use a lower order, or 'invasion'"
        )
    branch, trials = Branch(search, equations.layout), search.trials
    for value in sorted(trials[::2], key=lambda x: abs(math.log(abs(x)))):
        own = search.at(value).equations(equations.layout.hierarchy)
        if (x := branch.reached(value, own.initial(start))) is not None:
            for goals in ([y for y in trials[::-1] if y < value], [y for y in trials if y > value]):
                if (end := branch.end(value, x, goals)) is not None:
                    return Found(np.array([end]))
            raise NoSolution(str(search.not_found("the steady state ends")), math.inf)
    raise NoSolution(
        str(search.not_found("the start leads to a steady state of all the species")), math.inf
    )


def persistence(solver: Solver) -> Found:
    def solve(start: UniformStart) -> Found:
        return solver.on_rings(partial(_persistence, Search(solver), start), 1e-5, MOST_ON_A_RING)

    return from_any_start(solver.population, solve)
