"""The island model: demes of N individuals, with migration m between neighbours."""

from dataclasses import replace

import sympy
from sympy import Expr, oo

from ..conditions import NEUTRAL_FRONT
from ..core.algebra import factored
from ..core.derivation import Derivation, equation, found, step
from ..core.nodes import Notation, Rate, U, Z
from ..core.symbols import Internal, N, i, m, n, p, start
from ..front import moments, neutral, selection
from ..front.front import Front
from ..front.moments import averaged
from ..mean_field import large_demes
from ..pair_correlations.sums import at_separation
from ..process.generator import contributions
from ..process.moran import ISLAND
from ..registry import Topic

TOPIC = Topic(
    name="island",
    title="The island model",
    introduction=(
        "Each site of an infinite line is a deme of $N$ individuals, $n_i$ of them mutants of "
        "fitness $1 + s$. A parent comes from a neighbouring deme with probability $m$. At "
        r"first, mutants fill the sites $i \le 0$. For this model $\sigma^2 = m$."
    ),
    rates=ISLAND,
)
TOPIC.include(moments)
TOPIC.add(neutral.Z_equation)
NO_SELECTION = "without selection"


def _origin(front: Front) -> Expr:
    """(1/m) dZ₀/dt, with ⟨U⟩ = 0."""
    return sympy.expand(at_separation(neutral.Z_equation(front).right, 0).subs(U, 0) / m)


@TOPIC.result(
    "boundary", "Boundary term of the sharp front", "exact", NO_SELECTION, conditions=NEUTRAL_FRONT
)
def boundary(front: Front) -> Derivation:
    """The paper measures C_p in units of m."""
    general = neutral.boundary(front)
    term = step(general.steps[0].text, "m C_p", general.steps[0].equation.rhs)  # type: ignore[union-attr]
    return replace(general, right=factored(general.right / m), steps=(term,))


@TOPIC.result(
    "alpha", "Weight of the noise within a deme", "exact", NO_SELECTION, conditions=NEUTRAL_FRONT
)
def alpha(front: Front) -> Derivation:
    meaning = step(r"Write the coefficient of $Z_0$ in $m^{-1}\,dZ_0/dt$ as $-2(1 + \alpha)$.")
    return found(r"\alpha", factored(-_origin(front).coeff(Z(0)) / 2 - 1), meaning)


@TOPIC.result(
    "beta",
    "Weight of the noise from neighbouring demes",
    "exact",
    NO_SELECTION,
    conditions=NEUTRAL_FRONT,
)
def beta(front: Front) -> Derivation:
    meaning = step(r"Write the coefficient of $Z_1$ in $m^{-1}\,dZ_0/dt$ as $2(1 - \beta)$.")
    return found(r"\beta", factored(1 - _origin(front).coeff(Z(1)) / 2), meaning)


@TOPIC.result(
    "Z0_equation",
    "The equation at the origin",
    "exact",
    f"{NO_SELECTION}; sharp start",
    conditions=NEUTRAL_FRONT,
)
def Z0_equation(front: Front) -> Derivation:
    weights = {Internal("alpha"): alpha(front).right, Internal("beta"): beta(front).right}
    (inverse,) = sympy.solve([x - value for x, value in weights.items()], [N, m], dict=True)
    right = sympy.collect(sympy.expand(_origin(front).subs(inverse)), [Z(0), Z(1)], sympy.factor)
    origin = step(r"Set $p = 0$; without selection $\langle U\rangle = 0$.")
    where = tuple(equation(name, value) for name, value in weights.items())
    return found(Rate(Z(0)), m * right, origin, where=where)


TOPIC.include(neutral, but=("boundary",))


@TOPIC.result(
    "boundary_initial",
    "Boundary term of any finite front",
    "exact",
    NO_SELECTION,
    conditions=NEUTRAL_FRONT,
)
def boundary_initial(front: Front) -> Derivation:
    """C_p when the sums are measured from the starting front itself."""
    rates = front.neutral
    bulk = sum(part for deltas, part in contributions(rates, n[i] * n[i + p]) if deltas == 1)
    at_start = sympy.Sum(averaged(rates, bulk / m), (i, -oo, oo)) / N**2
    return found(
        "C_p",
        at_start,
        step(
            r"If $Z_p$ is measured from the starting front, the boundary term is the summand of "
            r"$dZ_p/dt$ evaluated on that front. So here $n_i$ stands for $n_i(0)$."
        ),
    )


@TOPIC.result(
    "width_soft_start",
    "Width from a front that is not sharp",
    "exact",
    neutral.EXACT,
    conditions=NEUTRAL_FRONT,
)
def width_soft_start(front: Front) -> Derivation:
    soft = Front(front.rates, (start,))
    begin = step(
        "Let one deme between the two pure halves start at the frequency $u_0$. Only the initial "
        "value of $H_0$ changes, so the front forgets it and reaches the same equilibrium.",
        Notation("H_0(0)"),
        factored(2 * soft.solution.initial(soft.width)),
    )
    return replace(neutral.width(soft), steps=(begin, neutral.INVERSION))


TOPIC.include(selection)
TOPIC.include(large_demes)
