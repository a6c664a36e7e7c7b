"""The point of expansion is the model without its selection, however the rates are written."""

import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import fwsym
from fwsym.derivations.front.ranges import fitnesses
from fwsym.derivations.pair_correlations.neutral_point import neutral_point
from fwsym.output import documents
from fwsym.output.documents import steps_latex
from fwsym.symbols import N, i, m, mu, n, s

a, b, b1, b2, c, m1, m2, z = sympy.symbols("a b b1 b2 c m1 m2 z")
u, near = n[i] / N, (n[i - 1] + n[i + 1]) / (2 * N)
parent = (1 - m) * u + m * near
BIRTHS = b1 * u + m * near, b2 * (1 - u) + m * (1 - near)


def demes(up, down, **more):
    return fwsym.LatticeModel(up=(N - n[i]) * up, down=n[i] * down, capacity=N, **more)


@pytest.mark.parametrize(
    ("up", "down", "point"),
    [
        (*BIRTHS, {b1: b2}),
        (b1 * parent, b2 * (1 - parent), {b1: b2}),
        (u + m1 * near, 1 - u + m2 * (1 - near), {m1: m2}),
        (b1 * u + m1 * near, b2 * (1 - u) + m2 * (1 - near), {b1: b2, m1: m2}),
        (2 * b1 * parent, 3 * b2 * (1 - parent), {b1: 3 * b2 / 2}),
        (b1 * parent, 3 * (1 - parent), {b1: 3}),
        (a * b1 * parent, c * b2 * (1 - parent), {a: b2 * c / b1}),
        (mu * (1 + a) * parent, mu * (1 - parent), {a: 0}),
        (b * (1 + c) * u + m * near, b * (1 - u) + m * (1 - near), {c: 0}),
        (s * (1 + c) * u + m * near, s * (1 - u) + m * (1 - near), {c: 0}),
        (u + m1 * (1 + z) * near, 1 - u + m1 * (1 - near), {z: 0}),
        ((1 + a + b * u + c * u**2) * parent, 1 - parent, {a: 0, b: 0, c: 0}),
        (sympy.exp(a) * parent, 1 - parent, {a: 0}),
        (sympy.exp(a) * parent, sympy.exp(b) * (1 - parent), {a: b}),
        ((1 + a) ** 2 * parent, 1 - parent, {a: 0}),
        ((1 + c * (a * u + b)) * parent, (1 + c * (b1 * u + b2)) * (1 - parent), {c: 0}),
    ],
)
def test_the_point_keeps_drift_migration_and_the_clock(up, down, point):
    assert neutral_point(demes(up, down).rates) == point


def test_two_birth_rates():
    theory = fwsym.derive(demes(*BIRTHS).subs(N=10, m=0.2, b1=3.03, b2=3))
    speed = theory["speed_weak"]
    assert speed() == pytest.approx(0.03 * 9 * 0.2 / (2 * 3.2))
    assert speed.neutral_point == theory["width"].neutral_point == {"b1": b2}
    assert theory["mean_equation"].neutral_point is None
    for shown in (
        speed._repr_markdown_(),
        documents.results_tex([speed]),
        steps_latex(speed),
    ):
        assert "neutral at $b_{1} = b_{2}$" in shown
    assert "neutral at b_1 = b_2" in repr(speed)
    assert theory["width_eq"](b1=0.1 + 0.2, b2=0.3) == pytest.approx(9 * 0.2 / (2 * 0.5))
    with pytest.warns(UserWarning, match="holds at b1 = b2, but b1 is 3.03"):
        theory["width_eq"]()


def test_two_overall_rates():
    theory = fwsym.derive(demes(b1 * parent, b2 * (1 - parent)))
    slow = fwsym.derive("island")["displacement_weak"](N=10, m=0.2, s=0.01, t=100)
    assert theory["displacement_weak"](N=10, m=0.2, b1=10.1, b2=10, t=10) == pytest.approx(slow)


def test_two_coefficients_of_selection_may_be_left_out_or_be_large():
    width = fwsym.derive(demes((1 + a) * parent, (1 + b) * (1 - parent)))["width"]
    assert width.arguments == ("N", "m", "t")
    assert width(N=20, m=0.2, t=1000) == pytest.approx(1.6213477985)
    assert width(N=20, m=0.2, t=250, a=3, b=3) == pytest.approx(1.6213477985)


def test_an_open_choice_is_put_to_the_user():
    rates = (1 + a * b) * parent, (1 + a * c) * (1 - parent)
    with pytest.raises(ValueError, match=r"two neutral models, at a = 0 and at b = c.*neutral="):
        fwsym.derive(demes(*rates).subs(N=5, m=0.1, a=1, b=2.01, c=2))["speed_weak"]
    for stated, clock in (({a: 0}, 1), ({"b": c}, 1 + a * c)):
        theory = fwsym.derive(demes(*rates, neutral=stated))
        assert sympy.expand(theory["speed_weak"].expr - N * m * a * (b - c) / 2) == 0
        assert sympy.expand(theory["variance_long_time"].expr).has(a) == (clock != 1)


