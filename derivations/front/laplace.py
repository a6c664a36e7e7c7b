"""The pair correlations of a front in Laplace space, and their way back to time.

At long times the transform is a series in ε = √(ω/σ²), which is inverted term by term. A transform
g(z)·z^(−p)/ω also has exact and uniform inverses.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import sympy
from sympy import Eq, Expr, Rational, S, Sum, besseli, erfc, exp, oo, pi, sqrt

from ..core.algebra import Series, cancelled, collected, factored, product, taylor
from ..core.derivation import Unavailable, equation
from ..core.nodes import Fourier, erfcx
from ..core.symbols import Internal, k, m, offset_length, omega, p, sigma, t, y, z
from ..pair_correlations.closure import Observable
from ..pair_correlations.fourier import coefficient, of_pole, with_radicals
from ..pair_correlations.green_function import Walk, solved

SHARP = 2 / y  # the transform of H_p = |p|
angle = Internal("q", positive=True)
TABLES = (
    "from the tables of Abramowitz and Stegun, Handbook of Mathematical Functions, section 29.3"
)
BESSEL_PAIR = f"the Laplace pair of a Bessel function, {TABLES}"
ERFC_PAIR = f"the Laplace pair of the error functions, {TABLES}"
CUT_INTEGRAL = "Bromwich's inversion integral, in its textbook form along a branch cut"


@dataclass(frozen=True)
class Solution(Walk):
    """The system with H_p(0) = |p| + Σ excess[j]·δ_{pj}, where j takes both signs."""

    excess: tuple[tuple[int, Expr], ...] = ()

    def _of_excess(self, response: Callable[[Expr], Any], site: Expr, zero: Any = 0) -> Any:
        return sum((response(site - j) * size for j, size in self.excess), zero)

    def initial(self, quantity: Observable) -> Expr:
        """The value at t = 0."""
        soft = self._of_excess(lambda site: coefficient(quantity.symbol, site), quantity.site)
        return coefficient(quantity.symbol * SHARP, quantity.site) + soft + quantity.constant

    def change(self, quantity: Observable, green: Callable[[Expr, Expr], Any], w: Any) -> Any:
        """ω times the transform of a quantity's change since t = 0.

        `green(f, p)` is ⟨f/(ω − symbol)⟩_p and `w` is ω, as expressions or as series. The part of
        the step's source that does not vanish at y = 0 acts like the defect, and is solved for
        with it; that leaves no large terms to cancel at small ω.
        """
        defects, point = self.system.defects, 2 * self.spread
        source = cancelled(self.system.symbol * SHARP - point)

        def free(f: Expr, site: Expr) -> Any:
            response = green(f * source, site)
            if self.excess:
                response += w * self._of_excess(lambda at: green(f, at), site, response * 0)
            return response

        rows = self.feedback(lambda f: green(f, sympy.S.Zero))
        for row, defect in zip(rows, defects, strict=True):
            f, constant = defect.strength.symbol, defect.strength.constant
            sharp = (
                coefficient(f * SHARP, sympy.S.Zero) + constant + (point if row is rows[0] else 0)
            )
            row.append(free(f, sympy.S.Zero) + sharp)
        f, site = quantity.symbol, quantity.site
        total = free(f, site) - self._of_excess(lambda at: coefficient(f, at), site)
        for defect, strength in zip(defects, solved(rows), strict=True):
            total = strength * green(f * defect.shape, site) + total
        return total

    @lru_cache(maxsize=128)  # noqa: B019  (solutions are few, and compare by value)
    def transform(self, quantity: Observable, whole: bool = False) -> Expr:
        """The transform of a quantity's change, or of the `whole` quantity."""
        start = self.initial(quantity) if whole else 0
        if self.omega_of_z is None:
            return (start + self.change(quantity, self.green, omega)) / omega
        scaled = factored(start + self.change(quantity, self.green, self.omega_of_z))
        # A factor that vanishes as ω → ∞ would lose digits there, so it is traded for 1/ω.
        shared = sympy.gcd(sympy.numer(scaled), sympy.numer(sympy.denom(self.omega_of_z) / z))
        if shared.has(z):
            return factored(scaled * self.omega_of_z) / omega**2
        return scaled / omega


@lru_cache(maxsize=256)
def _green_term(solution: Solution, f: Expr, site: Expr, power: int) -> Expr:
    """The coefficient of ε^power in ⟨f/(ω − symbol)⟩.

    Even powers come from expanding under the integral, taking finite parts. Odd powers come
    from the one root y(ω) that tends to 0, by Lagrange's inversion formula.
    """
    symbol, spread, order = solution.system.symbol, solution.spread, (power + 1) // 2
    if f == 0:
        return S.Zero
    if power % 2 == 0:
        return -(spread**order) * coefficient(f / symbol ** (order + 1), site)
    half = Rational(1, 2)
    waves = Series(tuple(of_pole(j - half, site) for j in range(order + 1)))
    slope = taylor(cancelled(symbol / (spread * y)), order + 1)
    return (taylor(f, order + 1) * waves * slope ** (-order - half))[order] / spread


