"""Thresholds, against their numerical roots and against the simulator's linearised rates."""

import pickle

import numpy as np
import pytest
import sympy

import fwsym
from fwsym import Box, Event, Mixed, gallery
from fwsym.runs.engines import rules_of
from fwsym.simulate.reference.uniform_states import Linearisation
from fwsym.symbols import D, N, i, n, s

from helpers import without_a_formula
from zoo import SATIATED, SIS, TWO_OF_SIS, A, B, I, S, crowded, hops

a, b, c, d, r = sympy.symbols("a b c d r", positive=True)
BRUSSELATOR, PREDATOR = gallery.brusselator, gallery.predator_prey
GRAY_SCOTT = fwsym.LatticeModel(
    events=[
        Event(a * N, {A[i]: +1}),
        Event(A[i] * B[i] * (B[i] - 1) / N**2, {A[i]: -1, B[i]: +1}),
        *crowded(A, 0, a, D),
        *crowded(B, 0, a + c, d),
    ],
    scale=N,
)


def test_the_brusselators_thresholds():
    thresholds = fwsym.derive(BRUSSELATOR.example, start=BRUSSELATOR.start).thresholds(b)
    assert thresholds["hopf"]() == 3.25
    for hop, other, expected in ((2.8, 22.4, 2.341910), (0.05, 0.4, 2.8875)):
        assert thresholds["turing"](D=hop, d=other) == pytest.approx(expected, abs=5e-7)
        assert without_a_formula(thresholds["turing"], D=hop, d=other) == pytest.approx(
            expected, abs=5e-7
        )
    assert pickle.loads(pickle.dumps(thresholds["hopf"]))() == 3.25


@pytest.mark.parametrize(
    ("model", "parameter", "kind", "expected"),
    [
        (SIS.subs(r=0.3, D=1), b, "invasion", 0.3),
        (TWO_OF_SIS.subs(r=0.3, D=1, d=1), b, "invasion", 0.15),
        (SATIATED.subs(b=2, d=1, D=1), c, "invasion", 1),
        (SATIATED.subs(b=2, d=1, D=1), c, "hopf", 3),
        pytest.param(
            BRUSSELATOR.model.subs(a=1.5, b=2.341910171779821, D=2.8),
            d,
            "turing",
            22.4,
            marks=pytest.mark.slow,
        ),
        (BRUSSELATOR.model.subs(b=2.341910171779821, D=2.8, d=22.4), a, "turing", 1.5),
    ],
)
def test_a_threshold_is_where_the_growth_changes_its_sign(model, parameter, kind, expected):
    start = Mixed(dict.fromkeys(model.rates.species, 0.5 if model.rates.is_bounded else 1))
    result = fwsym.derive(model, start=start).thresholds(parameter)[kind]
    assert (result(), without_a_formula(result)) == pytest.approx((expected, expected), rel=1e-6)


@pytest.mark.parametrize(
    ("model", "parameter", "kind", "state"),
    [
        (SIS.subs(r=0.3, D=1), b, "invasion", lambda _: [0]),
        (SATIATED.subs(b=2, d=1, D=1), c, "invasion", lambda x: [x, 0]),
        (SATIATED.subs(b=2, d=1, D=1), c, "hopf", lambda x: [1, 1 - 1 / x]),
        (BRUSSELATOR.model.subs(a=1.5, D=2.8, d=22.4), b, "turing", lambda x: [1.5, x / 1.5]),
        (BRUSSELATOR.model.subs(a=1.5, D=0.05, d=0.4), b, "turing", lambda x: [1.5, x / 1.5]),
    ],
)
def test_the_simulators_rates_lose_their_stability_at_a_threshold(model, parameter, kind, state):
    value, growths = fwsym.derive(model).thresholds(parameter)[kind](), []
    modes = np.linspace(0, np.pi, 2000) if kind == "turing" else np.zeros(1)
    for near in (0.9999 * value, 1.0001 * value):
        linear = Linearisation(
            rules_of(model.subs({parameter: near, N: 10**8})), np.array(state(near), float)
        )
        growths.append(linear.eigenvalue(slice(None), 1j * modes).real.max())
    assert growths[0] < 0 < growths[1]


