"""`speed`: its value, its error bar, its verdicts on the theories, and its command."""

import json
import signal
import time
from unittest import mock

import numpy as np
import pytest
from scipy import stats

import fwsym
from fwsym import Box, Event, Step
from fwsym.runs.speed.sequential import Goal, Round
from fwsym.symbols import N, i, n, s

from helpers import (
    started,
)
from zoo import (
    BISTABLE,
    CLINE,
    COOPERATORS,
    EPIDEMIC,
    INFECTED,
    MUTATING,
    PLANE,
    RIVER,
    SIDES,
    A,
    B,
    crowded,
    demes,
    hops,
)

slow = pytest.mark.slow
u = n[i] / N
LOGISTIC = fwsym.LatticeModel(
    events=[Event(2 * n[i], {n[i]: +1}), Event(n[i] * (1 + n[i] / N), {n[i]: -1}), *hops(n, 0.5)],
    scale=N,
)


def holding(found):
    return {x.name for x in found.theories if x.holds}


def agrees(found, truth, doubt=0.0):
    return abs(found.speed - truth) < 4 * np.hypot(found.stderr, doubt) < 0.05 * abs(truth)


@pytest.mark.slow
def test_the_engine_and_the_theories_follow_the_deme_size():
    small, middling, large = (
        fwsym.speed(fwsym.IslandModel(N=x, m=0.5, s=y), seed=1)
        for x, y in ((1, 0.1), (100, 0.5), (10**9, 0.5))
    )
    assert (small.method, middling.method, large.method) == ("exact", "exact", "leap")
    assert agrees(small, 0.025)  # a single kink
    assert holding(small) == {"speed_weak", "speed_corrected"}
    assert holding(middling) == set()
    assert holding(large) == {"lattice_speed", "speed_cutoff", "speed_cutoff_next"}
    assert 0.8932 < large.speed < 0.9004
    assert all(x.converged and x.stderr <= 0.01 * x.speed for x in (small, middling, large))


def test_a_seed_fixes_the_result_on_any_number_of_workers():
    one, two = (
        fwsym.speed(fwsym.IslandModel(N=1000, m=0.5, s=1), seed=3, workers=x) for x in (1, 2)
    )
    assert (one.speed, one.stderr) == (two.speed, two.stderr)


@slow
def test_a_front_with_an_active_rear_has_its_exact_speed():
    """Walkers that coalesce and give birth at the rate ε to each side advance at ε."""
    pairs = [(n[i], n[i + d]) for d in SIDES]
    events = [Event(x * (1 - y), {x: -1, y: +1}) for x, y in pairs]
    events += [Event(x * y, {x: -1}) for x, y in pairs] + [
        Event(2 * x * (1 - y), {y: +1}) for x, y in pairs
    ]
    model = fwsym.LatticeModel(events=events, capacity=1)
    assert agrees(fwsym.speed(model, seed=1), 2)
    assert agrees(fwsym.speed(model, start=Step(0, 1), seed=1), -2)


@slow
@pytest.mark.parametrize(
    ("model", "start"),
    [
        (COOPERATORS.subs(N=10**15, m=0.25, s=0.1, B=10), None),
        (BISTABLE.subs(N=10**9, m=0.03, s=0.5, a=0.7), None),
        (
            demes(0.7 * s * u**2 + 1e-4, 0.3 * s * (1 - u) ** 2 + 1e-4).subs(N=10**6, m=0.5, s=0.5),
            None,
        ),
    ],
    ids=["pushed", "creeping", "both states active"],
)
def test_a_pushed_front_in_large_demes_has_the_lattices_speed(model, start):
    found = fwsym.speed(model, start=start, seed=1)
    assert "lattice_speed" in holding(found)
    assert agrees(found, fwsym.derive(model, start=start)["lattice_speed"]())


@slow
@pytest.mark.parametrize(
    ("model", "start"),
    [
        (EPIDEMIC.subs(N=300), INFECTED),
        (LOGISTIC.subs(N=100), None),
        (RIVER.subs(N=1000, m=0.3, s=0.3), None),
    ],
    ids=["epidemic", "logistic", "river"],
)
def test_both_methods_agree(model, start):
    leapt, true = (
        fwsym.speed(model, start=start, method=x, seed=1, rtol=0.007) for x in ("leap", "exact")
    )
    assert agrees(leapt, true.speed, true.stderr)


@slow
def test_a_wider_strip_is_faster():
    narrow, wide = (
        fwsym.speed(PLANE.subs(N=30, m=0.4, s=0.5), habitat=Box(9, x), seed=1, rtol=0.006)
        for x in (1, 8)
    )
    line = fwsym.speed(fwsym.IslandModel(N=30, m=0.2, s=0.5), seed=1, rtol=0.006)
    assert agrees(narrow, line.speed, line.stderr)
    assert wide.speed > 1.1 * narrow.speed


@slow
@pytest.mark.parametrize(
    "model", [fwsym.IslandModel(N=10**6, m=0.5, s=0), BISTABLE.subs(N=10**6, m=0.02, s=0.5, a=0.3)]
)
def test_a_front_at_rest_ends_with_a_note(model):
    found = fwsym.speed(model, seed=1)
    assert abs(found.speed) < 4 * found.stderr < 1e-3
    assert not found.converged
    assert "cannot be told from 0" in found.notes[0]
    assert fwsym.speed(model, atol=1e-3, seed=1).converged


