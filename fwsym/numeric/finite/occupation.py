"""The mean time that a Markov chain spends in each of some states before it leaves them.

It solves g·A = source, where A is minus the generator on those states. Ordinary elimination loses
every digit of a time of 1e30, since the rate of leaving is then a tiny difference of rates. So a
chain is given here by its `flows` and its `exits`, and each entry of g keeps its own digits.
"""

from collections.abc import Callable, Iterator
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from ...derivations.finite.population import BY_SIMULATION
from ...support.inputs import Array

Solver = Callable[[Array], Array]
ALWAYS_DENSE, LARGEST_DENSE = 200, 3000
MOST_NEIGHBOURS, ELIMINATION_WORK = 8, 3e7  # of a large chain that is eliminated, and in its rates
ACCURACY, RESIDUAL = 1e-7, 2e-13
SMALLEST = 1e-280
MOST_SWEEPS, MOST_ROUNDS, MOST_KEPT = 1000, 14, 5
MOST_ITERATIONS = {False: 400, True: 10}  # by whether the approximate solver is a factorisation
SETTLED = 0.03  # the relative increase in a sweep, after which the iteration takes over
TRAPPED = 1e-9  # the share that leaves in a sweep, below which a chain is taken to be metastable


class LosesDigits(ValueError):
    def __init__(self, cause: str = "its time scales lie too far apart for so many states") -> None:
        super().__init__(f"the master equation cannot be solved to 7 digits: {cause}")


