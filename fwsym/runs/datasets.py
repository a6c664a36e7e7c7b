"""The variables of a run, and an ensemble's moments as an xarray dataset."""

import importlib.metadata
import json
import platform
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from ..simulate.ensemble.plan import FORMAT_VERSION, Plan
from ..simulate.observables.moments import Moments
from ..support.inputs import Array
from ..support.version import __version__

Table = dict[str, tuple[tuple[str, ...], str]]
SUMS = "sums_of_"  # the prefix of the running sums that an unfinished file holds
OF_A_FRONT: Table = {
    "displacement": (("time",), "mean displacement U of the front"),
    "variance": (("time",), "variance of U"),
    "width": (("time",), "mean width: B, or Y_1 for one individual per site"),
    "Z": (("time", "p"), "summed second moment Z_p"),
    "Y": (("time", "p"), "summed chance that individuals p sites apart differ"),
    "events": (("time",), "state changes per replica"),
    "grouped_width": (("time",), "width B* after grouping sites into demes"),
    "martingale": (("time",), "mean of (1 + s)^(-NU), which is 1"),
    "speed": ((), "speed after the burn-in"),
    "displacement_rate": ((), "growth of U per generation after the burn-in"),
    "event_rate": ((), "state changes per generation after the burn-in"),
    "mean_width": ((), "width averaged over the sampling times after the burn-in"),
    "profile": (("offset",), "mean share of mutants in the moving frame after the burn-in"),
    "width_density": (("width_bin",), "probability density of the width after the burn-in"),
}
OF_ANY_POPULATION: Table = {
    "total": (("time",), "individuals; on the line, their excess over the background"),
    "survival": (("time",), "share of the replicas in which the species is present"),
    "fixation": (("time",), "share of the replicas in which the species fills every site"),
    "tip": (("time",), "foremost site that differs from what lies ahead, where there is one"),
    "tip_share": (("time",), "share of the replicas that have a tip"),
    "density": (("time", "i"), "mean count of a site"),
    "heterozygosity": (("time", "p"), "chance that two individuals p sites apart differ"),
}
OF_SEVERAL_SPECIES: Table = {
    "diversity": (
        ("time", "p"),
        "chance that two living individuals p sites apart are of different species",
    ),
    "diversity_share": (("time", "p"), "share of the replicas that have such a pair"),
}
ONE_AGAINST_THE_REST = (
    "chance that one of two places p sites apart holds this species and the other does not, "
    "where a vacancy counts as a type; see diversity"
)
WHOLE_POPULATION = ("events",)
PROBABILITIES = ("survival", "fixation", "tip_share", "diversity_share")
CONFIDENCE = 0.95  # of the bound on a probability that was seen in no replica, or in all
BOUNDED_ERROR = (
    f"standard error; where the replicas all agree, the {CONFIDENCE:.0%} bound on the gap"
)
ROUNDING = 1e-13


def names_in(table: Table) -> set[str]:
    axes = (axis for dimensions, _ in table.values() for axis in dimensions)
    return {*table, *(f"{name}_stderr" for name in table), *axes}


def is_taken(name: str) -> bool:
    """Whether a run or its file may use a name."""
    ours = {*names_in(OF_A_FRONT | OF_ANY_POPULATION), "j", "species", "power"}
    attributes = {"model", "seed", "replicas", "burn_in", "seconds", "plan", "method", "versions"}
    return name in ours | attributes or name.startswith(SUMS) or name.endswith("_stderr")


def variables_of(plan: Plan) -> Table:
    """All that a plan may measure."""
    table, engine = OF_A_FRONT | OF_ANY_POPULATION, plan.engine
    if engine.dimensions == 2:
        table["density"] = (("time", "i", "j"), table["density"][1])
    if len(engine.species) > 1:
        table["heterozygosity"] = (table["heterozygosity"][0], ONE_AGAINST_THE_REST)
        table = {
            name: (dimensions if name in WHOLE_POPULATION else (*dimensions, "species"), meaning)
            for name, (dimensions, meaning) in table.items()
        }
    table |= OF_SEVERAL_SPECIES if plan.measures_diversity else {}
    return table | {name: (("time",), "mean of a sum over sites") for name, _ in engine.observed}


@cache
def _versions() -> dict[str, str]:
    packages = {name: importlib.metadata.version(name) for name in ("numpy", "numba", "xarray")}
    return {"fwsym": __version__, "python": platform.python_version(), **packages}


def _provenance(stored: Mapping[str, Any]) -> dict[str, str]:
    """The versions that began the run, and any others that have continued it."""
    first = stored.get("versions", json.dumps(_versions()))
    later = json.loads(stored.get("resumed_versions", "[]"))
    if _versions() not in (json.loads(first), *later):
        later.append(_versions())
    return {"versions": first} | ({"resumed_versions": json.dumps(later)} if later else {})


