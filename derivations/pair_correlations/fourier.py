"""Fourier transforms on the lattice: from even stencils to their symbols, and back.

On the line a symbol is a function of y = 2 cos k − 2, and in the plane of the two `phases`.

⟨f⟩_p = (1/π) ∫₀^π f cos(pq) dq. A pole at y = 0 is taken by its finite part, so that ⟨2/y⟩_p
is |p|: the sharp front.
"""

import itertools
import math
from collections.abc import Iterable, Mapping
from functools import lru_cache

import sympy
from sympy import Add, Expr, KroneckerDelta, Lambda, Poly, Rational

from ..core.algebra import cancelled, factored, masks, product, taylor
from ..core.nodes import Fourier
from ..core.symbols import A, lam, phases, wave_numbers, y, z

Offset = tuple[int, ...]


def forwards(offset: Iterable[int]) -> Offset:
    """The one of ±offset that stands for both."""
    offset = tuple(map(int, offset))
    return max(offset, tuple(-x for x in offset))


def wave(offset: tuple[Expr | int, ...]) -> Expr:
    """cos(k·offset)."""
    if len(offset) == 1:
        return sympy.chebyshevt(abs(offset[0]), 1 + y / 2)
    phase = phases[0] ** offset[0] * phases[1] ** offset[1]
    return (phase + 1 / phase) / 2


def total_weight(symbol: Expr) -> Expr:
    """Its value at k = 0."""
    return cancelled(symbol.xreplace({y: sympy.S.Zero} | dict.fromkeys(phases, sympy.S.One)))


def weights(symbol: Expr, dimensions: int) -> dict[Offset, Expr]:
    """Of a symbol with a finite reach."""
    laurent = cancelled(symbol.xreplace({y: phases[0] + 1 / phases[0] - 2}))
    if laurent == 0:
        return {}
    top, bottom = (Poly(x, *phases[:dimensions]) for x in sympy.fraction(laurent))
    ((lowest, divisor),) = bottom.terms()
    return {
        tuple(x - low for x, low in zip(powers, lowest, strict=True)): factored(weight / divisor)
        for powers, weight in top.terms()
    }


def steps_of(symbol: Expr, dimensions: int) -> dict[Offset, Expr]:
    """The rate of each step of a walk, for one of its two directions."""
    return {x: rate for x, rate in weights(symbol, dimensions).items() if x > (0,) * dimensions}


def angle(offset: Iterable[Expr | int]) -> Expr:
    return Add(*(x * k for x, k in zip(offset, wave_numbers, strict=False)))


def in_waves(stencil: Mapping[Offset, Expr]) -> Expr:
    """Σ weight·exp(ik·offset), with sin²(k/2) so that nothing cancels at small k."""
    terms = [factored(Add(*stencil.values()))]
    for offset in sorted({forwards(x) for x in stencil if any(x)}):
        ahead, behind = (stencil.get(tuple(sign * x for x in offset), 0) for sign in (1, -1))
        terms.append(product(factored(-2 * (ahead + behind)), sympy.sin(angle(offset) / 2) ** 2))
        terms.append(product(factored(ahead - behind), sympy.I * sympy.sin(angle(offset))))
    return Add(*terms)


def sublattice_count(steps: Iterable[Offset]) -> int:
    """Into how many parts that never mix these steps split the lattice; 0 if without end."""
    steps = list(steps)
    if steps and len(steps[0]) == 1:
        return math.gcd(*(x for (x,) in steps))
    return math.gcd(*(a * d - b * c for (a, b), (c, d) in itertools.combinations(steps, 2)))


def binomial(top: Expr, count: int) -> Expr:
    return sympy.Mul(*(top - j for j in range(count))) / sympy.factorial(count)


def of_pole(power: Rational, site: Expr) -> Expr:
    """The coefficient of y^power in cosh(γp)/(2 sinh γ) or sinh(γp)/(2 sinh γ), y = 2cosh γ − 2.

    Half-integer powers belong to the first. Whole ones belong to the second, and are the
    finite parts ⟨y^(−power−1)⟩_p.
    """
    return binomial(abs(site) + power, int(2 * power + 1)) / 2


def _of_polynomial(polynomial: Poly, site: Expr) -> Expr:
    """y^n is the n-th power of the second difference."""
    return sympy.Add(
        *(
            factor * (-1) ** (power + j) * sympy.binomial(2 * power, power + j) * _delta(site, j)
            for (power,), factor in polynomial.terms()
            for j in range(power + 1)
        )
    )


