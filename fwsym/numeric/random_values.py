"""Any expression of a derivation as a number, by brute force at random values.

The parameters and the state of the lattice are drawn at random. Sums, integrals and series are
then carried out as they are defined, so that this shares no algebra with the steps. A quantity
without a definition is some fixed smooth function of its arguments.
"""

import itertools
import math
import operator
import random
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache, singledispatch
from typing import Any

import numpy as np
import sympy
from sympy import Basic, Expr, Symbol

from ..derivations.closures.nodes import OfSolution
from ..derivations.core import neighbours, nodes, symbols
from ..derivations.core.deduction import At, Computed, Jumps, OverSites, Truncated
from ..derivations.core.symbols import A, damped, jump, omega, wave_numbers, y
from ..derivations.pair_correlations.fourier import forwards
from ..derivations.pair_correlations.green_nodes import OfWalk, OverModes, Solved
from ..derivations.process.events import AXES, offsets
from ..derivations.process.habitat import Packed
from ..derivations.process.rates import Rates
from .formula import cached_formula
from .pair_correlations.nodes import solved_precisely
from .values import mp

Cell = tuple[Any, ...]  # a species, and then a site
RELATIVE, ABSOLUTE = 1e-8, 1e-11  # the accuracy of a value
MIXED, PERIODS = 3, (5, 4)  # the half-width of a front, and the periods of a homogeneous state
ANY_KERNEL, LONGEST_KERNEL = (4 / 16, 3 / 16, 1 / 16), 12
EDGES = (-1, 0, 1, 2)  # a network's sites are the whole numbers, with edges over these distances
MOST_MODES, MOST_TERMS = 512, 400


class OutOfRange(ArithmeticError):
    """The values that were drawn do not suit a formula."""


@cache
def _uniform(*key: object) -> float:
    return random.Random(repr(key)).random()


@dataclass(frozen=True)
class Draw:
    """Random values for the symbols and a random state, in which expressions have numbers.

    Attributes
    ----------
    definitions
        The equation of each abbreviation, under its symbol or its kind of node.
    attempt
        Seeds the parameters and the state.
    indices
        The values of the sites and separations that no sum runs over.
    is_wide
        Whether the parameters may be above 1, or negative.
    bound
        The values of the variables of the sums and integrals that are under way.
    changes
        What an event has added to some counts.
    """

    rates: Rates
    is_homogeneous: bool
    definitions: Mapping[Any, tuple[Basic, Basic]]
    attempt: int
    indices: Mapping[Symbol, int]
    is_wide: bool = False
    allows_complex: bool = False
    bound: Mapping[Basic, Any] = field(default_factory=dict)
    changes: Mapping[Cell, int] = field(default_factory=dict)
    known: dict[Any, Any] = field(default_factory=dict)

    def __call__(self, expression: Any) -> Any:
        return _value(expression, self)

    def binding(self, values: Mapping[Basic, Any]) -> "Draw":
        return replace(self, bound={**self.bound, **values})

    def uniform(self, *key: object) -> float:
        return _uniform(self.attempt, *key)

    def remembered(self, key: Any, compute: Callable[["Draw"], Any]) -> Any:
        """For what depends on no index."""
        outer = {x: value for x, value in self.bound.items() if not x.is_integer}
        key = key, mp.prec, *outer.items()
        if key not in self.known:
            self.known[key] = compute(replace(self, bound=outer))
        return self.known[key]

    def drawn(self, symbol: Symbol) -> Any:
        name, share = symbol.name, self.uniform(symbol.name, type(symbol).__name__)
        if symbol in (self.rates.size, symbols.N):
            return 3 + int(4 * share)
        if symbol.is_integer:
            return self.indices.get(symbol, int(bool(symbol.is_positive)))
        if symbol == symbols.lam:
            return mp.mpf(0.02 + 0.04 * share)  # so that the kernel's tail can be cut
        if symbol == symbols.tip_decay:
            return mp.mpf(0.2 + share) * (-1) ** self.attempt
        is_share = symbol in (symbols.m, symbols.u, symbols.start)
        if is_share or not self.is_wide or symbol not in self.rates.parameters:
            return mp.mpf(0.15 + 0.7 * share)
        if not symbol.is_nonnegative and self.uniform(name, "sign") < 0.3:
            return mp.mpf(-share)
        return mp.mpf(10 ** (2.8 * share - 1.3))

    def weight(self, distance: int) -> Any:
        kernel, distance = self.rates.kernel, abs(distance)
        if kernel is None or kernel.shape is None:
            return mp.mpf(ANY_KERNEL[distance - 1]) if 0 < distance <= len(ANY_KERNEL) else 0
        if not 0 < distance <= LONGEST_KERNEL:
            return 0
        return self.remembered(distance, lambda x: x.binding({jump: distance})(kernel.weight))

    def frequency(self, species: Any, *site: int) -> Any:
        """A front has full sites to its left, and empty ones to its right."""
        if self.is_homogeneous:
            site = tuple(map(operator.mod, site, PERIODS))
        elif self.rates.has_two_types and len(site) == 1 and abs(site[0]) > MIXED:
            return int(site[0] < 0)
        share = self.uniform(str(species), *site)
        return round(share) if self.rates.is_bounded and self.rates.size == 1 else mp.mpf(share)

    def over_sites(self, summand: Callable[..., Any]) -> Any:
        """The sum over a front, or the mean over a homogeneous state."""
        if not self.is_homogeneous:
            return _outwards(summand, 0, 1) + _outwards(summand, -1, -1)
        sites = list(itertools.product(*map(range, PERIODS[: len(self.rates.axes)])))
        return mp.fsum(summand(*x) for x in sites) / len(sites)


