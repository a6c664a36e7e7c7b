"""What the theory says of selection, against the simulator's rates and against simulations."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from scipy import integrate
from scipy.integrate import simpson

from ...derivations.core.nodes import Z
from ...derivations.front.ranges import relative_strength
from ...derivations.front.selection import tilt
from ...runs.execution import Means, Rows
from ...support.inputs import Array
from ..comparisons import Comparison, Numeric, Statistical
from ..context import Context
from ..process import LONGEST_KERNEL
from ..registry import check, fronts, no_counts
from ..states import Moments, State, evaluate, stated
from .moments import random_states

TILTS = np.array([0.3, 1.0, 2.0])
LONGEST_PAIRS = 64  # of rates whose pairs are measured one by one
QUADRATURE = 2e-3  # the error of Simpson's rule on the grid below
INTEGRATOR = 0.01  # the bias of the speed of SFKPP at its default steps
STEADY_RESULTS = ("speed_weak", "speed_corrected", "width_corrected")
SMALL_LAG, WORST_LAG = 0.1, 0.5  # beyond the first a check can fail, but cannot pass


def _rates(context: Context, states: list[State]) -> Array:
    """W⁺ and W⁻ at every site of some states."""
    sites = np.arange(-12, 13)
    return np.hstack([state.rates(context.engine, sites) for state in states])


@check("front.neutral_point", fronts)
def neutral_point(context: Context) -> Iterator[Comparison]:
    """Selection may change the rates a lot, but not far more than it changes their difference."""
    if (
        context.neutral is None
        or context.neutral is context
        or context.engine.reach > LONGEST_KERNEL
    ):
        return
    states = random_states(context, 20)
    own, neutral = _rates(context, states), _rates(context.neutral, states)
    change, least = own - neutral, min(own.sum(), neutral.sum())
    yield Numeric(
        "the neutral point keeps the model's clock",
        "",
        own.sum() / least,
        neutral.sum() / least,
        0.5 + 10 * np.abs(change[0] - change[1]).sum() / max(own.sum(), neutral.sum()),
        note="a nearer one can be stated with LatticeModel(..., neutral=...)",
    )


@cache
def survival(u: float) -> float:
    """G(u) from its definition, on a grid in the first position and the two gaps."""
    nodes, weights = np.polynomial.legendre.leggauss(90)
    first, left, right = np.meshgrid(10 * nodes - 1, 7 * (nodes + 1), 7 * (nodes + 1), sparse=True)
    y = first, first + left, first + left + right
    measure = np.einsum("i,j,k->ijk", weights, weights, weights)
    density = measure * left * right * (left + right) * np.exp(-sum(x**2 for x in y) / 2)
    girsanov = np.exp(u * (y[0] - y[1] + y[2]) - 1.5 * u**2)
    return float((density * girsanov).sum() / density.sum())


@cache
def three_kink_integral() -> float:
    """I by quadrature. Beyond u = 4.5, G is below 1e-8."""
    near = integrate.fixed_quad(np.vectorize(lambda u: (survival(u) - 1) / u**2), 0, 4.5, n=20)
    return float(near[0] - 1 / 4.5)


def _relaxations(neutral: Context) -> tuple[float, float]:
    """The a of 1 − a/√t, for the rate of events and for the width, from the exact solution."""
    theory = neutral.theory
    times = 1e6 * (abs(theory["offset"]()) + neutral.engine.reach) ** 2 / neutral.spread
    times = times * np.array([1, 4])
    events = (1 - theory["variance"](t=times) / (neutral.spread * times)) * np.sqrt(times) / 2
    final = theory["width_eq"]()
    width = (1 - theory["width"](t=times) / final) * np.sqrt(times) if final else 0 * times
    return float(np.dot([-1, 2], events)), float(width[1])


@check("front.next_term", fronts)
def next_term(context: Context) -> Iterator[Comparison]:
    """The argument's steps, each by numbers. Only a simulation can test the argument itself."""
    theory, neutral = context.theory, context.neutral
    if neutral is None or "speed_corrected" not in theory or context.engine.reach > LONGEST_KERNEL:
        return
    relaxations, integral = np.array(_relaxations(neutral)), three_kink_integral()
    speed_steps, width_steps = (stated(theory[f"{x}_corrected"]) for x in ("speed", "width"))
    sigma, states = np.sqrt(neutral.spread), random_states(context)
    yield Numeric(
        "relaxations in the next term against the exact solution",
        "speed_corrected width_corrected",
        [neutral.number(speed_steps[0]), neutral.number(width_steps[0])],
        relaxations,
        1e-3,
        1e-2 / sigma,
    )
    yield Numeric(
        "three-kink factors in the next term against quadrature",
        "speed_corrected",
        [*context.number(speed_steps[1], {tilt: TILTS}), float(speed_steps[2])],
        [*map(survival, TILTS), integral],
        1e-6,
    )
    gain, loss = _rates(context, states).sum(axis=1) / _rates(neutral, states).sum(axis=1)
    leading = np.array(
        [(gain - loss) * context.engine.capacity * sigma**2 / 2, neutral.theory["width_eq"]()]
    )
    terms = leading * relaxations * abs(theory["speed_weak"]()) * integral / sigma
    yield Numeric(
        "next terms against their factors",
        "speed_corrected width_corrected",
        np.array([theory["speed_corrected"](), theory["width_corrected"]()]) - leading,
        terms,
        1e-3,
        1e-6 * np.abs(leading).max() + 1e-12,
    )


