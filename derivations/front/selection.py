"""Weak selection: the speed to first order, and its next, non-analytic term.

That term comes from the excursions in which a front splits into three kinks.
"""

from functools import cache

import sympy
from sympy import Expr, exp, oo, sqrt

from ..conditions import FINITE_OFFSET, WEAK_SELECTION
from ..core.algebra import factored, product, with_signs
from ..core.derivation import Derivation, Step, Unavailable, found, step
from ..core.nodes import U, Z
from ..core.symbols import Internal, jump, omega, sigma, t
from ..pair_correlations.closure import Observable
from ..pair_correlations.neutral_point import named
from ..pair_correlations.sums import lattice_sum
from ..registry import Headline, result
from . import laplace, ranges
from .front import Front
from .neutral import INVERSION, MOTION, in_time, width_eq, with_transform

tilt = Internal("u", positive=True)
THREE_PATHS = (
    "Girsanov's weight, and the density of Brownian paths that never meet (the Karlin-McGregor "
    "formula, as in Katori and Tanemura, arXiv:0705.2460)"
)
THREE_KINKS = f"the sum over three-kink excursions, which is this project's argument; {THREE_PATHS}"
WEAK = "to first order in selection, at long times"
ARGUED = r"for $x = \ell|c|/\sigma^2 \to 0$; argued and checked by simulation, not proved"
FIRST_ORDER = step(
    r"Selection enters $d\langle U\rangle/dt$ as a prefactor, so to first order the moments in it "
    r"are those of the neutral front."
)


@cache
def survival_factor() -> Expr:
    """G(u) = E exp(u(y₁ − y₂ + y₃) − 3u²/2), for y₁ < y₂ < y₃ weighted by Δ(y) exp(−|y|²/2).

    In orthonormal coordinates (centre, gap, skew) the order means gap > √3·|skew|. The
    integral over the gap is even in the skew, and what remains is Gaussian.
    """
    centre, gap, skew = sympy.symbols("c g h", real=True)
    axes = [sympy.Matrix(axis).normalized() for axis in ((1, 1, 1), (-1, 0, 1), (1, -2, 1))]
    first, middle, last = centre * axes[0] + gap * axes[1] + skew * axes[2]
    vandermonde = sympy.expand((middle - first) * (last - middle) * (last - first))
    (edge,) = sympy.solve(middle - first, gap)
    primitive = sympy.integrate(vandermonde * exp(-(gap**2) / 2), gap)
    density = sympy.simplify(-primitive.subs(gap, edge)) * exp(-(centre**2 + skew**2) / 2)

    def total(weight: Expr) -> Expr:
        parts = sympy.separatevars(sympy.expand(weight), (centre, skew), dict=True)
        for axis in (centre, skew):  # each factor is exp(quadratic): complete the square
            bend, slope, level = sympy.Poly(_exponent(parts[axis]), axis).all_coeffs()
            parts[axis] = sqrt(sympy.pi / -bend) * exp(level - slope**2 / (4 * bend))
        return sympy.Mul(*parts.values())

    girsanov = exp(sympy.expand(tilt * (first - middle + last) - 3 * tilt**2 / 2))
    return sympy.simplify(total(density * girsanov) / total(density))


def _exponent(gaussian: Expr) -> Expr:
    return sympy.expand_log(sympy.log(gaussian), force=True)


@cache
def three_kink_integral() -> Expr:
    """I = ∫₀^∞ (G(u) − 1)/u² du, which by parts is ∫₀^∞ G′(u)/u du."""
    return sympy.integrate(survival_factor().diff(tilt) / tilt, (tilt, 0, oo))


def selection_factor(relaxation: Expr, speed: Expr, spread: Expr) -> tuple[Expr, list[Step]]:
    """The factor by which selection changes a quantity that relaxes as 1 − relaxation/√t."""
    # A variance is positive, though its parameters may not say so.
    size = spread * abs(factored(speed / spread))
    factor = 1 + factored(with_signs(relaxation * size / sqrt(spread) * three_kink_integral()))
    return factor, [
        step(
            r"Without selection the quantity relaxes as $1 - a/\sqrt{t}$. We read the deficit as "
            r"excursions into three kinks that are older than $t$, with weight "
            r"$(a/2)\,\tau^{-3/2}$ at age $\tau$. This reading is an argument, not a proof.",
            "a",
            relaxation,
        ),
        step(
            r"Distant kinks are Brownian with drifts $(v, -v, v)$, where $v$ is the first-order "
            r"speed. By Girsanov's theorem the drifts multiply the survival of three paths that "
            r"never meet by $G(u)$, with $u = |v|\sqrt{\tau}/\sigma$. The integral is Gaussian:",
            "G(u)",
            survival_factor(),
        ),
        step(
            r"Summing over ages changes the quantity by the fraction $a|v|I/\sigma$, where $I$ is",
            r"\int_0^\infty \frac{G(u) - 1}{u^2}\,du",
            three_kink_integral(),
        ),
    ]


