"""Any result that names an observable and has no check of its own, against a simulation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ..derivations.core.derivation import Unavailable
from ..models.problem import Problem
from ..runs.engines import can_run
from ..support.inputs import InternalError
from ..theory.result import Result
from ..theory.theory import Theory
from .comparisons import Comparison, Statistical, value_or_nan
from .context import Context, sample
from .registry import CHECKS, check

REPLICAS, STEADY_REPLICAS, PILOT = 20_000, 1000, 16
FRACTIONS = np.array([0.01, 0.1, 1])  # of the last time
SEPARATIONS = (1, 3)
LARGEST_LAG = 0.1  # beyond it a comparison can fail, but cannot pass


def _without_a_check(theory: Theory) -> Iterator[Result]:
    covered = {name for x in CHECKS.values() for name in x.written_for}
    for name, definition in theory.definitions.items():
        if definition.observable and (definition.form_of or name) not in covered and name in theory:
            yield theory[name]


def _simulable(problem: Problem) -> Problem | None:
    return problem if can_run(problem) else None


def _last_time(context: Context, replicas: int) -> float:
    """A population may grow, so a pilot follows it for as long as it stays affordable."""
    times = context.affordable_time(replicas) * 2.0 ** np.arange(-10, 0.1, 0.5)
    for time in times:
        if context.run(times=[time], replicas=PILOT).events.item() * replicas > context.events:
            break
    return float(time)


def _measured(data: xr.Dataset, result: Result) -> xr.Dataset:
    """The result's variable, if the run has it as a function of the time and the separation."""
    name = result.observable
    if name not in data or not set(data[name].dims) <= {"time", "p"}:
        raise Unavailable(f"the run does not measure {name}")
    return data[[name, f"{name}_stderr"]]


def _arguments(result: Result, data: xr.Dataset) -> dict[str, Any]:
    axes = {"t": "time", "p": "p"}
    return {
        x: data[axes[x]].broadcast_like(data[result.observable]).values
        for x in result.arguments or ()
    }


def _in_time(context: Context, result: Result) -> list[Statistical]:
    times = _last_time(context, REPLICAS) * FRACTIONS
    at = {"p": max(SEPARATIONS)} if result.function.takes("p") else {}
    if not len(times := times[np.isfinite(result.function.error_at(t=times, **at) + times)]):
        return []

    def compare(run: xr.Dataset) -> list[Statistical]:
        data, name = _measured(run, result), result.definition.name
        at = _arguments(result, data)
        title, expected = f"{name} to t = {times[-1]:.3g}", value_or_nan(result, **at)
        found = sample(title, name, data, result.observable, expected)
        return [found.asymptotic(result.function.error_at(**at))]

    return context.sampled(compare, times=times, separations=SEPARATIONS)


def _steady(context: Context, result: Result) -> list[Statistical]:
    """What is left of the transient is bounded by twice the change since a quarter of the time."""
    last, name = _last_time(context, STEADY_REPLICAS), result.definition.name

    def until(time: float) -> xr.Dataset:
        options = {"replicas": STEADY_REPLICAS, "separations": SEPARATIONS}
        return _measured(context.run(times=[time], **options), result)

    early, late = until(last / 4), until(last)
    before, now = (x[result.observable].values for x in (early, late))
    lag = 2 * np.abs(now - before).max() / (np.abs(now).max() or 1)
    at = _arguments(result, late)
    if lag > 0.5 or not np.isfinite(error := result.function.error_at(**at)).all():
        return []
    found = sample(
        f"{name} at t = {last:.3g}", name, late, result.observable, value_or_nan(result, **at)
    )
    return [found.asymptotic(error + lag, lag > LARGEST_LAG)]


@check("predictions", _simulable, simulates=True)
def predictions(context: Context) -> Iterator[Comparison]:
    """A result that is out of range, or that no run measures, is left to the list of omissions."""
    for result in _without_a_check(context.theory):
        try:
            if result.arguments is not None and not result.objection():
                yield from (_in_time if "t" in result.arguments else _steady)(context, result)
        except InternalError:
            raise
        except ValueError:
            continue
