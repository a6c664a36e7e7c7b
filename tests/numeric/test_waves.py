"""Continuum waves with degenerate tips, with wild types that pull, and that split."""

import itertools
import math

import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import fwsym
from fwsym.numeric.mean_field.continuum import wave_of
from fwsym.symbols import N, i, n, s

h = sympy.Symbol("h")
u = n[i] / N
WEAK, SCALE = {"m": 2 / 3, "s": 3e-10}, 1e-5  # then √(D|s|) is the scale


@pytest.fixture(scope="module")
def dominance(moran):
    return fwsym.derive(moran(gain=1 + s * (h + (1 - 2 * h) * u)))


@pytest.mark.parametrize(
    ("sign", "dominant", "speed", "pushed"),
    [(1, 0, 0.5**0.5, 1), (1, 1, 2, 0), (-1, 1, -(0.5**0.5), 1), (-1, 0, -2, 0)],
)
def test_selection_that_vanishes_at_an_end(dominance, sign, dominant, speed, pushed):
    at = WEAK | {"s": sign * WEAK["s"], "h": dominant}
    assert dominance["mean_field_speed"](**at) == pytest.approx(speed * SCALE, rel=1e-6)
    assert dominance["mean_field_pushed"](**at) == pushed
    if pushed:
        assert dominance["mean_field_width"](**at) == pytest.approx(2**0.5 / 3 / SCALE, rel=1e-6)
        with pytest.warns(UserWarning, match="pushed.*'mean_field_speed'"):
            assert dominance["mean_field_linear_speed"](**at) == 0
    else:
        assert dominance["mean_field_linear_speed"](**at) == pytest.approx(speed * SCALE, rel=1e-6)
        with pytest.raises(ValueError, match="width is infinite"):
            dominance["mean_field_width"](**at)


@pytest.mark.parametrize(
    ("name", "dominant", "message"),
    [
        ("speed", 2, "each type invades"),
        ("linear_speed", 2, "each type invades"),
        ("linear_speed", -1, "neither type multiplies"),
    ],
)
def test_over_and_underdominance(dominance, name, dominant, message):
    with pytest.raises(ValueError, match=message):
        dominance[f"mean_field_{name}"](h=dominant, **WEAK)


def test_the_mutants_tip_needs_only_its_own_parameters(moran):
    speed = fwsym.derive(moran(gain=1 + s * (1 + h * u)))["mean_field_linear_speed"]
    assert speed.arguments == ("m", "s")
    with pytest.warns(UserWarning, match="steps wide"):
        speed(m=0.1, s=1)
    with pytest.raises(ValueError, match="also needs h"):
        speed(m=0.1, s=-0.01)


def test_a_rate_that_is_divided_by_a_sum_keeps_its_linear_speed(moran):
    speed = fwsym.derive(moran(gain=1, loss=1 / (1 + s)))["mean_field_linear_speed"]
    assert speed(m=0.5, s=0.1) == pytest.approx(math.sqrt(2 * 0.5 * 0.1 / 1.1))


@pytest.mark.slow
def test_a_stable_mixture_splits_the_front_unless_the_back_catches_up(moran):
    low, high = sympy.symbols("low high")
    theory = fwsym.derive(moran(gain=1 + s * (u - low) * (u - high)))
    for name in ("speed", "width", "pushed", "linear_speed"):
        with pytest.raises(ValueError, match="splits the front in two"):
            theory[f"mean_field_{name}"](low=0.3, high=0.8, **WEAK)
    assert theory["mean_field_speed"](low=0.02, high=0.2, **WEAK) > 2 * SCALE * math.sqrt(0.004)


def test_the_width_grows_as_a_logarithm_towards_a_degenerate_end():
    """The tail adds (c/g′)·ln 10 for each decade by which selection there falls."""
    waves = [wave_of(((1.0, x), (0.0,), (0.0,), (1.0,))) for x in (1e-4, 1e-8, 1e-12)]
    for near, nearer in itertools.pairwise(waves):
        assert nearer.width - near.width == pytest.approx(2 * math.log(1e4), rel=2e-3)


@pytest.mark.slow
@given(
    st.lists(st.sampled_from([0.0, 1.0, -1.0, 0.3, -3.0, 6.0, 1e-9]), min_size=2, max_size=4),
    st.sampled_from([0.0, 0.5]),
)
def test_any_selection_has_a_wave_or_a_reason(growth, current):
    try:
        wave = wave_of((tuple(growth), (current,), (0.0,), (1.0,)))
        speed = wave.speed + current
    except ValueError as refusal:
        assert "splits the front" in str(refusal) or not any(growth)
    else:  # with a constant diffusion, the speed has the sign of the integral of selection
        area = sum(x / math.comb(len(growth) + 1, k + 1) for k, x in enumerate(growth))
        assert speed * area > 0 or abs(area) < 1e-6
        assert wave.core > 0


def test_a_librarys_failure_becomes_a_plain_error(dominance, monkeypatch):
    monkeypatch.setattr("fwsym.numeric.mean_field.continuum.wave_of", lambda weights: 1 / 0)
    with pytest.raises(ValueError, match="mean_field_speed could not be evaluated"):
        dominance["mean_field_speed"](h=0.5, **WEAK)
