"""The diffusion of a fully pushed front, from each event's projection on the adjoint mode.

A cubic growth has a logistic wave in the continuum, for which the projection has a closed form.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import sympy
from sympy import Abs, Add, Expr, Poly, Rational, factorial, gamma, rf

from ..conditions import STEP
from ..core.algebra import cancelled, factored
from ..core.derivation import Derivation, Ranges, SmallParameter, Unavailable, equation, found, step
from ..core.nodes import (
    HIGHEST_BARRIER,
    LatticeBarrier,
    LatticeDiffusion,
    LatticeSteepness,
    Notation,
)
from ..core.symbols import u
from ..front.front import Front
from ..process.rates import Rates, offset
from ..registry import result
from . import lattice
from .continuum import DROPPED, narrowness
from .equations import field_equation, step_moment
from .large_demes import LEAPT, drift_strength, weak_drift
from .lattice import from_the_start, of_wave, system_of

steepness_symbol, tilt = Notation("k"), Notation(r"\beta")
NO_CLOSED_FORM = "the continuum wave has a closed form only for {}"
FULLY_PUSHED = r"for a fully pushed or bistable front, at long times as $N \to \infty$"
ADJOINT = step(
    "A small change of the profile shifts the wave by its product with $w$, the zero mode of the "
    "adjoint of the linearised equation, which is scaled so that a shift by one site gives 1."
)


@dataclass(frozen=True)
class LogisticWave:
    """u′ = −k u(1 − u), where u runs from 1 behind to 0 ahead. The adjoint is u′ exp(βkx).

    An individual adds `noise`(u)·w² to the variance of the position in a generation.
    """

    growth: Expr
    diffusion: Expr
    steepness_squared: Expr
    tilt: Expr
    noise: Expr
    drops_selection: bool  # from migration and noise


def noise_along(rates: Rates, share: Expr) -> Expr:
    """An event that only moves an individual is felt through w′ = k(β − 1 + 2u)w."""
    slope, total = steepness_symbol * (tilt - 1 + 2 * u), sympy.S.Zero
    for event in rates.for_mean_field.events:
        moment = Add(*(change * offset(site) for site, change in event.changes))
        jump = event.net_change or moment * slope
        total += rates.uniform(event.rate, rates.size * share) / rates.size * jump**2
    return total


def logistic_wave(rates: Rates, neutral: Rates, behind: Expr, ahead: Expr) -> LogisticWave:
    """Migration and noise are taken from the `neutral` rates."""
    if not rates.is_polynomial:
        raise Unavailable(NO_CLOSED_FORM.format("rates that are polynomials"))
    drop, migration = behind - ahead, field_equation(neutral)
    share = ahead + drop * u
    growth = cancelled(field_equation(rates).growth.subs(u, share) / (drop * u * (1 - u)))
    if not growth.is_polynomial(u) or sympy.degree(growth, u) != 1:
        raise Unavailable(NO_CLOSED_FORM.format("a cubic growth that vanishes in both states"))
    D = migration.diffusion
    if D == 0 or D.has(u) or migration.advection.has(u) or migration.steepening != 0:
        raise Unavailable(NO_CLOSED_FORM.format("migration that does not depend on the counts"))
    # With c + v = βkD the wave equation, over u(1 − u), is linear in u.
    squared, beta = sympy.symbols("squared beta", cls=sympy.Dummy)
    residual = Poly(D * squared * (1 - 2 * u - beta) + growth, u)
    (squared_found,) = sympy.solve(residual.nth(1), squared)
    (beta_found,) = sympy.solve(residual.nth(0).subs(squared, squared_found), beta)
    return LogisticWave(
        factored(growth * u * (1 - u)),
        D,
        factored(squared_found),
        factored(beta_found),
        factored(noise_along(neutral, share) / drop**2),
        neutral != rates,
    )


def vanishing_at(noise: Expr, end: int) -> int:
    """1 if that state is free of noise, and else 0."""
    return int(cancelled(noise.subs(u, end)) == 0)


def projected(noise: Expr, is_reflected: bool = False) -> Expr:
    """∫ noise·w² dx, with ∫ w u′ dx = −1. In the variable u each term is a beta function.

    Euler's reflection turns their gamma functions into a tangent, which reads 0/0 at some β.
    """
    ahead, behind = 2 + vanishing_at(noise, 0), 2 + vanishing_at(noise, 1)
    rest = Poly(cancelled(noise / (u ** (ahead - 2) * (1 - u) ** (behind - 2))), u)
    terms = (
        x * rf(ahead - 2 * tilt, j) / factorial(ahead + behind + j - 1) for (j,), x in rest.terms()
    )
    rational = Add(*terms) * factorial(3) ** 2 / steepness_symbol
    if is_reflected:  # Γ(1 − x) Γ(1 + x) = πx/sin πx
        rising = rf(1 - 2 * tilt, ahead - 1) * rf(1 + 2 * tilt, behind - 1) / (1 - tilt**2) ** 2
        return factored(rational * rising / tilt) * sympy.tan(sympy.pi * tilt) / sympy.pi
    gammas = (
        gamma(ahead - 2 * tilt)
        * gamma(behind + 2 * tilt)
        / (gamma(2 - tilt) * gamma(2 + tilt)) ** 2
    )
    return factored(rational) * gammas


@lru_cache(maxsize=64)
def logistic_of(front: Front) -> LogisticWave:
    if len(front.rates.species) > 1:
        raise Unavailable(NO_CLOSED_FORM.format("one species"))
    system = system_of(front)
    try:
        neutral = front.neutral
    except Unavailable:
        neutral = front.rates
    return logistic_wave(front.rates, neutral, *system.behind.values(), *system.ahead.values())


def _barrier(front: Front) -> Expr:
    return front.rates.size * of_wave(LatticeBarrier, front)


def faint_noise(front: Front) -> Ranges:
    """The tip's part of the projection ends with the last individual."""
    power = sympy.Min(of_wave(LatticeSteepness, front) - 2, 1, evaluate=False)
    meaning = "the fraction of the projection that lies beyond the last individual"
    tip = SmallParameter(
        r"\theta", meaning, drift_strength(front) ** power, 0.05, LEAPT, (3.0, 1.0)
    )
    # In a sinusoidal potential of this amplitude, diffusion is slower by the factor I₀(b)².
    meaning = "the lattice's barrier between two sites, over the front's diffusion"
    held = SmallParameter("b_f", meaning, _barrier(front), 0.4, LEAPT, (0.6, 2.0))
    return (replace(weak_drift(front)[0], limit=0.01, error=(10.0, 1.0), instead=LEAPT), tip, held)


