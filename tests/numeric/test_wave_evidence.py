"""A wave is returned where the start leads to one, and only there."""

import numpy as np
import pytest

import fwsym
from fwsym import Event, Mixed, Patch, RangeWarning, Step, gallery
from fwsym.numeric.mean_field import lattice_front, wave_search
from fwsym.symbols import N, i

from zoo import A, B

x, y = A[i], B[i]
slow = pytest.mark.slow


def hops(kind, right, left=None):
    rates = {1: right, -1: right if left is None else left}
    return [Event(rate * kind[i], {kind[i]: -1, kind[i + d]: 1}) for d, rate in rates.items()]


def logistic(kind, rate, crowd):
    return [Event(rate * kind[i], {kind[i]: 1}), Event(rate * kind[i] * crowd / N, {kind[i]: -1})]


def theory(events, start, size=10**8):
    return fwsym.derive(fwsym.LatticeModel(events=events, scale=N).subs(N=size), start=start)


@slow
def test_the_cut_off_counts_individuals_and_not_the_volume():
    few = theory(logistic(A, 1, 10**6 * x) + hops(A, 1), Step(behind=20), 2 * 10**7)
    hunt = [Event(2000 * x * y / N, {x: -1}), Event(2 * x * y / N, {y: 1}), Event(y, {y: -1})]
    rare = theory(logistic(A, 1, x) + hunt + hops(B, 1), Patch({B: [10]}, around={A: N}), 10**5)
    for found in (few, rare):
        with pytest.warns(RangeWarning, match="cut-off takes"):
            found["speed_cutoff"]()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("feed", "slow_hop", "fast_hop", "reason"),
    [(3, 2.8, 22.4, "pattern-forming"), (1, 1, 1, "dies out"), (4, 1, 1, "pattern-forming")],
)
def test_a_patch_in_a_brusselator_sends_no_wave(feed, slow_hop, fast_hop, reason):
    events = [Event(1.5 * N, {x: 1}), Event(x, {x: -1}), Event(feed * x, {x: -1, y: 1})]
    events += [Event(x * x * y / N**2, {x: 1, y: -1}), *hops(A, slow_hop), *hops(B, fast_hop)]
    found = theory(events, Patch({A: [2 * N]}, around={A: 3 * N / 2, B: 2 * feed * N / 3}))
    for name in ("lattice_speed", "front_class"):
        with pytest.raises(ValueError, match=reason):
            found[name]()


@slow
def test_the_faster_of_two_strains_sets_the_speed():
    events = logistic(A, 0.1, x + y) + logistic(B, 0.025, x + y) + hops(A, 1) + hops(B, 4)
    race = theory(events, Step(behind={A: N / 2, B: N / 2}, ahead={}))
    decays = np.linspace(0.01, 1, 100_000)
    fastest = ((0.1 + 2 * np.cosh(decays) - 2) / decays).min()
    assert [race["lattice_speed"](), race["linear_speed"]()] == pytest.approx([fastest] * 2)
    assert race["speed_cutoff"]() == pytest.approx(0.6255, abs=1e-4)


@slow
def test_hops_in_proportion_to_the_density_have_a_wave():
    """The continuum's speed is √(rD/2) with D = 1 (Newman, J. Theor. Biol. 85, 325, 1980)."""
    porous = theory(logistic(A, 0.01, x) + hops(A, x / N / 2), Step(behind=N), 10**6)
    assert porous["lattice_speed"]() == pytest.approx(0.005**0.5, rel=2e-3)


@slow
def test_a_fed_species_spreads_anomalously_with_a_warning():
    events = logistic(A, 3, x) + logistic(B, 1, y) + [Event(y, {x: 1})] + hops(A, 1) + hops(B, 4)
    with pytest.warns(RangeWarning, match="less than one individual"):
        found = theory(events, Step(behind={A: N, B: N}, ahead={}))["lattice_speed"]()
    decay = np.arccosh(4 / 3)  # at which both grow alike
    assert found == pytest.approx((1 + 8 / 3) / decay)


