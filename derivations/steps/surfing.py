"""The genetics of a wave: a label's equation, its adjoint, and the noise projected on that."""

from functools import lru_cache

import sympy
from sympy import Add, Expr, IndexedBase, Integral, Rational, S, Tuple, exp

from ..core import nodes
from ..core.algebra import collected, factored
from ..core.deduction import Deduction, Pairs, Reason, by, said, since
from ..core.nodes import Notation, Rate
from ..core.symbols import i, position, u
from ..front.front import Front
from ..mean_field import continuum, surfing
from ..mean_field.equations import density_of
from ..mean_field.front_diffusion import steepness_symbol, tilt
from ..mean_field.labels import labels_of
from ..mean_field.large_demes import ratio
from ..mean_field.lattice import individuals, system_of
from ..mean_field.surfing import label_noise, logistic_labels, of_mode
from ..process.events import moved
from ..process.rates import offset, sites_of
from .conclusions import conclusion, explains, solved_numerically
from .large_demes import flat_front, logistic_shape, steepness, travelling_wave
from .mean_field import each, one_or_all
from .process import as_rates, events


def _for_each_stage(letter: str, stages: int) -> list[IndexedBase]:
    names = [letter] if stages == 1 else [f"{letter}^{{({x + 1})}}" for x in range(stages)]
    return [IndexedBase(Notation(x)) for x in names]


@lru_cache(maxsize=32)
def _adjoint(front: Front) -> Deduction:
    labels = labels_of(front)
    even, stages = labels.front, len(labels.pairs)
    firsts, seconds = (
        [density_of(even.rates, x) for x in y] for y in zip(*labels.pairs, strict=True)
    )
    sums, modes = _for_each_stage("n", stages), _for_each_stage("w", stages)

    def of_a_label(shown: Expr) -> list[Expr]:
        drifts = dict(zip(system_of(even).drifts, each(shown), strict=True))
        others = {
            x: sums[stage][x.indices] - firsts[stage][x.indices]
            for x in sites_of(shown)
            for stage in range(stages)
            if x.base == seconds[stage]
        }
        found = (drifts[x].xreplace(others) for x in firsts)
        return [collected(x, *(y for y in sites_of(x) if y.base in firsts)) for x in found]

    def transposed(shown: Expr) -> list[Expr]:
        return [
            -Add(
                *(
                    moved(factored(drift.diff(x)) * mode[i], (i - offset(x),))
                    for mode, drift in zip(modes, each(shown), strict=True)
                    for x in sites_of(drift)
                    if x.base == first
                )
            )
            for first in firsts
        ]

    stated = flat_front(even)
    text = "Let $n$ be the sum of the two labels. In #1 the first then obeys the linear equation"
    reason = by(text, lambda shown: one_or_all(of_a_label(shown)), stated)
    linear = reason.gives(
        one_or_all([Rate(x[i]) for x in firsts]), one_or_all(of_a_label(stated.right))
    )
    text = "The sum of $w$ times that label is constant if $w$ obeys the adjoint of #1, which is"
    reason = by(text, lambda shown: one_or_all(transposed(shown)), linear)
    return reason.gives(
        one_or_all([Rate(x[i]) for x in modes]), one_or_all(transposed(linear.right))
    )


def _of_the_mode(front: Front, text: str, right: Expr) -> Reason:
    mode = (
        r"Take the solution $w(i - ct)$ of #1 that moves with the wave and vanishes behind it, "
        r"scaled so that its sum over all individuals is 1. The sum over one label's individuals "
        r"is then that label's final frequency $f$ at the front."
    )
    adjoint, wave = _adjoint(front), travelling_wave(labels_of(front).front)
    return solved_numerically(f"{mode} {text}", right, adjoint.right, adjoint, wave)


@explains(surfing.surfing_probability)
def _surfing_probability(front: Front) -> Reason:
    right = of_mode(nodes.Surfing, front, position) / front.rates.size
    return _of_the_mode(front, "So one individual founds the front with the probability", right)


@explains(surfing.ancestor_distribution)
def _ancestor_distribution(front: Front) -> Reason:
    text = "Multiply $w$ by the number of individuals at the site:"
    return _of_the_mode(front, text, of_mode(nodes.Ancestors, front, position))


