"""The local equations and the simulator of any events, against the reference solvers."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import sympy
from scipy.integrate import simpson
from sympy import Expr

from ..derivations.core.nodes import Mean, Transition
from ..derivations.front.moments import local_sites
from ..derivations.mean_field import equations
from ..derivations.process.events import AXES
from ..derivations.process.rates import Rates
from ..models.habitats import Box
from ..models.starts import Mixed, Start
from ..models.translation import count_of, rules_at
from ..runs.engines import can_run, general_engine_of
from ..runs.execution import Means, Rows, means_of
from ..simulate.engines.general import General
from ..simulate.ensemble.plan import Plan
from ..simulate.reference.master import Chain
from ..simulate.spec.domain import coordinates
from ..simulate.spec.rules import Move, Rules
from ..support.inputs import Array
from ..typeset.equations import parts_of
from .comparisons import Comparison, Impossible, Numeric, Statistical
from .context import EVENTS, Context

Site = tuple[int, int]
Field = Callable[[int, int, int], Any]  # a species' count at (i, j)
CENTRES = ((3, 5), (400, 70))  # far apart, for rates that vary in space
PLACINGS = 5  # of the sites of a moment
REPLICAS = 50_000
EXPLORED = 20_000  # states
ATTEMPTS = 3
MOSTLY_STILL = 0.97  # a start that is this likely to remain tests too little
MOST_COUNTS = 12  # of the small box
UNSEEN = 2e-4  # the chance of the paths that the master equation leaves out
MOVES = 4.0  # of a replica, at its first rate
QUADRATURE = 5e-3


def _moves_at(rules: Rules, field: Field, site: Site) -> list[Move]:
    return list(rules.moves(lambda x, di, dj: field(x, site[0] + di, site[1] + dj), site))


def _rate_of(rules: Rules, field: Field, factors: list[tuple[int, int, int]]) -> Any:
    """Of a product of counts: each jump that changes one of them, times its effect."""
    shifts = {change[1:3] for changes in rules.changes for change in changes}
    anchors = {(x - di, y - dj) for _, x, y in factors for di, dj in shifts}
    total = 0.0
    for x, y in sorted(anchors):
        for rate, changes in _moves_at(rules, field, (x, y)):
            jump = {(kind, x + di, y + dj): change for kind, di, dj, change in changes}
            # The sum of the terms that hold a change, which no rounding of a difference spoils.
            before, after = [field(*count) for count in factors], 1.0
            for index, count in enumerate(factors):
                total += rate * after * jump.get(count, 0) * math.prod(before[index + 1 :])
                after *= before[index] + jump.get(count, 0)
    return total


def _place(count: Expr, at: dict[Expr, int]) -> Site:
    x, y, *_ = (*(int(index.xreplace(at)) for index in count.indices), 0)
    return x, y


def _value(context: Context, side: Expr, field: Field, at: dict[Any, Any]) -> float:
    """A derived right side, in one state."""
    rates, size = context.model.rates, context.model.deme_size()
    kinds = {x: (number, 1) for number, x in enumerate(rates.species)}
    if not side.has(*rates.species):
        kinds = {equations.density_of(rates, x): (number, size) for x, (number, _) in kinds.items()}
    known = {x: sympy.S(value) for x, value in (context.values | at).items()}
    for count in side.atoms(sympy.Indexed):
        species, unit = kinds[count.base]
        known[count] = sympy.Rational(field(species, *_place(count, at))) / unit
    return float(side.replace(Mean, lambda inside: inside).xreplace(known))


def _random_field(rules: Rules, random: np.random.Generator) -> Field:
    """No site is empty unless it holds at most one, since a rate may divide by a count."""
    drawn: dict[tuple[int, int, int], int] = {}
    most = rules.size if rules.is_bounded else 2 * rules.size + 2

    def field(species: int, x: int, y: int) -> int:
        key = species, x, y if rules.dimensions == 2 else 0
        return drawn.setdefault(key, int(random.integers(most > 1, most + 1)))

    return field


def _placings(
    rules: Rules, rates: Rates, centre: Site, random: np.random.Generator
) -> Iterator[dict[Expr, int]]:
    """The three sites of the moments: all at one place, and then as an event may link them."""
    links = sorted({(a[1] - b[1], a[2] - b[2]) for row in rules.changes for a in row for b in row})
    apart = [*links, (1, 0), (-2, 1)]
    chosen = [apart[x] for x in random.permutation(len(apart))[:PLACINGS]]
    for second in [(0, 0), *chosen]:
        gaps = (0, 0), second, second if random.random() < 0.5 else (0, 0)
        places = zip(local_sites(rates), gaps, strict=True)
        yield {x: centre[axis] + gap[axis] for site, gap in places for axis, x in enumerate(site)}


def _by_jumps(
    context: Context, rules: Rules, left: Expr, field: Field, at: dict[Expr, int]
) -> float:
    """What a left side stands for: an event's rate, or the rate of change of a mean or a share."""
    rates = context.model.rates
    if isinstance(left, Transition):
        listed = tuple(
            (*count_of(rates, x), k) for x, k in zip(left.args[::2], left.args[1::2], strict=True)
        )
        here = _place(rates.species[0][rates.axes], at)
        return float(
            sum(rate for rate, changes in _moves_at(rules, field, here) if changes == listed)
        )
    (changing,) = left.args
    if isinstance(changing, Mean):
        counts = sympy.Mul.make_args(changing.args[0])
        return float(
            _rate_of(rules, field, [(rates.species.index(x.base), *_place(x, at)) for x in counts])
        )
    species = [equations.density_of(rates, x) for x in rates.species].index(changing.base)
    return float(_rate_of(rules, field, [(species, *_place(changing, at))]) / rules.size)