EARLY_FIRST = np.linspace(0, 1, 33) ** 2  # the rate of events changes fastest at first
STEADY = np.linspace(1 / 4, 1, 129)


def _pair_weights(context: Context) -> tuple[float, Array] | None:
    """d⟨U⟩/dt as a constant and the weights of Y_0, Y_1, …, if it holds pairs alone."""
    if "displacement_equation" not in context.theory:
        return None
    drift, reach = context.theory["displacement_equation"].derivation.expr, context.engine.reach
    if reach > LONGEST_PAIRS or any(len(moment.args) > 1 for moment in drift.atoms(Z)):
        return None
    gaps = np.arange(2 * reach + 1)
    basis = np.eye(len(gaps), len(gaps) + 1)  # the last column has every Y at 0
    state = Moments(0.0, (gaps[:, None] - basis) / 2)
    values = evaluate(drift, context.values, state, context.kernel) + np.zeros(len(gaps) + 1)
    return values[-1], values[:-1] - values[-1]


def _mover(context: Context, times: Array) -> tuple[range, Callable[[Rows], Rows]]:
    """The pairs to measure, and each replica's displacement over `times` with the least noise.

    Beside it stands the gross pull of selection, which is the scale where its terms cancel.
    """
    engine, span = context.engine, times[-1] - times[0]
    pairs = None if engine.bias is not None else _pair_weights(context)

    def from_pairs(rows: Rows) -> Rows:
        assert pairs is not None
        held = simpson(rows["Y"], x=times, axis=1)
        return {"moved": pairs[0] * span + held @ pairs[1], "gross": held @ np.abs(pairs[1])}

    def from_jumps(rows: Rows) -> Rows:
        total = engine.displacement_estimator(
            rows["displacement"], rows["events"], rows["displacement"]
        )
        moved = total[:, -1] - total[:, 0]
        return {"moved": moved, "gross": moved if engine.bias is not None else gross + 0 * moved}

    if pairs is not None:
        return range(len(pairs[1])), from_pairs
    assert context.neutral is not None
    wander = np.diff(context.neutral.theory["variance"](t=times[[0, -1]])).item()
    gross = context.number(relative_strength(context.front)) * engine.capacity * wander / 2
    return range(0), from_jumps


@check("front.exact_statements", fronts, simulates=True)
def exact_statements(context: Context) -> Iterator[Comparison]:
    """Those that hold at any selection."""
    theory, engine = context.theory, context.engine
    if context.neutral is context or "displacement_equation" not in theory:
        return
    pairs = _pair_weights(context)
    if pairs is None and "upward_chance" not in theory:
        return
    last = min(context.affordable_time(60_000), 50 * engine.capacity**2 / engine.activity())
    times, (constant, weights) = last * EARLY_FIRST, pairs or (0.0, np.zeros(0))

    def statistics(rows: Rows) -> Rows:
        moved, events = rows["displacement"][:, -1], rows["events"][:, -1]
        predicted = constant * last + simpson(rows["Y"] @ weights, x=times, axis=1)
        return {"moved": moved, "square": moved**2, "gap": moved - predicted, "events": events}

    def compare(means: Means) -> list[Statistical]:
        found, count = [], means["gap"].count
        if pairs is not None:
            title, size = "displacement against its exact equation", np.sqrt(means["square"].mean)
            gap = means["gap"].mean, means["gap"].mean_stderr
            found.append(
                Statistical(title, "displacement_equation", *gap, 0, count, QUADRATURE, size)
            )
        if "upward_chance" in theory:
            upward = (1 + engine.capacity * means["moved"].mean / means["events"].mean) / 2
            chance, events = theory["upward_chance"](), means["events"].mean * count
            error = np.sqrt(chance * (1 - chance) / events)
            title = "share of upward events"
            found.append(
                Statistical(title, "upward_chance", upward, error, chance, count, scale=0.5)
            )
        return found

    yield from context.measured(statistics, compare, times, range(len(weights)))


def _moved(title: str, name: str, means: Means, expected: float) -> Statistical:
    moved, scale = means["moved"], max(abs(means["gross"].mean), 1e-9 * abs(expected))
    return Statistical(
        title, name, moved.mean, moved.mean_stderr, expected, moved.count, scale=scale
    )


