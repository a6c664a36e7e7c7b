"""Growth rates, spectra and covariances as formulas, for up to three fluctuating quantities.

Each function gives None where it has no formula. A formula comes with its abbreviations.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import sympy
from sympy import Eq, Expr, I, ImmutableMatrix, Max, Mul, S, eye, sqrt
from sympy.utilities.iterables import strongly_connected_components

from ..core.algebra import cancelled, collected, factored, product
from ..core.derivation import equation
from ..core.nodes import Letter, Notation
from ..core.solving import TooLarge, bounded, square_root
from ..core.symbols import frequency, wave_numbers, y
from ..pair_correlations.fourier import coefficient, wave
from ..process.validation import sharing_sites
from .steady_states import SteadyState, restricted, uniform_mode

MOST_QUANTITIES = 3
LONGEST_REPEATED = 15  # operations in a denominator that is written out each time
LONGEST_UNNAMED = 1  # and in an entry of a matrix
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


def blocks(matrix: ImmutableMatrix) -> list[ImmutableMatrix]:
    """Species that feed each other make a block. The eigenvalues are those of the blocks."""
    species = range(matrix.rows)
    feeds = [(a, b) for a in species for b in species if matrix[a, b] != 0]
    groups = map(sorted, strongly_connected_components((species, feeds)))
    return [matrix.extract(x, x) for x in groups]


def _without_current(jacobian: ImmutableMatrix) -> ImmutableMatrix | None:
    """A current that carries all alike only turns a wave's phase. None if there is another."""
    current = jacobian[0] - real_part(jacobian[0])
    rest = jacobian - current * eye(jacobian.rows)
    return real_part(rest) if all(cancelled(x - real_part(x)) == 0 for x in rest) else None


def growth_rate(state: SteadyState) -> Formula | None:
    """The largest of the blocks' rates counts."""
    rates, where = [], list[Eq]()
    for block in map(_without_current, blocks(state.jacobian)):
        if block is not None and block.rows == 1:
            rates.append(block[0])
        elif block is None or block.rows > 2 or where:
            return None
        else:
            where += _invariants(block)
            square = Max(trace**2 - 4 * determinant, 0, evaluate=False)
            rates.append(product(S.Half, trace + sqrt(square)))
    distinct = list(dict.fromkeys(rates))
    return Max(*distinct, evaluate=False) if distinct[1:] else distinct[0], tuple(where)


def _with_one_i(expression: Expr) -> Expr:
    """Cancelling takes i for a variable, whose powers go only once it is done."""
    return bounded(bounded(expression))


def _squared_modulus(number: Expr) -> Expr:
    number = _with_one_i(number)
    parts = real_part(number), (number - real_part(number)) / I
    return sympy.Add(*(by_waves(_with_one_i(x)) ** 2 for x in parts))


def _numerator_over(factor: Expr, fraction: Expr) -> Expr:
    """In the partial fractions. A quadratic factor must be the only one that is left."""
    rest = bounded(fraction * factor)
    if sympy.degree(factor, y) == 2:
        return bounded(sympy.rem(rest, factor, y))
    return bounded(rest.subs(y, factored(-1 / factor.diff(y))))


def _decay(w: Expr, site: Expr) -> Expr:
    return ((w - 1) / (w + 1)) ** abs(site) / w


def _over_a_quadratic(
    quadratic: Expr, roots: tuple[Expr, Expr], site: Expr
) -> tuple[list[Expr], list[Eq]]:
    """The means of cos(pk)/F and y cos(pk)/F and their definitions, where F(0) = 1.

    Both are real, though the two w may be complex conjugates.
    """
    first, second = roots
    gap, letters = first**2 - second**2, [Letter(f"{x}_{{{site}}}", real=True) for x in "GK"]
    means = [
        ((first**2 - 1) * _decay(first, site) - (second**2 - 1) * _decay(second, site)) / gap,
        product(4, _decay(first, site) - _decay(second, site), 1 / gap),
    ]
    bend, slope, constant = sympy.Poly(sympy.numer(cancelled(quadratic)), y).all_coeffs()
    middle = 1 - factored(2 * slope / constant)
    spread = product(factored(2 / constant), square_root(slope**2 - 4 * bend * constant))
    values = [
        *(map(factored, means) if site.is_Integer else means),
        sqrt(middle + spread),
        sqrt(middle - spread),
    ]
    return letters, list(map(equation, [*letters, *roots], values))


