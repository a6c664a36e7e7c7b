"""The island model's mean field, with a death rate μ and a diffusion coefficient D."""

from dataclasses import replace
from functools import lru_cache

import sympy
from sympy import Expr

from ..core.algebra import factored
from ..core.derivation import Derivation, Ranges, SmallParameter, found, step
from ..core.nodes import Notation, WaveWidth
from ..core.symbols import D, Internal, ddu, du, m, mu, s, spacing, u
from ..front.front import Front
from ..mean_field import continuum, equations
from ..mean_field.continuum import FACTORISE, NOISELESS, SMOOTH, TAYLOR, TIME_DERIVATIVE
from ..mean_field.equations import FieldEquation
from ..process.moran import ISLAND
from ..registry import Topic

TOPIC = Topic(
    name="meanfield",
    title="The mean field",
    introduction=(
        r"Here the island model's fluctuations are dropped. Individuals die at the rate $\mu$, and "
        r"demes are $\Delta x$ apart. Every result inherits this approximation; a result that is "
        r"called exact is exact for the mean-field equation. A wave's shape is given by its "
        r"steepness $g(u) = -u'$."
    ),
    rates=ISLAND,
)
FOR_THE_PDE = "for the mean-field equation, at any $s > 0$"

advantage = Internal("s", positive=True)  # s > 0, so that its roots simplify
speed_symbol, g, slope = Internal("c", positive=True), Internal("g"), Notation(r"\frac{dg}{du}")


def _in_space(front: Front) -> FieldEquation:
    return FieldEquation.of(mu * equations.field_equation(front.rates, spacing).rate)


@lru_cache(maxsize=8)
def _field(front: Front) -> FieldEquation:
    """The continuum equation, with D in the place of m."""
    (migration,) = sympy.solve(diffusion(front).right - D, m)
    return FieldEquation.of(_in_space(front).rate.subs(m, migration))


def _classical(front: Front) -> FieldEquation:
    return replace(_field(front), diffusion=_field(front).diffusion.subs(s, 0))


def _wave_equation(field: FieldEquation) -> Expr:
    """Zero along a wave u(x − ct), on which g = −u′ is a function of u."""
    return field.rate.subs({du: -g, ddu: g * slope}) - speed_symbol * g


def _end_slopes(field: FieldEquation, end: int) -> Expr:
    """The quadratic equation for dg/du where u = `end`."""
    return _wave_equation(field).subs(g, slope * (u - end)).diff(u).subs(u, end)


def _least_speed(field: FieldEquation) -> Expr:
    discriminant = sympy.discriminant(_end_slopes(field, 0), slope).subs(s, advantage)
    (speed,) = sympy.solve(discriminant, speed_symbol)
    return sympy.sqrt(factored(speed**2)).subs(advantage, s)


def _width(field: FieldEquation, area: Expr, speed: Expr) -> Expr:
    """B from c = ∫(∂u/∂t)dx, where `area` is ∫u′²dx = ∫g du."""
    steepness = factored(field.steepening - field.diffusion.diff(u))  # by parts
    return (speed - steepness * area) / factored(field.growth / (u * (1 - u)))


def _smooth(front: Front) -> Ranges:
    """Only a call that gives Δx can be told that the front is narrow."""
    width = _scale(front).subs(advantage, s)
    return (continuum.narrowness(spacing, width, "'meanfield.lattice_speed'"),)


def _from_cubic(front: Front) -> Ranges:
    """The cubic's term never passes 1/16, so this range has no edge."""
    meaning = "the fraction of the width that rests on the cubic"
    density = 1 - kappa(front).right
    return (SmallParameter(r"1 - \kappa", meaning, density, 0.07, "'kappa_exact'", (0.4, 1.0)),)


def _near(variable: Expr, symbol: str, limit: float, error: tuple[float, float]) -> Ranges:
    meaning = "the variable of the expansion"
    return (SmallParameter(symbol, meaning, abs(variable), limit, "'kappa' or 'width'", error),)


def _for_invaders(derivation: Derivation) -> Derivation:
    reason = "this is for mutants that invade, so s must be at least 0"
    return replace(derivation, refusals=((s < 0, reason),))


@TOPIC.result(
    "lattice_equation", "Lattice equation", "approximate", NOISELESS, small=continuum.noiseless
)
def lattice_equation(front: Front) -> Derivation:
    general = continuum.mean_field_lattice(front)
    return replace(general, right=mu * general.right)


