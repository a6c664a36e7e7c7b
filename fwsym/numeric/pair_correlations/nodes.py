"""The values of the nodes in a front's and a homogeneous population's exact solutions."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from ...derivations.core.algebra import factored
from ...derivations.core.nodes import Fourier, InverseLaplace
from ...derivations.core.symbols import A, omega, y
from ...derivations.pair_correlations.green_nodes import Relaxation, SlowestRate
from ...support.inputs import Array
from ..values import SPECTRUM, Compile, Values, evaluates, mp
from . import contour, modes

MOST_BESSEL_TERMS = 4096
FAINT, AGREES = 1e-4, 1e-11  # of the size of the contour's terms
# How far beside a pole its residue is read, over the distance of the others. Only 0 is exact.
NEAR_ZERO, NEAR = 1e-100, 1e-9
MOST_STEPS = 40


@evaluates(InverseLaplace)
def _inverse(part: Compile, node: Expr, values: Values, precise: bool) -> Any:
    transform, times = part(node.args[0].expr), values[node.args[1]]
    if precise:
        return times and mp.invertlaplace(
            lambda w: transform({**values, omega: w}, True), times, method="talbot"
        )
    later = np.flatnonzero(times > 0)

    def rows(frequencies: Array, chosen: Array) -> Array:
        taken = {x: v[later[chosen], None] if np.ndim(v) else v for x, v in values.items()}
        return np.broadcast_to(transform({**taken, omega: frequencies}), frequencies.shape)

    result = np.zeros(len(times))
    result[later] = contour.invert(rows, times[later])
    return result


@evaluates(Relaxation)
def _relaxation(part: Compile, node: Expr, values: Values, precise: bool) -> Any:
    if not precise:
        return relaxation(part, node, values)
    is_start = values[node.args[1]] == 0
    return part(node.args[2])(values, True) if is_start else _inverse(part, node, values, True)


@evaluates(Fourier)
def _fourier(part: Compile, node: Expr, values: Values, precise: bool) -> Any:
    integrand, site = node.args[0].expr, part(node.args[1])(values, precise)
    if integrand.has(A):
        if precise:
            raise NotImplementedError("integrals over a numeric kernel have about 10 digits")
        numerator = part(sympy.numer(integrand) if integrand.has(omega) else integrand)
        return values[SPECTRUM].integral(
            node,
            lambda ys, As: numerator({**values, y: ys, A: As}),
            site,
            values.get(omega) if integrand.has(omega) else None,
        )
    top, bottom = ([part(x)(values, precise) for x in half] for half in _coefficients(integrand))
    if integrand.has(omega):
        if precise:
            return modes.by_residues_precisely(top, bottom, site)
        return modes.by_residues(top, bottom, site)
    if precise:
        ratio = part(integrand)
        return (
            mp.quad(
                lambda q: ratio({**values, y: 2 * mp.cos(q) - 2}, True) * mp.cos(site * q),
                mp.linspace(0, mp.pi, 5 + int(min(site, 200))),
            )
            / mp.pi
        )
    count = len(top)
    return np.vectorize(lambda at, *x: modes.by_quadrature(x[:count], x[count:], int(at)))(
        site, *top, *bottom
    )


@evaluates(sympy.Integral)
def _integral(part: Compile, node: Expr, values: Values, precise: bool) -> Any:
    """From 0, where the integrand may have a sharp peak."""
    integrand, (variable, _, end) = part(node.function), node.limits[0]
    end = part(end)(values, True)
    turns = min(int(max(values[x] for x in node.free_symbols if x.is_integer)), 2000)
    cuts = sorted({0, *(end / 4**x for x in range(20)), *mp.linspace(0, end, 2 + turns // 4)})
    return mp.quad(
        lambda x: integrand({**values, variable: x}, True), cuts, method="gauss-legendre"
    )


@evaluates(sympy.Sum)
def _bessel_sum(part: Compile, node: Expr, values: Values, precise: bool) -> Any:
    """Σ_k weight(k)·I_{p+k}(x), by the recurrence that is stable downwards."""
    (index, _, _), (bessel,) = node.limits[0], node.atoms(sympy.besseli)
    weight = part(node.function / bessel)
    first, x = (part(x)({**values, index: 0}, True) for x in bessel.args)
    if x == 0:
        return weight({**values, index: 0}, True) * (first < 0.5)

    def size(term: int) -> Any:
        """A term's size, from the uniform estimate of exp(−x) I."""
        exponent = mp.hypot(first + term, x) - (first + term) * mp.asinh((first + term) / x)
        return abs(weight({**values, index: term}, True)) * mp.exp(exponent - x)

    count, negligible = 16, mp.eps * min(1, max(map(size, range(3))))
    while size(count) > negligible:
        if (count := 2 * count) > MOST_BESSEL_TERMS:
            raise ValueError(
                f"the Bessel series needs more than {MOST_BESSEL_TERMS} terms at this time; "
                "'Z' is the same function, and has no such limit"
            )
    order = first + count
    above, here, total = mp.besseli(order + 1, x), mp.besseli(order, x), 0
    for term in range(count, -1, -1):
        total += weight({**values, index: term}, True) * here
        above, here = here, above + 2 * (first + term) / x * here
    return total


