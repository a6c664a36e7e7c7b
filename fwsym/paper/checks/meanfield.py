"""The mean field, against time stepping and against its own expansions."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import sympy
from scipy.integrate import solve_ivp

from ...checks.comparisons import Comparison, Convergence, Numeric, Symbolic
from ...checks.context import Context
from ...checks.mean_field.continuum import SPEED_TOLERANCE
from ...checks.registry import topic_check
from ...checks.states import responses, stated
from ...derivations.core.symbols import D, ddu, du, gamma, i, m, mu, s, spacing, u
from ...derivations.mean_field.equations import density
from ...derivations.paper.meanfield import g, slope, speed_symbol
from ...simulate.engines.one_step import Island, island_rates
from ...simulate.reference.time_stepping import Wave, diffusive_front, travelling_wave
from ...theory.theory import derive

AT = {"D": 0.04, "mu": 1.0}
_diffusive_front = cache(diffusive_front)


@cache
def _lattice_front(migration: float, selection: float) -> Wave:
    return travelling_wave(
        lambda x: np.subtract(*island_rates(x[1:-1], x[:-2] + x[2:], 1, migration, selection)),
        reach=1,
        dx=1,
        dt=0.05,
        duration=200,
        length=100,
        pulled=True,
    )


@topic_check("meanfield.time_stepping")
def time_stepping(context: Context) -> Iterator[Comparison]:
    theory, strengths = derive("meanfield"), np.array([0.1, 1.0, 10.0])
    moran = [_diffusive_front(AT["D"], x, x) for x in strengths]
    classical = [_diffusive_front(AT["D"], x, 0) for x in strengths]
    speed, width = (theory[name](s=strengths, **AT) for name in ("speed", "width"))
    exact = width * theory["kappa_exact"](s=strengths) / theory["kappa"](s=strengths)
    yield Numeric(
        "speed against the PDE, s = 0.1 to 10",
        "speed",
        speed,
        [x.speed for x in moran],
        SPEED_TOLERANCE,
    )
    yield Numeric(
        "width with the exact κ against the PDE",
        "kappa_exact width",
        exact,
        [x.width for x in moran],
        2e-3,
    )
    yield Numeric(
        "classical FKPP against its PDE",
        "fkpp_speed fkpp_width",
        [theory[name](s=strengths, **AT) for name in ("fkpp_speed", "fkpp_width")],
        [[x.speed for x in classical], [x.width for x in classical]],
        SPEED_TOLERANCE,
    )
    yield Numeric(
        "lattice speed against its ODEs",
        "lattice_speed",
        theory["lattice_speed"](m=0.05, s=1),
        _lattice_front(0.05, 1.0).speed,
        SPEED_TOLERANCE,
    )


@topic_check("meanfield.against_rates")
def against_rates(context: Context) -> Iterator[Comparison]:
    theory, engine, at = derive("meanfield"), Island(1, 0.3, 0.4), {m: 0.3, s: 0.4, mu: 2}
    densities = [0.9, 0.4, 0.2]
    profile = {density[i + k]: x for k, x in enumerate(densities, -1)}
    offsets, weights = responses(engine, 0)
    (growth,) = stated(theory["lattice_speed"])
    yield Numeric(
        "lattice equation and its tip against the simulator's rates",
        "lattice_equation lattice_speed",
        [
            theory["lattice_equation"].expr.xreplace(profile).subs(at),
            growth.subs(at | {gamma: 0.7}),
        ],
        [2 * np.subtract(*engine.rates(densities)), weights @ np.exp(-0.7 * offsets)],
    )
    full, (classical,) = theory["equation"].expr, stated(theory["fkpp_speed"])
    (tip,), (area,) = stated(theory["speed"]), stated(theory["kappa"])
    wave = theory["wave_equation"].expr - speed_symbol * g
    residuals = [
        classical - full.subs(ddu, 0) - ddu * full.diff(ddu).subs(s, 0),
        wave - full.subs({du: -g, ddu: g * slope}) + speed_symbol * g,
        tip - wave.subs(g, slope * u).diff(u).subs(u, 0),
        area - sympy.integrate(sympy.expand(theory["cubic"].derivation.right), (u, 0, 1)),
    ]
    yield Symbolic(
        "steps from the equation to its wave", "fkpp_speed wave_equation speed kappa", residuals
    )


@topic_check("meanfield.wave_algebra")
def wave_algebra(context: Context) -> Iterator[Comparison]:
    theory = derive("meanfield")
    # On a parabola the second difference is exact.
    parabola = {
        density[i + k]: u + k * spacing * du + (k * spacing) ** 2 * ddu / 2 for k in (-1, 0, 1)
    }
    continuum = theory["equation"].expr.subs(D, theory["diffusion"].expr)
    yield Symbolic(
        "lattice and continuum agree on a parabola",
        "lattice_equation diffusion equation",
        [theory["lattice_equation"].expr.xreplace(parabola) - continuum],
    )

    wave = (theory["wave_equation"].expr - speed_symbol * g).subs(
        speed_symbol, theory["speed"].expr
    )
    cubic = theory["cubic"].expr
    along = wave.subs({g: cubic, slope: cubic.diff(u)}).diff(u)
    ends = [along.subs(u, end).subs(s, sympy.Dummy(positive=True)) for end in (0, 1)]
    yield Symbolic("the cubic solves the wave equation at both ends", "cubic wave_equation", ends)

    point = {D: 1, mu: 1, s: 2}
    rise = sympy.lambdify((u, g), sympy.solve(wave.subs(point), slope)[0])
    near = 1 - 1e-7
    path = solve_ivp(
        lambda x, y: [rise(x, y[0]), -y[0]],
        (near, 1e-7),
        [float(cubic.subs(point).subs(u, near)), 0],
        rtol=1e-11,
        atol=1e-16,
    )
    identity = theory["width_identity"].expr.subs(speed_symbol, theory["speed"].expr).subs(point)
    width = identity.subs(dict.fromkeys(identity.free_symbols, path.y[1, -1]))
    ratio = theory["kappa_exact"](s=2) / theory["kappa"](s=2)
    yield Numeric(
        "width identity on the true wave",
        "width_identity kappa_exact",
        theory["width"](D=1, mu=1, s=2) * ratio,
        width,
        1e-8,
    )


@topic_check("meanfield.width_correction")
def width_correction(context: Context) -> Iterator[Comparison]:
    theory = derive("meanfield")
    kappa, strengths = theory["kappa"], np.array([0.01, 1.0, 1e3])
    yield Numeric(
        "cubic κ within its stated 2.1% of the exact one",
        "kappa",
        kappa(s=strengths),
        theory["kappa_exact"](s=strengths),
        0.021,
    )
    yield Numeric(
        "cubic 1 − κ too large by its stated 41 to 47%",
        "kappa",
        (1 - kappa(s=strengths)) / (1 - theory["kappa_exact"](s=strengths)),
        np.full(3, 1.44),
        0.03 / 1.44,
    )
    for name, points in (("kappa_small", [0.01, 0.005]), ("kappa_large", [100, 200])):
        yield Convergence(
            f"{name}: order of the error", name, theory[name](s=points) - kappa(s=points), 2, 3
        )
    yield Numeric(
        "width at s = 1e14 against its limit",
        "width_limit",
        theory["width"](s=1e14, **AT),
        theory["width_limit"](**AT),
    )
    fine = theory["lattice_speed"](m=0.5, s=[1e-3, 1e-4]) / theory["speed"](
        D=0.25, mu=1, s=[1e-3, 1e-4]
    )
    yield Convergence(
        "the lattice speed tends to the continuum's", "lattice_speed speed", fine - 1, 10, 1
    )