def _shortened(entries: Expr, where: tuple[Eq, ...]) -> Formula:
    """With a letter for each long denominator that recurs."""
    terms = (x for entry in entries for x in sympy.Add.make_args(entry))
    powers = (x.as_base_exp() for term in terms for x in Mul.make_args(term))
    uses = Counter(x for x, power in powers if x.is_Add and power.is_negative)
    long = [x for x, count in uses.items() if count > 2 and sympy.count_ops(x) > LONGEST_REPEATED]
    names = {x: Letter(f"E_{k}" if long[1:] else "E") for k, x in enumerate(long, 1)}
    return entries.xreplace(names), (*(equation(name, x) for x, name in names.items()), *where)


def _only_needed(entries: Expr, where: tuple[Eq, ...]) -> Formula:
    needed = list[Eq]()
    for definition in where:
        if sympy.Tuple(entries, *(x.rhs for x in needed)).has(definition.lhs):
            needed.append(definition)
    return entries, tuple(needed)


def entry_name(letter: str, a: int, b: int) -> Letter:
    """A real Q is symmetric."""
    a, b = sorted((a, b)) if letter == "Q" else (a, b)
    return Letter(f"{letter}^*_{{{a + 1}{b + 1}}}", real=True)


def named_entries(state: SteadyState) -> dict[Letter, Expr]:
    """Those of J and Q that are longer than a name."""
    matrices = {"J": state.jacobian, "Q": state.noise_matrix}
    return {
        entry_name(letter, a, b): x
        for letter, matrix in matrices.items()
        for (a, b), x in matrix.todok().items()
        if sympy.count_ops(x) > LONGEST_UNNAMED
    }


def _multiplied_out(total: Expr, letters: list[Expr]) -> list[Expr]:
    """The terms of a sum, in each of which a factor has either no letter or nothing else."""
    if not total.has(*letters) or total.free_symbols <= {*letters} or total.is_Pow:
        return [total]
    parts = [_multiplied_out(x, letters) for x in total.args]
    return (
        [x for y in parts for x in y]
        if total.is_Add
        else [Mul(*x) for x in itertools.product(*parts)]
    )


def _by_letters(total: Expr, letters: list[Expr]) -> Expr:
    """A sum with one term for each function of some letters, whose coefficient is factored."""
    groups: dict[Expr, Expr] = defaultdict(int)
    for term in _multiplied_out(total, letters):
        weight, key = term.as_independent(*letters, as_Add=False)
        groups[key] += weight
    return sympy.Add(*(product(factored(bounded(x)), key) for key, x in groups.items()))


