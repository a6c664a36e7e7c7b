"""Weak selection: the speed to first order, and the three-kink argument for its next term."""

from functools import cache, lru_cache

import sympy
from sympy import Abs, Expr, Integral, S, Tuple, exp, oo, sqrt

from ..core.algebra import cancelled, factored
from ..core.deduction import At, Deduction, OverSites, Reason, Truncated, by
from ..core.nodes import H, Letter, Remainder, Y
from ..core.symbols import eta, omega, p, sigma
from ..front import neutral, ranges, selection
from ..front.front import Front
from ..front.moments import averaged
from ..front.neutral import VARIANCE, WIDTH, Quantity
from ..front.selection import tilt
from ..paper import kinks
from ..process.generator import by_parameter
from . import sums
from .conclusions import conclusion, explains
from .front import inverted, series_of, steps_of
from .process import as_rates, events

PULL = r"\Delta c"
centre, gap, skew = (Letter(x, real=True) for x in ("x", "g", "h"))


@lru_cache(maxsize=64)
def _change_of_drift(front: Front, is_whole: bool) -> tuple[Deduction, Expr]:
    """What selection adds to the drift of one site's frequency."""
    rates, point, along = front.rates, front.neutral_point, sympy.Dummy(positive=True)
    change = ranges.whole_change(front) if is_whole else ranges.first_order_change(front)
    polynomial = (change[0] - change[1]) / rates.capacity
    up, down = ranges.whole_change(front)
    is_all = cancelled(rates.reduce(change[0] - change[1] - up + down)) == 0
    order = ranges.ORDERS_OF_A_RATIO if is_all else 1

    def rule(selected: Tuple, plain: Tuple) -> Expr:
        drift, base = (as_rates(rates, x).drift(rates.species[0]) for x in (selected, plain))
        if not (is_all and rates.is_polynomial):
            scaled = drift.xreplace({x: value + along * (x - value) for x, value in point.items()})
            drift = At(Truncated(scaled, along, order), along, 1)
        return (drift - base) / rates.capacity

    text = "The rates #1 differ from #2 by selection. That adds to the drift of $u_i = n_i/N$"
    text += "" if is_all and rates.is_polynomial else ", to the lowest order,"
    reduced = rates.reduce(polynomial)
    shown = averaged(rates, reduced) if rates.kernel else sympy.Add(*by_parameter(rates, reduced))
    return by(text, rule, events(rates), sums.neutral_rates(front)).gives("v_i", shown), polynomial


@lru_cache(maxsize=64)
def _pull(front: Front, is_whole: bool = False) -> Deduction:
    """What selection adds to the speed, in terms of the neutral front's pairs."""
    (local, polynomial), rates = _change_of_drift(front, is_whole), front.neutral
    text = (
        r"Sum #1 over the sites as in #2, for what selection adds to the speed $c = d\langle U"
        r"\rangle/dt$. Since it is small, the moments may be those of the neutral front:"
    )
    reason = by(
        text, lambda x, _: OverSites(x), local, sums.translation(rates, sums.neutral_rates(front))
    )
    return sums.in_pairs(
        front, PULL, reason.gives(PULL, sums.sum_of(rates, polynomial)), polynomial
    )


def _at_equilibrium(combination: Expr, pairs: Expr) -> Expr:
    return combination.replace(Y, H).replace(H, lambda x: At(pairs, p, Abs(x)))


@explains(selection.speed_weak)
def _speed_weak(front: Front) -> Reason:
    text = "At long times the pairs in #2 have the values #1. Add the neutral drift #3:"
    premises = conclusion(neutral.Y_eq, front), _pull(front), sums.neutral_drift(front)
    return by(text, lambda pairs, pull, drift: drift + _at_equilibrium(pull, pairs), *premises)


@explains(selection.displacement_weak)
def _displacement_weak(front: Front) -> Reason:
    polynomial = _change_of_drift(front, False)[1]
    pull = steps_of(front).transform(
        r"\widehat{\Delta c}", _pull(front), front.mean_sum(polynomial)
    )
    text = r"Add the neutral drift #2 to #1, and divide by $\omega$ to integrate over time:"

    def rule(shown: Expr, drift: Expr) -> Expr:
        return shown / omega + drift / omega**2

    premises = pull, sums.neutral_drift(front)
    whole = by(text, rule, *premises).gives(r"\hat{U}", rule(*(x.right for x in premises)))
    return inverted("So by #1,", whole)


