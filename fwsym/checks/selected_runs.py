"""What a model's theory says of selection, against a simulation at the model's own values."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.integrate import simpson

from ..derivations.fronts.ranges import relative_strength
from ..derivations.nodes import Z
from ..runs.means import Means, Rows
from ..support.inputs import Array
from .bench import Bench
from .comparisons import Comparison, Sample
from .states import Moments, evaluate

LONGEST_REACH = 64  # of rates whose pairs are measured one by one
QUADRATURE = 2e-3  # the error of Simpson's rule on the grid below
INTEGRATOR = 0.01  # the bias of the speed of SFKPP at its default steps
EARLY_FIRST = np.linspace(0, 1, 33) ** 2  # the rate of events changes fastest at first
STEADY = np.linspace(1 / 4, 1, 129)
SMALL_LAG, WORST_LAG = 0.1, 0.5  # beyond the first a check can fail, but cannot pass


def _pair_weights(bench: Bench) -> tuple[float, Array] | None:
    """d⟨U⟩/dt as a constant and the weights of Y_0, Y_1, …, if it holds pairs alone."""
    drift, reach = bench.theory["displacement_equation"].derivation.expr, bench.process.reach
    if reach > LONGEST_REACH or any(len(moment.args) > 1 for moment in drift.atoms(Z)):
        return None
    gaps = np.arange(2 * reach + 1)
    basis = np.eye(len(gaps), len(gaps) + 1)  # the last column has every Y at 0
    state = Moments(0.0, (gaps[:, None] - basis) / 2)
    values = evaluate(drift, bench.values, state, bench.kernel) + np.zeros(len(gaps) + 1)
    return values[-1], values[:-1] - values[-1]


def _mover(bench: Bench, times: Array) -> tuple[range, Callable[[Rows], Rows]]:
    """The pairs to measure, and each replica's advance over `times` with the least noise.

    Beside it stands the gross pull of selection, which is the scale where its terms cancel.
    """
    process, span = bench.process, times[-1] - times[0]
    pairs = None if process.bias is not None else _pair_weights(bench)

    def from_pairs(rows: Rows) -> Rows:
        assert pairs is not None
        held = simpson(rows["Y"], x=times, axis=1)
        return {"advance": pairs[0] * span + held @ pairs[1], "gross": held @ np.abs(pairs[1])}

    def from_jumps(rows: Rows) -> Rows:
        total = process.advance(rows["displacement"], rows["events"], rows["displacement"])
        moved = total[:, -1] - total[:, 0]
        return {"advance": moved, "gross": moved if process.bias is not None else gross + 0 * moved}

    if pairs is not None:
        return range(len(pairs[1])), from_pairs
    assert bench.neutral is not None
    wander = np.diff(bench.neutral.theory["variance"](t=times[[0, -1]])).item()
    gross = bench.number(relative_strength(bench.front)) * process.capacity * wander / 2
    return range(0), from_jumps


def exact_statements(bench: Bench) -> Iterator[Comparison]:
    """Those that hold at any selection."""
    theory, process = bench.theory, bench.process
    if bench.neutral is bench or "displacement_equation" not in theory:
        return
    pairs = _pair_weights(bench)
    if pairs is None and "upward_chance" not in theory:
        return
    last = min(bench.affordable_time(60_000), 50 * process.capacity**2 / process.activity())
    times, (constant, weights) = last * EARLY_FIRST, pairs or (0.0, np.zeros(0))

    def statistics(rows: Rows) -> Rows:
        moved, events = rows["displacement"][:, -1], rows["events"][:, -1]
        predicted = constant * last + simpson(rows["Y"] @ weights, x=times, axis=1)
        return {"moved": moved, "square": moved**2, "gap": moved - predicted, "events": events}

    def compare(means: Means) -> list[Sample]:
        found, count = [], means["gap"].count
        if pairs is not None:
            title, size = "displacement against its exact equation", np.sqrt(means["square"].mean)
            gap = means["gap"].mean, means["gap"].mean_stderr
            found.append(Sample(title, "displacement_equation", *gap, 0, count, QUADRATURE, size))
        if "upward_chance" in theory:
            upward = (1 + process.capacity * means["moved"].mean / means["events"].mean) / 2
            chance, events = theory["upward_chance"](), means["events"].mean * count
            error = np.sqrt(chance * (1 - chance) / events)
            title = "share of upward events"
            found.append(Sample(title, "upward_chance", upward, error, chance, count, scale=0.5))
        return found

    yield from bench.measured(statistics, compare, times, range(len(weights)))


def _advance(title: str, name: str, means: Means, expected: float) -> Sample:
    moved, scale = means["advance"], max(abs(means["gross"].mean), 1e-9 * abs(expected))
    return Sample(title, name, moved.mean, moved.mean_stderr, expected, moved.count, scale=scale)


def weak_displacement(bench: Bench) -> Iterator[Comparison]:
    """At the latest affordable time at which the formula declares a small error.

    Where only the noisy displacement itself can be measured, any time in range will do.
    """
    if bench.neutral in (None, bench) or "displacement_weak" not in bench.theory:
        return
    result = bench.theory["displacement_weak"]
    candidates = bench.affordable_time(20_000) * 0.8 ** np.arange(120)
    errors = result.function.error_at(t=candidates) + 0 * candidates
    is_noisy = bench.process.bias is None and _pair_weights(bench) is None
    chosen = np.argmax(errors <= errors[-1] + (1 if is_noisy else 0.05))
    if not np.isfinite(errors[chosen]):
        return
    last = float(candidates[chosen])
    separations, statistics = _mover(bench, last * EARLY_FIRST)
    times = last * (EARLY_FIRST if separations else EARLY_FIRST[[0, -1]])  # pairs are integrated

    def compare(means: Means) -> list[Sample]:
        title = f"displacement under selection at t = {last:.3g}"
        found = _advance(title, "displacement_weak", means, result(t=last))
        return [found.asymptotic(errors[chosen] + QUADRATURE)]

    yield from bench.measured(statistics, compare, times, separations)


def _settled_time(bench: Bench, neutral: Bench) -> tuple[float, float]:
    """A time by which the neutral front has settled, if that is affordable, and its lag then."""
    theory, latest = neutral.theory, bench.affordable_time(1000)
    times = latest * 0.7 ** np.arange(40)
    slope = (theory["variance"](t=times) - theory["variance"](t=times / 4)) / (0.75 * times)
    lags = np.abs(slope / neutral.spread - 1)
    if final := theory["width_eq"]():
        lags = np.maximum(lags, np.abs(theory["width"](t=times / 4) / final - 1))
    is_enough = (np.maximum.accumulate(lags) <= 0.01) & (times * neutral.spread > 100)
    chosen = max(int(is_enough.sum()) - 1, 0)
    return float(times[chosen]), float(lags[chosen])


def _reached(neutral: Bench, times: Array) -> dict[str, float]:
    """The shares of their final values that the neutral rate of events and width have then."""
    theory, ends = neutral.theory, times[[0, -1]]
    events = (np.diff(theory["variance"](t=ends)) / np.diff(ends)).item() / neutral.spread
    width = theory["width"](t=times).mean() / (theory["width_eq"]() or 1)
    return {"speed_weak": events, "speed_corrected": events, "width_corrected": width}


def steady_front(bench: Bench) -> Iterator[Comparison]:
    """The speed and the width, where their formulas are in range."""
    theory, neutral = bench.theory, bench.neutral
    if neutral is None or neutral is bench or not neutral.settles:
        return
    names = [x for x in ("speed_weak", "speed_corrected", "width_corrected") if x in theory]
    errors = {x: error for x in names if np.isfinite(error := theory[x].function.error_at())}
    if not errors:
        return
    last, lag = _settled_time(bench, neutral)
    times, reached = last * STEADY, dict.fromkeys(names, 1.0)
    if "speed_corrected" in theory:  # with a constant fitness, the neutral lag is known exactly
        reached, lag = _reached(neutral, times), 0.0
    if lag > WORST_LAG:
        return
    separations, mover = _mover(bench, times)

    def statistics(rows: Rows) -> Rows:
        return {**mover(rows), "width": rows["width"].mean(axis=1)}

    def against(name: str, means: Means) -> Sample:
        title, value, width = (
            f"{name} to t = {last:.3g}",
            reached[name] * theory[name](),
            means["width"],
        )
        if name == "width_corrected":
            return Sample(title, name, width.mean, width.mean_stderr, value, width.count)
        return _advance(title, name, means, value * (times[-1] - times[0]))

    def compare(means: Means) -> list[Sample]:
        return [
            against(name, means).asymptotic(error + lag, lag > SMALL_LAG)
            for name, error in errors.items()
        ]

    yield from bench.measured(statistics, compare, times, separations)


def sfkpp_speed(bench: Bench) -> Iterator[Comparison]:
    """The integrator's speed, if the noise is strong enough for the formula."""
    result, cell = bench.theory["speed_weak"], bench.process.cell
    if not bench.model.parameters["a"] or not np.isfinite(error := result.function.error_at()):
        return
    last, neutral = bench.affordable_time(1000), bench.of(bench.model.subs(a=0)).theory
    lag = abs(neutral["width"](t=last / 4, dx=cell) / neutral["width_eq"]() - 1)
    if lag > WORST_LAG:
        return

    def compare(means: Means) -> list[Sample]:
        speed, title = means["speed"], f"speed_weak to t = {last:.3g}"
        found = Sample(title, "speed_weak", speed.mean, speed.mean_stderr, result(), speed.count)
        return [found.asymptotic(error + lag + INTEGRATOR, lag > SMALL_LAG)]

    times = np.array([last / 4, last])
    yield from bench.measured(lambda rows: {"speed": rows["speed"]}, compare, times)
