"""The values of the special nodes: inverse transforms, integrals, minima and waves."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy
from sympy import Dummy, Expr

from ..derivations import nodes, state_nodes, walk_nodes, wave_nodes
from ..derivations.algebra import factored
from ..derivations.solvers.mean_field import FieldEquation
from ..derivations.symbols import A, gamma, omega, u, y
from ..support.inputs import Array
from . import contour, modes, waves
from .lattice.nodes import eigenvalue, front_of, tip_of
from .uniform.nodes import of_state
from .values import SPECTRUM, Compile, Question, Values, elementwise
from .walks import nodes as walks
from .walks.decay import relaxation, slowest_rate

Method = Callable[[Compile, Expr, Values, bool], Any]
MOST_BESSEL_TERMS = 4096


def _inverse(part: Compile, node: Expr, values: Values, precise: bool) -> Any:
    transform, times = part(node.args[0].expr), values[node.args[1]]
    if precise:
        return times and mpmath.invertlaplace(
            lambda w: transform({**values, omega: w}, True), times, method="talbot"
        )
    later = np.flatnonzero(times > 0)

    def rows(frequencies: Array, chosen: Array) -> Array:
        taken = {x: v[later[chosen], None] if np.ndim(v) else v for x, v in values.items()}
        return np.broadcast_to(transform({**taken, omega: frequencies}), frequencies.shape)

    result = np.zeros(len(times))
    result[later] = contour.invert(rows, times[later])
    return result


def _relaxation(part: Compile, node: Expr, values: Values, precise: bool) -> Any:
    if not precise:
        return relaxation(part, node, values)
    is_start = values[node.args[1]] == 0
    return part(node.args[2])(values, True) if is_start else _inverse(part, node, values, True)


def _in_floats(method: Callable[[Compile, Expr, Values], Any], what: str) -> Method:
    def in_floats(part: Compile, node: Expr, values: Values, precise: bool) -> Any:
        if precise:
            raise NotImplementedError(f"{what} is found in floats")
        return method(part, node, values)

    return in_floats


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
            mpmath.quad(
                lambda q: ratio({**values, y: 2 * mpmath.cos(q) - 2}, True) * mpmath.cos(site * q),
                mpmath.linspace(0, mpmath.pi, 5 + int(min(site, 200))),
            )
            / mpmath.pi
        )
    count = len(top)
    return np.vectorize(lambda at, *x: modes.by_quadrature(x[:count], x[count:], int(at)))(
        site, *top, *bottom
    )


def _minimum(part: Compile, node: Expr, values: Values, precise: bool) -> Any:
    function = part(node.args[0].expr)

    def least(point: Values) -> float:
        return waves.least_value(lambda x: function({**point, gamma: x}))

    if not precise:
        return elementwise(least, values, node.free_symbols)
    slope = part(node.args[0].expr.diff(gamma))
    low, high = mpmath.mpf(-200), mpmath.mpf(7)
    for _ in range(mpmath.mp.prec // 2 + 20):  # the minimum is flat: half the digits suffice
        middle = (low + high) / 2
        rising = slope({**values, gamma: mpmath.exp(middle)}, True) > 0
        low, high = (low, middle) if rising else (middle, high)
    return function({**values, gamma: mpmath.exp(low)}, True)


def _wave(part: Compile, node: Expr, values: Values, precise: bool) -> Any:
    if precise:
        raise NotImplementedError("a wave that is found by shooting has about 10 digits")
    rows = _field_weights(node.args[0].expr)

    def measured(point: Values) -> float:
        wave = waves.wave_of(tuple(tuple(float(part(x)(point)) for x in row) for row in rows))
        return float(getattr(wave, node.measure))

    return elementwise(measured, values, node.free_symbols)


def _of_a_front(part: Compile, node: Expr, values: Values, precise: bool) -> Any:
    if precise:
        raise NotImplementedError("a tip has about 9 digits, and a wave on the lattice about 5")
    answer = tip_of if isinstance(node, wave_nodes.OfTip) else front_of

    def measured(point: Values) -> float:
        question = Question(node.args, frozenset((x, float(y)) for x, y in point.items()), part)
        return float(getattr(answer(question), node.measure))

    return elementwise(measured, values, node.free_symbols)


def _integral(part: Compile, node: Expr, values: Values, precise: bool) -> Any:
    """From 0, where the integrand may have a sharp peak."""
    integrand, (variable, _, end) = part(node.function), node.limits[0]
    end = part(end)(values, True)
    turns = min(int(max(values[x] for x in node.free_symbols if x.is_integer)), 2000)
    cuts = sorted({0, *(end / 4**x for x in range(20)), *mpmath.linspace(0, end, 2 + turns // 4)})
    return mpmath.quad(
        lambda x: integrand({**values, variable: x}, True), cuts, method="gauss-legendre"
    )


def _bessel_sum(part: Compile, node: Expr, values: Values, precise: bool) -> Any:
    """Σ_k weight(k)·I_{p+k}(x), by the recurrence that is stable downwards."""
    (index, _, _), (bessel,) = node.limits[0], node.atoms(sympy.besseli)
    weight = part(node.function / bessel)
    first, x = (part(x)({**values, index: 0}, True) for x in bessel.args)
    if x == 0:
        return weight({**values, index: 0}, True) * (first < 0.5)

    def size(term: int) -> Any:
        """A term's size, from the uniform estimate of exp(−x) I."""
        exponent = mpmath.hypot(first + term, x) - (first + term) * mpmath.asinh((first + term) / x)
        return abs(weight({**values, index: term}, True)) * mpmath.exp(exponent - x)

    count, negligible = 16, mpmath.eps * min(1, max(map(size, range(3))))
    while size(count) > negligible:
        if (count := 2 * count) > MOST_BESSEL_TERMS:
            raise ValueError(
                f"the Bessel series needs more than {MOST_BESSEL_TERMS} terms at this time; "
                "'Z' is the same function, and has no such limit"
            )
    order = first + count
    above, here, total = mpmath.besseli(order + 1, x), mpmath.besseli(order, x), 0
    for term in range(count, -1, -1):
        total += weight({**values, index: term}, True) * here
        above, here = here, above + 2 * (first + term) / x * here
    return total


