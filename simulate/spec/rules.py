"""A model's events as plain data, at the values of its parameters.

A rate is a tree of tuples, each an operation and its operands.

The leaves are ("count", species, di, dj), ("site", axis), ("constant", index) and ("number", x).
Constants hold the parameters' values, so one tree serves a whole sweep. A tree that a file holds
is verified before anything is built from it.
"""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
import scipy

from .stored import Stored

Tree = tuple[Any, ...]
Read = Callable[[int, int, int], Any]  # the counts of a species at an offset from some sites
# A sum this much smaller than its terms is their rounding. It must be exactly 0, or a pure state
# would not stay pure.
ROUNDING = 2.0**-49
MOST_NODES = 50_000
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "tan")},
    **{name: getattr(np, name) for name in ("sinh", "cosh", "tanh")},
    "atan": np.arctan,
    "erf": lambda x: scipy.special.erf(x),
    "erfc": lambda x: scipy.special.erfc(x),
    "gamma": lambda x: scipy.special.gamma(x),
    "floor": lambda x: np.floor(np.real(x) + ROUNDING * np.abs(x)),
    "inverse": lambda x: np.divide(1.0, x),
    "power": np.power,
}
TESTS: dict[str, Callable[..., Any]] = {
    "positive": lambda x: np.real(x) > 0,
    "zero": lambda x: np.real(x) == 0,
    "not": np.logical_not,
    "and": np.logical_and,
    "or": np.logical_or,
}
# "+" adds whole numbers, and "sum" terms that may cancel. "^" raises to a whole power.
OPERANDS = {
    **dict.fromkeys((*FUNCTIONS, *TESTS), range(1, 2)),
    **dict.fromkeys(("power", "^", "and", "or"), range(2, 3)),
    **dict.fromkeys(("+", "sum", "*"), range(2, MOST_NODES)),
    "if": range(3, 4),
}
Change = tuple[int, int, int, int]  # species, di, dj, and by how much
Move = tuple[Any, tuple[Change, ...]]  # an event's rate at some sites, and its changes
LONGEST_REACH = 1000
ZERO_BY_ZERO = (
    ". If it reads 0/0 there, add a tiny number to its denominator, as in x*y/(x + y + 1e-9), or "
    "write sympy.Piecewise((rate, x + y > 0), (0, True))"
)


class Place(NamedTuple):
    """Where a tree is evaluated: its counts, the coordinates of its sites, and its constants."""

    read: Read
    site: Sequence[Any]
    constants: Sequence[float]


def nodes_of(tree: Tree) -> Iterator[Tree]:
    yield tree
    if tree[0] in OPERANDS:
        for operand in tree[1:]:
            yield from nodes_of(operand)


def reads_of(tree: Tree) -> set[tuple[int, int, int]]:
    """The species and the offsets of the counts in a tree."""
    return {node[1:] for node in nodes_of(tree) if node[0] == "count"}


def is_sound(node: Any, species: int, constants: int) -> bool:
    """Whether one node is of a known kind, with operands that fit it."""
    match node:
        case ("count", int(kind), int(), int()):
            return 0 <= kind < species
        case ("site", 0 | 1):
            return type(node[1]) is int
        case ("constant", int(index)):
            return 0 <= index < constants
        case ("number", int(value) | float(value)):
            return math.isfinite(value)
        case ("^", _, power):
            return bool(power[0] == "number" and type(power[1]) is int and power[1] > 1)
        case (str(operation), *operands):
            return len(operands) in OPERANDS.get(operation, ())
    return False


def cancelling_sum(terms: Sequence[Any], rounding: float = ROUNDING) -> Any:
    """Only the real part is rounded off, so that a complex step still gives the derivative."""
    total, size = sum(terms), sum(np.abs(term) for term in terms)
    return total - np.where(np.abs(np.real(total)) < rounding * size, np.real(total), 0)


def value_of(tree: Tree, place: Place) -> Any:
    """A tree's value in NumPy, with nothing clever in it."""
    operation, *operands = tree
    match operation:
        case "count":
            return 1.0 * place.read(*operands)
        case "site":
            return 1.0 * place.site[operands[0]]
        case "constant":
            return place.constants[operands[0]]
        case "number":
            return float(operands[0])
    values = [value_of(operand, place) for operand in operands]
    with np.errstate(all="ignore"):
        match operation:
            case "+":
                return sum(values)
            case "sum":
                return cancelling_sum(values)
            case "*":
                return reduce(operator.mul, values)
            case "^":
                return values[0] ** operands[1][1]
            case "if":
                return np.where(*values)
        return (FUNCTIONS.get(operation) or TESTS[operation])(*values)


