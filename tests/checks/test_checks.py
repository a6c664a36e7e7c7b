"""The checks have the power to fail, and meet a model at its own values."""

import json
from dataclasses import replace

import numpy as np
import pytest
import sympy

import fwsym
from fwsym.checks.catalogue import internal_errors
from fwsym.checks.comparisons import Convergence, Numeric, Statistical, Symbolic, judge
from fwsym.checks.context import Context, sample
from fwsym.checks.front import neutral
from fwsym.checks.front.moments import summed_moments
from fwsym.checks.front.neutral import integrate_system
from fwsym.checks.process import local_equations
from fwsym.checks.registry import CHECKS, Check, any_counts
from fwsym.checks.verdicts import Omission, Verdicts, omissions
from fwsym.models.problem import Problem
from fwsym.numeric.linear_noise import fluctuations
from fwsym.numeric.mean_field.lattice_front import LatticeFront
from fwsym.paper.checks import paper_checks
from fwsym.paper.checks.kinks import deficits, next_term
from fwsym.runs.homogeneous import covariance_experiment
from fwsym.simulate.engines.one_step import Island
from fwsym.symbols import N, i, m, n, p, t
from fwsym.theory.function import Function

from helpers import (
    context_of,
)
from zoo import logistic

PAPER = fwsym.IslandModel(N=20, m=0.2, s=0)
b1, b2 = sympy.symbols("b1 b2")
u, near = n[i] / N, (n[i - 1] + n[i + 1]) / (2 * N)


def statuses(comparisons):
    return [verdict.status for verdict in judge(list(comparisons))]


def outcome(name, model):
    return statuses(CHECKS[name].run(context_of(model)))


def births(**more):
    up, down = (N - n[i]) * (b1 * u + m * near), n[i] * (b2 * (1 - u) + m * (1 - near))
    return fwsym.LatticeModel(up=up, down=down, capacity=N, **more).subs(N=10, m=0.2, b1=3.03, b2=3)


@pytest.mark.long
@pytest.mark.slow
def test_the_whole_suite_passes(cli):
    finished = cli("check", "--json", "--seed=2")  # the report runs it with the default seed
    checks = json.loads(finished.stdout)["checks"]
    assert [check for check in checks if check["status"] != "passed"] == []
    assert finished.returncode == 0
    assert {check["kind"] for check in checks} == {"symbolic", "numeric", "statistical"}


@pytest.mark.slow
def test_each_number_of_a_model_is_simulated_or_listed():
    model = births()
    verdicts = fwsym.check(model)
    assert verdicts.passed, verdicts
    own = [x for x in verdicts if x.kind == "statistical" and x.subject == repr(model)]
    simulated = {name for verdict in own for name in verdict.results}
    listed = {x.result: x.status for x in verdicts.unchecked}
    numbers = {name for name, x in fwsym.derive(model).items() if x.arguments is not None}
    assert {"speed_weak", "displacement_weak"} <= simulated
    assert numbers - simulated == set(listed)
    assert listed["width"] == listed["mean_field_speed"] == "out of range"
    assert "it holds at b1 = b2, but b1 is 3.03" in repr(verdicts)
    assert len(verdicts.as_dict()["unchecked"]) == len(listed)


@pytest.mark.slow
def test_a_wide_front_meets_its_speed_before_it_has_settled():
    model = PAPER.subs(s=0.0005)
    speed, *others = CHECKS["front.steady_front"].run(context_of(model))
    assert statuses([speed, *others]) == ["passed"] * 3
    assert statuses([replace(speed, expected=1.2 * speed.expected)]) == ["failed"]


@pytest.mark.slow
def test_a_neutral_point_without_drift_is_caught(monkeypatch):
    faulty = births(neutral={b1: 0, b2: 0})
    with pytest.warns(UserWarning, match="x reaches"):
        assert fwsym.derive(faulty)["speed_weak"]() == pytest.approx(0.135)
    assert outcome("front.neutral_point", faulty) == ["failed"]
    # Even if the range were silent too, the simulation would object.
    monkeypatch.setattr(Function, "small_parameters", ())
    assert outcome("front.steady_front", faulty) == ["failed"]
    assert outcome("front.weak_displacement", faulty) == ["failed"]


def test_a_neutral_point_with_another_clock_is_caught():
    parent = (1 - m) * u + m * near
    rates = {"up": b1 * (N - n[i]) * parent, "down": b2 * n[i] * (1 - parent), "capacity": N}
    for point, status in (({b1: 1, b2: 1}, "failed"), ({b2: b1}, "passed")):
        model = fwsym.LatticeModel(**rates, neutral=point).subs(N=10, m=0.2, b1=10.1, b2=10)
        assert outcome("front.neutral_point", model) == [status]


