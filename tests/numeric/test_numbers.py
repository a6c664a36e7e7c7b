"""Reference values, and accuracy at the edges of the parameters."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fwsym

from helpers import (
    named_result,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*Z_uniform needs")
ISLAND, GEOMETRIC = {"N": 20, "m": 0.2, "t": 1000}, {"lam": 0.5, "t": 100}


def powers(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


@pytest.mark.parametrize(
    ("name", "arguments", "expected", "tolerance"),
    [
        (
            "island.Z",
            ISLAND | {"p": [0, 3, -3]},
            [-1.6213477985, -1.4050258478, -1.4050258478],
            1e-10,
        ),
        ("island.Z_bessel", ISLAND | {"p": 3}, -1.4050258478, 1e-10),
        ("island.variance", ISLAND, 151.67996869, 1e-8),
        ("island.Z_long_time", ISLAND | {"p": 0}, -1.61196, 1e-5),
        ("geometric.Y", GEOMETRIC | {"p": [0, 1, 4]}, [0, 4.5456384142, 7.2755353039], 1e-10),
        ("geometric.variance", GEOMETRIC, 505.70512720, 1e-8),
        ("geometric.deme_size", {"lam": [0, 0.5]}, [2, 5], 1e-12),
        ("meanfield.kappa", {"s": [0.1, 1, 10]}, [0.994622, 0.969802, 0.943594], 1e-6),
        ("meanfield.kappa_exact", {"s": [0.1, 1, 10]}, [0.996204, 0.978903, 0.961235], 1e-6),
        ("meanfield.lattice_speed", {"m": 0.05, "s": 1}, 0.60529, 1e-5),
        ("kinks.integral", {}, -np.sqrt(np.pi), 1e-15),
    ],
)
def test_reference_values(name, arguments, expected, tolerance):
    assert named_result(name)(**arguments) == pytest.approx(expected, abs=tolerance)


@given(
    st.sampled_from(["Z", "width", "variance", "Z_uniform"]),
    powers(0, 6).map(round),
    powers(-9, 0),
    st.sampled_from([0, 1, 7, 30]),
    powers(-9, 12),
)
def test_island_floats_agree_with_mpmath(name, N, m, p, t):
    arguments = {"N": N, "m": m, "t": t} | ({"p": p} if name[0] == "Z" else {})
    result = named_result(f"island.{name}")
    assert result(**arguments) == pytest.approx(
        float(result(**arguments, digits=12)), rel=1e-9, abs=1e-140
    )


@pytest.mark.slow
@given(
    st.sampled_from(["Z", "Y", "variance"]),
    st.sampled_from([0, 1e-9, 0.3, 0.9, 0.999]),
    st.sampled_from([1, 9]),
    powers(-9, 12),
)
def test_geometric_floats_agree_with_mpmath(name, lam, p, t):
    arguments = {"lam": lam, "t": t} | ({} if name == "variance" else {"p": p})
    result = named_result(f"geometric.{name}")
    assert result(**arguments) == pytest.approx(
        float(result(**arguments, digits=12)), rel=1e-9, abs=1e-140
    )


@given(st.sampled_from(["kappa", "width", "speed", "lattice_speed"]), powers(-12, 14))
def test_mean_field_floats_agree_with_mpmath(name, s):
    result = named_result(f"meanfield.{name}")
    arguments = {x: {"s": s}.get(x, 0.3) for x in result.arguments}
    assert result(**arguments) == pytest.approx(float(result(**arguments, digits=12)), rel=1e-9)


@pytest.mark.slow
def test_the_true_kappa_at_the_ends_of_its_range():
    kappa = named_result("meanfield.kappa_exact")
    weak, strong, stronger = kappa(s=[1e-12, 1e10, 1e14])
    assert weak == pytest.approx(1, abs=1e-9)
    assert stronger == pytest.approx(strong, abs=1e-9)
    assert kappa(s=9e3) == pytest.approx(kappa(s=1.1e4), abs=2e-6)  # across a change of solver


def test_a_far_tail_keeps_its_relative_accuracy():
    at = {"N": 20, "m": 0.2, "p": 120, "t": 50}
    series = named_result("island.Z_bessel")(**at)
    assert 0 < -series < 1e-80
    assert named_result("island.Z")(**at) == pytest.approx(series, rel=1e-9, abs=0)


def test_limits_are_taken_where_a_formula_reads_zero_over_zero():
    theory = fwsym.derive("island")
    for name in ("Z", "Z_uniform", "Z_bessel"):
        assert theory[name](N=20, m=0.2, p=[0, 2], t=0).tolist() == [0, 0]
        assert theory[name](N=1, m=1, p=1, t=3) == 0
    assert theory["Z_bessel"](N=2, m=1, p=1, t=3) == pytest.approx(theory["Z"](N=2, m=1, p=1, t=3))
    assert theory["width"](N=20, m=0.2, t=1e-300) == pytest.approx(0.19e-300, rel=1e-9, abs=0)
    assert fwsym.derive("deme")["fixation"](N=10, s=0, u0=0.3) == pytest.approx(0.3)


def test_arguments_broadcast():
    width = named_result("island.width")
    grid = width(N=[[2], [20]], m=0.2, t=[0, 1, 1000])
    assert grid.shape == (2, 3)
    assert grid[1, 2] == pytest.approx(width(**ISLAND))
    assert isinstance(width(**ISLAND), float)
    assert width(N=2, m=1, t=[]).shape == (0,)


def test_digits_leave_the_global_precision_alone():
    value = named_result("island.width_eq")(N=2, m=Fraction(1, 3), digits=50)
    assert mpmath.mp.dps == 15
    assert mpmath.nstr(value, 50) == "0.1" + "6" * 48 + "7"


def test_a_models_values_enter_as_fractions():
    for m, expected in ((0.2, "1/10"), (Fraction(1, 3), "1/6")):
        assert str(fwsym.derive(fwsym.IslandModel(N=2, m=m))["width_eq"].expr) == expected


def test_the_transform_takes_complex_frequencies():
    transform = named_result("island.Z_laplace")
    inverse = mpmath.invertlaplace(lambda w: transform(N=20, m=0.2, p=3, omega=w, digits=30), 1000)
    assert float(inverse) == pytest.approx(-1.4050258478)


def test_the_next_term_warns_where_it_is_not_small():
    with pytest.warns(UserWarning, match="x reaches 1.9"):
        named_result("island.speed_corrected")(N=20, m=0.2, s=0.05)


def test_a_neutral_result_warns_under_selection():
    with pytest.warns(UserWarning, match="neutral"):
        fwsym.derive(fwsym.IslandModel(N=5, m=0.1, s=0.3))["width"](t=1)
