"""Events, starts and habitats that cannot work get one message with the cause."""

import json

import pytest
import sympy
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import fwsym
from fwsym import Box, Event, LatticeModel, Mixed, Patch, Step
from fwsym.symbols import N, i, j, m, n, s

from zoo import CLINE, EPIDEMIC, OUTBREAK, PLANE, STONES, THREE_TYPES, A, B, I, S, hops

ISLAND = fwsym.IslandModel(N=4, m=0.4, s=0.25)
FLAT = PLANE.subs(N=4, m=0.4, s=0)
SICK = EPIDEMIC.subs(N=5)


def one(rate, changes, **size):
    return LatticeModel(events=[Event(rate, changes)], **(size or {"scale": 10}))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: one(1, {n[i]: -1}), r"vanish at n\[i\] = 0.*become negative"),
        (lambda: one(n[i] ** 2, {n[i]: -2}), r"vanish at n\[i\] = 1"),
        (lambda: one(sympy.exp(n[i]), {n[i]: -1}), "become negative"),
        (
            lambda: one(n[i], {n[i]: -1, n[i + 1]: 1}, capacity=N),
            r"n\[i \+ 1\] = N.*pass the capacity",
        ),
        (lambda: one(N - n[i], {n[i]: 2}, capacity=N), r"n\[i\] = N - 1"),
        (lambda: one(-n[i], {n[i]: -1}), "is negative"),
        (lambda: one(s * n[i], {n[i]: -1}).subs(s=-0.5), "negative at s = -0.5"),
        (lambda: one(n[i] / s, {n[i]: -1}).subs(s=0), "not finite"),
        (
            lambda: one(n[i] * (n[i + 1] - 1), {n[i]: -1, n[i + 2]: 1}, capacity=3),
            "pass the capacity",
        ),
        (lambda: one(n[i, j], {n[i]: -1}), "mixes dimensions"),
        (lambda: one(j * n[i], {n[i]: -1}), "mixes dimensions"),
        (lambda: one(n[j, i], {n[j, i]: -1}), "translation invariant"),
        (lambda: one(n[i, j, i], {n[i, j, i]: -1}), "3 indices"),
        (lambda: one(n[i], {n[i]: 0.5}), "whole number"),
        (lambda: one(n[i], {n: -1}), "counts at sites"),
        (lambda: one(n[i], [n[i], -1]), "must map counts"),
        (lambda: one(2 * n, {n[i]: 1}), r"write n\[i\]"),
        (lambda: one("n[i]", {n[i]: 1}), "SymPy expression"),
        (lambda: one(sympy.besselj(0, n[i]), {n[i]: 1}), "cannot be simulated"),
        (lambda: one(sympy.Symbol("A") * A[i], {A[i]: 1}), "both called A"),
        (lambda: one(n[i], {n[i]: -1}, capacity=N, scale=N), "one of the two"),
        (lambda: LatticeModel(events=[hops(n, 1)], scale=1), "one flat list"),
        (lambda: LatticeModel(capacity=1), "needs up and down, or events"),
        (lambda: fwsym.species(r"S \input{x}"), "cannot be called"),
        (lambda: fwsym.species("time"), "cannot be called"),
        (lambda: Box(0), "side must be a whole number"),
        (lambda: Box(2, 2, 2), "one side or two"),
    ],
)
def test_unsound_models_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (ISLAND, {"start": Mixed(0.5)}, "infinitely many active sites.*Box"),
        (ISLAND, {"start": Step(behind=2)}, "infinitely many sites are active.*Patch.*Box"),
        (ISLAND, {"start": Patch([1], around=1), "method": "deterministic"}, "not at rest"),
        (ISLAND, {"start": Patch([1] * 4), "habitat": Box(3)}, "does not fit"),
        (ISLAND, {"start": Patch([1], at=0), "habitat": Box(3)}, "does not fit"),
        (ISLAND, {"start": Patch([5])}, "from 0 to 4"),
        (ISLAND, {"start": Patch([N / 3])}, "whole number"),
        (ISLAND, {"start": Patch([[1, 1]])}, "dimensions are mixed"),
        (ISLAND, {"start": Patch([sympy.Symbol("K")])}, "no parameter"),
        (ISLAND, {"start": Mixed(1.5), "habitat": Box(3)}, "share"),
        (ISLAND, {"start": [1]}, "start must be"),
        (ISLAND, {"habitat": 50}, "habitat must be"),
        (ISLAND, {"habitat": Box(3, 3)}, "dimensions are mixed"),
        (ISLAND, {"habitat": Box(3), "initial": [1]}, "initial is for the default start"),
        (ISLAND, {"method": "exakt"}, "did you mean 'exact'"),
        (ISLAND, {"observe": {"x": n[i]}}, "diverges"),
        (ISLAND, {"observe": {"width": n[i] * (N - n[i])}}, "cannot be called width"),
        (ISLAND, {"observe": {"x": sympy.sqrt(n[i])}}, "diverges"),
        (FLAT, {}, "plane is simulated in a box"),
        (FLAT, {"habitat": Box(10**6, 10**6)}, "memory"),
        (FLAT, {"habitat": Box(3, 3), "start": Patch([1, 1])}, "dimensions are mixed"),
        (CLINE.subs(N=2, m=1, s=0.1), {}, "vary with i"),
        (SICK, {}, "no default start"),
        (SICK, {"start": Patch([1])}, "several species"),
        (SICK, {"start": Patch({"R": [1]})}, "unknown species"),
        (
            THREE_TYPES.subs(N=2, m=1),
            {"start": Mixed({A: 0.6, B: 0.6}), "habitat": Box(3)},
            "add up to 1.2",
        ),
        (fwsym.SfkppModel(D=1, a=0, b=1), {"habitat": Box(3)}, "no counts"),
    ],
)
def test_settings_that_do_not_fit_are_refused(model, options, message):
    with pytest.raises(ValueError, match=message):
        fwsym.run(model, times=[1], replicas=2, **options)