@slow
def test_neutral_labels_share_a_wave_and_have_none_between_them():
    def room(site):
        return (N - A[site] - B[site]) / N

    events = [Event(x * y / N, {x: d, y: -d}) for d in (-1, 1)]
    for z in (A, B):
        events += [Event(z[i] * room(i), {z[i]: 1}), Event(0.7 * z[i] * room(i), {z[i]: -1})]
        events += [Event(z[i] * room(i + d) / 4, {z[i]: -1, z[i + d]: 1}) for d in (-1, 1)]
    model = fwsym.LatticeModel(events=events, capacity=N).subs(N=10**6)
    labelled = fwsym.derive(model, start=Step(behind={A: N / 2, B: N / 2}))
    assert labelled["lattice_speed"]() == pytest.approx(0.571369, abs=1e-6)
    with pytest.raises(ValueError, match="neutral labels"):
        fwsym.derive(model, start=Step(behind={A: N}, ahead={B: N}))["lattice_speed"]()


@slow
def test_a_release_has_a_speed_only_if_it_takes_hold():
    drive = gallery.gene_drive.model.subs(N=10_000, D=2, s=0.62)
    with pytest.raises(ValueError, match="dies out"):
        fwsym.speed(drive, start=Patch([1]), seed=1)
    with pytest.raises(ValueError, match="dies out"):
        fwsym.derive(drive, start=Patch([N] * 2))["lattice_speed"]()
    released = fwsym.derive(drive, start=Patch([N] * 40))
    assert released["lattice_speed"]() == fwsym.derive(drive)["lattice_speed"]() > 0


@slow
def test_a_zone_is_pinned_only_if_drift_cannot_cross_the_barrier():
    zone = gallery.hybrid_zone.model.subs(m=0.5, s=0.2)
    small, huge = (fwsym.derive(zone.subs(N=size))["front_diffusion"] for size in (2000, 10**15))
    assert 10 * small() == pytest.approx(0.0083, abs=0.0016)  # as simulated at N = 200
    with pytest.raises(ValueError, match="pinned"):
        huge()


def test_biased_hops_are_stable():
    ranged = theory(hops(A, x / N, x / N / 3), Mixed(2), 1000)
    assert ranged["covariance_large_N"](p=[0, 1]) == pytest.approx([1000, 0], abs=1e-6)


@pytest.fixture
def without_the_solvers(monkeypatch):
    for module in (wave_search, lattice_front):
        monkeypatch.setattr(module, "solved_wave", lambda *arguments: None)
    lattice_front.front_of.cache_clear()
    yield
    lattice_front.front_of.cache_clear()


@slow
def test_time_stepping_stands_in_for_the_solvers(without_the_solvers, monkeypatch):
    speed = fwsym.derive(gallery.cooperation.model.subs(N=10**8, m=0.5, s=0.004))["lattice_speed"]
    assert speed(B=10) == pytest.approx(1.2 * 0.02**0.5 / 2, rel=5e-3)
    monkeypatch.setattr(wave_search, "stages", lambda *arguments: [])
    with pytest.raises(ValueError, match="the solver failed to find"):
        speed(B=11)


@slow
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(("inhibition", "speed"), [(10, 0.235463), (20, 0.1210)])
def test_the_long_tail_of_a_species_that_is_used_up_is_not_cut_off(inhibition, speed, side):
    """Murray's Belousov–Zhabotinsky front. The speeds are from plain Runge–Kutta steps."""
    events = [*logistic(A, 1, x + inhibition * y), Event(1.25 * x * y / N, {y: -1})]
    found = theory(events + hops(A, 4) + hops(B, 4), Step(*[{A: N}, {B: N}][::side]))
    assert found["lattice_speed"]() == pytest.approx(side * speed, rel=3e-3)
