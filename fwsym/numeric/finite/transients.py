"""A Markov chain in time: its distribution, and the rate at which its slowest mode decays."""

import math
from typing import Any

import numpy as np
import scipy

from ...derivations.finite.population import BY_SIMULATION
from ...support.inputs import Array
from .occupation import ACCURACY, SMALLEST, LosesDigits, solver_of

MOST_WORK, WORK_OF_A_STEP = 1e11, 3e4  # in rates that are read
LARGEST_SQUARED, SPEED_OF_SQUARING = 3000, 30
TAYLOR_TERMS = 24
PATIENCE, MOST_SHIFTS = 12, 12


def _by_uniformisation(step: Any, start: Array, sums: Any, jumps: Array) -> Array:
    """Each term is positive, and the Poisson weights are followed until they underflow."""
    found, chances = np.zeros((len(jumps), sums.shape[0])), start
    for count in range(_steps(jumps.max())):
        logarithms = scipy.special.xlogy(count, jumps) - jumps - math.lgamma(count + 1)
        if logarithms.max() > -700:
            found += np.outer(np.exp(logarithms), sums @ chances)
        chances = step @ chances
    return found


def _steps(jumps: float) -> int:
    return int(min(jumps + 38 * math.sqrt(jumps) + 150 * min(jumps * 1e300, 1), 1e18)) + 1


def _by_squaring(step: Array, start: Array, jumps: float) -> Array:
    """The columns are brought back to the sum 1, or rounding would double with each square."""
    squares = max(math.ceil(math.log2(jumps + 1)) + 1, 12)
    matrix = term = np.eye(len(start))
    for order in range(1, TAYLOR_TERMS):
        term = step @ term * (jumps / 2.0**squares / order)
        matrix = matrix + term
    for _ in range(squares):
        matrix = matrix / matrix.sum(axis=0)
        matrix[matrix < 1e-150] = 0  # products that underflow are slow
        matrix = matrix @ matrix
    return np.asarray(matrix @ start)


def evolved(flows: Any, start: Array, sums: Any, times: Array) -> Array:
    """The `sums` of the states' chances at each time. Small ones keep their digits."""
    totals, size = flows.sum(axis=1), len(start)
    fastest = float(totals.max()) or 1.0
    step = scipy.sparse.csr_array((flows + scipy.sparse.diags_array(fastest - totals)).T / fastest)
    jumps = np.minimum(fastest * times, 1e300)
    stepping = _steps(jumps.max()) * (step.nnz + WORK_OF_A_STEP + len(times) * sums.shape[0] / 8)
    squaring = size**3 / SPEED_OF_SQUARING * (np.log2(jumps + 1) + TAYLOR_TERMS).sum()
    if size <= LARGEST_SQUARED and squaring + 100 * WORK_OF_A_STEP * len(times) < stepping:
        return np.array([sums @ _by_squaring(step, start, x) for x in jumps])
    if stepping > MOST_WORK:
        raise ValueError(
            f"following {size:,} states to t = {times.max():.3g} would take {jumps.max():.2g} "
            f"steps; see 'stationary_distribution' and 'decay_rate', or {BY_SIMULATION}"
        )
    return _by_uniformisation(step, start, sums, jumps)


def least_eigenvalue(
    flows: Any, exits: Array, classes: Array, is_flat: bool
) -> tuple[float, Array]:
    """Of minus the generator, with the distribution that decays at that rate within its class.

    The flows lie within the `classes`. After a step of inverse iteration, the eigenvalue of a class
    lies between the least and the greatest factor by which an entry fell (Collatz and Wielandt).
    """
    classes = np.unique(classes, return_inverse=True)[1]
    order = np.argsort(classes, kind="stable")
    firsts = np.searchsorted(classes[order], np.arange(classes.max() + 1))
    shift, mode = 0.0, np.ones(len(exits))
    for _ in range(MOST_SHIFTS):
        solve = solver_of(flows, exits - shift, is_flat)
        for _ in range(PATIENCE):
            times = solve(mode)
            ratios = np.where(mode > SMALLEST, mode / np.maximum(times, SMALLEST), np.nan)[order]
            low, high = (shift + x.reduceat(ratios, firsts) for x in (np.fmin, np.fmax))
            mode, before = times / np.bincount(classes, times)[classes], mode
            if high.min() - low.min() <= 2 * ACCURACY * low.min():
                is_slowest = classes == high.argmin()
                rate = shift + before[is_slowest].sum() / times[is_slowest].sum()
                return float(rate), mode * is_slowest
        # A shift is a subtraction, which only a rate that is not tiny can bear.
        if low.min() > 1e-7 * (flows.sum(axis=1) + exits).max():
            shift = low.min() - (high.min() - low.min()) / 1000
    raise LosesDigits("its two slowest modes decay at nearly the same rate")
