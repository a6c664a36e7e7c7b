"""The island model, at the parameters of the paper's figures."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ...derivations.symbols import N, m, p, start, t
from ...models.built_in import IslandModel
from ...runs.processes import process_of
from ...simulate.reference.master import solve_front
from ...theory.collection import derive
from ..any_model import model_tasks
from ..bench import Bench, sample
from ..comparisons import Close, Comparison, Sample, Zero
from ..equations import random_states
from ..neutral_runs import neutral_ensemble
from ..states import State, evaluate
from ..steps import stated
from ..tasks import Suite, about
from .kinks_checks import next_term

SUITE = Suite("island")
SUITE.tasks += model_tasks(IslandModel(N=20, m=0.2, s=0.1))


@SUITE.simulated_group
def other_parameters(bench: Bench) -> Iterator[Comparison]:
    for size, migration in ((20, 0.05), (40, 0.05), (40, 0.2), (10, 0.25)):
        neutral = bench.of(IslandModel(N=size, m=migration, s=0))
        yield from about(neutral, neutral_ensemble(neutral))


@SUITE.simulated_group
def long_times(bench: Bench) -> Iterator[Comparison]:
    size, migration, time = 10, 0.2, 250
    late = bench.of(IslandModel(N=size, m=migration, s=0))
    # The first term that is left out is of the order (ℓ²/σ²t)^(3/2).
    allowance = (migration * (size - 1) ** 2 / time) ** 1.5 / 2
    data, title = late.run(times=[time], replicas=25_000), f"long-time formula at t = {time}"
    formula = -late.theory["Z_long_time"](p=0, t=time)
    yield from about(
        late, [sample(title, "Z_long_time", data, "width", formula, allowance=allowance)]
    )


@SUITE.group
def origin(bench: Bench) -> Iterator[Comparison]:
    """α and β, each by its definition, on fronts whose U is 0."""
    neutral = bench.of(IslandModel(N=7, m=0.3, s=0))
    theory, values = neutral.theory, neutral.values
    states = [State(counts, 7, -1) for counts in ((7, 7, 0), (5, 6, 1, 2), (7, 1, 0, 6))]
    brute = [state.derivative(neutral.process, lambda x: x.moment(0)) for state in states]
    terms = [[state.moment(0), state.moment(1), 1] for state in states]
    here, beside, _ = np.linalg.solve(terms, brute) / values[m]
    weights = [theory["alpha"](), theory["beta"]()]
    yield Close(
        "α and β against a sum over jumps", "alpha beta", weights, [-here / 2 - 1, 1 - beside / 2]
    )
    derived = [evaluate(theory["Z0_equation"].expr, values, state) for state in states]
    yield Close(
        "the equation at the origin against a sum over jumps", "Z0_equation", derived, brute
    )


@SUITE.group
def special_forms(bench: Bench) -> Iterator[Comparison]:
    theory = derive("island")
    (first_pairs,) = stated(theory["width_soft_start"])
    yield Close(
        "unlike pairs of the soft start against that state",
        "width_soft_start",
        float(first_pairs.subs({N: 7, start: 2 / 7})),
        State((2,), 7).pairs(0),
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
    exact = solve_front(process_of(IslandModel(N=2, m=0.3, s=0)), 9, 0.5, (1,))
    soft = theory["width_soft_start"](N=2, m=0.3, u0=0.5, t=0.5)
    yield Close(
        "soft start against the master equation",
        "width_soft_start",
        soft,
        exact["width"],
        10 * exact["escape_rate"],
    )


@SUITE.simulated_group
def rough_start(bench: Bench) -> Iterator[Comparison]:
    neutral, initial = bench.of(IslandModel(N=10, m=0.2, s=0)), [3, 10, 0, 6]
    theory, times = derive(neutral.model, initial=initial), np.array([2.0, 50.0])

    def compare(data: xr.Dataset) -> list[Sample]:
        return [
            sample(f"{x} from the start {initial}", x, data, x, theory[x](t=times))
            for x in ("width", "variance")
        ]

    yield from about(neutral, neutral.sampled(compare, times=times, initial=initial))


@SUITE.simulated_group
def weak_selection(bench: Bench) -> Iterator[Comparison]:
    yield from next_term(bench, IslandModel(N=2, m=1, s=0), 1200)