def test_a_box_has_only_its_own_waves():
    model = BRUSSELATOR.model.subs(a=1.5, D=2.8, d=22.4)
    wave = 4 * np.sin(np.pi / 12) ** 2
    expected = (1 + 2.8 * wave) * (1 + 2.25 / (22.4 * wave))
    assert fwsym.derive(model, habitat=Box(12)).thresholds(b)["turing"]() == pytest.approx(expected)


def test_a_front_invades_the_state_ahead():
    entry = gallery.epidemic
    assert fwsym.derive(entry.model, start=entry.start).thresholds("b")["invasion"].expr == entry.r
    assert fwsym.derive(fwsym.IslandModel()).thresholds(s)["invasion"].expr == 0


def test_what_has_no_threshold_says_so():
    theory = fwsym.derive(BRUSSELATOR.model)
    with pytest.raises(KeyError, match="unknown parameter 'bb'; did you mean 'b'"):
        theory.thresholds("bb")
    with pytest.raises(KeyError, match="did you mean 'hopf'"):
        theory.thresholds(b)["Hopf"]
    with pytest.raises(ValueError, match="no 'invasion' threshold in b: every species arises"):
        theory.thresholds(b)["invasion"]
    with pytest.raises(ValueError, match="does not depend on d"):
        theory.thresholds(d)["hopf"]
    with pytest.raises(ValueError, match="found no Turing threshold in b"):
        theory.thresholds(b)["turing"](a=1.5, D=1, d=1)
    assert list(fwsym.derive(PREDATOR.model).thresholds(b)) == ["invasion"]


@pytest.mark.slow
def test_a_threshold_needs_a_real_wave_and_rates_that_are_not_negative():
    made, fed, hop, loss = sympy.symbols("a b d r")
    events = [
        Event(made * N, {A[i]: +1}),
        Event(fed * N, {B[i]: +1}),
        Event(A[i], {A[i]: -1}),
        Event(A[i] * (A[i] - 1) * B[i] / N**2, {A[i]: +1, B[i]: -1}),
    ]
    model = fwsym.LatticeModel(events=[*events, *hops(A, D), *hops(B, hop)], scale=N)
    thresholds = fwsym.derive(model).thresholds(hop)
    with pytest.raises(ValueError, match="found no Turing threshold"):
        thresholds["turing"](a=1, b=0.5, D=0.5)
    assert "failed" not in thresholds.derivation("turing").outcomes.values()
    lives = [*crowded(n, fed, 1 + n[i] / N, D), Event(loss * n[i], {n[i]: -1})]
    invasion = fwsym.derive(fwsym.LatticeModel(events=lives, scale=N)).thresholds(loss)["invasion"]
    assert invasion(b=3) == 2
    with pytest.raises(ValueError, match="found no threshold of invasion"):
        invasion(b=0.5)


def hunted(birth, death):
    """A prey, and a predator that grows when rare by the prey's density less d."""
    hunt = Event(A[i] * B[i] / N, {A[i]: -1, B[i]: +1})
    return fwsym.LatticeModel(
        events=[*crowded(A, birth, death, D), hunt, *crowded(B, 0, d, D)], scale=N
    )


def with_checked_steps(thresholds, kind):
    assert set(thresholds.derivation(kind).outcomes.values()) == {"passed"}
    return thresholds[kind]


