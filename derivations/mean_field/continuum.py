"""The mean-field equations and their travelling wave in the continuum, with their ranges.

Lengths are in lattice spacings, and times in generations.
"""

from collections.abc import Iterable
from dataclasses import replace

import sympy
from sympy import Abs, Expr, Min, Piecewise, Rational

from ..conditions import FRONT, LOCAL, NEAR_THE_LIMIT, SEVERAL_PER_SITE, why_no_front
from ..core import derivation
from ..core.algebra import factored
from ..core.derivation import (
    SIMULATION,
    Derivation,
    Ranges,
    SmallParameter,
    Unavailable,
    found,
    step,
    system,
)
from ..core.nodes import Notation, Rate, WaveCore, WavePushed, WaveSpeed, WaveWidth
from ..core.symbols import N, gamma, s, u
from ..front.front import Front
from ..front.moments import averaged
from ..registry import Headline, result
from .equations import (
    continuum_rate,
    density_of,
    derivative,
    dropped_term,
    field_equation,
    lattice_rate,
    step_moment,
    why_no_wave,
)

DROPPED = "the first term that the continuum drops from biased migration"
LEVELS = tuple(Rational(x, 4) for x in range(5))  # the mutants' frequencies along a front
NOISELESS = r"when fluctuations are negligible: $N \to \infty$ at fixed selection"
SMOOTH = NOISELESS + ", and the front spans many sites"
U_MEANS = "$u$ is a count over the size of a deme."

TIME_DERIVATIVE = Notation(r"\frac{\partial u}{\partial t}")
FACTORISE = step(
    r"Replace each mean of a product by the product of means; $u_i = \langle n_i\rangle/N$."
)
TAYLOR = step(r"Expand $u_{i+k}$ to second order in $k$.")
SHOOTING = step(
    "Follow the travelling wave inwards from both ends. If the two halves can meet at the linear "
    "speed the front is pulled; otherwise it is pushed, and runs at the speed where they meet."
)


def _noise(front: Front, rate: Expr, diffusion: Expr) -> SmallParameter:
    """At 0.35 the islands' mean-field speed exceeds even their weak-selection one."""
    rates = front.rates
    halves = dict.fromkeys(rates.sites, rates.capacity / 2)
    turnover = 2 * rates.reduce(rates.noise).xreplace(halves) / rates.capacity
    return SmallParameter(
        r"\eta",
        "drift, over the geometric mean of selection and migration",
        turnover / (rates.capacity * sympy.sqrt(2 * diffusion * rate)),
        0.35,
        f"{SIMULATION} or, at weak selection, 'speed_weak'",
    )


def noiseless(front: Front) -> Ranges:
    if why_no_wave(front.rates):
        meaning = "the frequency of one individual in a site"
        return (SmallParameter("1/N", meaning, 1 / front.rates.size, 0.01, SIMULATION),)
    field = field_equation(front.rates)
    densities = [Rational(x, 8) for x in range(1, 8)]
    rate = sympy.Max(
        *(Abs(field.growth.subs(u, x)) / (x * (1 - x)) for x in densities), evaluate=False
    )
    return (_noise(front, rate, field.diffusion.subs(u, sympy.S.Half)),)


def narrowness(step: Expr, width: Expr, instead: str) -> SmallParameter:
    meaning = "a step of migration over the front's width"
    symptom = "the front is {inverse:.2g} steps wide"
    return SmallParameter(r"\rho/B", meaning, step / width, 0.4, instead, (0.5, 2.0), symptom)


def _step(front: Front) -> Expr:
    """ρ = √(⟨k⁴⟩/⟨k²⟩) of the mean field's migration, where on the front it is longest."""
    second, fourth = (step_moment(front.rates, power) for power in (2, 4))
    moments = ((factored(second.subs(u, x)), fourth.subs(u, x)) for x in LEVELS)
    return sympy.sqrt(
        _largest(Abs(factored(top / bottom)) for bottom, top in moments if bottom != 0)
    )


