"""Moments summed over the sites of a front, or averaged over a homogeneous population.

On a front Σ_i ⟨u_{i+a} u_{i+b} …⟩ diverges. It differs by a finite Z from its value on the step,
and Z depends on the differences of the offsets alone. On the step, the product counts the
sites i ≤ −max(a, b, …). The infinite part of those counts cancels in any polynomial that
vanishes at both ends, and what is left of them is the boundary term.

In a homogeneous population the mean of a product of two counts depends on their separation alone.
It is written with the mean frequency u and the heterozygosity
H_p = ⟨u_i (1 − u_{i+p}) + u_{i+p} (1 − u_i)⟩.
"""

from dataclasses import dataclass
from functools import lru_cache

import sympy
from sympy import Abs, Add, Expr, Indexed, KroneckerDelta, Max, Mul

from ..conditions import why_no_front
from ..core.nodes import H, Mean, U, Z
from ..core.symbols import Internal, jump, p, q, u
from ..process.events import moved, offsets
from ..process.generator import contributions
from ..process.rates import Rates, offset
from .fourier import Offset

APART = (Internal("p", integer=True), Internal("q", integer=True))  # of either sign


@dataclass(frozen=True)
class LatticeSum:
    """A linear combination of U and the Z's, and the boundary term beside it."""

    moments: Expr
    boundary: Expr

    @property
    def value(self) -> Expr:
        return self.moments + self.boundary


def _position(shift: Expr) -> tuple[Expr, ...]:
    """An order on symbolic offsets that translation preserves."""
    others = sorted(shift.free_symbols - {p, q, jump}, key=str)
    slopes = [shift.coeff(symbol) for symbol in (q, p, jump)]
    return ([(str(x), shift.coeff(x)) for x in others], *slopes, shift.as_coeff_Add()[0])


def canonical(offsets: list[Expr]) -> Expr:
    """The moment of these offsets, translated so that the first is 0."""
    first, *rest = sorted(map(sympy.S, offsets), key=_position)
    return Z(*(shift - first for shift in rest)) if rest else U


def _farthest(offsets: list[Expr]) -> Expr:
    distinct = list(dict.fromkeys(offsets))
    if len(distinct) == 2:  # as |a − b|, so that the linear parts can cancel
        return (sum(distinct) + Abs(canonical(distinct).args[0])) / 2
    return Max(*distinct, evaluate=not sympy.Tuple(*distinct).has(jump, q))


def lattice_sum(rates: Rates, polynomial: Expr) -> LatticeSum:
    """Σ_i ⟨polynomial⟩ over the whole lattice."""
    if rates.uniform(polynomial, 0) != 0 or rates.uniform(polynomial, rates.capacity) != 0:
        raise ValueError(why_no_front(rates) or f"the sum of {polynomial} over a front diverges")
    moments, boundary = [], []
    for term in Add.make_args(rates.reduce(polynomial)):
        factor, counts = term.as_independent(Indexed, as_Add=False)
        if factor == 0 or counts == 1:
            continue
        powers = counts.as_powers_dict().items()
        offsets = [offset(site) for site, power in powers for _ in range(power)]
        factor *= rates.capacity ** len(offsets)
        moments.append(factor * canonical(offsets))
        boundary.append(-factor * _farthest(offsets))
    leftover = sympy.expand(Add(*boundary))
    # A symmetric kernel has the mean 0.
    return LatticeSum(Add(*moments), sympy.expand(leftover - leftover.coeff(jump) * jump))


def sum_rate(rates: Rates, offsets: tuple[Expr, ...]) -> dict[Expr, LatticeSum]:
    """d/dt of Σ_i ⟨u_i u_{i+a} …⟩, keyed by the Kronecker deltas that multiply each part."""
    moment = sympy.Mul(*(rates.count(shift) / rates.capacity for shift in (0, *offsets)))
    parts: dict[Expr, Expr] = {}
    for deltas, polynomial in contributions(rates, moment):
        parts[deltas] = parts.get(deltas, 0) + polynomial
    return {deltas: lattice_sum(rates, polynomial) for deltas, polynomial in parts.items()}