@lru_cache(maxsize=256)
def _coefficients(fraction: Expr) -> list[list[Expr]]:
    """Of the numerator and the denominator, from the lowest power of y."""
    halves = (sympy.Poly(half, y).all_coeffs()[::-1] for half in sympy.fraction(fraction))
    return [[factored(x) for x in half] for half in halves]


def _at(values: Values, chosen: Array) -> dict[Any, Any]:
    """These elements, as a column."""
    return {x: v[chosen].reshape(-1, 1) if np.ndim(v) else v for x, v in values.items()}


def _without_poles(part: Compile, node: Expr, values: Values, times: Array) -> Array:
    """The two poles are taken out, and the contour is moved left to where the rest begins."""
    transform = part(node.args[0].expr)
    relaxation, rate = (part(x)(values) + 0 * times for x in node.args[3:])

    def residue(pole: Array, near: float) -> Array:
        beside = 1j * near * np.where(relaxation > 0, relaxation, 1 / times)
        return np.asarray((beside * transform({**values, omega: pole + beside})).real)

    settled, moving = (
        np.where(relaxation > 0, residue(*x), 0)
        for x in ((0 * rate, NEAR_ZERO), (-relaxation, NEAR))
    )

    settled = np.where(np.abs(settled) > NEAR_ZERO, settled, 0)  # or there is no pole

    def rest(frequencies: Array, chosen: Array) -> Array:
        shifted = frequencies - rate
        poles = settled / shifted + moving / (shifted + relaxation)
        return np.asarray(transform({**values, omega: shifted}) - poles)

    left = contour.invert_together(rest, times[:, 0])[0][:, None]
    found = settled + moving * np.exp(-relaxation * times) + left * np.exp(-rate * times)
    return np.asarray(found[:, 0])


def relaxation(part: Compile, node: Expr, values: Values) -> Array:
    transform, times = part(node.args[0].expr), values[node.args[1]]
    found = part(node.args[2])(values) + 0.0 * times
    size, later = 0 * found, np.flatnonzero(times > 0)

    def rows(frequencies: Array, chosen: Array) -> Array:
        return np.asarray(transform({**_at(values, later[chosen]), omega: frequencies}))

    if len(later):
        found[later], size[later] = contour.invert_together(rows, times[later])
    faint = np.flatnonzero(np.abs(found) < FAINT * size)
    if len(faint) and node.args[4] != 0:
        better = _without_poles(part, node, _at(values, faint), times[faint, None])
        agrees = np.abs(better - found[faint]) < AGREES * size[faint]
        found[faint[agrees]] = better[agrees]
    return np.asarray(np.maximum(found, 0))


def _first_zero(inverse: Callable[[Array], Array], shape: tuple[int, ...]) -> Array:
    """Of 1/F, which is concave up to there. A complex step gives Newton's method its slope."""
    guess = np.abs(inverse(np.full(shape, 1e-60j)))
    rate = guess / 2
    for _ in range(MOST_STEPS):
        beside = inverse(-rate * (1 - 1e-8j))
        change = 1e-8 * beside.real / beside.imag
        rate = rate * (1 + change)
        if not np.any(np.abs(change) > 1e-13):
            break
    return np.where((np.abs(change) < 1e-10) & (rate > 0), rate, np.nan)


@evaluates(SlowestRate, in_floats="the slowest rate")
def slowest_rate(part: Compile, node: Expr, values: Values) -> Array:
    transform = part(node.args[0].expr)
    own = {x: values[x] for x in node.free_symbols - {A}}
    shape = np.broadcast_shapes(*map(np.shape, own.values()))
    return _first_zero(lambda x: 1 / transform({**values, omega: x}), shape)


def solved(size: int, *entries: Any) -> Array:
    """The unknowns differ hugely in size. Refinement gives each of them its own digits."""
    table = np.stack(np.broadcast_arrays(*entries), axis=-1) * 1.0
    weights, rows = table[..., :size], table[..., size:].reshape(*table.shape[:-1], size, -1)
    matrix, right = rows[..., :-1], rows[..., -1:]
    is_sound = np.isfinite(rows).all(axis=(-1, -2)) & (np.linalg.slogdet(matrix)[1] > -np.inf)
    inverse = np.linalg.inv(np.where(is_sound[..., None, None], matrix, np.eye(size)))
    unknowns = inverse @ right
    for _ in range(2):
        unknowns += inverse @ (right - matrix @ unknowns)
    return np.where(is_sound, (weights * unknowns[..., 0]).sum(axis=-1), np.nan)


def solved_precisely(size: int, *entries: Any) -> Any:
    firsts = range(size, len(entries), size + 1)
    matrix = mp.matrix([entries[x : x + size] for x in firsts])
    return mp.fdot(entries[:size], mp.lu_solve(matrix, [entries[x + size] for x in firsts]))
