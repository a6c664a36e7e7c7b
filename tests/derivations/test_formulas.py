"""Closed formulas for any species, against the numbers that stand in where there is none."""

import itertools

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, signal

import fwsym
from fwsym import Box, Event, Mixed, Step, gallery
from fwsym.derivations.core.nodes import Node, WaveSpeed
from fwsym.derivations.core.solving import QuadraticRoot
from fwsym.derivations.mean_field.continuum import wave_field
from fwsym.numeric.formula import Formula
from fwsym.symbols import D, N, i, m, n, p, s
from fwsym.theory.validity import beyond_ranges

from helpers import without_a_formula
from zoo import SATIATED, SIDES, SIS, TWO_OF_SIS, A, B, I, S, crowded, hops, logistic

a, b, c, d, r = sympy.symbols("a b c d r", positive=True)
ALLEE = fwsym.LatticeModel(
    events=[
        Event(b * n[i] * (n[i] - 1) / N, {n[i]: +1}),
        Event(n[i] * (n[i] - 1) * (n[i] - 2) / N**2, {n[i]: -1}),
        Event(r * n[i], {n[i]: -1}),
        *hops(n, D),
    ],
    scale=N,
)
RIVALS = fwsym.LatticeModel(
    events=[*crowded(A, 1, (A[i] + a * B[i]) / N, D), *crowded(B, 1, (B[i] + b * A[i]) / N, D)],
    scale=N,
)
CASCADE = fwsym.LatticeModel(
    events=[
        *(Event(rate, {x[i]: +1}) for x, rate in ((A, N), (B, a * A[i]), (I, c * B[i]))),
        *(Event(rate * x[i], {x[i]: -1}) for x, rate in ((A, 1), (B, b), (I, d))),
        *hops(I, D),
    ],
    scale=N,
)
BRUSSELATOR, PREDATOR = gallery.brusselator, gallery.predator_prey
ARGUMENTS = {
    "steady_state": {},
    "jacobian": {"wave_number": [0.4, 2]},
    "noise_matrix": {"wave_number": [0.4, 2]},
    "growth_rate": {"wave_number": [0, 0.4, 2]},
    "spectrum": {"wave_number": [0.4, 2]},
    "power_spectrum": {"omega": [0.3, -2], "wave_number": 0.4},
    "covariance_large_N": {"p": [-1, 0, 3]},
    "mean_shift": {},
}


def carried(model, *species):
    current = [Event(x[i] / 3, {x[i]: -1, x[i + 1]: +1}) for x in species]
    return fwsym.LatticeModel(events=[*model.rates.events, *current], scale=N).subs(model.values)


def assert_formulas_match(theory):
    with beyond_ranges():
        for name, arguments in ARGUMENTS.items():
            expected = without_a_formula(theory[name], **arguments)
            assert theory[name](**arguments) == pytest.approx(expected, rel=1e-7, abs=1e-8), name


@pytest.mark.parametrize(
    ("model", "start", "opaque"),
    [
        (SIS.subs(N=500, b=2, r=0.7, D=0.4), Mixed(0.2), set()),
        (TWO_OF_SIS.subs(N=500, b=2, r=0.7, D=0.4, d=1.5), Mixed({S: 0.9, I: 0.3}), set()),
        (ALLEE.subs(N=500, b=3, r=1, D=0.4), Mixed(1), set()),
        pytest.param(BRUSSELATOR.example, BRUSSELATOR.start, set(), marks=pytest.mark.slow),
        (PREDATOR.example, PREDATOR.start, set()),
        pytest.param(
            CASCADE.subs(N=500, a=2, b=0.3, c=3, d=0.7, D=0.4),
            Mixed({A: 1, B: 1, I: 1}),
            set(),
            marks=pytest.mark.slow,
        ),
        pytest.param(
            carried(PREDATOR.example, PREDATOR.X, PREDATOR.Y),
            PREDATOR.start,
            None,
            marks=pytest.mark.slow,
        ),
        pytest.param(
            carried(PREDATOR.example, PREDATOR.X), PREDATOR.start, None, marks=pytest.mark.slow
        ),
        (PREDATOR.example.subs(b=0.3), PREDATOR.start, None),
        pytest.param(
            RIVALS.subs(N=500, a=2, b=3, D=1), Mixed({A: 0.1, B: 0.9}), None, marks=pytest.mark.slow
        ),
        pytest.param(
            RIVALS.subs(N=500, a=2, b=3, D=1), Mixed({A: 0.9, B: 0.1}), None, marks=pytest.mark.slow
        ),
    ],
    ids=[
        "SIS",
        "conserved",
        "quadratic",
        "Brusselator",
        "predator",
        "three species",
        "one current",
        "two currents",
        "no predator",
        "one rival",
        "the other",
    ],
)
def test_the_formulas_give_the_numbers(model, start, opaque):
    theory = fwsym.derive(model, start=start)
    assert_formulas_match(theory)
    found = {x for x in ARGUMENTS if theory[x].expr.has(Node)}
    assert found == opaque if opaque is not None else "steady_state" not in found
    counts = np.array(theory["steady_state"].expr, float)
    assert counts == pytest.approx(without_a_formula(theory["steady_state"]))