def local_equations(context: Context) -> Iterator[Comparison]:
    rates, random = context.model.rates, np.random.default_rng(next(context.seeds))
    if rates.kernel:
        return
    for name in (
        "event_rates",
        "mean_equation",
        "pair_equation",
        "triple_equation",
        "mean_field_lattice",
    ):
        if name not in context.theory:
            continue
        rules = rules_at(
            context.model, "deterministic" if name == "mean_field_lattice" else "exact"
        )
        sides, result = [], context.theory[name].derivation
        for centre in CENTRES:
            for at in _placings(rules, rates, centre, random):
                field = _random_field(rules, random)
                for part in parts_of(sympy.Eq(result.left, result.right, evaluate=False)):
                    if np.isfinite(brute := _by_jumps(context, rules, part.lhs, field, at)):
                        sides.append((_value(context, part.rhs, field, at), brute))
        if sides:
            derived, summed = np.transpose(sides)
            title = f"{name} against the simulator's jumps"
            yield Numeric(title, name, derived, summed, scale=np.abs(summed).max() / 100 or 1)


def continuum_limit(context: Context) -> Iterator[Comparison]:
    """The continuum is the rates on gentle profiles, through the second order in their slopes."""
    rates, random = context.model.rates, np.random.default_rng(next(context.seeds))
    if rates.kernel or "mean_field_equation" not in context.theory:
        return
    rules, centre = rules_at(context.model, "deterministic"), CENTRES[0]
    axes = range(rules.dimensions)
    orders = [x for size in range(3) for x in itertools.combinations_with_replacement(axes, size)]
    slopes = {
        (x, order): random.uniform(0.2, 0.4) for x in range(len(rules.species)) for order in orders
    }
    circle = 0.05 * np.exp(2j * np.pi * np.arange(32) / 32) / rules.span

    def field(species: int, *site: int) -> Any:
        steps = [circle * (x - middle) for x, middle in zip(site, centre, strict=True)]
        terms = (
            slopes[species, x]
            * math.prod(steps[axis] for axis in x)
            / (2 if len(set(x)) < len(x) else 1)
            for x in orders
        )
        return rules.size * sum(terms)

    drifts = (
        _rate_of(rules, field, [(x, *centre)]) / rules.size + 0 * circle
        for x in range(len(rules.species))
    )
    expected = [[(drift / circle**power).mean().real for power in range(3)] for drift in drifts]
    at = {
        equations.derivative(rates, rates.species[x], *order): value
        for (x, order), value in slopes.items()
    }
    at |= dict(zip(AXES, centre, strict=True))
    result = context.theory["mean_field_equation"].derivation
    parts = parts_of(sympy.Eq(result.left, result.right, evaluate=False))
    yield Numeric(
        "continuum equations against the simulator's jumps",
        "mean_field_equation",
        [_value(context, part.rhs, field, at) for part in parts],
        np.sum(expected, axis=1),
        1e-7,
        np.abs(expected).max() or 1,
    )


EARLY_FIRST = np.linspace(0, 1, 17) ** 2


def _mixed(context: Context) -> Start:
    species = context.model.rates.species
    return Mixed({x: 1 / (len(species) + 1) for x in species})