def _among_those_with_one(value: Moments, has_one: Moments) -> tuple[Array, Array]:
    """The mean and its error, from moments in which a replica without a value counts as 0."""
    having = np.round(has_one.mean * has_one.count)
    with np.errstate(all="ignore"):
        mean = np.where(having > 0, value.mean * value.count / having, np.nan)
        squares = value.sums[1] - mean**2 * having * (1 - having / value.count)
        squares = np.where(squares < ROUNDING * value.sums[1], 0, squares)
        return mean, np.sqrt(
            np.maximum(squares, 0) / np.where(having > 1, having * (having - 1), np.nan)
        )


def _bounded(plan: Plan) -> set[str]:
    """The probabilities whose error is never 0. Before format 5 there were none."""
    names = set(PROBABILITIES) - {name for name, _ in plan.engine.observed}
    return names if plan.format >= 5 and plan.engine.is_random else set()


def _with_a_bound(plan: Plan, found: Moments) -> Array:
    """A probability's standard error, or where no replica differs the Clopper–Pearson bound.

    The axis of the time comes first. At t = 0 a start that is not drawn is certain.
    """
    is_random = (np.array(plan.times) > 0) | bool(plan.engine.domain.densities)
    is_unanimous = (np.isin(found.mean, (0, 1)).T & is_random).T
    return np.where(is_unanimous, 1 - (1 - CONFIDENCE) ** (1 / found.count), found.mean_stderr)


def _estimates(plan: Plan, moments: dict[str, Moments]) -> dict[str, tuple[Array, Array]]:
    estimates = {name: (found.mean, found.mean_stderr) for name, found in moments.items()}
    if moved := moments.get("displacement"):
        estimates["variance"] = moved.variance, moved.variance_stderr
    if "tip_share" in moments:
        estimates["tip"] = _among_those_with_one(moments["tip"], moments["tip_share"])
    if plan.measures_diversity:
        estimates["diversity"] = _among_those_with_one(*(moments[x] for x in OF_SEVERAL_SPECIES))
    for name in moments.keys() & _bounded(plan):
        estimates[name] = moments[name].mean, _with_a_bound(plan, moments[name])
    if not plan.engine.is_random:
        if moved:
            estimates["variance"] = 0 * moved.mean, 0 * moved.mean
        return {
            name: (value, np.where(np.isfinite(value), 0.0, np.nan))
            for name, (value, _) in estimates.items()
        }
    return estimates


def _axes(plan: Plan) -> dict[str, Array]:
    bins, window = np.array(plan.width_bins), plan.profile_window
    first, sites = plan.sites or (0, 0)
    return {
        "time": np.array(plan.times),
        "p": np.array(plan.separations, np.int64),
        "offset": np.arange(-window, window + 1),
        "width_bin": (bins[1:] + bins[:-1]) / 2,
        "i": first + np.arange(sites),
        "j": 1 + np.arange(plan.engine.domain.shape[1]),
        "species": np.array(plan.engine.species),
    }


def as_count(events: float) -> float:
    """A whole number, unless a file could not hold it as one."""
    return round(events) if events < 2.0**63 else float(events)


def as_dataset(
    plan: Plan, model: str, moments: dict[str, Moments], seconds: float, resumed: xr.Dataset
) -> xr.Dataset:
    """Means over the replicas so far, each with its standard error, and how to repeat the run.

    The attributes of the `resumed` file carry over, as they may include the user's.
    """
    estimates, axes, count = _estimates(plan, moments), _axes(plan), moments["events"].count
    variables: dict[str, Any] = {}
    for name, (dimensions, meaning) in variables_of(plan).items():
        if name in estimates:
            value, error = estimates[name]
            variables[name] = (dimensions, value, {"long_name": meaning})
            label = BOUNDED_ERROR if name in _bounded(plan) else "standard error"
            variables[f"{name}_stderr"] = (dimensions, error, {"long_name": label})
    used = {axis for dimensions, _, _ in variables.values() for axis in dimensions}
    attributes = {
        **resumed.attrs,
        "format_version": FORMAT_VERSION,
        "model": model,
        "seed": plan.seed,
        "replicas": count,
        "replicas_planned": plan.replicas,
        "burn_in": plan.burn_in,
        "events": as_count(moments["events"].mean[-1] * count),
        "seconds": seconds,
        "plan": plan.to_json(),
        **plan.engine.attributes,
        "measured": " ".join([*variables, *sorted(used)]),
        **_provenance(resumed.attrs),
    }
    data = xr.Dataset(variables, {axis: axes[axis] for axis in axes if axis in used}, attributes)
    for name in map(str, data.variables.keys() & resumed.variables.keys()):
        data[name].attrs.update(resumed[name].attrs)
    return data
