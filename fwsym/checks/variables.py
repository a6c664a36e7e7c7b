"""The variables that `run` returns, against their definitions on each replica's own counts."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..models.problem import Problem
from ..runs.engines import general_engine_of
from ..runs.ensemble import run, trajectory
from ..simulate.engines.faults import InvalidState
from ..simulate.ensemble.plan import Plan
from ..simulate.ensemble.rows import replica_rows, stream_key
from ..simulate.spec.domain import Domain
from ..support.inputs import Array
from .comparisons import Comparison, Numeric
from .context import Context
from .methods import MOST_SITES, Experiment, methods_of, with_rules
from .registry import check

REPLICAS, SEPARATIONS = 70, (0, 2)
EVENTS = 1e5  # of one replica
OBSERVED = "neighbouring_pairs"


def _pairs(counts: Array, separation: int, walls: bool) -> tuple[Array, Array]:
    """The counts at both ends of each pair of sites. The axis of i is the third."""
    if walls:
        return counts[:, :, : counts.shape[2] - separation], counts[:, :, separation:]
    return counts, np.roll(counts, -separation, 2)


def _in_a_box(counts: Array, data: xr.Dataset, size: int, walls: bool) -> dict[str, Array]:
    unlike, diversity = [], []
    for separation in data.p.values if "p" in data.coords else ():
        here, there = _pairs(counts, separation, walls)
        unlike.append((here * (size - there) + there * (size - here)).mean(axis=(2, 3)) / size**2)
        every = (here.sum(axis=-1) * there.sum(axis=-1)).sum(axis=(2, 3))
        diversity.append(1 - (here * there).sum(axis=(2, 3, 4)) / every)
    found = {OBSERVED: np.prod(_pairs(counts[..., 0], 1, walls), axis=0).sum(axis=(2, 3))}
    if unlike:
        found |= {"heterozygosity": np.stack(unlike, 2), "diversity": np.stack(diversity, 2)}
        found["diversity_share"] = np.isfinite(found["diversity"])
    return found


def _defined(counts: Array, data: xr.Dataset, size: int, domain: Domain) -> dict[str, Array]:
    """Each variable of each replica, from counts over (replica, time, i, j, species).

    It is NaN in a replica that has none.
    """
    site = data.i.values[:, None, None]
    behind, ahead = (np.array(x) * (not domain.sides) for x in (domain.behind, domain.ahead))
    total = (counts - np.where(site <= 0, behind, ahead)).sum(axis=(2, 3))
    tip = np.where(np.abs(counts - ahead) >= 0.5, site, -np.inf).max(axis=(2, 3))
    found = {
        "density": counts,
        "total": total,
        "tip": np.where(np.isfinite(tip), tip, np.nan),
        "tip_share": np.isfinite(tip),
        "survival": counts.any(axis=(2, 3)),
        "fixation": (counts == size).all(axis=(2, 3)),
        "displacement": total / np.where(behind == ahead, np.nan, behind - ahead),
    }
    if domain.sides:
        return found | _in_a_box(counts, data, size, domain.walls)
    if data.attrs["method"] != "exact" or "displacement_rate" not in data:
        found["speed"] = np.diff(found["displacement"], axis=1)[:, 0] / data.time.values[0]
    is_within = np.allclose(counts[:, :, [0, -1], 0], [behind, ahead], 0, 1e-12 * size)
    return found if is_within else {"density": counts}


def _gaps(data: xr.Dataset, defined: dict[str, Array]) -> Iterator[Array]:
    """Of each mean, and of each standard error that is not 0, relative to the largest value."""
    for name in defined.keys() & data.data_vars.keys():
        values = np.ma.masked_invalid(defined[name] * 1.0)
        error = values.std(axis=0, ddof=1) / np.sqrt(values.count(axis=0))
        least = 1e-3 / (data.time.values[0] if name == "speed" else 1)
        size = max(np.abs(values.filled(0)).max(), least)
        mean, stderr = (data[name + x].values.reshape(error.shape) for x in ("", "_stderr"))
        # A mean is NaN if, and only if, no replica has a value.
        gap = mean - values.mean(axis=0).filled(np.inf)
        yield np.where(np.isnan(mean), values.count(axis=0), gap) / size
        yield np.where(error.filled(0) > 1e-9 * size, stderr - error.filled(0), 0) / size
        if name == "displacement" and len(values) > 1:
            spread = values.var(axis=0, ddof=1).filled(0)
            yield (np.nan_to_num(data.variance.values.reshape(spread.shape)) - spread) / size**2


def _against_definitions(context: Context, problem: Problem, method: str, time: float) -> Numeric:
    model, rates, seed = problem.model, problem.rates, next(context.seeds)
    options: dict[str, Any] = {"times": [time, 2 * time], "method": method, "seed": seed}
    options |= {"progress": False, **problem.keywords}
    first, (i, *j) = rates.species[0], rates.axes
    observe = {OBSERVED: first[i, *j] * first[i + 1, *j]} if problem.habitat else None
    more: dict[str, Any] = {
        "observe": observe,
        "separations": SEPARATIONS,
        "profile": 40 * context.rules.span,
    }
    data = run(model, replicas=REPLICAS, workers=context.workers, **options, **more)
    plan = Plan.from_json(data.attrs["plan"])
    counts = replica_rows(plan, 0, plan.replicas, np.zeros(2))["density"]
    counts = counts.reshape(plan.replicas, 2, data.sizes["i"], -1, len(rates.species))
    with np.errstate(all="ignore"):
        gaps = list(_gaps(data, _defined(counts, data, model.deme_size(), plan.engine.domain)))
    if plan.engine.takes_census:  # a history is the first replica
        history = trajectory(model, **options).to_dataarray().transpose(..., "variable")
        shared = np.isin(data.i, history.i)
        path = history.sel(i=data.i[shared]).values.reshape(counts[0][:, shared].shape)
        gaps.append((path - counts[0][:, shared]) / (counts.max() or 1))
    title = f"variables of a run by the method {method!r} against their definitions"
    return Numeric(title, "", np.concatenate([np.ravel(x) for x in gaps]), 0, 1e-7, 1)


def _start_of(problem: Problem, method: str) -> Array | None:
    """Its counts, on the line with some background. None if they cannot be run and recorded."""
    try:
        engine = general_engine_of(problem, method)
    except ValueError:
        return None
    if np.prod((domain := engine.domain).shape) > MOST_SITES:
        return None
    counts = engine.starts(stream_key(0, 0), 0, 1)[0]
    return counts if domain.sides else domain.padded(counts, 0, 2 * engine.reach)[0]


@check("variables.definitions", with_rules, simulates=True, in_the_paper=False)
def definitions(context: Context) -> Iterator[Comparison]:
    """From the model's own start, or else from a rough state in a box."""
    rough = Experiment.rough(context)
    for method in methods_of(context.problem):
        own = _start_of(context.problem, method)
        experiment = rough if own is None else replace(rough, counts=own)
        if np.isnan(time := 2 * experiment.lifetime):
            continue
        if method == "exact":
            time = min(time, EVENTS / experiment.flows(experiment.counts)[2].sum())
        try:
            problem = rough.problem if own is None else context.problem
            yield _against_definitions(context, problem, method, time)
        except InvalidState:
            if own is not None:
                raise