@pytest.mark.long
@slow
@pytest.mark.parametrize(
    ("model", "fine"),
    [
        (fwsym.IslandModel(N=20, m=0.05, s=0.1), 0.001),
        (fwsym.IslandModel(N=10**4, m=0.5, s=0.5), 0.0007),
    ],
    ids=["exact", "leap"],
)
def test_error_bars_cover_the_truth_at_their_rate(model, fine):
    truth, seeds = fwsym.speed(model, rtol=fine, seed=1000, progress=False), 150
    found = [fwsym.speed(model, seed=x) for x in range(seeds)]
    gaps = np.array([abs(x.speed - truth.speed) / x.stderr for x in found])
    for width, rate in ((1, 0.683), (2, 0.954)):
        assert stats.binomtest(int((gaps < width).sum()), seeds, rate).pvalue > 1e-3


def test_a_front_that_still_gathers_speed_is_not_settled():
    def settled(lag):
        measured = Round(0, 600.0, Goal(0.01, 0, 0, 0, 24, 0))
        for replica in range(24):
            times = measured.times_of(1, replica)
            measured.add(times, np.array([times - lag * np.log(times)] * 3))
        return measured

    assert not settled(3).is_settled
    assert settled(0.3).is_settled
    assert settled(0.3).stderr == pytest.approx(1 - settled(0.3).speed, rel=0.15)


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (fwsym.IslandModel(N=10), {}, "missing a value for m, s"),
        ("island", {}, "expected a model"),
        (RIVER.subs(N=9, m=0.1, s=0.1), {"rtol": 0}, "rtol must be"),
        (RIVER.subs(N=9, m=0.1, s=0.1), {"method": "deterministic"}, "unknown method"),
        (RIVER.subs(N=9, m=0.1, s=0.1), {"start": fwsym.Mixed(0.5)}, "no front"),
        (RIVER.subs(N=9, m=0.1, s=0.1), {"start": Step(0, 0)}, "same on both sides"),
        (RIVER.subs(N=10**10, m=0.1, s=0.1), {"method": "exact"}, "use the method 'leap'"),
        (CLINE.subs(N=9, m=0.1, s=0.1), {}, "same at every site"),
        (PLANE.subs(N=9, m=0.1, s=0.1), {}, "strip"),
        (EPIDEMIC.subs(N=9), {}, "needs its start"),
        (demes(s * u * (1 - u), s * u * (1 - u)).subs(N=999, m=0.5, s=0.1), {}, "splits in two"),
        (
            fwsym.LatticeModel(events=[Event(n[i], {n[i]: 1}), *hops(n, 0.5)], scale=9),
            {},
            "1.50888",
        ),
        pytest.param(EPIDEMIC.subs(N=1), {"start": INFECTED}, "no front lasts", marks=slow),
    ],
)
def test_what_has_no_speed_says_why(model, options, words):
    with pytest.raises(ValueError, match=words):
        fwsym.speed(model, **options)


def test_ctrl_c_returns_the_estimate_so_far():
    add = Round.add

    def interrupting(self, *arguments):
        add(self, *arguments)
        if self.tried == 10:
            raise KeyboardInterrupt

    with (
        mock.patch.object(Round, "add", interrupting),
        pytest.warns(UserWarning, match="interrupted"),
    ):
        found = fwsym.speed(fwsym.IslandModel(N=100, m=0.5, s=0.5), seed=1)
    assert (found.interrupted, found.converged, found.replicas) == (True, False, 10)


@slow
def test_the_command_foretells_a_long_wait_and_answers_ctrl_c():
    engine = started("speed", "island", "N=1e6", "m=0.5", "s=0.5", "--rtol=1e-5", "--json")
    assert "This precision will take about" in engine.stderr.readline()
    time.sleep(1)
    engine.send_signal(signal.SIGINT)
    found = json.loads(engine.communicate(timeout=20)[0])
    assert (engine.returncode, found["interrupted"]) == (130, True)
    assert abs(found["speed"] - 0.882) < 4 * found["stderr"] + 0.001
    assert {"name", "value", "holds"} <= set(found["theories"][0])


@slow
def test_a_sharp_edge_that_nears_the_end_of_its_window_is_not_misplaced():
    moves = [Event(n[i] ** 2 / N, {n[i]: -1, n[i + d]: +1}) for d in SIDES]
    model = fwsym.LatticeModel(events=[*crowded(n, 1, u, 0)[:2], *moves], scale=N).subs(N=10**6)
    found = fwsym.speed(model, rtol=0.001, seed=1)
    assert agrees(found, fwsym.derive(model)["lattice_speed"]())


@slow
def test_the_state_ahead_is_settled_and_the_foremost_front_is_followed():
    fading = [*crowded(A, B[i] / N + 0.5, A[i] / N, 0.5), Event(1e-4 * B[i], {B[i]: -1})]
    model = fwsym.LatticeModel(events=fading, scale=N).subs(N=10**4)
    assert agrees(fwsym.speed(model, start=Step({A: N, B: N}, {B: N}), seed=1), 0.981, 0.003)
    led = fwsym.speed(MUTATING.subs(N=10**6, mu=0.01), start=Step({A: N}), seed=1)
    assert 1.44 < led.speed < 1.509


@pytest.mark.slow
def test_a_front_that_faces_left_gets_no_speed_of_one_that_faces_right():
    model, start = fwsym.IslandModel(N=5, m=0.3, s=0.5), fwsym.Step(behind=0, ahead=5)
    found = fwsym.speed(model, start=start, rtol=0.2, seed=1, progress=False)
    assert found.speed < 0 and found.theories[0].value < 0
    assert "needs the default start" in found.unavailable["mean_field_speed"]
