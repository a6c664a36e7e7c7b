"""Monte Carlo runs of a model: an ensemble, a sweep of them, a stored one again, or one history."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import wait
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..models.habitats import Box
from ..models.model import Model
from ..models.problem import Problem
from ..models.starts import Start
from ..simulate.ensemble.plan import Plan
from ..simulate.ensemble.rows import compile_for, occupied_stretch, simulated
from ..simulate.observables.census import Census
from ..simulate.observables.fronts import PROGRESS
from ..support.inputs import ANY, unknown_name
from ..support.memory import refuse_if_too_large
from ..support.progress import progress_bar
from . import storage
from .datasets import as_count, variables_of
from .engines import engine_of
from .execution import Run, bytes_kept, execute, interruptible
from .planning import Options, ascending, plan_of, seed_or_fresh

Output = str | os.PathLike[str] | None
MOST_POINTS = 100_000
MARGIN = 5  # sites of the background to either side, on the line
VISIBLE = 1e-9  # of the size of a site: a mean field that differs by less is background


def _seed(seed: int | None, paths: Sequence[Path | None]) -> int:
    """The given seed; else that of any file to be resumed; else a fresh one, which is stored."""
    begun = next((path for path in paths if path and path.is_file()), None)
    return int(storage.load(begun).attrs["seed"]) if begun and seed is None else seed_or_fresh(seed)


def run(
    model: Model,
    *,
    times: ArrayLike,
    replicas: int = 1000,
    seed: int | None = None,
    start: Start | None = None,
    habitat: Box | None = None,
    method: str = "exact",
    dt: float | None = None,
    observe: Mapping[str, Any] | None = None,
    separations: Sequence[int] = (0, 1, 2, 3, 4),
    initial: Sequence[int] = (),
    burn_in: float | None = None,
    interval: float | None = None,
    group: int | None = None,
    profile: int = 20,
    width_bins: ArrayLike | None = None,
    output: Output = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Simulate independent replicas, and return their means with standard errors.

    times        when to measure, in generations
    seed         fixes every bit of the result, whatever `workers` and `client` are
    start        a Step, a Patch or Mixed; by default mutants fill the sites up to 0
    habitat      a Box; by default the unbounded line
    method       "exact"; "leap", which is approximate, for large demes; or "deterministic" for the
                 mean field on the lattice
    dt           the longest step of "leap"; by default one that biases a speed by under 0.3%
    observe      further sums over sites, as a polynomial in the counts for each name
    separations  the values of p for Z and Y, or in a box for the heterozygosity and diversity
    initial      the mutants at sites 1, 2, … of a front that does not start sharp
    burn_in      on the line, the speed and time averages start after it; by default after half
                 the last time
    interval     take further samples this far apart, for the time averages alone
    group        also measure the width after grouping this many sites into a deme
    profile      on the line, record the shape this many sites to each side of the front, and
                 the density as far from the start; 0 records neither, in a box too
    width_bins   the edges of a histogram of the width
    output       a netCDF file to save to as the run goes, and to resume from
    workers      threads; by default one a core
    client       a Dask client to run on instead
    progress     whether to show progress; by default only in a terminal

    >>> import fwsym
    >>> data = run(fwsym.IslandModel(N=20, m=0.2, s=0), times=[10, 100], replicas=2000, seed=1)
    >>> exact = fwsym.derive("island")["width"](N=20, m=0.2, t=data.time)
    >>> bool((abs(data.width - exact) < 5 * data.width_stderr).all())
    True
    """
    path = None if output is None else Path(output)
    problem = Problem(model, start, habitat, initial)
    options = Options(
        times,
        replicas,
        method,
        dt,
        observe,
        separations,
        burn_in,
        interval,
        group,
        profile,
        width_bins,
    )
    plan = plan_of(problem, _seed(seed, [path]), 0, options)
    return execute([Run(plan, str(problem), path)], workers, client, progress, path)[0]


def _without_namesakes(data: xr.Dataset, swept: Iterable[str]) -> xr.Dataset:
    """A parameter such as `density` keeps its name, and the run's variable steps aside."""
    taken = {name + end for name in swept for end in ("", "_stderr") if name in data.data_vars}
    return data.rename({name: f"measured_{name}" for name in taken if name in data.data_vars})


