"""The results that only the paper's sections on islands, kernels and one deme have."""

import sympy
from sympy import Expr, S, Sum, Tuple, oo

from ..core.deduction import At, Deduction, OverSites, Pairs, Reason, by, given, since
from ..core.nodes import Chance, Notation, Rate, Slope, U, Y, Z
from ..core.symbols import Internal, N, ddu, i, m, mu, n, p, s, spacing, start, t, u
from ..front import neutral
from ..front.front import Front
from ..front.neutral import VARIANCE
from ..mean_field import continuum
from ..mean_field.equations import FieldEquation, field_equation
from ..pair_correlations.sums import at_separation
from ..paper import deme, geometric, island, kernel
from ..process.moran import ISLAND
from . import sums
from .conclusions import conclusion, explains
from .front import in_time, series_of, width
from .mean_field import by_taylor
from .process import at_values, distance, events, kernel_weights, local_moment


@explains(island.boundary)
def _boundary(front: Front) -> Reason:
    return sums.on_the_step(front, m)


def _at_the_origin(front: Front) -> Deduction:
    stated, drift = conclusion(neutral.Z_equation, front), sums.neutral_drift(front)
    text = r"Set $p = 0$ in #1. From the step, #2 keeps $\langle U\rangle$ at 0:"
    reason = by(text, lambda x, _: x.subs(p, 0).xreplace({U: S.Zero}), stated, drift)
    right = sympy.expand(at_separation(stated.right, 0).xreplace({U: S.Zero}))
    return reason.gives(Rate(Z(0)), sympy.collect(right, [Z(0), Z(1)], sympy.factor))


def _factor_of(moment: Expr, linear: Expr) -> Expr:
    return linear.xreplace({moment: S.One}) - linear.xreplace({moment: S.Zero})


@explains(island.alpha)
def _alpha(front: Front) -> Reason:
    text = r"Write the coefficient of $Z_0$ in #1 as $-2m(1 + \alpha)$:"
    return by(text, lambda x: -_factor_of(Z(0), x) / (2 * m) - 1, _at_the_origin(front))


@explains(island.beta)
def _beta(front: Front) -> Reason:
    text = r"Write the coefficient of $Z_1$ in #1 as $2m(1 - \beta)$:"
    return by(text, lambda x: 1 - _factor_of(Z(1), x) / (2 * m), _at_the_origin(front))


@explains(island.Z0_equation)
def _Z0_equation(front: Front) -> Reason:
    where = island.Z0_equation(front).where
    named = (x(front).shows(y, True) for x, y in zip((_alpha, _beta), where, strict=True))
    return by("With #2 and #3, #1 reads", lambda x, *_: x, _at_the_origin(front), *named)


@explains(island.boundary_initial)
def _boundary_initial(front: Front) -> Reason:
    text = (
        "If $Z_p$ is measured from the start, its boundary term is the sum over $i$ of the "
        r"terms of #1 without a $\delta$. Here $n_i$ is the count at $t = 0$, and the unit is "
        "$mN^2$:"
    )
    return by(
        text,
        lambda x: OverSites(sums.without_deltas(x)) / (m * N**2),
        sums.neutral_pair(front),
        after=[sums.moments_of(front.rates)],
    )


@explains(island.width_soft_start)
def _width_soft_start(front: Front) -> Reason:
    return width(Front(front.rates, (start,)))


def in_space(front: Front) -> Deduction:
    """The mean field in the continuum, with a death rate and a spacing."""
    text = (
        r"Measure time in any unit, in which individuals die at the rate $\mu$; that multiplies "
        r"#1 by $\mu$. Let the site $i$ lie at $x = i\,\Delta x$. If the front is many sites "
        r"wide, #1 may be expanded to second order in $\Delta x$. A prime is a derivative along "
        "$x$:"
    )
    reason = by(
        text,
        lambda x: mu * by_taylor(front.rates, x, spacing),
        conclusion(continuum.mean_field_lattice, front),
    )
    return reason.gives(
        continuum.TIME_DERIVATIVE,
        FieldEquation.of(mu * field_equation(front.rates, spacing).rate).rate,
    )


def diffusion(front: Front) -> Reason:
    text = "The diffusion coefficient is the factor of $u''$ in #1 without selection:"
    return by(text, lambda x: x.diff(ddu).subs(s, 0), in_space(front))


explains(kernel.diffusion)(diffusion)