@TOPIC.result(
    "diffusion", "Diffusion coefficient", "approximate", SMOOTH, small=continuum.slight_selection
)
def diffusion(front: Front) -> Derivation:
    neutral = step("$D$ is the coefficient of $u''$ without selection.")
    return found("D", _in_space(front).diffusion.subs(s, 0), FACTORISE, TAYLOR, neutral)


@TOPIC.result("equation", "Continuum equation", "approximate", SMOOTH, small=_smooth)
def equation(front: Front) -> Derivation:
    field = _field(front)
    shown = replace(field, diffusion=D * sympy.collect(sympy.expand(field.diffusion / D), s))
    return found(
        TIME_DERIVATIVE, shown.rate, step("Selection also speeds up the migrants' spread.")
    )


@TOPIC.result("wave_equation", "Travelling-wave equation", "exact", FOR_THE_PDE)
def wave_equation(front: Front) -> Derivation:
    wave = _wave_equation(FieldEquation.of(_field(front).rate))
    moving = step("On a wave $u(x - ct)$, take $g = -u'$ as a function of $u$.")
    return found(speed_symbol * g, wave + speed_symbol * g, moving)


@TOPIC.result("speed", "Speed of the front", "exact", FOR_THE_PDE, positive=(s,), small=_smooth)
def speed(front: Front) -> Derivation:
    tip = sympy.collect(_end_slopes(_field(front), 0), slope)
    return found(
        "c",
        _least_speed(_field(front)),
        step("At the tip $u = 0$, the slope of $g$ obeys", sympy.S.Zero, tip),
        step("It is real only from this speed on, which a sharp start selects."),
    )


@TOPIC.result("width_identity", "Width identity", "exact", FOR_THE_PDE)
def width_identity(front: Front) -> Derivation:
    return found(
        "B",
        _width(_field(front), Notation(r"\int_0^1 g\,du"), speed_symbol),
        step(r"Integrate the equation over $x$, by parts, with $B = \int u(1 - u)\,dx$."),
    )


def _cubic(front: Front) -> tuple[Expr, Expr, Expr]:
    """The cubic g(u) in terms of its end slopes, and their values."""
    field, ends = _field(front), sympy.symbols("g_0 g_1", cls=Internal)
    low, high = sympy.symbols("low high", cls=sympy.Dummy)
    guess = u * (1 - u) * (low + high * u)
    fit = sympy.solve([guess.diff(u).subs(u, end) - ends[end] for end in (0, 1)], [low, high])
    values = []
    for end in (0, 1):
        at_end = _end_slopes(field, end).subs(speed_symbol, _least_speed(field))
        roots = sympy.solve(at_end.subs(s, advantage), slope)
        values.append(min(roots, key=lambda x: x.subs({D: 1, mu: 1, advantage: 1})))
    return guess.subs(fit), values[0], values[1]


def _scale(front: Front) -> Expr:
    """The width that the identity gives without its integral."""
    width = _width(_field(front), 0, _least_speed(_field(front)))
    return width.subs(s, advantage)


@TOPIC.result(
    "cubic",
    "Cubic guess at the front's shape",
    "approximate",
    "right at both ends",
    small=_from_cubic,
)
def cubic(front: Front) -> Derivation:
    guess, *values = _cubic(front)
    ends = sympy.symbols("g_0 g_1", cls=Internal)
    where = [sympy.Eq(x, value.subs(advantage, s)) for x, value in zip(ends, values, strict=True)]
    fit = step(
        "Take the cubic that vanishes at both ends with the slopes $g_0$, $g_1$ of the wave."
    )
    return found("g(u)", guess, fit, where=tuple(where))


@TOPIC.result(
    "kappa",
    "Width correction, from the cubic",
    "approximate",
    r"for the mean-field equation at $s \ge 0$. It is within 2.1\% of the true wave's $\kappa$, "
    r"though $1 - \kappa$ is 41 to 47\% too large",
    small=_from_cubic,
)
def kappa(front: Front) -> Derivation:
    guess, first, last = _cubic(front)
    ends = sympy.symbols("g_0 g_1", cls=Internal)
    area = sympy.integrate(sympy.expand(guess), (u, 0, 1))
    field, value = _field(front), area.subs(dict(zip(ends, (first, last), strict=True)))
    width = _width(field, value, _least_speed(field)).subs(s, advantage)
    outside, inside = factored(sympy.expand(1 - width / _scale(front))).as_independent(
        sympy.sqrt(advantage + 2), as_Add=False
    )
    deficit = outside * sympy.collect(inside, sympy.sqrt(advantage + 2), sympy.factor)
    correction = found(
        r"\kappa(s)",
        1 - deficit.subs(advantage, s),
        step("The cubic has the area", r"\int_0^1 g\,du", factored(area)),
        step(r"Insert it into the width identity, and write $B = \kappa\,c/(\mu s)$."),
    )
    return _for_invaders(correction)