def _green(solution: Solution, end: int, f: Expr, site: Expr) -> Series:
    terms = tuple(_green_term(solution, f, site, power) for power in range(-1, end))
    return Series(terms, -1) if terms[0] != 0 else Series(terms[1:])


def require_equilibrium(solution: Solution) -> None:
    if solution.system.defects[0].strength.symbol.subs(y, 0) == 0:
        raise Unavailable(
            "the events only move individuals, so the front widens for ever and has no "
            "equilibrium; 'width' is exact at all times"
        )


@lru_cache(maxsize=128)
def small_frequency(solution: Solution, quantity: Observable, order: int) -> tuple[Expr, ...]:
    """The coefficients of ε⁰ … ε^order in ω times the quantity's transform."""
    require_equilibrium(solution)
    end = order
    while True:  # a quotient whose leading terms cancel is known to fewer orders
        end += 1
        w = Series((solution.spread, *[S.Zero] * end), 2)
        series = solution.change(quantity, partial(_green, solution, end), w)
        if series.end > order:
            series += solution.initial(quantity)
            return tuple(factored(series[power]) for power in range(order + 1))


def far_field(expression: Expr) -> Expr:
    """An expression at large p, without the terms that decay."""
    decaying = [x for x in expression.atoms(Fourier, sympy.KroneckerDelta) if x.has(p)]
    decaying += [x for x in expression.atoms(sympy.Pow) if x.exp.has(p)]
    far = expression.xreplace(dict.fromkeys(decaying, 0))
    return far.replace(lambda x: isinstance(x, sympy.Abs) and x.has(p), lambda x: x.args[0])


def offset(solution: Solution) -> Expr:
    """ℓ, the limit of H_p(∞) − |p| at large p."""
    return factored(far_field(small_frequency(solution, Observable(S.One, p), 0)[0]) - p)


def abbreviated(solution: Solution, quantity: Observable, order: int) -> list[Expr]:
    """The coefficients of `small_frequency`, with ℓ in the place of an integral that it holds."""
    length, rule = offset(solution), {}
    if length.has(Fourier) and len(solution.system.defects) == 1:  # else ℓ is not linear in them
        integral = min(length.atoms(Fourier), key=sympy.default_sort_key)
        unknown = sympy.Dummy()  # expanding would rewrite the integrand too
        slope = cancelled(length.xreplace({integral: unknown}).diff(unknown))
        rule = {integral: cancelled(integral + (offset_length - length) / slope)}
    return [factor.xreplace(rule) for factor in small_frequency(solution, quantity, order)]


def definitions(solution: Solution, expression: Expr) -> tuple[Eq, ...]:
    """The definitions of ℓ and σ, as far as an expression uses them."""
    meanings = {offset_length: readable(offset(solution)), sigma: sympy.sqrt(solution.spread)}
    return tuple(equation(name, value) for name, value in meanings.items() if expression.has(name))


def readable(expression: Expr) -> Expr:
    """Factored, with each factor ordered by its dependence on p, and with roots for integrals."""
    powers = [factor.as_base_exp() for factor in sympy.Mul.make_args(factored(expression))]
    if expression.has(p) and sympy.denom(factored(expression)).has(sympy.Add):
        return with_radicals(collected(expression, p, Fourier, offset_length))
    parts = [(collected(x, p, Fourier, offset_length) if x.is_Add else x) ** n for x, n in powers]
    return with_radicals(product(*parts))


def long_time(
    solution: Solution, quantity: Observable, order: int, integrals: int = 0, less: Expr = S.Zero
) -> tuple[Expr, tuple[Eq, ...]]:
    """A quantity `less` a constant, integrated over time so many times, to relative t^(−order/2).

    ω^(−a) inverts to t^(a−1)/Γ(a), which vanishes for the powers that are analytic at ω = 0.
    """
    length = sigma if solution.spread.has(sympy.Add) else sympy.sqrt(solution.spread)
    factors = abbreviated(solution, quantity, order)
    factors[0] = cancelled(factors[0] - less)
    gate, origin = S.One, sympy.KroneckerDelta(p, 0)
    if factors[0].has(origin) and all(cancelled(x.subs(p, 0)) == 0 for x in factors):
        gate, factors = 1 - origin, [x.xreplace({origin: S.Zero}) for x in factors]
    scales = (
        (length * sympy.sqrt(t)) ** -power / sympy.gamma(integrals + 1 - S(power) / 2)
        for power in range(order + 1)
    )
    kept = [(factor, scale) for factor, scale in zip(factors, scales, strict=True) if scale != 0]
    # The leading term may vanish, so it is pulled out only if it divides all the others.
    ratios = (sympy.numer(cancelled(factor)) / sympy.numer(factors[0]) for factor, _ in kept)
    divides = factors[0] != 0 and all(sympy.denom(cancelled(x)).is_Number for x in ratios)
    lead = factors[0] if divides else S.One
    terms = [product(readable(factor / lead), scale) for factor, scale in kept]
    series = product(readable(lead), gate, t**integrals, sympy.Add(*terms))
    return series, definitions(solution, series)


