"""How large the figures' ensembles are, and where they are run and kept."""

import time
import warnings
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from ..models.model import Model
from ..models.problem import Problem
from ..runs.ensemble import run
from ..runs.speed.measurement import Speed, measure
from ..support.files import Busy


@dataclass(frozen=True)
class Scale:
    """Pairs are (replicas, last time). The manual says which come from the captions."""

    width: tuple[int, float]
    steady: tuple[int, float]
    steady_interval: float
    variance: tuple[int, float]
    speed_points: int
    speed_events: float
    second_moment: tuple[int, float]
    kinks: tuple[int, float]
    smallest_x: float
    next_term_error: float  # the standard error that (1 − c/c₁)/x aims at
    speed_rtol: float = 0.01
    wandering_replicas: int = 100


SCALES = {
    "paper": Scale(
        (1000, 1e5),
        (16, 1e7),
        16,
        (6400, 1e5),
        17,
        4e8,
        (800_000, 400),
        (800_000, 50),
        0.005,
        0.05,
        0.002,
        1000,
    ),
    "quick": Scale(
        (500, 5e3), (16, 2e5), 16, (1600, 1e4), 9, 3e7, (15_000, 1e3), (10_000, 150), 0.02, 0.1
    ),
}
REPORT = Scale((400, 1e3), (8, 3e4), 8, (1000, 1e3), 9, 2e7, (10_000, 300), (10_000, 50), 0.04, 0.1)


@dataclass(frozen=True)
class Study:
    scale: Scale
    seed: int
    folder: Path | None = None  # of the runs' files, from which they resume
    workers: int | None = None
    client: Any = None
    progress: bool | None = False

    def seed_of(self, name: str) -> int:
        return self.seed * 2**32 + zlib.crc32(name.encode())

    def speed(self, name: str, model: Model) -> Speed:
        """These are short, so they are neither kept nor sent to a cluster."""
        seed, rtol = self.seed_of(name), self.scale.speed_rtol
        return measure(Problem(model), rtol, 0, None, seed, self.workers, False)

    def run(self, name: str, model: Model, **options: Any) -> xr.Dataset:
        """Each named run has a seed of its own, whatever else is drawn.

        Some figures share runs, so one that is drawn at the same time as another waits for it.
        """
        while True:
            try:
                return run(
                    model,
                    seed=self.seed_of(name),
                    output=self.folder and self.folder / f"{name}.nc",
                    workers=self.workers,
                    client=self.client,
                    progress=self.progress,
                    **{"separations": (), "profile": 0, **options},
                )
            except Busy:
                warnings.warn(f"waiting for another fwsym to finish the run {name}", stacklevel=1)
                time.sleep(1)
