"""A problem as the simulator's plain data: its domain, initial condition and observables."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import sympy

from ..derivations.process.events import AXES, Event, as_expression, offsets
from ..derivations.process.rates import Rates, count_of, is_polynomial, sites_of, size_of, without_counts
from ..derivations.process.validation import (
    HIGHEST_DEGREE,
    MOST_TERMS,
    require_in_range,
    require_nearby,
    sharing_sites,
)
from ..models.habitats import Box
from ..models.model import Model, exact
from ..models.problem import Problem
from ..models.starts import (
    SHARE,
    Mixed,
    Patch,
    Step,
    by_species,
    numbers,
    patch_layout,
    require_two_sites,
    require_room,
    uniform,
)
from ..simulate.engines.events.grid import MOST_WORDS, words_of
from ..simulate.engines.events.loop import LARGEST_COUNT
from ..simulate.engines.general import A_BOX
from ..simulate.observables.census import COORDINATE, Factor, Linear, Observed
from ..simulate.spec.domain import Domain
from ..simulate.spec.rules import Rules
from ..support.inputs import NOT_NEGATIVE, Range, whole_from
from ..support.memory import refuse_if_too_large
from .datasets import is_taken

LARGEST_START = {"exact": LARGEST_COUNT // 2, "leap": 4e15, "deterministic": 1e30}
LARGEST_EXPANDED = 10**20  # N to the degree; beyond it, rounding would rival the fluctuations


def _count_range(rules: Rules, method: str) -> Range:
    most = rules.size if rules.is_bounded else LARGEST_START[method]
    if method != "deterministic":
        return whole_from(0, most)
    return Range(f"a number from 0 to {most:,.0f}", lambda x: (x >= 0) & (x <= most))


def _step(model: Model, start: Step, counts: Range, blank: Domain) -> Domain:
    if start.behind is None and len(model.rates.species) > 1:
        name = model.rates.species[0].name
        raise ValueError(
            "a model with several species has no default start; give one, such as "
            f"start=Step(behind={{{name}: 1}}), Patch({{{name}: [1]}}) or Mixed({{{name}: 0.5}})"
        )
    behind = model.deme_size() if start.behind is None else start.behind
    require_two_sites(blank.sides)
    return replace(
        blank,
        behind=uniform(model, "behind", behind, counts),
        ahead=uniform(model, "ahead", start.ahead, counts),
        boundary=blank.sides[0] // 2 if blank.sides else 0,
    )


def _patch(model: Model, start: Patch, counts: Range, blank: Domain) -> Domain:
    around, dimensions = uniform(model, "around", start.around, counts), len(model.rates.axes)
    given = by_species(model, "counts", start.counts)
    arrays = {
        x: numbers(model, "each count of the patch", value, counts) for x, value in given.items()
    }
    tables, shape, corner = patch_layout(start, arrays, dimensions, blank.sides)
    patch = np.tile(around, (*shape, 1))
    for species, table in tables.items():
        patch[: table.shape[0], : table.shape[1], species] = table
    return replace(
        blank,
        behind=around,
        ahead=around,
        patch=tuple(patch.ravel().tolist()),
        patch_shape=shape,
        corner=corner,
    )


def _mixed(model: Model, start: Mixed, rules: Rules, method: str, blank: Domain) -> Domain:
    if not blank.sides:
        raise ValueError(f"a mixed start has infinitely many active sites on the line; {A_BOX}")
    shares = uniform(model, "share", start.share, SHARE if rules.is_bounded else NOT_NEGATIVE)
    if max(shares) * rules.size > LARGEST_START[method]:
        raise ValueError(f"share·N must be at most {LARGEST_START[method]:,.0f}")
    species = model.rates.species
    groups = sorted(tuple(sorted(map(species.index, x))) for x in sharing_sites(model.rates))
    require_room(model, dict(zip(species, shares, strict=True)))
    return replace(blank, densities=shares, groups=tuple(groups))


def _require_room(rules: Rules, habitat: Box | None) -> None:
    if habitat is None:
        if rules.dimensions == 2:
            raise ValueError("the plane is simulated in a box; give a habitat such as Box(50, 50)")
        if rules.varies_in_space:
            raise ValueError(f"rates that vary with i are simulated in a box; {A_BOX}")
        return
    words = math.prod(x + 4 * rules.reach for x in habitat.sides) * words_of(
        len(rules.species), len(rules.rates)
    )
    refuse_if_too_large(6.0 * words, repr(habitat), "give a smaller box")
    if words > MOST_WORDS:
        raise ValueError(
            f"{habitat!r} is too large for memory that is counted in 31 bits; give a smaller box"
        )


def _folded(event: Event, sides: tuple[int, ...]) -> Event | None:
    """The event on a torus so thin that some of its sites are one, unless it then does nothing."""

    def place(site: sympy.Indexed) -> sympy.Indexed:
        shifts = zip(AXES, offsets(site), sides, strict=False)
        return site.base[tuple(axis + shift % side for axis, shift, side in shifts)]

    changes = Counter[sympy.Indexed]()
    for site, change in event.changes:
        changes[place(site)] += change
    if not (net := {site: change for site, change in changes.items() if change}):
        return None
    rate = event.rate.xreplace({x: place(x) for x in sites_of(event.rate)})
    return Event(0, net).with_rate(rate)


def _require_distinct_sites(rates: Rates, habitat: Box | None) -> None:
    """An event may wrap around a thin box, if it then still keeps every count in range."""
    if habitat is None or habitat.walls or rates.kernel:
        return
    for number, event in enumerate(rates.events, 1):
        folded = _folded(event, habitat.sides)
        if folded is None or len(folded.changes) == len(event.changes):
            continue
        try:
            require_in_range(replace(rates, events=(folded,)))
        except ValueError:
            widths = np.ptp([[*map(int, offsets(x))] for x, _ in event.changes], axis=0) + 1
            wider = Box(*np.maximum(widths, habitat.sides).tolist())
            raise ValueError(
                f"in {habitat!r} two of the sites of event {number} {event.effect} coincide, so "
                f"it could take a count out of range; give at least {wider!r}, or walls=True"
            ) from None


def domain_of(problem: Problem, rules: Rules, method: str) -> Domain:
    model, start, habitat = problem.model, problem.initial_condition, problem.habitat
    _require_room(rules, habitat)
    if method != "deterministic":
        _require_distinct_sites(model.rates, habitat)
    empty, counts = (0.0,) * len(rules.species), _count_range(rules, method)
    blank = (
        Domain(empty, empty)
        if habitat is None
        else Domain(empty, empty, habitat.sides, habitat.walls)
    )
    if isinstance(start, Step):
        return _step(model, start, counts, blank)
    if isinstance(start, Patch):
        return _patch(model, start, counts, blank)
    assert isinstance(start, Mixed)
    return _mixed(model, start, rules, method, blank)


def step_domain(model: Model, rules: Rules, start: Step, method: str) -> Domain:
    """Just the two states of a step."""
    return _step(model, start, _count_range(rules, method), Domain((), ()))


def _require_polynomial(model: Model, what: str, formula: sympy.Expr) -> None:
    rates = model.rates
    for site in sites_of(formula):
        if site.base not in rates.species:
            raise ValueError(f"{what} holds {site}, which is no species of the model")
        require_nearby(site, len(rates.axes))
    blank = without_counts(formula)
    if not is_polynomial(formula) or not blank.is_polynomial(*rates.axes):
        raise ValueError(f"{what} must be a polynomial in the counts, not {formula}")
    degree, terms = size_of(formula)
    if degree > HIGHEST_DEGREE or terms > 10 * MOST_TERMS:
        raise ValueError(
            f"{what} passes the limit of degree {HIGHEST_DEGREE} or {10 * MOST_TERMS:,} terms"
        )
    foreign = (x for x in blank.free_symbols - set(rates.axes) if not x.is_Dummy)
    if unknown := sorted(x.name for x in foreign if x.name not in model.ranges):
        raise ValueError(f"{what} holds {unknown[0]}, which is no parameter of the model")


def _linear_sums(formula: sympy.Expr) -> list[sympy.Expr]:
    """Such as n[i] − N/2, whose powers would cancel in floats if they were multiplied out."""
    sums = (x for x in formula.atoms(sympy.Add) if size_of(x)[0] == 1)
    return sorted((x for x in sums if not without_counts(x).has(*AXES)), key=sympy.default_sort_key)


def _linear(rates: Rates, total: sympy.Expr) -> Linear:
    constant = total.xreplace(dict.fromkeys(sites_of(total), sympy.S.Zero))
    return float(constant), tuple(
        (float(total.diff(x)), *count_of(rates, x)) for x in sites_of(total)
    )


def _observed(model: Model, domain: Domain, name: str, value: object) -> Observed:
    rates, what = model.rates, f"the observable {name}"
    formula = as_expression(what, value)
    _require_polynomial(model, what, formula)
    named = (
        x for x in without_counts(formula).free_symbols if x.name in model.values and not x.is_Dummy
    )
    formula = as_expression(what, formula.xreplace({x: exact(model.values[x.name]) for x in named}))
    sites = sites_of(formula)
    for state in () if domain.sides else (domain.behind, domain.ahead):
        there = formula.xreplace({x: exact(state[count_of(rates, x)[0]]) for x in sites})
        if any(abs(x) > 1e-12 for x in sympy.Poly(there, *rates.axes).coeffs()):
            raise ValueError(
                f"the sum of {what} over the line diverges: far away it is {there}, not 0"
            )
    sums = (
        _linear_sums(formula) if model.deme_size() ** size_of(formula)[0] > LARGEST_EXPANDED else []
    )
    blanks = {x: sympy.Dummy() for x in (*sums, *sites)}
    factors: list[Factor] = [
        *(_linear(rates, x) for x in sums),
        *(count_of(rates, x) for x in sites),
    ]
    factors += [(COORDINATE, x, 0) for x in range(len(rates.axes))]
    terms = sympy.Poly(formula.xreplace(blanks), *blanks.values(), *rates.axes).terms()
    return name, tuple(
        (
            float(weight),
            tuple(x for x, power in zip(factors, powers, strict=True) for _ in range(power)),
        )
        for powers, weight in terms
    )


def observed_of(model: Model, domain: Domain, observe: object) -> tuple[Observed, ...]:
    if not isinstance(observe, Mapping):
        raise ValueError(
            f'observe must map names to polynomials, as in {{"pairs": n[i]**2}}, not {observe!r}'
        )
    for name in observe:
        if not isinstance(name, str) or not re.fullmatch(r"[^\W\d_]\w{,99}", name):
            raise ValueError(
                f"an observable's name must be one word, such as 'pairs', not {name!r}"
            )
        if is_taken(name) or name in model.ranges:
            raise ValueError(f"an observable cannot be called {name}, since a run uses that name")
    return tuple(_observed(model, domain, name, value) for name, value in observe.items())
