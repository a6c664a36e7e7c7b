"""SFKPP, against its integrator and against the island model."""

from collections.abc import Iterator

import numpy as np

from ...checks.comparisons import Comparison, Convergence, Numeric, Symbolic
from ...checks.context import Context, sample
from ...checks.front.moments import random_states
from ...checks.front.neutral import sfkpp_integrator
from ...checks.registry import about, topic_check
from ...checks.states import evaluate, stated
from ...derivations.core.symbols import D, N, a, b, i, m, mu, s, spacing
from ...models.built_in import GeometricModel, IslandModel, SfkppModel
from ...models.problem import Problem
from ...runs.engines import engine_of
from ...theory.theory import derive


@topic_check("sfkpp.integrator", simulates=True)
def integrator(context: Context) -> Iterator[Comparison]:
    yield from sfkpp_integrator(context.of(SfkppModel(D=0.25, a=0, b=0.5)))


@topic_check("sfkpp.convergence")
def convergence(context: Context) -> Iterator[Comparison]:
    theory, at = derive("sfkpp"), {"D": 0.25, "b": 0.5}
    errors = theory["width"](dx=[0.1, 0.05], t=3, **at) - theory["width_continuum"](t=3, **at)
    yield Convergence(
        "the grid's width tends to the continuum's", "width width_continuum", errors, 2, 2
    )
    yield Numeric(
        "width at t = 1e22 against 2D/b",
        "width_eq",
        theory["width"](dx=1, t=1e22, **at),
        theory["width_eq"](**at),
    )


@topic_check("sfkpp.strong_noise", simulates=True)
def strong_noise(context: Context) -> Iterator[Comparison]:
    diffusion, growth, noise = 0.05, 0.1, 1.0
    strong = context.of(SfkppModel(D=diffusion, a=growth, b=noise, dx=1, dt=0.125))
    x = 4 * growth * diffusion / noise**2  # as for the islands, the next term lowers the speed by x
    data = strong.run(times=[27_000], burn_in=2000, replicas=150)
    found = sample(
        f"speed at strong noise, less its next term x = {x:.2g}",
        "speed_weak",
        data,
        "speed",
        strong.theory["speed_weak"]() * (1 - x),
        allowance=2 * x**2 * np.log(1 / x) + 0.1**2,
        unseen=0,
    )
    yield from about(strong, [found])


@topic_check("sfkpp.against_rates")
def against_rates(context: Context) -> Iterator[Comparison]:
    theory, neutral = derive("sfkpp"), context.of(IslandModel(N=7, m=0.3, s=0))
    state, sites, engine = random_states(neutral, 1)[0], range(-2, 4), neutral.engine
    whole = np.array([sum(state.rates(engine, site)) for site in sites]) / 7**2
    local = np.array([sum(engine.rates([state.count(site)] * 3)) for site in sites]) / 7**2
    sides = (theory["noise"].expr, *stated(theory["noise"]))
    yield Numeric(
        "noise, and its part from the neighbours, against the simulator's rates",
        "noise",
        [[evaluate(x, neutral.values | {i: site}, state) for site in sites] for x in sides],
        [whole, whole - local],
        scale=0.01,
    )
    # Where the share is u everywhere, a cell of length Δx gains the variance b u(1 − u)/Δx.
    amplitudes, share, units = [], 2 / 7, {"mu": 3, "dx": 5}
    for rates in (engine, engine_of(Problem(GeometricModel(lam=0.4, s=0)))):
        jumps = sum(rates.rates([rates.capacity * share] * (2 * rates.reach + 1)))
        amplitudes.append(3 * 5 * jumps / rates.capacity**2 / (share * (1 - share)))
    yield Numeric(
        "noise amplitudes against the simulator's rates",
        "noise_amplitude kernel_noise_amplitude",
        [theory["noise_amplitude"](N=7, **units), theory["kernel_noise_amplitude"](**units)],
        amplitudes,
    )


@topic_check("sfkpp.against_islands")
def against_islands(context: Context) -> Iterator[Comparison]:
    theory, islands, kernel = derive("sfkpp"), derive("island"), derive("kernel")
    (cells,), (speed_ratio,) = stated(theory["width_eq"]), stated(theory["width_ratio"])
    on_islands = {D: m / 2, b: 2 / N, a: s}
    residuals = [
        cells - theory["width_eq"].expr.subs(on_islands),
        speed_ratio - theory["speed_weak"].expr.subs(on_islands) / islands["speed_weak"].expr,
    ]
    yield Symbolic("steps to the width and its ratio", "width_eq width_ratio", residuals)
    mapped = {
        D: derive("meanfield")["diffusion"].expr,
        b: theory["noise_amplitude"].expr,
        a: mu * s,
    }
    residuals = [
        theory["width_eq"].expr.subs(mapped)
        - spacing * islands["width_eq"].expr * theory["width_ratio"].expr,
        theory["speed_weak"].expr.subs(mapped) - mu * spacing * islands["speed_weak"].expr,
    ]
    yield Symbolic(
        "mapped onto islands, the same speed and the width ratio",
        "noise_amplitude width_ratio speed_weak",
        residuals,
    )
    mapped = {b: theory["kernel_noise_amplitude"].expr, a: mu * s}
    residuals = [
        theory["einstein_relation"].expr.subs(mapped) - kernel["diffusion"].expr,
        theory["speed_weak"].expr.subs(D, kernel["diffusion"].expr).subs(mapped)
        - mu * spacing * kernel["speed_weak"].expr,
    ]
    yield Symbolic(
        "mapped onto any kernel, the same speed",
        "kernel_noise_amplitude einstein_relation",
        residuals,
    )
