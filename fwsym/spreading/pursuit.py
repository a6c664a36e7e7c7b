"""Runs rounds of fronts until a goal is met, and says how long that will take."""

import math
import sys
import time
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import wait
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..runs.execution import interruptible
from ..simulate.observables.fronts import PROGRESS, STOP
from ..support.inputs import Array
from ..support.progress import Update, progress_bar
from ..typeset.numbers import with_error
from .rounds import FEWEST_REPLICAS, USUAL_REPLICAS, Goal, Round
from .samplers import Sampler

LONGEST_FIRST_FRONT = 1.0  # seconds; shorter rounds come first, so that there is soon an estimate
CHEAP_FRONT = 0.15
LONG_SECONDS = 8.0
MOST_GROWTH = 8.0
FEWEST_FOR_AN_ERROR = 4
FORECAST = (
    "This precision will take about {}. Ctrl-C gives the estimate so far, and twice the rtol "
    "often takes a quarter of the time."
)


class NoFront(ValueError):
    """Most fronts were lost."""


class _Job(NamedTuple):
    times: list[float]
    future: Any
    control: Array


def duration(seconds: float) -> str:
    units = (("years", 3.15e7), ("days", 86400.0), ("hours", 3600.0), ("minutes", 60.0))
    name, size = next((x for x in units if seconds >= 2 * x[1]), ("seconds", 1.0))
    return f"{float(f'{seconds / size:.2g}'):,.0f} {name}"


@dataclass
class Forecast:
    """Speaks up once the work would take long, and shows its progress from then on."""

    is_silent: bool
    foretold: float = 0.0  # the longest wait that was announced

    @contextmanager
    def watching(self) -> Iterator[Update]:
        started, bar = time.perf_counter(), None

        def update(share: float, label: str) -> None:
            nonlocal bar
            elapsed = time.perf_counter() - started
            if self.is_silent or elapsed < 1 or not share:
                return
            if (left := elapsed * (1 - share) / share) > max(LONG_SECONDS, 3 * self.foretold):
                self.foretold = left
                print(FORECAST.format(duration(left)), file=sys.stderr, flush=True)
            if self.foretold:
                bar = bar or stack.enter_context(progress_bar(True, share))
                bar(share, label)

        with ExitStack() as stack:
            yield update


@dataclass
class Pursuit:
    sampler: Sampler
    goal: Goal
    seed: int
    workers: int
    rounds: list[Round] = field(default_factory=list)

    @property
    def best(self) -> Round | None:
        """The last round that has enough fronts for an error."""
        return next((x for x in self.rounds[::-1] if len(x.rows) >= FEWEST_FOR_AN_ERROR), None)

    def _finished(self, current: Round, replicas: int) -> Generator[float, None, None]:
        """Add fronts in their order, whatever the workers are. Yields how many are done by now."""
        waiting, jobs = deque(range(current.tried, replicas)), deque[_Job]()
        with interruptible(self.workers) as (pool, _):
            try:
                while waiting or jobs:
                    while waiting and len(jobs) < 4 * self.workers:
                        replica, control = waiting.popleft(), np.zeros(2)
                        times, draw = (
                            current.times_of(self.seed, replica),
                            (self.seed, current.number, replica),
                        )
                        jobs.append(
                            _Job(
                                times,
                                pool.submit(self.sampler.history, draw, times, control),
                                control,
                            )
                        )
                    if wait([jobs[0].future], 0.1).done:
                        job = jobs.popleft()
                        current.add(job.times, job.future.result())
                    yield current.tried + sum(
                        x.future.done() or x.control[PROGRESS] % 1 for x in jobs
                    )
            finally:
                for job in jobs:
                    job.control[STOP] = 1

    def _fill(self, current: Round, replicas: int, later: float, forecast: Forecast) -> None:
        """`later` is the work that is foreseen after this, in replicas of this length."""
        before = current.tried
        with forecast.watching() as update, closing(self._finished(current, replicas)) as counts:
            for done in counts:
                best = self.best
                label = f"{with_error(best.speed, best.stderr)} so far" if best else "starting"
                update((done - before) / (replicas - before + later), label)
        if 2 * len(current.rows) < current.tried:
            raise NoFront(
                f"no front lasts: {current.tried - len(current.rows)} of {current.tried} died out "
                f"or came to a stop before t = {current.time:.4g}"
            )

    def _at_least(self, time: float) -> int:
        return USUAL_REPLICAS if time * self.sampler.cost < CHEAP_FRONT else FEWEST_REPLICAS

    def run(self, first_time: float, progress: bool | None) -> None:
        length = wanted = max(first_time, self.goal.least_time)
        while length > first_time / 64 and length * self.sampler.cost > LONGEST_FIRST_FRONT:
            length /= MOST_GROWTH
        replicas, forecast = float(self._at_least(wanted)), Forecast(progress is False)
        while True:
            if not self.rounds or self.rounds[-1].time != length:
                self.rounds.append(Round(len(self.rounds), length, self.goal))
            current = self.rounds[-1]
            if length < wanted:
                self._fill(current, self._at_least(length), replicas * wanted / length, forecast)
            else:
                self._fill(current, max(math.ceil(replicas), current.tried + 4), 0, forecast)
            if current.is_settled and current.is_precise:
                return
            wanted, replicas = current.plan()
            replicas = max(replicas, self._at_least(wanted))
            if wanted != length:
                length = wanted if wanted < 2 * MOST_GROWTH * length else MOST_GROWTH * length
                self.sampler = self.sampler.for_wandering(current.retreat(length))
