"""A result is quiet and as good as it declares inside its range, and warns once outside it."""

import warnings

import numpy as np
import pytest
import sympy

import fwsym
from fwsym.derivations.catalogue import TOPICS
from fwsym.models.problem import Problem
from fwsym.runs.engines import engine_of
from fwsym.simulate.reference import time_stepping
from fwsym.simulate.reference.master import solve_deme
from fwsym.symbols import N, i, m, n, s
from fwsym.theory.validity import beyond_ranges

from helpers import (
    named_result,
)

a = sympy.Symbol("a")
u = n[i] / N
PARENT = (1 - m) * u + m * (n[i - 1] + n[i + 1]) / (2 * N)
UPSTREAM = (1 - m) * u + m * n[i + 1] / N


def demes(shape, parent=PARENT, **values):
    up, down = (N - n[i]) * parent * (1 + s * shape), n[i] * (1 - parent)
    return fwsym.LatticeModel(up=up, down=down, capacity=N).subs(**values)


def edge(result, name, inside, outside, **fixed):
    """The value of an argument at the edge of the range. Just beyond it, one warning is given."""
    for _ in range(14):
        middle = np.copysign(np.sqrt(inside * outside), inside)
        is_inside = np.isfinite(result.function.error_at(**{name: middle}, **fixed))
        inside, outside = (middle, outside) if is_inside else (inside, middle)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result(**{name: [inside, outside, outside]}, **fixed)
    (warning,) = caught
    assert warning.filename == __file__ and warning.category is fwsym.RangeWarning
    assert " reaches " in str(warning.message)
    assert str(warning.message).endswith(" instead.")
    return inside


def assert_as_declared(result, truth, scale=None, **at):
    error = abs(result(**at) - truth) / abs(scale or truth)
    assert error <= result.function.error_at(**at) + 1e-9
    assert error < 0.2


def test_whatever_is_not_exact_declares_a_small_parameter():
    for theory in (*map(fwsym.derive, TOPICS), fwsym.derive(demes(1))):
        for result in theory.values():
            assert result.kind == "exact" or result.small_parameters, result.name


@pytest.mark.parametrize(
    ("model", "initial"),
    [
        (fwsym.IslandModel(N=2, m=0.001), ()),
        (fwsym.IslandModel(N=5, m=1), ()),
        (fwsym.IslandModel(N=1000, m=0.2), ()),
        (fwsym.IslandModel(N=2, m=0.2), (0, 0, 2, 2)),
        (fwsym.GeometricModel(lam=0.05), ()),
        (fwsym.GeometricModel(lam=0.99), ()),
        (fwsym.KernelModel(fwsym.Kernel([1, 300])), ()),
        (fwsym.KernelModel(fwsym.Kernel({1: 1, 100: 1e-5})), ()),
        (fwsym.KernelModel(fwsym.Kernel({1: 1, 7: 1e-5, 1000: 2e-11})), ()),
        (demes(1, UPSTREAM, N=20, m=0.3), ()),
    ],
    ids=str,
)
def test_long_times_at_their_edges(model, initial):
    theory = fwsym.derive(model, initial=initial)
    drift = float(theory.problem.front.solution.system.drift.subs(m, 0.3))
    cases = [("Z_long_time", {"p": x}) for x in (1, 40)] + [
        ("Z_uniform", {"p": x}) for x in (1, 40)
    ]
    for name, at in [*cases, ("width_long_time", {}), ("variance_long_time", {})]:
        if name in theory:
            time = edge(theory[name], "t", 1e12, 1e-3, **at)
            truth = theory[name.partition("_")[0]](t=time, **at)
            assert_as_declared(theory[name], truth, truth - drift * time * len(at), t=time, **at)


@pytest.mark.parametrize(("name", "order"), [("width", 0), ("variance", 0), ("Y", 1), ("width", 5)])
def test_other_orders_at_their_edges(name, order):
    theory, at = fwsym.derive(fwsym.IslandModel(N=100, m=0.5)), {"p": 3} if name == "Y" else {}
    time = edge(result := theory.long_time(name, order=order), "t", 1e12, 1e-3, **at)
    assert_as_declared(result, theory[name](t=time, **at), t=time, **at)


def test_the_uniform_form_knows_that_an_individual_is_like_itself():
    assert named_result("geometric.Z_uniform")(lam=0.5, p=0, t=1e4) == 0


