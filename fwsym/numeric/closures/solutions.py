"""The time course and the steady state of a closed population, with any faults that they show."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from sympy import Symbol

from ...derivations.closures.cumulants import Cumulants
from ...derivations.closures.hierarchy import Hierarchy, UniformStart
from ...derivations.closures.population import ClosedPopulation
from ...derivations.closures.results import FAULTS
from ...derivations.closures.site_states import OfSiteStates
from ...derivations.process.graphs import representative
from ...simulate.spec.rules import Rules
from ...simulate.spec.stretches import smooth_stretches
from ...support.inputs import Array
from ..translation import translation
from ..values import Compile
from .equations import LARGEST_DENSE, Equations, layout_of, number
from .integration import ACCURATE, LOOSE, Flow, NoSolution, TooStiff, Watcher

IMPOSSIBLE = 1e-7  # over the scale: a value that lies so far out of its range is no rounding
DEEPEST = 1e-100  # of a trough, over the scale
CONVERGED, SAME_STATE = 1e-7, 1e-5
NUDGE, SENSITIVE = 1e-12, 1e-3  # a change of the start, and one of the solution that is too much
Follow = Callable[[Flow, Array, Watcher], Iterable[Array]]


class Found(NamedTuple):
    """`values` are compared from ring to ring, and `reach` is the correlation halfway around."""

    values: Array
    faults: Array = np.full(len(FAULTS), np.nan)
    reach: float = 0.0
    error: float = 0.0


@dataclass
class Watch:
    """Notes when each of the `FAULTS` first shows. The last takes several solutions to see."""

    equations: Equations
    times: Array = field(default_factory=lambda: np.full(len(FAULTS), np.nan))

    def faults_in(self, x: Array) -> list[bool]:
        layout, size = self.equations.layout, self.equations.capacity
        if not layout.has_counts:
            return [x.min() < -IMPOSSIBLE, False, False, False, False]
        mean, margin = layout.mean(x), IMPOSSIBLE * size
        is_overfull = layout.hierarchy.rates.is_bounded and mean.max() > size + margin
        return [False, mean.min() < -margin, is_overfull, layout.variance(x).min() < -margin, False]

    def __call__(self, time: float, x: Array) -> None:
        self.times = np.fmin(self.times, np.where(self.faults_in(x), time, np.nan))

    def doubt(self, time: float) -> None:
        """Rounding decides the solution from then on."""
        self.times[-1] = np.fmin(self.times[-1], time)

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
        can_recover = self.rules.varies_in_time or self.rules.species[1:]
        rare = [(list(y), layout.with_species(y)) for y in self.population.invaders if can_recover]

        def decline(now: Array) -> Array:
            """A species that cannot arise anew may yet recover from any trough."""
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
        is_valid = np.isfinite(x).all() and min(shares) >= 0
        if isinstance(hierarchy := equations.layout.hierarchy, OfSiteStates):
            chances = (hierarchy.chance(y, start) for y in range(len(hierarchy.states)))
            is_valid &= np.isclose(number(sum(chances), self.values), 1)
        if not is_valid or any(Watch(equations).faults_in(x)):
            shown = ", ".join(f"{y:g}" for y in shares)
            raise ValueError(f"the start, which is {shown} at these values, does not fit a site")
        return x

    def on_rings(
        self,
        solve: Callable[[Equations], Found],
        converged: float = CONVERGED,
        most: float = np.inf,
    ) -> Found:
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
        first, *larger = population.rings()
        rings, last = [first, *(x for x in larger if population.hierarchy_on(x).size <= most)], None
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

    def _measures(
        self, equations: Equations, follow: Follow, flow: Flow, x: Array, watch: Watcher
    ) -> Array:
        """At each time the means, the variances, and the covariances halfway around a ring."""
        layout, hierarchy = equations.layout, equations.layout.hierarchy
        species = range(len(self.rules.species))
        far = np.zeros((len(species), layout.size))
        if isinstance(hierarchy, Cumulants) and self.population.needs_a_ring:
            far = layout.linear(map(hierarchy.far_covariance, species))
        try:
            states = follow(flow, x, watch)
            return np.array([[layout.mean(y), layout.variance(y), far @ y] for y in states])
        except TooStiff:
            return self._measures(equations, follow, replace(flow, tolerance=LOOSE), x, watch)

    def _followed(
        self, start: UniformStart, follow: Follow, times: Array, equations: Equations
    ) -> Found:
        x, watch, size = self.initial(equations, start), Watch(equations), equations.capacity
        flow = self.flow(equations, x)
        measures = partial(self._measures, equations, follow, flow)

        def watched(time: float, now: Array) -> None:
            watch(time, now)
            if self.rules.varies_in_time and flow.decline(now).min() <= DEEPEST:
                watch.doubt(time)  # it might have recovered

        try:
            values = measures(x, watched)
        except NoSolution as failure:
            raise watch.explained(failure) from None
        nudge, means = NUDGE * x * np.random.default_rng(0).uniform(-1, 1, len(x)), values[:, 0]
        for other in (x + nudge, x - nudge) if len(x) <= LARGEST_DENSE else ():
            try:
                gaps = np.abs(measures(other, lambda *_: None)[:, 0] - means)
            except NoSolution:
                gaps = np.full(means.shape, np.inf)
            for time in times[np.any(gaps > SENSITIVE * (np.abs(means) + flow.scale), axis=1)][:1]:
                watch.doubt(time)
        reach = np.abs(values[:, 2]) / (np.abs(values[:, 1]) + IMPOSSIBLE * size)
        is_rounding = (values < 0) & (values > -1e-4 * IMPOSSIBLE * size)
        return Found(np.where(is_rounding, 0.0, values)[:, :2], watch.times, float(reach.max()))

    def in_time(self, times: Array) -> Found:
        """Over some ascending times, the mean and the variance, and the species."""
        start, rules, stretches = self.population.start, self.rules, [(0.0, float(times[-1]))]
        assert start is not None
        if rules.varies_in_time:
            typical = max(rules.size / (len(rules.species) + 1), 0.5)
            stretches = list(smooth_stretches(rules, lambda *count: typical, (1, 1), times[-1]))

        def follow(flow: Flow, x: Array, watch: Watcher) -> Iterable[Array]:
            return flow.at_times(x, times, stretches, watch)

        return self.on_rings(partial(self._followed, start, follow, times))

    def at_rest(self) -> Found:
        """The same at infinite time."""

        def follow(flow: Flow, x: Array, watch: Watcher) -> Iterable[Array]:
            return [flow.at_rest(x, watch)]

        def solve(start: UniformStart) -> Found:
            return self.on_rings(partial(self._followed, start, follow, np.array([np.inf])))

        return from_any_start(self.population, solve)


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
