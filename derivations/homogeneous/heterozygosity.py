"""The heterozygosity where the second moments close: in time, and at equilibrium."""

from dataclasses import replace

import sympy
from sympy import Expr, Lambda, S, exp

from ..conditions import NEUTRAL_HOMOGENEOUS
from ..core.algebra import factored, product
from ..core.derivation import Derivation, Step, Unavailable, found, step
from ..core.nodes import H, Rate
from ..core.symbols import omega, p, t, u
from ..front.moments import averaged
from ..pair_correlations.green_function import ELLIPTIC, Lattice
from ..pair_correlations.green_nodes import Relaxation, loss_rate
from ..pair_correlations.sums import APART
from ..registry import Headline, result
from .population import Homogeneous

EXACT = "without selection, from independent sites, at all times"
AT_REST = "without selection, at the equilibrium that mutation brings"

H_MEANS = "$H_p$ is the chance that two individuals $p$ sites apart differ."

DEFINITION = step(
    r"With $u_i = n_i/N$, the heterozygosity $H_p = \langle u_i(1 - u_{i+p}) + u_{i+p}(1 - u_i)"
    r"\rangle$ is the chance that two individuals differ, drawn with replacement from sites $p$ "
    r"apart. It is the same at every $i$, and $u$ is the mean frequency."
)
DEFECTS = step(
    "Far from the origin two individuals are independent. Each defect adds its strength times the "
    "walk's Green's function, and the strengths then obey one linear equation each. Where those "
    "are left unsolved, $x_1$ is the level of $H$ near the origin and the other $x$ are strengths."
)


def pairs(population: Homogeneous, of: str = "") -> str:
    return ("H_p" if len(population.rates.axes) == 1 else "H_{p,q}") + of


def with_lattice(
    lattice: Lattice, left: str, right: Expr, *steps: Step, is_real: bool = True
) -> Derivation:
    """A result that holds a lattice's Green's function, in closed form where it has one."""
    right, where = lattice.written_out(right) if is_real else (right, lattice.definitions(right))
    derivation = found(left, right, *steps, where=where)
    quoted = ELLIPTIC if derivation.expr.has(sympy.elliptic_k) else ""
    return replace(derivation, quoted=quoted, is_even=lattice.dimensions == 1)


def from_start(population: Homogeneous, derivation: Derivation) -> Derivation:
    return replace(derivation, refusals=(*derivation.refusals, *population.refusals))


def _walk(lattice: Lattice) -> Step:
    words = r"A pair's separation is a random walk, which damps the mode $e^{\mathrm{i}kp}$ at"
    return step(words, r"\Lambda(k)", loss_rate(lattice.walk[1]))


def _gate(population: Homogeneous, lattice: Lattice) -> Expr:
    """No individual differs from itself, and rounding must not say otherwise."""
    return 1 - lattice.delta(lattice.anywhere) if population.rates.size == 1 else S.One


@result(
    "mean_share",
    "Mean frequency of the mutants",
    "exact",
    EXACT,
    conditions=NEUTRAL_HOMOGENEOUS,
    arguments=(t,),
)
def mean_share(population: Homogeneous) -> Derivation:
    (gain, relaxation), (first,) = population.mutation, population.require_start()
    right = first + gain * t
    if relaxation != 0:
        right = population.steady_frequency + factored(first - population.steady_frequency) * exp(
            -relaxation * t
        )
    linear = step("The drift is linear, so the mean closes:", Rate(u), gain - relaxation * u)
    return from_start(population, found("u(t)", right, linear))


@result(
    "heterozygosity_equation",
    "The closed equation of the heterozygosity",
    "exact",
    "without selection, from any start that is the same at every site",
    conditions=NEUTRAL_HOMOGENEOUS,
    headline=Headline(6, H_MEANS),
)
def heterozygosity_equation(population: Homogeneous) -> Derivation:
    terms = (
        delta * averaged(population.neutral, factor) for delta, factor in population.system.terms
    )
    walk = step("It is a random walk with defects at the origin. Any mutation damps it.")
    return found(Rate(H(*APART[: len(population.rates.axes)])), sympy.Add(*terms), DEFINITION, walk)


def _transform(population: Homogeneous) -> tuple[Expr, Lattice]:
    far, solution = population.in_time
    lattice = solution.lattice
    return product(far, solution.value(solution.pair(lattice.anywhere))), lattice