@pytest.mark.parametrize(
    ("model", "sign"),
    [
        (fwsym.IslandModel(N=3, m=0.8), 1),
        (fwsym.IslandModel(N=10, m=0.01), -1),
        pytest.param(fwsym.GeometricModel(lam=0.3), 1, marks=pytest.mark.slow),
        pytest.param(demes(u, N=3, m=0.8), 1, marks=pytest.mark.slow),
        pytest.param(demes(1 - u, N=6, m=0.02), -1, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_weak_selection_at_its_edge(model, sign):
    theory = fwsym.derive(model)
    strength = edge(theory["speed_weak"], "s", sign * 1e-4, sign * 0.9)
    settling = (
        4 / strength**2 / theory["variance_long_time"](t=1e12) * 1e12 / model.deme_size() ** 2
    )
    data = fwsym.run(
        model.subs(s=strength), times=[8 * settling, 16 * settling], replicas=3000, seed=1
    )
    truths = {
        "speed_weak": data.speed,
        "speed_corrected": data.speed,
        "width_corrected": data.mean_width,
    }
    for name in truths.keys() & set(theory):
        assert_as_declared(theory[name], truths[name].item(), s=strength)


@pytest.mark.parametrize(("size", "migration", "strength"), [(30, 0.01, 0.5), (4, 1, -0.6)])
def test_the_weak_displacement_at_its_edge(size, migration, strength):
    model = fwsym.IslandModel(N=size, m=migration, s=strength)
    time = edge(result := fwsym.derive(model)["displacement_weak"], "t", 1e-4, 1e4)
    data = fwsym.run(model, times=[time], burn_in=0, replicas=100_000, seed=1)
    assert_as_declared(result, data.speed.item() * time, t=time)


def test_the_weak_displacement_counts_a_rough_start_as_width():
    model, start = fwsym.IslandModel(N=1, m=0.5, s=1), [0, 1] * 6
    time = edge(result := fwsym.derive(model, initial=start)["displacement_weak"], "t", 1e-4, 1e4)
    data = fwsym.run(model, times=[time], burn_in=0, initial=start, replicas=20_000, seed=1)
    assert_as_declared(result, data.speed.item() * time, t=time)


def test_strong_noise_at_its_edge():
    result, at = named_result("sfkpp.speed_weak"), {"D": 0.25, "b": 1}
    growth = edge(result, "a", 1e-4, 10, **at)
    data = fwsym.run(fwsym.SfkppModel(a=growth, dx=1, **at), times=[600], replicas=300, seed=1)
    assert_as_declared(result, data.speed.item(), a=growth, **at)


@pytest.mark.parametrize(
    ("size", "outside"), [(7, 5), (7, -0.9), pytest.param(60, -0.9, marks=pytest.mark.slow)]
)
def test_fixation_at_its_edges(size, outside):
    result, at = named_result("deme.fixation"), {"N": size, "u0": 1 / size}
    strength = edge(result, "s", outside * 1e-4, outside, **at)
    assert_as_declared(result, solve_deme(size, strength, 1, 20.0 * size)[-1], s=strength, **at)


@pytest.mark.parametrize(
    ("name", "inside", "outside", "truth", "at"),
    [
        ("kappa_small", 1e-3, 1e3, "kappa", {}),
        ("kappa_large", 1e3, 1e-3, "kappa", {}),
        ("width_limit", 1e3, 1e-3, "width", {"D": 1, "mu": 1}),
    ],
)
def test_the_cubics_expansions_at_their_edges(name, inside, outside, truth, at):
    theory = fwsym.derive("meanfield")
    at = {"s": edge(theory[name], "s", inside, outside, **at), **at}
    assert_as_declared(theory[name], theory[truth](**at), **at)


def test_the_cubic_is_as_good_as_it_declares():
    theory = fwsym.derive("meanfield")
    for strength in (0.05, 1, 1e4):
        assert_as_declared(theory["kappa"], theory["kappa_exact"](s=strength), s=strength)


def test_coefficients_of_the_continuum_at_their_edges():
    noise = named_result("sfkpp.noise_amplitude")
    size = edge(noise, "N", 1e3, 1, mu=1, dx=1)
    assert_as_declared(noise, 2 / (size - 1), N=size, mu=1, dx=1)  # gives SFKPP the islands' width
    diffusion, at = named_result("geometric.diffusion"), {"lam": 0.5, "mu": 1, "dx": 1}
    strength = edge(diffusion, "s", 1e-3, 10, **at)
    assert_as_declared(diffusion, 3 * (1 + strength), s=strength, **at)  # as the front's tip has it


def test_the_continuum_speed_knows_of_the_lattice_once_it_has_the_spacing():
    theory, at = fwsym.derive("meanfield"), {"D": 0.25, "mu": 1, "dx": 1}
    strength = edge(theory["speed"], "s", 1e-4, 10, **at)
    assert_as_declared(
        theory["speed"], theory["lattice_speed"](m=0.5, s=strength), s=strength, **at
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "pulled", "name"),
    [
        (demes(1, m=0.5), True, "speed"),
        (demes(u - sympy.Rational(1, 4), m=0.5), False, "speed"),
        (demes(1, UPSTREAM, m=0.3), True, "speed"),
        (demes(1, UPSTREAM, m=0.3), True, "width"),
        pytest.param(
            demes(1 - u, (PARENT + 3 * UPSTREAM) / 4, m=0.4), True, "speed", marks=pytest.mark.slow
        ),
    ],
    ids=["pulled", "bistable", "river", "river's width", "dominant in a river"],
)
def test_continuum_waves_at_their_edges(model, pulled, name):
    result = fwsym.derive(model)[f"mean_field_{name}"]
    strength = edge(result, "s", 1e-3, 0.13 if model.parameters["m"] == 0.3 else 2)
    engine = engine_of(Problem(model.subs(N=1000, s=strength)))
    wave = time_stepping.travelling_wave(
        lambda x: np.subtract(*engine.rates(1000 * np.array([x[:-2], x[1:-1], x[2:]]))) / 1000,
        reach=1,
        dx=1,
        dt=0.4,
        duration=150 / strength,
        length=600,
        pulled=pulled,
    )
    assert_as_declared(result, getattr(wave, name), s=strength)


@pytest.mark.slow
def test_a_steep_tip_before_a_wide_front_sets_the_edge():
    """The tip is that of the islands, and pulls the front at their speed."""
    result = fwsym.derive(demes((1 - u) ** 2, m=0.05))["mean_field_speed"]
    strength = edge(result, "s", 1e-3, 2)
    truth = named_result("meanfield.lattice_speed")(m=0.05, s=strength)
    assert_as_declared(result, truth, s=strength)
    assert strength == pytest.approx(0.016, rel=0.05)  # where √(2s/m)/2 is 0.4


def test_the_mean_field_warns_where_drift_rules():
    result = fwsym.derive(demes(1, m=0.2, s=0.002))["mean_field_speed"]
    weak = named_result("island.speed_weak")
    assert result(N=1000) == result()
    with pytest.warns(UserWarning, match="η reaches 5.* 'speed_weak'"):
        assert result(N=10) > 10 * weak(N=10, m=0.2, s=0.002)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: named_result("island.width_long_time")(N=40, m=0.2, t=10),
            "τ/t reaches 30.9.*'width'",
        ),
        (lambda: named_result("island.speed_weak")(N=20, m=0.05, s=1), "x reaches 9.5.*fwsym.run"),
        (lambda: named_result("kernel.speed_weak")(dispersal_length=10, s=0.1), "x_0 reaches"),
        (lambda: named_result("geometric.Z_uniform")(lam=0.99, p=1, t=0.005), "Use 'Z'"),
        (
            lambda: named_result("island.Z_long_time")(N=9, m=1, p=1, t=1, s=1),
            "It also is the neutral",
        ),
        (lambda: fwsym.derive(fwsym.SfkppModel(D=1, a=2, b=1))["width_eq"](), "holds at a = 0"),
        (
            lambda: fwsym.derive(demes(1, UPSTREAM, N=1000, m=0.3, s=0.3))["mean_field_speed"](),
            "1.4 steps wide",
        ),
    ],
)
def test_the_warning_names_the_parameter_and_the_way_out(call, message):
    with pytest.warns(UserWarning, match=message) as caught:
        call()
    assert len(caught) == 1
    with beyond_ranges():
        call()