@pytest.mark.slow
@settings(max_examples=5)
@given(st.lists(st.sampled_from([0, 1, 2, 3]), min_size=6, max_size=6))
def test_random_communities(draws):
    influx, _, taken, given_back, crowding, hop = (sympy.Rational(x, 2) for x in draws)
    events = [
        Event(N * (1 + influx), {A[i]: +1}),
        Event(A[i] * (1 + taken * B[i] / N), {A[i]: -1, B[i]: +1}),
        Event(given_back * B[i], {B[i]: -1, A[i]: +1}),
        *crowded(B, 0, 1 + crowding * B[i] / N, hop),
    ]
    model = fwsym.LatticeModel(events=[x for x in events if x.rate != 0], scale=N)
    assert_formulas_match(fwsym.derive(model.subs(N=1000), start=Mixed({A: 1, B: 1})))


def test_a_call_follows_the_start_to_another_state():
    theory = fwsym.derive(PREDATOR.model.subs(N=10**6, r=1, d=1, D=1), start=PREDATOR.start)
    assert theory["steady_state"](b=[2, 0.5]) / 1e6 == pytest.approx(
        np.array([[0.5, 0.25], [1, 0]])
    )
    assert "exists if b > d" in repr(theory["steady_state"])
    bistable = fwsym.derive(ALLEE, start=Mixed(0.5))["growth_rate"]
    assert bistable(wave_number=0, b=3, r=2, D=1) == -2


def test_states_come_with_their_conditions():
    empty, low, high = fwsym.derive(ALLEE)["steady_states"].expr
    assert empty == 0
    assert {x.args[0].cond for x in (low, high)} == {b**2 > 4 * r}
    assert [x.subs({b: 3, r: 2}) for x in (low, high)] == [N, 2 * N]
    assert fwsym.derive(BRUSSELATOR.model)["steady_state"](N=1, a=2, b=1, digits=30).tolist() == [
        2,
        0.5,
    ]


def test_the_covariance_of_sis_is_short():
    variance = fwsym.derive(SIS)["covariance_large_N"].expr.subs(p, 0)
    assert variance == N * r * (b - r) / b**2 + N * r**2 / (b**2 * sympy.sqrt(1 + 4 * D / (b - r)))


@pytest.mark.parametrize(
    "values",
    [
        {"a": 1, "b": 0.25, "D": 0.1, "d": 5},
        {"a": 1.5, "b": 2.3, "D": 2.8, "d": 22.4},
        {"a": 1, "b": 1, "D": 1, "d": 0.25},
        {"a": 0.5, "b": 0.25, "D": 1, "d": 1},
        {"a": 1, "b": 0.5, "D": 1e-9, "d": 1},
    ],
    ids=["real poles", "complex poles", "a double pole", "a triple pole", "hardly a hop"],
)
def test_the_covariance_of_two_species_is_real_wherever_its_poles_lie(values):
    theory, values = fwsym.derive(BRUSSELATOR.model, start=BRUSSELATOR.start), values | {"N": 10**6}
    with beyond_ranges():
        for name, more in (("covariance_large_N", {"p": [0, 1, -2, 9]}), ("mean_shift", {})):
            found = theory[name](**values, **more)
            assert found.dtype == float
            expected = without_a_formula(theory[name], **values, **more)
            assert found == pytest.approx(expected, rel=1e-7, abs=1e-9 * np.abs(expected).max())