def _outwards(term: Callable[[int], Any], first: int, direction: int) -> Any:
    """A sum that ends once its terms have stayed negligible."""
    total, idle = mp.zero, 0
    for number in range(MOST_TERMS):
        total += (value := term(first + direction * number))
        idle = idle + 1 if abs(value) <= 1e-15 * max(abs(total), 1e-3) else 0
        if idle > 2 and number > 3 * MIXED:
            return total
    raise OutOfRange


@singledispatch
def _value(expression: Any, draw: Draw) -> Any:
    """Of an elementary function, or of a number."""
    parts = [draw(x) for x in expression.args]
    if not parts:
        return int(expression) if expression.is_Integer else mp.convert(expression.evalf(mp.dps))
    if kind := ELEMENTARY.get(expression.func):
        return kind(*parts)
    if hasattr(mp, name := expression.func.__name__):
        return getattr(mp, name)(*parts)
    return mp.convert(expression.func(*map(sympy.sympify, parts)).evalf(mp.dps))


ELEMENTARY: dict[Any, Callable[..., Any]] = {
    sympy.Add: lambda *terms: sum(terms),
    sympy.Mul: lambda *factors: math.prod(factors),
    sympy.Abs: abs,
    sympy.Max: max,
    sympy.Min: min,
    sympy.Mod: operator.mod,
    sympy.KroneckerDelta: lambda a, b: int(a == b),
    sympy.elliptic_k: mp.ellipk,
    sympy.Tuple: lambda *entries: list(entries),
    nodes.erfcx: lambda x: mp.exp(x * x) * mp.erfc(x),
    nodes.Mean: lambda x: x,
    nodes.Remainder: lambda _: 0,
    Solved: solved_precisely,
}


@_value.register
def _(number: sympy.Rational, draw: Draw) -> Any:
    return number.p if number.q == 1 else mp.mpf(number.p) / number.q


@_value.register
def _(node: nodes.Node, draw: Draw) -> Any:
    if node.func in ELEMENTARY:
        return ELEMENTARY[node.func](*map(draw, node.args))
    name = type(node).__name__
    is_linear = isinstance(node, nodes.Slope | nodes.Partial | nodes.WhiteNoise)
    parts = numbers_in(sympy.Tuple(*node.args[is_linear:]), draw)
    phase = sum(_uniform(name, place) * x for place, x in enumerate([1, *parts]))
    return (2 + mp.sin(phase)) * (draw(node.args[0]) if is_linear else 1)


