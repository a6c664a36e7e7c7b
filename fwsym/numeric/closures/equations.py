"""A closed hierarchy as sparse arrays, with its rates of change and their Jacobian."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
import scipy
from sympy import Expr, S, Symbol

from ...derivations.closures.cumulants import Cumulants
from ...derivations.closures.hierarchy import Hierarchy, UniformStart
from ...derivations.closures.polynomials import Polynomial, substituted, variable
from ...derivations.core.symbols import t
from ...support.inputs import Array
from ..values import Compile

TINY = 1e-150  # stands for 0, so that 0·0/0 is as good as 0
LARGEST_DENSE = 150  # unknowns, up to which a Jacobian is a plain array
MOST_DENSE_ENTRIES = 30_000  # a sparse product's overhead costs as much
NOISE = 1e-11  # a probability this far below 0 is rounding


def _matrix(entries: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Any:
    if (size := shape[0] * shape[1]) > MOST_DENSE_ENTRIES:
        return scipy.sparse.csr_array((entries, (rows, columns)), shape)
    return np.bincount(rows * shape[1] + columns, entries, size).reshape(shape).astype(float)


def as_array(matrix: Any) -> Array:
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())


class SparsePolynomials:
    """Several polynomials in the same variables, each a row of coefficients over the monomials."""

    def __init__(self, rows: Sequence[Polynomial], places: Mapping[Any, int]) -> None:
        monomials: dict[Any, int] = {}
        coefficients: dict[Expr, int] = {}
        powers: dict[Any, tuple[tuple[int, float], ...]] = {}
        entries = []
        for row, polynomial in enumerate(rows):
            for (coefficient, monomial), number in polynomial.items():
                if monomial not in powers:
                    powers[monomial] = tuple(sorted((places[x], float(y)) for x, y in monomial))
                column = monomials.setdefault(powers[monomial], len(monomials))
                kind = coefficients.setdefault(coefficient, len(coefficients))
                entries.append((row, column, kind, float(number)))
        table = np.array(entries).reshape(-1, 4).T
        self._rows, self._columns, self._kinds = table[:3].astype(int)
        self._numbers, self.coefficients = table[3], list(coefficients)
        self._shape, self._variables = (len(rows), len(monomials)), len(places)
        # A constant has the power 0 of any variable.
        factors = [(x, *z) for x, y in enumerate(monomials) for z in y or [(0, 0.0)]]
        owners, bases, self._exponents = np.array(factors).reshape(-1, 3).T
        self._owners, self._bases = owners.astype(int), bases.astype(int)
        self._firsts = np.flatnonzero(np.diff(self._owners, prepend=-1))

    def matrix(self, coefficients: Array | None = None) -> Any:
        """From the monomials to the rows. By default the coefficients are numbers."""
        values = np.array(self.coefficients, float) if coefficients is None else coefficients
        return _matrix(self._numbers * values[self._kinds], self._rows, self._columns, self._shape)

    def _parts(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """The mantissas and the binary exponents of the monomials, and those of their factors."""
        mantissas, twos = (y[self._bases] for y in np.frexp(np.where(x == 0, TINY, x)))
        products = np.multiply.reduceat(mantissas**self._exponents, self._firsts)
        return products, np.add.reduceat(twos * self._exponents, self._firsts), mantissas, twos

    def monomials(self, x: Array) -> Array:
        """No factor overflows, though its power may be in the hundreds."""
        products, twos, *_ = self._parts(x)
        values = products * np.exp2(twos)
        return np.where(np.abs(values) < 1e10 * TINY, 0.0, values)

    def slopes(self, x: Array) -> Any:
        """Of each monomial by each variable."""
        products, sums, mantissas, twos = self._parts(x)
        values = products[self._owners] / mantissas * np.exp2(sums[self._owners] - twos)
        shape = self._shape[1], self._variables
        return _matrix(self._exponents * values, self._owners, self._bases, shape)


class Layout:
    """What does not depend on the parameters. The abbreviations follow the unknowns."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self.hierarchy, self.size = hierarchy, len(hierarchy.unknowns)
        order = sorted(hierarchy.abbreviations, key=str)
        places = {x: y for y, x in enumerate([*hierarchy.unknowns, *order])}
        self.rates = SparsePolynomials(hierarchy.equations, places)
        every = [*map(variable, hierarchy.unknowns), *(hierarchy.abbreviations[x] for x in order)]
        self.inner = SparsePolynomials(every, hierarchy.places)
        self.inner_matrix, self.has_abbreviations = self.inner.matrix(), bool(order)
        self.has_counts = isinstance(hierarchy, Cumulants)
        self.with_species = cache(self._with_species)

    def linear(self, polynomials: Iterable[Polynomial]) -> Any:
        """The matrix that gives some sums of the unknowns."""
        rows = [substituted(x, self.hierarchy.in_unknowns) for x in polynomials]
        found = SparsePolynomials(rows, self.hierarchy.places)
        return found.matrix() @ found.slopes(np.ones(self.size))

    @cached_property
    def _means(self) -> Any:
        return self.linear(map(self.hierarchy.mean, range(len(self.hierarchy.rates.species))))

    @cached_property
    def _variances(self) -> Any:
        return self.linear(map(self.hierarchy.variance, range(self._means.shape[0])))

    def mean(self, x: Array) -> Array:
        return np.asarray(self._means @ x)

    def variance(self, x: Array) -> Array:
        if self.has_counts:
            return np.asarray(self._variances @ x)
        return np.asarray((mean := self.mean(x)) * (1 - mean))

    @cached_property
    def conserved(self) -> Array:
        """A row for each sum of the unknowns that stays the same, whatever the parameters."""
        generic = np.random.default_rng(0).uniform(1, 2, (2, len(self.rates.coefficients)))
        terms = np.hstack([as_array(self.rates.matrix(x)) for x in generic])
        return np.asarray(scipy.linalg.null_space(terms @ terms.T, 1e-13).T)

    def _with_species(self, species: frozenset[int]) -> Array:
        """Which unknowns are 0 without these."""
        return np.array(
            [bool(self.hierarchy.species_in(x) & species) for x in self.hierarchy.unknowns]
        )


