"""The expansion in 1/N around a uniform state."""

import numpy as np
import pytest
import sympy

import fwsym
from fwsym import Box, Event, Mixed
from fwsym.checks import homogeneous
from fwsym.checks.comparisons import judge
from fwsym.runs.homogeneous import covariance_experiment
from fwsym.symbols import N, i, j, n

from helpers import (
    context_of,
    numeric_verdicts,
)
from zoo import (
    BRUSSELATOR,
    LINE,
    NU,
    PLANE,
    REACTANTS,
    SQUARE,
    A,
    B,
    I,
    S,
    hops,
    logistic,
    stepping_stones,
    swap,
    three_types,
)

RATES = {"b": 2, "d": 1, "D": 0.5}
LOGISTIC = fwsym.derive(logistic(), start=Mixed(1))
ALLEE = fwsym.LatticeModel(
    up=3 * n[i] * (n[i] - 1) / N,
    down=n[i] * (n[i] - 1) * (n[i] - 2) / N**2 + 2 * n[i],
    events=hops(n, 1),
    scale=N,
)
RICKER = fwsym.LatticeModel(up=3 * n[i - 1] * sympy.exp(-n[i] / N), down=n[i], scale=N)
CONTACT = fwsym.LatticeModel(up=(N - n[i]) * (n[i - 1] + n[i + 1]) / N, down=n[i], capacity=N)
RECOVERY = Event(I[i], {I[i]: -1, S[i]: +1})
SIS = fwsym.LatticeModel(
    events=[Event(2 * S[i] * I[i] / N, {S[i]: -1, I[i]: +1}), RECOVERY, *hops(I, 1), *hops(S, 0.5)],
    scale=N,
)
SESSILE = fwsym.LatticeModel(
    events=[Event(S[i] * (I[i] + I[i + 1]) / N, {S[i]: -1, I[i]: +1}), RECOVERY], scale=N
)
ENDEMIC = Mixed({S: 0.7, I: 0.3})
_x, _y = A[i, j], B[i, j]
HUNT = fwsym.LatticeModel(
    events=[
        Event(_x + A[i + 1, j], {_x: +1}),
        Event(_x * (_x - 1) / N, {_x: -1}),
        Event(2 * _x * B[i, j - 1] / N, {_x: -1, B[i + 1, j]: +1}),
        Event(_y, {_y: -1}),
        Event(_y, {_y: -1, B[i, j + 1]: +1}),
        Event(_x, {_x: -1, A[i, j - 1]: +1}),
    ],
    scale=N,
)
FLIPS = [Event((N - A[i] - B[i]) / 5, {x[i]: +1}) for x in (A, B)]
FLIPS += [Event(x[i] / 10, {x[i]: -1}) for x in (A, B)]


def test_logistic_growth_has_its_closed_form():
    p, z = np.arange(-2, 4), 2 + np.sqrt(3)  # z + 1/z − 2 = (b − d)/D
    expected = 300 * ((p == 0) + 2 * z ** -np.abs(p) / (z - 1 / z))
    assert LOGISTIC["covariance_large_N"](p=p, N=300, **RATES) == pytest.approx(expected, rel=1e-12)
    assert LOGISTIC["steady_state"](N=300, **RATES) == 300
    assert LOGISTIC["growth_rate"](wave_number=[0, np.pi], **RATES) == pytest.approx([-1, -3])
    assert LOGISTIC["steady_states"](N=300, **RATES) == pytest.approx(
        np.array([[0, 1, 0], [300, -1, 0]])
    )


@pytest.mark.parametrize(
    ("model", "start", "habitat"),
    [
        (logistic(SQUARE).subs(N=99, **RATES), None, None),
        (ALLEE.subs(N=500), Mixed(1.5), Box(5)),
        (RICKER.subs(N=50), Mixed(0.1), None),
        (SIS.subs(N=100), ENDEMIC, Box(6)),
        (SESSILE.subs(N=100), ENDEMIC, None),
        (HUNT.subs(N=400), REACTANTS, Box(4, 3)),
        (
            fwsym.LatticeModel(events=three_types() + FLIPS, capacity=N).subs(N=90, m=0.3),
            Mixed({A: 0.1}),
            None,
        ),
        (
            fwsym.LatticeModel(events=[swap(1, 1), swap(0.5, -2)], capacity=N).subs(N=40),
            Mixed(0.3),
            Box(7),
        ),
    ],
    ids=[
        "plane",
        "bistable",
        "exponential",
        "conserved",
        "conserved at each site",
        "skew",
        "one capacity",
        "exclusion",
    ],
)
def test_the_expansion_meets_the_simulators_jumps(model, start, habitat):
    verdicts = numeric_verdicts(model, start, habitat)
    assert [x for x in verdicts if x.status != "passed"] == []
    assert {"spectrum", "covariance_large_N", "mean_shift"} <= {
        x for y in verdicts for x in y.results
    }


