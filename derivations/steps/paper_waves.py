"""The paper's results on the mean field's wave, and on the stochastic FKPP equation."""

from functools import lru_cache

import sympy
from sympy import Abs, Expr, Integral, Lambda, S, Tuple, oo

from ..core.algebra import factored
from ..core.deduction import (
    At,
    Deduction,
    Pairs,
    Reason,
    Truncated,
    by,
    limit,
    said,
    since,
    with_premise,
)
from ..core.nodes import Minimum, Notation, WaveWidth
from ..core.symbols import D, Internal, N, a, b, ddu, du, gamma, i, mu, n, p, s, spacing, u
from ..front import neutral
from ..front.front import Front
from ..mean_field import continuum
from ..mean_field.equations import density
from ..paper import kernel, meanfield, sfkpp
from ..paper.meanfield import g, slope, speed_symbol
from ..process.moran import ANY_KERNEL
from ..process.rates import offset, sites_of
from . import sums
from .conclusions import cited, conclusion, explains
from .front import INVERSE, in_laplace_space, steps_of
from .paper import diffusion, in_space
from .process import KERNEL, events

area, width_symbol, small = Notation(r"\int_0^1 g\,du"), Notation("B"), sympy.Dummy(positive=True)
ENDS = sympy.symbols("g_0 g_1", cls=Internal)

explains(meanfield.diffusion)(diffusion)


@explains(meanfield.lattice_equation)
def _lattice_equation(front: Front) -> Reason:
    text = r"If individuals die at the rate $\mu$, then #1 is"
    return by(text, lambda x: mu * x, conclusion(continuum.mean_field_lattice, front))


@explains(meanfield.equation)
def _equation(front: Front) -> Reason:
    def test(right: Expr, rate: Expr, coefficient: Expr) -> Pairs:
        yield right.subs(D, coefficient), rate

    return since("With #2, #1 reads", test, in_space(front), conclusion(meanfield.diffusion, front))


def _along_a_wave(rate: Expr) -> Expr:
    return rate.xreplace({du: -g, ddu: g * slope})


@explains(meanfield.wave_equation)
def _wave_equation(front: Front) -> Reason:
    text = (
        "On a wave $u(x - ct)$ of the speed $c$, take $g = -u'$ as a function of $u$. Then "
        r"$\partial_t u = cg$ and $u'' = g\frac{dg}{du}$, so #1 is"
    )
    return by(text, _along_a_wave, conclusion(meanfield.equation, front))


def _at_an_end(wave: Deduction, end: int) -> Deduction:
    """The quadratic for the slope of g there."""
    own = ENDS[end]

    def rule(side: Expr) -> Expr:
        near = {g: own * small, slope: own, u: end + small}
        return limit((side - speed_symbol * g).xreplace(near) / small, small)

    right = (
        (wave.right - speed_symbol * g)
        .xreplace({g: own * (u - end), slope: own})
        .diff(u)
        .subs(u, end)
    )
    place = "$u = 0$, the tip, $g = g_0 u$" if end == 0 else "$u = 1$, the back, $g = g_1(u - 1)$"
    text = f"Near {place}. To first order #1 then says that"
    return by(text, rule, wave).gives(S.Zero, sympy.collect(sympy.expand(right), own, sympy.factor))


def _least_speed(wave: Deduction) -> Reason:
    def test(right: Expr, quadratic: Expr) -> Pairs:
        first, second, third = sympy.Poly(quadratic.subs(speed_symbol, right), ENDS[0]).all_coeffs()
        return (second**2, 4 * first * third), (right, Abs(right))

    text = (
        "The roots $g_0$ of #1 are real only from a least speed on, which a sharp start "
        "selects. There the discriminant vanishes:"
    )
    return since(text, test, _at_an_end(wave, 0))


@explains(meanfield.speed)
def _speed(front: Front) -> Reason:
    return _least_speed(conclusion(meanfield.wave_equation, front))


def _on_a_profile(rate: Expr) -> dict[Expr, Expr]:
    """The speed, the width and the area that a trial front has under an equation."""
    steepness = u * (1 - u) * (1 + u / 2)
    moving = rate.xreplace({du: -steepness, ddu: steepness * steepness.diff(u)})
    integrands = {
        speed_symbol: moving / steepness,
        width_symbol: u * (1 - u) / steepness,
        area: steepness,
    }
    return {x: Integral(sympy.cancel(y), (u, 0, 1)) for x, y in integrands.items()}


