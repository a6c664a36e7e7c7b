"""The genetics of a wave, against its known values, time stepping and simulation."""

import numpy as np
import pytest
import sympy

import fwsym
from fwsym import Box, Event, OneMutant, Step, gallery
from fwsym.checks.comparisons import judge
from fwsym.checks.mean_field import surfing
from fwsym.checks.registry import CHECKS
from fwsym.symbols import D, N, i, m, s
from fwsym.theory.validity import beyond_ranges

from helpers import checks_of, context_of, near
from zoo import EPIDEMIC, A, B, I, S, hops

slow = pytest.mark.slow
EXPANSION, r, C = (getattr(gallery.range_expansion, x) for x in ("model", "r", "C"))
WAVE = Step({A: N})
THIRD, SEEDS_A, SEEDS_B, FOOD = fwsym.species("Z P Q F")
KNOWN = {"N": 10**6, "m": 0.25, "r": 0.01, "C": 10}


def expansion(labels, births=lambda label, u: 1 + r * (1 + C * u), moves=None):
    u = sum(x[i] for x in labels) / N
    events = []
    for x in labels:
        events += [Event(births(x, u) * x[i], {x[i]: +1}), *(moves or hops)(x, m / 2)]
        events.append(Event((1 + r * u * (1 + C * u)) * x[i], {x[i]: -1}))
    return fwsym.LatticeModel(events=events, scale=N)


def with_vacancies():
    """Offspring fill empty places at home or next door, and neighbours replace one another."""
    u, events = (A[i] + B[i]) / N, []
    for x, other in ((A, B), (B, A)):
        parents = (1 - m) * x[i] + m * (x[i - 1] + x[i + 1]) / 2
        events += [
            Event((1 - u) * parents * (0.505 + 0.9 * u), {x[i]: +1}),
            Event(x[i] / 2, {x[i]: -1}),
            Event(other[i] * parents / N, {x[i]: +1, other[i]: -1}),
        ]
    return fwsym.LatticeModel(events=events, capacity=N).subs(N=10**6, m=1), Step({A: N / 2})


def with_seeds():
    u, events = (A[i] + B[i]) / N, []
    for plant, seed in ((A, SEEDS_A), (B, SEEDS_B)):
        events += [
            Event((1.02 + 0.5 * u) * plant[i], {seed[i]: +1}),
            Event(2 * seed[i], {seed[i]: -1, plant[i]: +1}),
            Event((1 + 0.52 * u**2) * plant[i], {plant[i]: -1}),
            *hops(seed, 2),
        ]
    start = Step({A: N, SEEDS_A: 0.76 * N})
    return fwsym.LatticeModel(events=events, scale=N).subs(N=10**6), start


def in_a_current():
    def drifting(x, rate):
        return [Event(k * rate * x[i], {x[i]: -1, x[i + d]: +1}) for d, k in ((1, 1.2), (-1, 0.8))]

    return expansion((A, B), moves=drifting).subs(N=10**6, m=1, r=0.03, C=10), WAVE


def bistable():
    model = expansion((A, B), lambda x, u: 1 + r * (u + C * u - 2 + 2 * u) + r * (1 - u))
    return model.subs(N=10**6, m=1, r=0.02, C=10), WAVE


def leftwards():
    return EXPANSION.subs(N=10**6, m=1, r=0.03, C=10), Step(0, {B: N})


def test_the_known_rates_of_loss():
    theory = fwsym.derive(EXPANSION, start=WAVE)
    assert 1e6 * theory["diversity_loss"](**KNOWN) == pytest.approx(1.068, abs=5e-4)
    k = sympy.sqrt(r * C / m)
    known = k * (C + 4) * sympy.tan(2 * sympy.pi / C) / (2 * sympy.pi * N)
    for boost in (5, 10, 23):
        at = {N: 7, m: 0.3, r: 0.02, C: boost}
        found = theory["diversity_loss_continuum"].expr.subs(at)
        assert float(found) == pytest.approx(float(known.subs(at)), rel=1e-12)
    assert theory["ancestor_distribution"](x=np.arange(-40, 90), **KNOWN).sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("boost", "words", "power"),
    [(1, "pulled.*1/ln³N", 0), pytest.param(3, r"semi-pushed.*N\^\(−0.48", 0.48, marks=slow)],
)
def test_a_front_that_its_tip_rules_has_only_a_scaling(boost, words, power):
    theory, at = fwsym.derive(EXPANSION, start=WAVE), KNOWN | {"C": boost}
    with pytest.raises(ValueError, match=f"{words}.*no known prefactor"):
        theory["diversity_loss"](**at)
    with pytest.raises(ValueError, match="not fully pushed"):
        theory["diversity_loss_continuum"](**at)
    scaling = theory["diversity_loss_scaling"]
    first, second = scaling(**at | {"N": [1e6, 1e12]})
    assert scaling.quoted and first / second == pytest.approx(1e6**power if power else 8, rel=0.02)


