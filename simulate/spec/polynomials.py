"""Polynomials in nearby counts, and their extremes over all states.

A polynomial is a tuple of terms, each a coefficient and the offsets of the sites whose counts
it multiplies.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Floats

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


def count_grid(N: int, points: int) -> Floats:
    """Every count if they are few; otherwise an even selection."""
    return np.unique(np.round(np.linspace(0, N, min(points, N + 1))))


def slack_of(terms: Terms, offset: int, grid: Floats) -> float:
    """How far the polynomial can rise between grid points, from its second derivative."""
    gap, N = np.diff(grid).max(), grid[-1]
    bend = sum(
        abs(factor) * offsets.count(offset) * (offsets.count(offset) - 1) * N ** (len(offsets) - 2)
        for factor, offsets in terms
    )
    return float(bend * gap**2 / 8) if gap > 1 else 0.0


def maximum(terms: Terms, N: int, centre: Floats) -> tuple[float, dict[int, int], float]:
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
        axes = {k: count_grid(N, points if k in curved else 2) for k in sorted(group)}
        slack += sum(slack_of(own, k, axes[k]) for k in curved)
        mesh = np.meshgrid(*axes.values(), indexing="ij")
        states = {k: counts.ravel() for k, counts in zip(axes, mesh, strict=True)}
        values = evaluate(own, {0: centre[:, None], **states}) + 0 * centre[:, None]
        total = total + values.max(axis=1)
        best |= {k: counts[values.argmax(axis=1)] for k, counts in states.items()}
    top = int(total.argmax())
    return float(total[top]), {k: int(counts[top]) for k, counts in sorted(best.items())}, slack


def negative_state(terms: Terms, N: int, lowest: int, highest: int) -> dict[int, int] | None:
    """A state with n₀ in lowest … highest where the polynomial is negative, if one is found."""
    centre = np.unique(np.clip(count_grid(N, 257), lowest, highest))
    value, state, _ = maximum(tuple((-factor, sites) for factor, sites in terms), N, centre)
    scale = sum(abs(factor) * float(N) ** len(sites) for factor, sites in terms)
    return state if value > 1e-13 * scale else None