def _integrated(stated: Deduction, *after: Deduction) -> Deduction:
    def test(right: Expr, rate: Expr) -> Pairs:
        values = _on_a_profile(rate)
        yield right.xreplace(values), values[speed_symbol]

    text = (
        r"The integral of $\partial_t u$ over $x$ is $c$, and that of $u(1 - u)$ is the width "
        r"$B$. That of $u''$ is 0, and by parts that of $(1 - u)u''$ is $\int u'^2 dx = \int_0^1 "
        r"g\,du$. So #1 gives"
    )
    growth = factored(stated.right.xreplace({du: S.Zero, ddu: S.Zero}) / (u * (1 - u)))
    right = growth * width_symbol - factored(stated.right.diff(ddu).diff(u)) * area
    return since(text, test, stated, after=after).gives(speed_symbol, right)


@explains(meanfield.width_identity)
def _width_identity(front: Front) -> Reason:
    def test(right: Expr, speed: Expr) -> Pairs:
        yield speed.xreplace({width_symbol: right}), speed_symbol

    premises = (conclusion(x, front) for x in (meanfield.equation, meanfield.wave_equation))
    return since("Solve #1 for the width:", test, _integrated(*premises))


@lru_cache(maxsize=8)
def _end_slope(front: Front, end: int) -> Deduction:
    def test(right: Expr, quadratic: Expr, speed: Expr) -> Pairs:
        yield quadratic.xreplace({ENDS[end]: right, speed_symbol: speed}), S.Zero
        yield right, (-1) ** end * Abs(right)

    text = (
        "At the speed #2, the double root of #1 is"
        if end == 0
        else "Since $g > 0$, take the negative root of #1, at the speed #2:"
    )
    premises = (
        _at_an_end(conclusion(meanfield.wave_equation, front), end),
        conclusion(meanfield.speed, front),
    )
    return since(text, test, *premises).shows(meanfield.cubic(front).where[end], True)


@explains(meanfield.cubic)
def _cubic(front: Front) -> Reason:
    def test(right: Expr, *slopes: Expr) -> Pairs:
        for end in (0, 1):
            yield from ((right.subs(u, end), S.Zero), (right.diff(u).subs(u, end), slopes[end]))

    text = (
        "The wave's equation has no known closed form. In its place, take the cubic that vanishes "
        "at both ends with the slopes #1 and #2:"
    )
    return since(text, test, _end_slope(front, 0), _end_slope(front, 1))


@explains(meanfield.kappa)
def _kappa(front: Front) -> Reason:
    cubic = conclusion(meanfield.cubic, front)
    stated = by("The area under #1 is", lambda x: Integral(x, (u, 0, 1)), cubic).shows(
        meanfield.kappa(front).steps[0].equation
    )
    slopes = _end_slope(front, 0), _end_slope(front, 1)
    explicit = by("With #2 and #3, #1 is", lambda x, *_: x, stated, *slopes)
    value = stated.right.xreplace({x.left: x.right for x in slopes}).subs(s, meanfield.advantage)
    under = explicit.gives(area, sympy.factor_terms(value).subs(meanfield.advantage, s))

    def rule(width: Expr, value: Expr, speed: Expr) -> Expr:
        return width.xreplace({area: value, speed_symbol: speed}) * mu * s / speed

    text = r"Write the width as $B = \kappa\,c/(\mu s)$. By #1, with #2 and #3,"
    return by(
        text,
        rule,
        conclusion(meanfield.width_identity, front),
        under,
        conclusion(meanfield.speed, front),
    )


@explains(meanfield.width)
def _width(front: Front) -> Reason:
    premises = conclusion(meanfield.kappa, front), conclusion(meanfield.speed, front)
    return by(
        r"So with #1 and #2, $\kappa\,c/(\mu s)$ is",
        lambda kappa, speed: kappa * speed / (mu * s),
        *premises,
    )


@explains(meanfield.kappa_small)
def _kappa_small(front: Front) -> Reason:
    return by(
        "Expand #1 to second order in $s$:",
        lambda x: Truncated(x, s, 2),
        conclusion(meanfield.kappa, front),
    )


