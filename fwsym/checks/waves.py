"""Any model's mean-field wave, against its PDE stepped in time."""

from collections.abc import Iterator

import numpy as np
import sympy

from ..derivations.mean_field import FieldEquation
from ..derivations.symbols import ddu, du, u
from ..simulate import pde
from .bench import Bench
from .comparisons import Close, Comparison

SPEED_TOLERANCE = 5e-3
MOST_STEPS = 40_000


def mean_field_wave(bench: Bench) -> Iterator[Comparison]:
    theory = bench.theory
    try:
        speed, width, pushed = (theory[f"mean_field_{x}"]() for x in ("speed", "width", "pushed"))
    except (KeyError, ValueError):  # no such result, or no wave at these parameters
        return
    rate = theory["mean_field_equation"].expr
    # Floats resolve a tip only near u = 0, so an invading wild type is mirrored.
    side = -1 if sympy.cancel(FieldEquation.of(rate).growth / (1 - u)).subs(u, 1) < 0 else 1
    rate = sympy.expand(rate if side > 0 else -rate.xreplace({u: 1 - u, ddu: -ddu}))
    field, shares = FieldEquation.of(rate), np.linspace(0, 1, 9)
    growth, advection, diffusion = (
        max(abs(float(part.subs(u, x))) for x in shares)
        for part in (sympy.cancel(field.growth / (u * (1 - u))), field.advection, field.diffusion)
    )
    dx = np.sqrt(diffusion / growth) / 3
    dt = min(0.04 / growth, 0.5 * dx / max(advection, 1e-300))
    if 200 / growth / dt > MOST_STEPS:
        return
    wave = pde.travelling_wave(
        pde.continuum_field(sympy.lambdify((u, du, ddu), rate), dx),
        reach=pde.PADDING,
        dx=dx,
        dt=dt,
        duration=200 / growth,
        length=600 * dx,
        pulled=not pushed,
    )
    covers = "mean_field_equation mean_field_speed mean_field_width mean_field_pushed"
    found, stepped = (
        [speed / (3 * dx * growth), width / dx],
        [side * wave.speed / (3 * dx * growth), wave.width / dx],
    )
    if not pushed and side > 0:
        covers += " mean_field_linear_speed"
        found, stepped = (
            [*found, theory["mean_field_linear_speed"]() / (3 * dx * growth)],
            [*stepped, stepped[0]],
        )
    title = f"{'pushed' if pushed else 'pulled'} mean-field front against the PDE"
    yield Close(title, covers, found, stepped, SPEED_TOLERANCE, scale=0.2)
