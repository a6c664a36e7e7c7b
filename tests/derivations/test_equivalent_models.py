"""A random model gives the same numbers however it is written, and obeys its master equation."""

import numpy as np
import pytest
import sympy

import fwsym
from fwsym.models.problem import Problem
from fwsym.runs.engines import engine_of
from fwsym.simulate.reference.master import solve_front
from fwsym.symbols import N, i, n

birth, left, right, far, own = sympy.symbols("birth left right far own")
SITES = [n[i + k] for k in range(-2, 3)]


def family(kind, random):
    """Rates in which `own` is the mutant's version of something, and values with weak selection."""
    values = {"N": 2, "birth": random.uniform(0.3, 3), "left": random.uniform(0.1, 0.5)}
    weights = {0: birth, -1: left, 1: left}
    if kind != "frequency" and random.random() < 0.5:
        weights[1], values["right"] = right, random.uniform(0.1, 0.5)
    if random.random() < 0.3:
        weights |= {-2: far, 2: far}
        values["far"] = random.uniform(0.01, 0.05)
    mutants = sum(x * n[i + k] / N for k, x in weights.items())
    wild = sum(weights.values()) - mutants
    up, down, neutral = {
        "birth rate": (mutants.subs(birth, own), wild, values["birth"]),
        "clock": (own * mutants, 7 * wild, 7),
        "frequency": ((1 + own * n[i] / N) * mutants, wild, 0),
        "migration": (mutants.subs(left, own), wild, values["left"]),
        "fitness": (own * mutants, wild, 1),
        "survival": (mutants, (1 - own) * wild, 0),
    }[kind]
    values["own"] = neutral + (neutral or 1) * random.choice([-1, 1]) * random.uniform(2e-4, 1e-3)
    return (N - n[i]) * up, n[i] * down, values


def renamed(up, down, values):
    names = dict(zip(values, ("K", "s", "z", "c", "alpha", "a"), strict=False))
    swap = {N if x == "N" else sympy.Symbol(x): sympy.Symbol(y) for x, y in names.items()}
    return up.xreplace(swap), down.xreplace(swap), {names[x]: y for x, y in values.items()}


def rescaled(up, down, values):
    factors = {"own": 3, "birth": sympy.Rational(1, 7), "left": -2}
    swap = {sympy.Symbol(x): y * sympy.Symbol(x) for x, y in factors.items()}
    scaled = {x: y / float(factors.get(x, 1)) for x, y in values.items()}
    return up.xreplace(swap), down.xreplace(swap), scaled


def in_floats(up, down, values):
    fixed = {N if x == "N" else sympy.Symbol(x): float(y) for x, y in values.items() if x != "own"}
    return sympy.expand(up.subs(fixed)), sympy.expand(down.subs(fixed)), {"own": values["own"]}


def mirrored(up, down, values):
    swap = dict(zip(SITES, reversed(SITES), strict=True))
    return up.xreplace(swap), down.xreplace(swap), values


def swapped(up, down, values):
    swap = {x: N - x for x in SITES}
    return down.xreplace(swap), up.xreplace(swap), values


def turned(*written):
    """The same front, seen from the wild type's side."""
    return mirrored(*swapped(*written))


def model_of(up, down, values):
    size = "K" if "K" in values else "N"
    capacity = next((x for x in up.free_symbols if str(x) == size), 2)
    return fwsym.LatticeModel(up=up, down=down, capacity=capacity).subs(**values)


def numbers(model, time):
    """The neutral width and variance, and what selection adds to the speed and displacement."""
    theory, neutral = fwsym.derive(model), Problem(model).without_selection().model.parameters
    speed, moved = theory["speed_weak"], theory["displacement_weak"]
    still = [theory[name](t=time, **neutral) for name in ("width", "variance")]
    return np.array([*still, speed() - speed(**neutral), moved(t=time) - moved(t=time, **neutral)])


KINDS = ("birth rate", "clock", "frequency", "migration", "fitness", "survival")


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [pytest.param(x, marks=[pytest.mark.slow] if x else []) for x in range(12)]
)
def test_a_random_model_in_many_spellings(seed):
    written = family(KINDS[seed % len(KINDS)], np.random.default_rng(seed))
    model = model_of(*written)
    time = 0.5 / engine_of(Problem(model)).activity() * 4
    found = numbers(model, time)
    for rewrite in (renamed, rescaled, in_floats):
        assert numbers(model_of(*rewrite(*written)), time) == pytest.approx(found, rel=1e-7), (
            rewrite
        )
    # Of two rates that are set equal the mutant's gives way, so a swap moves the point a little.
    assert numbers(model_of(*turned(*written)), time) == pytest.approx(
        found * [1, 1, -1, -1], rel=3e-3
    )
    for rewrite in (mirrored, swapped):
        assert numbers(model_of(*rewrite(*written)), time)[:2] == pytest.approx(found[:2], rel=3e-3)

    exact, still = (
        solve_front(engine_of(Problem(x)), 9, time)
        for x in (model, Problem(model).without_selection().model)
    )
    moved = exact["displacement"] - still["displacement"]
    assert found[[0, 1, 3]] == pytest.approx([still["width"], still["variance"], moved], rel=5e-3)
