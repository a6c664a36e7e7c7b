"""A run with its error bars, under the theory that matches it."""

import itertools
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..models.built_in import SfkppModel
from ..models.habitats import Box
from ..models.model import Model, require_model
from ..models.starts import Start, Step
from ..runs.engines import can_run, engine_of
from ..runs.ensemble import run
from ..runs.planning import described
from ..runs.speed.measurement import Theories
from ..simulate.ensemble.plan import Plan
from ..support.inputs import Array, unknown_name
from ..theory.theory import Theory, derive
from ..theory.validity import beyond_ranges
from .sheet import literal_label

RESULTS = {
    **{name: (name,) for name in ("width", "variance", "Z", "Y", "heterozygosity")},
    "displacement": ("displacement_weak",),
    "mean_width": ("width_eq", "width_corrected"),
}
SPEEDS = ("speed", "displacement_rate")
ARGUMENTS = {"time": "t", "p": "p"}  # of a result, by the dimensions of a run
Curve = tuple[str, Array]  # a name with its status, and values that are NaN out of range
SMOOTH = 120  # points of a curve in time
MOST_SERIES = 20
AXES = ("time", "p", "i", "j", "species")  # of a run; a sweep adds its parameters
DASHES = ("-", "--", ":", "-.")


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
            arguments["dx"] = engine_of(self.model).cell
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


def _require_its_own(
    data: xr.Dataset, model: Model, start: Start | None, habitat: Box | None
) -> None:
    """Another model's theory would pass for this one's."""
    ran, given = str(data.attrs["model"]), described(model, start, habitat)
    if sorted(re.split(r"[(),\s]+", ran)) != sorted(re.split(r"[(),\s]+", given)):
        raise ValueError(
            f"this is a run of {ran}, not of {given}; give the model, start and habitat of the run"
        )
    if "plan" in data.attrs and can_run(model, start, habitat):
        theirs, ours = Plan.from_json(data.attrs["plan"]).engine, engine_of(model, start, habitat)
        if type(theirs) is type(ours) and _rates(theirs) != _rates(ours):
            raise ValueError(f"this run had other rates than the given {model!r}")


def _rates(engine: Any) -> Any:
    return getattr(engine, "rules", engine)


def _initial(data: xr.Dataset) -> tuple[int, ...]:
    if "plan" in data.attrs:
        return tuple(Plan.from_json(data.attrs["plan"]).initial)
    return tuple(map(int, np.atleast_1d(data.attrs.get("initial", ()))))


def _along(values: xr.DataArray) -> str:
    """Time if it varies, or else the first dimension that does."""
    varying = [str(x) for x in values.dims if values.sizes[x] > 1 and x != "species"]
    if not varying and "time" not in values.dims:
        raise ValueError(f"{values.name} is a single number here; plot it from a sweep")
    return "time" if "time" in varying or not varying else varying[0]


def _is_logarithmic(x: Array) -> bool:
    """Whether the points lie more evenly on a logarithmic axis."""
    if len(x) < 3 or x[0] <= 0 or x[-1] < 30 * x[0]:
        return False
    return bool(np.diff(np.log(x)).max() / np.log(x[-1] / x[0]) < np.diff(x).max() / np.ptp(x))


def _curves(
    series: xr.DataArray, along: str, match_at: Callable[[dict[str, Any]], Match]
) -> tuple[Array, dict[str, Array]]:
    x, variable = series[along].values, str(series.name)
    at = {str(name): value.item() for name, value in series.coords.items() if not value.ndim}
    if along in AXES:
        if along == "time" and len(x) > 1:
            x = (np.geomspace if _is_logarithmic(x) else np.linspace)(x[0], x[-1], SMOOTH)
        return x, dict(match_at(at).curves(variable, at | {along: x}))
    curves: dict[str, Array] = {}
    for index, value in enumerate(x):
        for name, y in match_at(at | {along: value.item()}).curves(variable, at):
            curves.setdefault(name, np.full(len(x), np.nan))[index] = y.item()
    return x, curves


