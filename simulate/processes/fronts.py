"""The processes that have a fast engine for their front."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats, Integers, Words
from ..engines.front_window import simulate_lattice
from ..engines.island import island_rates, island_rule
from ..engines.polynomial import polynomial_rule
from ..engines.split_step import Scheme, simulate_sfkpp
from ..engines.trials import trial_loop
from ..native.streams import open_generator
from ..observables.fronts import Recorder
from ..polynomials import Terms, evaluate, reach_of
from .base import Process


@dataclass(frozen=True)
class Island(Process):
    kind = "island"
    capacity: int
    m: float
    bias: float = 0.0

    def simulate(self, initial: Integers, key: Words, first: int, recorder: Recorder) -> None:
        step, rule = island_rule(self.capacity, self.m, self.bias)
        simulate_lattice(trial_loop(step), rule, initial, key, first, recorder)

    def activity(self) -> float:
        return self.capacity**2 * self.m * (1 + self.bias / 2)

    def rates(self, counts: Sequence[Any]) -> tuple[Any, Any]:
        return island_rates(counts[1], counts[0] + counts[2], self.capacity, self.m, self.bias)


@dataclass(frozen=True)
class Polynomial(Process):
    kind = "polynomial"
    capacity: int
    gain: Terms
    loss: Terms
    width_separation: int = 0

    def simulate(self, initial: Integers, key: Words, first: int, recorder: Recorder) -> None:
        step, rule = polynomial_rule(self.gain, self.loss, self.capacity)
        simulate_lattice(trial_loop(step), rule, initial, key, first, recorder)

    def work(self) -> float:
        return 2 * super().work()

    @cached_property
    def reach(self) -> int:
        return reach_of(self.gain + self.loss)

    def rates(self, counts: Sequence[Any]) -> tuple[Any, Any]:
        near = dict(enumerate(counts, -self.reach))
        gain, loss = evaluate(self.gain, near), evaluate(self.loss, near)
        return (self.capacity - near[0]) * gain, near[0] * loss


@dataclass(frozen=True)
class Sfkpp(Process):
    kind = "sfkpp"
    method = "split steps"
    capacity = 1
    D: float
    a: float
    b: float
    dt: float
    cell: float = 1.0
    # The streams of format 1, kept for its files. A run that differs only so is the same run.
    short_seeds: bool = field(default=False, compare=False)

    def simulate(self, initial: Integers, key: Words, first: int, recorder: Recorder) -> None:
        scheme = Scheme(self.D / self.cell**2, self.a, self.b / self.cell, self.dt)
        random, stream = (None, np.empty(4, np.uint64)) if self.short_seeds else open_generator()
        simulate_sfkpp(scheme, key, first, recorder, random, stream)

    def advance(self, moved: Floats, events: Floats, growth: Floats) -> Floats:
        return growth

    def extent(self) -> float:
        return 4 + 16 * self.D / (self.b * self.cell)

    def activity(self) -> float:
        return self.extent() / self.dt

    def work(self) -> float:
        return 15 * self.activity()
