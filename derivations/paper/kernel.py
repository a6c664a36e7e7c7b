"""One individual per site with any symmetric dispersal kernel m(k), and its grouping into demes."""

from dataclasses import replace

import sympy
from sympy import Expr

from ..core.algebra import factored
from ..core.derivation import Derivation, found, step
from ..core.nodes import H, Y
from ..core.symbols import N, i, m, mu, n, p, s, spacing
from ..front import moments, neutral, selection
from ..front.front import Front
from ..front.laplace import long_time
from ..front.neutral import width_eq
from ..mean_field import continuum, equations
from ..mean_field.continuum import FACTORISE, SMOOTH, TAYLOR, mean_field_equation, slight_selection
from ..pair_correlations.sums import heterozygosity, in_terms_of_H, lattice_sum
from ..process.moran import ANY_KERNEL, ISLAND
from ..registry import Topic

MATCHING = step(
    r"Grouping divides $U$ by $N^\star$, so the variances of the two models agree if "
    r"$m^\star N^{\star 2}$ is the slope of $V(t)$."
)
PAIRS = step(
    r"In a deme of $N$ consecutive individuals, $n^\star(N - n^\star)$ counts unlike pairs, and "
    r"$N - p$ pairs are $p$ apart. Average over the $N$ ways to lay the demes on the lattice."
)
TOPIC = Topic(
    name="kernel",
    title="Any dispersal kernel",
    introduction=(
        r"Each site holds one individual, so $n_i^2 = n_i$. Its replacement descends from the site "
        r"$k$ away with probability $m(k) = m(-k)$, where $m(0) = 0$. The dispersal length "
        r"$\kappa_d$, with $\kappa_d^2 = \sum_k k^2 m(k) = \sigma^2$, must be finite. The kernel "
        r"enters the integrals as $A = 2(\hat{m} - 1)/y$, with $\hat{m} = \sum_k m(k)\cos kq$."
    ),
    rates=ANY_KERNEL,
)


def grouped_summand(front: Front, pairs: Expr) -> Expr:
    """The term of distance p in B*, where `pairs` stands for Y_p."""
    unlike = n[i] * (1 - n[i + p]) + n[i + p] * (1 - n[i])
    per_pair = in_terms_of_H(front.rates, lattice_sum(front.rates, unlike).value)
    return (N - p) * per_pair.xreplace({H(p): pairs}) / N**3


def variance_slope(front: Front) -> Expr:
    """dV/dt at infinite time."""
    return long_time(front.solution, front.activity, 0)[0]


def matched_migration(front: Front) -> Expr:
    """m*, for which demes of N individuals wander as the microscopic front does."""
    (migration,) = sympy.solve(variance_slope(Front(ISLAND)) - variance_slope(front) / N**2, m)
    return sympy.factor(migration)


def matching_width(front: Front) -> Expr:
    """The island model's equilibrium width at that m*."""
    return width_eq(Front(ISLAND)).expr.subs(m, matched_migration(front))


TOPIC.include(moments, but=("triple_equation", "Z_third_equation"))
TOPIC.add(replace(mean_field_equation, small=slight_selection))


@TOPIC.result(
    "diffusion", "Diffusion coefficient", "approximate", SMOOTH, small=continuum.slight_selection
)
def diffusion(front: Front) -> Derivation:
    coefficient = equations.field_equation(front.rates, spacing).diffusion.subs(s, 0)
    units = step(r"Individuals are $\Delta x$ apart, and die at the rate $\mu$.")
    return found("D", mu * coefficient, FACTORISE, TAYLOR, units)


@TOPIC.result("Y_from_Z", "Unlike pairs in terms of the moments", "exact", "at any selection")
def Y_from_Z(front: Front) -> Derivation:
    summed = step(r"Take the lattice sum of $(n_i - n_{i+p})^2$, for $p \ge 0$.")
    return found(Y(p), heterozygosity(front.rates, p).value, summed)


TOPIC.include(neutral, but=("Z_bessel", "Z_uniform"))
TOPIC.include(selection)


@TOPIC.result(
    "grouped_width_sum", "Width of the grouped front", "exact", "at any selection and time"
)
def grouped_width_sum(front: Front) -> Derivation:
    summand = grouped_summand(front, Y(p)) * N**3
    return found(r"\langle B^\star\rangle", sympy.Sum(summand, (p, 1, N - 1)) / N**3, PAIRS)


@TOPIC.result(
    "matching_migration",
    "Migration between demes of $N$ individuals",
    "exact",
    "matches $V$ at long times",
)
def matching_migration(front: Front) -> Derivation:
    return found(r"m^\star", matched_migration(front), MATCHING)


@TOPIC.result(
    "matching_mean", "Condition on the effective deme size", "exact", "matches $B$ at equilibrium"
)
def matching_mean(front: Front) -> Derivation:
    """The weighted mean of Y_p(∞) at which the grouped width equals the island model's."""
    weight = sympy.summation(grouped_summand(front, 1), (p, 1, N - 1))
    return found(
        sympy.Sum((N - p) * Y(p), (p, 1, N - 1)) / sympy.Sum(N - p, (p, 1, N - 1)),
        factored(matching_width(front) / weight),
        step(
            r"Equate $B^\star$ at equilibrium with the island model's width at that $m^\star$. "
            r"The solutions $N$ are $N^\star$; between whole $N$ the left side is interpolated."
        ),
    )