@pytest.mark.slow
def test_three_species_that_feed_each_other_have_a_spectrum():
    cycle = [Event(a * x[i], {x[i]: -1, y[i]: +1}) for x, y in ((A, B), (B, I), (I, A))]
    ends = [Event(N, {A[i]: +2}), Event(I[i], {I[i]: -1})]
    model = fwsym.LatticeModel(events=[*cycle, *ends, *hops(B, D)], scale=N)
    theory = fwsym.derive(model.subs(N=10**4, a=0.7, D=0.3), start=Mixed({A: 1, B: 1, I: 1}))
    assert not any(theory[x].expr.has(Node) for x in ("spectrum", "power_spectrum"))
    assert_formulas_match(theory)


def test_a_number_without_a_formula_prints_in_a_line():
    river = fwsym.derive(carried(PREDATOR.model, PREDATOR.X))
    assert str(river["covariance_large_N"].expr) == "Covariance(<equations in D, N, b, d, r>, p)"


def test_the_matrices_are_sympys():
    theory = fwsym.derive(BRUSSELATOR.model)
    jacobian, noise = (theory[x].expr for x in ("jacobian", "noise_matrix"))
    (wave,) = jacobian.free_symbols - {a, b, d, D}
    assert jacobian.subs(wave, 0) == sympy.Matrix([[b - 1, a**2], [-b, -(a**2)]])
    assert noise.subs(wave, 0) == 2 * a * sympy.Matrix([[1 + b, -b], [-b, b]])


@pytest.mark.parametrize("start", [None, Mixed(0.3), Mixed(0)])
def test_the_empty_state_has_a_growth_rate_below_the_threshold(start):
    theory = fwsym.derive(logistic(), start=start)
    assert theory["growth_rate"](wave_number=[0, np.pi], b=1, d=3, D=1) == pytest.approx([-2, -6])
    valued = theory.replacing(model=logistic().subs(b=1, d=3))["growth_rate"]
    assert valued.expr.subs(D, 0) == -2
    assert valued(wave_number=0, b=4, D=1) == (1 if start == Mixed(0) else -1)


@pytest.mark.parametrize("hop", [-1, 0, 1], ids=["leftwards", "both ways", "rightwards"])
def test_the_power_sums_to_the_spectrum(hop):
    moves = [x for x, side in zip(hops(A, 1), SIDES, strict=True) if hop in (0, side)]
    events = [
        Event(N, {A[i]: +1}),
        Event(A[i], {A[i]: -1, B[i]: +1}),
        Event(B[i] * (B[i] - 1) / N, {B[i]: -2}),
    ]
    theory = fwsym.derive(
        fwsym.LatticeModel(events=events + moves, scale=N).subs(N=10**4), start=Mixed({A: 1, B: 1})
    )
    angles, weights = np.polynomial.legendre.leggauss(400)
    power = theory["power_spectrum"](omega=np.tan(np.pi * angles / 2), wave_number=1.0)
    total = np.tensordot(weights / np.cos(np.pi * angles / 2) ** 2 / 4, power, 1)
    assert total == pytest.approx(theory["spectrum"](wave_number=1.0), abs=1e-3)
    own = theory["power_spectrum"](omega=[-1, 1], wave_number=1.0)[:, 0, 0].real
    assert np.sign(np.round(own[1] - own[0], 6)) == hop  # the wave runs with the current