@TOPIC.result(
    "width",
    "Width of the front",
    "approximate",
    "as far as the cubic holds",
    positive=(s,),
    small=lambda front: _from_cubic(front) + _smooth(front),
)
def width(front: Front) -> Derivation:
    name, scale = Internal("kappa"), _scale(front).subs(advantage, s)
    where = (sympy.Eq(name, kappa(front).right),)
    return found("B", scale * name, step(r"This is $\kappa\,c/(\mu s)$."), where=where)


def _kappa_series(front: Front, variable: Expr) -> Expr:
    small = sympy.Dummy(positive=True)
    (value,) = sympy.solve(variable - small, s)
    series = sympy.series(sympy.simplify(kappa(front).right.subs(s, value)), small, 0, 3)
    return sympy.collect(series.removeO(), small, sympy.factor).subs(small, variable)


@TOPIC.result(
    "kappa_small",
    "Width correction at weak selection",
    "asymptotic",
    r"the cubic's, for $s \ll 1$",
    small=lambda front: _near(s, "s", 0.5, (0.06, 3.0)),
)
def kappa_small(front: Front) -> Derivation:
    return _for_invaders(found(r"\kappa(s)", _kappa_series(front, s), step("Expand in $s$.")))


@TOPIC.result(
    "kappa_large",
    "Width correction at strong selection",
    "asymptotic",
    r"the cubic's, for $s \gg 1$",
    positive=(s,),
    small=lambda front: _near(1 / s, "1/s", 0.5, (0.1, 3.0)),
)
def kappa_large(front: Front) -> Derivation:
    return found(r"\kappa(s)", _kappa_series(front, 1 / s), step("Expand in $1/s$."))


@TOPIC.result(
    "width_limit",
    "Width at infinite selection",
    "approximate",
    r"the cubic's, for $s \to \infty$",
    small=lambda front: _near(1 / s, "1/s", 0.2, (0.6, 1.0)),
)
def width_limit(front: Front) -> Derivation:
    limit = sympy.limit(_scale(front), advantage, sympy.oo)
    return found(
        "B", limit * kappa_large(front).right.subs(s, sympy.oo), step(r"Let $s \to \infty$.")
    )


@TOPIC.result(
    "kappa_exact", "Width correction, from the true wave", "exact", FOR_THE_PDE, positive=(s,)
)
def kappa_exact(front: Front) -> Derivation:
    units = {D: 1, mu: 1}
    wave = FieldEquation.of(_field(front).rate.subs(units)).wave
    return found(
        r"\kappa(s)",
        WaveWidth(wave) / _scale(front).subs(units).subs(advantage, s),
        step(
            r"Integrate the wave equation numerically. $D$ and $\mu$ scale out, and are set to 1."
        ),
    )


@TOPIC.result(
    "lattice_speed",
    "Speed on the lattice",
    "exact",
    "for the lattice equation, however narrow the front",
    positive=(s,),
    small=continuum.noiseless,
)
def lattice_speed(front: Front) -> Derivation:
    growth, least = equations.lattice_speed(front.rates)
    tip = r"With $\mu = \Delta x = 1$, a small $u_i \propto e^{-\gamma i}$ grows at the rate"
    return found("c", least, step(tip, r"\gamma c", growth))


@TOPIC.result(
    "fkpp_speed",
    "Speed of classical FKPP",
    "exact",
    "for the FKPP equation",
    positive=(s,),
    small=_smooth,
)
def fkpp_speed(front: Front) -> Derivation:
    classical = step(
        "Drop selection from the diffusion term:", TIME_DERIVATIVE, _classical(front).rate
    )
    return found("c", _least_speed(_classical(front)), classical)


@TOPIC.result(
    "fkpp_width",
    "Width of classical FKPP",
    "exact",
    "for the FKPP equation",
    positive=(s,),
    small=_smooth,
)
def fkpp_width(front: Front) -> Derivation:
    right = _width(_classical(front), sympy.Dummy(), fkpp_speed(front).right)
    return found("B", right, step("With a constant $D$ the integral drops out of the identity."))