layout_of = lru_cache(maxsize=16)(Layout)


def number(formula: Expr, values: Mapping[Symbol, float]) -> float:
    found = formula.xreplace({x: S(y) for x, y in values.items()})
    return float(found) if found.is_real else np.nan


@dataclass(frozen=True, eq=False)
class Equations:
    """A closed system at some values of the parameters."""

    layout: Layout
    values: Mapping[Symbol, float]
    part: Compile

    @cached_property
    def _fixed(self) -> Array:
        found = [
            0.0 if x.has(t) else number(x, self.values) for x in self.layout.rates.coefficients
        ]
        if not np.isfinite(found).all():
            raise ValueError("a rate has no finite value at these parameters")
        return np.array(found)

    @cached_property
    def _matrices(self) -> tuple[Any, list[tuple[Any, Any]]]:
        """That of the constant coefficients, and one with the function for each of the others."""
        rates = self.layout.rates
        units = np.eye(1, len(rates.coefficients))[0]
        timed = [
            (rates.matrix(np.roll(units, x)), self.part(y))
            for x, y in enumerate(rates.coefficients)
            if y.has(t)
        ]
        return rates.matrix(self._fixed), timed

    @property
    def pace(self) -> float:
        """The sum of an equation's coefficients, which is a rate even if the Jacobian is 0."""
        return float(abs(self._matrices[0]).sum(axis=1).max()) or 1.0

    def _terms(self, time: float) -> list[tuple[float, Any]]:
        fixed, timed = self._matrices
        now = {**self.values, t: np.float64(time)}
        return [(1.0, fixed), *((float(function(now)), matrix) for matrix, function in timed)]

    def _cleaned(self, x: Array) -> Array:
        return x if self.layout.has_counts else np.where((x < 0) & (x > -NOISE), 0.0, x)

    def _variables(self, x: Array) -> Array:
        layout = self.layout
        return layout.inner_matrix @ layout.inner.monomials(x) if layout.has_abbreviations else x

    def rate(self, time: float, x: Array) -> Array:
        monomials = self.layout.rates.monomials(self._variables(self._cleaned(x)))
        return np.asarray(
            sum(factor * (matrix @ monomials) for factor, matrix in self._terms(time))
        )

    def jacobian(self, time: float, x: Array) -> Any:
        layout, x = self.layout, self._cleaned(x)
        matrix = sum(factor * own for factor, own in self._terms(time))
        found = matrix @ layout.rates.slopes(self._variables(x))
        if layout.has_abbreviations:
            found = found @ (layout.inner_matrix @ layout.inner.slopes(x))
        if layout.size > LARGEST_DENSE:
            return scipy.sparse.csr_array(found)
        return as_array(found)

    def initial(self, start: UniformStart) -> Array:
        hierarchy, value = self.layout.hierarchy, cache(lambda x: number(x, self.values))
        exact = start._replace(values=tuple(S(value(x)) for x in start.values))
        return np.array([value(hierarchy.initial(x, exact)) for x in hierarchy.unknowns])

    @cached_property
    def capacity(self) -> float:
        """Or else the scale."""
        return number(self.layout.hierarchy.rates.size, self.values)