def test_a_point_that_costs_the_drift_is_only_offered():
    theory = fwsym.derive(demes(2 * b * u + m * near, b * (1 - u) + m * (1 - near)))
    with pytest.raises(
        ValueError, match=r"b = 0 removes them only by switching off drift.*neutral="
    ):
        theory["width"]


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({b1: 0}, "b1 = 0 is not neutral.*higher moments"),
        ({b1: b2, m: 0}, "switches off migration"),
        ({"b3": 0}, "did you mean"),
        ({b1: c}, "no parameter"),
        ({b1: "b2"}, "SymPy expression"),
        ([b1], "must map"),
    ],
)
def test_a_stated_point_must_be_neutral(stated, message):
    with pytest.raises(ValueError, match=message):
        demes(*BIRTHS, neutral=stated)


def test_selection_without_a_linear_part_is_not_lost():
    speed = fwsym.derive(demes((1 + a**2) * parent, 1 - parent))["speed_weak"]
    assert speed(N=5, m=0.2, a=0.1) == pytest.approx(5 * 0.2 * 0.01 / 2)
    curved = fwsym.derive(demes((1 + a + 100 * a**2) * parent, 1 - parent))["speed_weak"]
    with pytest.warns(UserWarning, match="not linear"):
        curved(N=5, m=0.2, a=0.01)


def test_selection_through_functions_that_are_no_polynomials():
    fermi = demes(2 / (1 + sympy.exp(-s)) * parent, 2 / (1 + sympy.exp(s)) * (1 - parent))
    speed = fwsym.derive(fermi)["speed_corrected"](N=4, m=0.2, s=0.01)
    assert speed == pytest.approx(0.004 * (1 - 0.012), rel=1e-4)
    modulus = fwsym.derive(demes((1 + abs(a)) * parent, 1 - parent))["speed_weak"]
    assert modulus(N=10, m=0.2, a=-0.01) == pytest.approx(0.01)
    assert "Z_equation_general" in fwsym.derive(demes((1 + abs(a)) * parent, 1 - parent))
    clock = fwsym.derive(demes(sympy.exp(a) * parent, sympy.exp(b) * (1 - parent)))["width"]
    assert clock(N=20, m=0.2, a=1, b=1, t=1000 / sympy.E.n()) == pytest.approx(1.6213477985)


def test_mutation_that_is_set_to_zero_leaves_selection_free():
    theory = fwsym.derive(demes((1 + s) * parent + a, 1 - parent).subs(N=5, m=0.2, s=0.01, a=0))
    assert theory["speed_weak"]() == pytest.approx(0.005)


def with_floats(size, rate, unit, arrange):
    share = ((1 - rate) * n[i] + rate * (n[i - 1] + n[i + 1]) / 2) / size
    up, down = (1 + unit * s) * (size - n[i]) * share, n[i] * (1 - share)
    return fwsym.LatticeModel(up=arrange(up), down=arrange(down), capacity=size)


ARRANGEMENTS = [lambda x: x, sympy.expand, lambda x: sympy.expand(x / 3.0) * 3, sympy.N]


@pytest.mark.parametrize("arrange", ARRANGEMENTS)
def test_round_floats_give_the_fractions_themselves(arrange):
    theory = fwsym.derive(with_floats(20, 0.2, 1, arrange))
    assert (theory["width_eq"].expr, theory["speed_weak"].expr) == (sympy.Rational(19, 10), 2 * s)


@pytest.mark.slow
@given(
    st.integers(1, 10**6),
    st.floats(-7, 0).map(lambda x: 10**x),
    st.floats(0.1, 3),
    st.sampled_from(ARRANGEMENTS),
)
def test_any_floats_keep_closure_and_symmetry(size, rate, unit, arrange):
    front = fwsym.derive(with_floats(size, rate, unit, arrange)).problem.front
    gain, loss = fitnesses(front)
    assert front.neutral_point == {s: 0}
    assert (float(gain.diff(s)), loss) == (pytest.approx(unit), 1)
    assert float(front.solution.spread) == pytest.approx(rate, rel=1e-8)


def test_a_small_term_that_was_typed_is_no_rounding():
    share = (0.8 * n[i] + 0.1 * (n[i - 1] + n[i + 1])) / 20
    for up, reason in ((share + 1e-15, "keep no front"), (share * (1 + 1e-9), "does not close")):
        model = fwsym.LatticeModel(up=(20 - n[i]) * up, down=n[i] * (1 - share), capacity=20)
        with pytest.raises(ValueError, match=reason):
            fwsym.derive(model)["width"]
