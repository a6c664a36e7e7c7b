"""The genetics of a wave: whose descendants take over its front, and how fast it loses diversity.

The frequency of a neutral label is a second zero mode of the wave, beside its shift. The adjoint of
that mode is each individual's probability of becoming the ancestor of the whole front (Hallatschek
and Nelson, Theor. Popul. Biol. 73, 158, 2008).
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import sympy
from sympy import Abs, Add, Expr, Ne, Piecewise, Poly, Rational, S, exp, gamma, log, pi, rf

from ..conditions import STEP
from ..core import nodes
from ..core.algebra import cancelled, factored, prime_factors
from ..core.derivation import (
    Derivation,
    Ranges,
    SmallParameter,
    Step,
    Unavailable,
    equation,
    found,
    step,
)
from ..core.nodes import Notation
from ..core.symbols import position, u
from ..front.front import Front
from ..process.rates import Rates, offset, sites_of
from ..registry import result
from .continuum import narrowness
from .equations import continuum_rate, derivative, step_moment
from .front_diffusion import NO_CLOSED_FORM, faint_noise, logistic_wave, steepness_symbol, tilt
from .labels import Labels, labels_of
from .large_demes import LEAPT, SEMI_PUSHED, drift_strength, ratio, weak_drift
from .lattice import individuals, of_wave, patch_refusals

PUSHED = r"for neutral labels in a pushed or bistable front, as $N \to \infty$"
FULLY_PUSHED = r"for neutral labels in a fully pushed or bistable front, as $N \to \infty$"
PUSHED_TILT, FULLY_PUSHED_TILT = S(2), Rational(3, 2)  # the β below which a logistic wave is so
WEAKLY = ", for a wide front with slow growth"
FROM_THE_MODE = (
    "No formula was found, so its numbers come from the travelling wave of the mean field on the "
    "lattice, and the adjoint zero mode $w$ of a label's equation. Its derivation has both."
)
UNEVEN_NOISE = "the labels' noise is not in proportion to f(1 − f), so no one rate describes it"
ADJOINT = step(
    r"In the wave $n(x - ct)$ a label obeys a linear equation, which $n$ itself solves. Let $w$ be "
    r"the zero mode of its adjoint, scaled so that $\sum w n = 1$. The sum of $w$ over one label's "
    r"individuals is then constant on average, and in the end it is that label's frequency $f$."
)
NOISE = step(
    r"An event changes $f$ by $w$ times its change in the one label, less $f$ times that in both. "
    r"Sum the rates times the squares, which gives $d\,\mathrm{Var}\, f/dt = \Lambda f(1 - f)$."
)
surfing, ancestor, loss = (Notation(x) for x in ("w(x)", "P(x)", r"\Lambda"))


def _of_labels(front: Front, left: Expr, right: Expr, *steps: Step, remark: str = "") -> Derivation:
    """With the refusals and the remark that every result here has."""
    labels = labels_of(front)
    if right.has(position) and position.name in map(str, front.rates.parameters):
        raise Unavailable(f"a parameter has the name of its argument, {position.name}")
    neutral = [sympy.Eq(*x, evaluate=False) for x in labels.point]
    at = " and ".join(f"{x} = {y}" for x, y in labels.point)
    refusals = [
        (Ne(*x.args, evaluate=False), f"the labels are neutral only at {at}") for x in neutral
    ]
    where = f" The labels are neutral at {', '.join(['${}$'] * len(neutral))}." * bool(neutral)
    return replace(
        found(left, right, *steps),
        refusals=(*refusals, *patch_refusals(front)),
        remark=(remark + where).strip(),
        remarked=tuple(neutral),
    )


def of_mode(kind: type, front: Front, *asked: Expr) -> Expr:
    return kind(labels_of(front).packed, *asked)


def _at_the_tip(front: Front) -> Ranges:
    """The ancestors' distribution ends with the last individual."""
    even = labels_of(front).front
    power = sympy.Min(of_wave(nodes.LatticeSteepness, even) - 1, 1, evaluate=False)
    meaning = "the fraction of the ancestors that would lie beyond the last individual"
    tip = SmallParameter(r"\theta", meaning, drift_strength(even) ** power, 0.05, LEAPT, (3.0, 1.0))
    return faint_noise(even)[0], tip


