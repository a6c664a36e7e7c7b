"""A result as the last step of its derivation, and as a premise of others."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import sympy
from sympy import Eq, Expr

from ..core.deduction import Deduction, Reason, by, given, in_order, let, since
from ..core.derivation import Derivation
from ..core.nodes import FrontSum, Notation, Unknown
from ..pair_correlations.green_nodes import OfWalk, OverModes, Solved
from ..registry import Definition, Derive

Explain = Callable[[Any], Reason]
_REASONS: dict[Derive, Explain] = {}


def explains(*definitions: Definition) -> Callable[[Explain], Explain]:
    """Register the function that gives the reason for these results, from their subject."""

    def register(explain: Explain) -> Explain:
        _REASONS.update({x.derive: explain for x in definitions})
        return explain

    return register


def _needed(found: Derivation) -> list[Eq]:
    """The abbreviations that the right side holds, each before those that hold it."""
    needed: list[Eq] = []
    for stated in found.abbreviations:
        used = sympy.Tuple(found.right, *(x.rhs for x in needed))
        is_named = isinstance(stated.lhs, FrontSum) and used.has(OfWalk, type(stated.lhs))
        if (
            used.has(stated.lhs)
            or is_named
            or (used.has(Solved) and str(stated.lhs).strip() == "0")
        ):
            needed.append(stated)
    return needed[::-1]


def _abbreviation(stated: Eq, reason: Reason) -> Deduction | None:
    """Its step, unless an earlier one says the same."""
    before = (*reason.premises, *reason.context)
    known: dict[Any, Expr] = {}
    for step in filter(lambda x: x.is_definition, in_order(before)):
        sides = step.left, step.right
        pairs = zip(*sides, strict=True) if isinstance(step.left, sympy.Tuple) else [sides]
        for left, right in pairs:
            is_pattern = isinstance(left, FrontSum) and left.free_symbols
            known[type(left) if is_pattern else left] = right
    left, right = stated.args
    earlier = known.get(left, known.get(type(left)))
    if earlier == right or (earlier is not None and right.has(OverModes)):
        return None
    if isinstance(left, Notation) and left.name.strip() == "0":
        return given("The unknowns $x$ solve", left, right, *before)
    if earlier is None or reason.test is None:
        return let("Write", left, right, *before)
    return by(
        "In closed form,", lambda: left if isinstance(left, Unknown) else earlier, after=before
    ).gives(left, right)


@lru_cache(maxsize=256)
def conclusion(definition: Definition, subject: Any) -> Deduction:
    """A result's own equation as a step, after the definitions of its abbreviations."""
    found = definition(subject)
    reason = (definition.explain or _REASONS[definition.derive])(subject)
    for stated in _needed(found):
        if (step := _abbreviation(stated, reason)) is not None:
            reason = replace(reason, context=(*reason.context, step))
    return reason.gives(found.left, found.right)


def cited(name: str, left: str, right: Expr, *after: Deduction) -> Deduction:
    """A result of another model, whose own derivation gives it."""
    words = name.replace("_", r"\_")
    return given(rf"The derivation of $\mathrm{{{words}}}$ gives", left, right, *after)


def solved_numerically(
    text: str, node: Expr, solves: Expr, equations: Deduction, *after: Deduction
) -> Reason:
    """For a number without a formula. The test is that it is found from the equations shown."""
    return since(
        text, lambda right, shown: [(right, node), (solves, shown)], equations, after=after
    )
