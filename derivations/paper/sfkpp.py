"""The stochastic FKPP equation, as what is left of the island model when a noise is dropped."""

from dataclasses import replace
from functools import lru_cache

import sympy
from sympy import Expr

from ..conditions import FRONT, NEUTRAL_FRONT, Neutrality
from ..core import derivation
from ..core.algebra import factored, product
from ..core.derivation import Derivation, SmallParameter, found, step
from ..core.nodes import InverseLaplace
from ..core.symbols import D, N, a, b, i, m, mu, n, p, s, spacing, t, u
from ..front import laplace, neutral, selection
from ..front.front import Front
from ..mean_field import continuum, equations
from ..process.moran import ANY_KERNEL, ISLAND
from ..process.rates import Rates
from ..registry import Topic
from . import kernel

TOPIC = Topic(
    name="sfkpp",
    title="The stochastic FKPP equation",
    introduction=(
        r"SFKPP is $\partial_t u = Du'' + au(1 - u) + \sqrt{bu(1 - u)}\,\eta$, with unit white "
        r"noise in space and time. We compare it with islands that are $\Delta x$ apart."
    ),
    rates=ISLAND,
)
NO_SELECTION = "without selection"
NO_GROWTH = Neutrality("no growth", point=lambda front: {a: sympy.S.Zero})
SLOW_GROWTH = replace(NO_GROWTH, name="slow growth", is_expansion=True)

PAPER = "Houchmandzadeh and Vallade, arXiv:1703.02835"
NOISE = f"the form of the SFKPP noise, from equation (1) of {PAPER}"
GROWTH = f"the integral over space of the SFKPP equation, which is (1) of {PAPER}"


def _full_noise(front: Front) -> Expr:
    return (front.neutral.up + front.neutral.down) / N**2


def _local_noise(front: Front) -> Expr:
    """The noise that a deme would have among neighbours like itself."""
    return front.rates.uniform(_full_noise(front), n[i])


def _in_frequencies(front: Front, noise: Expr) -> Expr:
    return factored(
        noise.xreplace({x: N * equations.density[x.indices] for x in front.rates.sites})
    )


@lru_cache(maxsize=8)
def local_front(front: Front) -> Front:
    """Formal rates with the island's drift and its local noise alone.

    Two moments depend on nothing else, so theirs are those of SFKPP on a grid.
    """
    drift, noise = front.neutral.up - front.neutral.down, N**2 * _local_noise(front)
    return Front(Rates.one_step((noise + drift) / 2, (noise - drift) / 2, N))


def in_continuum_terms(front: Front) -> dict[Expr, Expr]:
    """N and m in terms of D, b and Δx, with μ = 1."""
    diffusion = equations.field_equation(front.neutral, spacing).diffusion
    conditions = [diffusion - D, noise_amplitude(front).right.subs(mu, 1) - b]
    return dict(sympy.solve(conditions, [N, m], dict=True)[0])


@TOPIC.result("noise", "Noise of the island model", "exact", NO_SELECTION, conditions=NEUTRAL_FRONT)
def noise(front: Front) -> Derivation:
    local = _local_noise(front)
    parts = _in_frequencies(front, local), _in_frequencies(front, _full_noise(front) - local)
    return found(
        r"\frac{d\,\mathrm{Var}\,u_i}{dt}",
        sympy.Add(*parts),
        step(r"Given the state, $u_i$ gains the variance $(W^+_i + W^-_i)/N^2$ per generation."),
        step("SFKPP drops the part that comes from neighbouring demes:", r"\Delta", parts[1]),
    )


@TOPIC.result(
    "noise_amplitude",
    "Noise amplitude of the islands",
    "approximate",
    r"for $N \gg 1$",
    small=lambda front: continuum.many_individuals("'sfkpp.noise' or the island's results"),
    quoted=NOISE,
)
def noise_amplitude(front: Front) -> Derivation:
    variance = factored(_local_noise(front).xreplace({n[i]: N * u}) / (u * (1 - u)))
    cell = step(
        r"Over a cell of length $\Delta x$, the SFKPP noise has the variance $bu(1 - u)/\Delta x$."
    )
    return found("b", mu * spacing * variance, cell)


@TOPIC.result(
    "kernel_noise_amplitude",
    "Noise amplitude of any kernel",
    "approximate",
    "on scales beyond the dispersal length",
    small=continuum.slight_selection,
    quoted=NOISE,
)
def kernel_noise_amplitude(front: Front) -> Derivation:
    grouped = noise_amplitude(front).right.subs(spacing, N * spacing)
    return found(
        "b",
        grouped,
        step(
            r"A deme of $N$ individuals, each $\Delta x$ apart, is $N\Delta x$ long. $N$ cancels."
        ),
    )


