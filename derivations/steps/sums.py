"""From the equations of single sites to those of a whole front."""

from dataclasses import replace
from functools import lru_cache

import sympy
from sympy import Expr, Indexed, KroneckerDelta, Max, Mul, Piecewise, S, Tuple

from ..core.deduction import Deduction, OverSites, Pairs, Reason, by, said, since
from ..core.derivation import Step
from ..core.nodes import H, Mean, Notation, Rate, U, U_step, Y, Z, Z_step
from ..core.symbols import Internal, i, p, q
from ..front import moments, neutral, selection
from ..front.front import Front
from ..front.moments import averaged
from ..pair_correlations.sums import heterozygosity, in_terms_of_H, lattice_sum
from ..process.rates import Rates
from .conclusions import conclusion, explains
from .process import as_rates, at_values, events, local_moment, local_pair

a, b = (Internal(x, integer=True) for x in "ab")
SUMS = (
    "Mutants fill the sites far to the left, and there are none far to the right. So sums of "
    r"the frequencies $u_i = n_i/N$ diverge. Subtract their values on the sharp step $\theta_i$, "
    r"which is 1 for $i \le 0$ and else 0. What is left is the front's mean displacement "
    r"$\langle U\rangle = \sum_i \langle u_i - \theta_i\rangle$, and the moment $Z_{p} = \sum_i "
    r"\langle u_i u_{i+p} - \theta_i\theta_{i+p}\rangle$. A moment with more indices has more "
    "factors."
)
ROUGH_START = (
    r" This front does not start as the step, so these sums are marked. The plain $U$ and $Z$ are "
    "measured from the start, and differ from them by constants."
)


def moments_of(rates: Rates) -> Deduction:
    """The words that define U and Z."""
    return said(SUMS.replace("n_i/N", "n_i") if rates.capacity == 1 else SUMS)


def for_a_rough_start(step: Step) -> Step:
    """With a symbol of their own for the sums that are measured from the step."""
    if step.equation is not None:
        return Step(step.text, sympy.Eq(*map(moments.marked, step.equation.args), evaluate=False))
    if not step.text.startswith(SUMS[:50]):
        return step
    text = step.text.replace(U.name, U_step.name).replace("$Z_", f"${Z_step.letter}_")
    return Step(text + ROUGH_START)


def frequency(rates: Rates, shift: Expr = S.Zero) -> Expr:
    return rates.count(shift) / rates.capacity


@lru_cache(maxsize=64)
def translation(rates: Rates, stated: Deduction) -> Deduction:
    summand = frequency(rates, a) * frequency(rates, b) - frequency(rates)
    text = (
        "Shifting an index leaves a boundary term, which can be counted on the step. For one "
        r"factor, $\sum_i \langle u_{i+a} - u_i\rangle = -a$. For two,"
    )
    reason = by(text, lambda: OverSites(summand), after=[stated, moments_of(rates)])
    total = sympy.Sum(Mean(summand), (i, -sympy.oo, sympy.oo))
    return reason.gives(total, Z(b - a) - U - Max(a, b, evaluate=False))


def neutral_rates(front: Front) -> Deduction:
    return at_values(front.rates, front.neutral_point)


def summed(rates: Rates, stated: Deduction, offsets: tuple[Expr, ...]) -> Reason:
    """For the equation of the sum with these offsets."""
    is_pair = offsets == (p,)
    local = (
        local_pair(rates, stated)
        if is_pair
        else local_moment(rates, stated, Mul(*map(rates.count, (0, *offsets))))
    )
    unit = rates.capacity ** (1 + len(offsets))
    text = "Write #1 in the frequencies, sum it over $i$, and shift each term as in #2:"
    if rates.kernel and offsets:
        text = (
            r"Since $m(k)$ is even, $k$ may be replaced by $-k$ in any term; and $\max(a, b) = "
            f"(a + b + |a - b|)/2$. {text}"
        )
    return by(text, lambda x, _: OverSites(x) / unit, local, translation(rates, stated))


