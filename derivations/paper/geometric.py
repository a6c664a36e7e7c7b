"""The geometric kernel m(k) ∝ λ^|k|, for which everything has a closed form."""

import sympy

from ..conditions import NEUTRAL_FRONT
from ..core.algebra import collected, factored
from ..core.derivation import Derivation, found, step
from ..core.symbols import Internal, N, jump, p
from ..front import laplace, moments, neutral, selection
from ..front.front import Front
from ..process.moran import GEOMETRIC
from ..process.rates import total
from ..registry import Topic
from . import kernel

TOPIC = Topic(
    name="geometric",
    title="The geometric kernel, and grouping into demes",
    introduction=(
        r"The kernel is $m(k) \propto \lambda^{|k|}$ with $0 \le \lambda < 1$. Its transform is "
        r"rational, so one mode $z^{-p}$ solves the closed system, as for the islands."
    ),
    rates=GEOMETRIC,
)
ANY_LAMBDA = r"for $0 \le \lambda < 1$"
MATCHED = "in that the island model then has the same neutral width and diffusion at long times"
distance = Internal("k", positive=True, integer=True)


def _weight(front: Front) -> sympy.Expr:
    assert front.rates.kernel is not None
    return front.rates.kernel.weight


@TOPIC.result("weight", "The normalised kernel", "exact", r"for $k \ge 1$ and $\lambda > 0$")
def weight(front: Front) -> Derivation:
    right = _weight(front).subs(jump, distance)
    return found("m(k)", right, step(r"Normalise over $k \ne 0$."))


@TOPIC.result("mean_distance", "Mean dispersal distance", "exact", ANY_LAMBDA)
def mean_distance(front: Front) -> Derivation:
    return found(r"\theta", total(2 * jump * _weight(front), 1), step(r"Sum $|k|\,m(k)$."))


@TOPIC.result("mean_square_distance", "Mean square dispersal distance", "exact", ANY_LAMBDA)
def mean_square_distance(front: Front) -> Derivation:
    return found(r"\kappa_d^2", total(2 * jump**2 * _weight(front), 1), step(r"Sum $k^2 m(k)$."))


TOPIC.include(moments, but=("triple_equation", "Z_third_equation"))
TOPIC.add(kernel.diffusion)
TOPIC.include(neutral, but=("Z_bessel",))


@TOPIC.result(
    "Z_spectral",
    "Second moments as a real integral",
    "exact",
    r"without selection, for $p \ge 1$",
    conditions=NEUTRAL_FRONT,
    positive=(p,),
    quoted=laplace.CUT_INTEGRAL,
    observable="Z",
    form_of="Z",
)
def Z_spectral(front: Front) -> Derivation:
    solution = front.solution
    final = neutral.Z_eq(front).expr.xreplace({sympy.KroneckerDelta(p, 0): 0})
    return found(
        "Z_p(t)",
        laplace.spectral_integral(solution, -solution.transform(front.pair) / 2, final),
        step(
            r"The transform's only other pole has $|z| < 1$. So the contour shrinks onto the pole "
            r"at $\omega = 0$ and the cut, on which $z = e^{iq}$."
        ),
    )


TOPIC.include(selection)


@TOPIC.result(
    "grouped_width", "Width of the grouped front", "exact", neutral.FINAL, conditions=NEUTRAL_FRONT
)
def grouped_width(front: Front) -> Derivation:
    pairs = neutral.Y_eq(front).expr.xreplace({sympy.KroneckerDelta(p, 0): 0})
    summand = sympy.Poly(kernel.grouped_summand(front, pairs), p)
    summed = sum(x * sympy.summation(p**power, (p, 1, N - 1)) for (power,), x in summand.terms())
    right = (N - 1) / N**2 * collected(summed * N**2 / (N - 1), N)
    return found(r"B^\star", right, kernel.PAIRS, step(r"Insert $Y_p(\infty)$ and sum."))


@TOPIC.result("deme_size", "Effective deme size", "exact", MATCHED)
def deme_size(front: Front) -> Derivation:
    condition = factored(grouped_width(front).expr - kernel.matching_width(front))
    (size,) = (size for size in sympy.solve(condition, N) if size != 1)
    return found(
        r"N^\star",
        factored(size),
        kernel.MATCHING,
        step(
            r"With $m^\star$ fixed by the variances, the two widths differ by",
            r"B^\star - B_{\mathrm{eq}}",
            condition,
        ),
        step("At the root $N = 1$ both widths vanish whatever the kernel, so we take the other."),
    )


@TOPIC.result("migration", "Effective migration rate", "exact", MATCHED)
def migration(front: Front) -> Derivation:
    right = factored(kernel.matched_migration(front).subs(N, deme_size(front).right))
    return found(r"m^\star", right, step(r"Insert $N^\star$ into the condition on the variances."))