@lru_cache(maxsize=256)
def _coefficients(fraction: Expr) -> list[list[Expr]]:
    """Of the numerator and the denominator, from the lowest power of y."""
    halves = (sympy.Poly(half, y).all_coeffs()[::-1] for half in sympy.fraction(fraction))
    return [[factored(x) for x in half] for half in halves]


@lru_cache(maxsize=64)
def _field_weights(rate: Expr) -> list[list[Expr]]:
    field = FieldEquation.of(rate)
    growth = factored(field.growth / (u * (1 - u)))
    parts = growth, field.advection, field.steepening, field.diffusion
    bottom = sympy.lcm_list([sympy.denom(x).as_independent(u, as_Add=False)[1] for x in parts])
    if bottom == 1:
        return [_bernstein(x) for x in parts]
    return [*(_bernstein(factored(x * bottom)) for x in parts), _bernstein(bottom)]


def _bernstein(polynomial: Expr) -> list[Expr]:
    """The coefficients of u^j (1 − u)^(degree − j)."""
    degree, odds = max(sympy.degree(polynomial, u), 0), Dummy()
    homogeneous = sympy.cancel(polynomial.subs(u, odds / (1 + odds)) * (1 + odds) ** degree)
    return [factored(sympy.Poly(homogeneous, odds).nth(power)) for power in range(degree + 1)]


METHODS: dict[type, Method] = {
    walk_nodes.Relaxation: _relaxation,
    nodes.InverseLaplace: _inverse,
    nodes.Fourier: _fourier,
    nodes.Minimum: _minimum,
    nodes.Wave: _wave,
    wave_nodes.OfTip: _of_a_front,
    wave_nodes.OfLatticeWave: _of_a_front,
    wave_nodes.Eigenvalue: _in_floats(eigenvalue, "an eigenvalue"),
    walk_nodes.Cutoff: _in_floats(walks.cutoff, "the plane's cut-off"),
    walk_nodes.DecayRate: _in_floats(walks.decay_rate, "a root of the walk"),
    walk_nodes.SlowestRate: _in_floats(slowest_rate, "the slowest rate"),
    state_nodes.OfState: _in_floats(of_state, "the steady state"),
    sympy.Sum: _bessel_sum,
    sympy.Integral: _integral,
}
SPECIAL = (*METHODS, walk_nodes.OfWalk)


def values_of(part: Compile, wanted: Sequence[Expr], values: Values, precise: bool) -> list[Any]:
    """The nodes' values. `part` turns their subexpressions into formulas."""
    of_walks = [x for x in wanted if isinstance(x, walk_nodes.OfWalk)]
    if of_walks and precise:
        raise NotImplementedError("a Green's function without a closed form is found in floats")
    found = walks.of_walks(part, of_walks, values)
    for node in wanted:
        if node not in found:
            method = next(method for kind, method in METHODS.items() if isinstance(node, kind))
            found[node] = method(part, node, values, precise)
    return [found[node] for node in wanted]
