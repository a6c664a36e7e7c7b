"""What is known of a result before it is derived, and the catalogues that collect results."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from sympy import Expr, Symbol

from .core.derivation import Derivation, Kind, SmallParameter
from .front.front import Front
from .homogeneous.population import Homogeneous
from .process.rates import Rates


@dataclass(frozen=True)
class Definition:
    """A derivation function, with what is known of its result before it runs."""

    derive: Callable[[Any], Derivation]  # of a front, or of a mixture if `mixed`
    title: str
    kind: Kind
    holds: str
    neutral: bool = False  # it holds only at its `point`
    expands: bool = False  # it is an expansion around its `point`
    point: Callable[[Any], dict[Symbol, Expr]] = lambda subject: subject.neutral_point
    small: Callable[[Any], tuple[SmallParameter, ...]] = lambda subject: ()
    quoted: str = ""  # what in it is typed in, not derived, and its source
    positive: tuple[Symbol, ...] = ()  # arguments that must be above 0 for this result
    of: tuple[Symbol, ...] = ()  # the arguments of its left side, which the right may lack
    local: bool = False  # it holds from any start, and in a box
    any_step: bool = False  # it holds of any species between two uniform states
    needs_offset: bool = False  # it has no meaning unless ℓ is finite
    mixed: bool = False  # it is of a population that is statistically the same at every site

    def __call__(self, subject: Front | Homogeneous) -> Derivation:
        return self.derive(subject)


@dataclass
class Catalogue:
    """Entries by name, in the order in which they are written."""

    entries: dict[str, Definition] = field(default_factory=dict)

    def result(
        self, title: str, kind: Kind, holds: str, **more: Any
    ) -> Callable[[Callable[[Any], Derivation]], Definition]:
        """Register a derivation function under its own name, and remember what it returns."""

        def register(function: Callable[[Any], Derivation]) -> Definition:
            entry = Definition(lru_cache(maxsize=64)(function), title, kind, holds, **more)
            self.entries[function.__name__] = entry
            return entry

        return register

    def include(self, other: "Catalogue", but: tuple[str, ...] = ()) -> None:
        self.entries |= {name: entry for name, entry in other.entries.items() if name not in but}


@dataclass(kw_only=True)
class Topic(Catalogue):
    """A section of the theory: the rates it starts from, and its results."""

    name: str
    title: str
    introduction: str
    rates: Rates
