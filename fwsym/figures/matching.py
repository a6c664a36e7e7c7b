"""The theory of one variable of a run, wherever it holds."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..models.built_in import SfkppModel
from ..models.habitats import Box
from ..models.model import Model
from ..models.starts import Start, Step
from ..runs.ensemble import run
from ..runs.processes import process_of
from ..spreading.predictions import Theories
from ..support.inputs import Array
from ..theory.collection import Theory, derive
from ..theory.validity import beyond_ranges

RESULTS = {
    **{name: (name,) for name in ("width", "variance", "Z", "Y", "heterozygosity")},
    "displacement": ("displacement_weak",),
    "mean_width": ("width_eq", "width_corrected"),
}
SPEEDS = ("speed", "displacement_rate")
ARGUMENTS = {"time": "t", "p": "p"}  # of a result, by the dimensions of a run
Curve = tuple[str, Array]  # a name with its status, and values that are NaN out of range


@dataclass
class Match:
    """A model as it was run, with all its values."""

    model: Model
    start: Start | None
    habitat: Box | None
    initial: tuple[int, ...]

    @cached_property
    def _theory(self) -> Theory:
        return derive(self.model, initial=self.initial, start=self.start, habitat=self.habitat)

    def _formula(self, name: str, at: dict[str, Any]) -> Iterator[Curve]:
        result = self._theory[name]
        arguments = {ARGUMENTS[x]: value for x, value in at.items() if x in ARGUMENTS}
        if isinstance(self.model, SfkppModel) and "dx" in (result.arguments or ()):
            arguments["dx"] = process_of(self.model).cell
        if not result.function.complaints_at():
            holds = np.isfinite(result.function.error_at(**arguments))
            with beyond_ranges():
                yield f"{name} ({result.kind})", np.where(holds, result(**arguments), np.nan)

    def _speeds(self) -> Iterator[Curve]:
        if self.habitat is None and isinstance(self.start, Step | None):
            for x in Theories(self.model, self.start or Step()).predictions:
                if x.holds:
                    yield f"{x.name} ({x.kind})", np.array(x.value)

    def _mean_field(self, variable: str, at: dict[str, Any]) -> Iterator[Curve]:
        where: dict[str, Any] = {"start": self.start, "habitat": self.habitat, "progress": False}
        field = run(self.model, times=at["time"], method="deterministic", **where)[variable]
        own = {x: value for x, value in at.items() if x in field.dims and x != "time"}
        yield "mean field (approximate)", field.sel(own).values.squeeze()

    def curves(self, variable: str, at: dict[str, Any]) -> list[Curve]:
        """`at` holds the run's coordinates, of which one may be an array."""
        sources = [self._formula(name, at) for name in RESULTS.get(variable, ())]
        if variable in SPEEDS:
            sources.append(self._speeds())
        if variable in ("total", "density") and not self.initial:
            sources.append(self._mean_field(variable, at))
        found: list[Curve] = []
        for source in sources:
            with suppress(KeyError, ValueError):  # the model lacks it, or it has no value here
                found += [curve for curve in source if np.isfinite(curve[1]).any()]
        return found
