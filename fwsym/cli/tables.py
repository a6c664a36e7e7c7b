"""The means of a run, for a terminal or as JSON."""

from typing import Any

from ..typeset.numbers import with_error

OF_A_FRONT = ("displacement", "variance", "width", "grouped_width")
OF_A_POPULATION = ("total", "survival", "fixation", "tip", "displacement")


def _columns(data: Any) -> list[str]:
    return [x for x in (OF_A_FRONT if "width" in data else OF_A_POPULATION) if x in data]


def summary(data: Any) -> dict[str, Any]:
    """With several species, each time has a list in the order of `species`."""
    names = [*_columns(data), *(x for x in ("speed", "heterozygosity") if x in data)]
    axes = ["time", *(x for x in ("p", "species") if any(x in data[name].dims for name in names))]
    found: dict[str, Any] = {axis: data[axis].values.tolist() for axis in axes}
    for name in names:
        mean, stderr = (data[x].values.tolist() for x in (name, f"{name}_stderr"))
        found[name] = {"mean": mean, "stderr": stderr}
    return found


def _cell(data: Any, name: str) -> str:
    mean, stderr = data[name].item(), data[f"{name}_stderr"].item()
    if mean != mean:  # NaN, as for the tip of an extinct population
        return "none"
    is_exact = data.attrs.get("method") == "deterministic"
    return f"{mean:.6g}" if is_exact else with_error(mean, stderr)


def print_table(data: Any) -> None:
    if "species" in data.dims:
        for species in data.species.values:
            print(f"species {species}")
            print_table(data.sel(species=species))
        return
    names = _columns(data)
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
