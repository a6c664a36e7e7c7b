"""Refusals, users' closures, the table of errors, the checks and the command line."""

import json
import pickle

import networkx as nx
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import fwsym
from fwsym import Box, Event, LatticeModel, Mixed, Network, Patch, gallery
from fwsym.checks import closures as checks
from fwsym.checks.comparisons import judge
from fwsym.symbols import N, i, n

from helpers import checks_of, context_of
from zoo import CLINE, NORMALISED, logistic

CONTACT, FULL = gallery.contact_process.model, Mixed(1)
CLUB = nx.karate_club_graph()
DYING = LatticeModel(up=1.5 * n[i], down=n[i] + n[i] * (n[i] - 1) / 10, scale=10)


@pytest.mark.parametrize(
    ("model", "habitat", "name", "order", "words"),
    [
        (CONTACT, None, "normal", None, "holds one individual. Use 'mean_field', or 'pair', or"),
        (CONTACT, None, "cluster", 15, "32,768 patterns.*'cluster' up to the order 14"),
        (CONTACT, None, "cluster", 0, "order must be a whole number"),
        (CONTACT, None, "pair", 3, "its order must be 2"),
        (CONTACT, None, "pairs", None, "did you mean 'pair'"),
        (CONTACT, Box(4), "cluster", 3, "sides of at least 5.*'pair'"),
        (CONTACT, Box(9, 9), "cluster", 3, "not made for the plane. Use 'mean_field', or 'pair'$"),
        (CONTACT, Box(9, walls=True), "pair", None, "walls"),
        (CONTACT, Network(CLUB), "pair", None, "weight=None"),
        (CONTACT, Network(nx.cycle_graph(4, nx.DiGraph)), "pair", None, "lead one way"),
        (gallery.graph_cooperation.model, Network(CLUB, None), "pair", None, "reaches farther"),
        (gallery.wright_islands.model, Network(CLUB, None), "normal", None, "one individual"),
        (logistic(), None, "pair", None, "holds more. Use .*'lognormal'.*'normal' up to"),
        (logistic(), None, "normal", 9, "too many cumulants"),
        (NORMALISED, None, "normal", None, "polynomials.*No closure fits"),
        (CLINE, None, "normal", None, "the same at every site"),
        (fwsym.GeometricModel(), None, "pair", None, "kernel"),
        (fwsym.SfkppModel(), None, "normal", None, "no counts"),
    ],
)
def test_a_closure_that_does_not_fit_is_refused_at_once(model, habitat, name, order, words):
    with pytest.raises(ValueError, match=words):
        fwsym.derive(model, habitat=habitat).closure(name, order=order)


def test_a_closure_is_a_theory_like_any_other():
    pairs = fwsym.derive(CONTACT, start=Patch([1])).closure("pair")
    assert {x.kind for x in pairs.values()} == {"approximate"}
    assert list(pairs.unavailable) == ["mean", "variance"]
    assert pickle.loads(pickle.dumps(pairs["mean_eq"]))(b=4) == pytest.approx(2 / 3)
    assert str(pairs["mean_eq"](b=4, digits=30)).startswith("0.66666666666666")
    assert r"\frac{d P_{01}}{dt}" in pairs["equations"].latex()
    with pytest.raises(KeyError, match="did you mean 'mean_eq'"):
        pairs["means_eq"]


@pytest.fixture
def registered():
    def register(rule, closes, order=2):
        words = {"closes": closes, "order": order, "assumption": "5% of it is guessed"}
        fwsym.Theory.register_closure("mine", **words)(rule)

    register(lambda *given: 0, "moments")
    yield register
    fwsym.Theory.unregister_closure("mine")


def test_a_users_closure_has_every_result(registered):
    def kirkwood(factors, known, order):
        x, y, z = factors
        return known([x, y]) * known([y, z]) * known([x, z]) / known([x]) / known([y]) / known([z])

    registered(kirkwood, "moments")
    theory = fwsym.derive(logistic().subs(N=20, b=2, d=1, D=0.5), start=FULL, habitat=Box(6))
    mine = theory.closure("mine")
    assert mine["variance"](t=2) == pytest.approx(theory.closure("lognormal")["variance"](t=2))
    assert r"5\% of it" in mine.derivation("mean").latex()


