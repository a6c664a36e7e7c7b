"""What the checks of one model share: its theory, its simulator and a source of seeds."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ..derivations.front import Front
from ..derivations.result import Unavailable
from ..ensemble import run
from ..models import Model
from ..simulate.processes import Process
from ..theory import Theory
from .comparisons import MUST_DETECT, Sample

EVENTS = 3e8  # the effort that one ensemble may take, and at most four times that
PILOT, FEWEST, ASSUMED_TESTS = 2000, 4000, 300


@dataclass
class Bench:
    model: Model
    seeds: Iterator[int] = field(default_factory=itertools.count)
    workers: int | None = None

    def of(self, model: Model) -> "Bench":
        return Bench(model, self.seeds, self.workers)

    @cached_property
    def theory(self) -> Theory:
        return self.model._theory()

    @cached_property
    def front(self) -> Front:
        return self.theory._setting.front

    @cached_property
    def process(self) -> Process:
        return self.model._process()

    @cached_property
    def values(self) -> dict[Any, Any]:
        """The model's values by symbol."""
        return {x: self.model.parameters[x.name] for x in self.front.rates.parameters}

    @cached_property
    def neutral(self) -> "Bench | None":
        """The same model without selection, if its hierarchy then closes."""
        try:
            self.front.solution  # noqa: B018
        except Unavailable:
            return None
        point = {x.name: int(value) for x, value in self.front.neutral_point.items()}
        return self.of(self.model.subs(**point))

    @cached_property
    def spread(self) -> float:
        """σ² of a neutral model."""
        spread = self.front.solution.spread
        known = self.theory._setting.values
        return float(spread.subs({x: known[x.name] for x in spread.free_symbols}))

    def affordable_time(self, replicas: float) -> float:
        return EVENTS / (replicas * self.process.work())

    def run(self, **options: Any) -> xr.Dataset:
        options = {"profile": 0, "separations": (), **options}
        return run(
            self.model, seed=next(self.seeds), workers=self.workers, progress=False, **options
        )

    def sampled(
        self, compare: Callable[[xr.Dataset], list[Sample]], **options: Any
    ) -> list[Sample]:
        """Comparisons on an ensemble that is large enough to be conclusive, if that is affordable.

        A pilot sets its size and is then thrown away, so the size cannot bias the outcome.
        """
        most = max(4 * EVENTS / (self.process.work() * options["times"][-1] + 600), 100)
        pilot = int(min(PILOT, most))
        shortfall = max(
            np.max(
                (x.detectable(ASSUMED_TESTS)[2] - x.allowance)
                / np.maximum(MUST_DETECT - x.allowance, 1e-3)
            )
            for x in compare(self.run(replicas=pilot, **options))
        )
        return compare(
            self.run(replicas=int(min(max(2 * pilot * shortfall**2, FEWEST), most)), **options)
        )


def sample(
    name: str, covers: str, data: xr.Dataset, variable: str, expected: Any, **more: Any
) -> Sample:
    """One of a dataset's variables against its expected values."""
    measured, stderr = data[variable].values, data[f"{variable}_stderr"].values
    return Sample(name, covers, measured, stderr, expected, data.attrs["replicas"], **more)
