"""The normal and log-normal closures, against exact solutions and equations written by hand."""

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import fwsym
from fwsym import Box, Event, LatticeModel, Mixed, Patch, gallery
from fwsym.symbols import N, i, n

from zoo import NU, SQUARE, A, B, stepping_stones

slow = pytest.mark.slow
b = sympy.Symbol("b", positive=True)
P, P2 = fwsym.species("P P2")
JOIN = Event(0.001 * P[i] * (P[i] - 1) / 2, {P[i]: -2, P2[i]: +1})
DIMERS = LatticeModel(events=[JOIN, Event(0.01 * P2[i], {P[i]: +2, P2[i]: -1})], scale=100)
LOGISTIC = LatticeModel(up=b * n[i], down=n[i] ** 2 / N, scale=N)
ONE_SITE = Box(1)


def closed(model, name, order=None, start=None, habitat=ONE_SITE):
    return fwsym.derive(model, start=start, habitat=habitat).closure(name, order=order)


def test_dropping_the_fifth_cumulant_solves_the_dimers():
    """Case 003-01 of the Discrete Stochastic Models Test Suite."""
    second, fourth = (closed(DIMERS, "normal", x, Patch({P: [100]})) for x in (2, 4))
    assert fourth["mean"](t=50)[0] == pytest.approx(28.542298, abs=1e-5)
    assert fourth["variance"](t=50)[0] ** 0.5 == pytest.approx(4.789331, abs=1e-5)
    assert second["variance"](t=50)[0] ** 0.5 != pytest.approx(4.789331, abs=1e-3)


THIRD_MOMENTS = {
    "normal": lambda x, y: 3 * x * y - 2 * x**3,
    "lognormal": lambda x, y: (y / x) ** 3,
}


@pytest.mark.parametrize("name", THIRD_MOMENTS)
def test_one_site_agrees_with_raw_moments(name):
    def rate(_, moments):
        x, y = moments
        return [2 * x - y / 15, 2 * (2 * y + x) - (2 * THIRD_MOMENTS[name](x, y) - y) / 15]

    first, second = solve_ivp(rate, (0, 40), [6, 42], t_eval=[1, 40], rtol=1e-11, atol=1e-11).y
    own = closed(LOGISTIC.subs(b=2, N=15), name, start=Mixed(0.4))
    assert own["mean"](t=[1, 40]) == pytest.approx(first, 1e-8)
    assert own["variance"](t=[1, 40]) == pytest.approx(second - first**2, 1e-7)
    assert float(own["mean_eq"].expr) == pytest.approx(first[-1], 1e-8)
    assert float(own["variance_eq"].expr) == pytest.approx(second[-1] - first[-1] ** 2, 1e-7)


def test_the_normal_closure_loses_its_steady_state_in_small_demes():
    """Its mean solves 2x² − 3bNx + (bN)² + bN = 0, which has no root for bN < 8."""
    thresholds = closed(LOGISTIC, "normal", start=Mixed(1)).thresholds(b)
    assert thresholds["persistence"](N=5) == pytest.approx(1.6, 1e-5)
    assert "mean_field" in thresholds.unavailable["invasion"]


def test_a_steady_state_may_fade_as_a_cube():
    """The log-normal mean is (bN − N + 1)³ over a sum that stays positive."""
    model = LatticeModel(up=b * n[i], down=n[i] + n[i] * (n[i] - 1) / 20, scale=20)
    own = closed(model, "lognormal", start=Mixed(1))
    assert own.thresholds(b)["persistence"]() == pytest.approx(0.95, 1e-4)


def test_the_mean_field_of_demes_is_that_of_the_theory():
    theory = fwsym.derive(gallery.predator_prey.model, start=gallery.predator_prey.start)
    own, values = theory.closure("mean_field"), gallery.predator_prey.example.values
    assert own["mean_eq"](**values) == pytest.approx(theory["steady_state"](**values))
    assert own.thresholds("b")["invasion"](r=1, d=0.7, D=1, N=50) == pytest.approx(0.7, 1e-7)
    assert "keeps no variance" in own.unavailable["variance"]


