"""The island model, at the parameters of the paper's figures."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ...derivations.lattice_sums import at_separation
from ...derivations.nodes import U
from ...derivations.symbols import N, m, p, t
from ...models import IslandModel
from ...simulate.master import solve_front
from ...theory import derive
from .. import simulation
from ..bench import Bench, sample
from ..comparisons import Close, Comparison, Sample, Zero
from ..equations import random_states
from ..models import about, model_checks
from ..states import evaluate
from . import group
from .kinks import next_term


@group
def everything_at_one_point(bench: Bench) -> Iterator[Comparison]:
    yield from model_checks(bench.of(IslandModel(N=20, m=0.2, s=0.1)))


@group
def other_parameters(bench: Bench) -> Iterator[Comparison]:
    for size, migration in ((20, 0.05), (40, 0.05), (40, 0.2), (10, 0.25)):
        neutral = bench.of(IslandModel(N=size, m=migration, s=0))
        yield from about(neutral, simulation.neutral_ensemble(neutral))


@group
def long_times(bench: Bench) -> Iterator[Comparison]:
    late = bench.of(IslandModel(N=20, m=0.2, s=0))
    formula = -late.theory["Z_long_time"](p=0, t=1000)
    # The first term that was left out, with room for those after it.
    allowance = 1.5 * abs(late.theory.long_time("width", order=3)(t=1000) / formula - 1)
    data, title = late.run(times=[1000], replicas=16_000), "long-time formula at t = 1000"
    yield from about(
        late, [sample(title, "Z_long_time", data, "width", formula, allowance=allowance)]
    )


@group
def special_forms(bench: Bench) -> Iterator[Comparison]:
    theory = derive("island")
    origin = at_separation(theory["Z_equation"].expr, 0).subs(U, 0)
    yield Zero(
        "α and β reproduce the equation at the origin",
        "alpha beta Z0_equation",
        [theory["Z0_equation"].expr - origin],
    )
    sharp = [theory["width_soft_start"](N=20, m=0.2, u0=share, t=7) for share in (0, 1)]
    yield Close(
        "a full or empty extra deme is a sharp front",
        "width_soft_start",
        sharp,
        theory["width"](N=20, m=0.2, t=7),
    )
    one = [theory[name].expr.subs(N, 1) for name in ("width_eq", "Z_long_time", "Z_laplace")]
    walk = theory["variance_long_time"].expr.subs(N, 1) - m * t
    yield Zero(
        "for N = 1 the front is a random walk",
        "width_eq Z_long_time variance_long_time",
        [*one, walk],
    )

    neutral = bench.of(IslandModel(N=7, m=0.3, s=0))
    state = random_states(neutral, 1)[0]
    terms = [m * theory["boundary_initial"].expr.subs(p, gap) for gap in (1, 2, 3)]
    yield Close(
        "boundary term of a rough front against a sum over jumps",
        "boundary_initial",
        [evaluate(term, neutral.values, state) for term in terms],
        [state.derivative(neutral.process, lambda x, gap=gap: x.moment(gap)) for gap in (1, 2, 3)],  # type: ignore[misc]
        scale=0.01,
    )
    exact = solve_front(IslandModel(N=2, m=0.3, s=0)._process(), 9, 0.5, (1,))
    soft = theory["width_soft_start"](N=2, m=0.3, u0=0.5, t=0.5)
    yield Close(
        "soft start against the master equation",
        "width_soft_start",
        soft,
        exact["width"],
        10 * exact["escape_rate"],
    )


@group
def rough_start(bench: Bench) -> Iterator[Comparison]:
    neutral, initial = bench.of(IslandModel(N=10, m=0.2, s=0)), [3, 10, 0, 6]
    theory, times = derive(neutral.model, initial=initial), np.array([2.0, 50.0])

    def compare(data: xr.Dataset) -> list[Sample]:
        return [
            sample(f"{x} from the start {initial}", x, data, x, theory[x](t=times))
            for x in ("width", "variance")
        ]

    yield from about(neutral, neutral.sampled(compare, times=times, initial=initial))


@group
def weak_selection(bench: Bench) -> Iterator[Comparison]:
    yield from next_term(bench.of(IslandModel(N=2, m=1, s=0.02)), 2000)
