"""A front's tip and its wave on the lattice, against linearised rates, time stepping and runs."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar
from sympy import Expr

from ...derivations.core.symbols import tip_decay
from ...derivations.mean_field import large_demes
from ...derivations.mean_field.lattice import dispersion, system_of
from ...derivations.process.rates import offset, sites_of
from ...models.translation import rules_at
from ...numeric.mean_field.lattice_front import PULLED, LatticeFront
from ...runs.speed.measurement import speed
from ...simulate.engines.tau_leaping.engine import default_step
from ...simulate.reference.time_stepping import SteppedFront, density_drift, final_speed, tip_matrix
from ...simulate.spec.rules import Rules
from ...support.inputs import Array
from ..comparisons import Comparison, Numeric, Statistical, value_or_nan
from ..context import Context
from ..registry import any_counts, check
from ..states import stated

CUT_OFF_SPEEDS = ("speed_cutoff", "speed_cutoff_next")
MOST_STEPS, MOST_SITES = 2500, 1500
TOLERANCE = 0.02  # a pulled front's speed is extrapolated
MOST_SETTLING_STEPS = 3e5  # times the sites; a longer simulation is left to fwsym.speed
Densities = tuple[float, ...]


@dataclass
class Wave:
    """The wave of the theory, with the simulator's rules to hold it against."""

    context: Context
    front: LatticeFront

    @classmethod
    def of(cls, context: Context) -> "Wave | None":
        if "lattice_speed" in context.theory:
            with suppress(ValueError):  # it has no wave at these values
                return cls(context, context.problem.lattice_front)
        return None

    @cached_property
    def rules(self) -> Rules:
        return rules_at(self.context.model, "deterministic")

    def widened(self, densities: Array) -> Array:
        return self.front.equation.among(len(self.rules.species), densities)

    def tip_speed(self, decay: complex) -> complex:
        """c(γ) of the species that invade. Near the real axis their eigenvalue is the largest."""
        assert self.front.invader
        invaders, side = (
            self.front.equation.places[self.front.invader.species],
            self.front.direction,
        )
        matrix = tip_matrix(self.rules, self.widened(self.front.equation.ahead), side * decay)
        return complex(max(np.linalg.eigvals(matrix[invaders][:, invaders]), key=np.real) / decay)

    @cached_property
    def decay(self) -> float:
        least = minimize_scalar(
            lambda x: self.tip_speed(np.exp(x)).real, bounds=(-12, 3), options={"xatol": 1e-9}
        )
        return float(np.exp(least.x))

    @property
    def has_tip(self) -> bool:
        return self.front.scales.tip is not None


def _definitions(
    wave: Wave, name: str, known: dict[Expr, float]
) -> tuple[list[float], list[float]]:
    """The values of a result's abbreviations, and what they should be."""
    derivation, at = wave.context.theory[name].derivation, {tip_decay: known[large_demes.decay]}
    written = (replace(derivation, right=x.lhs).expr for x in derivation.where)
    return [value_or_nan(wave.context.number, x, at) for x in written], [
        known[x.lhs] for x in derivation.where
    ]


def _cut_off(wave: Wave, known: dict[Expr, float]) -> Iterator[Comparison]:
    """The speed of a tip that is a sine of a long period, and the quoted law of its jumps."""
    theory, decay, side = wave.context.theory, wave.decay, wave.front.direction
    speed, logarithm = wave.tip_speed(decay).real, np.log(wave.rules.size)
    turn = 3e-3 / max(decay, 1)
    loss = np.pi**2 * (speed - wave.tip_speed(decay * (1 + 1j * turn)).real) / turn**2
    longer, squares = (
        logarithm + 3 * np.log(logarithm),
        quad(lambda x: 2 * x / np.expm1(x), 0, 50)[0],
    )
    for name, length in (
        ("speed_cutoff", logarithm),
        ("speed_cutoff_next", longer),
        ("wandering", logarithm),
    ):
        more = {
            large_demes.length: logarithm,
            large_demes.longer: longer,
            large_demes.bend: side * 2 * loss / (np.pi * decay) ** 2,
        }
        derived, expected = _definitions(wave, name, known | more)
        value, shift = value_or_nan(theory[name]), loss / length**2
        if name == "wandering":
            derived, expected = (
                [*derived, value],
                [*expected, 2 * shift * squares / length / decay**2],
            )
        else:
            derived, expected = [*derived, speed - side * value], [*expected, shift]
        title = f"{name} against a tip of complex steepness"
        yield Numeric(title, name, derived, expected, 1e-3, 1e-6 * min(map(abs, expected)) + 1e-12)


