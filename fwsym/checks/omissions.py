"""The numbers of a model that no simulation of that very model has met, and why not."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..theory.collection import Theory
from ..theory.result import Result
from .comparisons import Verdict


@dataclass(frozen=True)
class Omission:
    """`status` is "out of range" or "unchecked"."""

    result: str
    status: str
    reason: str


def _out_of_range(result: Result) -> str | None:
    try:
        if not result.arguments:
            result.function.evaluate({}, None)
        complaints = result.function.complaints_at()
    except ValueError as refusal:
        return f"it has no value here: {refusal}"
    return f"it {'. It also '.join(complaints)}" if complaints else None


def _omission(result: Result, others: Sequence[Verdict], too_weak: Sequence[Verdict]) -> Omission:
    if reason := _out_of_range(result):
        return Omission(result.name, "out of range", reason)
    if too_weak:
        seen = f"no error below {too_weak[0].limit:.0%}" if too_weak[0].limit < 10 else "nothing"
        reason = f"a simulation agrees, but one that is affordable can show {seen}"
    elif others:
        reason = f"it meets only these checks: {'; and '.join(x.name for x in others)}"
    else:
        reason = "no check reaches it at these values"
    return Omission(result.name, "unchecked", reason)


def omissions(
    theory: Theory, subject: str, verdicts: Sequence[Verdict], too_weak: Sequence[Verdict]
) -> Iterator[Omission]:
    """`too_weak` holds simulations that contradict nothing, but could hardly have done so."""
    for result in theory.values():
        if result.arguments is not None:
            own = [x for x in verdicts if result.name in x.results and x.subject == subject]
            if not any(x.kind == "statistical" for x in own):
                yield _omission(result, own, [x for x in too_weak if result.name in x.results])