@pytest.mark.slow
def test_a_range_that_floats_cannot_evaluate_still_warns():
    parent = (1 - m) * u + m * sum(n[i + k] + n[i - k] for k in range(1, 9)) / (16 * N)
    with pytest.warns(UserWarning, match="x reaches"):
        fwsym.derive(demes(1, parent))["speed_weak"](N=5, m=0.1, s=0.1)


def test_a_start_is_not_recounted_in_silence():
    width = fwsym.derive(fwsym.IslandModel(N=10, m=0.2), initial=[5])["width"]
    assert width(N=10, m=0.5, t=0) == 0.25
    with pytest.warns(UserWarning, match="counted in demes of 10,"):
        width(N=[10, 20], t=0)


def test_selection_that_another_parameter_switches_off_is_none():
    assert fwsym.derive(demes(a, N=20, m=0.2, s=0.5, a=0))["width_eq"]() == pytest.approx(1.9)


def test_a_display_with_values_says_that_they_are_out_of_range():
    assert "x reaches 9.5" in repr(fwsym.derive(fwsym.IslandModel(N=20, m=0.05, s=1))["speed_weak"])


def test_eval_warns_on_standard_error(cli):
    finished = cli("eval", "island.speed_weak", "N=20", "m=0.05", "s=1,2")
    assert (finished.returncode, finished.stdout) == (0, "0.5\n1\n")
    assert finished.stderr.startswith("fwsym: warning: island.speed_weak needs x")
    assert finished.stderr.count("\n") == 1