def _delta(site: Expr, distance: int) -> Expr:
    return KroneckerDelta(abs(site), distance)


def _square_root(square: Expr) -> Expr:
    """The positive root, without a radical where z > 1 or λ < 1 makes that possible."""
    number, factors = factored(square).as_coeff_mul()
    powers = [factor.as_base_exp() for factor in factors]
    if square.free_symbols <= {z, lam} and all(power % 2 == 0 for _, power in powers):
        root = sympy.sqrt(number) * sympy.Mul(*(base ** (power // 2) for base, power in powers))
        return root * sympy.sign(root.subs({z: 2, lam: Rational(1, 3)}))
    return sympy.sqrt(factored(square))


def _of_linear(linear: Poly, power: int, site: Expr) -> Expr:
    """⟨1/(ay + c)⟩_p = ((r − 1)/(r + 1))^|p|/(cr), with r² = 1 − 4a/c; powers by d/dc."""
    slope, value = linear.all_coeffs()
    c, r = sympy.symbols("c r", cls=sympy.Dummy)
    amplitude = 1 / (c * r)
    for order in range(1, power):
        along_r = amplitude.diff(r) + amplitude * 2 * abs(site) / (r**2 - 1)
        amplitude = factored(-(amplitude.diff(c) + along_r * (1 - r**2) / (2 * c * r)) / order)
    root = _square_root(1 - 4 * slope / value)
    decay = (root - 1) / (root + 1)
    decay = factored(decay) if root.is_rational_function() else sympy.together(decay)
    return amplitude.subs({c: value, r: root}) * decay ** abs(site)


def _of_any_kernel(f: Expr, site: Expr) -> Expr:
    """Each monomial in y and A, as its pole and an integral of the regular remainder."""
    total = sympy.S.Zero
    for term in sympy.Add.make_args(sympy.expand(f)):
        factor, monomial = term.as_independent(y, A, as_Add=False)
        if monomial.has(A):
            depth = max(-monomial.as_coeff_exponent(y)[1], 1)
            leading = taylor(monomial, depth)
            pole = sympy.Add(*(leading[power] * y**power for power in range(-depth, 0)))
            total += factor * (coefficient(pole, site) + Fourier(Lambda(y, monomial - pole), site))
        else:
            total += factor * coefficient(monomial, site)
    return total


@lru_cache(maxsize=512)
def coefficient(f: Expr, site: Expr) -> Expr:
    """⟨f⟩ at a site, by partial fractions. What has no rational form stays an integral."""
    if f.has(A):
        return _of_any_kernel(f, site)
    if hidden := masks(f):
        found = coefficient(f.xreplace(hidden), site)
        return found.xreplace({mask: part for part, mask in hidden.items()})
    top, bottom = (Poly(part, y, field=True) for part in sympy.fraction(cancelled(f)))
    total = _of_polynomial(top.quo(bottom), site)
    for base, power in sympy.factor_list(bottom.as_expr())[1]:
        if not base.has(y):
            continue
        factor = Poly(base, y, field=True)
        remainder = (top * bottom.quo(factor**power).invert(factor**power)).rem(factor**power)
        for order in range(power, 0, -1):
            remainder, digit = remainder.div(factor)
            for (degree,), weight in digit.terms():
                total += weight * _of_fraction(degree, factor, order, site)
    return total


def _of_fraction(degree: int, factor: Poly, order: int, site: Expr) -> Expr:
    """⟨y^degree / factor^order⟩."""
    if factor.as_expr() == y:
        return of_pole(sympy.S(order - 1), site)
    if factor.degree() == 1 and (closed := _of_linear(factor, order, site)).has(z, lam):
        return closed
    return Fourier(Lambda(y, y**degree / factor.as_expr() ** order), site)


def with_radicals(expression: Expr) -> Expr:
    """Write out the integrals whose denominator is a power of a linear function of y."""

    def solved(integrand: Lambda, site: Expr) -> Expr:
        base, power = integrand.expr.as_base_exp()
        if power < 0 and not base.has(A) and base.is_polynomial(y) and sympy.degree(base, y) == 1:
            return _of_linear(Poly(base, y), -power, site)
        return Fourier(integrand, site)

    return expression.replace(Fourier, solved)