def _largest(values: Iterable[Expr]) -> Expr:
    return sympy.Max(*sorted(set(values), key=sympy.default_sort_key), evaluate=False)


def _wide(front: Front) -> Ranges:
    core = WaveCore(field_equation(front.rates).wave)
    narrow = narrowness(_step(front), core, SIMULATION)
    meaning = f"{narrow.meaning}, or over that of a steeper end"
    symptom = "the front is {inverse:.2g} steps wide where it is steepest"
    return (replace(narrow, meaning=meaning, symptom=symptom), *noiseless(front))


def _skew(front: Front, power: int) -> Expr:
    """The coefficient that biased migration gives to u‴, times a power of the steepness."""
    dropped = dropped_term(front.rates)
    steepness = 2 / WaveCore(field_equation(front.rates).wave)
    return _largest(Abs(factored(dropped.subs(u, x))) for x in LEVELS) * steepness**power


def smooth(front: Front) -> Ranges:
    """For the shape of the continuum wave, which biased migration changes at first order."""
    if why_no_wave(front.rates):
        return noiseless(front)
    field = field_equation(front.rates)
    if why_no_front(front.rates) or field.growth == 0 or field.diffusion == 0:
        return noiseless(front)
    if (skew := _skew(front, 1)) == 0:
        return _wide(front)
    least = Min(*dict.fromkeys(field.diffusion.subs(u, x) for x in LEVELS), evaluate=False)
    meaning = f"{DROPPED}, over diffusion"
    return (
        *_wide(front),
        SmallParameter(r"\xi", meaning, skew / least, 0.15, SIMULATION, (1.0, 1.0)),
    )


def smooth_tip(front: Front) -> SmallParameter:
    """For the mutants' tip alone, which fewer parameters fix than the whole wave."""
    field = field_equation(front.rates)
    growth, diffusion = field.rare_growth()[0], field.diffusion.subs(u, 0)
    steepness = sympy.sqrt(sympy.Max(growth, 0, evaluate=False) / diffusion)
    tip = narrowness(_step(front) * steepness, sympy.S(2), SIMULATION)
    return replace(
        tip,
        symbol=r"\rho\gamma/2",
        meaning=r"a step of migration over the width $2/\gamma$ of the tip",
    )


def smooth_and_moving(front: Front, speed: Expr) -> Ranges:
    """For a speed. A current and growth may nearly cancel, and leave it to the next term."""
    if (skew := _skew(front, 2)) == 0:
        return _wide(front)
    meaning = f"{DROPPED}, over the speed"
    return (
        *_wide(front),
        SmallParameter(r"\chi", meaning, skew / Abs(speed), 0.1, SIMULATION, (1.2, 1.0)),
    )


def slight_selection(front: Front) -> Ranges:
    """For coefficients of the continuum that are taken without selection."""
    meaning = "selection, which narrows the front and raises these coefficients by up to $1 + s$"
    return (SmallParameter("|s|", meaning, Abs(s), 0.2, SIMULATION, (1.0, 1.0)),)


def many_individuals(instead: str) -> Ranges:
    return (SmallParameter("1/N", "one individual's weight", 1 / N, 0.15, instead, (1.2, 1.0)),)


def _wave(front: Front) -> Expr:
    front.require_front()
    if reason := why_no_wave(front.rates):
        raise Unavailable(reason)
    field = field_equation(front.rates)
    if field.growth == 0 or field.diffusion == 0:
        raise Unavailable("without both selection and migration the mean field has no wave")
    return field.wave


@result(
    "mean_field_lattice",
    "Mean field on the lattice",
    "approximate",
    NOISELESS,
    conditions=(LOCAL, SEVERAL_PER_SITE),
    small=noiseless,
    headline=Headline(10, U_MEANS),
)
def mean_field_lattice(front: Front) -> Derivation:
    rates = front.rates
    equations = {
        Rate(density_of(rates, x)[rates.axes]): averaged(rates, lattice_rate(rates, x))
        for x in rates.species
    }
    return system(equations, FACTORISE)


