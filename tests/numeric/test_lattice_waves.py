"""The theory of large demes, against published values, closed forms and simulation."""

import itertools

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import fwsym
from fwsym import Event, Step
from fwsym.models.problem import Problem
from fwsym.numeric.mean_field import near_pinning
from fwsym.numeric.mean_field.lattice_front import LatticeFront
from fwsym.symbols import N, i, n, s
from fwsym.theory.validity import beyond_ranges

from zoo import (
    BISTABLE,
    COOPERATORS,
    EPIDEMIC,
    INFECTED,
    MUTATING,
    OUTBREAK,
    PLANE,
    RIVER,
    A,
    B,
    I,
    S,
    crowded,
    demes,
    hops,
)

u = n[i] / N
E, R = fwsym.species("E R")
slow = pytest.mark.slow


def population(*events):
    return fwsym.LatticeModel(events=events, scale=N).subs(N=10**8)


def infection(rate, into=I):
    return Event(rate * S[i] * I[i] / N, {S[i]: -1, into[i]: +1})


def least(growth):
    decays = np.linspace(0.01, 6, 600_000)
    return (growth(decays) / decays).min()


ALLEE = population(
    Event(2 * n[i] ** 2 / N, {n[i]: +1}),
    Event(0.4 * n[i] + 1.6 * n[i] ** 3 / N**2, {n[i]: -1}),
    *hops(n, 20),
)


def test_the_closed_form_is_smooth_where_its_tangent_is_not():
    result = fwsym.derive(BISTABLE.subs(N=10**9, m=0.5, s=1e-3))["front_diffusion_continuum"]
    for threshold in (0.25, 0.5):
        assert result(a=threshold) == pytest.approx(result(a=threshold + 1e-6), rel=1e-4)


def test_the_islands_published_speeds():
    theory, sizes = fwsym.derive(fwsym.IslandModel(m=0.5, s=0.5)), [1e4, 1e6, 1e9, 1e12]
    assert theory["lattice_speed"]() == pytest.approx(0.90703, abs=1e-5)
    assert theory["speed_cutoff"](N=sizes) == pytest.approx(
        [0.8371, 0.8759, 0.8932, 0.8993], abs=1e-4
    )
    assert theory["speed_cutoff_next"](N=sizes) == pytest.approx(
        [0.8835, 0.8944, 0.9004, 0.9028], abs=1e-4
    )
    with pytest.warns(UserWarning, match="δ reaches 0.3"):
        theory["speed_cutoff"](N=100)


@given(st.floats(-3, 0), st.floats(-4, 1))
@settings(max_examples=8)
def test_the_mirror_turns_a_deleterious_mutant_into_a_favoured_one(migration, selection):
    theory, fitness = fwsym.derive("island"), 1 + 10**selection
    for name in ("lattice_speed", "speed_cutoff"):
        with beyond_ranges():
            found = theory[name](N=1e9, m=10**migration, s=[fitness - 1, 1 / fitness - 1])
        assert found[0] == pytest.approx(-fitness * found[1], rel=1e-6)


@pytest.mark.slow
def test_a_river_sweeps_the_front_back_or_holds_it():
    speed = fwsym.derive(RIVER)["lattice_speed"]
    expected = least(lambda x: 1.3 * (0.7 + 0.3 * np.exp(-x)) - 1)
    assert speed(m=0.3, s=0.3) == pytest.approx(expected, rel=1e-8)
    assert expected < 0
    assert speed(m=0.1, s=0.3) == 0  # the foremost deme holds, and sends none forwards


@pytest.mark.parametrize(
    ("events", "start"),
    [
        ((Event(0.4 * I[i], {I[i]: -1}),), INFECTED),
        pytest.param((Event(0.4 * I[i], {I[i]: -1}),), OUTBREAK["start"], marks=slow),
        pytest.param(
            (Event(0.4 * I[i], {I[i]: -1, R[i]: +1}), *hops(S, 5), *hops(R, 5)),
            INFECTED,
            marks=slow,
        ),
    ],
    ids=["step", "patch", "faster bystanders"],
)
def test_an_epidemic_is_pulled_by_the_infected_alone(events, start):
    theory = fwsym.derive(population(infection(1), *events, *hops(I, 0.5)), start=start)
    for name in ("lattice_speed", "linear_speed"):
        assert theory[name]() == pytest.approx(1.1427373, abs=1e-7)
    assert theory["noise_exponent"]() == 0
    with pytest.raises(ValueError, match="state behind, which is not at rest"):
        theory["tip_growth"](tip_decay=-1)