def _is_the_only_invader(wave: Wave) -> bool:
    """Otherwise λ is the largest of several, and its results warn if that matters."""
    equation = wave.front.equation
    is_whole = len(equation.places) == len(system_of(wave.context.front).drifts)
    return is_whole and sum(x.is_growing for x in equation.groups(equation.ahead)) == 1


@check("large_demes.dispersion_relation", any_counts)
def dispersion_relation(context: Context) -> Iterator[Comparison]:
    theory, wave = context.theory, Wave.of(context)
    if wave is None or not wave.has_tip or "tip_growth" not in theory:
        return
    side, decays = wave.front.direction, wave.decay * np.array([0.3, 1, 2])
    if side not in dispersion(context.front)[1]:  # the start names no state at rest on that side
        return
    if not _is_the_only_invader(wave):
        return
    speeds = np.array([wave.tip_speed(x).real for x in decays])
    known = {
        large_demes.decay: side * wave.decay,
        large_demes.speed: side * speeds[1],
        large_demes.growth: wave.decay * speeds[1],
    }
    growths = value_or_nan(theory["tip_growth"], **{tip_decay.name: side * decays})
    derived, expected = _definitions(wave, "linear_speed", known)
    yield Numeric(
        "tip's growth and least speed against the simulator's rates",
        "tip_growth linear_speed",
        [*growths / decays, side * value_or_nan(theory["linear_speed"]), *derived],
        [*speeds, speeds[1], *expected],
        1e-6,
        0.1 * min(wave.front.scales.speed, wave.decay, 1),
    )
    if "speed_cutoff" in theory and wave.front.kind == PULLED and wave.rules.size > 2:
        yield from _cut_off(wave, known)


@check("large_demes.front_class", any_counts)
def front_class(context: Context) -> Iterator[Comparison]:
    """From the two steepnesses at which the simulator's tip keeps pace with the wave."""
    theory, wave = context.theory, Wave.of(context)
    if wave is None or (wave.front.invader and wave.front.invader.feeders):
        return
    ratio, speed = np.inf, wave.front.direction * theory["lattice_speed"]()

    def lead(decay: float) -> float:
        return float(wave.tip_speed(decay).real - speed)

    if wave.has_tip and lead(wave.decay) > -5e-7 * wave.front.scales.speed:
        ratio = 1.0
    elif wave.has_tip and lead(30) > 0:
        ratio = brentq(lead, wave.decay, 30) / brentq(lead, 1e-12, wave.decay)
    found: dict[str, tuple[float, float]] = {
        "front_class": (theory["front_class"](), int(ratio > 1) + int(ratio > 2))
    }
    if "noise_exponent" in theory:
        exponent = theory["noise_exponent"]
        found["noise_exponent"] = exponent(), min(1, ratio - 1)
        found[""] = 1 / context.number(exponent.derivation.where[0].rhs), 1 / ratio
    derived, expected = zip(*found.values(), strict=True)
    yield Numeric(
        "class of the front against the simulator's rates",
        " ".join(found),
        derived,
        expected,
        1e-4,
        1,
    )


@check("large_demes.equations", any_counts)
def equations(context: Context) -> Iterator[Comparison]:
    if (wave := Wave.of(context)) is None:
        return
    system, middle = system_of(context.front), 2 * wave.rules.span
    species, is_present = list(system.ahead), np.array([x in system.drifts for x in system.ahead])
    profile = np.random.default_rng(0).uniform(0.2, 1, (2 * middle + 1, len(species))) / len(
        species
    )
    brute = density_drift(wave.rules, (profile * is_present)[None])[0, middle]
    derived = [
        context.number(
            x.xreplace({y: profile[middle + offset(y), species.index(y.base)] for y in sites_of(x)})
        )
        for x in stated(context.theory["lattice_speed"])
    ]
    title = "the wave's equations against the simulator's rates"
    yield Numeric(
        title,
        "lattice_speed",
        derived,
        brute[is_present],
        scale=wave.front.equation.turnover,
    )


