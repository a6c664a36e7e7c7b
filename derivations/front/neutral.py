"""The front without selection, where the second moments close and are solved exactly."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import sympy
from sympy import Expr, Lambda, Sum, oo

from ..conditions import FINITE_OFFSET, NEUTRAL_FRONT
from ..core import derivation
from ..core.algebra import collected, factored, product, with_signs
from ..core.derivation import Derivation, Step, Unavailable, equation, found, step
from ..core.nodes import Fourier, H, InverseLaplace, Notation, Rate
from ..core.nodes import Y as pairs_of_individuals
from ..core.symbols import Internal, jump, omega, p, t, z
from ..pair_correlations.closure import Observable
from ..pair_correlations.sums import as_deltas, heterozygosity, in_terms_of_H, lattice_sum, sum_rate
from ..process.rates import total
from ..registry import Headline, result
from . import laplace, ranges
from .front import Front
from .moments import SUMMATION, averaged, sum_equation

HIGHEST_ORDER = 9
MOST_WORK = 120
EXPANSION = step(
    r"Expand the transform in $\sqrt{\omega}$, and invert term by term: $\omega^{-a}$ becomes "
    r"$t^{a-1}/\Gamma(a)$. Here $\sigma^2$ is the variance per generation of a lineage's position."
)
EXACT = "without selection, at all times"
LATE = r"without selection, for $\sigma^2 t \gg (p + \ell)^2$ and $\sigma^2 t \gg 1$"
LATE_AT_ORIGIN = r"without selection, for $\sigma^2 t \gg \ell^2$ and $\sigma^2 t \gg 1$"
FINAL = "without selection, at infinite time"
MOTION = (
    r"With $u_i$ the mutant frequency at the site $i$, the front's displacement $U$ is the change "
    r"in $\sum_i u_i$. $V$ is its variance, and $c$ its mean speed."
)
WIDTH_MEANS = (
    r"The width is $B = \sum_i u_i(1 - u_i)$, or with one individual a site the number $Y_1$ of "
    "unlike neighbours."
)

LIMIT = step(r"Take the limit of $\omega$ times the transform as $\omega \to 0$.")
INVERSION = step("Invert the Laplace solution; its numbers come from a contour integral.")


def pair_symbol(front: Front) -> str:
    return "Y" if front.rates.capacity == 1 else "H"


def width_symbol(front: Front) -> str:
    return "Y_1" if front.rates.capacity == 1 else r"\langle B\rangle"


@dataclass(frozen=True)
class Quantity:
    """Something that can be expanded at long times: an observable, integrated so many times.

    `exact` names the result that holds at all times.
    """

    exact: str
    symbol: Callable[[Front], str]
    observable: Callable[[Front], Observable]
    at_distance: bool = False
    from_start: bool = False  # it is Z: half of what the observable has lost, plus the drift
    integrals: int = 0


SECOND_MOMENT = Quantity("Z", lambda _: "Z_p", lambda x: x.pair, at_distance=True, from_start=True)
PAIRS = Quantity("Y", lambda x: f"{pair_symbol(x)}_p", lambda x: x.pair, at_distance=True)
WIDTH = Quantity("width", width_symbol, lambda x: x.width)
VARIANCE = Quantity("variance", lambda _: "V", lambda x: x.activity, integrals=1)
EXPANDABLE = {x.exact: x for x in (SECOND_MOMENT, PAIRS, WIDTH, VARIANCE)}


def never_settles(front: Front) -> tuple[tuple[sympy.Basic, str], ...]:
    """Where ℓ is infinite. Swaps between demes of one have a formula for a limit, but no limit."""
    if len(front.solution.system.defects) == 1:
        return ()
    bottom = sympy.denom(laplace.offset(front.solution))
    is_endless = sympy.Eq(
        sympy.Mul(*(x for x in sympy.Mul.make_args(bottom) if not x.has(Fourier))), 0
    )
    reason = "at these values nothing stops the front from widening, so it has no equilibrium"
    return ((is_endless, reason),)


def expansion(front: Front, quantity: Quantity, order: int) -> Derivation:
    """A quantity at long times, through the relative order t^(−order/2)."""
    solution, observable = front.solution, quantity.observable(front)
    modes = 1 if solution.omega_of_z is not None else len(front.rates.sites) // 2
    work = (order * modes) ** 2 * len(front.neutral.parameters)
    if order > HIGHEST_ORDER or (order > 1 and modes > 1 and work > MOST_WORK):
        raise Unavailable(
            f"an expansion to order {order} is too large to derive: the limits are order "
            f"{HIGHEST_ORDER} and, beyond nearest neighbours, (order × reach)² × parameters "
            f"≤ {MOST_WORK}"
        )
    start = solution.initial(observable) if quantity.from_start else sympy.S.Zero
    right, where = laplace.long_time(solution, observable, order, quantity.integrals, start)
    if quantity.from_start:
        right = solution.system.drift * t + product(-sympy.S.Half, right)
    late = found(f"{quantity.symbol(front)}(t)", right, EXPANSION, where=where)
    return replace(late, refusals=never_settles(front))


def late(quantity: Quantity, order: int = 1) -> dict[str, Any]:
    """What the definition of an expansion declares."""

    def small(front: Front) -> derivation.Ranges:
        distance = p if quantity.at_distance else sympy.S.Zero
        if quantity.from_start:
            distance += ranges.rare_jump(front)
        return ranges.long_times(front, distance, order, quantity.integrals, f"'{quantity.exact}'")

    return {
        "conditions": (*NEUTRAL_FRONT, FINITE_OFFSET) if order else NEUTRAL_FRONT,
        "arguments": (p, t) if quantity.at_distance else (t,),
        "positive": (t,),
        "observable": quantity.exact,
        "form_of": quantity.exact,
        "small": small,
    }


def _shown(front: Front, expression: Expr) -> Expr:
    """An expression in H, grouped for display."""
    shown = averaged(front.neutral, expression)
    return shown.replace(H, pairs_of_individuals) if front.rates.capacity == 1 else shown


def with_transform(front: Front, symbol: str, right: Expr, *steps: Step) -> Derivation:
    """A result that holds the root z, or integrals over the lattice's modes, which get names."""
    integrals = [x for x in right.atoms(Fourier) if x.has(omega)]
    ordered = sorted(integrals, key=lambda x: (x.has(p), sympy.count_ops(x), str(x)))
    names = {x: Internal(f"g_{number}") for number, x in enumerate(ordered, 1)}
    where = front.solution.where + tuple(equation(name, x) for x, name in names.items())
    return found(symbol, right.xreplace(names), *steps, where=where)