@pytest.mark.slow
def test_the_power_spectrum_has_the_simulated_quasi_cycles():
    model, where = (
        PREDATOR.example.subs(N=4000, D=0.05),
        {"start": Mixed({PREDATOR.X: 0.25, PREDATOR.Y: 0.375}), "habitat": Box(4)},
    )
    step, length, pieces = 0.25, 1024, 60
    history = fwsym.trajectory(model, times=50 + step * np.arange(length * pieces), seed=1, **where)
    counts = np.stack([history[x].values for x in ("X", "Y")], axis=-1).reshape(
        pieces, length, 4, 2
    )
    window = signal.windows.hann(length, sym=False)[:, None, None]
    waves = np.fft.fft(
        np.fft.ifft(window * (counts - counts.mean(axis=(0, 1, 2))), axis=1) * length, axis=2
    )
    periodogram = (
        np.einsum("nwka,nwkb->nwkab", waves, waves.conj()) * step / (4 * np.sum(window**2))
    )
    frequencies = 2 * np.pi * np.arange(length) / (length * step)
    theory = fwsym.derive(model, **where)["power_spectrum"]
    expected = theory(omega=frequencies[:, None], wave_number=np.pi / 2 * np.arange(3))

    def in_bands(x):
        return (
            np.moveaxis(x, -4, 0)[4:76, ..., :3, :, :]
            .reshape(6, 12, *x.shape[:-4], 3, 2, 2)
            .mean(axis=1)
        )

    measured, expected = in_bands(periodogram[:, :, :3]), in_bands(expected)
    error = np.abs(measured.mean(axis=1) - expected) / (measured.std(axis=1) / np.sqrt(pieces))
    assert error.max() < 4.5
    assert expected[:, 0, 1, 1].real.argmax() == 1  # a peak, near the frequency 0.6
    wrong = in_bands(
        theory(omega=frequencies[:, None], wave_number=np.pi / 2 * np.arange(3), d=0.6)
    )
    assert (
        np.abs(measured.mean(axis=1) - wrong) / (measured.std(axis=1) / np.sqrt(pieces))
    ).max() > 6


def test_past_the_bound_there_are_numbers_and_their_equations():
    kinds = fwsym.species("A B C E")
    rates = {
        pair: sympy.Symbol("a{}{}".format(*pair), positive=True)
        for pair in itertools.permutations(kinds, 2)
    }
    events = [
        x
        for kind in kinds
        for x in crowded(
            kind,
            1,
            (kind[i] + sum(rates[kind, y] * y[i] ** 2 / N for y in kinds if y != kind)) / N,
            1,
        )
    ]
    model = fwsym.LatticeModel(events=events, scale=N).subs(
        dict.fromkeys(rates.values(), 0.1) | {N: 10**5}
    )
    result = fwsym.derive(model, start=Mixed(dict.fromkeys(kinds, 1)))["steady_state"]
    assert "No formula was found" in repr(result)
    assert "where f_4 = " in repr(result)
    assert result() == pytest.approx(
        [1e5 * optimize.brentq(lambda x: 1 - x - 0.3 * x**2, 0, 1)] * 4
    )


def near(x):
    return (x.subs(i, i - 1) + x.subs(i, i + 1)) / 2


@pytest.mark.parametrize(
    "fitness",
    [lambda x: 1 + x, pytest.param(sympy.exp, marks=pytest.mark.slow)],
    ids=["linear", "exponential"],
)
def test_death_birth_updating(fitness):
    own = fitness(s * (b * near(n[i]) - c * n[i]))
    wins = near(own * n[i]) / near(own)
    theory = fwsym.derive(
        fwsym.LatticeModel(up=(1 - n[i]) * wins, down=n[i] * (1 - wins), capacity=1)
    )
    assert sympy.expand(theory["speed_weak"].expr - s * (b - 2 * c) / 4) == 0
    with pytest.warns(fwsym.RangeWarning):
        theory["speed_weak"](s=0.3, b=3, c=1)
    with pytest.warns(fwsym.RangeWarning, match="neutral result"):
        theory["width_eq"](s=0.3, b=3, c=1)


def test_normalised_fitness_has_a_weak_speed():
    speed = fwsym.derive(gallery.normalised_fitness.model)["speed_weak"]
    assert speed.expr.subs({N: 1, m: 1}) == s / 2


@pytest.mark.slow
def test_the_weak_speed_of_a_ratio_meets_a_simulation():
    model = gallery.normalised_fitness.model.subs(N=2, m=0.5, s=0.02)
    verdicts = fwsym.check(model)
    assert verdicts.passed, verdicts
    assert any(
        x.kind == "statistical" and {"speed_weak", "displacement_weak"} & {*x.results}
        for x in verdicts
    )


def test_a_corner_is_not_expanded():
    parent = near(n[i]) + sympy.Max(0, s * (n[i - 1] - n[i + 1])) / 4
    model = fwsym.LatticeModel(up=(1 - n[i]) * parent, down=n[i] * (1 - parent), capacity=1)
    assert "not polynomials" in fwsym.derive(model).unavailable["speed_weak"]