def sweep(
    model: Model,
    over: Mapping[Any, Sequence[float]],
    *,
    seed: int | None = None,
    output: Output = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Run an ensemble at every combination of the values in `over`, each a new dimension.

    The options are those of `run`, but `output` is a folder, which gets a file for each point.
    Points that the folder holds already are reused, also after values were added to `over`.
    A variable that has the name of a swept parameter gets the prefix `measured_`.

    >>> import fwsym
    >>> model = fwsym.IslandModel(N=5, m=0.2)
    >>> sweep(model, {"s": [0, 0.1, 1]}, times=[20], replicas=100, seed=1).speed.dims
    ('s',)
    """
    defaults: dict[str, Any] = {"times": None, **(run.__kwdefaults__ or {})}
    if unknown := [name for name in options if name not in defaults]:
        raise unknown_name("option", unknown[0], defaults)
    given = defaults | options
    chosen = Options(**{x.name: given[x.name] for x in fields(Options)})
    for name, values in over.items():
        ANY.row(str(name), values)
    axes = {str(name): np.unique(values).tolist() for name, values in over.items()}
    if not axes or not all(axes.values()):
        raise ValueError("over must map at least one parameter to at least one value")
    if (count := math.prod(map(len, axes.values()))) > MOST_POINTS:
        raise ValueError(
            f"this sweep has {count:,} points, and the limit is {MOST_POINTS:,}; give fewer values"
        )
    points = [dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values())]
    whole = Problem(model, given["start"], given["habitat"])

    def problem_at(point: dict[str, Any]) -> Problem:
        return replace(whole.subs(point), initial=given["initial"])

    first = plan_of(problem_at(points[0]), 0, 0, chosen)
    joined = bytes_kept(first) + 48 * first.densities_per_replica
    refuse_if_too_large(count * joined, "this sweep", "give fewer values or times")
    if clash := axes.keys() & {
        x for dimensions, _ in variables_of(first).values() for x in dimensions
    }:
        raise ValueError(
            f"a sweep cannot go over {clash.pop()}, since that is a dimension of a run"
        )
    problems = list(map(problem_at, points))
    folder = None if output is None else Path(output)
    seed = _seed(seed, storage.sweep_files(folder) if folder else [])
    plans = [plan_of(one, seed, index, chosen) for index, one in enumerate(problems)]
    files = storage.placed_in(folder, plans) if folder else [(x, None) for x in plans]
    runs = [Run(plan, str(one), path) for one, (plan, path) in zip(problems, files, strict=True)]
    found = execute(runs, workers, client, progress, folder and storage.sweep_lock(folder))
    placed = [
        _without_namesakes(data, axes).expand_dims({x: [point[x]] for x in axes})
        for data, point in zip(found, points, strict=True)
    ]
    combined = xr.combine_by_coords(
        placed, combine_attrs="override", data_vars="all", join="outer", compat="no_conflicts"
    )
    totals = {
        "events": as_count(sum(np.asarray(x.attrs["events"]).item() for x in found)),
        "seconds": sum(x.attrs["seconds"] for x in found),
    }
    shared = {
        name: value
        for name, value in found[0].attrs.items()
        if all(np.array_equal(x.attrs.get(name, ()), value) for x in found)
    }
    if first.initial:  # the plans differ, and so are not kept
        shared["initial"] = list(first.initial)
    return xr.Dataset(
        combined.data_vars,
        attrs=shared | totals | {"model": str(whole)},
    )


def replay(
    source: xr.Dataset | str | os.PathLike[str], *, workers: int | None = None, client: Any = None
) -> xr.Dataset:
    """Simulate a result of `run`, or its file, again from the plan that it carries."""
    data = source if isinstance(source, xr.Dataset) else storage.load(source)
    if "plan" not in data.attrs:
        raise ValueError("this dataset has no plan to replay; a sweep's plans are in its files")
    again = Run(Plan.from_json(data.attrs["plan"]), data.attrs.get("model", ""))
    return execute([again], workers, client, None)[0]


def _census(plan: Plan, label: str, progress: bool | None) -> Census:
    needed = 16.0 * plan.numbers_per_replica + plan.engine.bytes_per_worker()
    refuse_if_too_large(needed, "this trajectory", "ask for fewer times, or for fewer sites")
    with interruptible() as (pool, control), progress_bar(progress) as update:
        job = pool.submit(simulated, plan, 0, 1, control, min(VISIBLE * plan.engine.capacity, 0.5))
        while wait([job], 0.1).not_done:
            update(control[PROGRESS], label)
        return job.result().census


def trajectory(
    model: Model,
    *,
    times: ArrayLike,
    start: Start | None = None,
    habitat: Box | None = None,
    method: str = "exact",
    dt: float | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """The counts of one replica: a variable for each species, over `time`, `i` and any `j`.

    The path depends on the seed alone, and not on the times, though leaps must end at each. On the
    line, the sites are those that differ from the background at any of the times, and a few more.

    >>> import fwsym
    >>> model = fwsym.IslandModel(N=10, m=0.2, s=0.1)
    >>> trajectory(model, times=range(50), habitat=fwsym.Box(30), seed=1)["n"].sizes
    Frozen({'time': 50, 'i': 30})
    """
    engine = engine_of(Problem(model, start, habitat), method, dt=dt, needs_census=True)
    plan = Plan(engine, ascending("times", times, 1), 1, seed_or_fresh(seed), 0.0)
    plan = replace(plan, burn_in=plan.times[-1])
    compile_for(plan)
    domain = engine.domain
    first, last = 1, domain.shape[0]
    if not domain.sides:  # the same path is followed twice, at first to see how far it spreads
        first, last = occupied_stretch(_census(plan, "measuring", progress)) or (domain.first,) * 2
        first, last = first - MARGIN, last + MARGIN
    census = _census(replace(plan, sites=(first, last + 1 - first)), "recording", progress)
    axes = {
        "time": np.array(plan.times),
        "i": np.arange(first, last + 1),
        "j": 1 + np.arange(domain.shape[1]),
    }
    counts = census.density[0].astype(np.int64) if engine.is_random else census.density[0]
    if engine.dimensions == 1:
        counts = counts[:, :, 0]
        del axes["j"]
    species = {name: (list(axes), counts[..., index]) for index, name in enumerate(engine.species)}
    attributes = {"model": repr(model), "seed": plan.seed, **engine.attributes}
    return xr.Dataset(species, axes, attributes)
