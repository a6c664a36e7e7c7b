"""An ensemble as plain data, cut into batches whose results depend on nothing else."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ..arrays import Floats
from ..engines.base import Engine
from ..engines.registry import ENGINES
from ..spec.stored import Stored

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
class Plan(Stored):
    """Everything that decides the numbers of a run."""

    stored_keys = (
        *("process", "times", "replicas", "seed", "burn_in", "separations", "initial", "group"),
        *("profile_window", "width_bins", "interval", "point", "sites"),
    )
    renamed: ClassVar = {"process": "engine"}

    engine: Engine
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
        return json.dumps({"kind": self.engine.kind, **self.to_fields()})

    @classmethod
    def from_json(cls, text: str) -> Self:
        fields = _frozen(json.loads(text))
        engine = ENGINES[fields.pop("kind")].from_fields(fields["process"])
        return cls.from_fields(fields | {"process": engine})

    @cached_property
    def samples(self) -> int:
        further = (self.times[-1] - self.burn_in) / self.interval if self.interval else 0
        return len(self.times) + 1 + int(further)

    @cached_property
    def numbers_per_replica(self) -> int:
        per_time = 8 + 3 * len(self.separations)
        count = self.samples * per_time + 4 * self.profile_window + len(self.width_bins)
        density = len(self.times) * (self.sites[1] if self.sites else 0)
        engine = self.engine
        domain, species = engine.domain, len(engine.species)
        start = math.prod(domain.shape) if domain.densities else 0
        census = self.samples * len(engine.observed) + species * (start + density * domain.shape[1])
        return species * count + census

    @cached_property
    def cost(self) -> float:
        """Of one replica, in events of the island model."""
        return self.engine.work() * self.times[-1] + 200 * self.samples

    @cached_property
    def batch_size(self) -> int:
        # Nobody knows beforehand whether a population will die out at once or go on for ever.
        is_known = not self.engine.takes_census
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
        return 8.0 * self.numbers_per_replica * rows + workers * self.engine.bytes_per_worker()

    @cached_property
    def grid(self) -> Floats:
        """All sampling times, with the end of the burn-in among them."""
        further = self.burn_in + self.interval * np.arange(self.samples - len(self.times))
        return np.union1d(self.times, np.minimum(further, self.times[-1]))