def test_a_users_closure_may_divide_by_a_moment(registered):
    def matching(factors, known, order):
        x = factors[0]
        return known([x] * 3) ** 4 * known([x]) ** 4 / known([x] * 2) ** 6

    registered(matching, "moments", 3)
    where = {"start": Patch([40]), "habitat": Box(1)}
    model = LatticeModel(up=2 * n[i], down=n[i] ** 2 / 30, scale=30)
    errors = fwsym.compare_closures(model, **where, times=[2]).table["variance_error"]["n"]
    assert abs(errors["mine"]) < abs(errors["lognormal"]) / 3


def test_a_rule_that_fails_leaves_a_note_in_the_table(registered):
    registered(lambda factors, known, order: known(factors), "moments")
    errors = fwsym.compare_closures(DYING, start=FULL, habitat=Box(1), times=[1])
    assert "the rule of 'mine' fails" in errors.data.note.sel(closure="mine").item()


def test_a_negative_probability_warns(registered):
    model = LatticeModel(up=(1 - n[i]) / 10, down=n[i] * (1 + n[i + 1]), capacity=1)
    registered(lambda factors, known, order: known(factors[:1]) + 0.5, "probabilities", 1)
    with pytest.warns(fwsym.RangeWarning, match="a negative probability by t = "):
        assert fwsym.derive(model, start=FULL).closure("mine")["mean"](t=5) < 0


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (lambda factors, known, order: known(factors), "3 factors, and 2 are kept"),
        (lambda factors, known, order: known([n[i + 5]]), "is not among"),
        (lambda factors, known, order: sympy.exp(known(factors[:1])), "holds exp"),
        (lambda factors, known, order: N * known(factors[:1]), "holds N"),
        (lambda factors, known, order: "known", "SympifyError"),
        (lambda factors, known, order: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_faulty_rule_is_named(registered, rule, words):
    registered(rule, "moments")
    with pytest.raises(ValueError, match=f"the rule of 'mine' fails for .*{words}"):
        fwsym.derive(DYING, start=FULL).closure("mine")["mean"](t=1)


@given(st.text(max_size=8) | st.sampled_from(["pair", "a b", 3, None]))
def test_a_closure_needs_a_new_plain_name(name):
    try:
        fwsym.Theory.register_closure(name, closes="moments", order=2, assumption="all is well")
    except ValueError:
        return
    assert name.isidentifier() and name != "pair"


def test_the_errors_fall_with_the_order():
    errors = fwsym.compare_closures(CONTACT.subs(b=4), start=FULL, habitat=Box(12), times=[0.5, 1])
    found = errors.table["mean_error"]["n"]
    assert list(found.index[:3]) == ["mean_field", "pair", "cluster 3"]
    assert np.all(np.diff(found.abs()) < 0) and abs(found.iloc[-1]) < 1e-6
    assert "exact master equation" in repr(errors) and "| pair |" in errors._repr_markdown_()
    left, right = errors.plot().axes
    assert list(left.lines[1].get_ydata()) == errors.data["mean"][1].values.ravel().tolist()
    assert right.get_yscale() == "log"


def test_a_simulation_gives_the_variance_with_its_error():
    """The closure is exact for a branching walk."""
    where = {"start": Mixed(2), "habitat": Box(10), "times": [2, 8], "seed": 1}
    data = fwsym.compare_closures(gallery.branching_walk.example, **where, closures=["normal"]).data
    for name in ("mean", "variance"):
        stderr = data[f"true_{name}_stderr"]
        assert (abs(data[name] - data[f"true_{name}"]) < 4 * stderr).all()
        assert (stderr < 0.01 * data[name]).all()


def test_a_closure_that_diverges_keeps_its_row():
    errors = fwsym.compare_closures(DYING, start=Mixed(0.3), habitat=Box(1), times=[1, 20])
    assert np.isnan(errors.data["mean"].sel(closure="normal 2").values.ravel()).tolist() == [0, 1]
    assert "normal 2: the closure diverges at t = 3.9" in repr(errors)
    assert "normal 3: it is not to be trusted" in repr(errors)
    json.dumps(errors.as_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": Patch([1])}, "the same at every site"),
        ({"start": Mixed(sympy.Symbol("x"))}, "holds x"),
        ({"closures": "pair"}, "must be a list"),
        ({"closures": [("cluster", 2, 3)]}, "a name and an order"),
        ({"closures": ["normal"]}, "does not fit"),
        ({"times": [2, 1]}, "increasing"),
        ({"replicas": 1}, "replicas"),
    ],
)
def test_a_comparison_refuses_bad_input(options, words):
    with pytest.raises(ValueError, match=words):
        fwsym.compare_closures(CONTACT.subs(b=4), **{"start": FULL} | options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "given",
    [
        (CONTACT.subs(b=2), Mixed(0.3), Box(20, 20)),
        (CONTACT.subs(b=2), Mixed(0.3), Network(CLUB, None)),
        (gallery.glauber.example, Mixed(0.8), None),
        (gallery.branching_walk.example, Mixed(2), Box(20)),
        (fwsym.IslandModel(N=5, m=0.2, s=0), Mixed(0.3), None),
        (gallery.seasonal_epidemic.example, Mixed({"S": 0.9, "I": 0.1}), Box(1)),
        (DYING, Patch([3]), Box(1)),
        (LatticeModel(up=5, down=n[i] ** 2 / 4, scale=4), Mixed(0), Box(1)),
        (gallery.q_voter.example, Mixed(0.5), Box(9, 9)),
    ],
    ids=lambda x: repr(x[0]),
)
def test_the_checks_of_the_equations_pass(given):
    context = context_of(*given)
    found = [y for x in checks_of(checks) if x.on(context.problem) for y in x.run(context)]
    assert len(found) > 10
    assert [x for x in judge(found) if x.status != "passed"] == []