def smooth_and_weak(front: Front) -> Ranges:
    """For the continuum's closed form, which drops the lattice, and selection's own noise."""
    wave = logistic_of(front)
    instead, steepness, middle = (
        "'front_diffusion'",
        sympy.sqrt(Abs(wave.steepness_squared)),
        sympy.S.Half,
    )
    second, third, fourth = (step_moment(front.rates, x).subs(u, middle) for x in (2, 3, 4))
    narrow = narrowness(sympy.sqrt(Abs(factored(fourth / second))), 1 / steepness, instead)
    found = [replace(narrow, limit=0.7, error=(0.3, 2.0))]
    if (skew := factored(third / second)) != 0:
        found.append(
            SmallParameter(
                r"\xi",
                f"{DROPPED}, over diffusion",
                Abs(skew) * steepness,
                0.15,
                instead,
                (1.0, 1.0),
            )
        )
    if wave.drops_selection:
        noise = wave.noise.xreplace({u: middle, steepness_symbol: steepness, tilt: wave.tilt})
        share = wave.diffusion * steepness**2 / (2 * noise)
        meaning = "selection, over the turnover that causes the noise"
        found.append(SmallParameter(r"\epsilon", meaning, share, 0.1, instead, (2.0, 1.0)))
    return (*found, *faint_noise(front))


@result(
    "front_diffusion",
    r"Diffusion of a pushed front, whose variance grows as $2 D_f t$",
    "asymptotic",
    FULLY_PUSHED,
    conditions=STEP,
    small=faint_noise,
)
@from_the_start
def front_diffusion(front: Front) -> Derivation:
    lattice.require_line(front)
    events = step(
        r"An event changes $u$ by $1/N$, at a rate of the order $N$. Sum the rate times the "
        "squared shift over all events and sites, and average over the passage of one site."
    )
    right = of_wave(LatticeDiffusion, front) / (2 * front.rates.size)
    pinned = "the front is pinned between two sites, so it hops rarely and does not diffuse"
    refusals = ((_barrier(front) > HIGHEST_BARRIER, pinned),)
    return replace(found("D_f", right, ADJOINT, events), refusals=refusals)


@result(
    "front_diffusion_continuum",
    "Diffusion of a pushed front in the continuum",
    "asymptotic",
    FULLY_PUSHED + ", at weak selection",
    conditions=STEP,
    small=smooth_and_weak,
)
@from_the_start
def front_diffusion_continuum(front: Front) -> Derivation:
    lattice.require_line(front)
    wave, k, beta = logistic_of(front), steepness_symbol, tilt
    cubic = step(
        r"Let $u$ run from 1 behind to 0 ahead. At weak selection the mean field is "
        r"$\partial_t u = D u'' + f$ in the frame of any current, with the cubic growth",
        "f",
        wave.growth,
    )
    shape = step(
        r"It has the wave $u' = -k u(1 - u)$ at the speed $\beta k D$, whose adjoint mode is "
        r"$w \propto u' e^{\beta k x}$. The events add $\sigma^2 w^2/N$ to the variance, where",
        r"\sigma^2",
        wave.noise,
    )
    integrate = step(
        "Integrate over $u$ in place of $x$, which leaves beta functions. By Euler's reflection,",
        "D_f",
        projected(wave.noise, is_reflected=True) / (2 * front.rates.size),
    )
    right = projected(wave.noise) / (2 * front.rates.size)
    where = equation(k, sympy.sqrt(wave.steepness_squared)), equation(beta, wave.tilt)
    least, most = (1 + Rational(vanishing_at(wave.noise, x), 2) for x in (1, 0))
    reason = "the front is not fully pushed, so the noise of its tip outweighs that of its bulk"
    refusals = (
        (wave.steepness_squared <= 0, reason),
        (sympy.Or(wave.tilt >= most, wave.tilt <= -least), reason),
    )
    if any(condition == sympy.true for condition, _ in refusals):
        raise Unavailable(reason)
    return replace(
        found("D_f", right, ADJOINT, cubic, shape, integrate, where=where), refusals=refusals
    )
