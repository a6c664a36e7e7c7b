"""Fixation, absorption and the total's distribution in a box, against what is known of them."""

import math
import pickle
import random

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

import fwsym
from fwsym import Box, Event, Mixed, OneMutant, Patch, gallery
from fwsym.checks import finite
from fwsym.checks.comparisons import judge
from fwsym.derivations.core.nodes import OfChain
from fwsym.numeric.finite import absorption, occupation
from fwsym.symbols import D, N, i, j, n, s

from helpers import checks_of, context_of, near
from zoo import CLINE, PLANE, STONES, THREE_TYPES, A, B, I, S, hops, swap

slow = pytest.mark.slow
ONE, K = OneMutant(), fwsym.species("K")
a, b = sympy.symbols("a b", positive=True)
SIS = fwsym.LatticeModel(up=2 * n[i] * (N - n[i]) / N, down=n[i], capacity=N)
LOGISTIC = fwsym.LatticeModel(up=2 * n[i], down=n[i] * (1 + n[i] / N), scale=N)
SIR = fwsym.LatticeModel(
    events=[Event(b * S[i] * I[i] / N, {S[i]: -1, I[i]: +1}), Event(I[i], {I[i]: -1})], scale=N
)
U = n[i] / N
ALLEE = fwsym.LatticeModel(
    events=[
        Event((a * U + 0.2) * n[i] * (1 - U), {n[i]: +1}),
        Event(n[i], {n[i]: -1}),
        *(swap(D, d) for d in (-1, 1)),
    ],
    capacity=N,
)


def theory(model, *sides, start=ONE, walls=False):
    return fwsym.derive(model, start=start, habitat=Box(*sides, walls=walls))


def moran(advantage, size):
    return math.expm1(-math.log1p(advantage)) / math.expm1(-size * math.log1p(advantage))


@pytest.mark.parametrize(
    ("model", "sides", "advantage"),
    [
        (fwsym.IslandModel(N=4, m=0.3), (5,), 0.1),
        (fwsym.IslandModel(N=1, m=1), (100,), -0.5),  # 1e-30, from 2¹⁰⁰ states
        (fwsym.IslandModel(N=3, m=1e-30), (3,), 0.2),
        (fwsym.IslandModel(N=1000, m=0.3), (1,), -0.3),
        (STONES.subs(N=3, m=0.5), (4,), 1e-9),
        (PLANE.subs(N=1, m=0.5), (4, 3), 0.3),
        pytest.param(fwsym.IslandModel(N=14, m=0.1), (5,), -0.6, marks=slow),
        pytest.param(fwsym.IslandModel(N=300, m=0.1), (2,), -0.1, marks=slow),
    ],
    ids=str,
)
def test_a_moran_mutant_fixes_as_in_one_deme(model, sides, advantage):
    expected = moran(advantage, model.deme_size() * math.prod(sides))
    found = theory(model, *sides)["fixation_probability"](s=advantage)
    assert found == pytest.approx(expected, rel=1e-8, abs=0)


def test_small_systems_have_formulas():
    ring = theory(fwsym.IslandModel(N=1), 5)
    assert (
        sympy.cancel(ring["fixation_probability"].expr - (s / (1 + s)) / (1 - (1 + s) ** -5)) == 0
    )
    contact = theory(gallery.contact_process.model, 4, start=Patch([1] * 4))["absorption_time"]
    assert contact.expr.subs(gallery.contact_process.b, 3) == sympy.Rational(95, 12)
    neutral = theory(fwsym.IslandModel(N=3, s=0), 1)
    assert neutral["decay_rate"].expr == sympy.Rational(2, 3)
    assert not neutral["distribution"].expr.has(OfChain)
    assert neutral["distribution"](total=range(4), t=0.7).sum() == pytest.approx(1)


