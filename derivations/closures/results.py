"""The results of a closure. Each is derived for a `ClosedPopulation`."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from sympy import Eq, Expr, Tuple, oo

from ..conditions import CONSTANT_RATES, HOMOGENEOUS_START
from ..core.derivation import Derivation, Step, Unavailable
from ..core.nodes import Mean, Rate
from ..core.symbols import t
from ..registry import Definition
from . import nodes
from .cumulants import Cumulants
from .formulas import closed_means, invasion_threshold, steady_values
from .hierarchy import Hierarchy
from .nodes import Cumulant
from .polynomials import Bracket, variables
from .population import ClosedPopulation

FAULTS = (
    "a negative probability",
    "a negative mean",
    "a mean above the capacity",
    "a negative variance",
    "a value that rounding decides",
)
NEEDS_A_START = (
    "it needs a start that is the same at every site; give start=fwsym.Mixed(0.5), or --mixed 0.5"
)
BY_NUMBERS = "No formula applies, so its numbers come from solving the closure's equations."
FROM_ANY_START = " The start is any mixed one."
SOLVED = {"mean": nodes.SolvedMean, "variance": nodes.SolvedVariance}


def one_or_all(entries: list[Expr] | Tuple) -> Expr:
    return Tuple(*entries) if entries[1:] else entries[0]


def abbreviated(hierarchy: Hierarchy) -> list[Any]:
    """The probabilities for fewer sites that the closed equations show."""
    if isinstance(hierarchy, Cumulants):
        return []
    keys = list(hierarchy.abbreviations)
    within = variables(dict(x.terms) for x in keys if isinstance(x, Bracket))
    return sorted(x for x in {*keys, *within} - {*hierarchy.unknowns} if not isinstance(x, Bracket))


def marginals(hierarchy: Hierarchy) -> Eq | None:
    keys = abbreviated(hierarchy)
    right = (hierarchy.formula(hierarchy.written_out(x)) for x in keys)
    return Eq(Tuple(*map(hierarchy.symbol, keys)), Tuple(*right), evaluate=False) if keys else None


def rates_of_change(hierarchy: Hierarchy) -> Tuple:
    return Tuple(*(Rate(hierarchy.symbol(x)) for x in hierarchy.unknowns))


def closed_equations(population: ClosedPopulation) -> Derivation:
    hierarchy = population.hierarchy
    assumed = Step(f"Close the exact equations by assuming that {population.closure.assumption}.")
    return Derivation(
        rates_of_change(hierarchy),
        Tuple(*map(hierarchy.formula, hierarchy.equations)),
        (assumed,),
        () if (where := marginals(hierarchy)) is None else (where,),
        remark=hierarchy.notation.replace("{", "{{").replace("}", "}}"),
    )


def _cautions(population: ClosedPopulation, time: Expr) -> tuple[tuple[Expr, str], ...]:
    faults = [
        (
            nodes.FirstFault(population.packed, x, time),
            f"is not to be trusted: the closure gives {words} by t = {{:.3g}}. Use another "
            "closure, or a simulation",
        )
        for x, words in enumerate(FAULTS)
    ]
    too_small = (
        nodes.RingError(population.packed, time),
        "may have a further relative error of {:.1g}: the correlations reach around the largest "
        "box on which the closure can be solved",
    )
    return (*faults, *[too_small] * population.needs_a_ring)


def solved(quantity: str, time: Expr, population: ClosedPopulation) -> Derivation:
    if quantity == "variance" and population.order == 1 and not population.has_sites_of_one:
        raise Unavailable("at the first order a closure keeps no variance")
    if time == t and population.start is None:
        raise Unavailable(NEEDS_A_START)
    species = range(len(population.rates.species))
    counts = map(population.count, species)
    left = one_or_all([Mean(x) if quantity == "mean" else Cumulant(x, x) for x in counts])
    right = one_or_all([SOLVED[quantity](population.packed, x, time) for x in species])
    followed = "in time" if time == t else "until they come to rest"
    return Derivation(
        left,
        right,
        (Step(f"Follow the closed equations {followed}."),),
        remark=BY_NUMBERS + FROM_ANY_START * (population.start is None),
        cautions=_cautions(population, time),
    )


def _with_formula(
    population: ClosedPopulation, numbers: Derivation, formula: Expr, words: str
) -> Derivation:
    """A formula, which gives way to the numbers wherever the two differ."""
    sides = (x if isinstance(x, Tuple) else [x] for x in (numbers.right, formula))
    return replace(
        numbers,
        right=formula,
        steps=(Step(words),),
        remark="",
        unless=tuple(nodes.Mismatch(*x) > 0 for x in zip(*sides, strict=True)),
        otherwise=replace(population, by_numbers=True),
    )


def _at_rest(quantity: str, population: ClosedPopulation) -> Derivation:
    numbers = solved(quantity, oo, population)
    if (found := steady_values(population, quantity)) is None:
        return numbers
    words = (
        "Set the closed equations to 0, and take the solution in which every species is present."
    )
    found_with = _with_formula(population, numbers, one_or_all(found.value), words)
    remark = "Where the closed equations lead to another state, a call gives the value of that one."
    return replace(found_with, remark=remark)


def _threshold(
    node: type[nodes.ClosureThreshold], words: str, population: ClosedPopulation
) -> Derivation:
    error = nodes.RingError(population.packed, oo), _cautions(population, oo)[-1][1]
    has_ring = population.needs_a_ring and node is nodes.PersistenceThreshold
    return Derivation(
        population.parameter,
        node(population.packed),
        (Step(words),),
        remark=BY_NUMBERS,
        cautions=(error,) * has_ring,
    )


def invasion(population: ClosedPopulation) -> Derivation:
    if not population.invaders:
        raise Unavailable("no species stays absent once it is, so none has to invade")
    if not population.has_sites_of_one and not closed_means(population):
        raise Unavailable(
            "the counts of a dilute population are nearly all 0, and far from what this closure "
            "assumes; see its 'persistence', or the 'invasion' of the closure 'mean_field'"
        )
    words = "Follow a dilute population until it grows at a steady rate, and find where that is 0."
    numbers = _threshold(nodes.InvasionThreshold, words, population)
    if (found := invasion_threshold(population)) is None:
        return numbers
    words = "Keep the first order in the dilute population, and set its rates of change to 0."
    return _with_formula(population, numbers, found.value, words)


def persistence(population: ClosedPopulation) -> Derivation:
    words = "Follow the stable steady state in which every species is present, until it ends."
    return _threshold(nodes.PersistenceThreshold, words, population)


def _definition(
    name: str, derive: Callable[[ClosedPopulation], Derivation], title: str, *conditions: object
) -> Definition:
    cached = lru_cache(maxsize=16)(derive)
    return Definition(name, cached, title, "approximate", "", (HOMOGENEOUS_START, *conditions))  # type: ignore[arg-type]


# They stay out of the registry of results, in which "variance" is that of a front's position.
RESULTS = (
    _definition("equations", closed_equations, "Closed equations"),
    *(
        replace(
            _definition(x, partial(solved, x, t), f"{x.capitalize()} of a site's count"),
            arguments=(t,),
        )
        for x in SOLVED
    ),
    *(
        _definition(
            f"{x}_eq", partial(_at_rest, x), f"Steady {x} of a site's count", CONSTANT_RATES
        )
        for x in SOLVED
    ),
)
THRESHOLDS = (
    _definition("invasion", invasion, "Threshold of invasion", CONSTANT_RATES),
    _definition("persistence", persistence, "Threshold of persistence", CONSTANT_RATES),
)


def holds(population: ClosedPopulation) -> str:
    name = population.label.replace("_", " ")
    is_unbounded = population.has_sites_of_one and (population.sides or population.network)
    return (
        f"by the closure {name}, whose error has no bound"
        + "; it neglects that the habitat is finite" * bool(is_unbounded)
    )
