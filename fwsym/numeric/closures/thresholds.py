"""The value of a parameter at which a closed population starts to invade, or ceases to persist."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import scipy
from sympy import S

from ...derivations.closures.formulas import closed_means
from ...derivations.closures.hierarchy import UniformStart
from ...derivations.closures.site_states import groups_of, stays_full
from ...support.inputs import Array
from .equations import Equations, Layout, number
from .integration import ROUGH, Flow, NoSolution
from .solutions import Found, Solver, Watch, from_any_start

DILUTE = 1e-40  # far below rounding, and yet its square has all its digits
NEUTRAL = 1e-9  # a growth this much slower than the fastest rate has no sign
SIZES = 2.0 ** np.arange(-14, 14.1, 0.5)
SMALL_SYSTEM, STRIDE = 20, 1.1  # a larger one is searched outwards from a smaller one's threshold
TRIAL_STATES, MOST_STEPS = 300, 3000
PRESENT, PRECISION = 1e-8, 1e-6


@dataclass(frozen=True, eq=False)
class Search:
    solver: Solver

    def at(self, value: float) -> Solver:
        return replace(
            self.solver, values={**self.solver.values, self.solver.population.parameter: value}
        )

    def is_valid(self, value: float) -> bool:
        """Whether no rate is negative in some states."""
        rates, rules, random = (
            self.solver.population.rates,
            self.at(value).rules,
            np.random.default_rng(0),
        )

        @cache
        def site(di: int, dj: int) -> Array:
            counts = np.zeros((TRIAL_STATES, len(rates.species)))
            for group in groups_of(rates):
                shares = random.dirichlet([0.4] * (len(group) + 1), TRIAL_STATES)
                counts[:, group] = random.multinomial(rules.size, shares)[:, :-1]
            return counts

        with np.errstate(all="ignore"):
            moves = rules.moves(lambda species, *offset: site(*offset)[:, species], (1, 1))
            return all(np.all(rate >= -1e-12) for rate, _ in moves)

    @cached_property
    def trials(self) -> list[float]:
        """In ascending order."""
        symbol = self.solver.population.parameter
        assert symbol is not None
        values = SIZES if symbol.is_nonnegative else np.concatenate([-SIZES[::-1], SIZES])
        return [x for x in values.tolist() if self.is_valid(x)]

    def not_found(self, what: str) -> ValueError:
        if not self.trials:
            return ValueError(f"no value of {self.solver.population.parameter} gives valid rates")
        return ValueError(
            f"a search of {self.solver.population.parameter} from {self.trials[0]:.2g} to "
            f"{self.trials[-1]:.2g} found no value at which {what}"
        )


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


def _sign_changes(
    sign: Callable[[float], float], values: Iterator[float]
) -> Iterator[tuple[float, float]]:
    signed = (x for x in values if not math.isnan(sign(x)))
    return ((x, y) for x, y in itertools.pairwise(signed) if sign(x) != sign(y))


def _guess(search: Search, start: UniformStart) -> float | None:
    """The threshold of a lower order, if this system is large."""
    population = search.solver.population
    orders = population.closure.orders
    if len(population.hierarchy.unknowns) <= SMALL_SYSTEM or population.order == orders[0]:
        return None
    lower = replace(population, order=max(orders[0], population.order * 2 // 3))
    with suppress(ValueError):
        return _invasion(Search(replace(search.solver, population=lower)), start).values.item()  # type: ignore[no-any-return]
    return None


def _root(search: Search, growth: Growth, guess: float | None) -> float | None:
    brackets = [_sign_changes(growth.sign, iter(search.trials))]
    if guess and not math.isnan(growth(guess)):
        is_outwards = abs(growth(guess * STRIDE)) < abs(growth(guess)) or growth.sign(
            guess * STRIDE
        ) != growth.sign(guess)
        walk = (guess * STRIDE ** (x if is_outwards else -x) for x in range(12))
        brackets.insert(0, _sign_changes(growth.sign, filter(search.is_valid, walk)))
    for low, high in itertools.chain(*brackets):
        with suppress(ValueError):  # the growth has no value somewhere between
            root = scipy.optimize.brentq(growth, low, high, xtol=1e-12, rtol=1e-9)
            if abs(growth(root)) <= 1e-4 * max(abs(growth(low)), abs(growth(high))):
                return 0.0 if abs(root) < 1e-10 else float(root)
    return None


def _invasion(search: Search, start: UniformStart) -> Found:
    guess = _guess(search, start)
    roots = [
        _root(search, Growth(search, start, x), guess) for x in search.solver.population.invaders
    ]
    if not (found := [x for x in roots if x is not None]):
        raise search.not_found("a dilute population starts to grow")
    return Found(np.array([min(found)]))


def invasion(solver: Solver) -> Found:
    return from_any_start(solver.population, partial(_invasion, Search(solver)))


def _persisting(search: Search, layout: Layout, value: float, x: Array) -> Array | None:
    """The steady state that some state leads to, if every living species is present in it."""
    solver = search.at(value)
    equations, living = solver.equations(layout.hierarchy), solver.rules.living

    def require_all(time: float, x: Array) -> None:
        if layout.mean(x)[living].min() < PRESENT * equations.capacity:
            raise NoSolution("a species dies out", time)

    with suppress(ValueError):
        require_all(
            math.inf, x := solver.flow(equations, x, ROUGH).at_rest(x, require_all, MOST_STEPS)
        )
        return None if any(Watch(equations).faults_in(x)) else x
    return None


def _end(search: Search, layout: Layout, value: float, x: Array, goal: float) -> float | None:
    """Follow a state towards a value and beyond it, in steps that halve at each failure."""
    step, first = (goal - value) / 2, abs(goal - value)
    while abs(step) > PRECISION * max(abs(value), 1e-3 * first):
        if not search.trials[0] <= value + step <= search.trials[-1]:
            return None
        if (found := _persisting(search, layout, value + step, x)) is None:
            step /= 2
        else:
            value, x = value + step, found
    return value


def _persistence(search: Search, start: UniformStart, equations: Equations) -> Found:
    layout = equations.layout

    @cache
    def state(value: float) -> Array | None:
        own = search.at(value).equations(layout.hierarchy)
        return _persisting(search, layout, value, own.initial(start))

    for ends in _sign_changes(lambda x: state(x) is None, iter(search.trials[::2])):
        inside, outside = ends if state(ends[1]) is None else ends[::-1]
        if (end := _end(search, layout, inside, state(inside), outside)) is not None:  # type: ignore[arg-type]
            return Found(np.array([end]))
    raise NoSolution(str(search.not_found("a steady state of all the species ends")), math.inf)


def persistence(solver: Solver) -> Found:
    search = Search(solver)
    return from_any_start(
        solver.population, lambda x: solver.on_rings(partial(_persistence, search, x), 1e-5)
    )
