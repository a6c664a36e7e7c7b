"""The engine of kernels: its random numbers, its outline, and its fronts against exact results."""

import itertools

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fwsym
from fwsym.simulate.engines.voter import domain_walls
from fwsym.simulate.engines.voter.distances import TICKETS, distances_of, draw
from fwsym.simulate.native.streams import TAIL, advance, exponential, load, open_stream

SIGMAS, ALARM = 5, 1e-5
KEY = np.array([1, 2, 3], np.uint64)
DRAWS = 2_000_000
KERNELS = {
    "wide": (fwsym.Kernel.geometric(0.985), 1.0),
    "heavy tail": (fwsym.Kernel(np.arange(1.0, 1001) ** -2), 4.0),
    "rare long jumps": (fwsym.Kernel([1, *[0] * 398, 0.02]), 12.0),
    "narrow": (fwsym.Kernel([3, 1]), 150.0),
}


@numba.njit
def draws(table, stream):
    state, distances, waits = load(stream), np.empty(DRAWS, np.int64), np.empty(DRAWS)
    for index in range(DRAWS):
        word, state = advance(state)
        distances[index], state = draw(table, word, state)
        waits[index], state = exponential(state)
    return distances, waits


@numba.njit
def redrawn(kinks, wall_cost):
    line = domain_walls.widened(domain_walls.line_of(kinks), 0, 1000)
    for cost in (1000, wall_cost):  # the first leaves minority sites for the second
        domain_walls.redraw(line, cost, 2)
    return line, domain_walls.list_kinks(line)


def fits(found, chances):
    """In about 300 classes of equal chance, and ever smaller ones at the far end."""
    shares = np.concatenate([np.linspace(0, 0.99, 300), 1 - np.geomspace(0.01, 2e-5, 12)])
    cumulated = np.cumsum(chances) / chances.sum()
    ends = np.unique(np.searchsorted(cumulated, shares[1:]))
    ends = ends[cumulated[ends] < 1 - 1e-5]
    expected = np.diff([0, *cumulated[ends], 1]) * len(found)
    counted = np.bincount(np.searchsorted(ends, found), minlength=len(expected))
    return stats.chisquare(counted, expected).pvalue > ALARM


@pytest.mark.parametrize(
    ("weights", "ratio"),
    [(np.ones(3), 0.0), (np.ones(1), 0.6), (np.ones(2), 0.9995), (np.arange(1.0, 5e4) ** -2, 0.0)],
    ids=["short", "geometric", "wider than the head", "power law"],
)
def test_distances_follow_the_kernel_with_no_cut_off(weights, ratio):
    distances = distances_of(weights, ratio, 0.0)
    plain = np.concatenate([[0], weights, weights[-1] * ratio ** np.arange(1, 10**5)])
    assert fits(draws(distances.plain, open_stream(KEY, 0))[0], plain)
    across = plain * np.arange(len(plain)) / plain.sum() / 2
    across[0] = distances.wall_tickets / TICKETS - across.sum()
    assert -1e-9 < across[0] < 1 / TICKETS
    assert fits(draws(distances.across, open_stream(KEY, 1))[0], across)


def test_waits_are_exponential():
    _, waits = draws(distances_of(np.ones(1), 0.0, 0.0).plain, open_stream(KEY, 2))
    edges = np.arange(0, 30, 0.002)
    assert fits((waits / 0.002).astype(int), np.exp(-edges))
    assert stats.kstest(waits[waits > TAIL] - TAIL, "expon").pvalue > ALARM


@given(st.lists(st.integers(1, 9), max_size=9), st.integers(-5000, 5000), st.integers(1, 20))
def test_the_domain_walls_are_the_cheapest_and_keep_the_line(gaps, first, wall_cost):
    kinks = first + np.cumsum(gaps, dtype=np.int64)
    line, count = redrawn(kinks, wall_cost)
    assert line.kinks[:count].tolist() == kinks.tolist()
    sites = line.state[domain_walls.ORIGIN] + np.arange(len(line.cells))
    assert np.array_equal(line.cells & domain_walls.TYPE, 1 - np.searchsorted(kinks, sites) % 2)
    minority = line.minority[: line.state[domain_walls.MINORITY]]
    assert sorted(minority) == sites[line.cells & domain_walls.IN_MINORITY > 0].tolist()

    def cost(chosen):
        differs = (np.searchsorted(kinks, sites) - np.searchsorted(chosen, sites)) % 2
        return wall_cost * len(chosen) + 2 * differs.sum()

    sizes = range(len(kinks) % 2, len(kinks) + 1, 2)
    best = min(cost(x) for size in sizes for x in itertools.combinations(kinks, size))
    assert wall_cost * line.state[domain_walls.WALLS] + 2 * len(minority) == best


def agrees(data, name, expected):
    return np.all(abs(data[name] - expected) <= SIGMAS * data[f"{name}_stderr"])


@pytest.mark.parametrize(("kernel", "time"), KERNELS.values(), ids=KERNELS)
def test_neutral_fronts_against_the_exact_solution(kernel, time):
    model = fwsym.KernelModel(kernel, s=0)
    data = fwsym.run(model, times=[time / 3, time], replicas=6000, seed=1, separations=[1, 9])
    theory = fwsym.derive(model)
    assert agrees(data, "Y", theory["Y"](p=data.p.values, t=data.time.values[:, None]))
    assert agrees(data, "events", theory["variance"](t=data.time))
    assert agrees(data, "displacement", 0)


def test_a_jump_across_several_walls_counts_once():
    model, initial = fwsym.KernelModel(fwsym.Kernel([1, *[0] * 18, 0.1]), s=0), [0] * 6 + [1] * 6
    data = fwsym.run(model, times=[0.2], replicas=20_000, seed=5, initial=initial)
    assert agrees(data, "events", fwsym.derive(model, initial=initial)["variance"](t=0.2))


@pytest.mark.parametrize("s", [0.6, -0.3])
@pytest.mark.parametrize("behind", [0, 1])
def test_selection_against_the_engine_of_any_events(s, behind):
    model = fwsym.KernelModel(fwsym.Kernel([4, 1, 0, 0, 0, 0, 0, 1]), s=s)
    n, i = fwsym.symbols.n, fwsym.symbols.i
    parent = sum(w * (n[i - k] + n[i + k]) for k, w in ((1, 4), (2, 1), (8, 1))) / 12
    twin = fwsym.LatticeModel(
        up=(1 + s) * (1 - n[i]) * parent, down=n[i] * (1 - parent), capacity=1
    )
    options = {
        "times": [8],
        "replicas": 8000,
        "start": fwsym.Step(behind, 1 - behind),
        "profile": 6,
    }
    ours, theirs = (fwsym.run(x, seed=2, **options) for x in (model, twin))
    for name in ("events", "density"):
        noise = np.hypot(ours[f"{name}_stderr"], theirs[f"{name}_stderr"])
        assert np.all(abs(ours[name] - theirs[name]) <= SIGMAS * noise), name


def test_sampling_does_not_alter_a_path():
    model = fwsym.KernelModel(KERNELS["rare long jumps"][0], s=0.2)
    few, many = (
        fwsym.run(model, times=times, replicas=20, seed=3) for times in ([30], np.arange(1, 31))
    )
    assert few.events[-1] == many.events[-1] > 1000
    assert few.displacement[-1] == many.displacement[-1]