@slow
@pytest.mark.parametrize("stages", [1, 2])
def test_latent_stages_make_the_tip_an_eigenvalue(stages):
    chain = [*(E, R)[:stages], I]
    ripening = [Event(x[i], {x[i]: -1, y[i]: +1}) for x, y in itertools.pairwise(chain)]
    model = population(infection(2, E), *ripening, Event(0.4 * I[i], {I[i]: -1}), *hops(I, 0.5))
    theory, rates = fwsym.derive(model, start=INFECTED), np.linspace(0.01, 2, 200_000)
    decays = np.arccosh(np.maximum(1 + rates + 0.4 - 2 / (1 + rates) ** stages, 1 + 1e-12))
    for name in ("lattice_speed", "linear_speed"):
        assert theory[name]() == pytest.approx((rates / decays).min(), rel=1e-7)


@pytest.mark.parametrize(
    "boost",
    [
        pytest.param(1.9, marks=slow),
        pytest.param(2.2, marks=slow),
        3,
        pytest.param(4.1, marks=slow),
    ],
)
def test_the_classes_of_cooperative_growth(boost):
    theory = fwsym.derive(COOPERATORS.subs(N=10**9, m=0.5, s=1e-5, B=boost))
    lead = (np.sqrt(boost / 2) + np.sqrt(2 / boost)) / 2 if boost > 2 else 1
    assert theory["lattice_speed"]() == pytest.approx(np.sqrt(1e-5) * lead, rel=1e-5)
    assert theory["noise_exponent"]() == pytest.approx(np.clip(boost / 2 - 1, 0, 1), abs=1e-3)
    assert theory["front_class"]() == (boost > 2) + (boost > 4)
    for name, is_refused in (("speed_cutoff", boost > 2), ("front_diffusion", boost < 4)):
        if is_refused:
            with pytest.raises(ValueError, match=r"is (semi-)?pu(sh|ll)ed"):
                theory[name]()


def test_birzus_formula_is_derived_and_the_lattice_tends_to_it():
    theory, boost = fwsym.derive(COOPERATORS), np.array([5, 10, 40])
    at = {"N": 1e9, "m": 0.25, "s": 1e-6, "B": boost}
    shape = boost * (boost + 4) * (3 * boost + 4) / ((boost + 1) * (boost + 2))
    printed = 3 / (10 * np.pi * np.sqrt(1e-6 * boost / 0.25)) * np.tan(2 * np.pi / boost) * shape
    assert 1e9 * theory["front_diffusion_continuum"](**at) == pytest.approx(printed, rel=1e-10)
    assert 1e9 * theory["front_diffusion"](**at | {"B": 10}) == pytest.approx(printed[1], rel=1e-4)
    assert theory["lattice_speed"](m=0.25, s=0.01, B=10) == pytest.approx(0.09484, abs=1e-5)


@slow
@pytest.mark.parametrize(
    "model",
    [
        ALLEE,
        BISTABLE.subs(N=10**8, m=0.5, s=1e-3, a=0.5),
        demes(s * u**2).subs(N=10**8, m=0.5, s=1e-3),
    ],
    ids=["noise of hops", "standing", "recessive"],
)
def test_other_closed_forms_meet_the_projection(model):
    theory = fwsym.derive(model)
    assert theory["front_diffusion_continuum"]() == pytest.approx(
        theory["front_diffusion"](), rel=3e-3
    )


@slow
def test_a_narrow_zone_creeps_and_then_is_pinned():
    theory = fwsym.derive(BISTABLE.subs(N=10**9, s=0.5))
    forwards, backwards = theory["lattice_speed"](m=0.03, a=[0.3, 0.7])
    data = fwsym.run(
        BISTABLE.subs(N=10**9, s=0.5, m=0.03, a=0.3),
        method="deterministic",
        times=np.array([1, 4]) / forwards,
    )
    assert np.diff(data.displacement).item() == pytest.approx(3, abs=1e-3)
    assert backwards == pytest.approx(-forwards, rel=1e-5)
    assert theory["lattice_speed"](m=0.025, a=0.3) == 0
    for at in ({"m": 0.025, "a": 0.3}, {"m": 0.5, "a": 0.5}):
        with pytest.raises(ValueError, match="pinned"):
            theory["front_diffusion"](**at)