def _draw_theory(
    ax: Axes, x: Array, curves: dict[str, Array], colour: Any, dashes: dict[str, str]
) -> None:
    """Each formula keeps its dashes from series to series, and is listed once."""
    for name, y in curves.items():
        is_listed = name in (line.get_label() for line in ax.lines)
        style = dashes.setdefault(name, DASHES[len(dashes) % len(DASHES)])
        marker = "_" if len(x) < SMOOTH and np.isfinite(y).sum() < 3 else ""
        look: dict[str, Any] = {"color": colour, "linewidth": 1, "marker": marker, "markersize": 14}
        ax.plot(x, y, linestyle=style, label=f"_{name}" if is_listed else name, **look)


def plot(
    data: xr.Dataset,
    model: Model,
    variable: str = "width",
    *,
    start: Start | None = None,
    habitat: Box | None = None,
    ax: Axes | None = None,
    label: str = "",
) -> Axes:
    """Draw a variable of a run or a sweep with one standard error, under the model's theory.

    `model`, `start` and `habitat` are those of the run. The horizontal axis is time, or else the
    first dimension that varies; each further one gives several series, and `data.sel` picks among
    them. A formula is drawn only where it holds, and if none does there is a warning.

    >>> import fwsym
    >>> model = fwsym.IslandModel(N=10, m=0.2, s=0)
    >>> data = fwsym.run(model, times=[1, 10, 100], replicas=100, seed=1)
    >>> fwsym.plot(data, model).get_legend_handles_labels()[1]
    ['width (exact)', 'simulation']
    """
    if not isinstance(data, xr.Dataset) or "model" not in data.attrs:
        raise ValueError(f"data must come from fwsym.run, sweep or load, not {type(data).__name__}")
    if not isinstance(ax, Axes | None):
        raise ValueError(f"ax must be one of matplotlib's Axes, not {type(ax).__name__}")
    measured = [str(x) for x in data.data_vars if f"{x}_stderr" in data]
    if variable not in measured:
        raise unknown_name("variable of this run", variable, measured)
    _require_its_own(data, require_model(model), start, habitat)
    values, initial = data[variable], _initial(data)
    along = _along(values)
    others = {str(x): values[x].values.tolist() for x in values.dims if x != along}
    if (count := np.prod([len(x) for x in others.values()])) > MOST_SERIES:
        raise ValueError(f"that is {count} series, over {', '.join(others)}; pick with data.sel")

    def match_at(at: dict[str, Any]) -> Match:
        swept = {x: value for x, value in at.items() if x in model.parameters and x not in AXES}
        return Match(model.subs(swept), start, habitat, initial)

    if ax is None:
        from matplotlib import pyplot  # only now, as it chooses a window system

        _, ax = pyplot.subplots()
    dashes: dict[str, str] = {}
    is_random = data.attrs.get("method") != "deterministic"
    for row in itertools.product(*others.values()):
        point = dict(zip(others, row, strict=True))
        series, errors = values.sel(point), data[f"{variable}_stderr"].sel(point)
        named = [f"{x} = {y}" for x, y in point.items() if len(others[x]) > 1]
        words = ", ".join(filter(None, [label, *map(literal_label, named)]))
        words = words or ("simulation" if is_random else "mean field")
        bars = ax.errorbar(series[along], series, errors, fmt="o", ms=4, mfc="none", label=words)
        x, curves = _curves(series, along, match_at) if is_random else (np.zeros(0), {})
        _draw_theory(ax, x, curves, bars.lines[0].get_color(), dashes)
        if is_random and not curves:
            warnings.warn(f"no formula for {variable} holds for the series {words!r}", stacklevel=2)
    if _is_logarithmic(values[along].values):
        ax.set_xscale("log")
    ax.set(xlabel=ax.get_xlabel() or literal_label(along))
    ax.set(ylabel=ax.get_ylabel() or literal_label(variable.replace("_", " ")))
    ax.legend(frameon=False)
    return ax