def test_a_formula_gives_way_at_other_values():
    """Its states are those of one N, and of rates that do not vanish."""
    result = theory(fwsym.IslandModel(N=2, m=0.5), 2)["fixation_probability"]
    assert not result.expr.has(OfChain)
    assert result(N=[2, 7], s=0.1) == pytest.approx([moran(0.1, 4), moran(0.1, 14)])
    lonely = fwsym.LatticeModel(events=[*STONES.rates.events[:2], swap(a - 1, 1)], capacity=N)
    apart = theory(lonely.subs(N=2), 2)["fixation_probability"]
    assert apart(a=2, s=0) == pytest.approx(0.25)
    assert apart(a=1, s=0) == 0  # where the formula's limit is 1/4


def test_one_deme_has_sums_over_any_size():
    assert theory(fwsym.IslandModel(s=0), 1)["fixation_time"].expr == N - 1
    closed = theory(fwsym.IslandModel(), 1)["fixation_probability"]
    assert closed(N=10**12, s=[0, 1e-12]) == pytest.approx([1e-12, 1e-12 / -math.expm1(-1)])
    endemic = theory(SIS, 1, start=Patch([N / 2]))["absorption_time"]
    assert endemic.expr.has(sympy.Sum, sympy.Product) and not endemic.expr.has(OfChain)
    assert endemic(N=[100, 400]) == pytest.approx([1.280970e8, 9.051151e32], rel=1e-6)
    assert float(endemic.expr.subs(N, 4).doit()) == pytest.approx(endemic(N=4))


def test_a_time_of_1e32_decays_as_one_exponential():
    endemic = theory(SIS.subs(N=400), 1, start=Patch([200]))
    life = endemic["absorption_time"]()
    assert endemic["decay_rate"]() * life == pytest.approx(1, rel=1e-9)
    assert endemic["distribution"](total=0, t=[1e3, life]) == pytest.approx(
        [1e3 / life, 1 - 1 / math.e], rel=0.01, abs=0
    )


def test_the_contact_process_on_ten_sites():
    ring = theory(gallery.contact_process.model, 10, start=Patch([1] * 10))
    assert ring["absorption_time"](b=3) == pytest.approx(25.769858, rel=1e-7)


def test_tails_of_a_distribution_keep_their_digits():
    deaths = fwsym.LatticeModel(events=[Event(n[i], {n[i]: -1})], capacity=60)
    found = theory(deaths, 1, start=Patch([60]))["distribution"](total=range(62), t=[[0.1], [3]])
    expected = stats.binom.pmf(range(62), 60, np.exp([[-0.1], [-3]]))
    assert expected[expected > 0].min() < 1e-60
    assert found == pytest.approx(expected, rel=1e-9, abs=0)


def test_counts_without_a_capacity_have_a_bound_on_their_error():
    inflow = fwsym.LatticeModel(up=N + 0 * n[i], down=n[i], scale=N).subs(N=3)
    poisson = theory(inflow, 2, start=Patch([0]))
    totals = np.arange(40)
    for found, mean in (
        (poisson["stationary_distribution"](total=totals), 6),
        (poisson["distribution"](total=totals, t=1), 6 * (1 - 1 / math.e)),
    ):
        assert found == pytest.approx(stats.poisson.pmf(totals, mean), rel=1e-8, abs=0)
    (small,) = poisson["distribution"].small_parameters
    assert small.limit == 1e-6 and poisson["distribution"].function.error_at(total=5, t=1) < 1e-9


def test_the_ceiling_lies_beyond_a_barrier():
    """A lone individual all but never crosses it, but would then live so long that it counts."""
    growth = n[i] * (0.1 + 6 * U**2 / (1 + U**2))
    rare = fwsym.LatticeModel(up=growth, down=n[i] * (1 + U), scale=N).subs(N=100)
    with mpmath.workdps(30):
        term = total = mpmath.mpf(1) / 1.01
        for count in range(1, 2000):
            up = growth.subs({n[i]: count, N: 100})
            term *= mpmath.mpf(up) / ((count + 1) * (1 + (count + 1) / 100))
            total += term
    assert total > 1e6
    assert theory(rare, 1)["absorption_time"]() == pytest.approx(float(total), rel=1e-8)