@explains(kernel.Y_from_Z)
def _Y_from_Z(front: Front) -> Reason:
    return sums.of_unlike_pairs(front.rates, events(front.rates), Y.letter)


@explains(kernel.grouped_width_sum)
def _grouped_width_sum(front: Front) -> Reason:
    member = Internal("j", integer=True)
    count = Sum(n[i + member], (member, 0, N - 1))
    text = (
        r"Group each $N$ consecutive sites into a deme with $n^\star$ mutants, and let $B^\star$ "
        r"be the sum of $n^\star(N - n^\star)/N^2$ over the demes. That product counts a deme's "
        "unlike pairs, and $N - p$ of its pairs are $p$ apart. So on average over the $N$ ways "
        "to lay the demes on the line,"
    )
    return by(text, lambda: OverSites(count * (N - count)) / N**3, after=[sums.unlike_pairs(front)])


def _of_the_islands(front: Front) -> Deduction:
    text = (
        "Compare this with the island model, whose demes of $N$ take a parent from a neighbour "
        "with a chance $m$, which is not the kernel. The derivations of "
        r"$\mathrm{island.variance\_long\_time}$ and $\mathrm{island.width\_eq}$ give, at long "
        "times,"
    )
    values = [kernel.variance_slope(Front(ISLAND)), neutral.width_eq(Front(ISLAND)).expr]
    return given(
        text,
        [r"\frac{dV_{\mathrm{islands}}}{dt}", r"B_{\mathrm{islands}}"],
        values,
        events(front.rates),
    )


@explains(kernel.matching_migration)
def _matching_migration(front: Front) -> Reason:
    def test(right: Expr, slope: Expr, islands: Tuple) -> Pairs:
        yield islands[0].subs(m, right), slope / N**2

    text = (
        "The constant in #1 is $dV/dt$ at long times. To count in demes of $N$ sites divides "
        "$V$ by $N^2$. So for any $N$, the islands #2 wander alike if their $m$ is"
    )
    return since(text, test, series_of(front, VARIANCE, 0), _of_the_islands(front))


def _matching_width(front: Front) -> Deduction:
    premises = _of_the_islands(front), conclusion(kernel.matching_migration, front)
    reason = by(
        "With #2, the islands' width in #1 is", lambda x, rate: x[1].subs(m, rate), *premises
    )
    return reason.gives(r"B_{\mathrm{islands}}", kernel.matching_width(front))


@explains(kernel.matching_mean)
def _matching_mean(front: Front) -> Reason:
    text = (
        r"Equate #1 at equilibrium with #2, and divide by the sum of the weights of the $Y_p$. The "
        r"solutions $N$ are $N^\star$, and between whole $N$ the left side is interpolated:"
    )
    premises = conclusion(kernel.grouped_width_sum, front), _matching_width(front)
    return by(text, lambda grouped, width: width / grouped.replace(Y, lambda _: S.One), *premises)


@explains(geometric.weight)
def _weight(front: Front) -> Reason:
    return by("So by #1,", lambda x: x, kernel_weights(front.rates))


def _moment(power: int, front: Front) -> Reason:
    weight = "|k|" if power == 1 else f"k^{power}"
    text = f"Sum ${weight}$ times #1 over both directions, as a derivative of a geometric series:"
    return by(
        text, lambda x: 2 * Sum(distance**power * x, (distance, 1, oo)), kernel_weights(front.rates)
    )


explains(geometric.mean_distance)(lambda front: _moment(1, front))
explains(geometric.mean_square_distance)(lambda front: _moment(2, front))


@explains(geometric.Z_spectral)
def _Z_spectral(front: Front) -> Reason:
    contour = geometric.Z_spectral(front).steps[0].text
    text = rf"Invert #1 by Bromwich's integral. {contour} For $p \ge 1$,"

    def test(right: Expr, transform: Expr) -> Pairs:
        yield At(right, p, p + 1), At(in_time(transform), p, p + 1)

    return since(text, test, conclusion(neutral.Z_laplace, front))


@explains(geometric.grouped_width)
def _grouped_width(front: Front) -> Reason:
    text = (
        "Insert #1 into #2. The sums of $N - p$ and of $p(N - p)$ are $N(N - 1)/2$ and $N(N^2 - "
        "1)/6$:"
    )
    premises = conclusion(neutral.Y_eq, front), conclusion(kernel.grouped_width_sum, front)
    return by(text, lambda pairs, grouped: grouped.replace(Y, lambda x: At(pairs, p, x)), *premises)