@pytest.mark.parametrize("steps", [LINE, SQUARE], ids=["line", "plane"])
def test_the_error_against_the_exact_solution_falls_as_one_over_N(steps):
    theory = fwsym.derive(stepping_stones(steps).subs(m=0.3, nu=0.05))
    size = np.array([[40], [4000]])
    exact = size**2 * (0.5 - theory["heterozygosity_eq"](p=[0, 1], N=size)) / 2
    error = np.abs(theory["covariance_large_N"](p=[0, 1], N=size) - exact) / exact[:, :1]
    assert error[0] / error[1] == pytest.approx([100, 100], rel=0.1)
    assert np.all(error < theory["covariance_large_N"].function.error_at(N=size))


def test_a_number_for_the_scale_moves_only_the_next_order():
    events = logistic().rates.subs({N: sympy.Integer(10**4)}).events
    theory = fwsym.derive(fwsym.LatticeModel(events=events, scale=10**4).subs(**RATES))
    mean = sum(LOGISTIC[x](N=1e4, **RATES) for x in ("steady_state", "mean_shift"))
    assert theory["steady_state"]() + theory["mean_shift"]() == pytest.approx(mean, abs=1e-3)


def test_the_start_chooses_among_the_steady_states():
    high, low = (fwsym.derive(ALLEE.subs(N=1000), start=Mixed(x)) for x in (1.1, 0.9))
    assert high["steady_states"]()[:, :2] == pytest.approx(
        np.array([[0, -2], [1000, 1], [2000, -2]])
    )
    assert high["steady_state"]() == pytest.approx(2000)
    with pytest.raises(ValueError, match="nothing happens any more"):
        low["covariance_large_N"](p=0)


def test_turings_instability_is_found_refused_and_warned_of():
    theory = fwsym.derive(BRUSSELATOR.subs(N=10**4, b=1.8), start=REACTANTS)
    threshold = 0.2 / (np.sqrt(1.8) - 1) ** 2  # where the determinant of J(k) first touches 0
    critical = 2 * np.arcsin((0.2 * threshold) ** -0.25 / 2)
    ((*state, growth, wave),) = theory["steady_states"](D=threshold)
    assert (*state, growth, wave) == pytest.approx((1e4, 1.8e4, 0, critical), abs=1e-6)
    with pytest.raises(ValueError, match=r"not stable: the wave number 1\.4"):
        theory["covariance_large_N"](p=0, D=1.01 * threshold)
    with pytest.warns(UserWarning, match="near an instability"):
        theory["covariance_large_N"](p=0, D=0.99 * threshold)
    assert theory["covariance_large_N"](p=[0, 1, 2], D=[[0.3], [0.4]]).shape == (2, 3, 2, 2)
    small = fwsym.derive(BRUSSELATOR.subs(N=10**6, b=1.8), start=REACTANTS, habitat=Box(2))
    assert small["steady_state"](D=1.01 * threshold) == pytest.approx([1e6, 1.8e6])


@pytest.mark.parametrize(
    ("model", "start", "reason"),
    [
        (BRUSSELATOR.subs(N=100, b=2.5, D=0.2), REACTANTS, "wave number 0 grows at the rate 0.25"),
        (logistic().subs(N=100, b=1, d=2, D=1), Mixed(1), "dies out"),
        (logistic().subs(N=100, **RATES), Mixed(0), "nothing happens"),
        (
            fwsym.LatticeModel(up=N + 2 * n[i] + n[i] ** 2 / N, down=n[i], scale=N).subs(N=9),
            Mixed(1),
            "without bound",
        ),
        (PLANE.subs(N=9, m=0.1, s=0.1), Mixed(0.5), "empty or full"),
        (stepping_stones(mutation=(0, 0)), Mixed(0.5), "nothing damps"),
        (stepping_stones(size=1), Mixed(0.5), "N is 1"),
        (fwsym.LatticeModel(up=sympy.Max(N - n[i], 0), down=n[i], scale=N), Mixed(1), "corners"),
        (fwsym.LatticeModel(up=n[i] ** 2 / N, down=n[i], scale=N).subs(N=9), Mixed(0.1), "repels"),
        (
            fwsym.LatticeModel(events=three_types(), capacity=N),
            Mixed({A: 0.7, B: 0.7}),
            "add up to 1.4",
        ),
        (SIS, None, "depends on the start"),
    ],
)
def test_a_state_without_an_expansion_is_refused(model, start, reason):
    with pytest.raises(ValueError, match=reason):
        fwsym.derive(model, start=start)["covariance_large_N"](p=0)