@explains(meanfield.kappa_large)
def _kappa_large(front: Front) -> Reason:
    def rule(kappa: Expr) -> Expr:
        return At(Truncated(kappa.subs(s, 1 / small), small, 2), small, 1 / s)

    return by("Expand #1 to second order in $1/s$:", rule, conclusion(meanfield.kappa, front))


@explains(meanfield.width_limit)
def _width_limit(front: Front) -> Reason:
    return by(
        r"Let $s \to \infty$ in #1:", lambda x: limit(x, s, oo), conclusion(meanfield.width, front)
    )


@explains(meanfield.kappa_exact)
def _kappa_exact(front: Front) -> Reason:
    def rule(rate: Expr, speed: Expr) -> Expr:
        return (WaveWidth(Lambda((u, du, ddu), rate)) * s / speed).subs({D: 1, mu: 1})

    text = (
        r"Write the width $\int u(1 - u)\,dx$ as $\kappa\,c/(\mu s)$. Then $D$ and $\mu$ scale "
        "out, and are set to 1. Integrate the wave of #1 numerically, at the speed #2:"
    )
    return by(text, rule, conclusion(meanfield.equation, front), conclusion(meanfield.speed, front))


@explains(meanfield.lattice_speed)
def _lattice_speed(front: Front) -> Reason:
    def rule(rate: Expr) -> Expr:
        return limit(
            rate.xreplace({x: small * sympy.exp(-gamma * offset(x)) for x in sites_of(rate)})
            / small,
            small,
        )

    text = r"By #1, a small $u_i \propto e^{-\gamma(i - ct)}$ grows at the rate"
    tip = by(text, rule, conclusion(continuum.mean_field_lattice, front)).shows(
        meanfield.lattice_speed(front).steps[0].equation
    )
    return by(
        "A sharp start selects the least speed that #1 allows:",
        lambda x: Minimum(Lambda(gamma, x / gamma)),
        tip,
    )


def _classical(front: Front) -> Deduction:
    text = "Drop selection from the factor of $u''$ in #1, which leaves the FKPP equation:"
    reason = by(
        text,
        lambda x: x.subs(ddu, 0) + x.diff(ddu).subs(s, 0) * ddu,
        conclusion(meanfield.equation, front),
    )
    return reason.shows(meanfield.fkpp_speed(front).steps[0].equation)


@explains(meanfield.fkpp_speed)
def _fkpp_speed(front: Front) -> Reason:
    stated, text = _classical(front), _wave_equation(front).text
    return _least_speed(
        by(text, _along_a_wave, stated).gives(speed_symbol * g, _along_a_wave(stated.right))
    )


@explains(meanfield.fkpp_width)
def _fkpp_width(front: Front) -> Reason:
    def test(right: Expr, speed: Expr, balance: Expr) -> Pairs:
        yield balance.xreplace({width_symbol: right}), speed

    return since(
        "Solve #2 for the width, at the speed #1:",
        test,
        conclusion(meanfield.fkpp_speed, front),
        _integrated(_classical(front)),
    )


SFKPP = said(
    r"The stochastic FKPP equation is $\partial_t u = Du'' + au(1 - u) + \sqrt{bu(1 - "
    r"u)}\,\eta$, with a white noise $\eta$ of unit strength in space and time."
)


@explains(sfkpp.noise)
def _noise(front: Front) -> Reason:
    def rule(shown: Tuple) -> Expr:
        return (
            sympy.Add(*shown).xreplace({x: N * density[x.indices] for x in sites_of(shown)}) / N**2
        )

    text = (
        "A jump changes $u_i = n_i/N$ by $1/N$. So in a given state, the rates #1 add variance "
        "at the rate"
    )
    return by(text, rule, sums.neutral_rates(front))


@explains(sfkpp.noise_amplitude)
def _noise_amplitude(front: Front) -> Reason:
    def rule(noise: Expr) -> Expr:
        return mu * spacing * noise.xreplace(dict.fromkeys(sites_of(noise), u)) / (u * (1 - u))

    text = (
        r"Over a cell of the length $\Delta x$, its noise has the variance $bu(1 - u)/\Delta x$. "
        r"Equate that with #1 among neighbours of the same frequency, at the death rate $\mu$:"
    )
    return by(text, rule, conclusion(sfkpp.noise, front), after=[SFKPP])


