"""The value of a parameter at which a dilute population starts to grow under a closure."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import scipy
from sympy import S

from ...derivations.closures.formulas import closed_means
from ...derivations.closures.hierarchy import UniformStart
from ...derivations.closures.site_states import stays_full
from ...support.inputs import Array
from .equations import Equations, number
from .integration import ROUGH, Flow
from .search import MOST_STEPS, Search
from .solutions import Found, Solver, from_any_start

DILUTE = 1e-40  # far below rounding, and yet its square has all its digits
NEUTRAL = 1e-9  # a growth this much slower than the fastest rate has no sign
# Unknowns. Beyond the first, the search starts from a lower order's threshold, and beyond the
# second it stays near that.
SMALL_SYSTEM, LARGE_SYSTEM = 20, 150
STRIDE, MOST_STRIDES = 1.1, 12


def _diluted(solver: Solver, start: UniformStart, invaders: frozenset[int]) -> UniformStart:
    """The same residents, with very few invaders."""
    size = 1 if start.is_drawn else number(solver.population.rates.size, solver.values)
    shares = np.array([number(x, solver.values) / size for x in start.values])
    shares[list(invaders)] = 0
    if stays_full(solver.population.rates, start):
        shares = shares if shares.any() else 1.0 * ~np.isin(np.arange(len(shares)), list(invaders))
        shares /= shares.sum()
    shares[list(invaders)] = DILUTE
    return UniformStart(tuple(map(S, shares.tolist())))


@dataclass(eq=False)
class Growth:
    """The rate at which some dilute invaders grow, once their patterns have settled.

    They are scaled up, and thinned at a rate that follows their growth. That rate is one more
    unknown, which keeps the Jacobian sparse. Each solution starts from the last one's invaders.
    """

    search: Search
    start: UniformStart
    invaders: frozenset[int]
    _shape: Array | None = None
    _found: dict[float, float] = field(default_factory=dict)

    def _equations(self, solver: Solver) -> Equations:
        return solver.equations(closed_means(solver.population) or solver.population.hierarchy)

    def _flow(self, equations: Equations, rare: Array, fastest: float) -> Flow:
        scales = np.where(rare, DILUTE, 1.0)

        def rate(time: float, z: Array) -> Array:
            change = (
                equations.rate(time, z[:-1] * scales) / scales - fastest * z[-1] * rare * z[:-1]
            )
            return np.append(change, change @ rare / (z[:-1] @ rare))

        def jacobian(time: float, z: Array) -> Any:
            own = equations.jacobian(time, z[:-1] * scales) * scales * (1 / scales[:, None])
            is_dense = isinstance(own, np.ndarray)
            joins = np if is_dense else scipy.sparse
            own = own - (np.diag if is_dense else scipy.sparse.diags_array)(fastest * z[-1] * rare)
            top = joins.hstack([own, -fastest * (rare * z[:-1])[:, None]])
            last = (rare @ top - rate(time, z)[-1] * np.append(rare, 0)) / (z[:-1] @ rare)
            return joins.vstack([top, last[None]])

        return Flow(rate, jacobian, 1.0, False, ROUGH)

    def _settled(self, value: float) -> float:
        solver = self.search.at(value)
        equations = self._equations(solver)
        rare = equations.layout.with_species(self.invaders)
        x = equations.initial(_diluted(solver, self.start, self.invaders))
        scales = np.where(rare, DILUTE, 1.0)
        fastest = abs(equations.jacobian(0.0, x)[rare][:, rare]).max() + 1e-6 * equations.pace
        z = x / scales if self._shape is None else np.where(rare, self._shape, x)
        z = self._flow(equations, rare, fastest).at_rest(
            np.append(z, 0.0), lambda *_: None, MOST_STEPS
        )
        if z[:-1].min() < -1e-6 or not (total := z[:-1] @ rare):
            return math.nan
        self._shape = np.maximum(z[:-1], 0) / total if abs(z[-1]) < 0.01 else None
        return float(z[-1] * fastest)

    def __call__(self, value: float) -> float:
        """NaN if they do not settle."""
        if value not in self._found:
            self._found[value] = math.nan
            with suppress(ValueError):
                self._found[value] = self._settled(value)
        return self._found[value]

    def sign(self, value: float) -> float:
        return float(
            np.sign(x) if abs(x := self(value)) > NEUTRAL * min(abs(value), 1) else math.nan
        )


def _guess(search: Search, start: UniformStart) -> float | None:
    """The threshold of a lower order, if this system is not small."""
    population = search.solver.population
    size, orders = len(population.hierarchy.unknowns), population.closure.orders
    if size <= SMALL_SYSTEM or population.order == orders[0]:
        return None
    lower = replace(population, order=max(orders[0], population.order * 2 // 3))
    try:
        return float(_invasion(Search(replace(search.solver, population=lower)), start).values[0])
    except ValueError as failure:
        if size > LARGE_SYSTEM:
            raise ValueError(f"for the closure {lower.label!r}, {failure}") from None
        return None


def _outwards(search: Search, growth: Growth, guess: float) -> Iterator[float]:
    """On the side to which the growth falls."""
    here, beyond = growth(guess), growth(guess * STRIDE)
    sign = 1 if abs(beyond) < abs(here) or here * beyond < 0 else -1
    return filter(search.is_valid, (guess * STRIDE ** (sign * x) for x in range(MOST_STRIDES)))


def _root(growth: Growth, values: Iterator[float]) -> float | None:
    signed = (x for x in values if not math.isnan(growth.sign(x)))
    for low, high in itertools.pairwise(signed):
        if growth.sign(low) != growth.sign(high):
            with suppress(ValueError):  # the growth has no value somewhere between
                root = scipy.optimize.brentq(growth, low, high, xtol=1e-12, rtol=1e-9)
                if abs(growth(root)) <= 1e-4 * max(abs(growth(low)), abs(growth(high))):
                    return 0.0 if abs(root) < 1e-10 else float(root)
    return None


def _invasion(search: Search, start: UniformStart) -> Found:
    population, guess = search.solver.population, _guess(search, start)
    growths = [Growth(search, start, x) for x in population.invaders]
    if guess is not None:
        roots = [_root(x, _outwards(search, x, guess)) for x in growths]
        if found := [x for x in roots if x is not None]:
            return Found(np.array([min(found)]))
        if len(population.hierarchy.unknowns) > LARGE_SYSTEM:
            raise ValueError(f"no threshold was found near that of a lower order, {guess:.4g}")
    roots = [_root(x, iter(search.trials)) for x in growths]
    if not (found := [x for x in roots if x is not None]):
        raise search.not_found("a dilute population starts to grow")
    return Found(np.array([min(found)]))


def invasion(solver: Solver) -> Found:
    return from_any_start(solver.population, partial(_invasion, Search(solver)))
