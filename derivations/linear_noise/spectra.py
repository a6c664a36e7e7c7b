"""Growth rates, spectra and covariances as formulas, for one or two fluctuating quantities.

Each function gives None where it has no formula. A formula comes with its abbreviations.
"""

from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Eq, Expr, I, ImmutableMatrix, Max, Mul, S, eye, sqrt
from sympy.utilities.iterables import strongly_connected_components

from ..core.algebra import cancelled, collected, factored, product
from ..core.derivation import equation
from ..core.nodes import Letter, Notation
from ..core.solving import bounded
from ..core.symbols import frequency, wave_numbers, y
from ..pair_correlations.fourier import coefficient, wave
from ..process.validation import sharing_sites
from .steady_states import SteadyState, restricted, uniform_mode

Formula = tuple[Expr, tuple[Eq, ...]]
trace, determinant = Notation("T(k)"), Notation(r"\Delta(k)")


def by_waves(expression: Expr) -> Expr:
    """In factors, each ordered by its dependence on the wave number and the frequency."""
    powers = (x.as_base_exp() for x in Mul.make_args(factored(bounded(expression))))
    variables = (*wave_numbers, frequency)
    return product(*((collected(x, *variables) if x.is_Add else x) ** n for x, n in powers))


def real_part(expression: Expr) -> Expr:
    """Of a stencil's transform, in which only the odd waves hold i."""
    return expression.xreplace({I: S.Zero})


def _invariants(jacobian: ImmutableMatrix) -> tuple[Eq, ...]:
    parts = {trace: jacobian.trace(), determinant: jacobian.det("laplace")}
    return tuple(equation(x, collected(bounded(y), *wave_numbers)) for x, y in parts.items())


def growth_rate(state: SteadyState) -> Formula | None:
    """Species that feed each other make a block, and the largest of the blocks' rates counts."""
    jacobian, rates, where = state.jacobian, [], list[Eq]()
    species = range(jacobian.rows)
    feeds = [(a, b) for a in species for b in species if jacobian[a, b] != 0]
    for group in strongly_connected_components((species, feeds)):
        block = jacobian.extract(sorted(group), sorted(group))
        if len(group) == 1:
            rates.append(real_part(block[0]))
        elif len(group) > 2 or block.has(I) or where:
            return None
        else:
            where += _invariants(block)
            square = Max(trace**2 - 4 * determinant, 0, evaluate=False)
            rates.append(product(S.Half, trace + sqrt(square)))
    distinct = list(dict.fromkeys(rates))
    return Max(*distinct, evaluate=False) if distinct[1:] else distinct[0], tuple(where)