def test_what_has_no_labels_says_so():
    for model, start in ((gallery.cooperation.model, None), (EPIDEMIC, Step({I: N}, {S: N}))):
        assert "neutral labels" in fwsym.derive(model, start=start).why_not("diversity_loss")
    # Swapping these two changes nothing, but each is favoured when it is rare.
    balanced = expansion((A, B), lambda x, u: 2 + r * (1 + C * u) - x[i] / N)
    assert "diversity_loss" not in fwsym.derive(balanced, start=WAVE)


@slow
def test_the_answer_belongs_to_the_process():
    expected = fwsym.derive(EXPANSION, start=WAVE)["diversity_loss"](**KNOWN)
    selected = expansion((A, B), lambda x, u: 1 + r * (1 + C * u) + s * int(x == B))
    for model, start in (
        (EXPANSION, Step({A: N / 3, B: 2 * N / 3})),
        (EXPANSION, Step({B: N / 2})),
        (EXPANSION, Step(0, {A: N})),
        (EXPANSION, OneMutant(B, WAVE)),
        (expansion((B, THIRD, A)), Step({THIRD: N / 2, A: N / 2})),
        (selected.subs(s=0), WAVE),
    ):
        found = fwsym.derive(model, start=start)["diversity_loss"](**KNOWN)
        assert found == pytest.approx(expected, rel=1e-4), (model, start)
    with pytest.raises(ValueError, match="neutral only at s = 0"):
        fwsym.derive(selected, start=WAVE)["diversity_loss"](s=0.01, **KNOWN)


@pytest.mark.parametrize("part", [1, pytest.param(0, marks=slow)])
def test_the_neutral_point_is_not_where_growth_vanishes(part):
    """The labels are also alike at r = 0, or at C = 0."""

    def births(label, u):
        gain = s * int(label == B)
        return 1 + r * (1 + gain * part + C * u * (1 + gain))

    found = fwsym.derive(expansion((A, B), births), start=WAVE)["diversity_loss"]
    assert 1e6 * found(s=0, **KNOWN) == pytest.approx(1.068, abs=5e-4)


@slow
def test_labels_of_unequal_noise_and_a_retreat_are_refused():
    churn = [Event(D * B[i], {B[i]: k}) for k in (-1, 1)]
    noisier = fwsym.LatticeModel(events=[*EXPANSION.rates.events, *churn], scale=N)
    theory = fwsym.derive(noisier, start=WAVE)
    for name in ("diversity_loss", "diversity_loss_continuum", "surfing_probability"):
        with pytest.raises(ValueError, match="neutral only at D = 0"):
            theory[name](D=1, **KNOWN, **{"x": 0} if "surfing" in name else {})
    churn = [Event(x[i] ** 2 / N, {x[i]: k}) for x in (A, B) for k in (-1, 1)]
    uneven = fwsym.LatticeModel(events=[*EXPANSION.rates.events, *churn], scale=N)
    for name in ("diversity_loss", "diversity_loss_continuum"):
        with pytest.raises(ValueError, match="not in proportion"):
            fwsym.derive(uneven, start=WAVE)[name](**KNOWN)
    losing = expansion((A, B), lambda x, u: 1 + r * (C * u + 1 - 8 * (1 - u)))
    with pytest.raises(ValueError, match="does not advance"):
        fwsym.derive(losing, start=WAVE)["diversity_loss"](**KNOWN)