def amplitude(solution: Solution, transform: Expr) -> Expr:
    """g(z), for p ≥ 1."""
    if solution.omega_of_z is None or solution.excess:
        raise Unavailable("this form needs a sharp start, and a single mode z^(−p) at each ω")
    if len(solution.system.defects) > 1:
        raise Unavailable("this form needs events that change one site each; 'Z' is exact")
    scaled = (omega * transform).subs(omega, solution.omega_of_z)
    far = scaled.xreplace({sympy.KroneckerDelta(p, 0): 0})
    return sympy.factor(sympy.powsimp(sympy.factor(far) * z**p, force=True))


def _tidy_root(root: Expr) -> Expr:
    return collected(root.base, m) ** root.exp


def bessel_series(solution: Solution, transform: Expr) -> tuple[Expr, tuple[sympy.Eq, ...]]:
    """A sum of modified Bessel functions, and the definitions of the poles z_j in it.

    For nearest neighbours z^(−k)/(σ²(z − 1/z)) inverts to exp(−2σ²t) I_k(2σ²t). The rest of
    the transform is split into partial fractions, each a geometric series in 1/z.
    """
    rate, g = solution.spread, amplitude(solution, transform)
    if sympy.cancel(solution.omega_of_z - rate * (z + 1 / z - 2)) != 0:
        raise Unavailable("the Bessel series needs migration between nearest neighbours alone")
    if g == 0:
        return g, ()
    top, bottom = sympy.fraction(sympy.factor(g * (z + 1) / (z - 1) / z))
    roots = tuple(sympy.roots(bottom, z, multiple=True))
    if len(set(roots)) != sympy.degree(bottom, z):
        raise Unavailable("the Bessel series needs simple poles with a closed form")
    scale = sympy.LC(bottom, z)
    names = [root if root.is_Rational else Internal(f"z_{j}") for j, root in enumerate(roots)]
    size, shape = top.as_independent(z, as_Add=False)
    weights = sum(
        shape.subs(z, root) * root**k / sympy.Mul(*(root - x for x in names if x != root))
        for root in names
    )
    series = Sum(weights * besseli(p + k, 2 * rate * t), (k, 0, oo))
    poles = (
        equation(x, root.replace(lambda r: r.is_Pow and r.base.is_Add, _tidy_root))
        for x, root in zip(names, roots, strict=True)
        if x != root
    )
    return size / scale * exp(-2 * rate * t) * series, tuple(poles)


def spectral_integral(solution: Solution, transform: Expr, final: Expr) -> Expr:
    """The inverse as its value at t = ∞ plus an integral along the cut, where z = exp(iq).

    It needs g to have no pole with |z| > 1, which is for the caller to know.
    """
    g = amplitude(solution, transform)
    log_slope = sympy.factor(z * sympy.diff(solution.omega_of_z, z) / solution.omega_of_z)

    def imaginary_part(f: Expr) -> Expr:
        """Of f(z)·z^(−p) on the circle."""
        terms = (term.as_coeff_exponent(z) for term in sympy.Add.make_args(sympy.expand(f)))
        return -sum(factor * sympy.sin((p - power) * angle) for factor, power in terms)

    def even(f: Expr) -> Expr:
        """A function with f(z) = f(1/z), written with sin(q/2) so that nothing cancels."""
        y = -4 * sympy.sin(angle / 2) ** 2
        half = sympy.Dummy()
        top, bottom = (sympy.rem(x, z**2 - (half + 2) * z + 1, z) for x in sympy.fraction(f))
        powers = (x.as_base_exp() for x in sympy.Mul.make_args(sympy.factor(top / bottom)))
        return sympy.Mul(*(collected(x, half) ** n for x, n in powers)).subs(half, y)

    size, shape = g.as_independent(z, as_Add=False)
    top, bottom = sympy.fraction(shape)
    waves = imaginary_part(top * bottom.subs(z, 1 / z))
    density = even(sympy.cancel(log_slope / (z - 1 / z) / (bottom * bottom.subs(z, 1 / z))))
    decay = exp(even(sympy.cancel(solution.omega_of_z)) * t)
    integrand = sympy.collect(waves, waves.atoms(sympy.sin), sympy.factor) * sympy.sin(angle)
    return final - 2 * size / pi * sympy.Integral(integrand * density * decay, (angle, 0, pi))


def uniform_inverse(height: Expr, length: Expr, spread: Expr) -> Expr:
    """The inverse of height·exp(−pε)/(ω(1 + length·ε)), with ε = √(ω/σ²)."""
    reach = p / (2 * sqrt(spread * t))
    if height == 0:
        return height
    return height * (erfc(reach) - exp(-(reach**2)) * erfcx(reach + sqrt(spread * t) / length))