@pytest.mark.parametrize("method", ["exact", "deterministic"])
@pytest.mark.parametrize("box", [Box(1), Box(9)], ids=str)
@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (n[i] ** 2, "explodes"),
        (
            n[i] * (sympy.Rational(7, 2) - n[i]) * (n[i] - 3) ** 2 + n[i] / 9,
            r"event 1 .* is negative .* n\[i\] = 4",
        ),
        (n[i] / sympy.Max(3 - n[i], 0), "not finite"),
    ],
    ids=["explosion", "negative", "infinite"],
)
def test_faults_are_named_when_they_are_first_met(rate, message, box, method):
    model, options = (
        one(rate, {n[i]: +1}),
        {"start": Patch([1], at=box.sides[0] // 2 + 1), "habitat": box},
    )
    if method == "deterministic" and "negative" in message:  # the mean field stops short of it
        assert 3.5 < fwsym.run(model, times=[30], method=method, **options).total < 4
        return
    with pytest.raises(ValueError, match=message):
        fwsym.run(model, times=[1e3], replicas=2, seed=1, method=method, **options)


def test_species_that_overfill_a_site_are_caught_in_the_act():
    model = one(S[i] * I[i], {S[i]: -1, I[i]: +1}, capacity=2)
    with pytest.raises(ValueError, match=r"passed the capacity of 2 .* I\[i\] = 3"):
        fwsym.run(model, start=Patch({S: [2], I: [1]}), times=[100], replicas=2, seed=1)


anything = st.recursive(
    st.sampled_from(
        [0, 1, 2, -1, 0.5, 1e300, float("nan"), None, "1", True, N, N / 2, m, n[i], 1j]
    ),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from([n, S, I, "S", 1]), inner, max_size=2)
    ),
    max_leaves=4,
)