@_value.register
def _(node: OfSolution, draw: Draw) -> Any:
    """No time is negative, so such a one can stand for the steady state's."""
    return _value.dispatch(nodes.Node)(node.xreplace({sympy.oo: sympy.S.NegativeOne}), draw)


def numbers_in(expression: Basic, draw: Draw) -> Iterator[Any]:
    if isinstance(expression, sympy.Lambda):
        places = enumerate(expression.variables)
        inner = draw.binding({x: mp.mpf(0.2 + 0.6 * draw.uniform("place", k)) for k, x in places})
        yield from numbers_in(expression.expr, inner)
    elif isinstance(expression, sympy.Tuple | sympy.MatrixBase):
        yield from (x for part in expression for x in numbers_in(part, draw))
    else:
        yield draw(expression)


@_value.register
def _(power: sympy.Pow, draw: Draw) -> Any:
    base, exponent = map(draw, power.args)
    value = mp.power(base, exponent)
    if mp.im(value) and not (mp.im(base) or mp.im(exponent) or draw.allows_complex):
        raise OutOfRange
    return value


def holds(condition: Basic, draw: Draw) -> bool:
    if isinstance(condition, sympy.Rel):
        left, right = map(draw, condition.args)
        if mp.im(left) or mp.im(right):
            raise OutOfRange
        return bool(condition.func(int(mp.sign(mp.re(left - right))), 0))
    return bool(condition.func(*(holds(x, draw) for x in condition.args)))


@_value.register
def _(cases: sympy.Piecewise, draw: Draw) -> Any:
    for value, condition in cases.args:
        if holds(condition, draw):
            return draw(value)
    raise OutOfRange


def _solved(left: sympy.Tuple, right: sympy.Tuple, draw: Draw) -> list[Any]:
    """The unknowns of equations that are linear in them."""
    size = len(left)
    columns = [
        draw.binding({x: int(place == k) for place, x in enumerate(left)})(right)
        for k in range(-1, size)
    ]
    matrix = mp.matrix(
        [
            [int(a == b) - columns[b + 1][a] + columns[0][a] for b in range(size)]
            for a in range(size)
        ]
    )
    return list(mp.lu_solve(matrix, columns[0]))


@_value.register
def _(symbol: Symbol, draw: Draw) -> Any:
    if symbol in draw.bound:
        return draw.bound[symbol]
    if symbol in draw.definitions:
        left, right = draw.definitions[symbol]
        if not isinstance(left, sympy.Tuple):
            return draw.remembered(symbol, lambda x: x(right))
        if right.has(*left):
            return draw.remembered(left, lambda x: _solved(left, right, x))[left.index(symbol)]
        return draw.remembered(symbol, lambda x: x(right[left.index(symbol)]))
    distances = range(1, LONGEST_KERNEL + 1)
    if symbol in (nodes.U, nodes.U_step):
        return draw(nodes.Z())
    if symbol == symbols.u and draw.is_homogeneous:
        return draw.over_sites(lambda *x: draw.frequency(draw.rates.species[0], *x))
    if symbol == symbols.dispersal_length:
        return mp.sqrt(sum(2 * k * k * draw.weight(k) for k in distances))
    if symbol == nodes.kernel_transform:
        return sum(2 * draw.weight(k) * mp.cos(k * draw(wave_numbers[0])) for k in distances)
    return draw(_TEST_KERNEL) if symbol == A else draw.drawn(symbol)


_TEST_KERNEL = sympy.cancel(
    sum(
        4 * sympy.Rational(x) * (sympy.chebyshevt(k, 1 + y / 2) - 1)
        for k, x in enumerate(ANY_KERNEL, 1)
    )
    / y
)


@_value.register
def _(count: sympy.Indexed, draw: Draw) -> Any:
    site = tuple(int(draw(x)) for x in count.indices)
    if count.base not in draw.rates.species:  # a density
        return mp.mpf(draw.uniform(str(count.base), *site))
    change = draw.changes.get((count.base, *site), 0)
    return draw(draw.rates.size_at(count)) * draw.frequency(count.base, *site) + change


@_value.register
def _(packed: Packed, draw: Draw) -> Any:
    return mp.mpf(_uniform(packed.name))


