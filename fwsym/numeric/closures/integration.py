"""Stiff integration of a closed system: to given times, or until it comes to rest."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import scipy

from ...support.inputs import Array
from ..values import advance

ACCURATE, ROUGH = 1e-10, 1e-5  # relative tolerances. A rough path still ends at the same point
ABSOLUTE = 1e-14  # over the scale of the unknowns
LARGEST_FACTORED = 400  # unknowns, unless the Jacobian is banded
MOST_STEPS, MOST_STEPS_TO_REST = 200_000, 12_000
AT_REST, EXTRAPOLATED = 1e-9, 1e-7
HUGE = 1e60  # over the scale of the unknowns
ENOUGH_DOUBLINGS, MOST_DOUBLINGS = 30, 53  # of the time of the fastest rate
Watcher = Callable[[float, Array], None]


class NoSolution(ValueError):
    """The closed equations cannot be followed beyond `time`."""

    def __init__(self, words: str, time: float) -> None:
        super().__init__(words)
        self.time = time

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.time)


def _fastest_time(jacobian: Any) -> float:
    fastest = float(abs(jacobian).max())
    return 1 / fastest if 1e-50 < fastest < np.inf else 1.0


@cache
def _bdf_by_iteration() -> Any:
    """SciPy's BDF method, with GMRES in the place of the factors, which would fill in."""

    def prepared(matrix: Any) -> tuple[Any, Any]:
        matrix = scipy.sparse.csr_array(matrix)
        return matrix, scipy.sparse.diags_array(1 / np.maximum(np.abs(matrix.diagonal()), 1))

    def solved(system: tuple[Any, Any], right: Array) -> Array:
        options = {"rtol": 1e-5, "restart": 100, "maxiter": 3}
        return np.asarray(scipy.sparse.linalg.gmres(system[0], right, M=system[1], **options)[0])

    def solver(*given: Any, **options: Any) -> Any:
        found = scipy.integrate.BDF(*given, **options)
        found.lu, found.solve_lu = prepared, solved
        return found

    return solver