@given(
    st.sampled_from([Step, Patch]),
    anything,
    anything,
    st.sampled_from([ISLAND, SICK, FLAT]),
    st.booleans(),
)
def test_any_start_runs_or_is_refused(kind, first, second, model, is_boxed):
    setting = {
        "start": kind(first, second),
        "habitat": Box(*[3] * len(model.rates.axes)) if is_boxed else None,
    }
    for attempt in (
        fwsym.derive,
        lambda *given, **more: fwsym.run(*given, times=[0.1], replicas=1, **more),
    ):
        try:
            assert len(attempt(model, **setting).keys()) > 0
        except ValueError as error:
            assert "\n" not in str(error)


def test_a_population_is_the_same_on_any_workers_and_in_its_file(tmp_path):
    options = {
        "times": [1, 3],
        "replicas": 300,
        "seed": 1,
        "start": Mixed({S: 1, I: 0.2}),
        "habitat": Box(4),
    }
    first = fwsym.run(SICK, workers=1, output=tmp_path / "run.nc", **options)
    for again in (
        fwsym.run(SICK, workers=2, **options),
        fwsym.load(tmp_path / "run.nc"),
        fwsym.replay(tmp_path / "run.nc"),
    ):
        xr.testing.assert_equal(first, again)
    with pytest.raises(ValueError, match="holds another run"):
        fwsym.run(SICK, output=tmp_path / "run.nc", **options | {"habitat": Box(4, walls=True)})


def test_a_deterministic_sweep_is_saved_and_replayed(tmp_path):
    options = {"times": [2], "method": "deterministic", "habitat": Box(6), "output": tmp_path}
    data = fwsym.sweep(STONES.subs(N=4, m=0.5), {"s": [0, 1]}, **options)
    assert data.total.sel(s=0).item() == pytest.approx(12) and data.total.sel(s=1) > 15
    assert fwsym.replay(tmp_path / "point-0001.nc").total.item() == data.total.sel(s=1).item()


@pytest.mark.parametrize(
    "node",
    [
        ["__import__('os')", 1],
        ["count", 7, 0, 0],
        ["count", 0, 10**9, 0],
        ["number", "1"],
        ["constant", 99],
    ],
)
def test_a_file_cannot_smuggle_code_or_addresses_into_the_engine(node):
    data = fwsym.run(SICK, times=[1], replicas=1, **OUTBREAK)
    plan = json.loads(data.plan)
    plan["process"]["rules"]["rates"][0] = node
    with pytest.raises(ValueError, match="not rates that fwsym wrote"):
        fwsym.replay(data.assign_attrs(plan=json.dumps(plan)))


@pytest.mark.parametrize(
    "edit", [{"behind": [5]}, {"patch": [-1, 2]}, {"ahead": [5, 1]}, {"sides": [3, 3]}]
)
def test_a_stored_world_must_fit_its_rules(edit):
    data = fwsym.run(SICK, times=[1], replicas=1, **OUTBREAK)
    plan = json.loads(data.plan)
    plan["process"]["world"] |= edit
    with pytest.raises(ValueError, match="not a population that fwsym wrote"):
        fwsym.replay(data.assign_attrs(plan=json.dumps(plan)))


def test_a_swept_parameter_keeps_a_name_that_a_variable_has():
    model = one(sympy.Symbol("density") * n[i], {n[i]: -1})
    data = fwsym.sweep(model, {"density": [0, 1e9]}, start=Patch([1]), times=[1], replicas=2)
    assert data.measured_density.sel(i=1, time=1).values.tolist() == [1, 0]


@pytest.mark.slow
def test_a_mean_field_that_settles_on_a_jump_is_refused():
    gain = Event(sympy.Piecewise((1, n[i] < 5), (0, True)), {n[i]: 1})
    model = LatticeModel(events=[gain, Event(n[i] / 10, {n[i]: -1})], scale=10)
    with pytest.raises(ValueError, match="jump in a rate"):
        fwsym.run(model, start=Patch([3]), habitat=Box(1), times=[4], method="deterministic")