@explains(surfing.diversity_loss)
def _diversity_loss(front: Front) -> Reason:
    right = of_mode(nodes.DiversityLoss, front) / front.rates.size
    return _of_the_mode(front, f"{surfing.NOISE.text} Here", right)


@explains(surfing.diversity_loss_scaling)
def _diversity_loss_scaling(front: Front) -> Reason:
    even = labels_of(front).front
    text = f"{surfing.diversity_loss_scaling(front).steps[-1].text} With #1,"
    return by(text, lambda _: surfing.scaling(ratio, individuals(even)), steepness(even))


def _converges(front: Front) -> sympy.Basic:
    """With room to spare, since the tests integrate numerically."""
    wave = logistic_labels(front)
    return (
        (wave.steepness_squared > 0)
        & (wave.tilt > Rational(3, 10))
        & (wave.tilt < Rational(13, 10))
    )


@lru_cache(maxsize=32)
def _logistic_mode(front: Front) -> Deduction:
    wave, k, beta = logistic_labels(front), steepness_symbol, tilt
    alone = said(
        "A population of one label has the same wave as the whole.",
        events(labels_of(front).front.rates),
    )
    stated = conclusion(continuum.mean_field_equation, Front(wave.alone))
    cubic, shape = logistic_shape(stated, wave, wave.height, S.Zero, {}, _converges(front), alone)

    def solves(mode: Expr, field: Tuple) -> Pairs:
        def slope(f: Expr) -> Expr:
            return -k * u * (1 - u) * f.diff(u)

        yield field[1] * (slope(slope(mode)) - beta * k * slope(mode)), -field[0] / u * mode
        yield Integral(mode / (k * (1 - u)), (u, 0, 1)), S.One

    text = (
        rf"{surfing.ADJOINT.text} A label diffuses, and grows at the rate $f/u$ a head, by #1. So "
        r"$D w'' - \beta k D w' + wf/u = 0$, and with $\int w u\, dx = 1$ the mode is"
    )
    mode = k * u ** (1 - beta) * (1 - u) ** beta / (sympy.gamma(beta) * sympy.gamma(2 - beta))
    return since(text, solves, cubic, after=[shape], provided=_converges(front)).gives("w", mode)


def _at_a_position(front: Front, text: str, factor: Expr) -> Reason:
    profile = {u: 1 / (1 + exp(steepness_symbol * position))}
    return by(
        f"In #1 put $u = 1/(1 + e^{{kx}})$, and {text}",
        lambda mode: (factor * mode).xreplace(profile),
        _logistic_mode(front),
        provided=_converges(front),
    )


@explains(surfing.surfing_probability_continuum)
def _surfing_probability_continuum(front: Front) -> Reason:
    size = front.rates.size * logistic_labels(front).height
    return _at_a_position(front, "divide by the number of individuals in a full site:", 1 / size)


@explains(surfing.ancestor_distribution_continuum)
def _ancestor_distribution_continuum(front: Front) -> Reason:
    return _at_a_position(front, "multiply by $u$:", u)


@explains(surfing.diversity_loss_continuum)
def _diversity_loss_continuum(front: Front) -> Reason:
    labels, wave, mode = labels_of(front), logistic_labels(front), _logistic_mode(front)
    rates, slow = labels.front.rates, dict.fromkeys(wave.dropped, S.Zero)

    def of_the_events(shown: Tuple) -> Expr:
        return label_noise(as_rates(rates, shown.xreplace(slow)), labels, wave.height, not slow)

    text = (
        rf"{surfing.NOISE.text} "
        + ("Growth and migration are slow, and add only at the next order. " if slow else "")
        + r"So the events #1 of a site add $N\sigma^2$ times one individual's $w^2$, where"
    )
    reason = by(text, of_the_events, events(rates), after=[mode], provided=_converges(front))
    noise = reason.gives(r"\sigma^2", wave.noise)

    def integrated(variance: Expr, w: Expr) -> Expr:
        along = Integral(variance * w**2 / (steepness_symbol * u * (1 - u)), (u, 0, 1))
        return along / (rates.size * wave.height**2)

    text = "Integrate #1 times the square of #2 over $u$ in the place of $x$, which gives"
    return by(text, integrated, noise, mode, provided=_converges(front))