def _inverse(flows: Array, exits: Array) -> Array:
    """A⁻¹ by halves, without a subtraction. The diagonal of the flows is never read."""
    if len(exits) <= 1:
        return 1 / exits[:, None]
    near, far = slice(len(exits) // 2), slice(len(exits) // 2, None)
    first = _inverse(flows[near, near], exits[near] + flows[near, far].sum(axis=1))
    onwards, back = first @ flows[near, far], flows[far, near] @ first
    second = _inverse(flows[far, far] + flows[far, near] @ onwards, exits[far] + back @ exits[near])
    across = second @ back
    return np.block([[first + onwards @ across, onwards @ second], [across, second]])


class _Removed(NamedTuple):
    """States of which no two are neighbours: their total rates, and those into and out of them."""

    which: Array
    totals: Array
    inflows: Any
    outflows: Any


def _independent(flows: Any, random: np.random.Generator) -> Array:
    """The states whose removal makes fewer new rates than that of any neighbour."""
    pairs, size = flows.tocoo(), flows.shape[0]
    fill = np.bincount(pairs.row, minlength=size) * np.bincount(pairs.col, minlength=size)
    cost, chosen = (1 + fill) * (1 + random.random(size) / 2), np.ones(size, bool)
    chosen[np.where(cost[pairs.row] < cost[pairs.col], pairs.col, pairs.row)] = False
    return chosen


def eliminated(flows: Any, exits: Array) -> Solver | None:
    """By the method of Grassmann, Taksar and Heyman, Oper. Res. 33, 1107 (1985), if affordable.

    A removed state hands its flows on to its neighbours, and total rates are summed afresh.
    """
    levels, work, random = list[_Removed](), 0, np.random.default_rng(0)
    if len(exits) > LARGEST_DENSE and flows.nnz > MOST_NEIGHBOURS * len(exits):
        return None
    allowed = max(ELIMINATION_WORK, 12 * len(exits) * (flows.nnz <= 2 * len(exits)))
    while len(exits) > ALWAYS_DENSE:
        which = _independent(flows, random)
        if len(exits) <= LARGEST_DENSE and which.mean() < 0.05:
            break
        if (work := work + flows.nnz) + flows.nnz * (len(exits) > LARGEST_DENSE) > allowed:
            return None
        totals, rest = flows[which].sum(axis=1) + exits[which], flows[~which]
        inflows = rest[:, which] @ scipy.sparse.diags_array(1 / totals)
        levels.append(_Removed(which, totals, inflows, flows[which][:, ~which]))
        exits = exits[~which] + inflows @ exits[which]
        flows = rest[:, ~which] + inflows @ levels[-1].outflows
        flows = scipy.sparse.csr_array(scipy.sparse.triu(flows, 1) + scipy.sparse.tril(flows, -1))
    inverse = _inverse(flows.toarray(), exits) if len(exits) else np.zeros((0, 0))

    def solve(source: Array) -> Array:
        direct = []
        for level in levels:
            direct.append(source[level.which] / level.totals)
            source = source[~level.which] + direct[-1] @ level.outflows
        times = source @ inverse
        for level in reversed(levels):
            later, times = times, np.empty(len(level.which))
            times[~level.which], times[level.which] = later, direct.pop() + later @ level.inflows
        return np.asarray(times)

    return solve


def _sweep(ends: Array, targets: Array, rates: Array, totals: Array, source: Array) -> Array:
    """Symmetric Gauss–Seidel from 0: states hand their flow to the later, then to the earlier."""
    times = source.copy()
    for state in range(len(times)):
        time = times[state] / totals[state]
        for place in range(ends[state + 1] - 1, ends[state] - 1, -1):
            if targets[place] < state:
                break
            times[targets[place]] += time * rates[place]
    for state in range(len(times) - 1, -1, -1):
        time = times[state] = times[state] / totals[state]
        for place in range(ends[state], ends[state + 1]):
            if targets[place] > state:
                break
            times[targets[place]] += time * rates[place]
    return times


@cache
def _compiled_sweep() -> Any:
    import numba  # slow to load, and only large chains need it

    return numba.njit(nogil=True, error_model="numpy")(_sweep)


class _Krylov:
    """BiCGSTAB on the equations scaled by their own solution, with a proof of the accuracy.

    The `kept` states count as exits, and have no time of their own.
    """

    def __init__(self, flows: Any, exits: Array, is_flat: bool, kept: list[int]) -> None:
        self.flows, self.totals, self.is_flat = flows, flows.sum(axis=1) + exits, is_flat
        self.is_free = np.ones(len(exits), bool)
        self.is_free[kept] = False

    @cached_property
    def _roughly(self) -> Solver:
        """An approximate solver, which keeps a source positive and never gives too much."""
        flows, totals = self.flows, np.where(self.is_free, self.totals, np.inf)
        if not self.is_flat:
            flows.sort_indices()
            return lambda x: _compiled_sweep()(flows.indptr, flows.indices, flows.data, totals, x)
        free = scipy.sparse.diags_array(1.0 * self.is_free)
        matrix = scipy.sparse.diags_array(self.totals * (1 + 1e-11)) - free @ flows @ free
        factors = scipy.sparse.linalg.splu(
            matrix.T.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}
        )
        return lambda x: factors.solve(x * self.is_free)

    def _outflow(self, times: Array) -> Array:
        return np.asarray((times * self.totals - times @ self.flows) * self.is_free)

    def _sweeps(self, source: Array, times: Array) -> Iterator[tuple[Array, Array]]:
        """Ever closer to the times from below, each with its increase over the last."""
        for _ in range(3 if self.is_flat else MOST_SWEEPS):
            increase = self._roughly(np.maximum(source - self._outflow(times), 0))
            yield (times := times + increase), increase

    def trap(self) -> int | None:
        """The busiest state of a metastable set, if chains from all over gather in one."""
        sizes, leaving = [np.inf], [np.inf]
        for _, increase in self._sweeps(self.totals * self.is_free, 0 * self.totals):
            sizes.append(increase @ self.totals)
            leaving.append(1 - sizes[-1] / sizes[-2])
            is_left = sizes[-1] > 1e-9 * sizes[1]
            if is_left and max(map(abs, leaving[-2 if self.is_flat else -10 :])) < TRAPPED:
                return int(np.argmax(increase * self.totals))
            if not is_left or max(0.98 * leaving[-2], TRAPPED) < leaving[-1]:
                break
        return None

    def _correction(self, scale: Array, residual: Array, tolerance: float) -> Array:
        flux, shape = scale * self.totals, self.flows.shape
        operator = scipy.sparse.linalg.LinearOperator(
            shape, lambda y: self._outflow(self._roughly(y * flux)) / flux, dtype=float
        )
        size = np.abs(residual / flux).max() or 1
        wanted = residual / flux / size
        # It breaks down if its first residual lies in a few states, so it starts from noise.
        noise = np.random.default_rng(0).random(len(flux)) * np.abs(wanted).mean() * self.is_free
        found, _ = scipy.sparse.linalg.bicgstab(
            operator, wanted, noise, rtol=tolerance, maxiter=MOST_ITERATIONS[self.is_flat]
        )
        return size * self._roughly(found * flux)

    def _estimate(self, source: Array) -> tuple[Array, Array]:
        """Times of about the right size, by which to scale the equations, and their last increase.

        Without scaling the iteration finds the large ones. The far smaller ones lie uphill of
        those, where sweeps converge quickly.
        """
        large = 0 * source if self.is_flat else self._correction(1 / self.totals, source, 1e-5)
        large = np.nan_to_num(large, posinf=0)
        large[large * self.totals < 1e-3 * np.abs(large * self.totals).max()] = 0
        for times, increase in self._sweeps(source, large):
            if (increase <= SETTLED * np.maximum(times, SMALLEST)).all():
                break
        return times, increase

    def _error_bound(self, times: Array, source: Array) -> tuple[Array, bool]:
        """A⁻¹ is positive, so any z with z·A ≥ |residual| bounds the error of each entry.

        It returns a z, and whether that is one.
        """
        scale = np.maximum(times, SMALLEST)
        doubt = np.abs(source - self._outflow(times)) + RESIDUAL / 10 * scale * self.totals
        doubt, bound = doubt * self.is_free, np.zeros(len(times))
        for _ in range(3):
            bound += self._correction(scale, 2 * doubt - self._outflow(bound), 1e-3)
            if (self._outflow(bound) >= doubt).all():
                return bound, bool(bound.min() >= 0)
        return bound, False

    def solve(self, source: Array) -> Array | int:
        """The times; or if they cannot be trusted, a state in which the chain lingers."""
        source = source * self.is_free
        (times, lingering), errors = self._estimate(source), [np.inf]
        for _ in range(MOST_ROUNDS):
            scale, residual = np.maximum(times, SMALLEST), source - self._outflow(times)
            errors.append(np.abs(residual / (scale * self.totals)).max())
            if len(errors) > 4 and errors[-1] > errors[-4] / 10 > 100 * RESIDUAL:
                break
            if errors[-1] < RESIDUAL or errors[-2] / 2 < errors[-1] < 100 * RESIDUAL:
                bound, is_proved = self._error_bound(times, source)
                if is_proved and (bound <= ACCURACY * scale).all():
                    return times
                lingering = np.nan_to_num(np.abs(bound)) * (np.abs(bound) > ACCURACY * scale)
                break
            tolerance = np.clip(RESIDUAL / errors[-1] / 10, 1e-7, 1e-2)
            if not np.isfinite(
                better := times + self._correction(scale, residual, tolerance)
            ).all():
                break
            times = np.maximum(better, times / 1000)
            lingering = np.abs(better)
        return int(np.argmax(lingering * self.totals))


