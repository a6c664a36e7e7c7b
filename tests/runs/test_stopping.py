"""Runs until absorption or a threshold, each replica's own values, and formulas as observables."""

import json

import numpy as np
import pytest
import sympy
import xarray as xr

import fwsym
from fwsym import Box, Event, Mixed, OneMutant, Patch, Step, gallery, total
from fwsym.runs import execution
from fwsym.simulate.ensemble import rows
from fwsym.symbols import N, i, j, n

from helpers import near
from zoo import EPIDEMIC, PLANE, STONES, A, B, I, S

slow = pytest.mark.slow
MODEL = STONES.subs(N=3, m=0.5, s=0.2)
RING = {"habitat": Box(4), "start": OneMutant()}
FATE = {"until": "absorption", "seed": 1, **RING}
METHODS = ["exact", pytest.param("leap", marks=slow)]


@pytest.mark.parametrize("method", METHODS)
def test_absorption_against_the_master_equation(method):
    data, theory = (
        fwsym.run(MODEL, replicas=30_000, method=method, **FATE),
        fwsym.derive(MODEL, **RING),
    )
    assert data.attrs["unfinished"] == 0 and "time" not in data.dims
    for variable, name in (
        ("fixation", "fixation_probability"),
        ("fixation_time", "fixation_time"),
        ("absorption_time", "absorption_time"),
    ):
        assert near(data, variable, theory[name]())
        assert data[f"{variable}_stderr"] < 0.015 * data[variable]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("habitat", [None, Box(9)])
def test_a_threshold_is_a_gamblers_ruin(method, habitat):
    options = {"habitat": habitat, "method": method, "replicas": 10_000, "per_replica": True}
    data = fwsym.run(MODEL, start=OneMutant(), until=2 * total(n[i]) > 15, seed=1, **options)
    assert set(np.unique(data.total)) >= {0, 8} and (data.total.max() == 8 or method == "leap")
    assert abs(data.passage.mean() - (1 - 1 / 1.2) / (1 - 1.2**-8)) < 4 * data.passage_stderr
    assert (data.passage_time.notnull() == (data.passage == 1)).all()


def test_a_front_stops_at_either_of_two_thresholds():
    until = (total(n[i]) >= 3) | (total(n[i]) <= -N)
    data = fwsym.run(MODEL.subs(s=0), until=until, replicas=400, per_replica=True, seed=1)
    assert set(np.unique(data.displacement.round(9))) == {-1, 1}


@pytest.mark.parametrize("until", [total(n[i]) >= 1, total(n[i]) < 5])
def test_a_start_beyond_the_threshold_stops_at_once(until):
    data = fwsym.run(MODEL, **RING, until=until, replicas=4)
    assert (data.passage, data.passage_time, data.events) == (1, 0, 0)
    assert "fixation" not in data  # which a replica that is stopped early cannot tell


def test_replicas_that_outlast_the_limit_are_counted():
    with pytest.warns(
        UserWarning, match=r"of the 500 replicas had not stopped by the last time, 4"
    ):
        cut = fwsym.run(MODEL, times=[1, 4], replicas=500, per_replica=True, **FATE)
    whole = fwsym.run(MODEL, replicas=500, per_replica=True, **FATE)
    is_early = whole.absorption_time <= 4
    assert cut.attrs["unfinished"] == (~is_early).sum() > 50
    assert np.allclose(cut.absorption_time, whole.absorption_time.where(is_early), equal_nan=True)
    assert (cut.fixed.sel(time=4) == cut.fixation).all()


def test_an_endless_replica_ends_the_run(monkeypatch):
    monkeypatch.setattr(rows, "MOST_EVENTS", 1e5)
    endemic = gallery.contact_process.model.subs(b=20)
    with pytest.raises(ValueError, match=r"has not stopped by t = .* Give times"):
        fwsym.run(endemic, start=Patch([1] * 30), habitat=Box(30), until="absorption")


def test_the_mutant_starts_at_any_site_and_replaces_a_resident():
    start, model = OneMutant(I, around={S: N}), EPIDEMIC.subs(N=7)
    data = fwsym.run(model, times=[0], start=start, habitat=Box(5), seed=1, per_replica=True)
    assert (data.density.sum("species") == 7).all() and (data.total.sel(species="I") == 1).all()
    assert np.allclose(data.density.sel(species="I").mean("replica"), 0.2, atol=0.05)


