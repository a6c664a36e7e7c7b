"""A split-step integrator of ∂u/∂t = D u″ + a u(1 − u) + √(b u(1 − u)) η.

The noise draws every cell's value as a binomial fraction. Unlike a clipped Euler step, that
keeps the mean exact and leaves 0 and 1 absorbing. Half a step of diffusion and of growth stands
on either side of it. The scheme is approximate: steady values are of second order in dt.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from ..arrays import Floats, Words
from ..native.compiled import compiled, inlined, inner_allocating, inner_inlined
from ..native.streams import open_generator, open_stream
from ..observables.fronts import GROWTH, Recorder, record, should_stop, steps_of
from .base import FrontEngine, Recording, Request

MARGIN = 3  # two half steps spread the front by two cells
Random = np.random.Generator | None


class Scheme(NamedTuple):
    """The equation in units of one cell, and the largest step."""

    diffusion: float
    growth: float
    noise: float
    dt: float


@inlined
def _diffuse(cells: Floats, share: float) -> None:
    """An explicit step in place; the first and the last cell stay as they are."""
    left = cells[0]
    for cell in range(1, len(cells) - 1):
        here = cells[cell]
        cells[cell], left = here + share * (left + cells[cell + 1] - 2 * here), here


@inlined
def _grow(cells: Floats, gain: float) -> float:
    """The exact logistic step in place. Returns how much was added."""
    total = 0.0
    for cell in range(len(cells)):
        u = cells[cell]
        growth = gain * u * (1 - u) / (1 + gain * u)
        cells[cell], total = u + growth, total + growth
    return total


@inner_inlined
def _drawn_frequency(share: float, fewer: int, chance_of_fewer: float, random: Random) -> float:
    if random is None:
        sample = fewer + (np.random.random() >= chance_of_fewer)
        return np.random.binomial(sample, share) / sample
    else:  # numba drops the branch that cannot be typed only if it is written out
        sample = fewer + (random.random() >= chance_of_fewer)
        return random.binomial(sample, share) / sample


@inner_inlined
def _step(
    cells: Floats, share: float, gain: float, loss: float, random: Random
) -> tuple[int, int, int, float]:
    """In place. Returns the span of the mixed cells, how many were drawn, and the growth."""
    # Wright–Fisher noise destroys the share `loss` of u(1 − u), and a sample of M the share 1/M.
    # Choosing between the two nearest whole M matches that exactly.
    fewer = int(min(1 / loss, 1e9))
    chance_of_fewer = (loss * (fewer + 1) - 1) * fewer

    grown, drawn = _grow(cells, gain), 0
    _diffuse(cells, share)
    for cell in range(len(cells)):
        if 0 < cells[cell] < 1:
            cells[cell] = _drawn_frequency(cells[cell], fewer, chance_of_fewer, random)
            drawn += 1
    _diffuse(cells, share)
    grown += _grow(cells, gain)

    first, end = 0, len(cells)
    while cells[first] >= 1:
        first += 1
    while first < end and cells[end - 1] <= 0:
        end -= 1
    return first, end, drawn, grown


@inner_allocating
def _centred(profile: Floats) -> tuple[Floats, int]:
    """A window with room for the front to move, and where the profile starts in it."""
    room = len(profile) + 16 * MARGIN
    window = np.zeros(len(profile) + 2 * room)
    for cell in range(room + len(profile)):
        window[cell] = 1.0 if cell < room else profile[cell - room]
    return window, room


@compiled
def simulate_sfkpp(
    scheme: Scheme, key: Words, first: int, recorder: Recorder, random: Random, stream: Words
) -> None:
    """Run a batch of replicas from a sharp front, numbered from `first`.

    `stream` is the state of `random`. Without that generator, the numbers are those of format 1,
    whose seeds of 32 bits let different runs share replicas.
    """
    for replica in range(len(recorder.series)):
        if random is None:  # numba's own generator is per thread, which a replica never leaves
            np.random.seed(np.uint32(key[0] + np.uint64(first + replica)))
        for index, word in enumerate(open_stream(key, first + replica)):
            stream[index] = word
        window, low = _centred(np.empty(0))
        high, origin, time, events, growth = low, 1, 0.0, 0, 0.0
        for sample, until in enumerate(recorder.times):
            steps = math.ceil((until - time) / scheme.dt * (1 - 1e-12))
            dt = (until - time) / max(steps, 1)
            loss, gain = -math.expm1(-scheme.noise * dt), math.expm1(scheme.growth * dt / 2)
            for step in range(steps):
                if should_stop(recorder, replica, time + step * dt):
                    return
                if low < MARGIN or high + MARGIN > len(window):
                    window, moved = _centred(window[low:high])
                    low, high = moved, moved + high - low
                cells, share = window[low - MARGIN : high + MARGIN], scheme.diffusion * dt / 2
                start, end, changed, grown = _step(cells, share, gain, loss, random)
                low, high = low - MARGIN + start, low - MARGIN + end
                origin, events, growth = origin + start - MARGIN, events + changed, growth + grown
            time = until
            edges, levels = steps_of(window[low:high], origin)
            record(recorder, replica, sample, edges, levels, events)
            recorder.series[replica, sample, GROWTH] = growth


@dataclass(frozen=True)
class SplitStep(FrontEngine):
    kind = "sfkpp"
    stored_keys = ("D", "a", "b", "dt", "cell", "short_seeds")
    method = "split steps"
    capacity, has_counts, estimates_from_events = 1, False, True
    D: float
    a: float
    b: float
    dt: float
    cell: float = 1.0
    # The streams of format 1, kept for its files. A run that differs only so is the same run.
    short_seeds: bool = field(default=False, compare=False)

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> Self:
        return super().from_fields({"short_seeds": True, **fields})  # format 1 lacks the key

    @classmethod
    def build(cls, request: Request) -> Self | None:
        if not request.is_plain_front or request.hand_written != cls.kind:
            return None
        given = request.values
        D, a, b = (given[name] for name in ("D", "a", "b"))
        dx = given.get("dx", min(1.0, D / b))
        largest = min(dx**2 / (2 * D), dx / b)
        dt = given.get("dt", min(largest / 4, 0.1 * dx / b, 0.05 / max(abs(a), 1e-300)))
        if dt > largest:
            raise ValueError(f"dt must be at most min(dx²/2D, dx/b) = {largest:.6g}, not {dt:g}")
        return cls(D, a, b, dt, dx)

    def run(self, recording: Recording) -> None:
        scheme = Scheme(self.D / self.cell**2, self.a, self.b / self.cell, self.dt)
        random, stream = (None, np.empty(4, np.uint64)) if self.short_seeds else open_generator()
        simulate_sfkpp(scheme, recording.key, recording.first, recording.recorder, random, stream)

    def displacement_estimator(self, moved: Floats, events: Floats, growth: Floats) -> Floats:
        return growth

    def extent(self) -> float:
        return 4 + 16 * self.D / (self.b * self.cell)

    def activity(self) -> float:
        return self.extent() / self.dt

    def work(self) -> float:
        return 15 * self.activity()