@_value.register
def _(node: neighbours.FieldValue, draw: Draw) -> Any:
    share = draw.uniform(node.field, *(int(draw(x)) for x in node.indices))
    is_capacity = node.field == getattr(draw.rates.size, "field", None)
    return 3 + int(4 * share) if is_capacity else mp.mpf(0.15 + 0.7 * share)


def _edge_weight(draw: Draw, first: int, second: int) -> Any:
    return mp.mpf(0.5 + draw.uniform("weight", first, second))


@_value.register
def _(node: neighbours.EdgeWeight, draw: Draw) -> Any:
    first, second = (int(draw(x)) for x in node.args)
    is_marker = isinstance(node, neighbours.Adjacency)
    return int(second - first in EDGES) if is_marker else _edge_weight(draw, first, second)


@_value.register
def _(node: neighbours.Degree, draw: Draw) -> Any:
    site = int(draw(node.args[0]))
    return sum(_edge_weight(draw, site, site + x) for x in EDGES)


@_value.register
def _(node: neighbours.OverEdges, draw: Draw) -> Any:
    site, sign = int(draw(node.args[1])), 1 if node.own == neighbours.tail else -1
    others = [site + sign * x for x in EDGES]
    terms = [draw.binding({node.own: site, node.other: x})(node.args[0]) for x in others]
    if not isinstance(node, neighbours.Near):
        return sum(terms)
    weights = [_edge_weight(draw, site, x) for x in others]
    return mp.fdot(terms, weights) / sum(weights)


@_value.register
def _(weight: nodes.Weight, draw: Draw) -> Any:
    return draw.weight(int(draw(weight.args[0])))


@_value.register
def _(node: OfWalk, draw: Draw) -> Any:
    return draw(node.named)


@_value.register
def _(node: nodes.FrontSum, draw: Draw) -> Any:
    place = tuple(int(draw(x)) for x in node.args)
    key = type(node), forwards(place)
    if found := draw.definitions.get(node) or draw.definitions.get(type(node)):
        left, right = found
        at = {x: k for x, k in zip(left.args, key[1], strict=True) if x.is_Symbol}
        return draw.remembered(key, lambda x: x.binding(at)(right))

    def frequency(site: Sequence[int], gap: Sequence[int] = (0, 0)) -> Any:
        return draw.frequency(draw.rates.species[0], *map(operator.add, site, gap))

    def unlike(*site: int) -> Any:
        here, there = frequency(site), frequency(site, place)
        return here * (1 - there) + there * (1 - here)

    def from_the_step(site: int) -> Any:
        shifts = (0, *place)
        return math.prod(frequency([site + x]) for x in shifts) - (site + max(shifts) <= 0)

    reach = range(-MIXED - 1 - max(map(abs, (0, *place))), MIXED + 2 + max(map(abs, (0, *place))))
    if isinstance(node, nodes.H | nodes.Y):
        return draw.remembered(
            key, lambda x: x.over_sites(unlike) if x.is_homogeneous else sum(map(unlike, reach))
        )
    if isinstance(node, nodes.Z | nodes.Z_step):
        return draw.remembered((nodes.Z, place), lambda _: sum(map(from_the_step, reach)))
    return mp.mpf(draw.uniform(*key))


@_value.register
def _(node: OverSites, draw: Draw) -> Any:
    return draw.over_sites(lambda *x: draw.binding(dict(zip(AXES, x, strict=False)))(node.args[0]))


@_value.register
def _(total: sympy.Sum, draw: Draw) -> Any:
    ((index, first, last),) = total.limits

    def term(value: int) -> Any:
        return draw.binding({index: value})(total.function)

    if not first.is_finite:
        if total.function.has(nodes.Weight(index)):
            return sum(
                term(k) for k in range(-LONGEST_KERNEL, LONGEST_KERNEL + 1) if draw.weight(k)
            )
        return _outwards(term, 0, 1) + _outwards(term, -1, -1)
    if last is sympy.oo:
        return _outwards(term, int(draw(first)), 1)
    return sum(map(term, range(int(draw(first)), int(draw(last)) + 1)))


