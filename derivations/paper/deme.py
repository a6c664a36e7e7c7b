"""One deme: the Moran chain, its diffusion limit, and the stochastic equation."""

import sympy
from sympy import Expr

from ..conditions import NEUTRAL_FRONT
from ..core import derivation
from ..core.algebra import factored, product
from ..core.derivation import Derivation, SmallParameter, found, step
from ..core.nodes import Chance, Notation, Rate, Slope
from ..core.symbols import Internal, N, i, n, s, start, t, u
from ..front.front import Front
from ..mean_field import continuum
from ..process.moran import ONE_DEME
from ..registry import Topic

TOPIC = Topic(
    name="deme",
    title="One deme",
    introduction="A single deme of $N$ individuals holds $n = Nu$ mutants.",
    rates=ONE_DEME,
)
DIFFUSIVE = r"for $N \gg 1$, $|s| \ll 1$ and $Ns^2 \ll 1$, at any $Ns$"
count, density = Internal("n", integer=True), Notation("P")


def _diffusive(front: Front) -> derivation.Ranges:
    exact = "the chain of 'deme.master_equation'"
    drop = N * sympy.Min(s, 0) ** 2
    return (
        *continuum.many_individuals(exact),
        SmallParameter("|s|", "the strength of selection", abs(s), 0.2, exact, (0.6, 1.0)),
        SmallParameter(
            "Ns^2", "for $s < 0$, the error of the exponent", drop, 0.2, exact, (0.7, 1.0)
        ),
    )


def jump_moment(front: Front, order: int) -> Expr:
    """The Kramers–Moyal coefficient: the mean of (Δu)^order per generation."""
    rates = front.rates
    return factored((rates.up + (-1) ** order * rates.down).xreplace({n[i]: N * u}) / N**order)


def _noise(front: Front) -> Expr:
    return jump_moment(front, 2).subs(s, 0)


@TOPIC.result("master_equation", "Master equation", "exact", "for all $N$ and $s$")
def master_equation(front: Front) -> Derivation:
    up, down = (sympy.Lambda(count, x.xreplace({n[i]: count})) for x in front.rates.every_rate)
    gains = up(count - 1) * Chance(count - 1) + down(count + 1) * Chance(count + 1)
    right = gains - factored(up(count) + down(count)) * Chance(count)
    return found(Rate(Chance(count)), right, step("Balance the flows into and out of a state."))


@TOPIC.result("kimura_equation", "Kimura's equation", "asymptotic", DIFFUSIVE, small=_diffusive)
def kimura_equation(front: Front) -> Derivation:
    terms = []
    for order, coefficient in ((1, jump_moment(front, 1)), (2, _noise(front))):
        outside, inside = coefficient.as_independent(u, as_Add=False)
        terms.append((-1) ** order * outside / order * Slope(inside * density, order))
    return found(
        r"\frac{\partial P}{\partial t}",
        sympy.Add(*terms),
        step(
            "Expand the master equation in the step $1/N$. The drift is",
            "a_1",
            jump_moment(front, 1),
        ),
        step("The second jump moment is", "a_2", jump_moment(front, 2)),
        step("Higher ones carry more powers of $1/N$. Drop them, and $s$ beside 2."),
    )


@TOPIC.result("sde", "Stochastic equation", "asymptotic", DIFFUSIVE, small=_diffusive)
def sde(front: Front) -> Derivation:
    noise = sympy.Pow(_noise(front), sympy.S.Half, evaluate=False)
    return found(
        Rate(u),
        jump_moment(front, 1) + product(noise, Notation(r"\eta(t)")),
        step(r"With unit white noise $\eta$ in It\^o's sense, the amplitude is $\sqrt{a_2}$."),
    )


@TOPIC.result(
    "heterozygosity",
    "Decay of diversity",
    "exact",
    "without selection, for any $N$",
    conditions=NEUTRAL_FRONT,
)
def heterozygosity(front: Front) -> Derivation:
    mixed = u * (1 - u)
    rate = factored(_noise(front) * mixed.diff(u, 2) / 2 / mixed)
    return found(
        r"\langle u(1 - u)\rangle",
        mixed.subs(u, start) * sympy.exp(rate * t),
        step(r"Apply It\^o's formula to $u(1 - u)$. For a quadratic it agrees with the chain."),
    )


@TOPIC.result("fixation", "Chance of fixation", "asymptotic", DIFFUSIVE, small=_diffusive)
def fixation(front: Front) -> Derivation:
    pull = factored(2 * jump_moment(front, 1) / _noise(front))
    scale = sympy.integrate(sympy.exp(-sympy.integrate(pull, u)), u, conds="none")
    rise = [-sympy.expand(pull * (scale.subs(u, 0) - scale.subs(u, end))) for end in (start, 1)]
    backward = step(r"Solve $a_1\pi' + a_2\pi''/2 = 0$ with $\pi(0) = 0$ and $\pi(1) = 1$.")
    return found(r"\pi(u_0)", rise[0] / rise[1], backward)
