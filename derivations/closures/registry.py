"""The registry of closures. A closure is a rule that gives a long product from shorter ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from sympy import Expr, Indexed

Factors = Sequence[Indexed]
Known = Callable[[Factors], Expr]
Rule = Callable[[Factors, Known, int], Expr]
Quantity = Literal["probabilities", "moments", "cumulants"]


@dataclass(frozen=True)
class Closure:
    """A closure's record in the registry.

    Attributes
    ----------
    assumption
        What it takes to be true, as a clause in LaTeX.
    rule
        Takes more factors than the order, the function that gives the quantity for a few of them,
        and the order. It returns the quantity for all of them.
    closes
        That quantity: "probabilities" where a site holds one individual, and else "moments" or
        "cumulants" of the counts.
    habitats
        Where its rule for probabilities applies. On a network only the order matters.
    """

    name: str
    assumption: str
    rule: Rule
    closes: tuple[Quantity, ...]
    orders: range
    habitats: tuple[str, ...] = ("line", "plane")
    usual_order: int | None = None

    def label(self, order: int) -> str:
        return f"{self.name} {order}" if self.orders[1:] else self.name


CLOSURES: dict[str, Closure] = {}


def closure(name: str, assumption: str, **more: Any) -> Callable[[Rule], Rule]:
    """Register a rule. The arguments are the attributes of a `Closure`."""

    def register(rule: Rule) -> Rule:
        CLOSURES[name] = Closure(name, assumption, rule, **more)
        return rule

    return register