def _pull(front: Front, change: ranges.Change) -> Observable:
    """What a change of the rates adds to d⟨U⟩/dt on the neutral front."""
    drift = (change[0] - change[1]) / front.rates.capacity
    try:
        return front.mean_sum(drift)
    except Unavailable:
        needed = lattice_sum(front.rates, drift).moments.atoms(Z)
        higher = sorted((moment for moment in needed if len(moment.args) > 1), key=str)
        raise Unavailable(
            f"the first-order speed needs the neutral moments {named(higher)}, "
            "which no symmetry reduces to pairs"
        ) from None


def _limit(front: Front, quantity: Observable) -> tuple[Expr, tuple[sympy.Eq, ...]]:
    return laplace.long_time(front.solution, quantity, 0)


@result(
    "speed_weak",
    "Speed at weak selection",
    "asymptotic",
    WEAK,
    conditions=WEAK_SELECTION,
    small=ranges.weak_selection,
    observable="speed",
    headline=Headline(3, MOTION),
)
def speed_weak(front: Front) -> Derivation:
    speed, where = _limit(front, _pull(front, ranges.first_order_change(front)))
    settled = step("Insert their equilibrium values.")
    return found("c", front.solution.system.drift + speed, FIRST_ORDER, settled, where=where)


@result(
    "displacement_weak",
    "Mean displacement at weak selection",
    "asymptotic",
    "to first order in selection, while it has changed the front but little",
    conditions=WEAK_SELECTION,
    small=ranges.weak_so_far,
    arguments=(t,),
    observable="displacement",
)
def displacement_weak(front: Front) -> Derivation:
    laplace.require_equilibrium(front.solution)
    solution, pull = front.solution, _pull(front, ranges.first_order_change(front))
    right = solution.system.drift * t + in_time(solution.transform(pull, True) / omega)
    return with_transform(front, r"\langle U\rangle(t)", right, FIRST_ORDER, INVERSION)


@result(
    "upward_chance",
    "Chance that an event adds a mutant",
    "exact",
    "in every state, at any selection",
)
def upward_chance(front: Front) -> Derivation:
    front.require_sums()
    if not front.rates.is_one_step:
        raise Unavailable("this needs events that each change one count by one")
    gains, losses = (lattice_sum(front.rates, x).value for x in (front.rates.up, front.rates.down))
    if gains + losses == 0 or (chance := factored(gains / (gains + losses))).has(U, Z, jump):
        raise Unavailable("the fraction of upward events depends on the state of the front")
    return found(
        r"P_+",
        chance,
        step(r"Sum $W^+_i$ and $W^-_i$ over the lattice."),
        step("The two sums hold the same moments in a fixed ratio, whatever the state."),
    )


def next_term(front: Front, quantity: Observable) -> tuple[Expr, list[Step], tuple[sympy.Eq, ...]]:
    """The factor 1 − x for a quantity, from its own relaxation."""
    solution = front.solution
    if ranges.fitnesses(front) is None:
        raise Unavailable(
            "this needs events that change one site each, a neutral model that treats both types "
            "and both directions alike, and selection that multiplies each rate by a constant"
        )
    level, slope = laplace.abbreviated(solution, quantity, 1)
    relaxation = -factored(slope / level) / (sigma * sympy.sqrt(sympy.pi)) if level else level
    spread = _limit(front, front.activity)[0]  # a lone kink diffuses like the whole front
    factor, steps = selection_factor(
        relaxation.subs(sigma, sympy.sqrt(solution.spread)), speed_weak(front).right, spread
    )
    return with_signs(factor), steps, laplace.definitions(solution, factor)


def leading_speed(front: Front) -> tuple[Expr, tuple[sympy.Eq, ...]]:
    """That of the neutral front's pairs, with all of selection."""
    return _limit(front, _pull(front, ranges.whole_change(front)))


@result(
    "speed_corrected",
    "Speed, with its next term",
    "asymptotic",
    ARGUED,
    conditions=(*WEAK_SELECTION, FINITE_OFFSET),
    small=ranges.weak_selection,
    quoted=THREE_KINKS,
    observable="speed",
)
def speed_corrected(front: Front) -> Derivation:
    factor, steps, where = next_term(front, front.activity)
    leading, known = leading_speed(front)
    even = step(
        r"Exactly, $c = (f_+ - f_-)R/2$. Here $f_\pm$ are the factors that selection puts on "
        r"$W^\pm$, and $NR$ is the mean of the summed neutral rates. The mirror symmetry makes $R$ "
        r"even in $\ln(f_+/f_-)$, so no analytic term of first order corrects it."
    )
    where = tuple(dict.fromkeys(where + known))
    return found("c", product(leading, factor), even, *steps, where=where)


@result(
    "width_corrected",
    "Width, with its next term",
    "asymptotic",
    ARGUED,
    conditions=(*WEAK_SELECTION, FINITE_OFFSET),
    small=ranges.weak_selection,
    quoted=THREE_KINKS,
    observable="mean_width",
)
def width_corrected(front: Front) -> Derivation:
    factor, steps, where = next_term(front, front.width)
    neutral = width_eq(front)
    symbol = "Y_1" if front.rates.capacity == 1 else "B"
    same = step("The argument for the speed applies to the width, with its own relaxation.")
    where = tuple(dict.fromkeys(where + neutral.where))
    return found(symbol, product(neutral.right, factor), same, steps[0], where=where)