@slow
def test_both_methods_find_the_same_adjoint_mode():
    front = Problem(BISTABLE.subs(N=10**9, m=0.05, s=0.5, a=0.3)).lattice_front
    timed = near_pinning.wave_near_pinning(front.equation, front.scales)
    assert (timed.speed, timed.projection()) == pytest.approx(
        (front.speed, front.projection), rel=1e-4
    )


@slow
@given(
    st.sampled_from([fwsym.IslandModel(), RIVER]),
    st.floats(0.3, 1),
    st.floats(-0.3, 0.3).filter(lambda x: abs(x) > 0.01),
)
def test_the_solver_never_takes_a_pulled_front_for_a_pushed_one(model, migration, selection):
    known = Problem(model.subs(N=10**6, m=migration, s=selection)).lattice_front
    front = LatticeFront(known.equation, known.behind, known.invaders, known.direction)
    vars(front)["_is_below_its_tip"] = False
    assert front.kind == 0


@pytest.mark.slow
def test_a_flat_front_in_the_plane_feels_half_the_migration():
    theory = fwsym.derive(PLANE.subs(m=0.4, s=0.1))
    assert theory["lattice_speed"]() == pytest.approx(
        fwsym.derive("island")["linear_speed"](m=0.2, s=0.1)
    )
    assert "plane" in theory.unavailable["speed_cutoff"]


@slow
def test_a_fitter_type_that_is_absent_does_not_pull():
    growth = [Event(rate * x[i], {x[i]: +1}) for x, rate in ((A, 1), (B, 5))]
    crowding = [Event(x[i] * (A[i] + B[i]) / N, {x[i]: -1}) for x in (A, B)]
    theory = fwsym.derive(
        population(*growth, *crowding, *hops(A, 0.5), *hops(B, 0.5)), start=Step({A: N})
    )
    assert theory["lattice_speed"]() == pytest.approx(least(np.cosh), rel=1e-8)


@pytest.mark.parametrize(
    ("model", "start", "reason"),
    [
        (fwsym.IslandModel(m=0.5, s=0), None, "nothing grows"),
        (fwsym.IslandModel(N=9, m=0.5, s=0.1), Step(3, 3), "same on both sides"),
        (fwsym.IslandModel(N=9, m=0.5, s=0.1), Step(N, N / 2), "tend to the same"),
        (fwsym.IslandModel(N=9, m=0.5, s=0.1), Step(20), "above the capacity"),
        (fwsym.IslandModel(m=0.5, s=0.1), fwsym.Mixed(0.5), "mixed start"),
        (EPIDEMIC, None, "needs its start"),
        (demes(s * u * (1 - u), s * u * (1 - u)).subs(m=0.5, s=0.1), None, "splits in two"),
        (demes(s * sympy.Min(u, 0.5)).subs(m=0.5, s=0.1), None, "corners"),
        pytest.param(
            demes(5 * s * u * (u - 0.1) * (u - 0.5) * (u - 0.95)).subs(m=0.5, s=0.02),
            None,
            "splits in two",
            marks=slow,
        ),
    ],
)
def test_what_has_no_wave_says_why(model, start, reason):
    with pytest.raises(ValueError, match=reason):
        fwsym.derive(model, start=start)["lattice_speed"]()


def variance_rate(model, times, replicas):
    """With its error. A narrow front's U moves unevenly, so it is turned into a delay."""
    moments = np.add.outer(times, [-0.2, 0, 0.2]).ravel()
    data = fwsym.run(model, method="leap", times=moments, replicas=replicas, seed=1, profile=0)
    moved, span = data.displacement.values, times[1] - times[0]
    unevenness = (moved[2::3] - moved[::3]).mean() / 0.4 / ((moved[4] - moved[1]) / span)
    found = np.diff(data.variance[1::3]).item(), data.variance_stderr[4].item()
    return np.array(found) / span / unevenness**2


@slow
@pytest.mark.parametrize(
    "model",
    [COOPERATORS.subs(N=2000, m=0.25, s=0.1, B=10), BISTABLE.subs(N=10**6, m=0.05, s=0.5, a=0.3)],
    ids=["at the edge of its range", "narrow"],
)
def test_a_pushed_front_diffuses_as_projected(model):
    result = fwsym.derive(model)["front_diffusion"]
    period = 1 / fwsym.derive(model)["lattice_speed"]()  # a narrow front's variance beats with it
    rate, error = variance_rate(model, np.array([1, 4]) * period * np.ceil(40 / period), 2500)
    assert error < 0.04 * rate
    assert abs(2 * result() - rate) < 4 * error + result.function.error_at() * rate