class Iterated:
    """For a chain that is too large to eliminate.

    Where it lingers, one state is kept out. The excursions from that state are short, so they can
    be iterated, and the few kept states are then eliminated without a subtraction.
    """

    def __init__(self, flows: Any, exits: Array, is_flat: bool) -> None:
        self._flows, self._exits, self._is_flat = flows, exits, is_flat
        self._keep([])

    def _keep(self, states: list[int]) -> None:
        if len(states) > MOST_KEPT:
            raise LosesDigits(
                f"its time scales lie too far apart for so many states; {BY_SIMULATION}"
            )
        self._kept, self._excursions = states, list[Array]()
        self._krylov = _Krylov(self._flows, self._exits, self._is_flat, states)
        if (trap := self._krylov.trap()) is not None:
            self._keep([*states, trap])

    def __call__(self, source: Array) -> Array:
        kept, leaving = self._kept, self._flows[self._kept].toarray()
        for own in [*leaving[len(self._excursions) :], source]:
            if isinstance(times := self._krylov.solve(own), int):
                self._keep([*kept, times])
                return self(source)
            self._excursions.append(times)
        times = self._excursions.pop()
        if not kept:
            return times
        excursions = np.array(self._excursions)
        flows = (leaving + excursions @ self._flows)[:, kept]
        inverse = _inverse(flows, self._exits[kept] + excursions @ self._exits)
        own = (source + times @ self._flows)[kept] @ inverse
        times = times + own @ excursions
        times[kept] = own
        return np.asarray(times)


def solver_of(flows: Any, exits: Array, is_flat: bool) -> Solver:
    """A function from the source to the times. A chain `is_flat` if its states fill a plane."""
    with np.errstate(all="ignore"):
        method = eliminated(flows, exits) or Iterated(flows, exits, is_flat)

    def solve(source: Array) -> Array:
        with np.errstate(all="ignore"):
            times = method(source)
        if not np.isfinite(times).all():
            raise LosesDigits("a time passes 1e308, which is the largest float")
        return times

    return solve
