"""Weak selection: the speed to first order, and its next, non-analytic term."""

from dataclasses import replace

import sympy
from sympy import Expr

from .. import expansions
from ..algebra import cancelled, factored, product, with_signs
from ..closure import Observable
from ..front import MOST_NAMED, Front
from ..kinks import selection_factor
from ..lattice_sums import lattice_sum
from ..rates import Rates, offset, sites_of
from ..result import Catalogue, Derivation, Step, Unavailable, found, step
from ..symbols import i, jump, n, omega, sigma, t
from .neutral import INVERSION, in_time, width_eq, with_transform

SELECTION = Catalogue()
WEAK = r"to first order in selection; at long times it needs $x = \ell|c|/\sigma^2 \ll 1$"
ARGUED = (
    r"for $x = \ell|c|/\sigma^2 \to 0$; argued and checked by simulation, not proved. In "
    r"simulations the rest is about $1.4\,x^2 \ln(1/x)$ for $0.005 \le x \le 0.2$"
)
FIRST_ORDER = step(
    r"Selection enters $d\langle U\rangle/dt$ as a prefactor, so to first order the moments in it "
    r"are those of the neutral front."
)


def _pull(front: Front) -> Observable:
    """The part of d⟨U⟩/dt that is of first order in selection."""
    rates, point = front.rates, front.neutral_point
    drift = (rates.up - rates.down) / rates.capacity
    linear = sum((x - value) * drift.diff(x).subs(point) for x, value in point.items())
    try:
        return front.mean_sum(sympy.S(linear))
    except Unavailable:
        needed = lattice_sum(rates, linear).moments.atoms(sympy.Function)
        higher = sorted(str(moment) for moment in needed if len(moment.args) > 1)
        named = ", ".join(higher[:MOST_NAMED]) + " and more" * (len(higher) > MOST_NAMED)
        raise Unavailable(
            f"the first-order speed needs the neutral moments {named}, "
            "which no symmetry reduces to pairs"
        ) from None


def _limit(front: Front, quantity: Observable) -> tuple[Expr, tuple[sympy.Eq, ...]]:
    return expansions.long_time(front.solution, quantity, 0)


@SELECTION.result("Speed at weak selection", "asymptotic", WEAK)
def speed_weak(front: Front) -> Derivation:
    speed, where = _limit(front, _pull(front))
    settled = step("Insert their equilibrium values.")
    return found("c", front.solution.system.drift + speed, FIRST_ORDER, settled, where=where)


@SELECTION.result(
    "Mean displacement at weak selection",
    "asymptotic",
    r"to first order in selection, while $c^2 t \ll \sigma^2$",
)
def displacement_weak(front: Front) -> Derivation:
    solution = front.solution
    right = solution.system.drift * t + in_time(solution.transform(_pull(front), True) / omega)
    return with_transform(front, r"\langle U\rangle(t)", right, FIRST_ORDER, INVERSION)


def _reflected(polynomial: Expr) -> Expr:
    return polynomial.xreplace({x: n[i - offset(x)] for x in sites_of(polynomial)})


def _fitnesses(front: Front) -> tuple[Expr, Expr]:
    """The constants by which selection multiplies the two rates of a symmetric neutral model."""
    rates, neutral = front.rates, front.neutral
    ratios = cancelled(rates.up / neutral.up), cancelled(rates.down / neutral.down)
    image = _reflected(neutral.up).subs(jump, -jump)
    symmetric = (image - neutral.up, _swapped(neutral, neutral.up) - neutral.down)
    if any(x.has(sympy.Indexed) for x in ratios) or any(map(rates.reduce, symmetric)):
        raise Unavailable(
            "this needs a neutral model that treats both types and both directions alike, "
            "and selection that multiplies each of its rates by a constant"
        )
    return ratios


def _swapped(rates: Rates, polynomial: Expr) -> Expr:
    return _reflected(rates.mirrored(polynomial))


@SELECTION.result("Chance that an event adds a mutant", "exact", "in every state, at any selection")
def upward_chance(front: Front) -> Derivation:
    rates, (gain, loss) = front.neutral, _fitnesses(front)
    balance = lattice_sum(rates, rates.up - rates.down).value
    if factored(balance) != 0:
        raise Unavailable("the neutral rates do not balance")
    return found(
        r"P_+",
        factored(gain / (gain + loss)),
        step(r"Without selection $\sum_i (W^+_i - W^-_i)$ telescopes to zero in every state."),
        step("Selection multiplies each sum by a constant, so their ratio is fixed."),
    )


def _next_term(front: Front, quantity: Observable) -> tuple[Expr, list[Step], tuple[sympy.Eq, ...]]:
    """The factor 1 − x for a quantity, from its own relaxation."""
    _fitnesses(front)
    solution = front.solution
    level, slope = expansions.abbreviated(solution, quantity, 1)
    relaxation = -factored(slope / level) / (sigma * sympy.sqrt(sympy.pi)) if level else level
    spread = _limit(front, front.activity)[0]  # a lone kink diffuses like the whole front
    factor, steps = selection_factor(
        relaxation.subs(sigma, sympy.sqrt(solution.spread)), speed_weak(front).right, spread
    )
    return with_signs(factor), steps, expansions.definitions(solution, factor)


@SELECTION.result("Speed, with its next term", "asymptotic", ARGUED)
def speed_corrected(front: Front) -> Derivation:
    gain, loss = _fitnesses(front)
    jumps, known = _limit(front, front.activity)
    leading = factored((gain - loss) * front.rates.capacity * jumps / 2)
    even = step(
        r"Exactly, $c = (f_+ - f_-)R/2$. Here $f_\pm$ are the factors that selection puts on "
        r"$W^\pm$, and $NR$ is the mean of the summed neutral rates. The mirror symmetry makes $R$ "
        r"even in $\ln(f_+/f_-)$, so no analytic term of first order corrects it."
    )
    factor, steps, where = _next_term(front, front.activity)
    where = tuple(dict.fromkeys(where + known))
    return replace(
        found("c", product(leading, factor), even, *steps, where=where), small=1 - factor
    )


@SELECTION.result("Width, with its next term", "asymptotic", ARGUED)
def width_corrected(front: Front) -> Derivation:
    factor, steps, where = _next_term(front, front.width)
    neutral = width_eq(front)
    symbol = "Y_1" if front.rates.capacity == 1 else "B"
    same = step("The argument for the speed applies to the width, with its own relaxation.")
    where = tuple(dict.fromkeys(where + neutral.where))
    width = found(symbol, product(neutral.right, factor), same, steps[0], where=where)
    return replace(width, small=1 - factor)