@pytest.mark.slow
def test_the_printed_long_time_formula_is_rejected():
    finding, at = fwsym.audit()["eq:Znt"], {N: 20, m: sympy.Rational(1, 5), p: 0, t: 1000}
    printed, derived = (float(side.subs(at)) for side in (finding.printed, finding.derived))
    exact = integrate_system(context_of(PAPER), 1000)[0][0]
    assert statuses(Numeric("", "", x, exact, 0.01) for x in (printed, derived)) == [
        "failed",
        "passed",
    ]
    data = fwsym.run(PAPER, times=[1000], replicas=14_000, seed=1)
    simulated = [sample("", "", data, "width", -x, allowance=0.01) for x in (printed, derived)]
    assert statuses(simulated) == ["failed", "passed"]


@pytest.mark.slow
def test_a_simulator_with_m_off_by_a_tenth_fails(monkeypatch):
    context = context_of(fwsym.IslandModel(N=20, m=0.2, s=0))
    monkeypatch.setattr(Island, "build", lambda request: Island(20, 1.1 * request.values["m"], 0))
    assert statuses(neutral.neutral_ensemble(context))[:3] == ["failed"] * 3
    assert set(statuses([*local_equations(context), *summed_moments(context)])) == {"failed"}


@pytest.mark.slow
def test_the_quick_check_of_the_next_term_states_its_power_over_that_term():
    context = context_of(PAPER)
    speed, _ = next_term(context, fwsym.GeometricModel(lam=0.25, s=0), 1200)
    verdict = speed.verdict(300)
    assert verdict.status == "passed"
    assert verdict.limit < 0.5
    for term in (0, 1 - verdict.limit, 1 + verdict.limit):
        assert replace(speed, expected=speed.expected + term - 1).verdict(300).status == "failed"


@pytest.mark.long
@pytest.mark.slow
def test_the_next_term_is_the_limit_of_the_simulated_deficit():
    """(1 − c/c₁)/x is extrapolated to x = 0 along x ln(1/x), whose coefficient is left free."""
    context, model = context_of(PAPER), fwsym.IslandModel(N=2, m=1, s=0)
    sizes = {0.025: 4800, 0.05: 8000, 0.1: 12_000}
    speeds = [deficits(context, model, x, replicas)[0] for x, replicas in sizes.items()]
    rests = [x * np.log(1 / x) for x in sizes]
    ratios, weights = [x.measured for x in speeds], [1 / x.stderr for x in speeds]
    (_, limit), covariance = np.polyfit(rests, ratios, 1, w=weights, cov="unscaled")
    error, term = np.sqrt(covariance[1, 1]), speeds[0].expected
    print(f"the ratio tends to {limit:.3f} ± {error:.3f}")
    agrees = [abs(limit - factor * term) < 4 * error for factor in (0.6, 0.8, 1, 1.2)]
    assert agrees == [False, False, True, False]


def test_each_kind_of_comparison_can_fail():
    wrong = [
        Symbolic("", "", [N - m]),
        Symbolic("", "", []),
        Numeric("", "", np.nan, 1),
        Convergence("", "", [1, 0.5], 4, 1),
    ]
    assert statuses([*wrong, Statistical("", "", np.nan, 0.001, 1, 100)]) == ["failed"] * 5


def test_a_weak_check_is_inconclusive_and_not_passed():
    verdicts = Verdicts(judge([Statistical("", "", 1.0, 0.02, 1.0, 1000)]))
    assert [verdict.status for verdict in verdicts] == ["inconclusive"]
    assert not verdicts.passed
    assert not verdicts.failed


def test_an_allowance_counts_twice_against_the_power():
    assert Statistical("", "", 1.0, 0.0, 1.0, 10**9, allowance=0.02).verdict(
        1
    ).limit == pytest.approx(0.04)


def test_events_too_rare_to_be_seen_raise_no_alarm():
    unmoved, few = (
        Statistical("", "", 3, 0, 3.00001, 10**5),
        Statistical("", "", 1e-5, 1e-5, 9e-5, 10**5),
    )
    assert statuses([unmoved, few]) == ["passed", "inconclusive"]
    assert statuses([replace(unmoved, expected=3.01)]) == ["failed"]


def test_the_false_alarm_rate_is_shared():
    borderline = Statistical("", "", 1.004, 0.001, 1.0, 10_000)
    assert statuses([borderline]) == ["failed"]
    assert statuses([borderline] * 100) == ["passed"] * 100


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        fwsym.IslandModel(N=1, m=1, s=0),
        fwsym.IslandModel(N=2, m=0.01, s=-0.5),
        fwsym.IslandModel(N=300, m=0.5, s=5),
        fwsym.GeometricModel(lam=0, s=0),
        births().subs(m=2e-4, b1=3.03e-3, b2=3e-3),
        fwsym.GeometricModel(lam=0.9, s=0.1),
        fwsym.KernelModel(fwsym.Kernel([1, 30]), s=0),
        fwsym.SfkppModel(D=2, a=0.3, b=0.5),
        fwsym.SfkppModel(D=0.05, a=0.3, b=1, dx=1),
    ],
    ids=str,
)
def test_models_at_the_edges_pass(model):
    verdicts = fwsym.check(model)
    assert verdicts.passed, verdicts