@TOPIC.result(
    "einstein_relation",
    "The relation between diffusion and noise",
    "approximate",
    "as the noise amplitude",
    small=continuum.slight_selection,
    quoted=NOISE,
)
def einstein_relation(front: Front) -> Derivation:
    diffusion = kernel.diffusion(Front(ANY_KERNEL)).right
    return found(
        "D",
        b * factored(diffusion / kernel_noise_amplitude(front).right),
        step("Both come from the same replacements, so the death rate cancels from their ratio."),
    )


@TOPIC.result(
    "width_eq",
    "Equilibrium width",
    "exact",
    "for SFKPP with $a = 0$, on any grid",
    conditions=(*FRONT, NO_GROWTH),
    observable="mean_width",
)
def width_eq(front: Front) -> Derivation:
    cells = neutral.width_eq(local_front(front)).expr
    return found(
        r"B_{\mathrm{eq}}",
        factored(spacing * cells.subs(in_continuum_terms(front))),
        step(
            "With the local noise alone the moments still close. In cells, the width is", "B", cells
        ),
    )


@TOPIC.result(
    "width",
    "Width in time, on a grid",
    "exact",
    r"for SFKPP with $a = 0$ and cells of size $\Delta x$",
    conditions=(*FRONT, NO_GROWTH),
    observable="width",
)
def width(front: Front) -> Derivation:
    cells, terms = neutral.width(local_front(front)), in_continuum_terms(front)
    (inverse,) = cells.right.atoms(InverseLaplace)
    transform = factored((cells.right / inverse * inverse.args[0].expr).subs(terms))
    where = tuple(sympy.Eq(item.lhs, item.rhs.subs(terms)) for item in cells.where)
    return replace(
        cells, right=neutral.in_time(spacing * transform), where=where, steps=cells.steps[1:]
    )


@TOPIC.result(
    "width_continuum",
    "Width in time, in the continuum",
    "exact",
    "for SFKPP with $a = 0$",
    conditions=(*FRONT, NO_GROWTH),
    quoted=laplace.ERFC_PAIR,
)
def width_continuum(front: Front) -> Derivation:
    cells = -neutral.Z_uniform(local_front(front)).expr.subs(p, 0)
    on_grid = sympy.expand_func(spacing * cells.subs(in_continuum_terms(front)))
    limit = on_grid.replace(lambda x: x.is_Function, lambda x: x.func(sympy.factor(x.args[0])))
    outside, inside = sympy.factor_terms(limit).as_independent(t, as_Add=False)
    return found(
        r"\langle B\rangle(t)",
        product(factored(outside), inside.subs(spacing, 0)),
        step(r"As $\Delta x \to 0$ the uniform long-time form becomes exact."),
    )


def _strong_noise(front: Front) -> derivation.Ranges:
    """The islands' x = Nℓ|s|/2, where ℓ is twice the width and Nb = 2."""
    meaning = "growth against noise, or $4|a|D/b^2$"
    x = 2 * abs(a) * width_eq(front).right / b
    return (SmallParameter("x", meaning, x, 0.2, derivation.SIMULATION, (1.0, 1.0)),)


@TOPIC.result(
    "speed_weak",
    "Speed at strong noise",
    "asymptotic",
    r"to first order in $a$, for $aD \ll b^2$",
    conditions=(*FRONT, SLOW_GROWTH),
    small=_strong_noise,
    quoted=GROWTH,
    observable="speed",
)
def speed_weak(front: Front) -> Derivation:
    integrate = step(r"Integrating the equation gives $d\langle U\rangle/dt = a\langle B\rangle$.")
    return found("c", a * width_eq(front).right, integrate)


@TOPIC.result(
    "width_ratio",
    "Width of SFKPP over that of the islands",
    "exact",
    f"{NO_SELECTION}, for $N > 1$",
    conditions=NEUTRAL_FRONT,
    quoted=GROWTH,
)
def width_ratio(front: Front) -> Derivation:
    ratio = neutral.width_eq(local_front(front)).expr / neutral.width_eq(front).expr
    speeds = (s * neutral.width_eq(local_front(front)).expr, selection.speed_weak(front).expr)
    same = step(
        "The weak-selection speeds have the ratio",
        r"c/c_{\mathrm{islands}}",
        factored(speeds[0] / speeds[1]),
    )
    return found(
        r"B/B_{\mathrm{islands}}",
        factored(ratio),
        same,
        step("But the widths differ, most of all in small demes."),
    )