@dataclass(frozen=True)
class Fluctuations:
    """Of the quantities that the events change at a site. The counts are `basis` times those.

    Attributes
    ----------
    removed
        A parameter that the formulas do without, in terms of the state.
    names_entries
        Whether the formulas have letters for the entries of J and Q.
    """

    state: SteadyState
    start: tuple[Expr, ...] | None
    sides: tuple[int, ...]
    removed: Eq | None = None
    names_entries: bool = False

    @property
    def basis(self) -> ImmutableMatrix:
        return self.state.free_at_a_site

    @property
    def size(self) -> Expr:
        return self.state.noise.rates.size

    def in_its_terms(self, expression: Expr) -> Expr:
        return (
            expression if self.removed is None else expression.xreplace(dict([self.removed.args]))
        )

    @cached_property
    def _entries(self) -> dict[Letter, Expr]:
        return named_entries(self.state) if self.names_entries else {}

    def _written(self, letter: str, matrix: ImmutableMatrix) -> ImmutableMatrix:
        def entry(a: int, b: int) -> Expr:
            name = entry_name(letter, a, b)
            return name if name in self._entries else self.in_its_terms(matrix[a, b])

        return ImmutableMatrix(*matrix.shape, entry)

    @cached_property
    def _whole_jacobian(self) -> ImmutableMatrix:
        return self._written("J", self.state.jacobian)

    @cached_property
    def jacobian(self) -> ImmutableMatrix:
        return restricted(self._whole_jacobian, self.basis)

    @cached_property
    def noise(self) -> ImmutableMatrix:
        return self.basis.pinv() * self._written("Q", self.state.noise_matrix) * self.basis.pinv().T

    def shortest(
        self, formula: Callable[["Fluctuations"], Formula | None], may_name_entries: bool
    ) -> Formula | None:
        """The shortest way to write a formula, of those that stay within the bounds."""
        ways, found = [self], list[Formula]()
        matrices = sympy.Tuple(self.state.jacobian, self.state.noise_matrix)
        if others := [replace(self, removed=x) for x in self.state.inversions]:
            ways.append(min(others, key=lambda x: sympy.count_ops(x.in_its_terms(matrices))))
        if may_name_entries and self._is_plain and not matrices.has(I):
            ways.append(replace(self, names_entries=True))
        for way in ways:
            with suppress(TooLarge):
                found += filter(None, [formula(way)])
        return min(found, key=lambda x: sympy.count_ops([x[0], *x[1]]), default=None)

    def _with_definitions(self, entries: Expr, where: tuple[Eq, ...]) -> Formula:
        return _only_needed(entries, (*where, *itertools.starmap(equation, self._entries.items())))

    @property
    def has_formulas(self) -> bool:
        """In a box a conserved total sets the uniform mode apart."""
        count = self.basis.cols
        is_uniform_apart = self.sides and count > self.state.free_in_total.cols
        return 0 < count <= MOST_QUANTITIES and not is_uniform_apart

    @cached_property
    def _comoving(self) -> ImmutableMatrix | None:
        """The J that S feels, if it is real. What a site conserves is not carried along."""
        has_frozen_part = self.basis.cols + len(self.state.lacking) < self.basis.rows
        if self.noise.has(I) or (has_frozen_part and self.state.jacobian.has(I)):
            return None
        return _without_current(self.jacobian)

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
        carried = eye(species) - self.basis * inverse * self.basis.pinv() * self._whole_jacobian
        return carried * first * carried.T

    @cached_property
    def _lyapunov(self) -> tuple[ImmutableMatrix, Expr]:
        """S/N as a numerator and a denominator, by Cayley and Hamilton's theorem."""
        J, Q = self._comoving, self.noise
        assert J is not None
        T, delta = J.trace(), determinant if self.names_entries else J.det("laplace")
        shifted = J - T * eye(J.rows)
        if J.rows == 1:
            top, bottom = Q, -2 * T
        elif J.rows == 2:
            top, bottom = delta * Q + shifted * Q * shifted.T, -2 * T * delta
        else:
            adjugate = J.adjugate(method="laplace").applyfunc(bounded)
            minors, mixed = adjugate.trace(), adjugate * Q
            top = delta * (minors * Q + shifted * Q * shifted.T - mixed - mixed.T)
            top, bottom = top + T * mixed * adjugate.T, 2 * delta * bounded(delta - T * minors)
        return self.basis * top * self.basis.T, bottom

    @cached_property
    def _spectrum(self) -> ImmutableMatrix:
        top, bottom = self._lyapunov
        whole = top / bottom if self._frozen_part is None else top / bottom + self._frozen_part
        return (self.size * whole).applyfunc(bounded)

    def spectrum(self) -> Formula | None:
        if not self.has_formulas or self._comoving is None:
            return None
        if not self._is_plain or (blocks(self.jacobian)[1:] and not self.names_entries):
            return self._spectrum.applyfunc(by_waves), ()
        scale = -self.size / (2 * trace * determinant)
        entries = self._lyapunov[0].applyfunc(lambda x: product(scale, by_waves(x)))
        return self._with_definitions(entries, _invariants(self._comoving))

    def power(self) -> Formula | None:
        """With A the adjugate of J + iω, it is N A Q A†/|det(J + iω)|²."""
        if not self.has_formulas:
            return None
        shifted = self.jacobian + I * frequency * eye(self.jacobian.rows)
        adjugate = self.basis * shifted.adjugate(method="laplace")
        entries = adjugate * self.noise * adjugate.T.xreplace({I: -I})
        if self.jacobian.rows == 2 and not self.jacobian.has(I):
            moduli = [(frequency**2 - determinant) ** 2 + frequency**2 * trace**2]
            where = _invariants(self.jacobian)
        else:
            moduli, where = [_squared_modulus(x.det("laplace")) for x in blocks(shifted)], ()

        def over_moduli(entry: Expr) -> Expr:
            top, kept = _with_one_i(entry), []
            for modulus in moduli:
                if where or sympy.denom(shorter := bounded(top / modulus)).has(frequency):
                    kept.append(1 / modulus)
                else:
                    top = shorter
            return product(self.size, by_waves(top), *kept)

        return self._with_definitions(*_shortened(entries.applyfunc(over_moduli), where))

    @cached_property
    def _partial_fractions(self) -> tuple[ImmutableMatrix, dict[Expr, ImmutableMatrix]] | None:
        """S as a polynomial in y, and what stands over each factor F of its denominator.

        Each factor is scaled to F(0) = 1. All are simple, and all but one are linear in y.
        """
        rates = self.state.noise.rates
        if not self.has_formulas or self.sides or len(rates.axes) > 1 or self._comoving is None:
            return None
        k = wave_numbers[0]
        sines = {
            x: sqrt((1 - wave((2 * x.args[0] / k,))) / 2) for x in self._spectrum.atoms(sympy.sin)
        }
        entries = self._spectrum.xreplace(sines).applyfunc(cancelled)
        every = (x for entry in entries for x in Mul.make_args(factored(sympy.denom(entry))))
        factors = [x for x in dict.fromkeys(every) if x.has(y)]
        if any(x.is_Pow or x.subs(y, 0) == 0 for x in factors):
            return None
        factors.sort(key=lambda x: sympy.degree(x, y))
        if sum(sympy.degree(x, y) for x in factors) > len(factors) + 1:
            return None
        fractions = {}
        for factor in (x / x.subs(y, 0) for x in factors):
            tops = entries.applyfunc(partial(_numerator_over, factor))
            entries, fractions[factor] = (entries - tops / factor).applyfunc(bounded), tops
        return entries, fractions

    def _covariance(self, site: Expr) -> Formula | None:
        """The mean over k of cos(pk)/(1 − y/y₀) is ((w − 1)/(w + 1))^p/w, with w² = 1 + 4/y₀."""
        if self._partial_fractions is None:
            return None
        polynomial, fractions = self._partial_fractions
        total = polynomial.applyfunc(
            lambda x: collected(coefficient(x, site), sympy.KroneckerDelta)
        )
        count = sum(sympy.degree(x, y) for x in fractions)
        names = (f"w_{x + 1}" if count > 1 else "w" for x in range(count))
        where = list[Eq]()
        for factor, tops in fractions.items():
            if sympy.degree(factor, y) == 2:
                pair = Letter(next(names)), Letter(next(names))
                means, definitions = _over_a_quadratic(factor, pair, site)
            else:
                w = Letter(next(names), positive=True)
                means, definitions = (
                    [_decay(w, site)],
                    [equation(w, sqrt(1 - factored(4 * factor.diff(y))))],
                )
            for order, mean in enumerate(means):
                weights = tops.diff(y, order).subs(y, 0) if order else tops.subs(y, 0)
                total += weights.applyfunc(lambda x, mean=mean: product(factored(x), mean))
            where += definitions
        return total, tuple(where)

    def covariance(self, site: Expr) -> Formula | None:
        return (found := self._covariance(site)) and _shortened(*found)

    def mean_shift(self) -> Formula | None:
        noise, state, free = self.state.noise, self.state.densities, self.state.free_in_total
        if (at_origin := self._covariance(S.Zero)) is None or not free.cols:
            return None
        force, where = [noise.at(x, state) for x in noise.small_forces], list(at_origin[1])
        for (a, b, c), stencil in noise.curvature.items():
            for (offset,), bend in stencil.items():
                covariance, definitions = self._covariance(S(abs(offset))) or at_origin
                force[a] += noise.at(bend, state) * covariance[b, c] / (2 * self.size)
                where = [x for x in definitions if x not in where] + where
        uniform = restricted(uniform_mode(self.state.jacobian), free)
        inverse = uniform.adjugate() / uniform.det("laplace")
        shifts = self.in_its_terms(-free * inverse * free.pinv() * ImmutableMatrix(force))
        found = sympy.Tuple(*(_by_letters(x, [x.lhs for x in where]) for x in shifts))
        return _shortened(*_only_needed(found, tuple(where)))