def _one_among_many(front: Front) -> Ranges:
    meaning = "the probability of surfing, which the linear theory takes as small"
    largest = of_mode(nodes.LargestSurfing, front, position) / front.rates.size
    return (*_at_the_tip(front), SmallParameter("w", meaning, largest, 0.05, LEAPT, (5.0, 1.0)))


def _in_the_bulk(front: Front) -> Ranges:
    return faint_noise(labels_of(front).front)


@result(
    "surfing_probability",
    "Probability that one individual, $x$ sites ahead of the half-height, founds the whole front",
    "asymptotic",
    PUSHED,
    conditions=STEP,
    small=_one_among_many,
    observable="fixation",
    arguments=(position,),
)
def surfing_probability(front: Front) -> Derivation:
    right = of_mode(nodes.Surfing, front, position) / front.rates.size
    derivation = _of_labels(front, surfing, right, ADJOINT, remark=FROM_THE_MODE)
    return replace(derivation, is_table=len(labels_of(front).pairs) > 1)


@result(
    "ancestor_distribution",
    "Probability that the front's ancestor lived $x$ sites ahead of the half-height",
    "asymptotic",
    PUSHED,
    conditions=STEP,
    small=_at_the_tip,
    arguments=(position,),
)
def ancestor_distribution(front: Front) -> Derivation:
    each = step("Multiply $w$ by the number of individuals at the site.")
    right = of_mode(nodes.Ancestors, front, position)
    return _of_labels(front, ancestor, right, ADJOINT, each, remark=FROM_THE_MODE)


@result(
    "diversity_loss",
    "Rate at which the front loses heterozygosity",
    "asymptotic",
    FULLY_PUSHED,
    conditions=STEP,
    small=_in_the_bulk,
    observable="diversity_loss",
)
def diversity_loss(front: Front) -> Derivation:
    right = of_mode(nodes.DiversityLoss, front) / front.rates.size
    return _of_labels(front, loss, right, ADJOINT, NOISE, remark=FROM_THE_MODE)


def scaling(steepness: Expr, size: Expr) -> Expr:
    return Piecewise((size ** -sympy.Min(1, steepness - 1), steepness > 1), (log(size) ** -3, True))


@result(
    "diversity_loss_scaling",
    "How that rate falls with the size of the demes, without any prefactor",
    "asymptotic",
    r"for neutral labels in any front, as $N \to \infty$. The prefactor is unknown, so only ratios "
    r"between sizes mean anything",
    conditions=STEP,
    small=lambda front: weak_drift(labels_of(front).front),
    quoted=SEMI_PUSHED,
)
def diversity_loss_scaling(front: Front) -> Derivation:
    even = labels_of(front).front
    ends = step(
        r"Unless $\gamma_+ > 2\gamma_-$ the sum for $\Lambda$ diverges in the tip, and the last "
        r"individual cuts it off. In a pulled front, where the two rates meet, rare excursions far "
        r"ahead replace the whole front."
    )
    right = scaling(ratio, individuals(even))
    derivation = _of_labels(front, Notation(r"\frac{\Lambda}{\mathrm{constant}}"), right, ends)
    return replace(derivation, where=(equation(ratio, of_wave(nodes.LatticeSteepness, even)),))


@dataclass(frozen=True)
class LogisticLabels:
    """Labels in the wave u = 1/(1 + exp(kx)), whose adjoint mode is u exp(βkx).

    Attributes
    ----------
    alone
        The rates of a population that has one label.
    height
        The count behind the front, over N.
    noise
        The events add `noise`(u)·w²·N to Λ at a site.
    dropped
        The parameter of growth that is left out of the noise, if any.
    """

    alone: Rates
    height: Expr
    growth: Expr
    diffusion: Expr
    steepness_squared: Expr
    tilt: Expr
    noise: Expr
    dropped: tuple[sympy.Symbol, ...]


def with_one_label(rates: Rates, kept: sympy.IndexedBase) -> Rates:
    gone = {x: S.Zero for x in sites_of(rates.every_rate) if x.base != kept}
    own = (x for x in rates.events if all(site.base == kept for site, _ in x.changes))
    return replace(rates, events=tuple(x.with_rate(x.rate.xreplace(gone)) for x in own))


