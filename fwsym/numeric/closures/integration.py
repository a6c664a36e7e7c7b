"""Stiff integration of a closed system: to given times, or until it comes to rest."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ...support.inputs import Array
from ..values import advance

ACCURATE, LOOSE, ROUGH = 1e-10, 1e-6, 1e-5  # relative tolerances
PATIENCE, STIFF = 5000, 1e5  # so many steps, each so many times the fastest rate's time
NEGLIGIBLE = 2e-12  # a relative correction
ABSOLUTE = 1e-14  # over the scale of the unknowns
LARGEST_FACTORED = 400  # unknowns, unless the Jacobian is banded
MOST_STEPS, MOST_STEPS_TO_REST = 200_000, 12_000
AT_REST, EXTRAPOLATED = 1e-9, 1e-7
HUGE = 1e100  # over the scale of the unknowns
DOUBLINGS_AT_REST, ENOUGH_DOUBLINGS, MOST_DOUBLINGS = 5, 36, 60  # of the fastest rate's time
Watcher = Callable[[float, Array], None]


class NoSolution(ValueError):
    """The closed equations cannot be followed beyond `time`."""

    def __init__(self, words: str, time: float) -> None:
        super().__init__(words)
        self.time = time

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.time)


class TooStiff(NoSolution):
    """The rounding of its fast rates keeps a slow process from being followed so accurately."""


def _fastest_time(jacobian: Any) -> float:
    fastest = float(abs(jacobian).max())
    return 1 / fastest if 1e-50 < fastest < np.inf else 1.0


def _preconditioned(matrix: Any) -> tuple[Any, Any]:
    matrix = scipy.sparse.csr_array(matrix)
    return matrix, scipy.sparse.diags_array(1 / np.maximum(np.abs(matrix.diagonal()), 1))


def _by_gmres(system: tuple[Any, Any], right: Array) -> Array:
    options = {"rtol": 1e-5, "restart": 100, "maxiter": 3}
    return np.asarray(scipy.sparse.linalg.gmres(system[0], right, M=system[1], **options)[0])


def _adapted(solver: Any, is_factored: bool) -> Any:
    """SciPy's BDF method, with GMRES in the place of any factors that would fill in.

    Its Newton iteration also stops at a negligible correction. Near a state of rest it would else
    take the rounding for a failure to converge, and shorten its steps without end.
    """
    if not is_factored:
        solver.lu, solver.solve_lu = _preconditioned, _by_gmres
    solve = solver.solve_lu

    def correction(system: Any, right: Array) -> Array:
        found, tolerated = solve(system, right), solver.atol + solver.rtol * np.abs(solver.y)
        return np.asarray(found * np.any(np.abs(found) > NEGLIGIBLE / solver.rtol * tolerated))

    solver.solve_lu = correction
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
            jacobian = self.jacobian(start, x)
            fastest, is_dense = _fastest_time(jacobian), isinstance(jacobian, np.ndarray)
            options = {
                "jac": self.jacobian,
                "rtol": self.tolerance,
                "atol": self.scale * scales * ABSOLUTE * self.tolerance / ACCURATE,
                # From a state at rest, the solver's own first step would be far too long.
                "first_step": min(end - start, max(1e-6 * fastest, 1e-12 * start)),
            }
            # Once the fast parts have died away, LSODA may never notice that it is stiff.
            if is_dense and min(start, end - start) < 1e3 * fastest:
                return scipy.integrate.LSODA(self.rate, start, x, end, **options)
            solver = scipy.integrate.BDF(self.rate, start, x, end, **options)
        return _adapted(solver, self.is_banded or len(x) <= LARGEST_FACTORED)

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
        if np.abs(solver.y).max() > HUGE * usual:
            raise NoSolution(
                f"the closure diverges, and passes {size:.0e} at t = {before:.4g}", before
            )
        if solver.status == "failed" or is_stuck or np.isnan(solver.y).any():
            what = "diverges" if size > 1e4 * usual else "becomes singular, or too stiff to solve,"
            raise NoSolution(f"the closure {what} at t = {before:.4g}", before)

    def _is_held_back(self, solver: Any) -> bool:
        fastest = _fastest_time(self.jacobian(solver.t, solver.y))
        return bool(self.tolerance < LOOSE and solver.step_size > STIFF * fastest)

    def steps(self, x: Array, stretches: Iterable[tuple[float, float]], most: int) -> Iterator[Any]:
        """The solver after each step. It starts afresh in each stretch, and at each new scale."""
        usual = max(self.scale, np.abs(x).max())
        for start, end in stretches:
            solver = self._solver(x, start, end, scales := self.decline(x))
            for count in range(1, most + 1):
                self._step(solver, usual)
                if count % PATIENCE == 0 and self._is_held_back(solver):
                    raise TooStiff(f"the closure is too stiff at t = {solver.t:.4g}", np.inf)
                yield solver
                if solver.status != "running":
                    break
                if np.abs(np.log10((now := self.decline(solver.y)) / scales)).max() > 3:
                    solver = self._solver(solver.y, solver.t, end, scales := now)
            else:
                raise NoSolution(
                    f"the closure still changes at t = {solver.t:.4g}, after {most:,} steps; it "
                    "may oscillate for ever, or its rates may differ too much",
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

        A change that is small but growing is no rest, and a slow one shows only after the fast ones
        have ended. Where the states creep towards their limit as a power of the time, Aitken's
        extrapolation finds it.
        """
        states, limits, found, resting = [x], [x], None, 0
        floor = 100 * self.scale * ABSOLUTE
        try:
            for count, state in enumerate(self._at_doubling_times(x, watch, most)):
                if len(states := [*states[-2:], state]) < 3:
                    continue
                (before, now), size = np.diff(states, axis=0), np.abs(state)
                # Rounding moves a conserved sum, in proportion to the time.
                drift = min(2.0 ** (count - 50), EXTRAPOLATED) * size.max()
                noise = 1e-13 * size + (floor + drift) * self.decline(state)
                is_slowing = np.all(np.abs(now) <= np.maximum(np.abs(before), noise))
                is_still = is_slowing and np.all(np.abs(now) <= AT_REST * size + floor + drift)
                resting = resting + 1 if is_still else 0
                shrinks = np.abs(now) < 0.97 * np.abs(before)
                ratio = np.divide(now, before, out=np.zeros(len(x)), where=shrinks)
                limits = [*limits[-2:], state + now * ratio / (1 - ratio)]
                allowed, found = EXTRAPOLATED * max(size.max(), self.scale), None
                if is_slowing and np.abs(np.diff(limits, axis=0)).max() <= allowed:
                    least = np.maximum(np.minimum(10 * allowed, size / 10), 10 * floor)
                    found = np.where(np.abs(limits[-1]) < least, 0.0, limits[-1])
                    if resting >= DOUBLINGS_AT_REST or count >= ENOUGH_DOUBLINGS:
                        break
        except NoSolution as failure:  # at last, rounding keeps the steps short
            if found is None or failure.time < np.inf:
                raise
        assert found is not None
        return found
