"""What a run returns: diversity, the bounds of probabilities, its memory, and sweeps that grow."""

import json
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import fwsym
from fwsym import Box, Mixed, Patch
from fwsym.simulate.observables import moments
from fwsym.simulate.observables.moments import Moments
from fwsym.symbols import i

from zoo import EPIDEMIC, THREE_TYPES, A, B, I, S

MODEL = fwsym.IslandModel(N=10, m=0.25, s=0.01)
SMALL = {"times": [5, 20], "replicas": 50, "seed": 1}


def at_first(counts, habitat, **options):
    model = THREE_TYPES.subs(N=6, m=0.2)
    return fwsym.run(model, start=Patch(counts), habitat=habitat, times=[0], replicas=2, **options)


def test_one_allele_among_vacancies_has_no_diversity():
    data = at_first({B: [3, 6, 1]}, Box(5), separations=[0, 1]).isel(time=0)
    assert data.diversity.values.tolist() == [0, 0]
    assert data.heterozygosity.sel(species="B").min() > 0
    assert "vacancy" in data.heterozygosity.long_name


def test_diversity_counts_the_pairs_of_the_living():
    data = at_first({A: [2, 1], B: [1, 3]}, Box(5, walls=True), separations=[0, 1, 2]).isel(time=0)
    assert data.diversity.values == pytest.approx([10 / 25, 7 / 12, np.nan], nan_ok=True)
    assert data.diversity_share.values.tolist() == [1, 1, 0]


def test_an_observable_that_is_called_diversity_keeps_its_name():
    data = at_first({A: [2, 1], B: [1, 3]}, Box(5), observe={"diversity": A[i] * B[i]})
    assert data.diversity.values.tolist() == [5]
    assert "diversity_share" not in data


def test_a_probability_that_no_replica_shows_has_a_bound():
    model, where = MODEL.subs(N=50, s=-0.5), {"habitat": Box(3), "start": Patch([1])}
    data = fwsym.run(model, times=[0, 1e6], replicas=1000, seed=1, **where)
    assert data.fixation.values.tolist() == [0, 0]
    assert (1 - data.fixation_stderr.values) ** 1000 == pytest.approx([1, 0.05])
    assert data.survival_stderr.values.tolist() == data.fixation_stderr.values.tolist()


@pytest.mark.slow
def test_a_large_box_peaks_at_three_times_its_result():
    options = {"habitat": Box(1500), "start": Mixed(0.5), "seed": 1, "workers": 2}
    fwsym.run(MODEL, times=[0.01], replicas=2, **options)
    tracemalloc.start()
    data = fwsym.run(MODEL, times=np.linspace(0, 0.1, 1000), replicas=8, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * data.nbytes


@given(st.lists(st.integers(1, 4), min_size=2, max_size=5), st.integers(0, 99))
def test_pooling_in_place_keeps_every_bit(monkeypatch, sizes, seed):
    monkeypatch.setattr(moments, "NUMBERS_PER_BLOCK", 7)
    batches = [np.random.default_rng([seed, x]).random((n, 5, 3)) for x, n in enumerate(sizes)]
    plain, lean = Moments.of(batches[0]), Moments.of(batches[0].copy(), 2)
    for rows in batches[1:]:
        plain, lean = plain + Moments.of(rows), lean.absorbing(Moments.of(rows, 2))
    assert np.array_equal(lean.sums, plain.sums[:2])


@pytest.mark.slow
def test_a_sweep_reuses_its_finished_points(tmp_path):
    first = fwsym.sweep(MODEL, {"s": [0.1, 0.3]}, output=tmp_path, **SMALL)
    stored = {x: x.read_bytes() for x in tmp_path.glob("*.nc")}
    over = {"s": [0, 0.1, 0.2, 0.3], "m": [0.25, 0.5]}
    wider = fwsym.sweep(MODEL, over, output=tmp_path, **SMALL)
    assert {x: x.read_bytes() for x in stored} == stored
    xr.testing.assert_equal(wider.sel(s=[0.1, 0.3], m=0.25, drop=True), first)
    points = [json.loads(fwsym.load(x).plan)["point"] for x in sorted(tmp_path.glob("*.nc"))]
    assert points == list(range(8))
    fewer = fwsym.sweep(MODEL, {"s": [0.2]}, output=tmp_path, **SMALL)
    xr.testing.assert_equal(fewer, wider.sel(s=[0.2], m=0.25, drop=True))


@pytest.mark.parametrize(("model", "change"), [(MODEL, {"times": [6]}), (MODEL.subs(N=3), {})])
def test_the_folder_of_another_sweep_is_left_alone(tmp_path, model, change):
    fwsym.sweep(MODEL, {"s": [0.1]}, output=tmp_path, **SMALL)
    with pytest.raises(ValueError, match="another folder"):
        fwsym.sweep(model, {"s": [0.1, 0.2]}, output=tmp_path, **SMALL | change)
    assert len(list(tmp_path.glob("*.nc"))) == 1


@pytest.mark.parametrize("where", [{"habitat": Box(3)}, {"start": Patch([1])}])
def test_a_burn_in_without_an_effect_is_pointed_out(where):
    with pytest.warns(UserWarning, match="burn_in has no effect"):
        fwsym.run(MODEL, times=[2], burn_in=1, replicas=2, **where)


@pytest.mark.parametrize("option", ["times", "separations", "initial", "width_bins"])
@pytest.mark.parametrize("length", [10**12, 10**30])
def test_an_endless_list_is_refused_at_once(option, length):
    with pytest.raises(ValueError, match="GiB of memory"):
        fwsym.run(MODEL, **{"times": [1], option: range(length)})


@pytest.fixture(scope="module")
def outbreak():
    start = Patch({I: [2]}, around={S: 5})
    return fwsym.run(EPIDEMIC.subs(N=5), start=start, habitat=Box(3), times=[1], replicas=2)


@pytest.mark.parametrize("value", [None, "x", [], [["x"]], {}, -1])
def test_a_malformed_plan_is_named(outbreak, value):
    fields = json.loads(outbreak.plan)
    plans = ["", "[1]", "{}", json.dumps(fields | {"novelty": value})]
    plans += [json.dumps(fields | {x: value}) for x in ("kind", "process", "times", "seed")]
    plans += [json.dumps({x: y for x, y in fields.items() if x != z}) for z in ("kind", "times")]
    for plan in plans:
        with pytest.raises(ValueError, match="stored plan is damaged"):
            fwsym.replay(outbreak.assign_attrs(plan=plan))
