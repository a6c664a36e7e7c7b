"""Any model's theory against its simulator, and both against the exact master equation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy.integrate import simpson

from ..derivations.nodes import Z
from ..inputs import DEME_SIZE
from ..simulate.master import solve_front
from .bench import Bench, sample
from .comparisons import Close, Comparison, Sample
from .equations import kernel_of
from .states import Moments, evaluate

TYPICAL_REPLICAS = 60_000
SMALL_STATES = 20_000
TOLERATED_ESCAPE = 1e-3


def neutral_ensemble(bench: Bench) -> Iterator[Comparison]:
    theory = bench.theory
    # A width that is nearly always 0 needs more replicas, and so shorter ones.
    rarity = max(1, 0.1 / (theory["width_eq"]() or 1))
    last = min(bench.affordable_time(rarity * TYPICAL_REPLICAS), 300 / bench.spread)
    times = np.array([min(last / 10, 2 / bench.spread), last])

    def compare(data: xr.Dataset) -> list[Sample]:
        early, spread = data.isel(time=0, p=0), np.sqrt(theory["variance"](t=times[0]))
        second = theory["Z"](p=1, t=times[0])
        return [
            sample(f"width to t = {last:.3g}", "width", data, "width", theory["width"](t=times)),
            sample(
                f"variance to t = {last:.3g}",
                "variance",
                data,
                "variance",
                theory["variance"](t=times),
            ),
            sample(
                f"Y_1 and Y_3 to t = {last:.3g}",
                "Y",
                data,
                "Y",
                theory["Y"](p=[1, 3], t=times[:, None]),
            ),
            # Z_1 holds the displacement, whose spread is its natural scale.
            sample("Z_1 at an early time", "Z", early, "Z", second, scale=max(abs(second), spread)),
        ]

    yield from bench.sampled(compare, times=times, separations=(1, 3))


def selected_ensemble(bench: Bench) -> Iterator[Comparison]:
    """Exact statements that hold at any selection."""
    theory, process = bench.theory, bench.process
    if "displacement_equation" not in theory:
        return
    drift = theory["displacement_equation"]._derivation.expr
    if process.reach > 64 or any(len(moment.args) > 1 for moment in drift.atoms(Z)):
        return
    # The rate of events changes fastest at first, so the times crowd there.
    grid = np.linspace(0, 1, 33)
    last = min(
        bench.affordable_time(TYPICAL_REPLICAS), 50 * process.capacity**2 / process.activity()
    )

    def compare(data: xr.Dataset) -> list[Sample]:
        def integrated(pairs: Any) -> float:
            state = Moments(0.0, (data.p.values[:, None] - pairs.T) / 2)
            rate = evaluate(drift, bench.values, state, kernel_of(bench))
            return float(simpson(2 * last * grid * rate, x=grid))

        final, predicted = data.isel(time=-1), integrated(data.Y.values)
        doubt = abs(integrated(data.Y.values + data.Y_stderr.values) - predicted)
        size = np.sqrt(predicted**2 + final.variance.item())
        found = [
            Sample(
                "displacement against its exact equation",
                "displacement_equation",
                final.displacement.item(),
                final.displacement_stderr.item() + doubt,
                predicted,
                data.attrs["replicas"],
                allowance=1e-3,  # of Simpson's rule
                scale=size,
            )
        ]
        if "upward_chance" in theory:
            chance, events = theory["upward_chance"](), data.attrs["events"]
            upward = (1 + process.capacity * final.displacement.item() / final.events.item()) / 2
            error = np.sqrt(chance * (1 - chance) / events)
            found.append(
                Sample(
                    "share of upward events",
                    "upward_chance",
                    upward,
                    error,
                    chance,
                    data.attrs["replicas"],
                )
            )
        return found

    yield from bench.sampled(
        compare, times=last * grid**2, separations=range(2 * process.reach + 1)
    )


def _small(bench: Bench) -> tuple[Bench, int, float, dict[str, float], float] | None:
    """The model with demes of 2 if possible; a lattice and a time that it hardly outgrows."""
    sizes = {name: 2 for name, allowed in bench.model._ranges.items() if allowed is DEME_SIZE}
    try:
        small = bench.of(bench.model.subs(**sizes))
        process = small.process
    except ValueError:  # its other parameters suit larger demes only
        return None
    sites = int(np.log(SMALL_STATES) / np.log(process.capacity + 1))
    if sites < 6 or process.reach > 64:
        return None
    time = process.capacity**2 / process.activity()
    for _ in range(4):
        exact = solve_front(process, sites, time)
        # A forbidden move would have changed a width by a few sites' worth at most.
        escape = exact["escape_rate"] * min(process.reach, 4) / process.activity()
        if escape < TOLERATED_ESCAPE:
            return small, sites, time, exact, 4 * escape
        time /= 3
    return None


def small_lattice(bench: Bench) -> Iterator[Comparison]:
    if (found := _small(bench)) is None:
        return
    small, sites, time, exact, escape = found
    where = f"{sites} sites of {small.process.capacity}"

    def compare(data: xr.Dataset) -> list[Sample]:
        names = ("displacement", "variance", "width")
        measured, stderr = ([data[x + end].item() for x in names] for end in ("", "_stderr"))
        expected = [exact[name] for name in names]
        scale = [np.sqrt(exact["variance"] + exact["displacement"] ** 2), *expected[1:]]
        title = f"simulator against the master equation, {where}"
        return [
            Sample(title, "", measured, stderr, expected, data.attrs["replicas"], escape, scale)
        ]

    yield from small.sampled(compare, times=[time])
    if small.neutral is None:
        return
    theory, neutral = small.neutral.theory, solve_front(small.neutral.process, sites, time)
    tolerance = 1e-9 + max(escape, 16 * neutral["escape_rate"] / small.neutral.process.activity())
    yield Close(
        f"neutral solution against the master equation, {where}",
        "width variance Y",
        [theory["width"](t=time), theory["variance"](t=time), theory["Y"](p=1, t=time)],
        [neutral[name] for name in ("width", "variance", "Y_1")],
        tolerance,
    )
    if "displacement_weak" in theory and (point := small.front.neutral_point):
        nudged = {x.name: float(value) + 1e-5 for x, value in point.items()}
        moved = solve_front(small.model.subs(**nudged)._process(), sites, time)["displacement"]
        first_order = theory["displacement_weak"](t=time, **nudged) - theory["displacement_weak"](
            t=time
        )
        scale = 1e-6 * neutral["variance"]
        title = "weak selection against the master equation"
        yield Close(
            title,
            "displacement_weak",
            first_order,
            moved - neutral["displacement"],
            1e-4 + tolerance,
            scale,
        )
        late = 1e16 * (1 + theory["offset"]() ** 2) / small.neutral.spread
        slope = theory["displacement_weak"](t=late, **nudged) / late
        yield Close(
            "weak speed against its displacement",
            "speed_weak",
            theory["speed_weak"](**nudged),
            slope,
            1e-6,
            1e-9,
        )