def test_several_species_have_an_axis():
    start = OneMutant(B, around={A: N})
    neutral = theory(THREE_TYPES.subs(N=2, m=0.5), 3, start=start)
    assert neutral["fixation_probability"]() == pytest.approx([5 / 6, 1 / 6])
    living = theory(gallery.range_expansion.model.subs(N=3, m=1, r=0.5, C=1), 1, start=start)
    assert living["fixation_probability"]() == pytest.approx([2 / 3, 1 / 3])
    sizes = theory(SIR.subs(N=2), 1, start=OneMutant(I, around={S: 3}))["stationary_distribution"]
    assert sizes(b=1, total=range(3))[:, 0] == pytest.approx([5 / 18, 2 / 9, 1 / 2])


def test_the_decay_rate_of_a_homogeneous_population():
    """Its pairs give it without selection, in any box. With selection the chain does."""
    neutral = fwsym.IslandModel(N=3, m=0.4, s=0)
    pairs, chain = (theory(neutral, 4, start=x)["decay_rate"] for x in (Mixed(0.5), ONE))
    assert chain.definition.is_finite and not pairs.definition.is_finite
    assert chain() == pytest.approx(pairs(), rel=1e-7)
    selected = [theory(neutral.subs(s=1), 4, start=x)["decay_rate"]() for x in (Mixed(0.5), ONE)]
    assert selected[0] == pytest.approx(selected[1]) and selected[0] > 1.5 * pairs()
    large = theory(neutral.subs(s=1), 50, start=Mixed(0.5))["decay_rate"]
    assert large(s=0) == theory(neutral, 50, start=Mixed(0.5))["decay_rate"]()


@pytest.mark.parametrize(
    ("model", "sides", "start", "name", "words"),
    [
        (STONES.subs(N=9, m=1, s=0), (30,), Mixed(0.5), "fixation_time", "up to 1.7e28.*simulate"),
        (STONES.subs(N=9, m=1, s=0), (10**4,), ONE, "fixation_time", "too many"),
        (
            fwsym.IslandModel(N=9, m=1, s=0).with_mutation(0.1),
            (7,),
            ONE,
            "absorption_time",
            "for ever",
        ),
        (fwsym.IslandModel(N=1, m=1, s=0).with_mutation(0.1), (2,), ONE, "decay_rate", "for ever"),
        (SIS.subs(N=9), (2,), ONE, "fixation_probability", "no species can fix"),
        (SIS.subs(N=10**4), (1,), ONE, "absorption_time", "passes 1e308"),
        (SIS.subs(N=9), (1,), Patch([N / 2]), "absorption_time", "whole number.*not 4.5"),
        (STONES.subs(N=200, m=1, s=-0.99), (1,), ONE, "fixation_time", "below 1e-270"),
        (STONES.subs(N=40, m=1, s=0), (2,), Patch([0]), "fixation_time", "cannot happen"),
        (gallery.branching_walk.example, (1,), ONE, "absorption_time", "check the population's"),
        (fwsym.GeometricModel(lam=0.5, s=0), (4,), ONE, "fixation_time", "kernel"),
    ],
)
def test_refusals_name_their_cause(model, sides, start, name, words):
    with pytest.raises(ValueError, match=words):
        theory(model, *sides, start=start)[name]()


def test_a_result_needs_a_box_and_pickles():
    with pytest.raises(ValueError, match=r"give habitat=fwsym.Box"):
        fwsym.derive(STONES)["fixation_time"]
    result = theory(STONES.subs(N=2, m=1, s=0), 2)["fixation_time"]
    assert pickle.loads(pickle.dumps(result))() == result()


def test_a_fault_in_the_rates_is_named_each_time():
    ratio = fwsym.LatticeModel(
        events=[Event(A[i] * B[i] / (A[i] + B[i]), {A[i]: -1}), Event(B[i], {B[i]: -1})],
        capacity=30,
    )
    both = theory(ratio, 1, start=Patch({A: [9], B: [9]}))
    for name in ("absorption_time", "decay_rate"):
        with pytest.raises(ValueError, match=r"event 1 has the rate nan .* \[0, 0\]"):
            both[name]()


