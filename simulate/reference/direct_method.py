"""Gillespie's direct method, with nothing clever in it."""

import numpy as np

from ..arrays import Floats
from ..engines.base import Engine
from ..spec.domain import Domain, coordinates


def direct_method(
    engine: Engine, domain: Domain, time: float, random: np.random.Generator
) -> tuple[Floats, int]:
    """One replica's counts at `time`, and their first site."""
    counts, first, reach = domain.counts.copy(), domain.first, engine.anchor_reach
    while True:
        if not domain.sides:
            while len(counts) and np.all(counts[0] == domain.behind):
                counts, first = counts[1:], first + 1
            while len(counts) and np.all(counts[-1] == domain.ahead):
                counts = counts[:-1]
            counts, first = domain.padded(counts, first, 2 * reach)
        moves = list(engine.moves(domain.reader(counts, reach), coordinates(counts.shape, first)))
        blank = np.zeros(counts.shape[:2])
        rates = np.array([np.where(domain.allows(changes), x + blank, 0) for x, changes in moves])
        if not domain.sides:  # the ends are not joined
            rates[:, :reach] = rates[:, -reach:] = 0
        rates = np.maximum(rates, 0)
        if not rates.any() or (time := time - random.exponential(1 / rates.sum())) < 0:
            return counts, first
        chosen = random.choice(rates.size, p=rates.ravel() / rates.sum())
        event, row, column = np.unravel_index(chosen, rates.shape)
        for species, di, dj, change in moves[event][1]:
            counts[(row + di) % len(counts), (column + dj) % counts.shape[1], species] += change


def direct_front(
    engine: Engine, time: float, random: np.random.Generator, initial: tuple[int, ...] = ()
) -> tuple[float, float]:
    """The displacement U and the width of one front at `time`."""
    N = engine.capacity
    domain = Domain((N,), (0,), patch=initial, patch_shape=(len(initial), 1))
    counts, first = direct_method(engine, domain, time, random)
    u = counts.ravel() / N
    width = np.abs(np.diff(u)).sum() if engine.width_separation else (u * (1 - u)).sum()
    return first - 1 + u.sum() - sum(initial) / N, float(width)
