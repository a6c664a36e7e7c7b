"""What the tests of several folders share."""

import itertools
import os
import signal
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import sympy
from scipy import stats

import fwsym
from fwsym import Box, Event, Patch
from fwsym.checks import homogeneous, linear_noise
from fwsym.checks.comparisons import judge
from fwsym.checks.context import Context
from fwsym.checks.registry import CHECKS
from fwsym.derivations.registry import results_of
from fwsym.models.problem import Problem
from fwsym.runs.engines import general_engine_of
from fwsym.simulate.ensemble.plan import Plan
from fwsym.simulate.ensemble.rows import replica_rows
from fwsym.simulate.reference.master import Chain
from fwsym.symbols import i, j

from zoo import A, B

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
FALSE_ALARM = 1e-5


def named_result(name):
    topic, quantity = name.split(".")
    return fwsym.derive(topic)[quantity]


def names_of(*modules):
    """Of the results that these modules derive."""
    return {x.name for module in modules for x in results_of(module)}


def context_of(model, start=None, habitat=None):
    return Context(Problem(model, start, habitat), itertools.count(1))


def checks_of(*modules):
    """Their symbolic and numeric checks."""
    names = [x.__name__ for x in modules]
    return [x for x in CHECKS.values() if x.compare.__module__ in names and not x.simulates]


def numeric_verdicts(model, start, habitat):
    context = context_of(model, start, habitat)
    found = (x.run(context) for x in checks_of(homogeneous, linear_noise) if x.on(context.problem))
    return judge([comparison for group in found for comparison in group])


def started(*words, **options):
    command = [sys.executable, "-m", "fwsym", *map(str, words)]
    # A shell's background job ignores Ctrl-C, and its children would inherit that.
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL) if os.name == "posix" else None
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, text=True, preexec_fn=listen, **pipes, **options)


def near(data, name, expected, allowance=0.0):
    return bool((abs(data[name] - expected) <= 4.5 * data[f"{name}_stderr"] + allowance).all())


def random_population(seed):
    """Events that read and change any nearby counts, in a small box of either kind."""
    random = np.random.default_rng(seed)
    is_plane, is_bounded, walls = (bool(seed >> bit & 1) for bit in range(3))
    kinds, size = [A, B][: random.integers(1, 3)], int(random.integers(1, 3))
    sides = (
        tuple(random.permutation([2, 3 if len(kinds) == 1 else 2]))
        if is_plane
        else (random.integers(2, 6),)
    )
    offsets = (
        list(itertools.product((-1, 0, 1), repeat=2)) if is_plane else [(x,) for x in range(-2, 3)]
    )
    counts = [
        x[tuple(a + k for a, k in zip((i, j), shift, strict=False))]
        for x in kinds
        for shift in offsets
    ]

    def some(number):
        return [counts[x] for x in random.choice(len(counts), number, replace=False)]

    def event():
        changes = {
            x: int(random.choice([-2, -1, -1, 1, 1, 2][size == 1 : 5 + size - 1]))
            for x in some(random.integers(1, 4))
        }
        x, y = some(2)
        shapes = (
            1 + x * y,
            sympy.exp(x - y),
            (1 + x) / (1 + y),
            sympy.Max(x, y),
            1 + sympy.Mod(i, 2),
        )
        rate = sympy.Rational(random.integers(1, 30), 10) * shapes[random.integers(len(shapes))]
        for count, change in changes.items():
            room = count if change < 0 else size - count if is_bounded else None
            rate *= 1 if room is None else sympy.binomial(room, abs(change))
        return Event(rate, changes)

    while True:  # until much can happen
        listed = [event() for _ in range(random.integers(1, 5))]
        model = fwsym.LatticeModel(events=listed, **{"capacity" if is_bounded else "scale": size})
        start = Patch({x: random.integers(size + 1, size=sides) for x in model.rates.species})
        try:
            engine = general_engine_of(Problem(model, start, Box(*sides, walls=walls)))
        except ValueError as refusal:
            assert "coincide" in str(refusal)
            continue
        # In so small a ring one event can change a count twice, and so take it out of range.
        is_sound = walls or all(
            len({(x[0], x[1] % sides[0], x[2] % sides[-1]) for x in row}) == len(row)
            for row in engine.rules.changes
        )
        exact, time = exact_early(engine)
        if is_sound and exact.chances.max() < 0.6:
            return engine, exact, time


def is_drawn_from(samples, exact):
    """Pearson's test over whole states. Rare ones are pooled with their neighbours."""
    places = {state.tobytes(): place for place, state in enumerate(exact.counts)}
    found = [places.get(np.asarray(x, float).tobytes(), -1) for x in samples]
    bins, expected = [], [0.0]
    for chance in exact.chances:
        if expected[-1] >= 10 and len(found) - sum(expected) >= 10:
            expected.append(0.0)
        expected[-1] += len(found) * chance
        bins.append(len(expected) - 1)
    seen = np.bincount([bins[x] for x in found], minlength=len(expected))
    return (
        found.count(-1) <= 3
        and stats.chi2.sf(((seen - expected) ** 2 / expected).sum(), len(seen) - 1) > FALSE_ALARM
    )


def samples_of(engine, time, replicas):
    plan = Plan(engine, (time,), replicas, 1, time, sites=(1, engine.domain.shape[0]))
    return replica_rows(plan, 0, replicas, np.zeros(2))["density"]


def exact_early(engine):
    """The distribution after a few events, when next to none of it is left out."""
    chain = Chain(engine, engine.domain, 6, engine.rules.is_bounded, 3000)
    time = 3 / (chain.rates[chain.sources == chain.start].sum() or 1)
    while (exact := chain.at(time)).beyond + exact.forbidden * time > 3e-5:
        time /= 1.5
    return exact, time


def without_a_formula(result, **arguments):
    """The same result as numbers, which share no algebra with the formula."""
    function = result.function
    subject = replace(function.subject, rank=None)
    numeric = replace(function, subject=subject, derivation=result.definition(subject))
    assert numeric.derivation.otherwise is None
    return numeric.evaluate(arguments, None)[0]