@result(
    "mean_field_equation",
    "Mean field in the continuum",
    "approximate",
    SMOOTH,
    conditions=(LOCAL,),
    small=smooth,
)
def mean_field_equation(front: Front) -> Derivation:
    rates = front.rates
    if not why_no_wave(rates):
        return found(TIME_DERIVATIVE, field_equation(rates).rate, FACTORISE, TAYLOR)
    fields = {x: derivative(rates, x).name for x in rates.species}
    equations = {
        Notation(rf"\frac{{\partial {field}}}{{\partial t}}"): continuum_rate(rates, x)
        for x, field in fields.items()
    }
    subscripts = step("A subscript $x$ or $y$ is a derivative along $i$ or $j$.")
    return system(equations, FACTORISE, TAYLOR, subscripts)


def _pulled(front: Front) -> derivation.Ranges:
    linear, true = mean_field_linear_speed(front).expr, WaveSpeed(_wave(front))
    excess = Abs(true - linear) / (Abs(true) + Abs(linear))
    push = SmallParameter(
        r"\psi",
        "the difference of the front's speed and its tip's, over their sum",
        excess,
        0.05,
        "'mean_field_speed'",
        (2.2, 1.0),
        "the front is pushed",
    )
    return (push, *smooth_and_moving(front, linear), smooth_tip(front))


@result(
    "mean_field_linear_speed",
    "Linear speed of the mean field",
    "approximate",
    SMOOTH + "; it is the front's speed only if the front is pulled",
    small=_pulled,
)
def mean_field_linear_speed(front: Front) -> Derivation:
    """The speed of the tip of whichever type multiplies when it is rare."""
    _wave(front)
    field = field_equation(front.rates)
    mutants, wild_types = field.rare_growth()
    if field.diffusion.subs(u, 0) == 0:
        raise Unavailable("rare mutants do not migrate, so their front has no tip to pull it")
    tip = step(
        r"If rare mutants multiply, a tip $u \propto e^{-\gamma(x - ct)}$ solves the linearised "
        r"equation; minimise over $\gamma$ the speed",
        r"c(\gamma)",
        field.tip_growth() / gamma,
    )
    swap = step("If it is rare wild types that multiply, do the same in the mirror.")
    forwards, backwards = (sympy.powsimp(x.linear_speed()) for x in (field, field.mirrored()))
    speed = Piecewise(
        (forwards, mutants > 0), (-backwards, wild_types >= 0), (-field.advection.subs(u, 0), True)
    )
    refusals = (
        (
            sympy.And(mutants < 0, wild_types < 0),
            "neither type multiplies when rare, so no tip pulls the front; use 'mean_field_speed'",
        ),
        (
            sympy.And(mutants > 0, wild_types > 0),
            "each type invades the other when rare, so the front splits in two",
        ),
    )
    for condition, reason in refusals:
        if condition == sympy.true:
            raise Unavailable(reason)
    return replace(found(r"c_{\mathrm{lin}}", speed, tip, swap), refusals=refusals)


@result(
    "mean_field_pushed",
    "Whether the mean-field front is pushed (1) or pulled (0)",
    "approximate",
    SMOOTH,
    small=smooth,
)
def mean_field_pushed(front: Front) -> Derivation:
    return found(r"\mathrm{pushed}", WavePushed(_wave(front)), SHOOTING)


@result(
    "mean_field_speed",
    "Speed of the mean field, pulled or pushed",
    "approximate",
    SMOOTH,
    conditions=(*FRONT, NEAR_THE_LIMIT, SEVERAL_PER_SITE),
    small=lambda front: smooth_and_moving(front, WaveSpeed(_wave(front))),
    observable="speed",
)
def mean_field_speed(front: Front) -> Derivation:
    return found("c", WaveSpeed(_wave(front)), SHOOTING)


@result("mean_field_width", "Width of the mean-field front", "approximate", SMOOTH, small=smooth)
def mean_field_width(front: Front) -> Derivation:
    return found("B", WaveWidth(_wave(front)), step("Integrate $u(1 - u)$ along that wave."))