def random_problem(seed):
    """Events that are mirrored or not, in any box and from any start."""
    draw = random.Random(seed)
    is_plane, kinds, is_shared = (
        draw.random() < 0.3,
        draw.choice([[n], [A, B]]),
        draw.random() < 0.5,
    )
    shifts = [(1, 0), (0, 1), (0, 0)] if is_plane else [(0,), (1,), (2,)]

    def at(species, shift=(0, 0)):
        return species[tuple(x + k for x, k in zip((i, j)[: 1 + is_plane], shift, strict=False))]

    def room(species, shift=(0, 0)):
        return N - sum(at(x, shift) for x in (kinds if is_shared else [species]))

    events = [Event(at(x) * room(x), {at(x): 1}) for x in kinds if is_shared and kinds[1:]]
    for _ in range(draw.randint(2, 5)):
        own, other, shift, kind = *draw.choices(kinds, k=2), draw.choice(shifts), draw.randrange(5)
        rate = draw.choice([1, a, a + 1, sympy.Rational(1, 3), 1, 1, i])
        for there in {shift, tuple(-x for x in shift)} if draw.random() < 0.7 else [shift]:
            forms = (
                (at(own, there) * room(own), {at(own): 1}),
                (at(own) * room(own, there), {at(own, there): 1}),
                (at(own) * (1 + at(other, there)), {at(own): -1}),
                (at(own) * room(own, there), {at(own): -1}),
                (at(own) * room(own, there), {at(own, there): 1, at(own): -1}),
            )
            events.append(Event(rate * forms[kind][0], forms[kind][1]))
    model = fwsym.LatticeModel(events=events, capacity=N)
    kinds = model.rates.species
    size = 2 if is_shared and kinds[1:] else draw.choice([1, 2])
    sides = draw.choice([(2, 2), (3, 2), (3, 3)] if is_plane else [(2,), (3,), (4,), (5,)])
    mutant = OneMutant(kinds[-1], {kinds[0]: N} if kinds[1:] else 0)
    start = draw.choice([Mixed(dict.fromkeys(kinds, 0.3)), mutant])
    values = dict.fromkeys(model.parameters, 2) | {"N": size}
    return model.subs(values), start, Box(*sides, walls=draw.random() < 0.4)


def verdicts(model, start, habitat):
    context = context_of(model, start, habitat)
    checks = (x for x in checks_of(finite) if x.on(context.problem))
    return judge([x for check in checks for x in check.run(context)])


@pytest.mark.parametrize("first", [0, *(pytest.param(x, marks=slow) for x in range(8, 160, 8))])
def test_random_events_agree_with_every_state(first):
    found = [x for seed in range(first, first + 8) for x in verdicts(*random_problem(seed))]
    assert found and [x for x in found if x.status != "passed"] == []


@slow
@pytest.mark.parametrize(
    ("model", "start", "habitat"),
    [
        (CLINE.subs(N=2, m=0.5, s=0.3), ONE, Box(5, walls=True)),
        (LOGISTIC.subs(N=5), Mixed(0.5), Box(1)),
        (LOGISTIC.subs(N=8), Patch([3]), Box(1)),
        (fwsym.IslandModel(N=40, m=1, s=0.1).with_mutation(0.01, 0), Patch([7]), Box(1)),
        (fwsym.IslandModel(N=40, m=1, s=0.1).with_mutation(0.01), ONE, Box(1)),
        (
            fwsym.LatticeModel(events=[*SIR.rates.events, *hops(I, 1)], scale=N).subs(N=2, b=3),
            OneMutant(I, {S: 1}),
            Box(2),
        ),
    ],
)
def test_models_at_the_edges_agree_with_every_state(model, start, habitat):
    found = verdicts(model, start, habitat)
    assert found and [x for x in found if x.status != "passed"] == []


@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(0, 40))
def test_elimination_keeps_every_digit(seed, size, decades):
    draw = np.random.default_rng(seed)
    flows = draw.random((size, size)) * 10.0 ** draw.uniform(-decades, 0, (size, size))
    np.fill_diagonal(flows, 0)
    exits, source = 10.0 ** draw.uniform(-decades, 0, size), draw.random(size)
    with mpmath.workdps(120):
        matrix = -mpmath.matrix(flows.tolist())
        for row in range(size):
            matrix[row, row] = mpmath.fsum([*flows[row], exits[row]])
        exact = [float(x) for x in mpmath.lu_solve(matrix.T, source.tolist())]
    found = occupation.eliminated(sparse.csr_array(flows), exits)(source)
    assert found == pytest.approx(exact, rel=1e-12, abs=0)


