"""The model as a master equation, and its diffusion approximation in two forms."""

import itertools
from dataclasses import replace

import sympy
from sympy import Add, Expr, Indexed, Sum, oo

from ..conditions import LOCAL, SEVERAL_PER_SITE
from ..core.algebra import product
from ..core.derivation import SIMULATION, Derivation, Ranges, SmallParameter, found, step, system
from ..core.nodes import Notation, Partial, Probability, Rate, WhiteNoise
from ..front.front import Front
from ..process.events import Changes, moved, offsets
from ..process.rates import Rates
from ..registry import result

DIFFUSIVE = r"where the counts are large, so that one event changes the rates but little"
TIME_DERIVATIVE = Notation(r"\frac{\partial P}{\partial t}")
BALANCE = step(
    r"$P(\mathbf{n})$ is the chance of the counts $\mathbf{n}$ at all sites. It gains from each "
    "state that one event turns into this one, and loses by every event. A bracket names only the "
    "counts that differ."
)
KRAMERS_MOYAL = step(
    "Treat the counts as real numbers, and expand the master equation to second order in the "
    "changes that an event makes. This is Kramers and Moyal's expansion."
)
ITO = step(
    r"The same in It\^o's form: each kind of event at each site has a unit white noise $\eta$ of "
    "its own, whose first subscript numbers the kind. Its rate is the variance that it adds."
)


def transitions(rates: Rates) -> dict[Changes, Expr]:
    """The summed rate of each set of changes."""
    pairs = (
        (tuple(zip(x.args[::2], map(int, x.args[1::2]), strict=True)), y)
        for x, y in rates.by_transition.items()
    )
    return {changes: rates.written_out(rate) for changes, rate in pairs}


def over_sites(rates: Rates, summand: Expr) -> Expr:
    return Sum(summand, *((axis, -oo, oo) for axis in rates.axes))


def _before(rate: Expr, changes: Changes) -> Expr:
    """A rate in the state from which its event leads to this one."""
    return rate.xreplace({site: site - change for site, change in changes})


def _large_counts(front: Front) -> Ranges:
    largest = max(abs(change) for event in front.rates.events for _, change in event.changes)
    meaning = "the largest change of a count, over the size of a site"
    return (SmallParameter(r"\epsilon", meaning, largest / front.rates.size, 0.1, SIMULATION),)


@result(
    "master_equation",
    "Master equation",
    "exact",
    "for all parameters and times",
    conditions=(LOCAL,),
)
def master_equation(front: Front) -> Derivation:
    rates, terms = front.rates, []
    for changes, rate in transitions(rates).items():
        source = Probability(*(x for site, change in changes for x in (site, -change)))
        terms += [product(_before(rate, changes), source), product(-1, rate, Probability())]
    derivation = found(Rate(Probability()), over_sites(rates, Add(*terms)), BALANCE)
    return replace(derivation, remark="A bracket of $P$ names only the counts that differ.")


def _own_site(rates: Rates, site: Indexed, expression: Expr) -> Expr:
    """An expression about an event, for that copy of it in which this count lies at i."""
    return moved(expression, tuple(x - k for x, k in zip(rates.axes, offsets(site), strict=True)))


def jump_moments(rates: Rates, order: int) -> dict[tuple[Indexed, ...], Expr]:
    """Σ rate × changes, by the counts that change. Two counts stand for both their orders."""
    found: dict[tuple[Indexed, ...], Expr] = {}

    def place(change: tuple[Indexed, int]) -> tuple[object, ...]:
        return offsets(change[0]), rates.species.index(change[0].base)

    for changes, rate in transitions(rates).items():
        for chosen in itertools.combinations_with_replacement(sorted(changes, key=place), order):
            sites, sizes = zip(*chosen, strict=True)
            key = tuple(_own_site(rates, sites[0], x) for x in sites)
            found[key] = found.get(key, 0) + sympy.Mul(*sizes) * _own_site(rates, sites[0], rate)
    return found


@result(
    "fokker_planck_equation",
    "Fokker-Planck equation",
    "approximate",
    DIFFUSIVE,
    conditions=(LOCAL, SEVERAL_PER_SITE),
    small=_large_counts,
)
def fokker_planck_equation(front: Front) -> Derivation:
    rates, density = front.rates, Notation("P")
    terms = [-Partial(x * density, *sites) for sites, x in jump_moments(rates, 1).items()]
    terms += [
        Partial(x * density, *sites) * len(set(sites)) / 2
        for sites, x in jump_moments(rates, 2).items()
    ]
    return found(TIME_DERIVATIVE, over_sites(rates, Add(*terms)), KRAMERS_MOYAL)


@result(
    "langevin_equation",
    "Langevin equation",
    "approximate",
    DIFFUSIVE,
    conditions=(LOCAL, SEVERAL_PER_SITE),
    small=_large_counts,
)
def langevin_equation(front: Front) -> Derivation:
    rates = front.rates
    drifts = jump_moments(rates, 1)
    terms = {x: [drifts.get((x[rates.axes],), sympy.S.Zero)] for x in rates.species}
    for number, (changes, rate) in enumerate(transitions(rates).items(), 1):
        noise = WhiteNoise(rate, number, *rates.axes)
        for site, change in changes:
            terms[site.base].append(change * _own_site(rates, site, noise))
    derivation = system({Rate(x[rates.axes]): Add(*y) for x, y in terms.items()}, ITO)
    remark = (
        r"It is in It\^o's form, with a unit white noise $\eta$ for each kind of event and site."
    )
    return replace(derivation, remark=remark)