def by_powers_of_z(transform: Expr) -> Expr:
    powers = (factor.as_base_exp() for factor in sympy.Mul.make_args(transform))
    return sympy.Mul(*((collected(x, z) if x.is_Add and x.has(z) else x) ** n for x, n in powers))


def in_time(transform: Expr) -> Expr:
    """The inverse of a transform, with constant factors outside."""
    if transform == 0:
        return transform
    outside, inside = by_powers_of_z(transform).as_independent(omega, z, as_Add=False)
    return outside * InverseLaplace(Lambda(omega, inside), t)


def exact_in_time(front: Front, quantity: Observable) -> Expr:
    solution = front.solution
    return factored(solution.initial(quantity)) + in_time(solution.transform(quantity))


def _at_infinity(symbol: str, late: Derivation) -> Derivation:
    return replace(found(symbol, late.right, LIMIT, where=late.where), refusals=late.refusals)


@result(
    "Z_equation",
    "Summed second moments",
    "exact",
    f"{EXACT}; from the sharp step",
    conditions=NEUTRAL_FRONT,
)
def Z_equation(front: Front) -> Derivation:
    closes = step(r"Without selection no third moment is left: the system closes. $Z_{-p} = Z_p$.")
    return replace(sum_equation(front.neutral, (p,)), steps=(SUMMATION, closes))


@result(
    "boundary",
    "Boundary term of the sharp front",
    "exact",
    "without selection",
    conditions=NEUTRAL_FRONT,
    arguments=(p,),
)
def boundary(front: Front) -> Derivation:
    """C_p, the constant in dZ_p/dt away from the defect."""
    term, kernel = sum_rate(front.neutral, (p,))[1].boundary, front.rates.kernel
    origin = r"On the step, $\sum_i u_{i+a} u_{i+b}$ counts the sites up to $-\max(a, b)$. So:"
    steps = [step(origin, "C_p", averaged(front.neutral, term))]
    if kernel is None:
        return found("C_p", as_deltas(term), *steps)
    gap = sympy.Dummy(positive=True, integer=True)
    beyond = 2 * factored(term.subs(jump, p + gap).subs(gap, jump - p)) * kernel.weight
    steps.append(step(r"Terms with $|k| \le p$ vanish, and $m(k)$ is even."))
    summed = Sum(beyond, (jump, p + 1, oo)) if kernel.shape is None else total(beyond, p + 1)
    return found("C_p", sympy.powsimp(summed), *steps)