@explains(moments.displacement_equation)
def _displacement_equation(front: Front) -> Reason:
    return summed(front.rates, events(front.rates), ())


@explains(moments.Z_equation_general)
def _Z_equation_general(front: Front) -> Reason:
    return summed(front.rates, events(front.rates), (p,))


@explains(moments.Z_third_equation)
def _Z_third_equation(front: Front) -> Reason:
    return summed(front.rates, events(front.rates), (p, q))


@explains(neutral.Z_equation)
def _Z_equation(front: Front) -> Reason:
    reason = summed(front.neutral, neutral_rates(front), (p,))
    closes = r"No third moment is left, so the equations close. Take $p \ge 0$, as $Z_{-p} = Z_p$. "
    return replace(reason, text=closes + reason.text)


def neutral_drift(front: Front) -> Deduction:
    reason = summed(front.neutral, neutral_rates(front), ())
    return reason.gives(Rate(U), front.solution.system.drift)


def neutral_pair(front: Front) -> Deduction:
    return local_pair(front.neutral, neutral_rates(front))


def without_deltas(expression: Expr) -> Expr:
    return expression.replace(KroneckerDelta, lambda *_: S.Zero)


def on_the_step(front: Front, unit: Expr = S.One) -> Reason:
    """For the boundary term, in that unit."""
    size = front.rates.capacity

    def rule(local: Expr) -> Expr:
        step = without_deltas(local).replace(
            lambda x: isinstance(x, Indexed),
            lambda x: Piecewise((size, x.indices[0] <= 0), (0, True)),
        )
        return OverSites(step) / (size**2 * unit)

    text = (
        r"The boundary term $C_p$ is what $dZ_p/dt$ has on the step itself, but for the noise at "
        r"the origin. So put the step into the terms of #1 without a $\delta$, and sum over $i$"
    )
    text += ":" if unit == 1 else ", in units of $m$:"
    return by(text, rule, neutral_pair(front), after=[moments_of(front.rates)])


explains(neutral.boundary)(on_the_step)


def pairs_of(front: Front) -> type[Y | H]:
    return Y if front.rates.capacity == 1 else H


def of_unlike_pairs(rates: Rates, stated: Deduction, letter: str) -> Reason:
    here, there = frequency(rates), frequency(rates, p)
    text = (
        rf"Let ${letter}_p = \sum_i \langle u_i(1 - u_{{i+p}}) + u_{{i+p}}(1 - u_i)\rangle$, the "
        "summed chance that two individuals $p$ sites apart differ; at $p = 0$ they are drawn "
        r"with replacement. It is even in $p$ and finite as it stands, and by #1, for $p \ge 0$,"
    )
    return by(
        text,
        lambda _: OverSites(here * (1 - there) + there * (1 - here)),
        translation(rates, stated),
    )


@lru_cache(maxsize=64)
def unlike_pairs(front: Front) -> Deduction:
    pairs = pairs_of(front)
    reason = of_unlike_pairs(front.neutral, neutral_rates(front), pairs.letter)
    return reason.gives(pairs(p), heterozygosity(front.rates, p).value)


@explains(neutral.Y_equation)
def _Y_equation(front: Front) -> Reason:
    def rule(drift: Expr, second: Expr, pairs: Expr) -> Expr:
        return pairs.coeff(U) * drift + pairs.coeff(Z(p)) * second

    text = (
        "Differentiate #3, insert #1 and #2, and use #3 again, with $|p|$ in the place of a "
        "negative $p$. The boundary terms cancel:"
    )
    return by(
        text, rule, neutral_drift(front), conclusion(neutral.Z_equation, front), unlike_pairs(front)
    )