def heterozygosity(rates: Rates, separation: Expr) -> LatticeSum:
    """H_p in terms of U and Z_p."""
    here, there = rates.count() / rates.capacity, rates.count(separation) / rates.capacity
    return lattice_sum(rates, here * (1 - there) + there * (1 - here))


def in_terms_of_H(rates: Rates, expression: Expr) -> Expr:
    """Second moments rewritten with H, in which boundary terms cancel."""
    pairs = {}
    for moment in expression.atoms(Z):
        if len(moment.args) == 1:
            definition = heterozygosity(rates, moment.args[0]).value
            pairs[moment] = moment + (H(*moment.args) - definition) / definition.coeff(moment)
    return sympy.expand(expression.xreplace(pairs))


def as_deltas(boundary: Expr) -> Expr:
    """A boundary term in p, as its form at large p plus Kronecker deltas."""
    kinks = [argument for kink in boundary.atoms(Abs, Max) if kink.has(p) for argument in kink.args]
    if boundary.has(jump, q) or not kinks:
        return boundary
    last = 2 * max(abs(kink.subs(p, 0)) for kink in kinks)
    far = sympy.expand(boundary.subs(p, p + last).subs(p, p - last))
    values = ((site, sympy.factor((boundary - far).subs(p, site))) for site in range(last))
    return far + Add(*(value * KroneckerDelta(p, site) for site, value in values))


def at_separation(expression: Expr, separation: int) -> Expr:
    """An expression in p at one value of p, with every moment in canonical form again."""
    return expression.subs(p, separation).replace(Z, lambda *shifts: canonical([0, *shifts]))


def _of_product(rates: Rates, counts: Expr) -> Expr:
    """The mean of a product of counts, each over N."""
    sites = [offsets(x) for x, power in counts.as_powers_dict().items() for _ in range(power)]
    if len(sites) == 1:
        return u
    if len(sites) > 2:
        back = tuple(axis - x for axis, x in zip(rates.axes, min(sites), strict=True))
        return Mean(moved(counts, back)) / rates.size ** len(sites)
    gap = [sympy.expand(x - y) for x, y in zip(*sites, strict=True)]
    lead = next((x.coeff(APART[0]) or x for x in gap if x != 0), gap[0])
    return u - H(*(-x if lead.could_extract_minus_sign() else x for x in gap)) / 2


def mean_of(rates: Rates, polynomial: Expr) -> Expr:
    """In terms of u and H. A higher moment stays a `Mean`, with its first site at i."""
    terms = []
    for term in Add.make_args(rates.reduce(polynomial)):
        factor, counts = term.as_independent(Indexed, as_Add=False)
        if counts.has(Indexed):
            degree = sum(counts.as_powers_dict().values())
            factor *= rates.size**degree * _of_product(rates, counts)
        terms.append(factor)
    return sympy.expand(Add(*terms))


def delta_at(offset: Offset) -> Expr:
    return Mul(*map(KroneckerDelta, APART, offset))


@lru_cache(maxsize=64)
def _pair_parts(rates: Rates) -> dict[Offset | None, Expr]:
    """The generator on u_i u_{i+p}: under None what acts at every p, and else at that p alone."""
    here = rates.species[0][rates.axes]
    there = moved(here, tuple(x + gap for x, gap in zip(rates.axes, APART, strict=False)))
    parts: dict[Offset | None, Expr] = {}
    for deltas, polynomial in contributions(rates, here * there / rates.size**2):
        sides = (sorted(x.args, key=lambda y: y.is_number) for x in deltas.atoms(KroneckerDelta))
        at = {x[0]: x[1] for x in sides}
        key = tuple(int(at[x]) for x in APART if x in at) or None
        parts[key] = parts.get(key, 0) + polynomial
    return parts


def pair_noise(rates: Rates) -> dict[Offset, Expr]:
    """What one event adds to d⟨u_i u_{i+p}⟩/dt by changing both counts, at each p where it can."""
    return {x: mean_of(rates, part) for x, part in _pair_parts(rates).items() if x is not None}


def pair_drift(rates: Rates) -> Expr:
    """The rest of d⟨u_i u_{i+p}⟩/dt, for rates whose drift is linear."""
    return mean_of(rates, _pair_parts(rates)[None])
