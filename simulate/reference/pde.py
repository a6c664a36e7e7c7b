"""Deterministic fronts by time stepping, in a window that follows them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Floats

Field = Callable[[Floats], Floats]  # du/dt inside a profile padded by `reach` cells at each end
PADDING = 2
SLOPE, BEND = np.array([1, -8, 0, 8, -1]) / 12, np.array([-1, 16, -30, 16, -1]) / 12


@dataclass(frozen=True)
class Wave:
    """A front's speed and width ∫u(1 − u)dx, extrapolated to infinite time.

    Each doubt is what the extrapolation changes by when the last third of the run is left out.
    """

    speed: float
    width: float
    speed_doubt: float
    width_doubt: float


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
        first = rate(u)
        second = rate(u + dt / 2 * first)
        third = rate(u + dt / 2 * second)
        u = u + dt / 6 * (first + 2 * second + 2 * third + rate(u + dt * third))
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
    time, position, width = (late + 1) / steps, history[late, 0], history[late, 1]
    lag = [np.log(time), time**-0.5] if pulled else []
    speed = np.linalg.lstsq(np.stack([time, time**0, *lag], axis=1), position)[0][0]
    lag = [1 / time, time**-1.5] if pulled else []
    final_width = np.linalg.lstsq(np.stack([time**0, *lag], axis=1), width)[0][0]
    return float(speed / (steps * dt)), float(final_width)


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
        speed * wave.speed, tip * wave.width, speed * wave.speed_doubt, tip * wave.width_doubt
    )
