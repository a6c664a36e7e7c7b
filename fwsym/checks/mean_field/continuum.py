"""The wave in the continuum, against the simulator's rates and against its PDE stepped in time."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

import numpy as np
import sympy
from scipy.optimize import minimize_scalar

from ...derivations.core.symbols import ddu, du, gamma, u
from ...derivations.mean_field.equations import FieldEquation
from ...runs.engines import general_engine_of
from ...simulate.engines.base import Engine
from ...simulate.reference import time_stepping
from ..comparisons import Comparison, Numeric
from ..context import Context
from ..registry import check, fronts
from ..states import responses, stated

SPEED_TOLERANCE = 5e-3
SLOW = 0.2  # a speed below this, in its natural unit, is compared with this
MOST_STEPS = 40_000
FREQUENCIES = np.linspace(0.02, 0.98, 9)


def _between_counts(context: Context) -> Engine:
    """The simulator's rates in the form that the mean field takes."""
    if context.model.rates.for_mean_field == context.model.rates:
        return context.engine
    return general_engine_of(context.problem, "deterministic")


def _tip_speed(context: Context, frequency: float, steepness: float) -> float:
    """c(γ) of the continuum near one pure state, from the simulator's linearised rates."""
    offsets, weights = responses(_between_counts(context), frequency)
    shift = -steepness * offsets
    return float(weights @ (1 + shift + shift**2 / 2) / steepness)


@check("mean_field.linear_speed", fronts)
def linear_speed(context: Context) -> Iterator[Comparison]:
    theory, engine = context.theory, _between_counts(context)
    if "mean_field_linear_speed" not in theory:
        return
    result, scale = theory["mean_field_linear_speed"], np.abs(responses(engine, 0)[1]).sum()
    derived, brute = (
        [context.number(stated(result)[0], {gamma: 0.7})],
        [_tip_speed(context, 0, 0.7)],
    )
    growths = [responses(engine, frequency)[1].sum() for frequency in (0, 1)]
    if max(growths) > 1e-9 * scale:  # a type multiplies when rare
        frequency = int(np.argmax(growths))
        side = 1 - 2 * frequency
        least = minimize_scalar(
            lambda x: side * _tip_speed(context, frequency, side * np.exp(x)), bounds=(-15, 15)
        )
        with suppress(ValueError):  # both do, so the front splits
            derived, brute = [*derived, result()], [*brute, side * least.fun]
    title = "linear speed against the simulator's rates"
    yield Numeric(title, "mean_field_linear_speed", derived, brute, 1e-7, 1e-3 * scale)


@lru_cache(maxsize=8)
def _stepped(rate: sympy.Expr, pulled: bool) -> tuple[time_stepping.Wave, float, float] | None:
    """The PDE's front, with the units of its speed and width; or None if that takes too long."""
    field = FieldEquation.of(rate)
    growth, advection, diffusion = (
        max(abs(float(part.subs(u, x))) for x in FREQUENCIES)
        for part in (field.growth / (u * (1 - u)), field.advection, field.diffusion)
    )
    dx = np.sqrt(diffusion / growth) / 3
    dt = min(0.04 / growth, 0.5 * dx / max(advection, 1e-300))
    if 200 / growth / dt > MOST_STEPS:
        return None
    wave = time_stepping.travelling_wave(
        time_stepping.continuum_field(sympy.lambdify((u, du, ddu), sympy.expand(rate)), dx),
        reach=time_stepping.PADDING,
        dx=dx,
        dt=dt,
        duration=200 / growth,
        length=600 * dx,
        pulled=pulled,
    )
    return wave, 3 * dx * growth, dx


@check("mean_field.mean_field_wave", fronts, written_for=("mean_field_speed",))
def mean_field_wave(context: Context) -> Iterator[Comparison]:
    theory = context.theory
    try:
        speed, pushed = (theory[f"mean_field_{x}"]() for x in ("speed", "pushed"))
    except (KeyError, ValueError):  # no such result, or no wave at these parameters
        return
    field = FieldEquation.of(theory["mean_field_equation"].expr)
    # Floats resolve a tip only near u = 0, so an invading wild type is mirrored.
    side = -1 if field.growth.subs(u, 1 - sympy.Rational(1, 10**6)) < 0 else 1
    field = field if side > 0 else field.mirrored()
    if (stepped := _stepped(field.rate, not pushed)) is None:
        return
    wave, speed_unit, width_unit = stepped
    settled = SPEED_TOLERANCE / 4
    if wave.speed_error > settled * max(abs(wave.speed), SLOW * speed_unit):
        return
    found = {"mean_field_speed": (speed / speed_unit, side * wave.speed / speed_unit)}
    # The tail at the back outgrows the window if selection nearly vanishes there.
    has_short_tail = -field.rare_growth()[1] * width_unit > speed_unit / 30
    if has_short_tail and wave.width_error < settled * wave.width:
        found["mean_field_width"] = (
            theory["mean_field_width"]() / width_unit,
            wave.width / width_unit,
        )
    lead = wave.speed - float(field.linear_speed()) if field.rare_growth()[0] > 0 else np.inf
    outruns = lead > 2 * SPEED_TOLERANCE * max(abs(wave.speed), speed_unit)
    if outruns or not pushed:  # a smaller lead is too near to call
        found["mean_field_pushed"] = pushed, outruns
    title = f"{'pushed' if pushed else 'pulled'} mean-field front against the PDE"
    derived, expected = zip(*found.values(), strict=True)
    yield Numeric(title, " ".join(found), derived, expected, SPEED_TOLERANCE, scale=SLOW)