@slow
def test_the_mutant_in_the_plane_and_under_a_kernel():
    start = OneMutant(at=(2, 3))
    history = fwsym.trajectory(PLANE.subs(N=2, m=1, s=0), times=[0], start=start, habitat=Box(2, 3))
    assert history["n"].values.tolist() == [[[0, 0, 0], [0, 0, 1]]]
    data = fwsym.run(fwsym.GeometricModel(lam=0.3, s=0.5), replicas=8000, **FATE)
    assert near(data, "fixation", (1 - 1 / 1.5) / (1 - 1.5**-4))


@slow
def test_a_species_that_is_left_alone_is_fixed():
    model = gallery.range_expansion.model.subs(N=4, m=1, r=0.5, C=1)
    where = {"start": OneMutant(B, around={A: N}), "habitat": Box(1)}
    data, theory = (
        fwsym.run(model, until="fixation", replicas=20_000, seed=1, **where),
        fwsym.derive(model, **where),
    )
    assert near(data, "fixation", [0.75, 0.25]) and near(
        data, "fixation_time", theory["fixation_time"]()
    )
    # The hops of one deme change nothing, and so must not keep it from rest.
    ended = fwsym.run(model, until="absorption", replicas=4000, seed=1, **where)
    assert "fixation" not in ended and near(ended, "absorption_time", theory["absorption_time"]())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"until": None}, "needs times"),
        ({"until": "extinction"}, 'must be "absorption"'),
        ({"until": 100}, 'must be "absorption"'),
        ({"until": n[i] >= 3}, "is none"),
        ({"until": total(n[i] ** 2) >= 3}, "is none"),
        ({"until": total(n[i] * i) >= 3}, "is none"),
        ({"until": total(n[i] + 1) >= 3}, "is none"),
        ({"until": sympy.Eq(total(n[i]), 3)}, "join thresholds"),
        ({"method": "deterministic"}, "never absorbed"),
        ({"burn_in": 1}, "no time averages"),
        ({"start": None, "habitat": None}, "front on the unbounded line"),
        ({"start": OneMutant(3)}, "write at="),
        ({"start": OneMutant(at=5)}, "does not fit"),
        ({"start": OneMutant(around=1)}, "would not be alone"),
        ({"start": OneMutant(around=Step())}, "a species for each type"),
        ({"per_replica": "yes"}, "True or False"),
        ({"per_replica": True, "replicas": 10**13}, "without per_replica"),
        ({"observe": {"finished": n[i]}}, "this run uses that name"),
        ({"observe": {"x": n[i] / total(n[i])}}, "mixes the two"),
        ({"observe": {"x": sympy.besselj(0, n[i])}}, "anything that a rate may be"),
        ({"observe": {"x": sympy.exp(n[i])}, "habitat": None}, "diverges"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        fwsym.run(MODEL, **FATE | options)


def test_a_population_that_never_rests_is_refused_at_once():
    with pytest.raises(ValueError, match="never absorbed"):
        fwsym.run(fwsym.IslandModel(N=5, m=1, s=0).with_mutation(0.1), **FATE)
    with pytest.raises(ValueError, match="cannot hold a total"):
        fwsym.LatticeModel(events=[Event(n[i] * total(n[i]), {n[i]: -1})], capacity=1)


def test_the_replicas_average_to_the_means():
    options = {"times": [1, 5], "replicas": 300, "seed": 2}
    for model, where in ((fwsym.IslandModel(N=3, m=1, s=0.1), {}), (MODEL, RING)):
        means, each = (fwsym.run(model, per_replica=x, **options, **where) for x in (False, True))
        xr.testing.assert_allclose(each.mean("replica"), means)
        assert each.events.dims == ("replica", "time") and each.events_stderr.dims == ("time",)


@pytest.mark.parametrize("walls", [False, True])
def test_any_formula_is_observed(walls):
    observe = {
        "roots": sympy.sqrt(n[i] + n[i + 1]) * i,
        "crowding": total(n[i] ** 2) / total(n[i]) / N,
    }
    where = {"start": Mixed(0.1), "habitat": Box(4, walls=walls), "times": [0, 2], "seed": 1}
    data = fwsym.run(MODEL, observe=observe, per_replica=True, replicas=200, **where)
    counts = data.density
    onwards = counts.shift(i=-1) if walls else counts.roll(i=-1)
    assert np.allclose(data.roots, (np.sqrt(counts + onwards) * data.i).sum("i"))
    expected = (counts**2).sum("i") / counts.sum("i") / 3
    assert np.allclose(data.crowding, expected, equal_nan=True) and expected.isnull().any()
    assert (data.crowding_share == data.survival).all()
    error = expected.std("replica", ddof=1) / np.sqrt(expected.count("replica"))
    assert np.allclose(data.crowding_stderr, error)


@slow
def test_formulas_on_the_line_and_in_the_plane():
    options = {"times": [3], "replicas": 20, "seed": 1, "per_replica": True}
    for model, where, formula, of_counts in (
        (MODEL, {"start": Patch([2, 3])}, sympy.log(1 + n[i]) * i, lambda x: np.log1p(x) * x.i),
        (PLANE.subs(N=2, m=1, s=0), {"habitat": Box(3, 2)}, 2 ** n[i, j] * j, lambda x: 2**x * x.j),
    ):
        data = fwsym.run(model, observe={"x": formula}, **where, **options)
        own = of_counts(data.density)
        assert np.allclose(data.x, own.sum(set(own.dims) & {"i", "j"}))
    with pytest.raises(ValueError, match=r"not finite at some site.*0/0"):
        fwsym.run(MODEL, observe={"x": n[i] / n[i + 1]}, **RING, **options)


def interrupted_and_resumed(model, path, monkeypatch, **options):
    add = execution.Run.add

    def until_a_third(run, *batch):
        add(run, *batch)
        if run.done > run.plan.replicas / 3:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(execution.Run, "add", until_a_third)
        fwsym.run(model, output=path, **options)
    assert 0 < fwsym.load(path).replicas < options["replicas"]
    return fwsym.run(model, output=path, **options)


@pytest.mark.parametrize("per_replica", [False, True])
def test_such_a_run_resumes_and_replays(per_replica, tmp_path, monkeypatch):
    options = {"replicas": 60, "per_replica": per_replica, **FATE}
    options["observe"] = {"crowding": total(n[i] ** 2) / total(n[i])}
    resumed = interrupted_and_resumed(MODEL, tmp_path / "run.nc", monkeypatch, **options)
    xr.testing.assert_equal(resumed, fwsym.run(MODEL, workers=1, **options))
    xr.testing.assert_equal(resumed, fwsym.replay(tmp_path / "run.nc"))
    with pytest.raises(ValueError, match="differs in: until"):
        fwsym.run(MODEL, output=tmp_path / "run.nc", **options | {"until": total(n[i]) > 5})


@slow
@pytest.mark.parametrize("per_replica", [False, True])
def test_a_wave_resumes_and_replays(per_replica, tmp_path, monkeypatch):
    entry = gallery.range_expansion
    model = entry.model.subs(N=30, m=1, r=0.1, C=8)
    options = {"replicas": 12, "times": [5, 10], "seed": 1, "per_replica": per_replica}
    for number, start in enumerate([entry.start, OneMutant(B, Step({A: N}), at=2)]):
        path = tmp_path / f"{number}.nc"
        resumed = interrupted_and_resumed(model, path, monkeypatch, start=start, **options)
        xr.testing.assert_equal(resumed, fwsym.run(model, start=start, **options))
        xr.testing.assert_equal(resumed, fwsym.replay(path))


def test_a_sweep_is_drawn_under_the_exact_result():
    model = STONES.subs(N=2, m=0.5)
    data = fwsym.sweep(model, {"s": [0, 1], "at": [1, 2]}, replicas=50, per_replica=True, **FATE)
    assert set(data.fixation.dims) == {"s", "at", "replica"} and data.attrs["unfinished"] == 0
    axes = fwsym.plot(data.sel(at=1), model, "fixation", **RING)
    (line,) = (x for x in axes.lines if x.get_label() == "fixation_probability (exact)")
    assert line.get_ydata() == pytest.approx([1 / 8, 0.5 / (1 - 2**-8)])


@slow
def test_the_command_line(cli, tmp_path):
    place = ["N=2", "m=0.5", "s=0", "--box=3", "--one-mutant"]
    assert float(cli("eval", "island", "fixation_probability", *place).stdout) == pytest.approx(
        1 / 6
    )
    assert "one site" in cli("eval", "island", "fixation_time", *place, "--at=1,2").stderr
    file = tmp_path / "mine.py"
    file.write_text(
        f"{gallery.source('stepping_stone')}\nimport fwsym\nshare = fwsym.total(n[i]) / (3 * N)\n"
    )
    words = ["simulate", file, *place, "--seed=1", "--replicas=40", "--observe=share"]
    found = json.loads(cli(*words, "--until=absorption", "--per-replica", "--json").stdout)
    assert found["share"]["replicas"] == found["fixation"]["replicas"] and found["unfinished"] == 0
    assert "passage_time: " in cli(*words, "--until=n>=3").stdout
    assert "threshold such as" in cli(*words, "--until=n=3").stderr
    assert "--time" in cli(*words).stderr