def label_noise(
    rates: Rates, labels: Labels, height: Expr, with_moves: bool, f: Expr = S.Half
) -> Expr:
    """Over f(1 − f), at the first label's frequency f. A move is felt by w′ = k(β − 1 + u)w."""
    ((first, second),), total = labels.pairs, S.Zero
    shares, weights = {first: f, second: 1 - f}, {first: 1 - f, second: -f}
    slope, full = steepness_symbol * (tilt - 1 + u), rates.size * height
    for event in rates.for_mean_field.events:
        changes = [(offset(x), k * weights.get(x.base, 0)) for x, k in event.changes]
        jump = sum(k for _, k in changes) or int(with_moves) * slope * sum(
            x * k for x, k in changes
        )
        counts = {x: full * u * shares.get(x.base, 0) for x in sites_of(event.rate)}
        total += event.rate.xreplace(counts) / rates.size * jump**2
    return factored(total / (f * (1 - f)))


def _require_plain_migration(labels: Labels) -> None:
    rates, first = labels.front.rates, labels.pairs[0][0]
    rate = continuum_rate(rates, first)
    slopes = {(x, k): derivative(rates, x, *[0] * k) for x in rates.species for k in (1, 2)}
    factors = {key: cancelled(rate.diff(x)) for key, x in slopes.items()}
    if any(x.has(Notation) or (x != 0 and key[0] != first) for key, x in factors.items()):
        raise Unavailable(NO_CLOSED_FORM.format("migration that does not depend on the counts"))


@lru_cache(maxsize=32)
def logistic_labels(front: Front) -> LogisticLabels:
    labels = labels_of(front)
    rates, (first, _) = labels.front.rates, labels.pairs[0]
    if len(rates.species) > 2 + len(labels.further):
        raise Unavailable(NO_CLOSED_FORM.format("one population of one stage"))
    assert labels.front.ends is not None
    height = 2 * labels.front.ends[labels.is_mirrored][rates.species.index(first)]
    alone = with_one_label(rates, first)
    wave = logistic_wave(alone, alone, height, S.Zero)
    _require_plain_migration(labels)
    # Growth that is slow beside the turnover adds to the noise only at the next order.
    turnover, dropped = label_noise(rates, labels, height, False), tuple[sympy.Symbol, ...]()
    if cancelled(turnover - label_noise(rates, labels, height, False, Rational(1, 5))) != 0:
        raise Unavailable(UNEVEN_NOISE)
    for x in sorted(set(prime_factors(wave.growth)) & set(rates.parameters), key=str):
        slow = turnover.subs(x, 0)
        if (
            not dropped
            and slow != 0
            and not slow.has(sympy.zoo, sympy.nan)
            and not wave.diffusion.has(x)
        ):
            turnover, dropped = factored(slow), (x,)
    noise = turnover if dropped else label_noise(rates, labels, height, True)
    shape = wave.growth, wave.diffusion, wave.steepness_squared, wave.tilt
    return LogisticLabels(alone, height, *shape, noise, dropped)


def _smooth(front: Front, instead: str, most: Expr, distance: Expr = S.Zero) -> Ranges:
    """The lattice changes each exponent of the wave by a fraction of about (ρk)²/12."""
    wave = logistic_labels(front)
    middle, steepness = wave.height / 2, sympy.sqrt(Abs(wave.steepness_squared))
    second, third, fourth = (step_moment(wave.alone, x).subs(u, middle) for x in (2, 3, 4))
    narrow = narrowness(sympy.sqrt(Abs(factored(fourth / second))), 1 / steepness, instead)
    small = [replace(narrow, limit=0.7, error=(0.1, 2.0))]
    bias = Abs(factored(third / second)) * steepness
    shift = (narrow.expr**2 / 12 + bias / 3) * sympy.Max(1, wave.tilt) ** 3
    meaning = "the change of the exponents by the lattice, over what lets the tip converge"
    if distance != 0:
        meaning += ", and over the distance $x$"
    effect = shift * (1 / Abs(most - wave.tilt) + steepness * Abs(distance))
    return (*small, SmallParameter(r"\xi", meaning, effect, 0.25, instead, (1.0, 1.0)))


def _smooth_and_slow(front: Front) -> Ranges:
    wave, instead = logistic_labels(front), "'diversity_loss'"
    small = _smooth(front, instead, FULLY_PUSHED_TILT)
    if wave.dropped:
        share = wave.diffusion * wave.steepness_squared * wave.height / wave.noise.subs(u, S.Half)
        meaning = "growth, over the turnover that causes the noise"
        small += (SmallParameter(r"\epsilon", meaning, Abs(share), 0.1, instead, (2.0, 1.0)),)
    return (*small, *_in_the_bulk(front))


