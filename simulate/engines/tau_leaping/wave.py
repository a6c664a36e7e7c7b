"""The genetics of a wave: several species that invade together, in a window that follows them.

Events go on behind the front, where a wall cuts the population off. What is left behind that wall
has no descendants at the front.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...arrays import Floats, Words
from ...native.streams import open_stream
from ...observables.census import Census, take_census
from ...observables.fronts import POSITION, PROGRESS, STOP
from ...observables.stopping import Watch
from ..base import Recording, Request
from ..faults import InvalidState
from .engine import Leaper, TauLeaping, states_of, step_between
from .moving_window import MovingWindow

LEAST_PLATEAU = 0.3  # of the peak. Below it the wave is a pulse, whose height is that peak
COST_OF_A_CRITICAL_EVENT = 10  # in events of the island engine


@dataclass(frozen=True)
class HalfHeightWindow(MovingWindow):
    """It follows the foremost point at which the `leaders` together have half their height."""

    @cached_property
    def _backgrounds(self) -> tuple[None, tuple[float, ...]]:
        return None, self.ahead

    def _position(self, leaper: Leaper) -> float | None:
        held = np.append(leaper.counts[:, 0, list(self.leaders)].sum(axis=1), 0)
        if not (peak := held.max()):
            return None
        plateau = held[: self.sites // 2].mean()
        half = (plateau if plateau > LEAST_PLATEAU * peak else peak) / 2
        last = np.flatnonzero(held >= half)[-1]
        return float(leaper.first + last + (held[last] - half) / (held[last] - held[last + 1]))

    _first_position = _position


@dataclass(frozen=True)
class Wave(TauLeaping):
    """The window holds so many `sites` behind the front. Its method is "exact" or "leap".

    If the domain has a mutation, the wave first runs for the time `settling`. The mutant is then
    put as far ahead of the front as the domain's corner says.
    """

    kind = "wave"
    stored_keys = (*TauLeaping.stored_keys, "sites", "settling")
    sites: int = 0
    settling: float = 0.0

    @classmethod
    def build(cls, request: Request) -> Self | None:
        if (window := request.window) is None:
            return None
        rules, domain = request.rules, request.domain
        step = request.dt or step_between(rules, states_of(rules, domain))
        measured = request.observed, None, False, request.formulas
        return cls(rules, domain, request.method, *measured, step, *window)

    def is_consistent(self) -> bool:
        """As a box of one site it is a population that leaps, for which anything may be active."""
        boxed = replace(self, method="leap", domain=replace(self.domain, sides=(1,)))
        is_own = type(self.sites) is int and 2 <= self.sites < 2**31 and 0 <= self.settling < np.inf
        is_own &= self.method in ("exact", "leap") and not self.domain.sides
        return is_own and self.dimensions == 1 and TauLeaping.is_consistent(boxed)

    @property
    def is_front(self) -> bool:  # type: ignore[override]
        return False

    @property
    def attributes(self) -> dict[str, Any]:
        own = super().attributes if self.method == "leap" else {"method": self.method}
        return own | {"window": self.sites, "settling": self.settling}

    @cached_property
    def window(self) -> HalfHeightWindow:
        domain, is_exact = self.domain, self.method == "exact"
        leaders = tuple(x for x, count in enumerate(domain.ahead) if not count)
        return HalfHeightWindow(
            self.rules, domain.behind, domain.ahead, self.sites, self.dt, is_exact, leaders=leaders
        )

    def _followed(
        self, leaper: Leaper, times: Sequence[float], report: Callable[[float], object]
    ) -> Iterator[float]:
        """The front's position at each time, until the run is interrupted."""
        count = 0
        for position in self.window.follow(leaper, times, report):
            count += 1
            yield position
        if count < len(times) and not leaper.control[STOP]:
            raise InvalidState(
                f"the wave died out, or came to rest, at t = {leaper.time:.6g}; give larger demes"
            )

    def _with_the_mutant(self, leaper: Leaper, position: float) -> Leaper:
        """The nearest site to the front becomes the site 0, and the time 0."""
        mutation, row = np.array(self.domain.mutation), round(position + self.domain.first)
        row -= leaper.first
        room = np.tile(self.domain.ahead, (max(row + 1 - len(leaper.counts), 0), 1, 1))
        counts = np.concatenate([leaper.counts, room])
        here = counts[row, 0]
        if here[mutation < 0].any():
            here += mutation
        else:  # it is ahead of the residents, where the site may yet be full of others
            living = here[: len(self.rules.living)]
            living[living.argmax()] -= self.is_bounded and living.sum() >= self.capacity
            here += mutation > 0
        first = leaper.first - round(position)
        return replace(leaper, counts=counts, first=first, time=0.0, events=0.0)

    def at_the_start(self, stream: Words, control: Floats, watch: Watch | None) -> Leaper:
        leaper = self.window.at_the_start(stream, control)
        if self.domain.mutation:
            for position in self._followed(leaper, [self.settling], float):
                leaper = self._with_the_mutant(leaper, position)
        return replace(leaper, watch=watch)

    def _copy_density(self, census: Census, leaper: Leaper, front: int, density: Floats) -> None:
        rows = np.clip(front + census.first_site + np.arange(len(density)), 0, None)
        density[:] = leaper.counts.take(rows, axis=0, mode="clip")

    def run(self, recording: Recording) -> None:
        """The census is of the sites from the half-height on, and the density moves with it."""
        key, first, _, recorder, census = recording
        control, last = recorder.control, max(recorder.times[-1], 1e-300)
        for replica in range(len(recorder.series)):

            def report(time: float, replica: int = replica) -> None:
                control[PROGRESS] = replica + time / last

            leaper = self.at_the_start(open_stream(key, first + replica), control, census.watch)
            positions = self._followed(leaper, [0.0, *recorder.times], report)
            origin = next(positions, 0.0)
            for sample, position in enumerate(positions):
                front = round(position) - leaper.first
                take_census(
                    recorder, census, replica, sample, leaper.counts[front:], 0, leaper.events
                )
                recorder.series[replica, sample, POSITION] = position - origin
                if (asked := recorder.asked[sample]) >= 0:
                    self._copy_density(census, leaper, front, census.density[replica, asked])
            if control[STOP]:
                return
            census.endings[replica] = leaper.ending

    def history(self, stream: Words, control: Floats, times: Sequence[float]) -> tuple[Floats, int]:
        """No wake is cut off, so the window only grows."""
        leaper, found = self.at_the_start(stream, control, None), []
        for until in times:
            leaper.advance(until)
            control[PROGRESS] = until / max(times[-1], 1e-300)
            found.append(leaper.counts.copy())
        counts = np.tile(self.domain.ahead, (len(found), max(map(len, found)), 1, 1))
        for row, own in zip(counts, found, strict=True):
            row[: len(own)] = own
        return counts, leaper.first

    def without_settling(self) -> Self:
        return replace(self, settling=0.0)

    def require_affordable(self, time: float) -> None:
        super().require_affordable(time + self.settling)

    def extent(self) -> float:
        return 1.3 * self.sites

    def work(self) -> float:
        if self.method == "exact":
            return COST_OF_A_CRITICAL_EVENT * self.turnover * self.sites
        return super().work()