@pytest.mark.parametrize("name", THIRD_MOMENTS)
@pytest.mark.parametrize(
    ("model", "habitat"),
    [
        (stepping_stones(mutation=(NU, 2 * NU), swaps=True), None),
        (stepping_stones({(1,): 0.3, (-2,): 0.1}), Box(2)),
        (stepping_stones({(1,): 0.3, (-2,): 0.1}), Box(5)),
        pytest.param(stepping_stones(SQUARE), None, marks=slow),
        (stepping_stones(SQUARE), Box(3, 4)),
    ],
)
def test_a_hierarchy_that_closes_is_solved_exactly(name, model, habitat):
    values = {x: y for x, y in {"N": 5, "m": 0.3, "nu": 0.01}.items() if x in model.parameters}
    theory = fwsym.derive(model.subs(values), start=Mixed(0.3), habitat=habitat)
    own, times = theory.closure(name), np.array([1, 30])
    share, differing = theory["mean_share"](t=times), theory["heterozygosity"](p=0, t=times)
    assert own["mean"](t=times) == pytest.approx(5 * share, 1e-8)
    assert own["variance"](t=times) == pytest.approx(25 * (share - share**2 - differing / 2), 1e-6)


@slow
@pytest.mark.long
def test_small_rings_that_have_both_fixed_do_not_pass_for_the_line():
    theory = fwsym.derive(fwsym.IslandModel(N=2, m=0.5, s=0), start=Mixed(0.5))
    exact = 1 - 2 * theory["heterozygosity"](p=0, t=1e4)
    assert theory.closure("normal")["variance"](t=1e4) == pytest.approx(exact, 1e-6)
    with pytest.warns(fwsym.RangeWarning, match="reach around the largest box"):
        theory.closure("normal")["variance"](t=1e8)


def test_huge_demes_keep_their_digits():
    entry = gallery.brusselator
    theory = fwsym.derive(entry.example.subs(N=10**12), start=entry.start, habitat=Box(6))
    variances = np.diag(theory["covariance_large_N"](p=0))
    assert theory.closure("normal")["variance"](t=100) == pytest.approx(variances, 1e-6)


@slow
def test_higher_orders_on_a_ring_converge_to_the_master_equation():
    """Three demes of 12, with selection and a current."""
    parent = (n[i] + n[i - 1]) / 2
    model = LatticeModel(
        up=1.5 * (12 - n[i]) * parent / 12, down=n[i] * (12 - parent) / 12, capacity=12
    )
    states = np.indices((13, 13, 13)).reshape(3, -1).T
    flows = np.zeros((len(states),) * 2)
    for site, digit in enumerate((169, 13, 1)):
        own, pool = states[:, site], (states[:, site] + states[:, site - 1]) / 2
        for step, rate in ((1, 1.5 * (12 - own) * pool / 12), (-1, own * (12 - pool) / 12)):
            (sources,) = np.nonzero(rate)
            flows[sources + step * digit, sources] += rate[sources]
    chances = expm((flows - np.diag(flows.sum(axis=0))) / 2)[:, 4 * (169 + 13 + 1)]
    exact = chances @ states[:, 0] ** 2 - (chances @ states[:, 0]) ** 2
    every = (closed(model, "normal", x, Patch([4, 4, 4]), Box(3)) for x in (2, 3, 4))
    errors = [abs(x["variance"](t=0.5) / exact - 1) for x in every]
    assert errors[2] < errors[1] / 5 < errors[0] / 25
    assert errors[2] < 1e-5


def test_types_that_share_a_deme_start_multinomial():
    entry = gallery.three_types
    own = closed(entry.example.subs(N=6), "normal", 3, Mixed({"A": 0.5, "B": 0.2}))
    exact = fwsym.derive(entry.example.subs(N=6), start=own.problem.start, habitat=ONE_SITE)
    counts = np.arange(7)
    chances = exact["distribution"](total=counts, t=1)
    assert own["variance"](t=1) == pytest.approx(counts**2 @ chances - (counts @ chances) ** 2)