@explains(sfkpp.kernel_noise_amplitude)
def _kernel_noise_amplitude(front: Front) -> Reason:
    text = (
        r"If it is single individuals that are $\Delta x$ apart, a deme is $N\Delta x$ long. So "
        "#1 becomes"
    )
    return by(
        text, lambda x: x.subs(spacing, N * spacing), conclusion(sfkpp.noise_amplitude, front)
    )


@explains(sfkpp.einstein_relation)
def _einstein_relation(front: Front) -> Reason:
    noise = conclusion(sfkpp.kernel_noise_amplitude, front)
    spread = cited("kernel.diffusion", "D", kernel.diffusion(Front(ANY_KERNEL)).right, KERNEL)
    return by(
        "The death rate cancels from the ratio of #2 to #1:", lambda x, y: b * y / x, noise, spread
    )


def _local_noise(front: Front) -> Deduction:
    """Rates with the islands' drift, and the noise that SFKPP keeps."""

    def rule(shown: Tuple) -> Tuple:
        drift, noise = (
            shown[0] - shown[1],
            sympy.Add(*shown).xreplace(dict.fromkeys(sites_of(shown), n[i])),
        )
        return Tuple((noise + drift) / 2, (noise - drift) / 2)

    text = (
        "On a grid it has the drift of #1, but only the noise that a deme would have among "
        "neighbours like itself. The first two moments depend on nothing else, so they are "
        "those of the formal rates"
    )
    stated = events(sfkpp.local_front(front).rates)
    return by(text, rule, sums.neutral_rates(front), after=[SFKPP]).gives(stated.left, stated.right)


def _in_continuum_terms(front: Front, *after: Deduction) -> Deduction:
    def test(right: Tuple, coefficient: Expr, noise: Expr) -> Pairs:
        yield from ((coefficient.subs(mu, 1), D), (noise.subs(mu, 1), b))

    terms = sfkpp.in_continuum_terms(front)
    premises = conclusion(meanfield.diffusion, front), conclusion(sfkpp.noise_amplitude, front)
    reason = since(
        r"With $\mu = 1$, solve #1 and #2 for the islands' parameters:",
        test,
        *premises,
        after=after,
    )
    return reason.gives([*terms], [*terms.values()], True)


def _in_cells(front: Front, step: Deduction) -> Deduction:
    """A step of the formal rates, with those derived and not given."""
    return with_premise(step, events(sfkpp.local_front(front).rates), _local_noise(front))


def _cells_width(front: Front) -> Deduction:
    return _in_cells(front, conclusion(neutral.width_eq, sfkpp.local_front(front)))


@explains(sfkpp.width_eq)
def _width_eq(front: Front) -> Reason:
    text = r"A cell is $\Delta x$ long. So with #2, the width #1 is"
    return by(text, lambda x, _: spacing * x, _cells_width(front), _in_continuum_terms(front))


@explains(sfkpp.width)
def _width_in_time(front: Front) -> Reason:
    def test(right: Expr, transform: Expr, _: Tuple) -> Pairs:
        yield in_laplace_space(right), spacing * transform

    cells = _in_cells(front, steps_of(sfkpp.local_front(front)).of(neutral.WIDTH))
    text = rf"{INVERSE} A cell is $\Delta x$ long. So with #2, #1 gives"
    return since(text, test, cells, _in_continuum_terms(front))


@explains(sfkpp.width_continuum)
def _width_continuum(front: Front) -> Reason:
    cells = _in_cells(front, conclusion(neutral.Z_uniform, sfkpp.local_front(front)))
    text = (
        r"The width in cells is $-Z_0$. Insert #2 into #1 and let $\Delta x \to 0$, where a "
        "lineage makes endlessly many steps, so that this form becomes exact:"
    )
    return by(
        text,
        lambda x, _: limit(-spacing * x.subs(p, 0), spacing),
        cells,
        _in_continuum_terms(front),
    )


@explains(sfkpp.speed_weak)
def _speed_weak(front: Front) -> Reason:
    text = (
        "The mean of the equation's integral over $x$ says that the speed is $a$ times the mean "
        "width. To first order that is #1:"
    )
    return by(text, lambda x: a * x, conclusion(sfkpp.width_eq, front))


@explains(sfkpp.width_ratio)
def _width_ratio(front: Front) -> Reason:
    islands = cited("island.width_eq", r"B_{\mathrm{islands}}", neutral.width_eq(front).expr)
    return by("So the ratio of #1 to #2 is", lambda x, y: x / y, _cells_width(front), islands)