@result(
    "Y_equation",
    "The closed system without boundary terms",
    "exact",
    EXACT,
    conditions=NEUTRAL_FRONT,
)
def Y_equation(front: Front) -> Derivation:
    """The equation of H_p, the summed chance that two individuals p sites apart differ."""
    letter = pair_symbol(front)
    terms = (delta * _shown(front, factor) for delta, factor in front.solution.system.terms)
    definition = step(
        rf"The sum ${letter}_p = \sum_i \langle u_i(1 - u_{{i+p}}) + u_{{i+p}}(1 - u_i)\rangle$ "
        r"is finite as it stands. The lattice sum gives",
        f"{letter}_p",
        heterozygosity(front.rates, p).value,
    )
    return found(
        Rate(Notation(f"{letter}_p")),
        sympy.Add(*terms),
        definition,
        step("In these variables the system is a random walk with a defect at the origin."),
    )


@result(
    "Z_laplace",
    "Laplace solution",
    "exact",
    "without selection",
    conditions=NEUTRAL_FRONT,
    arguments=(p, omega),
)
def Z_laplace(front: Front) -> Derivation:
    system = front.solution.system
    return with_transform(
        front,
        r"\hat{Z}_p(\omega)",
        system.drift / omega**2 - by_powers_of_z(front.solution.transform(front.pair)) / 2,
        step(
            r"Away from the defect, the mode $z^{-p}$ with $y = z + 1/z - 2$ has the frequency",
            omega,
            factored(system.symbol),
        ),
        step(
            "The roots with $|z| > 1$ make the Green's function. The solution is its response to "
            "the starting front and to the defect, whose strength then obeys one linear equation"
            + ("." if len(system.defects) == 1 else " for each separation at which it acts.")
        ),
    )


@result(
    "Z",
    "Second moments in time",
    "exact",
    EXACT,
    conditions=NEUTRAL_FRONT,
    arguments=(p, t),
    observable="Z",
)
def Z(front: Front) -> Derivation:
    change = in_time(-front.solution.transform(front.pair) / 2)
    return with_transform(front, "Z_p(t)", front.solution.system.drift * t + change, INVERSION)


@result(
    "Z_bessel",
    "Second moments as Bessel functions",
    "exact",
    r"without selection; its terms cancel, so it is summed only while about 4,000 suffice",
    conditions=NEUTRAL_FRONT,
    quoted=laplace.BESSEL_PAIR,
    arguments=(p, t),
    observable="Z",
    form_of="Z",
)
def Z_bessel(front: Front) -> Derivation:
    series, poles = laplace.bessel_series(front.solution, -front.solution.transform(front.pair))
    return found(
        "Z_p(t)",
        front.solution.system.drift * t + series / 2,
        step(
            r"The Green's function $z^{-k}/[\sigma^2(z - 1/z)]$ inverts to "
            r"$e^{-2\sigma^2 t} I_k(2\sigma^2 t)$. Split the rest into partial fractions, "
            r"and expand each in powers of $1/z$."
        ),
        where=poles,
    )


@result("Z_long_time", "Second moments at long times", "asymptotic", LATE, **late(SECOND_MOMENT))
def Z_long_time(front: Front) -> Derivation:
    return expansion(front, SECOND_MOMENT, 1)


def uniform_amplitude(front: Front) -> tuple[Expr, Expr]:
    """h and ℓ of h/(1 + ℓε), the simplest fraction that has the value and slope of g(z) at 1."""
    g = laplace.amplitude(front.solution, -front.solution.transform(front.pair) / 2)
    return factored(g.subs(z, 1)), factored(-(g.diff(z) / g).cancel().subs(z, 1)) if g != 0 else g


@result(
    "Z_uniform",
    "Second moments at long times, uniformly in the distance",
    "asymptotic",
    r"without selection, once a lineage has made many steps; at any $\ell$, and for $p$ up to "
    r"several $\sigma\sqrt{t}$",
    conditions=NEUTRAL_FRONT,
    small=ranges.uniform,
    quoted=laplace.ERFC_PAIR,
    arguments=(p, t),
    observable="Z",
    form_of="Z",
)
def Z_uniform(front: Front) -> Derivation:
    solution, (height, length) = front.solution, uniform_amplitude(front)
    wave = with_signs(laplace.uniform_inverse(height, length, solution.spread))
    if front.rates.capacity == 1:  # no individual differs from itself
        wave *= 1 - sympy.KroneckerDelta(p, 0)
    return found(
        "Z_p(t)",
        solution.system.drift * t + wave,
        step(
            r"Let $\epsilon = \sqrt{\omega/\sigma^2}$ be small, but not $p\epsilon$ or "
            r"$\ell\epsilon$. Then $z^{-p} \to e^{-p\epsilon}$, and the factor before it tends to "
            r"a constant over $1 + \ell\epsilon$, with",
            r"\ell",
            length,
        ),
        step(r"This is a standard Laplace pair; $\mathrm{erfcx}(x) = e^{x^2}\,\mathrm{erfc}(x)$."),
    )


