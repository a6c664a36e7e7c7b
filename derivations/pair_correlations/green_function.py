"""The Green's function of the pair correlations on the line, a ring, the plane or a torus.

In Laplace space the solution is that function times a strength for each defect, and the strengths
obey one linear equation each.

⟨f/(Ω − symbol)⟩ diverges as Ω → 0, but only through f(0) times its value at the origin. The rest
is made of potentials, which stay finite, so the two are kept apart and nothing large cancels.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy
from sympy import Add, Eq, Expr, KroneckerDelta, Lambda, Mul, S, Tuple, pi, sqrt

from ..core.algebra import cancelled, factored, taylor
from ..core.derivation import equation
from ..core.nodes import Fourier
from ..core.symbols import A, damped, omega, p, phases, q, root, y, z
from .closure import ClosedSystem
from .fourier import Offset, coefficient, steps_of, total_weight, wave, weights
from .green_nodes import Cutoff, DecayRate, Green, MeanPotential, OfWalk, Potential

Y_OF_Z = (z - 1) ** 2 / z
Site = tuple[Expr, ...]
ELLIPTIC = (
    "the Green's function of the square lattice at the origin, as an elliptic integral K whose "
    "argument is the parameter"
)


def solved(rows: list[list[Any]]) -> list[Any]:
    """Gauss's elimination, on expressions or on series. Each row ends with its right side.

    The last unknown goes first, since only the first one's coefficients diverge at small ω.
    """
    if not rows:
        return []
    *others, (*weights, pivot, right) = rows
    inverse = pivot**-1
    reduced = [
        [x - factor * inverse * own for x, own in zip([*kept, end], [*weights, right], strict=True)]
        for *kept, factor, end in others
    ]
    known = solved(reduced)
    for weight, value in zip(weights, known, strict=True):
        right = right - weight * value
    return [*known, right * inverse]


@dataclass(frozen=True)
class Walk:
    """But for `feedback`, this is for the unbounded line."""

    system: ClosedSystem

    @cached_property
    def spread(self) -> Expr:
        """σ², the variance per generation of a lineage's position."""
        return factored(taylor(cancelled(self.system.symbol / y), 1)[0])

    @cached_property
    def omega_of_z(self) -> Expr | None:
        """ω as a function of z, if ω = symbol(y) has a single root y."""
        top, bottom = sympy.fraction(self.system.symbol)
        if top.has(A) or max(sympy.degree(top, y), sympy.degree(bottom, y)) > 1:
            return None
        return factored(self.system.symbol.subs(y, Y_OF_Z))

    @cached_property
    def where(self) -> tuple[Eq, ...]:
        """The root z with |z| > 1. Two square roots keep the cut on the negative real axis."""
        if self.omega_of_z is None:
            return ()
        top, bottom = sympy.fraction(self.system.symbol)
        slope, value = sympy.Poly(top - omega * bottom, y).all_coeffs()
        outer = 1 + root / 2 + sympy.sqrt(root) * sympy.sqrt(root + 4) / 2
        return equation(z, outer), equation(root, factored(-value / slope))

    def green(self, f: Expr, site: Expr) -> Expr:
        """⟨f/(ω − symbol)⟩ at a site: in terms of z where there is one root, else an integral."""
        if f == 0:
            return sympy.S.Zero
        if self.omega_of_z is not None:
            return coefficient(f / (self.omega_of_z - self.system.symbol), site)
        factor, rest = factored(f).as_independent(y, A, as_Add=False)
        denominator = sympy.collect(omega - sympy.expand(self.system.symbol), y, sympy.factor)
        return factor * Fourier(Lambda(y, rest / denominator), site)

    def feedback(self, at_origin: Callable[[Expr], Any]) -> list[list[Any]]:
        """The left sides of the linear equations for the defects' strengths.

        A defect's strength is a sum over H near the origin, to which each defect contributes.
        `at_origin(f)` is ⟨f/(ω − symbol)⟩ there, as an expression or as a series.
        """
        defects = self.system.defects
        return [
            [at_origin(-own.strength.symbol * x.shape) + int(x is own) for x in defects]
            for own in defects
        ]