def _in_the_continuum(
    front: Front, left: Expr, right: Expr, most: Expr, *steps: Step
) -> Derivation:
    """It has a value while 0 < β < `most`."""
    wave = logistic_labels(front)
    shape = step(
        r"A cubic growth has the wave $u = 1/(1 + e^{kx})$ at the speed $\beta k D$. A label "
        r"diffuses and grows as the whole does, so its adjoint mode is $w \propto u e^{\beta k x}$."
    )
    derivation = _of_labels(front, left, right, ADJOINT, shape, *steps)
    kind = "fully pushed" if most < PUSHED_TILT else "pushed"
    weak = f"the front is not {kind}, so its tip outweighs its bulk; see 'diversity_loss_scaling'"
    refusals = (
        (sympy.Or(wave.steepness_squared <= 0, wave.tilt >= most), weak),
        (
            wave.tilt <= 0,
            "the population does not advance, so its front has no ancestor of its own",
        ),
    )
    if reasons := [reason for condition, reason in refusals if condition == sympy.true]:
        raise Unavailable(reasons[0])
    where = (
        equation(steepness_symbol, sympy.sqrt(wave.steepness_squared)),
        equation(tilt, wave.tilt),
    )
    return replace(derivation, where=where, refusals=(*derivation.refusals, *refusals))


def _mode(power: int) -> Expr:
    """u^power·exp(βkx), over the integral of u²·exp(βkx)."""
    k, x = steepness_symbol, position
    return k * exp(tilt * k * x) / ((1 + exp(k * x)) ** power * gamma(tilt) * gamma(2 - tilt))


@result(
    "surfing_probability_continuum",
    "Probability of surfing, in the continuum",
    "asymptotic",
    PUSHED + WEAKLY,
    conditions=STEP,
    small=lambda front: (
        *_smooth(front, "'surfing_probability'", PUSHED_TILT, position),
        *_one_among_many(front),
    ),
    arguments=(position,),
)
def surfing_probability_continuum(front: Front) -> Derivation:
    right = _mode(1) / (front.rates.size * logistic_labels(front).height)
    return _in_the_continuum(front, surfing, right, PUSHED_TILT)


@result(
    "ancestor_distribution_continuum",
    "Distribution of the front's ancestor, in the continuum",
    "asymptotic",
    PUSHED + WEAKLY,
    conditions=STEP,
    small=lambda front: (
        *_smooth(front, "'ancestor_distribution'", PUSHED_TILT, position),
        *_at_the_tip(front),
    ),
    arguments=(position,),
)
def ancestor_distribution_continuum(front: Front) -> Derivation:
    return _in_the_continuum(front, ancestor, _mode(2), PUSHED_TILT)


def projected(noise: Expr, is_reflected: bool = False) -> Expr:
    """∫ noise·w² dx with ∫ w u dx = 1. In the variable u each term is a beta function.

    Euler's reflection turns their gamma functions into a tangent, which reads 0/0 at some β.
    """
    terms = (
        x * rf(3 - 2 * tilt, j) / sympy.factorial(j + 2)
        for (j,), x in Poly(cancelled(noise / u), u).terms()
    )
    rational = Add(*terms) * steepness_symbol
    if is_reflected:
        return factored(rational * (2 * tilt - 1) / (tilt - 1)) * sympy.tan(pi * tilt) / pi
    gammas = gamma(3 - 2 * tilt) * gamma(2 * tilt) / (gamma(2 - tilt) * gamma(tilt)) ** 2
    return factored(rational) * gammas


@result(
    "diversity_loss_continuum",
    "Rate at which the front loses heterozygosity, in the continuum",
    "asymptotic",
    FULLY_PUSHED + WEAKLY,
    conditions=STEP,
    small=_smooth_and_slow,
)
def diversity_loss_continuum(front: Front) -> Derivation:
    wave = logistic_labels(front)
    noise = wave.noise / (front.rates.size * wave.height**2)
    integrate = step(
        "Integrate over $u$ in place of $x$, which leaves beta functions. By Euler's reflection,",
        loss,
        projected(noise, is_reflected=True),
    )
    return _in_the_continuum(front, loss, projected(noise), FULLY_PUSHED_TILT, NOISE, integrate)
