"""The general machinery, on rates that are none of the built-in models."""

import math

import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from sympy import KroneckerDelta, Rational

import fwsym
from fwsym.checks.states import State, evaluate
from fwsym.derivations.core.algebra import taylor
from fwsym.derivations.core.nodes import U, Z
from fwsym.derivations.core.symbols import y
from fwsym.derivations.pair_correlations.fourier import coefficient, with_radicals
from fwsym.derivations.pair_correlations.sums import lattice_sum
from fwsym.derivations.process.moran import ANY_KERNEL, ISLAND
from fwsym.models.problem import Problem
from fwsym.runs.engines import engine_of
from fwsym.symbols import N, i, j, k, m, n, p, s, t

from helpers import (
    named_result,
)

offsets = st.lists(st.integers(-3, 3), min_size=1, max_size=4)
states = st.lists(st.integers(0, 3), min_size=1, max_size=6).map(lambda x: State(tuple(x), 3, -2))


@given(offsets, offsets, states)
def test_a_lattice_sum_equals_the_sum_over_sites(first, second, state):
    polynomial = math.prod(n[i + x] / N for x in first) - math.prod(n[i + x] / N for x in second)
    direct = sum(evaluate(polynomial, {N: 3, i: site}, state) for site in range(-12, 13))
    assert evaluate(lattice_sum(ISLAND, polynomial).value, {N: 3}, state) == pytest.approx(direct)


def test_a_shifted_sum_leaves_a_boundary_term():
    assert lattice_sum(ISLAND, n[i] - n[i + 2]).value == 2 * N
    assert lattice_sum(ANY_KERNEL, n[i] ** 2 * (1 - n[i + 1] ** 3)).value == U - Z(1) + 1


def test_a_divergent_sum_is_refused():
    with pytest.raises(ValueError, match="diverges"):
        lattice_sum(ISLAND, n[i] ** 2)


@pytest.fixture(scope="module")
def fourth_moment():
    model = fwsym.IslandModel(N=3, m=0.4, s=0.7)
    return model, fwsym.derive(model).moment_equation(n[i] ** 2 * n[j] * n[k])


@given(sites=st.lists(st.integers(-1, 2), min_size=3, max_size=3), state=states)
def test_the_generator_on_a_fourth_order_moment(fourth_moment, sites, state):
    model, equation = fourth_moment
    brute = state.derivative(
        engine_of(Problem(model)), lambda x: math.prod(x.count(a) for a in [sites[0], *sites])
    )
    assert evaluate(
        equation.expr, dict(zip((i, j, k), sites, strict=True)), state
    ) == pytest.approx(brute, abs=1e-9)


@pytest.mark.parametrize("f", [1 / (3 - y), (y**3 + 1) / (5 + y) ** 2, y / (2 - y) ** 3])
@pytest.mark.parametrize("site", [0, 1, 4])
def test_fourier_coefficients_against_quadrature(f, site):
    angle = sympy.Symbol("q")
    integrand = f.subs(y, 2 * sympy.cos(angle) - 2) * sympy.cos(site * angle) / sympy.pi
    closed = with_radicals(coefficient(f, p)).subs(p, site)
    assert float(closed) == pytest.approx(float(sympy.Integral(integrand, (angle, 0, sympy.pi))))


def test_series_against_sympy():
    f = (1 + m * y) / (1 - 3 * y + y**2)
    expected = sympy.series(f ** Rational(-3, 2), y, 0, 4).removeO()
    found = taylor(f, 4) ** Rational(-3, 2)
    assert sympy.expand(sum(found[power] * y**power for power in range(4)) - expected) == 0


def test_the_island_results_have_their_known_forms():
    theory, length = fwsym.derive(fwsym.IslandModel()), m * (N - 1)
    expected = {
        "width_eq": length / 2,
        "alpha": (1 - m) / (N * m),
        "beta": 1 / N,
        "boundary": -KroneckerDelta(p, 0),
        "Z_long_time": -length / 2 * (1 - (p + length) / sympy.sqrt(sympy.pi * m * t)),
        "variance_long_time": m * t - 2 * length * sympy.sqrt(m * t / sympy.pi),
        "speed_weak": N * m * s / 2,
        "speed_corrected": N * m * s / 2 * (1 - N * length * abs(s) / 2),
    }
    for name, formula in expected.items():
        assert sympy.simplify(theory[name].expr - formula) == 0, name


def test_results_follow_the_rates(moran):
    twice = fwsym.derive(moran(gain=2 * (1 + s), loss=2))
    once = fwsym.derive("island")
    assert twice["width"](N=7, m=0.3, t=5) == pytest.approx(once["width"](N=7, m=0.3, t=10))
    assert sympy.expand(twice["speed_weak"].expr - N * m * s) == 0


@pytest.mark.parametrize("order", [3, 5])
def test_higher_expansions_converge_at_their_order(order):
    theory, at = fwsym.derive("island"), {"N": 3, "m": 0.4, "p": 2, "t": [2000, 8000], "digits": 30}
    before, after = theory.long_time("Z", order=order)(**at) - theory["Z"](**at)
    assert math.log(before / after, 4) == pytest.approx(order / 2 + 1, abs=0.02)


@pytest.mark.slow
def test_every_result_keeps_its_status_and_steps():
    for topic in ("island", "meanfield", "kernel", "geometric", "deme", "sfkpp", "kinks"):
        theory = fwsym.derive(topic)
        assert not theory.unavailable
        for result in theory.values():
            assert result.kind in ("exact", "asymptotic", "approximate")
            assert result.holds
            assert len(result.steps) >= 2
            assert not result.expr.has(sympy.Float)


@pytest.mark.slow
def test_a_rough_front_has_two_symbols_for_its_two_origins():
    model = fwsym.IslandModel(N=10, m=0.2)
    rough = fwsym.derive(model, initial=[3, 6])
    assert rough["Z"](p=1, t=0) == 0
    for result in rough.values():
        equations = [step.equation for step in result.steps if step.equation is not None]
        assert not sympy.Tuple(*equations).has(Z, U), result.name
    assert r"Z^{\mathrm{step}}_{p}" in rough["Z_equation"].latex()
    assert "step" not in fwsym.derive(model)["Z_equation"].latex()


def test_typed_in_formulas_are_labelled_as_quoted():
    for name in (
        "island.Z_bessel",
        "geometric.Z_uniform",
        "island.speed_corrected",
        "sfkpp.speed_weak",
    ):
        assert f"Quoted, not derived: {named_result(name).quoted}" in repr(named_result(name))
    assert not named_result("island.speed_weak").quoted