def in_pairs(front: Front, left: Expr | str, total: Deduction, polynomial: Expr) -> Deduction:
    """From a step that sums a polynomial over the neutral front, to the same in unlike pairs."""
    rates, text = front.neutral, "By #2, in terms of the unlike pairs, #1 is"
    is_mirrored = any(len(x.args) > 1 for x in total.right.atoms(Z))
    if is_mirrored:
        polynomial = (polynomial + rates.mirrored(polynomial)) / 2
        text = (
            "To mirror the line and swap the types changes neither the neutral rates nor the "
            "start. So #1 may be averaged with its image, which cancels the third moments. By #2,"
        )

    def rule(shown: Expr, _: Expr) -> Expr:
        return (shown + _mirrored(rates, shown)) / 2 if is_mirrored else shown

    value = in_terms_of_H(rates, lattice_sum(rates, polynomial).value)
    shown = averaged(rates, value).replace(H, pairs_of(front))
    return by(text, rule, total, unlike_pairs(front)).gives(left, shown)


def _mirrored(rates: Rates, total: Expr) -> Expr:
    """A combination of sums, in the state with the line mirrored and the types swapped."""

    def image(*shifts: Expr) -> Expr:
        return OverSites(
            Mul(*(1 - frequency(rates, 1 - 2 * i - x) for x in (0, *shifts)))
            - Piecewise((1, i + Max(0, *shifts) <= 0), (0, True))
        )

    return total.xreplace({U: image()}).replace(Z, image)


def sum_of(rates: Rates, polynomial: Expr) -> Expr:
    return averaged(rates, lattice_sum(rates, polynomial).value)


@lru_cache(maxsize=64)
def jump_variance(front: Front) -> Deduction:
    rates = front.neutral
    text = (
        "The sum that gave #2 has that value in every state, and not just on average. So only "
        "the jumps add to the variance $V$ of $U$, which starts at 0. Each adds its rate in #1 "
        "times the square of its change of $U$. Summed over the sites,"
    )

    def rule(shown: Tuple, _: Expr) -> Expr:
        return OverSites(as_rates(rates, shown).noise) / rates.capacity**2

    reason = by(text, rule, neutral_rates(front), neutral_drift(front))
    return reason.gives(Rate(Notation("V")), sum_of(rates, rates.noise / rates.capacity**2))


@explains(neutral.variance_equation)
def _variance_equation(front: Front) -> Reason:
    return by("By #2 that is", lambda x, _: x, jump_variance(front), unlike_pairs(front))


@lru_cache(maxsize=64)
def activity(front: Front) -> Deduction:
    rates = front.neutral
    return in_pairs(
        front, Rate(Notation("V")), jump_variance(front), rates.noise / rates.capacity**2
    )


@lru_cache(maxsize=64)
def width_in_pairs(front: Front) -> Deduction:
    rates, pairs = front.rates, pairs_of(front)
    if rates.capacity == 1:
        text = "A site holds one individual, so the width is the number of unlike neighbours:"
        kink = (frequency(rates) - frequency(rates, S.One)) ** 2
        return by(text, lambda: OverSites(kink), after=[unlike_pairs(front)]).gives(
            r"\langle B\rangle", Y(1)
        )
    text = r"The width of the front is $B = \sum_i u_i(1 - u_i)$, so"
    reason = by(
        text,
        lambda: OverSites(frequency(rates) * (1 - frequency(rates))),
        after=[unlike_pairs(front)],
    )
    return reason.gives(r"\langle B\rangle", pairs(0) / 2)


@explains(selection.upward_chance)
def _upward_chance(front: Front) -> Reason:
    rates = front.rates

    def test(right: Tuple, shown: Tuple, _: Expr) -> Pairs:
        return zip(right, map(OverSites, shown), strict=True)

    totals = since(
        "Sum each rate in #1 over the sites, as in #2:",
        test,
        events(rates),
        translation(rates, events(rates)),
    )
    names = [rf"\sum_i \langle W^{x}_i\rangle" for x in "+-"]
    sums = totals.gives(names, [sum_of(rates, x) for x in (rates.up, rates.down)])
    text = (
        "The sums #1 keep their ratio in every state. So the chance that an event adds a mutant is"
    )
    return by(text, lambda x: x[0] / (x[0] + x[1]), sums)
