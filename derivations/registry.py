"""The registry of results: all that is known of each before it is derived."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache, wraps
from types import ModuleType
from typing import Any, NamedTuple

from sympy import Symbol

from .conditions import (
    ANY_GRAPH,
    EVERY_PAIR,
    FINITE_HABITAT,
    FRONT,
    HOMOGENEOUS_START,
    LOCAL,
    Condition,
    Facts,
    Neutrality,
)
from .core.deduction import Reason
from .core.derivation import Derivation, Kind, Ranges
from .process.forcing import masks_of, unmasked
from .process.rates import Rates

Derive = Callable[[Any], Derivation]


class Headline(NamedTuple):
    """A result's rank on a report's first page, and the LaTeX that defines its symbols there."""

    rank: int
    legend: str = ""


@dataclass(frozen=True)
class Definition:
    """A result's record in the registry.

    Attributes
    ----------
    name
        The name by which users ask for it.
    derive
        Derives it from a `Front`; or, if its conditions say so, from a `Homogeneous`, a
        `FinitePopulation` or a `Metapopulation`.
    title, kind, holds
        What it is; "exact", "asymptotic" or "approximate"; and where it holds, in LaTeX.
    conditions
        What a problem must meet. The first that it does not meet gives the reason.
    small
        Finds the small parameters that set its range.
    quoted
        What in it is typed in and not derived, with the source.
    positive
        The arguments that must be above 0.
    arguments
        The arguments of its left side, which the right side may lack.
    observable
        The variable of a run that it predicts, by which plots, speeds and checks find it.
    form_of
        The result of which it is another form or an expansion. A plot draws only that one.
    headline
        Set if a report's first page may show it.
    explain
        Gives the last step of its whole derivation, if it is made to order.
    subject
        What it is derived from, if the problem alone does not say.
    """

    name: str
    derive: Derive
    title: str
    kind: Kind
    holds: str
    conditions: tuple[Condition, ...] = FRONT
    small: Callable[[Any], Ranges] = lambda subject: ()
    quoted: str = ""
    positive: tuple[Symbol, ...] = ()
    arguments: tuple[Symbol, ...] = ()
    observable: str = ""
    form_of: str = ""
    headline: Headline | None = None
    explain: Callable[[Any], Reason] | None = None
    subject: Any = None

    def __call__(self, subject: Any) -> Derivation:
        return self.derive(subject)

    @property
    def neutrality(self) -> Neutrality | None:
        return next((x for x in self.conditions if isinstance(x, Neutrality)), None)

    @property
    def is_neutral(self) -> bool:
        """Whether it holds at the neutral point alone."""
        return self.neutrality is not None and not self.neutrality.is_expansion

    @property
    def is_local(self) -> bool:
        return LOCAL in self.conditions

    @property
    def is_homogeneous(self) -> bool:
        return HOMOGENEOUS_START in self.conditions

    @property
    def is_finite(self) -> bool:
        return FINITE_HABITAT in self.conditions

    @property
    def is_of_pairs(self) -> bool:
        return EVERY_PAIR in self.conditions

    @property
    def needs_a_lattice(self) -> bool:
        return not (self.is_finite or self.is_of_pairs or ANY_GRAPH in self.conditions)

    def is_listed_for(self, problem: Facts) -> bool:
        if problem.is_on_a_graph and self.needs_a_lattice:
            return False
        return all(x.holds(problem) for x in self.conditions if x.effect == "unlisted")

    def in_theory(self, theory: Any) -> "Definition":
        """The record as it stands in one theory. That of a user's result depends on the theory."""
        return self


# The results of one of the paper's topics have keys such as "island.alpha".
RESULTS: dict[str, Definition] = {}


def with_forcing_whole(derive: Derive) -> Derive:
    """An equation in which the rates' functions of time stand as they were written."""

    @wraps(derive)
    def masked(subject: Any) -> Derivation:
        if not (masks := masks_of(subject.rates.every_rate)):
            return derive(subject)
        found = derive(replace(subject, rates=subject.rates.masked))
        return replace(found, right=unmasked(found.right, masks))

    return masked


def result(
    name: str, title: str, kind: Kind, holds: str, **more: Any
) -> Callable[[Derive], Definition]:
    """Register a derivation function. The arguments are the attributes of a `Definition`."""

    def register(function: Derive) -> Definition:
        is_local = LOCAL in more.get("conditions", ())
        cached = lru_cache(maxsize=64)(with_forcing_whole(function) if is_local else function)
        RESULTS[name] = Definition(name.rpartition(".")[2], cached, title, kind, holds, **more)
        return RESULTS[name]

    return register


def results_of(module: ModuleType) -> list[Definition]:
    """Those that a module registers, in the order in which it writes them."""
    return [x for x in RESULTS.values() if x.derive.__module__ == module.__name__]


@dataclass(kw_only=True)
class Topic:
    """A section of the paper: the rates that it starts from, and its results in reading order."""

    name: str
    title: str
    introduction: str
    rates: Rates
    definitions: dict[str, Definition] = field(default_factory=dict)

    def result(self, name: str, *more: Any, **options: Any) -> Callable[[Derive], Definition]:
        """Register a result that only this topic has."""
        register = result(f"{self.name}.{name}", *more, **options)
        return lambda function: self.add(register(function))

    def add(self, definition: Definition) -> Definition:
        self.definitions[definition.name] = definition
        return definition

    def include(self, module: ModuleType, but: tuple[str, ...] = ()) -> None:
        """Go on with the general results of a module."""
        for definition in results_of(module):
            if definition.name not in but and definition.is_listed_for(Facts(self.rates)):
                self.add(definition)