@slow
@pytest.mark.parametrize(
    ("model", "sites", "name"),
    [
        (ALLEE.subs(N=23, a=20, D=1), 3, "absorption_time"),  # 3e32, from behind a barrier
        (ALLEE.subs(N=70, a=8, D=1), 2, "absorption_time"),
        (ALLEE.subs(N=23, a=8, D=1), 3, "decay_rate"),
        (fwsym.IslandModel(N=6, m=1e-9, s=0.1), 5, "fixation_time"),
        (gallery.contact_process.model.subs(b=0.3), 15, "decay_rate"),
    ],
)
def test_iteration_agrees_with_elimination(model, sites, name, monkeypatch):
    eliminated = theory(model, sites)[name]()
    absorption.population_of.cache_clear()
    monkeypatch.setattr(occupation, "eliminated", lambda flows, exits: None)
    assert theory(model, sites)[name]() == pytest.approx(eliminated, rel=2e-7, abs=0)
    absorption.population_of.cache_clear()


@slow
def test_iteration_refuses_what_it_cannot_prove(monkeypatch):
    monkeypatch.setattr(occupation, "eliminated", lambda flows, exits: None)
    monkeypatch.setattr(occupation, "MOST_KEPT", 0)
    with pytest.raises(ValueError, match="cannot be solved to 7 digits"):
        theory(ALLEE.subs(N=20, a=20, D=1), 3)["absorption_time"]()
    absorption.population_of.cache_clear()


def both_ways(model, **where):
    """The probability of fixation, which a simulation must confirm."""
    exact = fwsym.derive(model, **where)["fixation_probability"]()
    assert near(fwsym.run(model, until="fixation", seed=1, **where), "fixation", exact)
    assert {x.status for x in verdicts(model, **where)} == {"passed"}
    return exact


@pytest.mark.parametrize("size", [4, pytest.param(30, marks=slow)])
def test_a_landscape_is_no_rival_and_is_not_replaced(size):
    meet = A[i] * (N - A[i]) / N
    events = [Event((1 + K[i] / 10) * meet, {A[i]: +1}), Event(meet, {A[i]: -1})]
    model = fwsym.LatticeModel(events=events, capacity=N).subs(N=size)
    found = both_ways(model, start=OneMutant(A, {K: 2}), habitat=Box(1))
    assert found == pytest.approx([moran(0.2, size), 0])


@slow
def test_a_landscape_may_set_the_carrying_capacity():
    def logistic(most):
        births = [Event(2 * x[i], {x[i]: +1}) for x in (A, B)]
        deaths = [Event(x[i] * (A[i] + B[i]) / most, {x[i]: -1}) for x in (A, B)]
        return fwsym.LatticeModel(events=births + deaths, scale=1)

    start = OneMutant(B, {A: 2, K: 3})
    mapped, plain = theory(logistic(K[i]), 1, start=start), OneMutant(B, {A: 2})
    expected = theory(logistic(3), 1, start=plain)["absorption_time"]()
    assert mapped["absorption_time"]() == pytest.approx(expected)
    assert mapped["fixation_probability"]() == pytest.approx([0.5, 0.5, 0])
    data = fwsym.run(logistic(K[i]), start=start, habitat=Box(1), until="fixation", seed=1)
    assert near(data, "fixation", [0.5, 0.5, 0])


@pytest.mark.parametrize("size", [2, pytest.param(9, marks=slow)])
def test_two_loci_may_both_fix(size):
    events = [Event(x[i] * (N - x[i]), {x[i]: k}) for x in (A, B) for k in (-1, 1)]
    model = fwsym.LatticeModel(events=events, capacity=N).subs(N=size)
    found = both_ways(model, start=Patch({A: [1], B: [1]}), habitat=Box(1))
    assert found == pytest.approx([1 / size] * 2)