def test_a_checks_seeds_come_from_its_name_and_its_problem():
    firsts = [next(check.seeds(1, problem)) for check, problem in paper_checks()]
    assert np.diff(sorted(firsts)).min() > 10_000
    check, problem = CHECKS["front.neutral_ensemble"], Problem(PAPER)
    assert next(check.seeds(1, problem)) == next(replace(check).seeds(1, Problem(PAPER.subs())))
    assert next(check.seeds(1, problem)) != next(check.seeds(2, problem))


@pytest.mark.slow
def test_the_local_equations_of_a_kernel_with_mutation_are_checked():
    for rate in (0, 0.01):  # the first is a front, and the second is not
        model = fwsym.GeometricModel(lam=0.1, s=0.2).with_mutation(rate)
        assert set(outcome("process.local_equations", model)) == {"passed"}


def test_an_error_within_a_check_fails_it():
    def faulty(context):
        yield Numeric("first", "", 1, 1)
        raise TypeError("a slip")

    found = judge(Check("faulty", faulty, any_counts).run(context_of(PAPER)))
    assert [(x.status, x.note) for x in found] == [("passed", ""), ("failed", "TypeError: a slip")]


@pytest.mark.slow
def test_an_internal_error_is_a_failure_and_not_out_of_range(monkeypatch):
    theory = fwsym.derive(births().subs(N=10**6))
    assert list(internal_errors(theory, "")) == []
    monkeypatch.setattr(LatticeFront, "speed", property(lambda front: None + 1))
    failed = judge(list(internal_errors(theory, "")))
    assert ("lattice_speed",) in [x.results for x in failed if x.status == "failed"]
    assert "lattice_speed" not in [x.result for x in omissions(theory, "", [], [])]


def test_a_stable_state_that_is_called_unstable_fails(monkeypatch):
    def verdicts(size):
        context = context_of(logistic().subs(N=size, b=2, d=1, D=0.5), fwsym.Mixed(0.3))
        return statuses(CHECKS["linear_noise.stability"].run(context))

    assert verdicts(99) == ["passed"] * 2
    monkeypatch.setattr(fluctuations, "fastest", lambda field, state: (1.0, np.zeros(1)))
    fluctuations.fluctuations_of.cache_clear()
    assert verdicts(99)[0] == "failed"
    fluctuations.fluctuations_of.cache_clear()


def test_a_wave_that_is_denied_fails(monkeypatch):
    def deny(front):
        raise ValueError("there is no wave")

    model = fwsym.IslandModel(N=10**6, m=0.5, s=0.5)
    assert outcome("large_demes.time_stepping", model) == ["passed"]
    monkeypatch.setattr(LatticeFront, "speed", property(deny))
    assert outcome("large_demes.time_stepping", model) == ["failed"]


def test_the_first_lines_say_what_was_tested_and_how_well():
    found = [
        Statistical("a run", "width", 1.0, 0.005, 1.0, 10**6, subject="mine"),
        Statistical("another model's", "width", 1.0, 0.0, 1.0, 10**6, subject="other"),
        Numeric("a sum", "fst", 1, 2, subject="mine"),
    ]
    left = [Omission("offset", "unchecked", "")]
    assert repr(Verdicts(judge(found), left, "mine", ["width", "fst"])).splitlines()[:4] == [
        "Passed: 2 of 3 checks, 2 of them by simulation.",
        "Failed: a sum, for mine: the error is 5.0e-01, where at most 1.0e-09 passes.",
        "Not tested by simulation, though in range: offset.",
        "The least error that a simulation could have seen: width 2.4%.",
    ]


@pytest.mark.slow
def test_the_budget_counts_the_individuals_and_can_be_raised():
    """480 particles on a ring of 8, written with a scale of 1."""
    walks = [fwsym.Event(n[i] ** 2 / 60, {n[i]: -1, n[i + d]: +1}) for d in (-1, 1)]
    problem = Problem(fwsym.LatticeModel(events=walks, scale=1), fwsym.Mixed(60), fwsym.Box(8))
    for events in (1e8, 1e9):
        experiment = covariance_experiment(fwsym.Theory(problem), events)
        assert 0.9 < 8 * 120 * experiment.times[-1] * experiment.replicas / events <= 1
    small, large = (
        CHECKS["linear_noise.simulation"].run(Context(problem, budget=x))[0] for x in (0.1, 0.4)
    )
    assert large.replicas == pytest.approx(4 * small.replicas, abs=4)
    with pytest.raises(ValueError, match="budget"):
        fwsym.check(PAPER, budget=0)