@pytest.mark.long
@slow
def test_a_pulled_front_wanders_within_a_factor_of_three_and_less_in_larger_demes():
    models = [fwsym.IslandModel(N=size, m=0.5, s=0.5) for size in (10**4, 10**8)]
    rates = np.array([variance_rate(x, [200, 1000], 300)[0] for x in models])
    ratios = rates / [fwsym.derive(x)["wandering"]() for x in models]
    assert np.all((ratios > 1 / 3) & (ratios < 1.5))
    assert 3 < rates[0] / rates[1] < 12  # 8 by the formula


@slow
@pytest.mark.parametrize(
    ("model", "start"),
    [
        (fwsym.IslandModel(N=800, m=0.5, s=0.5), None),
        (fwsym.IslandModel(N=30_000, m=0.05, s=0.1), None),
        (COOPERATORS.subs(N=3000, m=0.5, s=0.2, B=2), None),
        (EPIDEMIC.subs(N=4000), INFECTED),
    ],
    ids=["islands", "narrow", "nearly pushed", "epidemic"],
)
def test_the_cut_off_keeps_its_declared_error_near_the_edge(model, start):
    theory, found = (
        fwsym.derive(model, start=start),
        fwsym.speed(model, start=start, seed=1, rtol=0.005),
    )
    for name in ("speed_cutoff", "speed_cutoff_next"):
        allowed = theory[name].function.error_at()
        assert abs(theory[name]() - found.speed) < allowed * found.speed < 0.2 * found.speed


@slow
@pytest.mark.parametrize(
    ("model", "start", "covered"),
    [
        (EPIDEMIC.subs(N=10**6), INFECTED, "speed_cutoff"),
        (COOPERATORS.subs(N=10**12, m=0.25, s=0.1, B=10), None, "front_diffusion"),
    ],
)
def test_check_takes_what_the_exact_engine_cannot(model, start, covered):
    verdicts = fwsym.check(model, start=start)
    assert verdicts.passed
    assert {"lattice_speed", covered} <= {name for x in verdicts for name in x.results}


@slow
def test_a_faster_mutant_leads_unless_its_rate_of_arising_is_zero():
    theory = fwsym.derive(MUTATING.subs(N=10**8), start=Step({A: N}))
    expected = [least(lambda x: np.cosh(x) - 0.8), least(np.cosh)]
    assert theory["lattice_speed"](mu=[0, 0.01]) == pytest.approx(expected, rel=1e-8)
    assert theory["linear_speed"](mu=0.01) == pytest.approx(expected[1], rel=1e-8)
    with pytest.warns(UserWarning, match="this tip does not pull the front"):
        theory["speed_cutoff"](mu=0)


@slow
def test_a_front_that_follows_the_tail_of_its_seeds_is_barely_pushed():
    seeding = [Event(0.1 * A[i] ** 2 / N, {B[i]: +1}), Event(0.1 * B[i], {B[i]: -1, A[i]: +1})]
    model = population(*crowded(A, 1, A[i] / N, 0.1), *crowded(B, 0, 0.1, 3), *seeding)
    theory = fwsym.derive(model, start=Step({A: N}))
    assert theory["lattice_speed"]() == pytest.approx(1.652, abs=1e-3)
    assert 0 < theory["noise_exponent"]() < 0.02
    assert theory["tip_growth"](tip_decay=0) == 1
    assert theory.problem.lattice_front.shortfall(10**6) > 0.1  # a simulation is 13% slower


def test_a_tip_that_only_hops_backwards_pulls_nothing():
    model = population(*crowded(n, 2, n[i] / N, 0.5)[:3])
    with pytest.raises(ValueError, match="do not migrate forwards"):
        fwsym.derive(model)["linear_speed"]()


def test_a_users_letters_are_kept_apart_from_the_tips():
    growth, clash = sympy.symbols("lambda tip_decay", positive=True)
    theory = fwsym.derive(population(*crowded(n, growth, n[i] / N, clash)))
    assert "name of its argument" in theory.unavailable["tip_growth"]
    assert "λ(" not in repr(theory["speed_cutoff"])
    assert theory["linear_speed"](**{"lambda": 1, "tip_decay": 0.5}) == pytest.approx(
        least(np.cosh)
    )
