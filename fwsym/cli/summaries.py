"""What the command line prints of a run: a table, or JSON."""

import itertools
from typing import Any

from ..typeset.text import with_error
from .common import print_json, say

OF_A_FRONT = ("displacement", "variance", "width", "grouped_width")
OF_A_POPULATION = ("total", "survival", "fixation", "fixed", "tip", "displacement")
OF_A_WAVE = ("frequency", "heterozygosity", "displacement")
OF_AN_ENDING = (
    *("fixation", "fixation_time", "passage", "passage_time"),
    *("absorption_time", "stopping_time", "finished"),
)


def _columns(data: Any, observed: list[str]) -> list[str]:
    """The variables over time."""
    names = (
        OF_A_FRONT if "width" in data else OF_A_WAVE if "window" in data.attrs else OF_A_POPULATION
    )
    return [x for x in (*names, *observed) if x in data and "time" in data[x].dims]


def _endings(data: Any, observed: list[str]) -> list[str]:
    """The variables of replicas that have stopped."""
    names = (*OF_AN_ENDING, "total", *observed) if "unfinished" in data.attrs else ()
    return [x for x in names if x in data and "time" not in data[x].dims]


def summary(data: Any, observed: list[str]) -> dict[str, Any]:
    """With several species, each time has a list in the order of `species`."""
    others = (x for x in ("speed", "heterozygosity", "diversity_loss") if x in data)
    names = [*_columns(data, observed), *_endings(data, observed), *others]
    axes = [x for x in ("time", "p", "species") if any(x in data[name].dims for name in names)]
    found: dict[str, Any] = {axis: data[axis].values.tolist() for axis in axes}
    for name in names:
        own, is_kept = data[name], "replica" in data[name].dims
        mean = own.mean("replica") if is_kept else own
        found[name] = {
            "mean": mean.values.tolist(),
            "stderr": data[f"{name}_stderr"].values.tolist(),
        }
        found[name] |= {"replicas": own.values.tolist()} if is_kept else {}
    return found


def _cell(data: Any, name: str) -> str:
    mean, stderr = data[name].item(), data[f"{name}_stderr"].item()
    if mean != mean:  # NaN, as for the tip of an extinct population
        return "none"
    is_exact = data.attrs.get("method") == "deterministic"
    return f"{mean:.6g}" if is_exact else with_error(mean, stderr)


def print_table(data: Any, observed: list[str]) -> None:
    if "species" in data.dims:
        for species in data.species.values:
            print(f"species {species}")
            print_table(data.sel(species=species), observed)
        return
    if "time" in data.dims:
        _print_in_time(data, _columns(data, observed))
    for name in _endings(data, observed):
        print(f"{name}: {_cell(data, name)}")


def _print_in_time(data: Any, names: list[str]) -> None:
    print(f"{'time':>10}" + "".join(f"{name:>26}" for name in names))
    for index, time in enumerate(data.time.values):
        row = data.isel(time=index)
        print(f"{time:10.6g}" + "".join(f"{_cell(row, name):>26}" for name in names))
    if "heterozygosity" in data and "p" in data.dims:
        last = data.isel(time=-1)
        for p in data.p.values:
            cell = _cell(last.sel(p=p), "heterozygosity")
            print(f"heterozygosity at the last time, p = {p}: {cell}")
    if "speed" in data:
        print(f"speed over the second half: {_cell(data, 'speed')}")
    if "diversity_loss" in data and "window" in data.attrs:
        print(f"diversity_loss over the second half: {_cell(data, 'diversity_loss')}")


def show_run(data: Any, swept: dict[str, list[float]], observed: list[str], as_json: bool) -> None:
    import numpy as np

    from ..runs.datasets import pooled

    counted = ("events", "seconds", "seed", "replicas", "unfinished")
    totals = {x: np.asarray(data.attrs[x]).item() for x in counted if x in data.attrs}
    effort = f"{totals['events']:,} events in {totals['seconds']:.3g} s, seed {totals['seed']}"
    if data.attrs.get("method") == "deterministic":
        effort = f"the mean field, which is approximate, in {totals['seconds']:.3g} s"
    if data.attrs.get("method") == "leap":
        effort += ", in leaps, which are approximate"
    say(f"{data.attrs['model']}: {effort}")
    points = [dict(zip(swept, row, strict=True)) for row in itertools.product(*swept.values())]
    if as_json:
        found = [point | summary(data.sel(point), observed) for point in points]
        print_json(({"points": found} if swept else found[0]) | totals)
        return
    for point in points:
        if swept:
            print("\n" + " ".join(f"{name}={value:g}" for name, value in point.items()))
        print_table(pooled(data.sel(point)), observed)