@cache
def _never_meeting() -> Deduction:
    """The weight of three Brownian paths that have not met, once their extent is summed over."""
    first, middle, last = (
        centre / sqrt(3) + x * gap / sqrt(2) + y * skew / sqrt(6)
        for x, y in ((-1, 1), (0, -2), (1, 1))
    )
    text = (
        "Three Brownian paths that start together and have not met end at $y_1 < y_2 < y_3$, in "
        "units of their spread, with the weight $(y_2 - y_1)(y_3 - y_2)(y_3 - "
        r"y_1)\,e^{-|y|^2/2}$. Turn the axes to $x = (y_1 + y_2 + y_3)/\sqrt{3}$, $g = (y_3 - "
        r"y_1)/\sqrt{2}$ and $h = (y_1 - 2y_2 + y_3)/\sqrt{6}$. The weight is then"
    )
    weight = (middle - first) * (last - middle) * (last - first)
    gaussian = exp(-(centre**2 + gap**2 + skew**2) / 2)
    explicit = weight * exp(-(first**2 + middle**2 + last**2) / 2)
    turned = by(text, lambda: explicit).gives("w", factored(sympy.expand(weight)) * gaussian)
    primitive = sympy.integrate(sympy.expand(weight) * exp(-(gap**2) / 2), gap)
    summed = sympy.simplify(-primitive.subs(gap, sqrt(3) * skew) * exp(-(centre**2 + skew**2) / 2))
    text = r"The paths are in order where $g > \sqrt{3}\,|h|$. Integrate #1 over those $g$:"
    return by(text, lambda x: Integral(x, (gap, sqrt(3) * Abs(skew), oo)), turned).gives(
        r"\bar{w}", summed
    )


def _survival(_: Front | None = None) -> Reason:
    def rule(weight: Expr) -> Expr:
        slopes = {centre: 1 / sqrt(3), skew: 4 / sqrt(6)}
        means = (
            Integral(weight * exp(tilt * slope * x), (x, -oo, oo)) / Integral(weight, (x, -oo, oo))
            for x, slope in slopes.items()
        )
        return sympy.Mul(*means) * exp(-3 * tilt**2 / 2)

    text = (
        "Now give the paths the drifts $(v, -v, v)$, and let $u$ be $|v|$ times their age over "
        "their spread. By Girsanov's theorem that multiplies each history's weight by "
        r"$\exp[u(y_1 - y_2 + y_3) - 3u^2/2]$, where $y_1 - y_2 + y_3 = x/\sqrt{3} + "
        r"4h/\sqrt{6}$. Its mean over the Gaussian #1 is"
    )
    return by(text, rule, _never_meeting())


def _integral(_: Front | None = None) -> Reason:
    text = (
        "By parts, the integral of $[G(u) - 1]/u^2$ over $u > 0$ is that of $G'(u)/u$. With #1 "
        "it is"
    )
    survival = _survival().gives("G(u)", selection.survival_factor())
    return by(text, lambda x: Integral(x.diff(tilt) / tilt, (tilt, 0, oo)), survival)


explains(kinks.survival_factor)(_survival)
explains(kinks.integral)(_integral)


EXCURSIONS = (
    "We read the deficit #4 as excursions in which the front splits into three kinks, and that "
    r"are older than $t$. So those of the age $\tau$ have the weight $(a/2)\,\tau^{-3/2}$. This "
    "reading is an argument, and not a proof. Far apart, the kinks are Brownian paths with the "
    "first-order speed $v$, forwards for the outer two and backwards for the middle one."
)


def _relaxation(front: Front, quantity: Quantity) -> Deduction:
    def rule(shown: Expr) -> Expr:
        shown = shown.replace(Remainder, lambda _: S.Zero)
        level = shown.subs(eta, 0)
        return -shown.diff(eta) / (level * sigma * sqrt(sympy.pi)) if level != 0 else level

    text = r"By #1, without selection the quantity tends to its limit as $1 - a/\sqrt{t}$, with"
    stated = selection.next_term(front, quantity.observable(front))[1][0].equation
    return by(text, rule, series_of(front, quantity, 1)).shows(stated)


def _corrected(front: Front, quantity: Quantity, leading: Deduction, text: str) -> Reason:
    def rule(base: Expr, speed: Expr, slope: Expr, relaxation: Expr, integral: Expr) -> Expr:
        return base * (1 + relaxation * Abs(speed) * integral / sqrt(slope))

    text += (
        r" Weigh each age by $G(u)$ and sum. That changes the quantity by the fraction "
        r"$a|v|I/\sigma$, with $v$ from #2, a lone kink's $\sigma^2$ from #3, and #4 and #5:"
    )
    relaxation = _relaxation(front, quantity)
    integral = _integral().gives("I", selection.three_kink_integral())
    speed, slope = conclusion(selection.speed_weak, front), series_of(front, VARIANCE, 0)
    return by(f"{EXCURSIONS} {text}", rule, leading, speed, slope, relaxation, integral)


@explains(selection.speed_corrected)
def _speed_corrected(front: Front) -> Reason:
    def rule(pairs: Expr, pull: Expr) -> Expr:
        return _at_equilibrium(pull, pairs)

    premises = conclusion(neutral.Y_eq, front), _pull(front, True)
    text = "With the neutral values #1, the whole of selection in #2 gives the speed"
    leading = by(text, rule, *premises).gives("c_1", selection.leading_speed(front)[0])
    text = (
        "Selection multiplies each rate by a constant. So the speed is exactly #1 times the "
        "ratio of the rate of events to its neutral value, and by the mirror symmetry that has "
        "no analytic term of first order."
    )
    return _corrected(front, VARIANCE, leading, text)


@explains(selection.width_corrected)
def _width_corrected(front: Front) -> Reason:
    return _corrected(
        front, WIDTH, conclusion(neutral.width_eq, front), "Start from the neutral width #1."
    )