@_value.register
def _(product: sympy.Product, draw: Draw) -> Any:
    ((index, first, last),) = product.limits
    indices = range(int(draw(first)), int(draw(last)) + 1)
    return math.prod(draw.binding({index: x})(product.function) for x in indices)


@_value.register
def _(node: Jumps, draw: Draw) -> Any:
    f, events = node.args

    def cell(count: Expr, within: Draw) -> Cell:
        return count.base, *(int(within(x)) for x in count.indices)

    cells, before, total = {cell(x, draw) for x in f.atoms(sympy.Indexed)}, draw(f), 0
    for rate, *changes in events:
        hits = [(x[1:], y) for x, (y, _) in itertools.product(cells, changes) if x[0] == y.base]
        if is_on_edges := any(count.has(symbols.k) for count, _ in changes):
            centres: set[Any] = {
                (x - y, x - y + z) for (x,), _ in hits for z in EDGES for y in (0, z)
            }
        else:
            centres = {
                tuple(x - int(y) for x, y in zip(z, offsets(count), strict=True))
                for z, count in hits
            }
        for centre in centres:
            there = draw.binding(
                dict(zip((symbols.i, symbols.k) if is_on_edges else AXES, centre, strict=False))
            )
            moved = Counter[Cell]()
            for count, change in changes:
                moved[cell(count, there)] += int(change)
            total += there(rate) * (replace(draw, changes=moved)(f) - before)
    return total


@_value.register
def _(node: At, draw: Draw) -> Any:
    f, variable, value = node.args
    return draw.binding({variable: draw(value)})(f)


@_value.register
def _(node: Truncated, draw: Draw) -> Any:
    """From the polynomial through some values very near 0, with the digits that this takes."""
    f, variable, order = node.args
    count, here = int(order) + 2, draw(variable) if order else 0
    with mp.workdps(mp.dps + 12 * (count + 5)):
        spacing = mp.mpf(10) ** -12
        values = [draw.binding({variable: spacing * (k + 1)})(f) for k in range(count)]
        powers = mp.matrix([[(k + 1) ** j for j in range(count)] for k in range(count)])
        terms = mp.lu_solve(powers, values)
        return sum(terms[j] * (here / spacing) ** j for j in range(count - 1))


@_value.register
def _(integral: sympy.Integral, draw: Draw) -> Any:
    ((variable, *ends),) = integral.limits
    with mp.workdps(20):
        limits = [mp.inf * sympy.sign(x).p if x.is_infinite else draw(x) for x in ends]
        value, error = mp.quad(
            lambda x: draw.binding({variable: x})(integral.function), limits, error=True
        )
    if not error <= RELATIVE * abs(value) / 10 + ABSOLUTE / 10:
        raise OutOfRange
    return value


@_value.register
def _(node: nodes.InverseLaplace, draw: Draw) -> Any:
    inner = replace(draw, allows_complex=True)
    return mp.invertlaplace(
        lambda x: inner.binding({omega: x})(node.args[0].expr), draw(node.args[1])
    )


@_value.register
def _(node: nodes.Eigenvalue, draw: Draw) -> Any:
    return mp.mpf(np.linalg.eigvals(np.array([draw(x) for x in node.args], complex)).real.max())


@_value.register(Computed)
@_value.register(nodes.Floquet)
def _(node: Expr, draw: Draw) -> Any:
    """Its arguments are drawn, and its value is then found as it is for a result."""
    node = node.args[0] if isinstance(node, Computed) else node
    values = {x: float(draw(x)) for x in node.free_symbols}
    try:
        return mp.mpf(float(cached_formula(node)(values)))
    except ValueError:
        raise OutOfRange from None


@lru_cache(maxsize=256)
def _as_polynomials(integrand: Expr) -> list[sympy.Tuple]:
    halves = sympy.fraction(sympy.together(integrand.xreplace({A: _TEST_KERNEL})))
    return [sympy.Tuple(*sympy.Poly(x, y).all_coeffs()) for x in halves]


def _poles(integrand: Expr, draw: Draw) -> list[tuple[Any, Any]]:
    """Each simple pole in y, with its residue."""
    top, bottom = map(draw, _as_polynomials(integrand))
    roots = mp.polyroots(bottom, maxsteps=500, extraprec=2 * mp.prec) if bottom[1:] else []
    return [(x, mp.polyval(top, x) / mp.polyval(bottom, x, True)[1]) for x in roots]


