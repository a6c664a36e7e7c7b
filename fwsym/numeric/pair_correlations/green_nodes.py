"""The values of the nodes of a Green's function. Those that share a walk are found together."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from sympy import Expr, Lambda, Symbol

from ...derivations.core.symbols import A, y
from ...derivations.pair_correlations.green_nodes import (
    Cutoff,
    DecayRate,
    Green,
    MeanPotential,
    Potential,
)
from ...support.inputs import Array
from ..values import SPECTRUM, Compile, Values, distinct, evaluates
from .green_function import (
    MEAN,
    VANISHING,
    Sites,
    Walks,
    decaying_modes,
    in_a_box,
    in_the_plane,
    modes_of,
    on_the_line,
)

KINDS = {Green: 0, Potential: 1, MeanPotential: MEAN}


def _kernel_symbols(steps: Lambda) -> list[Symbol]:
    return sorted(steps.free_symbols - {A}, key=str)


def _walks(part: Compile, frequency: Any, steps: Expr, values: Values) -> tuple[Walks, Array]:
    """The distinct ones, and the number of each element's. A kernel has its parameters as rates."""
    is_kernel = isinstance(steps, Lambda)
    offsets = np.array([(*row[:-1], 0)[:2] for row in (() if is_kernel else steps)], int)
    rates = _kernel_symbols(steps) if is_kernel else [row[-1] for row in steps]
    arrays = np.broadcast_arrays(frequency, *(part(x)(values) for x in rates))
    frequencies, *columns = (x.ravel() for x in arrays)
    first, kinds = distinct([frequencies, *columns])
    table = np.array(columns, float).reshape(len(columns), len(frequencies)).T
    return Walks(offsets, table[first], frequencies[first]), kinds.reshape(arrays[0].shape)


def _in_a_box(part: Compile, walk: Expr, walks: Walks, sites: Sites, values: Values) -> Array:
    steps, (rows, columns, *_) = walk[1], (*map(int, walk[2]), 1)
    k, across = modes_of((rows, columns))

    def of_kernel(block: slice) -> Array:
        given = dict(
            zip(_kernel_symbols(steps), walks.rates[block].T[..., None, None], strict=True)
        )
        given[y] = -4 * np.sin(k / 2) ** 2
        if steps.has(A):
            given[A] = values[SPECTRUM].on_a_ring(rows)[:, None]
        return np.asarray(walks.frequencies[block, None, None] - part(steps.expr)(given))

    bends = np.zeros(0) if isinstance(steps, Lambda) else walks.bends(k, across)

    def of_steps(block: slice) -> Array:
        return walks[block].denominators(bends)

    denominators = of_kernel if isinstance(steps, Lambda) else of_steps
    return in_a_box(denominators, walks.frequencies, (rows, columns), sites)


def _of_a_kernel(walks: Walks, sites: Sites, values: Values) -> Array:
    def green(site: Array) -> Any:
        frequencies = walks.frequencies[sites.walk]
        return values[SPECTRUM].integral(Green, lambda y, A: 1.0, np.abs(site), frequencies)

    there = green(sites.p)
    return np.asarray(np.where(sites.is_potential, green(0 * sites.p) - there, there))


def _of_one_walk(part: Compile, nodes: Sequence[Expr], values: Values) -> list[Array]:
    walk = nodes[0].args[0]
    walks, numbers = _walks(part, part(walk[0])(values), walk[1], values)
    asked = [
        np.broadcast_arrays(
            numbers, *[*(part(x)(values) for x in node.args[1:]), 0][:2], KINDS[type(node)]
        )
        for node in nodes
    ]
    columns = [np.concatenate([x.ravel() for x in column]) for column in zip(*asked, strict=True)]
    first, kinds = distinct(columns)
    sites = Sites(*columns).taken(first)
    sites = sites._replace(p=sites.p.astype(float), q=sites.q.astype(float))
    if walk[2]:
        found = _in_a_box(part, walk, walks, sites, values)
    elif isinstance(walk[1], Lambda):
        found = _of_a_kernel(walks, sites, values)
    else:
        found = (on_the_line if len(nodes[0].args) == 2 else in_the_plane)(walks, sites)
    found = found if np.iscomplexobj(walks.frequencies) else found.real
    pieces = np.split(found[kinds], np.cumsum([x[0].size for x in asked])[:-1])
    return [piece.reshape(x[0].shape) for piece, x in zip(pieces, asked, strict=True)]


def green_values(part: Compile, nodes: Sequence[Expr], values: Values) -> dict[Expr, Any]:
    found: dict[Expr, Any] = {}
    for walk in dict.fromkeys(node.args[0] for node in nodes):
        own = [node for node in nodes if node.args[0] == walk]
        found |= zip(own, _of_one_walk(part, own, values), strict=True)
    return found


@evaluates(Cutoff, in_floats="the plane's cut-off")
def cutoff(part: Compile, node: Expr, values: Values) -> Array:
    walks, numbers = _walks(part, 0.0, node.args[0], values)
    spreads = np.einsum("ws,sa,sb->wab", walks.rates, walks.offsets, walks.offsets)
    frequencies = VANISHING * np.linalg.eigvalsh(spreads)[:, 0]
    origin = np.zeros(len(frequencies))
    sites = Sites(np.arange(len(origin)), origin, origin, origin)
    green = in_the_plane(Walks(walks.offsets, walks.rates, frequencies), sites).real
    return np.asarray(
        (frequencies * np.exp(4 * np.pi * np.sqrt(np.linalg.det(spreads)) * green))[numbers]
    )


def _along_the_axis(walk: Walks) -> float:
    """In the plane, the profiles exp(−γi − γ′j) that solve the walk lie on a convex curve.

    Along i the one with the largest γ is left: it is the saddle point.
    """
    sizes = np.sqrt(walk.frequencies[0] / (4 * walk.rates[0][walk.rates[0] > 0]))
    offsets = walk.offsets[walk.rates[0] > 0]

    def along(slant: float) -> float:
        """The γ on the ray γ′ = slant·γ. No step alone may give more than the whole."""
        lengths = np.abs(offsets @ [1, slant]) / 2
        most = np.min(np.arcsinh(sizes) / lengths) * (1 + 1e-9)
        share = scipy.optimize.brentq(
            lambda x: np.sum((np.sinh(lengths * most * x) / sizes) ** 2) - 1, 0, 1, xtol=1e-15
        )
        return float(share * most)

    return float(-scipy.optimize.minimize_scalar(lambda x: -along(x), (-0.1, 0.1), tol=1e-10).fun)


@evaluates(DecayRate, in_floats="a root of the walk")
def decay_rate(part: Compile, node: Expr, values: Values) -> Array:
    frequency, steps, _ = node.args[0]
    walks, numbers = _walks(part, part(frequency)(values), steps, values)
    if isinstance(steps, Lambda):
        return np.array([values[SPECTRUM].decay_rate(x) for x in walks.frequencies])[numbers]
    if walks.offsets[:, 1].any():
        found = [_along_the_axis(walks[x : x + 1]) for x in range(len(walks.rates))]
        return np.array(found)[numbers]
    exponents, _ = decaying_modes(walks, np.zeros(len(walks.frequencies)))
    return np.asarray(-exponents.real.max(axis=1)[numbers])