@pytest.mark.parametrize(
    ("strength", "dominance"), [*itertools.product((0.01, -0.01), (0, 0.2, 0.6, 0.9))]
)
def test_the_cubic_wave_is_the_one_that_shooting_finds(strength, dominance):
    result = fwsym.derive(gallery.dominance.model)["mean_field_speed"]
    values = {"s": strength, "h": dominance, "m": 0.5}
    shot = WaveSpeed(wave_field(result.function.subject).wave)
    expected = Formula(shot)({x: values[x.name] for x in shot.free_symbols})
    assert not result.expr.has(Node)
    assert result(**values) == pytest.approx(expected, rel=1e-6)


def test_waves_of_a_species_with_a_scale():
    growth = fwsym.LatticeModel(events=crowded(n, b, d + n[i] / N, D), scale=N)
    speed = fwsym.derive(growth, start=Step())["mean_field_speed"]
    assert sympy.powsimp(speed.expr**2) == 4 * D * (b - d)
    with pytest.raises(ValueError, match="no steady state lies behind"):
        speed(b=1, d=2, D=1)
    cubic = fwsym.derive(
        ALLEE.subs(N=10**7, b=3, r=1, D=400),
        start=Step(behind=N * (b + sympy.sqrt(b**2 - 4 * r)) / 2),
    )
    low, high = np.roots([1, -3, 1])[::-1]
    assert cubic["mean_field_speed"]() == pytest.approx(np.sqrt(200) * (high - 2 * low))
    assert cubic["mean_field_pushed"]() == 1


def test_the_stochastic_equations_say_which_is_exact():
    theory = fwsym.derive(PREDATOR.model)
    kinds = [theory[f"{x}_equation"].kind for x in ("master", "fokker_planck", "langevin")]
    assert kinds == ["exact", "approximate", "approximate"]


def test_numbers_are_not_taken_in_a_state_that_does_not_exist():
    exposed = fwsym.species("E")
    events = [
        Event(N / 10, {S[i]: +1}),
        Event(b * S[i] * I[i] / N, {S[i]: -1, exposed[i]: +1}),
        Event(exposed[i] / 2, {exposed[i]: -1, I[i]: +1}),
        Event(r * I[i], {I[i]: -1}),
        *(Event(x[i] / 10, {x[i]: -1}) for x in (S, exposed, I)),
    ]
    theory = fwsym.derive(fwsym.LatticeModel(events=events, scale=N).subs(r=1))
    followed = theory.replacing(start=Mixed({S: 0.9, I: 0.1}))
    for infection in (1, 1.3, 1.4):
        found, expected = (x["growth_rate"](wave_number=0, b=infection) for x in (theory, followed))
        assert found == pytest.approx(expected)
        assert found < 0


def test_a_state_that_does_not_exist_shows_no_numbers():
    theory = fwsym.derive(logistic().subs(N=100, b=1, d=2, D=1), start=Mixed(1))
    assert theory["steady_state"].expr == N * (b - d)
    for name in ("steady_state", "covariance_large_N"):
        assert "It has no value here: at these values the population dies out" in repr(theory[name])


def test_formulas_that_divide_by_the_models_values_give_way():
    influx, crowding = sympy.symbols("a b", nonnegative=True)
    events = [Event(influx * N, {n[i]: +1}), *crowded(n, 1, 2 + crowding * n[i] / N, D)]
    model = fwsym.LatticeModel(events=events, scale=N).subs(N=1000, a=4, b=0, D=1)
    theory = fwsym.derive(model, start=Mixed(1))
    assert theory["steady_states"]()[:, 0] == pytest.approx([4000])
    assert theory["steady_state"]() == pytest.approx(4000)


def test_one_root_serves_either_sign_of_selection():
    theory = fwsym.derive(fwsym.IslandModel(N=1000, m=0.2).with_mutation(0.01), start=Mixed(0.5))
    (state,) = theory["steady_states"].expr
    assert state.subs(s, 0) == 500
    for strength in (-0.3, 0, 1e-12, 0.05):
        assert_formulas_match(own := theory.replacing(model=theory.problem.model.subs(s=strength)))
        assert not any(own[x].expr.has(Node, sympy.Dummy) for x in ARGUMENTS)


@pytest.mark.parametrize(("share", "strength"), [(0, 0.1), (0.5, 0.1), (0.5, -0.1), (0.5, 0)])
def test_a_root_gives_way_where_its_rate_of_mutation_is_zero(share, strength):
    rate = sympy.Symbol("nu", nonnegative=True)
    model = fwsym.IslandModel(N=1000, m=0.2, s=strength).with_mutation(rate)
    growth = fwsym.derive(model, start=Mixed(share))["growth_rate"]
    assert growth(wave_number=0, nu=0) == pytest.approx(-abs(strength) if share else strength)


