"""The travelling wave of ∂u/∂t = f + v·u′ + e·u′² + d·u″, by shooting.

The unknown is h = −u′/(u(1 − u)) as a function of w = ln(u/(1 − u)). It tends to a constant at
both ends, where the wave is exponential.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

END = 26.0  # u(1 − u) is 5e-12 at w = ±END

# (u, 1 − u) -> f/(u(1 − u)), v, e, d. Passing both shares keeps the digits near either end.
Coefficients = Callable[[float, float], tuple[float, float, float, float]]


@dataclass(frozen=True)
class TravellingWave:
    """The wave that grows from a sharp front, with mutants on its left."""

    coefficients: Coefficients

    def __post_init__(self) -> None:
        samples = [self.coefficients(x / 64, 1 - x / 64) for x in range(65)]
        if min(sample[3] for sample in samples) <= 0:
            raise ValueError("the mean field's diffusion is not positive at these parameters")
        if not any(sample[0] for sample in samples):
            raise ValueError("without selection the mean field spreads, and has no wave")
        if samples[0][0] > 0 > samples[-1][0]:
            raise ValueError("each type invades the other when rare, so there is no single front")

    @cached_property
    def _mirror(self) -> "TravellingWave | None":
        """The same wave with the types swapped, if it is the wild type that invades."""

        def swapped(u: float, rest: float) -> tuple[float, float, float, float]:
            growth, advection, steepening, diffusion = self.coefficients(rest, u)
            return -growth, -advection, -steepening, diffusion

        return TravellingWave(swapped) if self.coefficients(1, 0)[0] < 0 else None

    @cached_property
    def _units(self) -> tuple[float, float]:
        """Typical sizes of h and of the speed."""
        samples = [self.coefficients(x / 8, 1 - x / 8) for x in range(9)]
        growth, diffusion = (max(abs(sample[part]) for sample in samples) for part in (0, 3))
        return math.sqrt(growth / diffusion), math.sqrt(growth * diffusion)

    def _end_value(self, speed: float, side: int) -> float:
        """The steepest h that the linearised equation allows at the tip (−1) or the back (+1)."""
        growth, advection, _, diffusion = self.coefficients(side > 0, side < 0)
        drift = side * (speed + advection)
        radical = math.sqrt(max(drift**2 + 4 * side * diffusion * growth, 0))
        if drift > 0:
            return 2 * side * growth / (radical + drift)
        return (radical - drift) / (2 * diffusion)

    def _shoot(self, speed: float, side: int, stop: float) -> tuple[float, float]:
        """h at w = `stop` (0 if it vanishes first), and the part of the width that was crossed."""
        steep = self._units[0]

        def slope(w: float, state: list[float]) -> list[float]:
            u, rest, h = 1 / (1 + math.exp(-w)), 1 / (1 + math.exp(w)), steep * state[0]
            growth, advection, steepening, diffusion = self.coefficients(u, rest)
            bend = (speed + advection - growth / h - steepening * h * u * rest) / diffusion
            return [(bend - h * (rest - u)) / steep, -side * u * rest / state[0]]

        first = max(self._end_value(speed, side) / steep, 1e-12)

        def stalls(w: float, state: list[float]) -> float:
            return state[0] - 1e-4 * first

        stalls.terminal = True  # type: ignore[attr-defined]
        # LSODA is quick, but gives up where the diffusion nearly vanishes at the start.
        stiff = self.coefficients(side > 0, side < 0)[3] < 1e-4 * self._units[1] / steep
        method, accuracy = ("Radau", 1e-10) if stiff else ("LSODA", 1e-12)
        span, tolerances = (side * END, stop), {"rtol": accuracy, "atol": accuracy / 100}
        path = solve_ivp(slope, span, [first, 0.0], method, events=stalls, **tolerances)
        if path.status < 0:
            raise ValueError(f"the wave equation could not be integrated: {path.message}")
        if path.status:
            return 0.0, math.nan
        return float(path.y[0, -1]), float(path.y[1, -1] / steep)

    def _mismatch(self, speed: float) -> float:
        """Positive if the wave from the back is too steep to land on u = 0: c is too small."""
        return self._shoot(speed, 1, 0.0)[0] - self._shoot(speed, -1, 0.0)[0]

    @cached_property
    def _linear_speed(self) -> float | None:
        growth, advection, _, diffusion = self.coefficients(0, 1)
        return 2 * math.sqrt(growth * diffusion) - advection if growth > 0 else None

    @cached_property
    def pushed(self) -> bool:
        if self._mirror:
            return self._mirror.pushed
        return self._linear_speed is None or self._mismatch(self._linear_speed) > 1e-6

    @cached_property
    def speed(self) -> float:
        if self._mirror:
            return -self._mirror.speed
        low, stride = self._linear_speed, self._units[1]
        if low is not None and not self.pushed:
            return low
        if low is None:
            low = 1e-3 * stride - self.coefficients(0, 1)[1]
        while self._mismatch(low) <= 0:
            low -= stride
        while self._mismatch(low + stride) > 0:
            low += stride
        return float(brentq(self._mismatch, low, low + stride, xtol=1e-11 * stride))

    @cached_property
    def width(self) -> float:
        if self._mirror:
            return self._mirror.width
        if self.pushed:  # the steep tip repels a path from the back, so meet in the middle
            return sum(self._shoot(self.speed, side, 0.0)[1] for side in (1, -1))
        return self._shoot(self.speed, 1, -END)[1]


def least_value(function: Callable[[float], float]) -> float:
    """The minimum over γ > 0 of a function with one, bracketed on a logarithmic grid."""
    grid = [step / 2 for step in range(-120, 9)]
    values = [function(math.exp(x)) for x in grid]
    best = values.index(min(values))
    if best in (0, len(grid) - 1):
        return math.nan
    bounds, options = (grid[best - 1], grid[best + 1]), {"xatol": 1e-9}
    found = minimize_scalar(lambda x: function(math.exp(x)), bounds=bounds, options=options)
    return float(found.fun)