@pytest.mark.parametrize(
    ("hop", "ratio", "habitat"),
    [(10, 8.57, Box(100_000)), (1000, 8.6, Box(100_000)), (1e7, 15, None)],
)
def test_a_narrow_or_long_growing_wave_is_found(hop, ratio, habitat):
    events = [*BRUSSELATOR.rates.events[:4], *hops(A, hop), *hops(B, hop * ratio)]
    theory = fwsym.derive(
        fwsym.LatticeModel(events=events, scale=N).subs(N=10**12, b=1.8),
        start=REACTANTS,
        habitat=habitat,
    )
    densest = theory["growth_rate"](wave_number=np.geomspace(1e-5, 1, 20_000)).max()
    assert theory["steady_states"]()[0, 2] == pytest.approx(densest, rel=0.01)
    with pytest.raises(ValueError, match="not stable"):
        theory["covariance_large_N"](p=0)


@pytest.mark.parametrize("prey", [0.1, 0.5, 2])
def test_a_species_that_the_start_lacks_never_invades(prey):
    hunting = [Event(2 * A[i] * B[i] / N, {A[i]: -1, B[i]: +1}), Event(B[i] / 2, {B[i]: -1})]
    events = [Event(2 * A[i], {A[i]: +1}), Event(A[i] * (1 + A[i] / N), {A[i]: -1}), *hunting]
    model, start = fwsym.LatticeModel(events=events, scale=N).subs(N=1000), Mixed({A: prey})
    theory = fwsym.derive(model, start=start)
    assert theory["steady_state"]() == pytest.approx([1000, 0])
    assert theory["covariance_large_N"](p=0) == pytest.approx(np.diag([2000, 0]))
    assert theory["growth_rate"](wave_number=0) == pytest.approx(1.5)
    assert {x.status for x in numeric_verdicts(model, start, Box(2))} == {"passed"}


def test_a_rare_species_needs_its_own_accuracy():
    x, y, near = A[i, j], B[i, j], (B[i + a, j + b] for a, b in SQUARE)
    events = [Event(N, {x: +1}), Event(x, {x: -1}), Event(N / 10**11 + y, {y: +1})]
    events += [Event(y + y / 10**6, {y: -1}), *(Event(y, {y: -1, other: +1}) for other in near)]
    theory = fwsym.derive(fwsym.LatticeModel(events=events, scale=N), start=REACTANTS)
    with pytest.raises(ValueError, match="finest grid"):
        theory["covariance_large_N"](p=0, N=1e9)


@pytest.mark.parametrize(
    ("events", "size"),
    [
        ([Event(N / 10 + 50, {n[i]: 1}), Event(n[i], {n[i]: -1})], 100),
        (
            [Event(N, {n[i]: 1}), Event(N / 10**5, {n[i]: 300}), Event(n[i] ** 2 / N, {n[i]: -1})],
            100,
        ),
        (
            [
                Event(N / 5 + 2 * N * n[i] ** 4 / (N**4 + n[i] ** 4), {n[i]: 1}),
                Event(n[i], {n[i]: -1}),
            ],
            11,
        ),
    ],
    ids=["a large constant", "rare large jumps", "a near threshold"],
)
def test_it_warns_where_fluctuations_are_not_gaussian(events, size):
    theory = fwsym.derive(
        fwsym.LatticeModel(events=events, scale=N), start=Mixed(2), habitat=Box(1)
    )
    with pytest.warns(UserWarning):
        theory["covariance_large_N"](p=0, N=size)
    assert theory["covariance_large_N"](p=0, N=100 * size) > 0


@pytest.mark.parametrize(("power", "size"), [(4, 8), (8, 11), (20, 40), (20, 400)])
def test_the_declared_error_is_sharp_for_a_steep_rate(power, size):
    model = fwsym.LatticeModel(up=2 * N / (1 + (n[i] / N) ** power), down=n[i], scale=N)
    theory, count = (
        fwsym.derive(model.subs(N=size), start=Mixed(2), habitat=Box(1)),
        np.arange(3.0 * size),
    )
    logarithms = np.append(
        0, np.cumsum(np.log(2 * size / (1 + (count / size) ** power) / (count + 1)))[:-1]
    )
    chances = np.exp(logarithms - logarithms.max())  # by detailed balance
    mean, square = (np.average(x, weights=chances) for x in (count, count**2))
    allowed = theory["mean_shift"].function.error_at()
    assert allowed / 2 < abs(theory["covariance_large_N"](p=0) / (square - mean**2) - 1) < allowed
    assert abs(size + theory["mean_shift"]() - mean) < allowed / 2


def test_two_species_may_fill_their_sites():
    flips = [Event(x[i], {x[i]: -1, y[i]: +1}) for x, y in ((A, B), (B, A))]
    theory = fwsym.derive(fwsym.LatticeModel(events=flips, capacity=N), start=Mixed({A: 1}))
    assert theory["covariance_large_N"](p=0, N=100) == pytest.approx(
        np.array([[25, -25], [-25, 25]])
    )