@dataclass(frozen=True)
class Rules(Stored):
    """`size` is every count's capacity if `is_bounded`, and else their scale."""

    stored_keys = ("species", "dimensions", "size", "is_bounded", "rates", "changes", "constants")

    species: tuple[str, ...]
    dimensions: int
    size: int
    is_bounded: bool
    rates: tuple[Tree, ...] = ()
    changes: tuple[tuple[Change, ...], ...] = ()
    constants: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        """Compiled code trusts these numbers, and they may come from a file."""
        nodes = [node for tree in self.rates for node in nodes_of(tree)]
        if len(nodes) > MOST_NODES:
            raise ValueError(f"the rates have more than the limit of {MOST_NODES:,} operations")
        counts = [("count", *change[:3]) for changes in self.changes for change in changes]
        if not (
            all(is_sound(x, len(self.species), len(self.constants)) for x in nodes + counts)
            and len(self.rates) == len(self.changes)
            and self.dimensions in (1, 2)
            and self.reach <= LONGEST_REACH
            and (self.dimensions == 2 or not any(dj for _, _, dj in self._touched))
        ):
            raise ValueError("these are not rates that fwsym wrote")

    @cached_property
    def reads(self) -> list[tuple[int, int, int]]:
        """The species and the offsets of all counts in the rates."""
        return sorted(set().union(*map(reads_of, self.rates)))

    @cached_property
    def living(self) -> list[int]:
        """The species that some event changes."""
        return sorted({change[0] for row in self.changes for change in row})

    @property
    def _touched(self) -> list[tuple[int, int, int]]:
        return self.reads + [change[:3] for changes in self.changes for change in changes]

    @cached_property
    def reach(self) -> int:
        """How far from its own site an event reads or changes a count."""
        return max([1, *(abs(shift) for _, *shifts in self._touched for shift in shifts)])

    @cached_property
    def span(self) -> int:
        """How far along the first axis a count's rate of change depends on the others."""
        gaps = (
            abs(other[1] - change[1])
            for tree, changes in zip(self.rates, self.changes, strict=True)
            for change in changes
            for other in (*reads_of(tree), *changes)
        )
        return max([1, *gaps])

    @cached_property
    def varies_in_space(self) -> bool:
        return any(node[0] == "site" for tree in self.rates for node in nodes_of(tree))

    def moves(self, read: Read, site: Sequence[Any] = ()) -> Iterator[Move]:
        place = Place(read, site, self.constants)
        return zip((value_of(tree, place) for tree in self.rates), self.changes, strict=True)

    def uniform_rates(self, state: Sequence[float]) -> list[float]:
        """Where every site holds these counts of the species."""
        return [
            float(rate) for rate, _ in self.moves(lambda species, di, dj: state[species], (1, 1))
        ]

    def require_valid(self, state: tuple[float, ...]) -> None:
        for event, rate in enumerate(self.uniform_rates(state)):
            if not 0 <= rate < math.inf:
                seen = self.state_seen_by(event, lambda species, di, dj: state[species])
                fault = "negative" if rate < 0 else "not finite"
                cure = ZERO_BY_ZERO if math.isnan(rate) else ""
                name = self.event_name(event)
                raise ValueError(f"the rate of {name} is {fault} where {seen}{cure}")

    def count_name(self, species: int, di: int, dj: int) -> str:
        shifts = zip("ij"[: self.dimensions], (di, dj), strict=False)
        indices = (f"{x} {'+' if k > 0 else '-'} {abs(k)}" if k else x for x, k in shifts)
        return f"{self.species[species]}[{', '.join(indices)}]"

    def event_name(self, event: int) -> str:
        changes = (f"{self.count_name(*x[:3])}: {x[3]:+d}" for x in self.changes[event])
        return f"event {event + 1} {{{', '.join(changes)}}}"

    def state_seen_by(self, event: int, read: Read) -> str:
        """The counts that an event reads, for a message."""
        seen = sorted(reads_of(self.rates[event]) | {x[:3] for x in self.changes[event]})
        return ", ".join(f"{self.count_name(*x)} = {read(*x):.9g}" for x in seen)
