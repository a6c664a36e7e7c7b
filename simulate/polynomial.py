"""Users' polynomial rates: their extremes over all states, and a step function compiled from them.

A polynomial is a tuple of terms, each a coefficient and the offsets of the sites whose counts
it multiplies. The rates are W⁺ = (N − n₀)·gain and W⁻ = n₀·loss, so that rounding can never
carry a deme out of 0 … N.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from .compiled import Floats
from .streams import Word, unit
from .trials import Rule, Step, share_slots

Terms = tuple[tuple[float, tuple[int, ...]], ...]
MOST_STATES = 1 << 21


def evaluate(terms: Terms, counts: Mapping[int, Any]) -> Any:
    """The polynomial at the given counts, keyed by offset."""
    return sum(factor * math.prod(counts[k] for k in offsets) for factor, offsets in terms)


def reach_of(terms: Terms) -> int:
    return max([1, *(abs(k) for _, offsets in terms for k in offsets)])


def _linked_neighbours(terms: Terms) -> list[set[int]]:
    """Groups of neighbours that share no term, and so can be maximised one group at a time."""
    groups: list[set[int]] = []
    for _, offsets in terms:
        linked = set(offsets) - {0}
        touched = [group for group in groups if group & linked]
        if linked:
            groups = [group for group in groups if group not in touched]
            groups.append(linked.union(*touched))
    return groups


def _grid(N: int, points: int) -> Floats:
    """Every count if they are few; otherwise an even selection."""
    return np.unique(np.round(np.linspace(0, N, min(points, N + 1))))


def _slack(terms: Terms, offset: int, grid: Floats) -> float:
    """How far the polynomial can rise between grid points, from its second derivative."""
    gap, N = np.diff(grid).max(), grid[-1]
    bend = sum(
        abs(factor) * offsets.count(offset) * (offsets.count(offset) - 1) * N ** (len(offsets) - 2)
        for factor, offsets in terms
    )
    return float(bend * gap**2 / 8) if gap > 1 else 0.0


def _maximum(terms: Terms, N: int, centre: Floats) -> tuple[float, dict[int, int], float]:
    """The largest value on a grid of states, a state that has it, and the grid's slack."""
    total = evaluate(tuple(term for term in terms if not any(term[1])), {0: centre}) + 0 * centre
    best, slack = {0: centre}, 0.0
    for group in _linked_neighbours(terms):
        own = tuple(term for term in terms if group & set(term[1]))
        curved = {k for k in group if any(offsets.count(k) > 1 for _, offsets in own)}
        room = MOST_STATES / len(centre) / 2 ** len(group - curved)
        points = int(room ** (1 / max(len(curved), 1)))
        if points < (3 if curved else 1):
            raise ValueError(f"the rates couple {len(group)} neighbours: too many to bound them")
        axes = {k: _grid(N, points if k in curved else 2) for k in sorted(group)}
        slack += sum(_slack(own, k, axes[k]) for k in curved)
        mesh = np.meshgrid(*axes.values(), indexing="ij")
        states = {k: counts.ravel() for k, counts in zip(axes, mesh, strict=True)}
        values = evaluate(own, {0: centre[:, None], **states}) + 0 * centre[:, None]
        total = total + values.max(axis=1)
        best |= {k: counts[values.argmax(axis=1)] for k, counts in states.items()}
    top = int(total.argmax())
    return float(total[top]), {k: int(counts[top]) for k, counts in sorted(best.items())}, slack


def negative_state(terms: Terms, N: int, lowest: int, highest: int) -> dict[int, int] | None:
    """A state with n₀ in lowest … highest where the polynomial is negative, if one is found."""
    centre = np.unique(np.clip(_grid(N, 257), lowest, highest))
    value, state, _ = _maximum(tuple((-factor, sites) for factor, sites in terms), N, centre)
    scale = sum(abs(factor) * float(N) ** len(sites) for factor, sites in terms)
    return state if value > 1e-13 * scale else None


def _source(terms: Terms, N: int) -> str:
    """Python source of a polynomial. Terms with one coefficient are summed as integers."""
    by_factor = defaultdict(list)
    for factor, offsets in terms:
        cast = "float" if N ** len(offsets) * len(terms) >= 2**62 else "int64"
        product = "*".join(f"{cast}(lattice[site + {int(k)}])" for k in offsets)
        by_factor[float(factor)].append(product or "1")
    return " + ".join(f"{x!r}*({' + '.join(parts)})" for x, parts in by_factor.items()) or "0.0"


@lru_cache(maxsize=64)
def polynomial_rule(gain: Terms, loss: Terms, N: int) -> tuple[Step, Rule]:
    """The step function and its data. The source is built from numbers alone."""
    total: dict[tuple[int, ...], float] = defaultdict(float)
    for factor, offsets in gain:
        total[tuple(sorted(offsets))] += N * factor
        total[tuple(sorted((0, *offsets)))] -= factor
    for factor, offsets in loss:
        total[tuple(sorted((0, *offsets)))] += factor
    terms = tuple((factor, offsets) for offsets, factor in total.items())
    centre = _grid(N, 257)
    peak, _, slack = _maximum(terms, N, centre)
    edge_peak, _, edge_slack = _maximum(terms, N, np.array([0.0, N]))
    if edge_peak <= 0:
        raise ValueError("no mutant or wild type ever enters a pure deme, so the front is frozen")
    bound = peak + slack + _slack(terms, 0, centre)
    slots, slot_rate = share_slots(bound, edge_peak + edge_slack)
    namespace: dict[str, Any] = {"unit": unit, "int64": np.int64}
    exec(
        "def step(lattice, site, edge, draw, N, table, constants):\n"
        f"    up = (N - lattice[site]) * ({_source(gain, N)})\n"
        f"    down = lattice[site] * ({_source(loss, N)})\n"
        "    level = unit(draw) * constants[edge]\n"
        "    return int(level <= up) - int(constants[edge] - level < down)\n",
        namespace,
    )
    constants = np.array([slots * slot_rate, slot_rate])
    rule = Rule(N, reach_of(gain + loss), slots, slot_rate, 1, np.zeros(1, Word), constants)
    return namespace["step"], rule
