"""An open hierarchy of exact equations, and the finite system that a closure makes of it."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import sympy
from sympy import Expr, Indexed

from ..core.derivation import Unavailable
from ..process.rates import Rates
from .polynomials import (
    Bracket,
    Polynomial,
    as_formula,
    from_formula,
    substituted,
    variable,
    variables,
)
from .registry import Closure, Factors


class UniformStart(NamedTuple):
    """Independent sites, with each species' share if they are drawn, and else its count."""

    values: tuple[Expr, ...]
    is_drawn: bool = True


@dataclass(frozen=True)
class Hierarchy:
    """Each kind names its quantities by keys of its own, and says how they change.

    A key is of an unknown; or of an abbreviation, which the unknowns fix exactly; or of a higher
    quantity, which only the closure gives.
    """

    rates: Rates
    closure: Closure
    order: int

    @cached_property
    def unknowns(self) -> list[Any]:
        raise NotImplementedError

    def exact_rate(self, key: Any) -> Polynomial:
        """An unknown's rate of change."""
        raise NotImplementedError

    def approximation(self, key: Any) -> Polynomial | None:
        """What the closure gives for a higher quantity, and None for any other."""
        raise NotImplementedError

    def written_out(self, key: Any) -> Polynomial:
        """An abbreviation in terms of the unknowns."""
        raise NotImplementedError

    def symbol(self, key: Any) -> Expr:
        raise NotImplementedError

    def mean(self, species: int) -> Polynomial:
        raise NotImplementedError

    def variance(self, species: int) -> Polynomial:
        raise NotImplementedError

    def initial(self, key: Any, start: UniformStart) -> Expr:
        raise NotImplementedError

    def species_in(self, key: Any) -> set[int]:
        """Those without which a quantity is 0."""
        raise NotImplementedError

    def constraints(self) -> list[Polynomial]:
        """What vanishes by the meaning of the unknowns, as their sum less 1 may."""
        return []

    @property
    def notation(self) -> str:
        """Sentences in LaTeX that define its symbols."""
        raise NotImplementedError

    @cached_property
    def open_equations(self) -> list[Polynomial]:
        return [self.exact_rate(x) for x in self.unknowns]

    @cached_property
    def approximations(self) -> dict[Any, Polynomial]:
        found = ((x, self.approximation(x)) for x in variables(self.open_equations))
        return {key: x for key, x in found if x is not None}

    @cached_property
    def equations(self) -> list[Polynomial]:
        """The closed ones."""
        images = {x: variable(x) for x in variables(self.open_equations)} | self.approximations
        return [substituted(x, images.__getitem__) for x in self.open_equations]

    @cached_property
    def places(self) -> dict[Any, int]:
        return {key: place for place, key in enumerate(self.unknowns)}

    def in_unknowns(self, key: Any) -> Polynomial:
        if key in self.places:
            return variable(key)
        if not isinstance(key, Bracket):
            return self.written_out(key)
        content = substituted(dict(key.terms), self.in_unknowns)
        if any(isinstance(x, Bracket) for x in variables([content])):
            raise Unavailable("a closure's rule must not divide by a sum within a denominator")
        return content

    @cached_property
    def abbreviations(self) -> dict[Any, Polynomial]:
        used = (x for x in variables(self.equations) if x not in self.places)
        return {x: self.in_unknowns(x) for x in used}

    def formula(self, polynomial: Polynomial) -> Expr:
        return as_formula(polynomial, self.symbol)

    def applied(
        self, factors: Factors, name: Callable[[tuple[int, ...]], Hashable] = lambda places: places
    ) -> Polynomial:
        """The closure's rule. Each variable is the `name` for the places of some of the factors."""
        symbols: dict[Hashable, Expr] = {}

        def known(some: Sequence[Indexed]) -> Expr:
            left = dict(enumerate(factors))
            for factor in some:
                if factor not in left.values():
                    raise Unavailable(f"{factor} is not among the factors, or not so often")
                del left[next(x for x in left if left[x] == factor)]
            places = tuple(x for x in range(len(factors)) if x not in left)
            if len(places) > self.order:
                raise Unavailable(f"it asks for {len(places)} factors, and {self.order} are kept")
            return symbols.setdefault(name(places), sympy.Dummy()) if places else sympy.S.One

        try:
            found = sympy.sympify(self.closure.rule(list(factors), known, self.order), strict=True)
            return from_formula(found, {symbol: key for key, symbol in symbols.items()})
        except Exception as error:  # it may be a user's function
            cause = error if isinstance(error, Unavailable) else f"{type(error).__name__}: {error}"
            raise Unavailable(
                f"the rule of {self.closure.name!r} fails for {list(factors)}: {cause}"
            ) from error