@explains(geometric.deme_size)
def _deme_size(front: Front) -> Reason:
    premises = conclusion(geometric.grouped_width, front), _matching_width(front)
    stated = geometric.deme_size(front).steps[1].equation
    assert stated is not None
    gap = by("The widths #1 and #2 differ by", lambda x, y: x - y, *premises).gives(
        r"B^\star - B_{\mathrm{islands}}", stated.rhs
    )
    text = (
        "At the root $N = 1$ of #1, both widths vanish whatever the kernel. So the effective "
        "deme size is the other root. It need not be a whole number, and #1 then only interpolates:"
    )
    return since(text, lambda right, x: [((x / (N - 1)).subs(N, right), S.Zero)], gap)


@explains(geometric.migration)
def _migration(front: Front) -> Reason:
    premises = conclusion(geometric.deme_size, front), conclusion(kernel.matching_migration, front)
    return by("Insert #1 into #2:", lambda size, rate: rate.subs(N, size), *premises)


@explains(deme.master_equation)
def _chain(front: Front) -> Reason:
    def rule(shown: Tuple) -> Expr:
        (up, down), here = (
            (sympy.Lambda(deme.count, x.xreplace({n[i]: deme.count})) for x in shown),
            deme.count,
        )
        gains = up(here - 1) * Chance(here - 1) + down(here + 1) * Chance(here + 1)
        return gains - (up(here) + down(here)) * Chance(here)

    text = (
        "Take one site, and let $P(n)$ be the chance of the count $n$. Balance the flows #1 "
        "into that state and out of it:"
    )
    return by(text, rule, events(front.rates))


def _jump_moments(front: Front) -> Deduction:
    def rule(shown: Tuple) -> Tuple:
        up, down = shown.xreplace({n[i]: N * u})
        return Tuple((up - down) / N, (up + down) / N**2)

    text = (
        "A jump changes $u = n/N$ by $1/N$. So by #1, the mean of that change in a unit of "
        "time, and of its square, are"
    )
    return by(text, rule, events(front.rates)).gives(
        ["a_1", "a_2"], [deme.jump_moment(front, x) for x in (1, 2)]
    )


@explains(deme.kimura_equation)
def _kimura_equation(front: Front) -> Reason:
    def rule(moments: Tuple) -> Expr:
        return (
            -Slope(moments[0] * deme.density, 1)
            + Slope(moments[1].subs(s, 0) * deme.density, 2) / 2
        )

    text = (
        "Expand the master equation in $1/N$, for the density $P$ of $u$. Keep the moments #1, "
        "and drop $s$ beside 2:"
    )
    return by(text, rule, _jump_moments(front), after=[conclusion(deme.master_equation, front)])


@explains(deme.sde)
def _sde(front: Front) -> Reason:
    text = (
        r"With a unit white noise $\eta(t)$ in It\^o's sense, and $s$ dropped beside 2, the "
        "moments #1 are those of"
    )
    return by(
        text,
        lambda x: x[0] + sympy.sqrt(x[1].subs(s, 0)) * Notation(r"\eta(t)"),
        _jump_moments(front),
    )


@explains(deme.heterozygosity)
def _heterozygosity(front: Front) -> Reason:
    rates, mixed = front.rates.subs({s: S.Zero}), n[i] * (N - n[i])
    local = local_moment(rates, at_values(front.rates, {s: S.Zero}), mixed)

    def test(right: Expr, rate: Expr) -> Pairs:
        return (right.diff(t) / right, rate / mixed), (right.subs(t, 0), start * (1 - start))

    return since("So with $u = n/N$, and from $u = u_0$, #1 has the solution", test, local)


@explains(deme.fixation)
def _fixation(front: Front) -> Reason:
    def test(right: Expr, moments: Tuple) -> Pairs:
        drift, noise = moments.subs(u, start)
        yield noise.subs(s, 0) * right.diff(start, 2) / 2, -drift * right.diff(start)
        yield from ((right.subs(start, end), S(end)) for end in (0, 1))

    text = (
        r"The chance $\pi(u_0)$ of fixation from $u_0$ obeys $a_1\pi' + a_2\pi''/2 = 0$, with "
        r"$\pi(0) = 0$ and $\pi(1) = 1$. With #1, and $s$ dropped beside 2,"
    )
    return since(text, test, _jump_moments(front))
