"""Deterministic fronts by time stepping, in a window that follows them.

A wave in the continuum has one density. On the lattice, densities are arrays over (copy, i,
species). Both ends of the window are flat.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..arrays import Floats
from ..spec.rules import Rules
from .generator import drift, jumps

Field = Callable[[Floats], Floats]  # du/dt inside a profile padded by `reach` cells at each end
PADDING = 2
SLOPE, BEND = np.array([1, -8, 0, 8, -1]) / 12, np.array([-1, 16, -30, 16, -1]) / 12
KICK = 1e-7
FADED = 1e-3


@dataclass(frozen=True)
class Wave:
    """A front's speed and width ∫u(1 − u)dx, extrapolated to infinite time.

    Each error is what the extrapolation changes by when the last third of the run is left out.
    """

    speed: float
    width: float
    speed_error: float
    width_error: float


def runge_kutta(rate: Callable[[Any], Any], state: Any, dt: float) -> Any:
    """The change in one step of the classical fourth-order method."""
    first = rate(state)
    second = rate(state + dt / 2 * first)
    third = rate(state + dt / 2 * second)
    return dt / 6 * (first + 2 * second + 2 * third + rate(state + dt * third))


def final_speed(positions: Floats, dt: float, is_pulled: bool, skipped: int = 4) -> float:
    """Fitted to all but the first 1/`skipped` of the positions.

    The fit allows for a pulled front's lag in ln t and 1/√t.
    """
    late = np.arange(len(positions) // skipped, len(positions))
    time = (late + 1) / len(positions)
    lag = [np.log(time), time**-0.5] if is_pulled else []
    slope = np.linalg.lstsq(np.stack([time, time**0, *lag], axis=1), positions[late])[0][0]
    return float(slope / (len(positions) * dt))


def continuum_field(rate: Callable[[Floats, Floats, Floats], Floats], dx: float) -> Field:
    """Fourth-order differences for ∂u/∂t = rate(u, u′, u″); they need PADDING cells."""

    first, second = SLOPE / dx, BEND / dx**2

    def field(u: Floats) -> Floats:
        return rate(u[2:-2], np.correlate(u, first), np.correlate(u, second))

    return field


def travelling_wave(
    field: Field, *, reach: int, dx: float, dt: float, duration: float, length: float, pulled: bool
) -> Wave:
    """Integrate from a sharp front with Runge–Kutta steps, and measure the late front.

    A pulled front lags its final speed by 3/(2λt), where λ is the decay rate of its tip
    (Bramson; Ebert and van Saarloos), and then by a term in t^(−3/2). Both are fitted here,
    not assumed. A pushed front settles exponentially. The window must hold the tip out to
    several √(Dt), or its end acts as a cut-off and slows the front.
    """
    cells = int(length / dx)
    home, steps = cells // 4, int(duration / dt)
    u = (np.arange(cells) < home) * 1.0
    padded = np.concatenate([np.ones(reach), u, np.zeros(reach)])

    def rate(profile: Floats) -> Floats:
        padded[reach:-reach] = profile
        return field(padded)

    moved, history = 0, np.empty((steps, 2))
    for step in range(steps):
        u = u + runge_kutta(rate, u, dt)
        history[step] = (moved + u.sum()) * dx, (u * (1 - u)).sum() * dx
        if shift := int(u.sum() - home):
            u = np.concatenate([np.ones(max(-shift, 0)), u, np.zeros(max(shift, 0))])
            u, moved = u[max(shift, 0) :][:cells], moved + shift
    (speed, width), (early_speed, early_width) = (
        _extrapolated(history[:end], dt, pulled) for end in (steps, 2 * steps // 3)
    )
    return Wave(speed, width, abs(speed - early_speed), abs(width - early_width))


def _extrapolated(history: Floats, dt: float, pulled: bool) -> tuple[float, float]:
    """The final speed and width, from the positions and widths after each step."""
    steps = len(history)
    late = np.arange(steps // 3, steps)
    time, width = (late + 1) / steps, history[late, 1]
    lag = [1 / time, time**-1.5] if pulled else []
    final_width = np.linalg.lstsq(np.stack([time**0, *lag], axis=1), width)[0][0]
    return final_speed(history[:, 0], dt, pulled, 3), float(final_width)


@lru_cache(maxsize=32)
def _scaled_front(s: float) -> Wave:
    """In units of the tip's length and of its growth rate."""
    bend = 9 * BEND / (1 + s)

    def field(padded: Floats) -> Floats:
        u = padded[2:-2]
        rest = 1 - u
        return np.asarray((1 + s * rest) * np.correlate(padded, bend) + u * rest)

    return travelling_wave(
        field, reach=PADDING, dx=1 / 3, dt=0.04, duration=100, length=130, pulled=True
    )