def test_a_closure_that_diverges_says_when():
    """dx/dt = x²/10 from x = 5 ends at t = 2."""
    model = LatticeModel(events=[Event(n[i] ** 2 / 10, {n[i]: +1})], scale=10)
    own = closed(model, "mean_field", start=Patch([5]))
    assert own["mean"](t=1) == pytest.approx(10)
    with pytest.raises(ValueError, match=r"diverges at t = 2$"):
        own["mean"](t=[1, 3])


def test_a_negative_variance_warns_from_then_on():
    dying = LatticeModel(up=1.5 * n[i], down=n[i] + n[i] * (n[i] - 1) / 10, scale=10)
    own = closed(dying, "normal", 3, Mixed(0.3))
    assert own["variance"](t=2) > 0
    with pytest.warns(fwsym.RangeWarning, match=r"a negative variance by t = 2\.7"):
        assert own["mean"](t=20) > 0


def test_an_oscillation_has_no_steady_state():
    own = closed(
        gallery.brusselator.example.subs(b=4), "mean_field", start=gallery.brusselator.start
    )
    with pytest.raises(ValueError, match="may oscillate"):
        own["mean_eq"]()


def test_a_predator_recovers_from_a_deep_trough():
    """The reference follows the logarithms of the densities."""
    events = [
        Event(A[i], {A[i]: +1}),
        Event(A[i] * B[i] / N, {A[i]: -1, B[i]: +1}),
        Event(B[i], {B[i]: -1}),
    ]
    own = closed(LatticeModel(events=events, scale=N), "mean_field", start=Mixed({A: 45, B: 1}))
    options = {"t_eval": [20, 47], "rtol": 1e-12, "atol": 1e-12}
    logs = solve_ivp(
        lambda _, x: (np.exp(x[::-1]) - 1) * [-1, 1], (0, 47), np.log([45, 1]), **options
    )
    assert own["mean"](N=100, t=[20, 47]) == pytest.approx(100 * np.exp(logs.y.T), rel=1e-5, abs=0)


def test_a_slow_leak_is_no_steady_state():
    swaps = [Event(1000 * x[i], {x[i]: -1, y[i]: +1}) for x, y in ((A, B), (B, A))]
    model = LatticeModel(events=[*swaps, Event(b * B[i], {B[i]: -1})], scale=100)
    own = closed(model, "mean_field", start=Patch({A: [100]}))
    assert own["mean_eq"](b=1e-7) == pytest.approx([0, 0], abs=1e-6)


def test_a_start_between_two_outcomes_warns():
    events = [Event(x[i], {x[i]: +1}) for x in (A, B)]
    events += [Event(x[i] * (x[i] + b * y[i]) / 100, {x[i]: -1}) for x, y in ((A, B), (B, A))]
    own = closed(
        LatticeModel(events=events, scale=100), "mean_field", start=Mixed({A: 0.5, B: 0.5})
    )
    assert own["mean"](b=2, t=20) == pytest.approx([100 / 3] * 2)
    assert own["mean_eq"](b=0.25) == pytest.approx([80, 80])
    for name, late in (("mean_eq", {}), ("mean", {"t": 1000})):
        with pytest.warns(fwsym.RangeWarning, match="rounding decides"):
            own[name](b=2, **late)


def test_a_steady_state_ends_where_it_starts_to_oscillate():
    own = closed(gallery.brusselator.example, "mean_field", start=gallery.brusselator.start)
    assert own.thresholds("b")["persistence"]() == pytest.approx(3.25, 1e-6)


def test_a_sweep_names_the_value_that_fails():
    with pytest.raises(ValueError, match="at N = 3, the closure diverges"):
        closed(LOGISTIC, "normal", start=Mixed(1))["mean_eq"](b=2, N=[100, 3])