@pytest.mark.slow
def test_a_large_error_fails_no_check():
    verdicts = fwsym.check(CONTACT.subs(b=2.5), start=FULL, habitat=Box(10))
    assert verdicts.passed
    assert verdicts.closures.table["mean_error"].min() > 0.2
    assert "cluster 8" in repr(verdicts) and "cluster 8" in verdicts._repr_markdown_()
    assert verdicts.as_dict()["closures"]["truth"] == "the exact master equation"


@pytest.mark.slow
def test_a_population_that_explodes_is_compared_until_then():
    model = LatticeModel(events=[Event(n[i] ** 2 / 100, {n[i]: +1})], scale=100)
    errors = fwsym.compare_closures(model, start=FULL, habitat=Box(5), seed=1)
    assert errors.data.time[-1] < 1
    assert abs(errors.table["mean_error"].iloc[-1]) < 0.01


def test_a_start_that_overfills_a_site_is_refused():
    model = gallery.three_types.example.subs(N=1)
    theory = fwsym.derive(model, start=Patch({}, around={"A": 1, "B": 1}), habitat=Box(9))
    with pytest.raises(ValueError, match="does not fit a site"):
        theory.closure("pair")["mean"](t=1)


def test_the_command_line(cli, tmp_path):
    shown = cli("eval", "contact_process", "invasion", "--threshold-in", "b", "--closure", "pair")
    assert shown.stdout == "2\n"
    picture, where = tmp_path / "errors.png", ["b=4", "--mixed", "1", "--box", "6", "--time", "2"]
    done = cli(
        "closures",
        "contact_process",
        *where,
        "--closure",
        "cluster:3",
        "--json",
        "--picture",
        picture,
    )
    assert json.loads(done.stdout)["closure"] == ["cluster 3"]
    assert picture.read_bytes().startswith(b"\x89PNG")
    refused = cli("list", "contact_process", "--closure", "cluster:x")
    assert refused.returncode == 2 and "such as cluster:4" in refused.stderr