@lru_cache(maxsize=8)
def _stepped(
    rules: Rules,
    ends: tuple[Densities, ...],
    sites: tuple[int, ...],
    side: int,
    dt: float,
    steps: int,
    kicks: int,
) -> tuple[Array, float]:
    """A front's positions; and the noise that events within `kicks` sites then give it, if any."""
    front = SteppedFront(rules, np.repeat(ends, sites, axis=0)[None], side, dt)
    positions = front.positions(steps)
    return positions, front.kicked(steps // 3, kicks) if kicks else np.nan


def _duration(front: LatticeFront, dt: float) -> float:
    """Long enough to settle, and for a narrow front to pass many sites."""
    scales = front.scales
    passages = 30 / abs(front.speed) if front.speed and scales.short < 1 else 0
    if front.kind != PULLED:
        return max(3 * front.settling_time(1e15), passages)
    return max(min(120 / scales.slow_rate, MOST_STEPS * dt), 60 / scales.slow_rate, passages)


def _kicks(wave: Wave) -> int:
    """How far from the front to nudge the counts, or 0 if one instant would not tell.

    A narrow front's noise varies as it passes a site, and one near the threshold has a long tip.
    """
    front, length = wave.front, wave.front.scales.long
    is_even = (
        0.7 < length < 8 and front.steepness > 3 and abs(front.speed) > front.scales.speed / 10
    )
    is_wanted = "front_diffusion" in wave.context.theory and len(wave.rules.species) == 1
    return int(10 * length) if is_even and is_wanted else 0


@check("large_demes.time_stepping", any_counts)
def time_stepping(context: Context) -> Iterator[Comparison]:
    """It is left out where it would take too long, or has not settled."""
    if (wave := Wave.of(context)) is None:
        return
    theory, rules, front, side = (
        context.theory,
        wave.rules,
        wave.front,
        wave.front.direction,
    )
    behind, ahead = (tuple(wave.widened(x)) for x in (front.equation.behind, front.equation.ahead))
    rear, tip = (int(x * front.scales.long) + 4 * rules.span for x in (20, 70))
    dt, kicks = 2 * default_step(rules, rules.size * np.array([behind, ahead])), _kicks(wave)
    if (steps := int(_duration(front, dt) / dt)) > MOST_STEPS or rear + tip > MOST_SITES:
        return
    positions, noise = _stepped(
        rules, (behind, ahead)[::side], (rear, tip)[::side], side, dt, steps, kicks
    )
    found, earlier = (
        final_speed(positions[:x], dt, front.kind == PULLED) for x in (steps, 3 * steps // 4)
    )
    unit = max(abs(found), front.scales.speed / 10)
    if abs(found - earlier) > TOLERANCE / 4 * unit:
        return
    title = "speed on the lattice against time stepping"
    yield Numeric(title, "lattice_speed", theory["lattice_speed"](), found, TOLERANCE, unit)
    if kicks:
        derived = 2 * rules.size * theory["front_diffusion"]()
        title = "front's diffusion against its response to single counts"
        yield Numeric(title, "front_diffusion", derived, noise, 0.05)


@check(
    "large_demes.simulation",
    any_counts,
    simulates=True,
    written_for=("lattice_speed", *CUT_OFF_SPEEDS),
)
def simulation(context: Context) -> Iterator[Comparison]:
    """The speeds that claim to hold at the model's own N."""
    if (wave := Wave.of(context)) is None or len(context.model.rates.axes) > 1:
        return
    theory, front, size = context.theory, wave.front, wave.rules.size
    is_near = not theory["lattice_speed"].why_misleading()
    errors = {"lattice_speed": 2 * front.shortfall(size)} if is_near else {}
    for name in CUT_OFF_SPEEDS:
        if front.kind == PULLED and name in theory and size > 2:
            errors[name] = float(theory[name].function.error_at())
    errors = {name: error for name, error in errors.items() if error < np.inf}
    effort = front.settling_time(size) * front.equation.turnover * 60 * front.scales.long
    if not errors or not front.speed or front.behind is None or effort > MOST_SETTLING_STEPS:
        return
    found = speed(
        context.model,
        start=context.problem.start,
        rtol=0.005,
        seed=next(context.seeds),
        workers=context.workers,
        progress=False,
    )
    for name, error in errors.items():
        measured = Statistical(
            f"{name} against a simulation",
            name,
            found.speed,
            found.stderr,
            theory[name](),
            found.replicas,
        )
        yield replace(measured, unseen=0).asymptotic(error)
