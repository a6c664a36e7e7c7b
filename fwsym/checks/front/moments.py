"""A front's moment equations and their steps, against sums over the simulator's jumps."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...derivations.core.symbols import A, m, omega, p, q, y, z
from ...derivations.registry import RESULTS
from ...simulate.engines.base import Engine
from ..comparisons import Comparison, Numeric
from ..context import Context
from ..process import LONGEST_KERNEL
from ..registry import check, fronts
from ..states import State, evaluate, responses, stated

SITES = 6
GAPS = range(4)


def random_states(context: Context, count: int = 3) -> list[State]:
    """None has U = 0, which would hide every term in U."""
    random, capacity = np.random.default_rng(next(context.seeds)), context.engine.capacity
    drawn = (tuple(random.integers(capacity + 1, size=SITES)) for _ in itertools.count())
    states = (State(x, capacity, -2) for x in drawn if 2 * sum(x) != SITES * capacity)
    return list(itertools.islice(states, count))


def _compare(
    context: Context,
    title: str,
    cases: dict[str, tuple[list[dict[Any, int]], Callable[..., float]]],
) -> Iterator[Comparison]:
    """For each result, the values of its indices, and its left side as a function of the state."""
    present = {name: case for name, case in cases.items() if name in context.theory}
    derived, brute = [], []
    for name, (points, left) in present.items():
        right = context.theory[name].derivation.expr
        for state in random_states(context):
            for indices in points:
                derived.append(evaluate(right, context.values | indices, state, context.kernel))
                brute.append(left(state, *indices.values()))
    if present:
        # Each jump changes a sum by 1/N, and that difference is rounded at the size of the sum.
        sites, scale = state.sites(context.engine.reach), np.abs(brute).max() / 100
        rounding = 2e-16 * SITES * np.sum(state.rates(context.engine, sites)) / (scale or 1)
        if (tolerance := max(1e-9, rounding)) < 0.01:
            yield Numeric(title, " ".join(present), derived, brute, tolerance, scale)


def variance_rate(engine: Engine, state: State) -> float:
    return state.derivative(engine, lambda x: (x.moment() - state.moment()) ** 2)


@check("front.summed_moments", fronts)
def summed_moments(context: Context) -> Iterator[Comparison]:
    engine = context.engine
    if engine.reach > LONGEST_KERNEL:
        return

    def summed(state: State, *offsets: int) -> float:
        return state.derivative(engine, lambda x: x.moment(*offsets))

    def upward(state: State) -> float:
        gains, losses = np.sum(state.rates(engine, state.sites(engine.reach)), axis=1)
        return float(gains / (gains + losses))

    pairs, triples = [{p: x} for x in range(4)], ((0, 0), (0, 1), (1, 1), (1, 3), (2, 0))
    yield from _compare(
        context,
        "summed moments against a sum over jumps",
        {
            "displacement_equation": ([{}], summed),
            "Z_equation_general": (pairs, summed),
            "Z_third_equation": ([{p: x, q: y} for x, y in triples], summed),
            "Y_from_Z": (pairs, State.pairs),
            "upward_chance": ([{}], upward),
        },
    )


@check("front.closed_system", fronts, neutral=True)
def closed_system(context: Context) -> Iterator[Comparison]:
    engine, separations = context.engine, [{p: x} for x in range(4)]
    if engine.reach > LONGEST_KERNEL:
        return
    yield from _compare(
        context,
        "the closed system against a sum over jumps",
        {
            "Z_equation": (
                separations,
                lambda state, gap: state.derivative(engine, lambda x: x.moment(gap)),
            ),
            "Y_equation": (
                separations,
                lambda state, gap: state.derivative(engine, lambda x: x.pairs(gap)),
            ),
            "variance_equation": ([{}], lambda state: variance_rate(engine, state)),
        },
    )


def _boundary(context: Context) -> Comparison:
    """On the step every Z is 0, so C_p is all that the drift of single sites adds to dZ_p/dt."""
    result, engine = context.theory["boundary"], context.engine
    sharp = State((), engine.capacity)
    sites = sharp.sites(engine.reach + len(GAPS))
    drift = np.subtract(*sharp.rates(engine, sites)) / engine.capacity**2
    brute = [drift @ (sharp.count(sites + gap) + sharp.count(sites - gap)) for gap in GAPS]
    unit = (
        context.values[m] if result.definition is RESULTS["island.boundary"] else 1
    )  # as in the paper
    sides = (unit * result.derivation.expr, *stated(result))
    derived = [
        [evaluate(x, context.values | {p: gap}, sharp, context.kernel) for gap in GAPS]
        for x in sides
    ]
    title = "boundary term against the sharp step"
    return Numeric(title, "boundary", derived, [brute] * len(sides), scale=context.spread)


@check("front.steps", fronts, neutral=True)
def steps(context: Context) -> Iterator[Comparison]:
    theory, engine = context.theory, context.engine
    if engine.reach > LONGEST_KERNEL:
        return
    yield _boundary(context)
    states = random_states(context)
    (pairs,), (noise,) = stated(theory["Y_equation"]), stated(theory["variance_equation"])
    cases = [(pairs, {p: gap}, x, x.pairs(gap)) for x in states for gap in GAPS]
    cases += [(noise, {}, x, variance_rate(engine, x)) for x in states]
    yield Numeric(
        "steps to the closed system against random states",
        "Y_equation variance_equation",
        [
            evaluate(side, context.values | at, state, context.kernel)
            for side, at, state, _ in cases
        ],
        [case[-1] for case in cases],
        scale=1e-3 * context.spread,
    )
    angles, (offsets, weights) = np.array([0.3, 1.1, 3.0]), responses(engine, 0.5)
    bend, waves = 2 * np.cos(angles) - 2, np.cos(np.outer(angles, offsets))
    transform = waves @ (weights + (offsets == 0))  # of the kernel, where there is one
    (frequency,) = stated(theory["Z_laplace"])
    yield Numeric(
        "frequency of a mode against the simulator's rates",
        "Z_laplace",
        context.number(frequency, {y: bend, A: 2 * (transform - 1) / bend}),
        2 * waves @ weights,
        scale=1e-3 * context.spread,
    )
    if (relation := context.front.solution.omega_of_z) is not None:
        frequencies = np.array([0.1, 3 + 4j, -1 + 1j]) * context.spread
        root = replace(theory["Z_laplace"].derivation, right=z).expr
        again = context.number(relation.xreplace({z: root}), {omega: frequencies})
        yield Numeric(
            "the root z has its frequency", "Z_laplace", np.abs(again / frequencies - 1), 0, scale=1
        )
    if "Z_uniform" in theory:
        (length,) = stated(theory["Z_uniform"])
        title = "length in the uniform form against the offset"
        yield Numeric(title, "Z_uniform", context.number(length), theory["offset"](), scale=1e-3)
