"""The tip and the speed of a front between two uniform states, from the simulator's rules."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..arrays import Floats
from ..engines.tau_leaping.engine import step_between
from ..spec.rules import Rules
from .time_stepping import SteppedFront, final_speed
from .uniform_states import Linearisation, arising, relaxed

MOST_STEPS, STEPS_AT_ONCE, MOST_SITES = 2500, 125, 1500
TOLERANCE = 0.02  # of a stepped speed; that of a pulled front is extrapolated
WAVE_NUMBERS = np.linspace(0, np.pi, 400)[1:]


class Tip(NamedTuple):
    """Of the species that multiply together in the state on one `side`: +1 is ahead."""

    linear: Linearisation
    species: Any
    side: int
    is_fed: bool  # by other species

    def speed(self, decay: complex) -> complex:
        """c(γ), outwards."""
        return complex(self.linear.eigenvalue(self.species, -self.side * decay) / decay)

    def selected(self) -> float:
        """The γ at which that is least."""
        least = scipy.optimize.minimize_scalar(
            lambda x: self.speed(np.exp(x)).real, bounds=(-12, 3), options={"xatol": 1e-9}
        )
        return float(np.exp(least.x))


class Outcome(NamedTuple):
    """A front whose speed has settled. It `is_wave` if its profile has too."""

    front: SteppedFront
    steps: int
    speed: float
    unit: float  # of the speed, which may itself be 0
    is_wave: bool


@dataclass(frozen=True)
class Invasion:
    """A step between these densities."""

    rules: Rules
    behind: tuple[float, ...]
    ahead: tuple[float, ...]

    @cached_property
    def present(self) -> Any:
        return arising(self.rules, np.maximum(self.behind, self.ahead))

    @cached_property
    def states(self) -> dict[int, Floats | None]:
        """The steady state on each side."""
        ends = {1: self.ahead, -1: self.behind}
        return {side: relaxed(self.rules, np.array(x)) for side, x in ends.items()}

    def _tips(self, side: int) -> list[Tip]:
        if (state := self.states[side]) is None:
            return []
        linear = Linearisation(self.rules, state)
        if not np.isfinite(linear.table).all():
            return []
        feeds = np.abs(linear.table).max(axis=(0, 1)) * np.outer(self.present, self.present) > 0
        _, labels = scipy.sparse.csgraph.connected_components(feeds, connection="strong")
        groups = (labels == x for x in np.unique(labels[self.present]))
        return [
            Tip(linear, np.flatnonzero(x), side, bool(feeds[x][:, ~x].any()))
            for x in groups
            if linear.eigenvalue(x, 0.0).real > 1e-10 * linear.rate
        ]

    @cached_property
    def tips(self) -> list[Tip]:
        """Those ahead, or else those behind, from the fastest down."""
        found = self._tips(1) or self._tips(-1)
        return sorted(found, key=lambda x: -x.speed(x.selected()).real)

    @cached_property
    def tip(self) -> Tip | None:
        """The fastest, if it migrates outwards."""
        return self.tips[0] if self.tips and self.tips[0].selected() < 19 else None

    @cached_property
    def decay(self) -> float:
        return self.tip.selected() if self.tip else np.inf

    @property
    def side(self) -> int:
        return self.tips[0].side if self.tips else 1

    @cached_property
    def is_regular(self) -> bool:
        """Whether a steady state is invaded from one side, and forms no pattern or oscillation."""
        if (state := self.states[self.side]) is None:
            return False
        linear = Linearisation(self.rules, state)
        if not np.isfinite(linear.table).all() or (self.side > 0 and self.tips and self._tips(-1)):
            return False
        for decay in {0.0, self.decay if self.tip else 0.0}:
            rates = linear.eigenvalue(self.present, -self.side * decay + 1j * WAVE_NUMBERS).real
            plain, noise = linear.eigenvalue(self.present, -self.side * decay), 1e-10 * linear.rate
            if rates.max() > max(plain.real, 0) + noise or min(abs(plain.imag), plain.real) > noise:
                return False
        return True

    @cached_property
    def _ends(self) -> Floats:
        """Behind and ahead. The invaded state has settled, and for one species so has the other."""
        ends = {-1: np.array(self.behind), 1: np.array(self.ahead)}
        for side, state in self.states.items():
            if state is not None and (side == self.side or self.present.sum() == 1):
                ends[side] = state
        return np.array([ends[-1], ends[1]])

    @property
    def height(self) -> float:
        """Of the step, for one species."""
        return float(np.abs(np.diff(self._ends, axis=0)).max())

    @cached_property
    def _scales(self) -> tuple[float, Floats]:
        """The fastest rate of growth or decay, and the lengths that it gives to each species."""
        between = np.linspace(self._ends[0], self._ends[1], 9)
        found = [x for y in between if np.isfinite((x := Linearisation(self.rules, y)).table).all()]
        rates = (np.linalg.eigvals(x.matrices(0.0)[self.present][:, self.present]) for x in found)
        rate = max((np.abs(x).max() for x in rates), default=0.0)
        if rate <= 1e-11 * max((x.rate for x in found), default=0.0):
            return 0.0, np.empty(0)
        moments = [np.einsum("ij,ijaa->a", x.offsets[0] ** 2, np.abs(x.table)) for x in found]
        spreads = np.max(moments, axis=0)[self.present]
        return rate, 1 / np.arccosh(1 + rate / spreads[spreads > 0])

    @property
    def length(self) -> float:
        return float(self._scales[1].max(initial=0))

    @property
    def natural_speed(self) -> float:
        return self._scales[0] * self.length

    @cached_property
    def outcome(self) -> Outcome | None:
        """By plain time stepping. None if the speed does not settle within the effort."""
        (rate, lengths), rules, side = self._scales, self.rules, self.side
        is_unchecked = self.present.sum() == 1 and self.states[-side] is None
        if not len(lengths) or self.states[side] is None or is_unchecked or not self.height:
            return None
        rear = int(20 * self.length) + 4 * rules.span
        tip = int(70 * max(self.length, 1 / self.decay)) + 4 * rules.span
        if 3 * rear > MOST_SITES:
            return None
        sites = (rear, min(tip, MOST_SITES - rear))[::side]
        steady = [x for x in self.states.values() if x is not None]
        dt = 2 * step_between(rules, rules.size * np.array([*self._ends, *steady]))
        front = SteppedFront(rules, np.repeat(self._ends, sites, axis=0)[None], side, dt)
        linear = self.tip.speed(self.decay).real if self.tip else -np.inf
        growth = self.tip.linear.eigenvalue(self.tip.species, 0.0).real if self.tip else 0.0
        positions, slopes = np.empty(0), []
        while len(positions) < MOST_STEPS:
            with np.errstate(all="ignore"):
                positions = np.append(positions, front.positions(STEPS_AT_ONCE))
            if not np.isfinite(front.densities).all():
                return None
            slopes.append(front.steepest)
            steps, late = len(positions), final_speed(positions, dt, False, 2)
            unit = max(abs(late), self.natural_speed / 10)
            is_pulled = side * late < linear + TOLERANCE / 4 * unit
            found, earlier = (
                final_speed(positions[:x], dt, is_pulled, 4 if is_pulled else 2)
                for x in (steps, 3 * steps // 4)
            )
            # A narrow front jumps from site to site, so it must have passed many, or none.
            is_even = lengths.min() > 1 or not 1e-6 < abs(late) * steps * dt < 30
            if is_pulled:
                is_late = steps * dt * growth > 90 and rear + tip <= MOST_SITES
            else:
                is_late = steps * dt * rate > 90
            # The tail of a species that is used up may be far longer than the front.
            entered = front.densities[0, :: -1 if found > 0 else 1][: min(sites) // 3]
            fits = np.ptp(entered, axis=0).max() < 1e-4 * np.ptp(front.densities[0], axis=0).max()
            is_clear = is_late and is_even and fits and len(slopes) > 1
            if is_clear and abs(found - earlier) < TOLERANCE / 8 * unit:
                is_steep = slopes[-1] > 0.93 * slopes[len(slopes) // 2 - 1]
                return Outcome(front, steps, found, unit, is_steep and self._is_whole(front))
        return None

    def _is_whole(self, front: SteppedFront) -> bool:
        """Whether the front joins the two states, if it is of one species."""
        if self.present.sum() > 1:
            return True
        rear = front.densities[0, :: self.side][: int(8 * self.length) + 1]
        return bool(np.abs(rear - self._ends[:: self.side][0]).max() < 0.02 * self.height)
