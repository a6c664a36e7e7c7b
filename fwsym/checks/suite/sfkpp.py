"""SFKPP, against its integrator and against the island model."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ...derivations.symbols import D, a, b, i, mu, s, spacing
from ...models import IslandModel, SfkppModel
from ...simulate.processes import Sfkpp
from ...theory import derive
from ..bench import Bench, sample
from ..comparisons import Close, Comparison, Order, Sample, Zero
from ..equations import random_states
from ..models import about
from ..states import evaluate
from . import group


def integrator(bench: Bench) -> Iterator[Comparison]:
    """The neutral width at the model's own steps, against the exact one on its grid."""
    neutral = bench.of(bench.model.subs(a=0))
    scheme = neutral.process
    assert isinstance(scheme, Sfkpp)
    time = max(min(neutral.affordable_time(10_000), 200 * scheme.D / scheme.b**2), 20 * scheme.dt)
    exact = neutral.theory["width"](t=time, dx=scheme.cell)
    # The splitting errs at second order in b dt, and the start at first order in dt/t.
    allowance = (scheme.b * scheme.dt / scheme.cell) ** 2 / 4 + scheme.dt / time / 4

    def compare(data: xr.Dataset) -> list[Sample]:
        return [
            sample(
                f"neutral width at t = {time:.3g}",
                "width",
                data,
                "width",
                exact,
                allowance=allowance,
            )
        ]

    yield from about(neutral, neutral.sampled(compare, times=[time]))


@group
def convergence(bench: Bench) -> Iterator[Comparison]:
    yield from integrator(bench.of(SfkppModel(D=0.25, a=0, b=0.5)))
    theory, at = derive("sfkpp"), {"D": 0.25, "b": 0.5}
    errors = theory["width"](dx=[0.1, 0.05], t=3, **at) - theory["width_continuum"](t=3, **at)
    yield Order("the grid's width tends to the continuum's", "width width_continuum", errors, 2, 2)
    yield Close(
        "width at t = 1e22 against 2D/b",
        "width_eq",
        theory["width"](dx=1, t=1e22, **at),
        theory["width_eq"](**at),
    )


@group
def strong_noise(bench: Bench) -> Iterator[Comparison]:
    strong = bench.of(SfkppModel(D=0.05, a=0.1, b=1, dx=1, dt=0.125))
    speed, length = strong.theory["speed_weak"](), 2 * strong.theory["width_eq"]()
    x = length * speed / (2 * 0.05)  # as for the islands, the next term lowers the speed by x
    data = strong.run(times=[8000], burn_in=2000, replicas=400)
    found = sample(
        f"speed at strong noise, less its next term x = {x:.2g}",
        "speed_weak",
        data,
        "speed",
        speed * (1 - x),
        allowance=2 * x**2 * np.log(1 / x) + 0.1**2,
    )
    yield from about(strong, [found])


@group
def against_islands(bench: Bench) -> Iterator[Comparison]:
    theory, islands, kernel = derive("sfkpp"), derive("island"), derive("kernel")
    neutral = bench.of(IslandModel(N=7, m=0.3, s=0))
    state, sites = random_states(neutral, 1)[0], range(-2, 4)
    yield Close(
        "noise against the simulator's rates",
        "noise",
        [evaluate(theory["noise"].expr, neutral.values | {i: site}, state) for site in sites],
        [sum(state.rates(neutral.process, site)) / 7**2 for site in sites],
        scale=0.01,
    )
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
    yield Zero(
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
    yield Zero(
        "mapped onto any kernel, the same speed",
        "kernel_noise_amplitude einstein_relation",
        residuals,
    )