@result(
    "heterozygosity_laplace",
    "Laplace transform of the heterozygosity",
    "exact",
    "without selection, from independent sites",
    conditions=NEUTRAL_HOMOGENEOUS,
    arguments=(p, omega),
)
def heterozygosity_laplace(population: Homogeneous) -> Derivation:
    transform, lattice = _transform(population)
    left, right = pairs(population, r"(\omega)").replace("H", r"\hat{H}"), transform
    derivation = with_lattice(
        lattice, left, _gate(population, lattice) * right, _walk(lattice), DEFECTS, is_real=False
    )
    return from_start(population, derivation)


@result(
    "heterozygosity",
    "Heterozygosity in time",
    "exact",
    EXACT,
    conditions=NEUTRAL_HOMOGENEOUS,
    arguments=(p, t),
    observable="heterozygosity",
)
def heterozygosity(population: Homogeneous) -> Derivation:
    (transform, lattice), right = _transform(population), S.Zero
    if transform != 0:
        first = population.first_pairs * (
            1 - lattice.delta(lattice.anywhere) / population.rates.size
        )
        rates = population.mutation[1], population.system.damping + population.loss_by_drift
        right = _gate(population, lattice) * Relaxation(Lambda(omega, transform), t, first, *rates)
    inversion = step("Invert the Laplace solution; its numbers come from a contour integral.")
    derivation = with_lattice(lattice, pairs(population, "(t)"), right, inversion, is_real=False)
    return from_start(population, derivation)


@result(
    "heterozygosity_eq",
    "Heterozygosity at equilibrium",
    "exact",
    AT_REST,
    conditions=NEUTRAL_HOMOGENEOUS,
    arguments=(p,),
    headline=Headline(4, H_MEANS),
)
def heterozygosity_eq(population: Homogeneous) -> Derivation:
    far, solution = population.at_rest
    lattice = solution.lattice
    right = product(far, solution.value(solution.pair(lattice.anywhere)))
    steady = step(
        "At equilibrium the damping takes the place of the frequency, and the mean frequency is",
        u,
        population.steady_frequency,
    )
    left = pairs(population, r"(\infty)")
    return _at_rest(
        population,
        with_lattice(
            lattice, left, _gate(population, lattice) * right, _walk(lattice), DEFECTS, steady
        ),
    )


def _at_rest(population: Homogeneous, derivation: Derivation) -> Derivation:
    return replace(derivation, refusals=population.without_equilibrium)


@result(
    "fst",
    r"Fixation index $F_{ST} = 1 - H_S/H_T$",
    "exact",
    rf"{AT_REST}; $H_S$ is the heterozygosity within a site and $H_T$ that of the whole habitat, "
    "both drawn with replacement",
    conditions=NEUTRAL_HOMOGENEOUS,
)
def fst(population: Homogeneous) -> Derivation:
    solution = population.at_rest[1]
    ratio = solution.ratio(solution.between_sites, solution.any_pair)
    meaning = step(
        r"This is Nei's definition. $H_S$ is $H$ at the origin, and $H_T$ its mean over all "
        r"separations. Without bounds $H_T = 2u(1 - u)$, which gives Wright's "
        r"$\mathrm{Var}(u_i)/[u(1 - u)]$."
    )
    return _at_rest(population, with_lattice(solution.lattice, "F_{ST}", ratio, meaning))


@result(
    "correlation_length",
    "Correlation length",
    "exact",
    rf"{AT_REST}; along $i$, where correlations fall as $e^{{-p/\xi}}$ far from the origin and "
    "from its images",
    conditions=NEUTRAL_HOMOGENEOUS,
    headline=Headline(5),
)
def correlation_length(population: Homogeneous) -> Derivation:
    solution = population.at_rest[1]
    line = solution.lattice.along_i
    if line.symbol == 0:
        raise Unavailable("nothing migrates along i, so sites that lie apart there are independent")
    if not population.has_drift:
        raise Unavailable("the events only move individuals, so the sites stay independent")
    decay = step(
        r"Far away the Green's function is the mode $e^{-p/\xi}$ that the walk feeds as fast as "
        r"mutation damps it. In the plane it has the further factor $p^{-1/2}$."
    )
    derivation = _at_rest(population, with_lattice(line, r"\xi", 1 / line.decay_rate, decay))
    unlike = population.without_lineages if solution.lattice.dimensions == 2 else ()
    return replace(derivation, refusals=(*derivation.refusals, *unlike))
