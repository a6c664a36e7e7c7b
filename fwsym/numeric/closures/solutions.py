"""The time course and the steady state of a closed population, with any faults that they show."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from sympy import Symbol

from ...derivations.closures.cumulants import Cumulants
from ...derivations.closures.hierarchy import Hierarchy, UniformStart
from ...derivations.closures.population import ClosedPopulation
from ...derivations.closures.results import FAULTS
from ...derivations.process.graphs import representative
from ...simulate.spec.rules import Rules
from ...simulate.spec.stretches import smooth_stretches
from ...support.inputs import Array
from ..translation import translation
from ..values import Compile
from .equations import Equations, layout_of, number
from .integration import ACCURATE, Flow, NoSolution

IMPOSSIBLE = 1e-7  # over the scale: a value that lies so far out of its range is no rounding
DEEPEST = 1e-100  # of a trough, over the scale
CONVERGED, SAME_STATE = 1e-7, 1e-5


class Found(NamedTuple):
    """`values` are compared from ring to ring, and `reach` is the correlation halfway around."""

    values: Array
    faults: Array = np.full(len(FAULTS), np.nan)
    reach: float = 0.0
    error: float = 0.0


@dataclass
class Watch:
    """Notes when each of the `FAULTS` first shows."""

    equations: Equations
    times: Array = field(default_factory=lambda: np.full(len(FAULTS), np.nan))

    def faults_in(self, x: Array) -> list[bool]:
        layout, size = self.equations.layout, self.equations.capacity
        if not layout.has_counts:
            return [x.min() < -IMPOSSIBLE, False, False, False]
        mean, margin = layout.mean(x), IMPOSSIBLE * size
        is_overfull = layout.hierarchy.rates.is_bounded and mean.max() > size + margin
        return [False, mean.min() < -margin, is_overfull, layout.variance(x).min() < -margin]

    def __call__(self, time: float, x: Array) -> None:
        self.times = np.fmin(self.times, np.where(self.faults_in(x), time, np.nan))

    def explained(self, failure: NoSolution) -> NoSolution:
        if np.isnan(self.times).all():
            return failure
        first = int(np.nanargmin(self.times))
        words = f"{failure}, having given {FAULTS[first]} by t = {self.times[first]:.3g}"
        return NoSolution(words, failure.time)


@dataclass(frozen=True, eq=False)
class Solver:
    """A closed population at some values of its symbols."""

    population: ClosedPopulation
    values: Mapping[Symbol, float]
    part: Compile

    def equations(self, hierarchy: Hierarchy) -> Equations:
        return Equations(layout_of(hierarchy), self.values, self.part)

    @cached_property
    def rules(self) -> Rules:
        rates = representative(self.population.rates)
        return translation(rates).rules([self.values[x] for x in rates.parameters])

    def flow(self, equations: Equations, x: Array, tolerance: float = ACCURATE) -> Flow:
        layout, means = equations.layout, equations.layout.mean(x)
        scale = means[means > 0].min(initial=equations.capacity)
        rare = [(list(y), layout.with_species(y)) for y in self.population.invaders]

        def decline(now: Array) -> Array:
            """A species that only it can make may recover from any trough."""
            factors, own = np.ones(len(now)), np.abs(layout.mean(now))
            for species, unknowns in (y for y in rare if means[y[0]].any()):
                share = np.clip(own[species].sum() / scale, DEEPEST, 1)
                factors[unknowns] = np.minimum(factors[unknowns], share)
            return factors

        return Flow(
            equations.rate, equations.jacobian, scale, layout.has_counts, tolerance, decline
        )

    def initial(self, equations: Equations, start: UniformStart) -> Array:
        """A start that holds symbols is first seen to be valid here."""
        x, shares = equations.initial(start), [number(y, self.values) for y in start.values]
        if not np.isfinite(x).all() or min(shares) < 0 or any(Watch(equations).faults_in(x)):
            shown = ", ".join(f"{y:g}" for y in shares)
            raise ValueError(f"the start, which is {shown} at these values, does not fit a site")
        return x

    def on_rings(self, solve: Callable[[Equations], Found], converged: float = CONVERGED) -> Found:
        """On ever larger rings if it needs them, until the size no longer matters."""
        population = self.population
        if not population.needs_a_ring:
            is_shown = population.has_sites_of_one
            single = (1,) * len(population.rates.axes)
            return solve(
                self.equations(
                    population.hierarchy if is_shown else population.hierarchy_on(single)
                )
            )
        rings, last = list(population.rings()), None
        is_within_reach = rings[-1] == population.sides
        found: Found | NoSolution | None = None
        for sides in rings[-1:] if is_within_reach and np.prod(rings[-1]) <= 256 else rings:
            last = found
            try:
                found = solve(self.equations(population.hierarchy_on(sides)))
            except NoSolution as failure:
                if isinstance(last, NoSolution) and np.isclose(last.time, failure.time, 1e-3):
                    raise
                found = failure
                continue
            if sides == population.sides:
                return found
            found = found._replace(error=max(found.reach, _difference(found, last)))
            if found.error <= converged:
                break
        assert found is not None
        if isinstance(found, NoSolution):
            raise found
        return found

    def _measured(self, equations: Equations, states: Iterable[Array], watch: Watch) -> Found:
        layout, hierarchy, species = (
            equations.layout,
            equations.layout.hierarchy,
            self.rules.species,
        )
        far = None
        if isinstance(hierarchy, Cumulants) and self.population.needs_a_ring:
            far = layout.linear(map(hierarchy.far_covariance, range(len(species))))
        try:
            rows = [
                [layout.mean(x), y := layout.variance(x), 0 * y if far is None else far @ x]
                for x in states
            ]
        except NoSolution as failure:
            raise watch.explained(failure) from None
        values, size = np.array(rows), equations.capacity
        reach = np.abs(values[:, 2]) / (np.abs(values[:, 1]) + IMPOSSIBLE * size)
        is_rounding = (values < 0) & (values > -1e-4 * IMPOSSIBLE * size)
        return Found(np.where(is_rounding, 0.0, values)[:, :2], watch.times, float(reach.max()))

    def in_time(self, times: Array) -> Found:
        """Over some ascending times, the mean and the variance, and the species."""
        start, rules = self.population.start, self.rules
        assert start is not None

        def solve(equations: Equations) -> Found:
            x, watch = self.initial(equations, start), Watch(equations)
            typical = max(rules.size / (len(rules.species) + 1), 0.5)
            stretches = (
                smooth_stretches(rules, lambda *count: typical, (1, 1), times[-1])
                if rules.varies_in_time
                else [(0.0, times[-1])]
            )
            states = self.flow(equations, x).at_times(x, times, stretches, watch)
            return self._measured(equations, states, watch)

        return self.on_rings(solve)

    def at_rest(self) -> Found:
        """The same at infinite time."""

        def solve(start: UniformStart, equations: Equations) -> Found:
            x, watch = self.initial(equations, start), Watch(equations)
            return self._measured(
                equations, map(self.flow(equations, x).at_rest, [x], [watch]), watch
            )

        return from_any_start(self.population, lambda x: self.on_rings(lambda y: solve(x, y)))


def _difference(found: Found, other: object) -> float:
    """Relative to the largest value of each quantity."""
    if not isinstance(other, Found):
        return 1.0
    sizes = np.maximum(np.abs(found.values), np.abs(other.values)).max(axis=0)
    return float((np.abs(found.values - other.values) / (sizes + 1e-5)).max())


def from_any_start(population: ClosedPopulation, solve: Callable[[UniformStart], Found]) -> Found:
    first, *others = map(solve, population.starts)
    if any(_difference(first, x) > max(SAME_STATE, first.error) for x in others):
        raise ValueError("its value depends on the start; give one, such as start=fwsym.Mixed(0.5)")
    return first