@dataclass(frozen=True)
class Fluctuations:
    """Of the quantities that the events change at a site. The counts are `basis` times those."""

    state: SteadyState
    start: tuple[Expr, ...] | None
    sides: tuple[int, ...]

    @property
    def basis(self) -> ImmutableMatrix:
        return self.state.free_at_a_site

    @property
    def size(self) -> Expr:
        return self.state.noise.rates.size

    @cached_property
    def jacobian(self) -> ImmutableMatrix:
        return restricted(self.state.jacobian, self.basis)

    @cached_property
    def noise(self) -> ImmutableMatrix:
        return self.basis.pinv() * self.state.noise_matrix * self.basis.pinv().T

    @property
    def has_formulas(self) -> bool:
        """In a box a conserved total sets the uniform mode apart. A current makes J complex."""
        count = self.basis.cols
        is_uniform_apart = self.sides and count > self.state.free_in_total.cols
        is_complex = self.state.jacobian.has(I) or self.state.noise_matrix.has(I)
        is_alone = self.basis.rows == 1
        return count in (1, 2) and not is_uniform_apart and (is_alone or not is_complex)

    @property
    def _is_plain(self) -> bool:
        """Whether the trace and the determinant are worth a name: they divide no numerator."""
        return bool(self.basis.cols == 2 == self.state.free_in_total.cols and not self._frozen_part)

    @cached_property
    def _frozen_part(self) -> ImmutableMatrix | None:
        """What each site conserves keeps the variance of the start, and the rest follows it."""
        species, rates = self.basis.rows, self.state.noise.rates
        if self.basis.cols + len(self.state.lacking) == species or self.start is None:
            return None
        first = sympy.diag(*self.start)
        for group in sharing_sites(rates) if rates.is_bounded else ():
            own = sympy.Matrix(
                [x * int(y in group) for x, y in zip(self.start, rates.species, strict=True)]
            )
            first -= own * own.T
        inverse = self.jacobian.adjugate() / self.jacobian.det("laplace")
        carried = eye(species) - self.basis * inverse * self.basis.pinv() * self.state.jacobian
        return carried * first * carried.T

    @cached_property
    def _lyapunov(self) -> tuple[ImmutableMatrix, Expr]:
        """S/N as a numerator and a denominator. For two, Cayley and Hamilton's theorem gives it."""
        J, Q = self.jacobian, self.noise
        if J.rows == 1:
            top, bottom = Q, -2 * real_part(J[0])
        else:
            shifted, delta = J - J.trace() * eye(2), J.det("laplace")
            top, bottom = delta * Q + shifted * Q * shifted.T, -2 * J.trace() * delta
        return self.basis * top * self.basis.T, bottom

    @cached_property
    def _spectrum(self) -> ImmutableMatrix:
        top, bottom = self._lyapunov
        whole = top / bottom if self._frozen_part is None else top / bottom + self._frozen_part
        return (self.size * whole).applyfunc(bounded)

    def spectrum(self) -> Formula | None:
        if not self.has_formulas:
            return None
        if not self._is_plain:
            return self._spectrum.applyfunc(by_waves), ()
        scale = -self.size / (2 * trace * determinant)
        entries = self._lyapunov[0].applyfunc(lambda x: product(scale, by_waves(x)))
        return entries, _invariants(self.jacobian)

    def power(self) -> Formula | None:
        if not self.has_formulas:
            return None
        J, where = self.jacobian, ()
        if J.rows == 1:
            drift = sympy.expand((J[0] - real_part(J[0])) / I)
            top, bottom = self.noise, (frequency + drift) ** 2 + by_waves(real_part(J[0])) ** 2
        else:
            Q, adjugate, where = self.noise, J.adjugate(), _invariants(J)
            crossed = I * frequency * (Q * adjugate.T - adjugate * Q)
            top = frequency**2 * Q + crossed + adjugate * Q * adjugate.T
            bottom = (frequency**2 - determinant) ** 2 + frequency**2 * trace**2
        entries = self.basis * top * self.basis.T
        return entries.applyfunc(lambda x: product(self.size, by_waves(x), 1 / bottom)), where

    @cached_property
    def _partial_fractions(
        self,
    ) -> tuple[ImmutableMatrix, list[tuple[Expr, ImmutableMatrix]]] | None:
        """S as a polynomial in y, and each simple pole y₀ with the weight of 1/(1 − y/y₀)."""
        rates = self.state.noise.rates
        if not self.has_formulas or self.sides or len(rates.axes) > 1:
            return None
        k = wave_numbers[0]
        sines = {
            x: sqrt((1 - wave((2 * x.args[0] / k,))) / 2) for x in self._spectrum.atoms(sympy.sin)
        }
        entries, poles = self._spectrum.xreplace(sines).applyfunc(cancelled), dict[Expr, None]()
        for entry in entries:
            for factor in Mul.make_args(factored(sympy.denom(entry))):
                if factor.has(y) and (factor.diff(y).has(y) or factor.subs(y, 0) == 0):
                    return None
                if factor.has(y):
                    poles[factored(-factor.subs(y, 0) / factor.diff(y))] = None
        fractions = []
        for pole in poles:
            weights = entries.applyfunc(
                lambda x, at=pole: bounded(bounded(x * (1 - y / at)).subs(y, at))
            )
            entries = (entries - weights / (1 - y / pole)).applyfunc(bounded)
            fractions.append((pole, weights))
        return entries, fractions

    def covariance(self, site: Expr) -> Formula | None:
        """The mean over k of cos(pk)/(1 − y/y₀) is ((w − 1)/(w + 1))^p/w, with w² = 1 + 4/y₀."""
        if self._partial_fractions is None:
            return None
        polynomial, fractions = self._partial_fractions
        total = polynomial.applyfunc(
            lambda x: collected(coefficient(x, site), sympy.KroneckerDelta)
        )
        where = []
        for number, (pole, weights) in enumerate(fractions, 1):
            w = Letter(f"w_{number}" if fractions[1:] else "w", positive=True)
            where.append(equation(w, sqrt(1 + factored(4 / pole))))
            decay = ((w - 1) / (w + 1)) ** abs(site) / w
            total += weights.applyfunc(lambda x, decay=decay: product(factored(x), decay))
        return total, tuple(where)

    def mean_shift(self) -> Formula | None:
        noise, state, free = self.state.noise, self.state.densities, self.state.free_in_total
        if (at_origin := self.covariance(S.Zero)) is None or not free.cols:
            return None
        force = [noise.at(x, state) for x in noise.small_forces]
        for (a, b, c), stencil in noise.curvature.items():
            for (offset,), bend in stencil.items():
                covariance = (self.covariance(S(offset)) or at_origin)[0][b, c]
                force[a] += noise.at(bend, state) * covariance / (2 * self.size)
        uniform = restricted(uniform_mode(self.state.jacobian), free)
        inverse = uniform.adjugate() / uniform.det("laplace")
        shifts = -free * inverse * free.pinv() * ImmutableMatrix(force)
        roots = [x.lhs for x in at_origin[1]]

        def by_root(shift: Expr) -> Expr:
            inverses = {x: 1 / x for x in roots}
            return collected(bounded(shift).xreplace(inverses), *roots).xreplace(inverses)

        return sympy.Tuple(*map(by_root if roots else factored, shifts)), at_origin[1]