@pytest.mark.parametrize(
    ("parameter", "kind", "values"),
    [
        (c, "hopf", {"D": 1}),
        (D, "turing", {"c": 0.05}),
        pytest.param(c, "turing", {"D": 6}, marks=pytest.mark.slow),
    ],
)
def test_a_state_that_exists_only_at_small_rates_has_thresholds(parameter, kind, values):
    """Hopf's lies 3% before the fold at which the state ends."""
    model = GRAY_SCOTT.subs(a=0.04, d=1, **values)
    value, growths = fwsym.derive(model).thresholds(parameter)[kind](), []
    for near in (0.9999 * value, 1.0001 * value):
        loss = 0.04 + values.get("c", near)
        density = np.roots([loss, -0.04, 0.04 * loss]).max()
        rules = rules_of(model.subs({parameter: near, N: 10**8}))
        modes = np.linspace(0, 1, 2000) if kind == "turing" else np.zeros(1)
        linear = Linearisation(rules, np.array([loss / density, density]))
        growths.append(linear.eigenvalue(slice(None), 1j * modes).real.max())
    assert growths[0] < 0 < growths[1]


@pytest.mark.parametrize("start", [None, Mixed({A: 2.5})])
def test_invaders_meet_the_stable_one_of_two_states(start):
    model = hunted((a + c) * A[i] / N, a * c + A[i] ** 2 / N**2)
    invasion = with_checked_steps(fwsym.derive(model, start=start).thresholds(d), "invasion")
    assert (invasion(a=1, c=3), invasion(a=2, c=1)) == pytest.approx((3, 2))


@pytest.mark.parametrize(("density", "expected"), [(1.5, 1), (2.5, 3)])
def test_invaders_meet_the_state_that_the_start_leads_to(density, expected):
    prey = A[i] / N  # it grows by −(u − 1)(u − 2)(u − 3)
    model = hunted(6 + 6 * prey**2, 11 * prey + prey**3)
    invasion = fwsym.derive(model, start=Mixed({A: density})).thresholds(d)["invasion"]
    assert (invasion.expr, without_a_formula(invasion)) == (expected, pytest.approx(expected))


def test_a_strain_whose_rival_dies_out_invades_the_empty_state():
    room = N - S[i] - I[i]
    strains = ((S, b, r), (I, c, d))
    events = [Event(birth * x[i] * room / N, {x[i]: +1}) for x, birth, _ in strains]
    events += [Event(death * x[i], {x[i]: -1}) for x, _, death in strains]
    invasion = fwsym.derive(fwsym.LatticeModel(events=events, capacity=N)).thresholds(c)["invasion"]
    for birth, expected in ((3, 6), (0.5, 2)):
        values = {"b": birth, "r": 1, "d": 2}
        assert invasion(**values) == pytest.approx(expected)


def test_the_wild_type_invades_a_start_without_it():
    share = n[i] / N
    model = fwsym.LatticeModel(
        up=(N - n[i]) * share * (1 + s + c * share), down=n[i] * (1 - share), capacity=N
    )
    invasion = with_checked_steps(fwsym.derive(model, start=Mixed(1)).thresholds(s), "invasion")
    assert invasion.expr == -c
    assert without_a_formula(invasion, c=0.1) == pytest.approx(-0.1)
    assert fwsym.derive(model, start=Mixed(0)).thresholds(s)["invasion"].expr == 0


def test_an_outbreak_depends_on_the_susceptible_of_the_start():
    infection = Event(b * S[i] * I[i] / N, {S[i]: -1, I[i]: +1})
    model = fwsym.LatticeModel(events=[infection, *crowded(I, 0, r, D)], scale=N)
    assert (
        "give one such as Mixed({S: " in fwsym.derive(model).thresholds(b).unavailable["invasion"]
    )
    thresholds = fwsym.derive(model, start=Mixed({S: 0.5, I: 0.1})).thresholds(b)
    assert with_checked_steps(thresholds, "invasion").expr == 2 * r


def test_what_the_events_rule_out_is_not_searched_for():
    events = [
        Event(B[i] * (a + A[i] ** 2 / N**2), {A[i]: +1, B[i]: -1}),
        Event(b * A[i], {A[i]: -1, B[i]: +1}),
    ]
    model = fwsym.LatticeModel(events=events, scale=N)
    assert not fwsym.derive(model, start=Mixed({A: 1.5, B: 0.6})).thresholds(b)
