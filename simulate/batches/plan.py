"""An ensemble as plain data, cut into batches whose results depend on nothing else."""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats
from ..processes.base import Process
from ..processes.dispersal import Dispersal
from ..processes.fronts import Island, Polynomial, Sfkpp
from ..processes.leaping import Leaping
from ..processes.population import Population

FRONTS: dict[str, type[Process]] = {x.kind: x for x in (Island, Polynomial, Sfkpp)}
WITH_READERS = {x.kind: x.from_fields for x in (Dispersal, Population, Leaping)}
EVENTS_PER_BATCH = 3e7
NUMBERS_PER_BATCH = 1 << 19
FEWEST_BATCHES = 32
BATCHES_OF_A_POPULATION = 128


def _frozen(value: Any) -> Any:
    """JSON's lists as tuples, at every depth."""
    if isinstance(value, dict):
        return {name: _frozen(item) for name, item in value.items()}
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


@dataclass(frozen=True)
class Plan:
    """Everything that decides the numbers of a run."""

    process: Process
    times: tuple[float, ...]
    replicas: int
    seed: int
    burn_in: float
    separations: tuple[int, ...] = ()
    initial: tuple[int, ...] = ()
    group: int = 0
    profile_window: int = 0
    width_bins: tuple[float, ...] = ()
    interval: float = 0.0  # between further samples, which enter the time averages alone
    point: int = 0  # the place in a sweep, whose points get unrelated streams
    # The first site of the density and their number. Before format 3 there was neither that nor
    # a tip, and a run that differs only so is the same run.
    sites: tuple[int, int] | None = field(default=None, compare=False)

    def to_json(self) -> str:
        return self._json

    @cached_property
    def _json(self) -> str:
        return json.dumps({"kind": self.process.kind, **asdict(self)})

    @classmethod
    def from_json(cls, text: str) -> "Plan":
        fields = _frozen(json.loads(text))
        kind, process = fields.pop("kind"), fields.pop("process")
        if kind == "sfkpp":
            process.setdefault("short_seeds", True)  # a plan of format 1
        if kind in WITH_READERS:
            return cls(WITH_READERS[kind](process), **fields)
        return cls(FRONTS[kind](**process), **fields)

    @cached_property
    def samples(self) -> int:
        further = (self.times[-1] - self.burn_in) / self.interval if self.interval else 0
        return len(self.times) + 1 + int(further)

    @cached_property
    def numbers_per_replica(self) -> int:
        per_time = 8 + 3 * len(self.separations)
        count = self.samples * per_time + 4 * self.profile_window + len(self.width_bins)
        density = len(self.times) * (self.sites[1] if self.sites else 0)
        if not isinstance(process := self.process, Population):
            return count + density
        world, species = process.world, len(process.rules.species)
        start = math.prod(world.shape) if world.shares else 0
        census = self.samples * len(process.observed) + species * (start + density * world.shape[1])
        return species * count + census

    @cached_property
    def cost(self) -> float:
        """Of one replica, in events of the island model."""
        return self.process.work() * self.times[-1] + 200 * self.samples

    @cached_property
    def batch_size(self) -> int:
        # Nobody knows beforehand whether a population will die out at once or go on for ever.
        is_known = not isinstance(self.process, Population)
        limits = (
            EVENTS_PER_BATCH / self.cost if is_known else self.replicas / BATCHES_OF_A_POPULATION,
            NUMBERS_PER_BATCH / self.numbers_per_replica,
            math.ceil(self.replicas / FEWEST_BATCHES),
        )
        return max(1, int(min(limits)))

    def batches(self, done: int = 0) -> Iterator[tuple[int, int]]:
        """The first replica and the size of each batch after the first `done` replicas."""
        for first in range(done, self.replicas, self.batch_size):
            yield first, min(self.batch_size, self.replicas - first)

    def bytes_needed(self, workers: int) -> float:
        """A generous estimate of the peak memory."""
        workers = min(workers, self.replicas)
        rows = workers * (6 * self.batch_size + 16)
        return 8.0 * self.numbers_per_replica * rows + workers * self.process.bytes_per_worker()

    @cached_property
    def grid(self) -> Floats:
        """All sampling times, with the end of the burn-in among them."""
        further = self.burn_in + self.interval * np.arange(self.samples - len(self.times))
        return np.union1d(self.times, np.minimum(further, self.times[-1]))