@check("front.weak_displacement", fronts, simulates=True, written_for=("displacement_weak",))
def weak_displacement(context: Context) -> Iterator[Comparison]:
    """At the latest affordable time at which the formula declares a small error.

    Where only the noisy displacement itself can be measured, any time in range will do.
    """
    if context.neutral in (None, context) or "displacement_weak" not in context.theory:
        return
    result = context.theory["displacement_weak"]
    candidates = context.affordable_time(20_000) * 0.8 ** np.arange(120)
    errors = result.function.error_at(t=candidates) + 0 * candidates
    is_noisy = context.engine.bias is None and _pair_weights(context) is None
    chosen = np.argmax(errors <= errors[-1] + (1 if is_noisy else 0.05))
    if not np.isfinite(errors[chosen]):
        return
    last = float(candidates[chosen])
    separations, statistics = _mover(context, last * EARLY_FIRST)
    times = last * (EARLY_FIRST if separations else EARLY_FIRST[[0, -1]])  # pairs are integrated

    def compare(means: Means) -> list[Statistical]:
        title = f"displacement under selection at t = {last:.3g}"
        found = _moved(title, "displacement_weak", means, result(t=last))
        return [found.asymptotic(errors[chosen] + QUADRATURE)]

    yield from context.measured(statistics, compare, times, separations)


def _settled_time(context: Context, neutral: Context) -> tuple[float, float]:
    """A time by which the neutral front has settled, if that is affordable, and its lag then."""
    theory, latest = neutral.theory, context.affordable_time(1000)
    times = latest * 0.7 ** np.arange(40)
    slope = (theory["variance"](t=times) - theory["variance"](t=times / 4)) / (0.75 * times)
    lags = np.abs(slope / neutral.spread - 1)
    if final := theory["width_eq"]():
        lags = np.maximum(lags, np.abs(theory["width"](t=times / 4) / final - 1))
    is_enough = (np.maximum.accumulate(lags) <= 0.01) & (times * neutral.spread > 100)
    chosen = max(int(is_enough.sum()) - 1, 0)
    return float(times[chosen]), float(lags[chosen])


def _reached(neutral: Context, times: Array) -> dict[str, float]:
    """The shares of their final values that the neutral rate of events and width have then."""
    theory, ends = neutral.theory, times[[0, -1]]
    events = (np.diff(theory["variance"](t=ends)) / np.diff(ends)).item() / neutral.spread
    width = theory["width"](t=times).mean() / (theory["width_eq"]() or 1)
    return {"speed_weak": events, "speed_corrected": events, "width_corrected": width}


@check("front.steady_front", fronts, simulates=True, written_for=STEADY_RESULTS)
def steady_front(context: Context) -> Iterator[Comparison]:
    """The speed and the width, where their formulas are in range."""
    theory, neutral = context.theory, context.neutral
    if neutral is None or neutral is context or not neutral.settles:
        return
    names = [x for x in STEADY_RESULTS if x in theory]
    errors = {x: error for x in names if np.isfinite(error := theory[x].function.error_at())}
    if not errors:
        return
    last, lag = _settled_time(context, neutral)
    times, reached = last * STEADY, dict.fromkeys(names, 1.0)
    if "speed_corrected" in theory:  # with a constant fitness, the neutral lag is known exactly
        reached, lag = _reached(neutral, times), 0.0
    if lag > WORST_LAG:
        return
    separations, mover = _mover(context, times)

    def statistics(rows: Rows) -> Rows:
        return {**mover(rows), "width": rows["width"].mean(axis=1)}

    def against(name: str, means: Means) -> Statistical:
        title, value, width = (
            f"{name} to t = {last:.3g}",
            reached[name] * theory[name](),
            means["width"],
        )
        if name == "width_corrected":
            return Statistical(title, name, width.mean, width.mean_stderr, value, width.count)
        return _moved(title, name, means, value * (times[-1] - times[0]))

    def compare(means: Means) -> list[Statistical]:
        return [
            against(name, means).asymptotic(error + lag, lag > SMALL_LAG)
            for name, error in errors.items()
        ]

    yield from context.measured(statistics, compare, times, separations)


@check("front.sfkpp_speed", no_counts, simulates=True)
def sfkpp_speed(context: Context) -> Iterator[Comparison]:
    """The integrator's speed, if the noise is strong enough for the formula."""
    result, cell = context.theory["speed_weak"], context.engine.cell
    if not context.model.parameters["a"] or not np.isfinite(error := result.function.error_at()):
        return
    last, neutral = context.affordable_time(1000), context.of(context.model.subs(a=0)).theory
    lag = abs(neutral["width"](t=last / 4, dx=cell) / neutral["width_eq"]() - 1)
    if lag > WORST_LAG:
        return

    def compare(means: Means) -> list[Statistical]:
        speed, title = means["speed"], f"speed_weak to t = {last:.3g}"
        found = Statistical(
            title, "speed_weak", speed.mean, speed.mean_stderr, result(), speed.count
        )
        return [found.asymptotic(error + lag + INTEGRATOR, lag > SMALL_LAG)]

    times = np.array([last / 4, last])
    yield from context.measured(lambda rows: {"speed": rows["speed"]}, compare, times)
