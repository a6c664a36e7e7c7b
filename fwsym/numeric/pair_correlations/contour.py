"""Numerical inversion of a Laplace transform that is analytic off the negative real axis."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...support.inputs import Array

NODES = 32
DECAY = 38.0  # the contour ends where exp(ωt) has fallen by exp(−DECAY)
LOWEST, HIGHEST, GROWTH = 3.0, 600.0, 1.25


class Rule(NamedTuple):
    product: float  # the least ωt at the vertex
    nodes: int


SHARED, ALONE = Rule(1.25, 36), Rule(4.2, 18)

# F(ω) for the chosen elements; ω has one row for each of them.
Transform = Callable[[Array, Array], Array]


def _saddle(transform: Transform, times: Array) -> Array:
    """The value of ωt at which |exp(ωt) F(ω)| stops falling along the real axis."""
    best = np.full(len(times), LOWEST)
    falling, height, product = np.arange(len(times)), np.full(len(times), np.inf), LOWEST
    while len(falling) and product < HIGHEST:
        omega = (product / times[falling, None]).astype(complex)
        level = product + np.log(np.abs(transform(omega, falling)[:, 0]))
        lower = np.isfinite(level) & (level < height)
        falling, height = falling[lower], level[lower]
        best[falling], product = product, product * GROWTH
    return best


def invert(transform: Transform, times: Array) -> Array:
    """f(t) for t > 0, by the midpoint rule on a parabola ω = μ(1 + iv)².

    The parabola is that of Weideman and Trefethen (2007). Laying it through the saddle point
    keeps the relative accuracy where f is exponentially small, far ahead of the front.
    """
    product = _saddle(transform, times)
    step = np.sqrt(DECAY / product) / NODES
    return np.asarray(_terms(transform, times, product / times, step, NODES).real.sum(axis=1))


def invert_together(transform: Transform, times: Array) -> tuple[Array, Array]:
    """The same with as few distinct frequencies as may be, and the size of the sum's terms.

    Times within a factor 4 can share a parabola, which needs twice the nodes of one's own.
    """
    vertex = 4.0 ** np.ceil(np.log2(SHARED.product / times) / 2)
    rule = SHARED if len(np.unique(times)) > 2 * len(np.unique(vertex)) else ALONE
    vertex = vertex if rule is SHARED else rule.product / times
    step = np.full(len(times), np.sqrt(DECAY / rule.product) / rule.nodes)
    terms = _terms(transform, times, vertex, step, rule.nodes)
    return terms.real.sum(axis=1), np.abs(terms).sum(axis=1)


def _terms(transform: Transform, times: Array, vertex: Array, step: Array, nodes: int) -> Array:
    line = 1 + 1j * step[:, None] * (np.arange(nodes) + 0.5)
    frequencies = vertex[:, None] * line**2
    values = transform(frequencies, np.arange(len(times)))
    measure = (2 / np.pi * step * vertex)[:, None] * line
    return np.asarray(values * np.exp(frequencies * times[:, None]) * measure)