def _small_box(context: Context) -> Box:
    rates = context.model.rates
    sites = max(MOST_COUNTS // len(rates.species), 1)
    sides = [min(sites, 4)]
    if len(rates.axes) == 2:
        sides = [3, 2] if sites >= 6 else [min(sites, 2), 1]
    return Box(*sides, walls=context.habitat is not None and context.habitat.walls)


def _busy_starts(context: Context, box: Box) -> Iterator[tuple[General, float]]:
    """The box with random starts from which something happens, and the rate of that."""
    mixed = general_engine_of(context.model, _mixed(context), box)
    random = np.random.default_rng(next(context.seeds))
    for _ in range(100):
        counts = mixed.domain.drawn(mixed.capacity, mixed.rules.is_bounded, random)
        domain = replace(
            mixed.domain, densities=(), patch=tuple(counts.ravel()), patch_shape=mixed.domain.shape
        )
        moves = mixed.moves(domain.reader(counts, mixed.anchor_reach), coordinates(counts.shape))
        rates = np.array(
            [np.where(domain.allows(x), rate + 0 * counts[..., 0], 0) for rate, x in moves]
        )
        if np.all(rates >= 0) and 0 < rates.sum() < np.inf:
            yield replace(mixed, domain=domain), float(rates.sum())


def _products(changes: Array) -> Array:
    """For each row: the changes of all counts, and the products of the first few in pairs."""
    flat = changes.reshape(len(changes), -1)
    pairs = itertools.combinations_with_replacement(flat.T[:6], 2)
    return np.column_stack([flat, *(x * y for x, y in pairs)])


def simulator(context: Context) -> Iterator[Comparison]:
    """At the model's own values, for the first few events from a random state."""
    box = _small_box(context)
    title, fault = f"simulator against the master equation in {box!r}", "nothing happens in it"
    for engine, rate in itertools.islice(_busy_starts(context, box), ATTEMPTS):
        try:
            yield _against_master(context, title, engine, MOVES / rate)
            return
        except ValueError as error:  # the model may not be meant for such a state
            fault = str(error)
    yield Impossible(title, "", note=fault)


def _against_master(context: Context, title: str, engine: General, time: float) -> Statistical:
    start, is_bounded = engine.domain.counts, engine.rules.is_bounded
    stray = int(min(2 ** (62 / start.size) - 1, 1e6) // 2)  # so that the states can be numbered
    chain = Chain(engine, engine.domain, stray, is_bounded, EXPLORED)
    while (exact := chain.at(time)).beyond + exact.forbidden * time > UNSEEN:
        time /= 1.5
    if exact.chances[chain.states == chain.start] > MOSTLY_STILL:
        raise ValueError("its master equation is too large to follow for long enough")
    values = _products(exact.counts - start)
    expected = exact.mean(values)
    spread = np.sqrt(np.maximum(exact.mean(values**2) - expected**2, 0))
    plan = Plan(engine, (time,), REPLICAS, next(context.seeds), time, sites=(1, len(start)))

    def statistics(rows: Rows) -> Rows:
        return {"products": _products(rows["density"].reshape(-1, *start.shape) - start)}

    means = means_of(plan, statistics, context.workers)["products"]
    # A product that seldom differs from 0 has no Gaussian error, so it counts for less.
    scale = np.maximum(spread, 0.3)
    error = np.maximum(means.mean_stderr, spread / np.sqrt(REPLICAS))
    return Statistical(title, "", means.mean, error, expected, REPLICAS, 30 * UNSEEN, scale)


def _brief_time(engine: General) -> float:
    """One in which the fullest site changes but little, so that few samples follow its mean."""
    domain, rules = engine.domain, engine.rules
    fullest = max(
        *domain.behind, *domain.ahead, *domain.patch, *(x * rules.size for x in domain.densities)
    )
    level, turnover = float(rules.size), engine.turnover
    if fullest > level:
        level, turnover = (
            fullest,
            sum(map(abs, rules.uniform_rates([fullest] * len(rules.species)))),
        )
    jump = max(abs(change[3]) for changes in rules.changes for change in changes)
    return min(level / jump, 300) / max(turnover, engine.turnover)


def mean_equation(context: Context) -> Iterator[Comparison]:
    """Each total grows as the sum of the derived equation says, in the user's own setting."""
    model, rates, start, habitat = (
        context.model,
        context.model.rates,
        context.start,
        context.habitat,
    )
    if not can_run(model, start, habitat):
        start, habitat = _mixed(context), Box(*[12 // len(rates.axes)] * len(rates.axes))
    is_walled = habitat is not None and habitat.walls
    if "mean_equation" not in context.theory or rates.kernel or rates.varies_in_space or is_walled:
        return
    result = context.theory["mean_equation"].derivation
    parts = parts_of(sympy.Eq(result.left, result.right, evaluate=False))
    drifts = {
        f"drift_{number}": x.rhs.replace(Mean, lambda inside: inside)
        for number, x in enumerate(parts)
    }
    engine = general_engine_of(model, start, habitat, observe=drifts)
    last = _brief_time(engine)
    times = last * EARLY_FIRST
    cost = engine.work() * last + 30 * len(times) * engine.extent() * len(drifts)
    plan = Plan(
        engine, tuple(times), int(np.clip(EVENTS / cost, 100, REPLICAS)), next(context.seeds), 0.0
    )

    def statistics(rows: Rows) -> Rows:
        totals = rows["total"] if "total" in rows else engine.capacity * rows["displacement"]
        grown = (totals[:, -1] - totals[:, 0]).reshape(len(totals), -1)
        predicted = np.column_stack([simpson(rows[x], x=times, axis=1) for x in drifts])
        return {"gap": grown - predicted, "square": grown**2}

    try:
        means: Means = means_of(plan, statistics, context.workers)
    except ValueError:
        if habitat is context.habitat:
            raise
        return  # the model is not meant for a mixed start
    gap, size = means["gap"], np.maximum(np.sqrt(means["square"].mean), 1)
    title = f"totals against the mean equation, to t = {last:.3g}"
    yield Statistical(
        title,
        "mean_equation",
        gap.mean,
        gap.mean_stderr,
        0,
        gap.count,
        QUADRATURE,
        size,
        optional=True,
    )