@slow
@pytest.mark.parametrize("make", [with_vacancies, with_seeds, in_a_current, bistable, leftwards])
def test_other_waves_agree_with_time_stepping(make):
    context = context_of(*make())
    verdicts = judge([x for check in checks_of(surfing) for x in check.run(context)])
    assert {"diversity_loss", "surfing_probability"} <= {x for y in verdicts for x in y.results}
    assert [x for x in verdicts if x.status != "passed"] == []


@slow
@pytest.mark.parametrize(("boost", "growth"), [(4.6, 0.002), (5, 0.005), (10, 0.012), (40, 0.003)])
def test_the_closed_forms_keep_their_declared_errors(boost, growth):
    theory, at = fwsym.derive(EXPANSION, start=WAVE), KNOWN | {"N": 1e15, "C": boost, "r": growth}
    for name, more in (
        ("diversity_loss", {}),
        ("surfing_probability", {"x": np.arange(-20, 21)}),
        ("ancestor_distribution", {"x": np.arange(-20, 21)}),
    ):
        closed = theory[f"{name}_continuum"]
        with beyond_ranges():
            error = np.abs(closed(**at, **more) / theory[name](**at, **more) - 1)
        allowed = closed.function.error_at(**at, **more)
        assert np.isfinite(allowed).any() and (error <= allowed).all(), name


FAST = EXPANSION.subs(N=500, m=1, r=0.05, C=10)


@slow
@pytest.mark.long
def test_simulated_waves_agree_with_the_adjoint_mode():
    context = context_of(FAST.subs(N=10_000), WAVE)
    context.budget = 10
    verdicts = judge(CHECKS["surfing.simulation"].run(context))
    assert len(verdicts) == 2 and all(x.status != "failed" and x.limit < 0.6 for x in verdicts)


@slow
@pytest.mark.long
def test_one_mutant_surfs_as_often_as_derived():
    """The mean frequency has the same limit, and less noise."""
    start = OneMutant(B, WAVE, at=20)
    options = {"until": "fixation", "method": "leap", "burn_in": 40, "replicas": 2400, "seed": 1}
    data = fwsym.run(FAST, start=start, times=[90, 20_000], **options).sel(species="B")
    expected = fwsym.derive(FAST, start=start)["surfing_probability"](x=20)
    early = data.isel(time=0)
    assert near(data, "fixation", expected) and near(early, "frequency", expected)
    assert early.frequency_stderr < 0.15 * expected


@slow
def test_exact_waves_and_leaps_agree():
    model, options = FAST.subs(N=40), {"times": [10, 40], "replicas": 320, "seed": 1}
    start = gallery.range_expansion.start
    exact, leaps = (fwsym.run(model, start=start, method=x, **options) for x in ("exact", "leap"))
    for name in ("heterozygosity", "displacement"):
        error = np.hypot(exact[f"{name}_stderr"], leaps[f"{name}_stderr"])
        assert (abs(exact[name] - leaps[name]) < 4.5 * error).all()
        assert (error < 0.1 * exact[name]).all()
    half = exact.density.sum("species").isel(time=-1)
    assert half.sel(i=0) / half.sel(i=-15) == pytest.approx(0.5, abs=0.1)


@slow
def test_the_mutant_is_put_at_its_distance():
    for distance in (-3, 0, 30):
        start = OneMutant(B, WAVE, at=distance)
        history = fwsym.trajectory(FAST, times=[0], start=start, method="leap", seed=1).isel(time=0)
        assert history["B"].sum() == 1 == history["B"].sel(i=distance)
        assert history["A"].sel(i=-2) > 250 > history["A"].sel(i=2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": OneMutant(B, WAVE, at=-999)}, "at must be from"),
        ({"start": OneMutant(B, WAVE, at=1.5)}, "whole number"),
        ({"start": OneMutant(B, WAVE), "habitat": Box(9)}, "takes no habitat"),
        ({"start": OneMutant(B, WAVE), "method": "deterministic"}, "exactly or by leaps"),
        ({"start": OneMutant(B, Step(0, {A: N}))}, "must run from behind"),
        ({"start": OneMutant(around=WAVE)}, "say which is the mutant"),
    ],
)
def test_a_wave_that_cannot_be_run_says_why(options, words):
    with pytest.raises(ValueError, match=words):
        fwsym.run(EXPANSION.subs(N=50, m=1, r=0.05, C=1), times=[1], **options)