@dataclass(frozen=True)
class Lattice:
    """A walk with this `symbol` at the `frequency` Ω, in a box if it has `sides`."""

    symbol: Expr
    dimensions: int
    sides: tuple[int, ...]
    frequency: Expr

    @property
    def origin(self) -> Site:
        return (S.Zero,) * self.dimensions

    @property
    def anywhere(self) -> Site:
        return (p, q)[: self.dimensions]

    @cached_property
    def _is_kernel(self) -> bool:
        return bool(self.symbol.has(A) or not self.symbol.is_polynomial(y))

    @cached_property
    def steps(self) -> dict[Offset, Expr]:
        """A kernel's are not listed."""
        return {} if self._is_kernel else steps_of(self.symbol, self.dimensions)

    @cached_property
    def _line(self) -> Walk:
        return Walk(ClosedSystem(self.symbol, (), S.Zero, ()))

    @cached_property
    def _has_one_root(self) -> bool:
        return self.dimensions == 1 and self.symbol != 0 and self._line.omega_of_z is not None

    @property
    def is_in_z(self) -> bool:
        """Whether everything is rational in the one root z of Ω = symbol."""
        return self._has_one_root and not self.sides

    @cached_property
    def shown(self) -> Expr:
        """Ω as the formulas hold it."""
        return damped if self.frequency.has(Add) else self.frequency

    @property
    def in_formulas(self) -> Expr:
        return self._line.omega_of_z if self.is_in_z else self.shown

    @cached_property
    def walk(self) -> Tuple:
        rows = Tuple(*((*offset, rate) for offset, rate in self.steps.items()))
        return Tuple(self.shown, Lambda(y, self.symbol) if self._is_kernel else rows, self.sides)

    def delta(self, site: Site) -> Expr:
        """1 at the origin and its images."""
        wrapped = tuple(map(sympy.Mod, site, self.sides)) or site
        return Mul(*(KroneckerDelta(x, 0) for x in wrapped))

    def green(self, site: Site) -> Expr:
        if self.symbol == 0:
            return self.delta(site) / self.shown
        if self.is_in_z:
            return self._line.green(S.One, *site)
        return Green(self.walk, *self._simplest(site))

    def potential(self, site: Site) -> Expr:
        if self.symbol == 0 or site == self.origin:
            return self.green(self.origin) - self.green(site)
        return Potential(self.walk, *self._simplest(site))

    @property
    def mean_potential(self) -> Expr:
        """Over a box, and else its limit far away."""
        if self.sides and self.symbol != 0:
            return MeanPotential(self.walk, *self.origin)
        return self.green(self.origin) * (1 - S(bool(self.sides) * 1) / math.prod(self.sides))

    def _is_unchanged(self, change: dict[Expr, Expr]) -> bool:
        return bool(
            self.dimensions == 2 and cancelled(self.symbol.xreplace(change) - self.symbol) == 0
        )

    @cached_property
    def _has_mirror(self) -> bool:
        return self._is_unchanged({phases[1]: 1 / phases[1]})

    @cached_property
    def _has_diagonal(self) -> bool:
        return len(set(self.sides)) < 2 and self._is_unchanged(
            dict(zip(phases, phases[::-1], strict=True))
        )

    def _simplest(self, site: Site) -> Site:
        """Among the sites that the walk's symmetries make alike."""
        if not all(x.is_number for x in site):
            return site
        images = [site, tuple(-x for x in site)]
        images += [(a, -b) for a, b in images] if self._has_mirror else []
        images += [(b, a) for a, b in images] if self._has_diagonal else []
        return max(images)

    def _share_of_symbol(self, f: Expr) -> Expr | None:
        """The c for which f is a constant plus c·symbol, if no rate of a step divides it."""
        if self.symbol == 0:
            return None
        share = cancelled((f - total_weight(f)) / self.symbol)
        divides = sympy.denom(share).free_symbols & sympy.numer(self.symbol).free_symbols
        return None if share.has(y, A, *phases) or divides else share

    def _summed(self, f: Expr, site: Site, of_site: Callable[[Site], Expr]) -> Expr:
        stencil = weights(f, self.dimensions).items()
        return Add(*(x * of_site(tuple(map(Add, site, offset))) for offset, x in stencil))

    def whole(self, f: Expr, site: Site) -> Expr:
        """⟨f/(Ω − symbol)⟩ at a site. The symbol itself acts on G as Ω does, but at the origin."""
        if (share := self._share_of_symbol(f)) is None:
            return self._summed(f, site, self.green)
        weight = factored(total_weight(f) + share * self.frequency)
        return weight * self.green(site) - factored(share) * self.delta(site)

    def regular(self, f: Expr, site: Site) -> Expr:
        """⟨f/(Ω − symbol)⟩ at a site, less f(0) times G at the origin."""
        at_origin = self.green(self.origin)
        if self.is_in_z:
            return self._line.green(f, *site) - total_weight(f) * at_origin
        if (share := self._share_of_symbol(f)) is None:
            return -self._summed(f, site, self.potential)
        moved = self.shown * (at_origin - self.potential(site)) - self.delta(site)
        return share * moved - total_weight(f) * self.potential(site)

    def _on_a_ring(self, node: OfWalk) -> Expr:
        """The line's G summed over the images of a site, which is a geometric series."""
        (length,), site = self.sides, sympy.Mod(node.args[1], self.sides[0])
        unit = factored(self._line.green(S.One, S.Zero)) / (1 - z**-length)
        if isinstance(node, Potential):
            return unit * (1 - z**-site) * (1 - z ** (site - length))
        whole = unit * (z**-site + z ** (site - length))
        return whole if isinstance(node, Green) else whole - 1 / (length * self.shown)

    @property
    def is_square(self) -> bool:
        """Whether this is the plane, with steps to the four nearest sites alone."""
        return set(self.steps) == {(1, 0), (0, 1)} and not self.sides

    def _elliptic_parameter(self, frequency: Expr) -> Expr:
        return Mul(*(4 * x / (frequency + 4 * x) for x in self.steps.values()))

    def _at_plane_origin(self) -> Expr:
        along, across = (self.shown + 4 * x for x in self.steps.values())
        mean = along if along == across else sqrt(along * across)
        return 2 * sympy.elliptic_k(self._elliptic_parameter(self.shown)) / (pi * mean)

    @cached_property
    def spreads(self) -> sympy.Matrix:
        """In the plane the symbol tends to −k·(this matrix)·k."""
        terms = (rate * sympy.Matrix(x) * sympy.Matrix(x).T for x, rate in self.steps.items())
        return sum(terms, sympy.zeros(2)).applyfunc(factored)

    @property
    def cutoff(self) -> Expr:
        """The Λ for which the plane's G tends to ln(Λ/Ω)/4πσ², by K(m) → ln(4/√(1 − m))."""
        if not self.is_square:
            return Cutoff(self.walk[1])
        return factored(
            cancelled(16 * omega / (1 - self._elliptic_parameter(omega))).subs(omega, 0)
        )

    @property
    def has_positive_rates(self) -> bool:
        """If the parameters are positive. Rates that favour unlike neighbours are not."""
        positive = {x: sympy.Dummy(positive=True) for x in self.symbol.free_symbols}
        return all(x.xreplace(positive).is_nonnegative for x in self.steps.values())

    @property
    def along_i(self) -> "Lattice":
        """The unbounded walk that decays as this one does along i.

        With a mirror in that axis, it is the walk of the first coordinate alone.
        """
        if not self._has_mirror:
            return replace(self, sides=())
        symbol = Add(*(2 * x * (wave(at[:1]) - 1) for at, x in self.steps.items()))
        return Lattice(cancelled(symbol), 1, (), self.frequency)

    @property
    def decay_rate(self) -> Expr:
        """The γ by which G falls as exp(−γ|p|) along i."""
        if not self.is_in_z or not self.has_positive_rates:
            return DecayRate(self.walk)
        return 2 * sympy.asinh(sqrt(self._line.where[1].rhs.xreplace({omega: self.shown})) / 2)

    def closed_forms(self, expression: Expr) -> dict[OfWalk, Expr]:
        """Those that an expression's nodes have at a real frequency."""
        nodes = sorted(expression.atoms(OfWalk), key=sympy.default_sort_key)
        if not self.has_positive_rates:
            return {}
        if self._has_one_root and not self._is_kernel:
            return {x: self._on_a_ring(x) for x in nodes}
        at_origin = self.green(self.origin)
        return {at_origin: self._at_plane_origin()} if self.is_square and at_origin in nodes else {}

    def definitions(self, expression: Expr) -> tuple[Eq, ...]:
        """Of z and Ω, as far as an expression holds them."""
        where = []
        if expression.has(z):
            where += [
                equation(x.lhs, x.rhs.xreplace({omega: self.shown})) for x in self._line.where
            ]
        if Tuple(expression, *where).has(damped) and self.shown == damped != self.frequency:
            where.append(equation(damped, self.frequency))
        return tuple(where)

    def written_out(self, expression: Expr) -> tuple[Expr, tuple[Eq, ...]]:
        """An expression at a real frequency, with names for its closed forms, and definitions."""
        forms = self.closed_forms(expression)
        named = expression.xreplace({x: x.named for x in forms})
        where = tuple(equation(x.named, form) for x, form in forms.items())
        return named, where + self.definitions(Tuple(named, *where))