def diffusive_front(D: float, growth: float, s: float) -> Wave:
    """The front of ∂u/∂t = D[1 + s(1 − u)]u″ + growth·u(1 − u); s = 0 is classical FKPP."""
    tip, wave = np.sqrt(D * (1 + s) / growth), _scaled_front(s)
    speed = tip * growth
    return Wave(
        speed * wave.speed, tip * wave.width, speed * wave.speed_error, tip * wave.width_error
    )


def _shifted(values: Any, offset: int) -> Any:
    """The values at i + offset, along the second axis."""
    return values.take(np.arange(offset, values.shape[1] + offset), 1, mode="clip")


def event_rates(rules: Rules, densities: Any) -> list[Any]:
    """Over N. In the plane the front is flat."""
    moves = jumps(rules, rules.size * densities[:, :, None], flat_ends=True)
    return [rate[..., 0] / rules.size for rate, _ in moves]


def density_drift(rules: Rules, densities: Any) -> Any:
    return drift(rules, rules.size * densities[:, :, None], flat_ends=True)[:, :, 0] / rules.size


@dataclass
class SteppedFront:
    """The foremost point of a front, seen from the `side` ahead (+1) or behind (−1)."""

    rules: Rules
    densities: Floats
    side: int
    dt: float
    moved: int = 0
    peaks: Any = 0.0  # the greatest height that each species has had

    def step(self) -> None:
        change = runge_kutta(partial(density_drift, self.rules), self.densities, self.dt)
        change[:, -1 if self.side > 0 else 0] = 0  # or the faintest tip would grow there
        self.densities = self.densities + change

    @property
    def steepest(self) -> float:
        """The largest step between neighbouring sites."""
        return float(np.abs(np.diff(self.densities[0], axis=0)).max())

    def _crossing(self) -> float:
        """At half the height of one species. Of several, at a tenth of any that has not faded."""
        inwards = self.densities[0, :: -self.side]
        heights = np.abs(inwards - inwards[0])
        peaks = heights.max(axis=0)
        self.peaks = np.maximum(self.peaks, peaks)
        height = (heights / np.maximum(peaks, FADED * self.peaks + 1e-300)).max(axis=1)
        level = 0.5 if np.count_nonzero(self.peaks) == 1 else 0.1
        inside = max(int(np.argmax(height > level)), 1)
        place = inside - (height[inside] - level) / (height[inside] - height[inside - 1] or 1)
        return float(len(height) - 1 - place if self.side > 0 else place)

    def positions(self, steps: int) -> Floats:
        """After each step. The window follows the first copy."""
        home, found = round(self._crossing()), np.empty(steps)
        for number in range(steps):
            self.step()
            crossing = np.nan_to_num(self._crossing(), nan=home, posinf=home, neginf=home)
            found[number], shift = self.moved + crossing, int(crossing - home)
            self.densities, self.moved = _shifted(self.densities, shift), self.moved + shift
        return found

    def kicked(self, steps: int, reach: int) -> float:
        """Σ rate·shift² over the events now, where each count is nudged to see what it shifts."""
        now, (sites, species) = self.densities[:1], self.densities.shape[1:]
        near = np.abs(np.arange(sites) - self._crossing()) < reach
        kicks = KICK * np.eye(sites * species).reshape(-1, sites, species)[np.repeat(near, species)]
        self.densities = np.concatenate([now, now + kicks])
        self.positions(steps)
        later, self.densities = self.densities, self.densities[:1]
        speed = np.diff(self.positions(steps)[[0, -1]])[0] / (steps - 1) / self.dt
        velocity = density_drift(self.rules, later[:1])[0]
        delays = np.tensordot(later[1:] - later[0], velocity, 2) / np.sum(velocity**2)
        effects = np.zeros((1, sites, species))
        effects[0, near] = (speed * delays / KICK).reshape(-1, species)
        shifts = (
            sum(k * _shifted(effects[..., x], di) for x, di, _, k in row)
            for row in self.rules.changes
        )
        return float(
            sum(
                (rate * x**2).sum()
                for rate, x in zip(event_rates(self.rules, now), shifts, strict=True)
            )
        )
