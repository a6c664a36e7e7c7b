"""The suite passes, covers every result, and has the power to fail."""

import itertools
import json

import numpy as np
import pytest
import sympy

import fwsym
from fwsym.checks import equations, simulation
from fwsym.checks.bench import Bench, sample
from fwsym.checks.comparisons import Close, Order, Sample, Zero, judge
from fwsym.checks.solutions import integrate_system
from fwsym.checks.suite.kinks import next_term
from fwsym.checks.table import Verdicts
from fwsym.derivations.topics import topics
from fwsym.simulate.processes import Island
from fwsym.symbols import N, m, p, t

PAPER = fwsym.IslandModel(N=20, m=0.2, s=0)


def statuses(comparisons):
    return [verdict.status for verdict in judge(list(comparisons))]


def test_the_whole_suite_passes_and_covers_every_result(cli):
    finished = cli("check", "--json")
    checks = json.loads(finished.stdout)["checks"]
    assert [check for check in checks if check["status"] != "passed"] == []
    assert finished.returncode == 0
    assert {check["kind"] for check in checks} == {"symbolic", "numeric", "statistical"}
    results = {f"{name}.{x}" for name, topic in topics().items() for x in topic.entries}
    assert {name for check in checks for name in check["results"]} == results


def test_the_printed_long_time_formula_is_rejected():
    finding, at = fwsym.audit()["eq:Znt"], {N: 20, m: sympy.Rational(1, 5), p: 0, t: 1000}
    printed, derived = (float(side.subs(at)) for side in (finding.printed, finding.derived))
    exact = integrate_system(Bench(PAPER), 1000)[0][0]
    assert statuses(Close("", "", x, exact, 0.01) for x in (printed, derived)) == [
        "failed",
        "passed",
    ]
    data = fwsym.run(PAPER, times=[1000], replicas=8000, seed=1)
    simulated = [sample("", "", data, "width", -x, allowance=0.01) for x in (printed, derived)]
    assert statuses(simulated) == ["failed", "passed"]


def test_a_simulator_with_m_off_by_a_tenth_fails():
    class Faulty(fwsym.IslandModel):
        def _process(self):
            return Island(20, 0.22, 0.0)

    bench = Bench(Faulty(N=20, m=0.2, s=0), itertools.count(1))
    assert statuses(simulation.neutral_ensemble(bench))[:3] == ["failed"] * 3
    assert set(statuses(equations.with_selection(bench))) == {"failed"}


def test_the_first_order_speed_alone_fails_at_small_x():
    bench = Bench(fwsym.GeometricModel(lam=0.25, s=0.045), itertools.count(1))
    speed, _ = next_term(bench, 1000)
    assert statuses([speed]) == ["passed"]
    speed.expected = bench.theory["speed_weak"]()
    assert statuses([speed]) == ["failed"]


def test_each_kind_of_comparison_can_fail():
    wrong = [
        Zero("", "", [N - m]),
        Zero("", "", []),
        Close("", "", np.nan, 1),
        Order("", "", [1, 0.5], 4, 1),
    ]
    assert statuses([*wrong, Sample("", "", np.nan, 0.001, 1, 100)]) == ["failed"] * 5


def test_a_weak_check_is_inconclusive_and_not_passed():
    verdicts = Verdicts(judge([Sample("", "", 1.0, 0.02, 1.0, 1000)]))
    assert [verdict.status for verdict in verdicts] == ["inconclusive"]
    assert not verdicts.passed
    assert not verdicts.failed


def test_the_false_alarm_rate_is_shared():
    borderline = Sample("", "", 1.004, 0.001, 1.0, 10_000)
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
        fwsym.GeometricModel(lam=0.9, s=0.1),
        fwsym.KernelModel(fwsym.Kernel([1, 30]), s=0),
        fwsym.SfkppModel(D=2, a=0.3, b=0.5),
    ],
    ids=str,
)
def test_models_at_the_edges_pass(model):
    verdicts = fwsym.check(model)
    assert verdicts.passed, verdicts