def test_detailed_balance_leaves_poissons_fluctuations():
    pairing = [
        Event(a * A[i] * (A[i] - 1) / N, {A[i]: -2, B[i]: +1}),
        Event(b * B[i], {A[i]: +2, B[i]: -1}),
    ]
    model = fwsym.LatticeModel(events=[*pairing, *hops(A, D), *hops(B, d)], scale=N)
    theory = fwsym.derive(model, start=Mixed({A: 1, B: 0}))
    (state,) = theory["steady_states"].expr
    assert (theory["spectrum"].expr - sympy.diag(*state)).expand().is_zero_matrix
    steps = theory.derivation("spectrum")
    assert set(steps.outcomes.values()) == {"passed"}
    assert {x.equation.lhs for x in steps.steps} & {a, b}


def test_two_species_have_a_spectrum_however_long_their_matrices():
    theory = fwsym.derive(SATIATED.subs(N=10**5, b=2, c=2, d=1, D=0.5), start=Mixed({A: 1, B: 1}))
    assert_formulas_match(theory)
    for name in ("spectrum", "power_spectrum"):
        assert not theory[name].expr.has(Node)
        assert set(theory.derivation(name).outcomes.values()) == {"passed"}


@given(
    st.lists(st.integers(-4, 4).filter(bool), min_size=3, max_size=3),
    st.sampled_from([1, -1]),
    st.sampled_from(["a", "c", "ac", ""]),
)
def test_a_root_exists_just_where_its_conditions_say(parts, sign, signed):
    """A coefficient that is `signed` is known to have the sign of its value."""
    names = [
        sympy.Symbol(x, positive=True) if x in signed else sympy.Symbol(x, real=True) for x in "abc"
    ]
    values = {x: abs(y) if x.is_positive else y for x, y in zip(names, parts, strict=True)}
    x = sympy.Dummy(positive=True)
    terms = zip(names, parts, (x**2, x, 1), strict=True)
    quadratic = sum(
        name * (sympy.sign(y) if name.is_positive else 1) * power for name, y, power in terms
    )
    root = QuadraticRoot.of(quadratic, x, sign)
    value = root.value.subs(values)
    assert sympy.simplify(quadratic.subs(values).subs(x, value)) == 0
    is_inner = bool(parts[1] ** 2 > 4 * parts[0] * parts[2] and 0 < value < 2)
    assert (
        value.is_real is False or root.exists(x, [x, 2 - x]).subs(values | {x: value}) == is_inner
    )


def test_a_wave_past_the_fold_is_refused():
    start = Step(behind=N * (b + sympy.sqrt(b**2 - 4 * r)) / 2)
    with pytest.raises(ValueError, match="no steady state lies behind"):
        fwsym.derive(ALLEE, start=start)["mean_field_speed"](b=3, r=4, D=50)


def test_a_tip_that_never_grows_has_no_case():
    model = fwsym.LatticeModel(
        events=crowded(n, (a + c) * n[i] / N, a * c + n[i] ** 2 / N**2, D), scale=N
    )
    speed = fwsym.derive(model, start=Step(behind=c * N))["mean_field_speed"]
    assert not speed.expr.has(sympy.I)
    assert speed(a=1, c=3, D=800, N=10**7) == pytest.approx(20)


def test_the_master_equation_shows_gains_as_gains():
    gains, _, losses = repr(fwsym.derive(PREDATOR.model)["master_equation"]).partition("P(n) ")
    assert "r (X_i - 1) P(X_i - 1)" in gains
    assert "(1 - " not in gains + losses


def test_a_root_that_turns_rational_keeps_its_numbers_and_its_range():
    there, back = sympy.symbols("a b", nonnegative=True)
    model = fwsym.IslandModel(N=10**5, m=0.2, s=0.25).with_mutation(there, back)
    state = fwsym.derive(model, start=Mixed(0.5))["steady_state"]
    assert state(a=0, b=0.05) == pytest.approx(0.8e5)
    with pytest.warns(fwsym.RangeWarning):
        state(a=0, b=0.05, N=10)
