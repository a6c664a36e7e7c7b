"""The island model: at the parameters of the paper's figures, and in large demes.

There the laws converge too slowly for any percentage to hold.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ...checks.comparisons import Comparison, Numeric, Statistical, Symbolic
from ...checks.context import Context, sample
from ...checks.front.moments import random_states
from ...checks.front.neutral import neutral_ensemble
from ...checks.registry import about, topic_check
from ...checks.states import State, evaluate, stated
from ...derivations.core.symbols import N, m, p, start, t
from ...models.built_in import IslandModel
from ...models.problem import Problem
from ...runs.engines import engine_of
from ...simulate.reference.master import solve_front
from ...theory.theory import derive
from .kinks import next_term

REPLICAS = 32


@topic_check("island.other_parameters", simulates=True)
def other_parameters(context: Context) -> Iterator[Comparison]:
    for size, migration in ((20, 0.05), (40, 0.05), (40, 0.2), (10, 0.25)):
        neutral = context.of(IslandModel(N=size, m=migration, s=0))
        yield from about(neutral, neutral_ensemble(neutral))


@topic_check("island.long_times", simulates=True)
def long_times(context: Context) -> Iterator[Comparison]:
    size, migration, time = 10, 0.2, 250
    late = context.of(IslandModel(N=size, m=migration, s=0))
    # The first term that is left out is of the order (ℓ²/σ²t)^(3/2).
    allowance = (migration * (size - 1) ** 2 / time) ** 1.5 / 2
    data, title = late.run(times=[time], replicas=25_000), f"long-time formula at t = {time}"
    formula = -late.theory["Z_long_time"](p=0, t=time)
    yield from about(
        late, [sample(title, "Z_long_time", data, "width", formula, allowance=allowance)]
    )


@topic_check("island.origin")
def origin(context: Context) -> Iterator[Comparison]:
    """α and β, each by its definition, on fronts whose U is 0."""
    neutral = context.of(IslandModel(N=7, m=0.3, s=0))
    theory, values = neutral.theory, neutral.values
    states = [State(counts, 7, -1) for counts in ((7, 7, 0), (5, 6, 1, 2), (7, 1, 0, 6))]
    brute = [state.derivative(neutral.engine, lambda x: x.moment(0)) for state in states]
    terms = [[state.moment(0), state.moment(1), 1] for state in states]
    here, beside, _ = np.linalg.solve(terms, brute) / values[m]
    weights = [theory["alpha"](), theory["beta"]()]
    yield Numeric(
        "α and β against a sum over jumps", "alpha beta", weights, [-here / 2 - 1, 1 - beside / 2]
    )
    derived = [evaluate(theory["Z0_equation"].expr, values, state) for state in states]
    yield Numeric(
        "the equation at the origin against a sum over jumps", "Z0_equation", derived, brute
    )


@topic_check("island.special_forms")
def special_forms(context: Context) -> Iterator[Comparison]:
    theory = derive("island")
    (first_pairs,) = stated(theory["width_soft_start"])
    yield Numeric(
        "unlike pairs of the soft start against that state",
        "width_soft_start",
        float(first_pairs.subs({N: 7, start: 2 / 7})),
        State((2,), 7).pairs(0),
    )
    sharp = [theory["width_soft_start"](N=20, m=0.2, u0=share, t=7) for share in (0, 1)]
    yield Numeric(
        "a full or empty extra deme is a sharp front",
        "width_soft_start",
        sharp,
        theory["width"](N=20, m=0.2, t=7),
    )
    one = [theory[name].expr.subs(N, 1) for name in ("width_eq", "Z_long_time", "Z_laplace")]
    walk = theory["variance_long_time"].expr.subs(N, 1) - m * t
    yield Symbolic(
        "for N = 1 the front is a random walk",
        "width_eq Z_long_time variance_long_time",
        [*one, walk],
    )

    neutral = context.of(IslandModel(N=7, m=0.3, s=0))
    state = random_states(neutral, 1)[0]
    terms = [m * theory["boundary_initial"].expr.subs(p, gap) for gap in (1, 2, 3)]
    yield Numeric(
        "boundary term of a rough front against a sum over jumps",
        "boundary_initial",
        [evaluate(term, neutral.values, state) for term in terms],
        [state.derivative(neutral.engine, lambda x, gap=gap: x.moment(gap)) for gap in (1, 2, 3)],  # type: ignore[misc]
        scale=0.01,
    )
    exact = solve_front(engine_of(Problem(IslandModel(N=2, m=0.3, s=0))), 9, 0.5, (1,))
    soft = theory["width_soft_start"](N=2, m=0.3, u0=0.5, t=0.5)
    yield Numeric(
        "soft start against the master equation",
        "width_soft_start",
        soft,
        exact["width"],
        10 * exact["escape_rate"],
    )


@topic_check("island.rough_start", simulates=True)
def rough_start(context: Context) -> Iterator[Comparison]:
    neutral, initial = context.of(IslandModel(N=10, m=0.2, s=0)), [3, 10, 0, 6]
    theory, times = derive(neutral.model, initial=initial), np.array([2.0, 50.0])

    def compare(data: xr.Dataset) -> list[Statistical]:
        return [
            sample(f"{x} from the start {initial}", x, data, x, theory[x](t=times))
            for x in ("width", "variance")
        ]

    yield from about(neutral, neutral.sampled(compare, times=times, initial=initial))


@topic_check("island.weak_selection", simulates=True)
def weak_selection(context: Context) -> Iterator[Comparison]:
    yield from next_term(context, IslandModel(N=2, m=1, s=0), 1200)


def _speed(context: Context, last: float, burn_in: float, **options: str) -> tuple[float, float]:
    data = context.run(times=[last], burn_in=burn_in, replicas=REPLICAS, **options)
    return float(data.speed), float(data.speed_stderr)


def _between(title: str, measured: float, stderr: float, ends: list[float]) -> Statistical:
    """It would catch the middle of the bracket being wrong by more than its width and the noise."""
    middle, covers = float(np.mean(ends)), "speed_cutoff speed_cutoff_next"
    allowance = abs(ends[1] / middle - 1)
    return Statistical(
        title,
        covers,
        measured,
        stderr,
        middle,
        REPLICAS,
        allowance,
        must_detect=2 * allowance + 0.5,
        unseen=0,
    )


@topic_check("island.cut_off", simulates=True)
def cut_off(context: Context) -> Iterator[Comparison]:
    """In terms of (c₀ − c)^(−1/2), which is in proportion to the length L of the tip."""
    found = []
    for size, last, burn_in in ((10**4, 600, 100), (10**10, 1500, 300)):
        large = context.of(IslandModel(N=size, m=0.5, s=0.5))
        speed, stderr = _speed(large, last, burn_in, method="leap")
        limit, *forms = (
            large.theory[x]() for x in ("linear_speed", "speed_cutoff", "speed_cutoff_next")
        )
        length, *ends = np.abs(limit - np.array([speed, *forms])) ** -0.5
        found.append(np.array([length, stderr * length**3 / 2, *ends]))
        yield from about(
            large, [_between("tip's length between its two orders", length, found[-1][1], ends)]
        )
    (growth, _, *ends), stderr = found[1] - found[0], np.hypot(found[0][1], found[1][1])
    yield from about(
        large, [_between("its growth since N = 10,000, likewise", growth, stderr, ends)]
    )


@topic_check("island.leaps", simulates=True)
def leaps(context: Context) -> Iterator[Comparison]:
    small = context.of(IslandModel(N=300, m=0.5, s=0.5))
    (exact, error), (leapt, stderr) = (_speed(small, 1000, 50, method=x) for x in ("exact", "leap"))
    title = "speed by leaps against the exact engine"
    yield from about(
        small,
        [Statistical(title, "", leapt, np.hypot(stderr, error), exact, REPLICAS, 0.003, unseen=0)],
    )