@result(
    "Z_eq",
    "Second moments at equilibrium",
    "exact",
    FINAL,
    conditions=NEUTRAL_FRONT,
    arguments=(p,),
)
def Z_eq(front: Front) -> Derivation:
    if front.solution.system.drift != 0:
        raise Unavailable("the neutral front drifts, so Z grows for ever; see 'Y_eq'")
    return _at_infinity(r"Z_p(\infty)", expansion(front, SECOND_MOMENT, 0))


@result(
    "Y",
    "Unlike pairs at distance $p$",
    "exact",
    EXACT,
    conditions=NEUTRAL_FRONT,
    arguments=(p, t),
    observable="Y",
)
def Y(front: Front) -> Derivation:
    right = exact_in_time(front, front.pair)
    return with_transform(front, f"{pair_symbol(front)}_p(t)", right, INVERSION)


@result(
    "Y_eq", "Unlike pairs at equilibrium", "exact", FINAL, conditions=NEUTRAL_FRONT, arguments=(p,)
)
def Y_eq(front: Front) -> Derivation:
    return _at_infinity(rf"{pair_symbol(front)}_p(\infty)", expansion(front, PAIRS, 0))


@result(
    "offset",
    "Offset: the length that sets the relaxation",
    "exact",
    FINAL,
    conditions=(*NEUTRAL_FRONT, FINITE_OFFSET),
)
def offset(front: Front) -> Derivation:
    limit = rf"Take the limit of ${pair_symbol(front)}_p(\infty) - p$ at large $p$."
    return found(r"\ell", laplace.readable(laplace.offset(front.solution)), step(limit))


@result(
    "width",
    "Mean width",
    "exact",
    EXACT,
    conditions=NEUTRAL_FRONT,
    arguments=(t,),
    observable="width",
)
def width(front: Front) -> Derivation:
    meaning = step(
        r"A site holds one individual, so the width is the number of kinks, $Y_1$."
        if front.rates.capacity == 1
        else r"The width $B = \sum_i u_i(1 - u_i)$ has the mean $H_0/2$."
    )
    right = exact_in_time(front, front.width)
    return with_transform(front, f"{width_symbol(front)}(t)", right, meaning, INVERSION)


@result(
    "width_eq",
    "Equilibrium width",
    "exact",
    FINAL,
    conditions=NEUTRAL_FRONT,
    observable="mean_width",
    headline=Headline(2, WIDTH_MEANS),
)
def width_eq(front: Front) -> Derivation:
    symbol = r"Y_1(\infty)" if front.rates.capacity == 1 else r"B_{\mathrm{eq}}"
    return _at_infinity(symbol, expansion(front, WIDTH, 0))


@result("width_long_time", "Width at long times", "asymptotic", LATE_AT_ORIGIN, **late(WIDTH))
def width_long_time(front: Front) -> Derivation:
    return expansion(front, WIDTH, 1)


@result(
    "variance_equation",
    "Growth of the displacement's variance",
    "exact",
    EXACT,
    conditions=NEUTRAL_FRONT,
)
def variance_equation(front: Front) -> Derivation:
    rates = front.neutral
    jumps = lattice_sum(rates, rates.noise / rates.capacity**2).value
    noise = step(
        r"The neutral drift of $U$ is the same in every state, so its variance grows by $1/N^2$ "
        + ("a jump:" if rates.is_one_step else "times the square of each jump's net change:"),
        Rate(Notation("V")),
        averaged(rates, jumps),
    )
    return found(Rate(Notation("V")), _shown(front, in_terms_of_H(rates, jumps)), noise)


@result(
    "variance",
    "Variance of the displacement",
    "exact",
    EXACT,
    conditions=NEUTRAL_FRONT,
    arguments=(t,),
    observable="variance",
)
def variance(front: Front) -> Derivation:
    right = in_time(front.solution.transform(front.activity, True) / omega)
    integrate = step(r"Integrating $dV/dt$ divides its transform by $\omega$.")
    return with_transform(front, "V(t)", right, integrate, INVERSION)


@result(
    "variance_long_time",
    "Variance at long times",
    "asymptotic",
    LATE_AT_ORIGIN,
    headline=Headline(1, MOTION),
    **late(VARIANCE),
)
def variance_long_time(front: Front) -> Derivation:
    return expansion(front, VARIANCE, 1)
