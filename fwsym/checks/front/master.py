"""A model with demes of 2, against its master equation on a small lattice."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy
import xarray as xr

from ...simulate.reference.master import first_escape_rate, solve_front
from ...support.inputs import DEME_SIZE
from ..comparisons import Comparison, Numeric, Statistical
from ..context import Context
from ..registry import about, check, fronts

SMALL_STATES = 20_000
TOLERATED_ESCAPE = 1e-3
NUDGE = 1e-5
CONSERVED = 1e-7  # a moment this small is rounding, since the events keep the quantity fixed

_solve = lru_cache(maxsize=32)(solve_front)


class Lattice(NamedTuple):
    """`escape` bounds the relative effect of the moves that the lattice forbids."""

    context: Context
    sites: int
    time: float
    escape: float

    def exact(self, context: Context) -> dict[str, float]:
        return _solve(context.engine, self.sites, self.time)

    def tolerance(self, neutral: Context) -> float:
        forbidden = self.exact(neutral)["escape_rate"] / neutral.engine.activity()
        return 1e-9 + max(self.escape, 16 * forbidden)

    def __str__(self) -> str:
        return f"{self.sites} sites of {self.context.engine.capacity}"


def _small(context: Context) -> Lattice | None:
    """The model with demes of 2 if possible; a lattice and a time that it hardly outgrows."""
    sizes = {name: 2 for name, allowed in context.model.ranges.items() if allowed is DEME_SIZE}
    try:
        small = context.of(context.model.subs(**sizes))
        engine = small.engine
    except ValueError:  # its other parameters suit larger demes only
        return None
    sites = int(np.log(SMALL_STATES) / np.log(engine.capacity + 1))
    if sites < 6 or engine.reach > 64:
        return None
    # A forbidden move would have changed a width by a few sites' worth at most.
    weight = min(engine.reach, 4) / engine.activity()
    if weight * first_escape_rate(engine, sites) > 2 * TOLERATED_ESCAPE:
        return None
    time = engine.capacity**2 / engine.activity()
    for _ in range(4):
        escape = weight * _solve(engine, sites, time)["escape_rate"]
        if escape < TOLERATED_ESCAPE:
            return Lattice(small, sites, time, 4 * escape)
        time /= 3
    return None


@check("master.simulator", fronts, simulates=True)
def simulator(context: Context) -> Iterator[Comparison]:
    if (lattice := _small(context)) is None:
        return
    exact, names = lattice.exact(lattice.context), ("displacement", "variance", "width")
    expected = [exact[name] for name in names]
    scale = [np.sqrt(abs(exact["variance"]) + exact["displacement"] ** 2), *expected[1:]]
    scale = [x if x > CONSERVED else 1.0 for x in scale]

    def compare(data: xr.Dataset) -> list[Statistical]:
        measured, stderr = ([data[x + end].item() for x in names] for end in ("", "_stderr"))
        title, count = f"simulator against the master equation, {lattice}", data.attrs["replicas"]
        return [Statistical(title, "", measured, stderr, expected, count, lattice.escape, scale)]

    yield from about(lattice.context, lattice.context.sampled(compare, times=[lattice.time]))


@check("master.solution", fronts)
def solution(context: Context) -> Iterator[Comparison]:
    if (lattice := _small(context)) is None or (neutral := lattice.context.neutral) is None:
        return
    theory, time, exact = neutral.theory, lattice.time, lattice.exact(neutral)
    found = Numeric(
        f"neutral solution against the master equation, {lattice}",
        "width variance Y",
        [theory["width"](t=time), theory["variance"](t=time), theory["Y"](p=1, t=time)],
        [exact[name] for name in ("width", "variance", "Y_1")],
        lattice.tolerance(neutral),
        CONSERVED,
    )
    yield from about(lattice.context, [found])


@check("master.weak_selection", fronts)
def weak_selection(context: Context) -> Iterator[Comparison]:
    """A small step from the neutral point towards the model, or else up in every parameter."""
    if (lattice := _small(context)) is None or (neutral := lattice.context.neutral) is None:
        return
    theory, time, point = lattice.context.theory, lattice.time, lattice.context.front.neutral_point
    if "displacement_weak" not in theory or not point or not neutral.settles:
        return
    here, there = neutral.model.parameters, lattice.context.model.parameters
    starts = {x.name: sympy.Float(here[x.name]) for x in point}
    nudged = {
        name: float(start + NUDGE * (there[name] - start or abs(start) or 1))
        for name, start in starts.items()
    }
    still = lattice.exact(neutral)
    moved = lattice.exact(neutral.of(neutral.model.subs(**nudged)))["displacement"]
    first_order = theory["displacement_weak"](t=time, **nudged) - neutral.drift * time
    late = 1e16 * (1 + theory["offset"]() ** 2) / neutral.spread
    found: list[Comparison] = [
        Numeric(
            "weak selection against the master equation",
            "displacement_weak",
            first_order,
            moved - still["displacement"],
            100 * NUDGE + lattice.tolerance(neutral),
            1e-6 * still["variance"],
        ),
        Numeric(
            "weak speed against its displacement",
            "speed_weak",
            theory["speed_weak"](**nudged) - neutral.drift,
            theory["displacement_weak"](t=late, **nudged) / late - neutral.drift,
            1e-5,
            1e-9,
        ),
    ]
    yield from about(lattice.context, found)
