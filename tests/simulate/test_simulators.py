"""The fast engines, against the master equation, Gillespie's direct method and exact identities."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fwsym
from fwsym.models.problem import Problem
from fwsym.runs.engines import engine_of
from fwsym.simulate.engines.one_step import _largest_rate, island_rates
from fwsym.simulate.engines.voter.kink_list import draw_distance, pair_table
from fwsym.simulate.native import streams
from fwsym.simulate.observables.fronts import grouped_width, heterozygosity, steps_of
from fwsym.simulate.observables.moments import Moments
from fwsym.simulate.reference.direct_method import direct_front
from fwsym.simulate.reference.master import solve_front

SIGMAS = 5  # a false alarm in any of these comparisons is rarer than 1 in 10,000
KEY = np.array([1, 2, 3], np.uint64)
SMALL = [
    (fwsym.IslandModel(N=2, m=0.3, s=0), 9, (), 1.0),
    (fwsym.IslandModel(N=2, m=0.3, s=1.5), 9, (1,), 0.5),
    (fwsym.IslandModel(N=3, m=0.1, s=-0.6), 8, (0, 2), 1.5),
    (fwsym.GeometricModel(lam=0.1, s=0), 15, (), 0.5),
    (fwsym.GeometricModel(lam=0.1, s=-0.5), 15, (0, 1), 0.5),
    (fwsym.KernelModel(fwsym.Kernel([2, 1]), s=0.8), 16, (), 0.3),
]


def agrees(data, name, expected):
    return np.all(abs(data[name] - expected) <= SIGMAS * data[f"{name}_stderr"])


@pytest.mark.parametrize(
    ("model", "sites", "initial", "time"),
    [x if x is SMALL[2] else pytest.param(*x, marks=pytest.mark.slow) for x in SMALL],
    ids=str,
)
def test_engine_direct_method_and_master_equation_agree(model, sites, initial, time):
    exact = solve_front(engine_of(Problem(model)), sites, time, initial)
    assert exact["escape_rate"] < 2e-4
    # Many sampling times make most stretches cross one, and be replayed.
    data = fwsym.run(
        model,
        times=np.linspace(0, time, 6),
        replicas=200_000,
        seed=1,
        initial=initial,
        separations=(),
        profile=0,
    )
    for name in ("displacement", "variance", "width"):
        assert agrees(data.isel(time=-1), name, exact[name]), name
    random = np.random.default_rng(1)
    direct = Moments.of(
        np.array(
            [direct_front(engine_of(Problem(model)), time, random, initial) for _ in range(4000)]
        )
    )
    assert np.all(
        abs(direct.mean - [exact["displacement"], exact["width"]]) < SIGMAS * direct.mean_stderr
    )
    assert abs(direct.variance[0] - exact["variance"]) < SIGMAS * direct.variance_stderr[0]


@pytest.mark.slow
def test_engine_and_twin_agree_on_a_wide_selected_front():
    model, random = fwsym.IslandModel(N=6, m=0.5, s=0.5), np.random.default_rng(2)
    direct = Moments.of(
        np.array([direct_front(engine_of(Problem(model)), 6, random) for _ in range(500)])
    )
    data = fwsym.run(model, times=[6], replicas=50_000, seed=2)
    fast = [data.displacement.item(), data.width.item()]
    assert np.all(abs(direct.mean - fast) < SIGMAS * direct.mean_stderr)


@pytest.mark.parametrize(
    ("model", "time"),
    [(fwsym.IslandModel(N=300, m=0.02, s=0), 8), (fwsym.GeometricModel(lam=0.93, s=0), 3)],
    ids=["rates from the formula", "the tail beyond the table"],
)
def test_less_common_paths_against_the_exact_solution(model, time):
    data, theory = fwsym.run(model, times=[time], replicas=20_000, seed=3), fwsym.derive(model)
    assert agrees(data, "width", theory["width"](t=time))
    assert agrees(data, "variance", theory["variance"](t=time))
    assert agrees(data, "Z", theory["Z"](p=data.p, t=time))


@pytest.mark.parametrize(
    "model", [fwsym.IslandModel(N=4, m=0.3, s=0.05), fwsym.GeometricModel(lam=0.4, s=-0.1)], ids=str
)
def test_the_martingale_has_mean_one(model):
    data = fwsym.run(model, times=[3, 10], replicas=50_000, seed=4)
    assert agrees(data, "martingale", 1)
    assert not agrees(data, "displacement", 0)


@pytest.mark.parametrize("s", [3.0, -0.75])
def test_a_front_may_travel_far_in_either_direction(s):
    data = fwsym.run(fwsym.IslandModel(N=3, m=0.5, s=s), times=[5e4], replicas=16, seed=5)
    assert abs(data.displacement.item()) > 1e4
    assert agrees(data, "displacement_rate", data.speed)


def test_distant_kinks_are_independent_fronts():
    model, gap = fwsym.IslandModel(N=4, m=0.5, s=0), 3000
    data = fwsym.run(model, times=[30], replicas=4000, seed=6, initial=[0] * gap + [4] * gap)
    assert agrees(data, "width", 3 * fwsym.derive(model)["width"](t=30))


def test_the_moving_frame_and_the_histogram():
    bins = np.linspace(0, 20, 81)
    data = fwsym.run(
        fwsym.IslandModel(N=1, m=1, s=0.5), times=[9, 10], replicas=50, seed=7, profile=2
    )
    assert data.profile.values.tolist() == [1, 1, 1, 0, 0]
    data = fwsym.run(
        fwsym.IslandModel(N=5, m=0.4, s=0),
        times=[50],
        interval=1,
        replicas=2000,
        seed=7,
        width_bins=bins,
        profile=60,
    )
    assert data.width_density.sum() * 0.25 == pytest.approx(1)
    assert data.profile.sum() - 61 == pytest.approx(0.4, abs=0.02)  # the mean fractional part of U


@pytest.mark.slow
def test_sfkpp_converges_as_its_step_shrinks():
    exact = fwsym.derive("sfkpp")["width"](D=0.1, b=1, dx=1, t=8)
    runs = [
        fwsym.run(
            fwsym.SfkppModel(D=0.1, a=0, b=1, dx=1, dt=dt), times=[8], replicas=150_000, seed=8
        )
        for dt in (1, 0.5, 0.125)
    ]
    errors = [abs(data.width.item() - exact) for data in runs]
    assert errors[0] > 2 * errors[1] > 0
    assert not agrees(runs[0], "width", exact)
    assert agrees(runs[2], "width", exact)
    assert all(agrees(data, "displacement", 0) for data in runs)


def test_the_stream_is_numpys_sfc64():
    stream, reference = streams.open_stream(KEY, 5), np.random.SFC64()
    reference.state = reference.state | {"state": {"state": stream.copy()}}
    assert [streams.next_word(stream) for _ in range(5)] == reference.random_raw(5).tolist()


@pytest.mark.parametrize("count", [1, 3, 500])
def test_gamma_variates(count):
    stream = streams.open_stream(KEY, count)
    draws = [streams.gamma(stream, count) for _ in range(100_000)]
    assert stats.kstest(draws, stats.gamma(count).cdf).pvalue > 1e-5


def test_the_geometric_tail_has_no_cut_off():
    stream, pairs = streams.open_stream(KEY, 0), pair_table(0.8 ** np.arange(3), 0.8, 0.0)
    draws = np.array([draw_distance(pairs, stream) for _ in range(60_000)])
    chances = np.diff(stats.nbinom(2, 0.2, loc=1).cdf([*range(40), np.inf]))
    assert (
        stats.chisquare(np.bincount(np.minimum(draws, 40))[1:], chances * len(draws)).pvalue > 1e-5
    )


@given(st.integers(1, 60), st.floats(0.001, 1), st.floats(-0.999, 50))
def test_the_thinning_bound_is_the_largest_rate(N, m, s):
    rates = sum(island_rates(*np.ogrid[: N + 1, : 2 * N + 1], N, m, s))
    assert _largest_rate(N, m, s) == pytest.approx(rates.max(), rel=1e-13)


@given(
    st.lists(st.sampled_from([0, 0, 0.25, 0.5, 1, 1]), max_size=30),
    st.integers(0, 9),
    st.integers(1, 7),
)
def test_measurements_on_steps_equal_sums_over_sites(profile, gap, group):
    u, steps = np.array([1.0] * 20 + profile + [0.0] * 20), steps_of(np.array(profile, float), 1)
    here, there = u[: len(u) - gap], u[gap:]
    assert heterozygosity(*steps, gap) == pytest.approx(np.sum(here + there - 2 * here * there))
    blocks = np.convolve(u, np.ones(group), "valid") / group
    assert grouped_width(*steps, group) == pytest.approx(np.sum(blocks * (1 - blocks)) / group)


@given(st.lists(st.floats(-50, 50), min_size=2, max_size=20), st.data())
def test_pooled_moments_equal_those_of_the_whole(values, data):
    rows, cut = np.array(values)[:, None], data.draw(st.integers(1, len(values) - 1))
    pooled = Moments.of(rows[:cut]) + Moments.of(rows[cut:])
    assert pooled.sums == pytest.approx(Moments.of(rows).sums, abs=1e-6)