@dataclass(frozen=True, eq=False)
class Flow:
    """Equations to integrate.

    Attributes
    ----------
    scale
        The size below which an unknown's relative error no longer matters much.
    is_banded
        Whether the Jacobian's factors stay sparse, as those of a lattice do.
    decline
        Gives a factor on that scale for each unknown, so that a rare species keeps its digits.
    """

    rate: Callable[[float, Array], Array]
    jacobian: Callable[[float, Array], Any]
    scale: float
    is_banded: bool
    tolerance: float = ACCURATE
    decline: Callable[[Array], Array] = np.ones_like

    def _solver(self, x: Array, start: float, end: float, scales: Array) -> Any:
        with np.errstate(all="ignore"):
            jacobian, kind = self.jacobian(start, x), scipy.integrate.LSODA
            if not isinstance(jacobian, np.ndarray):
                is_factored = self.is_banded or len(x) <= LARGEST_FACTORED
                kind = scipy.integrate.BDF if is_factored else _bdf_by_iteration()
            # From a state at rest, the solver's own first step would be far too long.
            first = min(end - start, max(1e-6 * _fastest_time(jacobian), 1e-12 * start))
            absolute = self.scale * scales * ABSOLUTE * self.tolerance / ACCURATE
            options = {"rtol": self.tolerance, "atol": absolute, "first_step": first}
            return kind(self.rate, start, x, end, jac=self.jacobian, **options)

    @staticmethod
    def _step(solver: Any, usual: float) -> None:
        before, size = solver.t, np.abs(solver.y).max()
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", scipy.sparse.linalg.MatrixRankWarning)
            try:
                advance(solver)
            except RuntimeError:  # a matrix has no factors
                solver.status = "failed"
        is_stuck = solver.status == "running" and solver.t - before <= 1e-15 * before
        if solver.status == "failed" or is_stuck or not np.abs(solver.y).max() < HUGE * usual:
            what = "diverges" if size > 1e4 * usual else "becomes singular, or too stiff to solve,"
            raise NoSolution(f"the closure {what} at t = {before:.4g}", before)

    def steps(self, x: Array, stretches: Iterable[tuple[float, float]], most: int) -> Iterator[Any]:
        """The solver after each step. It starts afresh in each stretch, and at each new scale."""
        usual = max(self.scale, np.abs(x).max())
        for start, end in stretches:
            solver = self._solver(x, start, end, scales := self.decline(x))
            for _ in range(most):
                self._step(solver, usual)
                yield solver
                if solver.status != "running":
                    break
                if np.abs(np.log10((now := self.decline(solver.y)) / scales)).max() > 3:
                    solver = self._solver(solver.y, solver.t, end, scales := now)
            else:
                raise NoSolution(
                    f"the closure still changes at t = {solver.t:.4g}, after {most:,} steps; it "
                    "may oscillate for ever",
                    np.inf,
                )
            x = solver.y

    def at_times(
        self, x: Array, times: Array, stretches: Iterable[tuple[float, float]], watch: Watcher
    ) -> Iterator[Array]:
        """The state at each of some ascending times. `watch` sees every step."""
        waiting = list(times[::-1])
        while waiting and waiting[-1] == 0:
            waiting.pop()
            yield x
        for solver in self.steps(x, stretches, MOST_STEPS) if waiting else ():
            watch(solver.t, x := solver.y)
            while waiting and waiting[-1] <= solver.t:
                yield solver.dense_output()(max(waiting.pop(), solver.t_old))
        yield from (x for _ in waiting)  # they lie within rounding of the last stretch's end

    def _at_doubling_times(self, x: Array, watch: Watcher, most: int) -> Iterator[Array]:
        with np.errstate(all="ignore"):
            time = _fastest_time(self.jacobian(0.0, x))
        for solver in self.steps(x, [(0.0, 2**MOST_DOUBLINGS * time)], most):
            watch(solver.t, solver.y)
            while time <= solver.t:
                yield solver.dense_output()(time)
                time *= 2
        raise NoSolution(f"the closure still changes at t = {time / 2:.2g}", np.inf)

    def at_rest(self, x: Array, watch: Watcher, most: int = MOST_STEPS_TO_REST) -> Array:
        """The limit of the states at doubling times.

        A change that is small but growing is no rest. Where the states creep towards their limit
        as a power of the time, Aitken's extrapolation finds it.
        """
        states, limits, creeping = [x], [x], None
        floor = 100 * self.scale * ABSOLUTE
        try:
            for count, state in enumerate(self._at_doubling_times(x, watch, most)):
                if len(states := [*states[-2:], state]) < 3:
                    continue
                (before, now), size = np.diff(states, axis=0), np.abs(state)
                is_slowing = np.all(np.abs(now) <= np.maximum(np.abs(before), 1e-13 * size + floor))
                if is_slowing and np.all(np.abs(now) <= AT_REST * size + floor):
                    return np.where(size < 10 * floor, 0.0, state)
                shrinks = np.abs(now) < 0.97 * np.abs(before)
                ratio = np.divide(now, before, out=np.zeros(len(x)), where=shrinks)
                limits = [*limits[-2:], state + now * ratio / (1 - ratio)]
                allowed, creeping = EXTRAPOLATED * max(size.max(), self.scale), None
                if is_slowing and np.abs(np.diff(limits, axis=0)).max() <= allowed:
                    vanishes = np.abs(limits[-1]) < np.minimum(10 * allowed, size / 10)
                    creeping = np.where(vanishes, 0.0, limits[-1])
                    if count >= ENOUGH_DOUBLINGS:
                        break
        except NoSolution as failure:  # at last, rounding keeps the steps short
            if creeping is None or failure.time < np.inf:
                raise
        assert creeping is not None
        return creeping
