"""The travelling wave of ∂u/∂t = f + v·u′ + e·u′² + d·u″, by shooting.

The unknown is h = −u′/(u(1 − u)) as a function of w = ln(u/(1 − u)). It tends to a constant at
both ends, where the wave is exponential.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import mpmath
import numpy as np
import scipy
import sympy
from sympy import Dummy, Expr

from ...derivations.core.algebra import factored
from ...derivations.core.nodes import Minimum, Wave
from ...derivations.core.symbols import gamma, u
from ...derivations.mean_field.equations import FieldEquation
from ..values import Compile, Values, elementwise, evaluates

END = 26.0  # u(1 − u) is 5e-12 at w = ±END
FAR = 70.0  # and here it is below any selection that counts as not 0
FLAT = 1e-5  # an h below this, in its natural unit, follows from selection alone
TIP, BACK = -1, 1
MOST_STRIDES = 200
SPLITS = "a stable mixture of the two types splits the front in two, so there is no single wave"
# For f/(u(1 − u)), v, e and d: the coefficients of u^j (1 − u)^(degree − j). In that form the
# digits survive near both ends, and the first and last coefficients are the values there.
# A fifth row, if there is one, is their common denominator.
Weights = tuple[tuple[float, ...], ...]


class Path(NamedTuple):
    """Where a shot from one end arrives: h there, or 0 if u′ vanished first."""

    height: float
    width: float


@lru_cache(maxsize=256)
def wave_of(weights: Weights) -> "TravellingWave":
    """The wave, where a growth coefficient that is mere rounding counts as 0."""
    growth, *others = weights
    if not all(math.isfinite(x) for row in weights for x in row):
        raise ValueError("the mean field is not finite at these parameters")
    if len(others) > 3 and others[3][0] < 0:
        return wave_of(tuple(tuple(-x for x in row) for row in weights))
    floor = 1e-14 * max(map(abs, growth))
    return TravellingWave((tuple(x if abs(x) > floor else 0.0 for x in growth), *others))


@dataclass(frozen=True)
class TravellingWave:
    """The wave that grows from a sharp front, with mutants on its left."""

    weights: Weights

    def __post_init__(self) -> None:
        if min(self._at(x / 64, 1 - x / 64)[3] for x in range(65)) <= 0:
            raise ValueError(
                "the mean field's diffusion is not positive at every density in this front"
            )
        if not any(self.weights[0]):
            raise ValueError("without selection the mean field spreads, and has no wave")
        if self._favoured(TIP) > 0 > self._favoured(BACK):
            raise ValueError(f"each type invades the other when rare: {SPLITS}")

    def _at(self, u: float, rest: float) -> list[float]:
        values = [
            sum(x * u**power * rest ** (len(row) - 1 - power) for power, x in enumerate(row))
            for row in self.weights
        ]
        return values if len(values) == 4 else [x / values[4] for x in values[:4]]

    def _at_level(self, w: float) -> list[float]:
        return self._at(1 / (1 + math.exp(-w)), 1 / (1 + math.exp(w)))

    def _favoured(self, side: int) -> float:
        """Has the sign of selection near an end, even if selection vanishes at the end itself."""
        return next(x for x in self.weights[0][::-side] if x)

    @cached_property
    def _mirror(self) -> "TravellingWave | None":
        """The same wave with the types swapped, if it is the wild type that invades."""
        if self._favoured(BACK) > 0:
            return None
        rows = zip((-1, -1, -1, 1, 1), self.weights, strict=False)
        return TravellingWave(tuple(tuple(sign * x for x in row[::-1]) for sign, row in rows))

    @cached_property
    def _units(self) -> tuple[float, float, float]:
        """Typical sizes of h, of the speed and of the growth rate."""
        samples = [self._at(x / 17, 1 - x / 17) for x in range(18)]
        growth, diffusion = (max(abs(sample[part]) for sample in samples) for part in (0, 3))
        return math.sqrt(growth / diffusion), math.sqrt(growth * diffusion), growth

    def _steepest(self, speed: float, side: int, w: float) -> float:
        """The largest h that the equation allows near an end, where it is linear."""
        growth, advection, _, diffusion = self._at_level(w)
        drift = side * (speed + advection)
        radical = math.sqrt(max(drift**2 + 4 * side * diffusion * growth, 0))
        if drift > 0:
            return 2 * side * growth / (radical + drift)
        return (radical - drift) / (2 * diffusion)

    def _start(self, speed: float, side: int) -> tuple[float, float]:
        """The level w at which a shot starts, and h there.

        Where selection vanishes at an end, h may vanish with it. Every path then joins the right
        one at once, so a shot starts further in, where the equation is less stiff.
        """
        level, flat = side * END, FLAT * self._units[0]
        height = self._steepest(speed, side, side * FAR)
        if height > flat:
            return level, height
        while abs(level) > 1 and 0 < self._steepest(speed, side, level - side) < flat:
            level -= side
        return level, self._steepest(speed, side, level)

    def _tail(self, side: int) -> float:
        """The part of the width that lies beyond the start of a shot."""
        level = self._start(self.speed, side)[0]
        if level == side * END:
            return math.exp(-END) / self._steepest(self.speed, side, level)

        def density(w: float) -> float:
            return 1 / (4 * math.cosh(w / 2) ** 2 * self._steepest(self.speed, side, w))

        return float(scipy.integrate.quad(density, *sorted((level, side * FAR)))[0])

    def _shoot(self, speed: float, side: int, stop: float) -> Path:
        """The path from one end to w = `stop`."""
        steep = self._units[0]

        def slope(w: float, state: list[float]) -> list[float]:
            u, rest, h = 1 / (1 + math.exp(-w)), 1 / (1 + math.exp(w)), steep * state[0]
            growth, advection, steepening, diffusion = self._at(u, rest)
            bend = (speed + advection - growth / h - steepening * h * u * rest) / diffusion
            return [(bend - h * (rest - u)) / steep, -side * u * rest / state[0]]

        def jacobian(w: float, state: list[float]) -> list[list[float]]:
            u, rest, h = 1 / (1 + math.exp(-w)), 1 / (1 + math.exp(w)), steep * state[0]
            growth, _, steepening, diffusion = self._at(u, rest)
            bend = (growth / h**2 - steepening * u * rest) / diffusion
            return [[bend - (rest - u), 0], [side * u * rest / state[0] ** 2, 0]]

        level, height = self._start(speed, side)
        first = max(height / steep, 1e-12)
        # LSODA is quick, but gives up where the diffusion or h nearly vanishes at the start.
        is_stiff = first < 1e-7 or self._at(side > 0, side < 0)[3] < 1e-4 * self._units[1] / steep
        method, accuracy = (
            (scipy.integrate.Radau, 1e-10) if is_stiff else (scipy.integrate.LSODA, 1e-12)
        )
        least = np.array([min(first, 1), 1]) * accuracy / 100
        solver = method(slope, level, [first, 0.0], stop, rtol=accuracy, atol=least, jac=jacobian)
        highest = first
        while solver.status == "running" and solver.y[0] > 1e-4 * min(first, 1):
            solver.step()
            highest = max(highest, solver.y[0])
        if solver.status == "finished" and solver.y[0] > 0:
            return Path(float(solver.y[0]), float(solver.y[1]) / steep)
        if solver.y[0] > 1e-3 * highest:
            raise ValueError("the wave's equation is too stiff to integrate at these parameters")
        return Path(0.0, math.nan)

    def _mismatch(self, speed: float) -> float:
        """Positive if the wave from the back is too steep to land on u = 0: c is too small."""
        back, tip = (self._shoot(speed, side, 0.0).height for side in (BACK, TIP))
        if back == tip == 0:  # too fast for the one half, and too slow for the other
            raise ValueError(SPLITS)
        return back - tip

    @cached_property
    def _least_speed(self) -> float | None:
        """The linear speed, if mutants are favoured at the tip."""
        growth, advection, _, diffusion = self._at(0, 1)
        if self._favoured(TIP) < 0:
            return None
        return (2 * math.sqrt(growth * diffusion) or 1e-4 * self._units[1]) - advection

    def _pushed_speed(self, low: float) -> float:
        stride = self._units[1]
        for _ in range(MOST_STRIDES):
            if self._mismatch(low) <= 0:
                low -= stride
            elif self._mismatch(low + stride) > 0:
                low += stride
            else:
                speed = float(
                    scipy.optimize.brentq(self._mismatch, low, low + stride, xtol=1e-11 * stride)
                )
                back, tip = (self._shoot(speed, side, 0.0).height for side in (BACK, TIP))
                if abs(back - tip) > 1e-5 * back:  # one half jumps past the other
                    raise ValueError(SPLITS)
                return speed
        raise ValueError("no speed joins the two halves of the wave at these parameters")

    @cached_property
    def _solution(self) -> tuple[float, bool]:
        """The speed, and whether the front is pushed."""
        if self._mirror:
            return -self._mirror.speed, self._mirror.pushed
        least = self._least_speed
        if least is None:
            return self._pushed_speed(1e-3 * self._units[1] - self._at(0.5, 0.5)[1]), True
        if self._mismatch(least) > 1e-6:
            return self._pushed_speed(least), True
        if min(self.weights[0]) < 0 and not self._shoot(least, BACK, -END).height:
            raise ValueError(SPLITS)
        return least, False

    @property
    def speed(self) -> float:
        return self._solution[0]

    @property
    def pushed(self) -> bool:
        return self._solution[1]

    @cached_property
    def width_or_infinity(self) -> float:
        if self._mirror:
            return self._mirror.width_or_infinity
        for side in (TIP, BACK):
            growth, advection, *_ = self._at(side > 0, side < 0)
            if growth == 0 and side * (self.speed + advection) > -1e-3 * self._units[1]:
                return math.inf
        if self.pushed:  # the steep tip repels a path from the back, so meet in the middle
            return sum(self._shoot(self.speed, x, 0.0).width + self._tail(x) for x in (BACK, TIP))
        return self._shoot(self.speed, BACK, -END).width + self._tail(BACK)

    @property
    def width(self) -> float:
        if not math.isfinite(self.width_or_infinity):
            raise ValueError(
                "the front's width is infinite: selection vanishes at one end, so that tail falls "
                "only as a power of the distance. Its speed is finite"
            )
        return self.width_or_infinity

    @cached_property
    def core(self) -> float:
        """The front's shortest length: its width, 1/h at u = 1/2, or 2/h at either end.

        The three nearly agree for FKPP, but a dominant mutant's tip is much steeper than the rest.
        """
        if self._mirror:
            return self._mirror.core
        middle = self._units[0] * self._shoot(self.speed, BACK, 0.0).height
        ends = (self._steepest(self.speed, side, side * FAR) / 2 for side in (TIP, BACK))
        return min(1 / max(middle, *ends), self.width_or_infinity)


def least_value(function: Callable[[float], float]) -> float:
    """The minimum over γ > 0 of a function with one, bracketed on a logarithmic grid."""
    grid = [step / 2 for step in range(-120, 9)]
    values = [function(math.exp(x)) for x in grid]
    best = values.index(min(values))
    if best in (0, len(grid) - 1):
        return math.nan
    bounds, options = (grid[best - 1], grid[best + 1]), {"xatol": 1e-9}
    found = scipy.optimize.minimize_scalar(
        lambda x: function(math.exp(x)), bounds=bounds, options=options
    )
    return float(found.fun)


@evaluates(Minimum)
def _minimum(part: Compile, node: Expr, values: Values, precise: bool) -> Any:
    function = part(node.args[0].expr)

    def least(point: Values) -> float:
        return least_value(lambda x: function({**point, gamma: x}))

    if not precise:
        return elementwise(least, values, node.free_symbols)
    slope = part(node.args[0].expr.diff(gamma))
    low, high = mpmath.mpf(-200), mpmath.mpf(7)
    for _ in range(mpmath.mp.prec // 2 + 20):  # the minimum is flat: half the digits suffice
        middle = (low + high) / 2
        rising = slope({**values, gamma: mpmath.exp(middle)}, True) > 0
        low, high = (low, middle) if rising else (middle, high)
    return function({**values, gamma: mpmath.exp(low)}, True)


@evaluates(Wave)
def _wave(part: Compile, node: Expr, values: Values, precise: bool) -> Any:
    if precise:
        raise NotImplementedError("a wave that is found by shooting has about 10 digits")
    rows = _field_weights(node.args[0].expr)

    def measured(point: Values) -> float:
        wave = wave_of(tuple(tuple(float(part(x)(point)) for x in row) for row in rows))
        return float(getattr(wave, node.measure))

    return elementwise(measured, values, node.free_symbols)


@lru_cache(maxsize=64)
def _field_weights(rate: Expr) -> list[list[Expr]]:
    field = FieldEquation.of(rate)
    growth = factored(field.growth / (u * (1 - u)))
    parts = growth, field.advection, field.steepening, field.diffusion
    bottom = sympy.lcm_list([sympy.denom(x).as_independent(u, as_Add=False)[1] for x in parts])
    if bottom == 1:
        return [_bernstein(x) for x in parts]
    return [*(_bernstein(factored(x * bottom)) for x in parts), _bernstein(bottom)]


def _bernstein(polynomial: Expr) -> list[Expr]:
    """The coefficients of u^j (1 − u)^(degree − j)."""
    degree, odds = max(sympy.degree(polynomial, u), 0), Dummy()
    homogeneous = sympy.cancel(polynomial.subs(u, odds / (1 + odds)) * (1 + odds) ** degree)
    return [factored(sympy.Poly(homogeneous, odds).nth(power)) for power in range(degree + 1)]