@_value.register
def _(node: nodes.Fourier, draw: Draw) -> Any:
    """By the midpoint rule. A pole that depends on ω may lie very near, and is taken out."""
    integrand, site = node.args[0].expr, abs(int(draw(node.args[1])))
    has_frequency = integrand.has(omega, damped)
    poles = draw.remembered(integrand, lambda x: _poles(integrand, x)) if has_frequency else []

    def rest(count: int, within: Draw) -> list[Any]:
        places = (-4 * mp.sin(mp.pi * (k + 0.5) / (2 * count)) ** 2 for k in range(count))
        return [
            within.binding({y: x})(integrand) - sum(r / (x - at) for at, r in poles) for x in places
        ]

    def mean(count: int) -> Any:
        values = draw.remembered((integrand, count), lambda x: rest(count, x))
        return (
            sum(x * mp.cos(site * mp.pi * (k + 0.5) / count) for k, x in enumerate(values)) / count
        )

    total = mean(12) if has_frequency else _settled(mean, 32)
    for at, residue in poles:
        root = mp.sqrt(1 + 4 / at)
        total -= residue * ((root - 1) / (root + 1)) ** site / (at * root)
    return mp.chop(total, 1e-20) if abs(mp.im(total)) > 1e-20 * abs(total) else mp.re(total)


def _settled(on_a_grid: Callable[[int], Any], count: int) -> Any:
    coarse = on_a_grid(count)
    while (count := 2 * count) <= MOST_MODES:
        if abs((fine := on_a_grid(count)) - coarse) <= 1e-7 * abs(fine) + 1e-13:
            return fine
        coarse = fine
    raise OutOfRange


ON_ARRAYS: dict[Any, Callable[..., Any]] = {
    **{x: ELEMENTARY[x] for x in (sympy.Add, sympy.Mul)},
    sympy.Pow: operator.pow,
    sympy.sin: np.sin,
    sympy.cos: np.cos,
}


def _on_modes(expression: Expr, modes: Mapping[Basic, Any], draw: Draw) -> Any:
    """In floats, for the many modes of a plane."""
    if expression in modes:
        return modes[expression]
    if expression == nodes.kernel_transform:
        return sum(
            2 * float(draw.weight(k)) * np.cos(k * modes[wave_numbers[0]])
            for k in range(LONGEST_KERNEL + 1)
        )
    left, right = draw.definitions.get(expression, (expression, expression))
    inner = (draw.definitions[x][1] for x in right.free_symbols if x in draw.definitions)
    if right != expression and sympy.Tuple(right, *inner).has(*wave_numbers):
        own = right[left.index(expression)] if isinstance(left, sympy.Tuple) else right
        return _on_modes(own, modes, draw)
    if expression.func in ON_ARRAYS:
        parts = (_on_modes(x, modes, draw) for x in expression.args)
        return ON_ARRAYS[expression.func](*parts)
    value = draw(expression)
    return complex(value) if mp.im(value) else float(mp.re(value))


@_value.register
def _(node: OverModes, draw: Draw) -> Any:
    """Without a box the modes lie half a step off, and so miss a pole at 0."""
    body, dimensions, sides = node.args

    def mean(count: int) -> Any:
        sizes = [min(int(x), MOST_MODES) for x in sides] or [count] * int(dimensions)
        rows = (2 * np.pi * (np.arange(x) + 0.5 * (not sides)) / x for x in sizes)
        modes = dict(zip(wave_numbers, np.meshgrid(*rows, sparse=True), strict=False))
        return mp.convert(complex(np.mean(_on_modes(body, modes, draw))))

    is_singular = dimensions == 2 and not sides and not np.isfinite(_at_zero(body, draw))
    total = mean(64) if sides or is_singular else _settled(mean, 32)
    return total if abs(total.imag) > 1e-12 else total.real


def _at_zero(body: Expr, draw: Draw) -> Any:
    return _on_modes(body, dict.fromkeys(wave_numbers, np.zeros(())), draw)