def test_the_spectrum_of_a_conserved_total_is_the_sum_of_its_covariances():
    theory = fwsym.derive(SIS.subs(N=500), start=ENDEMIC)
    total = theory["covariance_large_N"](p=range(-60, 61)).sum(axis=0)
    assert theory["spectrum"](wave_number=0) == pytest.approx(total, rel=1e-5)
    assert theory["steady_states"]()[0] == pytest.approx([250, 250, -1, 0])


@pytest.mark.slow
@pytest.mark.parametrize("nu", [1e-3, 1e-9])
def test_a_start_without_variation_passes(nu):
    assert fwsym.check(fwsym.IslandModel(N=20, m=0.2, s=0).with_mutation(nu), start=Mixed(0))


def test_it_warns_near_extinction_and_in_small_demes():
    with pytest.warns(UserWarning, match="near an instability"):
        LOGISTIC["covariance_large_N"](p=0, N=1000, b=1.02, d=1, D=0.5)
    with pytest.warns(UserWarning, match="χ"):
        fwsym.derive(stepping_stones())["spectrum"](wave_number=0, N=20, m=0.2, nu=1e-3)


def test_a_rate_that_may_be_as_large_as_N_is_not_dropped():
    model = fwsym.LatticeModel(up=n[i] / 2 + NU, down=n[i], scale=N)
    state = fwsym.derive(model.subs(N=100, nu=50), start=Mixed(1))["steady_state"]
    assert state() == pytest.approx(100)


@pytest.mark.slow
def test_a_simulator_with_other_rates_fails(monkeypatch):
    model = stepping_stones().subs(N=5, m=0.3, nu=0.05)
    real = fwsym.runs.homogeneous.general_engine_of

    def statuses():
        context = context_of(model, Mixed(0.3), Box(6))
        context.budget = 0.1
        return [
            x.status for x in judge([*homogeneous.in_time(context), *homogeneous.at_rest(context)])
        ]

    assert "failed" not in statuses()
    monkeypatch.setattr(
        fwsym.runs.homogeneous, "general_engine_of", lambda x: real(x.subs({"nu": 0.065}))
    )
    assert statuses().count("failed") >= 3


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "sizes"),
    [(CONTACT, (16, 48)), (RICKER, (7, 21))],
    ids=["contact", "exponential"],
)
def test_the_errors_against_simulation_fall_as_one_over_N(model, sizes):
    """Relative to each result, so that the shift's own error is of the order 1/N."""
    errors, noises, bounds = [], [], []
    for size in sizes:
        theory = fwsym.derive(model.subs(N=size), start=Mixed(0.5), habitat=Box(8))
        means = covariance_experiment(theory, 1e9).means(size, None)
        variance, shift = theory["covariance_large_N"](p=0), theory["mean_shift"]()
        second, excess = means["covariance"], means["excess"]
        found = np.array([second.mean[0].item() - excess.mean.item() ** 2, excess.mean.item()])
        errors.append(found / [variance, shift] - 1)
        noises.append(
            np.abs([second.mean_stderr[0].item() / variance, excess.mean_stderr.item() / shift])
        )
        bounds.append(theory["mean_shift"].function.error_at())
        assert np.all(np.abs(errors[-1]) < bounds[-1] + 4 * noises[-1])
        assert np.all(4 * noises[-1] < 0.1)
    # The error has a next order too, which the same small parameters bound.
    slack = 4 * np.hypot(noises[0] / 3, noises[1]) + np.abs(errors[0]) / 3 * bounds[0]
    assert np.all(np.abs(errors[1] - errors[0] / 3) < slack)
    assert abs(errors[1][0] - errors[0][0]) > slack[0]  # an error that stayed would be seen


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "start", "simulated"),
    [
        (stepping_stones(SQUARE).subs(N=10, m=0.3, nu=0.01), Mixed(0.3), "heterozygosity_eq"),
        (fwsym.GeometricModel(lam=0.3, s=0).with_mutation(0.02, 0.04), None, "heterozygosity"),
        (BRUSSELATOR.subs(N=200, b=1, D=1), REACTANTS, "covariance_large_N"),
    ],
    ids=["plane", "kernel", "two species"],
)
def test_a_report_has_checks_and_a_figure(tmp_path, model, start, simulated):
    verdicts = fwsym.report(model, start=start, output=tmp_path, progress=False)
    assert verdicts.passed
    assert any(x.kind == "statistical" and simulated in x.results for x in verdicts)
    kinds = {x.split(",")[1] for x in (tmp_path / "figures" / "mixed.csv").read_text().splitlines()}
    assert {"theory", "simulation"} <= kinds
    assert (tmp_path / "report.pdf").exists()
